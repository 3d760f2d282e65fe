"""Describes what `init` was given: an FMU, or the devices of a scenario."""

import json
import math
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim import shipped
from cosim.commissioning import family
from cosim.commissioning.ports import Plant, PlantPort, ports_of
from cosim.errors import InputError
from cosim.fmi.archive import Archive
from cosim.master.planning.plan import Plan
from cosim.scenario.document import Document
from cosim.scenario.loading import load
from cosim.scenario.model import DEVICES
from cosim.scenario.writer import dump, path_from, quoted


def fmu_plant(fmu: str, folder: Path, draw: int | None = None) -> Plant:
    """Describe an FMU for a scenario that is to be saved in `folder`. `draw` picks one rig of the shipped family."""
    archive = Archive(fmu)
    about = archive.description
    slave = {
        "fmu": quoted(archive.path.stem if archive.path.parent == shipped.FMUS else path_from(folder, archive.path))
    }
    texts = [about.modelName, about.description, *(v.description for v in about.modelVariables)]
    ports = ports_of(archive)
    day = None
    if draw is not None:
        drawn = family.FAMILIES[archive.path.stem](draw)
        ports, texts, day = drawn.started(ports), [drawn.fluid], drawn.day
        slave |= {"tolerance": "1.0e-4"} if day is not None else {}
        slave["parameters"] = "".join(
            f"\n      {json.dumps(key)}: {value!r}" for key, value in drawn.parameters.items()
        )
    return Plant(archive.path.name, slave, ports, " ".join(filter(None, texts)), day=day)


def device_plant(scenario: str) -> Plant:
    """Describe the Modbus or OPC UA slave of a scenario."""
    document = load(scenario)
    specs = {name: spec for name, spec in document.data.get("slaves", {}).items() if spec.get("type") in DEVICES}
    if len(specs) != 1:
        raise InputError(f"{scenario}: has {len(specs)} slaves of type {' or '.join(DEVICES)}. Give a file with one.")
    ((name, spec),) = specs.items()
    spec = {"type": spec["type"], "parameters": spec.get("parameters", {})}
    alone = Document(document.name, {"step": 1, "slaves": {name: spec}}, document.origins)
    device: Any = Plan(alone, interactive=True).wiring.slaves[name]
    ports = [
        PlantPort(port, "input" if port in device.levels else "output", device.signal(port).unit, point.description)
        for port, point in device.points.items()
    ]
    for i, levels in enumerate(device.levels.values()):
        ports[i] = replace(
            ports[i], start=0.0 if math.isnan(levels.start) else levels.start, low=levels.low, high=levels.high
        )
    parameters = textwrap.indent(dump(spec["parameters"]).rstrip(), " " * 6)
    about = " ".join([str(document.data.get("description") or ""), *(port.description for port in ports)])
    return Plant(Path(scenario).name, {"type": spec["type"], "parameters": f"\n{parameters}"}, ports, about)
