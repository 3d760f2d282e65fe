import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.linalg import expm

import cosim
from cosim import shipped
from cosim.fmi.archive import Archive
from rgpm.support.native.compiler import run_compiler
from tests.commands import cosim as command

pytestmark = pytest.mark.slow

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
PARTS = "model A parameter Real k = 1; end A; model B extends A; end B; model H replaceable model M = A; M m; end H;"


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
        ("\nReal x = delay(time, 1.0);", r"Bad\.mo, line 2: .*delay\(\).*OpenModelica"),
        ("\nModelica.Units.SI.Time x = time;", "line 2: needs the Modelica Standard Library.*--library"),
        ("\nparameter Real k; Real x = k*time;", "line 2: the parameter k has no value"),
        ("input Real u; Real x, y;\nequation der(x) = y; x = u;", "line 2: .*derivative of the input u"),
        (f"{PARTS}\nreplaceable A a constrainedby A(k=5);", "line 2: .*`k` in this `constrainedby`"),
        (f"{PARTS}\nH h(redeclare model M = B(k=5));", "line 2: .*`k` in this `redeclare`"),
        (f"{PARTS} extends H;\nredeclare model extends M end M;", "line [12]"),
        ("function f input Real x; output Real y; external; end f;\nReal x = f(time);", "line 2: .*external function"),
        ("Real x[2] = {1, 2}; Real y;\nequation y = x[3];", "line 2"),
        ("\n\nReal x\nequation der(x) = 1;", "line 3"),
        ("Real x; equation der(x) = y;", "'y'"),
    ],
)
def test_what_is_outside_the_subset_is_refused_by_name(body, said, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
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


def test_libraries_beside_the_model_on_the_path_and_our_own(monkeypatch):
    Path("libs/Parts 1.0").mkdir(parents=True)
    Path("libs/Parts 1.0/package.mo").write_text("package Parts constant Real k = 0.5; end Parts;")
    Path("Sibling.mo").write_text("package Sibling constant Real V = 3e-5; end Sibling;")
    Path("Broken.mo").write_text("model Broken this is not read")
    Path("Mine.mo").write_text("model Mine extends Refrigeration.Rigs.Evaporator(V_disp=Parts.k*Sibling.V); end Mine;")
    expected = run("Evaporator", parameters={"V_disp": 1.5e-5})
    np.testing.assert_allclose(run(export("Mine.mo", libraries=["libs"])), expected, rtol=1e-7)
    monkeypatch.setenv("MODELICAPATH", "libs")
    assert "built-in back end" in command("export", "Mine.mo", "--platforms", "native").stderr


def test_an_error_in_a_library_names_its_folder():
    Path("Parts/Valves").mkdir(parents=True)
    Path("Parts/package.mo").write_text("package Parts end Parts;")
    Path("Parts/Valves/package.mo").write_text("within Parts; package Valves end Valves;")
    Path("Parts/Valves/Base.mo").write_text("within Parts.Valves;\nmodel Base Real x = delay(time, 1.0); end Base;")
    Path("Mine.mo").write_text("model Mine Parts.Valves.Base valve; end Mine;")
    with pytest.raises(cosim.InputError, match=r"Parts/Valves/Base\.mo, line 2: .*delay"):
        export("Mine.mo")


def test_units_limits_and_differences_reach_the_description():
    Path("U.mo").write_text("""model U
      type Difference = Real(unit="K") annotation(absoluteValue=false);
      type Rise = Difference;
      parameter Real top = 3;
      output Rise rise(max=top, nominal=2*top) = time;
      output Real C(unit="F") = 1, q(unit="C") = 1, a(unit="rad/s2") = 1, T(unit="degC") = 1, n(unit="rev/min") = 1;
    end U;""")
    about = fmpy.read_model_description(export("U.mo"))
    bases = {
        u.name: [getattr(u.baseUnit, key) for key in ("kg", "s", "A", "rad", "factor")] for u in about.unitDefinitions
    }
    assert [bases[name] for name in ("F", "C", "rad/s2")] == [[-1, 4, 2, 0, 1], [0, 1, 1, 0, 1], [0, -2, 0, 1, 1]]
    assert bases["rev/min"] == pytest.approx([0, -1, 0, 1, np.pi / 30])
    variables = {variable.name: variable for variable in about.modelVariables}
    assert (variables["rise"].max, variables["rise"].nominal, variables["time"].start) == ("3.0", "6.0", None)
    assert Archive("U.fmu").relative == {"rise": True}
    assert run("U.fmu", 4, parameters={"top": 5})["p.rise"].iloc[-1] == 4
    with pytest.raises(cosim.RunError, match=r"rise = .* is above 2"):
        run("U.fmu", 4, parameters={"top": 2})


def test_an_fmus_sources_define_no_symbol_but_the_standards_functions():
    """Those take the model's name as a prefix wherever sources are linked together."""
    zipfile.ZipFile(shipped.fmus()["Evaporator"]).extractall()
    run_compiler(Path(), ["-c", f"-I{Path(fmpy.__file__).with_name('c-code')}", "sources/fmi2.c", "-o", "m.o"])
    symbols = subprocess.check_output(["nm", "-g", "--defined-only", "-j", "m.o"], text=True).split()
    assert "fmi2DoStep" in symbols and all("fmi2" in symbol for symbol in symbols)
    assert Path("sources/fmi2.c").read_text().startswith("#define FMI2_FUNCTION_PREFIX Evaporator_")
