"""Lays a maker's compressor maps over the model's compressor, as corrections of its flow and its power."""

from itertools import product
from typing import Any

import numpy as np

from cosim.refrigeration.fluids.table import on_dew_line
from cosim.refrigeration.sizing.sheet import Map, Sheet
from cosim.refrigeration.sizing.steady import Steady
from rgpm.support.native import Floats

_SPEED_ORDERS = np.array([0] * 10 + [1] * 4 + [2] * 3 + [3])
"""The power of the speed in each of the compressor's `terms`."""
_LIFTS = (15.0, 70.0)
"""K. The corners of a map's range that lie outside these are outside every compressor's envelope."""
_EFFICIENCIES = (0.25, 0.9)
_WORST = 0.05


def _samples(steady: Steady, sheet: Sheet, index: int) -> list[tuple[Floats, float, float]]:
    """Return the terms, and the maker's flow and power over the model's, on a grid over one map."""
    given, key = sheet.maps[index], ("compressor", "maps", index)
    steady.set({"u_C": given.speed})
    samples, efficiencies = [], []
    for low, high in product(np.linspace(*given.evaporating, 8), np.linspace(*given.condensing, 8)):
        superheat = given.superheat if given.suction is None else given.suction - low
        if not _LIFTS[0] <= high - low <= _LIFTS[1] or superheat < 0:
            continue
        steady.put(
            {"evaporator.T": low, "condenser.T": high, "evaporator.superheat": superheat, "evaporator.draught": 0}
        )
        flow, power = _mass_flow(given, sheet.fluid, low, high, steady["compressor.suction.h"]), given.power(low, high)
        if not (flow > 0 and power > 0):
            raise sheet.error(
                key,
                f"gives no flow or no power between dew points of {low - 273.15:.0f} and {high - 273.15:.0f} degC. "
                "Check the standard and the order of the coefficients, or narrow `evaporating` and `condensing`.",
            )
        efficiencies.append(flow * steady["compressor.work"] / power)
        ratios = flow / steady["compressor.m_flow"], float(power) / steady["compressor.power"]
        samples.append((steady.array("compressor.terms", len(_SPEED_ORDERS)), *ratios))
    if len(samples) < 20:
        raise sheet.error(key, "covers too little with a lift of 15 to 70 K. Widen `evaporating` and `condensing`.")
    if not _EFFICIENCIES[0] < (usual := np.median(efficiencies)) < _EFFICIENCIES[1]:
        raise sheet.error(
            key, f"means an isentropic efficiency of {usual:.2g}. Check the units, the standard and the fluid."
        )
    return samples


def _mass_flow(given: Map, fluid: str, low: Any, high: Any, h_suction: float) -> float:
    if given.subcooling is None:
        return float(given.delivery(low, high))
    return float(given.delivery(low, high) / (h_suction - on_dew_line(fluid, "h_l", high - given.subcooling)))


def follow_maps(steady: Steady, sheet: Sheet) -> tuple[dict[str, Any], float]:
    """Return the compressor's parameters, and the largest share by which they miss a map.

    The maps' flow sets the displacement, so that the corrections are small.
    """
    speeds = [given.speed for given in sheet.maps]
    ranges = np.array([[given.evaporating, given.condensing] for given in sheet.maps])
    found: dict[str, Any] = {
        "compressor.slip": 0,
        "compressor.mapLow": [*ranges[:, :, 0].min(axis=0), min(speeds)],
        "compressor.mapHigh": [*ranges[:, :, 1].max(axis=0), max(max(speeds), min(speeds) + 1)],
    }
    steady.set(found)
    samples = [(i, *sample) for i in range(len(speeds)) for sample in _samples(steady, sheet, i)]
    owners, terms, *ratios = (np.array(column) for column in zip(*samples, strict=True))
    size = float(np.median(ratios[0]))
    wanted, terms = np.log(np.array(ratios).T / size), terms * (len(speeds) > _SPEED_ORDERS)
    corrections = np.linalg.lstsq(terms, wanted, rcond=1e-9)[0]
    misses = np.abs(np.expm1(terms @ corrections - wanted)).max(axis=1)
    if misses.max() > max(_WORST, sheet.tolerance):
        raise sheet.error(
            ("compressor", "maps", int(owners[misses.argmax()])),
            f"is followed only to {100 * misses.max():.0f} %. Check its coefficients and its speed, or narrow "
            "`evaporating` and `condensing` to where the maker allows it to run.",
        )
    found |= {"compressor.displacement": size * steady["compressor.displacement"]}
    found |= dict(zip(("compressor.mapFlow", "compressor.mapPower"), corrections.T.tolist(), strict=True))
    return found, float(misses.max())
