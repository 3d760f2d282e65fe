"""The kinds of signal, and the unit that a signal's definition declares. Needed before validation, to merge files."""

import re
from collections.abc import Mapping
from typing import Any

SIGNAL_KINDS = ("constant", "steps", "table", "ramp", "sine", "prbs", "csv")
_LEVELS = ("from", "to", "mean", "low", "high", "amplitude")
_UNIT = re.compile(r"\s*[-+−]?(?>\d+\.?\d*|\.\d+)(?>(?:[eE][-+]?\d+)?)\s*([^\s,].*?)\s*")


def declared_unit(signal: Mapping[str, Any]) -> str | None:
    """Return the signal's `unit`, else that of the first of its values that has one."""
    values = [signal.get("constant")]
    for kind, body in signal.items():
        if kind == "steps" and isinstance(body, list):
            values += body
        elif kind == "table" and isinstance(body, list):
            values += [row[-1] for row in body if isinstance(row, list | tuple) and row]
        elif isinstance(body, Mapping):
            values += [body.get(level) for level in _LEVELS]
    found = (match[1] for value in values if isinstance(value, str) and (match := _UNIT.fullmatch(value)))
    return str(signal["unit"]) if signal.get("unit") is not None else next(found, None)
