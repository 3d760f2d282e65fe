"""Moves spline coefficients to the nearest ones that keep every limit.

Each limit becomes differences c[upper] − c[lower] ≤ gap; a bound is a difference from a last node that is always 0.
`rgp_project` finds the most probable coefficients that satisfy them. `rgp_enforce` then removes what little is
left, so the guarantee does not rest on the solver converging.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgpm.core import spline
from rgpm.core.constraints import VALUE, Limit
from rgpm.errors import InputError
from rgpm.support.native import LIBRARY, Block, Floats, Record

EDGE = LIBRARY.structs["RgpEdge"].dtype

_MOST_ACTIVE = 250


def edges_of(limits: Sequence[Limit], spans: Record) -> NDArray[Any]:
    """Return the differences that imply `limits`: those of each coefficient whose support meets a limit's box."""
    sizes = [spline.size(span) for span in spans]
    zero = math.prod(sizes)
    index = np.arange(zero).reshape(sizes, order="F")
    parts = [np.zeros(0, EDGE)]
    for limit in limits:
        touched = []
        for i, (span, (low, high)) in enumerate(zip(spans, limit.box, strict=True)):
            knots = spline.knots(span)
            starts = knots[int(i == limit.along) : sizes[i]]
            stops = knots[spline.ORDER :][: len(starts)]
            touched.append(np.flatnonzero((starts < high) & (stops > low)))
        here = index[np.ix_(*touched)]
        if limit.along == VALUE:
            there, here, step = here, np.full_like(here, zero), np.ones(here.shape)
        else:
            there = here + math.prod(sizes[: limit.along])
            widths: list[Any] = [np.ones(len(columns)) for columns in touched]
            widths[limit.along] = np.diff(spline.greville(spans[limit.along]))[touched[limit.along]]
            step = reduce(np.multiply.outer, widths)
        part = np.zeros(here.size, EDGE)
        upper, lower = (there, here) if limit.sign > 0 else (here, there)
        part["upper"], part["lower"] = upper.ravel(), lower.ravel()
        part["gap"] = limit.sign * limit.bound * step.ravel()
        parts.append(part)
    return np.concatenate(parts)


def _relax(c: Floats, edges: Record, downwards: bool) -> bool:
    return bool(LIBRARY.rgp_relax(c, len(c), edges, len(edges), downwards))


def corridor(edges: Record, size: int) -> tuple[Floats, Floats]:
    """Return the lowest and the highest coefficients that keep every limit."""
    floor, roof = np.full(size + 1, -np.inf), np.full(size + 1, np.inf)
    below, above = edges[edges["upper"] == size], edges[edges["lower"] == size]
    floor[below["lower"]], roof[above["upper"]] = -below["gap"], above["gap"]
    consistent = _relax(np.zeros(size + 1), edges, True) and _relax(floor, edges, False) and _relax(roof, edges, True)
    if not consistent or np.any(floor > roof):
        raise InputError(
            "No function keeps all of these slopes and bounds at once. Widen the bounds, lower the margins, "
            "or leave room between regions whose slopes differ."
        )
    return floor, roof


def projection(edges: Record, size: int, rank: int) -> Block:
    """Return the limits and the room that projecting `size` coefficients needs, whose covariance has this rank."""
    lowest, highest = corridor(edges, size)
    most = min(len(edges), _MOST_ACTIVE)
    room = {"start": size + 1, "z": rank, "spread": len(edges), "rows": most * rank, "lower": most * (most + 1) // 2}
    room |= dict.fromkeys(("violation", "multiplier", "trial"), most)
    return LIBRARY.block(
        "RgpProjection",
        size=size + 1,
        rank=rank,
        edge_count=len(edges),
        most_active=most,
        edges=edges,
        lowest=lowest,
        highest=highest,
        member=np.zeros(most, np.int64),
        active=np.zeros(len(edges), np.int64),
        **{name: np.zeros(count) for name, count in room.items()},
    )


def project(mean: Floats, factor: Floats, edges: Record) -> Floats:
    """Return the most probable coefficients that keep the differences. Their covariance is F Fᵀ, with F = `factor`."""
    block, c = projection(edges, *factor.shape), np.append(mean, 0.0)
    LIBRARY.rgp_project(block, c, np.ascontiguousarray(np.vstack([factor, np.zeros(factor.shape[1])])))
    LIBRARY.rgp_enforce(block, c)
    return c[:-1]
