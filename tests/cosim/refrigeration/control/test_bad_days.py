"""The field controller under faults, on whole machines."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cosim
import rgpm
from cosim.registry import slave_types
from cosim.slaves.inspection import explained
from tests import commands

pytestmark = pytest.mark.slow

HOUR = 3600


def day(*hours, step=0.5, **changes):
    phases = [{"name": f"part_{i}", "duration": round(HOUR * length)} for i, length in enumerate(hours)]
    return cosim.run("working_day", {"step": step, "phases": phases, "record.every": 10} | changes)


def alarms(result):
    return {alarm["name"] for alarm in result.summary["alarms"]}


def test_it_passes_its_bad_days_and_notices_each_fault_that_shows():
    runs = cosim.verify("bad_days", {"step": 0.25})
    assert runs.passed.all() and runs.run.nunique() == 16
    raised = runs.groupby("variant").alarms.first()
    quiet = {name for name in raised.index if name.startswith("ours") and not raised[name]}
    # A false reading that is plausible cannot show, nor can a coil that is fouled while the compressor stands.
    assert quiet == {"ours+healthy", "ours+drifting_thermometer", "ours+fouled_coil"}


FAULTS = st.one_of(
    st.fixed_dictionaries({"at": st.just(at), "kind": st.just(kind)} | ({"value": st.floats(*size)} if size else {}))
    for at, kind, size in [
        ("plant.EEV_opening", "stuck", (0, 100)),
        ("plant.EEV_opening", "delay", (60, 60)),
        ("plant.compressor_speed", "stuck", (0, 0)),
        ("plant.clogging", "set", (0, 0.95)),
        ("plant.fouling", "set", (0, 0.9)),
        ("plant.T_suction", "stuck", (-130, 900)),
        ("plant.T_suction", "offset", (-20, 20)),
        ("plant.T_suction", "noise", (0, 5)),
        ("plant.T_suction", "lag", (0, 300)),
        ("plant.T_suction", "dropout", None),
        ("plant.p_suction", "stuck", None),
        ("plant.p_suction", "gain", (0, 3)),
        ("plant.p_discharge", "gain", (0, 3)),
    ]
)
WINDOWS = st.fixed_dictionaries({"from": st.integers(0, HOUR), "for": st.integers(1, HOUR)})


def anywhere(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


SPOILED = st.fixed_dictionaries(
    {},
    optional={
        **dict.fromkeys(("controller.rate", "controller.delay", "controller.response_time"), anywhere(1e-3, 1e4)),
        **dict.fromkeys(("controller.doubt", "controller.caution"), anywhere(1e-3, 1)),
        **dict.fromkeys(("controller.filter", "controller.patience"), anywhere(1, 1e3)),
        "controller.lead": anywhere(1e-3, 1e3),
        **dict.fromkeys(("learner.size", "learner.healthy_opening", "learner.wear"), st.floats(-20, 20)),
        "controller.probes": st.floats(0, 30),
        "learner.sized": st.just(1),
        "learner.well_for": st.floats(0, 1e6),
    },
)


@pytest.fixture(scope="module")
def learned_map():
    return day(0.5).maps["learner"]


@settings(max_examples=30, phases=[Phase.generate])
@given(st.lists(st.tuples(FAULTS, WINDOWS), max_size=3), SPOILED, st.sampled_from([0, 0, 3, 30]), st.booleans())
def test_control_returns_within_an_hour_from_any_fault_and_any_stored_state(learned_map, faults, stored, noise, seek):
    learned_map = learned_map.to_dict()
    weights = np.array(learned_map["state"]["weights"])
    weights = weights + noise * np.random.default_rng(noise).normal(size=weights.shape)
    rgpm.RGPm.from_dict(learned_map | {"state": learned_map["state"] | {"weights": weights}}).save("spoiled.json")
    changes = {f"slaves.{name.replace('.', '.parameters.')}": value for name, value in stored.items()}
    changes |= {f"faults.f{i}": fault | window for i, (fault, window) in enumerate(faults)}
    changes |= {"slaves.learner.parameters.map": "spoiled.json", "inputs.seek": seek}
    result = day(2 * bool(faults) + 1, 0.8, **changes)
    later = result.frame[result.frame.time > result.frame.time.iloc[-1] - 0.8 * HOUR]
    assert result.metrics.settled_error.iloc[-1] < 2.5 and (later["protection.state"] == 0).mean() > 0.7


def test_a_stuck_valve_raises_an_alarm_meanwhile_and_leaves_nothing_behind():
    fault = {"at": "plant.EEV_opening", "kind": "stuck", "value": 55, "from": "4 h", "for": "40 min"}
    stuck, healthy = day(4, 1.7, 2, **{"faults.valve": fault}), day(4, 1.7, 2)
    assert {"no_answer", "taken_back"} <= alarms(stuck) and not alarms(healthy)
    assert all(alarm["start"] > 4 * HOUR and alarm["end"] < 5 * HOUR for alarm in stuck.summary["alarms"])
    assert stuck.metrics.settled_error.iloc[2] < 1.3 * healthy.metrics.settled_error.iloc[2]


def test_a_tripped_compressor_teaches_nothing_once_it_runs_again():
    machine = cosim.init("Machine", "machine.yaml", draw=7003)
    without_probes = {"duration": 2 * HOUR, "parameters": {"controller.sure": 1}}  # their errors would hide the rest
    changes = {"step": 0.5, "record.every": 600, "phases": [{"duration": 23800}, without_probes]}
    trip = {"faults.trip": {"at": "plant.on", "kind": "stuck", "value": 0, "from": 17238, "for": 2946}}
    tripped, healthy = (cosim.run(machine, changes | more).metrics.settled_error.iloc[1] for more in (trip, {}))
    assert tripped < 1.3 * healthy


def test_one_absurd_reading_leaves_no_trace():
    fault = {"at": "plant.T_suction", "kind": "offset", "value": "850 K", "from": 7400, "for": 0.5}
    absurd, healthy = day(2, 0.3, **{"faults.probe": fault}), day(2, 0.3)
    assert (
        not alarms(absurd) and np.abs(absurd.frame["superheat.dT_SH"] - healthy.frame["superheat.dT_SH"]).median() < 0.1
    )
    assert absurd.metrics.error.iloc[1] == pytest.approx(healthy.metrics.error.iloc[1], abs=0.01)


def test_hours_of_a_gauge_pressure_leave_nothing_behind():
    mended = day(
        4, 4, 3, **{"faults.gauge": {"at": "plant.p_suction", "kind": "offset", "value": -1.013, "for": "4 h"}}
    )
    assert alarms(mended) and mended.metrics.settled_error.iloc[2] < 0.15


def test_a_wrong_fluid_is_named_as_a_wrong_set_up_within_the_hour():
    wrong = {f"slaves.{name}.parameters.fluid": "R32" for name in ("superheat", "setpoint", "learner")}
    Path("wrong.yaml").write_text("extends: working_day\nduration: 1 h\nstep: 0.5 s\n")
    said = commands.cosim("run", "wrong.yaml", "--out", "out", *(f"--set={key}={x}" for key, x in wrong.items())).stdout
    assert "Alarm set_up" in said and "Check the set-up" in Path("out/report.html").read_text("utf-8")


def test_with_a_lost_thermometer_the_safe_opening_does_not_run_away():
    lost = {"at": "plant.T_suction", "kind": "dropout"}
    blind = [day(hours, 2, **{"faults.probe": lost | {"from": f"{hours} h"}}) for hours in (2, 2.25, 3)]
    assert all("sensor" in alarms(run) for run in blind)
    assert np.mean([run.metrics.settled_error.iloc[1] for run in blind]) < 3.7


def test_quiet_sensors_that_read_in_coarse_steps_are_not_taken_for_frozen():
    coarse = day(6, **{"slaves.plant.parameters": {"noise": 0, "T_step": 0.5, "p_step": 5000}})
    assert coarse.summary["counts"]["protection"]["sensor_faults"] == 0 and not alarms(coarse)


def test_a_slow_clogging_is_reported_before_the_superheat_suffers_and_also_from_the_log():
    fault = {"at": "plant.clogging", "kind": "drift", "value": 0.3, "from": "12 h"}
    signals = ["plant.EEV_opening", "plant.p_suction", "plant.T_suction", "plant.p_discharge", "u_C", "fan", "defrost"]
    changes = {"step": 1, "faults.dirt": fault, "record": {"every": 4, "signals": signals}}
    changes["phases"] = [{"duration": "24 h"}] * 4
    result = cosim.run("working_day", changes, out="log", plots=False)
    (alarm,) = result.summary["alarms"]
    assert alarm["name"] == "drift" and alarm["active"] and 30 * HOUR < alarm["start"] < 80 * HOUR
    assert result.metrics.settled_error.max() < 0.2
    (replayed,) = cosim.replay("log/results.csv").summary["alarms"]
    assert replayed["name"] == "drift" and replayed["start"] == pytest.approx(alarm["start"], abs=10 * HOUR)


class Brimming:
    """An evaporator that holds much liquid. Its superheat is that of the air, until the liquid nears the outlet."""

    inputs, outputs = {"u_E": "1", "u_C": "Hz"}, {"T_out": "degC", "T_evap": "degC", "true": "K"}
    feedthrough, level, dew, probe = False, 0.9, -12.0, -2.0

    def __init__(self, hold_up, lag, units):
        self.hold_up, self.lag, self.units = hold_up, lag, units

    def step(self, time, inputs):
        self.true = -self.dew * -math.expm1(-self.units * max(1 - self.level, 0))
        return {
            "T_out": self.probe + 0.02 * math.sin(3 * time),
            "T_evap": self.dew + 1e-3 * math.sin(time),
            "true": self.true,
        }

    def advance(self, time, inputs):
        boils, enters = min(self.level, 1) / 0.9 * -self.dew / 12, inputs["u_E"] / 0.4
        self.level = min(self.level + (enters - boils) / self.hold_up, 1.1)
        self.dew += 0.4 * (0.7 * boils + 0.3 * enters - inputs["u_C"] / 50 * math.exp(0.04 * (self.dew + 12)))
        self.probe += (self.dew + self.true - self.probe) * -math.expm1(-1 / self.lag)


def brimming(hold_up, lag, units, setpoint, hours, **changes):
    plant = {"type": f"{__name__}:Brimming", "parameters": {"hold_up": hold_up, "lag": lag, "units": units}}
    connect = {"plant.u_E": "protection.u_E", "plant.u_C": "u_C", "speed.wanted": "u_C"}
    connect |= {"superheat.T_out": "plant.T_out", "superheat.T_sat": "plant.T_evap"}
    speeds = {"steps": [50, 38, 60, 35, 56, 63], "hold": 500, "transition": 25, "repeat": True, "unit": "Hz"}
    scenario = {"extends": "rigs/field.yaml", "step": 1, "duration": hours * HOUR, "slaves": {"plant": plant}}
    return cosim.run(scenario | {"connect": connect, "inputs": {"u_C": speeds, "y2_d": f"{setpoint} K"}}, changes)


@pytest.mark.parametrize(("hold_up", "lag"), [(150, 10), (260, 45)])
def test_a_flat_stretch_of_the_plant_raises_no_gain_beyond_the_bound_and_never_floods(hold_up, lag):
    frame = brimming(hold_up, lag, 25, 10, 4).frame
    assert frame["plant.true"].min() > 0.5 and frame["controller.k_p"].max() <= 0.15


@pytest.mark.parametrize(("hold_up", "lag", "error"), [(8, 0.4, 0.13), (45, 55, 0.3)])
def test_it_finds_a_thermometer_that_is_far_quicker_or_slower_than_it_was_told(hold_up, lag, error):
    result = brimming(hold_up, lag, 7, 6, 3)
    assert 8 * result.summary["learned"]["controller"]["lead"] == pytest.approx(lag, rel=0.5, abs=2)
    assert math.sqrt(((result.frame["plant.true"].iloc[-HOUR:] - 6) ** 2).mean()) < error


@pytest.mark.parametrize(("hold_up", "units"), [(80, 9), (50, 6)])
def test_probes_that_leave_a_slow_machine_no_rest_still_find_its_thermometer(hold_up, units):
    eager = {"slaves.controller.parameters": {"probe_pause": 4, "sure": 0.07}, "inputs.u_C": "50 Hz"}
    learned = brimming(hold_up, 40, units, 7, 0.6, **eager).summary["learned"]["controller"]
    assert 8 * learned["lead"] == pytest.approx(40, rel=0.3)


def test_it_does_not_chase_a_slow_thermometer_that_reads_high_when_it_is_switched_on():
    known = {"sensor_lag": 55, "rate": 1, "delay": 1, "response_time": 170, "doubt": 0.1, "episodes": 4}
    frame = brimming(45, 55, 7, 6, 0.1, **{"slaves.controller.parameters": known}).frame
    assert frame["plant.true"].min() > 4.5


def test_a_dew_point_that_freezes_at_a_high_value_does_not_keep_the_valve_wide():
    frozen = {"faults.probe": {"at": "plant.T_evap", "kind": "stuck", "value": "-4 degC", "from": "1.2 h"}}
    frame = brimming(45, 8, 7, 6, 2, **frozen, **{"record.signals": ["plant.true", "protection.state"]}).frame
    assert frame["plant.true"][frame["protection.state"] == 2].median() > 3


@pytest.mark.parametrize(("lag", "least", "most"), [(0.3, 0.3, 4), (8, 8, 8), (30, 8, 8)])
def test_a_start_shortens_a_guess_of_the_lag_only_if_that_would_put_the_gas_below_its_dew_point(lag, least, most):
    quick = {"sensorLag": lag, "pressureTime": 3, "wet_start": 1}
    restart = {"table": [[0, 50], [300, 50], [300, 0], [900, 0], [900, 60]], "unit": "Hz"}
    changes = {"slaves.plant.parameters": quick, "inputs.u_C": restart, "slaves.controller.parameters.sure": 1}
    learned = day(0.3, step=0.1, **changes).summary["learned"]["controller"]
    assert least <= 8 * learned["lead"] <= most and learned["episodes"] == 0


def test_a_lag_that_was_entered_stands_against_probes_and_against_what_was_learned_from_the_guess():
    changes = {"slaves.plant.parameters.sensorLag": 30, "slaves.controller.parameters": {"sensor_lag": 30, "lead": 5}}
    learned = day(1.5, **changes).summary["learned"]["controller"]
    assert learned["episodes"] > 0 and learned["lead"] == 1


def test_a_frozen_controller_that_hunts_says_so_and_keeps_its_gain():
    bold = {"frozen": True, "rate": 0.3, "delay": 2, "doubt": 0.1, "episodes": 5}
    result = day(0.7, **{"slaves.controller.parameters": bold, "inputs.u_C": "50 Hz"})
    assert "hunting" in alarms(result) and "taken_back" not in alarms(result)
    assert result.frame["controller.k_p"].loc[1:].nunique() == 1


def test_a_slow_pulsed_machine_with_two_quick_thermometers_is_not_flooded_by_the_first_guess():
    slow = {"pulsed": 1, "wallTime": 110, "filmTime": 40, "pressureTime": 12, "outletLag": 7, "sensorLag": 3}
    slow |= {"approach": 10, "dryUnits": 13, "wet_start": 0.5, "area_design": 0.47}
    sensors = {"superheat.p_evap": None, "protection.p_evap": None, "superheat.T_sat": "plant.T_evap_inlet"}
    first = day(1, **{"slaves.plant.parameters": slow, "connect": sensors, "slaves.controller.parameters.inlet_lag": 8})
    assert first.frame.set_index("time")["plant.superheat"].loc[30:3360].min() > 3  # then its first defrost ends
    assert first.metrics.settled_error.iloc[0] < 1 and first.metrics.lowest_superheat.iloc[0] > 5


def test_it_backs_off_from_a_setpoint_that_the_machine_cannot_hold_and_says_so():
    low = day(2, 2, **{"inputs.y2_d": "1 K", "record.signals": ["plant.superheat", "plant.scored"]})
    assert alarms(low) == {"setpoint_raised"} and low.summary["alarms"][-1]["active"]
    later = low.frame[(low.frame.time > 2 * HOUR) & (low.frame["plant.scored"] > 0)]
    assert later["plant.superheat"].quantile(0.05) > 2


def test_wild_swings_about_an_unusually_narrow_opening_lower_the_gain():
    wider = {"at": "plant.EEV_opening", "kind": "gain", "value": 1.6, "from": "2 h"}
    later = {"at": "plant.T_suction", "kind": "delay", "value": "20 s", "from": "2 h"}
    result = day(2, 0.5, 0.5, **{"faults": {"valve": wider, "probe": later}})
    assert "unusual_opening" in alarms(result) and result.summary["counts"]["controller"]["back_offs_from_hunting"]
    assert result.metrics.settled_error.iloc[2] < 0.5


def test_the_swings_of_a_fault_do_not_lower_the_gain():
    clogs = {"at": "plant.clogging", "kind": "set", "value": 0.4, "from": "2 h"}
    gulps = {"at": "plant.T_suction", "kind": "noise", "value": 2, "from": "2.2 h"}
    result = day(2, 0.8, **{"faults": {"dirt": clogs, "gas": gulps}})
    gain = result.frame.set_index("time")["controller.k_p"]
    assert "unusual_opening" in alarms(result) and gain.loc[2 * HOUR :].min() > 0.9 * gain.loc[HOUR : 2 * HOUR].min()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"slaves.protection.parameters.most_pressure": 6}, "at least 1000 Pa, got 6. Write the number with its unit"),
        ({"slaves.protection.parameters.least_pressure": 1.2}, "with its unit"),
        ({"slaves.protection.parameters.safe_share": 85}, "at most 2, got 85. A percentage needs its % sign"),
        ({"slaves.protection.parameters": {"least_opening": 0.8, "most_opening": 0.2}}, "least_opening.*most_opening"),
        ({"inputs.y2_d": "-3 K"}, "inputs.y2_d: goes down to -3"),
        ({"phases.test.inputs.y2_d": {"steps": [7, -1]}}, "phases.2.inputs.y2_d: goes down to -1"),
    ],
)
def test_a_slip_in_a_parameter_is_refused(changes, said):
    with pytest.raises(cosim.InputError, match=said):
        cosim.check("working_day", changes)


@pytest.mark.parametrize("kind", slave_types())
def test_every_parameter_explains_itself(kind):
    text, rows = explained(kind)
    assert text and all(row["description"] for row in rows if row["causality"] in ("parameter", "option"))
