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
_OWN_NOISE, _NEIGHBOURS = 40, 21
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

    A long series has a noise of its own. A signal's short ones share one.

    Attributes:
        kept: Which samples are no outliers.
        spreads: The standard deviation of the signal itself.
        resolution: A change that is small for the signal, but large for the FMU's solver.
    """

    def __init__(self, series: Sequence[Series], given: Mapping[str, float], outliers: Outliers) -> None:
        self._series, self._given, self.outliers = series, given, outliers
        ends = np.cumsum([len(each.values) for each in series])
        self._rows = np.split(np.arange(ends[-1]), ends[:-1])
        values = np.concatenate([each.values for each in series])
        smooth = np.concatenate([median_filter(each.values, _NEIGHBOURS, mode="mirror") for each in series])
        self._standing_out, self.kept = np.abs(values - smooth), np.ones(len(values), bool)
        self.spreads, self.resolution, self._least, self._variances = np.zeros((4, len(values)))
        self._groups: list[tuple[str, list[int]]] = []
        for name in dict.fromkeys(each.signal for each in series):
            own = [k for k, each in enumerate(series) if each.signal == name]
            rows = self._of(own)
            spread, level, step = _size(values[rows], smooth[rows])
            self.spreads[rows], self.resolution[rows] = spread, _RESOLVED * spread + 1e-5 * level
            self._least[rows] = (1e-6 * spread + 1e-8 * level) ** 2 + (0 if name in given else step**2 / 12)
            self._variances[rows] = given.get(name, spread) ** 2
            groups = [[k] for k in own if len(self._rows[k]) >= _OWN_NOISE]
            short = [k for k in own if [k] not in groups]
            if sum(len(self._rows[k]) for k in short) >= _OWN_NOISE or not groups:
                groups.append([])
            groups[-1] += short
            self._groups += [(name, group) for group in groups]
        self._spectra: dict[int, Floats] = {}

    def _of(self, indices: Sequence[int]) -> np.ndarray:
        return np.concatenate([self._rows[k] for k in indices])

    @property
    def weights(self) -> Floats:
        """The inverse deviation of the white noise that would disturb the fit as much as the series' own."""
        return np.asarray(self.kept / np.sqrt(self._variances))

    def deviations(self) -> dict[str, float]:
        """Return each signal's, as in its noisiest series."""
        pairs = ((name, float(np.sqrt(self._variances[self._rows[group[0]][0]]))) for name, group in self._groups)
        return dict(sorted(pairs))

    def sift(self, errors: Floats, strictly: bool = False) -> None:
        """Choose the outliers anew. `strictly` takes the worst quarter, so that a long fault cannot hide itself."""
        for rows in (self._of(group) for _, group in self._groups if self.outliers != "none"):
            if len(size := np.abs(errors[rows])) >= LEAST_SAMPLES:
                usual, least = np.quantile(size, 0.75), _FAR * np.sqrt(self._least[rows]) + 0.03 * self.resolution[rows]
                if self.outliers == "all":
                    self.kept[rows] = size <= (1 if strictly else _FAR) * usual + least
                else:  # the noise may grow with the signal
                    usual = np.maximum(usual, 1.7 * median_filter(size, 2 * _NEIGHBOURS - 1, mode="mirror"))
                    self.kept[rows] = ~_spikes(size > _FAR * usual + least, size, self._standing_out[rows])

    def take_for_white(self, errors: Floats) -> None:
        for rows in (self._of(group) for name, group in self._groups if name not in self._given):
            self._variances[rows] = np.mean(errors[rows][self.kept[rows]] ** 2) + self._least[rows]

    def _kept_rows(self, index: int) -> np.ndarray:
        return self._rows[index][self.kept[self._rows[index]]]

    def weigh(self, point: Point, inverse: Floats) -> None:
        """Find each noise's spectrum, and average it over the frequencies that the fit depends on.

        `inverse` is a matrix R with R Rᵀ = the inverse of the objective's curvature, for the present weights.
        """
        leverage = (self.weights[:, None] * point.slopes) @ inverse
        for name, group in self._groups:
            own = [k for k in group if len(self._kept_rows(k))]
            rows = [self._kept_rows(k) for k in own]
            parts = [dct(np.column_stack([leverage[r], point.errors[r]]), axis=0, norm="ortho") for r in rows]
            shares, directions = np.linalg.eigh(sum(part[:, :-1].T @ part[:, :-1] for part in parts))
            room = sum(map(len, rows)) - LEAST_SAMPLES // 2
            fitted = np.flatnonzero(shares > 0.1)[::-1][: max(min(room, _MOST_DIRECTIONS), 0)]
            if name in self._given and room < LEAST_SAMPLES:
                spectra = [np.full(len(part), self._given[name] ** 2) for part in parts]
            else:
                spectra = spectrum([np.column_stack([p[:, :-1] @ directions[:, fitted], p[:, -1]]) for p in parts])
            self._spectra |= {
                k: np.maximum(found, self._least[rows[0][0]]) for k, found in zip(own, spectra, strict=True)
            }
            if name not in self._given:
                use = np.concatenate([np.sum(part[:, :-1] ** 2, axis=1) for part in parts]) + 1e-100
                logs = np.log(np.concatenate([self._spectra[k] for k in own]))
                self._variances[self._of(group)] = np.exp(np.average(logs, weights=use))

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


def _size(values: Floats, smooth: Floats) -> tuple[float, float, float]:
    """Return a signal's spread and its level, both without its spikes, and the step in which its sensor reads."""
    level, distinct = float(np.abs(smooth).max()), np.unique(values)
    step = float(np.diff(distinct).min()) if 2 < len(distinct) < len(values) / 2 else 0.0
    spread = max(float(smooth.std()), 1.48 * float(np.median(np.abs(values - np.median(values)))))
    return spread or float(values.std()) or 1e-3 * level or 1.0, level, step


def _spikes(is_far: np.ndarray, size: Floats, standing_out: Floats) -> np.ndarray:
    """A spike is brief, comes and goes at once, and shows in the measurement itself. A fault of the model does not."""
    found, padded = np.zeros(len(size), bool), np.pad(size, 1)
    for start, stop in np.flatnonzero(np.diff(is_far, prepend=False, append=False)).reshape(-1, 2):
        is_abrupt = 2 * padded[start] < size[start] and 2 * padded[stop + 1] < size[stop - 1]
        found[start:stop] = is_abrupt and stop - start <= _NEIGHBOURS // 2
    return np.asarray(found & (standing_out > size / 2))
