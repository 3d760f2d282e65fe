"""Puts into sentences what a user has to know before trusting a fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.results.fitted import Comparison, Fitted
from cosim.studies.fit.estimate import Estimate
from cosim.studies.fit.problem import Problem

_WORSE, _ABSURD = 2.0, 10.0
_LARGEST_SHARE_OUTSIDE = 0.02


def why_not_converged(trouble: str, failure: str, problem: Problem, comparisons: Sequence[Comparison]) -> str:
    """Return "" if it has converged."""
    causes = {
        "interrupted": "The fit was interrupted.",
        "budget": f"The fit has not converged within {problem.spec.budget} steps. Raise `fit.budget`.",
        "blocked": f"The fit has not converged: where it would improve, the model cannot be simulated. {failure}",
        "stalled": "The fit has not converged: the error does not fall as its slopes promise. The model may jump as "
        "its parameters change, or its solver may be too coarse. Try a smaller `tolerance`, or other first guesses.",
    }
    if trouble or not (problem.unknowns or problem.functions):
        return causes.get(trouble, "")
    trained = _by_signal(comparisons, "train")
    useless = [signal for signal, (error, spread, _) in trained.items() if error > _ABSURD * spread > 0]
    if not useless and all(error > (0.9 if is_slow else 1.2) * spread for error, spread, is_slow in trained.values()):
        useless = [*trained]
    return (
        f"The fit has not converged to anything useful: a constant matches {_listed(useless)} as well, or better. "
        "Check the units and columns, the ranges and first guesses, and the model."
        if useless
        else ""
    )


def _by_signal(comparisons: Sequence[Comparison], role: str) -> dict[str, tuple[float, float, bool]]:
    """Return each signal's RMS error and standard deviation, without outliers, and whether that error is slow."""
    found = {}
    for signal in dict.fromkeys(each.signal for each in comparisons):
        own = [each for each in comparisons if (each.signal, each.role) == (signal, role)]
        if len(measured := np.concatenate([[], *(each.measured[each.kept & each.scored] for each in own)])):
            errors = np.concatenate([each.residuals[each.kept & each.scored] for each in own])
            is_slow = bool(errors[1:] @ errors[:-1] > 0.9 * (errors @ errors))
            found[signal] = float(np.sqrt(np.mean(errors**2))), float(measured.std()), is_slow
    return found


def _listed(names: Sequence[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def of_values(groups: Sequence[Sequence[str]], maps: Sequence[str], rows: Mapping[str, Any]) -> Iterator[str]:
    for group in groups:
        names = [f"the map '{name}'" if name in maps else name for name in group]
        if len(group) == 1:
            yield f"The data do not determine {names[0]}. Fix it, or measure where it matters."
        elif set(group) & set(maps):
            yield f"The data cannot tell {_listed(names)} apart. Only the map's prior settles their shares."
        else:
            yield f"The data cannot tell {_listed(names)} apart. Fix one of them, or measure another signal."
    for name, row in rows.items():
        if row["bound"]:
            yield f"{name} is on its {row['bound']} bound, so it is no estimate. Widen its range, or check the model."


def of_data(problem: Problem, fitted: Fitted) -> Iterator[str]:
    for each in fitted.comparisons:
        if count := int(np.sum(~each.kept & each.scored)):
            yield (
                f"{count} of {each.scored.sum()} samples of {each.signal} in '{each.run}' are outliers"
                f"{', and were left out of the fit' if each.role == 'train' else ''}. "
                f"Without them the RMS error is {each.rmse(each.kept):.3g} {each.unit}".rstrip()
                + "."
            )
    trained, tested = (_by_signal(fitted.comparisons, role) for role in ("train", "test"))
    for signal, (error, spread, _) in trained.items():
        if error > 0.7 * spread:
            yield f"The model explains less than half of the variance of {signal}."
        if tested.get(signal, (0, 0))[0] > _WORSE * error + 1e-4 * spread:
            times = tested[signal][0] / max(error, 1e-300)
            yield f"On the test runs, the error of {signal} is {times:.2g} times that of the training."
    for run in (*problem.train, *problem.test):
        if run.outside:
            yield f"{run.outside} samples lie after the end of '{run.name}', and were not used."
        yield from run.unmeasured()
        yield from run.plan.warnings
    for name in sorted({*problem.spec.match.values()} & {*problem.train[0].plan.scenario.connect.values()}):
        yield f"The measurement '{name}' also feeds the model, so the errors are not those of a free simulation."
    for name, points in fitted.visited.items():
        model = fitted.maps[name]
        for (low, high), values, label in zip(model.ranges, points.T, model.names, strict=True):
            slack = _LARGEST_SHARE_OUTSIDE * (high - low)
            if np.mean((values < low - slack) | (values > high + slack)) > _LARGEST_SHARE_OUTSIDE:
                yield (
                    f"{name}.{label} goes from {values.min():.4g} to {values.max():.4g}, "
                    f"but beyond {low:g} to {high:g} the map only holds its edge's value. Widen its `ranges`."
                )


def of_step(found: Estimate, names: Sequence[str], change: np.ndarray, step: float) -> Iterator[str]:
    """`change` is what halving the step does to the errors, and so about half of the step's whole effect."""
    shifts = 2 * found.shift(change) if found.shift else np.zeros(len(names))
    sizes = np.abs(shifts) / np.maximum(found.deviations, 1e-3 * np.abs(found.values) + 1e-300)
    if moved := [i for i in np.argsort(-sizes)[:3] if sizes[i] > 1]:
        shown = _listed([f"{names[i]} towards {found.values[i] + shifts[i]:.4g}" for i in moved])
        yield (
            f"The step of {step:g} s is too long for these data: a much shorter one would move {shown}. Inputs are "
            "held over each step. Shorten `step`."
        )
    elif not names and 2 * np.linalg.norm(change[found.kept]) > np.linalg.norm(found.errors[found.kept]):
        yield f"The step of {step:g} s changes the simulation by more than the fit's error. Shorten `step`."
