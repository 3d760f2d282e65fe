"""An FMU's variables, with their units, shapes and start values."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from cosim import limits, units
from cosim.errors import InputError, SettingError, suggest
from cosim.fmi.archive import Archive
from cosim.fmi.definitions import defined_units
from cosim.units import Unit

NOT_NUMBERS = ("String", "Binary", "Clock")


def flattened(value: Any, shape: tuple[int, ...]) -> list[Any]:
    """Return a scenario's values for an array, the last index fastest. They are nested as it is, or in one list."""
    given = np.array(value, object)
    items, count = given.ravel().tolist(), math.prod(shape)
    if len(items) != count or (given.ndim > 1 and given.shape != shape) or any(isinstance(x, list) for x in items):
        wanted = f", as {' by '.join(map(str, shape))}" if len(shape) > 1 else ""
        raise SettingError(f"expected {count} value(s){wanted}, got {' by '.join(map(str, given.shape or (1,)))}.")
    return list(items)


@dataclass(frozen=True, eq=False)
class Variable:
    """A scalar or an array. `source` is FMPy's description of it."""

    name: str
    source: Any
    shape: tuple[int, ...]
    unit_name: str | None

    @property
    def elements(self) -> list[str]:
        """The names of its scalars, counted from 1 as in Modelica, the last index fastest."""
        places = product(*(range(1, n + 1) for n in self.shape))
        return [f"{self.name}[{','.join(map(str, place))}]" for place in places] if self.shape else [self.name]

    @property
    def start(self) -> list[float]:
        words = str(self.source.start or 0).replace("true", "1").replace("false", "0").split() or ["0"]
        return [float(words[i % len(words)]) for i in range(math.prod(self.shape))]

    @property
    def settable(self) -> bool:
        """Whether it takes a value before the run."""
        is_given = self.source.causality in ("input", "parameter", "structuralParameter")
        return (is_given or self.source.initial in ("exact", "approx")) and self.source.variability != "constant"

    def attribute(self, name: str) -> Any:
        """Return an attribute such as `min`, from the variable or else from its type."""
        return getattr(self.source, name) or getattr(self.source.declaredType, name, None)


class Variables:
    """Finds variables by the FMU's names or by the scenario's. `sizes` holds changed structural parameters."""

    def __init__(
        self,
        archive: Archive,
        names: Mapping[str, str] | None = None,
        given_units: Mapping[str, str] | None = None,
        sizes: Mapping[str, Any] | None = None,
    ) -> None:
        self.units = defined_units(archive.description.unitDefinitions)
        self._relative = archive.relative
        self._names = dict(names or {})
        aliases = {v.name: v.alias.name for v in archive.description.modelVariables if v.alias}
        given = {self._names.get(name, name): unit for name, unit in (given_units or {}).items()}
        self._given = {aliases.get(name, name): unit for name, unit in given.items()}
        self.all: list[Variable] = []
        self._elements: dict[str, tuple[Variable, int | None]] = {}
        for source in (v for v in archive.description.modelVariables if v.alias is None):
            shape = tuple(
                int(units.magnitude((sizes or {}).get(dimension.variable.name, n), None)) if dimension.variable else n
                for dimension, n in zip(source.dimensions, source.shape or (), strict=True)
            )
            if len(self._elements) + math.prod(shape) > limits.FMU_VALUES:
                raise archive.error(f"has more than {limits.FMU_VALUES:,} values. Export fewer variables.")
            unit = self._given.get(source.name) or source.unit or getattr(source.declaredType, "unit", None)
            variable = Variable(source.name, source, shape, unit)
            self.all.append(variable)
            indices = [name.removeprefix(variable.name) for name in variable.elements]
            for name in (variable.name, *(alias.name for alias in source.aliases)):
                self._elements[name] = (variable, None)
                self._elements |= {name + index: (variable, i) for i, index in enumerate(indices)}
        for key, mapping in (("names", self._names), ("units", {name: name for name in given_units or {}})):
            for ours, theirs in mapping.items():
                if theirs not in self._elements and (key == "names" or theirs not in self._names):
                    raise SettingError(
                        f"the FMU has no variable '{theirs}'. {suggest(theirs, self._elements)}", key, ours
                    )

    def __contains__(self, name: str) -> bool:
        return self._names.get(name, name) in self._elements

    def find(self, name: str) -> tuple[Variable, int | None]:
        """Return the variable, and the element's index unless `name` means a whole array."""
        if name not in self:
            raise SettingError(f"the FMU has no variable '{name}'. {suggest(name, [*self._names, *self._elements])}")
        return self._elements[self._names.get(name, name)]

    def scalarised(self, name: str) -> dict[tuple[int, ...], str]:
        """Return the variables that stand for an array's elements, as FMI 2 has them, by their indices and in order."""
        pattern = re.compile(rf"{re.escape(self._names.get(name, name))}((?:\[\d+(?:, ?\d+)*\])+)")
        matches = () if name in self else filter(None, map(pattern.fullmatch, self._elements))
        return dict(sorted((tuple(map(int, re.findall(r"\d+", match[1]))), match[0]) for match in matches))

    def spread(self, name: str, value: Any) -> dict[str, Any]:
        """Return what sets `name` to `value`: that pair, or one for each element of a scalarised array."""
        if not (elements := self.scalarised(name)):
            return {name: value}
        shape = tuple(len(set(axis)) for axis in zip(*elements, strict=False))
        return dict(zip(elements.values(), flattened(value, shape), strict=True))

    def own(self, name: str) -> tuple[Variable, int | None] | None:
        """Return what the FMU itself calls so, even if the scenario gives that name to another variable."""
        return self._elements.get(name)

    def with_causality(self, causality: str) -> list[str]:
        """Return the scalar names of the numeric variables, the scenario's where it has one."""
        ours = {theirs: name for name, theirs in reversed(self._names.items())}
        chosen = [v for v in self.all if v.source.causality == causality and v.source.type not in NOT_NUMBERS]
        names = [name for variable in chosen for name in variable.elements]
        names += [a.name + name.removeprefix(v.name) for v in chosen for a in v.source.aliases for name in v.elements]
        return [ours.get(name, name) for name in names]

    def unit(self, variable: Variable) -> Unit | None:
        """Return the unit as the FMU defines it, and only else by its name."""
        if not variable.unit_name:
            return None
        try:
            found = units.unit(variable.unit_name, self.units)
        except InputError:
            if variable.name in self._given:
                raise
            found = units.opaque(variable.unit_name)
        by_type = getattr(variable.source.declaredType, "relativeQuantity", None) in (True, "true", "1")
        return found.difference() if self._relative.get(variable.name, by_type) else found
