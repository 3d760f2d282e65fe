"""Modelica's unit expressions in SI's base units. There C is the coulomb, F the farad, and the radian is kept."""

import math
import re
from collections import Counter
from contextlib import suppress

from cosim import units
from cosim.errors import InputError

_DERIVED = {
    **{"Hz": "s-1", "N": "kg.m.s-2", "Pa": "N.m-2", "J": "N.m", "W": "J.s-1", "C": "A.s", "V": "W.A-1", "F": "C.V-1"},
    **{"Ohm": "V.A-1", "S": "A.V-1", "Wb": "V.s", "T": "Wb.m-2", "H": "Wb.A-1", "sr": "rad2", "lm": "cd.sr"},
    **{
        "lx": "lm.m-2",
        "Bq": "s-1",
        "Gy": "J.kg-1",
        "Sv": "J.kg-1",
        "kat": "mol.s-1",
        "var": "W",
        "VA": "W",
        "degC": "K",
    },
}
_SCALED = {name: (1.0, text) for name, text in _DERIVED.items()} | {
    **{
        "g": (1e-3, "kg"),
        "min": (60.0, "s"),
        "h": (3600.0, "s"),
        "d": (86400.0, "s"),
        "l": (1e-3, "m3"),
        "L": (1e-3, "m3"),
    },
    **{"bar": (1e5, "Pa"), "deg": (math.pi / 180, "rad"), "rev": (math.tau, "rad"), "rpm": (1.0, "rev.min-1")},
}
_PREFIXES = dict(
    zip("TGMkhdcmunpf", (1e12, 1e9, 1e6, 1e3, 1e2, 0.1, 0.01, 1e-3, 1e-6, 1e-9, 1e-12, 1e-15), strict=True)
)


def _powers(text: str) -> tuple[float, Counter[str]]:
    """Raises KeyError for what is no unit expression of Modelica."""
    factor, powers = 1.0, Counter[str]()
    over, slash, under = text.partition("/")
    for sign, side in ((1, over), (-1, under if slash else "1")):
        for part in [] if side == "1" else side.removeprefix("(").removesuffix(")").split("."):
            if not (match := re.fullmatch(r"([A-Za-z]+)([-+]?\d+)?", part)):
                raise KeyError(part)
            name, power, scale = match[1], sign * int(match[2] or 1), 1.0
            if name not in (*units.BASE, "rad", *_SCALED):
                scale, name = _PREFIXES[name[0]], name[1:]
            size, inner = (1.0, Counter({name: 1})) if name in (*units.BASE, "rad") else _powers(_SCALED[name][1])
            factor *= (scale * size * _SCALED.get(name, (1.0,))[0]) ** power
            powers.update({key: power * n for key, n in inner.items()})
    return factor, powers


def base_unit(name: str) -> dict[str, str] | None:
    """Return the attributes of FMI's BaseUnit."""
    with suppress(KeyError):
        factor, powers = _powers(name)
        offset = 273.15 if name == "degC" else 0.0
        return {key: str(n) for key, n in powers.items() if n} | {"factor": f"{factor:.16g}", "offset": repr(offset)}
    with suppress(InputError):
        return attributes(units.unit(name))
    return None


def attributes(unit: units.Unit) -> dict[str, str] | None:
    if unit.is_opaque or not all(power.is_integer() for power in unit.exponents):
        return None
    powers = {key: str(int(power)) for key, power in zip(units.BASE, unit.exponents, strict=True) if power}
    return powers | {"factor": repr(unit.factor), "offset": repr(unit.offset)}
