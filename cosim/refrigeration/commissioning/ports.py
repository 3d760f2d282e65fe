"""A plant's ports as `init` sees them, whether the plant is an FMU or a device."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cosim.fmi.archive import Archive
from cosim.fmi.variables import NOT_NUMBERS, Variables
from cosim.units import Unit

OWN_FMU = "rigs/own_fmu.yaml"


@dataclass(frozen=True)
class PlantPort:
    name: str
    causality: str
    unit: Unit | None
    description: str = ""
    start: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    is_switch: bool = False
    owner: str = "plant"
    """The slave that has it. A machine may consist of several devices."""
    reads_as: str = ""
    """The words to take in place of its name, if that would mislead."""
    is_continuous: bool = True


@dataclass(frozen=True)
class Plant:
    """`slaves` holds the indented YAML of each part of the plant, and `about` whatever may name its refrigerant."""

    label: str
    slaves: dict[str, str]
    ports: list[PlantPort]
    about: str
    step: Any = None
    """The step that the plant needs, if it says so."""
    is_device: bool = False
    day_file: str | None = None
    """The shipped rig with its working day and its bad days. A device and a log have none."""
    day: Mapping[str, Any] = field(default_factory=dict)
    """Inputs of that day which do not follow from its ports."""
    at_rest: bool = False
    """That day begins at a standstill."""
    fluid: str | None = None
    """The refrigerant, if it is certain."""
    superheat: float = 7.0
    """The set-point, in K."""
    steps: int | None = None
    """The steps of its valve's motor, if a data sheet gives them."""
    most_discharge: float = 115.0
    """The limit of the discharge's temperature, in °C."""
    tables: Sequence[Any] = ()
    """What there is to show of how it was sized."""

    @property
    def is_foreign(self) -> bool:
        """Tell whether it is an FMU of which only the ports are known."""
        return self.day_file == OWN_FMU


def ports_of(archive: Archive) -> list[PlantPort]:
    variables = Variables(archive)
    return [
        PlantPort(
            name,
            variable.source.causality,
            variables.unit(variable),
            variable.source.description or "",
            start,
            float(variable.attribute("min") or -math.inf),
            float(variable.attribute("max") or math.inf),
            variable.source.type == "Boolean",
            is_continuous=variable.source.variability == "continuous",
        )
        for variable in variables.all
        if variable.source.type not in NOT_NUMBERS
        for name, start in zip(variable.elements, variable.start, strict=True)
    ]
