"""The rival of the benchmark `calibrated` has to be what SIMC prescribes."""

import numpy as np
import pytest
from scipy import signal

from tests.benchmarks.calibrated import fitted, simc


def test_a_noisy_step_response_gives_the_gains_of_the_half_rule():
    times = np.arange(0, 900, 0.5)
    _, answer = signal.step(([50], np.polymul([80, 1], [12, 1])), T=times)
    rise = np.interp(times - 5, times, answer) + np.random.default_rng(0).normal(0, 0.3, len(times))
    lag, delay = 80 + 12 / 2, 5 + 12 / 2 + 1
    expected = {"k_p": lag / (50 * 2 * delay), "T_i": lag}
    assert simc(fitted(times, rise), own_delay=1) == pytest.approx(expected, rel=0.05)
