"""Splits a text file or a workbook into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

from rgpm.errors import InputError
from rgpm.support.files import decode
from rgpm.support.tables.workbooks import is_workbook, workbook_rows

Row = tuple[int, list[str]]
"""A row's number as an editor or a spreadsheet shows it, and its cells."""

_DELIMITERS = "\t;|, "


def open_rows(data: bytes, path: Path, sheet: str | None = None) -> tuple[Callable[[], Iterator[Row]], str | None]:
    """Return a function that iterates over the rows that are not empty, and the delimiter (None in a workbook)."""
    if is_workbook(data):
        rows = workbook_rows(data, path, sheet)
        return lambda: iter(rows), None
    if sheet:
        raise InputError(f"{path}: is no workbook, so it has no sheet '{sheet}'. Leave the sheet out.")
    text = decode(data, path)
    if path.suffix.lower() == ".lvm" and not re.search(r"[^\W\deE]", first := text.lstrip("\n").partition("\n")[0]):
        return _bare_lvm(text, "\t" if "\t" in first else ",", path)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    elif aligned := _under_comments(text):
        return lambda: chain([aligned], _text_rows(re.sub(r"(?m)^[ \t]*[#%].*|[ \t]+$", "", text), " ", path)), " "
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(text[:200_000], candidate, path))
    return lambda: _text_rows(text, delimiter, path), delimiter


def _under_comments(text: str) -> Row | None:
    """Return the names of columns that spaces separate, if the last comment above them holds those."""
    match = re.match(r"((?:[ \t]*(?:[#%].*)?\n)*)([-+\d.eE ]+)(?:\n|$)", text[:200_000])
    if not match or len(values := match[2].split()) < 2:
        return None
    for comment in reversed(re.findall(r"[#%]+(.*\w.*)", match[1])):
        for names in (re.split(r"\s\s+|\t", comment.strip()), re.findall(r"[^\s(\[]+(?:\s*[(\[]\S*[)\]])?", comment)):
            if len(names) == len(values):
                return 0, names
    return None


def _bare_lvm(text: str, delimiter: str, path: Path) -> tuple[Callable[[], Iterator[Row]], str]:
    """Without a header, the columns get LabVIEW's own names. The first is the time, if it is filled."""
    first = next(_text_rows(text, delimiter, path), (0, [""]))[1]
    width = len(delimiter.join(first).rstrip(delimiter).split(delimiter))
    names = ["X_Value" if first[0] else "empty", "Untitled", *(f"Untitled {i}" for i in range(1, width - 1))]
    return lambda: chain([(0, names)], _text_rows(text, delimiter, path)), delimiter


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = map(itemgetter(0), re.finditer(r"[^\n]*\n|[^\n]+", text))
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
