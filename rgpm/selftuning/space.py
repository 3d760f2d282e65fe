"""The bank's spline basis: a tensor product for a few inputs, and a sum of one spline per input for many."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from rgpm.core import spline
from rgpm.core.constraints import VALUE, Limit
from rgpm.core.projection import EDGE, edges_of
from rgpm.errors import InputError
from rgpm.support.native import Floats

JOINT_INPUTS = 4
MOST_INPUTS = 200
_CELLS = {1: 40, 2: 14, 3: 6, 4: 2}
"""Cells per axis, by the number of inputs. Even numbers, so that doubling a range keeps every other knot."""
_ADDITIVE_CELLS = 6


def kron(factors: Sequence[Any]) -> Floats:
    return np.asarray(reduce(np.kron, factors))


class Space:
    def __init__(self, ranges: Sequence[tuple[float, float]]) -> None:
        if len(ranges) > MOST_INPUTS:
            raise InputError(
                f"A map takes at most {MOST_INPUTS} inputs, got {len(ranges)}. Select the ones that matter."
            )
        self.inputs, self.additive = len(ranges), len(ranges) > JOINT_INPUTS
        self.cells = _CELLS.get(self.inputs, _ADDITIVE_CELLS)
        self.spans = spline.spans(ranges, [self.cells] * self.inputs)
        self.per_axis = spline.size(self.spans[0])
        self.size = self.per_axis * self.inputs if self.additive else self.per_axis**self.inputs
        self.points = [self.cells + 1] * self.inputs

    def design(self, X: Floats, along: int = VALUE) -> Floats:
        """Return the basis functions, or their slopes along an input, with a row per point."""
        parts = [spline.design(span, X[:, i], i == along) for i, span in enumerate(self.spans)]
        if self.additive:
            return np.hstack([part * (along in (VALUE, i)) for i, part in enumerate(parts)])
        return reduce(
            lambda fast, slow: (slow[:, :, None] * fast[:, None, :]).reshape(len(X), slow.shape[1] * fast.shape[1]),
            parts,
        )

    def evaluate(self, coefficients: Floats, X: Floats, along: int) -> Floats:
        if not self.additive:
            return spline.evaluate_rows(spline.block(self.spans), coefficients, X, along)
        total = np.zeros(len(X))
        for i, part in enumerate(coefficients.reshape(self.inputs, -1)):
            if along in (VALUE, i):
                axis = spline.block(self.spans[i : i + 1])
                total += spline.evaluate_rows(axis, part, X[:, i : i + 1].copy(), min(along, 0))
        return total

    def edges(self, limits: Sequence[Limit]) -> NDArray[Any]:
        if not self.additive:
            return edges_of(limits, self.spans)
        parts = [np.zeros(0, EDGE)]
        for limit in limits:
            i = limit.along
            parts.append(edges_of([replace(limit, along=0, box=limit.box[i : i + 1])], self.spans[i : i + 1]))
            for end in ("upper", "lower"):
                parts[-1][end] += i * self.per_axis
        return np.concatenate(parts)

    def in_terms_of(self, narrower: "Space") -> Floats:
        """Return T with design(X) = narrower.design(X) @ T inside the narrower ranges."""
        parts = []
        for old, new in zip(narrower.spans, self.spans, strict=True):
            sites = spline.greville(old)
            parts.append(np.linalg.solve(spline.design(old, sites), spline.design(new, sites)))
        return block_diag(*parts) if self.additive else kron(parts[::-1])
