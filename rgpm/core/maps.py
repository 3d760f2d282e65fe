"""What every learned map offers, however it learns."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from rgpm import checks
from rgpm.checks import Interval
from rgpm.core import constraints
from rgpm.core.constraints import VALUE, Limit
from rgpm.core.violation import Violation, find_worst
from rgpm.errors import InputError
from rgpm.support.files import write_text
from rgpm.support.native import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT, VERSION, KINDS = "rgpm-map", 1, ("RGP", "RGPm", "Bank")

_ROWS_AT_ONCE = 4096


class Map(ABC):
    """A function of a few inputs, learned sample by sample."""

    ranges: list[tuple[float, float]]
    points: list[int]
    limits: list[Limit]

    def __init__(
        self, inputs: int, names: Sequence[str] | None, units: Sequence[str] | None, output: str, output_unit: str
    ) -> None:
        self.inputs = inputs
        self.names = checks.labels("names", names, [f"x{i}" for i in range(inputs)])
        self.units = checks.labels("units", units, [""] * inputs)
        self.output, self.output_unit = str(output), str(output_unit)

    @abstractmethod
    def update(self, x: ArrayLike, y: ArrayLike) -> int:
        """Learn from one sample, or from the rows of x in order. Return how many were accepted.

        Args:
            x: One point, or a row for each sample.
            y: What was measured there.
        """

    @abstractmethod
    def _mean(self, X: Floats, along: int) -> Floats:
        """Return the value, or the slope along an input."""

    @abstractmethod
    def _variance(self, X: Floats) -> Floats: ...

    def doubt(self, X: Floats) -> Floats:
        """Return a number for each point, which is least where the samples were.

        Args:
            X: A row for each point, and a column for each input.
        """
        return np.sqrt(self._variance(X))

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return `settings` and `state` as plain data, from which learning goes on exactly."""

    @classmethod
    @abstractmethod
    def from_dict(cls, data: dict[str, Any]) -> Self: ...

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Return the mean at each row of X, and on request the function's standard deviation, without noise.

        Args:
            X: A row for each point, and a column for each input.
            return_std: Return the mean and the standard deviation.
        """
        rows = checks.points(X, self.inputs)
        mean = self._mean_in_blocks(rows, VALUE)
        return (mean, np.sqrt(_in_blocks(self._variance, rows))) if return_std else mean

    def gradient(self, X: ArrayLike) -> Floats:
        """Return ∂mean/∂ζ with shape (n, inputs), in the inputs' own units.

        Args:
            X: A row for each point, and a column for each input.
        """
        rows = checks.points(X, self.inputs)
        return np.column_stack([self._mean_in_blocks(rows, i) for i in range(self.inputs)])

    def _mean_in_blocks(self, X: Floats, along: int) -> Floats:
        return _in_blocks(lambda block: self._mean(block, along), X)

    def worst_violation(self, refine: int = 50) -> Violation | None:
        """Return the worst breach of this map's limits on a grid `refine` times finer, or None.

        Args:
            refine: How many points to check in each cell of the grid, along each input.
        """
        return worst_violation(self, refine=refine)

    def plot(
        self, X: ArrayLike | None = None, y: ArrayLike | None = None, *, at: Mapping[str, float] | None = None
    ) -> "Figure":
        """Draw the map along each input with its 95 % band, and as a surface over the first two.

        Args:
            X: Points to show with the map, a row for each.
            y: What was measured there.
            at: Where the other inputs stand while one moves, by name. By default that is amid the points X, or without
                them where the map is sure.

        Returns:
            A Matplotlib figure. A notebook shows it; in a script, call its `savefig` or `matplotlib.pyplot.show`.
        """
        from rgpm import plots

        if X is None and y is not None:
            raise InputError("y needs the points X at which it was measured. Give both.")
        rows = None if X is None else checks.points(X, self.inputs)
        values = None if rows is None or y is None else checks.samples(rows, y, self.inputs)[1]
        centre = plots.centre_of(self, rows)
        for name, value in (at or {}).items():
            if name not in self.names:
                raise InputError(f"at names {name!r}, which is no input. The inputs are {', '.join(self.names)}.")
            centre[self.names.index(name)] = checks.number(f"at[{name!r}]", value)
        return plots.map_figure(plots.shown_figure(), self, centre, rows, values)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the map as JSON; `rgpm.load` reads it.

        Args:
            path: The file to write.
        """
        kind = next(cls.__name__ for cls in type(self).__mro__ if cls.__name__ in KINDS)
        about = {"format": FORMAT, "version": VERSION, "kind": kind}
        write_text(Path(path), json.dumps(about | self.to_dict()) + "\n")

    def _labels(self) -> dict[str, Any]:
        return {"names": self.names, "units": self.units, "output": self.output, "output_unit": self.output_unit}

    def __reduce__(self) -> tuple[Any, ...]:
        # Kernels hold raw addresses, so a copy has to be built anew.
        return type(self).from_dict, (self.to_dict(),)


def worst_violation(
    model: Map, *, monotonic: Sequence[int] | None = None, bounds: Interval | None = None, refine: int = 50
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
    return find_worst(model._mean_in_blocks, limits, np.ptp(model.ranges, axis=1), counts)


def _in_blocks(function: Callable[[Floats], Floats], rows: Floats) -> Floats:
    return np.concatenate([function(rows[i : i + _ROWS_AT_ONCE]) for i in range(0, max(len(rows), 1), _ROWS_AT_ONCE)])
