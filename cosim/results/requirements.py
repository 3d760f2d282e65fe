"""Judges a run's requirements at every step, and remembers the worst moment of each."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.results.metrics import CARRY, COUNT, Metric
from cosim.results.traces import Floats, Line, Traces
from cosim.results.trials import Trial
from cosim.results.verdicts import TOO_HIGH, TOO_LOW, moment, percent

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
    unseen: float
    """The share of its time, in any one phase, for which its signal may be missing."""
    due: int
    """The cycle at which its time is over."""
    causes: tuple[int, ...]
    """The columns of its signals, and of the slaves that these depend on."""
    description: str = ""

    def covers(self, phase: str) -> bool:
        return not self.phases or phase in self.phases

    def stated(self) -> dict[str, Any]:
        """Return what the summary says of it before it is judged."""
        bounds = {side: x for side, x in (("at_least", self.low), ("at_most", self.high)) if math.isfinite(x)}
        about = {"unit": self.metric.unit, "kind": self.metric.kind, "phases": list(self.phases)}
        verdict = {"passed": False, "value": None, "reason": "the run did not finish"}
        return verdict | bounds | about | {"description": self.description}

    def breach(self, value: float | None) -> str:
        if value is None:
            return "it did not settle" if self.metric.kind == "settling" else "it is not finite"
        return TOO_HIGH if value > self.high else TOO_LOW if value < self.low else ""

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
    def __init__(
        self,
        requirements: list[Requirement],
        trials: list[Trial],
        phases: Mapping[str, int],
        step: float,
        start: float,
        fingerprints: bool = False,
    ) -> None:
        """`phases` gives the cycle at which each one stops."""
        self._requirements, self._trials, self._phases = requirements, trials, phases
        self._step, self._start, self._last = step, start, 0
        self._numbers = {phase: i for i, phase in enumerate(phases)}
        rows = [[*r.metric.empty(), -math.inf, math.nan, math.nan, 0] for r in requirements]
        self._table = np.array(rows, float).reshape(len(rows), _UNSETTLED + 1)
        self._sight = np.zeros((len(requirements), len(phases), 2))
        """For each requirement and phase, the cycles that it covers and those in which it had no value."""
        self._fingerprints = {r.name: 0 for r in requirements if fingerprints}
        lines = {r.name: Line(r.name, i, 1, 0) for i, r in enumerate(requirements)}
        self._traces = Traces([], max(phases.values()) + 1, step, start, lines)

    @np.errstate(invalid="ignore")
    def take(self, phase: str, elapsed: int, first: int, rows: Floats) -> None:
        """Take the rows of the cycles from `first`, behind the `elapsed` ones of their phase."""
        self._last = first + len(rows) if len(rows) else self._last
        if not (len(rows) and self._requirements):
            return
        sights = self._sight[:, self._numbers[phase]]
        shown = np.empty((len(rows), len(self._requirements)))
        for requirement, entry, sight, values in zip(self._requirements, self._table, sights, shown.T, strict=True):
            metric = requirement.metric
            values[:] = metric.values(rows)
            if metric.kind == "settling" and not elapsed and entry[CARRY] == 1:
                entry[_UNSETTLED] = 1
            if not requirement.covers(phase):
                # That ends a spell. Travel goes on from here, so that a jump counts for the phase which it begins.
                metric.take(tally := entry[:_BADNESS].copy(), rows, elapsed)
                entry[CARRY] = tally[CARRY] if metric.kind == "travel" else math.nan
                continue
            sight += metric.sight(rows)
            if (name := requirement.name) in self._fingerprints:
                self._fingerprints[name] = zlib.crc32(rows.take(requirement.causes, 1).data, self._fingerprints[name])
            last = entry[CARRY]
            badness = requirement.badness(values, metric.take(entry[:_BADNESS], rows, elapsed), last)
            if metric.kind == "settling":
                badness = np.where(metric.beyond(values), elapsed + np.arange(len(rows)), np.nan)
            counts = np.isfinite(badness) & np.isfinite(values) & metric.covers(rows)
            worst = int(np.where(counts, badness, -math.inf).argmax())
            if counts[worst] and badness[worst] > entry[_BADNESS]:
                entry[_BADNESS:_UNSETTLED] = badness[worst], first + worst, values[worst]
        self._traces.take(shown)

    def state(self) -> dict[str, Any]:
        return {"table": self._table, "sight": self._sight} | self._traces.state()

    def restore(self, state: Mapping[str, Any], k: int) -> None:
        self._table[:], self._last = state.get("table", self._table), k
        self._traces.restore(state, k)
        if "sight" in state:
            self._sight[:] = state["sight"]
        elif self._requirements:
            self._recount()

    def _recount(self) -> None:
        """Find the missing values in the state of a release that did not count them.

        Its trace shows the gaps. Values that are missing one by one show only in the tally, which does not tell the
        phase, so they are held against each.
        """
        edges = np.minimum([0, *self._phases.values()], self._last)
        for i, requirement in enumerate(self._requirements):
            covered = np.diff(edges) * [requirement.covers(phase) for phase in self._phases]
            missing = np.minimum(np.histogram(self._traces.gaps(i), edges)[0], covered)
            if requirement.metric.counts_every_value:
                missing = np.minimum(missing + covered.sum() - missing.sum() - self._table[i, COUNT], covered)
            self._sight[i] = np.column_stack([covered, missing])

    def summary(self, status: str) -> dict[str, Any]:
        """Return what the summary of a run with this status says of its requirements and its faults."""
        is_over, found = status in ("done", "ended"), {}
        untried = {trial.name: text for trial in self._trials if is_over and (text := trial.objection(self._last))}
        for requirement, entry, sight in zip(self._requirements, self._table, self._sight, strict=True):
            value = None if entry[_UNSETTLED] else requirement.metric.result(entry[:_BADNESS], self._step)
            verdict = requirement.stated() | {"value": value}
            if status == "paused":
                verdict |= {"passed": None, "reason": "it is judged when the run ends"}
            elif is_over:
                breach, doubt = requirement.breach(value), self._doubt(requirement, entry, sight)
                reason = "; ".join(filter(None, [doubt or breach, *untried.values()]))
                verdict |= {"passed": not reason, "reason": reason, "value": None if doubt and not breach else value}
            if not math.isnan(entry[_CYCLE]):
                verdict["worst"] = self._worst(requirement, entry, verdict["passed"] is False)
            if self._fingerprints:
                verdict["fingerprint"] = self._fingerprints[requirement.name]
            found[requirement.name] = verdict
        return {"requirements": found} | ({"untried_faults": untried} if untried else {})

    def _doubt(self, requirement: Requirement, entry: Floats, sight: Floats) -> str:
        """Return why the run has shown too little for a requirement to pass."""
        if self._last < requirement.due:
            starts = dict(zip(self._phases, [0, *self._phases.values()], strict=False))
            for phase in (phase for phase in requirement.phases if starts.get(phase, math.inf) >= self._last):
                return f"the run ended before the phase {phase}"
            end, due = (moment(self._start + k * self._step) for k in (self._last, requirement.due))
            return f"the run ended at {end}, but it has to hold until {due}"
        if not entry[COUNT]:
            return "nothing was measured"
        shares = sight[:, 1] / np.maximum(sight[:, 0], 1)
        if shares.max() > requirement.unseen:
            where = f" in the phase {list(self._phases)[shares.argmax()]}" if len(self._phases) > 1 else ""
            allowed = percent(requirement.unseen)
            return (
                f"its signal was missing for {percent(shares.max())} of the time{where}, and `unseen` allows {allowed}"
            )
        return ""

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
