"""Tables as people save them: one reader and one writer for every command."""

from fastyard.tables.options import TableOptions
from fastyard.tables.reading import read_table
from fastyard.tables.table import Table
from fastyard.tables.writing import TABLE_SUFFIXES, write_table

__all__ = ["TABLE_SUFFIXES", "Table", "TableOptions", "read_table", "write_table"]
