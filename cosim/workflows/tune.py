"""Tunes every variant of a scenario by the same optimiser, budget and limits."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from cosim import units
from cosim.errors import RunError, suggest
from cosim.results.result import Result
from cosim.scenario.document import Document
from cosim.scenario.model import Scenario, TuningSpec, validate
from cosim.workflows.pool import Pool, raise_if_failed

_POPULATION = 20
_FAILED = 1e6
_INFEASIBLE = 100.0


@dataclass(frozen=True)
class Tuned:
    values: dict[str, float]
    metrics: dict[str, float]


def until_end_of(document: Document, scenario: Scenario, phase: str) -> Document:
    """Return the scenario cut off after a phase."""
    names = [spec.name for spec in scenario.phases]
    if phase not in names:
        raise document.error(("tuning", "phase"), f"there is no such phase. {suggest(phase, map(str, names))}")
    with document.at("phases"):
        end = sum(units.seconds(spec.duration) for spec in scenario.phases[: names.index(phase) + 1])
    return document.overridden({"duration": end})


def _cost(result: Result, spec: TuningSpec) -> float:
    """Any run inside the limits beats any outside, and of those outside the nearer one wins."""
    metrics = result.summary["phases"].get(spec.phase, {})
    if result.summary["status"] != "done" or any(metrics[name] is None for name in (spec.minimise, *spec.limits)):
        return _FAILED
    excess = sum(max(metrics[name] - most, 0.0) / (abs(most) or 1.0) for name, most in spec.limits.items())
    return _INFEASIBLE + math.log1p(excess) if excess else math.asinh(metrics[spec.minimise])


def _tune(document: Document, spec: TuningSpec, ranges: Mapping[str, tuple[float, float]], pool: Pool) -> Tuned:
    def values(x: Any) -> dict[str, float]:
        """Map the unit cube to the ranges; logarithmically where a range keeps its sign."""
        spread = (a * (b / a) ** u if a * b > 0 else a + (b - a) * u for (a, b), u in zip(ranges.values(), x, strict=True))
        return {key: float(f"{value:.4g}") for key, value in zip(ranges, spread, strict=True)}

    def costs(population: Any) -> list[float]:
        results = pool.results(document.overridden(values(x)) for x in population.T)
        if all(result.summary.get("stop", {}).get("reason") == "bad_input" for result in results):
            raise_if_failed(results[0])
        return [_cost(result, spec) for result in results]

    best = differential_evolution(
        costs,
        [(0, 1)] * len(ranges),
        init=qmc.LatinHypercube(len(ranges), rng=0).random(_POPULATION),
        maxiter=spec.budget // _POPULATION - 1,
        mutation=(0.4, 0.9),
        recombination=0.9,
        tol=0,
        rng=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    if best.fun >= _INFEASIBLE:
        raise RunError(f"no setting of {', '.join(ranges)} ran within the limits. Widen the ranges or the limits.")
    summary = pool.results([document.overridden(values(best.x))])[0].summary
    return Tuned(values(best.x), {name: summary["phases"][spec.phase][name] for name in (spec.minimise, *spec.limits)})


def tune(
    document: Document, only: list[str], workers: int | None = None, report: Callable[[str, Tuned], None] = lambda *_: None
) -> dict[str, Tuned]:
    """Tune the variants in the scenario's `tuning` section. Nothing after its phase is run, so a later one can score."""
    scenario = validate(document)
    spec = scenario.tuning
    if spec is None:
        raise document.error((), "the scenario has no `tuning` section. Add one; see docs/scenarios.md.")
    for name in {spec.minimise, *spec.limits} - set(scenario.metrics):
        raise document.error(("tuning",), f"there is no metric '{name}'. {suggest(name, scenario.metrics)}")
    for name in set(only) - set(spec.ranges):
        raise document.error(("tuning", "ranges"), f"there is no variant '{name}'. {suggest(name, spec.ranges)}")
    variants = {name: until_end_of(document.variant(name), scenario, spec.phase) for name in only or spec.ranges}
    tuned = {}
    with Pool(workers) as pool:
        for name, variant in variants.items():
            tuned[name] = _tune(variant, spec, spec.ranges[name], pool)
            report(name, tuned[name])
    return tuned
