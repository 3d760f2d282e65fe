"""Runs variants of a scenario, or several scenarios, over the same seeds and tabulates their metrics."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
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


def _compared(
    variants: Mapping[str, Document],
    seeds: Sequence[int],
    folder: OutputFolder | None = None,
    *,
    phases: Sequence[str] = (),
    workers: int | None = None,
    plots: bool = True,
    progress: Callable[[float], None] | None = None,
) -> list[dict[str, Any]]:
    """Return the means over the seeds, by phase and variant. A variant with a failed run gets no means."""
    runs = [(label, seed) for seed in seeds or [None] for label in variants]  # type: ignore[list-item]
    drawn = replace(METRICS_ONLY, plots=plots and folder is not None)
    jobs = (
        (
            i,
            variants[label].overridden({} if seed is None else {"seed": seed}),
            drawn if i < len(variants) else METRICS_ONLY,
        )
        for i, (label, seed) in enumerate(runs)
    )
    with Pool(workers) as pool:
        results = dict(pool.completed(jobs, True, progress and (lambda done: progress(done / len(runs)))))
    if len(results) < len(runs) or any(result.summary["status"] == "interrupted" for result in results.values()):
        raise RunError(f"Stopped by a signal.{_keep_finished(runs, results, folder)}")
    rows: list[dict[str, Any]] = []
    failed: dict[str, str] = {}
    latest_end = max(result.summary.get("stop", {}).get("time", math.inf) for result in results.values())
    for i, (label, _) in enumerate(runs):
        summary = results[i].summary
        if results[i].stop_reason == "bad_input":
            raise_if_failed(results[i], label)
        about = {"variant": label, "seed": summary.get("scenario", {}).get("seed", 1), "status": summary["status"]}
        rows += [about | row for row in phase_table(summary) or [{}]]
        ended_sooner = summary["status"] == "ended" and summary["stop"]["time"] < latest_end
        if ended_sooner or not results[i].succeeded:  # part of a phase cannot be compared with more of it
            failed.setdefault(label, summary["stop"]["message"])
    known = list(dict.fromkeys(row["phase"] for row in rows if "phase" in row))
    for phase in set(phases) - set(known):
        raise InputError(f"there is no phase '{phase}'. {suggest(phase, known)}")
    means = [
        {"phase": phase, "variant": label} | _means(group)
        for phase in phases or known
        for label in variants
        if label not in failed
        and (group := [row for row in rows if (row["variant"], row.get("phase")) == (label, phase)])
    ] + [{"variant": label, "failure": message} for label, message in failed.items()]
    if folder:
        folder.set_aside([TABLE, REPORT])
        write_table(folder.path / TABLE, rows)
        if plots:
            from cosim.results import report

            names = dict.fromkeys(document.name for document in variants.values())
            each = len(runs) // len(variants)
            title = f"{', '.join(names)}: means of {each} {'runs' if each > 1 else 'run'} each"
            shown = {label: results[i] for i, label in enumerate(variants)}
            report.write_comparison(folder.path / REPORT, title, shown, means)
    return means


def _keep_finished(runs: Sequence[tuple[str, Any]], results: Mapping[int, Result], folder: OutputFolder | None) -> str:
    """Write the phases that ran to their end before an interruption, and return a sentence about that."""
    rows = []
    for i, result in sorted(results.items()):
        summary = result.summary
        about = {"variant": runs[i][0], "seed": summary.get("scenario", {}).get("seed", 1), "status": summary["status"]}
        table = phase_table(summary)
        rows += [about | row for row in (table if result.succeeded else table[:-1])]
    if not (folder and rows):
        return ""
    folder.set_aside([TABLE, REPORT])
    write_table(folder.path / TABLE, rows)
    return f" The {len(rows)} phases that had finished are in {folder.path / TABLE}."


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
    out: File | OutputFolder | None = None,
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
        workers: How many run at once. By default one for each core.
        plots: Write the report.
        progress: Is called with the share that is done.

    Returns:
        A row for each phase and variant. A variant that failed has one row, with the cause under `failure`.

    Example:
        >>> cosim.compare("working_day", variants=["ours", "without_learning"])
    """
    listed = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    contestants = _contestants([load(one) for one in listed], variants, overrides or {})  # type: ignore[arg-type]
    opened: Any = nullcontext(out) if out is None or isinstance(out, OutputFolder) else OutputFolder(Path(out))
    with opened as folder:
        numbers = range(1, (seeds or 0) + 1)
        return pd.DataFrame(
            _compared(contestants, numbers, folder, phases=phases, workers=workers, plots=plots, progress=progress)
        )
