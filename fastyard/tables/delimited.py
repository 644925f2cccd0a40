"""Splits CSV and its relatives into cells."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator

import polars as pl

from fastyard.errors import InputError, warn
from fastyard.tables.layout import (
    HEAD_ROWS,
    Cells,
    count_expected,
    count_filled,
    find_header,
    name_columns,
    title_with_unit,
)

_SEPARATORS = ("\t", ";", "|", ",")  # on a tie the comma loses, as it also occurs in numbers
_HEAD_CHARACTERS = 2**18
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_LEADING_BLANKS = re.compile(r"\s*\n")
_BATCH_ROWS = 50_000


def split_text(text: str, source: str, expected: Collection[str]) -> Cells:
    """The cells below the header, as text."""
    declared = _DECLARED_SEPARATOR.match(text)
    preamble = declared or _LEADING_BLANKS.match(text)
    start = preamble.end() if preamble else 0
    head = text[start : start + _HEAD_CHARACTERS]
    choices = (declared[1],) if declared else _SEPARATORS
    try:
        separator = max(choices, key=lambda choice: _merit(_head_rows(head, choice)[0], expected))
        rows, last_lines = _head_rows(head, separator)
    except (csv.Error, ValueError):
        raise InputError(f"{source}: this does not look like a table; check its quotation marks.") from None
    if not any(map(count_filled, rows)):
        raise InputError(f"{source}: the file is empty.")

    index = find_header(rows, expected)
    header_line = text.count("\n", 0, start) + last_lines[index]
    names = name_columns(rows[index], len(rows[index]), f"{source}, line {header_line}")
    start += sum(len(line) + 1 for line in head.split("\n")[: last_lines[index]])
    line_count = text.count("\n", start) + (start < len(text) and text[-1] != "\n")
    cells, lines = _split_regular(text, start, line_count, separator, names) or _split_irregular(
        text[start:], separator, names, source, header_line
    )
    grid = Cells(source, cells, lines + header_line, separator=separator, title=title_with_unit(rows[:index]))
    if cells.height < line_count:
        _warn_of_swallowed_rows(grid, separator)
    return grid


def _warn_of_swallowed_rows(grid: Cells, separator: str) -> None:
    """Two stray quotation marks, such as ditto marks, make one valid cell of all the rows between them."""
    for column in grid.cells:
        is_wide = column.str.count_matches(separator, literal=True) >= grid.cells.width - 1
        rows = (is_wide & column.str.contains(r"\n.*\d")).arg_true()
        if len(rows):
            lines = column[rows[0]].count("\n") + 1
            warn(
                "stray-quote",
                f"{grid.place(rows[0])}: a quotation mark under {column.name} makes one cell of "
                f"{lines:,} lines that look like rows. If they are rows, remove it.",
            )


def _head_rows(head: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    rows, last_lines = [], []
    for row in itertools.islice(reader, HEAD_ROWS):
        rows.append(row)
        last_lines.append(reader.line_num)
    return rows, last_lines


def _merit(rows: list[list[str]], expected: Collection[str]) -> tuple[int, bool, int, int]:
    """How much like a table the rows are, when split by one separator."""
    if not any(map(count_filled, rows)):
        return -1, False, 0, 0
    index = find_header(rows, expected)
    width = len(rows[index])
    below = [len(row) for row in rows[index + 1 :] if count_filled(row)]
    splits = width > 1 and (not below or max(below) > 1)
    return count_expected(rows[index], expected), splits, below.count(width), width


def _split_regular(
    text: str, start: int, line_count: int, separator: str, names: list[str]
) -> tuple[pl.DataFrame, pl.Series] | None:
    """The cells from `start` on and their lines, at full speed; or None if they stray from standard CSV."""
    is_spaced = '"' in text and f"{separator} " in text
    if not separator.isascii() or (
        is_spaced and re.compile(f'{re.escape(separator)} +"').search(text, start)
    ):
        return None
    numbered = separator.join(f"c{position}" for position in range(len(names))) + "\n"
    body = memoryview(text.encode())[len(text[:start].encode()) :]  # a large text is slow to copy
    try:
        cells = pl.read_csv(numbered.encode() + body, separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    lines = pl.int_range(1, cells.height + 1, eager=True)
    if cells.height != line_count:
        breaks = cells.select(pl.sum_horizontal(pl.all().str.count_matches("\n", literal=True))).to_series()
        if cells.height + breaks.sum() != line_count:
            return None
        lines += breaks.cum_sum() - breaks
    cells.columns = names
    return cells, lines


def _split_irregular(
    body: str, separator: str, names: list[str], source: str, header_line: int
) -> tuple[pl.DataFrame, pl.Series]:
    """Cells and their lines row by row, which forgives loose quoting and can name a faulty line."""
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    width = len(names)
    lines = [1]

    def padded_rows() -> Iterator[list[str]]:
        for row in reader:
            if len(row) > width and count_filled(row[width:]):
                raise InputError(
                    f"{source}, line {header_line + lines[-1]}: {len(row)} cells under {width} headers. "
                    f"Put quotes around any value that holds {separator!r}."
                )
            lines.append(reader.line_num + 1)
            yield row if len(row) == width else (row + [""] * width)[:width]

    schema = dict.fromkeys(names, pl.String)
    batches, rows = [pl.DataFrame(schema=schema)], padded_rows()
    try:
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            batches.append(pl.DataFrame(dict(zip(names, zip(*batch, strict=True), strict=True)), schema))
    except csv.Error:
        raise InputError(
            f"{source}, line {header_line + lines[-1]}: a quoted cell does not end in a quotation mark."
        ) from None
    return pl.concat(batches), pl.Series(lines[:-1], dtype=pl.Int64)
