"""The reference engine: a plain Python loop, which runs any slave."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cosim.errors import SlaveError
from cosim.master.blackbox import NOBODY, Blackbox, Field
from cosim.master.planning.plan import Plan
from cosim.results.traces import Floats


def not_finite(plan: Plan, blackbox: Blackbox) -> SlaveError:
    """Return the error for the first guarded signal that is not finite, and blame its slave."""
    end = next(end for end in plan.guarded if not math.isfinite(plan.bus[plan.slot(end)]))
    blackbox.status[Field.SLAVE] = plan.index[str(end.owner)]
    remedy = "Check its source" if end.name in plan.scenario.connect else "If it may drop out, list it under `dropouts`"
    return SlaveError(f"{end.name} is {plan.bus[plan.slot(end)]}. {remedy}")


class FmpyEngine:
    def __init__(self, plan: Plan, blackbox: Blackbox) -> None:
        self._plan, self._blackbox = plan, blackbox
        self._late = [link for member in plan.members for link in member.late]
        self._guarded = [plan.slot(end) for end in plan.guarded]
        self._captured = np.array([plan.slot(end) for end in plan.columns], np.int64)

    def around(self, member: int, advance: Callable[[float], None]) -> Callable[[float], None]:
        return advance

    def not_advanced(self, failed: int) -> list[int]:
        """Return the members that have yet to make the step in which the member `failed` stopped."""
        return list(range(failed + 1, len(self._plan.members)))

    def run(self, first: int, inputs: Floats, rows: Floats, last: int) -> None:
        """Run a cycle for each row of `inputs`, from cycle `first`. In cycle `last` nothing advances."""
        plan, status = self._plan, self._blackbox.status
        bus: Any = plan.bus.data  # a memoryview, which Python indexes faster than an array
        outputs = [(i, m.every, m.direct, m.output or m.slave.output) for i, m in enumerate(plan.members)]
        advances = [(i, m.every, m.advance or m.slave.advance) for i, m in enumerate(plan.members)]
        advances = [(i, every, self.around(i, advance)) for i, every, advance in advances]
        cycle, running, captured = int(Field.CYCLE), int(Field.SLAVE), int(Field.CAPTURED)
        for k, (given, row) in enumerate(zip(inputs, rows, strict=True), first):
            status[cycle], time = k, plan.clock.at(k)
            plan.bus[: len(given)] = given
            for i, every, links, output in outputs:
                if k % every == 0:
                    for source, target, gain, offset in links:
                        bus[target] = gain * bus[source] + offset
                    status[running] = i
                    output(time)
            for source, target, gain, offset in self._late:
                bus[target] = gain * bus[source] + offset
            for slot in self._guarded:
                if not math.isfinite(bus[slot]):
                    raise not_finite(plan, self._blackbox)
            plan.bus.take(self._captured, out=row)
            status[captured] = k + 1
            for i, every, advance in advances:
                if k % every == 0 and k != last:
                    status[running] = i
                    advance(time)
        status[running] = NOBODY
