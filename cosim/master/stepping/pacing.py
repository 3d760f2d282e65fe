"""Keeps a run in step with the wall clock."""

import time
from collections.abc import Sequence
from typing import Any

from cosim.slaves.base import Slave

_SPIN = 0.002
"""Sleeping overshoots, so the last seconds of a wait are spent polling."""
_SLACK = 0.2
"""Plant seconds by which a cycle may start late, if that is more than a step."""
_SHORTEST_PERIOD = 1e-3
"""Seconds. Passing over a cycle takes time too, so a run with shorter ones could never catch up."""
_NOTICEABLE = 0.1
"""A run that misses more than this share of its cycles says so."""


class Pacer:
    """Cycle k starts at k·step/speed, and is due one step later.

    Time is always the clock's. After a late cycle, a simulation catches up. Hardware is left out of the cycles whose
    time is over, so that it gets no burst of old values, and the controller's time stays that of the machine.
    """

    def __init__(self, step: float, speed: float = 1.0, slaves: Sequence[Slave] = ()) -> None:
        self._period, self._speed = step / speed, speed
        self._hardware = [slave for slave in slaves if slave.paced]
        self._slack = max(step, _SLACK) / speed if self._period >= _SHORTEST_PERIOD else float("inf")
        self._origin: float | None = None
        self._skipping, self._started, self._busy, self._cycles = False, 0.0, 0.0, 0
        self.missed_deadlines, self.skipped_cycles, self.worst_lateness_s = 0, 0, 0.0

    def wait_for(self, k: int) -> None:
        if self._origin is None:
            self._origin = time.perf_counter() - k * self._period
        while (left := self._origin + k * self._period - time.perf_counter()) > 0:
            time.sleep(max(left - _SPIN, 0))
        self._skipping = bool(self._hardware) and -left > (self._period if self._skipping else self._slack)
        self._started = time.perf_counter()
        for slave in self._hardware:
            slave.missed = self._skipping

    def finished(self, k: int) -> None:
        now = time.perf_counter()
        late = now - (self._origin or 0.0) - (k + 1) * self._period
        self.missed_deadlines += late > 0
        self.worst_lateness_s = max(self.worst_lateness_s, late)
        self.skipped_cycles += self._skipping
        self._cycles += not self._skipping
        self._busy += 0 if self._skipping else now - self._started

    def summary(self) -> dict[str, Any]:
        facts = {key: getattr(self, key) for key in ("missed_deadlines", "worst_lateness_s", "skipped_cycles")}
        facts["cycle_s"] = cycle = self._busy / max(self._cycles, 1)
        total = self._cycles + self.skipped_cycles
        if self._hardware and self.missed_deadlines > max(_NOTICEABLE * total, 2):
            effect = f"{self.skipped_cycles:,} of {total:,} cycles were skipped, so that the times stay the rig's."
            if self._period < _SHORTEST_PERIOD:
                effect = (
                    "The run fell behind the clock, so its times, and any that it has identified, may not be the rig's."
                )
            facts["advice"] = (
                f"the bus is too slow or has paused: a cycle takes {1000 * cycle:.3g} ms on average, and has "
                f"{1000 * self._period:.3g} ms. {effect}"
            )
            if cycle > 0.9 * self._period:
                facts["advice"] += f" Give a `step` of {1.3 * cycle * self._speed:.2g} s or more."
        return facts
