"""Resolves a scenario's metrics and requirements to columns, units and phases."""

import math
from typing import TYPE_CHECKING

from cosim import units
from cosim.errors import Key, SettingError, suggest
from cosim.results.metrics import TIMES, Metric
from cosim.results.requirements import Requirement
from cosim.scenario.model import MetricSpec, RequirementSpec

if TYPE_CHECKING:
    from cosim.master.planning.plan import Plan

_OF_SPREAD = ("rmse", "travel", "settling")
"""These measure distances, even without a reference."""


def metric(plan: "Plan", key: Key, spec: MetricSpec) -> Metric:
    document, wiring = plan.document, plan.wiring
    with document.at(*key, "unit"):
        owner = wiring.slaves.get(spec.signal.partition(".")[0])
        unit = units.unit(spec.unit, owner.own_units() if owner else None) if spec.unit else None
    with document.at(*key, "signal"):
        own = wiring.find(spec.signal).port.unit
        label, result = str(unit or own or ""), unit or own
        if spec.kind == "integral":
            label, unit = (label, unit.per_second()) if unit else (f"{own or 1}.s".removeprefix("1."), None)
            result = result if unit else result and result.times_second(label)
        unit = unit or own
        signal = plan.line(spec.signal, unit)
    with document.at(*key, "reference"):
        reference = plan.line(spec.reference, unit) if spec.reference else None
    if spec.kind != "ratio" and (reference or spec.kind in _OF_SPREAD):
        unit, result = unit and unit.difference(), result and result.difference()
    if spec.kind in (*TIMES, "ratio", "count"):
        label, result = ("s", units.unit("s")) if spec.kind in TIMES else ("", units.unit("1"))
    with document.at(*key, "limit"):
        limit = units.magnitude(spec.limit, unit) if spec.limit is not None and spec.kind in (*TIMES, "count") else 0.5
        if spec.kind == "settling" and limit <= 0:
            raise SettingError("is the half-width of the band, and must be above 0.")
    with document.at(*key, "when"):
        gate = plan.column(spec.when) if spec.when else None
    return Metric(str(key[-1]), spec.kind, signal, reference, limit, label, gate, result, str(unit or ""))


def requirement(plan: "Plan", name: str, spec: RequirementSpec) -> Requirement:
    document, key, metrics = plan.document, ("require", name), {metric.name: metric for metric in plan.metrics}
    if spec.metric and spec.metric not in metrics:
        raise document.error((*key, "metric"), f"there is no metric '{spec.metric}'. {suggest(spec.metric, metrics)}")
    measured = metrics[spec.metric] if spec.metric else metric(plan, key, MetricSpec(**spec.in_place()))
    declared = [phase.name or f"phase_{i}" for i, phase in enumerate(plan.scenario.phases, 1)] or ["run"]
    for phase in (phase for phase in spec.phases or () if phase not in declared):
        raise document.error((*key, "phases"), f"there is no phase '{phase}'. {suggest(phase, declared)}")
    bounds = {"at_least": -math.inf, "at_most": math.inf}
    for side in (side for side in bounds if getattr(spec, side) is not None):
        with document.at(*key, side):
            bounds[side] = units.magnitude(getattr(spec, side), measured.result_unit)
    if bounds["at_least"] > bounds["at_most"]:
        raise document.error(key, "`at_least` is above `at_most`, so nothing could pass. Correct one.")
    return Requirement(
        name, measured, tuple(spec.phases or ()), bounds["at_least"], bounds["at_most"], spec.description
    )
