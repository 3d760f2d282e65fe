"""Runs an experiment on the machine, under a guard, and keeps its log whatever ends it."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from cosim.api.arguments import Progress
from cosim.errors import SlaveError
from cosim.master.options import Options
from cosim.master.supervising.supervisor import supervised
from cosim.refrigeration.control.field.protection import FAULT
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.studies.pool import raise_if_failed
from rgpm.support.files import replacing
from rgpm.support.tables import heading

_LOST_FOR = 10.0
"""Seconds of a sensor fault after which an experiment gives up."""


def run_experiment(
    document: Document, labels: Mapping[str, str], log: Path, progress: Progress, only_where: str | None = None
) -> Result:
    """Run it, and write the columns that have `labels` to `log`. Raises RunError if it failed.

    Of an experiment that succeeded, only the rows in which the signal `only_where` is on are logged.
    """

    def keep(result: Result) -> None:
        if result.rows is not None and len(result.rows):
            frame, units = result.frame, result.summary["units"]
            frame = frame[frame[only_where] > 0] if only_where and result.succeeded else frame
            columns = {"time [s]": frame["time"]}
            for name in (name for name in labels if name in frame):
                unit, scale = ("%", 100) if labels[name] == "u_E" else (units[name], 1)
                columns[heading(labels[name], unit)] = frame[name] * scale
            with replacing(log) as draft:
                type(frame)(columns).to_csv(draft, index=False, float_format="%.9g")

    result = supervised(document, Options(plots=False), progress, quiet=True, keep=keep)
    if slow := result.summary.get("realtime", {}).get("advice"):
        logging.getLogger("cosim").warning("Note: %s", slow)
    return raise_if_failed(result, "Calibration stopped")


class Guard:
    """A Python slave that ends an experiment when the machine trips or a sensor fails."""

    inputs: ClassVar = {"tripped": "1", "state": "1"}
    outputs: ClassVar = {"faulty_for": "s"}

    def __init__(self) -> None:
        self._sound_at = 0.0

    def step(self, time: float, inputs: Mapping[str, float]) -> dict[str, float]:
        if inputs["state"] != FAULT:
            self._sound_at = time
        if inputs["tripped"] >= 0.5:
            raise SlaveError("the compressor stands although it was told to run. Find out what has tripped it")
        if time - self._sound_at > _LOST_FOR:
            raise SlaveError("a sensor is lost, frozen or out of range. Check the sensors, their units and the fluid")
        return {"faulty_for": time - self._sound_at}


def guarded(document: Document, protection: str, tripped: str | None = None) -> Document:
    """Return the scenario with a `Guard`. `tripped` names that signal, if there is one."""
    changes: dict[str, Any] = {"slaves": {"guard": {"type": f"{Guard.__module__}:Guard"}}}
    changes["connect"] = {"guard.state": f"{protection}.state", "guard.tripped": tripped or "never"}
    return document.overridden(changes if tripped else changes | {"inputs": {"never": 0}})


def wiring_only(document: Document) -> Document:
    """Return the scenario without its own course, and without what it wants to be shown."""
    return document.overridden(dict.fromkeys(("phases", "metrics", "plot", "variants", "record")))
