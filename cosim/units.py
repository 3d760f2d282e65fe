"""Units as scenarios, FMUs and table headers write them, reduced to a gain and an offset.

A speed of rotation counts revolutions: 3000 rpm = 50 Hz = 50 1/s = 314.16 rad/s.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from cosim.errors import SettingError

BASE = ("kg", "m", "s", "A", "K", "mol", "cd")
_PINT_BASE = ("kilogram", "meter", "second", "ampere", "kelvin", "mole", "candela")
_SPELLINGS = {"-": "1", "C": "degC", "F": "degF"}
_DEFINITIONS = ["rev = revolution", "barg = bar; offset: 1.01325", "psig = psi; offset: 14.695949"]
_DEFINITIONS += ["Ohm = ohm", "var = watt", "degRk = 5 / 9 * kelvin"]
_IN_ANY_CASE = {"rev/s": "Hz", "u/min": "rpm", "bara": "bar"} | {
    name.lower(): name for name in ("bar", "mbar", "barg", "psi", "psig", "kPa", "Hz", "rpm", "kJ/kg", "J/kg", "kW")
}
"""Spellings that no other case of their letters would give another meaning on a rig."""
_GAUGE, _ABSOLUTE = r" ?\(?(g|gauge|ü|ue|rel)\.?\)?", r"( ?\(| |(?=abs))(a|abs)\.?\)?"
_MAKERS = {r"kgf?/?cm[²2]": "kgf/cm2", rf"kgf?/?cm[²2]{_GAUGE}": "kgf_cm2g", "mpa": "MPa", "psia": "psi", "rps": "Hz"}
_MAKERS |= {name + _GAUGE: f"{name}g" for name in ("bar", "psi", "kPa", "MPa")}
_MAKERS |= {name + _ABSOLUTE: name for name in ("bar", "psi", "kPa", "MPa")}
"""Patterns for what makers of machines write, in any case."""
_GAUGES = {"kgf_cm2g": 98066.5, "kPag": 1e3, "MPag": 1e6}
ATMOSPHERE = 101325.0
LARGEST_DIFFERENCE, _COLDEST_LEVEL, _WARMEST_LEVEL = 130, 200, 450
"""In kelvin, on any plant that is not cryogenic."""
_WORDS = {"yes": 1.0, "true": 1.0, "on": 1.0, "no": 0.0, "false": 0.0, "off": 0.0}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)"
_RANGE = re.compile(rf"{_NUMBER} *\.\. *{_NUMBER}(?: *= *{_NUMBER} *\.\. *{_NUMBER} *([^\d.].*)?)?")
_MULTIPLE = re.compile(rf"{_NUMBER}[ *]+([^\d/*. ].*)")
_NAME = r"(?:[^\W\d]|[%°])+"
_GRAMMAR = re.compile(rf"(?:1(?=/)|[(/*]|(?:{_NAME}|\))(?:\*\*-?\d(?![\d.]|\*\*))?(?![^\W\d]|[%°]))+")

COMMON: dict[str, tuple[dict[str, int], float, float]] = {
    "1": ({}, 1.0, 0.0),
    "s": ({"s": 1}, 1.0, 0.0),
    "ms": ({"s": 1}, 1e-3, 0.0),
    "min": ({"s": 1}, 60.0, 0.0),
    "h": ({"s": 1}, 3600.0, 0.0),
    "m": ({"m": 1}, 1.0, 0.0),
    "1/s": ({"s": -1}, 1.0, 0.0),
    "Hz": ({"s": -1}, 1.0, 0.0),
    "K": ({"K": 1}, 1.0, 0.0),
    "degC": ({"K": 1}, 1.0, 273.15),
    "K/s": ({"s": -1, "K": 1}, 1.0, 0.0),
    "1/K": ({"K": -1}, 1.0, 0.0),
    "s/K": ({"s": 1, "K": -1}, 1.0, 0.0),
    "%": ({}, 0.01, 0.0),
    "%/K": ({"K": -1}, 0.01, 0.0),
    "bar": ({"kg": 1, "m": -1, "s": -2}, 1e5, 0.0),
    "m2": ({"m": 2}, 1.0, 0.0),
    "m3": ({"m": 3}, 1.0, 0.0),
    "kg/m3": ({"kg": 1, "m": -3}, 1.0, 0.0),
    "Pa": ({"kg": 1, "m": -1, "s": -2}, 1.0, 0.0),
    "W": ({"kg": 1, "m": 2, "s": -3}, 1.0, 0.0),
    "kWh": ({"kg": 1, "m": 2, "s": -2}, 3.6e6, 0.0),
    "W/(m2.K)": ({"kg": 1, "s": -3, "K": -1}, 1.0, 0.0),
    "J/kg": ({"m": 2, "s": -2}, 1.0, 0.0),
    "kJ/kg": ({"m": 2, "s": -2}, 1e3, 0.0),
    "kJ/(kg.s)": ({"m": 2, "s": -3}, 1e3, 0.0),
    "kg/(kJ.s)": ({"m": -2, "s": 1}, 1e-3, 0.0),
}
"""The built-in slaves' units as (exponents, factor, offset). Loading pint takes longer than a whole run."""


@dataclass(frozen=True)
class Unit:
    """SI value = factor·value + offset. A `relative` unit measures differences, so offsets do not apply to it."""

    name: str
    exponents: tuple[float, ...]
    factor: float = 1.0
    offset: float = 0.0
    relative: bool = False
    radians: float = field(default=0.0, compare=False, repr=False)

    def __str__(self) -> str:
        return self.name

    @property
    def is_opaque(self) -> bool:
        return len(self.exponents) == 1

    def difference(self) -> "Unit":
        return replace(self, relative=True)

    def per_second(self) -> "Unit":
        exponents = tuple(power - (base == "s") for base, power in zip(BASE, self.exponents, strict=False))
        return replace(self, name=f"{self.name}/s", exponents=exponents)

    def times_second(self, name: str) -> "Unit":
        exponents = tuple(power + (base == "s") for base, power in zip(BASE, self.exponents, strict=False))
        return replace(self, name=name, exponents=exponents, offset=0.0)

    def matches(self, other: "Unit | str") -> bool:
        return self.exponents == (unit(other) if isinstance(other, str) else other).exponents


def from_base(name: str, exponents: tuple[float, ...], radians: float, factor: float, offset: float) -> Unit:
    """Make a unit from SI exponents. An angle per time becomes revolutions per time."""
    per_time_only = exponents[2] < 0 and not any(exponents[:2] + exponents[3:])
    factor = factor / math.tau if radians == 1 and per_time_only else factor
    return Unit(name, exponents, factor, offset, radians=radians)


def opaque(name: str) -> Unit:
    """Make a unit that is not understood. It converts to itself and to nothing else."""
    return Unit(name, (float(int.from_bytes(name.encode()) % 2**50),))


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def unit(name: str, own: Mapping[str, Unit] | None = None) -> Unit:
    """Read a unit in pint's spelling or Modelica's (`W/(m2.K)`). `own` holds definitions that come first."""
    return own[name.strip()] if own and name.strip() in own else _named(name.strip())


@cache
def _named(name: str) -> Unit:
    if found := _scaled(name):
        return found
    if name.startswith("delta_"):
        return replace(unit(name.removeprefix("delta_")), name=name, relative=True)
    if spelt := makers_spelling(name):
        pascal = Unit(name, unit("Pa").exponents, _GAUGES.get(spelt, 1), ATMOSPHERE)
        return pascal if spelt in _GAUGES else replace(through_pint(spelt), name=name)
    if name not in COMMON:
        return through_pint(name)
    powers, factor, offset = COMMON[name]
    return Unit(name, tuple(float(powers.get(base, 0)) for base in BASE), factor, offset)


def makers_spelling(name: str) -> str | None:
    """Return what a maker's spelling of a unit stands for, or None if it is a standard one or unknown."""
    found = next((ours for pattern, ours in _MAKERS.items() if re.fullmatch(pattern, name, re.IGNORECASE)), None)
    return None if name in (found, "mPa") and found not in _GAUGES else found


def is_standard(name: str) -> bool:
    """Tell a unit that is spelt beyond doubt."""
    try:
        return bool(unit(name)) and not makers_spelling(name)
    except SettingError:
        return False


def is_plain_kelvin(found: Unit | None) -> bool:
    """Tell a unit in which both temperatures and their differences come."""
    return bool(found and found.matches("K") and (found.offset, found.factor, found.relative) == (0, 1, False))


def becomes_a_temperature(value: Any, target: Unit | None) -> bool:
    """Tell a value such as `12 degC`, which becomes 285 K for a target that may be a difference."""
    if not (is_plain_kelvin(target) and isinstance(value, str)):
        return False
    number, given = split(value)
    return bool(given and given.offset and convert(number, given, target) > _COLDEST_LEVEL)


def looks_like_a_difference(value: Any) -> bool:
    """Tell a value such as `15 K`, which no plant has as a temperature."""
    number, given = split(value) if isinstance(value, str) else (0.0, None)
    return is_plain_kelvin(given) and 0 < abs(number) < LARGEST_DIFFERENCE


def refuse_wrong_scale(value: Any, target: Unit | None, usual: float) -> None:
    """Refuse a value for something in kelvin, if only on the other scale it is anywhere near the `usual` one."""
    is_level = is_plain_kelvin(target) and _COLDEST_LEVEL < usual < _WARMEST_LEVEL
    if is_level and isinstance(value, int | float) and value < LARGEST_DIFFERENCE:
        raise SettingError(
            f"{value:g} has no unit, so it would be {value:g} K, where {usual:g} K is usual. Write `{value:g} degC`, "
            f"or `{value:g} K` if you mean that."
        )
    if 0 < abs(usual) < LARGEST_DIFFERENCE and becomes_a_temperature(value, target):
        raise SettingError(
            f"{value} would be {magnitude(value, target):g} K, where {usual:g} K is usual. That looks like a "
            "difference, but the model does not say so. Write the value in K."
        )


def _scaled(name: str) -> Unit | None:
    """Read `0.1 degC`, `0..480` for a share of a whole, or `4..20 = 0..10 bar`."""
    if match := _RANGE.fullmatch(name):
        raw_low, raw_high, low, high = (float(x) for x in (match[1], match[2], match[3] or 0, match[4] or 1))
        if raw_low == raw_high or low == high:
            raise SettingError(f"'{name}' has an empty range. Write it like 0..480, or 4..20 = 0..10 bar.")
        return scaled(name, unit(match[5] or "1"), gain := (high - low) / (raw_high - raw_low), low - gain * raw_low)
    if (match := _MULTIPLE.fullmatch(name)) and float(match[1]):
        return scaled(name, unit(match[2]), float(match[1]))
    return None


def scaled(name: str, base: Unit, gain: float, offset: float = 0.0) -> Unit:
    """Return the unit of a raw number, where gain·raw + offset is in `base`."""
    return replace(base, name=name, factor=gain * base.factor, offset=base.offset + offset * base.factor)


def through_pint(name: str) -> Unit:
    text = _SPELLINGS.get(name) or _IN_ANY_CASE.get(name.lower(), name)
    text = text.replace("²", "2").replace("³", "3").replace("℃", "°C").replace("℉", "°F")
    text = re.sub(r"Nm(?![\w^])", "N.m", text)  # pint's own Nm is a count of yarn
    text = re.sub(r"(?i)(?:[°º˚]|deg\.?)\s*([CF])\b", lambda match: f"deg{match[1].upper()}", text)
    text = re.sub(r"\s*([/*()^])\s*", r"\1", text).replace("^", "**")
    text = re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", re.sub(r"[.·\s]+", "*", text))
    if text == "1":
        return Unit(name, (0.0,) * len(BASE))
    try:
        if len(text) > 60 or not _GRAMMAR.fullmatch(text):
            raise ValueError(text)
        parsed = _registry().parse_units(text)
        zero, one = (_registry().Quantity(value, parsed).to_base_units() for value in (0.0, 1.0))
        powers = dict(one.unit_items())
        factor = float(f"{one.magnitude - zero.magnitude:.13g}") if zero.magnitude else float(one.magnitude)
    except Exception:  # pint raises errors of many kinds, some of them from Python's tokenizer
        raise SettingError(f"'{name}' is not a known unit. Write it like kJ/kg, degC, bar, rpm or W/(m2.K).") from None
    exponents = tuple(float(powers.get(base, 0)) for base in _PINT_BASE)
    return from_base(name, exponents, powers.get("radian", 0), factor, float(zero.magnitude))


def conversion(source: Unit | None, target: Unit | None) -> tuple[float, float]:
    """Return (gain, offset) with target = gain·source + offset. A value without a unit passes unchanged."""
    if source is None or target is None:
        return 1.0, 0.0
    if not source.matches(target):
        raise SettingError(
            f"{source} cannot be converted to {target}. Check the signal that is meant, or correct its unit."
        )
    offset = 0.0 if source.relative or target.relative else (source.offset - target.offset) / target.factor
    return source.factor / target.factor, offset


def convert(values: Any, source: Unit | None, target: Unit | None) -> Any:
    gain, offset = conversion(source, target)
    return gain * values + offset


def split(value: Any, own: Mapping[str, Unit] | None = None) -> tuple[float, Unit | None]:
    """Read a number, `10 ms`, `10ms`, or a switch such as `yes`. Return it with its unit, if it has one."""
    found: Unit | None = None
    if isinstance(value, str):
        text = re.sub("[−–—‑‒]", "-", value.strip())
        match = _QUANTITY.fullmatch(text)
        if text.lower() in _WORDS:
            return _WORDS[text.lower()], None
        if match and re.match(r",\d", match[2]):
            raise SettingError(f"'{value}' has a comma. Write a decimal point for a decimal comma, and no separators.")
        if match and _scaled(match[2]):
            raise SettingError(f"'{value}' holds two numbers. Write one, with no separators, and then its unit.")
        if match:
            value, found = float(match[1]), unit(match[2], own) if match[2] else None
    if not isinstance(value, int | float) or not abs(value) < 1e300:
        raise SettingError(f"expected a finite number with an optional unit, such as '14 kJ/kg', got {value!r:.60}.")
    return float(value), found


def magnitude(value: Any, target: Unit | None, own: Mapping[str, Unit] | None = None) -> float:
    """Return a scenario's value in the `target` unit, which a bare number is taken to have already."""
    number, given = split(value, {**(own or {}), target.name: target} if target else own)
    if given is not None and target is None and (given.factor, given.offset) != (1.0, 0.0):
        raise SettingError(f"'{value}' has a unit, but what it sets has none. Give a bare number, or declare a unit.")
    return float(convert(number, given, target))


def seconds(value: Any) -> float:
    return magnitude(value, unit("s"))
