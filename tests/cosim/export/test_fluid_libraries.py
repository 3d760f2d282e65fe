"""What fluid libraries are made of, and what happens when the tools beneath the exporter fail."""

import math
import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp

import cosim
from cosim.export.backend.base_units import base_unit
from cosim.export.openmodelica import mending
from rgpm.support.native import compiler
from tests.benchmarks import modelica as checking
from tests.cosim.export.test_meaning import DECAY, exported, last
from tests.tiny_fmu import system, tiny

CONSTRUCTS = {
    "nested records": (
        "record A Real d; end A; record B A a; Real e; end B; B b = B(A(2*time), 3);",
        "b.a.d + b.e",
        5,
    ),
    "an array of records": ("record S Real h; end S; S s[2] = {S(time), S(3*time)};", "s[1].h + 2*s[2].h", 7),
    "a slice of components": (
        "model Cell parameter Real k; Real q = k*time; end Cell; Cell cells[3](k={1, 2, 4});",
        "sum(cells[2:3].q)",
        6,
    ),
    "a comprehension": ("Real w[3] = {i^2*time for i in 1:3};", "sum(w[i] for i in 2:3)", 13),
    "a field of a result": (
        "record R Real u, v; end R; function both input Real x; output R r; algorithm r := R(x, 8*x); end both;"
        "function second input R r; output Real v = r.v; algorithm annotation(Inline=true); end second;",
        "second(both(time))",
        8,
    ),
    "a declared derivative": (
        "function f input Real x; output Real v; algorithm v := x^3; annotation(derivative=df, Inline=false); end f;"
        "function df input Real x, dx; output Real v; algorithm v := 3*x^2*dx; end df; Real cube = f(time + 1);",
        "der(cube)",
        12,
    ),
    "an inverse": (
        "function up input Real x; output Real v; algorithm v := exp(x); annotation(inverse(x=down(v))); end up;"
        "function down input Real v; output Real x; algorithm x := log(v); end down; Real power;",
        "power",
        np.log(3),
        "up(power) = 2 + time;",
    ),
    "streams": (
        "connector Port Real p; flow Real m; stream Real h; end Port;"
        "model Source parameter Real m, h; Port port(m=-m, h=h); end Source;"
        "model Sink Port port(p=1, h=0); Real h = inStream(port.h); end Sink;"
        "Source hot(m=1, h=10), cold(m=3, h=2); Sink sink;",
        "sink.h",
        4,
        "connect(hot.port, sink.port); connect(cold.port, sink.port);",
    ),
    "homotopy": ("Real root(start=-5);", "root", 2, "homotopy(root^3 + root, 5*root) = 9 + time;"),
    "a large start": (
        "Real z[30](each start=1); initial equation der(z) = zeros(30);",
        "z[30]",
        2,
        "for i in 1:30 loop der(z[i]) = 10 - z[i]^3 - z[mod(i, 30) + 1]; end for;",
    ),
}


@pytest.mark.slow
def test_each_construct_is_right_in_a_valid_fmu(openmodelica):
    """They share one model, since an export takes long."""
    parts = [
        f"model P{i} Real y; {declared} equation y = {value}; {''.join(more)} end P{i}; P{i} p{i};"
        f"output Real y{i} = p{i}.y;"
        for i, (declared, value, _, *more) in enumerate(CONSTRUCTS.values())
    ]
    fmu = exported(f"model M {' '.join(parts)} end M;", backend="openmodelica", interfaces="cs")
    assert validate_fmu(str(fmu)) == []
    for interface in ("me", "cs"):
        slaves = {"m": {"fmu": str(fmu), "interface": interface}}
        row = cosim.run({"step": 0.25, "duration": 1, "slaves": slaves}).frame.iloc[-1]
        found = {name: row[f"m.y{i}"] for i, name in enumerate(CONSTRUCTS)}
        assert found == pytest.approx({name: case[2] for name, case in CONSTRUCTS.items()}, rel=1e-5)


def test_the_units_that_openmodelica_misreads_are_defined_anew():
    written = b"""<fmiModelDescription><UnitDefinitions><Unit name="degC"><BaseUnit K="1"/></Unit>
    <Unit name="ppm"><BaseUnit m="1" factor="1e-24"/></Unit></UnitDefinitions><ModelStructure/></fmiModelDescription>"""
    files = {"modelDescription.xml": written, "sources/M_FMU.h": b"#define NUMBER_OF_EVENT_INDICATORS (0 + 0)"}
    celsius, ppm = (unit[0].attrib for unit in ElementTree.fromstring(mending.description(files)).iter("Unit"))
    assert (float(celsius["offset"]), float(ppm["factor"]), "m" in ppm) == (273.15, 1e-6, False)


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("C", {"s": 1, "A": 1}),
        ("uF", {"kg": -1, "m": -2, "s": 4, "A": 2, "factor": 1e-6}),
        ("rad/s", {"s": -1, "rad": 1}),
        ("rpm", {"s": -1, "rad": 1, "factor": math.tau / 60}),
        ("1/min", {"s": -1, "factor": 1 / 60}),
        ("N.m/deg", {"kg": 1, "m": 2, "s": -2, "rad": -1, "factor": 180 / math.pi}),
        ("degC/h", {"s": -1, "K": 1, "factor": 1 / 3600}),
        ("m+2", {"m": 2}),
    ],
)
def test_a_unit_is_defined_as_modelica_means_it(name, wanted):
    found = {key: float(text) for key, text in base_unit(name).items()}
    assert found == pytest.approx({"factor": 1, "offset": 0} | wanted, rel=1e-14, abs=0)


def test_only_a_real_variable_stays_continuous():
    kinds = [("Real", ""), ("Integer", ""), ("Boolean", 'variability="continuous"'), ("String", 'variability="fixed"')]
    variables = "".join(f"<ScalarVariable {stated}><{kind}/></ScalarVariable>" for kind, stated in kinds)
    written = f"""<fmiModelDescription><ModelVariables>{variables}</ModelVariables>
    <ModelStructure/></fmiModelDescription>"""
    files = {"modelDescription.xml": written.encode(), "sources/M_FMU.h": b"#define NUMBER_OF_EVENT_INDICATORS (0 + 0)"}
    mended = ElementTree.fromstring(mending.description(files)).iter("ScalarVariable")
    assert [variable.get("variability") for variable in mended] == [None, "discrete", "discrete", "fixed"]


def test_with_pip_alone_a_record_of_two_media_is_refused():
    text = """model M partial package Gas constant Real r;
    record Cell Real k = 2*r; end Cell; end Gas; package A extends Gas(r=3); end A; package B extends Gas(r=5); end B;
    model Duct replaceable package Medium = Gas; Medium.Cell cell; end Duct;
    Duct a(redeclare package Medium = A), b(redeclare package Medium = B); output Real y = a.cell.k - b.cell.k; end M;"""  # noqa: E501
    with pytest.raises(cosim.InputError, match=r"(?s)line 2: .*`r`, which differs between media.*conda-forge"):
        exported(text)


@pytest.mark.slow
def test_a_large_stiff_model_agrees_with_scipy_and_resumes():
    n = 40
    fmu = exported(
        f"""model M input Real u(start=0); output Real y = x[{n}]; Real x[{n}](each start=1, each fixed=true);
        equation der(x[1]) = 2000*(u - x[1]);
        for i in 2:{n} loop der(x[i]) = (if mod(i, 2) == 0 then 20 else 3000)*(x[i - 1] - x[i]) - 0.1*x[i]^3; end for;
        end M;""",
        interfaces="both",
    )
    rates, held = np.array([2000, *[20, 3000] * n])[:n], [2.0, 0.5, 3.0, 1.0]
    states = [np.ones(n)]
    for u in held:

        def slope(_, x, u=u):
            return rates * (np.append(u, x[:-1]) - x) - 0.1 * x**3 * (np.arange(n) > 0)

        states.append(solve_ivp(slope, (0, 1), states[-1], "Radau", rtol=1e-9, atol=1e-11).y[:, -1])
    for interface in ("cs", "me"):
        scenario = {"step": 0.1, "duration": 4, "slaves": {"m": {"fmu": str(fmu), "interface": interface}}}
        scenario |= {"inputs": {"u": {"steps": held, "hold": 1}}, "connect": {"m.u": "u"}}
        rows = cosim.run(scenario).frame
        assert rows["m.y"][::10].to_numpy() == pytest.approx(np.array(states)[:, -1], rel=2e-5)
        cosim.run(scenario, until=1.5, out=interface, plots=False)
        assert cosim.run(scenario, resume=interface, plots=False).frame.equals(rows)


@pytest.mark.slow
def test_a_matrix_is_given_to_an_fmu_that_has_only_its_elements():
    fmu = exported("model M parameter Real k[2, 2] = fill(0, 2, 2); output Real y = {1, 10}*k*{1, 100}; end M;")
    assert last(fmu, k=[[1, 2], [3, 4]]) == 1 + 200 + 30 + 4000
    with pytest.raises(cosim.InputError, match="k"):
        last(fmu, k=[[1, 2, 3], [4, 5, 6]])


def test_an_fmu_that_declares_a_dae_is_refused():
    manifest = "extra/org.fmi-standard.fmi-ls-dae/fmi-ls-manifest.xml"
    always = tiny("always", files={manifest: "<fmi-dae/>"})
    assert len(cosim.run(system({"p": always})).frame) == 17  # its Co-Simulation solves them itself
    with pytest.raises(cosim.InputError, match="algebraic equations"):
        cosim.run(system({"p": always | {"interface": "me"}}))
    switched = tiny("switched", files={manifest: '<fmi-dae><EnableDAE valueReference="2"/></fmi-dae>'})
    assert len(cosim.run(system({"p": switched | {"interface": "me", "parameters": {"k": 0}}})).frame) == 17
    with pytest.raises(cosim.InputError, match="With this on"):
        cosim.run(system({"p": switched | {"interface": "me", "parameters": {"k": 1}}}))


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("Real x = 1 Real y;", "Missing token: SEMICOLON$"),
        ("Modelica.Units.SI.Time x = 1 Real y;", "Missing token: SEMICOLON$"),
        ("Modelica.Units.SI.Time x = 1;", "Class .* not found in scope M.\nThe model needs the Modelica Standard.*$"),
    ],
)
def test_a_refusal_names_only_its_cause_and_downloads_nothing(openmodelica, monkeypatch, tmp_path, body, said):
    with socket.socket() as proxy:  # it refuses, so that a download would add its own error
        proxy.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        for name, value in {"HOME": str(tmp_path), "https_proxy": address, "no_proxy": "", "NO_PROXY": ""}.items():
            monkeypatch.setenv(name, value)
        with pytest.raises(cosim.InputError, match=f"refuses the model:\nM.mo, line 2: Error: {said}"):
            exported(f"model M\n{body}\nend M;")


def test_a_long_refusal_goes_into_a_file(monkeypatch):
    script = Path("om/bin/omc")
    script.parent.mkdir(parents=True)
    script.write_text('#!/bin/sh\nfor i in $(seq 500); do echo "Error: number $i"; done > messages.txt\n')
    script.chmod(0o755)
    monkeypatch.setenv("OPENMODELICAHOME", str(Path("om").resolve()))
    with pytest.raises(cosim.InputError, match=r"M\.log") as refused:
        exported(DECAY)
    assert len(str(refused.value).splitlines()) < 8 and "number 250" in Path("M.log").read_text()


@pytest.mark.slow
def test_the_check_of_a_library_times_a_model_and_tells_a_wrong_result(openmodelica, monkeypatch):
    Path("M.mo").write_text(DECAY.replace("end M;", "annotation(experiment(StopTime=2)); end M;"))
    monkeypatch.setenv("FRONTEND", "auto")
    (found,) = checking.models(Path.cwd(), "")
    verdict, detail = checking.by_outputs(*found, [])
    assert verdict == "right" and " s beside " in detail
    run = cosim.run
    monkeypatch.setattr(
        cosim, "run", lambda fmu, changes, **more: run(fmu, changes | {"slaves.M.parameters.k": 2.1}, **more)
    )
    assert checking.by_outputs(*found, [])[0] == "wrong"


def working_in(folder):
    """Return the names of the processes whose working folder lies there, by their numbers."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if (process / "cwd").readlink().is_relative_to(folder):
                found[int(process.name)] = (process / "comm").read_text().strip()
        except OSError:
            continue
    return found


def nothing_works_in(folder):
    for _ in range(100):
        if not working_in(folder):
            return True
        time.sleep(0.05)
    return False


ENDLESS = "model M Real x[20000](each fixed=true); equation der(x) = sin(x); end M;"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "sign", "said"),
    [("omc", signal.SIGKILL, "was killed"), ("us", signal.SIGINT, ""), ("us", signal.SIGKILL, "")],
)
def test_whoever_is_ended_in_mid_export_no_process_is_left(victim, sign, said, openmodelica):
    Path("M.mo").write_text(ENDLESS)
    (scratch := Path("scratch").resolve()).mkdir()
    words = [sys.executable, "-m", "cosim", "export", "M.mo", "--backend", "openmodelica"]
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(words, env=environment, stderr=subprocess.PIPE, text=True, preexec_fn=heeding) as ours:
        while not (omc := [pid for pid, name in working_in(scratch).items() if name == "omc"]):
            assert ours.poll() is None
            time.sleep(0.02)
        os.kill(omc[0] if victim == "omc" else ours.pid, sign)
        printed = ours.communicate(timeout=20)[1]
    assert ours.returncode and said in printed and "Traceback" not in printed
    assert nothing_works_in(scratch)


def test_a_patch_that_finds_nothing_to_mend_stops_the_export():
    first = "fmi-export/fmu2_model_interface.c"
    mending.refuse_unmended({first: b"fmi2GetEventIndicators function_ZeroCrossingsEquations"})
    for sources in ({}, {first: b"fmi2GetEventIndicators, written anew"}):
        with pytest.raises(cosim.InputError, match="could not be mended"):
            mending.refuse_unmended(sources)


def test_a_compiler_that_is_only_a_stub_is_passed_over(monkeypatch):
    Path("bin").mkdir()
    Path("bin/cc").write_text("#!/bin/sh\necho 'Install the developer tools.'\n")
    Path("bin/cc").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("bin").resolve()))
    monkeypatch.delenv("CC", raising=False)
    Path("a.c").write_text("int a;\n")
    compiler.run_compiler(Path(), ["-c", "a.c", "-o", "a.o"])
    assert Path("a.o").stat().st_size
