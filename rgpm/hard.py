"""The hard mode: the map is served as a spline of the GP's mean, projected until it keeps every limit."""

import math
from collections.abc import Sequence

import numba
import numpy as np

from rgpm import spline
from rgpm.basis import Basis, grid
from rgpm.constraints import Limit
from rgpm.native import ARRAY, Block, Floats, Record, dot, inline, jit, matrix, pointer, vector
from rgpm.projection import EDGE, corridor, edges_of, enforce, project

HARD = np.dtype(
    [("spline", spline.SPLINE)] + [(name, ARRAY) for name in ["coefficients", "from_weights", "edges", "floor", "roof"]]
)


def cells_for(points: Sequence[int], length_scale: float) -> list[int]:
    """Return cells per axis, each at most 0.4 kernel widths long, but from one to six per cell of the grid."""
    per_cell = min(math.ceil(2.4 / math.sqrt(length_scale)), 6)
    return [max((n - 1) * per_cell, 6) for n in points]


@inline
def hard_at(address: int) -> Record:
    return numba.carray(pointer(address), 1, HARD)[0]


@jit
def certify(hard: Record, m: Record) -> None:
    """Bring the coefficients up to date with the model `m`."""
    c, from_weights, root = vector(hard.coefficients), matrix(hard.from_weights), matrix(m.root)
    edges = numba.carray(pointer(hard.edges.address), hard.edges.rows, EDGE)
    factor = np.zeros((len(c), len(root)))
    for i in range(len(from_weights)):
        c[i] = m.prior_mean + dot(from_weights[i], vector(m.weights))
        for j in range(len(root)):
            factor[i, j] = dot(from_weights[i], root[j])
    project(c, factor, edges)
    enforce(c, edges, vector(hard.floor), vector(hard.roof))


class HardMap:
    """The spline that stands in front of a model in hard mode."""

    def __init__(
        self, basis: Basis, ranges: Sequence[tuple[float, float]], cells: Sequence[int], limits: Sequence[Limit]
    ) -> None:
        spans = spline.spans(ranges, cells)
        sites = [spline.greville(span) for span in spans]
        values = basis(grid(sites)).reshape([*(len(site) for site in reversed(sites)), basis.size])
        for axis, (span, site) in enumerate(zip(spans[::-1], sites[::-1], strict=True)):
            interpolate = np.linalg.inv(spline.design(span, site))
            values = np.moveaxis(np.tensordot(interpolate, values, (1, axis)), 0, axis)
        from_weights = values.reshape(-1, basis.size)
        edges = edges_of(limits, spans)
        floor, roof = corridor(edges, len(from_weights))
        self._spline = spline.block(spans)
        self.block = Block(
            HARD,
            spline=self._spline.record,
            coefficients=np.zeros(len(from_weights) + 1),
            from_weights=from_weights,
            edges=edges,
            floor=floor,
            roof=roof,
        )
        self._certified_for: bytes | None = None

    def __call__(self, state: Block, X: Floats, along: int) -> Floats:
        """Return the certified value, or slope, of the model `state` at each row of X."""
        version = state["weights"].tobytes() + state["root"].diagonal().tobytes()
        if version != self._certified_for:
            certify(self.block.record, state.record)
            self._certified_for = version
        return spline.evaluate_rows(self._spline.record, self.block["coefficients"], X, along)
