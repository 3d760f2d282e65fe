"""Start values of coupled FMUs."""

import zipfile
from pathlib import Path

import pytest

import cosim

MODELS = {
    "Rest": "input Real u; output Real y; Real thrice = 3*y; initial equation der(y) = 0; equation 5*der(y) = 3*u - y;",
    "Law": "parameter Real c = 0; input Real m; output Real u = 4*(2 - m) + c*(m^2 + 9);",
}


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("start")
    for name, body in MODELS.items():
        (folder / f"{name}.mo").write_text(f"model {name} {body} end {name};")
    options = {"all_platforms": False, "interfaces": "both", "frontend": "rumoca"}
    return {name: str(cosim.export_fmu(folder / f"{name}.mo", folder, **options)) for name in MODELS}


def run(slaves, connect):
    return cosim.run({"step": 0.1, "duration": 1, "slaves": slaves, "connect": connect}).frame


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["cs", "me"])
def test_they_are_solved_through_a_loop_or_found_to_have_no_solution(fmus, interface):
    slaves = {name: {"fmu": fmu, "interface": interface} for name, fmu in fmus.items()}
    connect = {"Rest.u": "Law.u", "Law.m": "Rest.y"}
    assert run(slaves, connect)["Rest.y"].tolist() == pytest.approx([24 / 13] * 11)
    with pytest.raises(cosim.RunError, match=r"start values go round a loop.*no solution"):
        run(slaves | {"Law": slaves["Law"] | {"parameters": {"c": 1}}}, connect)


def test_they_come_from_a_local_variable(fmus):
    slaves = {"a": {"fmu": fmus["Rest"], "parameters": {"u": 2}}, "b": {"fmu": fmus["Rest"]}}
    assert run(slaves, {"b.u": "a.thrice"})["b.y"].tolist() == pytest.approx([54] * 11)


def test_a_system_that_asks_for_one_shared_solver_is_refused(fmus):
    components = "".join(f'<ssd:Component name="{name}" source="{name}.fmu"/>' for name in fmus)
    solver = '<oms:Annotations><oms:SimulationInformation><oms:VariableStepSolver description="cvode"/>'
    with zipfile.ZipFile("coupled.ssp", "w") as archive:
        archive.writestr(
            "SystemStructure.ssd",
            '<ssd:SystemStructureDescription xmlns:ssd="http://ssp-standard.org/SSP1/SystemStructureDescription" '
            'xmlns:ssc="http://ssp-standard.org/SSP1/SystemStructureCommon" xmlns:oms="urn:oms" version="1.0" name="c">'
            f'<ssd:System name="root"><ssd:Elements>{components}</ssd:Elements><ssd:Annotations>'
            f'<ssc:Annotation type="org.openmodelica">{solver}</oms:SimulationInformation></oms:Annotations>'
            "</ssc:Annotation></ssd:Annotations></ssd:System></ssd:SystemStructureDescription>",
        )
        for name, fmu in fmus.items():
            archive.writestr(f"{name}.fmu", Path(fmu).read_bytes())
    with pytest.raises(cosim.InputError, match="one solver that all its FMUs share"):
        cosim.run("coupled.ssp", {"step": 0.1, "duration": 1})
