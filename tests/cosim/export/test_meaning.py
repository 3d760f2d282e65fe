"""What a model means: by OpenModelica where it is installed, and never wrongly with pip alone."""

import json
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest

import cosim
from cosim import shipped
from cosim.export.openmodelica import session
from cosim.fmi.archive import Archive
from tests import meanings
from tests.commands import cosim as command

pytestmark = pytest.mark.slow

DECAY = "model M parameter Real k = 2; output Real y(start=1, fixed=true); equation der(y) = -k*y; end M;"
THERMOSTAT = """model M output Real y(start=20, fixed=true); output Boolean on(start=false, fixed=true);
equation on = y < 21 or pre(on) and y < 23; der(y) = if on then 0.5 else -0.25; end M;"""
"""It heats until t = 6, and then has a period of 12 s."""


def exported(text, **options):
    Path("M.mo").write_text(text)
    return cosim.export_fmu("M.mo", all_platforms=False, **options)


def last(fmu, duration=1, **parameters):
    slave = {"fmu": str(fmu), "parameters": parameters}
    return cosim.run({"step": duration / 4, "duration": duration, "slaves": {"m": slave}}).frame["m.y"].iloc[-1]


def test_drawn_models_are_right_or_refused_with_pip_alone(openmodelica):
    found = list(meanings.verdicts(15, seed=7))
    assert [text for text, verdict in found if verdict == "wrong"] == []
    assert sum(verdict == "right" for _, verdict in found) >= 7


def test_with_pip_alone_a_function_redeclared_in_a_package_is_right_or_refused():
    text = """model M function other output Real c; algorithm c := 48; end other;
    partial package Base replaceable function cp output Real c; algorithm c := 15; end cp; end Base;
    package Water extends Base%s; end Water; replaceable package Medium = Water; output Real y = Medium.cp(); end M;"""
    assert last(exported(text % "; redeclare function cp = other")) == 48
    with pytest.raises(cosim.InputError, match=r"line 3: .* redeclares the function `cp`"):
        exported(text % "(redeclare function cp = other)")


def test_drawn_models_are_all_right_through_openmodelica(openmodelica):
    assert {verdict for _, verdict in meanings.verdicts(10, seed=8, frontend="auto")} == {"right"}


def test_with_pip_alone_it_says_that_nobody_has_checked_and_where_to_get_openmodelica():
    Path("M.mo").write_text(DECAY)
    said = command("export", "M.mo", "--platforms", "native").stderr
    assert "No second compiler" in said and "openmodelica.org" in said


@pytest.mark.parametrize("frontend", ["rumoca", "openmodelica"])
def test_a_parameter_that_shaped_the_equations_is_fixed_and_a_derived_one_names_its_source(frontend, request):
    if frontend == "openmodelica":
        request.getfixturevalue("openmodelica")
    fmu = exported(
        """model M record R parameter Real k; end R; parameter R all[2](k={3, 4}); parameter Integer i = 2, n = 2;
        parameter Real gain = 5, twice = 2*gain, extra = 0; Real spare = 1 if extra > 0; Real x[n] = ones(n);
        output Real y = twice*all[i].k + sum(x); end M;""",
        frontend=frontend,
    )
    assert last(fmu, gain=6) == 50
    for name, said in {"i": "fixed", "n": "fixed", "extra": "fixed", "twice": "derived from gain"}.items():
        with pytest.raises(cosim.InputError, match=f"'{name}' is {said}"):
            last(fmu, **{name: 1})


def test_a_parameter_that_only_chooses_between_equations_can_be_set_through_openmodelica_too(openmodelica):
    fmu = exported("model M parameter Real p = 2; output Real y; "
                   "equation if p > 2.5 then y = time; else y = 2*time; end if; end M;")  # fmt: skip
    assert (last(fmu), last(fmu, p=3)) == (2, 1)


@pytest.mark.parametrize("way", [{"frontend": "rumoca"}, {"backend": "builtin"}, {"backend": "openmodelica"}])
def test_homotopy_chooses_among_the_solutions(way, request):
    """An amplifier that feeds itself rests at either limit, or at zero, where its start value lies."""
    if "backend" in way:
        request.getfixturevalue("openmodelica")
    text = "model M parameter Real side = 1; output Real y; equation y = homotopy(2*tanh(20*y), 2*side); end M;"
    fmu = exported(text, interfaces="me", **way)
    assert (last(fmu), last(fmu, side=-1)) == pytest.approx((2, -2))


def test_openmodelicas_fmu_follows_one_solution_of_a_loop(openmodelica):
    text = "model M output Real y; Real x(start=0, fixed=true); equation der(x) = y; 0 = sin(y - 10*time); end M;"
    fmu = exported(text, backend="openmodelica", interfaces="me")
    assert cosim.run(fmu).frame["M.y"].iloc[-1] == pytest.approx(10)


def test_a_parameter_that_chooses_inside_a_when_clause_is_fixed(openmodelica):
    fmu = exported("model M parameter Real p = 2; output Real y(start=0, fixed=true); equation "
                   "when time > 0.5 then if p > 1 then y = 1; else y = 2; end if; end when; end M;")  # fmt: skip
    assert last(fmu) == 1
    with pytest.raises(cosim.InputError, match="'p' is fixed"):
        last(fmu, p=0)


def test_a_sample_period_that_changes_is_refused():
    fmu = exported("model M parameter Real Ts = 1; output Integer y(start=0, fixed=true); "
                   "equation when sample(0, Ts) then y = pre(y) + 1; end when; end M;")  # fmt: skip
    assert last(fmu, 9, Ts=2) == 5
    phases = [{"duration": 4}, {"duration": 4, "parameters": {"m.Ts": 2}}]
    with pytest.raises(cosim.RunError, match=r"sample\(\) cannot change"):
        cosim.run({"step": 1, "slaves": {"m": {"fmu": fmu}}, "phases": phases})


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_thermostat_switches_as_model_exchange_in_fmpy(fmi):
    rows = fmpy.simulate_fmu(str(exported(THERMOSTAT, fmi=fmi, interfaces="me")), stop_time=40, output_interval=0.7)
    assert np.count_nonzero(np.diff(rows["on"].astype(int))) == 6 and rows["y"][-1] == pytest.approx(22, abs=0.01)


def omsimulator(omc, *arguments):
    done = subprocess.run([omc.with_name("OMSimulator"), "-r=out.csv", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return pd.read_csv("out.csv").rename(columns=lambda name: name.strip(' "'))


def test_a_thermostat_switches_as_model_exchange_in_omsimulator(openmodelica):
    rows = omsimulator(openmodelica, "--mode=me", "-t=40", exported(THERMOSTAT, interfaces="me"))
    assert rows.y.iloc[-1] == pytest.approx(22, abs=0.02)


def test_what_our_back_end_refuses_is_built_by_openmodelica(openmodelica):
    Path("M.mo").write_text("model M output Real y; algorithm y := 8*time; if y > 1 then y := y/32; end if; end M;")
    assert "also built the FMU" in command("export", "M.mo").stderr
    assert last("M.fmu", 3) == pytest.approx(0.75)


def test_a_model_with_an_external_object_is_exported_itself_with_its_experiment(openmodelica):
    """The object's class comes first in the flat text."""
    fmu = exported(
        """model M class Box extends ExternalObject;
          function constructor input Real x; output Box box; external "C" box = boxed(x) annotation(Include=
            "#include <stdlib.h>\nvoid *boxed(double x) { double *p = malloc(8); *p = x; return p; }"); end constructor;
          function destructor input Box box; external "C" free(box) annotation(Include="#include <stdlib.h>");
          end destructor; end Box;
        function content input Box box; output Real x;
          external "C" annotation(Include="double content(void *p) { return *(double *)p; }"); end content;
        Box box = Box(3); output Real y = content(box)*time; annotation(experiment(StopTime=4)); end M;"""
    )
    assert cosim.run(fmu).frame["M.y"].iloc[-1] == pytest.approx(12)
    assert fmpy.simulate_fmu(str(fmu), fmi_type="CoSimulation")["y"][-1] == pytest.approx(12)


def test_an_event_in_a_while_loop_is_refused_and_without_the_event_the_loop_is_right(openmodelica):
    halving = "model M output Real y; algorithm y := 8*time; while %s loop y := y/2; end while; end M;"
    with pytest.raises(cosim.InputError, match=r"`while` loop.*noEvent"):
        exported(halving % "y > 1", interfaces="me")
    assert last(exported(halving % "noEvent(y > 1)", interfaces="me"), 3) == pytest.approx(0.75)


def test_openmodelicas_fmu_has_its_events_on_time_and_outlives_a_trial_step_outside_its_domain(openmodelica):
    fmu = exported(
        """model M function root input Real x; output Real r;
        algorithm assert(x > 0, "it ran dry"); r := sqrt(x); end root;
        parameter Real rest = 1e-3; Real x(start=1, fixed=true), wave = sin(time);
        discrete Real at(start=0, fixed=true); output Real y = at + x;
        equation der(x) = 1e3*(rest - root(x)); when wave > 0.5 then at = time; end when; end M;""",
        backend="openmodelica",
        interfaces="me",
    )
    assert last(fmu, 2) == pytest.approx(np.pi / 6 + 1e-6, abs=1e-8)
    with pytest.raises(cosim.RunError, match="it ran dry"):
        last(fmu, 2, rest=-1)


@pytest.mark.parametrize("frontend", ["rumoca", "openmodelica"])
def test_a_class_is_found_by_the_end_of_its_name(frontend, request):
    if frontend == "openmodelica":
        request.getfixturevalue("openmodelica")
    gain = "model Gain output Real y = %d*time; end Gain;"
    text = f"package M package Old {gain % 2} end Old; package New {gain % 3} end New; end M;"
    assert last(exported(text, model="New.Gain", frontend=frontend)) == 3
    with pytest.raises(cosim.InputError, match=r"M\.Old\.Gain or M\.New\.Gain"):
        exported(text, model="Gain", frontend=frontend)


def test_an_fmu_that_stops_in_its_trial_run_gives_way_to_one_that_does_not(openmodelica):
    """Ours differentiates the product as it stands, and divides zero by zero at the start."""
    Path("M.mo").write_text("model M Real x = time*sqrt(time); output Real y = der(x); end M;")
    assert "stopped in a trial run" in command("export", "M.mo", "--type", "me", "--platforms", "native").stderr
    assert last("M.fmu", 4) == pytest.approx(3)


MODIFIED = """model M model A parameter Real x = 1; end A; model B parameter Real x = 3; end B;
model Plain replaceable A a; end Plain; model Set extends Plain(a(x=7)); end Set; model Box Plain p(a.x=7); end Box;
model Swapped extends Plain(redeclare B a); end Swapped; %s; output Real y = %s; end M;"""


@pytest.mark.parametrize("frontend", ["rumoca", "openmodelica"])
@pytest.mark.parametrize("use", [("Set e(redeclare B a)", "e.a.x"), ("Box e(p(redeclare B a))", "e.p.a.x")])
def test_a_modifier_outlasts_a_later_redeclaration_or_is_refused(use, frontend, request):
    """Modelica 3.6, section 7.3.2: it also modifies the constraining type."""
    if frontend == "openmodelica":
        request.getfixturevalue("openmodelica")
    try:
        assert last(exported(MODIFIED % use, frontend=frontend)) == 7
    except cosim.InputError as error:
        assert "M.mo, line" in str(error) and (frontend == "rumoca" or "drop this value of a.x" in str(error))


def test_a_modifier_after_or_in_a_redeclaration_is_applied(openmodelica):
    assert last(exported(MODIFIED % ("Swapped e(a(x=20)); Set f(redeclare B a(x=8))", "e.a.x + f.a.x"))) == 28


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ("constant Integer j = 2; Real x[j]; algorithm for j in 1:j loop x[j] := j; end for;", "Rename the iterator"),
        (
            'Real x = delay(time + 1, 2), z = delay(time - 1, 1); equation assert(x <= delay(time + 1, 2), "x"); '
            'assert(z <= delay(time - 1, 1), "z");',
            "a variable of its own",
        ),
    ],
)
def test_what_openmodelicas_own_fmu_would_get_wrong_is_refused(body, advice, openmodelica):
    with pytest.raises(cosim.InputError, match=advice):
        exported(f"model M {body} end M;", backend="openmodelica", interfaces="me")


def test_a_delay_keeps_its_past_when_the_steps_get_shorter(openmodelica):
    """From t = 3 there are 4,000 steps within the delay, more than OpenModelica's memory holds at first."""
    fmu = exported(
        """model M discrete Real count(start=0, fixed=true); output Real y = delay(time, 1);
        equation when sample(3, 2.5e-4) then count = pre(count) + 1; end when; end M;""",
        interfaces="me",
    )
    rows = cosim.run(fmu, {"step": 0.01, "duration": 5}).frame
    assert rows["M.y"].to_numpy() == pytest.approx(np.maximum(rows.time - 1, 0), abs=1e-6)


def test_the_compilers_whole_error_is_kept(openmodelica):
    with pytest.raises(cosim.InputError, match=r"M\.mo, line 2: Error: Variable nowhere not found"):
        exported("model M\nReal y = nowhere; end M;")


def test_a_file_that_a_parameter_names_is_packed(openmodelica):
    Path("data.txt").write_text("42")
    fmu = exported(
        """model M function first input String file; output Real v; external "C" annotation(Include="#include <stdio.h>
        double first(const char *n) { double v = -1; FILE *f = fopen(n, \\"r\\"); if (f && fscanf(f, \\"%lf\\", &v)) fclose(f); return v; }");
        end first; parameter String fileName = "data.txt"; output Real y = first(fileName) + time; end M;"""  # noqa: E501
    )
    Path("data.txt").unlink()
    assert any(name.endswith("data.txt") for name in zipfile.ZipFile(fmu).namelist()) and last(fmu) == 43


@pytest.mark.parametrize("name", list(shipped.fmus()))
def test_each_shipped_rig_passes_openmodelicas_check_and_agrees_with_its_simulation(name, openmodelica):
    starts = {
        v.name: v.start
        for v in fmpy.read_model_description(shipped.fmus()[name]).modelVariables
        if v.causality == "input"
    }
    Path("inputs.csv").write_text(
        "\n".join(
            [
                ",".join(["time", *starts]),
                *(",".join([t, *(json.dumps(float(json.loads(x))) for x in starts.values())]) for t in ("0", "20")),
            ]
        )
        + "\n"
    )
    model, options = f"Refrigeration.Rigs.{name}", 'stopTime=20, tolerance=1e-8, outputFormat="csv", cflags="-O0"'
    calls = [f"loadFile({session.quoted(shipped.MODELICA / 'package.mo')})", f'writeFile("check", checkModel({model}))']
    calls.append(f'simulate({model}, {options}, fileNamePrefix="it", simflags="-csvInput=inputs.csv")')
    messages = session.run(calls, Path.cwd(), "simulating")
    assert "completed successfully" in Path("check").read_text() and "Error" not in messages
    theirs = pd.read_csv("it_res.csv").iloc[-1]
    ours = cosim.run(
        {"step": 0.1, "duration": 20, "slaves": {"p": {"fmu": name}}, "record": {"signals": ["p.evaporator.*"]}}
    )
    compared = {column[2:]: x for column, x in ours.frame.iloc[-1].items() if column[2:] in theirs}
    assert len(compared) > 5 and compared == pytest.approx(theirs[list(compared)].to_dict(), rel=1e-3, abs=1e-4)


def test_openmodelicas_fmu_sees_windows_that_lie_between_two_steps_and_keeps_derived_differences(openmodelica):
    text = """model M output Real y(start=0, fixed=true); Real x(start=0, fixed=true);
    type Difference = Real(unit="K") annotation(absoluteValue=false); type Rise = Difference(min=-1); output Rise r = x;
    equation der(x) = 2;
    der(y) = if time >= 0.3 and time < 0.35 or time >= 0.6 and time < 0.7
      then 20 elseif x > 1.6 and x < 1.8 then 40 else 0;
    end M;"""
    fmu = exported(text, backend="openmodelica", interfaces="me")
    assert last(fmu) == pytest.approx(1 + 2 + 4, rel=1e-5)
    assert Archive(str(fmu)).relative["r"] and Archive(str(exported(text))).relative["r"]
