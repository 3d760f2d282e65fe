"""The signals that are captured at each step: the recorded ones, then those that only metrics and figures need."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from fnmatch import fnmatchcase
from itertools import chain
from typing import Any

import numpy as np

from cosim import shipped, units
from cosim.errors import Key, SettingError, suggest
from cosim.master.planning.ends import End
from cosim.master.planning.wiring import Wiring
from cosim.results.traces import Floats, Line, Panel

_MOST_PANELS, _MOST_LINES = 8, 6


class Columns(list[End]):
    """It also catches a difference of temperatures that the scenario takes for a temperature.

    Many models give both in kelvin and do not say which is which. For a difference, 12 degC would then become 285 K.
    """

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self._places: dict[str, int] = {}
        self.by_owner: dict[str | None, list[int]] = defaultdict(list)
        self._temperatures: dict[int, tuple[Key, str]] = {}
        """The columns in plain kelvin for which the scenario gives degrees. Their first values show what they are."""

    def add(self, name: str) -> int:
        """Capture a signal, and return its column."""
        end = self.wiring.find(name)
        if end.name not in self._places:
            self._places[end.name] = len(self)
            self.by_owner[end.owner].append(len(self))
            self.append(end)
        return self._places[end.name]

    def line(self, name: str, unit: units.Unit | None) -> Line:
        column = self.add(name)
        return Line(name, column, *units.conversion(self[column].port.unit, unit))

    def check_degrees(self, key: Key, name: str, wanted: units.Unit | None, value: Any = None) -> None:
        """Have the run check that a signal is a temperature, if the unit `wanted` or a `value` for it needs that."""
        in_degrees = wanted and wanted.offset and not wanted.relative
        if in_degrees and units.looks_like_a_difference(value):
            raise self.wiring.document.error(
                key,
                f"{value} would be {units.magnitude(value, wanted):g} {wanted}, since nothing says that {name} is a "
                f"difference. Write the value in {wanted}.",
            )
        if units.is_plain_kelvin(self.wiring.find(name).port.unit) and (
            in_degrees or units.becomes_a_temperature(value, wanted)
        ):
            self._temperatures.setdefault(self.add(name), (key, name))

    def has_doubts(self) -> bool:
        return bool(self._temperatures)

    def objection(self, rows: Floats) -> str:
        """Return the error if a temperature turns out to be a difference. Zero is often only a start value."""
        for column in list(self._temperatures):
            for first in rows[np.abs(rows[:, column]) > 0, column][:1]:
                key, name = self._temperatures.pop(column)
                if first < units.LARGEST_DIFFERENCE:
                    message = (
                        f"is in degrees, which count from 0 °C or 0 °F, but {name} is {first:g} K and so looks like a "
                        "difference. Write this in K, or give that signal the unit delta_K."
                    )
                    return str(self.wiring.document.error(key, message))
        return ""


def _shown(wiring: Wiring) -> Iterator[str]:
    """Yield the signals that are plotted or scored. A wrong name is reported later, with its own key."""
    scenario = wiring.scenario
    judged: list[Any] = [*scenario.metrics.values(), *scenario.require.values()]
    scored = (name for spec in judged for name in (spec.signal, spec.reference, spec.when) if name)
    for name in chain(*scenario.plot, scored):
        with suppress(SettingError):
            yield wiring.find(name).name


def _listed(wiring: Wiring, default: list[str]) -> list[str]:
    signals, found = wiring.scenario.record.signals, []
    for i, name in enumerate([*default, *_shown(wiring)] if signals is None else signals):
        with wiring.document.at("record", "signals", i):
            if signals is not None and ("*" in name or "?" in name):
                found += [wiring.find(match).name for match in wiring.matching(name)]
            elif name != "time":
                found.append(wiring.find(name).name)
    return found


def record(
    columns: Columns, default: list[str], fixed: Mapping[str, str] | None
) -> tuple[dict[str, str], Floats | None]:
    """Capture the signals that the scenario records, or the `fixed` ones in their units.

    Return each one's unit, and the gains and offsets if any has another unit than its port.
    """
    wiring = columns.wiring
    for name in _listed(wiring, default) if fixed is None else fixed:
        columns.add(name)
    own = {end.name: str(end.port.unit or "") for end in columns}
    wanted = dict(fixed or {})
    lines = [
        columns.line(name, units.unit(text)) for name, text in wanted.items() if text and own[name] not in ("", text)
    ]
    for pattern, text in wiring.scenario.record.units.items() if fixed is None else ():
        with wiring.document.at("record", "units", pattern):
            if not (names := [name for name in own if name == pattern or fnmatchcase(name, pattern)]):
                raise SettingError(f"no such signal is recorded. {suggest(pattern, own)}")
            for name in names:
                if wiring.find(name).port.unit is None:
                    raise SettingError(f"{name} has no unit to convert from. Give it one under its slave's `units`.")
                lines.append(columns.line(name, units.unit(text)))
                columns.check_degrees(("record", "units", pattern), name, units.unit(text))
                wanted[name] = text
    scales = np.array([np.ones(len(own)), np.zeros(len(own))])
    for line in lines:
        scales[:, line.column] = line.gain, line.offset
    return own | wanted, scales if lines else None


def panels(columns: Columns, recorded: int) -> list[Panel]:
    """Return the scenario's panels, each in its first signal's unit; else the recorded signals grouped by unit."""
    wiring, found = columns.wiring, []
    by_unit: dict[str, list[str]] = {}
    for end in columns[:recorded]:
        by_unit.setdefault(str(end.port.unit or end.name), []).append(end.name)
    for i, names in enumerate(
        wiring.scenario.plot or [group[:_MOST_LINES] for group in by_unit.values()][:_MOST_PANELS]
    ):
        # A shipped rig's panels outlive the signals that a user's plant or variant does not have.
        is_shipped = wiring.document.origin(("plot", i)).folder.is_relative_to(shipped.SCENARIOS)
        lines: list[Line] = []
        for name in names:
            with wiring.document.at("plot", i), suppress(SettingError) if is_shipped else nullcontext():
                unit = wiring.find(lines[0].name if lines else name).port.unit
                lines.append(columns.line(name, unit))
        if lines:
            found.append(Panel(str(unit or ""), lines))
    return found
