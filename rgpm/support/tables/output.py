"""Writes CSV in which text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from rgpm.support.tables.cells import is_value


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(tuple("=+-@\t\r")) and not is_value(cell) else cell


def csv_text(rows: Iterable[Sequence[Any]], delimiter: str = ",", end: str = "\n") -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end)
    writer.writerows([_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()


def heading(name: str, unit: str) -> str:
    return name if unit in ("", "1") else f"{name} [{unit}]"
