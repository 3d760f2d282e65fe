"""The units that an FMU, or an SSP, defines in terms of SI's base units."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from cosim import units
from cosim.errors import InputError
from cosim.units import Unit

_ATTRIBUTES = (*units.BASE, "rad", "factor", "offset")
_MAY_HAVE_A_ZERO = re.compile(r"deg|[°º℃]|celsius|fahrenheit|^[CF]$|(bar|psi|pa|cm[²2]) ?\(?[gü]", re.IGNORECASE)
"""Only these names are looked up, since loading pint takes longer than a short run."""


def _has_a_zero_of_its_own(name: str, exponents: tuple[float, ...]) -> bool:
    """Tell a name such as degC or barg. C and F may also stand for the coulomb and the farad."""
    if not _MAY_HAVE_A_ZERO.search(name):
        return False
    with suppress(InputError):
        named = units.unit(name)
        return bool(named.offset) and (named.exponents == exponents or len(name) > 1)
    return False


def defined(name: str, base: Mapping[str, Any]) -> Unit | None:
    """Return the unit that a BaseUnit's attributes define, or None if the name says more than they do."""
    exponents = tuple(float(base.get(symbol) or 0) for symbol in units.BASE)
    radians, factor, offset = (float(base.get(key, usual)) for key, usual in (("rad", 0), ("factor", 1), ("offset", 0)))
    if not factor or not math.isfinite(factor + offset):
        return None
    if not offset and _has_a_zero_of_its_own(name, exponents):
        return None  # OpenModelica defines degC as the kelvin, and degF as five ninths of a candela
    if not any(exponents) and (radians, factor, offset) == (0, 1, 0):
        with suppress(InputError):  # some tools write an empty definition for every name
            units.unit(name)
            return None
    if not radians and exponents[2] < 0 and not any(exponents[:2] + exponents[3:]):
        with suppress(InputError):  # the radian is 1 in SI, so some tools leave it out of a speed of rotation
            radians = float(math.isclose(units.unit(name).factor * math.tau, factor, rel_tol=1e-4))
    return units.from_base(name, exponents, radians, factor, offset)


def defined_units(definitions: Iterable[Any]) -> dict[str, Unit]:
    """Read FMPy's unit definitions."""
    bases = {d.name: {key: getattr(d.baseUnit, key) for key in _ATTRIBUTES} for d in definitions if d.baseUnit}
    return {name: unit for name, base in bases.items() if (unit := defined(name, base))}
