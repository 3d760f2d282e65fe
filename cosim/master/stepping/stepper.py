"""A master for a caller who asks for a few cycles at a time, and looks at the signals in between."""

from collections.abc import Callable
from typing import Any

from cosim.errors import EndRequested
from cosim.master.planning.plan import Plan
from cosim.master.stepping.master import Block, Master
from cosim.master.stepping.pacing import Pacer


class Stepper(Master):
    """After each step the bus shows the outputs of cycle k, which has not run yet. Looking changes no slave's state.

    The scenario's inputs are evaluated a block ahead. As long as nothing is due that takes Python, a step and the look
    ahead are then one call of the engine.
    """

    def __init__(self, plan: Plan, engine: str, realtime: bool) -> None:
        super().__init__(plan, engine)
        self.pacing: Pacer | None = self.pacer() if realtime or plan.paced else None
        self._block: Block | None = None
        self._due = 0
        """The first cycle at which more is to be done than the engine does."""

    def step(self, count: int) -> None:
        """Run so many cycles, or as many as are left."""
        if not 0 <= count < self._due - self.k:
            self._run_to(self.k + count)
        else:
            try:
                self._engine.walk(self.k, count)
                self.k += count
                return
            except EndRequested as request:
                self._end(request.reached, self._engine)
        self.look_ahead()

    def _run_to(self, stop: int) -> None:
        while (k := self.k) < min(stop, self.last):
            block = self._present_block()
            if self.pacing:
                self.pacing.wait_for(k)
            self.run(block, 1 if self.pacing else min(stop, self.last) - k)
            if self.pacing:
                self.pacing.finished(k)

    def _present_block(self) -> Block:
        if self._block is None or self.k >= self._block.first + len(self._block.rows):
            self._block = self.next_block()
        return self._block

    def look_ahead(self) -> None:
        """Compute the outputs of cycle k, and find out how far the engine can go by itself."""
        self._due = 0
        if self.k > self.last:
            return
        block, next_change = self._present_block(), self._make_changes()
        (self._reference if self._has_pending() else self._engine).walk(self.k, 0)
        may_need_threads = self.threads > 1 or self._heavy or (self._may_split and self.k == 0)
        if not (self.pacing or may_need_threads or self._has_pending() or any(x.is_watched for x in self._loops)):
            self._due = min(block.first + len(block.rows), next_change, self.last)

    def change(self, action: Callable[[], None]) -> None:
        """Change a parameter before cycle k."""
        action()
        if self._has_pending():
            self._due = 0

    def snapshot(self) -> tuple[Any, ...]:
        return self.buffers.held.copy(), super().snapshot()

    def rewind(self, kept: tuple[Any, ...]) -> None:
        self.buffers.held[:], slaves = kept
        super().rewind(slaves)
        self._block, self.pacing = None, self.pacing and self.pacer()
        self.look_ahead()
