"""Reads a compressor's maps: the ten coefficients of EN 12900 or AHRI 540, and the range in which they hold."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from cosim import units
from cosim.errors import Key
from cosim.refrigeration.fluids.table import on_dew_line
from cosim.refrigeration.sizing.keys import MapSpec
from cosim.refrigeration.sizing.sheet import FREEZING, Sheet
from cosim.refrigeration.sizing.values import plain
from rgpm.support.native import Floats

_SUPERHEATS = {r"EN\W*12900": 10.0, r"AH?RI\W*(?:Standard|Std)?\W*540": 20 / 1.8}
"""The standards, each with the superheat in K where a map names none."""
_SCALES = {r"\bSI\b|metric|(?:°|º|deg) ?C\b": "degC", r"\bI-?P\b|(?:°|º|deg) ?F\b": "degF"}
_SLOPES = (0.7, 1.75)
"""A compressor's flow follows the density at its suction, in about this power."""


@dataclass(frozen=True)
class Map:
    """`delivery` gives the mass flow, or with a `subcooling` the cooling capacity. `suction` overrules `superheat`.

    The coefficients give SI units from dew points on the `scale`. All else is in SI units.
    """

    key: Key
    fluid: str
    speed: float | None
    scale: str
    delivery: list[float]
    electric: list[float]
    subcooling: float | None
    superheat: float
    suction: float | None
    evaporating: tuple[float, float]
    condensing: tuple[float, float]

    def _value(self, coefficients: list[float], low: Floats, high: Floats) -> Floats:
        s, d = (units.convert(T, units.unit("K"), units.unit(self.scale)) for T in (low, high))
        return np.asarray(np.dot(coefficients, [s**0, s, d, s**2, s * d, d**2, s**3, d * s**2, s * d**2, d**3]))

    def covers(self, low: float, high: float) -> bool:
        return self.evaporating[0] <= low <= self.evaporating[1] and self.condensing[0] <= high <= self.condensing[1]

    def superheats(self, low: Floats) -> Floats:
        return np.full_like(low, self.superheat) if self.suction is None else np.maximum(self.suction - low, 0)

    def power(self, low: Floats, high: Floats) -> Floats:
        return self._value(self.electric, low, high)

    def flow(self, low: Floats, high: Floats) -> Floats:
        delivered, dT = self._value(self.delivery, low, high), self.superheats(low)
        if self.subcooling is None:
            return delivered
        h_v, cp_hot, cp_bend = (on_dew_line(self.fluid, curve, low) for curve in ("h_v", "cp_hot", "cp_bend"))
        gas = h_v + dT * (cp_hot + cp_bend / (1 + dT / 20))
        return np.asarray(delivered / (gas - on_dew_line(self.fluid, "h_l", high - self.subcooling)))

    def swept(self) -> Floats:
        """Return the volume of saturated vapour drawn in a second, along the range of evaporation."""
        low = np.linspace(*self.evaporating, 5)
        high = np.full(5, np.clip(low[-1] + 15, *self.condensing))
        return np.asarray(self.flow(low, high) / np.exp(on_dew_line(self.fluid, "ln_rho_v", low)))

    def slope(self) -> float:
        """Return the power of the suction's density that the flow follows, or 0 if there is no flow."""
        densities, swept = on_dew_line(self.fluid, "ln_rho_v", np.linspace(*self.evaporating, 5))[2:], self.swept()[2:]
        return 1 + float(np.polyfit(densities, np.log(swept), 1)[0]) if swept.min() > 0 else 0.0


def read_maps(sheet: Sheet) -> list[Map]:
    maps = [_map(sheet, ("compressor", "maps", i), spec) for i, spec in enumerate(sheet.maps)]
    others = set(sheet.speeds) or {rating.speed for rating in sheet.ratings if rating.speed}
    for i, given in enumerate(maps):
        if given.speed is None and (len(maps) > 1 or len(others) > 1):
            raise sheet.error(
                given.key, "has no speed, and the compressor's is not fixed. Add one, such as `speed: 50 Hz`."
            )
        if given.speed in [earlier.speed for earlier in maps[:i]]:
            raise sheet.error(given.key, "is for the same speed as an earlier map. Remove one.")
    return maps


def _coefficients(sheet: Sheet, key: Key, unit: str) -> list[float]:
    with sheet.at((*key, "unit")):
        number, given = units.split(plain(f"1 {sheet.given((*key, 'unit'))}"))
        factor = units.convert(number, given or units.unit("1"), units.unit(unit))
    return [factor * sheet.number((*key, "coefficients", i)) for i in range(10)]


def _range(sheet: Sheet, key: Key, usual: tuple[float, float]) -> tuple[float, float]:
    is_given, table = sheet.given(key) is not None, (sheet.properties["T_low"] + 6, sheet.properties["T_high"] - 4)
    asked = tuple(sheet.quantity((*key, i), "K", 180, 450) for i in (0, 1)) if is_given else usual
    low, high = max(asked[0], table[0]), min(asked[1], table[1])
    if not low + 2 <= high:
        raise sheet.error(key, f"is no range that the table of {sheet.fluid} covers. Give the lower end first.")
    if not is_given or (low, high) != asked:
        why = "cut to the fluid's table" if is_given else "not given"
        sheet.assumed[f"maps' range, {key[-1]}"] = (f"{low - FREEZING:.0f} to {high - FREEZING:.0f} degC", why)
    return low, high


def _map(sheet: Sheet, key: Key, spec: MapSpec) -> Map:
    usual = next((dT for name, dT in _SUPERHEATS.items() if re.search(name, spec.standard, re.IGNORECASE)), None)
    if usual is None:
        raise sheet.error((*key, "standard"), "is not known. Choose from: EN 12900, AHRI 540 (I-P), AHRI 540 (SI).")
    if spec.mass_flow:
        delivery, subcooling = _coefficients(sheet, (*key, "mass_flow"), "kg/s"), None
    elif spec.capacity and spec.subcooling is not None:
        delivery = _coefficients(sheet, (*key, "capacity"), "W")
        subcooling = sheet.quantity((*key, "subcooling"), "delta", 0, 30)
    else:
        raise sheet.error(key, "needs `mass_flow`, or `capacity` with the `subcooling` that it holds for.")
    superheat = sheet.optional((*key, "superheat"), "delta", 0, 60)
    suction = sheet.optional((*key, "suction"), "K", 220, 340)
    if superheat is not None and suction is not None:
        raise sheet.error(key, "has both `superheat` and `suction`. Keep the one that the maker states.")
    if superheat is None and suction is None:
        sheet.assumed["maps' superheat"] = (f"{usual:.3g} K", "not given")
    sources, sinks = ([getattr(rating, side) for rating in sheet.ratings] for side in ("source", "sink"))
    found = Map(
        key,
        sheet.fluid,
        sheet.optional((*key, "speed"), "Hz", 5, 300),
        "degC",
        delivery,
        _coefficients(sheet, (*key, "power"), "W"),
        subcooling,
        usual if superheat is None else superheat,
        suction,
        _range(sheet, (*key, "evaporating"), (min(sources) - (25 if sheet.cools else 15), max(sources))),
        _range(sheet, (*key, "condensing"), (min(sinks), max(sinks) + (25 if sheet.sink == "air" else 10))),
    )
    return _on_its_scale(sheet, found, spec.standard)


def _on_its_scale(sheet: Sheet, found: Map, standard: str) -> Map:
    """AHRI 540 comes in °F and in °C. On the wrong scale, the flow rises 1.8 times too fast or too slowly."""
    scales = [scale for mark, scale in _SCALES.items() if re.search(mark, standard, re.IGNORECASE)]
    scales = scales or (["degC"] if "12900" in standard else ["degF", "degC"])
    found = min(
        (replace(found, scale=scale) for scale in scales), key=lambda each: abs(math.log(max(each.slope(), 0.01) / 1.2))
    )
    if not _SLOPES[0] < found.slope() < _SLOPES[1]:
        raise sheet.error(
            found.key,
            f"with dew points in {' or '.join(scales)}, its flow does not follow the density of {sheet.fluid}, as a "
            "compressor's does. Check the standard, the fluid and the order of the coefficients.",
        )
    if len(scales) > 1:
        sheet.assumed["maps' dew points"] = (f"in {found.scale}", "told by the flow")
    return found
