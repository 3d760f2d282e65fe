import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import cosim
from cosim import shipped
from tests import commands, mixed_fmu

pytestmark = pytest.mark.slow

GAIN = "slaves.controller.parameters.k_R"


def wait_for_rows(journal, count, process):
    while not Path(journal).exists() or Path(journal).read_text().count("\n") <= count:
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)


def test_a_sweep_is_its_single_runs_whatever_the_number_of_workers():
    sweep = [
        "sweep",
        "quickstart",
        "--grid",
        f"{GAIN}=2,4",
        "--random",
        "slaves.sensor.parameters.noise=0:200 J/kg",
        "--samples",
        2,
        "--seeds",
        2,
    ]
    commands.cosim(*sweep, "--workers", 1, "--out", "one", "--no-plots")
    commands.cosim(*sweep, "--workers", 2, "--out", "two")
    assert Path("one/sweep.csv").read_bytes() == Path("two/sweep.csv").read_bytes() and Path("two/sweep.png").exists()
    table = pd.read_csv("one/sweep.csv", engine="pyarrow")
    row = table.iloc[-1]
    assert (
        len(table) == 8
        and row["apply.rmse"] == cosim.run("quickstart", dict(row.iloc[1:4])).summary["phases"]["apply"]["rmse"]
    )
    assert (
        "Did you mean 'k_R'"
        in commands.cosim("sweep", "quickstart", "--grid", "slaves.controller.parameters.kR=1", expect=2).stderr
    )


def test_a_failed_run_is_a_row_with_its_reason():
    Path("s.yaml").write_text(json.dumps(mixed_fmu.scenario()))
    faults = ",".join(str(mixed_fmu.FAULTS[name]) for name in ("crash", "hang", "error", "none"))
    commands.cosim(
        "sweep",
        "s.yaml",
        "--grid",
        f"slaves.plant.parameters.fault={faults},0.5",
        "--timeout",
        1,
        "--workers",
        1,
        "--out",
        "out",
    )
    table = pd.read_csv("out/sweep.csv").fillna("")
    assert table.status.tolist() == ["failed", "failed", "failed", "done", "refused"]
    assert all(
        word in reason
        for word, reason in zip(["crashed", "did not return", "trouble", "", "whole number"], table.reason, strict=True)
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_stopped_sweep_resumes():
    sweep = ["sweep", "quickstart", "--seeds", 40, "--workers", 1, "--out", "out", "--no-plots"]
    process = commands.start("cosim", *sweep)
    wait_for_rows("out/sweep.jsonl", 2, process)
    process.send_signal(signal.SIGTERM)
    assert "resume" in commands.finish(process, expect=1).stderr
    assert 2 <= len(pd.read_csv("out/sweep.csv")) < 40
    journal = Path("out/sweep.jsonl")
    journal.write_text(journal.read_text().replace('"reason": ""', '"reason": "kept"', 1) + '{"run": 3')
    commands.cosim(*sweep)
    table = pd.read_csv("out/sweep.csv")
    assert table.seed.tolist() == list(range(1, 41)) and table.reason[0] == "kept" and set(table.status) == {"done"}


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, in a folder of their own."""
    folder = tmp_path_factory.mktemp("cluster")
    options = {"cwd": folder, "stderr": subprocess.DEVNULL, "env": os.environ | {"TMPDIR": str(folder)}}
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "scheduler.json",
    ]
    processes = [subprocess.Popen([sys.executable, "-m", "dask", "scheduler", "--port", "0", *common], **options)]
    try:
        worker = [sys.executable, "-m", "dask", "worker", "--no-nanny", "--nthreads", "1", *common]
        processes += [subprocess.Popen(worker, **options) for _ in range(2)]
        while not (folder / "scheduler.json").exists() or "}" not in (folder / "scheduler.json").read_text():
            assert processes[0].poll() is None
            time.sleep(0.1)
        yield json.loads((folder / "scheduler.json").read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_needs_no_shared_disk_and_survives_a_killed_worker(cluster):
    address, workers = cluster
    Path("rig").mkdir()
    shutil.copy(shipped.fmus()["Evaporator"], "rig/mine.fmu")
    shutil.copy(commands.ROOT / "tests" / "user_slaves.py", "rig/blocks.py")
    Path("rig/speed.csv").write_text("time,u_C\n0,50\n30,60\n")
    Path("rig/s.yaml").write_text(
        "extends: rigs/evaporator\nduration: 30\ninputs: {u_C: {csv: speed.csv}}\nconnect: {g.u: u_C}\n"
        "slaves: {plant: {fmu: mine.fmu}, g: {type: 'blocks:Gain'}}"
    )
    sweep = ["sweep", "rig/s.yaml", "--seeds", 30, "--no-plots"]
    commands.cosim(*sweep, "--out", "local")
    line = {"step": 1, "duration": 30, "slaves": {"g": {"type": "gain"}}, "connect": {"g.u": "u"}}
    line["inputs"] = {"u": {"csv": "rig/speed.csv", "column": "u_C"}, "y": {"table": [[0, 100], [30, 120]]}}
    line["fit"] = {"match": {"g.y": "y"}, "parameters": {"g.k": [0, 9]}, "noise": {"g.y": 0.1}}
    assert cosim.fit(line, scheduler=address).parameters.value.item() == pytest.approx(2, abs=1e-4)
    process = commands.start("cosim", *sweep, "--scheduler", address, "--out", "dask")
    wait_for_rows("dask/sweep.jsonl", 4, process)
    shutil.rmtree("rig")
    workers[0].kill()
    commands.finish(process)
    assert Path("dask/sweep.csv").read_bytes() == Path("local/sweep.csv").read_bytes()
    assert set(pd.read_csv("dask/sweep.csv").status) == {"done"}


def test_tuning_keeps_the_limit_and_compare_tabulates_it():
    Path("s.yaml").write_text(
        "extends: quickstart\nvariants: {slow: {slaves: {controller: {parameters: {k_R: 1}}}}, tuned: {}}\n"
        f"tuning: {{phase: learn, limits: {{valve_travel: 50}}, budget: 48, ranges: {{tuned: {{{GAIN}: [1, 50]}}}}}}"
    )
    commands.cosim("tune", "s.yaml")
    shown = commands.cosim(
        "compare", "s_tuned.yaml", "--seeds", 2, "--phase", "learn", "--out", "out", "--no-plots"
    ).stdout
    assert all(name in shown for name in ("rmse", "peak_error", "lowest_superheat", "time_below_safe", "valve_travel"))
    table = pd.read_csv("out/compare.csv").set_index(["phase", "seed", "variant"]).sort_index()
    assert len(table) == 12 and 42 < table.valve_travel["learn", 1, "tuned"] <= 50
    assert table["rmse [kJ/kg]"]["learn", 2, "tuned"] < table["rmse [kJ/kg]"]["learn", 2, "slow"]


@pytest.mark.parametrize("name", ["contest_evaporator", "contest_slow_valve", "contest_propane_ramps"])
def test_the_learning_controller_halves_the_better_pis_error(name):
    learning, *pis = (
        cosim.run(name, variant=variant).summary["phases"]["test"] for variant in ("learning", "pi", "pi_ff")
    )
    better = min(pis, key=lambda metrics: metrics["rmse"])
    assert learning["rmse"] <= 0.5 * better["rmse"] and learning["valve_travel"] <= better["valve_travel"]
