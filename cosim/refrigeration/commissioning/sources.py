"""Describes what `init` was given: an FMU, a data sheet, the devices of a scenario, or a log."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from textwrap import indent
from typing import Any

from cosim import shipped
from cosim.errors import InputError
from cosim.fmi.archive import Archive
from cosim.master.planning.plan import Plan
from cosim.refrigeration.commissioning.logs.columns import log_rig
from cosim.refrigeration.commissioning.ports import OWN_FMU, Plant, PlantPort, ports_of
from cosim.refrigeration.commissioning.rig import Rig
from cosim.refrigeration.family import Drawn, draw_machine
from cosim.refrigeration.fluids.catalogue import named_fluid, normalised
from cosim.registry import DEVICES
from cosim.scenario.document import Document
from cosim.scenario.loading import load
from cosim.scenario.model import validate
from cosim.scenario.writer import compact, dump, path_from, quoted

_TOLERANCE = "\n    tolerance: 1.0e-4"


def fmu_plant(fmu: str, folder: Path) -> Plant:
    """Describe an FMU for a scenario that is to be saved in `folder`."""
    archive = Archive(fmu)
    about, is_shipped = archive.description, archive.path.parent == shipped.FMUS
    slave = f"    fmu: {quoted(archive.path.stem if is_shipped else path_from(folder, archive.path))}"
    words = " ".join(filter(None, [about.modelName, about.description, *(v.description for v in about.modelVariables)]))
    fluid = named_fluid(words) if is_shipped else None
    day_file = "rigs/machine.yaml" if archive.path == shipped.fmus()["Machine"] else OWN_FMU
    return Plant(archive.path.name, {"plant": slave}, ports_of(archive), words, day_file=day_file, fluid=fluid)


def drawn_plant(plant: Plant, drawn: Drawn) -> Plant:
    """Describe one member of the family of that plant."""
    start = 100 * drawn.parameters["opening_start"]
    present = (port for port in plant.ports if port.name not in drawn.lacks)
    ports = [replace(port, start=start) if port.name == "EEV_opening" else port for port in present]
    parameters = "".join(f'\n      "{key}": {value!r}' for key, value in drawn.parameters.items())
    slaves = {"plant": f"{plant.slaves['plant']}{_TOLERANCE}\n    parameters:{parameters}"}
    return replace(plant, slaves=slaves, ports=ports, fluid=drawn.fluid, at_rest=drawn.at_rest)


def sized_plant(document: Document, label: str) -> Plant:
    """Describe `HeatPump`, sized to a data sheet."""
    from cosim.refrigeration.sizing.machine import SizedMachine  # SciPy is slow to import

    machine = SizedMachine(document)
    slowest, fastest = machine.day.speed_range
    changes = {
        "u_E": {"start": machine.parameters["valve.stem_start"]},
        "u_C": {"start": (slowest + fastest) / 2, "low": slowest, "high": fastest},
    }
    return Plant(
        label,
        {"plant": f"    fmu: HeatPump{_TOLERANCE}\n    parameters:\n{compact(machine.parameters, 6)}"},
        [replace(port, **changes.get(port.name, {})) for port in ports_of(Archive("HeatPump"))],
        about="",
        day_file=machine.day.file,
        day=machine.day.inputs(),
        fluid=machine.sheet.fluid,
        superheat=machine.superheat,
        steps=round(machine.parameters["valve.steps"]),
        most_discharge=machine.most_discharge,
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
    plan = Plan(Document(document.name, {"step": 1, "slaves": specs}, document.origins), interactive=True)
    taken = load("rigs/field.yaml").data["slaves"].keys() | {"pulse", "stepper", "guard", "pi"}
    slaves, ports = {}, []
    for name, spec in specs.items():
        own_name = f"{name}_device" if name in taken else re.sub(r"\W", "_", name, flags=re.ASCII)
        owner, hint = (own_name, name) if len(specs) > 1 else ("plant", "")
        parameters = indent(dump(document.data["slaves"][name]["parameters"]).rstrip(), " " * 6)
        slaves[owner] = f"    type: {spec['type']}\n    parameters:\n{parameters}"
        ports += _ports_of_device(plan.wiring.slaves[name], owner, hint)
    about = " ".join([str(document.data.get("description") or ""), *(port.description for port in ports)])
    return Plant(Path(scenario).name, slaves, ports, about, document.data["step"], is_device=True)


class Source:
    """`kind` is "FMU", "shipped machine", "data sheet", "device" or "log"."""

    def __init__(self, plant: str, draw: int | None, sheet: str | None) -> None:
        self.name = name = plant or ("Evaporator" if draw is None else "Machine")
        self._draw, self._sheet, stem, suffix = draw, sheet, Path(name).stem, Path(name).suffix.lower()
        self.kind = "FMU" if suffix in ("", ".fmu", ".zip", ".mo", ".ssp") else "log"
        self.default_out = f"{stem}.yaml"
        if draw is not None and stem != "Machine":
            raise InputError(f"--draw picks a plant of the family Machine, and cannot vary {name}. Leave out --plant.")
        if suffix in (".yaml", ".yml"):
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
                advice = " To choose the fluid, name it in a data sheet, and give that to --plant." if fluid else ""
                known = f"{self.name}, whose fluid and ports are known"
                raise InputError(f"{option} does not apply to {known}. Leave it out.{advice}")
        if self.kind == "log":
            return log_rig(Path(self.name), folder, given, stated, fluid, self._sheet)
        if self.kind == "data sheet":
            plant = sized_plant(self._document, Path(self.name).name)
        elif self.kind == "device":
            plant = device_plant(self._document, self.name)
        else:
            plant = fmu_plant(self.name, folder)
        return Rig(plant if self._draw is None else drawn_plant(plant, draw_machine(self._draw)), given, stated, fluid)
