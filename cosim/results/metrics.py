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

    def values(self, rows: Floats) -> Floats:
        values = self.signal.of(rows) - self.reference.of(rows) if self.reference else self.signal.of(rows)
        return values if math.isfinite(values.sum()) else values[np.isfinite(values)]


class Tally:
    """One metric over one phase. `previous` is the value before it, so that the phases' travel adds up."""

    def __init__(self, metric: Metric, step: float, previous: float | None = None) -> None:
        self.metric, self.previous, self._step = metric, previous, step
        self._count, self._total = 0, {"min": math.inf, "max": -math.inf}.get(metric.kind, 0.0)

    def take(self, rows: Floats) -> None:
        values = self.metric.values(rows)
        if not len(values):
            return
        match self.metric.kind:
            case "rmse":
                self._total += np.square(values).sum()
            case "mean":
                self._total += values.sum()
            case "peak":
                self._total = max(self._total, np.abs(values).max())
            case "min":
                self._total = min(self._total, values.min())
            case "max":
                self._total = max(self._total, values.max())
            case "time_below":
                self._total += np.count_nonzero(values < self.metric.limit)
            case "travel":
                jump = 0.0 if self.previous is None else abs(values[0] - self.previous)
                self._total += jump + np.abs(values[1:] - values[:-1]).sum()
        self._count, self.previous = self._count + len(values), values[-1]

    @property
    def value(self) -> float | None:
        if not self._count or not math.isfinite(self._total):
            return None
        match self.metric.kind:
            case "rmse":
                return math.sqrt(self._total / self._count)
            case "mean":
                return float(self._total / self._count)
            case "time_below":
                return float(f"{self._total * self._step:.12g}")
        return float(self._total)
