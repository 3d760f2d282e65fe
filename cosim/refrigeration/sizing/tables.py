"""What there is to say about a sized machine: all that was assumed, and each rating beside the model's."""

from typing import Any

import numpy as np

from cosim.refrigeration.sizing.day import Day, celsius
from cosim.refrigeration.sizing.fit import Sizing
from cosim.refrigeration.sizing.maps import against_maps
from cosim.refrigeration.sizing.steady import Steady

_FITTED, _RULE = "fitted to the ratings", "rule of thumb"
_Rows = list[tuple[str, str, str]]


def _shown(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def ratings(sizing: Sizing) -> list[dict[str, Any]]:
    capacity, COP = sizing.sheet.figures
    return [
        {
            "source [degC]": celsius(rating.source),
            "sink [degC]": celsius(rating.sink),
            "speed [Hz]": round(point.speed, 1),
            f"{capacity} [kW]": float(f"{rating.capacity / 1e3:.4g}"),
            f"model's {capacity} [kW]": float(f"{point.capacity / 1e3:.3g}"),
            COP: round(rating.COP, 2),
            f"model's {COP}": round(point.COP, 2),
            "evaporates [degC]": celsius(point.values["evaporator.T"]),
            "condenses [degC]": celsius(point.values["condenser.T"]),
            "discharge [degC]": celsius(point.values["compressor.T"]),
        }
        for rating, point in zip(sizing.sheet.ratings, sizing.points, strict=True)
    ]


def _speeds(sizing: Sizing, day: Day) -> _Rows:
    rows: _Rows = []
    if found := [f"{sizing.points[i].speed:.0f}" for i in sizing.speeds.open]:
        why = _FITTED if sizing.speeds.is_anchored else "their ratios are fitted; their scale is a guess"
        rows.append(("ratings' missing speeds", f"{', '.join(found)} Hz", why))
    if not sizing.sheet.speeds:
        rows.append(("compressor's speeds", " to ".join(f"{n:g} Hz" for n in sorted({*day.speed_range})), "not given"))
    return rows


def _compressor(sizing: Sizing, steady: Steady) -> _Rows:
    sheet = sizing.sheet
    if sizing.maps:
        (flow, power), outside = against_maps(steady, sheet, sizing.maps)
        why = "scaled to meet the ratings" if sizing.leaves_maps else "the worst over their range"
        rows = [("compressor's flow and power, against its maps", f"{100 * flow:+.1f} %, {100 * power:+.1f} %", why)]
        rows += [("maps' corners left out", f"{100 * outside:.0f} %", "no compressor runs there")] if outside else []
        dews = [(point.values["evaporator.T"], point.values["condenser.T"]) for point in sizing.points]
        beyond = [str(i) for i, at in enumerate(dews, 1) if not any(each.covers(*at) for each in sizing.maps.values())]
        return rows + [("ratings outside the maps' range", ", ".join(beyond), "the model's own physics")] * bool(beyond)
    displacement = f"{_shown(1e6 * steady['compressor.displacement'], 3)} cm3"
    rows = [] if sheet.displacement else [("displacement", displacement, _FITTED)]
    return rows + [
        (f"{name.replace('_', ' ')} at the first rating", f"{value:.2f}", _FITTED)
        for name, value in sizing.efficiencies(sizing.points[0]).items()
        if name not in sheet.efficiencies
    ]


def assumed(
    sizing: Sizing, steady: Steady, parameters: dict[str, Any], day: Day, most_discharge: float
) -> list[dict[str, Any]]:
    sheet, is_air = sizing.sheet, sizing.sheet.source == "air"
    rows = _speeds(sizing, day) + [(name, *told) for name, told in sheet.assumed.items()]
    rows += [] if sheet.charge else [("charge", f"{parameters['charge']:g} kg", _RULE)]
    rows += [] if sheet.superheat else [("superheat at the ratings", f"{sizing.superheat:g} K", _RULE)]
    rows += [] if sheet.steps else [("valve's steps", str(parameters["valve.steps"]), _RULE)]
    rows += _compressor(sizing, steady)
    for side in ("evaporator", "condenser"):
        rows += [(f"{side}'s conductance", f"{parameters[f'{side}.G']:.0f} W/K", _FITTED)]
        rows += [(f"{side}'s volume", f"{_shown(1e3 * parameters[f'{side}.volume'], 2)} l", "from the charge")]
    drives = {"auxiliary": "fan's power" if is_air else "pump's power", "sinkAuxiliary": "sink's fan's power"}
    drives |= {"heater": "power against ice, in freezing air"}
    rows += [(label, f"{parameters[name]:.0f} W", _FITTED) for name, label in drives.items() if parameters[name]]
    if parameters["rime"]:
        rows += [("air side's resistance in freezing air", f"+{100 * parameters['rime']:.0f} %", _FITTED)]
    rows += [("subcooling at the first rating", f"{sizing.points[0].values['subcooling']:.1f} K", "from the volumes")]
    rows += [("valve's flow area", f"{_shown(1e6 * parameters['valveArea'], 2)} mm2", "30 % above the greatest need")]
    rows += [("limit of the hot gas", f"{most_discharge:.0f} degC", "a guess; enter yours as `most_discharge`")]
    for side, ends in (("source", day.sources), ("sink", day.sinks)):
        rows += [(f"{side} in the working day", " to ".join(f"{celsius(T):.0f}" for T in ends) + " degC", _RULE)]
    rows += [("humidity", "80 %", _RULE)] if is_air else []
    rows += [("lags of walls and sensors", "4 to 20 s", "rule of thumb; no rating tells them")]
    return [dict(zip(("assumed", "value", "why"), row, strict=True)) for row in rows]
