"""Tunes every variant of a scenario by the same optimiser, budget and limits."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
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

    def as_variant(self, document: Document) -> dict[str, Any]:
        """Return the values as the keys of one of that scenario's variants."""
        return Document(document.name, origins=document.origins).overridden(self.values).data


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
    """Return what is minimised, and by what share the limits are exceeded."""
    metrics = result.summary["phases"].get(spec.phase, {})
    if result.summary["status"] != "done" or any(metrics.get(name) is None for name in (*spec.aims, *spec.limits)):
        return _FAILED, _FAILED
    aims = [metrics[name] for name in spec.aims]
    return aims[0] if len(aims) == 1 else math.prod(map(abs, aims)) ** (1 / len(aims)), sum(
        max(metrics[name] - most, 0.0) / (abs(most) or 1.0) for name, most in spec.limits.items()
    )


def tuning_of(document: Document) -> TuningSpec:
    """Return the section `tuning`, once it is seen to fit its scenario."""
    refuse_devices(document, "tune")
    scenario = validate(document)
    spec = scenario.tuning
    if spec is None:
        raise document.error((), "the scenario has no `tuning` section. Add one; see docs/studies.md.")
    for name in {*spec.aims, *spec.limits} - set(scenario.metrics):
        raise document.error(("tuning",), f"there is no metric '{name}'. {suggest(name, scenario.metrics)}")
    return spec


def method(document: Document) -> str:
    """Say in words how a variant is tuned, and on what."""
    spec, phases = tuning_of(document), validate(document).phase_names()
    aim = spec.aims[0] if len(spec.aims) == 1 else f"geometric mean of {' and '.join(spec.aims)}"
    limits = "".join(f", with {name} at most {most:g}" for name, most in spec.limits.items())
    later = ", ".join(phases[phases.index(spec.phase) + 1 :])
    unseen = f"Judge it by the phases that it has not seen: {later}." if later else "No later phase is left to test it."
    runs = spec.budget // _POPULATION * _POPULATION
    return f"In {runs} runs, CMA-ES sought the least {aim} in the phase {spec.phase}{limits}. {unseen}"


def _refuse_bypassed(document: Document, variant: str, keys: Iterable[str], result: Result) -> None:
    for key, slave in product(keys, result.summary.get("bypassed", ())):
        if key.strip().startswith(f"slaves.{slave}."):
            message = f"'{slave}' is bypassed in this variant, so tuning it does nothing. Name the acting controller."
            raise document.error(("tuning", "ranges", variant, key), message)


def tuned(document: Document, name: str, pool: Pool, progress: Callable[[float], None]) -> Tuned:
    """Search by CMA-ES from the middle of the ranges, and return the best run that kept the limits.

    `document` has the variant `name` applied. Nothing after the tuning's phase is run, so a later one can score.
    """
    spec = tuning_of(document)
    ranges, document = spec.ranges[name], until_end_of(document, validate(document), spec.phase)

    def values(x: Any) -> dict[str, float]:
        """Map the unit cube to the ranges; logarithmically where a range keeps its sign."""
        spread = (
            a * (b / a) ** u if a * b > 0 else a + (b - a) * u for (a, b), u in zip(ranges.values(), x, strict=False)
        )
        return {key: float(f"{value:.4g}") for key, value in zip(ranges, spread, strict=True)}

    size = max(len(ranges), 2)
    search = CMA(np.full(size, 0.5), 0.2, np.tile([0.0, 1.0], (size, 1)), seed=0, population_size=_POPULATION)
    best: Tuned | None = None
    least = math.inf
    for generation in range(spec.budget // _POPULATION):
        progress(generation * _POPULATION / spec.budget)
        points = [search.ask() for _ in range(_POPULATION)]
        results = pool.results(document.overridden(values(x)) for x in points)
        if all(result.stop_reason == "bad_input" for result in results):
            raise_if_failed(results[0])
        _refuse_bypassed(document, name, ranges, results[0])
        scores = [_score(result, spec) for result in results]
        search.tell([(x, value + abs(value) * excess) for x, (value, excess) in zip(points, scores, strict=True)])
        for x, result, (value, excess) in zip(points, results, scores, strict=True):
            if not excess and value < least:
                metrics = result.summary["phases"][spec.phase]
                best, least = Tuned(values(x), {key: metrics[key] for key in (*spec.aims, *spec.limits)}), value
    if best is None:
        raise RunError(f"no setting of {', '.join(ranges)} ran within the limits. Widen the ranges or the limits.")
    return best


def _variants(document: Document, only: Sequence[str]) -> dict[str, Document]:
    """Return the variants to tune. Each is checked now, since a search may take long."""
    spec = tuning_of(document)
    for name in set(only) - set(spec.ranges):
        raise document.error(("tuning", "ranges"), f"there is no variant '{name}'. {suggest(name, spec.ranges)}")
    variants = {name: document.variant(name) for name in only or spec.ranges}
    for variant in variants.values():
        until_end_of(variant, validate(variant), tuning_of(variant).phase)
    return variants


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
    chosen = _variants(document, variants)
    written, rows = dict[str, Any](), list[dict[str, Any]]()

    def shown(share: float) -> None:
        if progress:
            progress((len(rows) + share) / len(chosen))

    with Pool(workers) as pool:
        for name, variant in chosen.items():
            found = tuned(variant, name, pool, shown)
            rows.append({"variant": name} | found.metrics)
            written[name] = found.as_variant(document)
            write_text(path, dump(base.merged(Document(name, {"variants": written})).data))
    return Written(path, [rows, f"Wrote {path}. Next: cosim compare {path}"])
