"""Metrics as rows, for the terminal, the report and CSV files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rgpm.files import write_text
from rgpm.tables import csv_text, heading


def columns(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    names = columns(rows)
    write_text(path, csv_text([names, *([row.get(name) for name in names] for row in rows)]))


def cell(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def phase_table(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    units = summary.get("metric_units", {})
    return [
        {"phase": name} | {heading(metric, unit): values.get(metric) for metric, unit in units.items()}
        for name, values in summary["phases"].items()
    ]
