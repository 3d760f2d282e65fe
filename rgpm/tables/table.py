"""Finds a table's header, units and data, and hands out columns by name."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgpm.errors import InputError, suggest
from rgpm.files import read_bytes
from rgpm.tables import cells
from rgpm.tables.columns import Column, loosely, read_header
from rgpm.tables.loggers import read_channels
from rgpm.tables.rows import FILE_BYTES, Row, open_rows

_USUAL_UNIT = re.compile(
    r"[\[(].*[\])]|[-1%]|°.|deg\w*|m?s|sec|min|h|K|Hz|rpm|[kM]?(Pa|W)|m?bar[ag]?|psi\w?|\S+/\S+|m[AVm]|Nm|kJ|kg"
)
_TEMPERATURE = re.compile(r"(?i)(°|deg\.? ?)[CF]|K")
_TIME_NAMES = ("time", "t", "timestamp", "datetime", "zeit", "zeitstempel", "uhrzeit", "elapsed", "X_Value")
_INDEX = "index"
"""The name of a first column that has none, as pandas writes it."""
_PREVIEW = 200


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


class Table:
    """A CSV, tab-separated or `.xlsx` file, or a logger's. Only the columns that are asked for must hold numbers."""

    _content: Any

    def __new__(cls, path: str | PathLike[str]) -> "Table":
        from rgpm.tables.channels import ChannelTable

        data = read_bytes(Path(path), FILE_BYTES)
        channels = read_channels(data, Path(path))
        table = super().__new__(ChannelTable if channels else cls)
        table._content = channels or data
        return table

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._rows, self._delimiter = open_rows(self._content, self.path)
        del self._content
        top = [row for _, row in islice(self._rows(), _PREVIEW)]
        widths = Counter(_filled(row) for row in top if any(map(cells.is_value, row)))
        if not widths:
            raise InputError(f"{self.path}: has no rows of numbers. Give a header row, and the data below it.")
        width = max(widths, key=lambda n: (widths[n], n))
        header = self._find_header(top, width)
        has_units = self._is_units(top, header + 1)
        self._skip = header + 1 + has_units
        self._header = top[header]
        units = chain(top[header + 1] if has_units else [], [""] * len(self._header))
        self.columns = [
            read_header(i, name, unit) for i, (name, unit) in enumerate(zip(self._header, units, strict=False))
        ]
        while not self.columns[-1].header:
            self.columns.pop()
        self._read_levels(top, header)
        self._mark = self._decimal_mark()

    def _read_levels(self, top: list[list[str]], header: int) -> None:
        """pandas writes each level of the names in a row, and below them the name of the index, alone."""
        below = top[self._skip] if self._skip < len(top) - 1 else [""]
        names_index = len(below) > 1 and _filled(below) == 1 and _filled(below[:1]) and not cells.is_value(below[0])
        if self.columns[0].header not in ("", "Unnamed: 0") and not (names_index and below[0][0] != "#"):
            return
        self._skip += names_index
        self.columns[0] = read_header(0, below[0] if names_index else _INDEX, "")
        while (header := header - 1) >= 0 and _filled(top[header][1:]) == len(self.columns) - 1:
            for i, (upper, column) in enumerate(zip(top[header][1:], self.columns[1:], strict=False), 1):
                joined = tuple(f"{upper.strip()}{mark}{column.name}" for mark in "./ ")
                self.columns[i] = replace(column, aliases=(*column.aliases, *joined))

    @staticmethod
    def _is_units(top: list[list[str]], i: int) -> bool:
        given = [cell.strip() for cell in top[i] if cell.strip()] if i < len(top) else []
        wordy = all(cell == "1" or not cells.is_value(cell) for cell in given) and set(given) != {"1"}
        labelled = bool(given) and given[0].lower() in ("unit", "units", "einheit")
        return labelled or (wordy and 2 * sum(bool(_USUAL_UNIT.fullmatch(cell)) for cell in given) >= len(given) > 0)

    def _find_header(self, top: list[list[str]], width: int) -> int:
        """Return the last row of names above the data, passing over titles and a row of units."""

        def could_name(row: list[str]) -> bool:
            return _filled(row) >= max(width - 1, min(width, 2)) and 2 * sum(map(cells.is_value, row)) < _filled(row)

        candidates = [i for i, row in enumerate(top[:-1]) if could_name(row)]
        wordy = [i for i in candidates if not any(map(cells.is_value, top[i]))]
        if not candidates:
            raise InputError(f"{self.path}: has no header row. Put a row that names the columns above the data.")
        header = (wordy or candidates)[0]
        for i in range(header + 1, len(top) - 1):
            # What seemed the header was a title if another row of words, no narrower, comes before the data.
            if i in wordy and not self._is_units(top, i) and _filled(top[i]) >= _filled(top[header]):
                header = header if top[i] == top[header] else i
            elif _filled(top[i]) >= width and (width > 2 or all(map(cells.is_value, top[i][:width]))):
                break
        return header

    def _decimal_mark(self) -> str | None:
        if self._delimiter is None:
            return "."
        found = cells.decimal_mark(cell for _, row in islice(self.rows(), 5000) for cell in row)
        if found or self._delimiter == ",":
            return found or "."
        used = {
            mark
            for _, row in islice(self.rows(), 5000)
            for cell in row
            for mark in ".,"
            if mark in cell and cells.is_value(cell)
        }
        usual = "," if self._delimiter == ";" else "."
        found = usual if used == {usual} else None
        return found or cells.decimal_mark(cell for _, row in self.rows() for cell in row)

    def rows(self) -> Iterator[Row]:
        """Yield the data rows, each with one cell per column. Comments and repeats of the header are left out."""
        width = len(self.columns)
        for number, row in islice(self._rows(), self._skip, None):
            if row == self._header or (row[0].lstrip().startswith("#") and not any(map(cells.is_value, row[1:]))):
                continue
            if len(row) > width and _filled(row[width:]):
                raise InputError(
                    f"{self.path}, row {number}: has {len(row)} cells, but the header names {width} columns. "
                    "Look for a stray delimiter, or for decimal commas in a file that commas also separate."
                )
            yield number, row if len(row) == width else (row + [""] * width)[:width]

    def cleaned(self) -> Iterator[list[str]]:
        """Yield the data rows without stray spaces, and with numbers written with a decimal point."""
        for _, row in self.rows():
            yield [cells.with_decimal_point(cell, self._mark) for cell in row]

    def matching(self, name: str) -> list[Column]:
        """Return the columns called `name`, ignoring case and spacing only if nothing matches exactly."""
        exact = [column for column in self.columns if name in column.names]
        return exact or [column for column in self.columns if loosely(name) in map(loosely, column.names)]

    def column(self, name: str) -> Column:
        found = self.matching(name)
        if not found:
            raise InputError(f"{self.path}: has no column '{name}'. {suggest(name, (c.name for c in self.columns))}")
        if len(found) > 1:
            places = " and ".join(str(column.index + 1) for column in found)
            raise InputError(f"{self.path}: columns {places} are both called '{name}'. Rename one.")
        return found[0]

    def time_column(self) -> Column:
        for name in _TIME_NAMES:
            # A capital T is usually a temperature, and so is a t in degrees.
            if [c for c in self.matching(name) if c.name != "T" and not _TEMPERATURE.fullmatch(c.unit)]:
                return self.column(name)
        first = next(self.rows(), (0, [""]))[1]
        if cells.is_clock(first[0]):
            return self.columns[0]
        if self.columns[0].name == _INDEX:
            if any(row[0].strip() != str(i) for i, (_, row) in enumerate(self.rows())):
                return self.columns[0]
            raise InputError(
                f"{self.path}: its first column may count rows or seconds. If seconds, set `time: {_INDEX}`."
            )
        raise InputError(f"{self.path}: has no time column. Call it 'time', or give its name with the setting `time`.")

    def sampled(self, column: Column) -> NDArray[np.bool_] | slice:
        """Return the rows at which a column has a sample of its own. Between them it repeats the last."""
        return slice(None)

    def _cells(self, columns: Sequence[Column]) -> tuple[list[int], list[list[str]]]:
        numbers: list[int] = []
        collected: list[list[str]] = [[] for _ in columns]
        for number, row in self.rows():
            numbers.append(number)
            for column, target in zip(columns, collected, strict=True):
                target.append(row[column.index])
        if not numbers:
            raise InputError(f"{self.path}: has no rows below its header. Add the data.")
        return numbers, collected

    @contextmanager
    def _blaming(self, column: Column, row_numbers: list[int]) -> Iterator[None]:
        try:
            yield
        except cells.CellError as error:
            raise InputError(f"{self.path}, row {row_numbers[error.index]}, column '{column.name}': {error}") from None

    def numbers(self, columns: Sequence[Column], allow_missing: bool = False) -> NDArray[np.float64]:
        """Return an array with a row per data row. With `allow_missing`, empty cells are NaN."""
        row_numbers, collected = self._cells(columns)
        out = np.empty((len(row_numbers), len(columns)))
        for j, column in enumerate(columns):
            with self._blaming(column, row_numbers):
                out[:, j] = cells.numbers(collected[j], self._mark, allow_missing)
        return out

    def times(self, column: Column) -> tuple[NDArray[np.float64], str]:
        """Return the times and their unit. Clock times count in seconds from the first row."""
        dates = [c for c in self.matching("date") or self.matching("datum") if c != column][:1]
        row_numbers, (*days, texts) = self._cells([*dates, column])
        with self._blaming(column, row_numbers):
            if cells.is_clock(texts[0]):
                if days and texts[0].strip()[:3].count(":"):
                    texts = [
                        f"{day.split()[0] if day.split() else ''} {text.strip()}"
                        for day, text in zip(days[0], texts, strict=True)
                    ]
                values, unit = cells.elapsed(texts), "s"
            else:
                values, unit = cells.numbers(texts, self._mark), column.unit or "s"
                if not column.unit and (other := cells.other_time_unit(values)):
                    raise cells.CellError(
                        0, f"{texts[0]} may count seconds or {other[0]}. Put [s] or [{other[1]}] in the header."
                    )
            if back := np.flatnonzero(np.diff(values) < 0).tolist():
                i = back[0] + 1
                raise cells.CellError(
                    i, f"time runs backwards, from {texts[i - 1]} to {texts[i]}. Sort or split the file."
                )
        return values, unit
