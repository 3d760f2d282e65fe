import shutil
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.linalg import expm

import cosim
from cosim import shipped
from cosim.export import openmodelica
from tests.commands import cosim as command

MODEL = """model Own "A user's model"
  connector Pin
    Real v;
    flow Real i;
  end Pin;
  model Source
    parameter Real u = 1;
    Pin p;
  equation
    p.v = u + p.i;
  end Source;
  function clipped
    input Real x;
    input Real top = 2;
    output Real y;
  algorithm
    if x > top then
      y := top;
    else
      y := x;
    end if;
  end clipped;
  parameter Real A[2, 2] = [0, 1; -4, -0.5];
  parameter Real k = 3;
  parameter Real twice = 2*k;
  input Real u(start=1, unit="rev/min");
  output Real x[2](start={1, 0}, each fixed=true);
  output Real steady;
  output Real root(start=1) "*/ \\"; #include <nothing> %s";
  output Real limited = clipped(time);
  output Real joint = a.p.v;
  Source a(u=1);
  Source b(u=5);
initial equation
  der(steady) = 0;
equation
  connect(a.p, b.p);
  der(x) = A*x;
  der(steady) = twice*u - steady;
  root^3 + root = 2 + time;
  assert(time < 5, "too late: \\"%s%n\\" */ ??/");
end Own;
"""


def export(path, **options):
    return cosim.export_fmu(path, backend="builtin", all_platforms=False, **options)


def run(fmu, duration=3, **plant):
    return cosim.run({"step": 0.05, "duration": duration, "slaves": {"p": {"fmu": str(fmu), **plant}}}).frame


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_users_model_in_each_version_and_interface(fmi):
    Path("Own.mo").write_text(MODEL)
    command("export", "Own.mo", "--fmi", fmi, "--type", "both", "--backend", "builtin", "--platforms", "native")
    assert validate_fmu("Own.fmu") == []
    for interface in ("cs", "me"):
        f = run("Own.fmu", interface=interface, parameters={"k": 4}, tolerance=1e-9)
        exact = [expm(np.array([[0, 1], [-4, -0.5]]) * t)[:, 0] for t in f.time]
        np.testing.assert_allclose(f[["p.x[1]", "p.x[2]"]], exact, atol=1e-6)
        np.testing.assert_allclose(f["p.root"] ** 3 + f["p.root"], 2 + f.time, rtol=1e-10)
        np.testing.assert_allclose(f[["p.steady", "p.joint"]], [[8, 3]] * len(f))
        np.testing.assert_allclose(f["p.limited"], np.minimum(f.time, 2))
    with pytest.raises(cosim.RunError, match=r'assertion failed.*too late: "%s%n" \*/ \?\?/'):
        run("Own.fmu", 6)


def test_the_rig_as_fmi_3_model_exchange_gives_the_same_results():
    path = export("PropaneRig", fmi=3, interfaces="me")
    np.testing.assert_allclose(run(path, tolerance=1e-9), run("PropaneRig"), atol=1e-4)


def test_editing_an_equation_changes_the_result_and_the_token():
    shutil.copytree(shipped.MODELICA, "Refrigeration")
    rig, law = "Refrigeration/Rigs/Evaporator.mo", Path("Refrigeration/Components/Compressor.mo")
    np.testing.assert_allclose(run(export(rig)), run("Evaporator"), rtol=1e-9)
    law.write_text(law.read_text().replace("m_flow = V_disp", "m_flow = 0.5*V_disp"))
    edited = export(rig)
    np.testing.assert_allclose(run(edited), run(shipped.fmus()["Evaporator"], parameters={"V_disp": 1.5e-5}), rtol=1e-7)
    assert fmpy.read_model_description(edited).guid != fmpy.read_model_description(shipped.fmus()["Evaporator"]).guid


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (
            "Real x; discrete Real d; equation der(x) = 1; when x > 1 then d = 1; end when;",
            "when clauses.*OpenModelica",
        ),
        ("Real x; algorithm x := time;", "algorithm sections.*OpenModelica"),
        ("Boolean b = time > 1;", "Boolean variables such as b.*OpenModelica"),
        ("Real x; Real y; equation der(x) = y; x = sin(time);", "index reduction.*OpenModelica"),
        ("Real x = delay(time, 1.0);", r"delay\(\).*OpenModelica"),
        ("Modelica.Units.SI.Time x = time;", "Standard Library.*OpenModelica"),
        ("\n\nReal x\nequation der(x) = 1;", "line 3"),
        ("Real x; equation der(x) = y;", "'y'"),
    ],
)
def test_what_is_outside_the_subset_is_refused_by_name(body, said):
    Path("Bad.mo").write_text(f"model Bad {body} end Bad;")
    Path("Bad.fmu").write_text("earlier")
    with pytest.raises(cosim.InputError, match=said):
        export("Bad.mo")
    assert Path("Bad.fmu").read_text() == "earlier"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_as_windows_saves_it(encoding):
    Path("my model.mo").write_text(
        'model Warm "20 °C"\n output Real y = 2*time;\nend Warm;\n', encoding, newline="\r\n"
    )
    assert run(export("my model.mo"))["p.y"].iloc[-1] == pytest.approx(6)


@pytest.mark.skipif(not openmodelica.available(), reason="needs OpenModelica's omc on the PATH")
def test_openmodelica_exports_the_same_plant():
    theirs, ours = (
        run(cosim.export_fmu("Evaporator", "omc.fmu", backend="openmodelica", interfaces="me")),
        run("Evaporator"),
    )
    np.testing.assert_allclose(theirs["p.dh_SH"], ours["p.dh_SH"], rtol=1e-3)


def test_the_commands_that_openmodelica_is_sent(monkeypatch):
    sent = []

    def send(expression, raise_on_error=True):
        sent.append(expression)
        return str(shipped.fmus()["Evaporator"])

    session = SimpleNamespace(sendExpression=send)
    monkeypatch.setitem(sys.modules, "OMPython", SimpleNamespace(OMCSessionLocal=lambda timeout: session))
    monkeypatch.setattr(openmodelica, "available", lambda: True)
    assert zipfile.is_zipfile(cosim.export_fmu("Evaporator", interfaces="both"))
    assert sent[-2:] == [
        f'loadFile("{(shipped.MODELICA / "package.mo").as_posix()}")',
        'buildModelFMU(Refrigeration.Rigs.Evaporator, version="2.0", fmuType="me_cs", fileNamePrefix="Evaporator")',
    ]
