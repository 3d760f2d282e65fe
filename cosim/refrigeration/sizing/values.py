"""Reads single values of a data sheet as makers print them, and refuses them by line."""

import re
from typing import Any

from cosim import units
from cosim.errors import InputError, Key, SettingError
from cosim.scenario.document import Document

KEY = "datasheet"
_SPELLINGS = {
    r"^btu(h */ *w| */ *\(?w\W*hr?\)?)$": "Btu/Wh",
    r"^kw */ *(tons?|tr|rt|usrt)$": "kW/refrigeration_ton",
    r"^(mbh|[km]btu(h| */ *hr?|$))\b": "kBtu/h",  # in this trade, M is the Roman thousand
    r"^btu(h| */ *hr?|$)\b": "Btu/h",
    r"^(tons?|tr|rt|usrt)$": "refrigeration_ton",
    r"^lb[ms]\b": "lb",
    r"\s*(/|per )\s*(rev\w*|u|r)\.?$": "",  # in a displacement, a revolution is no 2π
}
_PRINTED = re.compile(r"([^\w\s]?)\s*(\d(?:[\d,.'’\s]*\d)?)(.*)", re.DOTALL)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,'’\s])\d{3}(\1\d{3})*(\.\d+)?")
_FINE_UNITS = ("W", "Btu/h", "kcal/h", "rpm", "1/min", "min-1", "U/min", "g")
"""Nobody prints thousandths of these, so before them the comma of 5,100 is no decimal one."""


def plain(given: Any) -> Any:
    """Return a value such as `36,000 Btuh` or `2,7` in the spelling that `units` reads."""
    if not isinstance(given, str) or not (match := _PRINTED.fullmatch(given.strip())):
        return given
    sign, number, unit = match.groups()
    gap, unit = " " * unit[:1].isspace(), unit.strip()
    for pattern, ours in _SPELLINGS.items():
        unit = re.sub(pattern, ours, unit, flags=re.IGNORECASE)
    if grouped := _GROUPED.fullmatch(number):
        if grouped[1] == "," and not (grouped[2] or grouped[3] or unit in _FINE_UNITS):
            raise SettingError(
                f"the comma in '{given}' may be a decimal comma, or may mark thousands. "
                f"Write {number.replace(',', '.')} or {number.replace(',', '')}."
            )
        number = number.replace(grouped[1], "")
    elif re.fullmatch(r"\d+,\d+", number):
        number = number.replace(",", ".")
    return f"{sign}{number}{gap}{unit}"


class Values:
    """A key is a path below `datasheet`. `assumed` collects what the sheet left open, each with its value and why."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self.assumed: dict[str, tuple[str, str]] = {}

    def error(self, key: Key, message: str) -> InputError:
        return self._document.error((KEY, *key), message)

    def at(self, key: Key) -> Any:
        """Return a context in which a SettingError gets this key's line."""
        return self._document.at(KEY, *key)

    def given(self, key: Key) -> Any:
        try:
            with self.at(key):
                return plain(self._document.get((KEY, *key)))
        except (KeyError, TypeError):
            return None

    def quantity(self, key: Key, unit: str, low: float, high: float) -> float:
        """The unit "delta" is a difference in K. A bare 7 may be degC, and a bare 5 kW, so a value needs its unit."""
        given, shown = self.given(key), "K" if unit == "delta" else unit
        with self.at(key):
            found, example = units.split(given)[1], {"K": "degC", "W": "kW", "m3": "cm3/rev"}.get(unit, shown)
            if found is None:
                raise SettingError(f"{given} has no unit. Write it like '{given} {example}'.")
            if not found.matches(shown):
                raise SettingError(f"{given} is another kind of quantity. Give this in a unit such as {example}.")
            value = units.magnitude(given, units.unit("K").difference() if unit == "delta" else units.unit(unit))
            if not low <= value <= high:
                raise SettingError(f"{given} is not between {low:g} and {high:g} {shown}. Check it and its unit.")
        return value

    def optional(self, key: Key, unit: str, low: float, high: float) -> float | None:
        return None if self.given(key) is None else self.quantity(key, unit, low, high)

    def number(self, key: Key) -> float:
        with self.at(key):
            value, unit = units.split(given := self.given(key))
            if unit and not unit.matches("1"):
                raise SettingError(f"{given} is no ratio. Give a bare number.")
        return float(units.convert(value, unit, units.unit("1")))

    def share(self, key: Key, low: float) -> float:
        if not low <= (value := self.number(key)) <= 1:
            raise self.error(key, f"{self.given(key)} is not between {low:g} and 1. Write a share like 0.7 or 70 %.")
        return value
