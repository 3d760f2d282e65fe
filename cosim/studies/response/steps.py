"""Adds steps to a port of a closed loop, and tells from the answers whether the loop is stable, and how slow.

A frequency response cannot tell that, since it does not show how many poles of the opened loop are unstable.
"""

from dataclasses import dataclass, replace

import numpy as np

from cosim.errors import RunError
from cosim.results.response import NOT_LINEAR
from cosim.results.traces import Floats
from cosim.studies.response.held import TRUE, HeldRun, Trace

_SMALL = 1e-3
"""The share of the amplitude that the small steps have. It leaves them room to grow before they meet a limit."""
_LINEAR, AT_REST = 2e-3, 1e-7
"""Shares of an answer's peak: that by which two steps may differ, and that by which it may still move."""
_GROWN = 100
"""A loop is unstable if it returns so many times a step, and has not come to rest when it stops being linear."""
_CALM_RECORDS = 3
"""A loop that is not linear has to be calm in so many records in a row, each twice as long as the last."""
_SHORTEST, _WATCHED, _PATIENCE, _SILENCE, _LONGEST = 2**8, 2**14, 2**17, 2**21, 2**23
"""Cycles: the first record, the least for a linear loop, and the most for a rough one, for silence and for any."""


@dataclass(frozen=True)
class Finding:
    """`answers` are those of the port to two steps, each divided by its step. `stable` is None if they do not tell."""

    stable: bool | None
    answers: tuple[Floats, Floats]
    remark: str = ""
    is_linear: bool = False
    """Whether the two answers agree so well that they give the whole frequency response."""
    is_smooth: bool = False
    """Whether that holds at least for the small steps."""

    @property
    def settling(self) -> int:
        """The cycles that the answer takes to come to rest."""
        answer = self.answers[0]
        if not self.is_smooth:
            return len(answer) // 4
        return int(np.flatnonzero(np.r_[True, np.abs(answer - answer[-1]) > 0.01 * np.abs(answer).max()])[-1]) + 1

    def at_rest(self) -> tuple[complex, float]:
        """Return the opened loop's response at 0 Hz, and its doubt."""
        one, other = (float(answer[len(answer) // 2 :].mean()) for answer in self.answers)
        left = 1 + one or 1e-12
        return complex(-one / left), (abs(one - other) / (abs(one) or 1) + 0.05) / abs(left)


def silent(held: HeldRun) -> RunError:
    return RunError(
        f"Nothing answers at {held.port}. Check the ports, and that no limit or fault holds the signal at that time. "
        "An unstable loop may have run into its limit by then."
    )


def dead_time(held: HeldRun, amplitude: float, column: int) -> tuple[int, bool]:
    """Return the cycles until a step is answered, and whether they are the same for another step."""
    steps, count = [held.trace(x, column=column) for x in (amplitude, -amplitude / 2)], _SHORTEST
    while count <= _SILENCE:
        if onsets := [int(moved[0]) for step in steps if len(moved := np.flatnonzero(step.answer(count)))]:
            return min(onsets), onsets == [onsets[0], onsets[0]]
        count *= 2
    raise silent(held)


def _pair(held: HeldRun, amplitude: float, pause: int = 0) -> tuple[Trace, Trace]:
    """The second step is half as large, goes the other way, and comes about `pause` cycles later."""
    wait, later = -held.first % held.loop_period, pause + -pause % held.loop_period
    return held.trace(amplitude, 0, wait, TRUE), held.trace(-amplitude / 2, 0, wait + later, TRUE)


def _answers(pair: tuple[Trace, Trace], count: int) -> tuple[Floats, Floats]:
    with np.errstate(over="ignore"):
        one, other = (step.answer(count)[:, 0] / step.amplitude for step in pair)
    return one, other


def _growth(one: Floats, other: Floats) -> Floats:
    """Return the first answer for as long as the second agrees with it, but to no more than a millionfold."""
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.maximum.accumulate(np.abs(one))
        agreeing = np.flatnonzero((np.maximum.accumulate(np.abs(one - other)) <= 0.05 * size) & (size < 1e6))
    return one[: agreeing[-1] + 1 if len(agreeing) else 1]


def small_steps(held: HeldRun, amplitude: float, delay: int) -> Finding:
    """Follow two small steps until they rest, grow without bound, or show that the loop is not linear or changes."""
    pair, count = _pair(held, _SMALL * amplitude, pause=37), max(_SHORTEST, 1 << (2 * delay).bit_length())
    while True:
        one, other = answers = _answers(pair, count)
        peak = np.abs(one).max()
        if not (0 < peak < 1e6 and np.abs(one - other).max() <= _LINEAR * peak):
            grown = _growth(one, other)
            if np.abs(grown).max() > _GROWN:
                said = f"its answer to a small step grows to {np.abs(grown).max():.3g} times that step"
                return Finding(False, (grown, grown), f"{said} within {len(grown) * held.step:.3g} s")
            return Finding(None, (grown, grown))
        before, last = np.ptp(one[count // 2 :].reshape(2, -1), axis=1)
        # An echo that has come back once comes back again within the second half.
        rests = np.ptp(one[count // 2 :]) <= max(AT_REST * peak, 4 * np.ptp((one - other)[count // 2 :]))
        if count >= _LONGEST and not rests and not last < min(1e-3 * peak, before / 2):
            said = f"its answer to a step has not come to rest after {count * held.step:.3g} s"
            remedy = "It is at the edge of stability, or so slow that it needs a longer `step`"
            return Finding(None, answers, f"{said}. {remedy}", is_smooth=True)
        if count >= _LONGEST or (rests and count >= max(_WATCHED, 16 * delay, held.plan.length)):
            return Finding(True, answers, is_smooth=True)
        count *= 2


def _swing(values: Floats) -> float:
    """Return the amplitude of an oscillation that holds most of the motion and does not fade, or else 0."""
    x = np.linspace(-1, 1, len(values) // 2)
    early, late = (half - np.polyval(np.polyfit(x, half, 2), x) for half in values.reshape(2, -1))
    power = np.abs(np.fft.rfft(late * np.hanning(len(late)))) ** 2
    top = int(power.argmax())
    is_periodic = top >= 8 and power[top - 2 : top + 3].sum() > 0.6 * power.sum()
    return float(np.sqrt(2) * late.std()) if is_periodic and late.std() > 0.95 * early.std() else 0.0


def _has_calmed(answer: Floats, noise: float) -> bool:
    """The mean has to stand still, and the scatter about it must be small and not grow beyond the `noise`."""
    size = np.abs(answer.reshape(32, -1).mean(axis=1)).max()
    _, early, middle, late = answer.reshape(4, -1)
    scatter, noise = late.std(), max(noise, 1e-4 * size)
    creeps = abs(late.mean() - middle.mean()) > max(0.7 * abs(middle.mean() - early.mean()), scatter, noise)
    stands = abs(late.mean() - early.mean()) <= 0.1 * size and not creeps
    return bool(stands and scatter <= min(0.3 * size, max(1.2 * early.std(), noise)))


def _large_steps(held: HeldRun, pair: tuple[Trace, Trace], delay: int, has_grown: bool) -> Finding:
    """Judge a loop that is not linear even for small steps. Motion well below the amplitude counts as noise."""
    amplitude, count, calm = pair[0].amplitude, max(_SHORTEST, 1 << (16 * delay).bit_length()), 0
    notable = max(amplitude, held.usual_amplitude())
    while True:
        one, other = answers = _answers(pair, count)
        for step, answer in zip(pair, answers, strict=True):
            held.require_finite(answer, step)
        alone, *stepped = (trace.first(count)[count // 2 :, 0] for trace in (held.alone, *pair))
        if (swing := max(map(_swing, (alone, *stepped)))) > notable / 2:
            said = f"with the scenario's inputs held, it keeps oscillating by ±{swing:.3g} at {held.port}"
            return Finding(False, answers, said)
        if not (one[count // 2 :].any() or other[count // 2 :].any() or np.ptp(alone)):
            if has_grown:
                return Finding(False, answers, "its answer to a step grows until the loop stands at a limit")
            raise silent(held)
        is_calm = alone.std() < 3 * notable and all(_has_calmed(x, 4 * alone.std() / amplitude) for x in answers)
        calm = calm + 1 if is_calm else 0
        if calm == _CALM_RECORDS:
            return _after_calming((one[: count >> (calm - 1)], other[: count >> (calm - 1)]), notable / amplitude)
        rise = int(np.argmax(np.abs(one) >= np.abs(one).max() / 2))
        if not calm and count >= min(max(_PATIENCE, 64 * rise), _LONGEST):
            said = f"its answer to a step has not come to rest after {count * held.step:.3g} s"
            return Finding(None, answers, f"{said}. Measure at a calmer time, or raise --amplitude above the noise")
        count *= 2


def _after_calming(answers: tuple[Floats, Floats], notable: float) -> Finding:
    """A limit also brings an unstable loop to rest, but at a place that does not follow the step's size."""
    one, other = (float(answer[len(answer) // 2 :].mean()) for answer in answers)
    if abs(one - other) <= 0.3 * np.abs(answers[0].reshape(32, -1).mean(axis=1)).max():
        return Finding(True, answers)
    if min(abs(one), abs(other)) > 5 * notable:
        return Finding(False, answers, "a step either way sends it far off, until it stands at a limit")
    remedy = "Lower --amplitude if it meets a limit, and raise it if it drowns in steps or backlash"
    return Finding(None, answers, f"where it comes to rest does not follow the size of a step. {remedy}")


def judge(held: HeldRun, amplitude: float) -> Finding:
    """The small steps decide where they can. Steps of the full amplitude have to bear them out."""
    delay, _ = dead_time(held, amplitude, TRUE)
    small, pair = small_steps(held, amplitude, delay), _pair(held, amplitude)
    if small.remark:
        return small
    answer = small.answers[0]
    if small.stable:
        misses = [np.abs(x - answer).max() / np.abs(answer).max() for x in _answers(pair, len(answer))]
        if agreeing := sum(miss <= NOT_LINEAR for miss in misses):
            remark = f"The system is not linear enough for a step of {amplitude:.3g} both ways, as next to a limit. "
            return replace(
                small, is_linear=True, remark="" if agreeing == 2 else f"{remark}The figures hold for small signals."
            )
        return small
    return _large_steps(held, pair, delay, has_grown=np.abs(answer).max() > 2)
