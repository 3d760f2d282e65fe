"""Figures of merit, accumulated over every step whatever is recorded. Missing values are passed over, and counted."""

import math
from bisect import bisect_right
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
COVERED, MISSING = 3, 4
"""Behind a phase's tally: the cycles that the metric covers, and those among them in which it had no value."""
UNSEEN = 0.05
"""By default, a requirement fails if this share of a phase is missing, and a metric gets a note."""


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
    unseen: float = 0.5
    """It has no result for a phase in which more than this share of its time is missing."""

    def empty(self) -> list[float]:
        return [0, {"min": math.inf, "max": -math.inf}.get(self.kind, 0), math.nan]

    def columns(self) -> list[int]:
        read = (self.signal.column, self.reference.column if self.reference else None, self.gate)
        return [column for column in read if column is not None]

    def covers(self, rows: Floats) -> Any:
        """Tell which rows count. One whose gate is missing may have counted, so it is covered and has no value."""
        return np.ones(len(rows), bool) if self.gate is None else ~(rows[:, self.gate] < 0.5)

    @np.errstate(invalid="ignore")
    def values(self, rows: Floats) -> Floats:
        """Return a value for each row, which is NaN if anything that it needs is. An infinity is a value."""
        values = self.signal.of(rows)
        if self.reference and self.kind != "ratio":
            values -= self.reference.of(rows)
        for column in self.columns()[1:]:
            values[np.isnan(rows[:, column])] = math.nan
        return values

    def sight(self, rows: Floats) -> tuple[int, int]:
        """Return how many rows it covers, and how many of those have no value."""
        covered = self.covers(rows)
        return int(np.count_nonzero(covered)), int(np.count_nonzero(covered & np.isnan(self.values(rows))))

    @property
    def counts_every_value(self) -> bool:
        """Tell whether a tally's count falls short of the cycles only by the missing values."""
        return self.gate is None and self.kind != "ratio"

    def beyond(self, values: Floats) -> Any:
        """Tell which values are on the side of the limit that is timed or counted."""
        if self.kind.endswith("_below"):
            return values < self.limit
        return (np.abs(values) if self.kind == "settling" else values) > self.limit

    @np.errstate(invalid="ignore", over="ignore")
    def take(self, tally: Floats, rows: Floats, elapsed: int) -> Floats | None:
        """Add rows to a tally. `elapsed` cycles of their phase lie before them.

        For spells and counts, return how many cycles the spell has lasted in each row.
        """
        values, is_on = self.values(rows), self.covers(rows)
        if self.kind.startswith(("longest", "count", "settling")):
            return self._take_in_order(tally, values, is_on, elapsed)
        known = is_on & ~np.isnan(values)
        if self.kind == "ratio" and self.reference:  # its count is the divisor's sum
            tally[:CARRY] += np.column_stack([self.reference.of(rows), values])[known].sum(axis=0)
        elif len(values := values[known]):
            tally[:] = tally[COUNT] + len(values), self._total(values, tally[TOTAL], tally[CARRY]), values[-1]
        return None

    def _take_in_order(self, tally: Floats, values: Floats, is_on: Any, elapsed: int) -> Floats | None:
        """A spell ends where the signal returns or the gate shuts. A missing value neither ends nor lengthens it."""
        known = is_on & ~np.isnan(values)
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
        if not count or not math.isfinite(count + total) or (self.kind == "settling" and carry == 1):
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
        self._stops = list(phases.values())
        self.table = np.zeros((len(phases), len(metrics) + 1, MISSING + 1))
        """The last row of each phase counts its cycles."""
        self.table[:, :-1, :COVERED] = [metric.empty() for metric in metrics] or 0

    def restore(self, table: Floats) -> None:
        self.table[..., COVERED:] = 0
        self.table[..., : table.shape[-1]] = table
        if table.shape[-1] == COVERED:  # an earlier release, which did not count missing values
            for i in (i for i, metric in enumerate(self._metrics) if metric.counts_every_value):
                self.table[:, i, COVERED] = table[:, -1, COUNT]
                self.table[:, i, MISSING] = table[:, -1, COUNT] - table[:, i, COUNT]

    def take(self, first: int, rows: Floats) -> None:
        """Take the rows of the cycles from `first`, which all lie in one phase."""
        if not len(rows):
            return
        phase = bisect_right(self._stops, first)
        table = self.table[phase]
        if phase and not table[-1, COUNT]:
            table[:, CARRY] = self.table[phase - 1, :, CARRY]
        for metric, tally in zip(self._metrics, table, strict=False):
            metric.take(tally[:COVERED], rows, int(table[-1, COUNT]))
            tally[COVERED:] += metric.sight(rows)
        table[-1, COUNT] += len(rows)

    def summary(self, has_ended: bool = False) -> dict[str, dict[str, Any]]:
        """If a slave `has_ended` the run, the rest of that phase is missing too."""
        found, first = {}, 0
        for (name, stop), table in zip(self._phases.items(), self.table, strict=True):
            if cycles := int(table[-1, COUNT]):
                times = (float(f"{(self._origin + k) * self._step:.15g}") for k in (first, first + cycles))
                found[name] = entry = dict[str, Any](zip(("start_s", "end_s"), times, strict=True))
                lost = stop - first - cycles if has_ended else 0
                for metric, tally in zip(self._metrics, table, strict=False):
                    share = float((tally[MISSING] + lost) / max(tally[COVERED] + lost, 1))
                    entry[metric.name] = None if share > metric.unseen else metric.result(tally[:COVERED], self._step)
                    if share > min(UNSEEN, metric.unseen):
                        entry.setdefault("unseen_shares", {})[metric.name] = share
            first = stop
        return found
