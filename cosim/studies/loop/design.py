"""Designs the loop from the plant's answers to steps. It fits no model, so dead times and resonances count as they are.

The PI has the highest integral gain with which, at every operating point, L = C·G keeps

    |1/(1 + L)| ≤ 1.6   and   |L/(1 + L)| ≤ 1.25.

Each bound keeps L outside a circle around −1. The gains grow from zero until L touches one, so the loop stays stable.
The map's value, plus k_v times the set-point's rate, passes (1 + lead·s)/(1 + lead·s/3), and each disturbance passes
a lag. These minimise the squared error after a change that takes about T_i.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.studies.loop.runs import MOST_STEPS
from cosim.studies.loop.survey import Survey, rounded
from rgpm.support.native import Floats

SENSITIVITY, _COMPLEMENTARY = 1.6, 1.25
_CIRCLES = ((-1, 1 / SENSITIVITY), (1 / (_COMPLEMENTARY**-2 - 1), _COMPLEMENTARY / (_COMPLEMENTARY**2 - 1)))
"""Each has its centre and its radius."""
_NARROWEST_BAND = 0.05
"""The least proportional band, as a share of the output's range or of its size, whichever is less. A model without
small lags would allow any gain, which no real sensor does."""
KICK = 3
"""The lead makes a jump of the map's value at most this many times as large."""
_NO_EFFECT = 0.01
"""A disturbance has none if it moves the input by less than this share of what all of them do."""
Spectrum = NDArray[np.complex128]


@dataclass(frozen=True)
class Design:
    """The lists have an entry for each disturbance."""

    step: float
    caution: float
    k_p: float
    T_i: float
    gains: Floats
    """At each point, the size of the output's answer to a unit step of the input."""
    lead: float
    k_v: float
    lags: list[float]
    directions: list[int]
    """It is 1 if the input has to rise with it at every point, −1 if it has to fall, and else 0."""
    effects: list[bool]

    @property
    def times(self) -> Floats:
        """At each point, about the slowest time constant of the closed loop."""
        return self.T_i * (1 + 1 / (abs(self.k_p) * self.gains))


def _round_step(most: float) -> float:
    decade = 10.0 ** math.floor(math.log10(most))
    return rounded(max(x * decade for x in (0.5, 1, 2, 5) if x * decade <= most))


def _spectra(answers: Floats) -> tuple[Spectrum, Spectrum]:
    """Return z at frequencies that are spread evenly in their logarithm, and there the response for each answer.

    An answer that still grows at its end is taken to go on at that rate.
    """
    count = answers.shape[-1]
    bins = np.unique(np.geomspace(1, 4 * count, 600).astype(int))
    z, pulses = np.exp(2j * np.pi * bins / (8 * count)), np.diff(answers[..., 1:], prepend=0)
    rates = pulses[..., -count // 20 :].mean(axis=-1, keepdims=True)
    tails = np.where(rates * answers[..., -1:] > 0, rates, 0) * z**-count / (1 - 1 / z)
    return z, np.array([np.fft.rfft(point, 8 * count)[:, bins] for point in pulses]) / z + tails


def _room(at: Spectrum | float, towards: Spectrum) -> float:
    """Return the factor s at which at + s·towards first touches a circle."""
    found, size = math.inf, np.abs(towards) ** 2
    for centre, radius in _CIRCLES:
        along = -((at - centre) * towards.conj()).real
        square = along**2 - size * (np.abs(at - centre) ** 2 - radius**2)
        meets = (along > 0) & (square > 0)
        found = np.min((along[meets] - np.sqrt(square[meets])) / size[meets], initial=found)
    return found


def _pi(plant: Spectrum, summed: Spectrum, most: float) -> tuple[float, float]:
    """Return k_p and k_i for a plant with a positive gain. `summed` is the response of an integrator."""
    gains = min(_room(0, plant), most) * np.linspace(0.05, 0.99, 48)
    return max(((k_p, _room(k_p * plant, summed * plant)) for k_p in gains), key=lambda pair: pair[1])


def _feed_forward(
    s: Spectrum, weight: Floats, plant: Spectrum, paths: Spectrum, slopes: Floats, times: Floats
) -> tuple[float, Floats, float]:
    """Return the lead, each disturbance's lag, and k_v. The set-point is the last signal.

    By point and by signal, `paths` is how a change over its range moves the output away from the set-point, and
    `slopes` how it moves the map. `weight` is what such an error costs.
    """
    forward, found = slopes[..., None] * plant[:, None], []
    square, alone = ((weight[:, None] * np.abs(x[:, :-1]) ** 2).sum(axis=0) for x in (forward, paths))
    cross = (weight[:, None] * forward * paths.conj()).sum(axis=0)[:-1]
    for lead in times[::2]:
        filters = (1 + lead * s) / (1 + lead * s / KICK) / (1 + times[:, None] * s)
        costs = np.abs(filters) ** 2 @ square.T + 2 * (filters @ cross.T).real + alone.sum(axis=1)
        miss, push = paths[:, -1] + forward[:, -1] * filters[0], plant * s * filters[0]
        k_v = max(-np.sum(weight * (miss * push.conj()).real) / np.sum(weight * np.abs(push) ** 2), 0)
        cost = costs.min(axis=0).sum() + np.sum(weight * np.abs(miss + k_v * push) ** 2)
        found.append((cost, (lead, times[costs.argmin(axis=0)], k_v)))
    enough = 1.2 * min(cost for cost, _ in found) + 0.003 * square.sum()
    return next(values for cost, values in found if cost <= enough)  # a lead also amplifies noise


def _ends(answers: Floats) -> Floats:
    """Return where each answer comes to rest, if its last stretch decays as an exponential does."""
    stride = answers.shape[-1] // 8
    before, last = (answers[..., -1 - n * stride] - answers[..., -1 - (n + 1) * stride] for n in (1, 0))
    decays = (before * last > 0) & (np.abs(last) < 0.97 * np.abs(before))
    return answers[..., -1] + last**2 / np.where(decays, before - last, np.inf)


def designed(survey: Survey, caution: float = 1) -> Design:
    """The step is shortened until it no longer limits the loop. `caution` takes the plant to be that much stronger."""
    pace, steps = survey.pace, survey.pace.steps
    while True:
        answers = survey.answers(step := _round_step(pace.time / steps))
        (z, responses), ends = _spectra(answers), answers[..., -1] if pace.integrates else _ends(answers)
        plant, summed, gains = pace.sign * responses[:, 0], step / (z - 1), np.abs(ends[:, 0])
        most = 1 / (_NARROWEST_BAND * min(gains.max(), pace.size / survey.input.width))
        k_p, k_i = _pi(caution * plant, summed, most / caution)
        opened = (k_p + k_i * summed) * plant
        if (steps := 4 * steps) > MOST_STEPS or pace.jumps or (np.abs(opened[:, np.angle(z) > 0.1]) < 1).all():
            break
    # A rise of the set-point acts on the error as an immediate fall of the output does.
    widths = np.array([span.width for span in (*survey.ports.disturbances, survey.ports.output)])
    paths = np.concatenate([responses[:, 1:], -np.ones_like(responses[:, :1])], axis=1) * widths[:, None]
    slopes = np.column_stack([-ends[:, 1:], np.ones(len(ends))]) / gains[:, None] * widths
    rises, falls = ((way * pace.sign * slopes[:, :-1] > _NO_EFFECT * survey.swing).any(axis=0) for way in (1, -1))
    weight = np.gradient(np.angle(z)) / np.abs((1 + opened) * (z - 1)) ** 2 / (1 + np.abs(k_p / k_i / summed) ** 2)
    s, times = (1 - 1 / z) / step, np.array([0, *np.geomspace(2 * step, pace.time / 2, 40)])
    lead, lags, k_v = _feed_forward(s, weight, plant, paths, slopes, times)
    return Design(
        step,
        caution,
        rounded(pace.sign * k_p, 3),
        rounded(k_p / k_i, 3),
        gains,
        rounded(lead),
        rounded(pace.sign * k_v / (widths[-1] or 1)),
        [rounded(lag) for lag in lags],
        (rises.astype(int) - falls).tolist(),
        (rises | falls).tolist(),
    )
