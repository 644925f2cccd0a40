"""Reads the right sheet of a spreadsheet."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection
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
)

if TYPE_CHECKING:
    from fastexcel import ExcelSheet

MAX_UNPACKED_MB = 2_048
MAX_CELLS = 100_000_000

_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)\d+"[^>/]*><(?:f|v|is)')
_STYLED_NUMBER = re.compile(rb'<c r="([A-Z]+)\d+"[^>]*? s="(\d+)"[^>]*>(?:<f[^v]*?)?<v>(\d+\.?\d*)</v>')
# Number formats that show 600 as 0600 or 06:00, and 6.5 as 06.50.
_CLOCK_FORMAT = re.compile(r'0000|00\.00|[0#]?0(?:\\?:|\\\.|"[:.h]")00')
_HEAD_BYTES = 2**20


def read_workbook(data: bytes, source: str, sheet: str | None, expected: Collection[str]) -> Cells:
    """The cells below the header, as text. With no `sheet` named, the one most like the table wanted."""
    import fastexcel

    try:
        if data.startswith(b"PK"):
            _check_size(data, source)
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
    if data.startswith(b"PK"):
        cells = _with_clock_formats(cells, data)
    return Cells(source, cells, pl.int_range(cells.height, eager=True) + index + 2, line_word="row")


def _with_clock_formats(cells: pl.DataFrame, data: bytes) -> pl.DataFrame:
    """Numbers that the sheet shows as clock times, as it shows them. The workbook reader drops formats."""
    for (_, place, code), values in _clock_formatted(data).items():
        if place < cells.width:
            column = cells.to_series(place)
            first = set(column.cast(pl.Float64, strict=False).drop_nulls().head(20).round(6))
            if first and first <= values:  # or else the format is another sheet's
                cells = cells.with_columns(_as_shown(column, code))
    return cells


def _clock_formatted(data: bytes) -> dict[tuple[str, int, str], set[float]]:
    """The first numbers in a clock format, by their sheet, their place among its used columns, and format."""
    found: dict[tuple[str, int, str], set[float]] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        try:
            styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
        except (KeyError, ElementTree.ParseError):
            return found
        codes = {one.get("numFmtId"): one.get("formatCode", "") for one in styles.iterfind("{*}numFmts/*")}
        used = [codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/*")]
        clock_codes = {place: code for place, code in enumerate(used) if _CLOCK_FORMAT.fullmatch(code)}
        for name in archive.namelist() if clock_codes else ():
            with archive.open(name) as member:
                head = member.read(_HEAD_BYTES)
            first_used = min(map(_column_number, set(_FILLED_CELL.findall(head))), default=0)
            for letters, style, value in _STYLED_NUMBER.findall(head):
                if code := clock_codes.get(int(style)):
                    place = _column_number(letters) - first_used
                    found.setdefault((name, place, code), set()).add(round(float(value), 6))
    return found


def _column_number(letters: bytes) -> int:
    return sum(26**power * (letter - 64) for power, letter in enumerate(letters[::-1]))


def _as_shown(column: pl.Series, code: str) -> pl.Series:
    numbers = column.cast(pl.Float64, strict=False) * (100 if code == "00.00" else 1)
    is_whole = ((numbers - numbers.round()).abs() < 1e-6).fill_null(False)
    digits = numbers.round().cast(pl.Int64, strict=False).cast(pl.String).str.zfill(4)
    mark = {"0000": "", "00.00": "."}.get(code, ":")
    return digits.str.replace(r"(\d\d)$", mark + "${1}").zip_with(is_whole, column)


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
            if extent and _column_number(extent[1]) * int(extent[2]) > MAX_CELLS:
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
