"""The paper's formulas in plain NumPy, with K⁻¹ and a full covariance: the reference for tests and benchmarks."""

import itertools

import numpy as np


class Textbook:
    def __init__(self, ranges, points, L, sigma_k, sigma_y, monotonic=(), cap=None, delta_b=0.0, delta_u=0.0, r=1e-8):
        self.low = np.array(ranges, float)[:, 0]
        self.beta = (np.array(points) - 1) / np.ptp(np.array(ranges, float), axis=1)
        self.X = np.array(list(itertools.product(*map(range, points[::-1]))), float)[:, ::-1]
        self.L, self.sigma_k, self.sigma_y = L, sigma_k, sigma_y
        self.cap, self.delta_b, self.delta_u, self.r = cap, delta_b, delta_u, r
        self.K = self.kernel(self.X, self.X)
        self.inverse = np.linalg.inv(self.K)
        self.mu, self.C = np.zeros(len(self.X)), self.K.copy()
        self.slopes = [
            (-sign, (-self.beta[i] / L * (self.X[:, i, None] - self.X[:, i]) * self.K) @ self.inverse)
            for i, sign in enumerate(monotonic)
            if sign
        ]

    def kernel(self, A, B):
        return self.sigma_k**2 * np.exp(-((A[:, None] - B) ** 2).sum(axis=2) / (2 * self.L))

    def J(self, points):
        return self.kernel((np.atleast_2d(points) - self.low) * self.beta, self.X) @ self.inverse

    def predict(self, points):
        J = self.J(points)
        return J @ self.mu, self.sigma_k**2 + np.einsum("ij,jk,ik->i", J, self.C - self.K, J)

    def measure(self, point, y):
        J = self.J(point)[0]
        CJ = self.C @ J
        G = CJ / (self.sigma_k**2 + J @ CJ - J @ self.K @ J + self.sigma_y**2)
        self.mu = self.mu + G * (y - J @ self.mu)
        self.C = self.C - np.outer(G, CJ)

    def constrain_in_sequence(self, frozen=False):
        C = self.C.copy()
        for s, H in self.slopes:
            t = H @ self.mu
            for j in np.flatnonzero(s * t > self.delta_b)[: self.cap]:
                Ch = C @ H[j]
                g = Ch / (H[j] @ Ch + self.r)
                self.mu = self.mu - g * ((t[j] if frozen else H[j] @ self.mu) + self.delta_u * s)
                C -= np.outer(g, Ch)

    def constrain_in_one_batch(self):
        ((s, H),) = self.slopes
        H = H[s * (H @ self.mu) > self.delta_b]
        gain = self.C @ H.T @ np.linalg.inv(H @ self.C @ H.T + self.r * np.eye(len(H)))
        self.mu = self.mu - gain @ (H @ self.mu + self.delta_u * s)

    def update(self, point, y):
        self.measure(point, y)
        self.constrain_in_sequence()
