"""Proves the deployed C: a run of the scenario is recorded, and its inputs are replayed through the compiled files."""

import ctypes
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim import units
from cosim.deploy.c_source import CSource
from cosim.deploy.selection import Selection
from cosim.errors import RunError
from cosim.fmi.platforms import native_suffix
from cosim.master.options import Options
from cosim.master.supervising.supervisor import Supervisor
from rgpm.native.compiler import build
from rgpm.native.library import OPTIONS

TOLERANCE = 1e-9
_MOST_CYCLES, _REPEATS = 500_000, 3


@dataclass(frozen=True)
class Proof:
    """`difference` is the largest of any output, over 1 + its size. The times are of one step on this computer."""

    cycles: int
    difference: float
    worst_output: str
    mean_seconds: float
    worst_seconds: float


def _compiled(selection: Selection, source: CSource, folder: Path) -> ctypes.CDLL:
    places = "".join(f"&controller.{source.setting(setting)},\n" for setting in selection.settings)
    harness = (Path(__file__).with_name("c") / "replay.c").read_text("utf-8")
    for name, text in (source.files() | {"settings.h": places, "replay.c": harness}).items():
        (folder / name).write_text(text, "utf-8")
    build(folder, ["replay.c"], folder / f"replay{native_suffix()}", options=OPTIONS)
    library = ctypes.CDLL(str(folder / f"replay{native_suffix()}"))
    library.replay.argtypes = [ctypes.c_int64, *[ctypes.c_void_p] * 3]
    library.replay_set.argtypes = [ctypes.c_int64, ctypes.c_double]
    return library


def prove(selection: Selection, source: CSource) -> Proof:
    plan, inputs, outputs = (
        selection.plan,
        *([end.name for end in ends] for ends in (selection.inputs, selection.outputs)),
    )
    changes = {"record": {"every": None, "signals": [*inputs, *outputs]}}
    changes |= {"duration": plan.clock.time(_MOST_CYCLES)} if plan.steps > _MOST_CYCLES else {}
    with Supervisor(quiet=True) as supervisor, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        library = _compiled(selection, source, Path(scratch))
        result = supervisor.run(plan.document.overridden(changes), Options(plots=False))
    if not result.succeeded:
        raise RunError(f"The run that should prove the C failed: {result.summary['stop']['message']}")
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
                    library.replay_set(index, units.magnitude(value, setting.slave.unit_of(setting.parameter)))
            rows = slice(phase.first, None if phase is plan.phases[-1] else phase.stop)
            library.replay(len(times[rows]), *(array[rows].ctypes.data for array in (given, replayed, times)))
    same = (replayed == recorded) | (np.isnan(replayed) & np.isnan(recorded))
    with np.errstate(invalid="ignore"):
        apart = np.where(
            same, 0, np.nan_to_num(np.abs(replayed - recorded) / (1 + np.abs(recorded)), nan=math.inf)
        ).max(axis=0)
    return Proof(
        len(given), float(apart.max()), [*outputs, ""][apart.argmax()], float(times.mean()), float(times.max())
    )
