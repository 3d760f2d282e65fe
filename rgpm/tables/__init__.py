"""One reader for users' tables, as people and spreadsheets really save them."""

from rgpm.tables.table import Column, Table, as_text

__all__ = ["Column", "Table", "as_text"]
