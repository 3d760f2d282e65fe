"""Sizes `HeatPump`: first by rules of thumb, and then by moving what is least certain until the ratings are met."""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.refrigeration.sizing import thumb
from cosim.refrigeration.sizing.efficiency import smallness
from cosim.refrigeration.sizing.maps import follow_maps
from cosim.refrigeration.sizing.polynomials import read_maps
from cosim.refrigeration.sizing.sheet import Sheet
from cosim.refrigeration.sizing.speeds import Speeds, readings
from cosim.refrigeration.sizing.steady import NoSteadyState, Steady
from cosim.studies.fit.estimate import CannotStart, Parameter, estimate
from cosim.studies.fit.noise import Series
from rgpm.support.native import Floats

_SUPERHEATS, _CLOSE, _MET = (6.0, 4.0), 0.03, 0.05
"""K, at the ratings, unless the data sheet says otherwise. The superheat holds the dew point below the source, so a
machine that misses its ratings by more than the first share with 6 K is tried with 4 K. Only one that still misses
them by the second may leave its maps, or its one speed."""
ACCURACY = 0.007
"""A rating that is missed by this share counts as much as a size that is off by its doubt."""
_LEAST_EFFICIENCY, _MOST_APPROACH = 0.2, 38.0
"""No machine of some kW has a lower isentropic efficiency at a rating, or more K across an exchanger."""
_DOUBTS = {"evaporator.G": 0.4, "condenser.G": 0.5, "auxiliary": 0.6, "sinkAuxiliary": 0.6, "rime": 0.8, "heater": 0.7}
"""The standard deviation of ln of each size, around its rule of thumb."""
COMPRESSOR_DOUBTS = {
    "compressor.displacement": 3.0,
    "compressor.efficiency": 0.7,
    "compressor.clearance": 0.7,
    "compressor.slip": 0.8,
    "compressor.throttling": 0.7,
    "compressor.friction": 0.7,
    "compressor.drag": 1.0,
    "compressor.mismatch": 0.5,
    "compressor.bestRatio": 0.3,
    "compressor.overcompression": 0.5,
}
_MAP_DOUBTS = {"compressor.filling": 0.15, "compressor.efficiency": 0.1}
"""A single compressor differs from its map by a few per cent."""
_BEST = {"compressor.efficiency": 0.95, "compressor.filling": 1.05}
"""These only approach their limits. Their doubt is that of ln of the odds."""
_MOVE = Parameter(0.0, -3.5, 3.5, spread=1.0)
"""How far a size lies from its rule of thumb, in its doubts."""


@dataclass(frozen=True)
class Point:
    """A steady state: the figures of a rating, and the FMU's variables by their names."""

    speed: float
    capacity: float
    COP: float
    values: dict[str, float]


_SHOWN = (
    *("evaporator.T", "evaporator.T_wall", "evaporator.M", "condenser.T", "condenser.T_wall", "compressor.T"),
    *("subcooling", "valve.stem", "compressor.m_flow", "compressor.work", "compressor.power", "compressor.inlet.rho"),
)


@dataclass(frozen=True)
class _Attempt:
    """`miss` is the largest share by which it misses a figure, and `place` that figure's rating and name."""

    parameters: dict[str, Any]
    doubts: dict[str, float]
    superheat: float
    speeds: Speeds
    points: list[Point]
    miss: float
    place: tuple[int, str]


def moved(usual: dict[str, float], doubts: dict[str, float], moves: Sequence[float]) -> dict[str, float]:
    """Return the sizes that lie `moves` times their doubts from the usual ones."""
    grown = {name: usual[name] * math.exp(doubts[name] * z) for name, z in zip(doubts, moves, strict=True)}
    return grown | {n: grown[n] / (1 + (grown[n] - usual[n]) / _BEST[n]) for n in _BEST.keys() & grown}


class Sizing:
    """`parameters` are the FMU's, and `points` its steady states at the ratings. `at` gives any other.

    `maps` holds the compressor's by their speeds, and `leaves_maps` tells whether the ratings have scaled them.
    `speeds` tells which of the ratings' speeds had to be found.
    """

    def __init__(self, sheet: Sheet, steady: Steady) -> None:
        self.sheet, self._steady = sheet, steady
        self._last: dict[Hashable, Floats] = {}
        self._unreached = 0
        best: _Attempt | None = None
        for usual, doubts, speeds in self._freedoms():
            for superheat in (sheet.superheat,) if sheet.superheat else _SUPERHEATS:
                attempt = self._attempt(usual, doubts, speeds, superheat)
                if attempt and (not best or abs(attempt.miss) < abs(best.miss) - self._worth(best)):
                    best = attempt
                if best and abs(best.miss) < min(_CLOSE, sheet.tolerance):
                    break
            if best and abs(best.miss) <= min(_MET, sheet.tolerance):
                break
        if not best or abs(best.miss) > sheet.tolerance:
            raise self._refusal(best)
        self.parameters, self.superheat = best.parameters, best.superheat
        self.speeds, self.points = best.speeds, best.points
        self.leaves_maps = bool(self.maps) and best.doubts.keys() >= _MAP_DOUBTS.keys()
        steady.set(self.parameters)
        self._refuse_the_absurd()

    def _worth(self, best: _Attempt) -> float:
        """Return by how much a later attempt has to be better than one that would do."""
        return _CLOSE / 3 if abs(best.miss) <= min(_MET, self.sheet.tolerance) else 0

    def _freedoms(self) -> Iterator[tuple[dict[str, Any], dict[str, float], Speeds]]:
        """Yield the usual sizes, their doubts and the speeds. What stays closest to the sheet comes first."""
        sheet, steady, maps = self.sheet, self._steady, read_maps(self.sheet)
        compressor = {name: steady[name] for name in (*COMPRESSOR_DOUBTS, *_MAP_DOUBTS)}
        for speeds in readings(sheet, maps):
            span = sheet.speeds or speeds.guesses
            usual = compressor | thumb.usual_machine(sheet, speeds.guesses, (min(span) + max(span)) / 2)
            doubts = {name: doubt for name, doubt in _DOUBTS.items() if usual[name]}
            self.maps = {given.speed or float(speeds.guesses[0]): given for given in maps}
            if maps:
                steady.set(usual)
                usual |= follow_maps(steady, sheet, self.maps)
                yield usual, doubts, speeds
                yield usual, doubts | _MAP_DOUBTS, speeds
            elif sheet.displacement:
                free = {name: doubt for name, doubt in COMPRESSOR_DOUBTS.items() if "displacement" not in name}
                yield usual, doubts | free | {"compressor.filling": 0.5}, speeds
            else:
                anchor = {} if speeds.is_anchored else {"compressor.displacement": 0.1}
                yield usual, doubts | COMPRESSOR_DOUBTS | anchor, speeds

    def at(self, source: float, sink: float, speed: float, near: Hashable = None) -> Point:
        """Return the steady state at these temperatures in K and this speed in Hz, or raise NoSteadyState.

        The search begins at the last state that was found with the same `near`.
        """
        steady, near = self._steady, (source, sink, speed) if near is None else near
        try:
            self._last[near] = steady.solve(source, sink, speed, self.superheat, [*self._last.get(near, ())])
        except NoSteadyState:
            if near in self._last:
                raise
            self._last[near] = self._approached((source, sink, speed))
        capacity = steady["absorbed" if self.sheet.cools else "heat"]
        return Point(speed, capacity, capacity / steady["power"], {name: steady[name] for name in _SHOWN})

    def _approached(self, conditions: tuple[float, float, float]) -> Floats:
        """Reach a state that is far from all first guesses in small steps from the mean of the ratings."""
        middle = np.mean([(rating.source, rating.sink) for rating in self.sheet.ratings], axis=0)
        state = np.zeros(0)
        for source, sink, speed in np.linspace([*middle, self._steady["compressor.speed_nominal"]], conditions, 12):
            state = self._steady.solve(source, sink, speed, self.superheat, [*state])
        return state

    def efficiencies(self, point: Point) -> dict[str, float]:
        """Return the compressor's, by the data sheet's keys."""
        flow, swept = point.values["compressor.m_flow"], self._steady["compressor.displacement"] * point.speed
        return {
            "volumetric_efficiency": flow / (point.values["compressor.inlet.rho"] * swept),
            "isentropic_efficiency": flow * point.values["compressor.work"] / point.values["compressor.power"],
        }

    def _rated(self, index: int, speed: float) -> tuple[Point, dict[str, float]]:
        """Return the steady state, and the model's value over the sheet's for each figure that the sheet gives."""
        rating, self._unreached = self.sheet.ratings[index], index
        point = self.at(rating.source, rating.sink, speed, near=index)
        ratios = dict(zip(self.sheet.figures, (point.capacity / rating.capacity, point.COP / rating.COP), strict=True))
        given = {} if index else self.sheet.efficiencies
        return point, ratios | {name: self.efficiencies(point)[name] / value for name, value in given.items()}

    def _attempt(
        self, usual: dict[str, Any], doubts: dict[str, float], speeds: Speeds, superheat: float
    ) -> _Attempt | None:
        """Fit the sizes and the open speeds. Return None if a rating has no steady state."""
        self.superheat, self._last = superheat, {}
        self._steady.set(usual)
        rated = cache(lambda moves, index, speed: self._rated(index, speed))  # a speed moves only its own rating

        def solved(values: Sequence[float]) -> list[tuple[Point, dict[str, float]]]:
            moves, each = tuple(values[: len(doubts)]), speeds.guesses.copy()
            each[speeds.open] = values[len(doubts) :]
            self._steady.set(moved(usual, doubts, moves))
            return [rated(moves, index, speed) for index, speed in enumerate(each.tolist())]

        def misses(values: Sequence[float]) -> Floats | None:
            with suppress(NoSteadyState):
                return np.log(np.maximum([ratio for _, ratios in solved(values) for ratio in ratios.values()], 0.01))
            return None

        count = 2 * len(self.sheet.ratings) + len(self.sheet.efficiencies)
        try:
            values = estimate(
                lambda trials: [misses(trial.values) for trial in trials],
                [Series("sheet", "miss", np.arange(count, dtype=float), np.zeros(count))],
                [_MOVE] * len(doubts) + [Parameter(speeds.guesses[i], *speeds.limits) for i in speeds.open],
                noise={"miss": ACCURACY},
                outliers="none",
                restarts=False,
            ).values
        except CannotStart:
            return None
        points, ratios = zip(*solved(values), strict=True)
        shares = {(i, name): ratio - 1 for i, each in enumerate(ratios) for name, ratio in each.items()}
        place = max(shares, key=lambda each: abs(shares[each]))
        sizes = usual | moved(usual, doubts, values[: len(doubts)])
        return _Attempt(sizes, doubts, superheat, speeds, [*points], shares[place], place)

    def _refusal(self, best: _Attempt | None) -> InputError:
        sheet = self.sheet
        if not best:
            return sheet.error(
                ("ratings", self._unreached),
                "the cycle finds no steady state here. Check this rating against the others, the fluid and the charge.",
            )
        (index, name), advice = best.place, "Check this rating and the other values"
        if sheet.maps or sheet.displacement or sheet.efficiencies:
            advice += ", the compressor's data too"
        if not (sheet.speeds or best.speeds.open or all(rating.speed for rating in sheet.ratings)):
            advice += ". If the speed varies, give `compressor.speeds`"
        return sheet.error(
            ("compressor", name) if name in sheet.efficiencies else ("ratings", index),
            f"no machine of this kind meets this: the nearest one's {name.replace('_', ' ')} is "
            f"{100 * abs(best.miss):.1f} % {'higher' if best.miss > 0 else 'lower'}. {advice}. To take the nearest "
            "machine all the same, raise `tolerance`.",
        )

    def _refuse_the_absurd(self) -> None:
        """Enough losses meet any poor figure, such as one in the wrong unit."""
        for index, (rating, point) in enumerate(zip(self.sheet.ratings, self.points, strict=True)):
            efficiency = self.efficiencies(point)["isentropic_efficiency"]
            approach = max(rating.source - point.values["evaporator.T"], point.values["condenser.T"] - rating.sink)
            small = smallness(rating.capacity)
            if efficiency < _LEAST_EFFICIENCY / small or approach > _MOST_APPROACH * math.sqrt(small):
                raise self.sheet.error(
                    ("ratings", index),
                    f"only an absurd machine is this poor: its compressor's efficiency would be {efficiency:.2f}, and "
                    f"an exchanger would need {approach:.0f} K. Check the {self.sheet.figures[1]} and the units.",
                )
