"""Runs FMUs from other tools through cosim and through `fmpy.simulate_fmu`, and compares them row by row.

    python -m tests.benchmarks.foreign_fmus FOLDER

Each scalar real input steps half-way through, so a column that is shifted by a step shows.
"""

import sys
import tempfile
from pathlib import Path

import fmpy
import numpy as np

import cosim
from cosim.fmi.archive import Archive

STEPS = 200


def compare(path, interface):
    archive = Archive(path)
    description = archive.description
    step = float(getattr(description.defaultExperiment, "stepSize", None) or 0.01)
    real = [
        v
        for v in description.modelVariables
        if v.causality == "input" and v.type in ("Real", "Float64") and not v.shape
    ]
    levels = {v.name: [float(v.start), float(v.start) + 0.5] for v in real if v.variability == "continuous"}
    scenario = {
        "step": step,
        "duration": STEPS * step,
        "slaves": {"p": {"fmu": str(path), "interface": interface, "tolerance": 1e-8}},
    }
    scenario["inputs"] = {f"u{i}": {"steps": values} for i, values in enumerate(levels.values())}
    scenario["connect"] = {f"p.{name}": f"u{i}" for i, name in enumerate(levels)}
    frames = [cosim.run(scenario, engine=engine).frame for engine in ("fmpy", "compiled")]
    corners = [
        (share * STEPS * step, *(values[i] for values in levels.values()))
        for share, i in ((0, 0), (0.5, 0), (0.5, 1), (1, 1))
    ]
    signal = np.array(corners, [("time", float), *((name, float) for name in levels)]) if levels else None
    with tempfile.TemporaryDirectory() as folder:
        archive.unpack(archive.interface(interface), Path(folder))
        kind = "CoSimulation" if interface == "cs" else "ModelExchange"
        settings = {
            "relative_tolerance": 1e-8,
            "stop_time": STEPS * step,
            "output_interval": step,
            "input": signal,
            "validate": False,
        }
        try:
            theirs, remark = fmpy.simulate_fmu(folder, fmi_type=kind, **settings), ""
        except RuntimeError:
            theirs, remark = fmpy.simulate_fmu(folder, fmi_type="CoSimulation", **settings), " from cs, as FMPy fails"
    # Where FMPy has a row before an event and one after it, ours is the one after.
    rows = np.searchsorted(theirs["time"], frames[0].time + 1e-6 * step) - 1
    worst, columns = 0.0, 0
    for name in theirs.dtype.names[1:]:
        ours = [column for column in frames[0] if column == f"p.{name}" or column.startswith(f"p.{name}[")]
        for frame in frames if ours else ():
            expected = np.asarray(theirs[name][rows], float).reshape(len(rows), -1)
            worst = max(worst, np.abs(frame[ours].to_numpy() - expected).max() / max(np.abs(expected).max(), 1))
        columns += len(ours)
    return f"{columns} outputs, {len(rows)} rows, {f'differ by {worst:.0e}' if worst else 'identical'}{remark}"


def main():
    for path in sorted(Path(sys.argv[1]).rglob("*.fmu")):
        try:
            description = Archive(path).description
            offered = [
                name for name, there in (("cs", description.coSimulation), ("me", description.modelExchange)) if there
            ]
            outcomes = [f"{name}: {compare(path, name)}" for name in offered or ["auto"]]
            print(
                f"| {path.name} | {description.generationTool} | {description.fmiVersion} | {'; '.join(outcomes)} |",
                flush=True,
            )
        except (cosim.InputError, cosim.RunError) as error:
            print(f"| {path.name} | | | {error} |", flush=True)


if __name__ == "__main__":
    main()
