from pathlib import Path

import numpy as np
import pytest

import cosim


def played(signal):
    """Return the signal in a phase from 0.3 to 0.9 s, with 5 K before and after."""
    phases = [{"duration": 0.3}, {"duration": 0.6, "inputs": {"x": signal}}, {"duration": 0.1}]
    scenario = {
        "step": 0.1,
        "slaves": {"s": {"type": "sensor"}},
        "inputs": {"x": "5 K"},
        "connect": {"s.u": "x"},
        "phases": phases,
    }
    x = cosim.run(scenario).frame.x.tolist()
    assert x[:3] + x[9:] == [5] * 5
    return x[3:9]


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        ("0 degC", [273.15] * 6),
        ({"steps": [1, 2], "hold": "200 ms"}, [1, 1, 2, 2, 2, 2]),
        ({"steps": [1, 2], "hold": 0.1, "repeat": "yes"}, [1, 2, 1, 2, 1, 2]),
        ({"steps": [1, 3], "transition": 0.2}, [1, 1, 1, 1, 2, 3]),
        ({"table": [[0.1, 0], [0.3, 2], [0.3, 7], [0.4, 8]]}, [0, 0, 1, 7, 8, 8]),
        ({"ramp": {"from": 0, "to": 6}}, [0, 1, 2, 3, 4, 5]),
        ({"sine": {"mean": "0 degC", "amplitude": "2 degC", "period": 0.4}}, 273.15 + np.array([0, 2, 0, -2, 0, 2])),
        ({"csv": "t.csv", "column": "T"}, 273.15 + np.array([0, 0, 1, 2, 3, 4])),
        ({"csv": "t.csv", "column": "T", "rebase": True}, 273.15 + np.array([0, 1, 2, 3, 4, 4])),
        ({"csv": "t.csv", "column": "T", "interpolate": "hold"}, 273.15 + np.array([0, 0, 0, 0, 0, 4])),
    ],
)
def test_signals_count_from_their_phase(signal, expected):
    Path("t.csv").write_text("time [ms],T [°C]\n100,0\n500,4\n", "utf-8")
    np.testing.assert_allclose(played(signal), expected, atol=1e-9)


def test_a_prbs_is_seeded_balanced_and_white():
    scenario = {"step": 1, "duration": 32766, "slaves": {"s": {"type": "sensor"}}, "connect": {"s.u": "x"}}
    scenario["inputs"] = {"x": {"prbs": {"low": -1, "high": 1, "hold": 1}}}
    x, other = (cosim.run(scenario, {"seed": seed}).frame.x.to_numpy() for seed in (1, 2))
    assert x.sum() == 1 and x @ np.roll(x, 3) == -1 and (x != other).any()
