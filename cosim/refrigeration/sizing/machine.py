"""A sized machine, ready for a scenario: its valve, its start and its working day."""

from contextlib import suppress
from typing import Any

from cosim.refrigeration.family import opening_for
from cosim.refrigeration.sizing import tables
from cosim.refrigeration.sizing.day import Day, celsius
from cosim.refrigeration.sizing.fit import Point, Sizing
from cosim.refrigeration.sizing.sheet import Sheet
from cosim.refrigeration.sizing.steady import NoSteadyState, Steady
from cosim.scenario.document import Document

_VALVE_RESERVE = 1.3
_DEAD_ZONE, _CURVATURE, _STEPS = 0.06, 0.3, 500
_DISCHARGES, _ABOVE_RATINGS = (115.0, 135.0), 15.0
"""°C and K. The limiter leaves the ratings alone, as far as the limits of real compressors go."""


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
    """`parameters` are the FMU's, and `day` is its working day.

    `tables` shows what was assumed, and the ratings. `most_discharge` is the limiter's setting, in °C.
    """

    def __init__(self, document: Document) -> None:
        """Size it to a data sheet. Raises InputError, with the line, for one that cannot be met."""
        self.sheet = sheet = Sheet(document)
        with Steady() as steady:
            sizing = Sizing(sheet, steady)
            speeds = sheet.speeds or [round(n, 1) for n in (*(point.speed for point in sizing.points), *sizing.maps)]
            self.day = day = Day(sheet, (min(speeds), max(speeds)))
            busy = _points(sizing, day.hardest(), max(speeds))
            valve = _VALVE_RESERVE * max(point.values["valve.stem"] for point in (*sizing.points, *busy))
            first = (_points(sizing, [(day.source, day.sink)], day.speeds[0]) or sizing.points)[0]
            parameters = sizing.parameters | _start(first, steady["charge"], first.values["valve.stem"] / valve)
            parameters |= {"valveArea": valve * steady["valveArea"], "valve.steps": sheet.steps or _STEPS}
            parameters |= {"valve.deadZone": _DEAD_ZONE, "valve.curvature": _CURVATURE}
            hottest = max(celsius(point.values["compressor.T"]) for point in sizing.points)
            self.most_discharge = min(max(hottest + _ABOVE_RATINGS, _DISCHARGES[0]), _DISCHARGES[1])
            assumed = tables.assumed(sizing, steady, parameters, day, self.most_discharge)
            self.tables: list[Any] = [assumed, tables.ratings(sizing)]
        if hottest > self.most_discharge:
            self.tables.append(
                f"At a rating the model's discharge reaches {hottest:.0f} degC, which no compressor bears. The real "
                "unit has to inject liquid or draw wet gas there. The model does neither, so expect `hot_discharge`.\n"
            )
        ordered = sorted(parameters, key=lambda name: (name.startswith("fluid."), name.rpartition(".")[0]))
        self.parameters = {name: _rounded(name, parameters[name]) for name in ordered}
        self.superheat = sizing.superheat
