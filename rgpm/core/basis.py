"""The grid, its kernel, and features that make K⁻¹ unnecessary.

Inputs map to an integer grid by x_i = (ζ_i − low_i)·β_i. The kernel σ_K² exp(−|x − x'|²/(2L)) is a product over
axes, so with each axis's K_i = U Λ Uᵀ the features

    φ(x) = σ_K ⊗_i Λ^(−1/2) Uᵀ k_i(x)

give f(x) = φ(x)ᵀ w with a prior w ~ N(0, I). This is the paper's model, with μ = φ(X) w, J μ = φᵀ w and
J K Jᵀ = φᵀ φ. Directions whose eigenvalue is lost in rounding are left out, so any L is safe.
"""

import math
from collections.abc import Sequence

import numpy as np

from rgpm.support.native import LIBRARY, Floats

_SMALLEST_EIGENVALUE = 1e-13


def grid(axes: Sequence[Floats]) -> Floats:
    """Return every combination of the axes' values, one per row, the first axis fastest."""
    return np.stack([mesh.ravel(order="F") for mesh in np.meshgrid(*axes, indexing="ij")], axis=1)


def even_grid(ranges: Sequence[tuple[float, float]], points: Sequence[int]) -> Floats:
    return grid([np.linspace(low, high, n) for (low, high), n in zip(ranges, points, strict=True)])


def whitening(points: int, length_scale: float) -> Floats:
    """Return Λ^(−1/2) Uᵀ for one axis."""
    x = np.arange(points)
    values, vectors = np.linalg.eigh(np.exp(-((x[:, None] - x) ** 2) / (2 * length_scale)))
    keep = values > _SMALLEST_EIGENVALUE * values[-1]
    return np.ascontiguousarray((vectors[:, keep] / np.sqrt(values[keep])).T[::-1])


class Basis:
    """The features of a grid. `transforms` restores those of a stored map, whose signs LAPACK chose."""

    def __init__(
        self,
        ranges: Sequence[tuple[float, float]],
        points: Sequence[int],
        length_scale: float,
        sigma_k: float,
        transforms: Sequence[Floats] | None = None,
    ) -> None:
        self.transforms = list(transforms or [whitening(n, length_scale) for n in points])
        self.size = math.prod(len(transform) for transform in self.transforms)
        axes = [
            (low, high, (n - 1) / (high - low), *transform.shape)
            for (low, high), n, transform in zip(ranges, points, self.transforms, strict=True)
        ]
        self.block = LIBRARY.block(
            "RgpBasis",
            length_scale=length_scale,
            sigma_k=sigma_k,
            inputs=len(axes),
            size=self.size,
            axes=np.array(axes, LIBRARY.structs["RgpAxis"].dtype),
            transforms=np.concatenate([transform.ravel() for transform in self.transforms]),
            kernel_row=np.zeros(max(points)),
        )

    def __call__(self, X: Floats, along: int = -1) -> Floats:
        """Return φ, or its derivative along one input, for each row of X."""
        out = np.empty((len(X), self.size))
        LIBRARY.rgp_feature_rows(self.block, np.ascontiguousarray(X, float), len(X), along, out)
        return out
