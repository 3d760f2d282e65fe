"""A measured frequency response, what it says of the loop, and its Bode plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.results.margins import NAMES, Margin, Margins
from cosim.results.tables import as_text
from cosim.results.traces import Floats
from rgpm.plots import new_figure, plain
from rgpm.support.tables import heading

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

NOT_LINEAR = 0.1
"""A point that is in doubt by more than this share gets a warning."""
COLUMNS = ("frequency", "gain", "phase", "doubt")
_LINES = {
    "gain_margin_up": ("Gain margin", "", "none, since the phase never reaches −180° at a gain that counts"),
    "gain_margin_down": ("Gain margin downwards", "", ""),
    "phase_margin": ("Phase margin", "°", "none, since the gain never passes 1"),
    "peak_sensitivity": ("Peak sensitivity", "", ""),
}
"""Each margin's label and unit, and what is said of a loop that has none."""


@dataclass(frozen=True)
class Point:
    frequency: float
    ratio: complex
    doubt: float
    """The share by which half the amplitude, or half the time, changes the ratio."""


@dataclass
class Response:
    """What `response` has measured. Printing it shows what the command shows.

    Attributes:
        title: What was measured, and when.
        opened: Whether it is the response of an opened loop. Its sign is then that of L in 1 + L.
        unit: That of the gain.
        warnings: Sentences on why the figures may not hold.
        folder: Where its files are, if any were written.
        stable: Whether the closed loop is stable. It is None if there is no loop, or if the measurement cannot tell.
            An unstable loop has no rows, and only a stable one has margins.
        reason: What was seen of a loop that is not shown to be stable.
        delay: The dead time in seconds, by which the phase is followed from one frequency to the next.
    """

    title: str
    points: list[Point] = field(repr=False)
    opened: bool
    unit: str
    warnings: list[str]
    folder: Path | None = None
    stable: bool | None = None
    reason: str = ""
    delay: float = 0.0
    step_answer: tuple[float, Floats] | None = field(default=None, repr=False)
    _found: dict[str, Margin] = field(default_factory=dict, repr=False)
    _withheld: dict[str, str] = field(
        default_factory=lambda: dict.fromkeys(NAMES, "one frequency does not show it"), repr=False
    )

    def take(self, margins: Margins, frequencies: Sequence[float]) -> None:
        """Take the loop's margins. If the user has chosen `frequencies`, take only those that lie among them."""
        self._found, self._withheld = dict(margins.found), dict(margins.withheld)
        for name, margin in margins.found.items():
            if frequencies and not frequencies[0] <= margin.at <= frequencies[-1]:
                self._withheld[name] = f"it lies at {self._found.pop(name).at:.3g} Hz, outside the chosen frequencies"

    def _curves(self) -> tuple[Any, Any, Any]:
        """Return the frequencies, gains and phases in degrees. But for the dead time, the phase starts above −270°."""
        frequency = np.array([point.frequency for point in self.points])
        ratio = np.array([point.ratio for point in self.points], complex)
        late = math.tau * frequency * self.delay
        return frequency, np.abs(ratio), np.degrees(np.unwrap(np.angle(1j * ratio * np.exp(1j * late))) - late) - 90

    def rows(self) -> list[dict[str, float]]:
        """Return the rows of `frame`."""
        columns = (*self._curves(), [point.doubt for point in self.points])
        return [dict(zip(COLUMNS, map(float, row), strict=True)) for row in zip(*columns, strict=True)]

    @property
    def frame(self) -> "pd.DataFrame":
        """A row for each `frequency` in Hz, with the `gain`, the `phase` in degrees, and the relative `doubt`."""
        import pandas as pd

        return pd.DataFrame(self.rows(), columns=list(COLUMNS))

    @property
    def margins(self) -> dict[str, float | None]:
        """An opened loop's `gain_margin` as a factor, its `phase_margin` in degrees, and its `peak_sensitivity`.

        `gain_margin` is the nearer of `gain_margin_up` and `gain_margin_down`, which is below 1. `NAME_at` is each
        one's frequency. A margin is None if the loop has none, or if the measurement does not support it.
        """
        margins: dict[str, float | None] = {}
        for name in NAMES if self.opened else ():
            margin = self._found.get(name)
            margins |= {name: margin.value if margin else None, f"{name}_at": margin.at if margin else None}
        return margins

    def findings(self) -> list[str]:
        """Return sentences on whether the loop is stable, and on each margin or why it is not given."""
        if self.stable is False:
            return [f"The loop is unstable, and has no margin: {self.reason}."]
        if self.reason:
            return [f"The loop is not shown to be stable, so no margin is given: {self.reason}."]
        lines = ["The loop is stable."] if self.stable else []
        for name, (label, unit, lacking) in _LINES.items() if self.opened else ():
            if margin := self._found.get(name):
                doubt = f", in doubt by {margin.doubt:.0%}" if margin.doubt >= 0.02 else ""
                lines.append(f"{label}: {margin.value:.3g}{unit}, at {margin.at:.3g} Hz{doubt}.")
            elif name in self._withheld:
                lines.append(f"{label}: not given, as {self._withheld[name]}.")
            elif lacking:
                lines.append(f"{label}: {lacking}.")
        return lines

    def __repr__(self) -> str:
        names = {"frequency": "frequency [Hz]", "gain": heading("gain", self.unit), "phase": "phase [°]"}
        rows = [
            {names.get(key, key): round(x, 3) if key == "doubt" else x for key, x in row.items()} for row in self.rows()
        ]
        remarks = [*self.findings(), *(f"Warning: {text}" for text in self.warnings)]
        return "\n\n".join(filter(None, [self.title, as_text(rows) if rows else "", "\n".join(remarks)]))

    def plot(self) -> "Figure":
        """Draw the Bode plot, in which a hollow point is in doubt by more than a tenth.

        Of a loop that is not shown to be stable, draw the answer to a step instead.
        """
        figure = new_figure(8, 6)
        notes = [*self.findings(), *(["See the warnings."] if self.warnings else [])]
        figure.suptitle(plain(self.title))
        first = self._plot_step(figure, *self.step_answer) if self.step_answer else self._plot_bode(figure)
        first.set_title(plain("\n".join(fill(note, 110) for note in notes)), loc="left", fontsize=9)
        return figure

    def _plot_step(self, figure: "Figure", step: float, answer: Floats) -> Any:
        ax, stride = figure.subplots(), 1 + len(answer) // 50_000
        ax.plot(step * np.arange(0, len(answer), stride), answer[::stride], linewidth=1, color="C3")
        ax.set(xlabel="time since the step [s]", ylabel="what comes back, in units of the step")
        if np.abs(answer).max() > 100:
            ax.set_yscale("symlog", linthresh=1)
        ax.grid(alpha=0.25)
        return ax

    def _plot_bode(self, figure: "Figure") -> Any:
        frequency, gain, phase = self._curves()
        doubtful = np.array([point.doubt > NOT_LINEAR for point in self.points])
        top, bottom = figure.subplots(2, sharex=True)
        for ax, values, level in ((top, gain, 1), (bottom, phase, -180)):
            ax.semilogx(frequency, values, "o-", markersize=4, linewidth=1)
            ax.plot(frequency[doubtful], values[doubtful], "o", markersize=4, color="C0", markerfacecolor="white")
            ax.grid(alpha=0.25, which="both")
            if self.opened:
                ax.axhline(level, color="0.3", linewidth=0.8)
            for at in {margin.at for name, margin in self._found.items() if "margin" in name} - {0}:
                ax.axvline(at, color="C3", linestyle=":", linewidth=1)
        top.set(yscale="log", ylabel=plain(heading("gain", self.unit)))
        bottom.set(xlabel="frequency [Hz]", ylabel="phase [°]")
        return top
