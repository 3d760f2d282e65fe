"""Turns an SSP into the data of a scenario."""

import logging
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim import units
from cosim.errors import Key, SettingError, suggest
from cosim.ssp.parameters import Spot, Value, bound_values, linear
from cosim.ssp.structure import Part, Tree, open_description
from cosim.ssp.xml import Node
from cosim.units import Unit

_INTERFACES = {"ModelExchange": "me", "CoSimulation": "cs"}
_REFERRING = (".", "ParameterBindings/ParameterBinding", "ParameterBindings/ParameterBinding/ParameterMapping")
_SINKS = ("input", "parameter", "structuralParameter")


def slave_name(text: str) -> str:
    name = re.sub(r"[.\x00-\x1f]", "_", text).strip()
    return name if name not in ("", "time") else f"{name}_"


def _refuse_shared_solver(system: Part) -> None:
    solver = system.nodes[0].one("Annotations/Annotation//VariableStepSolver")
    if solver is not None and sum(bool(part.archive) for part in system.parts.values()) > 1:
        raise solver.error(
            "the system asks for one solver that all its FMUs share, which cosim does not have. Run it in "
            "OMSimulator, or export it as a weakly coupled system and choose a step that is short enough."
        )


@dataclass(frozen=True)
class _Edge:
    source: Spot
    node: Node


class Imported:
    """`data` lacks `step` and `duration` where the SSP has none. `places` tells where each value comes from."""

    def __init__(self, path: Path) -> None:
        top = open_description(path)
        root = Tree(top).root
        self.components = [part for part in root.walk() if part.archive]
        if not self.components:
            raise top.error("the system has no FMU. Add one.")
        short = Counter(slave_name(part.path[-1]) for part in self.components)
        self._taken: set[str] = set()
        self._names = {
            part: self._free(part.path[-1] if short[slave_name(part.path[-1])] == 1 else "_".join(part.path))
            for part in self.components
        }
        self.data: dict[str, Any] = {"description": top.get("description") or top.get("name", "")}
        self.data |= {"slaves": {}, "inputs": {}, "connect": {}}
        self.places: dict[Key, str] = {(): top.place}
        self._read_experiment(top)
        for system in root.walk():
            _refuse_shared_solver(system)
        unmatched: list[str] = []
        self._values = bound_values(root, unmatched)
        nodes = [one for part in root.walk() for node in part.nodes for way in _REFERRING for one in node.all(way)]
        files = [path.absolute(), *(node.source() for node in nodes if node.get("source"))]
        self.files = [file for file in files if file.suffix.lower() != ".fmu"]
        """What the system was read from."""
        if unmatched:
            listed = ", ".join(unmatched[:5]) + (", ..." if len(unmatched) > 5 else "")
            logging.getLogger("cosim").warning("Note: %s binds parameters that match nothing: %s.", path.name, listed)
        self._edges: dict[Spot, _Edge] = {}
        for system in root.walk():
            for connection in system.nodes[0].all("Connections/Connection"):
                self._add_edge(system, connection)
        for part in self.components:
            self._add_slave(part)
        for spot in [spot for spot in self._edges if spot[0].archive]:
            self._feed(spot)

    def _free(self, wanted: str) -> str:
        name = slave_name(wanted)
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _read_experiment(self, top: Node) -> None:
        if (experiment := top.one("DefaultExperiment")) is not None:
            self.data["start"] = experiment.number("startTime", 0.0)
            if "stopTime" in experiment.attrib:
                self.data["duration"] = float(f"{experiment.number('stopTime') - self.data['start']:.15g}")
        # SSP has no step. These are the annotations of the Open Simulation Platform, of OMSimulator, and ours.
        for tag, key in (("FixedStepAlgorithm", "baseStepSize"), ("FixedStepMaster", "stepSize"), ("Step", "seconds")):
            if (node := top.one(f".//Annotation//{tag}[@{key}]")) is not None:
                self.data["step"] = node.number(key)

    def _end(self, system: Part, node: Node, side: str) -> tuple[Spot, bool]:
        """Return one end of a connection, and whether values flow into it."""
        element, name = node.get(f"{side}Element"), node.need(f"{side}Connector")
        if element and element not in system.parts:
            raise node.error(f"there is no element '{element}'. {suggest(element, system.parts)}")
        part = system.parts[element] if element else system
        if node.get(f"{side}Indices"):
            raise node.unsupported("connections with indices")
        connector = part.connector(name)
        kind = None if connector is None else connector.get("kind")
        if part.variables and name in part.variables:
            kind = part.variables.find(name)[0].source.causality
        elif part.variables or connector is None:
            raise node.error(f"'{element or system.nodes[0].get('name')}' has no connector '{name}'. Correct the name.")
        if kind in ("inout", "unspecified"):
            return (part, name), side == "end"
        return (part, name), (kind in _SINKS) == bool(element)

    def _add_edge(self, system: Part, node: Node) -> None:
        (start, start_takes), (end, end_takes) = self._end(system, node, "start"), self._end(system, node, "end")
        if start_takes == end_takes:
            raise node.error(f"connects two {'inputs' if end_takes else 'outputs'}. Connect an output to an input.")
        source, target = (start, end) if end_takes else (end, start)
        if target in self._edges:
            raise node.error(f"'{target[1]}' already has a source ({self._edges[target].node.place}). Remove one.")
        self._edges[target] = _Edge(source, node)

    def _add_slave(self, part: Part) -> None:
        assert part.archive is not None
        slave: dict[str, Any] = {"fmu": str(part.archive.path)}
        if interface := _INTERFACES.get(part.nodes[0].get("implementation", "")):
            slave["interface"] = interface
        self.data["slaves"][self._names[part]] = slave
        self.places["slaves", self._names[part]] = part.nodes[0].place
        for spot, value in self._values.items():
            if spot[0] is part and spot not in self._edges:
                self._set(spot, value)

    def _set(self, spot: Spot, value: Value) -> None:
        part, name = spot
        parameters = self.data["slaves"][self._names[part]].setdefault("parameters", {})
        parameters[name] = value.converted(part.own_unit(name)).value
        self.places["slaves", self._names[part], "parameters", name] = value.node.place

    def _trace(self, target: Spot) -> tuple[Spot, float, float]:
        """Follow connections back through the systems. Return the origin, and the line from its own unit to ours."""
        way = [target]
        while way[-1] in self._edges and not (way[-1][0].archive and len(way) > 1):
            if (source := self._edges[way[-1]].source) in way:
                raise self._edges[way[-1]].node.error("the connections run in a circle of connectors. Break it.")
            way.append(source)
        part, name = way[-1]
        unit, gain, offset = part.own_unit(name) or part.unit(name), 1.0, 0.0

        def convert(to: Unit | None, node: Node, suppressed: bool = False, line: tuple[float, float] = (1, 0)) -> None:
            nonlocal unit, gain, offset
            try:
                a, b = (1, 0) if suppressed else units.conversion(unit, to)
            except SettingError as error:
                raise node.error(str(error)) from None
            gain, offset = line[0] * a * gain, line[0] * (a * offset + b) + line[1]
            unit = to or (None if suppressed or line != (1, 0) else unit)

        convert(part.unit(name), self._edges[target].node)
        for spot in reversed(way[:-1]):
            node = self._edges[spot].node
            convert(spot[0].unit(spot[1]), node, node.flag("suppressUnitConversion"), linear(node))
        convert(target[0].own_unit(target[1]), self._edges[target].node)
        return way[-1], gain, offset

    def _feed(self, target: Spot) -> None:
        origin, gain, offset = self._trace(target)
        (part, port), (sender, output), node = target, origin, self._edges[target].node
        assert part.variables is not None
        variable = part.variables.find(port)[0]
        if origin in self._values and (not sender.variables or sender.variables.find(output)[0].settable):
            value = self._values[origin].converted(sender.own_unit(output))
            return self._set(target, value.mapped(gain, offset, None))
        if not sender.variables:  # an open connector of a system: the FMU keeps its own value
            return self._set(target, self._values[target]) if target in self._values else None
        if variable.source.causality != "input" and variable.source.variability != "tunable":
            raise node.unsupported(f"a connection from an FMU to the fixed parameter '{port}'")
        sources, targets = [output], [port]
        if variable.shape and variable.name == port:
            sources, targets = sender.variables.find(output)[0].elements, variable.elements
        if len(sources) != len(targets):
            raise node.error(f"connects {len(sources)} values to {len(targets)}. Give both ends one size.")
        own, theirs = part.own_unit(port), sender.own_unit(output)
        usual = units.conversion(theirs, own) if not (own and theirs) or own.matches(theirs) else (0.0, 1.0)
        for source, name in zip(sources, targets, strict=True):
            source, name = f"{self._names[sender]}.{source}", f"{self._names[part]}.{name}"
            if abs(gain - usual[0]) > 1e-14 * abs(gain) or abs(offset - usual[1]) > 1e-12 * abs(offset):
                block = self._free(f"to_{name}")
                line = {"k": gain, "offset": offset, "unit": "none"}
                self.data["slaves"][block] = {"type": "gain", "parameters": line}
                self.data["connect"][f"{block}.u"], source = source, f"{block}.y"
            self.data["connect"][name], self.places["connect", name] = source, node.place
        return None
