"""How well the data determine the unknowns: the parameters first, and then each function's z."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from rgpm.support.native import Floats

FLAT = 1e-6
"""A combination of parameters has no effect if its curvature is below this share of that of its parts."""
_WIDER = 30
"""With a prior this much wider, what is still known of a parameter comes from the data alone."""


def _axes(curvature: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the unknowns' own scales, and the eigenvalues and eigenvectors in those."""
    scales = 1 / np.sqrt(np.where(np.diag(curvature) > 0, np.diag(curvature), 1.0))
    return scales, *np.linalg.eigh(curvature * scales * scales[:, None])


def flattest(curvature: Floats) -> float:
    return float(_axes(curvature)[1].min(initial=1.0))


def inverse_root(curvature: Floats, parameters: int) -> Floats:
    """Return R, where R Rᵀ is the inverse in all directions but the combinations of parameters that have no effect."""
    scales, values, vectors = _axes(curvature[:parameters, :parameters])
    basis = np.eye(len(curvature))
    basis[:parameters, :parameters] = scales[:, None] * vectors
    basis = np.delete(basis, np.flatnonzero(values < FLAT), axis=1)
    scales, values, vectors = _axes(basis.T @ curvature @ basis)
    return np.asarray(basis @ (scales[:, None] * vectors / np.sqrt(np.maximum(values, 1e-14))))


class Trust:
    """The covariance is H⁻¹ (scatter + prior) H⁻¹ with H = data + prior, which holds for correlated residuals too.

    Attributes:
        ineffective: Which parameters are part of a combination that has no effect. Their variance says nothing.
    """

    def __init__(self, data: Floats, prior: Floats, scatter: Floats, parameters: int) -> None:
        self._data, self._prior, self._scatter, self._count = data, prior, scatter, parameters
        self.covariance = self._with(prior)
        _, values, vectors = _axes((data + prior)[:parameters, :parameters])
        self._flat = vectors[:, values < FLAT] @ vectors[:, values < FLAT].T
        self.ineffective = np.diag(self._flat) > 1e-3

    def _with(self, prior: Floats) -> Floats:
        root = inverse_root(self._data + prior, self._count)
        return np.asarray(root @ (root.T @ (self._scatter + prior) @ root) @ root.T)

    def correlations(self) -> Floats:
        """Of the parameters. Those that have no effect together move along that combination."""
        lost = self.ineffective
        block = np.where(lost & lost[:, None], self._flat, self.covariance[: self._count, : self._count])
        return _normalised(np.where(lost == lost[:, None], block, 0.0))

    def undetermined(self, widths: Floats, sizes: Floats, functions: Mapping[str, slice]) -> list[list[int | str]]:
        """Return the groups of parameters, by index, and of functions that the data cannot tell apart.

        A parameter is open if its deviation is a quarter of its range's width. It also is if others can make up for it,
        so that it is unsure by half its own size.
        """
        count, wide = self._count, self._prior.copy()
        wide[count:, count:] /= _WIDER**2
        covariance = self._with(wide)[:count, :count]
        deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
        alone = np.sqrt(np.diag(self._scatter)[:count]) / np.maximum(np.diag(self._data)[:count], 1e-300)
        is_open = ~self.ineffective & ((deviations > widths / 4) | (deviations > np.maximum(sizes / 2, 10 * alone)))
        nodes: list[int | str] = [*range(count), *functions]
        ties: NDArray[np.bool_] = np.zeros((len(nodes), len(nodes)), bool)
        alike = np.abs(_normalised(covariance))
        ties[:count, :count] = is_open[:, None] & (alike > np.where(is_open, 0.7, 0.95)) & ~self.ineffective
        ties[:count, :count] |= self.ineffective & self.ineffective[:, None] & (np.abs(self._flat) > 1e-3)
        for i, own in enumerate(functions.values(), count):
            known = wide.copy()
            known[own, own] *= 1e16
            ties[:count, i] = is_open & (np.diag(self._with(known))[:count] < deviations**2 / 4)
        group = connected_components(ties, directed=False)[1]
        listed = dict.fromkeys(group[:count][is_open | self.ineffective])
        return [[node for node, own in zip(nodes, group, strict=True) if own == number] for number in listed]


def _normalised(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    return np.asarray(np.clip(covariance / deviations / deviations[:, None], -1, 1))
