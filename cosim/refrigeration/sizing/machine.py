"""A sized machine, ready for a scenario: its valve, its start and its working day."""

from contextlib import suppress
from typing import Any

from cosim.refrigeration.family import opening_for
from cosim.refrigeration.sizing import tables
from cosim.refrigeration.sizing.day import Day, celsius
from cosim.refrigeration.sizing.fit import Point, Sizing
from cosim.refrigeration.sizing.sheet import FREEZING, Sheet
from cosim.refrigeration.sizing.steady import NoSteadyState, Steady
from cosim.scenario.document import Document

_VALVE_RESERVE = 1.3
_DEAD_ZONE, _CURVATURE, _STEPS = 0.06, 0.3, 500


def _points(sizing: Sizing, conditions: list[tuple[float, float]], speed: float) -> list[Point]:
    """Return the steady states, as far as there are any."""
    points = []
    for source, sink in conditions:
        with suppress(NoSteadyState):
            points.append(sizing.at(source, sink, speed))
    return points


def _start(point: Point, charge: float, area: float) -> dict[str, float]:
    """Return the parameters with which a run begins near a steady state. `area` is the valve's share there."""
    warm = ("evaporator.T", "evaporator.T_wall", "condenser.T", "condenser.T_wall", "compressor.T")
    return {f"{name}_start": point.values[name] for name in warm} | {
        "lowShare": point.values["evaporator.M"] / charge,
        "valve.stem_start": opening_for(area, _DEAD_ZONE, _CURVATURE),
    }


def _rounded(name: str, value: Any) -> Any:
    if name.startswith("fluid."):
        return value
    return [_rounded(name, item) for item in value] if isinstance(value, list) else float(f"{value:.5g}")


class SizedMachine:
    """`parameters` are the FMU's. `inputs` are the scenario's, as far as they differ from those of `day_file`.

    `tables` shows what was assumed, and the ratings. `hottest` is the warmest discharge at any rating, in °C.
    """

    def __init__(self, document: Document) -> None:
        """Size it to a data sheet. Raises InputError, with the line, for one that cannot be met."""
        self.sheet = sheet = Sheet(document)
        with Steady() as steady:
            sizing = Sizing(sheet, steady)
            speeds = sheet.speeds or [*(round(point.speed, 1) for point in sizing.points), *sizing.maps]
            self.speed_range = min(speeds), max(speeds)
            day = Day(sheet, self.speed_range)
            busy = _points(sizing, day.hardest(), self.speed_range[1])
            valve = _VALVE_RESERVE * max(point.values["valve.stem"] for point in (*sizing.points, *busy))
            first, *_ = *_points(sizing, [(day.source, day.sink)], day.speeds[0]), *sizing.points
            parameters = sizing.parameters | _start(first, steady["charge"], first.values["valve.stem"] / valve)
            parameters |= {"valveArea": valve * steady["valveArea"], "valve.steps": sheet.steps or _STEPS}
            parameters |= {"valve.deadZone": _DEAD_ZONE, "valve.curvature": _CURVATURE}
            self.tables = [tables.assumed(sizing, steady, parameters, self.speed_range), tables.ratings(sizing)]
        ordered = sorted(parameters, key=lambda name: (name.startswith("fluid."), name.rpartition(".")[0]))
        self.parameters = {name: _rounded(name, parameters[name]) for name in ordered}
        is_cold = not sheet.cools or any(point.values["evaporator.T_wall"] < FREEZING for point in (first, *busy))
        self.day_file, self.inputs = day.file, day.inputs(frosts=sheet.source == "air" and is_cold)
        self.superheat = sizing.superheat
        self.hottest = max(celsius(point.values["compressor.T"]) for point in sizing.points)
