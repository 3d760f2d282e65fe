"""Units that a dashboard writes behind each number, as in 4.04 bar. They are taken off, and become the column's."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from rgpm.errors import InputError
from rgpm.support.tables.cells import is_value
from rgpm.support.tables.rows import Row

_WITH_UNIT = re.compile(r"([-+−]?[\d.,']*\d(?:[eE][-+]?\d+)?)\s*((?![eE][-+]?\d)(?:[%°]|[^\W\d_])[^\s:]{0,11}|°\s[CF])")


def found(top: Sequence[Sequence[str]]) -> dict[int, str]:
    """Return the unit of each column in which most numbers have the same one."""
    seen: dict[int, Counter[str]] = defaultdict(Counter)
    for row in top:
        for i, cell in enumerate(row):
            if (match := _WITH_UNIT.fullmatch(cell.strip())) or is_value(cell):
                seen[i][match[2] if match else ""] += 1
    usual = {i: counts.most_common(1)[0] for i, counts in seen.items()}
    return {
        i: unit
        for i, (unit, count) in usual.items()
        if unit and 2 * count >= min(seen[i].total(), len(top) - 1) and count > (len(top) > 2)
    }


def without(rows: Callable[[], Iterator[Row]], units: Mapping[int, str], path: Path) -> Callable[[], Iterator[Row]]:
    """Return the same rows with bare numbers. A unit that changes on the way down is an error."""

    def bare() -> Iterator[Row]:
        begun: set[int] = set()
        for number, given in rows():
            row = list(given)
            for i in (i for i in units if i < len(row)):
                if (match := _WITH_UNIT.fullmatch(row[i].strip())) and match[2] == units[i]:
                    row[i] = match[1]
                    begun.add(i)
                elif match and i in begun:
                    raise InputError(
                        f"{path}, row {number}: '{row[i].strip()}' is not in {units[i]}, as the rest of its column is. "
                        "Export each column in one unit."
                    )
            yield number, row

    return bare
