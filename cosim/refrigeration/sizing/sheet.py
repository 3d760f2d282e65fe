"""Reads a data sheet into SI units, and refuses by line what no machine can do."""

import math
from dataclasses import dataclass

from cosim.errors import InputError, Key
from cosim.refrigeration.fluids.catalogue import shipped_name
from cosim.refrigeration.fluids.table import cycle_parameters
from cosim.refrigeration.sizing.efficiency import Duty, efficiencies
from cosim.refrigeration.sizing.keys import CompressorSpec, RatingSpec, SheetFile
from cosim.refrigeration.sizing.values import Values
from cosim.scenario.document import Document
from cosim.scenario.model import validated

LEAST_APPROACH = 8.0
"""K by which the fluid's table has to reach above a sink. Below a source it has to reach twice as far."""
FREEZING = 273.15
_COLDEST_SINK, _NO_LIFT = 12.0, 3.0
"""K by which a sink may lie below its source in a unit that cools, as at an air conditioner's part load. If all sinks
lie further below than the second, the two are more likely swapped."""


@dataclass(frozen=True)
class Rating:
    """`capacity` is the heat or the cooling, whichever the unit is for, and `COP` is that over the power."""

    source: float
    sink: float
    capacity: float
    speed: float | None
    COP: float


class Sheet(Values):
    """What a data sheet does not give is None or empty. `figures` names a rating's capacity and COP as it does."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        spec = validated(SheetFile, document).datasheet
        with self.at(("fluid",)):
            self.fluid, self.properties = shipped_name(spec.fluid) or spec.fluid, cycle_parameters(spec.fluid)
        self.source, self.sink, self.steps = spec.source, spec.sink, spec.valve.steps
        self.charge = self.optional(("charge",), "kg", 0.02, 2000)
        self.tolerance = 0.05 if spec.tolerance is None else self.share(("tolerance",), 0.001)
        self.superheat = self.optional(("superheat",), "delta", 3, 20)
        self._read_compressor(spec.compressor)
        self.cools = spec.ratings[0].cooling is not None
        self.figures = ("cooling", "EER") if self.cools else ("heat", "COP")
        duties = [self._duty(("ratings", i), rating) for i, rating in enumerate(spec.ratings)]
        if all(duty.sink < duty.source - _NO_LIFT for duty in duties):
            raise self._swapped(("ratings", 0))
        self.ratings = [
            Rating(*duties[i], self._speed(("ratings", i, "speed")), COP)
            for i, COP in enumerate(efficiencies(self, duties, self.cools, self.sink == "air"))
        ]

    def _read_compressor(self, spec: CompressorSpec) -> None:
        self.speeds = [self.quantity(("compressor", "speeds", i), "Hz", 5, 300) for i in range(len(spec.speeds or ()))]
        self.displacement = self.optional(("compressor", "displacement"), "m3", 1e-6, 0.1)
        self.efficiencies = {
            name: self.share(("compressor", name), 0.2)
            for name in ("volumetric_efficiency", "isentropic_efficiency")
            if getattr(spec, name) is not None
        }
        self.maps = spec.maps
        if spec.maps and (self.efficiencies or self.displacement):
            name = next(iter(self.efficiencies), "displacement")
            raise self.error(("compressor", name), "follows from the maps. Remove it, or them.")

    def _swapped(self, key: Key) -> InputError:
        return self.error(
            key,
            "the sink is no warmer than the source, so nothing is pumped. Are they swapped? The source is what the "
            "evaporator cools, and the sink is what the condenser warms."
            + " If they are right, add a rating with a warmer sink."
            * self.cools,
        )

    def _duty(self, key: Key, spec: RatingSpec) -> Duty:
        if (spec.heat is None) == (spec.cooling is None):
            raise self.error(key, "needs either `heat` or `cooling`. Give the one that the unit is for.")
        if self.cools != (spec.cooling is not None):
            raise self.error(key, "heating and cooling swap the exchangers. Write a data sheet for each of the two.")
        return Duty(*self._temperatures(key), self.quantity((*key, self.figures[0]), "W", 50, 5e6))

    def _speed(self, key: Key) -> float | None:
        speed = self.optional(key, "Hz", 5, 300)
        if speed and self.speeds and not 0.98 * min(self.speeds) <= speed <= 1.02 * max(self.speeds):
            raise self.error(key, f"{speed:g} Hz is outside `compressor.speeds`. Correct one of them.")
        return speed

    def _temperatures(self, key: Key) -> tuple[float, float]:
        source, sink = (self.quantity((*key, name), "K", 180, 450) for name in ("source", "sink"))
        if sink <= source - _COLDEST_SINK * self.cools:
            raise self._swapped(key)
        if self.source == "water" and source <= FREEZING:
            raise self.error((*key, "source"), "water freezes there. Correct it, or write `source: brine`.")
        low, high = self.properties["T_low"] + 2 * LEAST_APPROACH, self.properties["T_high"] - LEAST_APPROACH
        if source < low or sink > high:
            raise self.error(
                (*key, "source" if source < low else "sink"),
                f"is outside what the table of {self.fluid} allows: sources from {math.ceil(low - FREEZING)} degC, "
                f"and sinks up to {math.floor(high - FREEZING)} degC. The model has a condenser, and cannot be "
                "transcritical.",
            )
        return source, sink
