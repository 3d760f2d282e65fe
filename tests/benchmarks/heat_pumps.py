"""Holds the plant `HeatPump` against data sheets and measurements, and the controller against that plant.

    python -m tests.benchmarks.heat_pumps                        ten made-up heat pumps: sizing, healthy and bad days
    python -m tests.benchmarks.heat_pumps --cooling              the same for six units that cool
    python -m tests.benchmarks.heat_pumps --compressors FOLDER   the data folder of uq-informed-ml-compressor-mapping

The compressors were measured by Ma et al. (2020) and Hou et al. (2022), and compiled by Xin Ding and Davide Ziviani.
They are under CC BY 4.0.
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
from cosim.refrigeration.sizing import fit, thumb
from cosim.refrigeration.sizing.maps import follow_maps
from cosim.refrigeration.sizing.polynomials import read_maps
from cosim.refrigeration.sizing.sheet import Sheet
from cosim.refrigeration.sizing.steady import Steady
from cosim.scenario.loading import load
from tests import cycles


def table(rows):
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format), "\n")


def controlled(name):
    with tempfile.TemporaryDirectory() as folder:
        sheet, started = cycles.saved(cycles.datasheet(name), Path(folder, "unit.yaml")), time.perf_counter()
        written = cosim.init(sheet, Path(folder, "loop.yaml"))
        sized, loop, ratings = time.perf_counter(), load(written), written.table
    misses = [ratings[column] / ratings[column.removeprefix("model's ")] for column in ratings if "model" in column]
    days = [day for day, variant in loop.data["variants"].items() if "require" in variant]
    ours = cosim.run(loop)
    row = {"unit": name, "worst rating %": 100 * np.abs(np.array(misses) - 1).max(), "sizing s": sized - started}
    row |= {"day s": time.perf_counter() - sized, "alarms": len(ours.summary["alarms"])}
    rival = cosim.run(loop, variant="pi")
    for metric in ("error", "settled_error", "liquid"):
        row |= {metric: ours.metrics[metric].mean(), f"PI's {metric}": rival.metrics[metric].mean()}
    failed = {}
    for who in ("ours", "pi"):
        runs = {fault: cosim.run(loop, variant=f"{who}+{fault}").summary["requirements"] for fault in days}
        failed[who] = [(fault, n, r["value"]) for fault in runs for n, r in runs[fault].items() if not r["passed"]]
        row[f"{who}: days met"] = f"{len(days) - len({fault for fault, *_ in failed[who]})} of {len(days)}"
    return row, failed


def report_control(pool, units):
    rows, failures = zip(*pool.map(controlled, units, 1), strict=True)
    table(rows)
    for metric in ("error", "settled_error"):
        ratio = geometric_mean(row[metric] / row[f"PI's {metric}"] for row in rows)
        print(f"{metric} over the PI's: {ratio:.2f}")
    for who in ("ours", "pi"):
        print(who, "misses", dict(Counter(name for failed in failures for _, name, _ in failed[who])))
    print({name: failed["ours"] for name, failed in zip(units, failures, strict=True) if failed["ours"]})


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
        steady.put_compressor(low, high, suction - low)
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
    sheet = Sheet(load({"datasheet": sheet}))
    follow_maps(steady, sheet, {50: read_maps(sheet)[0]})
    return known


def report_compressors(folder):
    found = []
    for name, fluid, rows in measured_compressors(folder):
        for way in (by_three_points, by_a_map) if np.ptp(rows[:, 0]) > 15 else (by_three_points,):
            with Steady() as steady:
                pressure = cycles.props("P", "T", rows[:, 0].mean(), "Q", 1, fluid)
                steady.set({f"fluid.{key}": value for key, value in cycle_parameters(fluid).items()})
                steady.set(thumb.usual_compressor(pressure, rows[:, 5].mean()) | {"compressor.speed_nominal": 50})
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
    parser.add_argument("--cooling", action="store_true")
    parser.add_argument("--compressors")
    arguments = parser.parse_args()
    logging.getLogger("cosim").setLevel(logging.ERROR)
    if arguments.compressors:
        report_compressors(arguments.compressors)
    else:
        with multiprocessing.Pool() as workers:
            report_control(workers, cycles.COOLERS if arguments.cooling else cycles.UNITS)
