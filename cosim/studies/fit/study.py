"""The command `fit`, as a function."""

import math
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cosim.api.arguments import File, Overrides
from cosim.errors import InputError, RunError
from cosim.master.options import Options
from cosim.results.fitted import VERSION, Comparison, Fitted
from cosim.reuse import reusing
from cosim.scenario.document import Document
from cosim.scenario.loading import ScenarioLike, load
from cosim.studies.fit import findings
from cosim.studies.fit.estimate import CannotStart, Estimate, Interrupted, estimate
from cosim.studies.fit.functions import CHOICES
from cosim.studies.fit.noise import Noise
from cosim.studies.fit.problem import Problem, Unknown
from cosim.studies.fit.runs import Run
from cosim.studies.fit.saving import Destination, map_settings
from cosim.studies.fit.trials import Request, Trials
from rgpm.support.native import Floats

_TELL_SECONDS = 1.0


def fit(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    out: File | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = Options.timeout,
    plots: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Fitted:
    """Fit parameters, start values and maps to measurements, as the scenario's section `fit` describes.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        overrides: Dotted keys and their values. The variants apply after them.
        out: The fitted scenario's file, or a folder for it. By default it is SCENARIO_fitted.yaml, and for a mapping
            nothing is written. The maps and the report go into a folder of the file's name.
        overwrite: Delete an earlier fit in that place, instead of moving it aside.
        workers: How many simulations run at once. By default one for each core.
        scheduler: The address of a Dask cluster to run them on.
        timeout: The seconds after which a silent FMU of another tool counts as hung.
        plots: Draw the figure and the report.
        progress: Is called about once a second, with a sentence on how far the fit has come.

    Returns:
        The fit, with `parameters`, `errors`, `maps`, `warnings` and `plot()`. It can be given to `run` as a scenario.

    Raises:
        InputError: For bad input, before anything runs.
        RunError: If the fit has not converged, or was interrupted. Its `result` holds the best so far, which is saved.

    Example:
        >>> cosim.fit("tanks.yaml").parameters
    """
    with reusing():
        document = load(scenario, overrides)
        problem = Problem(document)
        is_written = out is not None or not isinstance(scenario, Mapping | Document)
        destination = Destination(scenario, document, bool(overrides), out, overwrite) if is_written else None
        with Trials([*problem.train, *problem.test], workers, scheduler, timeout) as trials:
            fitted = _Study(problem, trials, progress).run()
            if destination:
                destination.write(problem, fitted, plots)
    if not fitted.converged:
        raise RunError(fitted.summary["message"], fitted)
    return fitted


class _Study:
    def __init__(self, problem: Problem, trials: Trials, progress: Callable[[str], None] | None) -> None:
        self._problem, self._trials, self._progress = problem, trials, progress
        self._series = [each for run in problem.train for each in run.series if len(each.times)]
        self._told, self._least = time.monotonic(), math.inf
        self._rows: dict[str, dict[str, Any]] = {}
        self._notes: list[str] = []
        self._unscored = ""

    def _tell(self, simulated: Floats) -> None:
        first = self._series[0]
        self._least = min(self._least, float(np.sqrt(np.mean((simulated[: len(first.values)] - first.values) ** 2))))
        if self._progress and time.monotonic() > self._told + _TELL_SECONDS:
            self._told, count = time.monotonic(), self._trials.count
            self._progress(f"After {count} simulations, {first.signal} has an RMS error of {self._least:.4g} at best.")

    def run(self) -> Fitted:
        problem, trials, spec = self._problem, self._trials, self._problem.spec
        try:
            self._try_first_guess()
            model = trials.model(problem.train, problem.unknowns, {}, self._tell)
            parameters = [each.parameter for each in problem.unknowns]
            options: dict[str, Any] = {"noise": problem.noise, "outliers": spec.outliers, "budget": spec.budget}
            found = estimate(model, self._series, parameters, problem.functions, **options)
        except CannotStart:
            raise RunError(f"The first guess cannot be simulated. {trials.failure} Try other values.") from None
        except Interrupted:
            raise RunError("The fit was interrupted before its first simulation had ended.") from None
        failure, names = trials.failure, self._add_rows(problem.unknowns, found)
        fitted = Fitted({}, self._as_searched(found), found.maps)
        with tempfile.TemporaryDirectory(prefix="cosim-") as folder:
            try:
                if found.trouble != "interrupted":
                    self._score(found, names, fitted, Path(folder))
            except Interrupted:
                found.trouble = "interrupted"
        groups = [[names[i] if isinstance(i, int) else i for i in group] for group in found.undetermined]
        groups = [] if found.trouble else groups  # it takes the best fit to tell
        message = findings.why_not_converged(found.trouble, failure, problem, fitted.comparisons) or self._unscored
        warnings = [
            *findings.of_values(groups, spec.maps, self._rows),
            *findings.of_data(problem, fitted),
            *self._notes,
        ]
        fitted.summary = {
            "version": VERSION,
            "name": problem.document.name,
            "converged": not message,
            "message": message,
            "parameters": self._rows,
            "correlations": {
                a: dict(zip(names, map(_finite, row), strict=True))
                for a, row in zip(names, found.correlations, strict=True)
            },
            "undetermined": groups,
            "maps": {name: {key: model.settings[key] for key in CHOICES} for name, model in found.maps.items()},
            "errors": [each.figures() for each in fitted.comparisons],
            "warnings": [*dict.fromkeys(warnings)],
            "simulations": trials.count,
            "failed_simulations": trials.failures,
        }
        return fitted

    def _try_first_guess(self) -> None:
        """Only the values can show that a signal in kelvin is a difference."""
        runs = [run for run in self._problem.train if run.plan.columns.has_doubts()]
        for run, rows in zip(runs, self._trials.rows([Request(run, {}) for run in runs]), strict=True):
            if rows is not None and (objection := run.objection(rows)):
                raise InputError(objection)

    def _add_rows(self, unknowns: Sequence[Unknown], found: Estimate) -> list[str]:
        """A value for one run carries that run's name, unless it is the only one that is trained on."""
        alone = self._problem.train[0].name if len(self._problem.train) == 1 else None
        names = [each.key if each.run in (None, alone) else f"{each.key} ({each.run})" for each in unknowns]
        for i, (name, each) in enumerate(zip(names, unknowns, strict=True)):
            low, high = each.parameter.low, each.parameter.high
            self._rows[name] = {
                "value": min(max(float(f"{found.values[i]:.10g}"), low), high),
                "std": _finite(found.deviations[i]),
                "unit": each.unit,
                "low": _finite(found.intervals[i, 0]),
                "high": _finite(found.intervals[i, 1]),
                "guess": each.parameter.guess,
                "bound": ("", "upper", "lower")[found.on_bound[i]],
                "key": each.key,
                "run": each.run,
            }
        return names

    def _values(self, run: str | None) -> dict[str, Any]:
        return {row["key"]: row["value"] for row in self._rows.values() if row["run"] in (None, run)}

    def _as_searched(self, found: Estimate) -> list[Comparison]:
        ends, units = np.cumsum([len(each.times) for each in self._series])[:-1], self._problem.train[0].units
        return [
            Comparison(
                s.record, "train", s.signal, str(units[s.signal] or ""), s.times, s.values, s.values + errors, kept
            )
            for s, errors, kept in zip(
                self._series, np.split(found.errors, ends), np.split(found.kept, ends), strict=True
            )
        ]

    def _score(self, found: Estimate, names: list[str], fitted: Fitted, folder: Path) -> None:
        """Simulate all runs as the fitted scenario has them, with the maps from their files."""
        problem, maps = self._problem, dict[str, Any]()
        for i, (name, model) in enumerate(found.maps.items()):
            model.save(folder / f"{i}.json")
            maps |= map_settings(name, folder / f"{i}.json")
        if problem.unknowns or problem.functions:
            self._check_step(found, names, maps, self._score_training(fitted, maps))
        for run in problem.test:
            self._settle(run, maps, found.noise)
            (rows,) = self._trials.rows([Request(run, maps | self._values(run.name))])
            if rows is None:
                self._unscored = f"The fitted model fails on the test run '{run.name}'. {self._trials.failure}"
                continue
            for each, simulated in zip(run.series, run.simulated(rows), strict=True):
                if np.any(each.times >= (start := problem.scored_from[run.name])):
                    (noise := Noise([each], {}, problem.spec.outliers)).sift(simulated - each.values)
                    unit = str(run.units[each.signal] or "")
                    fitted.comparisons.append(
                        Comparison(
                            run.name, "test", each.signal, unit, each.times, each.values, simulated, noise.kept, start
                        )
                    )

    def _score_training(self, fitted: Fitted, maps: dict[str, Any]) -> Floats:
        ports = {name: [f"{name}.{port}" for port in model.names] for name, model in fitted.maps.items()}
        if ports:
            extra = tuple(port for own in ports.values() for port in own)
            runs = [Run(run.name, run.whole, extra) for run in self._problem.train]
            rows: list[Any] = self._trials.rows([Request(run, maps | self._values(run.name)) for run in runs])
            if any(own is None for own in rows):
                self._unscored = f"The fitted model fails with its maps as they are saved. {self._trials.failure}"
                return np.zeros(0)
            simulated = [each for run, own in zip(runs, rows, strict=True) for each in run.simulated(own) if len(each)]
            for comparison, values in zip(fitted.comparisons, simulated, strict=True):
                comparison.simulated = values
            visited = np.vstack([run.extra(own) for run, own in zip(runs, rows, strict=True)])
            fitted.visited = {name: visited[:, [extra.index(port) for port in own]] for name, own in ports.items()}
        return np.concatenate([each.simulated for each in fitted.comparisons])

    def _check_step(self, found: Estimate, names: list[str], maps: dict[str, Any], simulated: Floats) -> None:
        with suppress(InputError):  # not every scenario can have half its step
            runs = [self._problem.with_step_halved(run) for run in self._problem.train]
            rows: list[Any] = self._trials.rows([Request(run, maps | self._values(run.name)) for run in runs])
            if len(simulated) and not any(own is None for own in rows):
                finer = np.concatenate(
                    [each for run, own in zip(runs, rows, strict=True) for each in run.simulated(own)]
                )
                self._notes += findings.of_step(found, names, finer - simulated, 2 * runs[0].plan.clock.step)

    def _settle(self, run: Run, maps: dict[str, Any], noise: Mapping[str, float]) -> None:
        """Fit a test run's own values to the stretch that is not scored, with the noise that the training has shown."""
        problem = self._problem
        if not (unknowns := problem.own_unknowns(run)):
            return
        early = Run(run.name, run.whole, until=problem.scored_from[run.name])
        if not (series := [each for each in early.series if len(each.times)]):
            self._notes.append(
                f"No sample of '{run.name}' lies within `settle`, so it keeps the first guesses of `each_run`."
            )
            return
        model = self._trials.model([early], unknowns, maps | self._values(None), lambda simulated: None)
        with suppress(CannotStart):  # the score tells of it
            found = estimate(
                model, series, [each.parameter for each in unknowns], noise=noise, outliers=problem.spec.outliers
            )
            if found.trouble == "interrupted":
                raise Interrupted
            self._add_rows(unknowns, found)


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
