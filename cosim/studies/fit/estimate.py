"""Fits parameters and functions to measured series, for any model that can be simulated.

The parameters are fitted alone first, and then roughly with the functions. After that, two steps take turns until
neither changes anything. The first reads the noise, the outliers and the functions' priors from the problem as it is
linearised at the best point. The second moves all unknowns to the least of the weighted squares, with a penalty on
broken limits that stiffens from turn to turn.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from cosim.studies.fit import trust
from cosim.studies.fit.functions import Function
from cosim.studies.fit.noise import Noise, Outliers, Series
from cosim.studies.fit.solver import Objective, Point, Solver
from rgpm.core.model import RGPm
from rgpm.support.native import Floats

_MOST_TURNS, _TURN = 40, 12
"""The most turns, and the most steps in each."""
_MOST_EXPLORED, _TRIMS, _SIFTED_TURNS = 8, 3, 5
_STIFFEST = 30.0
"""In the end, a limit that is broken by this share of its own deviation costs as much as one sample's error."""
_ROUGH, _FINE = 1e-3, 1e-3
"""A search ends once it can gain no more than this share of the cost, at first, and of one sample's cost, later."""
_POOR = 0.02
"""If a fit leaves this share of the measurements' variance, and that is not noise, other starts are tried."""
_SCREENED, _RESTARTS = 16, 3


@dataclass(frozen=True)
class Parameter:
    """It is searched on a logarithmic scale if its range is positive and wide.

    A finite `spread` is the standard deviation of a normal prior around the guess, on that scale.
    """

    guess: float
    low: float
    high: float
    spread: float = math.inf

    @property
    def is_logarithmic(self) -> bool:
        return 0 < 10 * self.low <= self.high

    @property
    def _unit(self) -> float:
        width = self.high - self.low
        return min(self.spread if self.spread < math.inf else max(abs(self.guess), width / 1000), width / 4)

    @property
    def firmness(self) -> float:
        """The inverse of the prior's standard deviation, in the coordinate."""
        return (1 if self.is_logarithmic else self._unit) / self.spread

    def coordinate(self, value: float) -> float:
        return math.log(value / self.guess) if self.is_logarithmic else (value - self.guess) / self._unit

    def value(self, x: float) -> float:
        value = self.guess * math.exp(min(x, 300)) if self.is_logarithmic else self.guess + x * self._unit
        return min(max(value, self.low), self.high)

    def slope(self, x: float) -> float:
        return self.value(x) if self.is_logarithmic else self._unit


class Trial(NamedTuple):
    """The parameters' values, and each function with its values on its grid."""

    values: list[float]
    maps: list[tuple[Function, Floats]]


Simulate = Callable[[Sequence[Trial]], Sequence[Floats | None]]
"""Gives for each trial the model's values at all samples, one series after another, or None if it fails."""


class Interrupted(Exception):
    """`Simulate` raises this to end the search with the best so far."""


class CannotStart(Exception):
    """The first guess cannot be simulated."""


@dataclass
class Estimate:
    """The arrays have a row for each parameter, but `errors` and `kept` one for each sample.

    Attributes:
        trouble: Why it has not converged: "budget", "blocked" by failures, "stalled", or "interrupted". Else it is "".
        deviations: The standard errors. One is infinite if the data say nothing, and NaN after an interruption.
        intervals: The ends of the 95 % intervals, within the ranges.
        on_bound: −1 on the lower end of the range, +1 on the upper one, and else 0.
        noise: For each signal, the deviation by which its errors were divided.
        undetermined: The groups of parameters, by index, and of functions that the data cannot tell apart.
        shift: Gives the parameters' change, to first order, that a change of the errors would bring.
    """

    trouble: str
    values: list[float]
    maps: dict[str, RGPm]
    errors: Floats
    kept: np.ndarray
    deviations: Floats
    intervals: Floats
    correlations: Floats
    on_bound: list[int]
    noise: dict[str, float]
    undetermined: list[list[int | str]] = field(default_factory=list)
    shift: Callable[[Floats], Floats] | None = None


def estimate(
    simulate: Simulate,
    series: Sequence[Series],
    parameters: Sequence[Parameter],
    functions: Sequence[Function] = (),
    *,
    noise: Mapping[str, float] | None = None,
    outliers: Outliers = "spikes",
    budget: int = 200,
    restarts: bool = True,
) -> Estimate:
    """Return the best fit. `noise` gives known standard deviations by signal, and `budget` the most steps to try.

    With `restarts`, other starts are tried if the fit is poor.
    """

    def search() -> _Search:
        return _Search(simulate, series, parameters, functions, Noise(series, noise or {}, outliers), budget)

    first = search()
    found = first.run()
    if not restarts or found.trouble in ("interrupted", "budget") or not first.is_poor(found):
        return found
    try:
        start = search().better_start(first.without_functions)
        return found if start is None else search().run(start)
    except Interrupted:
        return replace(found, trouble="interrupted")


class _Search:
    """A point's x holds the parameters' coordinates, which are 0 at their guesses, and then each function's z."""

    def __init__(
        self,
        simulate: Simulate,
        series: Sequence[Series],
        parameters: Sequence[Parameter],
        functions: Sequence[Function],
        noise: Noise,
        budget: int,
    ) -> None:
        self._simulate, self._parameters, self._noise, self._budget = simulate, parameters, noise, budget
        self._measured, self._count = np.concatenate([each.values for each in series]), len(parameters)
        self._solver = Solver(self._errors, noise.resolution)
        self._take(functions)

    def _take(self, functions: Sequence[Function]) -> None:
        self._functions = list(functions)
        ends = np.cumsum([self._count, *(function.size for function in functions)])
        self._parts = [slice(start, stop) for start, stop in pairwise(ends)]
        firmness = np.append([each.firmness for each in self._parameters], np.ones(ends[-1] - self._count))
        self._all, self._prior = np.arange(ends[-1]), np.diag(firmness)[firmness > 0]
        low, high = np.full(ends[-1], -np.inf), np.full(ends[-1], np.inf)
        low[: self._count] = [each.coordinate(each.low) for each in self._parameters]
        high[: self._count] = [each.coordinate(each.high) for each in self._parameters]
        widths = [1.0 if each.is_logarithmic else high[i] - low[i] for i, each in enumerate(self._parameters)]
        longest = np.concatenate([0.02 * np.array(widths), *(function.longest_steps for function in functions)])
        self._solver.confine(low, high, longest)

    def _values(self, x: Floats) -> list[float]:
        return [each.value(coordinate) for each, coordinate in zip(self._parameters, x.tolist(), strict=False)]

    def _errors(self, points: Sequence[Floats]) -> list[Floats | None]:
        pairs = [*zip(self._functions, self._parts, strict=True)]
        trials = [Trial(self._values(x), [(each, each.on_grid(x[own])) for each, own in pairs]) for x in points]
        return [
            found - self._measured if found is not None and np.all(np.abs(found) < 1e100) else None
            for found in self._simulate(trials)
        ]

    def _curvature(self, point: Point) -> Floats:
        weighted = self._noise.weights[:, None] * point.slopes
        return np.asarray(weighted.T @ weighted)

    def _objective(self, point: Point, stiffness: float) -> Objective:
        """Each limit is scaled by how far the data and the prior let it vary."""
        limits, bounds = [np.zeros((0, self._count))], [np.zeros(0)]
        for function, own in zip(self._functions, self._parts, strict=True):
            rows, ends = function.limits()
            root = trust.inverse_root(self._curvature(point)[own, own] + np.eye(function.size), 0)
            scales = stiffness / np.maximum(np.linalg.norm(rows @ root, axis=1), 1e-100)
            limits.append(scales[:, None] * rows)
            bounds.append(scales * ends)
        return Objective(self._noise.weights, self._prior, block_diag(*limits), np.concatenate(bounds))

    def _begin(self, start: Floats | None = None) -> Point:
        low, high = self._solver.low[: self._count], self._solver.high[: self._count]
        guess = np.zeros(self._count) if start is None else start
        inside = np.clip(guess, low + 1e-6 * (high - low), high - 1e-6 * (high - low))
        x = np.concatenate([inside, *(function.start() for function in self._functions)])
        (errors,) = self._errors([x])
        if errors is None:
            raise CannotStart
        self._noise.sift(errors)
        return Point.at(x, errors)

    def run(self, start: Floats | None = None) -> Estimate:
        point = self._begin(start)
        try:
            objective, free = self._objective(point, 0), self._all[: self._count]
            self.without_functions = self._solver.descend(point, objective, free, _ROUGH, (self._budget + 1) // 2)
            return self._result(*self._take_turns(self._explore(self.without_functions)))
        except Interrupted:
            return self._result(self._solver.best, "interrupted")

    def is_poor(self, found: Estimate) -> bool:
        left = (found.errors / self._noise.spreads)[found.kept]
        return bool(self._count and np.mean(left**2) > _POOR and abs(left[1:] @ left[:-1]) > 0.2 * (left @ left))

    def better_start(self, reached: Point) -> Floats | None:
        """Search briefly from the best of many random parameters, and return those that clearly beat `reached`."""
        solver, free = self._solver, self._all[: self._count]
        objective = self._objective(self._begin(), 0)
        starts = np.tile(reached.x, (min(_SCREENED * (self._count + 3), 256), 1))
        starts[:, free] = np.random.default_rng(0).uniform(solver.low[free], solver.high[free], starts[:, free].shape)
        starts[::2] += (reached.x - starts[::2]) * 0.9  # half of them look for a neighbouring valley
        points = [Point.at(x, e) for x, e in zip(starts, self._errors([*starts]), strict=True) if e is not None]
        chosen = sorted(points, key=objective.cost)[:_RESTARTS]
        ends = [solver.descend(start, objective, free, 10 * _ROUGH, 15) for start in chosen]
        best = min([reached, *ends], key=objective.cost)
        return best.x[free] if objective.cost(best) < 0.9 * objective.cost(reached) else None

    def _with_priors_chosen(self, point: Point, margin: float) -> tuple[Point, bool]:
        is_rechosen = False
        for i, function in enumerate(self._functions):
            if function.open and (rechosen := self._rechosen(point, i, margin)):
                point, is_rechosen = self._solver.linearised(rechosen, self._all), True
        return point, is_rechosen

    def _explore(self, point: Point) -> Point:
        """Take the errors for white noise while they fall fast.

        What a function has yet to explain looks like slow noise. That would excuse it, and call for a stiff prior.
        """
        solver, trims = self._solver, _TRIMS if self._noise.outliers == "all" else 0
        for turn in range(_MOST_EXPLORED if len(self._all) and (trims or self._functions) else 0):
            point = solver.linearised(point, self._all)
            self._noise.sift(point.errors, strictly=turn < trims)
            self._noise.take_for_white(point.errors)
            before = np.sum((self._noise.weights * point.errors) ** 2)
            point, _ = self._with_priors_chosen(point, margin=0.05 * len(point.errors))
            steps = min(_TURN // 2, self._budget - solver.tried)
            point = solver.descend(point, self._objective(point, 1), self._all, 10 * _ROUGH, steps)
            if turn >= trims - 1 and np.sum((self._noise.weights * point.errors) ** 2) > 0.7 * before:
                break
        return point

    def _take_turns(self, point: Point) -> tuple[Point, str]:
        solver, noise, gains, was_final = self._solver, self._noise, [math.inf], False
        for turn in range(_MOST_TURNS if len(self._all) else 0):
            point, stiffness = solver.linearised(point, self._all), min(3.0**turn, _STIFFEST)
            if turn < _SIFTED_TURNS:  # a sample on the edge could come and go for ever
                noise.sift(point.errors)
            for _ in range(2 if self._functions else 1):  # how much a function can absorb depends on the weights
                noise.weigh(
                    point, trust.inverse_root(self._curvature(point) + self._prior.T @ self._prior, self._count)
                )
            point, is_rechosen = self._with_priors_chosen(point, margin=1.5**turn)
            objective = self._objective(point, stiffness)
            is_within = bool(np.all(objective.limits @ point.x <= objective.bounds))
            is_final = not is_rechosen and (stiffness == _STIFFEST or is_within)
            promise, before = solver.promise(point, objective, self._all), objective.cost(point)
            is_near = promise < 1 + len(self._all) / 2  # within about one standard error
            if was_final and is_final and is_near and (promise < 30 * _FINE or gains[-1] < 300 * _FINE):
                return point, ""
            if solver.tried >= self._budget:
                return point, "" if is_near else "budget"
            if was_final and is_final and sum(gains[-2:]) < 30 * _FINE:
                return point, "blocked" if solver.blocked else "stalled"
            share = (_FINE if is_final else 100 * _FINE) / max(before, 1)
            point = solver.descend(point, objective, self._all, share, min(_TURN, self._budget - solver.tried))
            gains, was_final = [*gains, before - objective.cost(point)], is_final
        return point, "stalled" if len(self._all) else ""

    def _rechosen(self, point: Point, index: int, margin: float) -> Point | None:
        """Give one function the prior under which the data are most likely, whatever the other unknowns are.

        It has to be better by `margin` in ln, which grows with the turns, so that the choice comes to rest.
        """
        own, weights = self._parts[index], self._noise.weights**2
        others, curvature = np.delete(self._all, own), self._curvature(point)
        pull = -point.slopes.T @ (weights * point.errors) + curvature[:, own] @ point.x[own]
        pull[others] -= (self._prior.T @ self._prior @ point.x)[others]
        root = trust.inverse_root((curvature + self._prior.T @ self._prior)[np.ix_(others, others)], self._count)
        shared = curvature[own][:, others] @ root
        earlier, left = self._functions, curvature[own, own] - shared @ shared.T
        if not (function := earlier[index].better_prior(left, pull[own] - shared @ (root.T @ pull[others]), margin)):
            return None
        z = function.taken_over(earlier[index], point.x[own], curvature[own, own])
        x = np.concatenate([point.x[: own.start], z, point.x[own.stop :]])
        self._take([*earlier[:index], function, *earlier[index + 1 :]])
        errors = None
        try:
            (errors,) = self._errors([x])
        finally:
            if errors is None:
                self._take(earlier)
        if errors is None:
            return None
        self._solver.best = Point.at(x, errors)
        return self._solver.best

    def _result(self, point: Point, trouble: str) -> Estimate:
        count, solver, pairs = self._count, self._solver, [*zip(self._functions, self._parts, strict=True)]
        x, low, high = point.x[:count], solver.low[:count], solver.high[:count]
        near = np.minimum(1e-4 * (high - low), 1 / np.sqrt(np.diag(self._curvature(point))[:count] + 1e-100))
        found = Estimate(
            trouble,
            self._values(point.x),
            {function.name: function.posterior(point.x[own]) for function, own in pairs},
            point.errors,
            self._noise.kept,
            np.full(count, np.nan),
            np.full((count, 2), np.nan),
            np.full((count, count), np.nan),
            ((high - x < near).astype(int) - (x - low < near)).tolist(),
            self._noise.deviations(),
        )
        if trouble == "interrupted" or not len(self._all):
            return found
        if pairs or trust.flattest(self._curvature(point)) < 1000 * trust.FLAT:
            point = solver.centred(point)
        data, prior = self._curvature(point), self._prior.T @ self._prior
        known = trust.Trust(data, prior, self._noise.scatter(point), count)
        slopes = np.array([each.slope(at) for each, at in zip(self._parameters, x, strict=True)])
        deviations = np.where(known.ineffective, np.inf, np.sqrt(np.maximum(np.diag(known.covariance)[:count], 0)))
        found.deviations, found.correlations = slopes * deviations, known.correlations()
        found.intervals = np.column_stack([self._values(x + side * 1.96 * deviations) for side in (-1, 1)])
        found.undetermined = known.undetermined(
            high - low, np.abs(found.values) / slopes, {f.name: own for f, own in pairs}
        )
        if not trouble:
            found.maps = {
                f.name: f.posterior(point.x[own], known.covariance[own, own], len(point.errors)) for f, own in pairs
            }
        root, weights = trust.inverse_root(data + prior, count), self._noise.weights**2
        found.shift = lambda change: -slopes * (root @ (root.T @ (point.slopes.T @ (weights * change))))[:count]
        return found
