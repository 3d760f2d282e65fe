"""Least squares by SciPy's trust-region method, for errors that come from simulations, which are slow and may fail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, lsq_linear

from rgpm.support.native import Floats

Errors = Callable[[Sequence[Floats]], Sequence[Floats | None]]
"""Gives the errors at several points at once, with None for a point that cannot be simulated."""
_DAMPING = 1e-6
"""Directions that are this much flatter than their unknowns alone are lost in the error of the differences."""
_MOST_TRIES = 4


@dataclass(frozen=True)
class Point:
    """`slopes` is the Jacobian of the errors, from differences with these `steps`. Where a step is 0, it is missing."""

    x: Floats
    errors: Floats
    slopes: Floats
    steps: Floats

    @classmethod
    def at(cls, x: Floats, errors: Floats) -> "Point":
        return cls(x, errors, np.zeros((len(errors), len(x))), np.zeros(len(x)))


class Objective(NamedTuple):
    """The sum of the squares of weights·errors, of prior·x, and of what limits·x exceeds `bounds` by."""

    weights: Floats
    prior: Floats
    limits: Floats
    bounds: Floats

    def residuals(self, point: Point) -> Floats:
        beyond = np.maximum(self.limits @ point.x - self.bounds, 0)
        return np.concatenate([self.weights * point.errors, self.prior @ point.x, beyond])

    def jacobian(self, point: Point) -> Floats:
        is_beyond = self.limits @ point.x > self.bounds
        return np.vstack([self.weights[:, None] * point.slopes, self.prior, self.limits * is_beyond[:, None]])

    def cost(self, point: Point) -> float:
        return float(np.sum(self.residuals(point) ** 2))


class _Arrived(Exception):
    pass


class Solver:
    """Searches between `low` and `high`, in coordinates in which 1 is a bold move.

    A difference's step is at most `longest`, and is chosen to change some error by `resolution`. It is then short
    enough to give the slope, and long enough to stand above the noise of the FMU's solver.

    Attributes:
        best: The best point of the latest descent, also if an exception has ended that.
        tried: The steps that all descents have tried.
        blocked: Whether simulations have failed in the latest descent.
    """

    best: Point

    def __init__(self, errors: Errors, resolution: Floats) -> None:
        self.errors, self._resolution = errors, resolution
        self.tried, self.blocked = 0, False

    def confine(self, low: Floats, high: Floats, longest: Floats) -> None:
        self.low, self.high, self._longest, self._steps = low, high, longest, longest / 20

    def linearised(self, point: Point, free: NDArray[np.intp]) -> Point:
        """Return the point with the slopes along the `free` unknowns. Beside a failure, the other side is taken."""
        x, todo = point.x, [j for j in free if not point.steps[j]]
        if not todo:
            return point
        point = replace(point, slopes=point.slopes.copy(), steps=point.steps.copy())
        wanted = self._resolution + 1e-3 * np.abs(point.errors)
        for _ in range(_MOST_TRIES):
            outside = (x + self._steps > self.high) | (x + self._steps < self.low)
            steps, again = np.where(outside, -self._steps, self._steps), []
            for j, errors in zip(todo, self.errors([x + _along(j, steps) for j in todo]), strict=True):
                if errors is None:
                    self._steps[j] = -steps[j] / 3
                    again.append(j)
                    continue
                point.slopes[:, j], point.steps[j] = (errors - point.errors) / steps[j], steps[j]
                change = max(np.max(np.abs(errors - point.errors) / wanted), 1e-9)
                self._steps[j] = np.clip(steps[j] / change, -self._longest[j], self._longest[j])
                if not 0.1 < self._steps[j] / steps[j] < 30:
                    again.append(j)
            if not (todo := again):
                break
        return point

    def centred(self, point: Point) -> Point:
        """Return the point with central differences, wherever the other side can be simulated."""
        inside = (point.x - point.steps >= self.low) & (point.x - point.steps <= self.high)
        todo, slopes = np.flatnonzero(inside & (point.steps != 0)).tolist(), point.slopes.copy()
        for j, errors in zip(todo, self.errors([point.x + _along(j, -point.steps) for j in todo]), strict=True):
            if errors is not None:
                slopes[:, j] = (slopes[:, j] + (point.errors - errors) / point.steps[j]) / 2
        return replace(point, slopes=slopes)

    def promise(self, point: Point, objective: Objective, free: NDArray[np.intp]) -> float:
        """Return by how much a Gauss-Newton step within the bounds would lower the cost."""
        jacobian = objective.jacobian(point)[:, free]
        sizes = np.linalg.norm(jacobian[: len(point.errors)], axis=0) + 1e-9 * np.linalg.norm(jacobian) + 1e-100
        jacobian = jacobian / sizes
        values, vectors = np.linalg.eigh(jacobian.T @ jacobian)
        roots = np.sqrt(np.maximum(values, 0) + _DAMPING)
        target = -(vectors.T @ (jacobian.T @ objective.residuals(point))) / roots
        room = [sizes * (end - point.x)[free] for end in (self.low, self.high)]
        return float(target @ target - 2 * lsq_linear(roots[:, None] * vectors.T, target, room, "bvls").cost)

    def descend(
        self, start: Point, objective: Objective, free: NDArray[np.intp], share: float, most_steps: int
    ) -> Point:
        """Move the `free` unknowns until the cost can fall by no more than this share."""
        self.best, trial, self.blocked = start, start, False
        floor = np.sum((1e-3 * objective.weights * self._resolution) ** 2)

        def residuals(move: Floats) -> Floats:
            nonlocal trial
            if not move.any():
                return objective.residuals(start)
            x = start.x.copy()
            x[free] += move
            (errors,) = self.errors([x])
            self.tried += 1
            self.blocked |= errors is None
            trial = Point.at(x, np.full_like(start.errors, np.inf) if errors is None else errors)
            return objective.residuals(trial)  # SciPy shortens a step that ends in values that are not finite

        def jacobian(move: Floats) -> Floats:
            self.best = replace(trial, slopes=self.best.slopes) if move.any() else start
            self.best = self.linearised(self.best, free)
            if self.promise(self.best, objective, free) <= share * (objective.cost(self.best) + floor):
                raise _Arrived
            return objective.jacobian(self.best)[:, free]

        # SciPy moves a start off its bound, and then takes that hair's breadth for the first radius.
        room = np.minimum((self.low - start.x)[free], -1e-9), np.maximum((self.high - start.x)[free], 1e-9)
        try:
            with np.errstate(all="ignore"):
                if len(free):
                    options = {"ftol": share / 30, "xtol": 1e-7, "gtol": None, "max_nfev": max(most_steps, 0) + 1}
                    least_squares(residuals, np.zeros(len(free)), jacobian, room, **options)
        except _Arrived:
            pass
        return self.best


def _along(index: int, steps: Floats) -> Floats:
    return np.where(np.arange(len(steps)) == index, steps, 0.0)
