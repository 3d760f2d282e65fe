"""What the standard promises an FMU, and what an FMU's description promises us."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim import shipped
from cosim.fmi import platforms
from cosim.fmi.archive import Archive
from tests import mixed_fmu
from tests.commands import cosim as command
from tests.tiny_fmu import STATE, system, tiny

engines = pytest.mark.parametrize("engine", ["fmpy", "compiled"])


def fed(slave, value, port="u", **options):
    return cosim.run(system({"a": slave}, {f"a.{port}": "x"}, inputs={"x": value}), **options).frame["a.y"].iloc[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "base", "more", "given", "right"),
    [
        ("degF", 'K="1" factor="0.5555555555555556" offset="255.3722222222222"', 'relativeQuantity="true"', "5 K", 9),
        ("degF", 'K="1" factor="0.5555555555555556" offset="255.3722222222222"', "", "100 degC", 212),
        ("gal", 'm="3" factor="0.00454609"', "", "4.54609 L", 1),
        ("gal", 'm="3" factor="0.00454609"', "", "3 gal", 3),
        ("ppt", 'factor="0.001"', "", "2 %", 20),
        ("Klafter", 'm="1" factor="1.8"', "", "2 Klafter", 2),
        ("rad/s", 's="-1"', "", "60 rpm", 2 * np.pi),
        ("bar", "", "", "300 kPa", 3),
        ("degC", 'K="1"', "", "293.15 K", 20),  # this and the next are as OpenModelica writes them
        ("degF", 'cd="1" factor="0.5555555555555556"', "", "100 degC", 212),
        ("degC", 'K="1"', 'relativeQuantity="true"', "5 K", 5),
        ("barg", 'kg="1" m="-1" s="-2" factor="1e5"', "", "3.01325 bar", 2),
        ("C", 's="1" A="1"', "", "1 A.h", 3600),
    ],
)
def test_units_come_from_the_fmu(name, base, more, given, right):
    slave = tiny("A", u=f'unit="{name}" {more}', units=f'<Unit name="{name}"><BaseUnit {base}/></Unit>')
    assert fed(slave, given) == pytest.approx(right)
    assert fed(slave | {"parameters": {"k": given}}, 1) == pytest.approx(right)


@pytest.mark.slow
def test_a_difference_that_the_fmu_does_not_declare_is_refused_in_degrees_until_the_scenario_declares_it():
    slave = tiny("A", u='unit="K"')  # k starts at 1 K
    with pytest.raises(cosim.InputError, match=r"12 degC would be 285.15 K, where 1 K is usual"):
        fed(slave | {"parameters": {"k": "12 degC"}}, 1)
    assert fed(slave | {"parameters": {"k": "18 degF"}, "units": {"k": "delta_K"}}, 1) == pytest.approx(10)


@engines
def test_start_and_stop_time_reach_the_fmu(engine):
    slaves = {"a": tiny("A", Y="100 * m->start + m->stop"), "b": tiny("B", Y="m->time") | {"interface": "me"}}
    frame = cosim.run(system(slaves, start="-0.3 s", step=0.1, duration=0.6), engine=engine).frame
    assert frame.time.tolist() == [k / 10 for k in range(-3, 4)]
    np.testing.assert_allclose(frame["a.y"], -29.7)
    np.testing.assert_allclose(frame["b.y"], frame.time, atol=1e-15)


def test_an_empty_resources_folder_is_kept():
    assert fed(tiny("A", Y="m->has_resources", files={"resources/": ""}), 0) == 1


@engines
def test_an_integer_that_does_not_fit_is_refused(engine):
    slave = tiny("A", Y="m->n")
    assert fed(slave, -(2**31), "n", engine=engine) == -(2**31)
    with pytest.raises(cosim.RunError, match="does not fit"):
        fed(slave, {"steps": [1, 2**31]}, "n", engine=engine)
    with pytest.raises(cosim.InputError, match="does not fit"):
        fed(slave | {"parameters": {"n": 2**31}}, 0)


@pytest.mark.slow
@engines
def test_an_fmu_that_must_be_alone_gets_a_process(engine):
    can = f'{STATE} canBeInstantiatedOnlyOncePerProcess="true"'
    slave = tiny(
        "A", can, Y="getpid() + 0 * m->k", DX="m->k", files={"sources/p.h": ""}, CREATED="1\n#include <unistd.h>"
    )
    phases = [{"duration": 1}, {"duration": 1, "parameters": {"b.k": 3}}]
    scenario = system({"a": slave, "b": slave}, phases=phases, record={"signals": ["?.y", "?.x"]})
    cosim.run(scenario, engine=engine, out="out", until=1.5, plots=False)
    last = cosim.run(scenario, engine=engine, resume="out", plots=False).frame.iloc[-1]
    assert last["a.y"] != last["b.y"] and (last["a.x"], last["b.x"]) == (2, 4)


@pytest.mark.slow
def test_two_python_fmus_with_one_module_name_stay_apart():
    for name, value in (("a", 3), ("b", 4)):
        Path(name).mkdir()
        Path(name, "model.py").write_text(
            "from pythonfmu import Fmi2Causality, Fmi2Slave, Real\n"
            "class Model(Fmi2Slave):\n"
            "    def __init__(self, **given):\n"
            "        super().__init__(**given)\n"
            f"        self.y = {value}.0\n"
            "        self.register_variable(Real('y', causality=Fmi2Causality.output))\n"
            "    def do_step(self, time, step):\n"
            "        return True\n"
        )
        subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "model.py"], cwd=name, check=True)
    Path("s.yaml").write_text("{step: 1, duration: 1, slaves: {a: {fmu: a/Model.fmu}, b: {fmu: b/Model.fmu}}}")
    command("run", "s.yaml", "--out", "out", "--no-plots")
    assert cosim.load_result("out").frame.iloc[-1].tolist() == [1, 3, 4]


def with_description(old, new):
    def change(name, data):
        return data.replace(old.encode(), new.encode(), 1) if name == "modelDescription.xml" else data

    return {"slaves.plant.fmu": mixed_fmu.repacked(mixed_fmu.build("m.fmu", 3), "changed.fmu", change)}


def test_aliases_are_one_variable():
    alias = with_description('start="0"></Float64>', 'start="0"><Alias name="v"/></Float64>')
    frame = cosim.run(mixed_fmu.scenario(3), alias | {"connect": {"plant.u": None, "plant.v": "u"}}).frame
    assert frame["plant.y"].iloc[-1] == pytest.approx(5.8) and frame["plant.u"].equals(frame.u)
    for more, cause in (({"connect.plant.v": "u"}, "same input"), ({"slaves.plant.parameters.v": 1}, "connected")):
        with pytest.raises(cosim.InputError, match=cause):
            cosim.run(mixed_fmu.scenario(3), alias | more)


def test_a_time_based_clock_is_refused_by_name():
    clock = '<Clock name="tick" valueReference="99" causality="input" intervalVariability="constant"/></ModelVariables>'
    with pytest.raises(cosim.InputError, match="time-based clock 'tick'"):
        cosim.run(mixed_fmu.scenario(3), with_description("</ModelVariables>", clock))


def test_the_binary_is_chosen_by_processor(monkeypatch):
    monkeypatch.setattr(platforms, "this_platform", lambda: "aarch64-linux")
    archive = Archive("Evaporator")
    assert archive.library(archive.interface("cs")) == "binaries/aarch64-linux/Evaporator.so"
    mixed_fmu.repacked(archive.path, "x86.fmu", lambda n, data: None if "aarch64" in n or "sources" in n else data)
    with pytest.raises(cosim.InputError, match="linux64 is for x86_64"):
        Archive("x86.fmu").interface("cs")


def test_sources_are_built_by_their_build_description():
    def configuration(value, more=""):
        return f"""<BuildConfiguration modelIdentifier="Tiny" {more}>
        <SourceFileSet><SourceFile name="tiny.c"/>
          <PreprocessorDefinition name="LEVEL" value="{value}"/><PreprocessorDefinition name="ON"/></SourceFileSet>
        <SourceFileSet compilerOptions="-DEXTRA=100"><SourceFile name="deep/more.c"/>
          <PreprocessorDefinition name="LEVEL" value="20"/><IncludeDirectory name="inc"/></SourceFileSet>
        </BuildConfiguration>"""

    both = configuration(9, 'platform="ppc64-aix"') + configuration(3)
    files = {"sources/buildDescription.xml": f'<fmiBuildDescription fmiVersion="3.0">{both}</fmiBuildDescription>'}
    files |= {
        "sources/deep/more.c": '#include "h.h"\nint more(void) { return H; }',
        "sources/inc/h.h": "#define H LEVEL+EXTRA",
    }
    assert (
        fed(tiny("A", Y="LEVEL * ON + more()\nint more(void);", files=files | {"sources/stray.c": "#error"}), 0) == 123
    )


@engines
def test_a_discarded_step_is_retried_in_parts(engine):
    picky = {"Y": "m->x", "DX": "m->u", "STEP": 'if (t >= 1 && h > 0.02) return SAY(fmi2Discard, "too long")'}
    result = cosim.run(system({"a": tiny("A", STATE, **picky) | {"parameters": {"u": 3}}}), engine=engine)
    assert result.frame["a.y"].equals(3 * result.frame.time) and result.summary["counts"]["a"] == {"retried_steps": 8}
    with pytest.raises(cosim.RunError, match=r"t = 1 s.*too long"):
        fed(tiny("B", **picky), 1, engine=engine)
    with pytest.raises(cosim.RunError, match="not even in parts"):
        fed(tiny("C", STATE, STEP="return fmi2Discard"), 1, engine=engine)


def test_the_first_error_is_shown():
    noise = "".join(f'SAY(fmi2Error, "giving up {i}");' for i in range(6))
    with pytest.raises(cosim.RunError, match="pressure below zero"):
        fed(tiny("A", STEP=f'SAY(fmi2Warning, "hm"); SAY(fmi2Error, "pressure below zero"); {noise} return 3'), 0)


@engines
@pytest.mark.parametrize("sign", ["", "-"])
def test_an_indicator_that_starts_at_zero_is_followed(engine, sign):
    slave = tiny("A", Y="m->count", DX="1", Z=f"{sign}m->x * (0.01 - m->x)", EVENT="if (m->x > 0.005) m->count = m->x")
    assert fed(slave | {"interface": "me"}, 0, engine=engine) == pytest.approx(0.01)


def test_each_solver_step_is_completed_and_stiffness_costs_few():
    fast = tiny("A", Y="m->completed", DX="m->k * (sin(20 * m->time) - m->x)") | {"interface": "me"}
    for k in (1, 1e9):
        scenario = system({"a": fast | {"parameters": {"k": k}}}, step=2, record={"signals": ["a.y", "a.x"]})
        last = cosim.run(scenario).frame.iloc[-1]
        exact = k * (k * np.sin(40) - 20 * np.cos(40) + 20 * np.exp(-2 * k)) / (k**2 + 400)
        assert 20 < last["a.y"] < 2000 and last["a.x"] == pytest.approx(exact, abs=1e-6)


def test_a_local_that_may_lag_is_named_by_the_run(caplog):
    scenario = system({"a": tiny("A")}, {"a.u": "x"}, inputs={"x": 1})
    cosim.run(scenario, {"record.signals": ["a.x"]})
    assert not caplog.text
    assert list(cosim.run(scenario, {"record.signals": ["a.*"]}).frame) == [
        "time",
        *(f"a.{n}" for n in ["u", "n", "y", "x", "der(x)", "w"]),
    ]
    assert "(der(x), w)" in caplog.text and "lag" in caplog.text


@pytest.mark.slow
def test_an_fmu_runs_by_its_default_experiment():
    tiny("My.Model", Y="m->time", experiment='startTime="1" stopTime="3" stepSize="0.5"')
    command("run", "My.Model.fmu", "--out", "out", "--no-plots")
    assert cosim.load_result("out").frame["My_Model.y"].tolist() == [1, 1.5, 2, 2.5, 3]
    assert cosim.run("My.Model.fmu", {"duration": "0.7 s"}).frame.time.tolist() == pytest.approx([1, 1.35, 1.7])
    assert len(cosim.run("My.Model.fmu", {"step": 0.1}).frame) == 21
    shutil.copy(shipped.fmus()["Evaporator"], "e.fmu")
    assert zipfile.is_zipfile("e.fmu") and cosim.run("e.fmu").succeeded


@pytest.mark.slow
@pytest.mark.parametrize(("step", "said"), [("return 3", "returned error: too hot"), ("_exit(7)", "exit status 7")])
def test_an_fmu_in_its_own_process_tells_why_it_failed(step, said, caplog):
    alone = 'canBeInstantiatedOnlyOncePerProcess="true"'
    failing = tiny("B", alone, STEP=f'SAY(fmi2Error, "too hot"); {step};', CREATED="1\n#include <unistd.h>")
    with pytest.raises(cosim.RunError, match=f"'b' failed.*{said}"):
        cosim.run(system({"a": tiny("A", alone), "b": failing}))
    assert "b: too hot" in caplog.text


def test_an_array_of_fmi_2_is_changed_and_changed_back_as_a_whole():
    plain = tiny("A", Y="m->k")["fmu"]
    slave = {"fmu": str(mixed_fmu.repacked(plain, "b.fmu", lambda _, data: data.replace(b'name="k"', b'name="k[1]"')))}
    faults = {"f": {"at": "a.k", "kind": "set", "value": [5], "from": 1, "for": 1}}
    frame = cosim.run(system({"a": slave}, step=1, duration=3, faults=faults)).frame
    assert frame["a.y"].tolist() == [1, 1, 5, 1]
