"""An FMU's variables, with their units, shapes and start values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from cosim import limits, units
from cosim.errors import InputError, SettingError, suggest
from cosim.fmi.archive import Archive
from cosim.units import Unit

NOT_NUMBERS = ("String", "Binary", "Clock")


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
        source = self.source
        given = source.causality in ("input", "parameter", "structuralParameter") or source.initial in (
            "exact",
            "approx",
        )
        return bool(given and source.variability != "constant")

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
        self._definitions = {unit.name: unit.baseUnit for unit in archive.description.unitDefinitions}
        self._names = dict(names or {})
        self._given = {self._names.get(name, name): unit for name, unit in (given_units or {}).items()}
        self.all: list[Variable] = []
        self._elements: dict[str, tuple[Variable, int | None]] = {}
        for source in archive.description.modelVariables:
            shape = tuple(
                int(units.magnitude((sizes or {}).get(dimension.variable.name, n), None)) if dimension.variable else n
                for dimension, n in zip(source.dimensions, source.shape or (), strict=True)
            )
            if len(self._elements) + math.prod(shape) > limits.FMU_VALUES:
                raise archive.error(f"has more than {limits.FMU_VALUES:,} values. Export fewer variables.")
            unit = self._given.get(source.name) or source.unit or getattr(source.declaredType, "unit", None)
            variable = Variable(source.name, source, shape, unit)
            self.all.append(variable)
            self._elements[variable.name] = (variable, None)
            self._elements |= {name: (variable, i) for i, name in enumerate(variable.elements)}
            self._elements |= {alias.name: self._elements[variable.name] for alias in source.aliases}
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

    def own(self, name: str) -> tuple[Variable, int | None] | None:
        """Return what the FMU itself calls so, even if the scenario gives that name to another variable."""
        return self._elements.get(name)

    def with_causality(self, causality: str) -> list[str]:
        """Return the scalar names of the numeric variables, the scenario's where it has one."""
        ours = {theirs: name for name, theirs in reversed(self._names.items())}
        chosen = [v for v in self.all if v.source.causality == causality and v.source.type not in NOT_NUMBERS]
        return [ours.get(name, name) for variable in chosen for name in variable.elements]

    def unit(self, variable: Variable) -> Unit | None:
        """Return the unit by its name, unless the FMU defines that name as something else or it is unknown here."""
        name = variable.unit_name
        if not name:
            return None
        base = None if variable.name in self._given else self._definitions.get(name)
        defined = None
        if base is not None:
            exponents = tuple(float(getattr(base, symbol)) for symbol in units.BASE)
            defined = units.from_base(name, exponents, base.rad, base.factor, base.offset)
        try:
            found = units.unit(name)
            if defined and any(defined.exponents) and not found.matches(defined):
                found = defined
        except InputError:
            if variable.name in self._given:
                raise
            found = defined or units.opaque(name)
        return found.difference() if variable.attribute("relativeQuantity") in (True, "true") else found
