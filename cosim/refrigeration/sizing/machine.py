"""A sized machine, ready for a scenario: its valve, its start, its working day, and what there is to say about it."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from cosim.refrigeration.day import stretched_speeds
from cosim.refrigeration.family import opening_for
from cosim.refrigeration.sizing.fit import Point, Sizing
from cosim.refrigeration.sizing.sheet import LEAST_APPROACH, Sheet
from cosim.refrigeration.sizing.steady import NoSteadyState, Steady
from cosim.scenario.document import Document
from cosim.scenario.loading import load

_SWING, _MILDER = 3.0, 5.0
"""K by which the source varies over the day, and by which the valve is sized for a warmer one than any rating's."""
_VALVE_RESERVE = 1.3
_DEAD_ZONE, _CURVATURE, _STEPS = 0.06, 0.3, 500


def _celsius(T: float) -> float:
    return round(float(T) - 273.15, 1) + 0.0


class _Day:
    """The shipped working day, moved to this machine's temperatures and stretched over its speeds."""

    def __init__(self, sheet: Sheet) -> None:
        self._shipped = load("rigs/working_day.yaml").data["inputs"]
        self.speeds, water = stretched_speeds(*sheet.speed_range), np.array(self._shipped["water"]["steps"], float)
        self.source = float(np.mean([rating.source for rating in sheet.ratings]))
        sink = max(min(rating.sink for rating in sheet.ratings), self.source + 15)
        self.sinks = np.minimum(sink + water, sheet.properties["T_high"] - LEAST_APPROACH)

    def inputs(self, is_air: bool) -> dict[str, Any]:
        period = self._shipped["weather"]["sine"]["period"]
        return {
            "u_C": {"steps": np.round(self.speeds, 1).tolist()},
            "T_source": {
                "sine": {"mean": _celsius(self.source), "amplitude": _SWING, "period": period},
                "unit": "degC",
            },
            "T_sink": self._shipped["water"] | {"steps": [*map(_celsius, self.sinks)], "unit": "degC"},
        } | ({} if is_air else {"defrost": {"steps": [0]}})


def _widest(sizing: Sizing, day: _Day) -> float:
    """Return the largest share of the provisional valve that a rating needs, or full speed on a mild day."""
    needs = [point.values["valve.stem"] for point in sizing.points]
    mild = min(max(rating.source for rating in sizing.sheet.ratings) + _MILDER, day.sinks.min() - 12)
    for source, sink in product((day.source + _SWING, mild), (day.sinks.min(), day.sinks.max())):
        with suppress(NoSteadyState):
            needs.append(sizing.at(source, sink, day.speeds.max()).values["valve.stem"])
    return max(needs)


def _start(point: Point, charge: float, area: float) -> dict[str, float]:
    """Return the parameters with which a run begins near a steady state. `area` is the valve's share there."""
    warm = ("evaporator.T", "evaporator.T_wall", "condenser.T", "condenser.T_wall", "compressor.T")
    return {f"{name}_start": point.values[name] for name in warm} | {
        "lowShare": point.values["evaporator.M"] / charge,
        "valve.stem_start": opening_for(area, _DEAD_ZONE, _CURVATURE),
    }


def _ratings(sizing: Sizing) -> list[dict[str, Any]]:
    return [
        {
            "source [degC]": _celsius(rating.source),
            "sink [degC]": _celsius(rating.sink),
            "speed [Hz]": round(rating.speed, 1),
            "heat [kW]": float(f"{rating.heat / 1e3:.4g}"),
            "model's heat [kW]": float(f"{point.heat / 1e3:.3g}"),
            "COP": round(rating.COP, 2),
            "model's COP": round(point.COP, 2),
            "evaporates [degC]": _celsius(point.values["evaporator.T"]),
            "condenses [degC]": _celsius(point.values["condenser.T"]),
            "discharge [degC]": _celsius(point.values["compressor.T"]),
        }
        for rating, point in zip(sizing.sheet.ratings, sizing.points, strict=True)
    ]


def _assumed(sizing: Sizing, parameters: dict[str, Any]) -> list[dict[str, Any]]:
    sheet, fitted, rule = sizing.sheet, "fitted to the ratings", "rule of thumb"
    rows = [(name, value, "not given") for name, value in sheet.assumed.items()]
    rows += [] if sheet.charge else [("charge", f"{parameters['charge']:g} kg", rule)]
    rows += [] if sheet.superheat else [("superheat at the ratings", f"{sizing.superheat:g} K", rule)]
    rows += [] if sheet.steps else [("valve's steps", str(_STEPS), rule)]
    if sizing.map_error is not None:
        rows += [("compressor", f"its maps, to {100 * sizing.map_error:.1f} %", "followed, and then scaled")]
        flow, power = (100 * (ratio - 1) for ratio in sizing.against_maps())
        rows += [("its flow and power, against the maps", f"{flow:+.1f} %, {power:+.1f} %", fitted)]
    elif sheet.displacement is None:
        rows += [("displacement", f"{1e6 * parameters['compressor.displacement']:.3g} cm3", fitted)]
    for name, value in sizing.efficiencies(sizing.points[0], sheet.ratings[0].speed).items():
        if name not in sheet.efficiencies and not sheet.maps:
            rows += [(f"{name.replace('_', ' ')} at the first rating", f"{value:.2f}", fitted)]
    for side in ("evaporator", "condenser"):
        rows += [(f"{side}'s conductance", f"{parameters[f'{side}.G']:.0f} W/K", fitted)]
        rows += [(f"{side}'s volume", f"{1e3 * parameters[f'{side}.volume']:.2g} l", "from the charge")]
    rows += [("fan's power" if sheet.is_air else "pump's power", f"{parameters['auxiliary']:.0f} W", fitted)]
    rows += [("subcooling at the first rating", f"{sizing.points[0].values['subcooling']:.1f} K", "from the volumes")]
    rows += [("valve's flow area", f"{1e6 * parameters['valveArea']:.2g} mm2", "30 % above the greatest need")]
    rows += [("humidity", "0.8", rule)] if sheet.is_air else []
    rows += [("lags of walls and sensors", "4 to 20 s", "rule of thumb; no rating tells them")]
    return [dict(zip(("assumed", "value", "why"), row, strict=True)) for row in rows]


def _rounded(name: str, value: Any) -> Any:
    if name.startswith("fluid."):
        return value
    return [_rounded(name, item) for item in value] if isinstance(value, list) else float(f"{value:.5g}")


class SizedMachine:
    """`parameters` are the FMU's, and `inputs` the scenario's. `tables` shows the ratings and what was assumed.

    `hottest` is the highest temperature of the discharge at any rating, in °C.
    """

    def __init__(self, document: Document) -> None:
        """Size it to a data sheet. Raises InputError, with the line, for one that cannot be met."""
        self.sheet = sheet = Sheet(document)
        with Steady() as steady:
            sizing, day = Sizing(sheet, steady), _Day(sheet)
            parameters, valve = dict(sizing.parameters), _VALVE_RESERVE * _widest(sizing, day)
            first = sizing.points[0]
            with suppress(NoSteadyState):
                first = sizing.at(day.source, day.sinks[0], day.speeds[0])
            parameters["valveArea"] *= valve
            parameters |= _start(first, parameters["charge"], first.values["valve.stem"] / valve)
            parameters["valve.steps"] = sheet.steps or _STEPS
            parameters |= {"valve.deadZone": _DEAD_ZONE, "valve.curvature": _CURVATURE}
            self.tables = [_assumed(sizing, parameters), _ratings(sizing)]
        ordered = sorted(parameters, key=lambda name: (name.startswith("fluid."), name.rpartition(".")[0]))
        self.parameters = {name: _rounded(name, parameters[name]) for name in ordered}
        self.inputs, self.superheat = day.inputs(sheet.is_air), sizing.superheat
        self.hottest = max(_celsius(point.values["compressor.T"]) for point in sizing.points)
