"""`cosim response` on systems whose answer is known."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import cosim
from cosim.scenario.writer import dump
from tests import commands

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
