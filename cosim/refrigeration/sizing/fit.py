"""Sizes `HeatPump`: first by rules of thumb, and then by moving what is least certain until the ratings are met."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.refrigeration.fluids.table import on_dew_line
from cosim.refrigeration.sizing.maps import follow_maps
from cosim.refrigeration.sizing.sheet import Rating, Sheet
from cosim.refrigeration.sizing.steady import NoSteadyState, Steady
from cosim.studies.fit.estimate import CannotStart, Parameter, estimate
from cosim.studies.fit.noise import Series
from rgpm.support.native import Floats

_SUPERHEATS, _CLOSE = (6.0, 4.0), 0.03
"""K, at the ratings, unless the data sheet says otherwise. The superheat holds the dew point below the source, so a
machine that misses its ratings by more than this share with the first is tried with the second."""
ACCURACY = 0.007
"""A rating that is missed by this share counts as much as a size that is off by its doubt."""
_DOUBTS = {"evaporator.G": 0.4, "condenser.G": 0.5, "auxiliary": 0.6}
"""The standard deviation of ln of each size, around its rule of thumb."""
COMPRESSOR_DOUBTS = {
    "compressor.displacement": 3.0,
    "compressor.efficiency": 0.7,
    "compressor.clearance": 0.7,
    "compressor.slip": 0.8,
    "compressor.throttling": 1.2,
    "compressor.friction": 0.7,
    "compressor.drag": 1.0,
    "compressor.mismatch": 0.8,
    "compressor.bestRatio": 0.3,
}
_MAP_DOUBTS = {"compressor.filling": 0.15, "compressor.efficiency": 0.1}
"""A single compressor differs from its map by a few per cent."""
_BEST = {"compressor.efficiency": 0.95, "compressor.filling": 1.05}
"""These only approach their limits. Their doubt is that of ln of the odds."""
_MOVE = Parameter(0.0, -3.5, 3.5, spread=1.0)
"""How far a size lies from its rule of thumb, in its doubts."""


@dataclass(frozen=True)
class Point:
    """A steady state: `heat` and `COP`, and the FMU's variables by their names."""

    heat: float
    COP: float
    values: dict[str, float]


_SHOWN = (
    *("evaporator.T", "evaporator.T_wall", "evaporator.M", "condenser.T", "condenser.T_wall", "compressor.T"),
    *("subcooling", "valve.stem", "compressor.m_flow", "compressor.work", "compressor.power", "compressor.inlet.rho"),
)


def moved(usual: dict[str, float], doubts: dict[str, float], moves: Sequence[float]) -> dict[str, float]:
    """Return the sizes that lie `moves` times their doubts from the usual ones."""
    grown = {name: usual[name] * math.exp(doubts[name] * z) for name, z in zip(doubts, moves, strict=True)}
    return grown | {n: grown[n] / (1 + (grown[n] - usual[n]) / _BEST[n]) for n in _BEST.keys() & grown}


def usual_losses(pressure: float, power: float) -> dict[str, float]:
    """Return the rules of thumb for a compressor with this usual suction pressure and power."""
    found = {"friction": 0.08 * pressure, "drag": 0.02 * pressure, "C_shell": 2.5 * power, "G_shell": 1e-3 * power}
    return {f"compressor.{name}": value for name, value in found.items()}


class Sizing:
    """`parameters` are the FMU's. `at` gives a steady state of the sized machine."""

    def __init__(self, sheet: Sheet, steady: Steady) -> None:
        self.sheet, self._steady = sheet, steady
        self.map_error: float | None = None
        self._last: dict[tuple[float, float, float], Floats] = {}
        self.parameters = self._rules_of_thumb()
        steady.set(self.parameters)
        doubts = _DOUBTS | COMPRESSOR_DOUBTS
        if sheet.maps:
            found, self.map_error = follow_maps(steady, sheet)
            self.parameters |= found
            steady.set(found)
            doubts = _DOUBTS | _MAP_DOUBTS
        elif sheet.displacement:
            del doubts["compressor.displacement"]
            doubts["compressor.filling"] = 0.5
        self._usual = {name: steady[name] for name in doubts}
        tried: list[tuple[float, float, dict[str, float]]] = []
        for self.superheat in (sheet.superheat,) if sheet.superheat else _SUPERHEATS:
            found = self._fit(doubts)
            tried.append((abs(self._worst_miss()[2]) + _CLOSE / 3 * len(tried), self.superheat, found))
            if tried[-1][0] < _CLOSE:
                break
        _, self.superheat, found = min(tried, key=lambda attempt: attempt[0])
        self.parameters |= found
        steady.set(found)
        self._refuse_misses()

    def _rules_of_thumb(self) -> dict[str, Any]:
        """Size all for the middle of the compressor's range, between the mean of the ratings' temperatures."""
        sheet, speed = self.sheet, float(np.mean(self.sheet.speed_range))
        source, sink, COP = np.mean([(r.source, r.sink, r.COP) for r in sheet.ratings], axis=0)

        def fluid(curve: str, T: float) -> float:
            return float(on_dew_line(sheet.fluid, curve, T))

        def effect(source: float, sink: float) -> float:
            return fluid("h_v", source - 10) - fluid("h_l", sink)

        def swept(r: Rating) -> float:
            density = math.exp(fluid("ln_rho_v", r.source - 10))
            return r.heat * (1 - 1 / r.COP) / (effect(r.source, r.sink) * density * 0.85 * r.speed)

        displacement = float(np.exp(np.mean(np.log([swept(rating) for rating in sheet.ratings]))))
        flow = 0.85 * displacement * speed * math.exp(fluid("ln_rho_v", source - 10))
        absorbed, pressure = flow * effect(source, sink), math.exp(fluid("ln_p", source - 10))
        heat, liquid = absorbed / (1 - 1 / COP), fluid("rho_l", min(313.0, sheet.properties["T_high"] - 10))
        charge = sheet.charge or float(f"{(3.5e-7 if sheet.is_air else 2.2e-7) * heat * liquid:.2g}")
        orifice = flow / math.sqrt(2 * liquid * (math.exp(fluid("ln_p", sink + 4)) - pressure))
        return {f"fluid.{name}": value for name, value in sheet.properties.items()} | {
            "charge": charge,
            "air": int(sheet.is_air),
            "m_nominal": flow,
            "valveArea": 2.5 * orifice,
            "seepArea": 0.08 * orifice,
            "auxiliary": (0.012 if sheet.is_air else 0.005) * heat,
            "ice": 1e-3 * absorbed,
            "evaporator.volume": 2.5 * charge / liquid,
            "evaporator.G": absorbed / (7.0 if sheet.is_air else 6.0),
            "evaporator.mediumShare": 0.75 if sheet.is_air else 0.55,
            "evaporator.wallTime": 20.0 if sheet.is_air else 8.0,
            "condenser.volume": 1.9 * charge / liquid,
            "condenser.G": heat / 3.5,
            "compressor.displacement": sheet.displacement or displacement,
            "compressor.speed_nominal": speed,
            **usual_losses(pressure, heat / COP),
        }

    def at(self, source: float, sink: float, speed: float) -> Point:
        """Return the steady state at these temperatures in K and this speed in Hz, or raise NoSteadyState."""
        steady, key = self._steady, (source, sink, speed)
        try:
            self._last[key] = steady.solve(*key, self.superheat, [*self._last.get(key, ())])
        except NoSteadyState:
            if key in self._last:
                raise
            self._last[key] = self._approached(key)
        return Point(steady["heat"], steady["heat"] / steady["power"], {name: steady[name] for name in _SHOWN})

    def _approached(self, conditions: tuple[float, float, float]) -> Floats:
        """Reach a state that is far from all first guesses in small steps from the mean of the ratings."""
        middle, state = np.mean([(r.source, r.sink, r.speed) for r in self.sheet.ratings], axis=0), np.zeros(0)
        for source, sink, speed in np.linspace(middle, conditions, 12):
            state = self._steady.solve(source, sink, speed, self.superheat, [*state])
        return state

    def _rated(self, index: int) -> Point:
        rating = self.sheet.ratings[index]
        try:
            return self.at(rating.source, rating.sink, rating.speed)
        except NoSteadyState:
            raise self.sheet.error(
                ("ratings", index),
                "the cycle finds no steady state here. Check this rating against the others, the fluid and the charge.",
            ) from None

    def efficiencies(self, point: Point, speed: float) -> dict[str, float]:
        """Return the compressor's, by the data sheet's keys."""
        flow, swept = point.values["compressor.m_flow"], self._steady["compressor.displacement"] * speed
        return {
            "volumetric_efficiency": flow / (point.values["compressor.inlet.rho"] * swept),
            "isentropic_efficiency": flow * point.values["compressor.work"] / point.values["compressor.power"],
        }

    def against_maps(self) -> Floats:
        """Return the fitted compressor's flow and power over those of its maps, at the first rating."""
        fitted, names = self._rated(0).values, ("compressor.m_flow", "compressor.power")
        self._steady.set(self._usual)
        ratios = np.array([fitted[name] / self._steady[name] for name in names])
        self._steady.set(self.parameters)
        return ratios

    def _misses(self, rating: Rating, point: Point) -> dict[str, float]:
        """Return the model's value over the sheet's, for each figure that the sheet gives at this rating."""
        given = self.sheet.efficiencies if rating is self.sheet.ratings[0] else {}
        found = self.efficiencies(point, rating.speed)
        misses = {"heat": point.heat / rating.heat, "COP": point.COP / rating.COP}
        return misses | {name: found[name] / value for name, value in given.items()}

    def _fit(self, doubts: dict[str, float]) -> dict[str, float]:
        def misses(moves: Sequence[float]) -> Floats | None:
            self._steady.set(moved(self._usual, doubts, moves))
            try:
                found = [self._misses(r, self.at(r.source, r.sink, r.speed)) for r in self.sheet.ratings]
            except NoSteadyState:
                return None
            return np.log(np.maximum([ratio for each in found for ratio in each.values()], 0.01))

        count = 2 * len(self.sheet.ratings) + len(self.sheet.efficiencies)
        wanted, moves = Series("sheet", "miss", np.arange(count, dtype=float), np.zeros(count)), [0.0] * len(doubts)
        with suppress(CannotStart):  # `_worst_miss` names the rating
            moves = estimate(
                lambda trials: [misses(trial.values) for trial in trials],
                [wanted],
                [_MOVE] * len(doubts),
                noise={"miss": ACCURACY},
                outliers="none",
                restarts=False,
            ).values
        self._steady.set(found := moved(self._usual, doubts, moves))
        return found

    def _worst_miss(self) -> tuple[int, str, float]:
        """Solve the ratings anew. Return the one that is missed most, with the figure and the share."""
        sheet = self.sheet
        self.points = [self._rated(i) for i in range(len(sheet.ratings))]
        misses = {
            (i, name): ratio - 1
            for i, (rating, point) in enumerate(zip(sheet.ratings, self.points, strict=True))
            for name, ratio in self._misses(rating, point).items()
        }
        (i, name), miss = max(misses.items(), key=lambda item: abs(item[1]))
        return i, name, miss

    def _refuse_misses(self) -> None:
        sheet, (i, name, miss) = self.sheet, self._worst_miss()
        if abs(miss) > sheet.tolerance:
            others = "the other ratings, the speeds"
            if sheet.maps or sheet.displacement or sheet.efficiencies:
                others += " and the compressor's data"
            raise sheet.error(
                ("compressor", name) if name in sheet.efficiencies else ("ratings", i),
                f"no machine of this kind meets this: the nearest one's {name.replace('_', ' ')} is "
                f"{100 * abs(miss):.0f} % {'higher' if miss > 0 else 'lower'}. Check it against {others}. To take the "
                "nearest machine all the same, raise `tolerance`.",
            )
