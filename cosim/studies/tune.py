"""Tunes every variant of a scenario by the same optimiser, budget and limits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cmaes import CMA

from cosim import units
from cosim.api.arguments import File, Progress
from cosim.errors import RunError, suggest
from cosim.results.result import Result
from cosim.results.written import Written
from cosim.scenario.derived import derived_scenario, refuse_to_replace
from cosim.scenario.document import Document
from cosim.scenario.loading import load
from cosim.scenario.model import Scenario, TuningSpec, validate
from cosim.scenario.writer import dump
from cosim.studies.pool import Pool, raise_if_failed, refuse_devices
from rgpm.support.files import write_text

_POPULATION = 12
_FAILED = 1e6


@dataclass(frozen=True)
class Tuned:
    values: dict[str, float]
    metrics: dict[str, float]


def until_end_of(document: Document, scenario: Scenario, phase: str) -> Document:
    """Return the scenario cut off after a phase, without the faults that would begin later."""
    names = scenario.phase_names()
    if phase not in names:
        raise document.error(("tuning", "phase"), f"there is no phase '{phase}'. {suggest(phase, names)}")
    if phase == names[-1]:
        return document
    with document.at("phases"):
        end = sum(units.seconds(spec.duration) for spec in scenario.phases[: names.index(phase) + 1])
    with document.at("duration"):
        if scenario.duration is not None and units.seconds(scenario.duration) <= end:
            return document
    with document.at("faults"):
        faults = {name: None for name, fault in scenario.faults.items() if units.seconds(fault.start) >= end}
    return document.overridden({"duration": end, "faults": faults})


def _score(result: Result, spec: TuningSpec) -> tuple[float, float]:
    """Return the metric to minimise, and by what share the limits are exceeded."""
    metrics = result.summary["phases"].get(spec.phase, {})
    if result.summary["status"] != "done" or any(metrics.get(name) is None for name in (spec.minimise, *spec.limits)):
        return _FAILED, _FAILED
    return metrics[spec.minimise], sum(
        max(metrics[name] - most, 0.0) / (abs(most) or 1.0) for name, most in spec.limits.items()
    )


def _tune(
    document: Document,
    spec: TuningSpec,
    ranges: Mapping[str, tuple[float, float]],
    pool: Pool,
    progress: Callable[[float], None],
) -> Tuned:
    """Search by CMA-ES from the middle of the ranges, and return the best run that kept the limits."""

    def values(x: Any) -> dict[str, float]:
        """Map the unit cube to the ranges; logarithmically where a range keeps its sign."""
        spread = (
            a * (b / a) ** u if a * b > 0 else a + (b - a) * u for (a, b), u in zip(ranges.values(), x, strict=False)
        )
        return {key: float(f"{value:.4g}") for key, value in zip(ranges, spread, strict=True)}

    size = max(len(ranges), 2)
    search = CMA(np.full(size, 0.5), 0.2, np.tile([0.0, 1.0], (size, 1)), seed=0, population_size=_POPULATION)
    best: Tuned | None = None
    for generation in range(spec.budget // _POPULATION):
        progress(generation * _POPULATION / spec.budget)
        points = [search.ask() for _ in range(_POPULATION)]
        results = pool.results(document.overridden(values(x)) for x in points)
        if all(result.stop_reason == "bad_input" for result in results):
            raise_if_failed(results[0])
        scores = [_score(result, spec) for result in results]
        search.tell([(x, value + abs(value) * excess) for x, (value, excess) in zip(points, scores, strict=True)])
        for x, result, (value, excess) in zip(points, results, scores, strict=True):
            if not excess and (best is None or value < best.metrics[spec.minimise]):
                metrics = result.summary["phases"][spec.phase]
                best = Tuned(values(x), {name: metrics[name] for name in (spec.minimise, *spec.limits)})
    if best is None:
        raise RunError(f"no setting of {', '.join(ranges)} ran within the limits. Widen the ranges or the limits.")
    return best


def _variants(document: Document, only: Sequence[str]) -> tuple[TuningSpec, dict[str, Document]]:
    """Return the section `tuning`, and its variants. Nothing after its phase is run, so a later one can score."""
    refuse_devices(document, "tune")
    scenario = validate(document)
    spec = scenario.tuning
    if spec is None:
        raise document.error((), "the scenario has no `tuning` section. Add one; see docs/studies.md.")
    for name in {spec.minimise, *spec.limits} - set(scenario.metrics):
        raise document.error(("tuning",), f"there is no metric '{name}'. {suggest(name, scenario.metrics)}")
    for name in set(only) - set(spec.ranges):
        raise document.error(("tuning", "ranges"), f"there is no variant '{name}'. {suggest(name, spec.ranges)}")
    variants = {name: document.variant(name) for name in only or spec.ranges}
    for name, variant in variants.items():
        refuse_devices(variant, "tune")
        own = validate(variant)
        variants[name] = until_end_of(variant, own, (own.tuning or spec).phase)
    return spec, variants


def tune(
    scenario: File | Mapping[str, Any],
    out: File | None = None,
    *,
    variants: Sequence[str] = (),
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress = None,
) -> Written:
    """Tune each variant in the scenario's section `tuning`, by the same optimiser and budget.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        out: The file to write. By default SCENARIO_tuned.yaml. It is saved after each variant. It holds the whole
            of a mapping, so that a class in that one has to be known to the program that reads the file.
        variants: Tune only these.
        workers: How many run at once. By default one for each core.
        overwrite: Replace `out` if it exists.
        progress: Is called with the share that is done.

    Returns:
        The tuned scenario's path. Its `table` has each variant's metrics.
    """
    document = load(scenario)
    if isinstance(scenario, Mapping):
        refuse_to_replace(path := Path(out or "scenario_tuned.yaml"), overwrite)
        base = document
    else:
        path, extends = derived_scenario(scenario, "tuned", out, overwrite)
        base = Document(document.name, {"extends": extends})
    spec, chosen = _variants(document, variants)
    written, rows = dict[str, Any](), list[dict[str, Any]]()

    def shown(share: float) -> None:
        if progress:
            progress((len(rows) + share) / len(chosen))

    with Pool(workers) as pool:
        for name, variant in chosen.items():
            tuned = _tune(variant, validate(variant).tuning or spec, spec.ranges[name], pool, shown)
            rows.append({"variant": name} | tuned.metrics)
            written[name] = Document(name, origins=document.origins).overridden(tuned.values).data
            write_text(path, dump(base.merged(Document(name, {"variants": written})).data))
    return Written(path, [rows, f"Wrote {path}. Next: cosim compare {path}"])
