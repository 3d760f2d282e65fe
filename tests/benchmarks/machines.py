"""Runs unseen whole machines of the family `Machine` through their working day, with no calibration.

    python -m tests.benchmarks.machines [--first SEED] [--count N] [--tune-every N]

Seeds below 7000 served in development. All scores are of the true superheat, which no controller sees.
"""

import argparse
import logging
import math
import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
from cmaes import CMA

import cosim
from cosim.refrigeration.control.fair_pi import FairPi
from cosim.scenario.loading import load

SHIFTS = ("first", "second", "test")
ERROR, SETTLED, WET, MARGIN, COP, STROKES = range(6)
TUNED = {"k_p": 1.5, "T_i": 1, "filter": 1.5, "slope": 0.7, "pressure": 1, "lead": 2, "lag": 1}
"""The fair PI's values that are tuned, each with the width of the search, as a logarithm."""


def machine(seed):
    with tempfile.TemporaryDirectory() as folder:
        return load(cosim.init("Machine", Path(folder, "machine.yaml"), draw=seed))


def under_pi(document, gains=None):
    """The fair PI takes the valve."""
    document = document.merged(load("rigs/fair_pi.yaml"))
    return document.overridden({"slaves.rival.parameters": gains or {}, "inputs.learn": False})


def score(document, changes=None):
    """Return a row for each shift, with the columns ERROR to STROKES."""
    phases = cosim.run(document, {"record": {"every": 3600}} | (changes or {})).metrics
    return (phases[["error", "settled_error", "wet", "margin", "COP", "valve_travel"]] / [1, 1, 1, 1, 1, 4]).to_numpy()


def tuned_pi(document):
    """Tune seven values on the true superheat of the first shift, within nine strokes an hour."""
    usual = {field.name: (field.default, field.most) for field in FairPi.layout.parameters}
    search, best = CMA(np.zeros(len(TUNED)), 0.5, seed=1, population_size=8), (math.inf, {})
    for _ in range(14):
        told = []
        for x in (search.ask() for _ in range(search.population_size)):
            steps = zip(TUNED.items(), x, strict=True)
            gains = {name: min(usual[name][0] * math.exp(width * z), usual[name][1]) for (name, width), z in steps}
            phases = [{"name": "warm", "duration": 1440}, {"name": "tuned", "duration": 14400}]
            row = score(under_pi(document, gains), {"phases": phases, "step": 0.2})[1]
            cost = math.log(row[ERROR] * row[SETTLED]) / 2 + max(row[STROKES] - 9, 0) + max(row[WET] - 1, 0)
            told.append((x, cost))
            best = min(best, (cost, gains), key=lambda pair: pair[0])
        search.tell(told)
    return score(under_pi(document, best[1]))


def study(job):
    seed, tunes = job
    document = machine(seed)
    found = {"ours": score(document), "no learning": score(document, {"inputs.learn": False})}
    found |= {"seek": score(document, {"inputs.seek": True}), "fair PI": score(under_pi(document))}
    return found | ({"tuned PI": tuned_pi(document)} if tunes else {})


def spread(values):
    return f"{np.median(values):.2g} ({np.min(values):.2g} to {np.max(values):.2g})"


def report(results):
    def of(name, column, among=results):
        return np.array([result[name][:, column] for result in among])

    rows = {"error, K": of("ours", ERROR), "settled error, K": of("ours", SETTLED)}
    rows |= {"wet, % of the running time": of("ours", WET), "strokes an hour": of("ours", STROKES)}
    for rival in ("fair PI", "tuned PI", "no learning"):
        among = [result for result in results if rival in result]
        for name, column in (("error", ERROR), ("settled error", SETTLED)) if among else ():
            rows[f"{name} over that of {rival}, {len(among)} machines"] = of("ours", column, among) / of(
                rival, column, among
            )
    rows |= {"with `seek`: margin, K": of("seek", MARGIN), "with `seek`: wet, %": of("seek", WET)}
    rows["with `seek`: COP gained, %"] = 100 * (of("seek", COP) / of("ours", COP) - 1)
    print(f"| median (least to most) of {len(results)} machines | {' | '.join(SHIFTS)} |\n|---|---|---|---|")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(map(spread, values.T))} |")
    for name, limit in (("ours", 1), ("seek", 2)):
        print(f"{name}: machines that are wet for more than {limit} %, by shift: {(of(name, WET) > limit).sum(axis=0)}")
    print(f"seek: machines with a margin above 2 K, by shift: {(of('seek', MARGIN) > 2).sum(axis=0)}")


def seasons():
    """Return a year's weather: 8 K up and down with the seasons, and 3 K between day and night."""
    half_days = range(0, 31_104_001, 43_200)
    return {"table": [[t, 8 * math.sin(t / 31_104_000 * math.tau) + 3 * (-1) ** i] for i, t in enumerate(half_days)]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=7000)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--tune-every", type=int, default=10)
    given = parser.parse_args()
    logging.getLogger("cosim").setLevel(logging.ERROR)
    jobs = [(given.first + i, i % given.tune_every == 0) for i in range(given.count)]
    with multiprocessing.Pool() as pool:
        return report(pool.map(study, jobs, 1))


if __name__ == "__main__":
    main()
