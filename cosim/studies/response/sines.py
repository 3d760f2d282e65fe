"""Measures a response with one sine after another. A second, of half the size and the other sign, gives the doubt."""

import math
from typing import Any

import numpy as np

from cosim.results.response import Point
from cosim.results.traces import Floats
from cosim.studies.response.held import OUTPUT, TRUE, HeldRun, Trace

_AGREES = 0.003
"""The answer has settled once a record twice as long changes it by less than this share."""
PERIODS, _DOUBLINGS, LONGEST = 4, 3, 20_000_000
"""A record has 4 to 32 periods, and more at high frequencies, where that costs little. The last is in cycles."""
_CHEAP = 2**13
"""Any record may have so many cycles."""


def _phasors(rows: Floats, angle: float) -> Any:
    """Fit a sine, beside a parabola that takes up slow transients, to each column of the later half."""
    k = np.arange(len(rows) // 2, len(rows))
    x = np.linspace(-1, 1, len(k))
    basis = np.column_stack([np.sin(angle * k), np.cos(angle * k), x**0, x, x**2])
    fit = np.linalg.solve(basis.T @ basis, basis.T @ rows[k])
    return fit[0] + 1j * fit[1]


class Analyser:
    """No record is fitted before `settling` cycles have passed."""

    def __init__(self, held: HeldRun, amplitude: float, opened: bool, settling: int) -> None:
        self._held, self._amplitude, self._opened, self._settling = held, amplitude, opened, settling
        self._longest, self._swing = 2 * settling, 0.0

    def _ratio(self, sine: Trace, count: int) -> complex:
        self._held.require_finite(answer := sine.answer(count), sine)
        true, received, output = _phasors(answer, math.tau * sine.frequency * self._held.step)
        self._swing = max(self._swing, abs(output))
        return complex((-true if self._opened else output) / (received or math.inf))

    def measure(self, frequency: float) -> Point:
        sine = self._held.trace(self._amplitude, frequency)
        count = max(math.ceil(PERIODS / frequency / self._held.step), 2 * self._settling)
        most = min(max(count << _DOUBLINGS, _CHEAP), max(LONGEST, 2 * count))
        ratio, change = self._ratio(sine, count), math.inf
        while change >= _AGREES and 2 * count <= most:
            count *= 2
            before, ratio = ratio, self._ratio(sine, count)
            change = abs(ratio - before) / (abs(ratio) or 1)
        halved = self._ratio(self._held.trace(-self._amplitude / 2, frequency), count)
        self._longest = max(self._longest, count)
        return Point(frequency, ratio, max(abs(halved - ratio) / (abs(ratio) or 1), change))

    def unsteadiness(self) -> list[str]:
        """Compare how far the system moves by itself with how far the measurement moves it."""
        parts = np.array_split(self._held.alone.first(self._longest), min(64, self._longest))
        drift = np.ptp([part.mean(axis=0) for part in parts], axis=0)
        moves = [("input", drift[TRUE], self._amplitude), ("output", drift[OUTPUT], self._swing)]
        return [
            f"The system is not steady: left alone, its {name} moves by {by:.3g}, and the measurement moves it by "
            f"{swing:.3g}. Measure later, or at a calmer time."
            for name, by, swing in moves[: 1 if self._opened else 2]
            if by > swing
        ]
