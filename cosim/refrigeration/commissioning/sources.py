"""Describes what `init` was given: an FMU, a data sheet, the devices of a scenario, or a log."""

import json
import math
import os
import re
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim import shipped
from cosim.errors import InputError
from cosim.fmi.archive import Archive
from cosim.master.planning.plan import Plan
from cosim.refrigeration import family
from cosim.refrigeration.commissioning.logs.columns import log_rig
from cosim.refrigeration.commissioning.ports import Plant, PlantPort, ports_of
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.fluids.catalogue import named_fluid, normalised
from cosim.registry import DEVICES
from cosim.scenario.document import Document
from cosim.scenario.loading import load
from cosim.scenario.model import validate
from cosim.scenario.writer import compact, dump, path_from, quoted


def fmu_plant(fmu: str, folder: Path, draw: int | None = None) -> Plant:
    """Describe an FMU for a scenario that is to be saved in `folder`. `draw` picks one rig of the shipped family."""
    archive = Archive(fmu)
    about = archive.description
    slave = {
        "fmu": quoted(archive.path.stem if archive.path.parent == shipped.FMUS else path_from(folder, archive.path))
    }
    texts = [about.modelName, about.description, *(v.description for v in about.modelVariables)]
    ports = ports_of(archive)
    day = fluid = None
    if draw is not None:
        drawn = family.FAMILIES[archive.path.stem](draw)
        start, fluid, day = 100 * drawn.parameters["opening_start"], drawn.fluid, drawn.day
        ports = [replace(p, start=start) if p.name == "EEV_opening" else p for p in ports if p.name not in drawn.lacks]
        slave |= {"tolerance": "1.0e-4"} if day is not None else {}
        slave["parameters"] = "".join(
            f"\n      {json.dumps(key)}: {value!r}" for key, value in drawn.parameters.items()
        )
    words = " ".join(filter(None, texts))
    fluid = fluid or (named_fluid(words) if archive.path.parent == shipped.FMUS else None)
    return Plant(archive.path.name, {"plant": slave}, ports, words, day=day, fluid=fluid)


def sized_plant(document: Document, label: str) -> Plant:
    """Describe `HeatPump`, sized to a data sheet."""
    from cosim.refrigeration.sizing.machine import sized

    machine, archive = sized(document), Archive("HeatPump")
    slowest, fastest = machine.speeds
    changes = {
        "u_E": {"start": machine.opening},
        "u_C": {"start": (slowest + fastest) / 2, "low": slowest, "high": fastest},
    }
    ports = [replace(port, **changes.get(port.name, {})) for port in ports_of(archive)]  # type: ignore[arg-type]
    slave = {"fmu": "HeatPump", "tolerance": "1.0e-4", "parameters": "\n" + compact(machine.parameters, 6)}
    day = compact(machine.inputs, 2) + "\n"
    about = Plant(label, {"plant": slave}, ports, "", day=day, day_file="rigs/heat_pump.yaml")
    steps = next((round(x) for key, x in machine.parameters.items() if key.endswith("steps")), None)
    return replace(
        about,
        superheat=machine.superheat,
        fluid=machine.fluid,
        steps=steps,
        hottest=machine.hottest,
        tables=machine.tables,
    )


def _ports_of_device(device: Any, owner: str, hint: str) -> list[PlantPort]:
    ports = []
    for name, point in device.points.items():
        port = PlantPort(name, "output", device.signal(name).unit, f"{point.description} {hint}".strip(), owner=owner)
        if levels := device.levels.get(name):
            start = 0.0 if math.isnan(levels.start) else levels.start
            port = replace(port, causality="input", start=start, low=levels.low, high=levels.high)
        elif (point.min, point.max) == (0, 1):
            port = replace(port, low=0, high=1)
        ports.append(replace(port, is_switch=getattr(point, "is_bit", False)))
    return ports


def device_plant(document: Document, scenario: str) -> Plant:
    """Describe the Modbus and OPC UA slaves of a scenario. One alone is called `plant`; several keep their names."""
    specs = {
        name: {"type": spec.type, "parameters": spec.parameters}
        for name, spec in validate(document).slaves.items()
        if spec.type in DEVICES
    }
    if not specs:
        raise InputError(
            f"{scenario}: has no slave of type {' or '.join(DEVICES)}. Give a file that describes the device."
        )
    devices = Plan(
        Document(document.name, {"step": 1, "slaves": specs}, document.origins), interactive=True
    ).wiring.slaves
    taken = load("rigs/field.yaml").data["slaves"].keys() | {"pulse", "stepper", "guard", "pi"}
    slaves, ports = {}, []
    for name, spec in specs.items():
        owner = "plant" if len(specs) == 1 else re.sub(r"\W", "_", name, flags=re.ASCII) + "_device" * (name in taken)
        parameters = textwrap.indent(dump(document.data["slaves"][name]["parameters"]).rstrip(), " " * 6)
        slaves[owner] = {"type": str(spec["type"]), "parameters": f"\n{parameters}"}
        ports += _ports_of_device(devices[name], owner, name * (len(specs) > 1))
    about = " ".join([str(document.data.get("description") or ""), *(port.description for port in ports)])
    return Plant(Path(scenario).name, slaves, ports, about, document.data["step"], is_device=True)


class Source:
    """`kind` is "FMU", "shipped machine", "data sheet", "device" or "log"."""

    def __init__(self, plant: str, draw: int | None, sheet: str | None) -> None:
        self.name = name = plant or ("Evaporator" if draw is None else family.MODEL)
        self._draw, self._sheet, stem, suffix = draw, sheet, Path(name).stem, Path(name).suffix.lower()
        self.kind = "FMU" if suffix in ("", ".fmu", ".zip", ".mo", ".ssp") else "log"
        self.default_out = f"{stem}.yaml"
        if draw is not None and stem not in family.FAMILIES:
            raise InputError(f"--draw picks a plant of the family {' or '.join(family.FAMILIES)}. Give one to --plant.")
        if suffix in (
            ".yaml",
            ".yml",
        ):
            self._document, self.default_out = load(name), f"{stem}_loop.yaml"
            keys = {normalised(str(key)) for key in self._document.data}
            self.kind = "data sheet" if keys & {"datasheet", "ratings"} else "device"  # also if misspelt
        elif draw is not None or (stem in ("Machine", "HeatPump") and not os.path.isfile(name)):
            self.kind = "shipped machine"
        if sheet and self.kind != "log":
            raise InputError(f"--sheet names a table in a log's workbook, and {name} is none. Leave it out.")

    def rig(self, folder: Path, given: Mapping[str, str], stated: Mapping[str, str], fluid: str | None) -> Rig:
        """Return its ports with their roles, for a scenario that is to be saved in `folder`."""
        for option, value in {"--fluid": fluid, "--map": given, "--unit": stated}.items():
            if value and self.kind in ("data sheet", "shipped machine"):
                advice = " To choose the fluid, name it in a data sheet, and give that to --plant." * (value is fluid)
                known = f"{self.name}, whose fluid and ports are known"
                raise InputError(f"{option} does not apply to {known}. Leave it out.{advice}")
        if self.kind == "log":
            return log_rig(Path(self.name), folder, given, stated, fluid, self._sheet)
        if self.kind == "data sheet":
            return Rig(sized_plant(self._document, Path(self.name).name), given, stated, fluid)
        if self.kind == "device":
            return Rig(device_plant(self._document, self.name), given, stated, fluid)
        return Rig(fmu_plant(self.name, folder, self._draw), given, stated, fluid)
