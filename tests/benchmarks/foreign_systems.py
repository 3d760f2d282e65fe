"""Runs an SSP through cosim and through ecospy, all components as Co-Simulation, and compares every output.

    python -m tests.benchmarks.foreign_systems SSP STEP DURATION [PARAMETER_SET]

ecospy applies a parameter set only if it is named, and needs FMUs with binaries.
"""

import sys

import numpy as np
from ecospy import EcosLib, EcosSimulation

import cosim
from cosim.scenario.loading import load

ROWS = 50


def main(path, step, duration, parameters=None):
    document = load(path, {"step": float(step), "duration": float(duration)})
    interval = document.data["duration"] / ROWS
    stepped = {f"slaves.{name}.interface": "cs" for name, slave in document.data["slaves"].items() if "fmu" in slave}
    ours = cosim.run(document, stepped | {"record.every": interval}).frame.iloc[1:, 1:]
    EcosLib.set_log_level("error")
    with EcosSimulation(float(step), path) as simulation:
        simulation.init(parameter_set=parameters)
        theirs = []
        for _ in range(ROWS):
            simulation.step(round(interval / float(step)))
            theirs.append([simulation.get_real(name.replace(".", "::", 1)) for name in ours])
    apart = (ours - np.array(theirs)).abs().max() / ours.abs().max().clip(lower=1e-12)
    print(f"{len(stepped)} FMUs, {len(apart)} signals. Difference over each signal's largest value:")
    print(f"median {apart.median():.1e}, worst {apart.max():.1e} ({apart.idxmax()})")


if __name__ == "__main__":
    main(*sys.argv[1:])
