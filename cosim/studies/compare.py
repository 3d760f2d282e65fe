"""Runs variants of a scenario, or several scenarios, over the same seeds and tabulates their metrics."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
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
from cosim.results.verdicts import metric_notes
from cosim.scenario.document import Document, is_a_test
from cosim.scenario.loading import ScenarioLike, load
from cosim.scenario.model import validate
from cosim.scenario.variants import Variants
from cosim.scenario.writer import dump
from cosim.studies.pool import METRICS_ONLY, Pool, raise_if_failed, refuse_devices
from cosim.studies.split import Sums, shares, take_parts, with_parts
from cosim.studies.tune import method, tuned
from rgpm.support.files import write_text

TABLE, SPLIT, TUNED, REPORT = _FILES = "compare.csv", "split.csv", "tuned.yaml", "report.html"
_LABELS = ("variant", "seed", "phase", "status")
_TUNING_SHARE = 0.9
"""Of the progress that is shown."""
Run = tuple[str, Result]


class _Contest:
    """`documents` are the scenarios to run, by their labels. `notes` says how they came about."""

    def __init__(self, scenarios: Sequence[Document], chosen: Sequence[str], overrides: Mapping[str, Any]) -> None:
        self.documents: dict[str, Document] = {}
        self.notes: list[str] = []
        self.tuned_variants: dict[str, Any] = {}
        self._variants: dict[str, str] = {}
        for i, document in enumerate(scenarios, 1):
            has_twin = [other.name for other in scenarios].count(document.name) > 1
            name = f"{document.name} ({i})" if has_twin else document.name
            apart = Variants(document)
            for variant in chosen or self._comparable(document):
                label = f"{name}: {variant}" if variant and len(scenarios) > 1 else variant or name
                own = apart.only(variant).variant(variant) if variant else document
                self.documents[label] = own.overridden(overrides)
                self._variants[label] = variant
        for document in self.documents.values():
            refuse_devices(document, "compare")

    def _comparable(self, document: Document) -> list[str]:
        """Return the variants, but for those that `verify` is there for. The scenario itself has no name."""
        variants = document.data.get("variants") or {}
        tests = [name for name in variants if is_a_test(variants[name])]
        if 0 < len(tests) < len(variants) - 1:
            self.notes.append(f"Left to `cosim verify`, as they have their own phases: {', '.join(tests)}.")
            return [name for name in variants if not is_a_test(variants[name])]
        return list(variants) or [""]

    def add_tuned(self, seeds: int | None, pool: Pool, progress: Callable[[float], None]) -> None:
        """Add a tuned copy of each variant that has ranges under `tuning`. It is tuned on noise that no run has."""
        specs = {label: validate(document) for label, document in self.documents.items()}
        labels = [label for label, spec in specs.items() if spec.tuning and self._variants[label] in spec.tuning.ranges]
        if not labels:
            raise InputError("none of these variants has ranges under `tuning`. Add them, or leave out --tune.")
        seed = 1 + (seeds or max(spec.seed for spec in specs.values()))

        def shown(share: float) -> None:
            progress((len(self.tuned_variants) + share) / len(labels))

        for label in labels:
            document = self.documents[label]
            found = tuned(document.overridden({"seed": seed}), self._variants[label], pool, shown)
            self.documents[f"{label} (tuned)"] = document.overridden(found.values)
            self.tuned_variants[label] = found.as_variant(document)
            values = ", ".join(f"{key.removeprefix('slaves.')} = {value:g}" for key, value in found.values.items())
            self.notes.append(f"{label} (tuned) was tuned on this model, with the seed {seed}. {method(document)}")
            self.notes.append(f"Its values are {values.replace('.parameters.', '.')}.")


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
    folder.set_aside(_FILES)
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


def _refuse_unknown(phases: Sequence[str], known: Sequence[str]) -> None:
    for phase in set(phases) - set(known):
        raise InputError(f"there is no phase '{phase}'. {suggest(phase, dict.fromkeys(known))}")


def _table(rows: list[dict[str, Any]], phases: Sequence[str], failed: Mapping[str, str]) -> list[dict[str, Any]]:
    """Return the means over the seeds, by phase and variant."""
    groups: dict[str, dict[str, list[dict[str, Any]]]] = defaultdict(dict)
    for row in (row for row in rows if "phase" in row):
        groups[row["phase"]].setdefault(row["variant"], []).append(row)
    return [
        {"phase": phase, "variant": label} | _means(group)
        for phase in phases or groups
        for label, group in groups[phase].items()
        if label not in failed
    ] + [{"variant": label, "failure": message} for label, message in failed.items()]


def _means(rows: list[dict[str, Any]]) -> dict[str, Any]:
    metrics = [name for name in rows[0] if name not in _LABELS]
    return {
        name: None if any(row[name] is None for row in rows) else fmean(row[name] for row in rows) for name in metrics
    }


def _split(
    means: Sequence[Mapping[str, Any]], runs: Sequence[Run], sums: Sequence[Sums]
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the split metrics for the rows of `means`, and what there is to say about them."""
    rows, notes, by_variant = [], [], defaultdict(list)
    for (label, result), found in zip(runs, sums, strict=True):
        by_variant[label].append((result, found))
    for phase, variant in ((row.get("phase"), row["variant"]) for row in means):
        own = by_variant[variant]
        result = own[0][0]
        keys = [(metric, str(phase)) for metric in result.summary.get("metric_units", ())]
        for key in (key for key in keys if all(key in found for _, found in own)):
            if parts := shares([found[key] for _, found in own], result.summary["metric_units"][key[0]]):
                rows.append({"metric": key[0], "phase": phase, "variant": variant} | parts)
            else:
                notes.append(f"{key[0]} is not split, since its kinds of event overlap or lie outside its `when`.")
    return rows, list(dict.fromkeys(notes))


def compare(
    scenarios: ScenarioLike | Sequence[ScenarioLike],
    overrides: Overrides = None,
    *,
    variants: Sequence[str] = (),
    phases: Sequence[str] = (),
    seeds: int | None = None,
    tune: bool = False,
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
        variants: Run only these. By default all run, but for those that bring their own phases and requirements.
        phases: Tabulate only these.
        seeds: Repeat each with the seeds 1 to this, and take the means.
        tune: First tune each variant that has ranges under `tuning`, and compare it both tuned and as it is.
        out: A folder for the tables and report.html. If the runs are interrupted, it keeps the finished phases.
        numbered: If `out` exists, use OUT-2, OUT-3 and so on.
        workers: How many run at once. By default one for each core.
        plots: Write the report.
        progress: Is called with the share that is done.

    Returns:
        A row for each phase and variant. A variant that failed has one row, with the cause under `failure`.
        `attrs["split"]` has the rows that split the errors by kind of event, and `attrs["notes"]` says what was
        scored, and what was tuned on what. `attrs["folder"]` names the folder.

    Example:
        >>> cosim.compare("working_day", variants=["ours", "without_learning"])
    """
    listed = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    contest = _Contest([load(one) for one in listed], variants, overrides or {})  # type: ignore[arg-type]
    contestants, tuning_share = contest.documents, _TUNING_SHARE if tune else 0.0
    if len(contestants) < 2 and not (variants or tune):
        raise InputError("there is nothing to compare. Give several scenarios, or add `variants:` to this one.")
    _refuse_unknown(phases, [name for document in contestants.values() for name in validate(document).phase_names()])
    shown = progress or (lambda share: None)
    with nullcontext() if out is None else OutputFolder(Path(out), numbered) as folder:
        with Pool(workers) as pool:
            if tune:
                contest.add_tuned(seeds, pool, lambda share: shown(share * tuning_share))
            planned = list(product([{"seed": seed} for seed in range(1, (seeds or 0) + 1)] or [{}], contestants))
            drawn = replace(METRICS_ONLY, plots=plots and out is not None)
            measured = {label: with_parts(document) for label, document in contestants.items()}
            jobs = (
                (i, measured[label].overridden(seed), drawn if i < len(contestants) else METRICS_ONLY)
                for i, (seed, label) in enumerate(planned)
            )
            each = (1 - tuning_share) / len(planned)
            results = dict(pool.completed(jobs, True, lambda done: shown(tuning_share + each * done)))
        runs = [(planned[i][1], results[i]) for i in sorted(results)]
        sums = [take_parts(result.summary, contestants[label]) for label, result in runs]
        if len(runs) < len(planned) or any(result.summary["status"] == "interrupted" for _, result in runs):
            raise RunError(f"Stopped by a signal.{_keep_finished(runs, folder)}")
        rows = [row for run in runs for row in _rows(*run)]
        means = _table(rows, phases, _failures(runs))
        split, unsplit = _split(means, runs, sums)
        notes = [*unsplit, *contest.notes]
        if folder:
            folder.set_aside(_FILES)
            write_table(folder.path / TABLE, rows)
        if folder and split:
            write_table(folder.path / SPLIT, split)
        if folder and tune and len(listed) == 1:
            write_text(folder.path / TUNED, dump({"version": 1, "variants": contest.tuned_variants}))
        if folder and plots:
            from cosim.results import report

            names, count = dict.fromkeys(document.name for document in contestants.values()), seeds or 1
            title = f"{', '.join(names)}: means of {count} {'runs' if count > 1 else 'run'} each"
            report.write_comparison(folder.path / REPORT, title, dict(runs[: len(contestants)]), means, split, notes)
    frame = pd.DataFrame(means)  # pandas saves its attrs to Parquet as JSON
    frame.attrs = {"folder": folder and str(folder.path), "split": split}
    frame.attrs["notes"] = [*metric_notes(runs[0][1].summary), *notes]
    return frame
