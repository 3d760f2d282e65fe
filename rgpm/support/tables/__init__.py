"""One reader for users' tables, as people and spreadsheets really save them."""

from rgpm.support.tables.channels import ChannelTable
from rgpm.support.tables.columns import Column
from rgpm.support.tables.output import csv_text, heading
from rgpm.support.tables.table import Table

__all__ = ["ChannelTable", "Column", "Table", "csv_text", "heading"]
