"""What an xlsx sheet shows that `fastexcel` drops: merged cells, number formats, true numbers and 1904."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import cache
from xml.etree import ElementTree

import polars as pl

from fastyard.tables.layout import Cells, is_blank
from fastyard.tables.options import unit_named
from fastyard.tables.units import METRES_PER_UNIT, MINUTES_PER_UNIT

_CHUNK_BYTES = 2**22
_MERGED = rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)'
# The tag of a cell with a number, whose attributes may come in any order.
_NUMBER_CELL = rb'<(?:\w+:)?c(?=[^>]* r="([A-Z]+)(\d+)")(?![^>]* t="[^n])'
# Number formats that show 600 as 0600 or 06:00, and 6.5 as 06.50.
_CLOCK_FORMAT = re.compile(r'0000|00\.00|[0#]?0(?:\\?:|\\\.|"[:.h]")00')
_NUMBER_AND_WORD = re.compile(r'([0#,.?]+|General)((?:"[^"]*"|\\.|[^"\\0#?dmyhsEe])+)')
# Padding, colours, locales, and the sections for negative numbers. Quoted text is matched so as to be kept.
_UNSEEN = re.compile(r'("[^"]*"|\\.)|[_*].|\[(?:\$-\w+|[A-Z]\w+)\]|;.*')
_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}  # built in, and so not listed in a file


def column_number(letters: bytes) -> int:
    """1 for column A, and 27 for AA."""
    return sum(26**power * (letter - 64) for power, letter in enumerate(letters[::-1]))


def merged_ranges(data: bytes) -> dict[str, list[tuple[bytes, ...]]]:
    """The first column, first row and last row of each merged range, by the path of its sheet."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    paths = [path for path in archive.namelist() if path.endswith(".xml") and "sharedStrings" not in path]
    return {path: _find(archive, path, _MERGED) for path in paths}


def as_shown(
    grid: Cells, data: bytes, sheet: str, first_column: int, merged: dict[str, list[tuple[bytes, ...]]]
) -> Cells:
    """A sheet's cells as its user sees them. `first_column` is the number of the grid's first."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if grid.cells.is_empty() or "xl/workbook.xml" not in archive.namelist():
        return grid
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    path, first_line = _path_of(archive, book, sheet), grid.lines[0]
    headers = dict(enumerate(grid.cells.columns, first_column))

    def placed(found: list[tuple[bytes, ...]]) -> Iterator[tuple[str, int, bytes]]:
        """The header and the grid's row in place of a cell's letters and line."""
        for letters, line, rest in found:
            if int(line) >= first_line and (header := headers.get(column_number(letters))):
                yield header, int(line) - first_line, rest

    @cache
    def number_lines(header: str) -> list[int]:
        numbers = placed(_find(archive, path, _NUMBER_CELL + b"()"))
        return [row + first_line for other, row, _ in numbers if other == header]

    grid = replace(grid, number_lines=number_lines)
    if any(one.get("date1904") in ("1", "true") for one in book.iterfind("{*}workbookPr")):
        grid = replace(grid, cells=grid.cells.select(_as_of_1900(pl.all())), day_zero=datetime(1904, 1, 1))
    if codes := _telling_formats(archive):
        styled: dict[tuple[str, str], list[int]] = defaultdict(list)
        wanted = b'[^>]* s="(%b)"' % b"|".join(codes)
        for header, row, style in placed(_find(archive, path, _NUMBER_CELL + wanted)):
            styled[header, codes[style]].append(row)
        for (header, code), rows in styled.items():
            grid = _formatted(grid, header, code, [row for row in rows if row < grid.cells.height])
    return _unmerged(grid, [(name, top, int(end) - first_line) for name, top, end in placed(merged[path])])


def _path_of(archive: zipfile.ZipFile, book: ElementTree.Element, sheet: str) -> str:
    entry = next(one for one in book.iterfind("{*}sheets/*") if one.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.get("Target", "") for link in links if link.get("Id") == key)
    return "xl/" + target.removeprefix("/").removeprefix("xl/")


def _find(archive: zipfile.ZipFile, path: str, pattern: bytes) -> list[tuple[bytes, ...]]:
    """All matches of a pattern for one tag, without unpacking the whole sheet at once."""
    found, rest = [], b""
    with archive.open(path) as member:
        while piece := member.read(_CHUNK_BYTES):
            whole, _, rest = (rest + piece).rpartition(b">")
            found += re.findall(pattern, whole)
    return found


def _as_of_1900(cells: pl.Expr) -> pl.Expr:
    """Times of day and durations, which lie on the first days of either system of dates."""
    days = [f"1904-01-{day + 1:02} " for day in range(31)]
    return cells.str.replace_many(days, ["1899-12-31 ", *(f"1900-01-{day:02} " for day in range(1, 31))])


def _telling_formats(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """The number format of each style that shows a number as a clock reading, or with a word after it."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = _PERCENT_FORMATS | {
        one.get("numFmtId", ""): one.get("formatCode", "") for one in styles.iterfind("{*}numFmts/*")
    }
    used = [codes.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/*")]
    return {b"%d" % place: code for place, code in enumerate(used) if any(_shown_by(code))}


def _shown_by(code: str) -> tuple[str, str]:
    """The part of a format that makes a clock reading, and the word that follows the number."""
    code = _UNSEEN.sub(r"\1", code).strip()
    digits, word = parts.groups() if (parts := _NUMBER_AND_WORD.fullmatch(code)) else (code, "")
    word = re.sub(r'["\\]', "", word).strip()
    is_clock = _CLOCK_FORMAT.fullmatch(digits) and (not word or (digits, word) == ("0000", "h"))
    return (digits, "") if is_clock else ("", word)


def _formatted(grid: Cells, header: str, code: str, rows: list[int]) -> Cells:
    """A unit of time or length joins its cell. Any other word counts as one in a row of units does."""
    (clock, word), cells = _shown_by(code), grid.cells[header].gather(rows)
    if clock:
        numbers = cells.cast(pl.Float64, strict=False) * (100 if clock == "00.00" else 1)
        is_whole = ((numbers - numbers.round()).abs() < 1e-6).fill_null(False)
        digits = numbers.round().cast(pl.Int64, strict=False).cast(pl.String).str.zfill(4)
        mark = {"0000": "", "00.00": "."}.get(clock, ":")
        cells = digits.str.replace(r"(\d\d)$", mark + "${1}").zip_with(is_whole, cells)
    elif (unit := unit_named(word)) in (*MINUTES_PER_UNIT, *METRES_PER_UNIT):
        cells += f" {unit}"
    elif cells.count():
        return replace(grid, units=grid.units | {header: word})
    return grid.with_column(grid.cells[header].clone().scatter(rows, cells))


def _unmerged(grid: Cells, merged: list[tuple[str, int, int]]) -> Cells:
    """A merged cell's value in each of its rows. A row with nothing of its own stays empty."""
    if not merged:
        return grid
    is_empty = pl.select(pl.all_horizontal(map(is_blank, grid.cells))).to_series().to_list()
    sources: dict[str, list[int]] = defaultdict(lambda: list(range(len(is_empty))))
    for header, top, last in merged:
        for row in range(top, min(last + 1, len(is_empty))):
            sources[header][row] = row if is_empty[row] else top
    columns = [grid.cells[header].gather(rows) for header, rows in sources.items()]
    lines = {
        header: [line for row, line in enumerate(grid.lines) if rows[row] != row]
        for header, rows in sources.items()
    }
    return replace(grid, cells=grid.cells.with_columns(columns), merged_lines=lines)
