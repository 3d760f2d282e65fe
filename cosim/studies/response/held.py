"""A run that is held at one time, and the ways in which it goes on from there with a step or a sine at one port."""

import math
from functools import partial
from typing import Any

import numpy as np

from cosim import units
from cosim.errors import InputError, RunError, SettingError, SlaveError
from cosim.master.blackbox import Field
from cosim.master.planning.faults import PREFIX, PROBE
from cosim.master.planning.plan import Plan
from cosim.master.stepping.master import BLOCK, Master
from cosim.results.traces import Floats
from cosim.scenario.document import Document
from cosim.slaves.fault import KINDS

TRUE, RECEIVED, OUTPUT = range(3)
"""The columns of a trace: the port without what is added and with it, and the output."""
_PROBE = PREFIX + PROBE


class Trace:
    """One continuation of a held run. A `frequency` of 0 makes a step, which begins `wait` cycles after the hold."""

    def __init__(self, held: "HeldRun", amplitude: float, frequency: float, wait: int, columns: list[int]) -> None:
        self._held, self.amplitude, self.frequency, self.wait, self.columns = held, amplitude, frequency, wait, columns
        self.rows: Floats = np.zeros((0, len(columns)))
        self.state: dict[str, Any] | None = None
        self.failure = ""

    def first(self, count: int) -> Floats:
        """Return so many rows. Those after a slave's failure are NaN."""
        if (missing := count - len(self.rows)) > 0:
            more = np.full((missing, len(self.columns)), math.nan)
            if not self.failure:
                self._held.go_on(self, more)
            self.rows = np.concatenate([self.rows, more])
        return self.rows[:count]

    def answer(self, count: int) -> Floats:
        """Return so many rows from where the step or sine begins, less those of the run that is left alone."""
        rows, alone = self.first(self.wait + count), self._held.alone.first(self.wait + count)
        with np.errstate(invalid="ignore"):
            return (rows - alone[:, self.columns])[self.wait :]


class HeldRun:
    """From the cycle `first` on, the scenario's inputs, parameters and faults stay as they are."""

    def __init__(self, document: Document, port: str, output: str | None, time: Any, engine: str) -> None:
        self.port, self.output, self._engine = port, output, engine
        self._new_plan = partial(Plan, document, False, (port, output))
        self.opened_at = partial(HeldRun, document, output=None, time=time, engine=engine)
        self._master: Master | None = None
        try:
            self.plan = plan = self._new_plan()
        except SettingError as error:
            raise InputError(f"the input {port}, or the output: {error}") from None
        self.first = plan.length if time is None else round(units.seconds(time) / plan.clock.step - plan.clock.origin)
        if not 0 <= self.first <= plan.length:
            span = f"{plan.clock.at(0):g} to {plan.clock.at(plan.length):g} s"
            raise InputError(f"the time {time} lies outside the run, from {span}. Choose one within it.")
        self._kept: dict[str, Any] | None = None
        self._running: Trace | None = None
        self._largest = 0.0
        self.alone = self.trace(0.0)
        self.step, self.unit = plan.clock.step, plan.columns[plan.probed[TRUE]].port.unit
        self._circles = plan.paths.graph.circles()
        self.loop = self._circles.get(_PROBE, set())
        """The slaves on any loop through the port."""

    def trace(self, amplitude: float, frequency: float = 0.0, wait: int = 0, column: int | None = None) -> Trace:
        return Trace(self, amplitude, frequency, wait, [TRUE, RECEIVED, OUTPUT] if column is None else [column])

    def usual_amplitude(self) -> float:
        """A signal that has died away is no measure, so its largest value stands in."""
        level = abs(float(self.alone.first(1)[0, TRUE]))
        self.require_finite(level, self.alone)
        level = level if level > 1e-4 * self._largest else self._largest
        return 0.5 / self.unit.factor if self.unit and self.unit.matches("K") else 0.05 * level or 0.05

    def require_finite(self, values: Any, trace: Trace) -> None:
        if np.isfinite(values).all():
            return
        if self.alone.failure:
            raise RunError(f"{self.alone.failure} That was with the inputs held, and nothing added. Measure earlier.")
        if trace.failure:
            raise RunError(f"{trace.failure} That was with a signal added at {self.port}. Lower --amplitude.")
        raise RunError("The input or the output is not finite during the measurement. Choose another time or signal.")

    def port_in_a_loop(self) -> str | None:
        """Return an input on a loop that lies between the port and the output, preferably one of a plant."""
        wiring, output = self.plan.wiring, self.plan.columns[self.plan.probed[OUTPUT]]
        graph = self.plan.paths.graph
        feeding = graph.upstream(graph.sources[str(output.owner)])
        between = graph.downstream([_PROBE]) & feeding & set(self.plan.scenario.slaves)
        ends = [
            c.target
            for c in wiring.connections
            if c.target.owner in between and c.source.owner in self._circles.get(c.target.owner, ())
        ]
        return max(ends, key=lambda end: wiring.slaves[str(end.owner)].is_plant).name if ends else None

    @property
    def loop_period(self) -> int:
        """The cycles after which the steps of all slaves on the loop coincide again."""
        return math.lcm(*(self.plan.wiring.every[name] for name in {*self.loop, _PROBE}))

    @property
    def port_period(self) -> int:
        """The cycles from one value that passes the port to the next."""
        every, graph = self.plan.wiring.every, self.plan.paths.graph
        written = [every[source] for source in graph.sources[_PROBE]]
        read = math.gcd(*(every[target] for target in graph.targets[_PROBE] if target in self.loop))
        return max([*written, read])

    def close(self) -> None:
        if self._master:
            self._master.close()
        self._master = self._running = None

    def _hold(self) -> Master:
        """Run a new set of slaves up to the chosen time."""
        if self._master or self.alone.rows.size:
            self.close()
            self.plan = self._new_plan()
        self._master = master = Master(self.plan, self._engine)
        master.open()
        master.initialise()
        while master.k < self.first:
            block = master.next_block(self.first - master.k)
            master.run(block, len(block.rows))
            _refuse_end(master)
            passed = block.rows[: master.k - block.first, self.plan.probed[TRUE]]
            self._largest = float(np.fmax.reduce(np.abs(passed), initial=self._largest))
        last = max(self.first - (self.first == self.plan.length), 0)
        self._inputs = np.zeros((1, len(self.plan.scenario.inputs)))
        master.fill(self._inputs, master.phase_at(last), last)
        self.plan.changes = {k: actions for k, actions in self.plan.changes.items() if k <= self.first}
        for fault in self.plan.splicer.slaves.values():
            fault.act(fault["first"], math.inf if fault["first"] <= last < fault["stop"] else 0, fault["rate"])
        for member in self.plan.members:
            member.slave.freeze()
        if not any(member.slave.why_no_state() for member in self.plan.members):
            self._kept = master.state()
        return master

    def _switch_to(self, trace: Trace) -> Master:
        """Where a slave cannot keep its state, that means running from the start."""
        if self._master and self._kept:
            master = self._master
            if self._running:
                self._running.state = master.state()
            master.restore(self.first + len(trace.rows), trace.state or self._kept)
        else:
            master = self._hold()
        probe = self.plan.splicer.slaves[PROBE]
        probe["kind"], probe["value"] = KINDS.index("sine" if trace.frequency else "offset"), trace.amplitude
        probe.act(self.first + trace.wait, math.inf, math.tau * trace.frequency * self.step)
        self._running = trace
        return master

    def go_on(self, trace: Trace, rows: Floats) -> None:
        """Fill `rows` with those that follow the trace's own."""
        try:
            master = self._master if self._master and self._running is trace else self._switch_to(trace)
        except SlaveError as error:
            assert self._master is not None
            raise RunError(self._master.describe(error)) from None
        start, columns = self.first + len(trace.rows), [self.plan.probed[column] for column in trace.columns]
        while master.k < start + len(rows) and not trace.failure:
            block = master.next_block(
                min((start if master.k < start else start + len(rows)) - master.k, BLOCK), self._inputs
            )
            try:
                master.run(block, len(block.rows))
                _refuse_end(master)
                reached = master.k
            except SlaveError as error:
                trace.failure, reached = master.describe(error), max(master.blackbox.status[Field.CYCLE], block.first)
            if block.first >= start:
                rows[block.first - start : reached - start] = block.rows[: reached - block.first, columns]
        if trace.failure:
            self.close()


def _refuse_end(master: Master) -> None:
    if master.ended_by:
        raise RunError(f"'{master.ended_by}' asked to end the simulation at t = {master.time:g} s. Measure earlier.")
