"""Metrics as rows, for the terminal, the report and CSV files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rgpm.support.files import write_text
from rgpm.support.tables import csv_text, heading


def columns(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    names = columns(rows)
    write_text(path, csv_text([names, *([row.get(name) for name in names] for row in rows)]))


def cell(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def as_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Return aligned columns. Nothing is wrapped or cut, so the output can be searched and piped."""
    names = columns(rows)
    lines = [names, *([cell(row.get(name)) for name in names] for row in rows)]
    lines = [["".join(c if c.isprintable() else " " for c in text) for text in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(isinstance(row.get(name), float) for row in rows) for name in names]
    aligned = (
        (text.rjust(n) if right else text.ljust(n) for text, n, right in zip(line, widths, numeric, strict=True))
        for line in lines
    )
    return "\n".join("  ".join(cells).rstrip() for cells in aligned)


def known_table(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return what the slaves have found out, and how sure they are."""
    return [
        {
            "known by now": fact["what"],
            "value": float(f"{fact['value']:.3g}") if isinstance(fact["value"], float) else fact["value"],
            "unit": fact["unit"],
            "95 % sure": "" if fact["low"] is None else f"{fact['low']:.2g} to {fact['high']:.3g}",
        }
        for facts in summary.get("known", {}).values()
        for fact in facts
    ]


def phase_table(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    units = summary.get("metric_units", {})
    return [
        {"phase": name} | {heading(metric, unit): values.get(metric) for metric, unit in units.items()}
        for name, values in summary["phases"].items()
    ]
