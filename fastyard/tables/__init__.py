"""Tables as people save them: one reader and one writer for every command.

A file's kind is told from its contents. UTF-8 and UTF-16 need no byte-order mark, and other code pages are
guessed with a warning. Titles, empty rows and columns, repeated headers and last rows of totals are no data.
"""

from fastyard.tables.options import TableOptions, pair
from fastyard.tables.reading import read_table
from fastyard.tables.summary import TableFrame, TableReading, reading_of
from fastyard.tables.table import Table
from fastyard.tables.timeline import Timeline
from fastyard.tables.writing import TABLE_SUFFIXES, write_table

__all__ = [
    "TABLE_SUFFIXES",
    "Table",
    "TableFrame",
    "TableOptions",
    "TableReading",
    "Timeline",
    "pair",
    "read_table",
    "reading_of",
    "write_table",
]
