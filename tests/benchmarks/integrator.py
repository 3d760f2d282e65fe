"""Holds the integrator against SciPy's, on the usual stiff problems and on drawn systems.

python -m tests.benchmarks.integrator [--draws 500] [--first SEED]
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import groupby

import pandas as pd

import cosim
from tests import stiff

WRONG = 1000
"""In tolerances, which makes 0.1 % of a state's largest value."""


def errors(networks, folder):
    """The networks share one FMU."""
    rows = []
    for seed, network in networks:
        reference, row = network.reference(), {"seed": seed, "states": network.states, "events": network.events}
        for interface in stiff.INTERFACES:
            try:
                row[interface] = stiff.error_in_tolerances(network.simulated(interface, folder), reference)
            except cosim.RunError:
                row[interface] = float("inf")
        row["Radau"] = stiff.error_in_tolerances(network.by_scipy("Radau", stiff.TOLERANCE), reference)
        rows.append(row)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    print(f"The largest error of a run, as a multiple of the tolerance of {stiff.TOLERANCE:g}.")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(given.workers) as pool:
        for name, problem in stiff.CLASSICS.items():
            found = {
                f"{size} {interface}": stiff.error_in_tolerances(
                    problem.simulated(name, states, interface, folder), problem.reference()
                )
                for size, states in (("small", 1), ("large", 25))
                for interface in stiff.INTERFACES
            }
            print(name, {key: round(value, 1) for key, value in found.items()}, flush=True)
        drawn = [(seed, stiff.Network(seed)) for seed in range(given.first, given.first + given.draws)]
        drawn.sort(key=lambda pair: pair[1].name)
        alike = [list(group) for _, group in groupby(drawn, lambda pair: pair[1].name)]
        table = pd.DataFrame([row for rows in pool.map(partial(errors, folder=folder), alike) for row in rows])
    solvers = table[[*stiff.INTERFACES, "Radau"]]
    print(solvers.quantile([0.5, 0.9, 0.99, 1], interpolation="higher").round(1))
    print(f"Of {len(table)} draws, wrong or stopped:", (solvers > WRONG).sum().to_dict())
    print(table.loc[table[list(stiff.INTERFACES)].max(axis=1).nlargest(5).index].round(1).to_string(index=False))


if __name__ == "__main__":
    main()
