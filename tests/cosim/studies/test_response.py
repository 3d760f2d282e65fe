"""`cosim response` on systems whose answer is known."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import cosim
from cosim.scenario.writer import dump
from tests import commands, drawn_loops

LAG = {"step": 0.01, "duration": 30, "slaves": {"s": {"type": "sensor", "parameters": {"lag": 2, "u": 1}}}}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "fmpy"])
def test_a_first_order_lag_also_under_noise(engine):
    wanted = np.array([0.02, 0.08, 0.4])
    changes = {"slaves.s.parameters.noise": 0.001}
    found = cosim.response(LAG, changes, input="s.u", output="s.y", time=20, frequencies=wanted, engine=engine)
    exact = 1 / (1 + 2j * np.pi * wanted * 2)
    np.testing.assert_allclose(found.frame.gain, abs(exact), rtol=0.01)
    np.testing.assert_allclose(found.frame.phase, np.degrees(np.angle(exact)), atol=1.5)
    assert found.warnings == [] and found.margins == {}


def loop(**changes):
    slaves = {"pi": {"type": "pi", "parameters": {"k_p": 1.5, "T_i": 4, "y_d": 0.5, "low": -9, "high": 9} | changes}}
    slaves |= {"late": {"type": "delay", "parameters": {"time": 1}}, "s": {"type": "sensor", "parameters": {"lag": 3}}}
    connect = {"late.u": "pi.u", "s.u": "late.y", "pi.y": "s.y"}
    return {"step": 0.02, "duration": 100, "slaves": slaves, "connect": connect}


@pytest.mark.slow
def test_the_margins_of_a_known_loop():
    def opened(w):
        return 1.5 * (1 + 1 / (4j * w)) * np.exp(-1j * w) / (1 + 3j * w)

    Path("loop.yaml").write_text(dump(loop()))
    commands.cosim("response", "loop.yaml", "--input", "late.u", "--out", "out")
    found = json.loads(Path("out/response.json").read_text())
    turns, crosses = brentq(lambda w: opened(w).imag, 1, 2.5), brentq(lambda w: abs(opened(w)) - 1, 0.1, 1)
    assert found["gain_margin"] == pytest.approx(1 / abs(opened(turns)), rel=0.02)
    assert found["phase_margin"] == pytest.approx(180 + np.degrees(np.angle(opened(crosses))), rel=0.02)
    assert found["peak_sensitivity"] == pytest.approx(1 / abs(1 + opened(np.geomspace(0.1, 9, 999))).min(), rel=0.02)
    assert found["warnings"] == [] and Path("out/bode.png").exists()


def test_inside_a_loop_it_gives_the_plants_own_response_and_no_margin_that_it_has_not_seen():
    found = cosim.response(loop(), input="s.u", output="s.y", frequencies=[0.05])
    assert found.frame.gain[0] == pytest.approx(abs(1 / (1 + 0.3j * np.pi)), rel=0.01)
    assert set(cosim.response(loop(), input="late.u", frequencies=[0.005, 0.01]).margins.values()) == {None}


def test_it_warns_of_a_limit_and_of_a_system_that_still_moves():
    assert "not linear" in cosim.response(loop(high=0.505), input="late.u", frequencies=[0.05]).warnings[0]
    assert "not steady" in cosim.response(loop(), input="late.u", time=1, frequencies=[0.05]).warnings[0]


class Lag:
    """It cannot keep its state."""

    inputs, outputs, y = {"u": None}, {"y": None}, 1.0

    def step(self, time, inputs):
        before, self.y = self.y, self.y + 0.025 * (inputs["u"] - self.y)
        return {"y": before}


def test_a_slave_without_a_state_is_run_from_the_start_and_the_inputs_are_held():
    inputs = {"x": {"table": [[0, 1], [6, 1], [7, 50]]}}
    scenario = {"step": 0.05, "duration": 9, "slaves": {"s": {"type": f"{__name__}:Lag"}}, "connect": {"s.u": "x"}}
    found = cosim.response(scenario | {"inputs": inputs}, input="x", output="s.y", time=5, frequencies=["0.1 Hz"])
    assert found.frame.gain[0] == pytest.approx(abs(0.025 / (np.exp(0.01j * np.pi) - 0.975)), rel=0.005)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("changes", "kind", "said"),
    [
        ({"input": "s.uu"}, cosim.InputError, "no port 'uu'"),
        ({"output": "s.z"}, cosim.InputError, "no port 'z'"),
        ({"time": "1 h"}, cosim.InputError, "outside the run"),
        ({"frequencies": [60]}, cosim.InputError, "below 50 Hz"),
        ({"output": None}, cosim.RunError, "no loop runs through it"),
    ],
)
def test_what_cannot_be_measured_is_refused(changes, kind, said):
    with pytest.raises(kind, match=said):
        cosim.response(LAG, **{"input": "s.u", "output": "s.y", "frequencies": [1]} | changes)


def delayed(step=0.1, time=3, **changes):
    """The filter cancels the PI's zero, so L = k_p·exp(−time·s)/(T_i·s)."""
    pi = {"k_p": 0.5, "T_i": 20, "y_d": 1, "low": -2, "high": 2, "start": 1} | changes
    slaves = {"c": {"type": "pi", "parameters": {"filter": pi["T_i"]} | pi}}
    slaves["d"] = {"type": "delay", "parameters": {"time": time, "start": 1}}
    return {"step": step, "duration": 10, "slaves": slaves, "connect": {"c.y": "d.y", "d.u": "c.u"}}


SLOW = delayed(0.1, 30, k_p=10, T_i=200, low=-100, high=100)


def test_a_loop_far_slower_than_its_run_and_close_to_oscillating():
    found = cosim.response(SLOW, input="d.u")
    assert found.margins["gain_margin"] == pytest.approx(np.pi / 3, rel=0.005)
    assert found.margins["gain_margin_at"] == pytest.approx(1 / 120, rel=0.005)
    np.testing.assert_allclose(found.frame.phase, -90 - 360 * 30 * found.frame.frequency, atol=2)


def test_chosen_frequencies_that_miss_the_first_crossing_give_no_margin():
    found = cosim.response(SLOW, input="d.u", frequencies=np.geomspace(0.0125, 0.1, 12))
    assert set(found.margins.values()) == {None} and "it lies at 0.0083" in str(found)


@pytest.mark.slow
def test_an_unstable_loop_has_no_margin_and_fails_the_command():
    Path("loop.yaml").write_text(dump(delayed(k_p=-0.5)))
    done = commands.cosim("response", "loop.yaml", "--input", "d.u", "--out", "out", expect=3)
    found = json.loads(Path("out/response.json").read_text())
    assert "unstable" in done.stdout and found["stable"] is False and found["gain_margin"] is None
    assert Path("out/response.csv").read_text().split() == ["frequency,gain,phase,doubt"]


def test_a_loop_that_already_swings_between_its_limits_is_unstable():
    found = cosim.response(delayed(k_p=15, y_d=1.1) | {"duration": 600}, input="d.u")
    assert found.stable is False and "keeps oscillating" in found.reason


def test_an_unstable_loop_behind_a_set_point_has_no_response():
    scenario = delayed(k_p=11) | {"inputs": {"r": 1}}
    del scenario["slaves"]["c"]["parameters"]["y_d"]
    found = cosim.response(scenario, {"connect": {"c.y_d": "r"}}, input="r", output="d.y", frequencies=[0.01])
    assert found.stable is False and found.frame.empty


def test_a_loop_at_the_edge_of_stability_is_not_called_stable(monkeypatch):
    monkeypatch.setattr("cosim.studies.response.steps._LONGEST", 2**16)
    found = cosim.response(delayed(k_p=10.68), input="d.u")
    assert found.stable is None and set(found.margins.values()) == {None} and "not come to rest" in found.reason


@pytest.mark.parametrize("room", [0.002, 0.02])
def test_limits_on_both_sides_do_not_flatter_a_margin(room):
    found = cosim.response(delayed(k_p=5, low=1 - room, high=1 + room), input="d.u")
    assert found.stable and found.margins["gain_margin"] is None and "Lower the amplitude" in found.warnings[-1]


def proportional(gain, **more):
    slaves = {"k": {"type": "gain", "parameters": {"k": -gain}}, "d": {"type": "delay"}}
    slaves["s"] = {"type": "sensor", "parameters": {"lag": 10}}
    connect = {"k.u": "s.y", "d.u": "k.y", "s.u": "d.y"}
    return {"step": 0.1, "duration": 1, "slaves": slaves | more, "connect": connect}


def test_a_weak_loop_has_no_phase_margin_and_positive_feedback_has_its_gain_margin_at_rest():
    found = cosim.response(proportional(-0.8), input="d.u")
    assert (found.margins["gain_margin"], found.margins["gain_margin_at"]) == (pytest.approx(1.25), 0)
    assert found.margins["phase_margin"] is None and "never passes 1" in str(found)


def test_an_unstable_plant_has_a_margin_downwards():
    scenario = proportional(4, add={"type": "sum", "parameters": {"weights": [1, 1]}})
    scenario["slaves"]["back"] = {"type": "gain", "parameters": {"k": 3}}
    scenario["connect"] |= {"add.u1": "k.y", "add.u2": "back.y", "back.u": "s.y", "d.u": "add.y"}
    margins = cosim.response(scenario, input="add.u1").margins
    assert margins["gain_margin"] == margins["gain_margin_down"] == pytest.approx(0.5)


def test_a_controller_with_a_slow_step_of_its_own():
    """Sampled each 5 s, the lag behind the delay is (1 − b + (b − a)/z)/(z − a), which is negative at z = −1."""
    scenario = proportional(2)
    scenario["slaves"]["k"]["step"] = 5
    found, a, b = cosim.response(scenario, input="d.u"), np.exp(-0.5), np.exp(-0.49)
    assert found.margins["gain_margin"] == pytest.approx((1 + a) / (1 - 2 * b + a) / 2, rel=1e-3)


class Fragile(Lag):
    def step(self, time, inputs):
        if abs(inputs["u"]) > 3:
            raise ValueError("out of range")
        return super().step(time, inputs)


@pytest.mark.slow
def test_a_plant_that_fails_as_the_answer_grows_does_not_hide_that_the_loop_is_unstable():
    scenario = delayed(k_p=-5, low=-9, high=9)
    scenario["slaves"]["s"] = {"type": f"{__name__}:Fragile"}
    assert cosim.response(scenario, {"connect": {"s.u": "d.y", "c.y": "s.y"}}, input="d.u").stable is False


class Coarse:
    """A sensor with a resolution of 0.002."""

    inputs, outputs = {"u": None}, {"y": None}

    def step(self, time, inputs):
        return {"y": round(inputs["u"] / 0.002) * 0.002}


@pytest.mark.slow
@pytest.mark.parametrize("gain", [5, 12])
def test_a_loop_that_small_steps_do_not_pass_is_measured_with_sines(gain, monkeypatch):
    monkeypatch.setattr("cosim.studies.response.sines._CHEAP", 0)
    scenario = delayed(0.5, k_p=gain, T_i=20)
    scenario["slaves"]["s"] = {"type": f"{__name__}:Coarse"}
    found = cosim.response(scenario, {"connect": {"s.u": "d.y", "c.y": "s.y"}}, input="d.u")
    exact = cosim.response(delayed(0.5, k_p=gain), input="d.u")
    assert found.stable == exact.stable == (gain < 10)
    given, due = ({name: x for name, x in each.margins.items() if x is not None} for each in (found, exact))
    assert given == pytest.approx(due, rel=0.05)


@pytest.mark.slow
def test_drawn_loops_against_the_closed_form():
    counts = Counter(drawn_loops.verdict(drawn_loops.draw(seed)) for seed in range(30))
    assert set(counts) <= {"stable", "unstable", "refused"}, counts
    assert counts["refused"] <= 1 and min(counts["stable"], counts["unstable"]) >= 8, counts


@pytest.mark.slow
@pytest.mark.parametrize(("dead_time", "duration"), [(6000, 10), (20000, 50000)])
def test_a_late_echo_that_makes_the_loop_unstable_is_seen(dead_time, duration):
    """Each round trip multiplies a disturbance by 0.1 · 16.5 / 1.1 = 1.5."""
    slaves = {"lag": {"type": "delay", "parameters": {"time": 1}}, "both": {"type": "sum"}}
    slaves |= {"late": {"type": "delay", "parameters": {"time": dead_time}}}
    slaves |= {name: {"type": "gain", "parameters": {"k": k}} for name, k in (("p", -0.1), ("echo", 16.5))}
    connect = {"p.u": "lag.y", "late.u": "p.y", "echo.u": "late.y", "both.u1": "p.y", "both.u2": "echo.y"}
    scenario = {"step": 1, "duration": duration, "slaves": slaves, "connect": connect | {"lag.u": "both.y"}}
    assert cosim.response(scenario, input="p.u").stable is False
