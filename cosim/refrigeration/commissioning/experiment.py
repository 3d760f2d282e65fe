"""Runs an experiment on the machine, under a guard and within its speeds, and keeps its log whatever ends it."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from cosim import units
from cosim.errors import SlaveError
from cosim.master.options import Options
from cosim.master.planning.plan import Plan
from cosim.master.supervising.supervisor import supervised
from cosim.refrigeration.control.field.protection import FAULT
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.studies.pool import raise_if_failed
from rgpm.plots import new_figure, save
from rgpm.support.files import replacing
from rgpm.support.tables import heading

_LOST_FOR = 10.0
"""Seconds of a sensor fault after which an experiment gives up."""


def run_experiment(
    document: Document,
    labels: Mapping[str, str],
    log: Path | None,
    progress: Callable[[float], None] | None = None,
    only_where: str | None = None,
) -> Result:
    """Run it, and write the columns that have `labels` to `log`. Raises RunError if it failed.

    Of an experiment that succeeded, only the rows in which the signal `only_where` is on are logged.
    """

    def keep(result: Result) -> None:
        if log and result.rows is not None and len(result.rows):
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


def guarded(protection: str, tripped: str | None) -> dict[str, Any]:
    """Return the keys that add a `Guard` to a scenario. `tripped` names that signal, if there is one."""
    connect = {"guard.state": f"{protection}.state", "guard.tripped": tripped or "never"}
    slaves = {"guard": {"type": f"{Guard.__module__}:Guard"}}
    return {"slaves": slaves, "connect": connect} | ({} if tripped else {"inputs": {"never": 0}})


def within(signal: Any, unit: units.Unit | None, slowest: float, fastest: float) -> Any:
    """Return a scenario's speed signal, with each of its levels kept between two speeds in Hz. A stop stays a stop."""
    if isinstance(signal, list):
        return [within(level, unit, slowest, fastest) for level in signal]
    if isinstance(signal, dict):
        own = units.unit(signal["unit"]) if "unit" in signal else unit
        kept = {
            key: within(signal[key], own, slowest, fastest)
            for key in ("constant", "steps", "ramp", "prbs", "from", "to", "low", "high")
            if key in signal
        }
        if "table" in signal:
            kept["table"] = [[time, within(level, own, slowest, fastest)] for time, level in signal["table"]]
        return signal | kept
    number, given = units.split(signal)
    speed = units.convert(number, given or unit, units.unit("Hz"))
    return signal if speed <= 0 or slowest <= speed <= fastest else f"{min(max(speed, slowest), fastest):.5g} Hz"


def narrowed(plan: Plan, name: str | None, slowest: float, fastest: float) -> dict[str, Any]:
    """Return the scenario's `inputs` and `phases` with the speed `name` in its range, as far as that changes them."""
    data = plan.document.data
    if name not in plan.scenario.inputs or not slowest <= fastest:
        return {}
    unit = plan.wiring.find(str(name)).port.unit

    def limited(part: dict[str, Any]) -> dict[str, Any]:
        inputs = part.get("inputs", {})
        return (
            part | {"inputs": inputs | {name: within(inputs[name], unit, slowest, fastest)}} if name in inputs else part
        )

    speed, phases = limited(data)["inputs"][name], [limited(phase) for phase in data.get("phases", [])]
    changed: dict[str, Any] = {"inputs": {name: speed}} if speed != data["inputs"][name] else {}
    return changed | ({"phases": phases} if phases != data.get("phases", []) else {})


def draw_evidence(path: Path, title: str, times: Any, panels: Mapping[str, Any], checked_from: float = 0) -> None:
    """Draw a panel for each signal, or for each pair of a measured and a modelled one. The check is shaded."""
    figure, shown = new_figure(10, 1 + 1.8 * len(panels)), slice(None, None, -(-len(times) // 20_000))
    axes = figure.subplots(len(panels), sharex=True, height_ratios=[2] + [1] * (len(panels) - 1))
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        for name, line in zip(("measured", "model"), np.atleast_2d(values), strict=False):
            ax.plot(times[shown] / 60, line[shown], linewidth=0.8, label=name)
        ax.axvspan((checked_from or max(times)) / 60, max(times) / 60, color="0.93", zorder=0)
        ax.set(ylabel=label, xlim=(0, max(times) / 60))
    axes[0].legend().set_visible(len(axes[0].lines) > 1)
    axes[0].set_title(title)
    axes[-1].set_xlabel("time [min]")
    save(figure, path)
