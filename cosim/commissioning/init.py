"""Writes a first scenario for a user's plant."""

import json
import math
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim import shipped, units
from cosim.commissioning import family
from cosim.commissioning.ports import Plant, PlantPort, ports_of
from cosim.commissioning.rig import Rig
from cosim.errors import InputError
from cosim.fmi.archive import Archive
from cosim.master.planning.plan import Plan
from cosim.scenario.document import Document
from cosim.scenario.loading import load
from cosim.scenario.model import DEVICES
from cosim.scenario.writer import dump, path_from, quoted

SPEED_RANGE = (0.55, 1.4)
"""As shares of the nominal speed: what inverter-driven compressors commonly allow."""
_TRAINING = (1.0, 0.8, 1.2, 0.65, 1.1, 1.35, 0.9, 0.7, 1.3, 1.0)
_TEST = (1.0, 0.7, 1.3, 0.84, 1.16, 0.64, 1.36, 1.0)

_TEMPLATE = """\
# A loop around {file}. Check the mapping below.
# Then run `cosim calibrate` on this file, and `cosim run` on the file that it writes.
version: 1
extends: rigs/superheat.yaml

slaves:
  plant:
{plant}
  superheat: {{parameters: {{fluid: &fluid {fluid}}}}}
  setpoint: {{parameters: {{fluid: *fluid}}}}
  controller: {{parameters: {{opening: {opening:.4g}, nominal_speed: {nominal:.5g} {unit}}}}}
  protection:
    parameters:
      least_opening: {least:.4g}
      most_opening: {most:.4g}
      # most_pressure: 6 bar  # the compressor's maximum operating pressure
  learner:
    parameters:
      # Calibration moves the speed over the first range. Narrow it if your compressor needs that.
      ranges: [[{slowest:g} {unit}, {fastest:g} {unit}], [3 K, 15 K]{source_range}]
{source}
connect:{connect}

inputs:
  u_C: {nominal:.5g} {unit}
  y2_d: 7 K

# Learn, and test the loop. Then compare the map with a straight line, the integrator off.
phases:
  - name: train
    duration: 2400 s
    inputs:
      u_C: {{steps: {training}, transition: 25 s}}
  - name: test
    duration: 1600 s
    inputs:
      u_C: &test {{steps: {test}, transition: 25 s}}
  - name: test_constant
    duration: 1600 s
    inputs: {{u_C: *test, learn: no, apply: no, integrate: no}}
  - name: test_learned
    duration: 1600 s
    inputs: {{u_C: *test, learn: no, integrate: no}}
"""
_SOURCE = """\
      inputs: {T_U: K}
      points: [6, 3, 4]
      monotonic: [1, -1, 1]  # the valve opens with the speed and a warmer source, and closes for more superheat
"""


def fmu_plant(fmu: str, folder: Path, draw: int | None = None) -> Plant:
    """Describe an FMU for a scenario that is to be saved in `folder`. `draw` picks one rig of the shipped family."""
    archive = Archive(fmu)
    about = archive.description
    slave = {
        "fmu": quoted(archive.path.stem if archive.path.parent == shipped.FMUS else path_from(folder, archive.path))
    }
    texts = [about.modelName, about.description, *(v.description for v in about.modelVariables)]
    ports = ports_of(archive)
    if draw is not None:
        drawn = family.draw(draw)
        ports, texts = drawn.started(ports), [drawn.fluid]
        slave["parameters"] = "".join(
            f"\n      {json.dumps(key)}: {value!r}" for key, value in drawn.parameters.items()
        )
    return Plant(archive.path.name, slave, ports, " ".join(filter(None, texts)))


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


def scenario_text(rig: Rig) -> str:
    mapping, valve = rig.mapping, rig.mapping["u_E"]
    opening, least, most = (
        min(max(units.convert(x, rig.unit("u_E"), units.unit("1")), 0), 1) for x in (valve.start, valve.low, valve.high)
    )
    connect = {"learner.T_U": "plant.T_U"} if "T_U" in mapping else {}
    if rig.superheat != "T_out":
        connect |= {"superheat.T_out": "null", f"superheat.{rig.superheat[:2]}_in": f"plant.{rig.superheat}"}
    if "p_evap" not in mapping:
        connect |= {"superheat.p_evap": "null", "protection.p_evap": "null", "superheat.T_sat": "plant.T_evap"}
    return _TEMPLATE.format(
        file=quoted(rig.plant.label),
        plant=rig.plant_text(),
        fluid=quoted(rig.fluid),
        opening=opening or (least + most) / 3,
        least=least,
        most=most,
        nominal=rig.nominal_speed,
        unit=rig.speed_unit,
        slowest=rig.speed(SPEED_RANGE[0]),
        fastest=rig.speed(SPEED_RANGE[1]),
        source_range=", [230 K, 320 K]" * ("T_U" in mapping),
        source=_SOURCE * ("T_U" in mapping),
        connect="".join(f"\n  {target}: {source}" for target, source in connect.items()),
        training=rig.speeds(_TRAINING),
        test=rig.speeds(_TEST),
    )
