"""Measures how far a map breaks its limits, on a grid much finer than its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rgpm.core.basis import even_grid
from rgpm.core.constraints import VALUE, Limit
from rgpm.support.native import Floats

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


def find_worst(
    mean: Callable[[Floats, int], Floats], limits: Sequence[Limit], widths: Floats, counts: Sequence[int]
) -> Violation | None:
    """`mean` gives the value, or the slope along an input. Each input has its range's width, and points to check."""
    found, worst = None, 0.0
    for limit in limits:
        if math.prod(counts) <= _MOST_POINTS:
            X = even_grid(limit.box, counts)
        else:
            low, high = np.array(limit.box).T
            X = np.random.default_rng(0).uniform(low, high, (_MOST_POINTS, len(counts)))
        values, width, along = mean(X, VALUE), 1.0, None
        rounding = _ROUNDING * np.abs(values).max()
        if limit.along != VALUE:
            along = limit.along
            values, width = mean(X, along), widths[along]
        excess = limit.sign * (values - limit.bound)
        i = int(np.argmax(excess))
        if excess[i] * width > max(worst, rounding):
            worst = excess[i] * width
            found = Violation(float(excess[i]), tuple(X[i].tolist()), along, limit.bound)
    return found
