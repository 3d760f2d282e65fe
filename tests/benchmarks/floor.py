"""The least RMSE that any controller can reach on the propane rig's test trajectory, given the valve's rate limit.

    python -m tests.benchmarks.floor

For each step of the speed, from the steady state before it, the valve's path is optimised with full knowledge of the
plant and no noise. It cannot move before the step, which no controller foresees.
"""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, least_squares

import cosim

SPEEDS = [3000, 2100, 3900, 2520, 3480, 1920, 4080, 2880]
SETPOINT, HOLD, RATE, SETTLE = 13.0, 30.0, 25.0, 150.0
KNOTS = np.concatenate([np.arange(0, 4, 0.4), [4, 5, 6, 8, 10, 13]])


def superheat(before, after, path, duration):
    """Return the true superheat after the step, with an ideal valve drive that follows `path`."""
    result = cosim.run(
        {
            "step": 0.05,
            "duration": SETTLE + duration,
            "slaves": {"plant": {"fmu": "PropaneRig", "parameters": {"valveLag": 0.01, "valveRate": 100}}},
            "inputs": {
                "valve": {"table": np.column_stack([SETTLE - 0.05 + KNOTS[: len(path)], np.clip(path, 0, 100)])},
                "speed": {"table": [[0, 3000], [20, before], [SETTLE, before], [SETTLE, after]]},
            },
            "connect": {"plant.EEV_cmd": "valve", "plant.n_comp": "speed"},
            "record": {"signals": ["plant.evaporator.dh_SH"]},
        }
    )
    return result.rows[result.rows[:, 0] >= SETTLE, 1] / 1e3


def squared_error(before, after):
    start = brentq(lambda valve: superheat(before, before, [valve], 0.05)[0] - SETPOINT, 35, 85, xtol=1e-3)

    def errors(rates):
        return superheat(before, after, start + np.cumsum([0, *(RATE * rates * np.diff(KNOTS))]), KNOTS[-1]) - SETPOINT

    first = np.where(KNOTS[:-1] < 1, 0.5 * np.sign(after - before), 1e-2)
    return 2 * least_squares(errors, first, bounds=(-1, 1), diff_step=1e-3, max_nfev=25, ftol=1e-3).cost * 0.05


if __name__ == "__main__":
    total = sum(squared_error(before, after) for before, after in pairwise(SPEEDS))
    print(f"Least RMSE: {np.sqrt(total / (HOLD * len(SPEEDS))):.3f} kJ/kg")
