"""A result's folder is run again, as a colleague would."""

import hashlib
import importlib
import json
import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import cosim
from cosim import reuse, shipped
from cosim.api.request import _compared
from tests.commands import ROOT
from tests.commands import cosim as command
from tests.cosim.ssp import test_import as ssp
from tests.tiny_fmu import STATE, system, tiny
from tests.user_slaves import Gain

LAW = """
import scipy
from factors import FACTOR

class Law:
    inputs, outputs = {"u": None}, {"y": None}

    def step(self, time, inputs):
        return {"y": FACTOR * inputs["u"]}
"""
NOISY = system(
    {"probe": {"type": "sensor", "parameters": {"noise": 1}}},
    {"probe.u": "v"},
    inputs={"v": 3},
    variants={"high": {"inputs": {"v": 30}}},
    draws={"slaves.probe.parameters.noise": {"uniform": [2, 3]}},
)


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return Path(name).absolute()


def run(scenario, overrides=None, **options):
    return cosim.run(scenario, overrides, plots=False, **options)


def repeated(folder, changed=(), out="again"):
    result = run(folder, out=out)
    assert Path(out, "results.csv").read_bytes() == Path(folder, "results.csv").read_bytes()
    assert result.summary["repeat"] == {"same": True, "changed": list(changed)}
    assert cosim.load_result(out).summary["repeat"] == result.summary["repeat"]
    return result


@pytest.fixture(autouse=True)
def forget_modules(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    for name in [name for name in sys.modules if name.partition(".")[0] in ("factors", "law", "lib")]:
        del sys.modules[name]


@pytest.fixture
def project():
    """A run in project/results/first that reads a file of each kind."""
    write("project/data/v.csv", "time,v\n0,1\n2,5\n")
    write("project/law.py", LAW)
    write("project/factors.py", "FACTOR = 2\n")
    shutil.move(tiny("A")["fmu"], "project/data")
    slaves = {"a": {"fmu": "data/A.fmu"}, "law": {"type": "law:Law"}}
    inputs = {"v": {"csv": "data/v.csv"}, "idle": 1}
    write("project/base.yaml", system(slaves, {"a.u": "v", "law.u": "a.y"}, inputs=inputs))
    return run(write("project/day.yaml", "extends: base.yaml"), out="project/results/first")


@pytest.mark.slow
def test_the_command_repeats_a_moved_folder_from_elsewhere_and_tells_what_has_changed(project, tmp_path):
    assert "nothing reads" in project.summary["notes"][0]
    assert str(tmp_path) not in Path("project/results/first/summary.json").read_text()
    Path("project").rename("moved")
    files = {name.removeprefix("../../"): sha256 for name, sha256 in project.summary["files"].items()}
    assert files.keys() == {"day.yaml", "base.yaml", "data/A.fmu", "data/v.csv", "law.py", "factors.py"}
    assert files == {name: hashlib.sha256(Path("moved", name).read_bytes()).hexdigest() for name in files}
    done = command("run", "../results/first", "--no-plots", cwd="moved/data")
    assert "as they were" in done.stdout and "byte for byte" in done.stdout and not done.stderr
    assert (
        Path("moved/data/results/day/results.csv").read_bytes() == Path("moved/results/first/results.csv").read_bytes()
    )
    write("moved/factors.py", "FACTOR = 30\n")
    done = command("run", "moved/data/results/day", "--out", "third", "--no-plots")
    assert "factors.py has changed" in done.stderr and "t = 0 s, where law.y was 2.0 and is now 30.0." in done.stdout


def test_the_scenario_is_taken_as_it_was_and_other_files_as_they_are(project):
    write("project/day.yaml", "extends: base.yaml\nduration: 1")
    Path("project/base.yaml").unlink()
    assert repeated(project.folder, ["../../base.yaml", "../../day.yaml"]).summary["steps"] == 16
    write("project/data/v.csv", "time,v\n0,1\n2,6\n")
    found = run(project.folder).summary["repeat"]
    assert not found["same"] and "../../data/v.csv" in found["changed"]


def test_a_missing_input_is_named_and_can_be_given(project, caplog):
    Path("project/data/A.fmu").rename("B.fmu")
    with pytest.raises(cosim.InputError, match=r"slaves\.a\.fmu.*A\.fmu"):
        run(project.folder, out="again")
    assert "../../data/A.fmu is missing" in caplog.text and not Path("again/summary.json").exists()
    assert run(project.folder, {"slaves.a.fmu": "B.fmu"}).summary["repeat"]["same"]


@pytest.mark.parametrize(
    "options",
    [
        {"overrides": {"seed": 5, "inputs.v": 4}, "engine": "fmpy"},
        {"variant": "high", "draw": 3, "formats": ["with-units", "excel-de"]},
        {"until": "1.1 s"},
    ],
)
def test_the_options_are_repeated_also_from_a_repeat(options):
    first = run(write("s.yaml", NOISY), out="first", **options)
    assert not first.frame.equals(run("s.yaml").frame)
    for again in (repeated("first"), repeated("again", out="third")):
        assert {file.name for file in again.folder.iterdir()} == {file.name for file in first.folder.iterdir()}
        assert all(again.summary[key] == first.summary[key] for key in ("engine", "status", "scenario", "files"))
    assert run("first").summary["repeat"]["same"] and not run("first", {"seed": 9}).summary["repeat"]["same"]


def test_a_run_without_a_csv_and_a_resumed_one():
    run(NOISY, out="parquet", csv=False)
    assert run("parquet", out="again").summary["repeat"]["same"] and not Path("again/results.csv").exists()
    run(system({"a": tiny("A", STATE, Y="m->x", DX="1")}), out="cut", until=1)
    state = hashlib.sha256(Path("cut/state.npz").read_bytes()).hexdigest()
    assert run("cut", resume="cut", until=1.5).summary["files"]["state.npz"] == state
    assert repeated("cut").summary["steps"] == 12


def test_an_fmu_and_an_ssp_that_ran_without_a_scenario(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir("project")
    binding = ssp.bindings('<ParameterBinding source="resources/p.ssv"/>')
    ssp.pack(ssp.system("top", ssp.component("a", binding)), {"resources/p.ssv": ssp.values(u='value="3"')})
    assert run("a.fmu", out="fmu").summary["files"].keys() == {"../a.fmu"}
    inside = {"../s.ssp", "../s.ssp/resources/a b.fmu", "../s.ssp/resources/p.ssv"}
    assert run("s.ssp", out="ssp").summary["files"].keys() == inside
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache"))
    Path("project").rename("moved")
    assert repeated("moved/ssp", out="moved/again").summary["files"].keys() == inside
    repeated("moved/fmu")


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_run_that_replaces_the_map_that_it_has_read(overwrite):
    short = {"phases.settle.inputs": {"learn": True}, "duration": 20}
    run("quickstart", short, out="out")
    onward = short | {"slaves.learner.parameters.map": "out/map.json", "phases.settle.inputs.apply": True}
    first = run("quickstart", onward, out="out", overwrite=overwrite)
    assert "shipped:scenarios/quickstart.yaml" in first.summary["files"] and str(ROOT) not in json.dumps(first.summary)
    assert Path("out/earlier/1/results.csv").exists() != overwrite
    repeated("out")
    run("quickstart", onward, out="out")
    repeated("out/earlier/2")


def test_a_shipped_fmu_is_taken_from_the_edition_that_has_its_hash():
    earlier = shipped.FMUS / "editions" / "2" / "Evaporator.fmu"
    first = run("quickstart", {"duration": 1, "slaves.plant.fmu": earlier}, out="first")
    assert first.summary["scenario"]["slaves"]["plant"]["fmu"] == "Evaporator"
    assert repeated("first").summary["fmus"]["plant"]["sha256"] == hashlib.sha256(earlier.read_bytes()).hexdigest()


def test_an_imported_class_is_repeated_and_another_object_is_refused():
    class Local(Gain):
        pass

    run(NOISY | {"slaves": {"probe": {"type": Gain}}}, out="imported")
    assert repeated("imported").summary["scenario"]["slaves"]["probe"]["type"] == "tests.user_slaves:Gain"
    for key, slave in {"type": {"type": Local}, "gain": {"type": Gain, "parameters": {"gain": Number()}}}.items():
        run(NOISY | {"slaves": {"probe": slave}}, out=key)
        with pytest.raises(cosim.InputError, match=f"{key} was an object"):
            run(key)


def law_in(folder, factor, helper="lib.base", law=LAW):
    """Return a scenario whose output is the factor that a second module holds."""
    write(f"{folder}/law.py", law.replace("factors", helper))
    write(f"{folder}/{helper.replace('.', '/')}.py", f"FACTOR = {factor}\n")
    return system({"law": {"type": "law:Law", "path": folder}}, {"law.u": "v"}, inputs={"v": 1})


def factor_of(scenario, **options):
    return run(scenario, **options).frame["law.y"].iloc[-1]


@pytest.mark.parametrize("helper", ["factors", "lib.base"])
@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_module_beside_the_scenario_wins_over_the_path_and_over_what_is_loaded(helper, is_loaded, monkeypatch):
    mine, _ = law_in("mine", 2, helper), law_in("other", 3, helper)
    write("other/lib/__init__.py", "")
    monkeypatch.syspath_prepend("other")
    theirs = importlib.import_module(helper) if is_loaded else None
    assert factor_of(mine, out="first") == 2
    assert repeated("first").summary["files"].keys() == {"../mine/law.py", f"../mine/{helper.replace('.', '/')}.py"}
    assert factor_of(law_in("third", 4, helper)) == 4 and factor_of(law_in("third", 5, helper)) == 5
    assert not is_loaded or sys.modules[helper] is theirs


@pytest.mark.parametrize("is_handed_over", [False, True])
def test_a_repeat_imports_the_recorded_files_wherever_they_were(is_handed_over, monkeypatch):
    scenario, _ = law_in("project/laws", 2), law_in("other", 3)
    Path("project/laws/lib").rename("project/lib")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [*map(os.path.abspath, ["project/laws", "project"]), *sys.path])
        scenario["slaves"]["law"] = {"type": importlib.import_module("law").Law if is_handed_over else "law:Law"}
        assert factor_of(scenario, out="project/first") == 2
    for name in ("law", "lib", "lib.base"):
        del sys.modules[name]
    Path("project").rename("moved")
    monkeypatch.syspath_prepend("other")
    importlib.import_module("law")
    assert repeated("moved/first", out="moved/again").summary["files"].keys() == {"../laws/law.py", "../lib/base.py"}
    write("moved/lib/base.py", "FACTOR = 7\n")
    assert run("moved/again").summary["repeat"] == {"same": False, "changed": ["../lib/base.py"]}


def test_a_class_that_is_older_than_its_file_keeps_the_earlier_hash(monkeypatch):
    scenario = law_in(".", 2)
    monkeypatch.syspath_prepend(".")
    scenario["slaves"]["law"]["type"] = importlib.import_module("law").Law
    run(scenario)
    law_in(".", 3)
    assert factor_of(scenario, out="first") == 2
    assert run("first").summary["repeat"] == {"same": False, "changed": ["../lib/base.py"]}


def test_an_import_within_a_function_is_hashed_or_else_refused(monkeypatch):
    line = "from factors import FACTOR\n"
    late = LAW.replace(line, "").replace("        return", f"        {line}        return")
    assert "../mine/factors.py" in run(law_in("mine", 2, "factors", late), out="first").summary["files"]
    assert factor_of(law_in("other", 3, "factors", late)) == 3
    del sys.modules["factors"]
    monkeypatch.syspath_prepend("other")
    importlib.import_module("factors")
    with pytest.raises(cosim.InputError, match="at the top of the file"):
        run("first")


def test_a_file_with_the_name_of_a_library_in_use():
    with pytest.raises(cosim.InputError, match="name of the library 'pandas'"):
        run(law_in("clash", 2, "pandas"))
    scenario = law_in("mine", 2)
    Path("mine/law.py").rename("mine/scipy.py")  # which imports SciPy
    assert factor_of(scenario, overrides={"slaves.law": {"type": "scipy:Law", "path": "mine"}}) == 2


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"record.every": 0.375}, "only the recording differs. That run has 9 rows of 3 columns"),
        ({"record.signals": ["probe.y"]}, "only the recording differs"),
        ({"duration": 1.125}, "only the length differs"),
        ({"duration": 3}, "the repeat 13 rows of 3 columns up to t = 3 s"),
        ({"record.every": 0.375, "inputs.v": 4}, "at t = 0 s, where v was 3.0 and is now 4.0"),
        ({"start": 5}, "shares no values"),
    ],
)
def test_rows_are_compared_at_the_times_that_both_runs_have(overrides, said, caplog):
    run(NOISY | {"record": {"every": 0.25}}, out="first")
    assert not run("first", overrides).summary["repeat"]["same"] and said in caplog.text


class Number:
    def __mul__(self, other):
        return other


def edit_summary(folder, change):
    summary = json.loads(Path(folder, "summary.json").read_text())
    change(summary)
    Path(folder, "summary.json").write_bytes(json.dumps(summary, indent=1).replace("\n", "\r\n").encode())


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda s: s["scenario"]["slaves"].update(rig={"type": "modbus"}), {"yes": True}, "never drives hardware"),
        (lambda s: s.update(version=2), {}, "format version 2"),
        (lambda s: s.pop("status"), {}, "not the summary of a run"),
        (lambda s: s.pop("scenario"), {}, "whole scenario"),
        (len, {"variant": "high"}, "give its scenario"),
        (len, {"out": "first", "overwrite": True}, "another --out"),
    ],
)
def test_what_cannot_be_repeated_is_refused_and_left_alone(change, options, cause):
    run(NOISY, out="first")
    edit_summary("first", change)
    before = {file: file.read_bytes() for file in Path("first").iterdir()}
    with pytest.raises(cosim.InputError, match=cause):
        run("first", **options)
    assert {file: file.read_bytes() for file in Path("first").iterdir()} == before


def test_a_folder_that_is_no_result_and_one_with_a_scenarios_name():
    write("study/compare.csv", "")
    with pytest.raises(cosim.InputError, match="not the result of one run"):
        run("study")
    assert "repeat" not in run(write("study.yaml", NOISY).stem).summary
    run(NOISY, out="quickstart")
    assert "repeat" in run("./quickstart").summary and "repeat" not in run("quickstart", {"duration": 1}).summary


def test_a_repeat_names_the_first_time_that_differs_and_its_signals():
    inputs = {name: {"steps": [1, 2]} for name in "abcdefg"} | {"late": {"steps": [0, 0, 0, 1]}}
    earlier = run(NOISY | {"inputs": inputs | {"v": 3}}, out="first")
    for names, ending in (("ab", "b was 2.0 and is now 3.0."), ("abcdefg", "In all, 7 signals differ there.")):
        changes = {f"inputs.{name}.steps": [1, 3] for name in names} | {"inputs.late": 0}
        same, told = _compared(earlier, run(NOISY | {"inputs": inputs | {"v": 3}}, changes))
        assert same is False and "at t = 1 s, where a was 2.0 and is now 3.0, b" in told and told.endswith(ending)


def test_a_result_from_windows_with_other_libraries_and_line_ends(caplog):
    run(NOISY, out="first")
    edit_summary("first", lambda summary: summary["libraries"].update(platform="x86_64-other", numpy="1.0"))
    rows = Path("first/results.csv")
    rows.write_bytes(rows.read_bytes().replace(b"\n", b"\r\n"))
    assert run("first", out="again").summary["repeat"] == {"same": True, "changed": ["platform", "numpy"]}
    assert "numpy was 1.0, and is now" in caplog.text


def test_the_folder_of_an_earlier_release():
    folder = ROOT / "tests" / "fixtures" / "v1" / "result"
    stored, again = pd.read_csv(folder / "results.csv"), run(folder)
    pd.testing.assert_frame_equal(again.frame[stored.columns], stored, rtol=1e-4, atol=1e-6, check_dtype=False)
    assert "rgpm-cosim" in again.summary["repeat"]["changed"]


def test_an_earlier_folder_whose_controller_has_changed_starts_alike_and_says_that_it_differs():
    folder = ROOT / "tests" / "fixtures" / "field-v1" / "cut"
    stored, again = pd.read_csv(folder / "results.csv"), run(folder)
    assert again.frame["time"].tolist() == stored["time"].tolist()
    start = ["plant.p_evap", "plant.T_out", "superheat.y2", "learner.value"]
    assert again.frame.loc[0, start].tolist() == pytest.approx(stored.loc[0, start].tolist())
    assert again.summary["repeat"] == {"same": False, "changed": ["rgpm-cosim"]}


def test_a_large_file_is_hashed_once_until_it_changes():
    slave = tiny("A", STATE, files={"resources/ballast": "x" * 2**21})
    reuse._sha256.cache_clear()
    run(system({"a": slave, "b": slave}), out="first", until=1)
    repeated("first")
    assert reuse._sha256.cache_info().misses == 1
    tiny("A", STATE, files={"resources/ballast": "y" * 2**21})
    repeated("first", ["../A.fmu"])
