"""Takes a plan's slaves through initialisation and the phases, in blocks of cycles."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.errors import EndRequested, InputError, SlaveError
from cosim.master.planning.plan import Link, Member, Phase, Plan
from cosim.master.stepping.fmpy_engine import FmpyEngine
from cosim.master.supervising.blackbox import NOBODY, Blackbox, Field
from cosim.results.traces import Floats

BLOCK = 2048
ENGINES = ("auto", "fmpy", "compiled")


@dataclass
class Block:
    """Up to BLOCK cycles of one phase. The engine reads `inputs` and fills `rows`."""

    phase: Phase
    first: int
    inputs: Floats
    rows: Floats


class Master:
    def __init__(self, plan: Plan, engine: str = "auto", blackbox: Blackbox | None = None) -> None:
        if engine not in ENGINES:
            raise InputError(f"there is no engine '{engine}'. Choose from: {', '.join(ENGINES)}.")
        self.plan, self.blackbox = plan, blackbox or Blackbox()
        self.blackbox.reset()
        self.k, self.last = 0, plan.steps
        self.ended_by: str | None = None
        self.engine_name = "fmpy" if engine == "fmpy" else "compiled"
        self._rows = np.frombuffer(self.blackbox.rows(BLOCK * len(plan.columns))).reshape(BLOCK, len(plan.columns))
        self._inputs = np.zeros((BLOCK, len(plan.scenario.inputs)))

    @property
    def culprit(self) -> str | None:
        """The slave whose code was running when an exception was raised."""
        index = self.blackbox.status[Field.SLAVE]
        return None if index == NOBODY else self.plan.members[index].slave.name

    @property
    def time(self) -> float:
        """The time of the cycle that is running, or that ran last."""
        return float(self.plan.clock.time(self.blackbox.status[Field.CYCLE]))

    def describe(self, error: SlaveError) -> str:
        return f"'{self.culprit}' failed at t = {self.time:g} s: {str(error).rstrip('.')}."

    def _each(self) -> Iterator[Member]:
        for i, member in enumerate(self.plan.members):
            self.blackbox.status[Field.SLAVE] = i
            yield member
        self.blackbox.status[Field.SLAVE] = NOBODY

    @contextmanager
    def _loading(self, member: Member) -> Iterator[None]:
        with self.plan.document.at("slaves", member.slave.name, "fmu"):
            yield

    def open(self) -> None:
        """Load the slaves. A binary that cannot be loaded is bad input."""
        for member in self.plan.members:
            with self._loading(member):
                member.slave.prepare()
        for member in self._each():
            with self._loading(member):
                member.slave.open()

    def initialise(self) -> None:
        """Let start values travel along the connections, then leave initialisation mode."""
        plan = self.plan
        self.fill(self._inputs[:1], plan.phases[0], 0)
        plan.bus[: self._inputs.shape[1]] = self._inputs[0]
        for change in plan.phases[0].changes:
            change()
        known = self._inputs.shape[1]  # the bus holds real values below this index
        for turn in range(len(plan.members) + 1):
            before = plan.bus.tobytes()
            for member in self._each():
                self.copy([link for link in (*member.direct, *member.late) if link.source < known], finite_only=True)
                member.slave.settle()
                known = max(known, member.base + len(member.slave.values))
            if plan.bus.tobytes() == before and turn > 0:
                break
        for member in self._each():
            member.slave.start()
        self._reference = FmpyEngine(plan, self.blackbox)
        self._engine: Any = self._reference
        if self.engine_name == "compiled":
            from cosim.master.stepping.compiled_engine import CompiledEngine

            self._engine = CompiledEngine(plan, self.blackbox)

    def copy(self, links: list[Link], finite_only: bool = False) -> None:
        bus = self.plan.bus
        for link in links:
            if not finite_only or math.isfinite(bus[link.source]):
                bus[link.target] = link.gain * bus[link.source] + link.offset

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
        return next((phase for phase in self.plan.phases if k < phase.stop), self.plan.phases[-1])

    def next_block(self, most: int = BLOCK) -> Block:
        phase = self.phase_at(self.k)
        count = min(most, BLOCK, max(phase.stop - self.k, 1))
        self.fill(self._inputs[:count], phase, self.k)
        self.blackbox.status[Field.FIRST_ROW] = self.k
        return Block(phase, self.k, self._inputs[:count], self._rows[:count])

    def remaining(self, block: Block) -> int:
        return min(block.first + len(block.rows), self.last + 1) - self.k

    def run(self, block: Block, most: int) -> None:
        """Run up to `most` more cycles of the block. If an FMU asks to end, `last` moves forward."""
        engine, count = self._engine, min(most, self.remaining(block))
        if self.k == block.phase.first > 0 and block.phase.changes:
            # An FMU takes new parameters between reading its outputs and stepping, which only Python code does.
            engine, count = self._reference, 1
            for change in block.phase.changes:
                change()
        part = slice(self.k - block.first, self.k - block.first + count)
        try:
            engine.run(self.k, block.inputs[part], block.rows[part], self.last)
            self.k += count
        except EndRequested as request:
            self._end(request.reached)

    def _end(self, reached: bool) -> None:
        """If the FMU finished its step, the others finish theirs, and there is one more row."""
        status, self.ended_by = self.blackbox.status, self.culprit
        k, index = status[Field.CYCLE], status[Field.SLAVE]
        reached = reached and self.plan.members[index].every == 1
        for i, member in enumerate(self._each()):
            if reached and i > index and k % member.every == 0:
                try:
                    member.slave.advance(self.plan.clock.time(k))
                except EndRequested as request:
                    reached = request.reached
        self.k, self.last = k + 1, k + reached

    def close(self) -> None:
        for member in self._each():
            try:
                member.slave.close()
            except SlaveError as error:
                logging.getLogger("cosim").warning("%s: %s", member.slave.name, error)
