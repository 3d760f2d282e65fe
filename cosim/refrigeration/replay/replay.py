"""Learns a map from a log."""

from collections.abc import Mapping
from pathlib import Path

from cosim.api.arguments import File, Overrides, Progress
from cosim.errors import InputError, RunError
from cosim.master.options import Options
from cosim.master.planning.plan import Plan
from cosim.master.supervising.supervisor import supervised
from cosim.refrigeration.replay.rewiring import Log
from cosim.refrigeration.replay.scenarios import replay_scenario
from cosim.results.provenance import StoredRun
from cosim.results.result import Result
from cosim.scenario.loading import ScenarioLike, load
from cosim.scenario.model import without_bench


def replay(
    log: File,
    scenario: ScenarioLike | None = None,
    overrides: Overrides = None,
    *,
    columns: Mapping[str, str] | None = None,
    gaps: bool = False,
    sheet: str | None = None,
    out: File | None = None,
    numbered: bool = False,
    plots: bool = True,
    overwrite: bool = False,
    progress: Progress = None,
) -> Result:
    """Learn a map from a log, through a scenario's learner.

    Args:
        log: A rig's log, or a run's results.csv.
        scenario: The rig and its learner. By default that of the run which wrote the log, else the paper's.
        overrides: Dotted keys and their values, as for `run`.
        columns: Names the log's columns, such as `{"u_C": "Speed [rpm]"}`.
        gaps: Read the log's missing values as sensors that dropped out.
        sheet: The sheet, if the log is a workbook with several tables.
        out: A folder for the results. Without one they stay in memory.
        numbered: If `out` exists, use OUT-2, OUT-3 and so on.
        plots: Draw the figures and the report.
        overwrite: Replace the results that are in `out`.
        progress: Is called with the share that is done.

    Returns:
        The result, with the learned map in `maps`. `summary["columns"]` tells where each signal came from.

    Raises:
        RunError: If the log gave no sample to learn from.
    """
    file, folder = Path(log), Path(out) if out else None
    if folder and folder.resolve() == file.resolve().parent and file.name.startswith("results."):
        raise InputError(f"{out}: holds the log, which the new results would displace. Choose another --out.")
    logged = Log(file, columns or {}, gaps, sheet)
    if not scenario:
        scenario = StoredRun(file.parent).document() if logged.summary else "rigs/evaporator.yaml"
    rig = without_bench(load(scenario, overrides))
    plan = Plan(rig, interactive=True)
    document, mapping = replay_scenario(plan, logged)
    inherited = sum(maps[""].samples for name in document.data["slaves"] if (maps := plan.wiring.slaves[name].maps()))
    result = supervised(document, Options(folder, numbered, overwrite, plots=plots and bool(folder)), progress)
    result.summary["columns"] = mapping
    if not result.succeeded:
        raise RunError(result.summary["stop"]["message"], result)
    result.summary["new_samples"] = sum(learned.samples for learned in result.maps.values()) - inherited
    if not result.summary["new_samples"]:
        advice = "Check the set-point, the units, and that the machine runs."
        raise RunError(f"The log gave no sample to learn from. {advice}", result)
    return result
