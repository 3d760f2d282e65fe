"""Takes unseen machines of the family `Machine` through random faults, and measures their loops' margins.

    python -m tests.benchmarks.bad_days [--first SEED] [--count N]    one random fault on each machine
    python -m tests.benchmarks.bad_days --margins [--count N]         the peak sensitivity, by `cosim response`
    python -m tests.benchmarks.bad_days --year [--count N]            false alarms in a healthy year
    python -m tests.benchmarks.bad_days --clogging [--count N]        a valve that clogs by 30 % over a month

Seeds below 8000 served in development. All scores are of the true superheat, which no controller sees.
"""

import argparse
import logging
import math
import multiprocessing
import random
from collections import Counter
from statistics import geometric_mean

import numpy as np

import cosim
from tests.benchmarks.machines import machine, seasons, spread, under_pi

HOUR, DAY = 3600, 86400
FAULTS = {
    "valve stuck": ("u_E", "stuck", None),
    "compressor tripped": ("compressor", "stuck", (0, 0)),
    "valve clogged": ("clogging", "set", (0.3, 0.6)),
    "coil fouled": ("fouling", "set", (0.3, 0.6)),
    "thermometer lost": ("T_out", "dropout", None),
    "thermometer frozen": ("T_out", "stuck", None),
    "thermometer off by up to 5 K": ("T_out", "offset", (-5, 5)),
    "dew point frozen": ("dew", "stuck", None),
}


def faulty(seed):
    """The fault lasts 15 to 60 minutes. `later` begins an hour after its end, and is compared with the healthy day."""
    document, generator = machine(seed), random.Random(seed)
    port, kind, sizes = FAULTS[name := generator.choice(list(FAULTS))]
    names = document.data["slaves"]["plant"]["names"]
    port = {"compressor": "u_C" if "u_C" in names else "on", "dew": "p_evap" if "p_evap" in names else "T_evap"}.get(
        port, port
    )
    start, lasts = generator.randrange(4 * HOUR, 5 * HOUR), generator.randrange(900, HOUR)
    fault = {"at": f"plant.{port}", "kind": kind, "from": start, "for": lasts}
    fault |= {"value": generator.uniform(*sizes)} if sizes else {}
    phases = [{"name": "before", "duration": start}, {"name": "upset", "duration": lasts + HOUR}]
    day = {"step": 0.5, "record": {"every": HOUR}, "phases": [*phases, {"name": "later", "duration": 2 * HOUR}]}
    healthy, ours = (cosim.run(document, day | more) for more in ({}, {"faults.one": fault}))
    rival = cosim.run(under_pi(document), day | {"faults.one": fault})
    raised = [alarm["start"] - start for alarm in ours.summary["alarms"] if start <= alarm["start"] <= start + lasts]
    return {
        "seed": seed,
        "fault": name,
        "lasting": ours.metrics.settled_error["later"] > 1.5 * healthy.metrics.settled_error["later"] + 0.1,
        "later": (ours.metrics.settled_error["later"], healthy.metrics.settled_error["later"]),
        "upset": ours.metrics.error["upset"] / rival.metrics.error["upset"],
        "delay": min(raised, default=None),
        "false": [(alarm["name"], round(alarm["start"])) for alarm in healthy.summary["alarms"]],
    }


def report_faults(results):
    print("| fault | machines | noticed | median delay, s | upset over the fair PI's | lasting |")
    print("|---" * 6 + "|")
    for name in (*FAULTS, "all"):
        if own := [result for result in results if name in (result["fault"], "all")]:
            delays, upsets = [r["delay"] for r in own if r["delay"] is not None], [r["upset"] for r in own]
            cells = [len(own), len(delays), f"{np.median(delays):.0f}" if delays else ""]
            cells += [f"{geometric_mean(upsets):.2f} (at most {max(upsets):.2f})", sum(r["lasting"] for r in own)]
            print(f"| {name} | {' | '.join(map(str, cells))} |")
    print("lasting:", [(r["seed"], r["fault"], np.round(r["later"], 2).tolist()) for r in results if r["lasting"]])
    print("alarms on the healthy days:", {r["seed"]: r["false"] for r in results if r["false"]})


def margins(seed):
    """After four hours of work, hold the machine at three speeds in turn, and open the loop at the valve."""
    document, found = machine(seed), []
    still = {"defrost": 0, "fan": 1, "weather": 0, "water": 0}
    for speed in (32, 50, 64) if "u_C" in document.data["slaves"]["plant"]["names"] else (1,):
        inputs = {name: value for name, value in still.items() if name in document.data["inputs"]} | {"u_C": speed}
        phases = [{"duration": 4 * HOUR}, {"duration": 1200, "inputs": inputs, "parameters": {"plant.frostGrowth": 0}}]
        changes, frequencies = {"step": 0.25, "phases": phases}, np.geomspace(0.004, 0.1, 16)
        response = cosim.response(document, changes, input="plant.u_E", frequencies=frequencies)
        peaks = [1 / abs(1 + point.ratio) for point in response.points]  # doubtful points count too
        found.append(max(peaks, default=math.inf))  # an unstable loop has none
    return found


def report_margins(results):
    print(f"peak sensitivity, the worst speed of each of {len(results)} machines: {spread([max(r) for r in results])}")
    print("above 2:", [np.round(result, 2).tolist() for result in results if max(result) > 2])


def year(seed):
    phases = [{"name": f"month {i + 1}", "duration": 30 * DAY} for i in range(12)]
    result = cosim.run(
        machine(seed), {"step": 1, "record": {"every": DAY}, "inputs.weather": seasons(), "phases": phases}
    )
    return Counter(alarm["name"] for alarm in result.summary["alarms"]), result.metrics


def report_years(results):
    for alarms, metrics in results:
        errors = f"error {spread(metrics.error)} K, settled {spread(metrics.settled_error)} K"
        print(f"by month: {errors}, wet {spread(metrics.wet)} %; alarms: {dict(alarms) or 'none'}")


def clogging(seed):
    changes = {"step": 1, "record": {"every": DAY}, "phases": [{"duration": DAY}] * 30}
    result = cosim.run(
        machine(seed), changes | {"faults.dirt": {"at": "plant.clogging", "kind": "drift", "value": 0.3}}
    )
    start = min((alarm["start"] for alarm in result.summary["alarms"] if alarm["name"] == "drift"), default=math.nan)
    errors = result.metrics.error
    return start / DAY, errors.iloc[int(np.nan_to_num(start / DAY, nan=29))] / errors.iloc[1:4].mean()


def report_clogging(results):
    days, ratios = np.array(results).T
    print(f"reported on {np.isfinite(days).sum()} of {len(days)} machines, on day {spread(days[np.isfinite(days)])}")
    print(f"that day's error over that of the days 2 to 4: {spread(ratios)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=8000)
    parser.add_argument("--count", type=int)
    studies = {"margins": (margins, report_margins, 20), "year": (year, report_years, 4)}
    studies["clogging"] = (clogging, report_clogging, 10)
    for name in studies:
        parser.add_argument(f"--{name}", action="store_true")
    given = parser.parse_args()
    logging.getLogger("cosim").setLevel(logging.ERROR)
    study, report, count = next(
        (x for name, x in studies.items() if getattr(given, name)), (faulty, report_faults, 200)
    )
    with multiprocessing.Pool() as pool:
        report(pool.map(study, range(given.first, given.first + (given.count or count)), 1))


if __name__ == "__main__":
    main()
