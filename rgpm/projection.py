"""Moves spline coefficients to the nearest ones that keep every limit.

Each limit becomes differences c[upper] − c[lower] ≤ gap; a bound is a difference from a last node that is always 0.
`project` finds the most probable coefficients that satisfy them. `enforce` then removes what little is left, so the
guarantee does not rest on the solver converging.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgpm import spline
from rgpm.constraints import VALUE, Limit
from rgpm.errors import InputError
from rgpm.native import Floats, Record, add_scaled, assign, dot, jit

EDGE = np.dtype([("upper", np.int64), ("lower", np.int64), ("gap", np.float64)])

_MOST_ACTIVE = 250
_MOST_ROUNDS = 750
_SLACK = 1e-6  # share of a difference's variance that it may keep; makes the dual problem positive definite
_TOLERANCE = 1e-4  # in standard deviations, or as a share of the worst violation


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
        part["upper"], part["lower"] = (there.ravel(), here.ravel())[:: limit.sign]
        part["gap"] = limit.sign * limit.bound * step.ravel()
        parts.append(part)
    return np.concatenate(parts)


@jit
def _relax(c: Floats, edges: Record, downwards: bool) -> bool:
    """Lower (or raise) coefficients as little as the differences demand, by Bellman–Ford. Bounds are ignored."""
    zero = len(c) - 1
    for sweep in range(len(c) + 1):
        settled = True
        for k in range(len(edges)):
            edge = edges[k if sweep % 2 else len(edges) - 1 - k]
            if edge.upper == zero or edge.lower == zero:
                continue
            if downwards and c[edge.upper] > c[edge.lower] + edge.gap:
                c[edge.upper], settled = c[edge.lower] + edge.gap, False
            elif not downwards and c[edge.lower] < c[edge.upper] - edge.gap:
                c[edge.lower], settled = c[edge.upper] - edge.gap, False
        if settled:
            return True
    return False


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


@jit
def enforce(c: Floats, edges: Record, floor: Floats, roof: Floats) -> None:
    """Make `c` keep every limit: the mean of its two feasible envelopes, held inside the corridor.

    Solutions of difference constraints are closed under mean, minimum and maximum, so the result is one too.
    """
    lowered = np.empty(len(c))
    assign(lowered, c)
    _relax(lowered, edges, np.bool_(True))
    _relax(c, edges, np.bool_(False))
    for i in range(len(c) - 1):
        c[i] = min(max(0.5 * (c[i] + lowered[i]), floor[i]), roof[i])


@jit
def _extend_cholesky(lower: Floats, rows: Floats, k: int) -> None:
    for j in range(k + 1):
        entry = dot(rows[k], rows[j]) - dot(lower[k, :j], lower[j, :j])
        lower[k, j] = math.sqrt(max(entry, 0.0) + _SLACK) if j == k else entry / lower[j, j]


@jit
def _solve(lower: Floats, right: Floats, count: int, out: Floats) -> None:
    for i in range(count):
        out[i] = (right[i] - dot(lower[i, :i], out)) / lower[i, i]
    for i in range(count - 1, -1, -1):
        out[i] /= lower[i, i]
        add_scaled(out[:i], -out[i], lower[i])


@jit
def project(c: Floats, factor: Floats, edges: Record) -> None:
    """Replace `c` by c + F z with the smallest |z| that keeps the differences, where F Fᵀ is c's covariance.

    With rows G = D F scaled to length 1 and violations d, the dual is min ½ λᵀ(G Gᵀ + εI)λ − dᵀλ over λ ≥ 0, and
    z = −Gᵀλ. It is solved by Lawson and Hanson's active-set method, within a fixed number of rounds.
    """
    rank, most = factor.shape[1], min(len(edges), _MOST_ACTIVE)
    start, z, spread = np.empty(len(c)), np.zeros(rank), np.zeros(len(edges))
    rows, lower = np.empty((most, rank)), np.empty((most, most))
    violation, multiplier, trial = np.empty(most), np.empty(most), np.empty(most)
    member, active = np.zeros(most, np.int64), np.zeros(len(edges), np.int64)
    assign(start, c)
    for k in range(len(edges)):
        for j in range(rank):
            spread[k] += (factor[edges[k].upper, j] - factor[edges[k].lower, j]) ** 2
        spread[k] = math.sqrt(spread[k])
    count, tolerance = np.int64(0), _TOLERANCE
    for turn in range(_MOST_ROUNDS):
        chosen, worst = -1, tolerance
        for k in range(len(edges)):
            excess = c[edges[k].upper] - c[edges[k].lower] - edges[k].gap
            if not active[k] and spread[k] > 0.0 and excess > worst * spread[k]:
                chosen, worst = k, excess / spread[k]
        if chosen < 0 or count == most:
            return
        if turn == 0:
            tolerance *= max(worst, 1.0)
        edge = edges[chosen]
        for j in range(rank):
            rows[count, j] = (factor[edge.upper, j] - factor[edge.lower, j]) / spread[chosen]
        violation[count] = (start[edge.upper] - start[edge.lower] - edge.gap) / spread[chosen]
        member[count], multiplier[count], active[chosen] = chosen, 0.0, 1
        _extend_cholesky(lower, rows, count)
        count += 1
        while True:
            _solve(lower, violation, count, trial)
            leaving, share = -1, 1.0
            for i in range(count):
                if trial[i] < 0.0 and multiplier[i] < share * (multiplier[i] - trial[i]):
                    leaving, share = i, multiplier[i] / (multiplier[i] - trial[i])
            for i in range(count):
                multiplier[i] += share * (trial[i] - multiplier[i])
            if leaving < 0:
                break
            active[member[leaving]] = 0
            count -= 1
            for i in range(leaving, count):
                assign(rows[i], rows[i + 1])
                member[i], violation[i], multiplier[i] = member[i + 1], violation[i + 1], multiplier[i + 1]
                _extend_cholesky(lower, rows, i)
        for j in range(rank):
            z[j] = 0.0
        for i in range(count):
            add_scaled(z, -multiplier[i], rows[i])
        for i in range(len(c)):
            c[i] = start[i] + dot(factor[i], z)
