"""Resolves a scenario's metrics and requirements to columns, units and phases."""

import math
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from cosim import units
from cosim.errors import Key, SettingError, suggest
from cosim.master.planning.bypass import reached
from cosim.results.metrics import TIMES, UNSEEN, Metric
from cosim.results.requirements import Requirement
from cosim.scenario.model import MetricSpec, RequirementSpec

if TYPE_CHECKING:
    from cosim.master.planning.plan import Plan

_OF_SPREAD = ("rmse", "travel", "settling")
"""These measure distances, even without a reference."""


def _share(plan: "Plan", key: Key, given: Any, default: float) -> float:
    with plan.document.at(*key, "unseen"):
        share = default if given is None else units.magnitude(given, units.unit("1"))
        if not 0 <= share <= 1:
            raise SettingError(f"must be a share from 0 to 100 %, got {given}. A percentage needs its % sign.")
    return share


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
    with document.at(*key, "reference"):
        other = wiring.find(spec.reference).port.unit if spec.reference else None
    if any(port and port.relative for port in (own, other)):
        unit, result = unit and unit.difference(), result and result.difference()
    with document.at(*key, "signal"):
        signal = plan.line(spec.signal, unit)
    with document.at(*key, "reference"):
        reference = plan.line(spec.reference, unit) if spec.reference else None
        if reference and own and own.offset:
            plan.check_degrees((*key, "signal"), reference.name, unit)
        if other and other.offset:
            plan.check_degrees((*key, "reference"), spec.signal, other)
    if not reference and spec.kind != "travel":
        plan.check_degrees((*key, "unit"), spec.signal, unit)
    if spec.kind != "ratio" and (reference or spec.kind in _OF_SPREAD):
        unit, result = unit and unit.difference(), result and result.difference()
    if spec.kind in (*TIMES, "ratio", "count"):
        label, result = ("s", units.unit("s")) if spec.kind in TIMES else ("", units.unit("1"))
    with document.at(*key, "limit"):
        limit = units.magnitude(spec.limit, unit) if spec.limit is not None and spec.kind in (*TIMES, "count") else 0.5
        plan.check_degrees((*key, "limit"), spec.signal, unit, spec.limit)
        if spec.kind == "settling" and limit <= 0:
            raise SettingError("is the half-width of the band, and must be above 0.")
    with document.at(*key, "when"):
        gate = plan.column(spec.when) if spec.when else None
    unseen = _share(plan, key, spec.unseen, Metric.unseen)
    return Metric(str(key[-1]), spec.kind, signal, reference, limit, label, gate, result, str(unit or ""), unseen)


def upstream(plan: "Plan", columns: list[int]) -> set[str]:
    """Return the slaves that own these columns, and all whose outputs reach them."""
    owners = (owner for column in columns if (owner := plan.columns[column].owner))
    return reached(owners, ((target, source) for source, target in plan.paths.edges))


def requirement(plan: "Plan", name: str, spec: RequirementSpec) -> Requirement:
    document, key, metrics = plan.document, ("require", name), {metric.name: metric for metric in plan.metrics}
    if spec.metric and spec.metric not in metrics:
        raise document.error((*key, "metric"), f"there is no metric '{spec.metric}'. {suggest(spec.metric, metrics)}")
    measured = metrics[spec.metric] if spec.metric else metric(plan, key, MetricSpec(**spec.in_place()))
    declared = plan.scenario.phase_names()
    for phase in (phase for phase in spec.phases or () if phase not in declared):
        raise document.error((*key, "phases"), f"there is no phase '{phase}'. {suggest(phase, declared)}")
    bounds = {"at_least": -math.inf, "at_most": math.inf}
    for side in (side for side in bounds if getattr(spec, side) is not None):
        with document.at(*key, side):
            bounds[side] = units.magnitude(getattr(spec, side), measured.result_unit)
            plan.check_degrees((*key, side), measured.signal.name, measured.result_unit, getattr(spec, side))
    if bounds["at_least"] > bounds["at_most"]:
        raise document.error(key, "`at_least` is above `at_most`, so nothing could pass. Correct one.")
    # A `duration` that cuts a phase short does not shorten the time of a requirement that names this phase.
    stops = dict(zip(declared, accumulate(plan.clock.steps_in(p.duration) for p in plan.scenario.phases), strict=False))
    stops |= {phase.name: max(phase.stop, stops.get(phase.name, 0)) for phase in plan.phases}
    feeding = upstream(plan, measured.columns())
    return Requirement(
        name,
        measured,
        phases=tuple(spec.phases or ()),
        low=bounds["at_least"],
        high=bounds["at_most"],
        unseen=_share(plan, key, spec.unseen, UNSEEN),
        due=max(stops[phase] for phase in spec.phases) if spec.phases else plan.steps,
        causes=(*measured.columns(), *(i for i, end in enumerate(plan.columns) if end.owner in feeding)),
        description=spec.description,
    )
