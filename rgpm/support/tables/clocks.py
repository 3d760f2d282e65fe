"""Reads cells as dates and clock times."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

_TIME = r"(\d{1,3}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AaPp][Mm])?"
_CLOCK = re.compile(_TIME)
DATED = re.compile(rf"(\d{{1,4}})([./-])(\d{{1,2}})\2(\d{{1,4}})(?:[ T,]+{_TIME})?")
_MONTHS = ("jan|jän", "feb", "mar|mär|mrz", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt", "nov", "dec|dez")
_MONTH = rf"((?:{'|'.join(_MONTHS)})[a-z]*)\.?"
_NAMED = re.compile(
    rf"(?:[a-z]+\.?,? )?(?:(\d\d?)\.?[ -]{_MONTH}|{_MONTH} (\d\d?)),?[ -](\d{{4}}|\d\d(?!:))\b(.*)", re.IGNORECASE
)
_SPAN = re.compile(rf"(-?\d+) days?,? \+?{_TIME}")
_DAY = 86400.0
_NO_YEAR = re.compile(rf"(\d\d?[./-])(\d\d?)\.?[ T,]+({_TIME})")
_HOUR = 3600.0


class CellError(Exception):
    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def is_clock(cell: str) -> bool:
    text = cell.strip()
    return bool(DATED.match(text)) or any(form.fullmatch(text) for form in (_CLOCK, _NAMED, _SPAN, _NO_YEAR))


def _of_day(hour: str | None, minute: str | None, second: str | None, half: str | None) -> float:
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    return 3600.0 * hours + 60.0 * int(minute or 0) + float((second or "0").replace(",", "."))


def _instant(text: str, day_first: bool) -> tuple[float, float]:
    """Return whole seconds since 1970 and the rest, apart, so that differences keep their fractions."""
    if match := _CLOCK.fullmatch(text):
        return 0.0, _of_day(*match.groups())
    if match := _SPAN.fullmatch(text):
        return _DAY * int(match[1]), _of_day(*match.groups()[1:])
    if match := _NAMED.fullmatch(text):
        number = next(i for i, names in enumerate(_MONTHS, 1) if re.match(names, match[2] or match[3], re.IGNORECASE))
        text = f"{match[1] or match[4]}.{number}.{match[5]}{match[6]}"
    if match := DATED.fullmatch(text):
        a, b, c = int(match[1]), int(match[3]), int(match[4])
        year, month, day = (a, b, c) if len(match[1]) == 4 else (c, b, a) if day_first or match[2] == "." else (c, a, b)
        return datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC).timestamp(), _of_day(*match.groups()[4:])
    stamp = datetime.fromisoformat(text)
    return stamp.replace(microsecond=0, tzinfo=stamp.tzinfo or UTC).timestamp(), stamp.microsecond * 1e-6


def _with_years(cells: Sequence[str]) -> Sequence[str]:
    """Give dates without a year one: a leap year only if 29 February is there, and the next after 31 December."""
    if not _NO_YEAR.fullmatch(cells[0].strip()):
        return cells
    found = [_NO_YEAR.fullmatch(cell.strip()) for cell in cells]
    days = [match and sorted((int(match[1][:-1]), int(match[2]))) for match in found]
    turns = np.cumsum([0, *(day == [1, 1] and before == [12, 31] for before, day in pairwise(days))])
    first = 2000 - turns[days.index([2, 29])] if [2, 29] in days else 2001
    return [
        f"{match[1]}{match[2]}{match[1][-1]}{first + turn} {match[3]}" if match else cell
        for match, turn, cell in zip(found, turns, cells, strict=True)
    ]


def summer_time_ends(seconds: NDArray[np.float64], cells: Sequence[str]) -> list[int]:
    """Return the rows at which a clock was put back by an hour, early on a Sunday in spring or autumn."""

    def is_the_night(cell: str, day_first: bool) -> bool:
        try:
            date = datetime.fromtimestamp(sum(_instant(cell.strip(), day_first)), UTC)
        except ValueError:
            return False
        return date.weekday() == 6 and date.hour < 4 and date.month in (3, 4, 10, 11)

    steps = np.diff(seconds)
    usual = max(10 * float(np.median(np.abs(steps))), 900.0) if len(steps) else 0.0
    back = np.flatnonzero((steps >= -_HOUR) & (steps < min(usual - _HOUR, -60))) + 1
    return [i for i in back.tolist() if is_the_night(cells[i], True) or is_the_night(cells[i], False)]


def elapsed(cells: Sequence[str]) -> NDArray[np.float64]:
    """Return the seconds from the first clock time to each. Times without a date may pass midnight."""
    readings, errors, cells = [], [], _with_years(cells)
    for day_first in (True,) if re.match(r"\s*\d{4}", cells[0]) else (True, False):
        instants = np.empty((len(cells), 2))
        for i, cell in enumerate(cells):
            try:
                instants[i] = _instant(cell.strip(), day_first)
            except ValueError:
                errors.append(CellError(i, f"'{cell.strip():.40}' is not a time. Write it like 2026-03-31 14:05:09.5."))
                break
        else:
            seconds = (instants - instants[0]).sum(axis=1)
            if not instants[:, 0].any():
                seconds[1:] += _DAY * np.cumsum(np.diff(seconds) < -_DAY / 2)
            readings.append(seconds.round(6))
    if not readings:
        raise max(errors, key=lambda error: error.index)
    # A log passes midnight into the next day, not into the next month.
    steady = [seconds for seconds in readings if np.abs(np.diff(seconds)).max(initial=0) < _DAY / 2]
    readings = steady or readings
    if differing := np.flatnonzero(readings[0] != readings[-1]).tolist():
        raise CellError(differing[0], f"'{cells[differing[0]]}' may have the day or the month first. Write YYYY-MM-DD.")
    return readings[0]


def other_time_unit(times: NDArray[np.float64]) -> tuple[str, str] | None:
    """Return the name and symbol of the unit that times without one look as if they had, if that is not seconds."""
    if 30_000 < times[0] < 80_000 and len(times) > 1 and np.median(np.diff(times)) < 0.05:
        return "days, as a spreadsheet's dates do", "d"
    return ("milliseconds since 1970", "ms") if times[0] > 1e11 else None
