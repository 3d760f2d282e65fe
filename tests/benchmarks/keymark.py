"""Sizes `HeatPump` to some of a certified unit's tests, and predicts its other tests.

    python -m tests.benchmarks.keymark FILE [--half chosen|other] [--every N]

FILE is hplib's output/database_reduced.csv. The figures were measured for the European Heat Pump Keymark, and compiled
by Tjarko Tjaden, Hauke Hoops and Kai Rösken (doi:10.5281/zenodo.5521597, CC BY 4.0).
The model was chosen on the first, the third and each further odd unit of a kind. `--every` thins out the inverters.
"""

import argparse
import multiprocessing
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

import cosim
from cosim.refrigeration.sizing.fit import Sizing
from cosim.refrigeration.sizing.sheet import Sheet
from cosim.refrigeration.sizing.steady import NoSteadyState, Steady
from cosim.scenario.loading import load

OUTLETS = {"l": (34, 30, 27, 24), "h": (52, 42, 36, 30)}
"""EN 14825, average climate: the water's outlet at the four outdoor temperatures, for the two applications."""
OUTDOORS, SPREADS = {"minus7": -7, "2": 2, "7": 7, "12": 12}, {"l": 5, "h": 8}
SIZED_TO = {
    "fixed": {"one rating": [2], "three ratings": [0, 2, 6]},
    "inverter": {"three ratings": [0, 2, 6], "four part loads": [0, 1, 2, 3]},
}
BEST_ON_BRINE = 5.2
"""A unit for both brine and water does not say which it was tested with. Above this COP at 34 °C, it was water."""


class Unit(NamedTuple):
    """Each test is a row of the source, the sink, the heat and the COP."""

    kind: str
    fluid: str
    source: str
    tests: np.ndarray


def units_of(path):
    """A unit whose heat rises from each test to the next, while the load falls, cannot slow down."""
    data = pd.read_csv(path, low_memory=False)
    heats, COPs = ([f"{kind}_{T}_{use}" for use in OUTLETS for T in OUTDOORS] for kind in ("p_th", "cop"))
    data = data.dropna(subset=[*heats, *COPs, "p_rated_l", "p_rated_h"]).drop_duplicates([*heats, *COPs])
    for _, unit in data[(data.refrigerants != "Other") & ~data.types.str.contains("Exhaust|Hybrid")].iterrows():
        heat, source = unit[heats].to_numpy(float).reshape(2, 4), "air" if "Air" in unit.types else "brine"
        if unit.types == "Water/Water" or ("Water/Water" in unit.types and unit.cop_minus7_l > BEST_ON_BRINE):
            source = "water"
        growth = heat[:, -1] / heat[:, 0]
        is_fixed = (np.diff(heat) >= 0).all() and ((growth > 1.3) if source == "air" else (growth < 1.25)).all()
        yield Unit("fixed" if is_fixed else "inverter", unit.refrigerants, source, np.array([*tests_of(unit, source)]))


def tests_of(unit, source):
    """A unit that cycles is tested with a warmer outlet, so that the mean over the cycle is the standard's."""
    for use, outlets in OUTLETS.items():
        for (key, outdoors), outlet in zip(OUTDOORS.items(), outlets, strict=True):
            heat, load_ = unit[f"p_th_{key}_{use}"], unit[f"p_rated_{use}"] * (16 - outdoors) / 26
            sink = outlet + SPREADS[use] * max(1 - load_ / heat, 0)
            entering = {"air": outdoors, "brine": 0, "water": 10}[source]
            yield entering + 273.15, sink + 273.15, 1e3 * heat, unit[f"cop_{key}_{use}"]


def contradicts_itself(tests):
    """Tell whether the COP is higher with the same source and a sink that is at least 3 K warmer."""
    return any(a[0] == b[0] and a[1] > b[1] + 3 and a[3] > b[3] for a, b in permutations(tests, 2))


def delivering(sizing, source, sink, heat):
    """Return the steady state at the speed that gives this heat, or at the nearest that an inverter may have."""
    point = sizing.at(source, sink, 50)
    for _ in range(5):
        point = sizing.at(source, sink, np.clip(point.speed * heat / point.capacity, 12, 150))
    return point


def predicted(unit):
    """No unit is left out for being met badly. The baseline keeps the mean share of Carnot's COP."""
    tests, rows = unit.tests, []
    carnot = tests[:, 1] / (tests[:, 1] - tests[:, 0])
    for way, known in SIZED_TO[unit.kind].items():
        keys, signs = ("source", "sink", "heat", "COP"), (" K", " K", " W", "")
        ratings = [{k: f"{x}{sign}" for k, x, sign in zip(keys, tests[i], signs, strict=True)} for i in known]
        given = {"fluid": unit.fluid, "source": unit.source, "ratings": ratings, "tolerance": 1}
        given |= {"compressor": {"speeds": ["50 Hz"]}} if unit.kind == "fixed" else {}
        about = {"speed": unit.kind, "source": unit.source, "sized to": way}
        rows.append(
            about | {"units": 1, "contradictory": int(unit.kind == "fixed" and contradicts_itself(tests[known]))}
        )
        others = np.delete(np.arange(len(tests)), known)
        try:
            with Steady() as steady:
                sizing = Sizing(Sheet(load({"datasheet": given})), steady)
                misses = np.array([(point.capacity, point.COP) for point in sizing.points]) / tests[known, 2:] - 1
                rows.append(about | {"met to 5 %": int(np.abs(misses).max() <= 0.05)})
                points = [
                    sizing.at(*tests[i, :2], 50) if unit.kind == "fixed" else delivering(sizing, *tests[i, :3])
                    for i in others
                ]
        except (cosim.InputError, NoSteadyState):
            rows.append(about | {"no prediction": 1})
            continue
        share = np.mean(tests[known, 3] / carnot[known])
        for i, point in zip(others, points, strict=True):
            found = np.array([point.capacity, point.COP, share * carnot[i]]) / tests[i, [2, 3, 3]]
            rows.append(about | dict(zip(("heat", "COP", "baseline"), 100 * np.abs(found - 1), strict=True)))
    return rows


def report(units):
    counts, errors = ["units", "met to 5 %", "contradictory", "no prediction"], ["heat", "COP", "baseline"]
    with multiprocessing.Pool() as pool:
        rows = [row for found in pool.map(predicted, units, 1) for row in found]
    groups = pd.DataFrame(rows, columns=["speed", "source", "sized to", *counts, *errors])
    groups = groups.groupby(["speed", "source", "sized to"])
    tails = groups[["COP", "baseline"]].quantile(0.9).add_suffix(", 9 in 10")
    print("Median errors of the predicted tests, in %")
    print(pd.concat([groups[counts].sum().astype(int), groups[errors].median(), tails], axis=1).round(1).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--half", choices=("chosen", "other"), default="other")
    parser.add_argument("--every", type=int, default=1)
    arguments = parser.parse_args()
    everything = list(units_of(arguments.file))
    fixed, inverters = ([u for u in everything if u.kind == kind][arguments.half == "other" :: 2] for kind in SIZED_TO)
    report(fixed + inverters[:: arguments.every])
