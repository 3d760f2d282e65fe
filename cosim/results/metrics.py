"""Figures of merit, accumulated over every step whatever is recorded. Missing values are passed over."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.results.traces import Floats, Line
from cosim.units import Unit

TIMES = ("time_below", "time_above", "longest_below", "longest_above", "settling")
"""The kinds whose result is in seconds."""
COUNT, TOTAL, CARRY = range(3)
"""A tally: how many values it has taken, what it has made of them, and what the next value needs to know.

That is the last value for `travel`, the length of the present spell for spells and counts, and for `settling` whether
the last value was outside the band.
"""


@dataclass(frozen=True)
class Metric:
    name: str
    kind: str
    signal: Line
    reference: Line | None
    limit: float
    unit: str
    gate: int | None = None
    """The column that has to be on for a row to count."""
    result_unit: Unit | None = None
    signal_unit: str = ""

    def empty(self) -> list[float]:
        return [0, {"min": math.inf, "max": -math.inf}.get(self.kind, 0), math.nan]

    def values(self, rows: Floats) -> Floats:
        """Return a value for each row."""
        if self.reference and self.kind != "ratio":
            return self.signal.of(rows) - self.reference.of(rows)
        return self.signal.of(rows)

    def beyond(self, values: Floats) -> Any:
        """Tell which values are on the side of the limit that is timed or counted."""
        if self.kind.endswith("_below"):
            return values < self.limit
        return (np.abs(values) if self.kind == "settling" else values) > self.limit

    def take(self, tally: Floats, rows: Floats, elapsed: int) -> Floats | None:
        """Add rows to a tally. `elapsed` cycles of their phase lie before them.

        For spells and counts, return how many cycles the spell has lasted in each row.
        """
        values = self.values(rows)
        is_on = None if self.gate is None else rows[:, self.gate] >= 0.5
        if self.kind == "ratio" and self.reference:  # its count is the divisor's sum
            pairs = np.column_stack([self.reference.of(rows), values])[slice(None) if is_on is None else is_on]
            tally[:CARRY] += pairs[np.isfinite(pairs).all(axis=1)].sum(axis=0)
            return None
        if self.kind.startswith(("longest", "count", "settling")):
            return self._take_in_order(tally, values, np.ones(len(rows), bool) if is_on is None else is_on, elapsed)
        values = values if is_on is None else values[is_on]
        if len(values := values if math.isfinite(values.sum()) else values[np.isfinite(values)]):
            tally[:] = tally[COUNT] + len(values), self._total(values, tally[TOTAL], tally[CARRY]), values[-1]
        return None

    def _take_in_order(self, tally: Floats, values: Floats, is_on: Any, elapsed: int) -> Floats | None:
        """A spell ends where the signal returns or the gate shuts. A missing value neither ends nor lengthens it."""
        known = is_on & np.isfinite(values)
        beyond = known & self.beyond(values)
        tally[COUNT] += np.count_nonzero(known)
        if self.kind == "settling":
            if beyond.any():
                tally[TOTAL] = max(tally[TOTAL], elapsed + np.flatnonzero(beyond)[-1] + 1)
            tally[CARRY] = beyond[known][-1] if known.any() else tally[CARRY]
            return None
        summed = np.cumsum(beyond) + np.nan_to_num(tally[CARRY])
        lasted = summed - np.maximum.accumulate(np.where(~is_on | (known & ~beyond), summed, 0))
        if self.kind == "count":
            tally[TOTAL] += np.count_nonzero(beyond & (lasted == 1))
        else:
            tally[TOTAL] = max(tally[TOTAL], lasted[beyond].max(initial=0))
        tally[CARRY] = lasted[-1]
        return np.where(beyond, lasted, 0)

    def _total(self, values: Floats, total: float, previous: float) -> float:
        match self.kind:
            case "rmse":
                return float(total + np.square(values).sum())
            case "mean" | "integral":
                return float(total + values.sum())
            case "peak":
                return float(max(total, np.abs(values).max()))
            case "min":
                return float(min(total, values.min()))
            case "max":
                return float(max(total, values.max()))
            case "time_below" | "time_above":
                return float(total + np.count_nonzero(self.beyond(values)))
        jump = 0.0 if math.isnan(previous) else abs(values[0] - previous)
        return float(total + (jump + np.abs(values[1:] - values[:-1]).sum()))

    def result(self, tally: Floats, step: float) -> float | None:
        """Return None if nothing was measured, or if the signal has not settled."""
        count, total, carry = tally.tolist()
        if not count or not math.isfinite(total) or (self.kind == "settling" and carry == 1):
            return None
        if self.kind in TIMES:
            return float(f"{total * step:.12g}")
        match self.kind:
            case "rmse":
                return math.sqrt(total / count)
            case "mean" | "ratio":
                return float(total / count)
            case "integral":
                return float(total * step)
        return float(total)


class Tallies:
    """Each metric over each phase. A phase takes over the carry of the one before, so that travel and spells go on."""

    def __init__(self, metrics: list[Metric], phases: dict[str, int], step: float, origin: float) -> None:
        """`phases` gives the cycle at which each one stops."""
        self._metrics, self._phases, self._step, self._origin = metrics, phases, step, origin
        self.table = np.zeros((len(phases), len(metrics) + 1, 3))
        """The last row of each phase counts its cycles."""
        self.table[:, :-1] = [metric.empty() for metric in metrics] or 0

    def take(self, first: int, rows: Floats) -> None:
        """Take the rows of the cycles from `first`, which all lie in one phase."""
        if not len(rows):
            return
        phase = sum(first >= stop for stop in self._phases.values())
        table = self.table[phase]
        if phase and not table[-1, COUNT]:
            table[:, CARRY] = self.table[phase - 1, :, CARRY]
        for metric, tally in zip(self._metrics, table, strict=False):
            metric.take(tally, rows, int(table[-1, COUNT]))
        table[-1, COUNT] += len(rows)

    def summary(self) -> dict[str, dict[str, float | None]]:
        found, first = {}, 0
        for (name, stop), table in zip(self._phases.items(), self.table, strict=True):
            if cycles := int(table[-1, COUNT]):
                times = (float(f"{(self._origin + k) * self._step:.15g}") for k in (first, first + cycles))
                values = {m.name: m.result(tally, self._step) for m, tally in zip(self._metrics, table, strict=False)}
                found[name] = dict(zip(("start_s", "end_s"), times, strict=True)) | values
            first = stop
        return found
