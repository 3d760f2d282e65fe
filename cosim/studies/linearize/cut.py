"""The part of a scenario that is linearised: one FMU, and the slaves without a state that lie around it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cosim.errors import InputError, SettingError
from cosim.fmi.variables import Variable
from cosim.master.planning.ends import End
from cosim.master.planning.graph import Graph
from cosim.master.planning.plan import Plan
from cosim.slaves.base import Slave
from cosim.slaves.fault import KINDS, Fault
from cosim.slaves.fmu import FmuSlave
from cosim.slaves.kernel import KernelSlave
from cosim.slaves.map_learner import MapLearner
from cosim.slaves.sensor import Sensor
from cosim.units import Unit

_REAL = ("Real", "Float32", "Float64")
_MEASURE = "`cosim response` measures gain and phase on the running system."


class Wire(NamedTuple):
    """A port receives gain·source + offset."""

    source: str
    gain: float
    offset: float


def _is_static(slave: Slave, cycle: int) -> bool:
    """Tell whether its outputs are a function of its present inputs. A map's learning is stopped."""
    if isinstance(slave, MapLearner):
        return not slave.block.record["lag"].any()
    if isinstance(slave, Sensor):
        return slave["lag"] == slave["noise"] == 0
    if isinstance(slave, Fault) and slave["first"] <= cycle < slave["stop"]:
        return KINDS[int(slave["kind"])] in ("stuck", "offset", "gain", "drift")
    return isinstance(slave, KernelSlave) and slave.algebraic


def _chosen_fmu(plan: Plan, names: Sequence[str]) -> FmuSlave:
    fmus = {name: slave for name, slave in plan.wiring.slaves.items() if isinstance(slave, FmuSlave)}
    named = [owner for owner in fmus if any(name.startswith(f"{owner}.") for name in names)] or [*fmus]
    if len(named) != 1:
        found = f"these ports may belong to {' and '.join(named)}" if named else "the scenario has none"
        raise InputError(f"one FMU is linearised at a time, but {found}. Name the ports of one. {_MEASURE}")
    archive = fmus[named[0]].archive
    if archive.description.modelExchange is None:
        raise archive.error(f"offers Co-Simulation alone, which hides its equations. {_MEASURE} Or export it anew.")
    sources = [name for name in archive.entries if archive.by_openmodelica and re.fullmatch(r"sources/\w+\.c", name)]
    if any(b"delayImpl(" in archive.read(name, 2**28) for name in sources):
        raise archive.error(f"has a `delay`, which no A, B, C and D can describe. {_MEASURE}")
    return fmus[named[0]]


class Cut:
    """Here a variable of the FMU goes by the FMU's own name, whatever the scenario calls it.

    Attributes:
        wires: The ports that follow the FMU or the inputs, each with its source.
        held: The inputs that keep their values.
        opened: Those of `inputs` and `held` at which a loop of the scenario is opened.
        blocks: The slaves without a state that take part.
    """

    def __init__(self, plan: Plan, cycle: int, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        self.plan, self.fmu = plan, _chosen_fmu(plan, [*inputs, *outputs])
        self.inputs, self.outputs = [self._checked(x, True) for x in inputs], [self._checked(x, False) for x in outputs]
        if len(set(self.inputs)) < len(inputs):
            raise InputError("an input is named twice. Leave one out.")
        fmu, slaves = self.fmu.name, plan.wiring.slaves
        static = {name: slave for name, slave in slaves.items() if _is_static(slave, cycle)}
        settable = {self.key(f"{fmu}.{name}") for name in self.fmu.variables.with_causality("input")}
        every = {
            self.key(c.target.name): Wire(self.key(c.source.name), c.gain, c.offset) for c in plan.wiring.connections
        }
        ports = {name: fmu for name in every if (found := self.variable(name)) and found.source.type in _REAL}
        for end in (c.target for c in plan.wiring.connections if c.target.owner in static):
            if any(port.direct and port.slot == end.port.slot for port in static[str(end.owner)].inputs.values()):
                ports[end.name] = str(end.owner)
        wires = {port: self._for_a_map(every, port) for port in ports if port not in self.inputs}
        ports |= {name: fmu for name in self.inputs if self.variable(name)}

        # Signals and slaves are the nodes. What takes part is moved by the inputs or the FMU, and moves something.
        read = {*(wire.source for wire in wires.values()), *self.outputs} - {*ports, *settable, *self.inputs}
        edges = [*((wire.source, port) for port, wire in wires.items()), *((x, f"({y})") for x, y in ports.items())]
        edges += [(f"({self.owner(name)})", name) for name in read]
        graph = Graph(edges)
        moving, needed = graph.downstream([f"({fmu})", *self.inputs]), graph.upstream([f"({fmu})", *self.outputs])
        for name in (*(x for x in self.inputs if x not in needed), *(y for y in self.outputs if y not in moving)):
            raise InputError(
                f"{name} is joined to '{fmu}' only through slaves with a state, or not at all. Name a port of that "
                f"FMU. {_MEASURE}"
            )
        taking_part = moving & needed
        self.wires = {port: wire for port, wire in wires.items() if port in taking_part}
        self.blocks = [slave for name, slave in static.items() if f"({name})" in taking_part]
        fixed = {port for port, owner in ports.items() if f"({owner})" in taking_part}
        self.held = sorted((settable | fixed) - {*self.wires, *self.inputs})
        fed = plan.paths.graph.downstream([fmu])
        sources = {name: every[name].source if name in every else name for name in (*self.inputs, *self.held)}
        self.opened = [x for x, y in sources.items() if self.owner(y) in fed and y not in {*settable, *ports}]

    def _for_a_map(self, wires: dict[str, Wire], port: str) -> Wire:
        """A map is part of the model. So where it reads what one of the inputs receives, it moves with that input."""
        own = wires[port]
        if isinstance(self.plan.wiring.slaves[str(self.owner(port))], MapLearner) and not self.variable(own.source):
            for name in (name for name in self.inputs if name in wires and wires[name].source == own.source):
                gain = own.gain / wires[name].gain
                return Wire(name, gain, own.offset - gain * wires[name].offset)
        return own

    def _checked(self, name: str, is_input: bool) -> str:
        prefix = f"{self.fmu.name}."
        try:
            if not name.startswith(prefix):
                return self.end(name).name
            port = self.fmu.input_name(name.removeprefix(prefix)) if is_input else name.removeprefix(prefix)
            variable, index = self.fmu.variables.find(port)
        except SettingError as error:
            raise InputError(f"{name}: {error}") from None
        about = variable.source
        if index is None:
            raise InputError(f"{name} is an array. Name one element, such as {prefix}{variable.elements[0]}.")
        if about.type not in _REAL or (about.variability == "discrete" and about.causality != "input"):
            raise InputError(f"{name} changes only in steps, so it has no slope. Name a continuous, real variable.")
        if is_input and about.causality != "input" and (about.causality, about.variability) != ("parameter", "tunable"):
            known = ", ".join(self.fmu.variables.with_causality("input")) or "none"
            raise InputError(f"{name} is neither an input nor a tunable parameter. The FMU's inputs are: {known}.")
        return self.key(prefix + port)

    def key(self, name: str) -> str:
        if not name.startswith(prefix := f"{self.fmu.name}."):
            return name
        variable, index = self.fmu.variables.find(name.removeprefix(prefix))
        return prefix + variable.elements[index or 0]

    def variable(self, key: str) -> Variable | None:
        owner, _, name = key.partition(".")
        return found[0] if owner == self.fmu.name and (found := self.fmu.variables.own(name)) else None

    def end(self, key: str) -> End:
        """Return a signal that is not the FMU's."""
        return self.plan.wiring.find(key)

    def owner(self, key: str) -> str | None:
        return self.fmu.name if self.variable(key) else self.end(key).owner

    def unit(self, key: str) -> Unit | None:
        return self.fmu.variables.unit(found) if (found := self.variable(key)) else self.end(key).port.unit
