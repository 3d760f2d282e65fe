"""What is known about the function in advance, and its form as pseudo-measurements on a test grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgpm import checks
from rgpm.checks import Interval
from rgpm.core.basis import Basis
from rgpm.errors import InputError
from rgpm.support.native import LIBRARY, Floats

VALUE = -1
"""In place of an input's index: the limit is on the function's value, not on a slope."""

GROUP = LIBRARY.structs["RgpGroup"].dtype


@dataclass(frozen=True)
class Slope:
    """low ≤ ∂f/∂ζ_input ≤ high, in the box `where`: one (low, high) or None per input. By default everywhere.

    Args:
        input: The input's index.
        low: The least slope, or None.
        high: The greatest slope, or None.
        where: The box in which the limit holds.
    """

    input: int
    low: float | None = None
    high: float | None = None
    where: Sequence[Interval | None] | None = None

    def checked(self, inputs: int) -> "Slope":
        index = checks.count("Slope.input", self.input, 0)
        if index >= inputs:
            raise InputError(f"Slope.input must be below {inputs}, the number of inputs, got {index}.")
        low, high = checks.interval("A slope's limits", (self.low, self.high))
        if low is None and high is None:
            raise InputError("A Slope needs a low or a high limit.")
        where = [checks.interval("Slope.where", box) for box in checks.per_input("Slope.where", self.where, inputs)]
        return replace(self, input=index, low=low, high=high, where=where)


@dataclass(frozen=True)
class Limit:
    """One inequality, s·(g − B) ≤ 0 inside a box, where g is the slope along an input, or the value."""

    along: int
    sign: int
    bound: float
    box: tuple[tuple[float, float], ...]

    def covers(self, X: Floats) -> NDArray[np.bool_]:
        low, high = np.array(self.box).T
        slack = 1e-12 * (high - low)
        return np.all((low - slack <= X) & (high + slack >= X), axis=1)


def limits(
    ranges: Sequence[tuple[float, float]],
    monotonic: Sequence[int],
    margins: Sequence[float],
    slopes: Sequence[Slope],
    bounds: Interval,
) -> list[Limit]:
    """Bring monotonicity, slope limits and output bounds into the paper's standard form."""

    def sides(along: int, low: float | None, high: float | None, where: Any) -> Iterator[Limit]:
        box = tuple(
            (start if a is None else max(a, start), stop if b is None else min(b, stop))
            for (start, stop), (a, b) in zip(ranges, where or [(None, None)] * len(ranges), strict=True)
        )
        if any(start >= stop for start, stop in box):
            raise InputError(f"Slope.where {where} lies outside the ranges {list(ranges)}.")
        yield from (Limit(along, sign, bound, box) for sign, bound in ((-1, low), (1, high)) if bound is not None)

    result = [Limit(i, -sign, margins[i], tuple(ranges)) for i, sign in enumerate(monotonic) if sign]
    for slope in slopes:
        result += sides(slope.input, slope.low, slope.high, slope.where)
    for floor in (limit for limit in result if limit.sign < 0):
        for roof in (limit for limit in result if limit.sign > 0 and limit.along == floor.along):
            overlap = all(max(a[0], b[0]) < min(a[1], b[1]) for a, b in zip(floor.box, roof.box, strict=True))
            if overlap and floor.bound > roof.bound:
                raise InputError(
                    f"The slope along input {floor.along} cannot be both at least {floor.bound:g} and at most "
                    f"{roof.bound:g}. Change monotonic, margins or slopes."
                )
    return [*result, *sides(VALUE, *bounds, None)]


def pseudo_measurements(
    all_limits: Sequence[Limit], basis: Basis, test_grid: Floats, prior_mean: float, caps: Sequence[int | None]
) -> tuple[Floats, Floats, NDArray[Any]]:
    """Return rows s·h, bounds s·B, and a group per limit. The cap for bounds is the sum of the inputs' caps."""
    rows, bounds, groups = [np.zeros((0, basis.size))], [np.zeros(0)], []
    start = 0
    for limit in all_limits:
        X = test_grid[limit.covers(test_grid)]
        if len(X) == 0:
            raise InputError(f"No point of the test grid lies in {list(limit.box)}. Widen it, or raise test_points.")
        on_value = limit.along == VALUE
        cap = sum(cap or len(X) for cap in (caps if on_value else [caps[limit.along]]))
        rows.append(limit.sign * basis(X, limit.along))
        bounds.append(np.full(len(X), limit.sign * (limit.bound - prior_mean if on_value else limit.bound)))
        groups.append((start, start + len(X), min(cap, len(X))))
        start += len(X)
    return np.concatenate(rows), np.concatenate(bounds), np.array(groups, GROUP)
