"""The frequency response of a linear loop, from its answer to a step."""

import math

import numpy as np

from cosim.results.margins import Curve
from cosim.results.traces import Floats
from cosim.studies.response.held import HeldRun
from cosim.studies.response.steps import AT_REST, Finding


class Spectrum:
    """The opened loop's response L = −Y/(1 + Y), where Y is the transform of the changes of the answer to a step."""

    def __init__(self, held: HeldRun, finding: Finding) -> None:
        self._step = held.step * held.port_period
        answers = np.array([answer[:: held.port_period] for answer in finding.answers])
        self._changes = np.diff(answers, prepend=0.0)
        self._left_out = 10 * (float(np.ptp(answers[0, -answers.shape[1] // 8 :])) + AT_REST)

    def _curve(self, frequency: Floats, transforms: Floats) -> Curve:
        received = np.where(transforms == -1, 1e-12, 1 + transforms)
        one, other = -transforms / received
        return Curve(
            frequency, one, np.abs(one - other) / np.maximum(np.abs(one), 1e-30) + self._left_out / np.abs(received[0])
        )

    def _transforms(self, frequency: Floats) -> Floats:
        """The sum is taken in blocks, which makes it a product of matrices."""
        width, angle = 256, -2 * np.pi * frequency * self._step
        blocks = np.pad(self._changes, [(0, 0), (0, -self._changes.shape[1] % width)]).reshape(2, -1, width)
        within, starts = np.outer(np.arange(width), angle), np.outer(width * np.arange(blocks.shape[1]), angle)
        return np.asarray(
            ((blocks @ np.cos(within) + 1j * (blocks @ np.sin(within))) * np.exp(1j * starts)).sum(axis=1)
        )

    def at(self, frequency: Floats) -> Curve:
        return self._curve(frequency, self._transforms(frequency))

    def whole(self) -> Curve:
        """Return the response from 0 Hz to half the sampling rate, so densely that nothing lies between its points."""
        count = 2 * math.ceil(self._changes.shape[1] / 2)
        bins, skipped = np.fft.rfftfreq(count, self._step), min(32, count // 4)
        low = np.r_[0, np.geomspace(bins[1] / 10, bins[skipped], 120, endpoint=False)]
        return self._curve(
            np.r_[low, bins[skipped:]], np.c_[self._transforms(low), np.fft.rfft(self._changes, count)[:, skipped:]]
        )
