"""Writes blocks, or one table of data, as an Excel workbook whose last sheet records the inputs.

Every cell is written by its type, so a user's text never becomes a formula, a link or a number.
"""

import datetime
import decimal
import json
import math
import re
import statistics
import tempfile
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pydantic
import xlsxwriter
from rich.cells import cell_len

from fastyard import blocks
from fastyard.blocks import Block
from fastyard.display import Numeral, format_value
from fastyard.errors import InputError
from fastyard.files import PathLike, check_output, replacing
from fastyard.version import __version__

Inputs = pydantic.BaseModel | Mapping[str, object] | None

# Excel's own limits.
_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS = 1_048_576, 16_384, 32_767
_MOST_DIGITS, _LONGEST_SHEET_NAME, _TALLEST_ROW_PT = 15, 31, 409
_FIRST_YEAR = 1901  # spreadsheets disagree about the days of 1900

_MOST_ENTRIES_RECORDED = 200
_NARROWEST, _WIDEST, _HEADING_WIDTH, _PROSE_WIDTH = 9, 60, 16, 100  # in letters
_TIME_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}
_HEADER = {"bold": True, "bottom": 1, "valign": "bottom"}
_LEFT: dict[str, Any] = {"align": "left", "indent": 1}
_RIGHT: dict[str, Any] = {"align": "right"}
_WRAP = {"text_wrap": True}
_HIGHLIGHT = {"bold": True, "bg_color": "#EEF5FA"}
_NOTE = {"font_color": "#5B6672"}
_PROSE: dict[type, dict[str, Any]] = {
    blocks.Lead: {"font_size": 13, "bg_color": "#EEF5FA"},
    blocks.Notice: {"bg_color": "#FDF6E6"},
}


def write_workbook(path: PathLike, title: str, laid_out: Iterable[Block], *, inputs: Inputs = None) -> Path:
    """Write a result, all or nothing. Figures are left out, and what a page folds away is shown.

    The first sheet is the answer: the title, and the blocks before the first major `Heading`. Each such
    heading opens a sheet of its own. `inputs` is a scenario, or a mapping whose values may be scenarios.
    """
    sections: list[tuple[str, list[Block]]] = [("Answer", [blocks.Heading(title)])]
    for block in _unfolded(laid_out):
        if isinstance(block, blocks.Heading) and not block.minor:
            if len(sections) == len(sections[0][1]) == 1:
                continue  # a result's own title
            sections.append((block.text, []))
        sections[-1][1].append(block)
    for _, section in sections:
        tables = [block for block in section if isinstance(block, blocks.Table)]
        check_size(path, sum(len(table.rows) for table in tables))
    with _workbook(path, inputs) as book:
        for name, section in sections:
            if len(section) > 1 or name == "Answer":
                _Sheet(book, name).lay_out(section)
    return Path(path)


def write_data(path: PathLike, rows: pl.LazyFrame, *, inputs: Inputs = None) -> None:
    """Write a table from the first cell on, under its own column names, so that it can be read back."""
    schema = rows.collect_schema()
    names, sides = schema.names(), [_RIGHT if dtype.is_numeric() else _LEFT for dtype in schema.dtypes()]
    height = rows.select(pl.len()).collect(engine="streaming").item()
    check_size(path, height, len(names))
    with _workbook(path, inputs) as book:
        sheet = _Sheet(book, "Results")
        # The indent and the width leave room for the filter's button.
        sheet.write_row(names, [_HEADER | side | {"indent": 2 if side is _RIGHT else 1} for side in sides])
        sheet.set_widths([cell_len(name) + 6 for name in names])
        for batch in rows.collect_batches():
            if sheet.row == 1:
                sheet.set_widths(list(map(max, sheet.widths, map(_data_width, batch.head(100)))))
            for row in batch.iter_rows():
                sheet.write_row(row, sides)
        sheet.cells.freeze_panes(1, 0)
        sheet.cells.repeat_rows(0)
        sheet.cells.autofilter(0, 0, height, max(0, len(names) - 1))


def check_size(path: PathLike, rows: int, columns: int = 1) -> None:
    """Refuse a table that a sheet cannot hold, if `path` names a workbook."""
    if Path(path).suffix.lower() != ".xlsx":
        return
    for count, most, noun in ((rows, _MOST_ROWS - 1, "rows"), (columns, _MOST_COLUMNS, "columns")):
        if count > most:
            raise InputError(
                f"{path}: the table has {count:,} {noun}, but a workbook's sheet holds only {most:,}. "
                "Write it as .parquet or .csv."
            )


class _Book(xlsxwriter.Workbook):
    def __init__(self, path: Path, draft: Path, scratch: str) -> None:
        super().__init__(draft, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        self.path = path
        self._styles: dict[tuple[Any, ...], Any] = {}

    def style(self, properties: dict[str, Any]) -> Any:
        key = tuple(properties.items())
        if key not in self._styles:
            self._styles[key] = self.add_format({"valign": "top"} | properties)
        return self._styles[key]

    def free_name(self, wanted: str) -> str:
        """The nearest name that Excel allows a new sheet."""
        words = re.sub(r"[\[\]:*?/\\']", " ", format_value(wanted)).strip()
        if len(words) > _LONGEST_SHEET_NAME:
            words = textwrap.wrap(words, _LONGEST_SHEET_NAME)[0].rstrip(",;")
        taken = {"", "history", *(sheet.name.lower() for sheet in self.worksheets())}
        name, number = words, 1
        while name.lower() in taken:
            number += 1
            name = f"{words[: _LONGEST_SHEET_NAME - 5]} {number}".strip()
        return name


@contextmanager
def _workbook(path: PathLike, inputs: Inputs) -> Iterator[_Book]:
    path = check_output(path, suffixes=(".xlsx",))
    with replacing(path) as draft, tempfile.TemporaryDirectory() as scratch:
        book = _Book(path, draft, scratch)
        try:
            yield book
            _Sheet(book, "Inputs").lay_out([blocks.Heading("Inputs"), _record(inputs)])
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError, which `replacing` words
        finally:
            for sheet in book.worksheets():
                sheet.row_data_fh.close()


class _Sheet:
    """Is filled from the top down, as only the latest row is kept in memory."""

    def __init__(self, book: _Book, name: str) -> None:
        self.book, self.cells, self.row = book, book.add_worksheet(book.free_name(name)), 0
        self.widths: list[int] = []
        self.cells.set_landscape()
        self.cells.set_paper(9)  # A4

    def set_widths(self, widths: list[int]) -> None:
        self.widths = [min(_WIDEST, max(_NARROWEST, width)) for width in widths]
        for place, width in enumerate(self.widths):
            self.cells.set_column(place, place, width)

    def lay_out(self, section: Sequence[Block]) -> None:
        self.cells.hide_gridlines(2)
        self.cells.fit_to_pages(1, 0)
        self.set_widths(_shared_widths(section))
        for block in section:
            match block:
                case blocks.Heading(text, minor):
                    self._write_prose(text, bold=True, font_size=12 if minor else 15)
                case blocks.Paragraph(text) | blocks.Lead(text) | blocks.Notice(text):
                    self._write_prose(text, **_PROSE.get(type(block), {}))
                case blocks.Code(text):
                    for line in text.splitlines():
                        self.write_row([line], [{"font_name": "Courier New", "font_size": 9}])
                case blocks.Bullets(items):
                    for item in items:
                        self._write_prose(f"• {item}")
                case blocks.Facts():
                    self._write_rows(_columns_of(block))
                case blocks.Table():
                    self._write_table(block)
            if not (isinstance(block, blocks.Heading) and block.minor):
                self.row += 1

    def _write_prose(self, text: str, **style: Any) -> None:
        """Across the sheet's width."""
        last = 0
        while sum(self.widths[: last + 1]) < _PROSE_WIDTH:
            last += 1
            self.widths += [_NARROWEST] * (last == len(self.widths))
        self._fit_height([text], [sum(self.widths[: last + 1])], style.get("font_size", 11))
        self.cells.merge_range(self.row, 0, self.row, last, "", self.book.style(_WRAP | style))
        self.write_row([text], [_WRAP | style])

    def _fit_height(self, values: Iterable[object], widths: Iterable[int], font_size: int = 11) -> None:
        """Make room in the next row for text that wraps, which a spreadsheet may not do by itself."""
        lines = 1
        for value, width in zip(values, widths, strict=False):
            if isinstance(value, str):
                # Where some letters are wide, fewer fit.
                letters = int((width - 2) * 11 / font_size * (len(value) + 1) / (cell_len(value) + 1))
                wrapped = (textwrap.wrap(line, max(1, letters)) for line in value.split("\n"))
                lines = max(lines, sum(len(parts) or 1 for parts in wrapped))
        self.cells.set_row(self.row, min(_TALLEST_ROW_PT, 1.35 * font_size * lines + 1))

    def _write_table(self, table: blocks.Table) -> None:
        if table.caption:
            self._write_prose(table.caption, bold=True)
        columns = table.columns
        headings = [column.heading for column in columns]
        self._fit_height(headings, self.widths)
        self.write_row(headings, [_HEADER | _WRAP | _alignment(column) for column in columns])
        self._write_rows(columns, table.highlight)
        for note in table.notes:
            self._write_prose(note, **_NOTE)

    def _write_rows(self, columns: list[blocks.Column], highlight: Iterable[int] = ()) -> None:
        styles = [_alignment(column) | _number_format(column) for column in columns]
        marked = set(highlight)
        for number, row in enumerate(zip(*(column.values for column in columns), strict=True)):
            shown = [format_value(cell) if isinstance(cell, bool | list | tuple) else cell for cell in row]
            self._fit_height(shown, self.widths)
            self.write_row(shown, [style | _HIGHLIGHT for style in styles] if number in marked else styles)

    def write_row(self, values: Iterable[object], styles: Iterable[Mapping[str, Any]]) -> None:
        for place, (value, style) in enumerate(zip(values, styles, strict=True)):
            self._write(place, value, dict(style))
        self.row += 1

    def _write(self, place: int, value: object, style: dict[str, Any]) -> None:
        if isinstance(value, Numeral):
            style, value = style | {"num_format": value.cell_format}, value.value
        elif type(value) in _TIME_FORMATS:
            style = style | {"num_format": _TIME_FORMATS[type(value)]}
        at, look = (self.row, place), self.book.style(style)
        if self.row >= _MOST_ROWS:
            check_size(self.book.path, self.row)
        match value := _cell_value(value):
            case None:
                self.cells.write_blank(*at, None, look)
            case bool():
                self.cells.write_boolean(*at, value, look)
            case int() | float():
                self.cells.write_number(*at, value, look)
            case str() if len(value) > _MOST_LETTERS:
                raise InputError(
                    f"{self.book.path}: row {self.row + 1:,} has a text of {len(value):,} letters, but a "
                    f"workbook's cell holds only {_MOST_LETTERS:,}. Write it as .parquet or .csv."
                )
            case str() if value.startswith("<r>"):  # XlsxWriter would take this for its own XML
                self.cells.write_rich_string(*at, "<", "r", value[2:], look)
            case str():
                self.cells.write_string(*at, value, look)
            case _:
                self.cells.write_datetime(*at, value, look)


def _cell_value(value: Any) -> Any:
    """What a cell can hold of `value`. Whatever a spreadsheet would spoil becomes text."""
    match value:
        case float():
            return value if math.isfinite(value) else None if math.isnan(value) else str(value)
        case int():
            return value if abs(value) < 10**_MOST_DIGITS else str(value)
        case decimal.Decimal():
            return float(value)
        case datetime.date() if value.year < _FIRST_YEAR or getattr(value, "tzinfo", None):
            return value.isoformat()
        case list() | tuple() | pl.Series():
            return " ".join(map(str, value))
        case dict():
            return json.dumps(value, ensure_ascii=False, default=str)
        case np.generic():
            return _cell_value(value.item())
    return value if value is None or type(value) in _TIME_FORMATS else str(value)


def _unfolded(laid_out: Iterable[Block]) -> Iterator[Block]:
    for block in laid_out:
        if isinstance(block, blocks.Details):
            yield blocks.Heading(block.summary, minor=True)
            yield from _unfolded(block.blocks)
        elif not isinstance(block, blocks.Figure):
            yield block


def _columns_of(block: Block) -> list[blocks.Column]:
    if isinstance(block, blocks.Facts):
        return [blocks.Column("", list(block.values)), blocks.Column("", list(block.values.values()))]
    return block.columns if isinstance(block, blocks.Table) else []


def _shared_widths(section: Iterable[Block]) -> list[int]:
    """The tables of a sheet share its columns. A long heading wraps."""
    widths = {0: 0}
    for block in section:
        for place, column in enumerate(_columns_of(block)):
            texts = [*column.cells, *textwrap.wrap(column.heading, _HEADING_WIDTH, break_long_words=False)]
            width = max(map(cell_len, texts), default=0) + 3
            widths[place] = max(width, widths.get(place, 0))
    return list(widths.values())


def _data_width(column: pl.Series) -> int:
    cells = [12] if column.dtype.is_float() else [cell_len(str(_cell_value(value))) + 3 for value in column]
    return max(cells, default=0)


def _alignment(column: blocks.Column) -> dict[str, Any]:
    return _LEFT | _WRAP if column.is_text else _RIGHT


def _number_format(column: blocks.Column) -> dict[str, Any]:
    """One number of decimals down a column: that of its middling value on the terminal."""
    sizes = [abs(value) for value in column.values if isinstance(value, float) and math.isfinite(value)]
    if column.is_text or not column.heading:  # its numbers are of many kinds
        return {}
    fractions = [size for size in sizes if not size.is_integer()]
    text = format_value(statistics.median_low(fractions)) if fractions else ""
    if "e" in text:
        return {"num_format": "0.00E+00"}
    decimals = len(text.partition(".")[2])
    return {"num_format": f"#,##{0:.{decimals}f}" if sizes else "[>=10000]#,##0;0"}  # a year has no comma


def _record(inputs: Inputs) -> blocks.Table:
    """The version, the seed, and then every other input."""
    rows = [("fastyard version", __version__, "The release that wrote this workbook.")]
    given = list(_flattened(inputs or {}, ""))
    given.sort(key=lambda row: row[0].rpartition(".")[2] != "seed")
    return blocks.Table([dict(zip(("input", "value", "meaning"), row, strict=True)) for row in rows + given])


def _flattened(value: object, key: str, meaning: str = "") -> Iterator[tuple[str, Any, str]]:
    """A row for each key, as `--set` spells it."""
    prefix = f"{key}." if key else ""
    match value:
        case pydantic.BaseModel():
            for name, field in type(value).model_fields.items():
                yield from _flattened(
                    getattr(value, name), prefix + (field.alias or name), field.description or ""
                )
        case Mapping():
            for name, item in value.items():
                is_scenario = not key and isinstance(item, pydantic.BaseModel)
                yield from _flattened(item, "" if is_scenario else f"{prefix}{name}", meaning)
        case None | [] | "":
            pass
        case list() | tuple() if len(value) > _MOST_ENTRIES_RECORDED:
            yield key, f"{len(value):,} entries, which are too many to list", meaning
        case list() | tuple() if isinstance(value[0], pydantic.BaseModel | Mapping):
            for number, item in enumerate(value, 1):
                entry = ", ".join(f"{name} = {text}" for name, text, _ in _flattened(item, ""))
                yield f"{key}, entry {number}", entry, meaning if number == 1 else ""
        case list() | tuple():
            yield key, ", ".join(map(str, value)), meaning
        case _:
            yield key, value, meaning
