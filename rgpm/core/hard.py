"""The hard mode: the map is served as a spline of the GP's mean, projected until it keeps every limit."""

import math
from collections.abc import Sequence

import numpy as np

from rgpm.core import spline
from rgpm.core.basis import Basis, grid
from rgpm.core.constraints import Limit
from rgpm.core.projection import edges_of, projection
from rgpm.support.native import LIBRARY, Block, Floats


def cells_for(points: Sequence[int], length_scale: float) -> list[int]:
    """Return cells per axis, each at most 0.4 kernel widths long, but from one to six per cell of the grid."""
    per_cell = min(math.ceil(2.4 / math.sqrt(length_scale)), 6)
    return [max((n - 1) * per_cell, 6) for n in points]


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
        self.block = LIBRARY.block(
            "RgpHard",
            spline=spline.block(spans),
            projection=projection(edges_of(limits, spans), *from_weights.shape),
            from_weights=from_weights,
            coefficients=np.zeros(len(from_weights) + 1),
            factor=np.zeros((len(from_weights) + 1, basis.size)),
        )
        self._certified_for: bytes | None = None

    def __call__(self, state: Block, X: Floats, along: int) -> Floats:
        """Return the certified value, or slope, of the model `state` at each row of X."""
        version = state["weights"].tobytes() + state["root"].diagonal().tobytes()
        if version != self._certified_for:
            LIBRARY.rgp_certify(self.block, state)
            self._certified_for = version
        return spline.evaluate_rows(self.block["spline"], self.block["coefficients"], X, along)
