"""Runs a scenario over a grid or a random sample of its keys, with a journal from which a stopped sweep resumes."""

import hashlib
import itertools
import json
import math
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cosim import limits, units
from cosim.api.arguments import File, Overrides, Progress
from cosim.errors import InputError, RunError
from cosim.results import verdicts
from cosim.results.folder import OutputFolder
from cosim.results.result import Result
from cosim.results.tables import write_table
from cosim.scenario.document import Document
from cosim.scenario.draws import number
from cosim.scenario.loading import ScenarioLike, load
from cosim.scenario.model import validate
from cosim.studies import cluster
from cosim.studies.pool import METRICS_ONLY, refuse_devices
from rgpm.support.files import write_text

VERSION = 2
TABLE, PLOT, JOURNAL = "sweep.csv", "sweep.png", "sweep.jsonl"
Point = dict[str, Any]


def design(
    grid: Mapping[str, Sequence[Any]],
    ranges: Mapping[str, tuple[Any, Any]],
    samples: int,
    seeds: Sequence[int],
    seed: int,
) -> list[Point]:
    """Return the overrides of each run: the grid, times `samples` uniform draws from `ranges`, times the seeds."""
    samples = samples if ranges else 1
    count = math.prod(map(len, grid.values())) * samples * max(len(seeds), 1)
    if not 0 < count <= limits.SWEEP_RUNS:
        raise InputError(f"the sweep has {count:,} runs; it can have 1 to {limits.SWEEP_RUNS:,}. Change the grid.")
    generator = random.Random(seed)

    def draw(key: str, low: Any, high: Any) -> Any:
        if key == "seed":  # it keeps all of its digits
            return round(generator.uniform(units.magnitude(low, None), units.magnitude(high, None)))
        return number("uniform", low, high, generator)

    draws = [{key: draw(key, *ends) for key, ends in ranges.items()} for _ in range(samples)]
    return [
        dict(zip(grid, values, strict=True)) | drawn | seeded
        for values in itertools.product(*grid.values())
        for drawn in draws
        for seeded in [{"seed": each} for each in seeds] or [{}]
    ]


def _may_name_files(key: str, value: Any) -> bool:
    return isinstance(value, dict) or key.rpartition(".")[2] in ("fmu", "csv", "map", "type", "path")


def _row(index: int, point: Point, result: Result) -> dict[str, Any]:
    summary = result.summary
    shown = {key: json.dumps(value) if isinstance(value, list | dict) else value for key, value in point.items()}
    status = "refused" if result.stop_reason == "bad_input" else summary["status"]
    row = {"run": index + 1, **shown, "status": status, "reason": summary.get("stop", {}).get("message", "")}
    for phase, values in summary["phases"].items() if result.succeeded else ():
        row |= {f"{phase}.{metric}": values[metric] for metric in summary["metric_units"]}
    if result.passed is not None:
        row["passed"] = result.passed
        row["reason"] = row["reason"] or ("" if result.passed else verdicts.headline(summary))
        row |= {f"require.{name}": verdict["value"] for name, verdict in summary["requirements"].items()}
    return row


def _resumed(folder: OutputFolder, header: dict[str, Any]) -> dict[int, dict[str, Any]]:
    """Return the rows of this same sweep's journal, or begin a new one. A line that a fault cut short is dropped."""
    journal, lines = folder.path / JOURNAL, []
    for line in journal.read_bytes().splitlines() if journal.is_file() else ():
        try:
            lines.append(json.loads(line))
        except ValueError:
            break
    if lines[:1] != [header]:
        folder.set_aside([TABLE, PLOT, JOURNAL])
        lines = [header]
    write_text(journal, "".join(json.dumps(line) + "\n" for line in lines))
    return {row["run"] - 1: row for row in lines[1:]}


def _needed_files(document: Document, points: Sequence[Point]) -> set[str]:
    """Return the files that any run reads. A wrong key, or a device, is refused here."""
    first = document.overridden(points[0])
    validate(first)
    texts = {
        (key, json.dumps(value)) for point in points for key, value in point.items() if _may_name_files(key, value)
    }
    named = [first, *(document.overridden({key: json.loads(value)}) for key, value in texts)]
    for variant in named:
        refuse_devices(variant, "sweep")
    return set().union(*map(cluster.needed_files, named))


def sweep(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    random: Mapping[str, tuple[Any, Any]] | None = None,
    samples: int = 20,
    seeds: int | None = None,
    seed: int = 1,
    variant: str | None = None,
    out: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = 60.0,
    plots: bool = True,
    progress: Progress = None,
) -> pd.DataFrame:
    """Run a grid or a random sample of a scenario's keys. Calling it again resumes a sweep that was stopped.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        overrides: Dotted keys and their values, for all runs.
        grid: For each dotted key, the values to try.
        random: For each dotted key, the two ends to draw between.
        samples: How many draws `random` makes.
        seeds: Repeat each run with the seeds 1 to this.
        seed: The seed of the draws.
        variant: One of the scenario's variants.
        out: The folder for sweep.csv and its journal. By default one in results/.
        workers: How many run at once. By default one for each core.
        scheduler: The address of a Dask cluster to run on.
        timeout: Seconds after which a silent slave counts as hung.
        plots: Draw sweep.png, with a row for each metric.
        progress: Is called with the share that is done.

    Returns:
        A row for each run, with its keys, its status and its metrics. `attrs["folder"]` names the folder.

    Example:
        >>> cosim.sweep("quickstart", grid={"step": ["10 ms", "20 ms"]})
    """
    if not (grid or random or seeds):
        raise InputError("there is nothing to sweep. Give --grid, --random or --seeds.")
    document = load(scenario, overrides, variant)
    points = design(grid or {}, random or {}, samples, range(1, (seeds or 0) + 1), seed)
    digest = hashlib.sha256(json.dumps([document.data, points]).encode())
    for file in sorted(_needed_files(document, points)):
        digest.update(Path(file).read_bytes())
    path = Path(out or f"results/{document.name}-sweep-{digest.hexdigest()[:8]}")
    with OutputFolder(path) as folder:
        rows = _resumed(folder, {"version": VERSION, "fingerprint": digest.hexdigest()})
        options = replace(METRICS_ONLY, timeout=timeout)
        jobs = ((i, document.overridden(point), options) for i, point in enumerate(points) if i not in rows)
        with cluster.pool_at(scheduler, workers) as pool, (path / JOURNAL).open("a") as journal:
            try:
                for index, result in pool.completed(jobs):
                    rows[index] = _row(index, points[index], result)
                    print(json.dumps(rows[index]), file=journal, flush=True)
                    if progress:
                        progress(len(rows) / len(points))
            except (RunError, KeyboardInterrupt) as error:
                done = f"{len(rows)} of {len(points)} runs are in {path / TABLE}"
                raise RunError(f"{str(error) or 'Stopped by Ctrl-C.'} {done}; repeat the command to resume.") from None
            finally:
                if table := [rows[i] for i in sorted(rows)]:
                    write_table(path / TABLE, table)
        if all(row["status"] == "refused" for row in table):
            raise InputError(table[0]["reason"])
        if plots:
            from cosim.results.figures.sweep import sweep_figure

            sweep_figure(path / PLOT, table, list(points[0]))
    frame = pd.DataFrame(table)
    frame.attrs |= {"folder": path, "statuses": Counter(frame["status"])}
    return frame
