"""A scenario resolved once, into indices, gains and an order. Nothing is looked up by name while stepping."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim import limits, registry, units
from cosim.master.planning import faults, judging, learners, typos
from cosim.master.planning.bypass import Paths
from cosim.master.planning.columns import Columns, panels, record
from cosim.master.planning.ends import Connection, End
from cosim.master.planning.phases import phases_of
from cosim.master.planning.timing import Clock
from cosim.master.planning.trials import Trials
from cosim.master.planning.wiring import Wiring
from cosim.results.traces import Panel
from cosim.scenario.document import Document
from cosim.scenario.model import validate
from cosim.slaves.base import Slave
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.pi import handovers
from rgpm.support.native import Floats


class Link(NamedTuple):
    """bus[target] = gain·bus[source] + offset"""

    source: int
    target: int
    gain: float
    offset: float


@dataclass
class Member:
    """A slave, stepped in each `every`-th cycle, whose values start at `base` on the bus.

    Its `direct` links are copied just before its output is computed, its `late` ones after all slaves' outputs.
    """

    slave: Slave
    every: int
    base: int
    direct: list[Link]
    late: list[Link]
    output: Callable[[float], None] | None = None
    advance: Callable[[float], None] | None = None
    preview: Callable[[float], None] | None = None
    """What the engines call in place of the slave's own methods, if it is part of a loop that is solved."""


class Plan:
    """With `interactive`, every port is on the bus, and a scenario needs no duration.

    `probe` names a port that gets a sine, and a signal to capture. The last phase then has no end.
    `columns` gives the names and the units to record in place of the scenario's, as a file already has them.
    With `readable`, a slave that has a step of its own keeps all of its variables on the bus, since it runs ahead.
    """

    def __init__(
        self,
        document: Document,
        interactive: bool = False,
        probe: tuple[str, str | None] | None = None,
        columns: Mapping[str, str] | None = None,
        readable: bool = False,
    ) -> None:
        self.scenario = validate(document)
        self.applications = registry.used_by(document.data["slaves"])
        for rewrite in filter(None, (application.rewrite for application in self.applications)):
            if (rewritten := resolve_name(rewrite)(document)) is not document:
                document, self.scenario = rewritten, validate(rewritten)
        self.document = document
        self.scenario.connect.update(handovers(self.scenario))
        with document.at("start"):
            start = units.seconds(self.scenario.start)
        with document.at("step"):
            self.clock = Clock(self.scenario.step, start)
        if abs(self.clock.origin) > 1e12:
            raise document.error(("start",), "is so large that the steps drown in rounding. Count from a nearer time.")
        self.wiring = Wiring(document, self.scenario, self.clock)
        self.splicer = faults.Splicer(self.wiring, probe and probe[0])
        self.wiring.arrange()
        unread = typos.unread_inputs(document, self.scenario)
        typos.refuse_wrong_scales(self.wiring)
        self.phases = phases_of(self.wiring, interactive)
        typos.refuse_too_low(self.wiring, self.phases)
        self.steps = self.length = self.phases[-1].stop
        self.faults = faults.windows(self.wiring, self.steps, unread)
        self.splicer.schedule(self.faults, self.steps)
        changes = faults.parameter_changes(self.splicer, self.faults)
        self.changes = {k: actions for k, actions in changes.items() if k < self.steps}
        """What is done before a cycle, by its number."""
        if probe:
            self.steps = self.phases[-1].stop = limits.STEPS

        self.columns, every = Columns(self.wiring), self.scenario.record.every
        with document.at("record", "every"):
            self.stride = 1 if every is None else self.clock.steps_in(every)
        default = [
            *self.scenario.inputs,
            *(f"{s.name}.{port}" for s in self.wiring.slaves.values() for port in s.recorded()),
            *(faults.PREFIX + name for name, fault in self.scenario.faults.items() if fault.kind != "set"),
        ]
        self.recorded_units, self.scales = record(self.columns, default, columns)
        self.recorded = len(self.recorded_units)
        self.paths = Paths(self.wiring.slaves, self.wiring.connections)
        self.metrics = [
            judging.metric(self.columns, ("metrics", name), spec) for name, spec in self.scenario.metrics.items()
        ]
        self.requirements = judging.requirements(self.columns, self.metrics, self.phases, self.paths)
        for name, stated in self.scenario.faults.items():
            if stated.kind == "stuck" and (end := self.wiring.used.get(stated.at.strip())):
                self.columns.check_degrees(("faults", name, "value"), end.name, end.port.unit, stated.value)
        self.panels = panels(self.columns, self.recorded)
        self.watched = [[self.columns.add(c.target.name) for c in loop.torn] for loop in self.wiring.loops]
        """For each loop, the columns that show whether it diverges."""
        self.bypassed = self.paths.bypassed
        self.trials = Trials(self.columns, self.faults, self.requirements, self.paths).of_run(self.steps)
        self.events = [
            (event.part or slave.name, event, self.columns.add(f"{slave.name}.{event.port}"))
            for slave in self.wiring.slaves.values()
            for event in slave.signals_of_events()
            if slave.name not in self.bypassed
        ]
        """What the time line shows, each with its slave and its column."""
        if probe:
            sine = faults.PREFIX + faults.PROBE
            self.probed = [self.columns.add(name) for name in (f"{sine}.true", sine, probe[1] or sine)]
            """The columns of the port without the sine and with it, and of the other signal."""
        for name in default if interactive else []:
            self.wiring.find(name)
        for slave in (s for s in self.wiring.slaves.values() if readable and self.wiring.every[s.name] > 1):
            for name in slave.changing():
                slave.signal(name)
        self._lay_out_bus()
        self.paced = max(member.slave.paced for member in self.members)
        self.warnings = [*self.wiring.warnings, *(note for member in self.members for note in member.slave.warnings)]
        self.warnings += [*document.notes(), *unread, *self.wiring.signals.notes]
        self.warnings += learners.without_setpoints(self.wiring, self.paths.acting)
        self.warnings += [
            f"'{name}' serves a controller that is bypassed, so it does not go on from its saved map."
            for name in self.bypassed
            if "map" in self.scenario.slaves[name].parameters
        ]
        self.reporting = [member.slave for member in self.members if member.slave.name not in self.bypassed]
        """The slaves whose findings say something about the plant."""
        self.notes = [
            *self.warnings,
            *self.wiring.notes,
            *(note for member in self.members for note in member.slave.notes),
        ]

    def drawn_panels(self) -> list[Panel]:
        """Return the panels, but without what a shipped rig shows of bypassed slaves. A set-point stays."""
        if not (self.scenario.plot and self.document.is_shipped(("plot",))):
            return self.panels
        references = {metric.reference for metric in self.scenario.metrics.values()}
        hidden = {end.name for end in self.columns if end.owner in self.bypassed} - references
        shown = (Panel(p.unit, [line for line in p.lines if line.name not in hidden]) for p in self.panels)
        return [panel for panel in shown if panel.lines]

    def _lay_out_bus(self) -> None:
        wiring = self.wiring
        parts = [np.zeros(len(self.scenario.inputs)), *(wiring.slaves[name].initial_values() for name in wiring.order)]
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        self.bus = np.concatenate(parts)
        self._base = dict(zip([None, *wiring.order], starts, strict=False))
        self.index = {name: i for i, name in enumerate(wiring.order)}
        """Each slave's place among the `members`."""
        self.members = []
        for i, name in enumerate(wiring.order, 1):
            wiring.slaves[name].place(self.bus[starts[i] : starts[i + 1]])
            member = Member(wiring.slaves[name], wiring.every[name], starts[i], [], [])
            member.slave.span = (self.clock.at(0), self._stop_time(member))
            self.members.append(member)
        for c in wiring.connections:
            member = self.members[self.index[str(c.target.owner)]]
            (member.direct if c.target.port.direct else member.late).append(self.link(c))
        dropped = self.splicer.dropped()
        self.guarded = sorted(
            (end for end in wiring.used.values() if not end.port.may_drop_out and end.name not in dropped),
            key=lambda end: (end.name in self.scenario.connect, self.slot(end)),
        )
        """Signals that must be finite, sources before what they feed so that the first bad one is the cause."""

    def _stop_time(self, member: Member) -> float | None:
        """The end of the slave's last step, rounded as the slave itself will round it."""
        last = (self.steps - 1) // member.every * member.every
        stop = max(self.clock.at(last + member.every), self.clock.at(last) + member.slave.step)
        return None if self.steps == limits.STEPS else float(stop)

    def link(self, c: Connection) -> Link:
        return Link(self.slot(c.source), self.slot(c.target), c.gain, c.offset)

    def kernel(self, name: str) -> KernelSlave:
        slave = self.wiring.slaves[name]
        assert isinstance(slave, KernelSlave)
        return slave

    def input_at(self, name: str, times: ArrayLike = 0.0, phase: int = 0) -> Floats:
        """Return one of the scenario's inputs, at times that count from its signal's start."""
        signal = self.phases[phase].signals[list(self.scenario.inputs).index(name)][0]
        return np.ravel(signal(np.atleast_1d(np.asarray(times, float))))

    def slot(self, end: End) -> int:
        return int(self._base[end.owner] + end.port.slot)
