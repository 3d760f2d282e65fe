"""Reads cells as numbers. Where a spelling has two readings, the rest of the file decides."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from rgpm.support.tables.clocks import DATED, CellError, is_clock

_SWITCHES = {"true": 1.0, "yes": 1.0, "on": 1.0, "wahr": 1.0, "false": 0.0, "no": 0.0, "off": 0.0, "falsch": 0.0}
_MISSING = re.compile(
    r"[-–—*?.#]*|-?nan|[-+]?inf|n[./]?[av]\.?|#(n/?[av]|value!|wert!|div/0!|num!)|null|none|unavailable|unknown|undefined"
    r"|invalid|missing|offline|timeout|bad|no ?(data|value)|err(or)?|fehler"
)
_SENTINEL = re.compile(r"-9{3,7}|-?(3276[78]|214748364[78])|65535|4294967295|9{4,7}")
_WRAPS = [2**bits * step for bits in (16, 32) for step in (0.01, 0.018, 1 / 16, 0.1, 0.18, 1)]
"""Where an unsigned integer wraps round, by the degrees that it counts. Two of the steps were turned into °F."""
ALLOW_GAPS = "Fill it in, delete the row, or allow drop-outs with `gaps`."
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+\d.eE \n]*")


def _tidy(cell: str) -> str:
    text = cell.strip().replace("−", "-").removeprefix("'")
    return re.sub(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))", "", text)


def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch((text := _tidy(cell)).rstrip(" %")) or is_clock(text))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first number that can be read in only one way."""
    for cell in cells:
        text = _tidy(cell)
        if _NUMBER.fullmatch(text) and not _EITHER.fullmatch(text) and (marks := re.findall("[.,]", text)):
            if marks.count(marks[-1]) == 1:
                return str(marks[-1])
            if not DATED.fullmatch(text):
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
        missing = is_missing(cell)
        if missing and not allow_missing:
            word = f" ({cell.strip()})" if cell.strip() else ""
            raise CellError(i, f"the value is missing{word}. {ALLOW_GAPS}")
        try:
            values[i] = np.nan if missing else _number(cell, mark)
        except ValueError as error:
            raise CellError(i, str(error)) from None
    return values


def sentinels(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Tell where a logger has written a code for "no reading": one of the usual codes, far from all true values."""
    distinct = np.unique(values[np.isfinite(values)])
    codes = [
        x for x in (*distinct[:3], *distinct[-3:]) if abs(x) > 300 and _SENTINEL.fullmatch(f"{x:.10g}".replace(".", ""))
    ]
    others = np.setdiff1d(distinct, codes)
    span = np.ptp(others) if len(others) else 0.0
    # A signal with two levels may well be a command at full scale.
    far = [x for x in codes if (x < 0 or len(others) > 2) and (np.abs(others - x) > max(3 * span, abs(x) / 2)).all()]
    return np.isin(values, far)


def wrapped(values: NDArray[np.float64], hottest: float) -> NDArray[np.float64]:
    """Return by how much each temperature is too high because it wrapped round at zero, as −0.1 does to 6553.5.

    Such values lie near a wrap. They are above `hottest`, or else join the others without a jump once repaired.
    """
    for wrap in _WRAPS:
        near = np.abs(values - wrap) < 0.15 * wrap
        if near.any() and not sentinels(values)[near].all():
            known = np.isfinite(values)
            steps, crosses = np.abs(np.diff((values - wrap * near)[known])), np.diff(near[known])
            usual = min(steps[~crosses].max(initial=0), 0.01 * wrap)
            if values[near].min() > hottest or steps[crosses].min(initial=np.inf) <= 2 * usual:
                return np.where(near, wrap, 0.0)
    return np.zeros(len(values))


def is_word(cell: str) -> bool:
    return not (is_value(cell) or is_missing(cell) or cell.strip().lower() in _SWITCHES)


def is_missing(cell: str) -> bool:
    """Tell an empty cell, and a logger's word for a missing reading."""
    return bool(_MISSING.fullmatch(cell.strip().lower()))
