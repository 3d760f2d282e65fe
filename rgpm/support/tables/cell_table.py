"""A table whose cells are text: a CSV file, or a sheet of a workbook."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rgpm.errors import InputError
from rgpm.support.tables import cell_units, cells, clocks
from rgpm.support.tables.clocks import CellError
from rgpm.support.tables.columns import Column, loosely
from rgpm.support.tables.header import Header
from rgpm.support.tables.rows import Row, open_rows
from rgpm.support.tables.table import Table

_SCALES = re.compile(r"(?i)#? ?(?:(divisors?|teiler)|factors?|faktor(?:en)?|multipliers?):?")
_COMMENT_MARKS = ("#", "```")
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
_PREVIEW = 200
_KEPT_BYTES = 2**24
"""A larger file is split anew for each use, since its cells would take ten times its size."""


def _unless_empty(last: str, cell: str) -> str:
    return cell if cell.strip() else last


class CellTable(Table):
    def __init__(self, path: Path, data: bytes, sheet: str | None) -> None:
        super().__init__(path)
        self._rows, delimiter = open_rows(data, path, sheet)
        if in_cells := cell_units.found(top := self._top()):
            self._rows = cell_units.without(self._rows, in_cells, path)
            top = self._top()
        self._kept: list[Row] | None = None
        self._header = Header(top, path)
        self.columns = [self._with_unit(column, in_cells.get(column.index)) for column in self._header.columns]
        self._numeric = {i for row in top[self._header.length :] for i, cell in enumerate(row) if cells.is_value(cell)}
        self.decimal_mark = self._find_decimal_mark(delimiter) if delimiter else "."
        self._scales = self._read_scales(top[: self._header.length + 1])
        self._kept = list(self.rows()) if len(data) < _KEPT_BYTES else None
        self._only_changes = self._records_changes()

    def _top(self) -> list[list[str]]:
        return [row for _, row in islice(self._rows(), _PREVIEW)]

    def _with_unit(self, column: Column, in_cells: str | None) -> Column:
        if in_cells and column.unit and loosely(column.unit) != loosely(in_cells):
            raise InputError(
                f"{self.path}: the header gives '{column.name}' in {column.unit}, and its cells in {in_cells}. "
                "Correct one."
            )
        return replace(column, unit=in_cells or column.unit)

    def _find_decimal_mark(self, delimiter: str) -> str | None:
        def cells_of(row_count: int | None) -> Iterator[str]:
            return (cell for _, row in islice(self.rows(), row_count) for cell in row)

        if (found := cells.decimal_mark(cells_of(5000))) or delimiter == ",":
            return found or "."
        used = {mark for cell in cells_of(5000) for mark in ".," if mark in cell and cells.is_value(cell)}
        usual = "," if delimiter == ";" else "."
        return usual if used == {usual} else cells.decimal_mark(cells_of(None))

    def _read_scales(self, top: list[list[str]]) -> dict[int, float]:
        """Return the factors that a row of divisors or of multipliers gives, by column."""
        for i, row in enumerate(top):
            if kind := _SCALES.fullmatch(row[0].strip()):
                self._header.length = max(self._header.length, i + 1)
                given = [cell if cells.is_value(cell) else "1" for cell in row]
                try:
                    numbers = cells.numbers(given, self.decimal_mark or ".").tolist()
                except CellError as error:
                    raise InputError(f"{self.path}, the row '{row[0]}': {error}") from None
                self.note(f"the values are scaled as the row '{row[0].strip()}' says.")
                return {j: 1 / x if kind[1] else x for j, x in enumerate(numbers) if x}
        return {}

    def _records_changes(self) -> bool:
        """Such a file begins with a full row. After it most columns are often empty, and never repeat a value."""
        rows = [row for _, row in islice(self.rows(), 2000)]
        columns = [[*map(str.strip, column)] for column in list(zip(*rows, strict=True))[1:]]
        filled = [[*filter(None, column)] for column in columns if column[0]]
        sparse = [given for given in filled if len(given) <= 0.7 * len(rows)]
        repeats = sum(a == b for given in sparse for a, b in pairwise(given))
        is_whole = len(filled) == sum(map(any, columns))
        return is_whole and len(sparse) >= max(len(filled) / 2, 2) and repeats <= 0.05 * sum(map(len, sparse))

    def rows(self) -> Iterator[Row]:
        return self._without_totals() if self._kept is None else iter(self._kept)

    def _without_totals(self) -> Iterator[Row]:
        """Totals below the data are left out. A label that occurs twice names a category, and marks no total."""
        labels, footer = [], []
        for number, row in self._below_header():
            if (label := row[0].strip(" :").lower()) in _TOTALS:
                labels.append(label)
                footer.append((number, row))
                continue
            if footer:
                yield from footer
                footer = []
            yield number, row
        if len(set(labels)) < len(labels):
            yield from footer
        else:
            for number, row in footer:
                self.note(f"row {number}, '{row[0].strip()}', sums up the data and is left out.")

    def _below_header(self) -> Iterator[Row]:
        """Comments and repeats of the header are left out. Another table, above or below, is an error."""
        rows, width, titled = self._rows(), len(self.columns), False
        above = dict(islice(rows, self._header.length))
        data = [n for n, row in above.items() if sum(map(cells.is_value, row)) > 1 and not any(map(cells.is_word, row))]
        if len(data) > 1:
            raise self._several_tables(data[0])
        repeats = [self._header.names, *(row for row in above.values() if not any(map(cells.is_value, row)))]
        for number, row in rows:
            is_comment = row[0].lstrip().startswith(_COMMENT_MARKS) and not any(map(cells.is_value, row[1:]))
            is_repeat = row in repeats
            is_text = is_comment or not any(map(cells.is_value, row))
            if is_text and (titled if is_repeat else self._is_heading(row, is_comment)):
                raise self._several_tables(number)
            titled = is_text and not (is_comment or is_repeat) and cells.is_word(row[0])
            if is_comment or is_repeat:
                continue
            if len(row) > width and any(map(str.strip, row[width:])):
                raise InputError(
                    f"{self.path}, row {number}: has {len(row)} cells, but the header names {width} columns. "
                    "Look for a stray delimiter, or for decimal commas in a file that commas also separate."
                )
            yield number, row if len(row) == width else (row + [""] * width)[:width]

    def _is_heading(self, row: list[str], is_comment: bool) -> bool:
        """Tell names that stand where numbers belong. In a comment they count only if the first header is one too."""
        words = [i for i, cell in enumerate(row) if cells.is_word(cell) and i in self._numeric]
        return len(words) > 1 and (not is_comment or self._header.names[0].lstrip().startswith("#"))

    def _several_tables(self, row: int) -> InputError:
        return InputError(
            f"{self.path}, row {row}: the file holds several tables, one below the other. "
            "Put their columns side by side under one header, or save each table in its own file."
        )

    def cleaned(self) -> Iterator[list[str]]:
        for _, row in self.rows():
            texts = [cells.with_decimal_point(cell, self.decimal_mark) for cell in row]
            for i, scale in self._scales.items():
                if scale != 1 and i < len(texts) and cells.is_value(texts[i]) and not clocks.is_clock(texts[i]):
                    texts[i] = f"{float(texts[i]) * scale:.12g}"
            yield texts

    def cells(self, columns: Sequence[Column]) -> tuple[list[int], list[list[str]]]:
        """Return each data row's number, and the texts of each column."""
        numbers: list[int] = []
        collected: list[list[str]] = [[] for _ in columns]
        for number, row in self.rows():
            numbers.append(number)
            for column, target in zip(columns, collected, strict=True):
                target.append(row[column.index])
        if not numbers:
            raise InputError(f"{self.path}: has no rows below its header. Add the data.")
        return numbers, collected

    def numbers(self, columns: Sequence[Column], allow_missing: bool = False) -> NDArray[np.float64]:
        row_numbers, collected = self.cells(columns)
        out = np.empty((len(row_numbers), len(columns)))
        for j, (column, texts) in enumerate(zip(columns, collected, strict=True)):
            if self._only_changes:
                self.note("records only changes, so an empty cell means that the value is unchanged.")
                texts = list(accumulate(texts, _unless_empty))
            try:
                out[:, j] = cells.numbers(texts, self.decimal_mark, allow_missing)
            except CellError as error:
                raise self.blame(column, row_numbers[error.index], error) from None
            scale = self._scales.get(column.index, 1)
            self._repair(column, out[:, j], None if allow_missing else row_numbers, scale)
            if scale != 1:
                out[:, j] = (out[:, j] * scale).round(12)
        return out

    def read_times(self, column: Column, row_numbers: list[int], texts: list[str]) -> tuple[NDArray[np.float64], str]:
        try:
            if clocks.is_clock(texts[0]):
                return clocks.elapsed(texts), "s"
            values = cells.numbers(texts, self.decimal_mark)
            if not column.unit and (other := clocks.other_time_unit(values)):
                raise CellError(
                    0, f"{texts[0]} may count seconds or {other[0]}. Put [s] or [{other[1]}] in the header."
                )
        except CellError as error:
            raise self.blame(column, row_numbers[error.index], error) from None
        return values, column.unit or "s"

    def times(self, column: Column) -> tuple[NDArray[np.float64], str]:
        dates = [c for c in self.matching("date") or self.matching("datum") if c != column][:1]
        row_numbers, (*days, texts) = self.cells([*dates, column])
        if days and texts[0].strip()[:3].count(":"):
            texts = [f"{''.join(day.split()[:1])} {text.strip()}" for day, text in zip(days[0], texts, strict=True)]
        values, unit = self.read_times(column, row_numbers, texts)
        for i in clocks.summer_time_ends(values, texts):
            values[i:] += 3600
            self.note(f"summer time ends in row {row_numbers[i]}, so an hour is added from there on.")
        for i in np.flatnonzero(np.diff(values) < 0)[:1] + 1:
            problem = f"time runs backwards, from {texts[i - 1]} to {texts[i]}. Sort or split the file."
            raise self.blame(column, row_numbers[i], problem)
        return values, unit
