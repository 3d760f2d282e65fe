"""Finds how long a plant takes to answer, anywhere from milliseconds to weeks, by following steps ever further."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cosim.errors import InputError, RunError
from cosim.studies.loop.runs import FEWEST_STEPS, MOST_STEPS, Runs
from rgpm.support.native import Floats

_HORIZONS = [0.1 * 4**k for k in range(14)]
_SETTLED, _CHANGED = 0.02, 0.3
"""Shares of an answer: that by which it may still move, and that by which a slower part must change it to count."""
_NOISE = 1e-5
"""The share of the output's size that a solver's error may reach."""
_SLOW_RUN = 2.0
"""Seconds on the clock. Once a run takes this long, what has been found is not put to further tests."""


@dataclass(frozen=True)
class Pace:
    """What a step of the input, from `start` by `move`, has shown."""

    time: float
    """Twice the time in which the plant settles. One that `integrates` goes a good part of its way in this time."""
    steps: int
    """How many steps its solver needs for that time."""
    integrates: bool
    sign: int
    """It is 1 if the output rises with the input, and else −1."""
    start: float
    move: float
    peak: float
    """The largest size of the output's answer."""
    size: float
    """That of the output itself."""
    jumps: bool = False
    """Whether a part of the answer comes at once, so that the step limits the loop however short it is."""


def pace_of(runs: Runs) -> Pace:
    """Larger steps are tried while the output does not answer."""
    ports, span = runs.ports, runs.ports.input
    tries = [(span.low + 0.5 * span.width, 0.25 * span.width), (span.low, span.width)]
    if math.isinf(span.width):
        start = min(max(span.start, span.low), span.high)
        size = (abs(start) / 2 or 1) * (1 if math.isinf(span.high) else -1)
        tries = [(start, size * factor) for factor in (1, 1e3, 1e6)]
    disturbances = [each.at(0.55) for each in ports.disturbances]  # in the very middle, a gain may pass through zero
    for start, move in tries:
        if pace := _followed(runs, first := [start, *disturbances], runs.moves(move, disturbances, 0.25)):
            at_once = abs(runs.answers(1e-5 * pace.time, 2, {0: first}, 1, np.array([move]))[1][0, -1]) / pace.peak
            if at_once > 0.95:
                raise InputError(
                    f"{ports.output.port} answers {span.port} at once, so nothing tells how quick the loop may be. "
                    "Give the model the lag of its actuator or of its sensor."
                )
            return replace(pace, jumps=at_once > 0.05)
    until = f" It was followed until {runs.failure}" if runs.failure else ""
    raise InputError(f"{ports.output.port} does not answer {span.port}. Check that you mean these ports.{until}")


def _followed(runs: Runs, start: list[float], moves: Floats) -> Pace | None:
    """Go on well past the first rest, since a quick part of an answer may hide a slow one. None means no answer."""
    ports, steps, size, has_answered = runs.ports, FEWEST_STEPS, 0.0, False
    rest: Pace | None = None
    ramp: Pace | None = None
    ends = np.full(len(moves), math.nan)
    for horizon in _HORIZONS:
        count, (alone, answers) = steps, runs.answers(horizon / steps, steps, {0: start}, 1, moves)
        while not (is_whole := np.isfinite(answers).all()) and not rest and count < MOST_STEPS:
            count *= 8  # a solver with a fixed step may need a shorter one
            alone, answers = runs.answers(horizon / count, count, {0: start}, 1, moves)
        if not (is_whole or size):
            raise RunError(f"the model fails {ports.place(start[1:], start[0])}: {runs.failure} {ports.narrowing}")
        if not is_whole and rest:  # the plant may be much stiffer elsewhere, so keep well below a step that fails
            rest = replace(rest, steps=min(max(rest.steps, math.ceil(64 * steps * rest.time / horizon)), MOST_STEPS))
        if not is_whole:
            break
        steps, own, peaks, size = count, answers[0], np.abs(answers).max(axis=1), size or ports.size(alone[0])
        if peaks[0] <= _NOISE * size:
            if runs.seconds > 5 * _SLOW_RUN:
                break
            continue
        has_answered, sizes = True, np.maximum(peaks, _SETTLED * peaks[0])
        if rest and (np.abs(answers[:, -1] - ends) <= _CHANGED * sizes).all():
            rest = replace(rest, steps=steps // 4)  # the solver has just coped with four times the step
            if horizon > max(100 * rest.time, 1e4) or runs.seconds > _SLOW_RUN:
                break
            continue
        seen = (int(np.sign(own.sum() * moves[0])), start[0], moves[0], peaks[0], size)
        moving = np.flatnonzero((np.abs(answers - answers[:, -1:]) > _SETTLED * sizes[:, None]).any(axis=0))
        if (share := (moving.max(initial=0) + 1) / steps) <= 0.5:
            rest, ends = Pace(max(2 * share * horizon, _HORIZONS[0] / 4), steps, False, *seen), answers[:, -1]
        if not 1.1 * abs(own[steps // 2]) < abs(own[-1]) < 2.5 * abs(own[steps // 2]):
            ramp = None
        elif not ramp or ramp.peak < size / 4:
            ramp = Pace(horizon, steps, True, *seen)
        elif runs.seconds > 5 * _SLOW_RUN:
            break
    if has_answered and not (ramp or rest):
        raise InputError(
            f"after a step of {ports.input.port}, {ports.output.port} runs away or keeps oscillating. "
            "This loop needs a plant that comes to rest, or integrates once. Stabilise it within the model."
        )
    return ramp or rest
