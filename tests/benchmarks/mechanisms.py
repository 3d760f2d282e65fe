"""Switches off one mechanism of the field controller after another, on unseen machines that each meet one fault.

    python -m tests.benchmarks.mechanisms [--first SEED] [--count N]

Each variant edits a copy of the headers, and is compiled in a process of its own. Seeds below 9100 served in
development or in other benchmarks. All scores are of the true superheat, which no controller sees.
"""

import argparse
import logging
import multiprocessing
import re

import numpy as np

import cosim
from cosim.refrigeration.native import LIBRARY
from tests.benchmarks.machines import machine

WITHOUT = {
    "nothing": {},
    "the identifier": {"slaves.controller.parameters.sure": 1},
    "undoing the thermometer's lag": {f"slaves.controller.parameters.{name}_lag": 0 for name in ("sensor", "inlet")},
    "the derivative": {"DESIGN_DERIVATIVE": 0},
    "the gain's schedule": {"connect": {"controller.pace": None}},
    "the bound on the lag": {"tuning_bound_lag": ""},
    "the dose": {"FORWARD_DOSE": 0},
    "the pressure in the law": {"FORWARD_QUICK_SHARE": 0},
    "the learning of the feed-forward": {"inputs.learn": False},
    "the transients": {"forward_sum": "0"},
}
"""A constant takes the value, a function of C returns it at once, and any other key changes the scenario."""
FAULTS = [
    {"at": "plant.clogging", "kind": "set", "value": 0.4},
    {"at": "plant.u_E", "kind": "stuck"},
    {"at": "plant.fouling", "kind": "set", "value": 0.4},
]
PHASES = [{"name": name, "duration": f"{hours} h"} for name, hours in (("a", 2), ("b", 3), ("upset", 1.5))]


def edited(name, value):
    """Return whether `name` is a constant or a function of the headers, which are then changed before they compile."""
    constant, function = rf"(#define {name}) .*", rf"^((?:KERNEL|static inline) \w+ {name}\([^)]*\) \{{)"
    for header, text in LIBRARY.headers.items():
        changed = re.sub(constant, rf"\1 REAL({value})", re.sub(function, rf"\1 return {value};", text, flags=re.M))
        if changed != text:
            LIBRARY.headers[header] = changed
            vars(LIBRARY).pop("_source", None)  # importing the slaves has already joined the headers
            return True
    return False


def study(job):
    """Return the error and the settled error of hours three to five, and the upset, for each machine."""
    name, seeds = job
    logging.getLogger("cosim").setLevel(logging.ERROR)
    changes = {
        key: value for key, value in WITHOUT[name].items() if "." in key or key == "connect" or not edited(key, value)
    }
    rows = []
    for seed in seeds:
        fault = FAULTS[seed % len(FAULTS)] | {"from": "5 h", "for": "30 min"}
        day = {"step": 0.5, "record": {"every": 3600}, "phases": PHASES, "faults.one": fault}
        scores = cosim.run(machine(seed), day | changes).metrics
        rows.append([scores.error["b"], scores.settled_error["b"], scores.error["upset"]])
    return np.array(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=9100)
    parser.add_argument("--count", type=int, default=9)
    given = parser.parse_args()
    jobs = [(name, range(given.first, given.first + given.count)) for name in WITHOUT]
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=1) as pool:
        whole, *others = pool.map(study, jobs, 1)
    print("| without | error | settled error | upset |\n|---|---|---|---|")
    for name, scores in zip([*WITHOUT][1:], others, strict=True):
        assert not np.array_equal(scores, whole), f"{name} was not switched off"
        print(f"| {name} | {' | '.join(f'{x:.2f}' for x in np.exp(np.log(scores / whole).mean(axis=0)))} |")


if __name__ == "__main__":
    main()
