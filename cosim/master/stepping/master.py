"""Takes a plan's slaves through initialisation and the phases, in blocks of cycles."""

import logging
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.errors import EndRequested, InputError, SlaveError
from cosim.master.blackbox import NOBODY, Blackbox, Field
from cosim.master.options import ENGINES
from cosim.master.planning.phases import Phase
from cosim.master.planning.plan import Member, Plan
from cosim.master.stepping import lanes
from cosim.master.stepping.compiled_engine import CompiledEngine
from cosim.master.stepping.fmpy_engine import Buffers, FmpyEngine
from cosim.master.stepping.loops import LoopRunner
from cosim.master.stepping.pacing import Pacer
from cosim.master.stepping.starting import Start
from cosim.results.traces import Floats
from cosim.slaves.base import Slave

BLOCK = 2048


@dataclass
class Block:
    """Up to BLOCK cycles of one phase. The engine fills `rows`."""

    phase: Phase
    first: int
    rows: Floats


class Master:
    def __init__(self, plan: Plan, engine: str = "auto", blackbox: Blackbox | None = None) -> None:
        if engine not in ENGINES:
            raise InputError(f"there is no engine '{engine}'. Choose from: {', '.join(ENGINES)}.")
        self.plan, self.blackbox = plan, blackbox or Blackbox()
        self.blackbox.reset()
        self.k, self.last = 0, plan.steps
        self.ended_by: str | None = None
        self._wrecked: str | None = None
        self.threads = 1
        self._change_cycles = [*sorted(plan.changes), plan.steps + 1]
        self._changed = 0
        """The cycle whose changes of parameters were made last."""
        self.engine_name = "fmpy" if engine == "fmpy" else "compiled"
        self._rows = np.frombuffer(self.blackbox.area("rows", BLOCK * len(plan.columns))).reshape(
            BLOCK, len(plan.columns)
        )
        self._inputs = np.zeros((BLOCK, len(plan.scenario.inputs)))
        self.buffers = Buffers(self.blackbox.status, self._inputs, self._rows, np.full(self._inputs.shape[1], np.nan))

    @property
    def culprit(self) -> str | None:
        """The slave whose code was running when an exception was raised."""
        index = self.blackbox.status[Field.SLAVE]
        return None if index == NOBODY else self.plan.members[index].slave.name

    @property
    def time(self) -> float:
        """The time of the cycle that is running, or that ran last."""
        return float(self.plan.clock.at(self.blackbox.status[Field.CYCLE]))

    def pacer(self) -> Pacer:
        return Pacer(self.plan.clock.step, self.plan.paced or 1, [member.slave for member in self.plan.members])

    def describe(self, error: SlaveError) -> str:
        return f"'{self.culprit}' failed at t = {self.time:g} s: {str(error).rstrip('.')}."

    def crashed(self, error: OSError) -> str:
        """Return what to say of a crash that Windows has survived. That slave is not touched again."""
        self._wrecked = self.culprit
        return f"'{self.culprit}' crashed ({str(error).removeprefix('exception: ')}) at t = {self.time:g} s."

    def _each(self) -> Iterator[Member]:
        for i, member in enumerate(self.plan.members):
            self.blackbox.status[Field.SLAVE] = i
            yield member
        self.blackbox.status[Field.SLAVE] = NOBODY

    def open(self) -> None:
        """Load the slaves. A binary that cannot be loaded is bad input."""
        for member in self.plan.members:
            with self.plan.document.at("slaves", member.slave.name, "fmu"):
                if not member.slave.joins_process():
                    from cosim.slaves.remote import Remote

                    member.slave = self.plan.wiring.slaves[member.slave.name] = Remote(member.slave)  # type: ignore[arg-type]
                member.slave.prepare()
        for member in self._each():
            with self.plan.document.at("slaves", member.slave.name, "fmu"):
                member.slave.open()

    def initialise(self) -> None:
        """Let start values travel along the connections, then leave initialisation mode."""
        plan = self.plan
        self.fill(self._inputs[:1], plan.phases[0], 0)
        plan.bus[: self._inputs.shape[1]] = self._inputs[0]
        for change in plan.changes.get(0, ()):
            change()
        self._loops = [
            LoopRunner(*pair, plan, self.blackbox) for pair in zip(plan.wiring.loops, plan.watched, strict=True)
        ]
        Start(plan, self.blackbox).settle(self._loops)
        for member in self._each():
            member.slave.start()
        self._pending = [member.slave.pending for member in plan.members if hasattr(member.slave, "pending")]
        self._reference = FmpyEngine(plan, self.buffers)
        self._engine: Any = self._reference
        if self.engine_name == "compiled":
            self._engine = CompiledEngine(plan, self.buffers)
        self._may_split = self.engine_name == "compiled" and len(lanes.movable(plan)) > 1 and lanes.most_threads() > 1
        self._heavy = False

    def fill(self, inputs: Floats, phase: Phase, first: int) -> None:
        """Evaluate the scenario's signals for the cycles from `first`."""
        times: dict[int, Floats] = {}
        for j, (signal, origin) in enumerate(phase.signals):
            if origin not in times:
                times[origin] = self.plan.clock.time(
                    np.arange(first - origin, first - origin + len(inputs), dtype=float)
                )
            inputs[:, j] = signal(times[origin])

    def phase_at(self, k: int) -> Phase:
        """The last row belongs to the last phase."""
        return self.plan.phases[bisect_right(self.plan.phases, k, key=lambda phase: phase.first) - 1]

    def next_block(self, most: int = BLOCK, held: Floats | None = None) -> Block:
        """`held` gives values that take the place of the scenario's inputs."""
        phase = self.phase_at(self.k)
        count = min(most, BLOCK, max(phase.stop - self.k, 1))
        if held is None:
            self.fill(self._inputs[:count], phase, self.k)
        else:
            self._inputs[:count] = held
        self.blackbox.status[Field.FIRST_ROW] = self.k
        return Block(phase, self.k, self._rows[:count])

    def remaining(self, block: Block) -> int:
        return min(block.first + len(block.rows), self.last + 1) - self.k

    def run(self, block: Block, most: int) -> None:
        """Run up to `most` more cycles of the block. If an FMU asks to end, `last` moves forward."""
        engine, count = self._engine, min(most, self.remaining(block), self._make_changes() - self.k)
        if self._has_pending():
            engine, count = self._reference, 1
        elif self._heavy:
            engine, count = lanes.Stopwatch(self.plan, self.buffers), min(count, lanes.TIMED_CYCLES)
        first, started = self.k, time.perf_counter()
        try:
            engine.run(first, count, self.last)
            self.k += count
        except EndRequested as request:
            self._end(request.reached, engine)
        if isinstance(engine, lanes.Stopwatch):
            split, self._heavy, self._may_split = engine.lanes(), False, False
            self._engine, self.threads = CompiledEngine(self.plan, self.buffers, split), len(split)
        elif self._may_split and count >= 8:
            self._heavy = time.perf_counter() - started > 2 * lanes.HEAVY * count + 2e-4
        for loop in self._loops:
            loop.watch(block.rows[first - block.first : self.k - block.first])

    def _make_changes(self) -> int:
        """Change the parameters that are due before cycle k, once. Return the cycle at which more are."""
        if self._changed != self.k:
            self._changed = self.k
            for change in self.plan.changes.get(self.k, ()):
                change()
        return self._change_cycles[bisect_right(self._change_cycles, self.k)]

    def _has_pending(self) -> bool:
        """An FMU takes new parameters between reading its outputs and stepping, which only Python code does."""
        return any(self._pending)

    def _end(self, reached: bool, engine: Any) -> None:
        """If the FMU finished its step, the others finish theirs, and there is one more row."""
        status, self.ended_by = self.blackbox.status, self.culprit
        k, index = status[Field.CYCLE], status[Field.SLAVE]
        reached, waiting = reached and self.plan.members[index].every == 1, engine.not_advanced(index)
        for i, member in enumerate(self._each()):
            if reached and i in waiting and k % member.every == 0:
                try:
                    (member.advance or member.slave.advance)(self.plan.clock.at(k))
                except EndRequested as request:
                    reached = request.reached
        self.k, self.last = k + 1, k + reached

    def state(self) -> dict[str, dict[str, Any]]:
        return {member.slave.name: member.slave.state() for member in self._each()}

    def restore(self, k: int, state: Mapping[str, Mapping[str, Any]]) -> None:
        """Go on from just before cycle k."""
        for member in self._each():
            member.slave.restore(state[member.slave.name])
        self._changed = 0
        self._go_to(k)

    def snapshot(self) -> tuple[Any, ...]:
        return self.k, self.last, self.ended_by, self._changed, [member.slave.snapshot() for member in self._each()]

    def rewind(self, kept: tuple[Any, ...]) -> None:
        k, self.last, self.ended_by, self._changed, slaves = kept
        for member, earlier in zip(self._each(), slaves, strict=True):
            member.slave.rewind(earlier)
        for loop in self._loops:
            loop.forget()
        self._go_to(k)

    def _go_to(self, k: int) -> None:
        status, self.k = self.blackbox.status, k
        status[Field.CYCLE] = status[Field.CAPTURED] = status[Field.FIRST_ROW] = k

    def close(self, which: Callable[[Slave], bool] = lambda slave: True) -> list[str]:
        """Return what went wrong, which is logged too."""
        troubles = []
        for member in self._each():
            try:
                if which(member.slave) and member.slave.name != self._wrecked:
                    member.slave.close()
            except (SlaveError, OSError) as error:
                troubles.append(f"'{member.slave.name}': {str(error).rstrip('.')}.")
                logging.getLogger("cosim").warning("%s", troubles[-1])
        return troubles
