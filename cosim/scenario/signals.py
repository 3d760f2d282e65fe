"""Signals as functions of the time since their phase began."""

import zlib
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from cosim import reuse, units
from cosim.errors import InputError, SettingError, under
from cosim.scenario.kinds import declared_unit
from cosim.scenario.model import SignalSpec
from cosim.units import Unit
from rgpm.support.native import Floats
from rgpm.support.tables import Table, read_table

Signal = Callable[[Floats], Floats | float]

_EARLY = 1e-9
"""A jump counts from this many seconds before its time, so that rounding cannot move it by a step."""


class Points:
    """Joins the points by lines, or holds each. The first and last value last for ever.

    With `rows`, which are times, the signal drops out wherever the latest of them is more than `max_gap` ago.
    """

    def __init__(
        self, times: Floats, values: Floats, hold: bool, rows: Floats | None = None, max_gap: float = np.inf
    ) -> None:
        self.times, self.values, self._hold, self._max_gap = times, values, hold, max_gap
        self._latest = None if rows is None else Points(rows, rows, hold=True)
        widths = np.diff(times, append=np.inf)
        self._slopes = np.divide(np.diff(values, append=values[-1]), widths, out=np.zeros(len(times)), where=widths > 0)

    def __call__(self, t: Floats) -> Floats:
        i = np.maximum(self.times.searchsorted(t + _EARLY, side="right") - 1, 0)
        found = self.values[i] if self._hold else self.values[i] + self._slopes[i] * np.maximum(t - self.times[i], 0.0)
        return np.where(t - self._latest(t) > self._max_gap, np.nan, found) if self._latest else found


def _staircase(levels: Floats, hold: float, transition: float, repeat: bool) -> Signal:
    def level(i: Any) -> Floats:
        return levels[i % len(levels)] if repeat else levels.take(i, mode="clip")

    def signal(t: Floats) -> Floats:
        i = ((t + _EARLY) / hold).astype(int)
        if not transition:
            return level(i)
        return level(i) + (level(np.maximum(i - 1, 0)) - level(i)) * np.clip(1 - (t - i * hold) / transition, 0, 1)

    return signal


@cache
def _maximum_length_sequence() -> Floats:
    """Return the 32767 bits of the shift register x¹⁵ + x¹⁴ + 1."""
    bits = [1] * 15
    for i in range(2**15 - 1 - 15):
        bits.append(bits[i] ^ bits[i + 1])
    return np.array(bits, float)


def _positive_time(value: Any, default: float, *key: str) -> float:
    with under(*key):
        seconds = default if value is None else units.seconds(value)
    if seconds < _EARLY:
        raise SettingError(f"must be a time above zero, got {value!r}.", *key)
    return seconds


def seconds_of(table: Table, column: str | None) -> Floats:
    """Return a table's times, in seconds. Clock times count from the first row."""
    found = table.column(column) if column else table.time_column()
    values, unit = table.times(found)
    try:
        return np.asarray(units.convert(values, units.unit(unit), units.unit("s")))
    except SettingError as error:
        raise InputError(f"{table.path}, column '{found.name}': {error}") from None


class SignalFactory:
    """Builds a scenario's signals, reading each file once."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._own: dict[str, Mapping[str, Unit]] = {}
        self._cache, self._read = reuse.cache(), dict[Table, None]()

    def _table(self, spec: SignalSpec) -> Table:
        table = self._cache.once(file := str(spec.csv), ("table", spec.sheet), lambda: read_table(file, spec.sheet))
        self._read[table] = None
        return table

    @property
    def notes(self) -> list[str]:
        """What the files that were read have lacked."""
        return [note for table in self._read for note in table.notes]

    def unit_of(self, name: str, spec: SignalSpec, own: Mapping[str, Unit] | None = None) -> Unit | None:
        """Return the unit that the definition, or its file, declares. `own` are the units of what it feeds."""
        self._own[name] = own or {}
        declared = declared_unit(spec.model_dump(by_alias=True))
        if not declared and spec.csv:
            with under("csv"):
                declared = self._table(spec).column(spec.column or name).unit
        return units.unit(declared, own) if declared else None

    def build(self, name: str, spec: SignalSpec, unit: Unit | None, duration: float) -> Signal:
        """Return the signal in `unit`."""
        own = self._own.get(name)
        bare = units.unit(spec.unit, own) if spec.unit else unit

        def level(value: Any, difference: bool = False) -> float:
            number, given = units.split(value, own)
            if given or not spec.unit:
                return units.magnitude(value, unit.difference() if unit and difference else unit, own)
            return float(units.convert(number, bare.difference() if bare and difference else bare, unit))

        if spec.steps:
            hold, levels = (
                _positive_time(spec.hold, duration / len(spec.steps), "hold"),
                np.array([*map(level, spec.steps)]),
            )
            transition = 0.0 if spec.transition is None else _positive_time(spec.transition, 0, "transition")
            if transition > hold:
                raise SettingError(f"must not be longer than `hold`, which is {hold:g} s.", "transition")
            return _staircase(levels, hold, transition, spec.repeat)
        if spec.table:
            times = np.array([units.seconds(time) for time, _ in spec.table])
            if back := np.flatnonzero(np.diff(times) < 0).tolist():
                raise SettingError("time runs backwards here. Sort the table.", "table", back[0] + 1)
            return Points(times, np.array([level(value) for _, value in spec.table]), spec.interpolate == "hold")
        if spec.ramp:
            end = _positive_time(spec.ramp.duration, duration, "ramp", "duration")
            return Points(np.array([0, end]), np.array([level(spec.ramp.start), level(spec.ramp.to)]), False)
        if spec.sine:
            mean, amplitude = level(spec.sine.mean), level(spec.sine.amplitude, difference=True)
            period = _positive_time(spec.sine.period, 0, "sine", "period")
            return lambda t: mean + amplitude * np.sin(2 * np.pi / period * t)
        if spec.prbs:
            bit, low = _positive_time(spec.prbs.hold, 0, "prbs", "hold"), level(spec.prbs.low)
            sequence = np.where(_maximum_length_sequence(), level(spec.prbs.high), low)
            shift = zlib.crc32(f"{self._seed} {name}".encode())
            return lambda t: sequence[(((t + _EARLY) / bit).astype(np.int64) + shift) % len(sequence)]
        if spec.csv:
            with under("csv"):
                return self._from_file(name, spec, bare, unit, duration)
        value = level(spec.constant)
        return lambda t: value

    def _from_file(self, name: str, spec: SignalSpec, bare: Unit | None, unit: Unit | None, duration: float) -> Signal:
        table = self._table(spec)
        column = table.column(spec.column or name)
        values, own = self._cache.remembered(
            (table, column.index, spec.gaps),
            lambda: (table.numbers([column], allow_missing=spec.gaps)[:, 0], table.sampled(column)),
        )
        try:
            overruled = spec.unit and not (units.is_standard(column.unit) or column.unit in self._own.get(name, ()))
            own_unit = units.unit(column.unit, self._own.get(name)) if column.unit and not overruled else bare
            values = units.convert(values, own_unit, unit)
        except SettingError as error:
            raise InputError(f"{table.path}, column '{column.name}': {error}") from None
        times = self._cache.remembered((table, spec.time), lambda: seconds_of(table, spec.time))
        if spec.rebase:
            times = times - times[0]
        elif times[0] >= duration:
            raise InputError(f"{table.path}: starts at {times[0]:g} s, after its phase has ended. Add `rebase: yes`.")
        gap = () if spec.max_gap is None else (times, units.seconds(spec.max_gap))
        return Points(times[own], values[own], spec.interpolate == "hold", *gap)
