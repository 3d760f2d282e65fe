"""From a scenario that `init` wrote to one whose controller knows its machine."""

import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from cosim.api.arguments import File, Progress
from cosim.errors import InputError
from cosim.refrigeration import LOG_MODEL
from cosim.refrigeration.commissioning.job import Job
from cosim.refrigeration.commissioning.logs.question import asking
from cosim.refrigeration.replay.rewiring import Log
from cosim.results.written import Written
from cosim.scenario.derived import derived_scenario
from cosim.scenario.loading import load
from cosim.scenario.model import validate, without_bench
from cosim.scenario.writer import path_from
from rgpm.support.files import write_text


def _calibration(slave_types: Collection[str | None]) -> Callable[[Job], str]:
    """Only the one that is needed is imported, since each takes its own slow parts of SciPy."""
    if "partial_iol" in slave_types:
        from cosim.refrigeration.commissioning.partial_iol.calibrated import calibrate
    elif "map_pid" in slave_types and "self_tuning" not in slave_types:
        from cosim.refrigeration.commissioning.map_pid.calibrated import calibrate
    else:
        from cosim.refrigeration.commissioning.self_tuning.calibrated import calibrate
    return calibrate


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
    progress: Progress = None,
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
    specs = validate(document).slaves.values()
    calibration = _calibration({spec.type for spec in specs})
    path, extends = derived_scenario(scenario, "calibrated", out, overwrite)
    fmu = plant and (path_from(path.parent, Path(plant)) if os.path.isfile(plant) else os.fspath(plant))
    given = Log(Path(log), columns or {}, gaps, sheet) if log else None
    for own in (spec.parameters for spec in specs if spec.type == LOG_MODEL and not log):
        if "log_file" not in own:
            raise InputError(f"{scenario}: its plant is a model of a log. Give a log to learn from, with --log.")
        named = {"time": own["time"]} if "time" in own else {}
        given = Log(Path(own["log_file"]), named | dict(columns or {}), gaps, sheet or own.get("sheet"))
    figure = path.with_suffix(".png") if plots else None
    job = Job(document, given, Written(path), extends, fmu or None, travel, figure, overwrite, yes, progress)
    flags = {"log": log, "sheet": sheet, "plant": plant, "travel": travel, "out": out, "no-plots": not plots}
    with asking(["calibrate", os.fspath(scenario)], columns, None, **flags, overwrite=overwrite):
        write_text(path, calibration(job))
    job.tell(f"Wrote {path}{f' and {figure.name}' if figure else ''}. Next: cosim run {path}")
    return job.written
