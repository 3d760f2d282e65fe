"""The reference engine: a plain Python loop, which runs any slave."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.errors import SlaveError
from cosim.master.blackbox import NOBODY, Field
from cosim.master.planning.plan import Plan
from cosim.results.traces import Floats

_CYCLE, _RUNNING, _CAPTURED = map(int, (Field.CYCLE, Field.SLAVE, Field.CAPTURED))


@dataclass(frozen=True)
class Buffers:
    """What an engine reads and writes beside the bus. Row 0 is that of the cycle `status[Field.FIRST_ROW]`."""

    status: memoryview
    inputs: Floats
    rows: Floats
    held: Floats
    """Takes the place of each of the scenario's inputs for which it is not NaN."""


def not_finite(plan: Plan, status: memoryview) -> SlaveError:
    """Return the error for the first guarded signal that is not finite, and blame its slave."""
    end = next(end for end in plan.guarded if not math.isfinite(plan.bus[plan.slot(end)]))
    status[Field.SLAVE] = plan.index[str(end.owner)]
    remedy = "Check its source" if end.name in plan.scenario.connect else "If it may drop out, list it under `dropouts`"
    return SlaveError(f"{end.name} is {plan.bus[plan.slot(end)]}. {remedy}")


class FmpyEngine:
    def __init__(self, plan: Plan, buffers: Buffers) -> None:
        self._plan, self._buffers, members = plan, buffers, list(enumerate(plan.members))
        self._outputs = [(i, m.every, m.direct, m.output or m.slave.output) for i, m in members]
        self._previews = [(i, m.every, m.direct, m.preview or m.slave.preview) for i, m in members]
        self._advances = [(i, m.every, m.advance or m.slave.advance) for i, m in members]
        self._bus: Any = plan.bus.data  # a memoryview, which Python indexes faster than an array
        self._late = [link for member in plan.members for link in member.late]
        self._guarded = [plan.slot(end) for end in plan.guarded]
        self._captured = np.array([plan.slot(end) for end in plan.columns], np.int64)

    def not_advanced(self, failed: int) -> list[int]:
        """Return the members that have yet to make the step in which the member `failed` stopped."""
        return list(range(failed + 1, len(self._plan.members)))

    def _inputs(self, first: int, count: int) -> Floats:
        buffers, row = self._buffers, first - self._buffers.status[Field.FIRST_ROW]
        return np.where(np.isnan(buffers.held), buffers.inputs[row : row + count], buffers.held)

    def _compute(self, outputs: list[Any], k: int, time: float) -> None:
        status, bus = self._buffers.status, self._bus
        status[_CYCLE] = k
        for i, every, links, output in outputs:
            if k % every == 0:
                for source, target, gain, offset in links:
                    bus[target] = gain * bus[source] + offset
                status[_RUNNING] = i
                output(time)

    def run(self, first: int, count: int, last: int) -> None:
        """Run `count` cycles from `first`. In cycle `last` nothing advances."""
        plan, status, bus = self._plan, self._buffers.status, self._bus
        rows = self._buffers.rows[first - status[Field.FIRST_ROW] :]
        for k, (given, row) in enumerate(zip(self._inputs(first, count), rows, strict=False), first):
            plan.bus[: len(given)], time = given, plan.clock.at(k)
            self._compute(self._outputs, k, time)
            for source, target, gain, offset in self._late:
                bus[target] = gain * bus[source] + offset
            for slot in self._guarded:
                if not math.isfinite(bus[slot]):
                    raise not_finite(plan, status)
            plan.bus.take(self._captured, out=row)
            status[_CAPTURED] = k + 1
            for i, every, advance in self._advances:
                if k % every == 0 and k != last:
                    status[_RUNNING] = i
                    advance(time)
        status[_RUNNING] = NOBODY

    def walk(self, first: int, count: int) -> None:
        """Run `count` cycles from `first`, and then compute the outputs of the next one ahead."""
        self.run(first, count, -1)
        k = first + count
        self._plan.bus[: len(self._buffers.held)] = self._inputs(k, 1)[0]
        self._compute(self._previews, k, self._plan.clock.at(k))
        self._buffers.status[_RUNNING] = NOBODY
