"""Modelica's values and its functions on arrays.

A value is a scalar `casadi.SX`, a text, a NumPy object array of values, or a dict for a record. Booleans are 0 and 1.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from cosim.export.backend.model import names_in
from cosim.export.refusals import Unsupported, Wrong

TRUE, FALSE = ca.SX(1), ca.SX(0)
negation = ca.logic_not
_MOST_ELEMENTS = 1_000_000


class NeedsValue(Unsupported):
    """Something has to be known when the model is exported, and depends on `names`."""

    def __init__(self, what: str, names: list[str]) -> None:
        super().__init__(f"{what} that varies")
        self.names = names


def constant(value: Any, what: str) -> float:
    if not value.is_constant():
        raise NeedsValue(what, names_in(value))
    return float(value)


def whole(value: Any, what: str = "an array size") -> int:
    if not (number := constant(value, what)).is_integer() or abs(number) > _MOST_ELEMENTS:
        raise Wrong(f"{what} must be a whole number up to {_MOST_ELEMENTS:,}, not {number:g}")
    return int(number)


def boxed(value: Any, shape: tuple[int, ...] = ()) -> Any:
    """Return a value as an array, repeated to fill the leading `shape`."""
    inner = value.shape if isinstance(value, np.ndarray) else ()
    array = np.empty(shape + inner, object)
    for index in np.ndindex(array.shape):
        array[index] = value[index[len(shape) :]] if isinstance(value, np.ndarray) else value
    return array


def stacked(parts: list[Any]) -> Any:
    return np.stack([boxed(part) for part in parts]) if parts else np.empty(0, object)


def numbers(array: Any) -> Any:
    return elementwise(lambda x: ca.SX(float(x)), np.asarray(array, float))


def elementwise(function: Callable[..., Any], *values: Any) -> Any:
    if records := [value for value in values if isinstance(value, dict)]:
        return {k: elementwise(function, *(v[k] if isinstance(v, dict) else v for v in values)) for k in records[0]}
    shapes = {value.shape for value in values if isinstance(value, np.ndarray) and value.shape}
    if len(shapes) > 1 and any(map(np.prod, shapes)):
        raise Wrong(f"arrays of the sizes {' and '.join(str(list(shape)) for shape in shapes)} do not fit together")
    values = tuple(value[()] if isinstance(value, np.ndarray) and not value.shape else value for value in values)
    if not shapes:
        return function(*values)
    out = np.empty(shapes.pop(), object)
    for index in np.ndindex(out.shape):
        out[index] = elementwise(function, *(v[index] if isinstance(v, np.ndarray) else v for v in values))
    return out


def scalars(value: Any) -> list[Any]:
    if isinstance(value, dict | np.ndarray | tuple):
        parts = value.values() if isinstance(value, dict) else value.flat if isinstance(value, np.ndarray) else value
        return [scalar for part in parts for scalar in scalars(part)]
    return [value]


def both(a: Any, b: Any) -> Any:
    if a.is_constant() or b.is_constant():
        return FALSE if a.is_zero() or b.is_zero() else b if a.is_constant() else a
    return ca.logic_and(a, b)


def either(a: Any, b: Any) -> Any:
    if a.is_constant() or b.is_constant():
        return b if a.is_zero() else a if b.is_zero() else TRUE
    return ca.logic_or(a, b)


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    def one(a: Any, b: Any) -> Any:
        if isinstance(a, str) or isinstance(b, str):
            return a if a == b or constant(condition, "a text") else b
        return a if a is b or ca.is_equal(a, b) else ca.if_else(condition, a, b)

    if condition.is_constant():
        return if_false if condition.is_zero() else if_true
    return elementwise(one, if_true, if_false)


def total(terms: Any) -> Any:
    return reduce(operator.add, terms, FALSE)


def product(a: Any, b: Any) -> Any:
    """Return the matrix product of two arrays."""
    if a.shape[-1] != b.shape[0]:
        raise Wrong(f"arrays of the sizes {list(a.shape)} and {list(b.shape)} cannot be multiplied")
    out = np.empty(a.shape[:-1] + b.shape[1:], object)
    for index in np.ndindex(out.shape):
        row, column = a[index[: a.ndim - 1]], b[(slice(None), *index[a.ndim - 1 :])]
        out[index] = total(x * y for x, y in zip(row, column, strict=True))
    return out if out.shape else out[()]


def promoted(value: Any, dimensions: int) -> Any:
    array = boxed(value)
    return array.reshape(array.shape + (1,) * (dimensions - array.ndim))


def span(start: Any, step: Any, stop: Any) -> Any:
    first, by, last = (constant(x, "a range") for x in (start, step, stop))
    if by == 0:
        raise Wrong("a range has the step 0")
    count = whole(ca.SX(max(np.floor((last - first) / by + 1e-10) + 1, 0)))
    return numbers(first + by * np.arange(count))


def _cross(x: Any, y: Any) -> Any:
    return stacked([x[i - 2] * y[i - 1] - x[i - 1] * y[i - 2] for i in range(3)])


def _size(array: Any, dimension: Any = None) -> Any:
    shape = boxed(array).shape
    if dimension is not None and not 0 < whole(dimension) <= len(shape):
        raise Wrong("size() asks for a dimension that the array does not have")
    return numbers(shape) if dimension is None else ca.SX(shape[whole(dimension) - 1])


def _filled(value: Any, *sizes: Any) -> Any:
    return boxed(value, tuple(map(whole, sizes)))


def _symmetric(a: Any) -> Any:
    return stacked([stacked([a[min(i, j), max(i, j)] for j in range(len(a))]) for i in range(len(a))])


ARRAY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Size": _size,
    "Ndims": lambda a: ca.SX(boxed(a).ndim),
    "Scalar": lambda a: boxed(a).reshape(())[()],
    "Vector": lambda a: boxed(a).ravel(),
    "Matrix": lambda a: promoted(a, 2).reshape(promoted(a, 2).shape[:2]),
    "Identity": lambda n: numbers(np.eye(whole(n))),
    "Diagonal": lambda v: elementwise(operator.mul, numbers(np.eye(len(v))), boxed(v, (len(v),))),
    "Zeros": lambda *sizes: _filled(FALSE, *sizes),
    "Ones": lambda *sizes: _filled(TRUE, *sizes),
    "Fill": _filled,
    "Linspace": lambda a, b, n: stacked([a + (b - a) * i / (whole(n) - 1) for i in range(whole(n))]),
    "Transpose": lambda a: a.swapaxes(0, 1),
    "OuterProduct": lambda x, y: product(x[:, None], y[None, :]),
    "Symmetric": _symmetric,
    "Cross": _cross,
    "Skew": lambda x: stacked([_cross(x, unit) for unit in numbers(np.eye(3))]).T,
    "Cat": lambda k, *parts: np.concatenate(parts, axis=whole(k) - 1),
    "Sum": lambda a: total(scalars(a)),
    "Product": lambda a: reduce(operator.mul, scalars(a), TRUE),
}
