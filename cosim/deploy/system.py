"""The plant and the controller's FMU as an SSP. SSP has no signals and no noise, so it gets what it can hold."""

import tempfile
from pathlib import Path

from cosim.deploy.fmu import ControllerFmu, Variable
from cosim.fmi.archive import Archive
from cosim.master.planning.ends import End
from cosim.master.planning.plan import Plan
from cosim.slaves.fmu import FmuSlave
from cosim.ssp.exporter import Component, Place, Wire, connector_type, write_ssp
from cosim.units import Unit


def unsupported(plan: Plan) -> list[str]:
    """Return the slaves that an SSP cannot hold."""
    return [name for name, spec in plan.scenario.slaves.items() if spec.type not in (None, "sensor")]


def _wires(plan: Plan, fmus: dict[str, FmuSlave]) -> list[Wire]:
    """Sensors are passed by."""
    feeding = {c.target.name: c for c in plan.wiring.connections}

    def place(end: End) -> Place:
        if end.owner is None:
            return None, end.name
        variable, index = fmus[end.owner].variables.find(end.name.partition(".")[2])
        return end.owner, variable.elements[index or 0]

    wires = []
    for c in (c for c in feeding.values() if c.target.owner in fmus):
        source, gain, offset = c.source, c.gain, c.offset
        while source.owner not in (None, *fmus):
            before = feeding[f"{source.owner}.u"]
            source, gain, offset = before.source, gain * before.gain, gain * before.offset + offset
        wires.append(Wire(place(source), place(c.target), gain, offset))
    return wires


class _System:
    """Moves each wire's conversion into the controller's FMU, or into an input of the system.

    OMSimulator ignores a LinearTransformation, and connects only ports of one type.
    """

    def __init__(self, plan: Plan, controller: ControllerFmu) -> None:
        self.fmus = {name: slave for name, slave in plan.wiring.slaves.items() if isinstance(slave, FmuSlave)}
        self._controller, self._signals = controller, {name: signal for signal, name in controller.variables.items()}
        self._plan = plan
        self._inputs: dict[tuple[str, float, float, str], str] = {}
        self.adapters: list[Variable] = []
        self.inputs: dict[str, tuple[str, float]] = {}
        self._units: dict[str, Unit | None] = {}
        wires = sorted(_wires(plan, self.fmus), key=lambda wire: wire.target[0] == controller.slave)
        self.wires = [self._plain(wire) for wire in wires]

    def _about(self, place: Place) -> tuple[str, Unit | None]:
        """Return a port's type and its unit."""
        if place[0] is None:
            return self.inputs[place[1]][0], self._units[place[1]]
        variable = (variables := self.fmus[place[0]].variables).find(place[1])[0]
        kind = connector_type(variable.source.type)
        return kind, variables.unit(variable) if kind == "Real" else None

    def _from_input(self, wire: Wire) -> Wire:
        """An input speaks as the plant that reads it does. Where two plants differ, it is there twice."""
        name, (kind, unit) = wire.source[1], self._about(wire.target)
        known = [key for key in self._inputs if key[0] == name and key[1]]
        if wire.target[0] == self._controller.slave and known:
            _, gain, offset, _ = known[0]
            ratio = wire.gain / gain
            return Wire((None, self._inputs[known[0]]), wire.target, ratio, wire.offset - ratio * offset)
        key = (name, wire.gain, wire.offset, kind)
        label = self._inputs.setdefault(key, f"{name}_{len(known) + 1}" if known else name)
        value = float(self._plan.input_at(name)[0])
        self.inputs[label], self._units[label] = (kind, wire.gain * value + wire.offset), unit
        return Wire((None, label), wire.target, 1, 0)

    def _plain(self, wire: Wire) -> Wire:
        wire, slave = self._from_input(wire) if wire.source[0] is None else wire, self._controller.slave
        if wire.target[0] == slave and wire.gain:
            name, about = wire.target[1], self._about(wire.source)
            self.adapters.append(Variable(self._signals[name], name, "input", wire.gain, wire.offset, *about))
            return Wire(wire.source, wire.target, 1, 0)
        if wire.source[0] == slave and wire.gain:
            signal, about = self._signals[wire.source[1]], self._about(wire.target)
            earlier = sum((adapter.signal, adapter.causality) == (signal, "output") for adapter in self.adapters)
            name = f"{wire.source[1]}_{earlier + 1}" if earlier else wire.source[1]
            self.adapters.append(Variable(signal, name, "output", 1 / wire.gain, -wire.offset / wire.gain, *about))
            return Wire((slave, name), wire.target, 1, 0)
        return wire


def write(plan: Plan, controller: ControllerFmu, path: Path, platforms: bool | None) -> bool:
    """The scenario's inputs become the system's, and hold their first values.

    Return whether a wire between two plants is left that has to convert its signal.
    """
    system = _System(plan, controller)
    components = {
        name: Component(s.archive, s.interface is s.archive.description.modelExchange, s.given())
        for name, s in system.fmus.items()
    }
    times = (plan.clock.at(0), plan.clock.at(plan.phases[0].stop), plan.clock.step)
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        controller.write(adapted := Path(scratch, "controller.fmu"), platforms, system.adapters)
        components[controller.slave].archive = Archive(adapted)
        write_ssp(path, "system", components, system.inputs, system.wires, times)
    return any((wire.gain, wire.offset) != (1, 0) for wire in system.wires)
