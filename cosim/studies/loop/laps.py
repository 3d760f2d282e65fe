"""Lays out the scenario for a design: the laps, the gate, and the map's grid."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.studies.loop.design import Design
from cosim.studies.loop.ports import Span
from cosim.studies.loop.survey import Survey, rounded

LAPS = 3
_MOST_ROWS = 30_000
_GRID = {1: 7, 2: 5, 3: 3, 4: 3}
"""The map's points along each disturbance, by how many of those have an effect. With more, it has two."""
_MOST_FORGETTING = 150
"""Forgetting costs the cube of the grid's points, so a larger map does without."""
_TAKEN = re.compile(
    r"dt|target|gate|learn|pause|value|shift|samples|average|clip_sigma|setpoint|offered|left_out|learns_outside"
    r"|.*_lag|\d.*|(?i:null|true|false|)"
)
"""Names that the learner uses itself, or that YAML takes for no text."""


@dataclass(frozen=True)
class Axis:
    """An input of the map. It comes from the scenario's input `name`, and is `port` to the learner."""

    span: Span
    name: str
    port: str
    range: tuple[float, float]
    points: int
    levels: list[float]
    direction: int
    lag: float


def _unique(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_in"
    taken.add(name)
    return name


def _port_for(span: Span, taken: set[str]) -> str:
    name = re.sub(r"\W+", "_", span.port, flags=re.ASCII).strip("_")
    return _unique(f"the_{name}_in" if _TAKEN.fullmatch(name) else name, taken)


class Laps:
    """In each lap, the disturbances ramp from one operating point to the next, and stay twice as long at each.

    All times follow from `time`, the closed loop's slowest time constant at the median point. A `stretch` slows
    the laps down, for a plant that needs longer for large moves than for small ones.
    """

    def __init__(self, survey: Survey, design: Design, stretch: int) -> None:
        self.survey, self.design, self.ports, self.stretch = survey, design, survey.ports, stretch
        self.time = float(np.median(design.times))
        slowest = min(design.times.max(), 5 * self.time)
        self.transition = self._whole_steps(3 * stretch * slowest + max(design.lags, default=0))
        self.hold = 3 * self.transition
        self.cycles = round(self.hold / design.step)
        opened = min(survey.swing * np.median(design.gains), survey.pace.size)
        self.band = rounded(min(0.12 * opened, survey.swing / 2 / abs(design.k_p)))
        """The gate's. It is a share of what the disturbances do with the loop open, so that restless ones teach too.
        But an error that moves the command by half of its swing is never steady."""
        first, *others = survey.points
        self.points = [first, *(others[i] for i in np.random.default_rng(1).permutation(len(others)))]
        self.measured_port = _port_for(self.ports.output, set())
        self.axes = list(self._axes())
        self.disturbances = self.axes[:-1]
        stride = math.ceil(LAPS * len(self.points) * self.cycles / _MOST_ROWS)
        self.every = design.step * next(n for n in range(stride, self.cycles + 1) if self.cycles % n == 0)

    def _whole_steps(self, time: float) -> float:
        return self.design.step * max(round(rounded(time) / self.design.step), 1)

    def _axes(self) -> Iterator[Axis]:
        design, output = self.design, self.ports.output
        names, ports = {"time", "setpoint"}, {self.measured_port}
        usual = _GRID.get(int(np.count_nonzero(design.effects)) or 1, 2)
        for i, span in enumerate(self.ports.disturbances):  # with room, since nothing is learned beyond an edge
            name, port = _unique(span.port.replace(".", "_"), names), _port_for(span, ports)
            points = (usual if design.directions[i] else min(2 * usual - 1, 7)) if design.effects[i] else 2
            found = ([point.disturbances[i] for point in self.points], design.directions[i], design.lags[i])
            yield Axis(span, name, port, (span.at(-0.05), span.at(1.05)), points, *found)
        # One set-point gets ample room, as far as the plant reaches, so that the user may choose another.
        pace, (least, most) = self.survey.pace, self.survey.reach
        within = np.fmax(output.low - least, most - output.low) or math.nan
        room = rounded(output.width / 4 or np.fmin(max(pace.size / 2, pace.peak / 4), within))
        ends = (rounded(output.low - room, 12), rounded(output.high + room, 12))
        levels = [point.setpoint for point in self.points]
        yield Axis(output, "setpoint", "setpoint", ends, max(usual - 2, min(usual, 3)), levels, pace.sign, 0)

    @property
    def map(self) -> dict[str, Any]:
        """The learner's settings. It starts flat, and remembers about one lap, so it follows a plant that changes."""
        swing, ports = self.survey.swing, [*(axis.port for axis in self.disturbances), self.measured_port]
        points, average = [axis.points for axis in self.axes], self._whole_steps(self.stretch * self.time / 4)
        settings = {
            "inputs": {port: axis.span.unit.name for port, axis in zip(ports, self.axes, strict=True)},
            "points": points,
            "length_scale": rounded((0.6 * (max(points) - 1)) ** 2),
            "prior_mean": round(self.points[0].levels[-1], 3 - math.floor(math.log10(swing))),
            "sigma_k": rounded(max(swing, self.survey.input.width / 4)),
            "sigma_y": rounded(0.03 * swing),
            "average": f"{average:.12g} s",
            "clip_sigma": 2,
        }
        if math.prod(points) <= _MOST_FORGETTING:
            settings["forgetting"] = 1 - rounded(2 * average / (self.hold * len(self.points)), 1)
        # These two are slopes, and their defaults would let a map in small units slope the wrong way.
        if (slope := min(swing / (axis.range[1] - axis.range[0]) for axis in self.axes)) < 0.01:
            settings |= {"delta_b": rounded(1e-5 * slope, 1), "r": rounded(1e-8 * slope**2, 1)}
        return settings
