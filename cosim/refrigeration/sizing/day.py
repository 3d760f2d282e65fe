"""The shipped working day, moved to a machine's temperatures and stretched over its speeds."""

from itertools import accumulate
from typing import Any

import numpy as np

from cosim.refrigeration.day import stretched_speeds, switching
from cosim.refrigeration.sizing.sheet import FREEZING, LEAST_APPROACH, Sheet
from cosim.scenario.loading import load

_SWING, _MILDER = 3.0, 5.0
"""K by which the weather varies over the day, and by which the valve is sized for a milder one."""
_HOT_WATER, _FROSTY = FREEZING + 55, FREEZING + 10
"""No sink is warmer than the first, unless a rating's is. A coil in air below the second is defrosted."""
_SPELLS, _PULL_DOWN = 0.25, 0.7
"""A room or a chiller's water warms by the first share of what a tank of hot water does. Cooling it down again leaves
the second share of that from one step to the next."""


def celsius(T: float) -> float:
    return round(float(T) - FREEZING, 1) + 0.0


class Day:
    """One side of the machine follows the `weather`, and the other has warm `spells` above its usual temperature.

    For a unit that heats, these are tanks of hot water at its sink. For one that cools, they are loads at its source.
    `sources` and `sinks` are the lowest and the highest temperature of each side.
    """

    def __init__(self, sheet: Sheet, speed_range: tuple[float, float]) -> None:
        self._sheet, self._shipped = sheet, load("rigs/working_day.yaml").data["inputs"]
        self.speed_range = speed_range
        self.file = "rigs/cooling.yaml" if sheet.cools else "rigs/heat_pump.yaml"
        self.speeds, spells = stretched_speeds(*speed_range), np.array(self._shipped["water"]["steps"], float)
        sources, sinks = np.array([(rating.source, rating.sink) for rating in sheet.ratings]).T
        warmest = sheet.properties["T_high"] - LEAST_APPROACH
        if sheet.cools:
            self.source = float(sources.min())
            self.sink = min(max(float(np.median(sinks)) - _SWING, self.source + 5), warmest - _SWING)
            loads = np.array([*accumulate(_SPELLS * spells, lambda left, new: max(_PULL_DOWN * left, new))])
            self._weather, self._spells = self.sink, self.source + loads
        else:
            self.source = float(sources.mean())
            spells *= 1 if sheet.sink == "water" else _SPELLS
            ceiling = min(max(float(sinks.max()), _HOT_WATER), warmest)
            self.sink = min(max(min(float(sinks.min()), ceiling - 10), self.source + 8), ceiling)
            self._weather, self._spells = self.source, self.sink + spells * min((ceiling - self.sink) / spells.max(), 1)
        outside = self._weather - _SWING, self._weather + _SWING
        inside = float(self._spells.min()), float(self._spells.max())
        self.sources = inside if sheet.cools else outside
        self.sinks = outside if sheet.cools else inside

    def hardest(self) -> list[tuple[float, float]]:
        """Return the sources and sinks at which the valve has to pass most."""
        if self._sheet.cools:
            return [(self._spells.max(), self.sink + change) for change in (-_SWING - _MILDER, 0, _SWING)]
        mild = min(max(rating.source for rating in self._sheet.ratings) + _MILDER, self.sink - 12)
        return [(source, sink) for source in (self.source + _SWING, mild) for sink in (self.sink, self._spells.max())]

    def inputs(self) -> dict[str, Any]:
        """Return how the inputs differ from those of `file`."""
        sine = {
            "mean": celsius(self._weather),
            "amplitude": _SWING,
            "period": self._shipped["weather"]["sine"]["period"],
        }
        weather = {"sine": sine, "unit": "degC"}
        spells = self._shipped["water"] | {"steps": [*map(celsius, self._spells)], "unit": "degC"}
        source, sink = (spells, weather) if self._sheet.cools else (weather, spells)
        speeds = {"steps": np.round(self.speeds, 1).tolist()}
        slowest, fastest = self.speed_range
        if self._sheet.cools and slowest == fastest:  # a thermostat switches it
            speeds = switching() | {"steps": [round(fastest, 1) * on for on in switching()["steps"]]}
        inputs = {"u_C": speeds, "T_source": source, "T_sink": sink}
        frosts = self._sheet.source == "air" and self.sources[0] < _FROSTY
        return inputs | ({} if frosts else {"defrost": {"steps": [0]}})
