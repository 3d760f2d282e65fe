"""The paper's formulas in plain NumPy, with K⁻¹ and a full covariance. Read this beside the paper.

It is slow, and loses accuracy once K is ill-conditioned. The tests hold `rgpm.RGPm` to it.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


class Textbook:
    """RGPm as the paper states it, with the five slips of the print corrected.

    Args:
        ranges: (low, high) of each input ζ.
        points: The number of grid points N along each input.
        L: The kernel's length scale, in grid cells.
        sigma_k: σ_K, the prior's standard deviation.
        sigma_y: σ_y, the noise's standard deviation.
        monotonic: +1 rising, −1 falling or 0 free for each input. The paper's s is the negative.
        cap: ñ, the most pseudo-measurements for each input and sample.
        delta_b: δ_b, the violation that triggers a pseudo-measurement.
        delta_u: δ_u, how far inside the limit it aims.
        r: r_IC, its noise variance.

    Attributes:
        X: The grid, in cells.
        mu: μ, the mean on the grid.
        C: Its covariance.
    """

    def __init__(
        self,
        ranges: Sequence[tuple[float, float]],
        points: Sequence[int],
        L: float,
        sigma_k: float,
        sigma_y: float,
        monotonic: Sequence[int] = (),
        cap: int | None = None,
        delta_b: float = 0.0,
        delta_u: float = 0.0,
        r: float = 1e-8,
    ) -> None:
        self.low = np.array(ranges, float)[:, 0]
        self.beta = (np.array(points) - 1) / np.ptp(np.array(ranges, float), axis=1)
        self.X = np.array(list(itertools.product(*map(range, points[::-1]))), float)[:, ::-1]
        self.L, self.sigma_k, self.sigma_y = L, sigma_k, sigma_y
        self.cap, self.delta_b, self.delta_u, self.r = cap, delta_b, delta_u, r
        self.K = self.kernel(self.X, self.X)
        self.inverse = np.linalg.inv(self.K)
        self.mu, self.C = np.zeros(len(self.X)), self.K.copy()
        # For each constrained input: s, and the matrix H that turns μ into the slopes on the grid.
        self.slopes = [
            (-sign, (-self.beta[i] / L * (self.X[:, i, None] - self.X[:, i]) * self.K) @ self.inverse)
            for i, sign in enumerate(monotonic)
            if sign
        ]

    def kernel(self, A: Floats, B: Floats) -> Floats:
        """Return the squared-exponential kernel between the rows of A and those of B, both in cells."""
        return self.sigma_k**2 * np.exp(-((A[:, None] - B) ** 2).sum(axis=2) / (2 * self.L))

    def J(self, points: ArrayLike) -> Floats:
        """Return J = k(x, X) K⁻¹, which interpolates from the grid to each of `points`."""
        return self.kernel((np.atleast_2d(points) - self.low) * self.beta, self.X) @ self.inverse

    def predict(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """Return the mean and the variance at each of `points`."""
        J = self.J(points)
        return J @ self.mu, self.sigma_k**2 + np.einsum("ij,jk,ik->i", J, self.C - self.K, J)

    def measure(self, point: ArrayLike, y: float) -> None:
        """Make the Kalman update of the recursive GP, for the value `y` that was measured at `point`."""
        J = self.J(point)[0]
        CJ = self.C @ J
        G = CJ / (self.sigma_k**2 + J @ CJ - J @ self.K @ J + self.sigma_y**2)
        self.mu = self.mu + G * (y - J @ self.mu)
        self.C = self.C - np.outer(G, CJ)

    def constrain_in_sequence(self, frozen: bool = False) -> None:
        """Apply the pseudo-measurements one by one. They move μ, and only a scratch copy of C.

        With `frozen` the residual stays at the first μ, as the paper prints it.
        """
        C = self.C.copy()
        for s, H in self.slopes:
            t = H @ self.mu
            for j in np.flatnonzero(s * t > self.delta_b)[: self.cap]:
                Ch = C @ H[j]
                g = Ch / (H[j] @ Ch + self.r)
                self.mu = self.mu - g * ((t[j] if frozen else H[j] @ self.mu) + self.delta_u * s)
                C -= np.outer(g, Ch)

    def constrain_in_one_batch(self) -> None:
        """Apply them all at once, for one constrained input. Without a cap that equals the sequence."""
        ((s, H),) = self.slopes
        H = H[s * (H @ self.mu) > self.delta_b]
        gain = self.C @ H.T @ np.linalg.inv(H @ self.C @ H.T + self.r * np.eye(len(H)))
        self.mu = self.mu - gain @ (H @ self.mu + self.delta_u * s)

    def update(self, point: ArrayLike, y: float) -> None:
        """Learn the value `y` at `point`, and then apply the constraints."""
        self.measure(point, y)
        self.constrain_in_sequence()
