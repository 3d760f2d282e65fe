"""What a run's figures show: curves in the words and units of its applications, and the spells to shade."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np

from cosim import registry, units
from cosim.errors import InputError, suggest
from cosim.results.traces import Floats, Traces
from rgpm.support.tables import heading

COLOURS = {"fault": "#7b4fc9", "protection": "#ff9f40", "alarm": "#b00020", "requirement": "#333333"}
"""By the kind of event."""
_SHOWN_IN = {"Pa": "bar", "J/kg": "kJ/kg"}
_MOST_PANELS, _MOST_SPELLS = 8, 300


class Run(Protocol):
    """Its curves come from `traces`, or without those from the recorded rows."""

    summary: dict[str, Any]
    traces: Traces | None

    @property
    def frame(self) -> Any: ...


@dataclass(frozen=True)
class Curve:
    signal: str
    legend: str
    time: Floats
    values: Floats


@dataclass(frozen=True)
class Chart:
    axis: str
    curves: list[Curve]


def applications_of(summary: Mapping[str, Any]) -> list[registry.Application]:
    return registry.used_by(summary.get("scenario", {}).get("slaves", {}))


def _chart(run: Run, curves: Sequence[tuple[str, Floats, Floats]], unit: str) -> Chart:
    known = {name: label for application in applications_of(run.summary) for name, label in application.labels.items()}
    labels = [
        known.get(name) or known.get(name.rpartition(".")[2]) or registry.Label(name if len(curves) == 1 else "", name)
        for name, _, _ in curves
    ]
    legends = [label.legend for label in labels]
    is_temperature = unit == "K" and all(np.nanmin(values, initial=999) > 150 for _, _, values in curves)
    shown = labels[0].units.get(unit, "degC" if is_temperature else _SHOWN_IN.get(unit, unit))
    return Chart(
        heading(labels[0].quantity, "°C" if shown == "degC" else shown).strip(),
        [
            Curve(name, legend if legends.count(legend) == 1 else name, time, _converted(values, unit, shown))
            for (name, time, values), legend in zip(curves, legends, strict=True)
        ],
    )


def _converted(values: Floats, own: str, wanted: str) -> Floats:
    return units.convert(values, units.unit(own), units.unit(wanted)) if own and wanted and own != wanted else values


def _recorded(run: Run, name: str, unit: str) -> tuple[Floats, Floats]:
    return run.frame["time"].to_numpy(), _converted(run.frame[name].to_numpy(), run.summary["units"][name], unit)


def charts(run: Run, signals: Sequence[str] = ()) -> list[Chart]:
    """Return a chart for each of `signals`, or else the scenario's."""
    if (traces := run.traces) and not signals:
        return [_chart(run, [(line.name, *traces.points(line)) for line in p.lines], p.unit) for p in traces.panels]
    own = run.summary["units"]
    if unknown := [name for name in signals if name not in own]:
        raise InputError(f"'{unknown[0]}' was not recorded. {suggest(unknown[0], own)}")
    planned = ([name for name in panel if name in own] for panel in run.summary["scenario"].get("plot", ()))
    panels = [[name] for name in signals] or [*filter(None, planned)] or [[name] for name in own][1 : 1 + _MOST_PANELS]
    return [_chart(run, [(name, *_recorded(run, name, own[p[0]])) for name in p], own[p[0]]) for p in panels]


def extra_signals(summary: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """Return those of the applications' `extra_signals` that are recorded."""
    found: dict[str, tuple[str, str]] = {}
    for function in filter(None, (application.extra_signals for application in applications_of(summary))):
        found |= resolve_name(function)(summary["scenario"])
    return {key: (name, unit) for key, (name, unit) in found.items() if name in summary.get("units", ())}


def extra_signal(run: Run, key: str) -> tuple[Floats, Floats] | None:
    """Return the times and values of one of the `extra_signals`, if the run has it."""
    if run.traces:
        return run.traces.points(run.traces.extras[key]) if key in run.traces.extras else None
    wanted = extra_signals(run.summary).get(key)
    return _recorded(run, *wanted) if wanted else None


def spells(run: Run) -> dict[tuple[str, str], list[list[float]]]:
    """Return the times to shade, by name and colour: the applications' spells, and the faults."""
    found = {}
    for spell in (spell for application in applications_of(run.summary) for spell in application.spells):
        time, values = extra_signal(run, spell.signal) or (np.zeros(0), np.zeros(0))
        edges = np.flatnonzero(np.diff(np.isin(values, spell.values), prepend=False, append=False))
        if 0 < len(edges) <= 2 * _MOST_SPELLS:
            found[spell.name, spell.colour] = time[np.minimum(edges, len(time) - 1)].reshape(-1, 2).tolist()
    faults = [[event["start"], event["end"]] for event in run.summary.get("events", ()) if event["kind"] == "fault"]
    return found | ({("fault", COLOURS["fault"]): faults} if faults else {})


def time_unit(summary: Mapping[str, Any]) -> tuple[str, float]:
    """Return the unit of the time axis, and its seconds."""
    end = max((phase["end_s"] for phase in summary["phases"].values()), default=0)
    return ("d", 86400.0) if end > 4e5 else ("h", 3600.0) if end > 14400 else ("s", 1.0)
