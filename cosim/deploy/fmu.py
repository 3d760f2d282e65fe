"""The deployed C as a Co-Simulation FMU of FMI 2."""

import hashlib
import json
import math
import sys
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim.deploy.c_source import CSource
from cosim.deploy.rendering import render
from cosim.export.backend.base_units import attributes
from cosim.export.backend.packing import WRAPPERS, Identity, pack
from cosim.slaves.fmu import EVENTS
from cosim.units import Unit

IDENTIFIER = "controller"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "_" for c in text)


def _literal(value: float, kind: str) -> str:
    """Some importers reject an infinite start value, so the largest number stands for it."""
    if kind == "Real":
        return repr(max(min(float(value), sys.float_info.max), -sys.float_info.max))
    return str(value >= 0.5).lower() if kind == "Boolean" else str(round(value))


@dataclass(frozen=True)
class Variable:
    """It may speak another FMU's unit and type: the signal is gain·(the variable's value) + offset."""

    signal: str
    name: str
    causality: str
    gain: float = 1.0
    offset: float = 0.0
    kind: str = "Real"
    unit: Unit | None = None
    place: str = ""
    """Where the signal lies in the C struct `Snapshot`."""
    start: float | None = None
    """The signal's, if it can be set."""


class ControllerFmu:
    """`variables` gives the FMU's name for each signal and setting. The slave `controller` keeps its ports' names."""

    def __init__(self, source: CSource) -> None:
        selection, plan = source.selection, source.selection.plan
        self.selection, self._source, self.slave = selection, source, IDENTIFIER
        while self.slave in plan.scenario.slaves.keys() - selection.slaves.keys():
            self.slave += "_"
        self.variables: dict[str, str] = {}
        parts: list[Any] = [*selection.outputs, *selection.settings, *selection.inputs]
        taken = set()
        for name in dict.fromkeys(part.name for part in parts):
            wanted = _printable(name.removeprefix(f"{IDENTIFIER}.") if IDENTIFIER in selection.slaves else name)
            while wanted in taken:
                wanted += "_in"
            self.variables[name] = wanted
            taken.add(wanted)
        self._usual: list[Variable] = []
        for end in selection.inputs:
            start = x if math.isfinite(x := float(plan.bus[plan.slot(end)])) else 0.0
            self._add(end.name, "input", end.port.unit, f"in.{source.inputs[end.name]}", start)
        shown = {end.name for end in selection.outputs}
        for s in selection.settings:
            if s.name not in shown and not math.isnan(s.value):
                self._add(s.name, "parameter", s.unit, f"controller.{source.field(s.name)}", s.value)
        for end in selection.outputs:
            self._add(end.name, "output", end.port.unit, source.place(end), None)

    def _add(self, signal: str, causality: str, unit: Unit | None, place: str, start: float | None) -> None:
        self._usual.append(Variable(signal, self.variables[signal], causality, unit=unit, place=place, start=start))

    def _ports(self, adapters: Sequence[Variable]) -> Iterator[Variable]:
        """Adapters replace the usual variable of their signal."""
        for usual in self._usual:
            own = [a for a in adapters if (a.signal, a.causality) == (usual.signal, usual.causality)]
            yield from (replace(port, place=usual.place, start=usual.start) for port in own or [usual])

    def _description(self, token: str, ports: list[Variable]) -> bytes:
        selection = self.selection
        root = Element(
            "fmiModelDescription", fmiVersion="2.0", modelName=IDENTIFIER, guid=token, generationTool="rgpm-cosim"
        )
        able = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate")
        interface = SubElement(
            root, "CoSimulation", dict.fromkeys((*able, "canSerializeFMUstate"), "true"), modelIdentifier=IDENTIFIER
        )
        SubElement(SubElement(interface, "SourceFiles"), "File", name="fmi2.c")
        named = {port.unit.name: port.unit for port in ports if port.unit}
        definitions = SubElement(root, "UnitDefinitions") if named else root
        for name, unit in named.items():
            element, base = SubElement(definitions, "Unit", name=_printable(name)), attributes(unit)
            if base and unit.matches("Hz") and unit.factor != 1:  # a speed of rotation counts revolutions here
                base |= {"rad": "1", "factor": repr(unit.factor * math.tau)}
            element.extend([Element("BaseUnit", base)] if base else [])
        SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(selection.plan.clock.step))
        variables, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
        for i, port in enumerate(ports):
            general = {"name": port.name, "valueReference": str(i), "causality": port.causality}
            general["variability"] = "tunable" if port.causality == "parameter" else "discrete"
            typed = {"unit": _printable(port.unit.name)} if port.unit else {}
            if port.start is not None:
                typed["start"] = _literal((port.start - port.offset) / port.gain, port.kind)
            typed |= {"relativeQuantity": "true"} if port.unit and port.unit.relative else {}
            SubElement(SubElement(variables, "ScalarVariable", general), port.kind, typed)
        for tag in ("Outputs", "InitialUnknowns") if selection.outputs else ():
            indices = (i for i, port in enumerate(ports, 1) if port.causality == "output")
            SubElement(structure, tag).extend(Element("Unknown", index=str(i)) for i in indices)
        indent(root)
        return bytes(tostring(root, "UTF-8", xml_declaration=True))

    def write(self, path: Path, platforms: bool | None, adapters: Sequence[Variable] = ()) -> None:
        texts, ports = self._source.files(), list(self._ports(adapters))
        token = f"{{{uuid.UUID(bytes=hashlib.sha256(repr([texts, ports]).encode()).digest()[:16])}}}"
        starts, step = [v.start for v in self._usual if v.causality == "input"], self.selection.plan.clock.step
        texts["runtime.h"] = render("runtime.h.jinja", token=token, step=step, starts=starts, ports=ports)
        texts |= {name: (WRAPPERS / name).read_text("utf-8") for name in ("instance.h", "model.h")}
        files = {f"sources/{name}": text.encode() for name, text in texts.items()}
        events = [replace(event, port=self.variables[event.port]) for event in self.selection.events]
        offered = {port.name for port in ports}
        files[EVENTS] = json.dumps([asdict(event) for event in events if event.port in offered], indent=1).encode()
        files["modelDescription.xml"] = self._description(token, ports)
        pack(files, Identity(IDENTIFIER, token, 2, "cs"), path, platforms)
