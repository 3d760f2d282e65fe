"""Reads a data sheet into SI units, and refuses by line what no heat pump can do."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim import units
from cosim.errors import InputError, Key, SettingError
from cosim.refrigeration.fluids.catalogue import normalised, shipped_name
from cosim.refrigeration.fluids.table import cycle_parameters
from cosim.refrigeration.sizing.keys import CompressorSpec, MapSpec, Polynomial, RatingSpec, SheetFile
from cosim.scenario.document import Document
from cosim.scenario.model import validated
from rgpm.support.native import Floats

KEY = "datasheet"
MAINS = 50.0
"""Hz. A compressor of which no speed is given is taken to run at this one."""
LEAST_APPROACH = 8.0
"""K by which the fluid's table has to reach above a sink. Below a source it has to reach twice as far."""
_STANDARDS = {"en12900": ("degC", 10.0), "ahri540": ("degF", 20 / 1.8), "ari540": ("degF", 20 / 1.8)}
"""The unit of the dew points, and the superheat in K where a map names none."""


@dataclass(frozen=True)
class Rating:
    source: float
    sink: float
    speed: float
    heat: float
    COP: float


@dataclass(frozen=True)
class Curve:
    """One polynomial of EN 12900 or AHRI 540."""

    coefficients: list[float]
    temperature: units.Unit

    def __call__(self, evaporating: Floats, condensing: Floats) -> Floats:
        """Return the value in SI units, at dew points in K."""
        s, d = (units.convert(T, units.unit("K"), self.temperature) for T in (evaporating, condensing))
        terms = [s**0, s, d, s**2, s * d, d**2, s**3, d * s**2, s * d**2, d**3]
        return np.asarray(np.dot(self.coefficients, terms))


@dataclass(frozen=True)
class Map:
    """`delivery` is the mass flow, or with a `subcooling` the cooling capacity. `suction` overrules `superheat`."""

    speed: float
    delivery: Curve
    power: Curve
    subcooling: float | None
    superheat: float
    suction: float | None
    evaporating: tuple[float, float]
    condensing: tuple[float, float]


class Sheet:
    """What a data sheet does not give is None, and `assumed` tells what was put in its place."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self.assumed: dict[str, str] = {}
        self.speeds: list[float] = []
        spec = validated(SheetFile, document).datasheet
        with document.at(KEY, "fluid"):
            self.fluid, self.properties = shipped_name(spec.fluid) or spec.fluid, cycle_parameters(spec.fluid)
        self.is_air, self.steps = spec.source == "air", spec.valve.steps
        self.charge = self._optional(("charge",), "kg", 0.02, 2000)
        self.tolerance = self._share(("tolerance",), spec.tolerance, 0.001)
        self.superheat = self._optional(("superheat",), "delta", 3, 20)
        self._read_compressor(spec.compressor)
        self.ratings = [self._rating(("ratings", i), rating) for i, rating in enumerate(spec.ratings)]
        self.maps = [self._map(("compressor", "maps", i), given) for i, given in enumerate(spec.compressor.maps)]
        speeds = [given.speed for given in self.maps]
        for i in (i for i, speed in enumerate(speeds) if speed in speeds[:i]):
            raise self.error(("compressor", "maps", i), "is for the same speed as an earlier map. Remove one.")
        if not self.speeds:
            self.speeds = [rating.speed for rating in self.ratings] + speeds
            self.assumed["compressor's speeds"] = " to ".join(f"{n:g} Hz" for n in sorted({*self.speed_range}))

    @property
    def speed_range(self) -> tuple[float, float]:
        return min(self.speeds), max(self.speeds)

    def error(self, key: Key, message: str) -> InputError:
        return self._document.error((KEY, *key), message)

    def _given(self, key: Key) -> Any:
        try:
            return self._document.get((KEY, *key))
        except (KeyError, TypeError):
            return None

    def _value(self, key: Key, unit: str, low: float, high: float) -> float:
        """A bare 7 may be degC, and a bare 5 kW, so every value needs its unit."""
        given, shown = self._given(key), "K" if unit == "delta" else unit
        if unit == "m3":  # a revolution is no 2π here
            given = re.sub(r"\s*(/|per )\s*(rev\w*|U|r)\.?\s*$", "", str(given))
        with self._document.at(KEY, *key):
            if units.split(given)[1] is None:
                example = {"K": "degC", "W": "kW", "m3": "cm3"}.get(unit, shown)
                raise SettingError(f"{given} has no unit. Write it like '{given} {example}'.")
            value = units.magnitude(given, units.unit("K").difference() if unit == "delta" else units.unit(unit))
            if not low <= value <= high:
                raise SettingError(f"{given} is not between {low:g} and {high:g} {shown}. Check it and its unit.")
        return value

    def _optional(self, key: Key, unit: str, low: float, high: float) -> float | None:
        return None if self._given(key) is None else self._value(key, unit, low, high)

    def _share(self, key: Key, given: Any, low: float, high: float = 1.0) -> float:
        with self._document.at(KEY, *key):
            if not low <= (value := units.magnitude(given, units.unit("1"))) <= high:
                raise SettingError(f"{given} is not between {low:g} and {high:g}. Write a share like 0.7 or 70 %.")
        return value

    def _read_compressor(self, spec: CompressorSpec) -> None:
        self.speeds = [self._value(("compressor", "speeds", i), "Hz", 5, 300) for i in range(len(spec.speeds or ()))]
        self.displacement = self._optional(("compressor", "displacement"), "m3", 1e-6, 0.1)
        self.efficiencies = {
            name: self._share(("compressor", name), given, 0.2)
            for name in ("volumetric_efficiency", "isentropic_efficiency")
            if (given := getattr(spec, name)) is not None
        }
        if spec.maps and (self.efficiencies or self.displacement):
            name = next(iter(self.efficiencies), "displacement")
            raise self.error(("compressor", name), "follows from the maps. Remove it, or them.")

    def _speed(self, key: Key) -> float:
        """A speed may be left out only where there is no other."""
        if (speed := self._optional((*key, "speed"), "Hz", 5, 300)) is not None:
            if self.speeds and key[0] == "ratings" and not 0.98 * min(self.speeds) <= speed <= 1.02 * max(self.speeds):
                raise self.error((*key, "speed"), f"{speed:g} Hz is outside `compressor.speeds`. Correct one of them.")
            return speed
        lists = {place: self._given(place) or () for place in (("ratings",), ("compressor", "maps"))}
        named = [(*place, i, "speed") for place in lists for i, entry in enumerate(lists[place]) if entry.get("speed")]
        known = set(self.speeds) or {self._value(other, "Hz", 5, 300) for other in named}
        if len(known) > 1 or (not self.speeds and any(other[0] == key[0] for other in named)):
            raise self.error(key, "has no speed, and the compressor's is not fixed. Add one, such as `speed: 50 Hz`.")
        return max(known, default=MAINS)

    def _rating(self, key: Key, spec: RatingSpec) -> Rating:
        source, sink = (self._value((*key, name), "K", 180, 450) for name in ("source", "sink"))
        heat = self._value((*key, "heat"), "W", 50, 5e6)
        if (spec.COP is None) == (spec.power is None):
            raise self.error(key, "needs either `COP` or `power`. Give one of them.")
        figure = (*key, "COP" if spec.power is None else "power")
        with self._document.at(KEY, *figure):
            COP = heat / self._value(figure, "W", 5, 5e6) if spec.power else units.magnitude(spec.COP, units.unit("1"))
        if sink <= source:
            raise self.error(key, "the sink is no warmer than the source, so nothing is pumped. Are they swapped?")
        low, high = self.properties["T_low"] + 2 * LEAST_APPROACH, self.properties["T_high"] - LEAST_APPROACH
        if source < low or sink > high:
            raise self.error(
                (*key, "source" if source < low else "sink"),
                f"is outside what the table of {self.fluid} allows: sources from {low - 273.15:.0f} degC, and sinks up "
                f"to {high - 273.15:.0f} degC. The model has a condenser, and cannot be transcritical.",
            )
        if (carnot := sink / (sink - source)) <= COP:
            raise self.error(
                figure, f"no heat pump reaches a COP of {COP:.3g} here: Carnot's is {carnot:.3g}. Check this rating."
            )
        if not COP > 1:
            raise self.error(figure, f"a COP of {COP:.3g} is no better than a heating rod's. Check this rating.")
        return Rating(source, sink, self._speed(key), heat, COP)

    def _curve(self, key: Key, spec: Polynomial, unit: str, temperature: str) -> Curve:
        with self._document.at(KEY, *key, "unit"):
            factor = units.magnitude(f"1 {spec.unit.replace('lbm', 'lb')}", units.unit(unit))
            if not all(map(math.isfinite, spec.coefficients)) or not spec.unit.strip():
                raise SettingError("needs a unit, and ten finite coefficients.")
        return Curve([factor * c for c in spec.coefficients], units.unit(temperature))

    def _range(self, key: Key, usual: tuple[float, float]) -> tuple[float, float]:
        low, high = self.properties["T_low"] + 6, self.properties["T_high"] - 4
        if self._given(key) is None:
            ends = usual
            self.assumed[f"maps' range, {key[-1]}"] = f"{usual[0] - 273.15:.0f} to {usual[1] - 273.15:.0f} degC"
        else:
            ends = (self._value((*key, 0), "K", 180, 450), self._value((*key, 1), "K", 180, 450))
        if not max(ends[0], low) + 2 <= min(ends[1], high):
            raise self.error(key, f"is no range that the table of {self.fluid} covers. Give the lower end first.")
        return max(ends[0], low), min(ends[1], high)

    def _map(self, key: Key, spec: MapSpec) -> Map:
        if normalised(spec.standard) not in _STANDARDS:
            raise self.error((*key, "standard"), "is not known. Choose from: EN 12900 (in degC), AHRI 540 (in degF).")
        temperature, usual = _STANDARDS[normalised(spec.standard)]
        if spec.mass_flow:
            delivery, subcooling = self._curve((*key, "mass_flow"), spec.mass_flow, "kg/s", temperature), None
        elif spec.capacity and spec.subcooling is not None:
            delivery = self._curve((*key, "capacity"), spec.capacity, "W", temperature)
            subcooling = self._value((*key, "subcooling"), "delta", 0, 30)
        else:
            raise self.error(key, "needs `mass_flow`, or `capacity` with the `subcooling` that it holds for.")
        superheat = self._optional((*key, "superheat"), "delta", 0, 60)
        suction = self._optional((*key, "suction"), "K", 220, 340)
        if superheat is not None and suction is not None:
            raise self.error(key, "has both `superheat` and `suction`. Keep the one that the maker states.")
        if superheat is None and suction is None:
            self.assumed["maps' superheat"] = f"{usual:.3g} K"
        sources, sinks = ([getattr(rating, side) for rating in self.ratings] for side in ("source", "sink"))
        return Map(
            self._speed(key),
            delivery,
            self._curve((*key, "power"), spec.power, "W", temperature),
            subcooling,
            usual if superheat is None else superheat,
            suction,
            self._range((*key, "evaporating"), (min(sources) - 15, max(sources))),
            self._range((*key, "condensing"), (min(sinks), max(sinks) + 10)),
        )
