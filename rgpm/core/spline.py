"""Cubic B-splines on even, clamped knots: the form in which a map can be certified.

A spline lies between its smallest and largest coefficient, and its slope between the smallest and largest of
Δc/Δξ, where ξ are the Greville points. Limits on finitely many coefficients therefore hold everywhere.
"""

from collections.abc import Sequence

import numpy as np

from rgpm.support.native import LIBRARY, Block, Floats, Record

ORDER = 4
SPAN = LIBRARY.structs["RgpSpan"].dtype


def spans(ranges: Sequence[tuple[float, float]], cells: Sequence[int]) -> Record:
    return np.array([(low, high, n) for (low, high), n in zip(ranges, cells, strict=True)], SPAN)


def block(axes: Record) -> Block:
    """Return the block that `evaluate_rows` works with."""
    return LIBRARY.block(
        "RgpSpline",
        inputs=len(axes),
        spans=axes,
        pieces=np.zeros((len(axes), ORDER)),
        first=np.zeros(len(axes), np.int64),
    )


def knots(span: Record) -> Floats:
    cells = span["cells"]
    return span["low"] + (span["high"] - span["low"]) * np.clip(np.arange(1 - ORDER, cells + ORDER), 0, cells) / cells


def greville(span: Record) -> Floats:
    return np.convolve(knots(span)[1:-1], np.full(ORDER - 1, 1 / (ORDER - 1)), mode="valid")


def size(span: Record) -> int:
    return int(span["cells"]) + ORDER - 1


def design(span: Record, values: Floats, slope: bool = False) -> Floats:
    """Return one axis's basis functions, or their slopes, with a row per value."""
    out = np.zeros((len(values), size(span)))
    LIBRARY.rgp_spline_design(np.array([span], SPAN), np.ascontiguousarray(values, float), len(values), slope, out)
    return out


def evaluate_rows(spline: Block, coefficients: Floats, X: Floats, along: int) -> Floats:
    """Return the tensor-product spline at each row of X, or its slope if `along` is not negative."""
    out = np.empty(len(X))
    LIBRARY.rgp_spline_rows(spline, coefficients, np.ascontiguousarray(X, float), len(X), along, out)
    return out
