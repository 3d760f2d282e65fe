"""Whatever stops a run, what it has produced is kept."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
import rgpm
from cosim.results.folder import OutputFolder
from rgpm.support.native.library import this_platform
from tests import commands, mixed_fmu

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
AT = 30.5


def scenario_with(slave, **more):
    Path("s.yaml").write_text(json.dumps({"extends": "quickstart", "slaves": {"bad": slave}, **more}))
    Path("tmp").mkdir(exist_ok=True)
    return {"env": os.environ | {"TMPDIR": str(Path("tmp").resolve()), "PYTHONPATH": str(commands.ROOT)}}


def fmu(fault):
    return {"fmu": mixed_fmu.build("m.fmu", 2), "parameters": {"fault": mixed_fmu.FAULTS[fault], "fault_time": AT}}


def python(what):
    return {"type": "tests.user_slaves:Trouble", "parameters": {"what": what, "at": AT}}


def kept():
    """Return the summary and the rows, having checked that the rows are those of a run without the fault."""
    summary, frame = json.loads(Path("out/summary.json").read_text()), pd.read_csv("out/results.csv", engine="pyarrow")
    clean = cosim.run("quickstart").frame
    np.testing.assert_array_equal(frame[clean.columns], clean[: len(frame)])
    assert not list(Path("tmp").iterdir()) and not list(Path("out").glob(".*"))
    return summary, frame


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slave", "what", "engine", "reason", "said", "last"),
    [
        (fmu, "error", "compiled", "error", "trouble in the model", AT),
        (fmu, "nan", "compiled", "error", "bad.y is nan", AT - 0.01),
        (python, "nan", "auto", "error", "bad.y is nan", AT - 0.01),
        (python, "raise", "auto", "error", "KeyError: 'no such channel' (user_slaves.py, line", AT - 0.01),
        (fmu, "crash", "compiled", "crash", "crashed", AT),
        (fmu, "crash", "fmpy", "crash", "crashed", AT),
        (fmu, "hang", "compiled", "hang", "did not return", AT),
    ],
)
def test_a_slaves_fault(slave, what, engine, reason, said, last):
    options = scenario_with(slave(what))
    done = commands.cosim(
        "run", "s.yaml", "--out", "out", "--no-plots", "--engine", engine, "--timeout", 2, expect=1, **options
    )
    summary, frame = kept()
    assert said in done.stderr and summary["status"] == "failed" and frame.time.iloc[-1] == last
    assert {key: summary["stop"][key] for key in ("reason", "time", "slave")} == {
        "reason": reason,
        "time": AT,
        "slave": "bad",
    }
    if reason == "error":
        assert rgpm.load("out/map.json").samples > 0


@pytest.mark.slow
@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal(name):
    commands.cosim("run", "s.yaml", "--out", "out", expect=1, **scenario_with(python(name)))
    summary, frame = kept()
    assert (summary["status"], summary["stop"]["reason"]) == ("interrupted", name)
    assert AT <= frame.time.iloc[-1] == summary["stop"]["time"] < 165 and rgpm.load("out/map.json").samples > 0


@pytest.mark.slow
@posix
def test_the_run_closes_its_files_when_the_command_is_killed():
    commands.cosim("run", "s.yaml", "--out", "out", expect=-9, **scenario_with(python("SIGKILL")))
    assert kept()[0]["status"] == "interrupted"


@pytest.mark.slow
@posix
def test_a_disk_that_takes_no_more():
    import resource

    cosim.run("quickstart", {"duration": 1})  # so that nothing is left to compile, and to cache, under the limit
    options = scenario_with(None) | {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000,) * 2)}
    assert "could not be written" in commands.cosim("run", "s.yaml", "--out", "out", expect=1, **options).stderr
    summary, frame = kept()
    assert summary["stop"]["reason"] == "disk" and len(frame) > 2048 and rgpm.load("out/map.json").samples > 0


def test_a_rerun_keeps_earlier_results_unless_told_otherwise():
    def run(duration, **options):
        return cosim.run("quickstart", {"duration": duration}, out="out", plots=False, **options)

    run(1)
    Path("out/maps").mkdir()
    Path("out/maps/mine.json").write_text("mine")
    run(2)
    with pytest.raises(cosim.RunError):
        cosim.run(mixed_fmu.scenario(fault="error"), out="out", plots=False, overwrite=True)
    run(3, overwrite=True)
    assert [cosim.load_result(folder).frame.time.iloc[-1] for folder in ("out/earlier/1", "out/earlier/2", "out")] == [
        1,
        2,
        3,
    ]
    assert Path("out/maps/mine.json").exists() and not Path("out/earlier/3").exists()


@pytest.mark.slow
def test_two_runs_at_once_do_not_collide():
    for process in [commands.start("cosim", "run", "quickstart", "--no-plots") for _ in range(2)]:
        commands.finish(process)
    assert Path("results/quickstart/results.csv").read_bytes() == Path("results/quickstart-2/results.csv").read_bytes()
    with OutputFolder(Path("busy")):
        assert "another command" in commands.cosim("run", "quickstart", "--out", "busy", expect=2).stderr


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows lets a process outlive such a crash")
@pytest.mark.parametrize("engine", ["compiled", "fmpy"])
def test_a_crash_in_this_process_is_not_taken_for_a_full_disk(engine):
    scenario_with(fmu("crash"))
    code = f"import cosim\ntry: cosim.run('s.yaml', engine='{engine}')\nexcept cosim.RunError as error: print(error)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "'bad' crashed (access violation" in done.stdout, done.stderr


def test_a_result_with_an_open_file_is_not_moved_in_part(monkeypatch):
    cosim.run("quickstart", {"duration": 1}, out="out", plots=False)
    before, rename = sorted(Path("out").rglob("*")), Path.rename

    def as_on_windows(path, target):
        if path.name == "results.csv":
            raise PermissionError(13, "It is in use", str(path))
        return rename(path, target)

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "rename", as_on_windows)
    with Path("out/results.csv").open(), pytest.raises(cosim.InputError, match=r"results\.csv: cannot be moved"):
        cosim.run("quickstart", {"duration": 1}, out="out", plots=False)
    assert sorted(Path("out").rglob("*")) == before


def test_on_windows_the_platform_is_that_of_the_python_process(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    monkeypatch.setattr("platform.machine", lambda: "ARM64")
    for process, expected in (("win-amd64", "x86_64-windows"), ("win-arm64", "aarch64-windows")):
        monkeypatch.setattr("sysconfig.get_platform", lambda process=process: process)
        assert this_platform() == expected
