"""Commissions one FieldRig with `map_pid`, and scores it on the true superheat, which only the test reads."""

import shutil

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim import units
from cosim.refrigeration.commissioning.map_pid import evidence
from cosim.scenario.loading import load
from tests.benchmarks.commissioning import LAPS, TRUTH, day, lowest_once_dry, score, upsets
from tests.commands import cosim as command
from tests.commissioned import commissioned, field_rig

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def files(tmp_path_factory):
    shutil.copytree(commissioned(tmp_path_factory), ".", dirs_exist_ok=True)


def test_the_loop_beats_the_pi_from_the_same_model_within_its_limits():
    document = day(load("rig_calibrated.yaml"), 200, LAPS[:2])
    ours, pi = score(document, "ours"), score(document, "pi")
    assert ours["true"] < 0.8 * pi["true"] and ours["lowest"] > 4 and ours["travel"] < 6


def test_the_experiment_is_short_and_stays_dry():
    frame = cosim.run(evidence.experiment(evidence.Loop(load("rig.yaml"))), {"record.signals": [TRUTH]}).frame
    assert frame.time.iloc[-1] <= 7200 and lowest_once_dry(frame[TRUTH].to_numpy()) > 3


def test_a_restart_is_bumpless_and_learning_pauses():
    speed = {"table": [[0, 50], [300, 50], [300, 0], [600, 0], [600, 50]]}
    changes = {"phases": None, "duration": 1800, "inputs.u_C": speed}
    signals = [TRUTH, "protection.u_E", "protection.overruled", "learner.samples"]
    result = cosim.run("rig_calibrated.yaml", changes | {"record.signals": signals})
    frame = result.frame.set_index("time")
    assert (frame["protection.u_E"].loc[300:599] == 0).all() and result.summary["counts"]["protection"]["starts"] == 1
    assert frame["protection.u_E"].loc[601:].diff().abs().max() < 0.02
    assert not frame["learner.samples"].diff().shift(-1)[frame["protection.overruled"] > 0].any()
    assert np.sqrt(np.mean((frame[TRUTH].loc[1400:] - 7) ** 2)) < 0.2


def test_a_lower_setpoint_does_not_flood_and_the_loop_recovers_from_upsets():
    phases = cosim.run(upsets(load("rig_calibrated.yaml"), 400)).summary["phases"]
    assert phases["during_setpoint"]["lowest"] > 5
    assert max(phase["true"] for name, phase in phases.items() if name.startswith("after")) < 0.3


def test_gains_that_outrun_the_valve_do_not_swing_the_loop_for_good():
    field_rig("fast.yaml", 2029, "map_pid")
    gains = {"k_p": 0.25, "T_i": 19, "T_d": 3.7, "k_dew": 0.47, "filter": 9.7, "smoothing": 0.8, "sensor_lag": 4.1}
    gains |= {"valve_rate": 0.067, "handover_time": 8.6, "dwell": 34}

    def after_the_start(**guard):
        phases = [{"name": name, "duration": 400} for name in ("start", "after")]
        changes = {"phases": phases, "inputs.apply": False, "slaves.controller.parameters": gains | guard}
        return score(upsets(load("fast.yaml"), 400).overridden(changes))["true"]

    assert after_the_start() > 3
    assert after_the_start(authority=0.2) < 0.1 and after_the_start(hunting=0.11) < 0.1


def test_a_valve_that_passes_far_more_than_it_did_stops_flooding():
    document = day(load("rig_calibrated.yaml"), 200, [[50] * 8] * 2)
    area = document.data["slaves"]["plant"]["parameters"]["area_design"]
    worn = {"slaves.plant.parameters.area_design": 0.5 * area, "slaves.controller.parameters.authority": 0.1}
    assert score(document.overridden(worn))["lowest"] > 5
    assert score(document.overridden(worn | {"connect": {"controller.too_wet": None}}))["lowest"] < 3


def test_the_experiments_log_gives_the_same_model():
    command("calibrate", "rig.yaml", "--log", "rig_calibrated.csv", "--out", "again.yaml", "--no-plots")
    first, again = (load(f).data["slaves"]["controller"]["parameters"] for f in ("rig_calibrated.yaml", "again.yaml"))
    for name in ("opening", "slope", "sensor_lag"):
        assert units.split(again[name])[0] == pytest.approx(units.split(first[name])[0], rel=0.15)


@pytest.mark.parametrize(
    ("column", "change", "cause"),
    [
        ("u_E", lambda x: 0 * x, "valve never opened"),
        ("u_C", lambda x: 0 * x + 50, "speed hardly changed"),
        ("plant.T_out", lambda x: 0 * x + x.max(), "frozen"),
        ("u_E", lambda x: x[::-1].to_numpy(), "model misses"),
    ],
)
def test_data_that_cannot_give_a_model_is_refused_by_cause(column, change, cause):
    log = pd.read_csv("rig_calibrated.csv").iloc[::5]
    name = next(name for name in log if name.startswith(column))
    log.assign(**{name: change(log[name])}).to_csv("bad.csv", index=False)
    assert (
        cause in command("calibrate", "rig.yaml", "--log", "bad.csv", "--out", "x.yaml", "--no-plots", expect=1).stderr
    )


def test_a_step_that_the_gains_cannot_bear_is_refused():
    with pytest.raises(cosim.InputError, match="Shorten the step"):
        cosim.run("rig_calibrated.yaml", {"step": "5 s"})
