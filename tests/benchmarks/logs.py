"""Makes controllers from logs of unseen whole machines, and runs them on the true machines.

    python -m tests.benchmarks.logs [--first SEED] [--count N]
    python -m tests.benchmarks.logs --month

Seeds below 9000 served in development. Every second log has gauge pressures, with no word of it in the header.
Where `init` asks about that, it gets the true answer.
"""

import argparse
import logging
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import cosim
from cosim.errors import InputError, RunError
from cosim.scenario.loading import load
from tests.benchmarks.machines import spread, under_pi
from tests.logged import PLAIN_PI, fluid_of, logged

PERIODS = (2, 10, 60)
FIRST_SHIFT = {"phases": [{"name": "first", "duration": 14400}], "record": {"every": 3600}}


def first_shift(document, changes=None):
    summary = cosim.run(document, FIRST_SHIFT | (changes or {})).summary
    return summary["phases"]["first"] | {
        "hunts": summary["counts"].get("controller", {}).get("back_offs_from_hunting", 0)
    }


def started(log, fluid, unit):
    """Return the scenario, and whether `init` had to ask for the pressure's unit."""
    try:
        return cosim.init(log, log.with_name("loop.yaml"), fluid=fluid), False
    except InputError as error:
        if f"--unit p_evap={unit}" not in str(error):
            raise
    return cosim.init(log, log.with_name("loop.yaml"), fluid=fluid, units={"p_evap": unit}), True


def study(seed):
    document, frame = logged(seed)
    for name in ("p_suction [bar]", "p_discharge [bar]") * (seed % 2):
        frame[name] = (frame[name] - 1.013).round(3)
    found = {"PI": first_shift(under_pi(document, PLAIN_PI)), "cold": first_shift(document)}
    for period in PERIODS:
        with tempfile.TemporaryDirectory() as folder:
            frame[:: period // 2].to_csv(log := Path(folder, "log.csv"), index=False)
            try:
                written, asked = started(log, fluid_of(document), "barg" if seed % 2 else "bar")
                is_gauge = "barg" in written.path.read_text().partition("units:")[2]
                slaves = load(cosim.calibrate(written, plots=False)).data["slaves"]
            except (InputError, RunError) as error:
                found[period] = str(error).partition(": ")[2]
                continue
            found[period] = first_shift(
                document, {"slaves": {name: slaves[name] for name in ("controller", "learner", "speed")}}
            )
            found[period] |= {"misread": is_gauge != seed % 2, "asked": asked}
    return found


def report(results):
    for period in PERIODS:
        done = [result for result in results if isinstance(result[period], dict)]
        print(f"{period} s: {len(done)} of {len(results)} accepted")
        for other in ("PI", "cold") * bool(done):
            print(f"  error over that of {other}: {spread([r[period]['error'] / r[other]['error'] for r in done])}")
        for key in ("wet", "hunts", "misread", "asked") * bool(done):
            print(f"  {key}: {[round(r[period][key], 2) for r in done if r[period][key]]}")
        print(f"  hunts, with no log: {[r['cold']['hunts'] for r in done if r['cold']['hunts']]}")
        causes = ("".join(c for c in r[period][:45] if not c.isdigit()) for r in results if r not in done)
        print("".join(f"  refused {count} times: {cause}...\n" for cause, count in Counter(causes).items()), end="")


def month(seed):
    """Time `init` and `calibrate` on three days and on thirty, at 10 s and with 30 columns."""
    document, frame = logged(seed)
    for days in (3, 30):
        rows = pd.concat([frame[:-1:5]] * 2 * days, ignore_index=True)
        rows["time"] = pd.date_range("2026-01-01", periods=len(rows), freq="10s")
        rows[[f"counter {i}" for i in range(22)]] = np.random.default_rng(0).normal(50, 9, (len(rows), 22)).round(2)
        with tempfile.TemporaryDirectory() as folder:
            rows.to_csv(Path(folder, "log.csv"), index=False)
            began, peak = time.perf_counter(), 0
            for arguments in (["init", "--plant", "log.csv", "--fluid", fluid_of(document)], ["calibrate", "log.yaml"]):
                child = subprocess.Popen(
                    [sys.executable, "-m", "cosim", *arguments], cwd=folder, stdout=subprocess.DEVNULL
                )
                _, status, usage = os.wait4(child.pid, 0)
                assert status == 0
                peak = max(peak, usage.ru_maxrss / 1024)
            print(f"{len(rows)} rows: {time.perf_counter() - began:.0f} s, {peak:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=9000)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--month", action="store_true")
    given = parser.parse_args()
    logging.getLogger("cosim").setLevel(logging.ERROR)
    if given.month:
        return month(3)
    with multiprocessing.Pool() as pool:
        return report(pool.map(study, range(given.first, given.first + given.count), 1))


if __name__ == "__main__":
    main()
