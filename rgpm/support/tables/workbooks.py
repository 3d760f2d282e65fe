"""Reads one sheet of an `.xlsx` or an `.xls` workbook as rows of text."""

import datetime
import io
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rgpm.errors import InputError, suggest

FILE_BYTES = 2 * 2**30
_NEW, _OLD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Sheets = Iterator[tuple[str, bool, Iterable[Iterable[Any]]]]
"""Each sheet's name, whether it is visible, and its rows."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((_NEW, _OLD))


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    return "" if value is None else str(value)


def _new_sheets(data: bytes, path: Path) -> Sheets:
    import openpyxl

    if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > FILE_BYTES:
        raise InputError(f"{path}: unpacks to more than {FILE_BYTES:,} bytes. Save the sheet as CSV.")
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()
        yield sheet.title, sheet.sheet_state == "visible", sheet.iter_rows(values_only=True)


def _old_sheets(data: bytes, path: Path) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            date = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return date.time() if cell.value < 1 else date
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, not sheet.visibility, (map(value, row) for row in sheet.get_rows())


def workbook_rows(data: bytes, path: Path, wanted: str | None) -> list[tuple[int, list[str]]]:
    """Return the rows that are not empty, of the sheet `wanted` or else of the only one that holds a table."""
    sheets, names = {}, []
    try:
        for name, visible, values in (_new_sheets if data.startswith(_NEW) else _old_sheets)(data, path):
            names.append(name)
            if name.strip().casefold() == wanted.strip().casefold() if wanted else visible:
                rows = ((i, list(map(_cell, row))) for i, row in enumerate(values, 1))
                sheets[name] = [(i, cells) for i, cells in rows if any(map(str.strip, cells))]
    except InputError:
        raise
    except Exception as error:  # the libraries pass on whatever their zip, XML and OLE readers raise
        raise InputError(
            f"{path}: is not a readable workbook, or is protected ({error}). Save it as .xlsx or as CSV."
        ) from None
    if wanted and not sheets:
        raise InputError(f"{path}: has no sheet '{wanted}'. {suggest(wanted, names)}")
    tables = {name: rows for name, rows in sheets.items() if sum(len(cells) > 1 for _, cells in rows) > 1}
    if len(tables) > 1:
        raise InputError(
            f"{path}: has tables on several sheets ({', '.join(tables)}). Choose one with --sheet, or with `sheet`."
        )
    return next(iter(tables.values()), max(sheets.values(), key=len, default=[]))
