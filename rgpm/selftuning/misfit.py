"""Tells how much of what a bank takes for noise is really the function, and beyond its basis.

The sums cannot tell the two apart. But noise differs from one sample to the next, whereas a misfit is alike at
neighbouring points. So a few hundred samples are kept, and a plain Gaussian process is fitted to their residuals.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from rgpm import checks
from rgpm.support.native import Floats

_MOST = 512
_LENGTHS = (0.1, 0.17, 0.3, 0.5)
"""As shares of the ranges' diagonal."""
_SHARES = np.linspace(0.02, 0.98, 25)


@dataclass
class Witnesses:
    """Every `stride`-th sample, as rows of the inputs, the output and the weight."""

    rows: Floats
    stride: int = 1

    def add(self, rows: Floats, before: int) -> None:
        """`before` is the number of samples that came earlier."""
        self.rows = np.concatenate([self.rows, rows[-before % self.stride :: self.stride]])
        while len(self.rows) > _MOST:
            self.rows, self.stride = self.rows[::2], 2 * self.stride

    def misfit(self, predicted: Floats, ranges: Floats, left: float) -> float:
        """Return the misfit's variance. `left` is that of the residuals, all of which counts with no witness."""
        if len(self.rows) < 3:
            return left
        X, residuals = self.rows[:, :-2] / np.ptp(ranges, axis=1), self.rows[:, -2] - predicted
        distances, scores = cdist(X, X, "sqeuclidean") / X.shape[1], []
        scale = np.sqrt(self.rows[:, -1] / self.rows[:, -1].mean())
        for length in _LENGTHS:
            values, vectors = np.linalg.eigh(np.outer(scale, scale) * np.exp(-0.5 * distances / length**2))
            variances = np.outer(_SHARES, np.maximum(values, 0)) + 1 - _SHARES[:, None]
            squares = ((vectors.T @ (scale * residuals)) ** 2 / variances).sum(axis=1)
            scores.append(-0.5 * np.log(variances).sum(axis=1) - 0.5 * len(X) * np.log(squares + 1e-300))
        weights = np.exp(np.array(scores) - np.max(scores)).sum(axis=0)
        return float(weights @ _SHARES / weights.sum() * max(left, np.mean((scale * residuals) ** 2)))

    def to_dict(self) -> dict[str, Any]:
        return {"rows": self.rows.tolist(), "stride": self.stride}

    @classmethod
    def from_dict(cls, data: dict[str, Any], inputs: int) -> Self:
        rows = checks.finite("rows", data.get("rows", [])).reshape(-1, inputs + 2)
        return cls(rows, checks.count("stride", data.get("stride", 1), 1))
