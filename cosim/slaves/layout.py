"""A kernel's ports and parameters: what values they take, and where they lie in its C struct."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.errors import SettingError
from cosim.native import LIBRARY
from cosim.units import Unit, magnitude, split
from rgpm.support.native.library import Library


@dataclass(frozen=True)
class Input:
    """Without a default it has to be connected, or given a value under `parameters`."""

    name: str
    unit: str | None
    default: float | None = None
    direct: bool = True
    may_drop_out: bool = True
    about: str = ""
    least: float = -math.inf

    def checked(self, value: Any, unit: Unit | None) -> float:
        if (number := magnitude(value, unit)) < self.least:
            raise SettingError(f"must be at least {self.least:g}, got {value}.")
        return number


def switch(name: str, default: float, direct: bool = True, about: str = "") -> Input:
    """Return an input that is on from 0.5."""
    return Input(name, "1", default, direct, may_drop_out=False, about=about)


@dataclass(frozen=True)
class Output:
    name: str
    unit: str | None
    may_drop_out: bool = False
    recorded: bool = True
    """Whether it is among the columns unless the scenario chooses."""
    about: str = ""


@dataclass(frozen=True)
class Parameter:
    name: str
    unit: str | None
    default: float | None
    least: float = 0.0
    most: float = math.inf
    positive: bool = False
    about: str = ""

    def checked(self, value: Any, unit: Unit | None) -> float:
        """The default may lie outside the range, where it means off."""
        number = magnitude(value, unit)
        if number == self.default or (self.least <= number <= self.most and (number or not self.positive)):
            return number
        if unit and unit.name != "1":
            advice = " Write the number with its unit." if split(value)[1] is None else ""
            raise SettingError(f"must be {self.range()} {unit}, got {value}.{advice}")
        advice = " A percentage needs its % sign." if unit and self.most < number <= 100 * self.most else ""
        raise SettingError(f"must be {self.range()}, got {value}.{advice}")

    def range(self) -> str:
        low = "above" if self.positive and not self.least else "at least"
        ends = {low: self.least, "at most": self.most}
        return " and ".join(f"{word} {end:g}" for word, end in ends.items() if math.isfinite(end)) or "any number"


def _slots(dtype: np.dtype[Any], start: int = 0, only_doubles: bool = False) -> Iterator[tuple[str, int]]:
    """Yield each field's name and place. One inside a member is `member.name`, and an element is `name[i]`."""
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        if kind == np.float64 or not only_doubles:
            yield name, (start + offset) // 8
        yield from ((f"{name}.{inner}", slot) for inner, slot in _slots(kind, start + offset, only_doubles))
        if kind.shape and (kind.base == np.float64 or not only_doubles):
            yield from ((f"{name}[{i}]", (start + offset) // 8 + i) for i in range(kind.shape[0]))


class Layout:
    """The ports and parameters of the kernel `name`, which is the header NAME.h of `library`.

    That holds the struct Name, with the step `dt`, and NAME_output and NAME_advance. A port is the field of its name,
    also inside a member, where the first counts; `fields` names any that is not.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[Input],
        outputs: Sequence[Output],
        parameters: Sequence[Parameter] = (),
        fields: Mapping[str, str] | None = None,
        library: Library = LIBRARY,
    ) -> None:
        self.name, self.inputs, self.outputs, self.parameters = name, inputs, outputs, parameters
        declared: list[Input | Output | Parameter] = [*inputs, *outputs, *parameters]
        self.units = {field.name: field.unit for field in declared}
        struct = name.title().replace("_", "")
        if struct not in library.structs or not all(library.declares(self.kernel(x)) for x in ("output", "advance")):
            raise SettingError(
                f"its `library` has no header with the struct {struct}, and with {name}_output and {name}_advance "
                "marked KERNEL. Correct the names, or give the layout your library."
            )
        self.library, self.struct = library, library.structs[struct]
        self._slots = dict(_slots(self.struct.dtype))
        inner = {path.rpartition(".")[2]: path for path in reversed(self._slots) if "." in path}
        self._fields = {name: path for name, path in inner.items() if name not in self._slots} | dict(fields or {})
        doubles = {path for path, _ in _slots(self.struct.dtype, only_doubles=True)}
        self.numbers = doubles | {name for name, path in self._fields.items() if path in doubles}
        """The names of all that can be recorded."""
        if wrong := [field for field in ("dt", *self.units) if field not in self.numbers]:
            raise SettingError(f"the struct {struct} has no `real` member for {', '.join(wrong)}. Declare each so.")

    def field(self, name: str) -> str:
        """Return how C names a port or a parameter."""
        return self._fields.get(name, name)

    def kernel(self, part: str) -> str:
        """Return the name of the C function for "output" or "advance"."""
        return f"{self.name}_{part}"

    def slot(self, name: str) -> int:
        return self._slots[self.field(name)]
