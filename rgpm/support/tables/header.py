"""Finds the names and units of a table's columns among its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, repeat, zip_longest
from pathlib import Path

from rgpm.errors import InputError
from rgpm.support.tables import cells
from rgpm.support.tables.columns import INDEX, Column, read_header

_USUAL_UNIT = re.compile(
    r"[\[(].*[\])]|[-1%]|°.|deg\w*|m?s|sec|min|h|K|Hz|rpm|[kM]?(Pa|W)|m?bar[ag]?|psi\w?|\S+/\S+|m[AVm]|Nm|kJ|kg"
)
_TAG = re.compile(
    r"(?i)raw|roh\w*|filt\w*|scaled|calc\w*|meas\w*|actual|ist|set|soll|value|val|wert|pv|sp"
    r"|mean|avg|average|median|min|max|std|sum|count|first|last|smp"
)
"""Words that say how a signal was taken, and not which it is."""
_UNNAMED = re.compile(r"Unnamed: (0|\d+_level_\d+)")


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_units(row: list[str]) -> bool:
    given = [cell.strip() for cell in row if cell.strip()]
    wordy = all(cell == "1" or not cells.is_value(cell) for cell in given) and set(given) != {"1"}
    labelled = bool(given) and given[0].lower() in ("unit", "units", "einheit")
    has_tags = any(_TAG.fullmatch(cell) for cell in given if cell != "min")  # then `min` is no minute
    usual = [cell for cell in given if _USUAL_UNIT.fullmatch(cell) and not (has_tags and cell == "min")]
    return labelled or (wordy and 2 * len(usual) >= len(given) > 0)


def _find_header(top: list[list[str]], width: int, path: Path) -> int:
    """Return the last row of names above the data, passing over titles and a row of units."""

    def could_name(row: list[str]) -> bool:
        least = max(width - 1, min(width, 2) if row[0] else 1)
        return _filled(row) >= least and 2 * sum(map(cells.is_value, row)) < _filled(row)

    candidates = [i for i, row in enumerate(top[:-1]) if could_name(row)]
    wordy = [i for i in candidates if not any(map(cells.is_value, top[i]))]
    if not candidates:
        raise InputError(f"{path}: has no header row. Put a row that names the columns above the data.")
    header = (wordy or candidates)[0]
    for i in range(header + 1, len(top) - 1):
        is_remark = top[header][0].startswith("#") and not top[i][0]
        # What seemed the header was a title if another row of words, no narrower, comes before the data.
        if i in wordy and not _is_units(top[i]) and _filled(top[i]) >= _filled(top[header]) - is_remark:
            header = header if top[i] == top[header] else i
        elif _filled(top[i]) >= width and (width > 2 or all(map(cells.is_value, top[i][:width]))):
            break
    return header


def _is_level(row: list[str], above: list[list[str]]) -> bool:
    """Tell a further row of the header from a comment, and from data whose numbers are all missing."""
    is_data = any(cells.is_value(cell) or (cell.strip() and cells.is_missing(cell)) for cell in row)
    if _is_units(row):
        return not any(map(_is_units, above[1:]))
    has_name = read_header(0, above[0][0], "").unit and not _filled(row[1:])  # so this is not the index's
    return not (is_data or has_name or row[0].startswith("#"))


def _columns(levels: list[list[str]], units: list[str]) -> list[Column]:
    """Name the columns by the lowest row that tells them apart and holds more than tags, or else by all rows.

    A cell may be empty: pandas gives the time one name only, and writes that of the index in a row of its own.
    """
    levels = [["" if _UNNAMED.fullmatch(cell) else cell.strip() for cell in row] for row in levels]
    stacks = [[*filter(None, stack)] for stack in zip_longest(*levels)]
    while stacks and not stacks[-1]:
        stacks.pop()
    deep = [i for i, stack in enumerate(stacks) if i and len(stack) > 1]
    rows = [{i: row[i] for i in deep if i < len(row) and row[i]} for row in levels]
    telling = [row for row in rows if len({*row.values()}) == len(deep) and not all(map(_TAG.fullmatch, row.values()))]
    columns = []
    for i, (stack, unit) in enumerate(zip(stacks, chain(units, repeat("")), strict=False)):
        own = [read_header(i, label, unit) for label in stack] or [read_header(i, "" if i else INDEX, "")]
        names = [name for level in own for name in level.names]
        names += [mark.join((upper.name, own[-1].name)) for upper in own[:-1] for mark in "./ "]
        column = next((level for level in reversed(own) if not _TAG.fullmatch(level.name)), own[-1])
        if i in deep and telling:
            column = read_header(i, telling[-1][i], unit)
            column = replace(column, unit=column.unit or own[-1].unit or read_header(i, telling[0][i], "").unit)
        elif i in deep:
            column = read_header(i, ".".join(level.name for level in own), unit or own[0].unit)
        aliases = tuple(name for name in dict.fromkeys(names) if name not in (column.header, column.name))
        columns.append(replace(column, unit=column.unit or own[-1].unit, aliases=aliases))
    return columns


class Header:
    """`names` is the chief row of names, and `length` the number of rows above the data."""

    def __init__(self, top: list[list[str]], path: Path) -> None:
        widths = Counter(_filled(row) for row in top if any(map(cells.is_value, row)))
        if not widths:
            raise InputError(f"{path}: has no rows of numbers. Give a header row, and the data below it.")
        width = max(widths, key=lambda n: (widths[n], n))
        header = _find_header(top, width, path)
        self.names, self.length = top[header], header + 1
        while self.length < len(top) and _is_level(top[self.length], top[header : self.length]):
            self.length += 1
        longest = max(map(len, top[self.length :]), default=0)

        def aligned(row: list[str]) -> list[str]:
            """A comment mark that stands alone is no column's name, unless the data have a cell for it."""
            is_mark = row[0].strip() in ("#", "%", "//") and (len(row) > longest or _filled(row) > width == longest - 1)
            return row[1:] if is_mark else row

        filled = _filled(self.names[1:])
        full = [_filled(row[1:]) == filled and not any(map(cells.is_value, row[1:])) for row in top[:header]]
        above = [row for i, row in enumerate(top[:header]) if full[i] or (i and full[i - 1] and _is_units(row))]
        first, *others = map(aligned, above + top[header : self.length])
        units = next((row for row in others if row is not self.names and _is_units(row)), [])
        levels = [first, *(row for row in others if row is not units)]
        # Above the index's own name, the first column holds the names of the levels.
        names_index = units and filled and not _filled(levels[-1][1:]) and not _USUAL_UNIT.fullmatch(units[0].strip())
        self.columns = _columns(levels, ["", *units[1:]] if names_index else units)
