"""Proves the deployed C: a run of the scenario is recorded, and its inputs are replayed through the compiled files.

In single precision a replay soon goes its own way, since the recorded plant does not answer it. So that build also has
to control the scenario's plant about as well as the simulation does.
"""

import ctypes
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from cosim import units
from cosim.deploy.c_source import CSource
from cosim.deploy.fmu import ControllerFmu
from cosim.deploy.rendering import render
from cosim.deploy.scenario import scenario_with
from cosim.errors import RunError
from cosim.fmi.platforms import native_suffix
from cosim.master.options import Options
from cosim.master.supervising.supervisor import Supervisor
from cosim.results.result import Result
from cosim.scenario.document import Document
from rgpm.support.native import Floats
from rgpm.support.native.compiler import build
from rgpm.support.native.library import OPTIONS

_TOLERANCE = 1e-9
_MOST_CYCLES, _REPEATS = 500_000, 3
_SMOOTHED = 200
"""Cycles over which commands are averaged, so that two trains of pulses can be compared."""
_WORSE, _APART = 1.2, 0.05
"""In single precision an RMS error may be the first times as large. A command may differ, as an RMS, by the second
share of its largest value."""


def _compiled(source: CSource, outputs: list[str], folder: Path) -> ctypes.CDLL:
    lists = {
        "SETTINGS": [f"controller.{source.field(setting.name)}" for setting in source.selection.settings],
        "INPUTS": [f"in.{name}" for name in source.inputs.values()],
        "OUTPUTS": [f"out.{source.outputs[name]}" for name in outputs],
    }
    for name, text in (source.files() | {"replay.c": render("replay.c.jinja", lists=lists)}).items():
        (folder / name).write_text(text, "utf-8")
    build(folder, ["replay.c"], folder / f"replay{native_suffix()}", options=OPTIONS)
    library = ctypes.CDLL(str(folder / f"replay{native_suffix()}"))
    library.replay.argtypes = [ctypes.c_int64, *[ctypes.c_void_p] * 3]
    library.replay_set.argtypes = [ctypes.c_int64, ctypes.c_double]
    return library


def _run(document: Document, changes: dict[str, Any]) -> Result:
    with Supervisor(quiet=True) as supervisor:
        result = supervisor.run(document.overridden(changes), Options(plots=False))
    if not result.succeeded:
        raise RunError(f"The run that should prove the C failed: {result.summary['stop']['message']}")
    return result


def _in_the_loop(fmu: ControllerFmu) -> str:
    """Run the whole scenario, and again with the C's FMU in it. Return how the two compare, or raise RunError."""
    selection, plan = fmu.selection, fmu.selection.plan
    links = (c for c in plan.wiring.connections if c.source.owner in selection.slaves)
    commands = sorted({c.target.name for c in links if c.target.owner not in (*selection.slaves, *plan.bypassed)})
    record = {"every": plan.clock.time(math.ceil(plan.steps / _MOST_CYCLES)), "signals": commands}
    with tempfile.TemporaryDirectory(prefix="cosim-", ignore_cleanup_errors=True) as scratch:
        fmu.write(path := Path(scratch, "controller.fmu"), False)
        ours, theirs = (_run(each, {"record": record}) for each in (plan.document, scenario_with(fmu, str(path))))
    errors = [name for name, metric in plan.scenario.metrics.items() if metric.kind == "rmse"]
    before, after = (np.sqrt((result.metrics[errors].astype(float) ** 2).mean()) for result in (ours, theirs))
    ratio = float((after / before).max()) if before.any() else 1.0
    sent = [result.frame[commands].rolling(_SMOOTHED, min_periods=1).mean() for result in (ours, theirs)]
    apart = np.sqrt(((sent[0] - sent[1]) ** 2).mean()) / sent[0].abs().max()
    share = float(apart.fillna(0).max()) if commands else 0.0
    found = f"its commands differ by {100 * share:.2g} % as an RMS"
    if before.any():
        found += f", and its RMS errors are at most {ratio:.3f} times those in double precision"
    verdicts = ours.summary["requirements"], theirs.summary["requirements"]
    if unmet := [name for name, verdict in verdicts[1].items() if verdicts[0][name]["passed"] > verdict["passed"]]:
        found += f", but it no longer meets the requirement {', '.join(unmet)}"
    if unmet or not (ratio <= _WORSE and share <= _APART):
        raise RunError(f"This controller does not bear single precision: {found}. Deploy it in double precision.")
    return f"The C has controlled the plant for {plan.steps + 1:,} cycles: {found}."


def _replayed(source: CSource) -> tuple[float, str, Floats]:
    """Return the largest difference of any output over 1 + its size, that output, and each step's time."""
    selection, plan = source.selection, source.selection.plan
    inputs, outputs = list(source.inputs), [end.name for end in selection.outputs if end.name in source.outputs]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        library = _compiled(source, outputs, Path(scratch))
    shortened = {"duration": plan.clock.time(_MOST_CYCLES)} if plan.steps > _MOST_CYCLES else {}
    result = _run(plan.document, {"record": {"every": None, "signals": [*inputs, *outputs]}} | shortened)
    given, recorded = (np.zeros((len(result.rows), max(len(names), 1))) for names in (inputs, outputs))
    given[:, : len(inputs)], recorded[:, : len(outputs)] = np.split(result.rows[:, 1:], [len(inputs)], axis=1)
    replayed, times = np.zeros_like(recorded), np.full(len(given), math.inf)
    settings = {setting.name: (i, setting) for i, setting in enumerate(selection.settings)}
    for _ in range(_REPEATS):
        library.replay_start()
        for i, phase in enumerate(plan.phases):
            for name, value in plan.scenario.phases[i].parameters.items() if plan.scenario.phases else ():
                if name in settings:
                    index, setting = settings[name]
                    library.replay_set(index, units.magnitude(value, setting.unit))
            rows = slice(phase.first, None if phase is plan.phases[-1] else phase.stop)
            library.replay(len(times[rows]), *(array[rows].ctypes.data for array in (given, replayed, times)))
    same = (replayed == recorded) | (np.isnan(replayed) & np.isnan(recorded))
    with np.errstate(invalid="ignore"):
        apart = np.where(
            same, 0, np.nan_to_num(np.abs(replayed - recorded) / (1 + np.abs(recorded)), nan=math.inf)
        ).max(axis=0)
    return float(apart.max()), [*outputs, ""][apart.argmax()], times


def prove(source: CSource, fmu: ControllerFmu) -> str:
    """Return how the C has done, and how long it takes. Raise RunError if it fails."""
    difference, output, times = _replayed(source)
    mean, worst = times.mean() * 1e6, times.max() * 1e6
    timed = f"On this computer a step takes {mean:.2g} µs on average, and {worst:.3g} µs at worst."
    if source.precision == "single":
        return f"{_in_the_loop(fmu)} {timed}"
    if not difference <= _TOLERANCE:
        raise RunError(f"The C differs from the simulation by {difference:.1e} in {output}. Please report this.")
    replayed = f"{len(times):,} recorded cycles were replayed through the C."
    return f"{replayed} The largest difference is {difference:.2g}. {timed}"
