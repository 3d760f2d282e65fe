"""Keeps a run in step with the wall clock."""

import time

_SPIN = 0.002
"""Sleeping overshoots, so the last seconds of a wait are spent polling."""


class Pacer:
    """Cycle k starts at k·step and is due one step later. After a late cycle the run catches up."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._origin: float | None = None
        self.missed_deadlines, self.worst_lateness_s = 0, 0.0

    def wait_for(self, k: int) -> None:
        if self._origin is None:
            self._origin = time.perf_counter() - k * self._step
        while (left := self._origin + k * self._step - time.perf_counter()) > 0:
            time.sleep(max(left - _SPIN, 0))

    def finished(self, k: int) -> None:
        late = time.perf_counter() - (self._origin or 0.0) - (k + 1) * self._step
        self.missed_deadlines += late > 0
        self.worst_lateness_s = max(self.worst_lateness_s, late)
