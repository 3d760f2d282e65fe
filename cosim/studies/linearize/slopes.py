"""The slopes of a system at a point. Differences to either side find kinks, and check the FMU's own derivatives."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.errors import RunError
from cosim.master.planning.graph import Graph
from cosim.studies.linearize.system import System
from rgpm.support.native import Floats

_ON_A_SWITCH = 1e-9
"""As a share of a variable's scale, how near an event has to be to count as lying at the point."""
_KINK, _CONTRADICTION, _UNSETTLED = 1e-5, 1e-4, 1e-3
"""Shares of a slope, beyond what its error explains: between the two sides, towards the FMU's own, and of the error."""


class _Side(NamedTuple):
    """Slopes to one side. They are NaN beyond a limit, and `wild` at a jump or an upright tangent."""

    slopes: Floats
    errors: Floats
    wild: Floats


def rough_slopes(system: System, point: Floats) -> Floats:
    """Return central differences, which are good enough to search with."""
    steps = 1e-5 * np.where(point == 0, system.nominal, np.maximum(np.abs(point), 1e-3 * system.nominal))
    here, found = system(point), np.zeros((len(system.rows), len(point)))
    for j, step in enumerate(np.diag(steps)):
        ends = [(x[j], system(x)) for x in np.clip([point + step, point - step], system.low, system.high)]
        (high, above), (low, below) = (end if np.isfinite(end[1]).all() else (point[j], here) for end in ends)
        found[:, j] = (above - below) / (high - low) if high > low else 0
    return np.nan_to_num(found, posinf=0, neginf=0)


def _one_side(system: System, point: Floats, here: Floats, sizes: Floats, j: int, sign: int) -> _Side:
    """Extrapolate from steps that shrink by 4, and take for each row the estimate with the least error.

    What finer steps disagree about is noise, which counts for the coarser ones too. `sizes` is that of a row's terms.
    Coarse steps that agree among themselves come first, since a solver in the FMU may ignore fine ones.
    """
    scale, towards = system.scale(point)[j], sign * np.eye(1, len(point), j)[0]
    finest = 1e-10 * max(abs(point[j]), 1e-3 * system.nominal[j])
    steps = 2.0 ** np.arange(math.floor(math.log2(scale / 64)), math.log2(finest), -2)[:, None]
    room = system.high[j] - point[j] if sign > 0 else point[j] - system.low[j]
    near = point + _ON_A_SWITCH * scale * towards
    if crosses := room > _ON_A_SWITCH * scale and system.switches(near):
        system.settle(near)
    changes = np.full((len(steps), len(here)), math.nan)
    for k in np.flatnonzero(steps <= room)[::-1]:
        changes[k] = system(point + steps[k] * towards) - here
        if np.isnan(changes[k]).all():
            break
    if crosses or not np.array_equal(system(point), here):
        system.fmu.go_back()

    secants = slopes = sign * changes / steps
    for order in (4, 16):
        slopes = slopes[1:] + np.diff(slopes, axis=0) / (order - 1)
    least = np.where(np.abs(changes) > 0, np.abs(changes), math.inf).min(axis=0)
    rounding = np.where((changes[-1] == 0) & (least < 1e-6 * sizes), least, 2e-16 * sizes)  # it may be single precision
    gaps = np.abs(np.diff(slopes, axis=0))
    noise = np.maximum.accumulate((gaps * steps[2:-1])[::-1])[::-1] + rounding
    errors = np.nan_to_num(noise / steps[2:-1], nan=math.inf, posinf=math.inf)
    agreed = gaps[:3] < 1e-9 * np.abs(slopes[:3])
    best = np.where(agreed.any(axis=0), agreed.argmax(axis=0), errors.argmin(axis=0)), np.arange(len(here))
    size = np.maximum(np.abs(slopes[best]), np.abs(np.nan_to_num(secants[0])))
    wild = np.isfinite(errors[best]) & (errors[best] > _UNSETTLED * size) & (noise[best] > 1e-5 * sizes)
    return _Side(np.where(np.isfinite(errors[best]), slopes[best], math.nan), errors[best], wild)


def _judge(system: System, point: Floats, acts: NDArray, kinked: NDArray, sides: list[_Side]) -> Iterator[str]:
    """Follow the slopes that `act` from the inputs to the outputs. Refuse a kink on the way, and yield notes."""
    edges = [(f"column {j}", f"column {i}" if i < system.inner else f"row {i}") for i, j in np.argwhere(acts)]
    inputs = {f"column {j}": system.columns[j] for j in range(system.inner, len(point))}
    outputs = {f"row {i}": system.rows[i] for i in range(system.inner, len(acts))}
    moved, seen = Graph(edges).downstream(inputs), Graph(edges).upstream(outputs)
    for i, j in np.argwhere(kinked):
        if f"column {j}" in moved and (i >= system.inner or f"column {i}" in seen):
            below, above = ("infinite" if side.wild[i, j] else f"{side.slopes[i, j]:.4g}" for side in sides)
            raise RunError(
                f"the point lies on a kink, so it has no linear model. The slope of {system.rows[i]} is {below} below "
                f"{system.columns[j]} = {point[j]:.6g}, and {above} above. Choose a point to one side."
            )
    if names := ", ".join(system.columns[j] for j in np.flatnonzero(kinked.any(axis=0))):
        yield f"There is a kink in {names}. It does not lie between the inputs and the outputs."
    if names := ", ".join(name for node, name in (inputs | outputs).items() if node not in moved & seen):
        yield (
            f"Small changes do not pass through {names}. A limit, play or a quantised signal does that, and "
            "`cosim response` measures through these."
        )


def slopes_at(system: System, point: Floats, outputs: int) -> tuple[Floats, list[str]]:
    """Return the slopes of the rows up to so many `outputs`, and notes. The FMU's last event has to be at the point."""
    system.fmu.keep()
    here, exact = system(point), system.derivatives()
    sizes = np.abs(here) + np.abs(rough_slopes(system, point)) @ np.abs(point)
    columns = ([_one_side(system, point, here, sizes, j, sign) for j in range(len(point))] for sign in (-1, 1))
    below, above = (_Side(*np.transpose(side, (1, 2, 0))) for side in columns)
    if not (np.abs(system(point) - here) <= 1e-7 * sizes + 1e-14).all():
        raise RunError("the FMU switches at this point, and does not switch back. Choose another point.")
    found = np.where(above.errors <= below.errors, above.slopes, below.slopes)
    kinked = np.abs(above.slopes - below.slopes) > 10 * (above.errors + below.errors) + _KINK * np.abs(found)
    kinked |= np.isnan(found) | (above.wild + below.wild > 0)
    agrees = np.abs(exact - found) <= 30 * np.minimum(above.errors, below.errors) + _CONTRADICTION * np.abs(found)
    count = system.inner + outputs
    acts = kinked | (np.abs(found) > 0)
    notes = [*_judge(system, point, acts[:count], kinked[:count], [below, above])]
    for i, j in np.argwhere(np.isfinite(exact) & ~agrees & ~kinked)[:1]:
        slope = f"{system.rows[i]} by {system.columns[j]}"
        notes.append(f"The FMU's own derivative of {slope} does not fit its values, so differences are used.")
    return np.where(agrees & ~kinked, exact, np.nan_to_num(found))[:count], notes
