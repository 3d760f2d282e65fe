"""Puts a scenario's faults into its wiring, and into the times at which parameters change."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cosim import units
from cosim.errors import Key, SettingError, suggest, under
from cosim.master.planning.ends import PREFIX, Connection, End
from cosim.master.planning.graph import Graph
from cosim.master.planning.phases import borders
from cosim.master.planning.wiring import Wiring
from cosim.scenario.model import FaultSpec
from cosim.slaves.fault import Fault

Action = Callable[[], None]
Place = tuple[str | None, int]
PROBE = "(response)"
"""The name of the sine that `cosim response` adds."""


@dataclass(frozen=True)
class Window:
    """The cycles from `first` up to `stop`, which is infinite for a fault that lasts to the end."""

    spec: FaultSpec
    first: int
    stop: float


def _place(end: End) -> Place:
    """Several names may stand for one port."""
    return end.owner, end.port.slot


class Splicer:
    """Gives each fault a slave between the true value and those who receive it. Faults on one port act in turn."""

    def __init__(self, wiring: Wiring, probe: str | None) -> None:
        self.wiring = wiring
        self._latest: dict[Place, End] = {}
        self.slaves: dict[str, Fault] = {}
        self.settings: dict[Place, Fault] = {}
        """For a port that nothing feeds, the fault whose input now holds its true value."""
        self._dropping: set[str] = set()
        self._into: dict[Place, set[int]] = defaultdict(set)
        self._out_of: dict[Place, set[int]] = defaultdict(set)
        """The numbers of the connections that end at each port, and of those that begin there."""
        for i, connection in enumerate(wiring.connections):
            self._put(i, connection)
        for name, fault in wiring.scenario.faults.items():
            with wiring.document.at("faults", name):
                if fault.kind != "set":
                    self._add(name, fault.at, fault.kind, fault.value)
        if probe:
            self._add(PROBE, probe, "sine", 0)

    def _put(self, i: int, connection: Connection) -> None:
        """Replace connection number i, or add it behind the last."""
        for old in self.wiring.connections[i : i + 1]:
            self._into[_place(old.target)].discard(i)
            self._out_of[_place(old.source)].discard(i)
        self.wiring.connections[i : i + 1] = [connection]
        self._into[_place(connection.target)].add(i)
        self._out_of[_place(connection.source)].add(i)

    def _add(self, name: str, at: str, kind: str, value: Any) -> None:
        wiring = self.wiring
        end = wiring.find(at)
        place, connections = _place(end), wiring.connections
        written = end.owner and wiring.slaves[end.owner].writable(at.strip().partition(".")[2])
        true = self._latest.get(place, end)
        if written:
            touched = {i: connections[i] for i in self._into[place]}
        else:
            touched = {i: connections[i] for i in self._out_of[_place(true)]}
            touched = {i: c for i, c in touched.items() if not wiring.slaves[str(c.target.owner)].sees_truth}
        owners = [end.owner, *(c.source.owner if written else c.target.owner for c in touched.values())]
        every = math.gcd(*(wiring.every[owner] if owner else 1 for owner in owners))
        with under("value"):
            fault = Fault(kind, value, end.port.unit, wiring.context(PREFIX + name, every), every)
        if not (written or touched):
            raise SettingError(
                f"no slave reads {at}, so a fault there would do nothing. Name a port that is connected."
            )
        self.slaves[name] = wiring.slaves[fault.name] = fault
        u, y = End(f"{fault.name}.true", fault.name, fault.inputs["u"]), End(fault.name, fault.name, fault.outputs["y"])
        wiring.used |= {u.name: u, y.name: y}
        for i, c in touched.items():
            self._put(i, replace(c, target=u) if written else replace(c, source=y))
        if written:
            target = next((c.target for c in touched.values()), replace(end, port=written))
            self._put(len(connections), Connection(y, target, 1.0, 0.0))
            if not touched:
                self.settings[place] = fault
                fault["u"] = wiring.slaves[str(end.owner)].initial_values()[end.port.slot]
        else:
            self._put(len(connections), Connection(true, u, 1.0, 0.0))
            self._latest[place] = y
        if kind == "dropout":
            self._dropping.add(y.name)

    def schedule(self, windows: dict[str, Window], steps: int) -> None:
        for name, fault in self.slaves.items():
            if window := windows.get(name):
                grown = steps if window.spec.lasts is None else window.stop
                fault.act(window.first, window.stop, 1 / (grown - window.first))

    def dropped(self) -> set[str]:
        """Return the names of the inputs that a dropout reaches."""
        links = self.wiring.connections
        between = Graph((c.source.name, str(c.target.owner)) for c in links if str(c.target.owner).startswith(PREFIX))
        sources = between.downstream(self._dropping)
        return {c.target.name for c in links if c.source.name in sources}


def windows(wiring: Wiring, steps: int, warnings: list[str]) -> dict[str, Window]:
    """A fault that covers no step is refused. Where a draw has made it so, it gets no window, and the run fails."""
    document, clock = wiring.document, wiring.clock
    found, length = {}, clock.time(steps)
    for name, spec in wiring.scenario.faults.items():
        with document.at("faults", name, "from"):
            start = units.seconds(spec.start)
        with document.at("faults", name, "for"):
            end = math.inf if spec.lasts is None else start + units.seconds(spec.lasts)
        first = math.ceil(start / clock.step - 1e-6)
        stop = math.inf if spec.lasts is None else math.ceil(end / clock.step - 1e-6)
        if start < 0 or first >= steps:
            key, message = "from", f"is {start:g} s, outside the run of {length:g} s. Move it, or lengthen the run."
        elif stop <= first:
            key, message = "for", f"covers no step of {clock.step:g} s, got {spec.lasts!r}. Lengthen it."
        else:
            if steps < stop < math.inf:
                warnings.append(f"the fault '{name}' lasts until {end:g} s, but the run ends at {length:g} s.")
            found[name] = Window(spec, first, stop)
            continue
        if document.draw is None:
            raise document.error(("faults", name, key), message)
    return found


def parameter_changes(splicer: Splicer, faults: dict[str, Window]) -> dict[int, list[Action]]:
    """Return what happens before each cycle.

    A fault of the kind `set` overrules the phases. Afterwards the parameter has the value that they have given it.
    """
    wiring, starts = splicer.wiring, borders(splicer.wiring)
    spans: list[tuple[str, int, float, Key, Any]] = [
        (name, starts[i], math.inf, ("phases", i, "parameters", name), value)
        for i, spec in enumerate(wiring.scenario.phases)
        for name, value in spec.parameters.items()
    ]
    sets = {name: window for name, window in faults.items() if window.spec.kind == "set"}
    spans += [(w.spec.at.strip(), w.first, w.stop, ("faults", name), w.spec.value) for name, w in sets.items()]
    moments = dict.fromkeys((name, int(k)) for name, first, stop, _, _ in spans for k in (first, stop) if k < math.inf)
    cycles: dict[str, list[int]] = defaultdict(list)
    for name, k in sorted(moments):
        cycles[name].append(k)
    ruling: dict[str, list[Action | None]] = {name: [None] * len(own) for name, own in cycles.items()}
    for name, first, stop, key, value in spans:  # each overrules those before it
        low, high = bisect_left(cycles[name], first), bisect_left(cycles[name], stop)
        with wiring.document.at(*key):
            ruling[name][low:high] = [parameter_change(splicer, name, value)] * (high - low)
    changes: dict[int, list[Action]] = defaultdict(list)
    for name, k in moments:
        action = ruling[name][bisect_left(cycles[name], k)]
        changes[k].append(action or parameter_change(splicer, name, None, back=True))
    return changes


def free_cycles(wiring: Wiring, faults: dict[str, Window], name: str, first: int) -> list[int]:
    """Return the cycles at which a parameter takes a value that a phase would give it at the cycle `first`.

    Those are that cycle, and the end of each fault of the kind `set`, until a later phase gives another value.
    """
    sets = [window for window in faults.values() if window.spec.kind == "set" and window.spec.at.strip() == name]
    if not sets:
        return [first]
    phases = zip(borders(wiring), wiring.scenario.phases, strict=False)
    until = min((start for start, spec in phases if start > first and name in spec.parameters), default=math.inf)
    cycles = (k for k in (first, *(window.stop for window in sets)) if first <= k < until)
    return [int(k) for k in cycles if not any(window.first <= k < window.stop for window in sets)]


def parameter_change(splicer: Splicer, name: str, value: Any, back: bool = False) -> Action:
    """Return the action that gives `slave.parameter` a value, or with `back` the one that it starts with."""
    wiring = splicer.wiring
    owner, _, parameter = name.partition(".")
    if owner not in wiring.slaves or not parameter:
        raise SettingError(f"expected slave.parameter. {suggest(owner, wiring.slaves)}")
    slave = wiring.slaves[owner]
    action = slave.change_back(parameter) if back else slave.change(parameter, value)
    end = wiring.used.get(name)
    if end and (fault := splicer.settings.get((owner, end.port.slot))):
        return partial(fault.__setitem__, "u", fault["u"] if back else units.magnitude(value, end.port.unit))
    return action
