"""Figures of merit, accumulated over every step whatever is recorded. Missing values are passed over."""

import math
from dataclasses import dataclass

import numpy as np

from cosim.results.traces import Floats, Line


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

    def values(self, rows: Floats) -> Floats:
        values = self.signal.of(rows) - self.reference.of(rows) if self.reference else self.signal.of(rows)
        return values if math.isfinite(values.sum()) else values[np.isfinite(values)]


class Tallies:
    """Each metric over each phase. `table` holds for each the count of values, their total, and the last value.

    A phase starts from the last value of the one before, so that the phases' travel adds up.
    """

    def __init__(self, metrics: list[Metric], phases: dict[str, int], step: float, origin: float) -> None:
        """`phases` gives the cycle at which each one stops."""
        self._metrics, self._phases, self._step, self._origin = metrics, phases, step, origin
        self.table = np.zeros((len(phases), len(metrics) + 1, 3))
        """The last row of each phase counts its cycles."""
        self.table[:, :-1] = [[0, {"min": math.inf, "max": -math.inf}.get(m.kind, 0), math.nan] for m in metrics] or 0

    def take(self, first: int, rows: Floats) -> None:
        """Take the rows of the cycles from `first`, which all lie in one phase."""
        if not len(rows):
            return
        phase = sum(first >= stop for stop in self._phases.values())
        table = self.table[phase]
        if phase and not table[-1, 0]:
            table[:, 2] = self.table[phase - 1, :, 2]
        table[-1, 0] += len(rows)
        for metric, tally in zip(self._metrics, table, strict=False):
            counted = rows if metric.gate is None else rows[rows[:, metric.gate] >= 0.5]
            if metric.kind == "ratio" and metric.reference:  # its count is the divisor's sum
                pairs = np.column_stack([metric.reference.of(counted), metric.signal.of(counted)])
                tally[:2] += pairs[np.isfinite(pairs).all(axis=1)].sum(axis=0)
            elif len(values := metric.values(counted)):
                tally[:] = tally[0] + len(values), _total(metric, values, tally[1], tally[2]), values[-1]

    def summary(self) -> dict[str, dict[str, float | None]]:
        found, first = {}, 0
        for (name, stop), table in zip(self._phases.items(), self.table.tolist(), strict=True):
            if cycles := table[-1][0]:
                times = (float(f"{(self._origin + k) * self._step:.15g}") for k in (first, first + cycles))
                values = {m.name: self._value(m, *tally[:2]) for m, tally in zip(self._metrics, table, strict=False)}
                found[name] = dict(zip(("start_s", "end_s"), times, strict=True)) | values
            first = stop
        return found

    def _value(self, metric: Metric, count: float, total: float) -> float | None:
        if not count or not math.isfinite(total):
            return None
        match metric.kind:
            case "rmse":
                return math.sqrt(total / count)
            case "mean" | "ratio":
                return total / count
            case "integral":
                return total * self._step
            case "time_below":
                return float(f"{total * self._step:.12g}")
        return total


def _total(metric: Metric, values: Floats, total: float, previous: float) -> float:
    match metric.kind:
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
        case "time_below":
            return float(total + np.count_nonzero(values < metric.limit))
    jump = 0.0 if math.isnan(previous) else abs(values[0] - previous)
    return float(total + (jump + np.abs(values[1:] - values[:-1]).sum()))
