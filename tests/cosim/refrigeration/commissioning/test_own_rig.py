import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
import rgpm
from cosim import shipped, units
from cosim.scenario.loading import load
from tests import mixed_fmu
from tests.commands import cosim as command

pytestmark = pytest.mark.slow


def calibrated(path):
    return {
        name: units.split(value)[0]
        for name, value in load(path).data["slaves"]["controller"]["parameters"].items()
        if name != "fluid"
    }


def test_from_a_foreign_fmu_to_a_learning_loop():
    shutil.copy(shipped.fmus()["PropaneRig"], "my rig.fmu")
    shown = command("inspect", "my rig.fmu").stdout
    assert all(word in shown for word in ("EEV_cmd", "rev/min", "win64", "get and set state", "valveLag"))
    command("init", "--plant", "my rig.fmu", "--controller", "partial_iol")
    assert "already exists" in command("init", "--plant", "my rig.fmu", expect=2).stderr
    assert load("my rig.yaml").data["slaves"]["plant"]["names"] == load("propane_rig").data["slaves"]["plant"]["names"]
    command("calibrate", "my rig.yaml")
    assert "1 to %" in command("check", "my rig_calibrated.yaml").stdout
    command("run", "my rig_calibrated.yaml", "--out", "out", "--no-plots")
    phases = cosim.load_result("out").summary["phases"]
    assert (
        phases["test_learned"]["rmse"] <= 0.72 * phases["test_constant"]["rmse"]
        and phases["test_learned"]["time_below_safe"] == 0
    )
    assert Path("my rig_calibrated.png").exists()


def test_calibrating_from_a_log_recovers_the_plant():
    overrides = {"slaves.plant.parameters": {"A": 0.5, "zeta_E": 1.5e-6}, "duration": 150}
    overrides["inputs"] = {"u_C": {"steps": [50, 40, 60, 45, 55]}, "y2_d": {"prbs": {"low": 9, "high": 15, "hold": 2}}}
    frame = cosim.run("rigs/slow_valve", overrides).frame
    log = {
        "t": frame.time,
        "Drehzahl [rpm]": 60 * frame.u_C,
        "Ventil [%]": 100 * frame["plant.u_E"],
        "y2": frame["sensor.y"] / 1e3,
    }
    pd.DataFrame(log | {"T_evap [°C]": frame["plant.T_evap"] - 273.15}).to_csv(
        "log.csv", sep=";", decimal=",", index=False
    )
    assert "--column u_C=" in command("calibrate", "quickstart", "--log", "log.csv", expect=2).stderr
    command(
        "calibrate",
        "quickstart",
        "--log",
        "log.csv",
        "--column",
        "u_C=Drehzahl",
        "--column",
        "u_E=Ventil",
        "--no-plots",
    )
    found = calibrated("quickstart_calibrated.yaml")
    assert found["zeta_E"] == pytest.approx(1.5e-6, rel=0.01) and found["A"] == pytest.approx(0.5, rel=0.05)
    assert found["valve_lag"] == pytest.approx(0.3, rel=0.25) and found["sensor_lag"] == 0


def renamed(changes):
    def change(name, data):
        for old, new in changes.items() if name.endswith(".xml") else ():
            data = data.replace(old.encode(), new.encode())
        return data

    return mixed_fmu.repacked(shipped.fmus()["Evaporator"], "Other.fmu", change)


def test_init_copes_with_odd_names_no_units_and_missing_outputs():
    changes = {
        'name="u_E"': "name=\"Valve: #1 'pos'\"",
        'name="u_C"': 'name="compSpeed"',
        ' unit="Hz"': "",
        'name="dh_SH"': 'name="out1"',
    }
    changes |= {
        'name="T_U"': 'name="q"',
        "Temperature of the surroundings": "",
        "Superheat at the outlet": "",
        'name="alpha"': 'name="r"',
    }
    renamed(changes)
    assert "--map T_out=NAME" in command("init", "--plant", "Other.fmu", expect=2).stderr
    said = command("init", "--plant", "Other.fmu", "--map", "dh_SH=out1", "--out", "deep/s.yaml").stdout
    assert "no unit for u_C" in said and "does not report T_U" in said
    assert cosim.run("deep/s.yaml", {"duration": 30}).frame["plant.dh_SH"].iloc[-1] == pytest.approx(14e3, abs=100)


@pytest.mark.parametrize(
    ("name", "variant"),
    [("paper_experiment", None), ("learn_and_apply", "joint"), ("propane_rig", None), ("two_loops", None)],
)
def test_replaying_a_runs_results_gives_its_map(name, variant):
    result = cosim.run(
        name, {} if name == "paper_experiment" else {"duration": 100}, variant=variant, out="run", plots=False
    )
    command("replay", "run/results.csv", "--out", "again", "--no-plots")
    replayed = rgpm.load("again/map.json")
    assert replayed.samples == result.maps["learner"].samples > 0
    np.testing.assert_array_equal(replayed.mean, result.maps["learner"].mean)


def test_a_runs_results_are_replayed_in_their_own_units_and_only_new_samples_count():
    run = cosim.run("quickstart", {"record.units": {"u_C": "rpm"}, "record.every": None}, out="run", plots=False)
    replayed = cosim.replay("run/results.csv")
    assert replayed.summary["new_samples"] == run.maps["learner"].samples
    np.testing.assert_allclose(replayed.maps["learner"].mean, run.maps["learner"].mean, rtol=1e-6)
    cosim.run("quickstart", {"duration": 1}, out="short", plots=False)
    with pytest.raises(cosim.RunError, match="no sample"):
        cosim.replay("short/results.csv", "quickstart", {"slaves.learner.parameters.map": "run/map.json"})


def test_replaying_a_benchs_log_with_uneven_clock_times_and_no_alpha():
    result = cosim.run("propane_rig", {"duration": 360})
    rows = np.sort(np.random.default_rng(0).choice(36000, 3000, replace=False))
    frame = result.frame.iloc[rows].query("not 100 < time < 125")
    log = {
        "Stamp": pd.Timestamp("2026-03-01 23:58") + pd.to_timedelta(frame.time, "s"),
        "EEV_cmd": frame["plant.u_E"],
        "n_comp": frame.u_C,
    }
    log |= {
        "TT_suction": frame["thermometer.y"],
        "PT_suction [kPa]": 100 * frame["manometer.y"],
        "PT_discharge": 13.7,
        "TT_liquid": 29,
    }
    pd.DataFrame(log).to_csv("log.csv", index=False)
    said = command("replay", "log.csv", "--scenario", "propane_rig", "--out", "out").stdout
    assert "computed by the controller's model" in said and "not in the log" in said
    points = [[u_C, 14] for u_C in (35, 50, 65)]
    np.testing.assert_allclose(
        rgpm.load("out/map.json").predict(points), result.maps["learner"].predict(points), atol=0.02
    )
    assert not pd.read_csv("out/results.csv").query("106 < time < 124")["gate.open"].any()
