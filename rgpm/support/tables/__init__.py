"""One reader for users' tables, as people and spreadsheets really save them."""

from os import PathLike
from pathlib import Path

from rgpm.support.files import read_bytes
from rgpm.support.tables.cell_table import CellTable
from rgpm.support.tables.channels import ChannelTable
from rgpm.support.tables.columns import Column
from rgpm.support.tables.loggers import read_channels
from rgpm.support.tables.output import csv_text, heading
from rgpm.support.tables.readings import by_sensor
from rgpm.support.tables.table import Table
from rgpm.support.tables.workbooks import FILE_BYTES

__all__ = ["Column", "Table", "csv_text", "heading", "read_table"]


def read_table(path: str | PathLike[str], sheet: str | None = None) -> Table:
    """Open a CSV file, a workbook or a logger's file. `sheet` picks one of a workbook's several tables."""
    file = Path(path)
    data = read_bytes(file, FILE_BYTES)
    if channels := read_channels(data, file):
        return ChannelTable(file, channels)
    table = CellTable(file, data, sheet)
    return by_sensor(table) or table
