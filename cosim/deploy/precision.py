"""Turns the kernels' text into single precision: its types, its numbers and its calls of libm."""

import re
from typing import Any

import numpy as np

from cosim.errors import InputError

TYPES: dict[str, Any] = {"double": np.float64, "single": np.float32}

_WORDS = {"double": "float", "int64_t": "int32_t", "INT64_C": "INT32_C", "DBL_EPSILON": "FLT_EPSILON"}
"""Even a conversion between a float and 64 bits would link routines in double precision."""
_LIBM = "atan|atan2|ceil|copysign|cos|exp|expm1|fabs|floor|fmax|fmin|fmod|hypot|log|log1p|pow|sin|sqrt|tanh"
_TOKEN = re.compile(
    rf'/\*.*?\*/|"[^"\n]*"|(?P<call>\b(?:{_LIBM})(?=\())|(?P<word>\b[A-Za-z_]\w*)|\b0x\w+'
    r"|(?P<number>\b\d+(?:\.\d*(?:e[-+]?\d+)?|e[-+]?\d+))",
    re.DOTALL,
)


def checked(precision: str) -> str:
    if precision not in TYPES:
        raise InputError(f"there is no precision '{precision}'. Choose from: {', '.join(TYPES)}.")
    return precision


def _single(token: re.Match[str]) -> str:
    if token["number"]:
        with np.errstate(over="ignore"):
            number = np.float32(token[0])
        return f"{number!s}f" if np.isfinite(number) else "INFINITY"
    return f"{token[0]}f" if token["call"] else _WORDS.get(token[0], token[0])


def _double(token: re.Match[str]) -> str:
    """C has these two as floats, which -Wdouble-promotion would complain of."""
    return f"(double){token[0]}" if token[0] in ("NAN", "INFINITY") else token[0]


def in_precision(text: str, precision: str) -> str:
    return _TOKEN.sub(_single if precision == "single" else _double, text)
