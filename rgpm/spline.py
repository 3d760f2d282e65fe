"""Cubic B-splines on even, clamped knots: the form in which a map can be certified.

A spline lies between its smallest and largest coefficient, and its slope between the smallest and largest of
Δc/Δξ, where ξ are the Greville points. Limits on finitely many coefficients therefore hold everywhere.
"""

import math
from collections.abc import Sequence

import numba
import numpy as np

from rgpm.native import ARRAY, Block, Floats, Record, inline, jit, matrix, pointer

ORDER = 4
SPAN = np.dtype([("low", np.float64), ("high", np.float64), ("cells", np.int64), ("first", np.int64)])
SPLINE = np.dtype([("spans", ARRAY), ("pieces", ARRAY)])


def spans(ranges: Sequence[tuple[float, float]], cells: Sequence[int]) -> Record:
    return np.array([(low, high, n, 0) for (low, high), n in zip(ranges, cells, strict=True)], SPAN)


def block(axes: Record) -> Block:
    """Return the record that `evaluate` works with."""
    return Block(SPLINE, spans=axes, pieces=np.zeros((len(axes), ORDER)))


def knots(span: Record) -> Floats:
    cells = span["cells"]
    return span["low"] + (span["high"] - span["low"]) * np.clip(np.arange(1 - ORDER, cells + ORDER), 0, cells) / cells


def greville(span: Record) -> Floats:
    return np.convolve(knots(span)[1:-1], np.full(ORDER - 1, 1 / (ORDER - 1)), mode="valid")


def size(span: Record) -> int:
    return int(span["cells"]) + ORDER - 1


@jit
def _pieces(span: Record, value: float, slope: bool, out: Floats) -> int:
    """Write the four basis functions that are not zero at `value`, or their slopes; return the first one's index.

    This is the Cox–de Boor recurrence. Outside the range the value is the edge's, and the slope is zero.
    """
    scale = span.cells / (span.high - span.low)
    x = min(max((value - span.low) * scale, 0.0), float(span.cells))
    cell = min(int(x), span.cells - 1)
    out[0] = 1.0 if not slope or span.low <= value <= span.high else 0.0
    for degree in range(1, ORDER):
        carried = 0.0
        for j in range(degree):
            left, right = max(cell + j + 1 - degree, 0), min(cell + j + 1, span.cells)
            share = out[j] / (right - left)
            if slope and degree == ORDER - 1:
                out[j], carried = carried - degree * scale * share, degree * scale * share
            else:
                out[j], carried = carried + (right - x) * share, (x - left) * share
        out[degree] = carried
    return cell


@jit
def _fill_design(span: Record, values: Floats, slope: bool, out: Floats) -> None:
    pieces = np.empty(ORDER)
    for i in range(len(values)):
        first = _pieces(span, values[i], slope, pieces)
        for j in range(ORDER):
            out[i, first + j] = pieces[j]


def design(span: Record, values: Floats, slope: bool = False) -> Floats:
    """Return one axis's basis functions, or their slopes, with a row per value."""
    out = np.zeros((len(values), size(span)))
    _fill_design(span, np.ascontiguousarray(values), slope, out)
    return out


@inline
def _spans_of(spline: Record) -> Record:
    return numba.carray(pointer(spline.spans.address), spline.spans.rows, SPAN)


@jit
def evaluate(spline: Record, coefficients: Floats, point: Floats, along: int) -> float:
    """Return the tensor-product spline at a point, or its slope if `along` is not negative."""
    axes, pieces = _spans_of(spline), matrix(spline.pieces)
    for i in range(len(axes)):
        axes[i].first = _pieces(axes[i], point[i], i == along, pieces[i])
    # Summing differences from one coefficient keeps a flat stretch exactly flat.
    total, anchor = 0.0, math.nan
    for corner in range(ORDER ** len(axes)):
        weight, index, stride, rest = 1.0, 0, 1, corner
        for i in range(len(axes)):
            weight *= pieces[i, rest % ORDER]
            index += (axes[i].first + rest % ORDER) * stride
            stride *= axes[i].cells + ORDER - 1
            rest //= ORDER
        if corner == 0:
            anchor = coefficients[index]
        total += weight * (coefficients[index] - anchor)
    return total if along >= 0 else anchor + total


@jit
def evaluate_rows(spline: Record, coefficients: Floats, X: Floats, along: int) -> Floats:
    out = np.empty(len(X))
    for i in range(len(X)):
        out[i] = evaluate(spline, coefficients, X[i], along)
    return out
