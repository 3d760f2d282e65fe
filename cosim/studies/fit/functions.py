"""An unknown function: an RGPm whose weights are fitted under its prior and its limits."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from rgpm.core.basis import Basis
from rgpm.core.model import RGPm
from rgpm.support.native import Floats

CHOICES = ("sigma_k", "length_scale")
_FAINTEST = 1e-5
"""A direction of the prior that is weaker than this share of the strongest is not fitted."""
_SCALES = 2.0 ** np.arange(-10, 14.1, 0.5)
_INDIFFERENT = 0.5
"""Priors whose ln evidence differs by less than this are equally good."""


class Function:
    """The function is `prior`'s mean + `shapes`·z at the sites, where z has the prior N(0, I).

    `prior` is the map before the fit. `open` lists those of its settings in CHOICES that the fit has to choose.
    The search begins at the map `first`, which is the prior by default.
    """

    def __init__(self, name: str, prior: RGPm, open: Collection[str] = (), first: RGPm | None = None) -> None:
        self.name, self.prior, self.open, self._first = name, prior, open, first or prior
        low, high = np.array(prior.ranges).T
        self._sites = np.random.default_rng(0).uniform(
            low, high, (max(20 * math.prod(prior.points), 200), prior.inputs)
        )
        features, root = prior.basis(self._sites), prior.state["root"]
        _, strengths, self._turn = np.linalg.svd(features @ root.T / math.sqrt(len(features)), full_matrices=False)
        self.size = int(np.sum(strengths > _FAINTEST * strengths[0]))
        self._directions = (self._turn[: self.size] @ root).T
        self.shapes = features @ self._directions
        self.longest_steps = 0.02 * strengths[0] / strengths[: self.size]
        self._mean = prior.state["prior_mean"] + features @ prior.state["weights"]
        self._on_grid = prior.mean, prior.basis(prior.grid) @ self._directions

    def on_grid(self, z: Floats) -> Floats:
        return self._on_grid[0] + self._on_grid[1] @ z

    def start(self) -> Floats:
        """Return the z of the map as it is served before the fit, which keeps its limits, to about a per cent."""
        wanted = self._first.predict(self._sites) - self._mean
        ridge = (1e-2 * np.linalg.norm(wanted)) ** 2 / self.size + 1e-20 * np.sum(self.shapes**2)
        return np.linalg.solve(self.shapes.T @ self.shapes + ridge * np.eye(self.size), self.shapes.T @ wanted)

    def limits(self) -> tuple[Floats, Floats]:
        """Return A and b, where A z ≤ b certifies that the map keeps its limits everywhere."""
        if not self.prior.hard_map:
            return np.zeros((0, self.size)), np.zeros(0)
        block = self.prior.hard_map.block
        edges, of_weights = block["projection"]["edges"], block["from_weights"]
        mean = np.append(self.prior.state["prior_mean"] + of_weights @ self.prior.state["weights"], 0)
        of_z = np.vstack([of_weights @ self._directions, np.zeros(self.size)])
        return of_z[edges["upper"]] - of_z[edges["lower"]], edges["gap"] - mean[edges["upper"]] + mean[edges["lower"]]

    def better_prior(self, curvature: Floats, pull: Floats, margin: float) -> "Function | None":
        """Return the function with a prior whose ln evidence is higher by `margin`, if there is one.

        The data's cost is zᵀ·curvature·z − 2·pullᵀ·z. Among scales that are equally good, the largest is taken, so that
        the map can go on learning.
        """
        prior, (scale, length) = self.prior, (self.prior.settings[name] for name in CHOICES)
        cells, to_z = max(prior.points) - 1, np.linalg.pinv(self.shapes)
        lengths = 2.0 ** np.arange(math.ceil(2 * math.log2(cells)) + 1) if "length_scale" in self.open else [length]

        def evidence(candidate: float, scales: Floats) -> Floats:
            """Return ln of the data's chance, times that of the length: most functions bend once or twice."""
            P = to_z @ Basis(prior.ranges, prior.points, candidate, scale)(self._sites)
            values, vectors = np.linalg.eigh(P.T @ curvature @ P)
            real = values > 1e-13 * values.max()
            seen, gains = (vectors.T @ P.T @ pull)[real] ** 2 / values[real], np.outer(scales**2, values[real])
            fits = np.sum(seen * gains / (1 + gains) - np.log1p(gains), axis=1) / 2
            return np.asarray(fits - math.log(candidate / (cells / 2) ** 2) ** 2 / 4)

        options, scales = [], _SCALES if "sigma_k" in self.open else np.ones(1)
        for candidate in lengths:
            found = evidence(candidate, scales)
            options.append((found.max(), scale * scales[found >= found.max() - _INDIFFERENT][-1], candidate))
        best, new_scale, new_length = max(options)
        if best - margin <= evidence(length, np.ones(1))[0]:
            return None
        settings: dict[str, Any] = {"sigma_k": float(f"{new_scale:.3g}"), "length_scale": float(new_length)}
        chosen = RGPm(**prior.settings | settings)
        offset = self._mean - prior.state["prior_mean"]
        chosen.state["weights"][:] = np.linalg.lstsq(chosen.basis(self._sites), offset, rcond=_FAINTEST)[0]
        return Function(self.name, chosen, self.open)

    def taken_over(self, other: "Function", z: Floats, curvature: Floats) -> Floats:
        """Return the own z that stands for the other's, wherever the data with this curvature can tell."""
        P = np.linalg.pinv(other.shapes) @ self.shapes
        return np.linalg.solve(P.T @ curvature @ P + np.eye(self.size), P.T @ curvature @ z)

    def posterior(self, z: Floats, covariance: Floats | None = None, samples: int = 0) -> RGPm:
        """Return the fitted map. Without a covariance of z it stays as unsure as its prior."""
        data: dict[str, Any] = self.prior.to_dict()
        data["state"]["weights"] = self.prior.state["weights"] + self._directions @ z
        data["state"]["samples"] += samples
        if covariance is not None:
            variances, axes = np.linalg.eigh(covariance)
            turn = self._turn.copy()
            turn[: self.size] = np.sqrt(np.clip(variances, 1e-16, 1))[:, None] * axes.T @ turn[: self.size]
            data["state"]["root"] = turn @ self.prior.state["root"]
        return RGPm.from_dict(data)
