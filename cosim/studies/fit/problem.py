"""Reads a scenario's section `fit`, and refuses what cannot work before anything runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from cosim import limits, units
from cosim.errors import InputError, Key, SettingError, suggest
from cosim.master.planning.plan import Plan
from cosim.scenario.document import Document
from cosim.scenario.model import validate
from cosim.slaves.co_simulation import CoSimulation
from cosim.slaves.map_learner import MapLearner
from cosim.studies.fit.estimate import Parameter
from cosim.studies.fit.functions import CHOICES, Function
from cosim.studies.fit.noise import LEAST_SAMPLES
from cosim.studies.fit.runs import Run
from cosim.studies.pool import refuse_devices
from rgpm.support.native import Floats

_POINTS = {1: 10, 2: 6}
"""Along each input, by their number, for a map whose grid is left to the fit."""


@dataclass(frozen=True)
class Unknown:
    """A parameter with its key. `run` is None if all runs share it."""

    key: str
    run: str | None
    unit: str
    parameter: Parameter


class Problem:
    """What is to be fitted, and to what.

    Attributes:
        unknowns: Those of the training runs, the shared ones first.
        undelayed: Settings that the fit has added, by slave.
        scored_from: For each test run, the time from which it is scored.
    """

    def __init__(self, document: Document) -> None:
        spec = validate(document).fit
        if spec is None:
            raise document.error((), "the scenario has no `fit` section. Add one; see docs/fit.md.")
        self.document, self.spec = document, spec
        for name in spec.train:
            if name in spec.test:
                raise document.error(("fit", "test"), f"'{name}' is trained on, so it is no test. Choose one role.")
        for section in ("train", "test", "maps"):
            if len(set(listed := getattr(spec, section))) < len(listed):
                raise document.error(("fit", section), "has a name twice. Remove one.")
        if both := spec.parameters.keys() & spec.each_run.keys():
            raise document.error(("fit", "each_run", min(both)), "is under `parameters` too. Remove one.")
        names: list[str | None] = [*spec.train] or [None]
        self.train = [self._run("train", name) for name in names]
        if undelayed := dict(self._undelayed()):
            self.document = document = document.merged(Document(document.name, {"slaves": undelayed}))
            self.train = [self._run("train", name) for name in names]
        self.undelayed = undelayed
        self.test = [self._run("test", name) for name in spec.test]
        self.functions = [self._function(name) for name in spec.maps]
        self.unknowns = [self._unknown("parameters", key, self.train[0]) for key in spec.parameters]
        self.unknowns += [unknown for run in self.train for unknown in self.own_unknowns(run)]
        self.noise = {signal: self._noise(signal) for signal in spec.noise}
        with document.at("fit", "settle"):
            settle = units.seconds(spec.settle)
        self.scored_from = {run.name: run.plan.clock.at(0) + settle for run in self.test}
        self._refuse_too_few()
        self._refuse_too_wide()
        for run in self.test:
            self.own_unknowns(run)
            self._refuse_as_test(run)

    def _run(self, role: str, name: str | None) -> Run:
        document, variants = self.document, self.document.data.get("variants", {})
        if name is not None:
            if name not in variants:
                raise document.error(("fit", role), f"there is no variant '{name}'. {suggest(name, variants)}")
            document = document.variant(name)
            if document.data.get("fit") != self.document.data["fit"]:
                raise self.document.error(("variants", name, "fit"), "all runs share one `fit`. Remove this one.")
        refuse_devices(document, "fit")
        frozen = {f"{slave}.target": None for slave in self.spec.maps}
        run = Run(name or document.name, document.merged(Document(document.name, {"connect": frozen})))
        if not any(len(each.times) for each in run.series):
            span = f"from {run.plan.clock.at(0):g} s to {run.plan.clock.at(run.plan.steps):g} s"
            raise document.error(
                ("fit", "match"),
                f"no measured sample lies within '{run.name}', {span}. Check the times and `duration`.",
            )
        self._refuse_own_values(run)
        return run

    def _undelayed(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """A path straight through a Co-Simulation FMU takes a step, so a sample at a jump meets the earlier value.

        No shorter step mends that. Yield the settings that remove the delay, unless the scenario has its own.
        """
        for run in self.train:
            wiring = run.plan.wiring
            read = [*map(wiring.find, self.spec.match), *(c.source for c in wiring.connections)]
            for fed, end in product((c.target for c in wiring.connections), read):
                slave = wiring.slaves[str(fed.owner)]
                if not (
                    fed.owner == end.owner and isinstance(slave, CoSimulation) and slave.passes(fed.port, end.port)
                ):
                    continue
                if "feedthrough" in slave.spec.model_fields_set:
                    continue
                if not slave.archive.is_ours and not (
                    slave.spec.interface == "auto" and slave.archive.description.modelExchange
                ):
                    raise run.whole.error(
                        ("slaves", slave.name),
                        f"{end.name} follows {fed.name} directly, but Co-Simulation shows that one step late. Export "
                        "Model Exchange too, or set `feedthrough: yes` if the FMU allows it, or `no` to accept that.",
                    )
                yield slave.name, {"feedthrough": True} if slave.archive.is_ours else {"interface": "me"}

    def _refuse_own_values(self, run: Run) -> None:
        """What a variant says of something that all runs share would overrule the fit."""
        shared: list[Key] = [("slaves", name) for name in self.spec.maps]
        for key in self.spec.parameters:
            slave, dot, name = key.partition(".")
            shared.append(("slaves", slave, "parameters", name) if dot else ("inputs", key))
        for stated in run.whole.stated - self.document.stated:
            if any(stated[: len(key)] == key for key in shared):
                remedy = "Set it outside the variants, or fit it under `each_run`."
                raise run.whole.error(stated, f"is fitted for all runs, so '{run.name}' cannot have its own. {remedy}")

    def own_unknowns(self, run: Run) -> list[Unknown]:
        return [self._unknown("each_run", key, run) for key in self.spec.each_run]

    def _unknown(self, section: str, key: str, run: Run) -> Unknown:
        with self.document.at("fit", section, key):
            guess, unit = run.parameter(key)
            for other in (*self.train, *self.test) if section == "parameters" else ():
                if other.parameter(key)[1] != unit:
                    raise SettingError(f"has another unit in '{other.name}'. Fit it under `each_run`.")
            ends = getattr(self.spec, section)[key]
            for end in ends:
                units.refuse_wrong_scale(end, unit, guess)
            low, high = (units.magnitude(end, unit) for end in ends)
            if not low < high or not math.isfinite(high - low):
                raise SettingError(f"expected the lowest and then the highest value, got {list(ends)}.")
            if not low <= guess <= high:
                raise SettingError(
                    f"the first guess, {guess:g} {unit or ''}".rstrip()
                    + f", is outside {low:g} to {high:g}. Widen the "
                    "range, or set another value in the scenario."
                )
        return Unknown(key, run.name if section == "each_run" else None, str(unit or ""), Parameter(guess, low, high))

    def _refuse_too_wide(self) -> None:
        run = self.train[0]
        ranges = {each.key: each.parameter for each in self.unknowns if each.run in (None, run.name)}
        for share in (1e-9, 1 - 1e-9):
            try:
                Plan(run.document({key: own.low + share * (own.high - own.low) for key, own in ranges.items()}))
            except InputError as error:
                message = f"a range goes beyond what the model takes. Narrow it.\n{error}"
                raise self.document.error(("fit",), message) from None

    def _function(self, name: str) -> Function:
        run = self.train[0]
        learners = {own: slave for own, slave in run.plan.wiring.slaves.items() if isinstance(slave, MapLearner)}
        with self.document.at("fit", "maps"):
            if name not in learners:
                raise SettingError(f"'{name}' is no slave of the type rgpm_map. {suggest(name, learners)}")
            value = f"{name}.{learners[name].command}"
            if not any(c.source.owner == name for c in run.plan.wiring.connections) and value not in self.spec.match:
                raise SettingError(f"nothing reads '{name}'. Connect {value} to the model.")
        given, model = learners[name].parameters, learners[name].model
        # An unfinished fit leaves a map without samples. That is a place to start from, and no knowledge.
        is_known = "map" in given and (model.samples > 0 or "ranges" not in given)
        if math.prod(model.points) > limits.FITTED_VALUES:
            raise self.document.error(("slaves", name), f"has over {limits.FITTED_VALUES} points. Use fewer.")
        is_coarse = not (is_known or {"points", "prior", "length_scale"} & given.keys())
        points = _POINTS.get(model.inputs, max(model.points)) if is_coarse else max(model.points)
        usual = {"sigma_k": 0.3 * abs(model.state["prior_mean"]) or 1.0, "length_scale": points**2 / 4}
        first: dict[str, Any] = {key: usual[key] for key in CHOICES if key not in given and not is_known}
        changes = {f"{name}.{key}": value for key, value in (first | {"hard": bool(model.limits)}).items()}
        changes |= {} if is_known else {f"{name}.map": None}
        changes |= {f"{name}.points": points} if is_coarse else {}
        prior = Plan(run.document(changes)).wiring.slaves[name].maps()[""]
        return Function(name, prior, [*first], model if "map" in given else None)

    def _noise(self, signal: str) -> float:
        with self.document.at("fit", "noise", signal):
            if signal not in self.spec.match:
                raise SettingError(f"this signal is not matched. {suggest(signal, self.spec.match)}")
            unit = self.train[0].units[signal]
            if not 0 < (deviation := units.magnitude(self.spec.noise[signal], unit and unit.difference())) < math.inf:
                raise SettingError("must be above zero.")
        return deviation

    def _refuse_too_few(self) -> None:
        counts = {
            signal: sum(len(run.series[i].times) for run in self.train) for i, signal in enumerate(self.spec.match)
        }
        for signal, count in counts.items():
            if any(run.units[signal] != self.train[0].units[signal] for run in (*self.train, *self.test)):
                raise self.document.error(("fit", "match", signal), "has other units in other runs. Give it one.")
            if not count:
                problem = "no measured sample lies within a training run. Check the times and `duration`."
                raise self.document.error(("fit", "match", signal), problem)
            if count < LEAST_SAMPLES and signal not in self.noise:
                problem = f"{count} samples are too few to show their noise. Measure more, or give it under `noise`."
                raise self.document.error(("fit", "match", signal), problem)
        if sum(counts.values()) < (needed := len(self.unknowns) + (0 if self.noise else LEAST_SAMPLES // 2)):
            raise self.document.error(("fit",), f"it takes {needed} samples to fit this. Measure more, or fit less.")
        if len(self.unknowns) + sum(function.size for function in self.functions) > limits.FITTED_VALUES:
            raise self.document.error(("fit",), f"there are over {limits.FITTED_VALUES} unknowns. Fit fewer.")

    def _refuse_as_test(self, run: Run) -> None:
        start = self.scored_from[run.name]
        if not any(np.any(each.times >= start) for each in run.series):
            raise self.document.error(("fit", "settle"), f"leaves no sample of '{run.name}' to score. Shorten it.")
        for other in self.train:
            for scored, seen in zip(run.series, other.series, strict=True):
                if _repeats(scored.values[scored.times >= start], seen.values):
                    raise self.document.error(
                        ("fit", "test"),
                        f"'{run.name}' has the same measurements as '{other.name}', which is trained on. Give it a "
                        "record of its own, or let `settle` cover what they share.",
                    )

    def with_step_halved(self, run: Run) -> Run:
        """Controllers and sensors keep their cycle."""
        step, slaves = run.plan.clock.step, run.plan.scenario.slaves
        clocked = [n for n, s in slaves.items() if s.step is None and not s.fmu and n not in self.spec.maps]
        changes = {"step": step / 2, "slaves": {name: {"step": step} for name in clocked}}
        return Run(run.name, run.whole.merged(Document(run.whole.name, changes)))


def _repeats(a: Floats, b: Floats) -> bool:
    """Tell whether two records are the same, or share a long stretch of changes, at whatever time."""
    moves = [values[np.flatnonzero(np.diff(values))] for values in (a, b)]
    short, long = sorted(moves, key=len)
    length = min(len(short), 200)
    return length >= 5 and any(
        piece.tobytes() in whole.tobytes()
        for x, whole in ((short, long), (long, short))
        for piece in (x[:length], x[-length:])
    )
