"""A logger's channels as a table. Where their times differ, it has a row for every time of any of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rgpm.errors import InputError
from rgpm.support.tables.cells import ALLOW_GAPS
from rgpm.support.tables.columns import Column, read_header
from rgpm.support.tables.rows import Row
from rgpm.support.tables.table import Table

Floats = NDArray[np.float64]
_SPELLINGS = {
    "Volts": "V",
    "Amps": "A",
    "Newtons": "N",
    "Pascals": "Pa",
    "Deg C": "degC",
    "Deg F": "degF",
    "Kelvins": "K",
}


@dataclass(frozen=True)
class Channel:
    """`times` are None if the file has none for this channel. The first of `names` is shown."""

    names: tuple[str, ...]
    unit: str
    times: Floats | None
    values: Floats


class ChannelTable(Table):
    def __init__(self, path: Path, channels: list[Channel], time_unit: str = "s") -> None:
        super().__init__(path)
        bases = list({id(c.times): c.times for c in channels if c.times is not None}.values())
        for times in bases:
            self._check_order(times)
        shared = all(np.array_equal(times, bases[0]) for times in bases)
        self._times = (bases[0] if shared else np.unique(np.concatenate(bases).round(9))) if bases else None
        self._length = max(len(c.values) for c in channels) if self._times is None else len(self._times)
        if self._times is not None:
            channels = [replace(c, times=None) if shared else c for c in channels if c.names[0].lower() != "time"]
            channels.insert(0, Channel(("time",), time_unit, None, self._times))
        self._channels = channels
        self.columns = [
            replace(read_header(i, c.names[0], _SPELLINGS.get(c.unit, c.unit)), aliases=c.names[1:])
            for i, c in enumerate(channels)
        ]

    def _check_order(self, times: Floats) -> None:
        if back := np.flatnonzero(~(np.diff(times) >= 0)).tolist():
            raise InputError(f"{self.path}: time runs backwards after sample {back[0] + 1}. Split the file there.")

    def _values(self, column: Column) -> Floats:
        channel = self._channels[column.index]
        if channel.times is None or self._times is None:
            return np.concatenate([channel.values, np.full(self._length, np.nan)])[: self._length]
        return channel.values[np.maximum(np.searchsorted(channel.times.round(9), self._times, "right") - 1, 0)]

    def sampled(self, column: Column) -> NDArray[np.bool_] | slice:
        times = self._channels[column.index].times
        return slice(None) if times is None or self._times is None else np.isin(self._times, times.round(9))

    def rows(self) -> Iterator[Row]:
        for number, row in enumerate(zip(*map(self._values, self.columns), strict=True), 1):
            yield number, [repr(float(value)) for value in row]

    def numbers(self, columns: Sequence[Column], allow_missing: bool = False) -> Floats:
        out = np.column_stack([self._values(column) for column in columns])
        if not allow_missing and not np.isfinite(out).all():
            row, j = np.argwhere(~np.isfinite(out))[0]
            raise InputError(
                f"{self.path}, sample {row + 1}, channel '{columns[j].name}': the value is missing. {ALLOW_GAPS}"
            )
        out = np.where(np.isfinite(out), out, np.nan)
        for j, column in enumerate(columns):
            self._repair(column, out[:, j], None if allow_missing else range(1, len(out) + 1), 1)
        return out

    def times(self, column: Column) -> tuple[Floats, str]:
        self._check_order(values := self.numbers([column])[:, 0])
        return values, column.unit or "s"
