"""The field controller, on a linear plant whose margin is known, and on whole machines."""

import math
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
import rgpm
from cosim.refrigeration.control.field.feed_forward import TERMS
from cosim.scenario.loading import load
from cosim.scenario.writer import dump
from tests.benchmarks.machines import SETTLED, STROKES, WET, machine, score, under_pi


class LinearPlant:
    """superheat = 7 K − rate·exp(−s delay/2)/((s + 1/time)(1 + s delay/2)) · ln(opening/0.4)"""

    inputs = {"u_E": "1", "factor": "1"}  # noqa: RUF012
    outputs = {"T_out": "K", "T_evap": "K"}  # noqa: RUF012
    feedthrough = False

    def __init__(self, rate, delay, time):
        self.rate, self.delay, self.time, self.arrived, self.excess = rate, delay, time, 0.0, 0.0
        self.line, self.random = deque([0.0] * round(delay / 2 / 0.2)), np.random.default_rng(1)

    def step(self, time, inputs):
        return {"T_out": 277 + self.excess + 0.02 * self.random.normal(), "T_evap": 270 + 1e-3 * self.random.normal()}

    def advance(self, time, inputs):
        self.line.append(math.log(max(inputs["u_E"], 0.01) / 0.4))
        self.arrived += -math.expm1(-0.2 / (self.delay / 2)) * (self.line.popleft() - self.arrived)
        self.excess += 0.2 * (-inputs["factor"] * self.rate * self.arrived - self.excess / self.time)


def linear(rate, delay, time, **more):
    plant = {"type": f"{__name__}:LinearPlant", "parameters": {"rate": rate, "delay": delay, "time": time}}
    slaves = {"plant": plant, "controller": {"parameters": {"sensor_lag": 0}}}
    connect = {"plant.u_E": "protection.u_E", "plant.factor": "factor", "speed.wanted": "u_C"}
    connect |= {"superheat.T_out": "plant.T_out", "superheat.T_sat": "plant.T_evap"}
    scenario = {"extends": "rigs/field.yaml", "step": 0.2, "slaves": slaves, "connect": connect}
    return load(scenario | {"inputs": {"u_C": "50 Hz", "factor": 1}, "duration": 4000}).overridden(more)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "delay", "time"), [(8, 4, 15), (2, 12, 60), (0.8, 24, 150)])
def test_it_identifies_a_known_plant_and_keeps_the_stated_margin_on_it(rate, delay, time):
    result = cosim.run(linear(rate, delay, time), {"duration": 4000 + 150 * delay, "record.signals": ["controller.*"]})
    found, last = result.summary["learned"]["controller"], result.frame.iloc[-1]
    assert found["rate"] * found["delay"] == pytest.approx(rate * delay, rel=0.35)
    s = 1j * np.geomspace(0.2 / delay, 20 / delay, 4000)
    pid = 1 + 1 / (last["controller.T_i"] * s) + last["controller.T_d"] * s / (1 + found["filter"] * s)
    plant = rate * np.exp(-s * delay / 2) / ((s + 1 / time) * (1 + s * delay / 2) * (1 + found["filter"] * s) ** 2)
    loop = last["controller.k_p"] * pid * plant
    assert 1 / abs(loop[np.argmax(np.unwrap(np.angle(loop)) < -math.pi)]) >= 1.5
    assert 1.35 < 1 / abs(1 + loop).min() <= 2  # robust, and not timid


def test_it_neither_probes_nor_rings_when_it_starts_from_a_sure_estimate():
    known = {"rate": 2, "delay": 12, "response_time": 60, "doubt": 0.1, "episodes": 4, "sensor_lag": 0}
    changes = {"slaves.controller.parameters": known, "record.signals": ["controller.probing", "controller.error"]}
    frame = cosim.run(linear(2, 12, 60), changes | {"duration": 1500}).frame
    assert not frame["controller.probing"].any() and frame["controller.error"].abs().max() < 0.2


@pytest.mark.parametrize("episodes", [0, 4])
def test_a_wet_start_leaves_no_trace_in_the_integral_of_a_known_machine(episodes):
    changes = {"slaves.controller.parameters.episodes": episodes, "slaves.plant.parameters.wet_start": 0.9}
    changes |= {"duration": 59, "record": {"every": 1, "signals": ["controller.integral"]}}
    integral = cosim.run("working_day", changes).frame["controller.integral"]
    assert integral.min() < -0.05 and (integral.iloc[-1] > -0.02) == bool(episodes)


def test_it_backs_off_when_the_machine_changes_and_learns_nothing_from_the_hunting():
    changes = {"inputs.factor": {"table": [[4000, 1], [4000, 5]]}, "duration": 7000}
    result = cosim.run(linear(3, 8, 40), changes | {"record.signals": ["controller.*", "learner.samples"]})
    frame = result.frame.set_index("time")
    assert result.summary["counts"]["controller"]["back_offs_from_hunting"] > 0
    assert frame["controller.dT_SH"].loc[6500:].std() < 0.5 * frame["controller.dT_SH"].loc[4000:5000].std()
    hunting = frame["controller.noise"].isna()
    assert hunting.loc[4000:].any() and not frame["learner.samples"].diff().shift(-1)[hunting].any()


@pytest.mark.slow
def test_learning_pays_on_a_whole_machine_with_no_calibration():
    document = machine(3)
    ours, fixed, pi = score(document), score(document, {"inputs.learn": False}), score(under_pi(document))
    assert ours[2, SETTLED] < min(0.8 * ours[0, SETTLED], fixed[2, SETTLED] / 1.3, 0.5 * pi[2, SETTLED])
    assert (ours[:, WET] < 1).all() and (ours[:, STROKES] < 9).all()


@pytest.mark.slow
def test_seek_comes_close_to_the_lowest_stable_superheat_and_gains_cop():
    result = cosim.run("working_day", {"inputs.seek": True})
    test, plain = result.summary["phases"]["test"], cosim.run("working_day").summary["phases"]["test"]
    assert test["margin"] < 2 < plain["margin"] and test["wet"] < 2 and test["COP"] > plain["COP"]
    assert result.maps["seeker"].gradient([[-0.2], [0.0]]).min() > -1e-3


def test_a_defrost_holds_its_opening_pauses_learning_and_hands_over_without_a_bump():
    changes = {"slaves.protection.parameters.defrost_opening": "30 %", "duration": 3800, "record.every": 0.1}
    changes["slaves.controller.parameters.sure"] = 1  # a probe would be a step too
    result = cosim.run("working_day", changes)
    frame = result.frame.set_index("time")
    during = frame[frame.defrost > 0]
    assert np.allclose(during["protection.u_E"], 0.3) and during["learner.samples"].nunique() == 1
    assert frame["protection.u_E"].loc[3361:].diff().abs().max() < 0.02
    assert result.summary["counts"]["protection"]["defrosts"] == 1


@pytest.mark.slow
def test_what_it_has_learned_outlasts_a_restart():
    first = cosim.run("working_day", {"duration": 28800}, out="day", plots=False).summary["phases"]["first"]
    Path("again.yaml").write_text("extends: [working_day, day/learned.yaml]\nduration: 14400\n")
    assert cosim.run("again.yaml").summary["phases"]["first"]["settled_error"] < 0.6 * first["settled_error"]


@pytest.mark.parametrize("speeds", [(50, 70), (70, 62)])
def test_whatever_it_has_learned_the_feed_forward_never_moves_against_the_speed(speeds):
    """A compressor that speeds up because the valve closes teaches it such weights."""
    learned = cosim.run(linear(8, 2, 40, duration=1)).maps["learner"].to_dict()
    weights = np.array(learned["state"]["weights"])
    weights[-len(TERMS) :] = [-1.5 * name.startswith("speed") for name in TERMS]
    rgpm.RGPm.from_dict(learned | {"state": learned["state"] | {"weights": weights}}).save("turned.json")
    changes = {"inputs.u_C": {"steps": list(speeds), "hold": 100}, "inputs.learn": False, "duration": 199}
    changes |= {
        "slaves.learner.parameters.map": "turned.json",
        "record.signals": ["learner.value", "learner.transient"],
    }
    rows = cosim.run(linear(8, 2, 40, **changes)).frame.set_index("time")
    opening = np.log(rows["learner.value"]) + rows["learner.transient"]
    assert ((opening.loc[100:] - opening.loc[99.8]) * np.sign(speeds[1] - speeds[0])).min() > -0.02


def test_caution_does_not_leave_an_unknown_machine_starving():
    """It runs at twice its nominal speed, where the first gain is low, and suddenly needs twice the opening."""
    changes = {"inputs.u_C": "110 Hz", "slaves.learner.parameters.opening": 0.4, "duration": 500}
    changes |= {"faults.load": {"at": "plant.u_E", "kind": "gain", "value": 0.45, "from": 400}}
    changes |= {"slaves.controller.parameters.sure": 1, "record": {"signals": ["controller.error"]}}
    error = cosim.run(linear(1, 2, 20, **changes)).frame.set_index("time")["controller.error"]
    assert abs(error.loc[399]) < 1 and 4 < error.loc[400:].max() < 11


def test_the_day_counts_energy_and_cop_as_the_rows_do():
    signals = ["plant.useful", "plant.electric"]
    result = cosim.run("working_day", {"duration": 4000, "record": {"every": 0.1, "signals": signals}})
    useful, electric = result.frame[signals][:-1].sum()
    assert result.summary["phases"]["first"]["COP"] == pytest.approx(useful / electric)
    assert result.summary["phases"]["first"]["energy"] == pytest.approx(electric * 0.1 / 3.6e6)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.tuples(st.sampled_from(["T", "p", "p_cond", "fan", "n"]), st.integers(0, 500)), max_size=6))
def test_a_nan_never_sticks(drop_outs):
    usual = {"T": 277.0, "p": 2.6e5, "p_cond": 1e6, "fan": 1.0, "n": 50.0}
    ports = {"T": "superheat.T_out", "p": "superheat.p_evap", "p_cond": "learner.p_cond", "fan": "learner.fan"}
    connect = {port: name for name, port in (ports | {"n": "speed.reported"}).items()}
    rows = pd.DataFrame({name: value * (1 + 1e-4 * np.sin(range(701))) for name, value in usual.items()})
    for name, start in drop_outs:
        rows.loc[start : start + 20, name] = math.nan
    rows.to_csv("sensors.csv", index_label="time")
    inputs = {name: {"csv": "sensors.csv", "gaps": True, "interpolate": "hold"} for name in usual} | {"seek": True}
    inputs["n"]["unit"] = "Hz"
    scenario = {"extends": "rigs/field.yaml", "step": 1, "duration": 700, "inputs": inputs, "connect": connect}
    frame = cosim.run(
        scenario | {"record": {"signals": ["protection.*", "learner.value", "controller.correction"]}}
    ).frame
    assert frame["protection.u_E"].between(0, 1).all() and frame["protection.state"].iloc[-1] == 0
    assert frame[["learner.value", "controller.correction"]].iloc[-1].notna().all()


@pytest.mark.parametrize("duty", [0.0, 0.013, 0.37, 1.0])
def test_pulses_give_the_opening_on_average(duty):
    scenario = {"step": 0.1, "duration": 600, "slaves": {"pulse": {"type": "pulse", "parameters": {"duty": duty}}}}
    pulses = cosim.run(scenario).frame["pulse.open"][:-1]
    assert pulses.mean() == pytest.approx(duty, abs=1e-3) and (pulses.diff() > 0).sum() <= 100


def test_a_machine_that_starts_starved_recovers_even_while_it_seeks():
    result = cosim.run(machine(5038), {"inputs.seek": True, "duration": 3000})
    assert result.summary["counts"]["protection"]["sensor_faults"] == 0
    assert result.frame["superheat.dT_SH"].iloc[-100:].median() < 8


class DeadBandPlant(LinearPlant):
    """Its drive ignores every command that is within 0.05 of where it stands."""

    stem = 0.37

    def advance(self, time, inputs):
        self.stem = inputs["u_E"] if abs(inputs["u_E"] - self.stem) > 0.05 else self.stem
        super().advance(time, inputs | {"u_E": self.stem})


@pytest.mark.slow
def test_calibration_takes_a_valve_with_a_dead_band_and_refuses_one_that_does_nothing():
    Path("band.yaml").write_text(
        dump(
            linear(
                1,
                4,
                15,
                **{
                    "slaves.plant.type": f"{__name__}:DeadBandPlant",
                    "slaves.plant.parameters": {"rate": 1, "delay": 4, "time": 15},
                },
            ).data
        )
    )
    assert load(cosim.calibrate("band.yaml", plots=False)).data["slaves"]["learner"]["parameters"]["sized"] == 1
    Path("dead.yaml").write_text(dump(linear(1, 4, 15, **{"inputs.factor": 0, "inputs.y2_d": "4 K"}).data))
    with pytest.raises(cosim.RunError, match="no clear answer"):
        cosim.calibrate("dead.yaml", plots=False)
