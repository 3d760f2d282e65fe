"""What a run's figures show, in a refrigeration engineer's words and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim import units
from cosim.errors import InputError, suggest
from cosim.results.traces import Floats
from rgpm.support.tables import heading

if TYPE_CHECKING:
    from cosim.results.result import Result

_WORDS = {
    "y2_d dT_d": ("superheat", "set-point"),
    "y2 dT_SH": ("superheat", "measured"),
    "dh_SH superheat": ("superheat", "in the plant"),
    "stable": ("superheat", "lowest stable"),
    "u_C": ("compressor speed", "speed"),
    "u_E applied": ("valve opening", "opening"),
    "learner.value": ("valve opening", "learned feed-forward"),
    "k_p": ("controller's gain", "gain"),
    "learner.drift": ("opening's drift", "drift"),
    "learner.alpha": ("heat transfer", "learned map"),
    "alpha_hat target": ("heat transfer", "controller's estimate"),
    "alpha": ("heat transfer", "in the plant"),
    "T_evap": ("temperature", "evaporation"),
    "T_out T_suction": ("temperature", "evaporator's outlet"),
    "p_evap": ("pressure", "suction"),
    "p_cond": ("pressure", "condensation"),
}
"""By a signal's name or its port: the quantity, for the axis, and what tells it from others, for the legend."""
_BY_NAME = {name: words for names, words in _WORDS.items() for name in names.split()}
_SHOWN_IN = {"Pa": "bar", "J/kg": "kJ/kg"}
SPELLS = {
    "compressor stands": ((1,), "#999999"),
    "defrost": ((6,), "#ff9f40"),
    "protection acts": ((2, 4, 5, 7), "#e4443a"),
}
"""What is shaded: the protection's states, and a colour."""
COLOURS = {name: colour for name, (_, colour) in SPELLS.items()} | {"fault": "#7b4fc9", "alarm": "#b00020"}
_MOST_PANELS, _MOST_SPELLS = 8, 300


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


def context_of(summary: Mapping[str, Any]) -> dict[str, str]:
    """Return the recorded signals that the shading and the log p-h diagram need, by their part."""
    scenario, found = summary.get("scenario", {}), {}
    for name, slave in scenario.get("slaves", {}).items():
        if slave.get("type") == "protection":
            found["state"] = f"{name}.state"
        elif slave.get("type") == "superheat":
            found |= {port: f"{name}.{port}" for port in ("T_evap", "dT_SH")}
        if source := scenario.get("connect", {}).get(f"{name}.p_cond"):
            found["p_cond"] = source
    return {part: name for part, name in found.items() if name in summary.get("units", ())}


def _chart(curves: Sequence[tuple[str, Floats, Floats]], unit: str) -> Chart:
    words = [_BY_NAME.get(name) or _BY_NAME.get(name.rpartition(".")[2]) or ("", name) for name, _, _ in curves]
    quantity, legends = words[0][0] or (curves[0][0] if len(curves) == 1 else ""), [legend for _, legend in words]
    shown, gain, offset = _SHOWN_IN.get(unit, unit), 1.0, 0.0
    if unit == "K" and quantity != "superheat" and all(np.nanmin(values, initial=999) > 150 for _, _, values in curves):
        shown = "degC"
    if quantity in ("valve opening", "controller's gain", "opening's drift") and unit in ("1", "1/K"):
        shown, gain = unit.replace("1", "%"), 100.0
    elif shown != unit:
        gain, offset = units.conversion(units.unit(unit), units.unit(shown))
    return Chart(
        heading(quantity, {"degC": "°C", "1": ""}.get(shown, shown)).strip(),
        [
            Curve(name, legend if legends.count(legend) == 1 else name, time, gain * values + offset)
            for (name, time, values), legend in zip(curves, legends, strict=True)
        ],
    )


def charts(result: "Result", signals: Sequence[str] = ()) -> list[Chart]:
    """Return a chart for each of `signals`, or else the scenario's."""
    if result.traces and not signals:
        traces = result.traces
        return [_chart([(line.name, *traces.points(line)) for line in p.lines], p.unit) for p in traces.panels]
    own = result.summary["units"]
    for name in (name for name in signals if name not in own):
        raise InputError(f"'{name}' was not recorded. {suggest(name, own)}")
    planned = ([name for name in panel if name in own] for panel in result.summary["scenario"].get("plot", ()))
    panels = [[name] for name in signals] or [*filter(None, planned)] or [[name] for name in own][1 : 1 + _MOST_PANELS]
    time, found = result.frame["time"].to_numpy(), []
    for names in panels:
        curves = [(name, time, result.frame[name].to_numpy()) for name in names]
        for i, (name, _, values) in enumerate(curves):
            if own[name] != own[names[0]] and own[name] and own[names[0]]:
                curves[i] = (name, time, units.convert(values, units.unit(own[name]), units.unit(own[names[0]])))
        found.append(_chart(curves, own[names[0]]))
    return found


def context(result: "Result", part: str, unit: str | None = None) -> tuple[Floats, Floats] | None:
    """Return the times and values of one of `context_of`'s signals, if the run has it."""
    if (name := context_of(result.summary).get(part)) is None:
        return None
    if result.traces and part in result.traces.extras:
        return result.traces.points(result.traces.extras[part])
    if result.traces:
        return None
    own = result.summary["units"][name]
    values = units.convert(result.frame[name].to_numpy(), units.unit(own) if own else None, units.unit(unit or "1"))
    return result.frame["time"].to_numpy(), values


def spells(result: "Result") -> dict[str, list[tuple[float, float]]]:
    """Return when a fault acted, the compressor stood, a defrost ran, or a protection had the valve."""
    found = {}
    time, states = context(result, "state") or (np.zeros(0), np.zeros(0))
    for name, (codes, _) in SPELLS.items():
        edges = np.flatnonzero(np.diff(np.isin(states, codes), prepend=False, append=False))
        if 0 < len(edges) <= 2 * _MOST_SPELLS:
            found[name] = [(float(a), float(b)) for a, b in time[np.minimum(edges, len(time) - 1)].reshape(-1, 2)]
    faults = [(event["start"], event["end"]) for event in result.summary.get("events", ()) if event["kind"] == "fault"]
    return found | ({"fault": faults} if faults else {})


def time_unit(summary: Mapping[str, Any]) -> tuple[str, float]:
    """Return the unit of the time axis, and its seconds."""
    end = max((phase["end_s"] for phase in summary["phases"].values()), default=0)
    return ("d", 86400.0) if end > 4e5 else ("h", 3600.0) if end > 14400 else ("s", 1.0)
