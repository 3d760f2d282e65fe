"""Commissions one FieldRig with `map_pid`, and scores it on the true superheat, which only the test reads."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import cosim
from cosim.refrigeration.commissioning.map_pid import evidence
from cosim.refrigeration.replay.rewiring import Log
from cosim.scenario.loading import load
from tests.commands import for_all_workers
from tests.commissioned import field_rig

pytestmark = pytest.mark.slow

TRUTH = "plant.evaporator.dT_SH"
METRICS = {
    "true": {"kind": "rmse", "signal": TRUTH, "reference": "y2_d"},
    "lowest": {"kind": "min", "signal": TRUTH},
    "travel": {"kind": "travel", "signal": "plant.valve.stem"},
}


@pytest.fixture(autouse=True)
def files(tmp_path_factory):
    """The rig is calibrated once for all tests."""
    folder = for_all_workers(tmp_path_factory) / "commissioned"
    folder.mkdir(exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "rig_calibrated.yaml").exists():
            cosim.calibrate(field_rig(folder / "rig.yaml", 3, "map_pid"))
    shutil.copytree(folder, ".", dirs_exist_ok=True)


def second_lap(variant):
    """Score the second lap of eight speeds, which change at 1 Hz/s, under a source that swings by 2.5 K."""
    table, speed = [[0, 50]], 50
    for i, level in enumerate([50, 40, 60, 33, 55, 67, 45, 35, 65, 47, 30, 57, 38, 67, 50, 42]):
        table += [[200 * i, speed], [200 * i + abs(level - speed), level]]
        speed = level
    changes = {
        "phases": [{"name": name, "duration": 1600} for name in ("first", "second")],
        "inputs": {"u_C": {"table": table}, "weather": {"sine": {"amplitude": "2.5 K", "period": 1060}}},
        "connect": {"plant.source_shift": "weather"},
        "metrics": METRICS,
    }
    return cosim.run(load("rig_calibrated.yaml").overridden(changes), variant=variant).summary["phases"]["second"]


def test_the_loop_beats_the_pi_from_the_same_model_within_its_limits():
    ours, pi = second_lap("ours"), second_lap("pi")
    assert ours["true"] < 0.8 * pi["true"] and ours["lowest"] > 4 and ours["travel"] < 6


def test_the_experiment_is_short_and_stays_dry():
    frame = cosim.run(evidence.experiment(evidence.Loop(load("rig.yaml"))), {"record.signals": [TRUTH]}).frame
    superheat, span = frame[TRUTH].to_numpy(), len(frame) // 100
    has_dried = np.convolve(superheat > 5, np.ones(span), "valid") == span
    assert frame.time.iloc[-1] <= 7200 and superheat[has_dried.argmax() :].min() > 3


def test_the_experiments_log_gives_the_same_signals():
    first, _ = evidence.from_plant(evidence.Loop(load("rig.yaml")), Path("log.csv"), None)
    again, _ = evidence.from_log(evidence.Loop(load("rig.yaml")), Log(Path("log.csv"), {}))
    rows = len(first.u_E) - 1
    for name in ("u_E", "u_C", "T_evap", "T_out"):
        assert getattr(again, name)[1:rows] == pytest.approx(getattr(first, name)[1:rows], abs=1e-3), name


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
    with pytest.raises(cosim.RunError, match=cause):
        cosim.calibrate("rig.yaml", log="bad.csv", out="x.yaml", plots=False)
