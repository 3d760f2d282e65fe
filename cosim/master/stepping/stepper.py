"""A master for a caller who asks for a few cycles at a time, and looks at the signals in between."""

from typing import Any

from cosim.errors import EndRequested
from cosim.master.planning.faults import free_cycles, parameter_change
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
        self._after_faults: dict[tuple[int, str], Any] = {}
        """By cycle and name, the values that parameters are to get when a fault on them ends."""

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

    def change(self, name: str, value: Any) -> None:
        """Change a parameter as a phase would that begins with cycle k. So a fault of the kind `set` overrules it."""
        action = parameter_change(self.plan.splicer, name, value)
        for k in free_cycles(self.plan.wiring, self.plan.faults, name, self.k):
            if k == self.k:
                action()
            else:
                self._after_faults[k, name] = value
        if self._has_pending():
            self._due = 0

    def _make_changes(self) -> int:
        following = super()._make_changes()
        for k, name in [key for key in self._after_faults if key[0] == self.k]:
            parameter_change(self.plan.splicer, name, self._after_faults.pop((k, name)))()
        return following

    def snapshot(self) -> tuple[Any, ...]:
        return self.buffers.held.copy(), dict(self._after_faults), super().snapshot()

    def rewind(self, kept: tuple[Any, ...]) -> None:
        self.buffers.held[:], after_faults, slaves = kept
        self._after_faults = dict(after_faults)
        super().rewind(slaves)
        self._block, self.pacing = None, self.pacing and self.pacer()
        self.look_ahead()
