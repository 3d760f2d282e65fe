"""The margins of a stable loop, from the response L of the opened loop.

Between two points, log L is taken as a straight line. That is trusted only if both are sound and close together.
A margin counts only if no other stretch could hide a smaller one.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.results.traces import Floats

NAMES = ("gain_margin", "gain_margin_up", "gain_margin_down", "phase_margin", "peak_sensitivity")
USELESS = 0.3
"""No margin rests on a point that is in doubt by more than this share."""
_JUMP, _WIDE = math.radians(60), 2.0
"""From one point to the next, the phase may turn by this angle, and the frequency may rise by this factor."""
_CLOSE = 1.06
"""A margin is pinned down between frequencies that lie within this factor."""
_REACH, _SLACK = math.log(1e5), 0.05
"""In log gain: how far from 1 margins are sought, and by how much a hidden one may be smaller."""


@dataclass(frozen=True)
class Curve:
    """Rising frequencies in Hz, the complex response at each, and the share by which that is in doubt."""

    frequency: Floats
    ratio: Any
    doubt: Floats


@dataclass(frozen=True)
class Margin:
    value: float
    at: float
    doubt: float


class Margins:
    """`found` has the margins that the curve supports, and `withheld` says of others why it does not.

    A margin that is in neither does not exist.

    Args:
        curve: It begins at 0 Hz.
        flat_below: The loop has no dynamics that are slower than this frequency.
        delay: The loop's dead time, which may turn the phase by whole circles between two points.
        useless: The doubt beyond which a point is not sound.
        open_above: Whether the curve ends below half the sampling rate.
    """

    def __init__(
        self, curve: Curve, flat_below: float, delay: float = 0.0, useless: float = USELESS, open_above: bool = False
    ) -> None:
        self._f, self._doubt = f, doubt = curve.frequency, curve.doubt
        self._gain = gain = np.log(np.maximum(np.abs(curve.ratio), 1e-30))
        self._angle = angle = np.angle(-curve.ratio)
        self._turn = turn = (np.diff(angle) + math.pi) % math.tau - math.pi
        self._sound = sound = (doubt <= useless) & (curve.ratio != 0)
        near = (np.abs(turn) <= _JUMP) & (math.tau * delay * np.diff(f) <= _JUMP) & (f[1:] <= _WIDE * f[:-1])
        near[0] = abs(turn[0]) <= _JUMP and f[1] <= flat_below
        self._clear = near & sound[:-1] & sound[1:]
        self._jumps = np.abs((turn + math.tau * delay * np.diff(f) + math.pi) % math.tau - math.pi) > _JUMP
        aside = np.abs(angle) > np.where(doubt < 1, np.arcsin(np.minimum(doubt, 1)) + 0.3, math.pi)
        self._may_turn = ~self._clear & ~(near & aside[:-1] & aside[1:])
        integrates = gain[1] > math.log(2) and aside[1] and abs(angle[1]) > math.pi / 4 and (aside[0] or not sound[0])
        self._may_turn[0] &= not integrates
        spread = np.where(sound, 0, np.log1p(doubt))
        self._low = np.minimum((gain - spread)[:-1], (gain - spread)[1:])
        self._high = np.maximum((gain + spread)[:-1], (gain + spread)[1:])
        self._above = float(gain[-1] + spread[-1]) if open_above else -math.inf
        self.found: dict[str, Margin] = {}
        self.withheld: dict[str, str] = {}
        self._stretches: set[int] = set()
        """Those in which a margin seems to lie."""
        self._reach = self._gain_margins()
        self._phase_margin()
        self._peak_sensitivity()

    def _margin(self, value: float, stretch: int, share: float) -> Margin:
        self._stretches.add(int(stretch))
        at, doubt = (float(x[stretch] + share * (x[stretch + 1] - x[stretch])) for x in (self._f, self._doubt))
        return Margin(float(value), at, doubt)

    def _zeros(self, values: Floats) -> tuple[Any, Floats]:
        """Return the clear stretches in which the values pass 0, and how far into each."""
        i = np.flatnonzero(self._clear & (values[:-1] * values[1:] <= 0))
        change = values[i] - values[i + 1]
        return i, np.divide(values[i], change, out=np.zeros(len(i)), where=change != 0)

    def _gain_margins(self) -> dict[int, float]:
        """Return how far the gain may change either way, in its logarithm, as far as the clear stretches tell."""
        i, share = self._zeros(self._angle)
        gain = self._gain[i] + share * (self._gain[i + 1] - self._gain[i])
        is_negative = np.abs(self._angle[i]) < math.pi / 2
        low, high = np.r_[self._low[self._may_turn], -math.inf], np.r_[self._high[self._may_turn], self._above]
        seen, hidden = {}, {}
        for way, name, far, close in ((1, "gain_margin_up", -low, -high), (-1, "gain_margin_down", high, low)):
            distance = np.where(is_negative & (way * gain < 0), np.abs(gain), math.inf)
            seen[way], hidden[way] = distance.min(initial=_REACH), max(close[far > 0].min(initial=math.inf), 0)
            if seen[way] < _REACH:
                best = int(np.argmax(distance <= seen[way] + 1e-6))
                self.found[name] = self._margin(math.exp(-gain[best]), i[best], share[best])
            if hidden[way] < seen[way] - _SLACK:
                self.found.pop(name, None)
                self.withheld[name] = (
                    f"it lies somewhere beyond {math.exp(way * hidden[way]):.3g}, where the measurement is in doubt"
                )
        way = min(seen, key=lambda way: seen[way])
        if min(hidden.values()) < seen[way] - _SLACK:
            self.withheld["gain_margin"] = ""
        elif nearest := self.found.get("gain_margin_up" if way > 0 else "gain_margin_down"):
            self.found["gain_margin"] = nearest
        return seen

    def _phase_margin(self) -> None:
        i, share = self._zeros(self._gain)
        left = (self._angle[i] + share * self._turn[i] + math.pi) % math.tau - math.pi
        if self._above > 0 or (~self._clear & (self._low < 0) & (self._high > 0)).any():
            self.withheld["phase_margin"] = "the measurement is in doubt where the gain may pass 1"
        elif len(i):
            best = int(np.abs(left).argmin())
            self.found["phase_margin"] = self._margin(math.degrees(left[best]), i[best], share[best])

    def _peak_sensitivity(self) -> None:
        from_points = np.where(self._sound, np.abs(1 - np.exp(self._gain + 1j * self._angle)), math.inf)
        closest = np.minimum(from_points[:-1], from_points[1:])
        i = np.flatnonzero(self._clear & (closest <= 3 * closest[self._clear].min(initial=math.inf)))
        i, share = i[np.argsort(closest[i], kind="stable")[:64], None], np.linspace(0, 1, 201)
        logarithm = (
            self._gain[i] + 1j * self._angle[i] + share * (self._gain[i + 1] - self._gain[i] + 1j * self._turn[i])
        )
        distance = np.abs(1 - np.exp(logarithm))
        gaps = np.maximum(1 - np.exp(self._high), np.expm1(self._low))[self._may_turn]
        if not len(i) or min(gaps.min(initial=1), -math.expm1(self._above)) < 0.9 * min(distance.min(), 1):
            self.withheld["peak_sensitivity"] = "the measurement is in doubt where the peak may lie"
        else:
            row, column = np.unravel_index(distance.argmin(), distance.shape)
            self.found["peak_sensitivity"] = self._margin(max(1 / distance.min(), 1), i[row, 0], float(share[column]))

    def worth_measuring(self) -> list[float]:
        """Return frequencies that would settle or sharpen a margin, from the lowest up."""
        f, sound = self._f, self._sound
        matters = self._may_turn & (self._high > _SLACK - self._reach[1]) & (self._low < min(self._reach.values()))
        matters |= ~self._clear & (self._low < 0) & (self._high > 0)
        both, either = sound[:-1] & sound[1:], sound[:-1] | sound[1:]
        wanted = (matters | self._jumps) & both & (f[1:] > 1.01 * f[:-1]) | matters & either & (f[1:] > 1.4 * f[:-1])
        wanted[0] = matters[0] and sound[1]
        for i in self._stretches - {0}:
            wanted[i] |= f[i + 1] > _CLOSE * f[i]
        return [math.sqrt(f[i] * f[i + 1]) or f[1] / 1.9 for i in np.flatnonzero(wanted)]
