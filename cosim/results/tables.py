"""Metrics as rows, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any


def cell(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def heading(metric: str, unit: str) -> str:
    return metric if unit in ("", "1") else f"{metric} [{unit}]"


def phase_table(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    units = summary.get("metric_units", {})
    return [
        {"phase": name} | {heading(metric, unit): values.get(metric) for metric, unit in units.items()}
        for name, values in summary["phases"].items()
    ]
