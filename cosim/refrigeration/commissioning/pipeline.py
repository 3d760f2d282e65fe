"""From a plant to a working loop: `init` and `calibrate`."""

import os
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.refrigeration import LOG_MODEL
from cosim.refrigeration.commissioning.job import Job
from cosim.refrigeration.commissioning.sources import Source
from cosim.refrigeration.replay.rewiring import Log
from cosim.results.written import Written
from cosim.scenario.derived import derived_scenario, refuse_to_replace
from cosim.scenario.loading import load
from cosim.scenario.model import validate, without_bench
from cosim.scenario.writer import path_from
from rgpm.support.files import write_text

File = str | os.PathLike[str]
CONTROLLERS = ("self_tuning", "map_pid", "partial_iol")


def _stage(controller: str, name: str) -> Any:
    return import_module(f"cosim.refrigeration.commissioning.{controller}.{name}")


def init(
    plant: File | None = None,
    out: File | None = None,
    *,
    fluid: str | None = None,
    map: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    controller: str = "auto",
    draw: int | None = None,
    sheet: str | None = None,
    overwrite: bool = False,
) -> Written:
    """Write a scenario that puts a controller on your machine. It runs as it stands.

    From a log, `calibrate` has to make the model of the machine first.

    Args:
        plant: An FMU, a data sheet, a scenario that describes a Modbus or OPC UA device, or a log. By default the
            paper's evaporator.
        out: The file to write. By default it is named after the plant.
        fluid: The refrigerant, such as "R290", if the plant does not name it.
        map: Overrules the guess for a role, such as `{"u_E": "ValveCmd"}`.
        units: States the unit of a role, such as `{"u_E": "0..480"}`.
        controller: "self_tuning" for the field controller, "partial_iol" for the paper's, or "map_pid" for one whose
            gains a calibration fixes. "auto" takes the paper's only if the plant reports superheat as an enthalpy.
        draw: A seed, which picks one plant of the shipped family "Machine" or "FieldRig".
        sheet: The sheet, if the plant is a log in a workbook with several tables.
        overwrite: Replace `out` if it exists.

    Returns:
        The scenario's path. Its `table` shows which port was taken for what, or for a data sheet each rating beside
        the model's value.

    Raises:
        InputError: If an option does not apply to this plant, or a data sheet cannot be met.

    Example:
        >>> result = cosim.run(cosim.init("Machine", "machine.yaml", draw=3))
    """
    if controller not in ("auto", *CONTROLLERS):
        raise InputError(f"there is no controller '{controller}'. Choose from: auto, {', '.join(CONTROLLERS)}.")
    source = Source(os.fspath(plant or ""), draw, sheet)
    path = Path(out or source.default_out)
    if path.resolve() == Path(source.name).resolve():
        raise InputError(f"{path}: describes the plant. Choose another --out.")
    refuse_to_replace(path, overwrite)
    if source.kind in ("log", "data sheet") and controller not in ("auto", "self_tuning"):
        raise InputError(f"only the field controller starts from a {source.kind} alone. Leave out --controller.")
    rig = source.rig(path.parent, map or {}, units or {}, fluid)
    if controller == "auto":
        controller = "partial_iol" if rig.superheat == "dh_SH" else "self_tuning"
    write_text(path, _stage(controller, "first").scenario_text(rig))
    if source.kind == "data sheet":
        following = f"Next: cosim run {path}, and for the bad days: cosim verify {path}"
        return Written(path, [*rig.plant.tables, f"Wrote {path}. {following}"])
    following = f"cosim {'run' if controller == 'self_tuning' and source.kind != 'log' else 'calibrate'} {path}"
    return Written(path, [rig.table, *rig.doubts, f"Wrote {path}. Check its mapping, then run: {following}"])


def calibrate(
    scenario: File,
    out: File | None = None,
    *,
    log: File | None = None,
    columns: Mapping[str, str] | None = None,
    gaps: bool = False,
    sheet: str | None = None,
    plant: File | None = None,
    travel: float | None = None,
    plots: bool = True,
    overwrite: bool = False,
    yes: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Written:
    """Give the controller a head start, from an experiment of at most two hours or from a log.

    It sees the sensors only. On hardware it first says what it will move, and asks if there is a terminal.

    Args:
        scenario: A scenario that `init` wrote.
        out: The file to write. By default SCENARIO_calibrated.yaml.
        log: A table to learn from, in place of an experiment. By default the one that `init` was given, if any.
        columns: Names a log's columns, such as `{"u_C": "Speed [rpm]"}`.
        gaps: Read a log's missing values as sensors that dropped out. For the field controller they always are.
        sheet: The sheet, if the log is a workbook with several tables.
        plant: An FMU to use in place of the scenario's plant.
        travel: The most that the valve may travel, in strokes an hour.
        plots: Draw the experiment, or the log, beside the scenario.
        overwrite: Replace `out` if it exists.
        yes: Move hardware without asking.
        progress: Is called with the share of the experiment that is done.

    Returns:
        The calibrated scenario's path. Its `table` shows what was found.

    Raises:
        RunError: If the data cannot carry a design. The message names the cause.
    """
    document = without_bench(load(scenario, {"slaves.plant.fmu": os.fspath(plant)} if plant else None))
    path, extends = derived_scenario(scenario, "calibrated", out, overwrite)
    fmu = plant and (path_from(path.parent, Path(plant)) if os.path.isfile(plant) else os.fspath(plant))
    given = Log(Path(log), columns or {}, gaps, sheet) if log else None
    specs = validate(document).slaves.values()
    for own in (spec.parameters for spec in specs if spec.type == LOG_MODEL and not log):
        if "log_file" not in own:
            raise InputError(f"{scenario}: its plant is a model of a log. Give a log to learn from, with --log.")
        named = {"time": own["time"]} if "time" in own else {}
        given = Log(Path(own["log_file"]), named | dict(columns or {}), gaps, sheet or own.get("sheet"))
    figure, kinds = path.with_suffix(".png") if plots else None, {spec.type for spec in specs}
    job = Job(document, given, Written(path), extends, fmu or None, travel, figure, overwrite, yes, progress)
    controller = next((name for name in ("partial_iol", "self_tuning") if name in kinds), "map_pid")
    write_text(path, _stage(controller, "calibrated").calibrate(job))
    job.tell(f"Wrote {path}{f' and {path.stem}.png' * plots}. Next: cosim run {path}")
    return job.written
