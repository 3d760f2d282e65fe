"""Validation of settings and samples. Every check runs before any state changes."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rgpm.errors import InputError

LARGEST = 1e150
"""Squares of larger numbers overflow."""

Interval = tuple[float | None, float | None]


def number(name: str, value: Any, *, above: float = -math.inf, least: float = -math.inf) -> float:
    if not isinstance(value, Real) or not abs(value) < LARGEST:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, got {value!r}.")
    if not float(value) > above:
        raise InputError(f"{name} must be above {above:g}, got {value!r}.")
    if float(value) < least:
        raise InputError(f"{name} must be at least {least:g}, got {value!r}.")
    return float(value)


def share(name: str, value: Any) -> float:
    if number(name, value, above=0) > 1:
        raise InputError(f"{name} must be at most 1, got {value!r}.")
    return float(value)


def count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    return int(value)


def per_input(name: str, value: Any, inputs: int) -> list[Any]:
    """Return one entry per input, repeating a single value."""
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * inputs
    if len(value) != inputs:
        raise InputError(f"{name} must have one entry for each of the {inputs} inputs, got {len(value)}.")
    return list(value)


def interval(name: str, value: Any) -> Interval:
    """Return (low, high), where None or an infinity leaves a side open."""
    if value is None:
        return None, None
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise InputError(f"{name} must be a pair (low, high), got {value!r}.")
    low = None if value[0] in (None, -math.inf) else number(name, value[0])
    high = None if value[1] in (None, math.inf) else number(name, value[1])
    if low is not None and high is not None and low >= high:
        raise InputError(f"{name} must have low < high, got ({low:g}, {high:g}).")
    return low, high


def ranges(value: Any) -> list[tuple[float, float]]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) == 0:
        raise InputError(f"ranges must be a list with one (low, high) per input, got {value!r}.")
    result = []
    for i, pair in enumerate(value):
        low, high = interval(f"ranges[{i}]", pair)
        if low is None or high is None:
            raise InputError(f"ranges[{i}] must be finite on both sides, got {pair!r}.")
        result.append((low, high))
    return result


def signs(name: str, value: Any, inputs: int) -> list[int]:
    entries = per_input(name, 0 if value is None else value, inputs)
    if not all(isinstance(entry, Real) and entry in (-1, 0, 1) for entry in entries):
        raise InputError(f"{name} takes +1 (rising), -1 (falling) or 0 (free) for each input, got {value!r}.")
    return [int(entry) for entry in entries]


def labels(name: str, value: Sequence[str] | None, default: list[str]) -> list[str]:
    return default if value is None else [str(entry) for entry in per_input(name, value, len(default))]


def finite(name: str, value: ArrayLike) -> NDArray[np.float64]:
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers, got {value!r:.80}.") from None
    bad = ~(np.abs(array) < LARGEST)
    if bad.any():
        place = [int(i) for i in np.argwhere(bad)[0]]
        raise InputError(f"{name}{place or ''} is {array[bad][0]}; expected a finite number. Leave that sample out.")
    return array


def points(X: ArrayLike, inputs: int) -> NDArray[np.float64]:
    """Return an (n, inputs) array. A flat list is one point, or n points if there is one input."""
    array = finite("X", X)
    if array.ndim < 2 and (inputs == 1 or array.size == inputs):
        array = array.reshape(-1, inputs)
    if array.ndim != 2 or array.shape[1] != inputs:
        raise InputError(f"X must have shape (n, {inputs}), got {array.shape}.")
    return array


def samples(X: ArrayLike, y: ArrayLike, inputs: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    rows, targets = points(X, inputs), np.atleast_1d(finite("y", y))
    if targets.shape != (len(rows),):
        raise InputError(f"y must have one value for each of the {len(rows)} rows of X, got shape {targets.shape}.")
    return rows, targets
