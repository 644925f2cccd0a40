"""Reads the right sheet of a spreadsheet."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import polars as pl

from fastyard.errors import InputError, argument, suggest, warn
from fastyard.tables.layout import (
    HEAD_ROWS,
    Cells,
    count_expected,
    count_filled,
    count_values,
    find_header,
    fold,
    name_columns,
    title_with_unit,
)
from fastyard.tables.sheet_xml import as_shown, column_number, merged_ranges

if TYPE_CHECKING:
    from fastexcel import ExcelSheet

MAX_UNPACKED_MB = 2_048
MAX_CELLS = 100_000_000

_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def read_workbook(data: bytes, source: str, sheet: str | None, expected: Collection[str]) -> Cells:
    """The cells below the header, as text. With no `sheet` named, the one most like the table wanted."""
    import fastexcel

    try:
        if data.startswith(b"PK"):
            _check_size(data, source)
            pool = ThreadPoolExecutor(1)  # merged cells are listed last, so they are sought meanwhile
            merged = pool.submit(merged_ranges, data)
            pool.shutdown(wait=False)
        book = fastexcel.read_excel(data)
        names = [name for name in book.sheet_names if sheet is None or fold(name) == fold(sheet)]
        if not names:
            raise InputError(f"{source}: no sheet {sheet!r}. {suggest(str(sheet), book.sheet_names)}")
        loaded = [book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string") for name in names]
        sheets = {
            one.name: _cells_of(one) for one in loaded if one.width and (sheet or one.visible == "visible")
        }
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(
            f"{source}: not a workbook that can be read. It may be damaged, or locked by a password."
        ) from None

    heads = {name: cells.head(HEAD_ROWS).fill_null("").rows() for name, cells in sheets.items()}
    merits = {name: _merit(head, expected) for name, head in heads.items() if any(map(count_filled, head))}
    if not merits:
        raise InputError(f"{source}: the {'sheet' if sheet else 'workbook'} is empty.")
    chosen, *rivals = (name for name, merit in merits.items() if merit == max(merits.values()))
    if rivals:
        warn(
            "sheet-unused",
            f"{source}: only the sheet {chosen!r} was read, not {rivals[0]!r}. "
            f"{argument('sheet', 'NAME')} picks another.",
        )
    if len(book.sheet_names) > 1:
        source = f"{source}, sheet {chosen!r}"

    index = find_header(heads[chosen], expected)
    cells = sheets[chosen][index + 1 :]
    cells.columns = name_columns(heads[chosen][index], cells.width, f"{source}, row {index + 1}")
    lines = pl.int_range(cells.height, eager=True) + index + 2
    grid = Cells(source, cells, lines, line_word="row", title=title_with_unit(heads[chosen][:index]))
    if not data.startswith(b"PK"):
        return grid
    first_column = next(one for one in loaded if one.name == chosen).selected_columns[0].absolute_index + 1
    try:
        return as_shown(grid, data, chosen, first_column, merged.result())
    except (KeyError, StopIteration, ElementTree.ParseError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{source}: the workbook's formats are damaged. Save it afresh.") from None


def _check_size(data: bytes, source: str) -> None:
    """Refuse a small file that would fill the memory once unpacked."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB * 2**20:
            raise InputError(
                f"{source}: unpacked, it is over the limit of {MAX_UNPACKED_MB:,} MB. Save it as CSV."
            )
        for name in archive.namelist():
            with archive.open(name) as member:
                extent = _EXTENT.search(member.read(4096))
            if extent and column_number(extent[1]) * int(extent[2]) > MAX_CELLS:
                raise InputError(
                    f"{source}: a sheet reaches cell {(extent[1] + extent[2]).decode()}, over the "
                    f"limit of {MAX_CELLS:,} cells. Delete its unused rows and columns."
                )


def _cells_of(sheet: "ExcelSheet") -> pl.DataFrame:
    """A sheet as text. A failed formula stays visible, so that it is not taken for an empty cell."""
    batch, failures = sheet.to_arrow_with_errors()
    columns = pl.DataFrame(batch).get_columns()
    failed_rows: dict[int, list[int]] = {}
    for failure in failures.errors if failures else ():
        row, column = failure.offset_position
        failed_rows.setdefault(column, []).append(row)
    for column, rows in failed_rows.items():
        columns[column] = columns[column].scatter(rows, "#ERROR")
    return pl.DataFrame(columns)


def _merit(head: list[tuple[str, ...]], expected: Collection[str]) -> tuple[int, bool, bool]:
    index = find_header(head, expected)
    has_values = any(map(count_values, head[index + 1 :]))
    return count_expected(head[index], expected), has_values, count_filled(head[index]) > 1
