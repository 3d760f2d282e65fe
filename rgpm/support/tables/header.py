"""Finds the names and units of a table's columns among its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from rgpm.errors import InputError
from rgpm.support.tables import cells
from rgpm.support.tables.columns import INDEX, read_header

_USUAL_UNIT = re.compile(
    r"[\[(].*[\])]|[-1%]|°.|deg\w*|m?s|sec|min|h|K|Hz|rpm|[kM]?(Pa|W)|m?bar[ag]?|psi\w?|\S+/\S+|m[AVm]|Nm|kJ|kg"
)


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _joined(upper: str, lower: str) -> tuple[str, ...]:
    return tuple(f"{upper}{mark}{lower}" for mark in "./ ")


def _is_units(top: list[list[str]], i: int) -> bool:
    given = [cell.strip() for cell in top[i] if cell.strip()] if i < len(top) else []
    wordy = all(cell == "1" or not cells.is_value(cell) for cell in given) and set(given) != {"1"}
    labelled = bool(given) and given[0].lower() in ("unit", "units", "einheit")
    return labelled or (wordy and 2 * sum(bool(_USUAL_UNIT.fullmatch(cell)) for cell in given) >= len(given) > 0)


def _find_header(top: list[list[str]], width: int, path: Path) -> int:
    """Return the last row of names above the data, passing over titles and a row of units."""

    def could_name(row: list[str]) -> bool:
        return _filled(row) >= max(width - 1, min(width, 2)) and 2 * sum(map(cells.is_value, row)) < _filled(row)

    candidates = [i for i, row in enumerate(top[:-1]) if could_name(row)]
    wordy = [i for i in candidates if not any(map(cells.is_value, top[i]))]
    if not candidates:
        raise InputError(f"{path}: has no header row. Put a row that names the columns above the data.")
    header = (wordy or candidates)[0]
    for i in range(header + 1, len(top) - 1):
        is_remark = top[header][0].startswith("#") and not top[i][0]
        # What seemed the header was a title if another row of words, no narrower, comes before the data.
        if i in wordy and not _is_units(top, i) and _filled(top[i]) >= _filled(top[header]) - is_remark:
            header = header if top[i] == top[header] else i
        elif _filled(top[i]) >= width and (width > 2 or all(map(cells.is_value, top[i][:width]))):
            break
    return header


class Header:
    """`names` is the row that names the columns, and `length` the number of rows above the data."""

    def __init__(self, top: list[list[str]], path: Path) -> None:
        widths = Counter(_filled(row) for row in top if any(map(cells.is_value, row)))
        if not widths:
            raise InputError(f"{path}: has no rows of numbers. Give a header row, and the data below it.")
        width = max(widths, key=lambda n: (widths[n], n))
        header = _find_header(top, width, path)
        has_units = _is_units(top, header + 1)
        self.length = header + 1 + has_units
        self.names = top[header]
        longest = max(map(len, top[self.length :]), default=0)

        def aligned(row: list[str]) -> list[str]:
            """A comment mark that stands alone is no column's name, unless the data have a cell for it."""
            is_mark = row[0].strip() in ("#", "%", "//") and (len(row) > longest or _filled(row) > width == longest - 1)
            return row[1:] if is_mark else row

        names = aligned(self.names)
        units = chain(aligned(top[header + 1]) if has_units else [], [""] * len(names))
        self.columns = [read_header(i, name, unit) for i, (name, unit) in enumerate(zip(names, units, strict=False))]
        while not self.columns[-1].header:
            self.columns.pop()
        self._read_levels(top, header)
        self._read_lower_names(top)
        self._read_upper_names(top[:header])

    def _read_levels(self, top: list[list[str]], header: int) -> None:
        """pandas writes each level of the names in a row, and below them the name of the index, alone."""
        below = top[self.length] if self.length < len(top) - 1 else [""]
        names_index = len(below) > 1 and _filled(below) == 1 and _filled(below[:1]) and not cells.is_value(below[0])
        if self.columns[0].header not in ("", "Unnamed: 0") and not (names_index and below[0][0] != "#"):
            return
        self.length += names_index
        self.columns[0] = read_header(0, below[0] if names_index else INDEX, "")
        while (header := header - 1) >= 0 and _filled(top[header][1:]) == len(self.columns) - 1:
            for i, (upper, column) in enumerate(zip(top[header][1:], self.columns[1:], strict=False), 1):
                self.columns[i] = replace(column, aliases=(*column.aliases, *_joined(upper.strip(), column.name)))

    def _read_lower_names(self, top: list[list[str]]) -> None:
        """Of pandas' two rows, the lower is empty under a column that has only one name, such as the time."""
        lower = [cell.strip() for cell in top[self.length]] if self.length < len(top) - 1 else []
        if not _filled(lower[1:]) or any(cells.is_value(cell) or (cell and cells.is_missing(cell)) for cell in lower):
            return
        if len(lower) != len(self.columns) or all(lower) or not any(map(cells.is_value, top[self.length + 1])):
            return
        self.length += 1
        for i, (upper, own) in enumerate(zip(self.columns, lower, strict=True)):
            self.columns[i] = replace(read_header(i, own, ""), aliases=_joined(upper.name, own)) if own else upper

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
