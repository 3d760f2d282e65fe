"""A map as a lookup table, for a PLC."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rgpm import checks
from rgpm.core.basis import grid
from rgpm.core.maps import Map
from rgpm.errors import InputError
from rgpm.support.tables import heading

_MOST_ROWS = 1_000_000


def lookup_table(model: Map, points: int | Sequence[int] = 21, matrix: bool = False) -> list[list[Any]]:
    """Return rows, the header first: one per grid point, the first input fastest, with mean and std.

    With `matrix`, a map of two inputs has a row per value of the first and a column per value of the second.
    """
    counts = [checks.count("points", n, 2) for n in checks.per_input("points", points, model.inputs)]
    if np.prod(counts, dtype=float) > _MOST_ROWS:
        raise InputError(f"the table would have more than {_MOST_ROWS:,} entries. Use fewer points.")
    if matrix and model.inputs != 2:
        raise InputError(f"a matrix needs a map of two inputs, and this one has {model.inputs}. Leave out --matrix.")
    axes = [np.linspace(low, high, n) for (low, high), n in zip(model.ranges, counts, strict=True)]
    mean, std = model.predict(grid(axes), return_std=True)
    names = [heading(name, unit) for name, unit in zip(model.names, model.units, strict=True)]
    if matrix:
        body = np.column_stack([axes[0], mean.reshape(counts, order="F")])
        return [[" \\ ".join(names), *_rounded(axes[1])], *map(_rounded, body)]
    header = [*names, heading(model.output, model.output_unit), "std"]
    return [header, *map(_rounded, np.column_stack([grid(axes), mean, std]))]


def _rounded(values: Any) -> list[float]:
    return [float(f"{value:.10g}") for value in values]
