"""Stopping and going on, and what outlives a crash."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.scenario.loading import load
from tests import mixed_fmu
from tests.commands import cosim as command
from tests.tiny_fmu import STATE, system, tiny

STORED = Path(__file__).parents[2] / "fixtures" / "state-v1"


def rows(folder):
    return Path(folder, "results.csv").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fmpy", "compiled"])
def test_a_cut_run_gives_the_rows_of_the_whole_bit_for_bit(engine):
    options = {"engine": engine, "plots": False}
    whole = cosim.run("learn_and_apply", out="whole", **options)
    first = cosim.run("learn_and_apply", out="cut", until=217.373, **options)
    assert first.summary["status"] == "paused" and first.frame.time.iloc[-1] == 217.38
    cosim.run("learn_and_apply", resume="cut", until=whole.summary["phases"]["lap_3"]["start_s"], **options)
    second = cosim.run("learn_and_apply", resume="cut", **options)
    assert rows("cut") == rows("whole") and Path("cut/map.json").read_text() == Path("whole/map.json").read_text()
    assert second.summary["maps"] == whole.summary["maps"]
    for name, metrics in whole.summary["phases"].items():
        assert second.summary["phases"][name] == pytest.approx(metrics, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["contest_propane", "fouling"])
def test_every_learner_goes_on_in_another_folder(name):
    variant = "learning" if "learning" in load(name).data.get("variants", {}) else None
    changes = {"duration": 150, "record.every": "0.7 s"}
    whole = cosim.run(name, changes, variant=variant)
    cosim.run(name, changes, variant=variant, out="a", until=77.77, plots=False, csv=False)
    assert cosim.run(name, changes, variant=variant, resume="a", out="b", plots=False).frame.equals(whole.frame)
    assert cosim.load_result("a").frame.time.iloc[-1] == 77.77


@pytest.mark.slow
def test_model_exchange_and_the_figures_go_on():
    slave = tiny("A", STATE, Y="m->x", DX="sin(9 * m->time) - m->x") | {"interface": "me"}
    Path("s.yaml").write_text(json.dumps(system({"a": slave})))
    command("run", "s.yaml", "--until", "0.9s", "--out", "cut")
    command("run", "s.yaml", "--resume", "cut", "--format", "parquet")
    assert pd.read_parquet("cut/results.parquet").equals(cosim.run("s.yaml").frame)


@pytest.mark.slow
def test_a_killed_run_goes_on_from_its_checkpoint():
    kill = 'if (t == 1.25 && !remove("fuse")) abort()'
    Path("s.yaml").write_text(json.dumps(system({"a": tiny("A", STATE, Y="m->x", DX="1 + m->x", STEP=kill)})))
    Path("fuse").touch()
    command("run", "s.yaml", "--checkpoint", "0.5", "--out", "cut", "--no-plots", expect=1)
    command("run", "s.yaml", "--resume", "cut", "--no-plots")
    assert cosim.load_result("cut").frame.equals(cosim.run("s.yaml").frame)


def test_what_cannot_be_kept_is_named_before_the_run():
    slaves = {"old": tiny("A"), "mine": {"type": "tests.user_slaves:Trouble", "parameters": {"what": "", "at": 0}}}
    with pytest.raises(cosim.InputError, match=r"'old': A.fmu cannot serialise.*'mine'.*get_state"):
        cosim.run(system(slaves), out="out", until=1)
    assert not Path("out").exists()


def test_a_state_is_refused_if_anything_differs():
    scenario = system({"a": tiny("A", STATE)})
    cosim.run(scenario, out="out", until=1, plots=False)
    before = rows("out")

    def refused(cause, changes=None):
        with pytest.raises(cosim.InputError, match=cause):
            cosim.run(scenario, changes, resume="out")

    refused("differ: seed", {"seed": 5})
    refused(r"differ: slaves\.a\.fmu", {"slaves.a": tiny("B", STATE, Y="1")})
    assert rows("out") == before
    Path("out/results.csv").write_bytes(before.replace(b"0.25", b"0.26"))
    refused("has changed")
    np.savez("out/state.npz", about=np.array([print], object))
    refused("is damaged")


def test_a_state_of_version_1_goes_on():
    result = cosim.run(STORED / "scenario.yaml", resume=STORED, out="out", plots=False)
    np.testing.assert_allclose(result.frame, cosim.run(STORED / "scenario.yaml").frame, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["crash", "hang"])
def test_metrics_and_the_latest_map_outlive_an_fmu(fault):
    def run(what):
        bad = {"fmu": mixed_fmu.build("m.fmu", 2), "parameters": {"fault": mixed_fmu.FAULTS[what], "fault_time": 47.3}}
        with pytest.raises(cosim.RunError) as caught:
            cosim.run("quickstart", {"slaves.bad": bad}, isolated=True, timeout=1)
        return caught.value.result

    lost, orderly = run(fault), run("error")
    assert lost.stop_reason == fault and lost.frame.equals(orderly.frame)
    assert lost.summary["phases"] == orderly.summary["phases"]
    assert lost.maps["learner"].samples > 0 and lost.maps["learner"].to_dict() == orderly.maps["learner"].to_dict()


def test_heavy_fmus_step_on_threads_with_the_same_rows(monkeypatch):
    work = 'for (volatile int i = 0; i < 200000; i++) {} if (t == 1.5 && m->k == 3) return SAY(3, "hot")'
    slave = tiny("A", Y="m->x", DX="m->k - m->u", STEP=work, needs="")
    scenario = system({"a": slave, "b": slave | {"parameters": {"k": 2}}}, {"a.u": "b.y", "b.u": "a.y"}, step=2**-6)
    results = []
    for threads in ("1", "2"):
        monkeypatch.setenv("COSIM_THREADS", threads)
        results.append(cosim.run(scenario))
    assert results[0].frame.equals(results[1].frame) and [r.summary.get("threads") for r in results] == [None, 2]
    for name in "ab":
        with pytest.raises(cosim.RunError, match=f"'{name}' failed at t = 1.5 s.*hot"):
            cosim.run(scenario, {f"slaves.{name}.parameters.k": 3})
