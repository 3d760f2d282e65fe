"""Units as FMI's BaseUnit defines them."""

from cosim import units
from cosim.errors import InputError

_IN_MODELICA = {"C": "coulomb", "F": "farad", "Mbar": "megabar", "hbar": "hectobar", "mcd": "millicandela"}
"""A scenario or a log means something else by these."""


def base_unit(name: str) -> dict[str, str] | None:
    """Return the attributes for one of Modelica's unit expressions. There the radian is kept."""
    try:
        unit = units.unit(_IN_MODELICA.get(name, name).replace("+", ""))
    except InputError:
        return None
    in_revolutions = units.from_base(name, unit.exponents, unit.radians, 1, 0).factor
    angle = {"rad": f"{unit.radians:g}"} if unit.radians else {}
    return (base := attributes(unit)) and base | angle | {"factor": f"{unit.factor / in_revolutions:.15g}"}


def attributes(unit: units.Unit) -> dict[str, str] | None:
    if unit.is_opaque or not all(power.is_integer() for power in unit.exponents):
        return None
    powers = {key: str(int(power)) for key, power in zip(units.BASE, unit.exponents, strict=True) if power}
    return powers | {"factor": repr(unit.factor), "offset": repr(unit.offset)}
