"""The ports of a loop around an FMU, with the ranges and the units in which the user has given them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim import units
from cosim.errors import InputError, SettingError, suggest
from cosim.fmi.archive import Archive
from cosim.fmi.variables import NOT_NUMBERS, Variable, Variables
from cosim.units import Unit

MOST_DISTURBANCES = 6
"""The map's grid grows exponentially with its inputs."""
_BETWEEN_ENDS = re.compile(r"\s*(?:\.{2,3}|…|:|\sto\s|,\s)\s*")


@dataclass(frozen=True)
class Span:
    """A port of the plant and its range. For the output that is the set-point's. All numbers are in `unit`."""

    port: str
    unit: Unit
    low: float
    high: float
    start: float
    is_whole: bool

    @property
    def width(self) -> float:
        return self.high - self.low

    def at(self, share: float) -> float:
        """Return the value at a share of the range."""
        value = self.low + share * self.width
        return float(round(value) if self.is_whole else f"{value:.12g}")

    def text(self, *values: float, digits: int = 4) -> str:
        """Return a value, or a range if there are two, with the unit."""
        numbers = " to ".join(f"{float(f'{value:.{digits}g}'):.12g}" for value in values)
        return numbers if self.unit.name == "1" else f"{numbers} {self.unit}"

    def difference(self, *values: float) -> str:
        """As `text`, for differences."""
        return replace(self, unit=self.unit_of_differences).text(*values, digits=3)

    @property
    def unit_of_differences(self) -> Unit:
        return units.unit("K") if self.unit.matches("K") and self.unit.factor == 1 else self.unit


def _is_common(unit: Unit) -> bool:
    """Tell a unit whose name means the same to the other slaves as to the FMU."""
    if unit.is_opaque or not units.is_standard(unit.name) or not unit.matches(unit.name):
        return False
    gain, offset = units.conversion(unit, units.unit(unit.name))
    return math.isclose(gain, 1) and abs(offset) < 1e-9


class Ports:
    """`slave` is the plant as a scenario describes it. `input` may be a name, or NAME=LOW..HIGH."""

    def __init__(
        self, fmu: str, parameters: Mapping[str, Any], input: str, output: str, setpoint: Any, ranges: Mapping[str, Any]
    ) -> None:
        if fmu.endswith(".mo"):
            raise InputError(f"{fmu}: is Modelica. Make an FMU of it with `cosim export`, and give that to --plant.")
        self.archive = Archive(fmu)
        self._variables = Variables(self.archive, sizes=parameters)
        self.slave: dict[str, Any] = {"fmu": str(self.archive.path.resolve())}
        self.slave |= {"parameters": dict(parameters)} if parameters else {}
        input, _, limits = (part.strip() for part in input.partition("="))
        for name in (name for name in (input, output) if [input, output, *ranges].count(name) > 1):
            raise InputError(f"'{name}' is named twice. A port is the input, the output or a disturbance.")
        if len(ranges) > MOST_DISTURBANCES:
            raise InputError(f"the map takes {MOST_DISTURBANCES} disturbances at most. Leave out the weakest.")
        self.input = self._span("--input", input, limits or None)
        self.output = self._span("--output", output.strip(), setpoint)
        self.disturbances = [self._span("--disturbance", name, given) for name, given in ranges.items()]
        self.narrowing = f"Narrow the ranges, as with --input {input}=LOW..HIGH."
        self._setpoint, self.output_unit = setpoint, self._unit(self._variables.find(self.output.port)[0])
        self.unused = [x for x in self._variables.with_causality("input") if x not in (input, *ranges, *parameters)]
        if self.input.is_whole:
            raise InputError(f"--input {input}: takes only whole numbers, which a PI cannot give. Name a real input.")
        if not (ranges or self.output.width):
            raise InputError("there is nothing to learn. Give --disturbance NAME=LOW..HIGH, or a range of set-points.")

    def place(self, disturbances: Sequence[float], *inputs: float) -> str:
        """Return words for where something has happened: at these disturbances, and an input or a range of it."""
        values = [f"{self.input.port} = {self.input.text(*inputs)}"] if inputs else []
        values += [f"{span.port} = {span.text(x)}" for span, x in zip(self.disturbances, disturbances, strict=True)]
        return f"at {', '.join(values)}" if values else "there"

    def size(self, first: float) -> float:
        """Return how large the output is, given its first value. That also shows a set-point on the wrong scale."""
        output = self.output
        self._span("--output", output.port, self._setpoint, units.convert(first, output.unit, self.output_unit))
        zero = units.convert(0.0, self.output_unit, output.unit)
        return float(max(abs(x - zero) for x in (first, output.low, output.high))) or 1.0

    def _variable(self, flag: str, name: str) -> tuple[Variable, int]:
        variable, index = self._variables.find(name) if name in self._variables else (None, None)
        kind = "output" if flag == "--output" else "input"
        if variable and index is not None and variable.source.type not in NOT_NUMBERS:
            causality, variability = variable.source.causality, variable.source.variability
            can_be_set = causality == "input" or (causality, variability) == ("parameter", "tunable")
            if can_be_set if kind == "input" else causality in ("output", "local"):
                return variable, index
        hint = suggest(name, self._variables.with_causality(kind))
        raise InputError(f"{flag} {name}: {self.archive.path.name} has no such {kind}. {hint}")

    def _unit(self, variable: Variable) -> Unit | None:
        """A unit that only this FMU knows is set aside, so that its numbers pass as they are."""
        if (unit := self._variables.unit(variable)) and not _is_common(unit):
            self.slave.setdefault("units", {})[variable.name] = "1"
            return None
        return unit

    def _span(self, flag: str, name: str, given: Any, usual: float | None = None) -> Span:
        variable, index = self._variable(flag, name)
        own, start = self._unit(variable), variable.start[index] if usual is None else usual
        least, most = float(variable.attribute("min") or -math.inf), float(variable.attribute("max") or math.inf)
        least, most = (end if abs(end) < 1e30 else math.copysign(math.inf, end) for end in (least, most))
        is_whole = not variable.source.type.startswith(("Real", "Float"))
        if given is None and flag == "--input":
            return Span(name, own or units.unit("1"), least, most, start, is_whole)
        try:
            unit, ends = _range(given, own, self._variables.unit(variable), start, single=flag == "--output")
            values = units.convert(np.array(ends), unit, own)
            if not np.allclose(np.clip(values, least, most), values, 1e-9, 0):
                raise SettingError(f"the FMU allows {least:g} to {most:g} {own or ''}".strip() + ". Stay within that.")
        except SettingError as error:
            place = f"--setpoint {given}" if flag == "--output" else f"{flag} {name}={given}"
            raise InputError(f"{place}: {error}") from None
        return Span(name, unit, min(ends), max(ends), units.convert(start, own, unit), is_whole)


def _range(given: Any, own: Unit | None, defined: Unit | None, usual: float, single: bool) -> tuple[Unit, list[float]]:
    """Return the unit and the ends. A unit behind one end holds for both, and without any the port's `own` does.

    Where that is set aside, the ends are converted to the unit as the FMU has `defined` it.
    """
    ends = list(given) if isinstance(given, list | tuple) else _BETWEEN_ENDS.split(str(given).strip(" []"))
    example = "Write it like 0.1..0.5, or with a unit like '-10..35 degC'."
    if len(ends) != 2 and not (single and len(ends) == 1):
        raise SettingError(f"this is no range. {example}")
    known = {defined.name: defined} if defined and not own else None
    parts = [units.split(end if isinstance(end, str) else float(end), known) for end in ends]
    stated = next((unit for _, unit in reversed(parts) if unit), None)
    for number, each in parts:
        units.refuse_wrong_scale(f"{number} {each or stated}" if stated else number, own, usual)
    if defined:
        unit = (stated or own) if own else units.unit("1")
        values = [units.convert(number, each or stated, unit if own else defined) for number, each in parts]
    else:
        unit, values = units.unit("1"), [units.magnitude(end, None) for end in ends]
    if min(values) == max(values) and not single:
        raise SettingError(f"the range is empty. {example}")
    return unit, values
