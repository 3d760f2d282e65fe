"""Splits a text file or a workbook into rows of cells."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from rgpm.errors import InputError
from rgpm.files import decode

Row = tuple[int, list[str]]
"""A row's number as an editor or a spreadsheet shows it, and its cells."""

FILE_BYTES = 2 * 2**30
_DELIMITERS = "\t;|, "


def open_rows(data: bytes, path: Path) -> tuple[Callable[[], Iterator[Row]], str | None]:
    """Return a function that iterates over the rows that are not empty, and the delimiter (None in a workbook)."""
    if data.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(data, path)
        return lambda: iter(rows), None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or a protected Excel file. Save it as .xlsx or as CSV.")
    text = decode(data, path)
    if path.suffix.lower() == ".lvm" and not re.search(r"[^\W\deE]", first := text.lstrip("\n").partition("\n")[0]):
        return _bare_lvm(text, "\t" if "\t" in first else ",", path)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(text[:200_000], candidate, path))
    return lambda: _text_rows(text, delimiter, path), delimiter


def _bare_lvm(text: str, delimiter: str, path: Path) -> tuple[Callable[[], Iterator[Row]], str]:
    """Without a header, the columns get LabVIEW's own names. The first is the time, if it is filled."""
    first = next(_text_rows(text, delimiter, path), (0, [""]))[1]
    width = len(delimiter.join(first).rstrip(delimiter).split(delimiter))
    names = ["X_Value" if first[0] else "empty", "Untitled", *(f"Untitled {i}" for i in range(1, width - 1))]
    return lambda: chain([(0, names)], _text_rows(text, delimiter, path)), delimiter


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Look for a quote that is never closed.") from None


def _fit(text: str, delimiter: str, path: Path) -> int:
    """Count the rows of the commonest width. A decimal comma splits rows too, but it does not split the header."""
    try:
        rows = [cells for _, cells in islice(_text_rows(text, delimiter, path), 200)]
    except InputError:
        return 0
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return int(delimiter == ";")
    width, count = widths.most_common(1)[0]
    if delimiter == " ":  # only for bare columns of numbers under a header of single words
        return 2 * (count == len(rows) and not any(other in text for other in _DELIMITERS[:-1]) and ":" not in text)
    named = any(1 < len(cells) >= width - 1 and re.search(r"[^\W\d]", "".join(cells)) for cells in rows)
    return 2 * count if named else 0


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return "" if value is None else str(value)


def _workbook_rows(data: bytes, path: Path) -> list[Row]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > FILE_BYTES:
            raise InputError(f"{path}: unpacks to more than {FILE_BYTES:,} bytes. Save the sheet as CSV.")
        sheets = {}
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows = [(i, list(map(_cell, row))) for i, row in enumerate(sheet.iter_rows(values_only=True), 1)]
            if sheet.sheet_state == "visible":
                sheets[sheet.title] = [(i, cells) for i, cells in rows if any(map(str.strip, cells))]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path}: is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from None
    tables = {name: rows for name, rows in sheets.items() if sum(len(cells) > 1 for _, cells in rows) > 1}
    if len(tables) > 1:
        raise InputError(f"{path}: has tables on several sheets ({', '.join(tables)}). Save the one you mean alone.")
    return next(iter(tables.values()), max(sheets.values(), key=len, default=[]))
