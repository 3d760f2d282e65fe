"""Measures how far a map breaks its limits, on a grid much finer than its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rgpm import checks
from rgpm.checks import Interval
from rgpm.core import constraints
from rgpm.core.basis import even_grid
from rgpm.core.constraints import VALUE

if TYPE_CHECKING:
    from rgpm.core.maps import Map

_MOST_POINTS = 500_000
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Violation:
    """A breach by `amount` at the point `where`: of the slope along `input`, or of a bound if that is None."""

    amount: float
    where: tuple[float, ...]
    input: int | None
    limit: float

    def __str__(self) -> str:
        what = "the value" if self.input is None else f"the slope along input {self.input}"
        return f"{what} passes {self.limit:g} by {self.amount:.3g} at ({', '.join(f'{x:.4g}' for x in self.where)})"


def worst_violation(
    model: "Map", *, monotonic: Sequence[int] | None = None, bounds: Interval | None = None, refine: int = 50
) -> Violation | None:
    """Return the worst breach of the map's own limits, or of those given; None if there is none beyond rounding.

    Slopes are ranked against bounds by their effect over the input's whole range. If the fine grid would have more
    than half a million points, as many seeded random points are used.

    Args:
        model: The map.
        monotonic: Signs to check in place of the map's own limits.
        bounds: (low, high) of the output to check.
        refine: How many points to check in each cell of the grid, along each input.
    """
    limits = model.limits
    if monotonic is not None or bounds is not None:
        signs = checks.signs("monotonic", monotonic, model.inputs)
        limits = constraints.limits(model.ranges, signs, [0.0] * model.inputs, [], checks.interval("bounds", bounds))
    counts = [(n - 1) * checks.count("refine", refine, 1) + 1 for n in model.points]
    found, worst = None, 0.0
    for limit in limits:
        if math.prod(counts) <= _MOST_POINTS:
            X = even_grid(limit.box, counts)
        else:
            low, high = np.array(limit.box).T
            X = np.random.default_rng(0).uniform(low, high, (_MOST_POINTS, model.inputs))
        values, width, along = model.predict(X), 1.0, None
        rounding = _ROUNDING * np.abs(values).max()
        if limit.along != VALUE:
            along = limit.along
            values, width = model.gradient(X)[:, along], float(np.ptp(model.ranges[along]))
        excess = limit.sign * (values - limit.bound)
        i = int(np.argmax(excess))
        if excess[i] * width > max(worst, rounding):
            worst = excess[i] * width
            found = Violation(float(excess[i]), tuple(X[i].tolist()), along, limit.bound)
    return found
