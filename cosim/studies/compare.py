"""Runs variants of a scenario, or several scenarios, over the same seeds and tabulates their metrics."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from cosim.api.arguments import File, Overrides, Progress
from cosim.errors import InputError, RunError, suggest
from cosim.results.folder import OutputFolder
from cosim.results.result import Result
from cosim.results.tables import phase_table, write_table
from cosim.scenario.document import Document
from cosim.scenario.loading import ScenarioLike, load
from cosim.studies.pool import METRICS_ONLY, Pool, raise_if_failed, refuse_devices

TABLE, REPORT = "compare.csv", "report.html"
_LABELS = ("variant", "seed", "phase", "status")
Run = tuple[str, Result]


def _contestants(
    documents: Sequence[Document], chosen: Sequence[str], overrides: Mapping[str, Any]
) -> dict[str, Document]:
    """Return the chosen variants of each scenario, else all of its variants, else the scenario itself."""
    found = {}
    for i, document in enumerate(documents, 1):
        has_twin = [other.name for other in documents].count(document.name) > 1
        name = f"{document.name} ({i})" if has_twin else document.name
        for variant in chosen or document.data.get("variants") or [""]:
            label = f"{name}: {variant}" if variant and len(documents) > 1 else variant or name
            found[label] = (document.variant(variant) if variant else document).overridden(overrides)
    for document in found.values():
        refuse_devices(document, "compare")
    if len(found) < 2 and not chosen:
        raise InputError("there is nothing to compare. Give several scenarios, or add `variants:` to this one.")
    return found


def _rows(label: str, result: Result) -> list[dict[str, Any]]:
    """Return a run's row for each phase, or a single one if it has reached none."""
    summary = result.summary
    about = {"variant": label, "seed": summary.get("scenario", {}).get("seed", 1), "status": summary["status"]}
    return [about | row for row in phase_table(summary) or [{}]]


def _keep_finished(runs: Sequence[Run], folder: OutputFolder | None) -> str:
    """Write the phases that ran to their end before an interruption, and return a sentence about that."""
    rows = [row for label, result in runs for row in _rows(label, result)[: None if result.succeeded else -1]]
    if not (folder and rows):
        return ""
    folder.set_aside([TABLE, REPORT])
    write_table(folder.path / TABLE, rows)
    return f" The {len(rows)} phases that had finished are in {folder.path / TABLE}."


def _failures(runs: Sequence[Run]) -> dict[str, str]:
    """Return why a variant gets no means. A run that was refused raises InputError."""
    failed: dict[str, str] = {}
    latest_end = max(result.summary.get("stop", {}).get("time", math.inf) for _, result in runs)
    for label, result in runs:
        if result.stop_reason == "bad_input":
            raise_if_failed(result, label)
        ended_sooner = result.summary["status"] == "ended" and result.summary["stop"]["time"] < latest_end
        if ended_sooner or not result.succeeded:  # part of a phase cannot be compared with more of it
            failed.setdefault(label, result.summary["stop"]["message"])
    return failed


def _table(rows: list[dict[str, Any]], phases: Sequence[str], failed: Mapping[str, str]) -> list[dict[str, Any]]:
    """Return the means over the seeds, by phase and variant."""
    known = list(dict.fromkeys(row["phase"] for row in rows if "phase" in row))
    for phase in set(phases) - set(known):
        raise InputError(f"there is no phase '{phase}'. {suggest(phase, known)}")
    return [
        {"phase": phase, "variant": label} | _means(group)
        for phase in phases or known
        for label in dict.fromkeys(row["variant"] for row in rows if row["variant"] not in failed)
        if (group := [row for row in rows if (row["variant"], row.get("phase")) == (label, phase)])
    ] + [{"variant": label, "failure": message} for label, message in failed.items()]


def _means(rows: list[dict[str, Any]]) -> dict[str, Any]:
    metrics = [name for name in rows[0] if name not in _LABELS]
    return {
        name: None if any(row[name] is None for row in rows) else fmean(row[name] for row in rows) for name in metrics
    }


def compare(
    scenarios: ScenarioLike | Sequence[ScenarioLike],
    overrides: Overrides = None,
    *,
    variants: Sequence[str] = (),
    phases: Sequence[str] = (),
    seeds: int | None = None,
    out: File | None = None,
    numbered: bool = False,
    workers: int | None = None,
    plots: bool = True,
    progress: Progress = None,
) -> pd.DataFrame:
    """Run the variants of a scenario, or several scenarios, and tabulate their metrics.

    Args:
        scenarios: One scenario with `variants`, or a list of scenarios.
        overrides: Dotted keys and their values, for all of them.
        variants: Run only these.
        phases: Tabulate only these.
        seeds: Repeat each with the seeds 1 to this, and take the means.
        out: A folder for compare.csv and report.html. If the runs are interrupted, it keeps the finished phases.
        numbered: If `out` exists, use OUT-2, OUT-3 and so on.
        workers: How many run at once. By default one for each core.
        plots: Write the report.
        progress: Is called with the share that is done.

    Returns:
        A row for each phase and variant. A variant that failed has one row, with the cause under `failure`.
        `attrs["folder"]` names the folder.

    Example:
        >>> cosim.compare("working_day", variants=["ours", "without_learning"])
    """
    listed = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    contestants = _contestants([load(one) for one in listed], variants, overrides or {})  # type: ignore[arg-type]
    planned = list(product([{"seed": seed} for seed in range(1, (seeds or 0) + 1)] or [{}], contestants))
    drawn = replace(METRICS_ONLY, plots=plots and out is not None)
    jobs = (
        (i, contestants[label].overridden(seed), drawn if i < len(contestants) else METRICS_ONLY)
        for i, (seed, label) in enumerate(planned)
    )
    with nullcontext() if out is None else OutputFolder(Path(out), numbered) as folder:
        with Pool(workers) as pool:
            results = dict(pool.completed(jobs, True, progress and (lambda done: progress(done / len(planned)))))
        runs = [(planned[i][1], results[i]) for i in sorted(results)]
        if len(runs) < len(planned) or any(result.summary["status"] == "interrupted" for _, result in runs):
            raise RunError(f"Stopped by a signal.{_keep_finished(runs, folder)}")
        rows = [row for run in runs for row in _rows(*run)]
        means = _table(rows, phases, _failures(runs))
        if folder:
            folder.set_aside([TABLE, REPORT])
            write_table(folder.path / TABLE, rows)
        if folder and plots:
            from cosim.results import report

            names, each = dict.fromkeys(document.name for document in contestants.values()), seeds or 1
            title = f"{', '.join(names)}: means of {each} {'runs' if each > 1 else 'run'} each"
            report.write_comparison(folder.path / REPORT, title, dict(runs[: len(contestants)]), means)
    frame = pd.DataFrame(means)
    frame.attrs["folder"] = folder and str(folder.path)  # pandas saves attrs to Parquet as JSON
    return frame
