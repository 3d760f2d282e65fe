"""One reader for users' tables, as people and spreadsheets really save them."""

from rgpm.tables.channels import ChannelTable
from rgpm.tables.columns import Column
from rgpm.tables.output import csv_text, heading
from rgpm.tables.table import Table

__all__ = ["ChannelTable", "Column", "Table", "csv_text", "heading"]
