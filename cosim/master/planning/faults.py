"""Puts a scenario's faults into its wiring, and into the times at which parameters change."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cosim import units
from cosim.errors import Key, SettingError, suggest
from cosim.master.planning.ends import PREFIX, Connection, End
from cosim.master.planning.phases import borders
from cosim.master.planning.wiring import Wiring
from cosim.scenario.model import FaultSpec
from cosim.slaves.fault import Fault

Action = Callable[[], None]
PROBE = "(response)"
"""The name of the sine that `cosim response` adds."""


@dataclass(frozen=True)
class Window:
    """The cycles from `first` up to `stop`, which is infinite for a fault that lasts to the end."""

    spec: FaultSpec
    first: int
    stop: float


class Splicer:
    """Gives each fault a slave between the true value and those who receive it. Faults on one port act in turn."""

    def __init__(self, wiring: Wiring, probe: str | None) -> None:
        self.wiring = wiring
        self._latest: dict[tuple[str | None, int], End] = {}
        self.slaves: dict[str, Fault] = {}
        self.settings: dict[tuple[str | None, int], Fault] = {}
        """For a port that nothing feeds, the fault whose input now holds its true value."""
        self._dropping: set[str] = set()
        for name, fault in wiring.scenario.faults.items():
            with wiring.document.at("faults", name):
                if fault.kind != "set":
                    self._add(name, fault.at, fault.kind, fault.value)
        if probe:
            self._add(PROBE, probe, "sine", 0)

    def _add(self, name: str, at: str, kind: str, value: Any) -> None:
        wiring = self.wiring
        end = wiring.find(at)
        place, connections = (end.owner, end.port.slot), wiring.connections
        written = end.owner and wiring.slaves[end.owner].writable(at.strip().partition(".")[2])
        true = self._latest.get(place, end)
        if written:
            touched = [c for c in connections if (c.target.owner, c.target.port.slot) == place]
        else:
            touched = [c for c in connections if (c.source.owner, c.source.port.slot) == (true.owner, true.port.slot)]
            touched = [c for c in touched if not wiring.slaves[str(c.target.owner)].sees_truth]
        owners = [end.owner, *(c.source.owner if written else c.target.owner for c in touched)]
        every = math.gcd(*(wiring.every[owner] if owner else 1 for owner in owners))
        try:
            fault = Fault(kind, value, end.port.unit, wiring.context(PREFIX + name, every), every)
        except SettingError as error:
            raise SettingError(str(error), "value") from None
        if not (written or touched):
            raise SettingError(
                f"no slave reads {at}, so a fault there would do nothing. Name a port that is connected."
            )
        self.slaves[name] = wiring.slaves[fault.name] = fault
        u, y = End(f"{fault.name}.true", fault.name, fault.inputs["u"]), End(fault.name, fault.name, fault.outputs["y"])
        wiring.used |= {u.name: u, y.name: y}
        for c in touched:
            connections[connections.index(c)] = replace(c, target=u) if written else replace(c, source=y)
        if written:
            connections.append(Connection(y, touched[0].target if touched else replace(end, port=written), 1.0, 0.0))
            if not touched:
                self.settings[place] = fault
                fault["u"] = wiring.slaves[str(end.owner)].initial_values()[end.port.slot]
        else:
            connections.append(Connection(true, u, 1.0, 0.0))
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
        sources, found = set(self._dropping), set[str]()
        while more := [
            c.target for c in self.wiring.connections if c.source.name in sources and c.target.name not in found
        ]:
            found |= {end.name for end in more}
            sources |= {str(end.owner) for end in more if str(end.owner).startswith(PREFIX)}
        return found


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
    phases: list[tuple[int, Key, str, Any]] = [
        (starts[i], ("phases", i, "parameters", name), name, value)
        for i, spec in enumerate(wiring.scenario.phases)
        for name, value in spec.parameters.items()
    ]
    sets = [(w, ("faults", name), w.spec.at.strip()) for name, w in faults.items() if w.spec.kind == "set"]
    moments = [(k, name) for k, _, name, _ in phases]
    moments += [(int(k), name) for w, _, name in sets for k in (w.first, w.stop) if k < math.inf]
    changes: dict[int, list[Action]] = {}
    for k, name in sorted(dict.fromkeys(moments), key=lambda moment: moment[0]):
        given = [(key, value) for first, key, other, value in phases if other == name and first <= k][-1:]
        given += [(key, w.spec.value) for w, key, other in sets if other == name and w.first <= k < w.stop]
        for key, value in given:  # each is checked, and the last counts
            with wiring.document.at(*key):
                action = _change(splicer, name, value)
        changes.setdefault(k, []).append(action if given else _change(splicer, name, None, back=True))
    return changes


def _change(splicer: Splicer, name: str, value: Any, back: bool = False) -> Action:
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
