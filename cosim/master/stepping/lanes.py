"""Decides which slaves advance on which thread. The results do not depend on it."""

import os
import time
from collections.abc import Callable
from functools import partial

from cosim.master.options import cores
from cosim.master.planning.plan import Plan
from cosim.master.stepping.fmpy_engine import Buffers, FmpyEngine

HEAVY = 20e-6
"""Seconds for a step. Handing a lighter one to another thread costs about as much as it saves."""
TIMED_CYCLES = 4


def most_threads() -> int:
    given = os.environ.get("COSIM_THREADS", "")
    return max(int(given), 1) if given.isdecimal() else cores()


def movable(plan: Plan) -> list[int]:
    return [i for i, member in enumerate(plan.members) if member.slave.thread_safe and member.advance is None]


class Stopwatch(FmpyEngine):
    """Runs cycles like the reference engine, and notes the least time that each slave took to advance."""

    def __init__(self, plan: Plan, buffers: Buffers) -> None:
        super().__init__(plan, buffers)
        self._costs: dict[int, float] = {}
        self._advances = [(i, every, partial(self._timed, i, advance)) for i, every, advance in self._advances]

    def _timed(self, member: int, advance: Callable[[float], None], now: float) -> None:
        started = time.perf_counter()
        advance(now)
        self._costs[member] = min(time.perf_counter() - started, self._costs.get(member, 1e9))

    def lanes(self) -> list[list[int]]:
        """Give the heaviest slave that is left to the lane with the least work. Lane 0 is the calling thread."""
        costs = {i: cost for i, cost in self._costs.items() if cost > HEAVY}
        heavy = {i: costs.pop(i) for i in movable(self._plan) if i in costs}
        lanes = [[i for i in range(len(self._plan.members)) if i not in heavy]]
        lanes += [[] for _ in range(min(most_threads() - 1, len(heavy)))]
        work = [sum(costs.values())] + [0.0] * (len(lanes) - 1)
        for i in sorted(heavy, key=heavy.__getitem__, reverse=True):
            idlest = work.index(min(work))
            lanes[idlest].append(i)
            work[idlest] += heavy[i]
        return [sorted(lane) for number, lane in enumerate(lanes) if lane or not number]
