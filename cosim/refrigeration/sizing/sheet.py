"""Reads a data sheet into SI units, and refuses by line what no machine can do."""

import math
import re
from dataclasses import dataclass

from cosim import units
from cosim.errors import Key
from cosim.refrigeration.fluids.catalogue import shipped_name
from cosim.refrigeration.fluids.table import cycle_parameters
from cosim.refrigeration.sizing.keys import CompressorSpec, RatingSpec, SheetFile
from cosim.refrigeration.sizing.values import Values
from cosim.scenario.document import Document
from cosim.scenario.model import validated

LEAST_APPROACH = 8.0
"""K by which the fluid's table has to reach above a sink. Below a source it has to reach twice as far."""
FREEZING = 273.15
_BTU_PER_WH, _ROUNDING = 3.412142, 0.05
"""Figures that say the same, such as a COP and a power, may differ by the latter share."""
_COLDEST_SINK = 10.0
"""K below its source. At part load an air conditioner is rated with outdoor air that is colder than the room."""


@dataclass(frozen=True)
class Rating:
    """`capacity` is the heat or the cooling, whichever the unit is for, and `COP` is that over the power."""

    source: float
    sink: float
    speed: float | None
    capacity: float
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
        self.ratings = [self._rating(("ratings", i), rating) for i, rating in enumerate(spec.ratings)]
        if all(rating.sink <= rating.source for rating in self.ratings):
            raise self._swapped(("ratings", 0))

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

    def _swapped(self, key: Key) -> Exception:
        return self.error(
            key,
            "the sink is no warmer than the source, so nothing is pumped. Are they swapped? The source is what the "
            "evaporator cools, and the sink is what the condenser warms.",
        )

    def _rating(self, key: Key, spec: RatingSpec) -> Rating:
        if (spec.heat is None) == (spec.cooling is None):
            raise self.error(key, "needs either `heat` or `cooling`. Give the one that the unit is for.")
        if self.cools != (spec.cooling is not None):
            raise self.error(key, "heating and cooling swap the exchangers. Write a data sheet for each of the two.")
        source, sink = self._temperatures(key)
        speed = self.optional((*key, "speed"), "Hz", 5, 300)
        if speed and self.speeds and not 0.98 * min(self.speeds) <= speed <= 1.02 * max(self.speeds):
            raise self.error((*key, "speed"), f"{speed:g} Hz is outside `compressor.speeds`. Correct one of them.")
        capacity = self.quantity((*key, self.figures[0]), "W", 50, 5e6)
        return Rating(source, sink, speed, capacity, self._efficiency(key, source, sink, capacity))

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
                f"is outside what the table of {self.fluid} allows: sources from {low - FREEZING:.0f} degC, and sinks "
                f"up to {high - FREEZING:.0f} degC. The model has a condenser, and cannot be transcritical.",
            )
        return source, sink

    def _efficiency(self, key: Key, source: float, sink: float, capacity: float) -> float:
        """Return the capacity over the power. A rating may give that in up to three ways, which have to agree."""
        figure, found = self.figures[1], {}
        if self.given((*key, "COP")) is not None:
            found["COP"] = self.number((*key, "COP"))
        if power := self.optional((*key, "power"), "W", 5, 5e6):
            found["power"] = capacity / power
        if self.given((*key, "EER")) is not None:
            if not self.cools:
                raise self.error((*key, "EER"), "belongs to `cooling`. Give the `COP` or the `power` of this heat.")
            lift = max(sink - source, 0) + (20 if self.sink == "air" else 12)
            found = {"EER": self._eer(key, next(iter(found.values()), 0.45 * (source - 10) / lift))} | found
        if not found:
            raise self.error(key, f"needs either `{figure}` or `power`. Give one of them.")
        (name, value), *others = found.items()
        carnot = (source if self.cools else sink) / (sink - source) if sink > source else math.inf
        if value >= carnot:
            said = f"no machine reaches {value:.3g} as its {figure} here: Carnot's is {carnot:.3g}."
            raise self.error((*key, name), f"{said} Check this rating.")
        if value <= (0.3 if self.cools else 1):
            said = "is too little cooling for the power" if self.cools else "is no better than a heating rod's"
            raise self.error((*key, name), f"{value:.3g} as the {figure} {said}. Check this rating.")
        for other, implied in others:
            if abs(implied / value - 1) > max(self.tolerance, _ROUNDING):
                said = f"makes the {figure} {implied:.3g}, but `{name}` makes it {value:.3g}."
                raise self.error((*key, other), f"{said} Keep the one that counts the power of the whole unit.")
        return value

    def _eer(self, key: Key, expected: float) -> float:
        """American sheets give a bare EER in Btu/Wh, and others in W/W. The two lie far enough apart to tell."""
        value = self.number((*key, "EER"))
        if units.split(self.given((*key, "EER")))[1] or value < math.sqrt(_BTU_PER_WH) * expected:
            return value
        if not re.search("Btu|ton", self.given((*key, "cooling"))):
            raise self.error(
                (*key, "EER"),
                f"{value:g} is far above the {expected:.2g} W/W that are to be expected here. Check this rating, "
                f"and write `{value:g} Btu/Wh` or `{value:g} W/W`.",
            )
        self.assumed["EER's unit"] = "Btu/Wh"
        return value / _BTU_PER_WH
