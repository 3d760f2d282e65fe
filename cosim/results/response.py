"""A measured frequency response, its margins and its Bode plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.results.tables import as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

NOT_LINEAR, USELESS = 0.1, 0.3
"""A point in doubt by more than the first share gets a warning. Beyond the second, margins do not rest on it."""
_JUMP = 75.0
"""Degrees. Between two points whose phases differ by more, a crossing may hide."""
_CLOSE = 1.03
"""Frequencies within this factor need no point between them."""


@dataclass(frozen=True)
class Point:
    frequency: float
    ratio: complex
    doubt: float
    """The share by which half the amplitude, or half the time, changes the ratio."""


def _curves(points: Sequence[Point]) -> tuple[Any, Any, Any]:
    """Return the frequencies, the gains, and the phases in degrees, unwrapped from between −270 and 90."""
    ratios = np.array([point.ratio for point in points], complex)
    turned = np.angle(ratios * 1j) - math.pi / 2
    return np.array([point.frequency for point in points]), np.abs(ratios), np.degrees(np.unwrap(turned))


def _usable(points: Sequence[Point]) -> list[Point]:
    return [point for point in points if point.doubt <= USELESS and point.ratio]


def crossings(points: Sequence[Point]) -> list[float]:
    """Return further frequencies: where the gain passes 1, the phase −180° or jumps, and at the sensitivity's peak."""
    frequency, gain, phase = _curves(usable := _usable(points))
    if len(usable) < 2:
        return []
    peak = int(np.argmin([abs(1 + point.ratio) for point in usable]))
    gaps = {*np.flatnonzero(np.diff(gain > 1)), *np.flatnonzero(np.diff(phase > -180))[:1], peak - 1, peak}
    gaps |= {*np.flatnonzero(np.abs(np.diff(phase)) > _JUMP)[:2]}
    middles = [math.sqrt(a * b) for i, (a, b) in enumerate(pairwise(frequency)) if i in gaps and b / a > _CLOSE]
    return [x for x in middles if all(max(x / p.frequency, p.frequency / x) > 1.01 for p in points)]


@dataclass
class Response:
    """What `response` has measured. Printing it shows what the command shows.

    Attributes:
        title: What was measured, and when.
        opened: Whether it is the response of an opened loop. Its sign is then that of L in 1 + L.
        unit: That of the gain.
        warnings: Sentences on why the figures may not hold.
        folder: Where its files are, if any were written.
    """

    title: str
    points: list[Point] = field(repr=False)
    opened: bool
    unit: str
    warnings: list[str]
    folder: Path | None = None

    def rows(self) -> list[dict[str, float]]:
        """Return the rows of `frame`."""
        columns = (*_curves(self.points), [point.doubt for point in self.points])
        return [
            dict(zip(("frequency", "gain", "phase", "doubt"), map(float, row), strict=True))
            for row in zip(*columns, strict=True)
        ]

    @property
    def frame(self) -> "pd.DataFrame":
        """A row for each `frequency` in Hz, with the `gain`, the `phase` in degrees, and the relative `doubt`."""
        import pandas as pd

        return pd.DataFrame(self.rows())

    @property
    def margins(self) -> dict[str, float | None]:
        """An opened loop's `gain_margin` as a factor, its `phase_margin` in degrees, and its `peak_sensitivity`.

        `NAME_at` is each one's frequency. One that does not lie within the measured frequencies is None.
        """
        if not self.opened:
            return {}
        found: dict[str, float | None] = dict.fromkeys(
            f"{name}{part}" for name in ("gain_margin", "phase_margin", "peak_sensitivity") for part in ("", "_at")
        )
        if len(usable := _usable(self.points)) < 2:
            return found
        frequency, gain, phase = _curves(usable)
        fine = np.geomspace(frequency[0], frequency[-1], 20_000)
        gain, phase = (np.interp(np.log(fine), np.log(frequency), x) for x in (np.log(gain), phase))
        distance = np.abs(1 + np.exp(gain + 1j * np.radians(phase)))
        if len(at := np.flatnonzero(np.diff((phase + 180) // 360))):
            i = at[np.abs(gain[at]).argmin()]
            found |= {"gain_margin": math.exp(-gain[i]), "gain_margin_at": float(fine[i])}
        if len(at := np.flatnonzero(np.diff(gain > 0))):
            left = phase[at] % 360 - 180
            found |= {"phase_margin": float(left[i := np.abs(left).argmin()]), "phase_margin_at": float(fine[at[i]])}
        i = distance.argmin()
        if i > 0 and (i < len(fine) - 1 or gain[-1] < math.log(0.2)):  # at an end, the peak may lie further out
            found |= {"peak_sensitivity": max(1 / float(distance[i]), 1.0), "peak_sensitivity_at": float(fine[i])}
        return found

    def _sentences(self) -> list[str]:
        margins = self.margins
        return [
            f"{name.replace('_', ' ').capitalize()}: "
            + (
                "not within the measured frequencies."
                if margins[name] is None
                else f"{margins[name]:.3g}{unit}, at {margins[f'{name}_at']:.3g} Hz."
            )
            for name, unit in (("gain_margin", ""), ("phase_margin", "°"), ("peak_sensitivity", ""))
            if margins
        ]

    def __repr__(self) -> str:
        names = {
            "frequency": "frequency [Hz]",
            "gain": f"gain{f' [{self.unit}]' * bool(self.unit)}",
            "phase": "phase [°]",
        }
        rows = [
            {names.get(key, key): round(x, 3) if key == "doubt" else x for key, x in row.items()} for row in self.rows()
        ]
        remarks = [*self._sentences(), *(f"Warning: {text}" for text in self.warnings)]
        return "\n\n".join(filter(None, [self.title, as_text(rows), "\n".join(remarks)]))

    def plot(self) -> "Figure":
        """Draw the Bode plot. A hollow point is in doubt by more than a tenth."""
        from rgpm.plots import new_figure, plain

        frequency, gain, phase = _curves(self.points)
        doubtful, margins = np.array([point.doubt > NOT_LINEAR for point in self.points]), self.margins
        figure = new_figure(8, 6)
        top, bottom = figure.subplots(2, sharex=True)
        for ax, values in ((top, gain), (bottom, phase)):
            ax.semilogx(frequency, values, "o-", markersize=4, linewidth=1)
            ax.plot(frequency[doubtful], values[doubtful], "o", markersize=4, color="C0", markerfacecolor="white")
            ax.grid(alpha=0.25, which="both")
        for ax, level, name in ((top, 1, "phase_margin_at"), (bottom, -180, "gain_margin_at")) if self.opened else ():
            ax.axhline(level, color="0.3", linewidth=0.8)
            for each in (top, bottom) if margins[name] else ():
                each.axvline(margins[name], color="C3", linestyle=":", linewidth=1)
        notes = [*self._sentences(), *["See the warnings."] * bool(self.warnings)]
        top.text(0.02, 0.04, "\n".join(notes), transform=top.transAxes, fontsize=9)
        top.set(yscale="log", title=plain(self.title), ylabel=plain(f"gain{f' [{self.unit}]' * bool(self.unit)}"))
        bottom.set(xlabel="frequency [Hz]", ylabel="phase [°]")
        return figure
