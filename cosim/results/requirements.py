"""Judges a run's requirements at every step, and remembers the worst moment of each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.results.metrics import CARRY, COUNT, Metric
from cosim.results.traces import Floats, Line, Traces

_BADNESS, _CYCLE, _VALUE, _UNSETTLED = range(3, 7)
"""Behind a metric's tally: the worst moment's rank, cycle and value, and whether a phase ended unsettled."""
_EXCERPT = 150
"""Points on either side of the worst moment."""


@dataclass(frozen=True)
class Requirement:
    name: str
    metric: Metric
    phases: tuple[str, ...]
    """Without any, it covers the whole run."""
    low: float
    high: float
    description: str = ""

    def stated(self) -> dict[str, Any]:
        """Return what the summary says of it before it is judged."""
        bounds = {side: x for side, x in (("at_least", self.low), ("at_most", self.high)) if math.isfinite(x)}
        about = {"unit": self.metric.unit, "kind": self.metric.kind, "phases": list(self.phases)}
        verdict = {"passed": False, "value": None, "reason": "the run did not finish"}
        return verdict | bounds | about | {"description": self.description}

    def badness(self, values: Floats, lasted: Floats | None, last: float) -> Floats:
        """Rank the rows by how much each speaks against the requirement."""
        kind = self.metric.kind
        if lasted is not None:
            return np.where(lasted > 0, lasted, np.nan)
        if kind == "travel":
            return np.abs(np.diff(values, prepend=last))
        if kind in ("rmse", "peak"):
            return np.abs(values)
        is_low = kind in ("min", "time_below") or (kind in ("mean", "integral", "ratio") and self.high == math.inf)
        return -values if is_low else values


class Judge:
    def __init__(self, requirements: list[Requirement], cycles: int, step: float, start: float) -> None:
        self._requirements, self._step, self._start = requirements, step, start
        rows = [[*r.metric.empty(), -math.inf, math.nan, math.nan, 0] for r in requirements]
        self._table = np.array(rows, float).reshape(len(rows), _UNSETTLED + 1)
        self._traces = Traces(
            [], cycles, step, start, {r.name: Line(r.name, i, 1, 0) for i, r in enumerate(requirements)}
        )

    def take(self, phase: str, elapsed: int, first: int, rows: Floats) -> None:
        """Take the rows of the cycles from `first`, behind the `elapsed` ones of their phase."""
        if not (len(rows) and self._requirements):
            return
        shown = np.empty((len(rows), len(self._requirements)))
        for requirement, entry, values in zip(self._requirements, self._table, shown.T, strict=True):
            metric = requirement.metric
            values[:] = metric.values(rows)
            if metric.kind == "settling" and not elapsed and entry[CARRY] == 1:
                entry[_UNSETTLED] = 1
            if requirement.phases and phase not in requirement.phases:
                entry[CARRY] = math.nan  # what is not covered ends a spell
                continue
            last = entry[CARRY]
            badness = requirement.badness(values, metric.take(entry[:_BADNESS], rows, elapsed), last)
            if metric.kind == "settling":
                badness = np.where(metric.beyond(values), elapsed + np.arange(len(rows)), np.nan)
            counts = np.isfinite(badness) & (True if metric.gate is None else rows[:, metric.gate] >= 0.5)
            worst = int(np.where(counts, badness, -math.inf).argmax())
            if counts[worst] and badness[worst] > entry[_BADNESS]:
                entry[_BADNESS:_UNSETTLED] = badness[worst], first + worst, values[worst]
        self._traces.take(shown)

    def state(self) -> dict[str, Any]:
        return {"table": self._table} | self._traces.state()

    def restore(self, state: Mapping[str, Any], k: int) -> None:
        self._table[:] = state.get("table", self._table)
        self._traces.restore(state, k)

    def summary(self, status: str, phases: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Return the verdicts of a run with this status, which has reached these phases."""
        found = {}
        for requirement, entry in zip(self._requirements, self._table, strict=True):
            value = None if entry[_UNSETTLED] else requirement.metric.result(entry[:_BADNESS], self._step)
            missed = [name for name in requirement.phases if name not in phases]
            verdict = requirement.stated() | {"value": value}
            if status == "paused":
                verdict |= {"passed": None, "reason": "it is judged when the run ends"}
            elif status not in ("done", "ended"):
                pass
            elif missed or not entry[COUNT]:
                verdict["reason"] = f"the run ended before the phase {missed[0]}" if missed else "nothing was measured"
            elif value is None:
                verdict["reason"] = "it did not settle" if requirement.metric.kind == "settling" else "it is not finite"
            else:
                passed = requirement.low <= value <= requirement.high
                verdict |= {
                    "passed": passed,
                    "reason": "" if passed else "too high" if value > requirement.high else "too low",
                }
            if not math.isnan(entry[_CYCLE]):
                verdict["worst"] = self._worst(requirement, entry, verdict["passed"] is False)
            found[requirement.name] = verdict
        return found

    def _worst(self, requirement: Requirement, entry: Floats, with_excerpt: bool) -> dict[str, Any]:
        """For a spell, the worst moment is its last one."""
        metric, time = requirement.metric, float(f"{self._start + entry[_CYCLE] * self._step:.15g}")
        signal = metric.signal.name + (
            f" - {metric.reference.name}" if metric.reference and metric.kind != "ratio" else ""
        )
        worst: dict[str, Any] = {
            "time": time,
            "value": float(entry[_VALUE]),
            "signal": signal,
            "unit": metric.signal_unit,
        }
        is_spell = metric.kind.startswith(("longest", "count"))
        if is_spell:
            worst["since"] = float(f"{time - (entry[_BADNESS] - 1) * self._step:.15g}")
        if with_excerpt:
            times, values = self._traces.points(self._traces.extras[requirement.name])
            left, right = np.searchsorted(times, [worst.get("since", time), time])
            reach = max(_EXCERPT, (right - left) // 2)
            near = slice(max(left - reach, 0), right + reach, max((right - left) // _EXCERPT, 1))
            worst["excerpt"] = [
                [float(f"{t:.9g}"), float(f"{x:.5g}") if math.isfinite(x) else None]
                for t, x in zip(times[near], values[near], strict=True)
            ]
            worst["limit"] = metric.limit if is_spell or metric.kind.startswith("time_") else None
        return worst
