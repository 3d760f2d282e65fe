"""Holds the plant `HeatPump` against data sheets and measurements, and the controller against that plant.

    python -m tests.benchmarks.heat_pumps                        ten made-up data sheets: sizing, healthy and bad days
    python -m tests.benchmarks.heat_pumps --keymark FILE         hplib's output/database_reduced.csv
    python -m tests.benchmarks.heat_pumps --compressors FOLDER   the data folder of uq-informed-ml-compressor-mapping

The Keymark figures were compiled in hplib by Tjarko Tjaden, Hauke Hoops and Kai Rösken (doi:10.5281/zenodo.5521597).
The compressors were measured by Ma et al. (2020) and Hou et al. (2022), and compiled by Xin Ding and Davide Ziviani.
Both are under CC BY 4.0.
"""

import argparse
import logging
import multiprocessing
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pandas as pd
from scipy.optimize import brentq, least_squares

import cosim
from cosim.refrigeration.fluids.table import cycle_parameters
from cosim.refrigeration.sizing import fit
from cosim.refrigeration.sizing.maps import follow_maps
from cosim.refrigeration.sizing.sheet import Sheet
from cosim.refrigeration.sizing.steady import NoSteadyState, Steady
from cosim.scenario.loading import load
from tests import cycles

FAULTS = [name for name, variant in load("rigs/heat_pump.yaml").data["variants"].items() if "require" in variant]
OUTLETS = {"l": (34, 30, 27, 24), "h": (52, 42, 36, 30)}
"""EN 14825, average climate: the water's outlet at the four outdoor temperatures, for the two applications."""
OUTDOORS, SPREADS = {"minus7": -7, "2": 2, "7": 7, "12": 12}, {"l": 5, "h": 8}
SIZED_TO = {"one rating": [2], "three ratings": [0, 2, 6]}


def table(rows):
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format), "\n")


def controlled(name):
    with tempfile.TemporaryDirectory() as folder:
        sheet, started = cycles.saved(cycles.datasheet(name), Path(folder, "unit.yaml")), time.perf_counter()
        written = cosim.init(sheet, Path(folder, "loop.yaml"))
        sized, loop, ratings = time.perf_counter(), load(written), written.table
    misses = [ratings["model's heat [kW]"] / ratings["heat [kW]"], ratings["model's COP"] / ratings["COP"]]
    ours = cosim.run(loop)
    row = {"unit": name, "worst rating %": 100 * np.abs(np.array(misses) - 1).max(), "sizing s": sized - started}
    row |= {"day s": time.perf_counter() - sized, "alarms": len(ours.summary["alarms"])}
    rival = cosim.run(loop, variant="pi")
    for metric in ("error", "settled_error", "liquid"):
        row |= {metric: ours.metrics[metric].mean(), f"PI's {metric}": rival.metrics[metric].mean()}
    failed = {}
    for who in ("ours", "pi"):
        runs = {fault: cosim.run(loop, variant=f"{who}+{fault}").summary["requirements"] for fault in FAULTS}
        failed[who] = [(fault, n, r["value"]) for fault in runs for n, r in runs[fault].items() if not r["passed"]]
        row[f"{who}: bad days met"] = len(FAULTS) - len({fault for fault, *_ in failed[who]})
    return row, failed


def report_control(pool):
    rows, failures = zip(*pool.map(controlled, cycles.UNITS, 1), strict=True)
    table(rows)
    for metric in ("error", "settled_error"):
        ratio = geometric_mean(row[metric] / row[f"PI's {metric}"] for row in rows)
        print(f"{metric} over the PI's: {ratio:.2f}")
    for who in ("ours", "pi"):
        print(who, "misses", dict(Counter(name for failed in failures for _, name, _ in failed[who])))
    print({name: failed["ours"] for name, failed in zip(cycles.UNITS, failures, strict=True) if failed["ours"]})


def fixed_speed_units(path):
    """A unit whose heat rises from each test to the next, while the load falls, cannot slow down."""
    data = pd.read_csv(path, low_memory=False)
    heats, COPs = ([f"{kind}_{T}_{use}" for use in OUTLETS for T in OUTDOORS] for kind in ("p_th", "cop"))
    data = data.dropna(subset=[*heats, *COPs, "p_rated_l", "p_rated_h"]).drop_duplicates([*heats, *COPs])
    for _, unit in data[data.refrigerants != "Other"].iterrows():
        heat, is_air = unit[heats].to_numpy(float).reshape(2, 4), "Air" in unit.types
        growth = heat[:, -1] / heat[:, 0]
        if (np.diff(heat) >= 0).all() and ((growth > 1.3) if is_air else (growth < 1.25)).all():
            yield unit.refrigerants, is_air, list(tests_of(unit, is_air))


def tests_of(unit, is_air):
    """A unit that cycles is tested with a warmer outlet, so that the mean over the cycle is the standard's."""
    for use, outlets in OUTLETS.items():
        for (key, outdoors), outlet in zip(OUTDOORS.items(), outlets, strict=True):
            heat, load_ = unit[f"p_th_{key}_{use}"], unit[f"p_rated_{use}"] * (16 - outdoors) / 26
            sink = outlet + SPREADS[use] * max(1 - load_ / heat, 0)
            yield outdoors * is_air + 273.15, sink + 273.15, 1e3 * heat, unit[f"cop_{key}_{use}"]


def predicted(unit):
    """No unit is left out for being met badly. The baseline keeps the mean share of Carnot's COP."""
    fluid, is_air, tests = unit
    carnot, rows = np.array([sink / (sink - source) for source, sink, *_ in tests]), []
    for way, known in SIZED_TO.items():
        keys, signs = ("source", "sink", "heat", "COP"), (" K", " K", " W", "")
        ratings = [{k: f"{x}{sign}" for k, x, sign in zip(keys, tests[i], signs, strict=True)} for i in known]
        given = {"fluid": fluid, "source": "air" if is_air else "brine", "ratings": ratings, "tolerance": 1}
        about, share = {"source": given["source"], "sized to": way}, np.mean([tests[i][3] / carnot[i] for i in known])
        try:
            with Steady() as steady:
                sizing = fit.Sizing(Sheet(load({"datasheet": given})), steady)
                points = [sizing.at(source, sink, 50) for source, sink, *_ in tests]
        except (cosim.InputError, NoSteadyState):
            rows.append(about | {"refused": 1})
            continue
        errors = np.abs(
            [(p.heat / heat - 1, p.COP / COP - 1) for p, (*_, heat, COP) in zip(points, tests, strict=True)]
        )
        rows.append(about | {"units": 1, "met to 5 %": int(errors[known].max() <= 0.05)})
        for i in (i for i in range(len(tests)) if i not in known):
            baseline = abs(share * carnot[i] / tests[i][3] - 1)
            rows.append(about | {"heat": 100 * errors[i, 0], "COP": 100 * errors[i, 1], "baseline": 100 * baseline})
    return rows


def report_keymark(pool, path):
    rows = [row for found in pool.map(predicted, list(fixed_speed_units(path)), 1) for row in found]
    groups = pd.DataFrame(rows).reindex(columns=[*{key: None for row in rows for key in row} | {"refused": None}])
    groups = groups.groupby(["source", "sized to"])
    counts = groups[["units", "refused", "met to 5 %"]].sum().astype(int)
    print("Median errors of the predicted tests, in %")
    tail = groups["COP"].quantile(0.9).rename("COP, 9 in 10")
    table(pd.concat([counts, groups[["heat", "COP", "baseline"]].median(), tail], axis=1).reset_index())


def measured_compressors(folder):
    """Yield the fluid, and columns of dew points, suction, ambient, flow, power and discharge in SI units."""
    kinds = {"1_rotary": ("R410A", 1e3, 1 / 3600, 1), "2_scroll": ("R454C", 6894.757, 1e-3, 1e3)}
    for name, (fluid, pressure, flow, power) in kinds.items():  # the files name no units; these close the balances
        data = pd.read_csv(Path(folder, f"case_{name}.csv"))
        dews = [[cycles.props("T", "P", p * pressure, "Q", 1, fluid) for p in data[key]] for key in ("P_suc", "P_dis")]
        columns = [*dews, data.T_suc + 273.15, data.T_amb + 273.15, data.m_dot * flow, data.W_dot * power]
        yield name[2:], fluid, np.array([*columns, data.T_dis + 273.15]).T


def running(steady, rows):
    """Return the model's flow, power and discharge temperature in each row."""

    def warming(T):
        steady.put({"compressor.T": T})
        return steady["der(compressor.T)"]

    found = []
    for low, high, suction, ambient, *_ in rows:
        steady.set({"T_source": ambient})
        steady.put({"evaporator.T": low, "condenser.T": high, "evaporator.superheat": suction - low})
        found.append((steady["compressor.m_flow"], steady["compressor.power"], brentq(warming, high - 2, 600)))
    return np.array(found)


def by_three_points(steady, rows, _):
    """The sizes move as they do in sizing. The points have the least, the middle and the greatest lift."""
    known = np.argsort(rows[:, 1] - rows[:, 0])[[0, len(rows) // 2, -1]]
    usual = {name: steady[name] for name in fit.COMPRESSOR_DOUBTS}

    def residuals(moves):
        steady.set(fit.moved(usual, fit.COMPRESSOR_DOUBTS, moves))
        return np.append(np.log(running(steady, rows[known])[:, :2] / rows[known, 4:6]) / fit.ACCURACY, moves)

    residuals(least_squares(residuals, np.zeros(len(usual)), bounds=(-3.5, 3.5)).x)
    return known


def by_a_map(steady, rows, fluid):
    """Every other point gives ten coefficients, as a maker would fit them."""
    known = np.arange(0, len(rows), 2)
    s, d = (rows[known, :2] - 273.15).T
    terms = np.array([s**0, s, d, s**2, s * d, d**2, s**3, d * s**2, s * d**2, d**3]).T
    flow, power = np.linalg.lstsq(terms, rows[known, 4:6])[0].T.tolist()
    given = {"standard": "EN 12900", "superheat": f"{np.mean(rows[known, 2] - rows[known, 0])} K"}
    given |= {"mass_flow": {"unit": "kg/s", "coefficients": flow}, "power": {"unit": "W", "coefficients": power}}
    given |= {key: [f"{T.min()} degC", f"{T.max()} degC"] for key, T in (("evaporating", s), ("condensing", d))}
    rating = {"source": "7 degC", "sink": "35 degC", "heat": "10 kW", "COP": 4}
    sheet = {"fluid": fluid, "source": "air", "compressor": {"maps": [given]}, "ratings": [rating]}
    steady.set(follow_maps(steady, Sheet(load({"datasheet": sheet})))[0])
    return known


def report_compressors(folder):
    found = []
    for name, fluid, rows in measured_compressors(folder):
        for way in (by_three_points, by_a_map) if np.ptp(rows[:, 0]) > 15 else (by_three_points,):
            with Steady() as steady:
                pressure = cycles.props("P", "T", rows[:, 0].mean(), "Q", 1, fluid)
                steady.set({f"fluid.{key}": value for key, value in cycle_parameters(fluid).items()})
                steady.set(fit.usual_losses(pressure, rows[:, 5].mean()) | {"compressor.speed_nominal": 50})
                others = np.delete(rows, way(steady, rows, fluid), axis=0)
                model = running(steady, others)
            errors = np.abs(np.column_stack([100 * (model[:, :2] / others[:, 4:6] - 1), model[:, 2] - others[:, 6]]))
            row = {"compressor": f"{name}, {fluid}", "way": way.__name__, "predicted": len(others)}
            for label, column in zip(("flow %", "power %", "discharge K"), errors.T, strict=True):
                row[label] = f"{np.median(column):.1f} ({column.max():.1f})"
            found.append(row)
    print("Median errors, and the largest")
    table(found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--keymark")
    parser.add_argument("--compressors")
    arguments = parser.parse_args()
    logging.getLogger("cosim").setLevel(logging.ERROR)
    with multiprocessing.Pool() as workers:
        if arguments.keymark:
            report_keymark(workers, arguments.keymark)
        if arguments.compressors:
            report_compressors(arguments.compressors)
        if not arguments.keymark and not arguments.compressors:
            report_control(workers)
