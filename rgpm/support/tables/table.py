"""What every table offers, whatever file it comes from: columns by name, their numbers, and the time."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rgpm.errors import InputError, suggest
from rgpm.support.tables import cells, clocks
from rgpm.support.tables.columns import INDEX, Column, loosely
from rgpm.support.tables.rows import Row

_TEMPERATURE = re.compile(r"(?i)([\d.]+ )?(?:(?:[°º]|deg\.?)? ?[CF]|℃|(K))")
_HOTTEST = 3000.0
"""Degrees that no thermometer reads."""
_TIME_NAMES = (
    *("time", "t", "timestamp", "datetime", "zeit", "zeitstempel", "uhrzeit", "elapsed"),
    *("X_Value", "_time", "last_changed", "last_updated"),  # of LabVIEW, InfluxDB and Home Assistant
)


class Table(ABC):
    """Only the columns that are asked for must hold numbers.

    Attributes:
        columns: Each column's name and unit.
        notes: What was read as missing, or was repaired, in the columns that were asked for so far.
    """

    columns: list[Column]

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yield the data rows, each with one cell per column."""

    @abstractmethod
    def numbers(self, columns: Sequence[Column], allow_missing: bool = False) -> NDArray[np.float64]:
        """Return an array with a row per data row.

        With `allow_missing`, empty cells, words such as `unavailable` and codes such as −9999 are NaN.
        """

    @abstractmethod
    def times(self, column: Column) -> tuple[NDArray[np.float64], str]:
        """Return the times and their unit. Clock times count in seconds from the first row."""

    def cleaned(self) -> Iterator[list[str]]:
        """Yield the data rows without stray spaces, and with numbers written with a decimal point."""
        return (row for _, row in self.rows())

    def sampled(self, column: Column) -> NDArray[np.bool_] | slice:
        """Return the rows at which a column has a sample of its own. Between them it repeats the last."""
        return slice(None)

    def note(self, text: str) -> None:
        """Add a sentence to `notes`, once."""
        if (text := f"{self.path}: {text}") not in self.notes:
            self.notes.append(text)

    def matching(self, name: str) -> list[Column]:
        """Return the columns called `name`, ignoring case and spacing only if nothing matches exactly."""
        exact = [column for column in self.columns if name in (column.header, column.name)]
        exact = exact or [column for column in self.columns if name in column.aliases]
        return exact or [column for column in self.columns if loosely(name) in map(loosely, column.names)]

    def column(self, name: str) -> Column:
        """Return the column called `name`. A unit behind the name, as in `p [barg]`, overrules the file's."""
        found = self.matching(name)
        stated = re.fullmatch(r"(.*\S)\s*\[([^\[\]]+)\]", name.strip())
        if not found and stated and self.matching(stated[1]):
            return replace(self.column(stated[1]), unit=stated[2].strip())
        if not found:
            raise InputError(f"{self.path}: has no column '{name}'. {suggest(name, (c.name for c in self.columns))}")
        if len(found) > 1:
            places = " and ".join(str(column.index + 1) for column in found)
            raise InputError(f"{self.path}: columns {places} are both called '{name}'. Rename one.")
        return found[0]

    def time_column(self) -> Column:
        for name in _TIME_NAMES:
            # A capital T is usually a temperature, and so is a t in degrees.
            if [c for c in self.matching(name) if "T" not in c.names and not _TEMPERATURE.fullmatch(c.unit)]:
                return self.column(name)
        first = next(self.rows(), (0, [""]))[1]
        for column, cell in zip(self.columns[:3], first, strict=False):
            if clocks.is_clock(cell):
                return column
        if self.columns[0].name == INDEX:
            if any(row[0].strip() != str(i) for i, (_, row) in enumerate(self.rows())):
                return self.columns[0]
            raise InputError(
                f"{self.path}: its first column may count rows or seconds. If seconds, set `time: {INDEX}`."
            )
        raise InputError(f"{self.path}: has no time column. Call it 'time', or give its name with the setting `time`.")

    def blame(self, column: Column, row: int, error: Exception | str) -> InputError:
        return InputError(f"{self.path}, row {row}, column '{column.name}': {error}")

    def restore_sign(self, column: Column, values: NDArray[np.float64], hottest: float) -> None:
        """Repair a temperature that was logged as an unsigned integer. No true one of its `values` is `hottest`."""
        if (excess := cells.wrapped(values, hottest)).any():
            values[:] = (values - excess).round(6)
            self.note(
                f"{np.count_nonzero(excess)} values of '{column.name}' are below zero, and were logged without their "
                f"sign, as unsigned integers. So {excess.max():.12g} is subtracted from them."
            )

    def _repair(self, column: Column, values: NDArray[np.float64], rows: Sequence[int] | None, scale: float) -> None:
        """Turn a logger's codes into NaN, and note what is missing. With the `rows`' numbers, refuse them instead."""
        if degrees := _TEMPERATURE.fullmatch(column.unit):
            self.restore_sign(column, values, np.inf if any(degrees.groups()) else _HOTTEST / abs(scale))
        coded = cells.sentinels(values)
        codes = " and ".join(f"{code:.10g}" for code in np.unique(values[coded]))
        if rows is not None and codes:
            raise self.blame(column, rows[int(coded.argmax())], f"{codes} marks a missing value. {cells.ALLOW_GAPS}")
        values[coded] = np.nan
        if count := np.isnan(values).sum():
            marked = f", marked by {codes}" if codes else ""
            self.note(f"{count} of {len(values)} values of '{column.name}' are missing{marked}.")
