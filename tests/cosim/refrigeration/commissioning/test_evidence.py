"""What `init` writes beside the loop: a working day, a PI, bad days and requirements."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim import shipped, units
from cosim.master.planning.plan import Plan
from cosim.refrigeration.commissioning.first_scenario import scenario_text
from cosim.refrigeration.commissioning.guessing import true_superheat
from cosim.refrigeration.commissioning.ports import PlantPort
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.commissioning.sources import fmu_plant
from cosim.scenario.loading import load
from tests.cosim.refrigeration.commissioning.test_machines import first_with

ON_PORTS = {"healthy", "stuck_valve", "tripped_compressor", "clogged_valve"}
ON_PORTS |= {"lost_thermometer", "drifting_thermometer", "frozen_manometer"}


def foreign(*lacks, **changes):
    """Return the scenario for a copy of `Machine` that lacks some ports, or declares them otherwise."""
    Path("Mine.fmu").write_bytes(shipped.fmus()["Machine"].read_bytes())
    plant = fmu_plant("Mine.fmu", Path())
    ports = [replace(port, **changes.get(port.name, {})) for port in plant.ports if port.name not in lacks]
    Path("mine.yaml").write_text(scenario_text(Rig(replace(plant, ports=ports), {}, {}, "R290"), "self_tuning"))
    return load("mine.yaml")


def bad_days(document):
    """Return their names, once each has been planned with faults that reach the loop."""
    names = {name for name, variant in document.data["variants"].items() if "require" in variant}
    for name in names:
        plan = Plan(document.variant(name))
        assert len(plan.requirements) == 5 and all(trial.readers for trial in plan.trials)
    return names


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lacks", "changes", "without"),
    [
        (("compressor_speed", "p_suction", "p_discharge", "fan", "defrost"), {}, set()),
        (("compressor_on", "superheat"), {"compressor_speed": {"low": 40.0}}, {"tripped_compressor"}),
        (("T_suction",), {"superheat": {"causality": "output"}, "EEV_opening": {"is_switch": True}}, set()),
    ],
)
def test_each_kind_of_fmu_gets_the_bad_days_that_its_ports_allow(lacks, changes, without):
    assert bad_days(foreign(*lacks, **changes)) == (ON_PORTS | {"dirty_filter"}) - without


@pytest.mark.slow
def test_a_drawn_machine_gets_them_too():
    document = load(cosim.init(draw=first_with("switched", "p_suction")))
    assert bad_days(document) == ON_PORTS | {"fouled_coil"} and "pi" in document.data["variants"]


def test_a_fixed_opening_fails_even_under_a_steady_load():
    steady = {"step": 2, "inputs": {"u_C": "50 Hz", "fan": 1, "defrost": 0}, "slaves.plant.parameters.frostGrowth": 0}
    document = foreign()
    opening = cosim.run(document, steady | {"duration": "1 h"}).frame["protection.u_E"].median()
    fixed = {"inputs.fixed": float(opening), "connect": {"protection.wanted": "fixed", "protection.usual": "fixed"}}
    passed = cosim.run(document, steady | fixed, variant="dirty_filter").requirements.passed
    assert passed["accurate"] and not passed["recovers"]


def test_the_day_keeps_to_the_declared_speeds():
    speeds = foreign("compressor_on", compressor_speed={"low": 40.0, "high": 55.0}).data["inputs"]["u_C"]["steps"]
    assert (min(speeds), max(speeds)) == (40, 55)


@pytest.mark.parametrize("speed", [{"causality": "output", "start": 0.0, "high": np.inf}, {"start": 0.0}, {}])
def test_a_nominal_speed_that_the_plant_does_not_give_is_marked_as_a_guess(speed):
    foreign(compressor_speed=speed)
    (line,) = (line for line in Path("mine.yaml").read_text().splitlines() if "&nominal" in line)
    assert ("# a guess" in line) == bool(speed)


def test_the_pi_plots_the_superheat_that_is_scored():
    data = foreign().variant("pi").data
    assert data["plot"][0] == [data["metrics"]["error"][key] for key in ("reference", "signal")]


def test_a_log_gets_no_bad_days():
    log = shipped.SCENARIOS.parent / "examples" / "site.csv"
    data = load(cosim.init(log, "site.yaml", fluid="R290", units={"u_E": "0..480"})).data
    assert not any("faults" in variant for variant in data["variants"].values()) and "verify" not in data


@pytest.mark.slow
@pytest.mark.parametrize("fault", [{"at": "protection.defrost", "value": 1}, {"at": "speed.u_C", "value": 0}])
def test_a_fault_cannot_hide_that_the_machine_runs(fault):
    changes = {"step": 0.5, "duration": 1200, "faults.lie": fault | {"kind": "stuck", "from": 600}, "record.every": 10}
    rows = cosim.run(foreign(), changes).frame.query("time > 610")
    assert rows["scored.running"].all() and rows["scored.settled"].all() and not rows["protection.running"].any()


@pytest.mark.slow
def test_a_wrong_refrigerant_is_no_mere_bias():
    changes = {"step": 0.5, "duration": 1800} | {
        f"slaves.{name}.parameters.fluid": "R134a" for name in ("superheat", "witness")
    }
    metrics = cosim.run(foreign(), changes).metrics
    assert abs(metrics.bias["first"]) > 5 and metrics.settled_error["first"] > 3


@pytest.mark.slow
@pytest.mark.parametrize("lacks", [(), ("superheat", "evaporator.dT_SH")])
def test_a_thermometer_that_lies_cannot_pass_a_requirement(lacks):
    changes = {"step": 1, "faults.probe.value": "9 K", "require.dries_out.at_most": "1 min"}
    changes["metrics.true"] = {"kind": "time_below", "signal": "plant.superheat", "limit": "1 K"}
    result = cosim.run(foreign(*lacks), changes | {"duration": "7 h"}, variant="drifting_thermometer")
    fault = result.frame.set_index("time").loc[20400:21000]
    assert fault["superheat.dT_SH"].median() > 5 and result.metrics["true"]["fault"] > 120
    assert result.summary["requirements"]["dries_out"]["reason"] == "too high"


@pytest.mark.slow
def test_the_error_leaves_out_the_bias_of_the_sensors():
    changes = {"step": 1, "duration": "8 h", "connect": {"scored.truth": "plant.evaporator.dT_SH"}}
    result = cosim.run(foreign(), changes | {"slaves.plant.parameters.bias": 0.8}).metrics.loc["second"]
    assert abs(result.bias) == pytest.approx(0.8, abs=0.05) and result.settled_error < 0.3


def test_a_truth_that_is_named_by_hand_shows_its_bias():
    changes = {"step": 1, "duration": 900, "connect": {"scored.truth": "plant.superheat"}}
    by_hand, found = cosim.run(foreign("superheat", "evaporator.dT_SH"), changes), cosim.run(foreign(), changes)
    assert by_hand.metrics.bias["first"] == found.metrics.bias["first"] != 0
    assert by_hand.summary["metric_notes"] == found.summary["metric_notes"]


@pytest.mark.parametrize(
    ("names", "taken"),
    [
        ("summary.dT_true summary.liquid", "summary.dT_true"),
        ("Ueberhitzung_wahr superheat", "Ueberhitzung_wahr"),
        ("superheat evaporator.dT_SH", "superheat"),
        ("evaporator.dT_SH condenser.dT_SH", "evaporator.dT_SH"),
        ("superheatSet stableSuperheat controller.superheat true_discharge_SH", None),
        ("evap1.superheat evap2.superheat", None),
    ],
)
def test_only_a_plain_true_superheat_is_taken(names, taken):
    ports = [PlantPort(name, "local", units.unit("K")) for name in names.split()]
    assert getattr(true_superheat(ports), "name", None) == taken
    assert true_superheat([replace(port, is_continuous=False) for port in ports]) is None


@pytest.mark.parametrize(
    ("declared", "taken"),
    [
        ({"superheatF": "delta_degF"}, "superheatF"),
        ({"dT_true_degF": "degF"}, "dT_true_degF"),
        ({"superheatDegC": "degC"}, "superheatDegC"),
        ({"superheatF": "degF", "superheat": "K"}, "superheat"),
        ({"superheatF": "K", "superheatC": "degF"}, None),
    ],
)
def test_the_name_of_a_true_superheat_may_end_with_its_own_unit(declared, taken):
    ports = [PlantPort(name, "local", units.unit(unit)) for name, unit in declared.items()]
    assert getattr(true_superheat(ports), "name", None) == taken


def test_each_running_moment_belongs_to_one_kind_of_event():
    changes = {"step": 1, "duration": 12000, "record": {"every": 1, "signals": ["events.*"]}}
    frame = cosim.run("working_day", changes).frame
    kinds = frame[[f"events.{kind}" for kind in ("start", "defrost", "speed_change", "settled")]].to_numpy()
    assert (kinds.sum(axis=1) == frame["events.running"]).all()
    # The day has a change of speed at 480 s, a defrost until 3,360 s, and a stop until 11,520 s.
    assert np.argmax(kinds[[100, 300, 600, 900, 3500, 11600]], axis=1).tolist() == [0, 3, 2, 3, 1, 0]


@pytest.mark.slow
def test_a_controller_that_is_bypassed_is_not_passed_off_as_tuned():
    changes = {
        "step": 1,
        "phases": [{"name": "first", "duration": 10}],
        "connect": {"protection.wanted": "controller.u_E"},
    }
    with pytest.raises(cosim.InputError, match="'rival' is bypassed"):
        cosim.compare(foreign(), changes, variants=["pi"], tune=True, workers=1)


@pytest.mark.slow
def test_a_sized_units_rows_hold_what_is_plotted_and_scored():
    loop = cosim.init(shipped.SCENARIOS.parent / "examples" / "unit.yaml", "loop.yaml")
    result = cosim.run(loop, {"duration": 600, "record.every": 0.1})
    rows = result.frame[:-1].query("`protection.running` > 0")
    assert {name for panel in result.summary["scenario"]["plot"] for name in panel} <= set(rows)
    assert np.sqrt(((rows["plant.superheat"] - rows["seeker.dT_d"]) ** 2).mean()) == pytest.approx(
        result.metrics.error["first"]
    )
