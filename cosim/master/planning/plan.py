"""A scenario resolved once, into indices, gains and an order. Nothing is looked up by name while stepping."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim import limits, registry, shipped, units
from cosim.errors import Key, SettingError, suggest
from cosim.master.planning import faults, judging, trials, typos
from cosim.master.planning.bypass import Paths
from cosim.master.planning.degrees import Degrees
from cosim.master.planning.ends import Connection, End
from cosim.master.planning.timing import Clock
from cosim.master.planning.wiring import Wiring
from cosim.results.traces import Line, Panel
from cosim.scenario.document import Document
from cosim.scenario.model import PhaseSpec, validate
from cosim.scenario.signals import Signal, SignalFactory
from cosim.slaves.base import Slave
from cosim.slaves.kernel import KernelSlave
from rgpm.support.native import Floats

_MOST_PANELS, _MOST_LINES = 8, 6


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
    """What the engines call in place of the slave's own two methods, if it is part of a loop that is solved."""


@dataclass
class Phase:
    """The cycles from `first` up to `stop`. Each signal comes with the cycle that its time counts from."""

    name: str
    first: int
    stop: int
    signals: list[tuple[Signal, int]]


class Plan:
    """With `interactive`, every port is on the bus, and a scenario needs no duration.

    `probe` names a port that gets a sine, and a signal to capture. The last phase then has no end.
    `columns` gives the names and the units to record in place of the scenario's, as a file already has them.
    """

    def __init__(
        self,
        document: Document,
        interactive: bool = False,
        probe: tuple[str, str | None] | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        self.scenario = validate(document)
        self.applications = registry.used_by(document.data["slaves"])
        for rewrite in filter(None, (application.rewrite for application in self.applications)):
            self.scenario = validate(document := resolve_name(rewrite)(document))
        self.document = document
        with document.at("start"):
            start = units.seconds(self.scenario.start)
        with document.at("step"):
            self.clock = Clock(self.scenario.step, start)
        if abs(self.clock.origin) > 1e12:
            raise document.error(("start",), "is so large that the steps drown in rounding. Count from a nearer time.")
        self._signals = SignalFactory(self.scenario.seed)
        self.wiring = Wiring(document, self.scenario, self.clock, self._signals, probe and probe[0])
        unread = typos.unread_inputs(document, self.scenario)
        typos.refuse_wrong_scales(document, self.scenario, self.wiring)
        self.degrees = Degrees(document)
        self.phases = self._phases(interactive)
        typos.refuse_too_low(document, self.wiring, self.phases, self.clock.step)
        self.steps = self.length = self.phases[-1].stop
        self.faults = faults.windows(document, self.scenario, self.clock, self.steps, unread)
        for name, fault in self.wiring.splicer.slaves.items():
            if window := self.faults.get(name):
                fault.act(
                    window.first,
                    window.stop,
                    1 / ((self.steps if window.spec.lasts is None else window.stop) - window.first),
                )
        changes = faults.parameter_changes(document, self.wiring, self._parameters, self.faults)
        self.changes = {k: actions for k, actions in changes.items() if k < self.steps}
        """What is done before a cycle, by its number."""
        if probe:
            self.steps = self.phases[-1].stop = limits.STEPS

        self.columns: list[End] = []
        """What is captured at each step: the recorded signals, then those that only metrics and figures need."""
        record = self.scenario.record
        with document.at("record", "every"):
            self.stride = 1 if record.every is None else self.clock.steps_in(record.every)
        default = [
            *self.scenario.inputs,
            *(f"{s.name}.{port}" for s in self.wiring.slaves.values() for port in s.recorded()),
            *(faults.PREFIX + name for name, fault in self.scenario.faults.items() if fault.kind != "set"),
        ]
        for name in self._wanted(default) if columns is None else columns:
            self.column(name)
        self.recorded = len(self.columns)
        self.recorded_units = {end.name: str(end.port.unit or "") for end in self.columns}
        self.scales: Floats | None = None
        """The gains and the offsets that give the recorded columns other units than their ports have."""
        for pattern, text in record.units.items() if columns is None else ():
            with document.at("record", "units", pattern):
                self._record_in(pattern, text)
        for name, text in (columns or {}).items():
            if text and self.recorded_units[name] not in ("", text):
                self._convert(name, text)
            self.recorded_units[name] = text
        self.paths = Paths(self.wiring.slaves, self.wiring.connections)
        self.metrics = [judging.metric(self, ("metrics", name), spec) for name, spec in self.scenario.metrics.items()]
        self.requirements = [judging.requirement(self, name, spec) for name, spec in self.scenario.require.items()]
        for name, stated in self.scenario.faults.items():
            if stated.kind == "stuck" and (end := self.wiring.used.get(stated.at.strip())):
                self.check_degrees(("faults", name, "value"), end.name, end.port.unit, stated.value)
        self.panels = self._panels()
        self.watched = [[self.column(c.target.name) for c in loop.torn] for loop in self.wiring.loops]
        """For each loop, the columns that show whether it diverges."""
        self.bypassed = self.paths.bypassed
        self.trials = [trials.trial(self, name) for name in self.scenario.faults]
        self.events = [
            (event.part or slave.name, event, self.column(f"{slave.name}.{event.port}"))
            for slave in self.wiring.slaves.values()
            for event in slave.signals_of_events()
            if slave.name not in self.bypassed
        ]
        """What the time line shows, each with its slave and its column."""
        if probe:
            sine = faults.PREFIX + faults.PROBE
            self.probed = [self.column(name) for name in (f"{sine}.true", sine, probe[1] or sine)]
            """The columns of the port without the sine and with it, and of the other signal."""
        for name in default if interactive else []:
            self.wiring.find(name)
        self._lay_out_bus()
        self.paced = max(member.slave.paced for member in self.members)
        self.warnings = [*self.wiring.warnings, *(note for member in self.members for note in member.slave.warnings)]
        self.warnings += [*document.notes(), *unread, *self._signals.notes]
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

    def _phases(self, interactive: bool) -> list[Phase]:
        document, scenario = self.document, self.scenario
        specs, total = scenario.phases, None
        self._parameters: list[tuple[int, Key, str, Any]] = []
        if scenario.duration is not None:
            with document.at("duration"):
                total = self.clock.steps_in(scenario.duration)
        elif not specs and interactive:
            total = limits.STEPS
        elif not specs:
            raise document.error((), "the scenario has no length. Add `duration: 60 s`, or phases.")
        bounds = [0]
        for i, spec in enumerate(specs):
            with document.at("phases", i, "duration"):
                bounds.append(bounds[-1] + self.clock.steps_in(spec.duration))
        total = total or bounds[-1]
        if total > limits.STEPS:
            raise document.error(
                ("phases",), f"add up to {total:,} steps, above the limit of {limits.STEPS:,}. Shorten them."
            )
        throughout = {}
        for name, signal in scenario.inputs.items():
            with document.at("inputs", name):
                unit = self.wiring.find(name).port.unit
                throughout[name] = (self._signals.build(name, signal, unit, self.clock.time(total)), 0)
        phases = [self._phase(i, spec, bounds[i], bounds[i + 1], throughout) for i, spec in enumerate(specs)]
        for i, phase in enumerate(phases):
            if phase.name in [earlier.name for earlier in phases[:i]]:
                raise document.error(("phases", i, "name"), f"another phase is called '{phase.name}'. Rename one.")
        phases = [phase for phase in phases if phase.first < total] or [Phase("run", 0, total, [*throughout.values()])]
        phases[-1].stop = total
        return phases

    def _phase(
        self, i: int, spec: PhaseSpec, first: int, stop: int, throughout: dict[str, tuple[Signal, int]]
    ) -> Phase:
        signals = dict(throughout)
        for name, signal in spec.inputs.items():
            with self.document.at("phases", i, "inputs", name):
                if name not in signals:
                    raise SettingError(f"the scenario's `inputs` do not declare this one. {suggest(name, signals)}")
                unit = self.wiring.find(name).port.unit
                signals[name] = (self._signals.build(name, signal, unit, self.clock.time(stop - first)), first)
        self._parameters += [(first, ("phases", i, "parameters", name), name, x) for name, x in spec.parameters.items()]
        return Phase(spec.name or f"phase_{i + 1}", first, stop, [*signals.values()])

    def _wanted(self, default: list[str]) -> list[str]:
        signals, found = self.scenario.record.signals, []
        for i, name in enumerate(default if signals is None else signals):
            with self.document.at("record", "signals", i):
                if signals is not None and ("*" in name or "?" in name):
                    found += [self.wiring.find(match).name for match in self.wiring.matching(name)]
                elif name != "time":
                    found.append(self.wiring.find(name).name)
        return found

    def _record_in(self, pattern: str, text: str) -> None:
        names = [name for name in self.recorded_units if name == pattern or fnmatchcase(name, pattern)]
        if not names:
            raise SettingError(f"no such signal is recorded. {suggest(pattern, self.recorded_units)}")
        for name in names:
            if self.wiring.find(name).port.unit is None:
                raise SettingError(f"{name} has no unit to convert from. Give it one under its slave's `units`.")
            self._convert(name, text)
            self.check_degrees(("record", "units", pattern), name, units.unit(text))

    def check_degrees(self, key: Key, name: str, wanted: units.Unit | None, value: Any = None) -> None:
        """Have the run check that a signal is a temperature, if the unit `wanted` or a `value` for it needs that."""
        in_degrees = wanted and wanted.offset and not wanted.relative
        if in_degrees and units.looks_like_a_difference(value):
            raise self.document.error(
                key,
                f"{value} would be {units.magnitude(value, wanted):g} {wanted}, since nothing says that {name} is a "
                f"difference. Write the value in {wanted}.",
            )
        if units.is_plain_kelvin(self.wiring.find(name).port.unit) and (
            in_degrees or units.becomes_a_temperature(value, wanted)
        ):
            self.degrees.expect_temperature(key, name, self.column(name))

    def _convert(self, name: str, text: str) -> None:
        line = self.line(name, units.unit(text))
        if self.scales is None:
            self.scales = np.array([np.ones(self.recorded), np.zeros(self.recorded)])
        self.scales[:, line.column], self.recorded_units[name] = (line.gain, line.offset), text

    def column(self, name: str) -> int:
        end = self.wiring.find(name)
        if end not in self.columns:
            self.columns.append(end)
        return self.columns.index(end)

    def line(self, name: str, unit: units.Unit | None) -> Line:
        column = self.column(name)
        return Line(name, column, *units.conversion(self.columns[column].port.unit, unit))

    def _panels(self) -> list[Panel]:
        """Return the scenario's panels, each in its first signal's unit; else the recorded signals grouped by unit."""
        by_unit: dict[str, list[str]] = {}
        for end in self.columns[: self.recorded]:
            by_unit.setdefault(str(end.port.unit or end.name), []).append(end.name)
        panels = []
        for i, names in enumerate(
            self.scenario.plot or [group[:_MOST_LINES] for group in by_unit.values()][:_MOST_PANELS]
        ):
            with self.document.at("plot", i):
                inherited = self.document.origin(("plot", i)).folder.is_relative_to(shipped.SCENARIOS)
                lines: list[Line] = []
                for name in names:
                    # A shipped rig's panels outlive the signals that a user's plant or variant does not have.
                    with suppress(*[SettingError] * inherited):
                        unit = self.wiring.find(lines[0].name if lines else name).port.unit
                        lines.append(self.line(name, unit))
                if lines:
                    panels.append(Panel(str(unit or ""), lines))
        return panels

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
        self.members = []
        for i, name in enumerate(wiring.order, 1):
            wiring.slaves[name].place(self.bus[starts[i] : starts[i + 1]])
            member = Member(wiring.slaves[name], wiring.every[name], starts[i], [], [])
            for c in wiring.connections:
                if c.target.owner == name:
                    (member.direct if c.target.port.direct else member.late).append(self.link(c))
            member.slave.span = (self.clock.at(0), self._stop_time(member))
            self.members.append(member)
        dropped = wiring.splicer.dropped()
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
