"""`map_pid` in a stored scenario, scored on the true superheat, which only the test reads."""

import shutil

import numpy as np
import pytest

import cosim
from cosim.refrigeration.family import draw_rig
from tests.commissioned import STORED

TRUTH = "plant.evaporator.dT_SH"
METRICS = {"true": {"kind": "rmse", "signal": TRUTH, "reference": "y2_d"}, "lowest": {"kind": "min", "signal": TRUTH}}


@pytest.fixture(autouse=True)
def files():
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def scores(scenario, spells, changes=None):
    """Return the metrics of each spell, which lasts 400 s and is given by its inputs."""
    phases = [{"name": f"spell{i}", "duration": 400, "inputs": inputs} for i, inputs in enumerate(spells)]
    settings = {"phases": phases, "record": {"every": 400, "signals": []}, "metrics": METRICS}
    return [*cosim.run(scenario, settings | (changes or {})).summary["phases"].values()]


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


def test_a_lower_setpoint_does_not_flood():
    assert scores("rig_calibrated.yaml", [{"y2_d": "12 K"}, {"y2_d": "6 K"}])[1]["lowest"] > 5


def test_the_loop_recovers_from_jumps_across_the_range_of_speeds():
    spells = scores("rig_calibrated.yaml", [{"u_C": speed} for speed in (28, 70, 70, 28, 28)])
    assert max(spells[2]["true"], spells[4]["true"]) < 0.3


def test_gains_that_outrun_the_valve_do_not_swing_the_loop_for_good():
    fast = draw_rig(2029)
    changes = {f"slaves.{name}.parameters.fluid": fast.fluid for name in ("superheat", "setpoint")}
    changes |= {"slaves.plant.parameters": fast.parameters, "inputs.apply": False}
    gains = {"k_p": 0.3, "T_i": 19, "T_d": 3.7, "k_dew": 0.47, "filter": 9.7, "smoothing": 0.8, "sensor_lag": 4.1}
    gains |= {"valve_rate": 0.067, "handover_time": 8.6, "dwell": 34, "opening": fast.parameters["opening_start"]}

    def after_the_start(**guard):
        return scores("rig.yaml", [{}, {}], changes | {"slaves.controller.parameters": gains | guard})[1]["true"]

    assert after_the_start() > 3
    assert after_the_start(authority=0.2) < 0.1 and after_the_start(hunting=0.11) < 0.1


def test_a_valve_that_passes_far_more_than_it_did_stops_flooding():
    worn = {"slaves.plant.parameters.area_design": 0.18, "slaves.controller.parameters.authority": 0.1}
    assert scores("rig_calibrated.yaml", [{}] * 5, worn)[-1]["lowest"] > 5
    assert scores("rig_calibrated.yaml", [{}] * 5, worn | {"connect": {"controller.too_wet": None}})[-1]["lowest"] < 3


def test_a_step_that_the_gains_cannot_bear_is_refused():
    with pytest.raises(cosim.InputError, match="Shorten the step"):
        cosim.run("rig_calibrated.yaml", {"step": "5 s"})
