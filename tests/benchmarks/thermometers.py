"""Gives unseen machines thermometers of 0.3 to 60 s, and runs the field controller with and without being told that.

    python -m tests.benchmarks.thermometers [--first SEED] [--count N]

Seeds below 9000 served in development. All scores are of the true superheat, which no controller sees.
"""

import argparse
import logging
import multiprocessing

import numpy as np

import cosim
from tests.benchmarks.machines import machine, spread

QUICKEST, SLOWEST = 0.3, 60
DAY = {"step": 0.25, "duration": "8 h", "record": {"every": 3600}}
DAY["metrics.flood"] = {"kind": "longest_below", "signal": "plant.superheat", "limit": "1 K", "when": "plant.running"}


def study(job):
    """Return the error, the settled error and the longest flood of each shift, and the lag that it has found."""
    seed, lag = job
    document, found = machine(seed), []
    guesses = document.data["slaves"]["controller"]["parameters"]
    for told in ({}, {name: lag for name in ("sensor_lag", "inlet_lag") if name in guesses}):
        result = cosim.run(
            document, DAY | {"slaves.plant.parameters.sensorLag": lag, "slaves.controller.parameters": told}
        )
        lead = result.summary["learned"]["controller"]["lead"]
        found.append((result.metrics[["error", "settled_error", "flood"]].to_numpy(), lead * told.get("sensor_lag", 8)))
    return found


def report(lags, results):
    untold, told = (np.array([result[i][0] for result in results]) for i in (0, 1))
    ratios, found = untold[:, 1, :2] / told[:, 1, :2], np.array([result[0][1] for result in results])
    print("| thermometer | machines | lag found, s | error | settled error | longest flood, s |\n" + "|---" * 6 + "|")
    for low, high in ((QUICKEST, 2), (2, 15), (15, SLOWEST), (QUICKEST, SLOWEST)):
        if (among := (lags >= low) & (lags <= high)).any():
            cells = [among.sum(), *map(spread, (found[among], ratios[among, 0], ratios[among, 1]))]
            print(f"| {low} to {high} s | {' | '.join(map(str, cells))} | {untold[among, :, 2].max():.0f} |")
    for name, runs in (("not told", untold), ("told", told)):
        floods = {
            f"{lag:.1f} s": run[:, 2].round().tolist()
            for lag, run in zip(lags, runs, strict=True)
            if run[:, 2].max() >= 60
        }
        print(f"{name}, floods of a minute or more, by shift: {floods}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=9000)
    parser.add_argument("--count", type=int, default=50)
    given = parser.parse_args()
    logging.getLogger("cosim").setLevel(logging.ERROR)
    lags = np.geomspace(QUICKEST, SLOWEST, given.count)
    with multiprocessing.Pool() as pool:
        report(lags, pool.map(study, enumerate(lags.tolist(), given.first), 1))


if __name__ == "__main__":
    main()
