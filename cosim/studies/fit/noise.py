"""What the residuals say of the measurements: which samples are outliers, and how much each signal counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import median_filter

from cosim.studies.fit.solver import Point
from cosim.studies.fit.spectrum import spectrum
from rgpm.support.native import Floats

Outliers = Literal["spikes", "all", "none"]
LEAST_SAMPLES = 10
"""With fewer, a signal's noise has to be given."""
_NEIGHBOURS = 21
_FAR = 5 / 1.15
"""An outlier is 5 standard deviations off. Three quarters of normal errors are within 1.15 of them."""
_RESOLVED = 3e-3
"""The share of a signal's spread by which a difference should move it."""
_MOST_DIRECTIONS = 100


@dataclass(frozen=True)
class Series:
    """One signal's measured `values` in one record."""

    record: str
    signal: str
    times: Floats
    values: Floats


class Noise:
    """Its arrays have a row for each sample, one series after another. `given` holds known standard deviations.

    Attributes:
        kept: Which samples are no outliers.
        variances: For each signal, the variance of the white noise that would disturb the fit as much as its own.
        resolution: A change that is small for the signal, but large for the FMU's solver.
    """

    def __init__(self, series: Sequence[Series], given: Mapping[str, float], outliers: Outliers) -> None:
        self._series, self._given, self._outliers = series, given, outliers
        ends = np.cumsum([len(each.values) for each in series])
        self._rows = np.split(np.arange(ends[-1]), ends[:-1])
        self._names = list(dict.fromkeys(each.signal for each in series))
        self._signal = np.concatenate([np.full(len(each.values), self._names.index(each.signal)) for each in series])
        values = np.concatenate([each.values for each in series])
        smooth = np.concatenate([median_filter(each.values, _NEIGHBOURS, mode="mirror") for each in series])
        self._standing_out = np.abs(values - smooth)
        spreads, levels = np.array([_size(values[own], smooth[own]) for own in self._by_signal()]).T
        self.spreads = spreads[self._signal]
        self.resolution = (_RESOLVED * spreads + 1e-5 * levels)[self._signal]
        self._least = (1e-6 * spreads + 1e-8 * levels) ** 2
        self.variances = (
            np.array([given.get(name, spread) for name, spread in zip(self._names, spreads, strict=True)]) ** 2
        )
        self.kept = np.ones(len(values), bool)
        self._spectra: dict[int, Floats] = {}

    def _by_signal(self) -> list[np.ndarray]:
        return [self._signal == i for i in range(len(self._names))]

    @property
    def weights(self) -> Floats:
        return np.asarray(self.kept / np.sqrt(self.variances[self._signal]))

    def deviations(self) -> dict[str, float]:
        return dict(zip(self._names, np.sqrt(self.variances).tolist(), strict=True))

    def sift(self, errors: Floats) -> None:
        """Choose the outliers anew."""
        for own, least in zip(self._by_signal(), self._least, strict=True):
            size = np.abs(errors[own])
            if self._outliers != "none" and len(size) >= LEAST_SAMPLES:
                is_far = size > _FAR * np.quantile(size, 0.75) + 100 * np.sqrt(least)
                self.kept[own] = ~(
                    is_far if self._outliers == "all" else _spikes(is_far, size, self._standing_out[own])
                )

    def _kept_rows(self, index: int) -> np.ndarray:
        return self._rows[index][self.kept[self._rows[index]]]

    def weigh(self, point: Point, inverse: Floats) -> None:
        """Find each signal's spectrum, and average it over the frequencies that the fit depends on.

        `inverse` is a matrix R with R Rᵀ = the inverse of the objective's curvature, for the present weights.
        """
        leverage = (self.weights[:, None] * point.slopes) @ inverse
        for i, name in enumerate(self._names):
            own = [k for k, each in enumerate(self._series) if each.signal == name and len(self._kept_rows(k))]
            rows = [self._kept_rows(k) for k in own]
            parts = [dct(np.column_stack([leverage[r], point.errors[r]]), axis=0, norm="ortho") for r in rows]
            shares, directions = np.linalg.eigh(sum(part[:, :-1].T @ part[:, :-1] for part in parts))
            room = sum(map(len, rows)) - LEAST_SAMPLES // 2
            fitted = np.flatnonzero(shares > 0.1)[::-1][: max(min(room, _MOST_DIRECTIONS), 0)]
            if name in self._given and room < LEAST_SAMPLES:
                spectra = [np.full(len(part), self._given[name] ** 2) for part in parts]
            else:
                spectra = spectrum([np.column_stack([p[:, :-1] @ directions[:, fitted], p[:, -1]]) for p in parts])
            self._spectra |= {k: np.maximum(found, self._least[i]) for k, found in zip(own, spectra, strict=True)}
            if name not in self._given:
                use = np.concatenate([np.sum(part[:, :-1] ** 2, axis=1) for part in parts]) + 1e-100
                logs = np.log(np.concatenate([self._spectra[k] for k in own]))
                self.variances[i] = np.exp(np.average(logs, weights=use))

    def scatter(self, point: Point) -> Floats:
        """Return the covariance of the objective's gradient, Jᵀ W Σ W J, after `weigh`.

        Signals of one record may share a disturbance, so their noises correlate as their residuals do.
        """
        total, records = np.zeros((len(point.x), len(point.x))), dict[str, list[tuple[Floats, Floats, Floats]]]()
        weights = self.weights**2
        for k, each in enumerate(self._series):
            if len(rows := self._kept_rows(k)):
                pull = dct(weights[rows, None] * point.slopes[rows], axis=0, norm="ortho")
                pull = idct(np.sqrt(self._spectra[k])[:, None] * pull, axis=0, norm="ortho")
                times = each.times[self.kept[self._rows[k]]]
                records.setdefault(each.record, []).append((times, point.errors[rows], pull))
        for signals in records.values():
            for a, b in combinations_with_replacement(signals, 2):
                if a is b:
                    total += a[2].T @ a[2]
                    continue
                _, i, j = np.intersect1d(a[0], b[0], return_indices=True)
                if len(i) >= LEAST_SAMPLES and (size := np.linalg.norm(a[1][i]) * np.linalg.norm(b[1][j])):
                    shared = a[1][i] @ b[1][j] / size * (a[2][i].T @ b[2][j])
                    total += shared + shared.T
        return total


def _size(values: Floats, smooth: Floats) -> tuple[float, float]:
    """Return a signal's spread and its level, both without its spikes."""
    level = float(np.abs(smooth).max())
    spread = max(float(smooth.std()), 1.48 * float(np.median(np.abs(values - np.median(values)))))
    return spread or float(values.std()) or 1e-3 * level or 1.0, level


def _spikes(is_far: np.ndarray, size: Floats, standing_out: Floats) -> np.ndarray:
    """A spike is brief, comes and goes at once, and shows in the measurement itself. A fault of the model does not."""
    found, padded = np.zeros(len(size), bool), np.pad(size, 1)
    for start, stop in np.flatnonzero(np.diff(is_far, prepend=False, append=False)).reshape(-1, 2):
        is_abrupt = 2 * padded[start] < size[start] and 2 * padded[stop + 1] < size[stop - 1]
        found[start:stop] = is_abrupt and stop - start <= _NEIGHBOURS // 2
    return np.asarray(found & (standing_out > size / 2))
