"""Reads cells as numbers or as clock times. Where a spelling has two readings, the rest of the file decides."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

_SWITCHES = {"true": 1.0, "yes": 1.0, "on": 1.0, "wahr": 1.0, "false": 0.0, "no": 0.0, "off": 0.0, "falsch": 0.0}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "inf", "-inf"}
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+\d.eE \n]*")
_TIME = r"(\d{1,3}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AaPp][Mm])?"
_CLOCK = re.compile(_TIME)
_DATED = re.compile(rf"(\d{{1,4}})([./-])(\d{{1,2}})\2(\d{{1,4}})(?:[ T,]+{_TIME})?")
_MONTHS = ("jan|jän", "feb", "mar|mär|mrz", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt", "nov", "dec|dez")
_MONTH = rf"((?:{'|'.join(_MONTHS)})[a-z]*)\.?"
_NAMED = re.compile(
    rf"(?:[a-z]+\.?,? )?(?:(\d\d?)\.?[ -]{_MONTH}|{_MONTH} (\d\d?)),?[ -](\d{{4}}|\d\d(?!:))\b(.*)", re.IGNORECASE
)
_SPAN = re.compile(rf"(-?\d+) days?,? \+?{_TIME}")
_DAY = 86400.0


class CellError(Exception):
    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def _tidy(cell: str) -> str:
    text = cell.strip().replace("−", "-").removeprefix("'")
    return re.sub(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))", "", text)


def is_value(cell: str) -> bool:
    text = _tidy(cell)
    return bool(_NUMBER.fullmatch(text.rstrip(" %"))) or is_clock(text)


def is_clock(cell: str) -> bool:
    text = cell.strip()
    return bool(_CLOCK.fullmatch(text) or _DATED.match(text) or _NAMED.fullmatch(text) or _SPAN.fullmatch(text))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first number that can be read in only one way."""
    for cell in cells:
        text = _tidy(cell)
        if _NUMBER.fullmatch(text) and not _EITHER.fullmatch(text) and (marks := re.findall("[.,]", text)):
            if marks.count(marks[-1]) == 1:
                return str(marks[-1])
            if not _DATED.fullmatch(text):
                return "," if marks[-1] == "." else "."
    return None


def _number(cell: str, mark: str | None) -> float:
    text = _tidy(cell)
    if text.lower() in _SWITCHES:
        return _SWITCHES[text.lower()]
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"'{cell.strip():.40}' is not a number. Correct it; a unit belongs in the header.")
    if mark is None and _EITHER.fullmatch(text):
        raise ValueError(
            f"'{text}' may have a decimal mark or a thousands separator. Save the numbers without thousands "
            "separators, and with more or fewer than three decimals."
        )
    point, group = (",", ".") if mark == "," else (".", ",")
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{point}\d*)?", text):
        text = text.replace(group, "")
    if group in text or text.count(point) > 1:
        raise ValueError(f"'{text}' does not use the decimal mark '{point}' of the other numbers. Use one throughout.")
    value = float(text.replace(point, "."))
    if not np.isfinite(value):
        raise ValueError(f"'{text}' is too large. Correct it.")
    return value


def with_decimal_point(cell: str, mark: str | None) -> str:
    try:
        return repr(_number(cell, mark)) if "," in cell or (mark == "," and "." in cell) else cell.strip()
    except ValueError:
        return cell.strip()


def numbers(cells: Sequence[str], mark: str | None, allow_missing: bool = False) -> NDArray[np.float64]:
    if mark == "." and _PLAIN.fullmatch("\n".join(cells)):
        try:
            values = np.array(list(map(float, cells)))
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # the loop below finds the cell
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        missing = cell.strip().lower() in _MISSING
        if missing and not allow_missing:
            raise CellError(i, "the value is missing. Fill it in, or delete the row.")
        try:
            values[i] = np.nan if missing else _number(cell, mark)
        except ValueError as error:
            raise CellError(i, str(error)) from None
    return values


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
    if match := _DATED.fullmatch(text):
        a, b, c = int(match[1]), int(match[3]), int(match[4])
        year, month, day = (a, b, c) if len(match[1]) == 4 else (c, b, a) if day_first or match[2] == "." else (c, a, b)
        return datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC).timestamp(), _of_day(*match.groups()[4:])
    stamp = datetime.fromisoformat(text)
    return stamp.replace(microsecond=0, tzinfo=stamp.tzinfo or UTC).timestamp(), stamp.microsecond * 1e-6


def elapsed(cells: Sequence[str]) -> NDArray[np.float64]:
    """Return the seconds from the first clock time to each. Times without a date may pass midnight."""
    readings, errors = [], []
    for day_first in (True, False):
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
    if differing := np.flatnonzero(readings[0] != readings[-1]).tolist():
        raise CellError(differing[0], f"'{cells[differing[0]]}' may have the day or the month first. Write YYYY-MM-DD.")
    return readings[0]


def other_time_unit(times: NDArray[np.float64]) -> tuple[str, str] | None:
    """Return the name and symbol of the unit that times without one look as if they had, if that is not seconds."""
    if 30_000 < times[0] < 80_000 and len(times) > 1 and np.median(np.diff(times)) < 0.05:
        return "days, as a spreadsheet's dates do", "d"
    return ("milliseconds since 1970", "ms") if times[0] > 1e11 else None
