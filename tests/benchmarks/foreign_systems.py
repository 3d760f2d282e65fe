"""Runs an SSP through cosim and through ecospy, all components as Co-Simulation, and compares every output.

    python -m tests.benchmarks.foreign_systems SSP STEP [DURATION]

The masters place their one-step delays differently, so the difference should shrink with the step.
"""

import sys
from tempfile import TemporaryDirectory

import numpy as np
from ecospy import EcosLib, EcosSimulation

import cosim
from cosim.scenario.loading import load
from tests.mixed_fmu import repacked

ROWS = 50


def as_version_1(path, folder):
    """ecospy reads only what calls itself SSP 1.0."""
    return repacked(
        path,
        f"{folder}/system.ssp",
        lambda name, data: data.replace(b' version="2.0"', b' version="1.0"') if ".ss" in name else data,
    )


def main(path, step, duration=None):
    document = load(path, {"step": float(step)} | ({"duration": float(duration)} if duration else {}))
    interval = document.data["duration"] / ROWS
    stepped = {f"slaves.{name}.interface": "cs" for name, slave in document.data["slaves"].items() if "fmu" in slave}
    ours = cosim.run(document, stepped | {"record.every": interval}).frame.iloc[1:, 1:]
    EcosLib.set_log_level("error")
    with TemporaryDirectory() as scratch, EcosSimulation(float(step), as_version_1(path, scratch)) as simulation:
        simulation.init()
        theirs = []
        for _ in range(ROWS):
            simulation.step(round(interval / float(step)))
            theirs.append([simulation.get_real(name.replace(".", "::", 1)) for name in ours])
    apart = (ours - np.array(theirs)).abs().max() / ours.abs().max().clip(lower=1e-12)
    print(f"{len(stepped)} FMUs, {len(apart)} signals. Difference over each signal's largest value:")
    print(f"median {apart.median():.1e}, worst {apart.max():.1e} ({apart.idxmax()})")


if __name__ == "__main__":
    main(*sys.argv[1:])
