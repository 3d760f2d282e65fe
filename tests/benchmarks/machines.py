"""Runs unseen whole machines of the family `Machine` through their working day, with no calibration.

    python -m tests.benchmarks.machines [--first SEED] [--count N] [--tune-every N]
    python -m tests.benchmarks.machines --year

Seeds below 6000 served in development. All scores are of the true superheat, which no controller sees.
"""

import argparse
import logging
import math
import multiprocessing
import resource
import tempfile
from pathlib import Path

import numpy as np
from cmaes import CMA

import cosim
from cosim.scenario.loading import load

SHIFTS = ("first", "second", "test")
ONE_PI = {"k_p": 0.025, "T_i": 60, "filter": 1, "slope": 0.4, "pressure": 0.3, "quick_gain": 0.3, "quick_time": 10}
ONE_PI |= {"start_share": 0.9}
"""A PI for any machine. Its gains are relative to the opening at the design point."""


def machine(seed):
    with tempfile.TemporaryDirectory() as folder:
        return load(cosim.init("Machine", Path(folder, "machine.yaml"), draw=seed))


def design_opening(parameters):
    """Return the opening that holds the design point. Only the baseline is told it."""
    area, curvature, dead = (parameters[name] for name in ("area_design", "curvature", "deadZone"))
    lift = 2 * area / (1 - curvature + math.sqrt((1 - curvature) ** 2 + 4 * curvature * area))
    return area if parameters["pulsed"] else dead + (1 - dead) * lift


def under_pi(document, gains):
    """A PI with lead-lag feed-forward from the speed and the condensing pressure takes the valve."""
    plant = document.data["slaves"]["plant"]["parameters"]
    opening, own = design_opening(plant), {name: gains[name] for name in ("T_i", "filter", "quick_gain", "quick_time")}
    by_speed = {"k": opening * gains["slope"] / 50, "offset": opening * (1 - gains["slope"] + gains["pressure"])}
    by_pressure = -opening * gains["pressure"] * 1e5 / plant["p_cond"]
    slaves = {
        "by_speed": {"type": "gain", "parameters": by_speed | {"unit": "1"}},
        "by_pressure": {"type": "gain", "parameters": {"k": by_pressure, "unit": "1"}},
        "forward": {"type": "sum"},
        "pi": {"type": "map_pid", "parameters": own | {"k_p": opening * gains["k_p"], "apply": 1}},
        "protection": {"parameters": {"start_share": gains["start_share"], "full_speed": 25}},
    }  # fmt: skip
    connect = {"by_speed.u": "speed.u_C", "by_pressure.u": "plant.p_discharge", "pi.opening_map": "forward.y"}
    connect |= {"forward.u1": "by_speed.y", "forward.u2": "by_pressure.y", "pi.u_C": "speed.u_C"}
    connect |= {"pi.T_out": "superheat.T_suction", "pi.T_evap": "superheat.T_evap", "pi.dT_d": "setpoint.dT_d"}
    connect |= {f"pi.{port}": f"protection.{port}" for port in ("overruled", "too_wet")}
    connect |= {"pi.applied": "protection.u_E", "protection.wanted": "pi.u_E", "protection.usual": "pi.usual"}
    return document.overridden({"slaves": slaves, "connect": connect, "inputs.learn": False})


def score(document, changes=None):
    """Return rows of error, wet, margin, COP and strokes an hour, one for each shift."""
    phases = cosim.run(document, {"record": {"every": 3600}} | (changes or {})).summary["phases"].values()
    return np.array([[p["error"], p["wet"], p["margin"], p["COP"], p["valve_travel"] / 4] for p in phases])


def tuned_pi(document):
    """Tune all eight values on the true superheat of the second shift, within nine strokes an hour."""
    search, best = CMA(np.zeros(len(ONE_PI)), 0.5, seed=1, population_size=8), (math.inf, ONE_PI)
    weights = np.array([1.5, 1, 1.5, 0.7, 1, 3, 1, 0.3])
    for _ in range(14):
        told = []
        for x in (search.ask() for _ in range(search.population_size)):
            gains = dict(zip(ONE_PI, (np.array([*ONE_PI.values()]) * np.exp(weights * x)).tolist(), strict=True))
            phases = [{"name": "warm", "duration": 1440}, {"name": "tuned", "duration": 14400}]
            error, wet, _, _, travel = score(under_pi(document, gains), {"phases": phases, "step": 0.2})[1]
            told.append((x, cost := math.log(error) + max(travel - 9, 0) + max(wet - 1, 0)))
            best = min(best, (cost, gains), key=lambda pair: pair[0])
        search.tell(told)
    return score(under_pi(document, best[1]))


def study(job):
    seed, tunes = job
    document = machine(seed)
    found = {"ours": score(document), "no learning": score(document, {"inputs.learn": False})}
    found |= {"seek": score(document, {"inputs.seek": True}), "one PI": score(under_pi(document, ONE_PI))}
    return found | ({"tuned PI": tuned_pi(document)} if tunes else {})


def spread(values):
    return f"{np.median(values):.2g} ({np.min(values):.2g} to {np.max(values):.2g})"


def report(results):
    def of(name, column, among=results):
        return np.array([result[name][:, column] for result in among])

    tuned = [result for result in results if "tuned PI" in result]
    rows = {"error, K": of("ours", 0), "wet, % of the time": of("ours", 1), "strokes an hour": of("ours", 4)}
    rows["error over that of one PI for all"] = of("ours", 0) / of("one PI", 0)
    if tuned:
        rows[f"error over that of the tuned PI, {len(tuned)} machines"] = of("ours", 0, tuned) / of(
            "tuned PI", 0, tuned
        )
    rows["error with `learn: no`, over ours"] = of("no learning", 0) / of("ours", 0)
    rows |= {"with `seek`: margin, K": of("seek", 2), "with `seek`: wet, %": of("seek", 1)}
    rows["with `seek`: COP gained, %"] = 100 * (of("seek", 3) / of("ours", 3) - 1)
    print(f"| median (least to most) of {len(results)} machines | {' | '.join(SHIFTS)} |\n|---|---|---|---|")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(map(spread, values.T))} |")
    for name, limit in (("ours", 1), ("seek", 2)):
        print(f"{name}: machines that are wet for more than {limit} %, by shift: {(of(name, 1) > limit).sum(axis=0)}")
    print(f"seek: machines with a margin above 2 K, by shift: {(of('seek', 2) > 2).sum(axis=0)}")


def year(seed):
    """Run one machine for a month and then for a year, with seasons, and print each month and the peak memory."""
    half_days = range(0, 31_104_001, 43_200)
    seasons = {"table": [[t, 8 * math.sin(t / 31_104_000 * math.tau) + 3 * (-1) ** i] for i, t in enumerate(half_days)]}
    for months in (1, 12):
        changes = {"step": 0.5, "record": {"every": 86400}, "inputs.weather": seasons}
        changes["phases"] = [{"name": f"month {i + 1}", "duration": 2_592_000} for i in range(months)]
        summary = cosim.run(machine(seed), changes).summary
        print(
            f"peak memory after {months} month(s): {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
        )
    for name, p in summary["phases"].items():
        print(f"{name}: error {p['error']:.3f} K, wet {p['wet']:.3f} %, {p['valve_travel'] / 720:.1f} strokes an hour")
    print(summary["counts"], summary["learned"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=6000)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--tune-every", type=int, default=10)
    parser.add_argument("--year", action="store_true")
    given = parser.parse_args()
    logging.getLogger("cosim").setLevel(logging.ERROR)
    if given.year:
        return year(given.first)
    jobs = [(given.first + i, i % given.tune_every == 0) for i in range(given.count)]
    with multiprocessing.Pool() as pool:
        return report(pool.map(study, jobs, 1))


if __name__ == "__main__":
    main()
