"""Lays a maker's maps over the model's compressor, as corrections of its flow and its power."""

from typing import Any, NamedTuple

import numpy as np

from cosim.refrigeration.sizing.polynomials import Map
from cosim.refrigeration.sizing.sheet import FREEZING, Sheet
from cosim.refrigeration.sizing.steady import Steady
from rgpm.support.native import Floats

_SPEED_ORDERS, _COARSE = np.array([0] * 10 + [1] * 4 + [2] * 3 + [3] + [0] * 11), 18
"""The power of the speed in each of the compressor's `terms` and `fineTerms`, and the number of the former."""
_LEAST_LIFT, _USUAL_LIFTS = 10.0, (15.0, 70.0)
"""K. No compressor runs below the first, and a map has to make sense between the others, or up to its middle lift."""
_EFFICIENCIES, _POSSIBLE = (0.25, 0.9), (0.1, 1.0)
"""The isentropic efficiency in the middle of a map, and at any of its points."""
_LEAST_FILLING = 0.3
"""Where a map draws less than this share of its usual volume, its cubic is on the way to no flow at all."""
_WORST, _FAINT = 0.05, 0.02


class _Grid(NamedTuple):
    """A row for each point. `ratios` holds the map's flow and power over the model's.

    A range is a rectangle, whose corners may lie beyond where the compressor can run. Those are not `inside`.
    """

    dew_points: Floats
    terms: Floats
    ratios: Floats
    inside: np.ndarray


def _sampled(steady: Steady, sheet: Sheet, given: Map, speed: float, points: int) -> _Grid:
    axes = np.meshgrid(np.linspace(*given.evaporating, points), np.linspace(*given.condensing, points))
    low, high = (axis.ravel() for axis in axes)
    steady.set({"u_C": speed})
    rows = []
    for state in zip(low, high, given.superheats(low), strict=True):
        steady.put_compressor(*state)
        terms = [*steady.array("compressor.terms"), *steady.array("compressor.fineTerms")]
        rows.append([*(steady[f"compressor.{name}"] for name in ("m_flow", "power", "work", "inlet.rho")), *terms])
    model, wanted = np.array(rows), np.column_stack([given.flow(low, high), given.power(low, high)])
    with np.errstate(all="ignore"):
        ratios, efficiency = wanted / model[:, :2], wanted[:, 0] * model[:, 2] / wanted[:, 1]
    usual = (high - low >= _USUAL_LIFTS[0]) & (high - low <= max(_USUAL_LIFTS[1], np.median(high - low)))
    if usual.mean() < 0.25:
        raise sheet.error(
            given.key, "covers too little with a lift of 15 K or more. Widen `evaporating` and `condensing`."
        )
    if not _EFFICIENCIES[0] < (middle := np.median(efficiency[usual])) < _EFFICIENCIES[1]:
        said = f"means an isentropic efficiency of {middle:.2g}."
        raise sheet.error(given.key, f"{said} Check the units, the standard and the fluid.")
    for i in np.flatnonzero(usual & (wanted.min(axis=1) <= 0)):
        raise sheet.error(
            given.key,
            f"gives no flow or no power between dew points of {low[i] - FREEZING:.0f} and {high[i] - FREEZING:.0f} "
            "degC. Check the standard and the order of the coefficients, or narrow `evaporating` and `condensing`.",
        )
    drawn = wanted[:, 0] / model[:, 3]
    fills = np.isfinite(ratios[:, 0]) & (drawn > _LEAST_FILLING * np.median(drawn[usual]))
    possible = fills & (efficiency > _POSSIBLE[0]) & (efficiency < _POSSIBLE[1]) & (high - low >= _LEAST_LIFT)
    return _Grid(np.column_stack([low, high]), model[:, 4:], ratios, usual | possible)


def _targets(grid: _Grid) -> Floats:
    """A point that is not inside takes the ratios of the nearest one that is, so the correction stays tame there."""
    distances = np.linalg.norm(grid.dew_points[:, None] - grid.dew_points[grid.inside], axis=2)
    return np.asarray(grid.ratios[grid.inside][distances.argmin(axis=1)])


def follow_maps(steady: Steady, sheet: Sheet, maps: dict[float, Map]) -> dict[str, Any]:
    """Give the compressor the maps for these speeds, and return its parameters.

    The maps' flow sets the displacement, so that the corrections are small.
    """
    ranges = np.array([[given.evaporating, given.condensing] for given in maps.values()])
    found: dict[str, Any] = {f"compressor.{name}": 0 for name in ("slip", "overcompression")} | {
        "compressor.mapLow": [*ranges[:, :, 0].min(axis=0), min(maps)],
        "compressor.mapHigh": [*ranges[:, :, 1].max(axis=0), max(max(maps), min(maps) + 1)],
    }
    steady.set(found)
    grids = [_sampled(steady, sheet, given, speed, 12) for speed, given in maps.items()]
    ratios, terms = np.vstack([*map(_targets, grids)]), np.vstack([grid.terms for grid in grids])
    size, weights = float(np.median(ratios[:, 0])), np.where(np.hstack([grid.inside for grid in grids]), 1, _FAINT)
    terms *= len(maps) > _SPEED_ORDERS
    corrections, *_ = np.linalg.lstsq(weights[:, None] * terms, weights[:, None] * np.log(ratios / size), 1e-9)
    flow, power = corrections.T.tolist()
    found |= {"compressor.displacement": size * steady["compressor.displacement"]}
    found |= {"compressor.mapFlow": flow[:_COARSE], "compressor.fineFlow": flow[_COARSE:]}
    found |= {"compressor.mapPower": power[:_COARSE], "compressor.finePower": power[_COARSE:]}
    steady.set(found)
    for speed, given in maps.items():
        if (miss := np.abs(against_maps(steady, sheet, {speed: given})[0]).max()) > max(_WORST, sheet.tolerance):
            raise sheet.error(
                given.key,
                f"is followed only to {100 * miss:.0f} %. Check its coefficients and its speed, or narrow "
                "`evaporating` and `condensing` to where the maker allows it to run.",
            )
    return found


def against_maps(steady: Steady, sheet: Sheet, maps: dict[float, Map]) -> tuple[Floats, float]:
    """Return the largest shares by which the compressor's flow and power now exceed the maps', or fall short.

    Also return the share of the maps' range that is left out, since no compressor runs there.
    """
    grids = [_sampled(steady, sheet, given, speed, 9) for speed, given in maps.items()]
    misses = np.vstack([1 / grid.ratios[grid.inside] - 1 for grid in grids])
    return misses[np.abs(misses).argmax(axis=0), [0, 1]], 1 - float(np.mean([grid.inside for grid in grids]))
