"""What the compiled kernels share: the compiler's settings, and records that point at NumPy arrays.

A kernel receives one record, by address, and finds its arrays through fields of type `ARRAY`. That keeps a call
from Python cheap, lets other compiled code hold a model as one integer, and needs no allocation.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Record = Any
"""A NumPy record, whose fields numba reads as attributes."""

ARRAY = np.dtype([("address", np.int64), ("rows", np.int64), ("columns", np.int64)])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_SETTINGS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def compile_cached(decorator: Callable[..., Any], function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Apply a numba decorator with a disk cache, or without one if no folder can be written."""
    options = _SETTINGS | options
    try:
        return decorator(*args, cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return decorator(*args, **options)(function)


def jit(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call."""
    return compile_cached(numba.njit, function, no_cfunc_wrapper=True)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into its callers."""
    return compile_cached(numba.njit, function, no_cfunc_wrapper=True, forceinline=True)


@intrinsic
def pointer(typing_context: Any, address: Any) -> Any:
    """Turn an integer into a void pointer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(numba.types.int64), generate


@inline
def vector(array: Record) -> Floats:
    return numba.carray(pointer(array.address), array.rows, np.float64)


@inline
def matrix(array: Record) -> Floats:
    return numba.carray(pointer(array.address), (array.rows, array.columns), np.float64)


@inline
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@inline
def assign(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


def describe(array: NDArray[Any]) -> tuple[int, int, int]:
    """Return the value of an `ARRAY` field. The caller keeps the array alive."""
    if not array.flags.c_contiguous:
        raise ValueError("a kernel needs contiguous arrays")
    return array.ctypes.data, array.shape[0], array.shape[1] if array.ndim > 1 else 1


class Block:
    """One record for a kernel, with the arrays that it points at."""

    def __init__(self, dtype: np.dtype[Any], **fields: Any) -> None:
        self._memory = np.zeros(1, dtype)
        self._arrays: dict[str, NDArray[Any]] = {}
        self.record: Record = self._memory[0]
        self.address: int = self._memory.ctypes.data
        for name, value in fields.items():
            if dtype[name] == ARRAY:
                self._arrays[name] = np.ascontiguousarray(value)
                self.record[name] = describe(self._arrays[name])
            else:
                self.record[name] = value

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name] if name in self._arrays else self.record[name].item()
