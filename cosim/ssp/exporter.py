"""Writes a system of FMUs as an SSP of version 1.0."""

import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cosim.fmi.archive import Archive
from cosim.fmi.variables import Variables
from cosim.ssp.structure import DEFAULT, FMU

_SPACES = {"ssd": "Description", "ssc": "Common", "ssv": "ParameterValues"}
_OMSIMULATOR = {"xmlns:oms": "https://raw.githubusercontent.com/OpenModelica/OMSimulator/master/schema/oms.xsd"}
_TYPES = {"Boolean": "Boolean", "String": "String", "Real": "Real", "Float32": "Real", "Float64": "Real"}
Place = tuple[str | None, str]
"""A component and its variable, or None and an input of the system."""


@dataclass
class Component:
    archive: Archive
    exchange: bool
    values: dict[str, Any] = field(default_factory=dict)
    """By the FMU's own names, in its own units."""


@dataclass(frozen=True)
class Wire:
    """target = gain·source + offset, on the bare numbers."""

    source: Place
    target: Place
    gain: float
    offset: float


def connector_type(variable_type: str) -> str:
    return _TYPES.get(variable_type, "Integer")


def _bind(parent: Element, values: Mapping[str, Any], types: Mapping[str, str]) -> None:
    if not values:
        return
    binding = SubElement(SubElement(parent, "ssd:ParameterBindings"), "ssd:ParameterBinding")
    held = SubElement(SubElement(binding, "ssd:ParameterValues"), "ssv:ParameterSet", version="1.0", name="start")
    listed = SubElement(held, "ssv:Parameters")
    for name, value in values.items():
        kind = types.get(name, "Real")
        text = str(value >= 0.5).lower() if kind == "Boolean" else str(int(value) if kind == "Integer" else value)
        SubElement(SubElement(listed, "ssv:Parameter", name=name), f"ssv:{kind}", value=text)


def _connectors(parent: Element, kinds: Mapping[str, str], types: Mapping[str, str]) -> None:
    connectors = SubElement(parent, "ssd:Connectors") if kinds else parent
    for name, kind in kinds.items():
        SubElement(SubElement(connectors, "ssd:Connector", name=name, kind=kind), f"ssc:{types.get(name, 'Real')}")


def write_ssp(
    path: Path,
    name: str,
    components: Mapping[str, Component],
    inputs: Mapping[str, tuple[str, float]],
    wires: Sequence[Wire],
    times: tuple[float, float, float],
) -> None:
    """Each input has its type and its value. `times` are the start, the stop and the step."""
    spaces = {f"xmlns:{key}": f"http://ssp-standard.org/SSP1/SystemStructure{tail}" for key, tail in _SPACES.items()}
    root = Element("ssd:SystemStructureDescription", spaces, version="1.0", name=name, generationTool="rgpm-cosim")
    system, files = SubElement(root, "ssd:System", name=name), {}
    types = {label: kind for label, (kind, _) in inputs.items()}
    _connectors(system, dict.fromkeys(inputs, "input"), types)
    _bind(system, {label: value for label, (_, value) in inputs.items()}, types)
    elements = SubElement(system, "ssd:Elements")
    for number, (label, component) in enumerate(components.items(), 1):
        file, variables = f"resources/{number}_{component.archive.path.name}", Variables(component.archive)
        files[file] = component.archive.path
        kind = "ModelExchange" if component.exchange else "CoSimulation"
        element = SubElement(elements, "ssd:Component", name=label, source=quote(file), implementation=kind, type=FMU)
        used = [port for wire in wires for owner, port in (wire.source, wire.target) if owner == label]
        found = {port: variables.find(port)[0].source for port in (*used, *component.values)}
        types = {port: connector_type(source.type) for port, source in found.items()}
        kinds = {
            port: found[port].causality if found[port].causality in ("input", "parameter") else "output"
            for port in used
        }
        _connectors(element, kinds, types)
        _bind(element, component.values, types)
    connections = SubElement(system, "ssd:Connections") if wires else system
    for wire in wires:
        ends = {"startElement": wire.source[0], "startConnector": wire.source[1]}
        ends |= {"endElement": wire.target[0], "endConnector": wire.target[1], "suppressUnitConversion": "true"}
        connection = SubElement(connections, "ssd:Connection", {key: text for key, text in ends.items() if text})
        if (wire.gain, wire.offset) != (1, 0):
            SubElement(connection, "ssc:LinearTransformation", factor=repr(wire.gain), offset=repr(wire.offset))
    # OMSimulator opens only a system that names its master.
    note = SubElement(SubElement(system, "ssd:Annotations"), "ssc:Annotation", type="org.openmodelica")
    about = SubElement(SubElement(note, "oms:Annotations", _OMSIMULATOR), "oms:SimulationInformation")
    SubElement(about, "oms:FixedStepMaster", description="oms-ma", stepSize=repr(times[2]))
    experiment = SubElement(root, "ssd:DefaultExperiment", startTime=repr(times[0]), stopTime=repr(times[1]))
    annotation = SubElement(SubElement(experiment, "ssd:Annotations"), "ssc:Annotation", type="rgpm-cosim")
    SubElement(annotation, "cosim:Step", {"xmlns:cosim": "urn:rgpm-cosim"}, seconds=repr(times[2]))
    indent(root)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(DEFAULT, tostring(root, "UTF-8", xml_declaration=True), zipfile.ZIP_DEFLATED)
        for file, source in files.items():
            archive.writestr(file, source.read_bytes())
