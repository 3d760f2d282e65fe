"""Numbers and users' text as C."""

import re


def c_string(text: str) -> str:
    escaped = re.sub(rb"[^\w .,:;()\[\]<>=+-]", lambda byte: b"\\%03o" % ord(byte[0]), text.encode())
    return f'"{escaped.decode()}"'


def c_number(value: float) -> str:
    return {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY"}.get(str(value), repr(value))


def c_comment(text: str) -> str:
    """Leave out whatever could end the comment, continue a line, or make a trigraph."""
    return "/* " + re.sub(r"[^ -~]|[*?\\]", "_", text)[:200] + " */"
