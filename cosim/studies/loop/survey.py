"""Finds a plant's operating points all over the ranges, checks its sign there, and measures its answers to steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice, pairwise, product

import numpy as np
from scipy.optimize import brentq

from cosim.errors import InputError, RunError
from cosim.studies.loop.pace import pace_of
from cosim.studies.loop.runs import Runs
from rgpm.support.native import Floats

_LEVELS = [0.01, *(i / 10 for i in range(1, 10)), 0.99]
"""The shares of the input's range between which the output's direction is checked."""
_CHECKED = 9
"""That is done at so many points, which begin with the middle and the corners."""
_MOST_HOLDS = 4


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Point:
    disturbances: tuple[float, ...]
    setpoint: float
    levels: tuple[float, ...] = ()
    """Inputs that lead from the start to the set-point, each held for the plant's time. The last one holds it there."""


def _shares(count: int) -> Iterator[Floats]:
    """Yield points in a cube: its middle, up to eight corners, and then ever more that fill it evenly."""
    yield np.full(count, 0.5)
    for a, b, c in product((0, 1), repeat=3):
        yield np.array([c, b, a, a ^ b ^ c, a ^ b, b ^ c, a ^ c][:count], float)
    strides = np.sqrt([2, 3, 5, 7, 11, 13, 17][:count])
    yield from (np.round(20 * ((0.5 + i * strides) % 1)) / 20 for i in range(1, 200))


class Survey:
    """`points` are the operating points, and `missed` those that were tried and at which the set-point is out of reach.

    `input` has finite limits, `swing` is how far it moves between the points, and `reach` is the output's range.
    """

    def __init__(self, runs: Runs) -> None:
        self._runs, self.ports, self.input = runs, runs.ports, runs.ports.input
        self.pace = pace_of(runs)
        varied = len(self.ports.disturbances) + (self.ports.output.width > 0)
        self.points: list[Point] = []
        self.missed: list[Point] = []
        tried, wanted = list[Point](), 2 + 6 * varied
        for point in islice(self._candidates(varied), 3 * wanted):
            if not tried:
                self._avoid_failing_ends(point)
            tried.append(point := self._balanced(point))
            (self.points if point.levels else self.missed).append(point)
            if len(self.points) == wanted:
                break
        self.swing = float(np.ptp([point.levels[-1] for point in self.points] or [0]))
        if math.isinf(self.input.width):
            self._choose_limits()
        curves = np.array([self._curve(point) for point in tried[:_CHECKED]])
        ends = (np.fmin.reduce(curves, axis=1), np.fmax.reduce(curves, axis=1))
        self.reach = [float(np.median(end[np.isfinite(end)])) if np.isfinite(end).any() else math.nan for end in ends]
        self._refuse_if_useless(curves[0], tried)
        self._moves = [self._small_moves(point) for point in self.points]

    def _candidates(self, varied: int) -> Iterator[Point]:
        spans = [*self.ports.disturbances, self.ports.output]
        places = (tuple(span.at(x) for span, x in zip(spans, [*row, 0], strict=False)) for row in _shares(varied))
        return (Point(place[:-1], place[-1]) for place in dict.fromkeys(places))

    def _changes(self, point: Point, levels: Sequence[float], steps: int) -> dict[int, list[float]]:
        return {i * steps: [level, *point.disturbances] for i, level in enumerate(levels)}

    def _end(self, point: Point, levels: Sequence[float]) -> tuple[float, bool]:
        """Return the output after these levels, or else before the model failed, and whether it got through."""
        steps = self.pace.steps
        values = self._runs.output(self.pace.time / steps, len(levels) * steps, self._changes(point, levels, steps))
        reached = values[np.isfinite(values)]
        return float(reached[-5:].mean()) if len(reached) else point.setpoint, len(reached) == len(values)

    def _avoid_failing_ends(self, point: Point) -> None:
        """Many models cannot take a valve that is quite shut."""
        for end, share in (("low", _LEVELS[0]), ("high", _LEVELS[-1])) if math.isfinite(self.input.width) else ():
            inside = self.ports.input.at(share)
            if not self._end(point, [getattr(self.input, end)])[1] and self._end(point, [inside])[1]:
                self.input = replace(self.input, **{end: inside})  # type: ignore[arg-type]

    def _root(self, miss: Callable[[float], float], guess: float) -> tuple[float, bool]:
        """Go from the guess towards the root in growing strides. Return where that ends, and whether it is a root."""
        first, stride = miss(guess), abs(self.pace.move) / 8
        way = -self.pace.sign * math.copysign(1, first)
        for power in range(24):
            further = min(max(guess + way * stride * 3**power, self.input.low), self.input.high)
            further = 0.0 if further * guess < 0 else further  # the model may make no sense beyond zero
            if further == guess:
                break
            if miss(further) * first <= 0:
                return brentq(miss, guess, further, xtol=1e-4 * stride, rtol=1e-5, disp=False), True
            guess = further
        return guess, first == 0

    def _balanced(self, point: Point) -> Point:
        """Find level after level that ends at the set-point, until two agree. That suits an integrator too."""
        levels: list[float] = []
        guess = self.points[-1].levels[-1] if self.points else self.pace.start
        for _ in range(_MOST_HOLDS):
            guess, is_root = self._root(cache(lambda u: self._end(point, [*levels, u])[0] - point.setpoint), guess)
            levels.append(guess)
            if is_root and len(levels) > 1 and abs(guess - levels[-2]) < 0.02 * abs(self.pace.move):
                break
        end, is_whole = self._end(point, levels)
        holds = is_root and is_whole and abs(end - point.setpoint) < 0.05 * self.pace.peak
        return replace(point, levels=tuple(levels)) if holds else point

    def _choose_limits(self) -> None:
        """Where the FMU names none, leave ample room around what is needed, but keep its sign."""
        needed = [point.levels[-1] for point in self.points] or [self.pace.start, self.pace.start + self.pace.move]
        least, most = min(needed), max(needed)
        room = max(most - least, abs(least), abs(most)) or abs(self.pace.move)
        low, high = self.input.low, self.input.high
        low = low if math.isfinite(low) else 0.0 if least > 0 else rounded(least - room)
        high = high if math.isfinite(high) else 0.0 if most < 0 else rounded(most + room)
        self.input = replace(self.input, low=low, high=high)

    def _curve(self, point: Point, holds: int = 1) -> Floats:
        """Return where the output ends for inputs all over their range. A wrong direction gets more time, once."""
        inputs = [self.input.at(share) for share in _LEVELS]
        ends = (self._end(point, [level] * holds) for level in inputs)
        curve = np.array([end if is_whole else math.nan for end, is_whole in ends])
        along = self.pace.sign * curve
        drops, spread = np.nan_to_num(np.fmax.accumulate(along) - along), np.fmax.reduce(along) - np.fmin.reduce(along)
        if drops.max() <= 0.005 * np.fmax(spread, self.pace.peak) + 1e-5 * self.pace.size:
            return curve
        if holds == 1:
            return self._curve(point, 8)
        stop = int(drops.argmax())
        raise self._turns(point, inputs[int(np.nanargmax(along[:stop]))], inputs[stop])

    def _turns(self, point: Point, *inputs: float) -> InputError:
        ports, (usual, other) = self.ports, ("rises", "falls")[:: self.pace.sign]
        return InputError(
            f"the sign of the gain turns, so no PI can hold {ports.output.port}. It {usual} with {ports.input.port} in "
            f"some places, but {other} {ports.place(point.disturbances, *inputs)}. {ports.narrowing}"
        )

    def _refuse_if_useless(self, curve: Floats, tried: Sequence[Point]) -> None:
        output, name = self.ports.output, self.input.port
        if np.ptp(curve) < 0.05 * self.pace.peak and not self.points[2:]:
            place = self.ports.place(tried[0].disturbances)
            raise InputError(f"{place}, {name} has no lasting effect on {output.port}, so no PI can hold it.")
        if len(self.points) < min(3, len(tried)):
            limits, covered = self.input.text(self.input.low, self.input.high), output.text(*self.reach, digits=3)
            reach = f" {output.port} covers about {covered}." if math.isfinite(self.reach[0]) else ""
            raise InputError(
                f"the set-point is out of reach at {len(self.missed)} of {len(tried)} points, with {name} "
                f"from {limits}.{reach} Change the set-point or the ranges."
            )
        if self.swing <= 1e-3 * abs(self.pace.move):
            raise InputError(f"{name} is the same all over these ranges, so there is nothing to learn. Name others.")

    def _answers(self, point: Point, step: float, moves: Floats) -> Floats:
        before = self._changes(point, point.levels, steps := math.ceil(self.pace.time / step))
        return self._runs.answers(step, steps, before, len(before) * steps, moves)[1] / moves[:, None]

    def _small_moves(self, point: Point) -> Floats:
        """Shrink the steps until the plant is linear over them. If it never is, as with a coarse sensor, keep them."""
        width, scales = self.input.width, 0.25 ** np.arange(5)
        move = math.copysign(min(max(self.swing / 10, width / 1000), width / 50), self.input.at(0.5) - point.levels[-1])
        gains = (self._answers(point, self.pace.time / self.pace.steps, np.array([move * x]))[0, -1] for x in scales)
        agreeing = (x for x, (a, b) in zip(scales[1:], pairwise(gains), strict=True) if abs(a - b) < 0.05 * abs(b))
        return self._runs.moves(move * (scale := next(agreeing, 1)), point.disturbances, 0.05 * scale)

    def answers(self, step: float) -> Floats:
        """Return the answers to unit steps, by point, by signal and by cycle. The input is the first signal."""
        found = []
        for point, moves in zip(self.points, self._moves, strict=True):
            found.append(answers := self._answers(point, step, moves))
            place = self.ports.place(point.disturbances, point.levels[-1])
            if not np.isfinite(answers).all():
                raise RunError(f"the model fails {place}: {self._runs.failure} {self.ports.narrowing}")
            if answers[0, -1] == 0:
                raise InputError(f"{place}, the output ignores a step of {moves[0]:.3g}. {self.ports.narrowing}")
            if answers[0, -1] * self.pace.sign < 0:
                raise self._turns(point, point.levels[-1])
        return np.array(found)
