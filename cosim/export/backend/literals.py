"""Numbers and users' text as C."""

import math
import re


def c_string(text: str) -> str:
    plain = " _.,:;()[]<>=+-"
    return (
        '"'
        + "".join(chr(b) if b < 128 and (chr(b).isalnum() or chr(b) in plain) else f"\\{b:03o}" for b in text.encode())
        + '"'
    )


def c_number(value: float) -> str:
    return (
        repr(value)
        if math.isfinite(value)
        else "NAN"
        if math.isnan(value)
        else "INFINITY"
        if value > 0
        else "-INFINITY"
    )


def c_comment(text: str) -> str:
    """Leave out whatever could end the comment, continue a line, or make a trigraph."""
    return "/* " + re.sub(r"[^ -~]|[*?\\]", "_", text)[:200] + " */"
