"""The kinds of signal, and the unit that one declares. Needed before validation, to merge files."""

import re
from collections.abc import Mapping
from typing import Any

SIGNAL_KINDS = ("constant", "steps", "table", "ramp", "sine", "prbs", "csv")
_LEVELS = ("from", "to", "mean", "low", "high", "amplitude")
_UNIT = re.compile(r"\s*[-+−]?(?>\d+\.?\d*|\.\d+)(?>(?:[eE][-+]?\d+)?)\s*([^\s,].*?)\s*")


def _units(signal: Mapping[str, Any]) -> list[str | None]:
    """Return the unit of each of the signal's values, None for a bare one."""
    values = [signal.get("constant")]
    for kind, body in signal.items():
        if kind == "steps" and isinstance(body, list):
            values += body
        elif kind == "table" and isinstance(body, list):
            values += [row[-1] for row in body if isinstance(row, list | tuple) and row]
        elif isinstance(body, Mapping):
            values += [body.get(level) for level in _LEVELS]
    matches = (_UNIT.fullmatch(value) if isinstance(value, str) else None for value in values if value is not None)
    return [match[1] if match else None for match in matches]


def declared_unit(signal: Mapping[str, Any]) -> str | None:
    """Return the signal's `unit`, else that of the first of its values that has one."""
    return str(signal["unit"]) if signal.get("unit") is not None else next(filter(None, _units(signal)), None)


def needs_unit(signal: Mapping[str, Any]) -> bool:
    """Tell whether any of the signal's values would be left without a unit."""
    return signal.get("unit") is None and not (_units(signal) and all(_units(signal)))
