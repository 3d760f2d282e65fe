"""The plotted signals, thinned while the run goes on so that no peak is lost and memory stays bounded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
BUCKETS = 5000


@dataclass(frozen=True)
class Line:
    """A captured column, converted to another unit."""

    name: str
    column: int
    gain: float
    offset: float

    def of(self, rows: Floats) -> Floats:
        return self.gain * rows[:, self.column] + self.offset


@dataclass(frozen=True)
class Panel:
    unit: str
    lines: list[Line]


class Traces:
    """Keeps the lowest and the highest point of each line in each of BUCKETS stretches of the run."""

    def __init__(
        self,
        panels: list[Panel],
        cycles: int,
        step: float,
        start: float = 0.0,
        extras: Mapping[str, Line] | None = None,
    ) -> None:
        self.panels, self._step, self._start = panels, step, start
        self.extras = dict(extras or {})
        """Lines that have no panel, by a key."""
        self._lines = [*(line for panel in panels for line in panel.lines), *self.extras.values()]
        self._width = math.ceil(cycles / BUCKETS)
        self._waiting: list[Floats] = []
        self._first = 0
        self._cycles: list[NDArray[np.int64]] = []
        self._values: list[Floats] = []

    def take(self, rows: Floats) -> None:
        if self._lines:
            self._waiting.append(np.column_stack([line.of(rows) for line in self._lines]))
            if sum(map(len, self._waiting)) >= self._width:
                self._thin(self._width)

    def _thin(self, width: int) -> None:
        values = np.concatenate(self._waiting)
        whole = len(values) // width * width
        buckets = values[:whole].reshape(-1, width, len(self._lines))
        missing = np.isnan(buckets)
        lowest, highest = np.where(missing, np.inf, buckets).argmin(1), np.where(missing, -np.inf, buckets).argmax(1)
        places = np.sort(np.stack([lowest, highest], axis=1), axis=1)
        self._values.append(np.take_along_axis(buckets, places, axis=1).reshape(-1, len(self._lines)))
        starts = self._first + np.arange(0, whole, width)
        self._cycles.append((starts[:, None, None] + places).reshape(-1, len(self._lines)))
        self._waiting, self._first = [values[whole:]], self._first + whole

    def state(self) -> dict[str, Any]:
        parts: dict[str, Any] = {"waiting": self._waiting, "cycles": self._cycles, "values": self._values}
        return {"first": np.array(self._first)} | {name: np.concatenate(part) for name, part in parts.items() if part}

    def restore(self, state: Mapping[str, Any], k: int) -> None:
        """Without a state, the lines begin at cycle k."""
        self._first = int(state.get("first", k))
        if (width := next((state[n].shape[1] for n in ("waiting", "values") if n in state), None)) is not None:
            self._lines = self._lines[:width]  # a state may be from a release that kept no extras
            self.extras = {part: line for part, line in self.extras.items() if line in self._lines}
        self._waiting, self._cycles, self._values = (  # or from one that kept more of them
            [state[n][:, : len(self._lines)]] if n in state else [] for n in ("waiting", "cycles", "values")
        )

    def gaps(self, i: int) -> NDArray[np.intp]:
        """Return the cycles in which line i is known to be missing. A stretch that is thinned shows only as a whole."""
        thinned = [np.repeat(np.isnan(part[::2, i]), self._width) for part in self._values]
        return np.flatnonzero(np.concatenate([[], *thinned, *(np.isnan(part[:, i]) for part in self._waiting)]))

    def points(self, line: Line) -> tuple[Floats, Floats]:
        """Return a line's times and values."""
        if left := sum(map(len, self._waiting)):
            self._thin(left)
        if not self._values:
            return np.zeros(0), np.zeros(0)
        i = self._lines.index(line)
        cycles, first = np.unique(np.concatenate([part[:, i] for part in self._cycles]), return_index=True)
        return self._start + cycles * self._step, np.concatenate([part[:, i] for part in self._values])[first]
