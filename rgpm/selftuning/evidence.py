"""The members of the bank, and their posterior given the sums of the data.

A member is c ~ N(m, σ²·ρ·F Fᵀ) on the spline coefficients, with noise σ². F holds a length scale and a kind of
kernel; ρ is the ratio of signal to noise. The level m has a flat prior and σ² a scale-free one, and both are
integrated out, so nothing depends on the data's unit or offset. With the centred sums A = FᵀBᵀBF = V Λ Vᵀ and
b = VᵀFᵀBᵀy, one eigendecomposition serves every ρ:

    log evidence = −½ Σ log(1 + ρ λ_i) − ½ (n − 1)·log(yᵀy − Σ b_i²/(λ_i + 1/ρ))
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from rgpm import checks
from rgpm.core import spline
from rgpm.selftuning.space import Space, kron
from rgpm.support.native import Floats

LENGTHS = (0.04, 0.08, 0.16, 0.32, 0.64, 1.28)
"""Length scales, as shares of the range. Their prior is proportional to them."""
TREND = 3.0
"""The standard deviation of a linear trend over the range, relative to that of the curved part."""
LOG_RATIOS = np.arange(-3.0, 12.1, 0.5)
RATIO_CENTRE, RATIO_SPREAD = 4.0, 2.0
"""The prior on log₁₀ ρ: a Student t, so that enough data can overrule it."""
_NEGLIGIBLE = 1e-4


@dataclass
class Sums:
    """Weighted sums over the samples of 1, B, BᵀB, y, Bᵀy and y², with y counted from the first sample's `origin`."""

    count: float
    origin: float
    B: Floats
    BB: Floats
    y: float
    By: Floats
    yy: float
    number: float = 0.0
    """As `count`, but with all samples' own weights taken as 1."""

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(0.0, 0.0, np.zeros(size), np.zeros((size, size)), 0.0, np.zeros(size), 0.0)

    def add(self, design: Floats, targets: Floats, given: Floats, forgetting: float) -> None:
        """The variance of each sample's noise goes with 1/`given`."""
        if self.count == 0:
            self.origin = float(targets[0])
        y, kept = targets - self.origin, forgetting ** len(targets)
        faded = forgetting ** np.arange(len(y) - 1.0, -1, -1)
        weights, self.number = given * faded, kept * self.number + float(faded.sum())
        weighted = design.T * weights
        self.count = kept * self.count + float(weights.sum())
        self.B = kept * self.B + weighted.sum(axis=1)
        self.BB = kept * self.BB + weighted @ design
        self.By = kept * self.By + weighted @ y
        self.y, self.yy = kept * self.y + float(weights @ y), kept * self.yy + float(weights @ y**2)

    def transformed(self, T: Floats) -> "Sums":
        return replace(self, B=self.B @ T, BB=T.T @ self.BB @ T, By=self.By @ T)

    def normalised(self) -> "Sums":
        """Return the sums with the samples' own weights scaled to a mean of 1."""
        k, number = self.number / self.count, self.number
        return Sums(number, self.origin, k * self.B, k * self.BB, k * self.y, k * self.By, k * self.yy, number)

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_dict(cls, data: dict[str, Any], size: int) -> Self:
        data = {"number": data["count"]} | data
        shapes = {name: np.shape(value) for name, value in vars(cls.empty(size)).items()}
        sums: dict[str, Any] = {name: checks.finite(name, data[name]).reshape(shapes[name])[()] for name in shapes}
        return cls(**sums)


@dataclass(frozen=True)
class Posterior:
    """The mixture's mean, and a factor of its covariance, on the spline coefficients."""

    mean: Floats
    factor: Floats
    noise: float


def _root(covariance: Floats, smallest: float) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    keep = values >= smallest * values[-1]
    return np.asarray(vectors[:, keep] * np.sqrt(np.maximum(values[keep], 0)))


@cache
def _members(inputs: int) -> list[tuple[float, Floats]]:
    """Return each member's log prior and factor F. They are the same for any ranges."""
    space = Space([(0.0, 1.0)] * inputs)
    x = spline.greville(space.spans[0])
    one = np.ones((len(x), 1))

    def summed(axis: Floats) -> Floats:
        if space.additive:
            return np.kron(np.eye(inputs), axis) / np.sqrt(inputs)
        along_each = [kron([axis if j == i else one for j in range(inputs)]) for i in range(inputs)]
        return np.hstack(along_each) / np.sqrt(inputs)

    members = []
    for length in (length for length in LENGTHS if length >= 0.6 / space.cells):
        distance = np.abs(x[:, None] - x) / length
        smooth = _root(np.exp(-0.5 * distance**2), 1e-9)
        rough = _root((1 + distance) * np.exp(-distance), 1e-9)
        for axis in (smooth, rough):
            shapes = [summed(axis)]
            if inputs > 1 and not space.additive:
                joint = kron([axis] * inputs)
                joint = joint[:, np.argsort(-np.sum(joint**2, axis=0))[:200]]
                shapes += [joint, np.hstack([shapes[0], 0.3 * joint])]
            for shape in shapes:
                factor = np.hstack([shape, TREND * summed(x[:, None] - 0.5)]) / np.sqrt(1 + TREND**2 / 12)
                members.append((np.log(length), factor))
    return members


def posterior(space: Space, sums: Sums) -> Posterior:
    n, centre = sums.count, sums.B / sums.count
    level = np.full(space.size, 1 / space.inputs if space.additive else 1.0)
    BB, By = sums.BB - n * np.outer(centre, centre), sums.By - centre * sums.y
    yy, mean_y = max(sums.yy - sums.y**2 / n, 0.0), sums.origin + sums.y / n
    if yy <= 1e-14 * sums.yy:  # one value only: there is no scale to go by but that value's own size
        spread = (abs(mean_y) or 1.0) if n < 1.5 else 0.0
        return Posterior(level * mean_y, spread * level[:, None], spread)
    ratios = 10.0 ** LOG_RATIOS[:, None]
    ratio_prior = -2.5 * np.log1p(((LOG_RATIOS - RATIO_CENTRE) / RATIO_SPREAD) ** 2 / 4)
    fits, scores = [], []
    for prior, F in _members(space.inputs):
        values, vectors = np.linalg.eigh(F.T @ BB @ F)
        values, b = np.maximum(values, 0.0), vectors.T @ (F.T @ By)
        variances = 1 / (values + 1 / ratios)
        residual = np.maximum(yy - variances @ b**2, 1e-11 * yy)
        log_determinant = np.log1p(ratios * values).sum(axis=1)
        scores.append(prior + ratio_prior - 0.5 * log_determinant - 0.5 * (n - 1) * np.log(residual))
        fits.append((F, vectors, variances, variances * b, residual / max(n - 3, 1.0)))
    weights = np.exp(np.array(scores) - np.max(scores))
    weights[weights < _NEGLIGIBLE] = 0.0
    weights /= weights.sum()

    means, shares, covariance, noise = [], [], np.zeros((space.size, space.size)), 0.0
    for weight, (F, vectors, variances, estimates, noises) in zip(weights, fits, strict=True):
        if weight.any():
            directions = F @ vectors
            directions -= np.outer(level, centre @ directions)
            covariance += (directions * ((weight * noises) @ variances)) @ directions.T
            means.append(estimates[weight > 0] @ directions.T)
            shares.append(weight[weight > 0])
            noise += weight @ noises
    each, share = np.concatenate(means), np.concatenate(shares)
    mean = share @ each
    covariance += ((each - mean).T * share) @ (each - mean) + noise / n * np.outer(level, level)
    return Posterior(mean + level * mean_y, _root(covariance, 1e-10), float(np.sqrt(noise)))
