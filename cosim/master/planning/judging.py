"""Resolves a scenario's metrics and requirements to columns, units and phases."""

import math
from typing import Any

from cosim import units
from cosim.errors import Key, SettingError, suggest
from cosim.master.planning.bypass import Paths
from cosim.master.planning.columns import Columns
from cosim.master.planning.phases import Phase, borders
from cosim.results.metrics import TIMES, UNSEEN, Metric
from cosim.results.requirements import Requirement
from cosim.scenario.document import Document
from cosim.scenario.model import MetricSpec

_OF_SPREAD = ("rmse", "travel", "settling")
"""These measure distances, even without a reference."""


def _share(document: Document, key: Key, given: Any, default: float) -> float:
    with document.at(*key, "unseen"):
        share = default if given is None else units.magnitude(given, units.unit("1"))
        if not 0 <= share <= 1:
            raise SettingError(f"must be a share from 0 to 100 %, got {given}. A percentage needs its % sign.")
    return share


def metric(columns: Columns, key: Key, spec: MetricSpec) -> Metric:
    document, wiring = columns.wiring.document, columns.wiring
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
        signal = columns.line(spec.signal, unit)
    with document.at(*key, "reference"):
        reference = columns.line(spec.reference, unit) if spec.reference else None
        if reference and own and own.offset:
            columns.check_degrees((*key, "signal"), reference.name, unit)
        if other and other.offset:
            columns.check_degrees((*key, "reference"), spec.signal, other)
    if not reference and spec.kind != "travel":
        columns.check_degrees((*key, "unit"), spec.signal, unit)
    if spec.kind != "ratio" and (reference or spec.kind in _OF_SPREAD):
        unit, result = unit and unit.difference(), result and result.difference()
    if spec.kind in (*TIMES, "ratio", "count"):
        label, result = ("s", units.unit("s")) if spec.kind in TIMES else ("", units.unit("1"))
    with document.at(*key, "limit"):
        limit = units.magnitude(spec.limit, unit) if spec.limit is not None and spec.kind in (*TIMES, "count") else 0.5
        columns.check_degrees((*key, "limit"), spec.signal, unit, spec.limit)
        if spec.kind == "settling" and limit <= 0:
            raise SettingError("is the half-width of the band, and must be above 0.")
    with document.at(*key, "when"):
        gate = columns.add(spec.when) if spec.when else None
    unseen = _share(document, key, spec.unseen, Metric.unseen)
    return Metric(str(key[-1]), spec.kind, signal, reference, limit, label, gate, result, str(unit or ""), unseen)


def requirements(columns: Columns, listed: list[Metric], phases: list[Phase], paths: Paths) -> list[Requirement]:
    scenario, metrics = columns.wiring.scenario, {metric.name: metric for metric in listed}
    # A `duration` that cuts a phase short does not shorten the time of a requirement that names this phase.
    stops = dict(zip(scenario.phase_names(), borders(columns.wiring)[1:] or [0], strict=True))
    stops |= {phase.name: max(phase.stop, stops[phase.name]) for phase in phases}
    return [_requirement(columns, name, metrics, stops, phases[-1].stop, paths) for name in scenario.require]


def _requirement(
    columns: Columns, name: str, metrics: dict[str, Metric], stops: dict[str, int], steps: int, paths: Paths
) -> Requirement:
    document, spec, key = columns.wiring.document, columns.wiring.scenario.require[name], ("require", name)
    if spec.metric and spec.metric not in metrics:
        raise document.error((*key, "metric"), f"there is no metric '{spec.metric}'. {suggest(spec.metric, metrics)}")
    measured = metrics[spec.metric] if spec.metric else metric(columns, key, MetricSpec(**spec.in_place()))
    for phase in (phase for phase in spec.phases or () if phase not in stops):
        raise document.error((*key, "phases"), f"there is no phase '{phase}'. {suggest(phase, stops)}")
    bounds = {"at_least": -math.inf, "at_most": math.inf}
    for side in (side for side in bounds if getattr(spec, side) is not None):
        with document.at(*key, side):
            bounds[side] = units.magnitude(getattr(spec, side), measured.result_unit)
            columns.check_degrees((*key, side), measured.signal.name, measured.result_unit, getattr(spec, side))
    if bounds["at_least"] > bounds["at_most"]:
        raise document.error(key, "`at_least` is above `at_most`, so nothing could pass. Correct one.")
    feeding = paths.upstream(columns[column].owner for column in measured.columns())
    return Requirement(
        name,
        measured,
        phases=tuple(spec.phases or ()),
        low=bounds["at_least"],
        high=bounds["at_most"],
        unseen=_share(document, key, spec.unseen, UNSEEN),
        due=max(stops[phase] for phase in spec.phases) if spec.phases else steps,
        causes=(*measured.columns(), *sorted(i for owner in feeding for i in columns.by_owner[owner])),
        description=spec.description,
    )
