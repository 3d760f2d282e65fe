"""Finds a table's header, units and data, and hands out columns by name."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain, islice, pairwise
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from rgpm.errors import InputError, suggest
from rgpm.support.files import read_bytes
from rgpm.support.tables import cell_units, cells, clocks
from rgpm.support.tables.clocks import CellError
from rgpm.support.tables.columns import Column, loosely, read_header
from rgpm.support.tables.loggers import read_channels
from rgpm.support.tables.readings import read_readings
from rgpm.support.tables.rows import Row, open_rows
from rgpm.support.tables.workbooks import FILE_BYTES

_USUAL_UNIT = re.compile(
    r"[\[(].*[\])]|[-1%]|°.|deg\w*|m?s|sec|min|h|K|Hz|rpm|[kM]?(Pa|W)|m?bar[ag]?|psi\w?|\S+/\S+|m[AVm]|Nm|kJ|kg"
)
_TEMPERATURE = re.compile(r"(?i)(°|deg\.? ?)[CF]|K")
_TIME_NAMES: tuple[str, ...] = (
    "time",
    "t",
    "timestamp",
    "datetime",
    "zeit",
    "zeitstempel",
    "uhrzeit",
    "elapsed",
    "X_Value",
)
_TIME_NAMES += ("_time", "last_changed", "last_updated")
_SCALES = re.compile(r"(?i)#? ?(?:(divisors?|teiler)|factors?|faktor(?:en)?|multipliers?):?")
_INDEX = "index"
"""The name of a first column that has none, as pandas writes it."""
_PREVIEW = 200


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _unless_empty(last: str, cell: str) -> str:
    return cell if cell.strip() else last


class Table:
    """A CSV file, a workbook or a logger's file. Only the columns that are asked for must hold numbers.

    Args:
        path: The file.
        sheet: The sheet's name, in a workbook with several tables.

    Attributes:
        columns: Each column's name and unit.
        notes: What was read as missing, or was repaired, in the columns that were asked for so far.
    """

    _content: Any
    path: Path
    notes: list[str]
    time_unit = "s"
    of_channels: ClassVar[type["Table"]]
    """The class that a logger's file becomes. `channels.py` names it."""

    def __new__(cls, path: str | PathLike[str], sheet: str | None = None) -> "Table":
        table = super().__new__(cls)
        table.path, table.notes = Path(path), []
        data = read_bytes(table.path, FILE_BYTES)
        if not (channels := read_channels(data, table.path)):
            table._read_layout(data, sheet)
            if not (channels := read_readings(table)):
                return table
        logged = super().__new__(Table.of_channels)
        logged._content, logged.time_unit, logged.notes = channels, table.time_unit, []
        return logged

    def _read_layout(self, data: bytes, sheet: str | None) -> None:
        self._rows, self._delimiter = open_rows(data, self.path, sheet)
        in_cells = cell_units.found([row for _, row in islice(self._rows(), _PREVIEW)])
        self._rows = cell_units.without(self._rows, in_cells, self.path) if in_cells else self._rows
        top = [row for _, row in islice(self._rows(), _PREVIEW)]
        widths = Counter(_filled(row) for row in top if any(map(cells.is_value, row)))
        if not widths:
            raise InputError(f"{self.path}: has no rows of numbers. Give a header row, and the data below it.")
        width = max(widths, key=lambda n: (widths[n], n))
        header = self._find_header(top, width)
        has_units = self._is_units(top, header + 1)
        self._skip = header + 1 + has_units
        self._header = top[header]
        longest = max(map(len, top[self._skip :]), default=0)

        def aligned(row: list[str]) -> list[str]:
            """A comment mark that stands alone is no column's name, unless the data have a cell for it."""
            is_mark = row[0].strip() in ("#", "%", "//") and (len(row) > longest or _filled(row) > width == longest - 1)
            return row[is_mark:]

        names = aligned(self._header)
        units = chain(aligned(top[header + 1]) if has_units else [], [""] * len(names))
        self.columns = [read_header(i, name, unit) for i, (name, unit) in enumerate(zip(names, units, strict=False))]
        while not self.columns[-1].header:
            self.columns.pop()
        self._read_levels(top, header)
        self._read_lower_names(top)
        self._read_upper_names(top[:header])
        for column in (column for column in self.columns if column.index in in_cells):
            if column.unit and loosely(column.unit) != loosely(in_cells[column.index]):
                raise InputError(
                    f"{self.path}: the header gives '{column.name}' in {column.unit}, and its cells in "
                    f"{in_cells[column.index]}. Correct one."
                )
            self.columns[column.index] = replace(column, unit=in_cells[column.index])
        self.mark = self._decimal_mark()
        self._scales = self._read_scales(top[: self._skip + 1], header)
        self._holds = self._records_changes()

    def _read_lower_names(self, top: list[list[str]]) -> None:
        """Of pandas' two rows, the lower is empty under a column that has only one name, such as the time."""
        lower = [cell.strip() for cell in top[self._skip]] if self._skip < len(top) - 1 else []
        if not _filled(lower[1:]) or any(cells.is_value(cell) or (cell and cells.is_missing(cell)) for cell in lower):
            return
        if len(lower) != len(self.columns) or all(lower) or not any(map(cells.is_value, top[self._skip + 1])):
            return
        self._skip += 1
        for i, (upper, own) in enumerate(zip(self.columns, lower, strict=True)):
            joined = tuple(f"{upper.name}{mark}{own}" for mark in "./ ")
            self.columns[i] = replace(read_header(i, own, ""), aliases=joined) if own else upper

    def _read_upper_names(self, above: list[list[str]]) -> None:
        """Where the lowest row of names repeats itself, the nearest row above that tells the columns apart counts."""
        own = [column.name for column in self.columns[1:]]
        for row in reversed(above) if len(set(own)) < len(own) else ():
            upper = [read_header(i, name, "") for i, name in enumerate(row[: len(self.columns)])][1:]
            if len({c.name for c in upper if c.name and not cells.is_value(c.name)}) == len(own):
                self.columns[1:] = [
                    replace(new, unit=new.unit or old.unit, aliases=(*new.aliases, *old.aliases))
                    for new, old in zip(upper, self.columns[1:], strict=True)
                ]
                return

    def _read_scales(self, top: list[list[str]], header: int) -> dict[int, float]:
        """Return the factors that a row of divisors or of multipliers gives, by column."""
        for i, row in enumerate(top):
            if kind := _SCALES.fullmatch(row[0].strip()):
                self._skip = max(self._skip, i + 1)
                given = [cell if cells.is_value(cell) else "1" for cell in row]
                try:
                    numbers = cells.numbers(given, self.mark or ".").tolist()
                except CellError as error:
                    raise InputError(f"{self.path}, the row '{row[0]}': {error}") from None
                self.notes.append(f"{self.path}: the values are scaled as the row '{row[0].strip()}' says.")
                return {j: 1 / x if kind[1] else x for j, x in enumerate(numbers) if x}
        return {}

    def _records_changes(self) -> bool:
        """Such a file begins with a full row. After it most columns are often empty, and never repeat a value."""
        rows = [row for _, row in islice(self.rows(), 2000)]
        columns = [[cell.strip() for cell in column] for column in list(zip(*rows, strict=True))[1:]]
        filled = [[cell for cell in column if cell] for column in columns if column[0]]
        sparse = [given for given in filled if len(given) <= 0.7 * len(rows)]
        repeats = sum(a == b for given in sparse for a, b in pairwise(given))
        is_whole = len(filled) == sum(map(any, columns))
        return is_whole and len(sparse) >= max(len(filled) / 2, 2) and repeats <= 0.05 * sum(map(len, sparse))

    def note(self, text: str) -> None:
        """Add a sentence to `notes`, once."""
        if (text := f"{self.path}: {text}") not in self.notes:
            self.notes.append(text)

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
            is_remark = top[header][0].startswith("#") and not top[i][0]
            # What seemed the header was a title if another row of words, no narrower, comes before the data.
            if i in wordy and not self._is_units(top, i) and _filled(top[i]) >= _filled(top[header]) - is_remark:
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
            texts = [cells.with_decimal_point(cell, self.mark) for cell in row]
            for i, scale in self._scales.items():
                if scale != 1 and i < len(texts) and cells.is_value(texts[i]) and not clocks.is_clock(texts[i]):
                    texts[i] = f"{float(texts[i]) * scale:.12g}"
            yield texts

    def matching(self, name: str) -> list[Column]:
        """Return the columns called `name`, ignoring case and spacing only if nothing matches exactly."""
        exact = [column for column in self.columns if name in column.names]
        return exact or [column for column in self.columns if loosely(name) in map(loosely, column.names)]

    def column(self, name: str) -> Column:
        """Return the column called `name`. A unit behind the name, as in `p [barg]`, overrules the file's."""
        found = self.matching(name)
        if (
            not found
            and (stated := re.fullmatch(r"(.*\S)\s*\[([^\[\]]+)\]", name.strip()))
            and self.matching(stated[1])
        ):
            return replace(self.column(stated[1]), unit=stated[2].strip())
        if not found:
            raise InputError(f"{self.path}: has no column '{name}'. {suggest(name, (c.name for c in self.columns))}")
        if len(found) > 1:
            places = " and ".join(str(column.index + 1) for column in found)
            raise InputError(f"{self.path}: columns {places} are both called '{name}'. Rename one.")
        return found[0]

    def has_time(self) -> bool:
        try:
            return bool(self.time_column())
        except InputError:
            return False

    def time_column(self) -> Column:
        for name in _TIME_NAMES:
            # A capital T is usually a temperature, and so is a t in degrees.
            if [c for c in self.matching(name) if c.name != "T" and not _TEMPERATURE.fullmatch(c.unit)]:
                return self.column(name)
        first = next(self.rows(), (0, [""]))[1]
        if clock := next(
            (column for column in self.columns[:3] if clocks.is_clock("".join(first[column.index :][:1]))), None
        ):
            return clock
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

    def blame(self, column: Column, row: int, error: Exception) -> InputError:
        return InputError(f"{self.path}, row {row}, column '{column.name}': {error}")

    def _without_codes(self, column: Column, values: NDArray[np.float64], rows: Sequence[int] | None) -> None:
        """Turn a logger's codes into NaN, and note what is missing. With the `rows`' numbers, refuse them instead."""
        coded = cells.sentinels(values)
        codes = " and ".join(f"{code:.10g}" for code in np.unique(values[coded]))
        if rows is not None and codes:
            raise self.blame(
                column, rows[int(coded.argmax())], ValueError(f"{codes} marks a missing value. {cells.ALLOW_GAPS}")
            )
        values[coded] = np.nan
        if count := np.isnan(values).sum():
            self.note(
                f"{count} of {len(values)} values of '{column.name}' are missing{f', marked by {codes}' * bool(codes)}."
            )

    def numbers(self, columns: Sequence[Column], allow_missing: bool = False) -> NDArray[np.float64]:
        """Return an array with a row per data row.

        With `allow_missing`, empty cells, words such as `unavailable` and codes such as −9999 are NaN.
        """
        row_numbers, collected = self.cells(columns)
        out = np.empty((len(row_numbers), len(columns)))
        for j, (column, texts) in enumerate(zip(columns, collected, strict=True)):
            if self._holds:
                self.note("records only changes, so an empty cell means that the value is unchanged.")
                texts = list(accumulate(texts, _unless_empty))
            try:
                out[:, j] = cells.numbers(texts, self.mark, allow_missing)
            except CellError as error:
                raise self.blame(column, row_numbers[error.index], error) from None
            self._without_codes(column, out[:, j], None if allow_missing else row_numbers)
            if (scale := self._scales.get(column.index, 1)) != 1:
                out[:, j] = (out[:, j] * scale).round(12)
        return out

    def read_times(self, column: Column, row_numbers: list[int], texts: list[str]) -> tuple[NDArray[np.float64], str]:
        try:
            if clocks.is_clock(texts[0]):
                return clocks.elapsed(texts), "s"
            values = cells.numbers(texts, self.mark)
            if not column.unit and (other := clocks.other_time_unit(values)):
                raise CellError(
                    0, f"{texts[0]} may count seconds or {other[0]}. Put [s] or [{other[1]}] in the header."
                )
        except CellError as error:
            raise self.blame(column, row_numbers[error.index], error) from None
        return values, column.unit or "s"

    def times(self, column: Column) -> tuple[NDArray[np.float64], str]:
        """Return the times and their unit. Clock times count in seconds from the first row."""
        dates = [c for c in self.matching("date") or self.matching("datum") if c != column][:1]
        row_numbers, (*days, texts) = self.cells([*dates, column])
        if days and texts[0].strip()[:3].count(":"):
            texts = [f"{''.join(day.split()[:1])} {text.strip()}" for day, text in zip(days[0], texts, strict=True)]
        values, unit = self.read_times(column, row_numbers, texts)
        for i in clocks.summer_time_ends(values, texts):
            values[i:] += 3600
            self.note(f"summer time ends in row {row_numbers[i]}, so an hour is added from there on.")
        for i in np.flatnonzero(np.diff(values) < 0)[:1] + 1:
            problem = ValueError(f"time runs backwards, from {texts[i - 1]} to {texts[i]}. Sort or split the file.")
            raise self.blame(column, row_numbers[i], problem)
        return values, unit
