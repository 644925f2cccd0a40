"""Finds the table among the titles, units, totals and empty rows around it."""

import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache

import polars as pl

from fastyard.errors import InputError, warn
from fastyard.tables.units import UNITS, heading_of, words_of

HEAD_ROWS = 100  # the header is looked for among these
MAX_COLUMNS = 2_000

# The apostrophe that keeps a spreadsheet from running a cell as a formula, and what follows it.
GUARDED = r"^'('*[=+\-@\t\r])"

_UNITS = {*UNITS, "pcs", "count", "no", "text", "tim"}
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|totalt|totaal|sum|summa|summe|gesamt|suma|razem|итого|всего|合计|总计|合計|"
    r"averages?|avg|mean|median|medel|medelvärde|mittel|mittelwert|durchschnitt|moyenne|promedio|среднее|"
    r"平均|平均值)( (min|minutes|h|hours|time|duration|all|trains|(of|per|for) .*))*"
)
_MOST_SUMMARY_ROWS = 6
_VALUE = re.compile(r"[-+]?[.,]?\d[\d\s.,:/+TZe-]*|.*\d:\d\d.*")

_log = logging.getLogger(__name__)

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Cells:
    """The cells below a header, and the place of each row in its file.

    `title` is any cell above the header that names a unit of time. A workbook also tells the `number_lines`
    on which a header has true numbers, the `merged_lines` on which it repeats the cell above, and `day_zero`.
    """

    source: str
    cells: pl.DataFrame
    lines: pl.Series
    line_word: str = "line"
    separator: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    may_be_guarded: bool = False
    title: str = ""
    merged_lines: dict[str, list[int]] = field(default_factory=dict)
    number_lines: Callable[[str], list[int]] = lambda _: []
    day_zero: datetime = datetime(1899, 12, 30)

    def place(self, row: int) -> str:
        """How a message opens: `log.csv, line 7`."""
        return f"{self.source}, {self.line_word} {self.lines[row]}"

    def keep(self, rows: pl.Series) -> "Cells":
        """The rows at which a mask is true."""
        return (
            self
            if rows.all()
            else replace(self, cells=self.cells.filter(rows), lines=self.lines.filter(rows))
        )

    def with_column(self, column: pl.Series) -> "Cells":
        """The same rows with one more column."""
        return replace(self, cells=self.cells.with_columns(column))


def fold(name: str) -> str:
    """A header without its case, spacing and punctuation."""
    return "".join(words_of(name)) or name.strip()


def count_filled(row: Sequence[str]) -> int:
    """How many cells hold something."""
    return sum(bool(cell.strip()) for cell in row)


def count_values(row: Sequence[str]) -> int:
    """How many cells look like numbers, dates or times."""
    return sum(bool(_VALUE.fullmatch(cell.strip()[:100])) for cell in row)


def count_expected(row: Sequence[str], expected: Collection[str]) -> int:
    """How many of the `expected` headers a row holds."""
    return len({fold(cell[:200]) for cell in row} & _folded(tuple(expected)))


@lru_cache(maxsize=8)
def _folded(names: tuple[str, ...]) -> set[str]:
    return set(map(fold, names))


def find_header(rows: Rows, expected: Collection[str]) -> int:
    """The index of the header: the row of words with the most expected names, and then the most names."""
    filled = list(map(count_filled, rows))
    fullest = max(filled)
    values = list(map(count_values, rows))
    widest_words = max((count for count, any_ in zip(filled, values, strict=True) if not any_), default=0)

    def merit(index: int) -> tuple[int, int, bool]:
        stands_apart = index + 1 < len(rows) and not filled[index + 1]
        names = count_expected(rows[index], expected)
        # A title such as `Arrival` may spell a role, above a table of several columns.
        is_a_label = (
            names == 1 and filled[index] == 1 and widest_words == fullest > 1 and max(filled[-2:]) > 1
        )
        return 0 if is_a_label else names, filled[index], not stands_apart

    worded = [index for index in range(len(rows)) if filled[index] > 2 * values[index]]
    # A header may hold a number or two, but then it is the first full row, never one among the data.
    first_full = filled.index(fullest)
    candidates = [index for index in worded if not values[index] or index == first_full]
    candidates = [index for index in candidates if index <= first_full or merit(index)[0]]
    best = max(candidates, key=merit, default=first_full)
    is_title = not merit(best)[0] and filled[best] == 1 and fullest > 2
    return first_full if is_title else best


def title_with_unit(rows: Rows) -> str:
    """Among the rows above a header, a cell such as `Duration (h)` or `All times in hours`."""
    cells = (cell for row in rows for cell in row if re.fullmatch(r"(?i)\D*([(\[]|hours|seconds)\D*", cell))
    return next((cell for cell in cells if heading_of(cell).unit in ("h", "s")), "")


def name_columns(header: Sequence[str], width: int, place: str) -> list[str]:
    """Distinct names for `width` columns. One with no header is `column N`."""
    if width > MAX_COLUMNS:
        raise InputError(f"{place}: {width:,} columns are more than the limit of {MAX_COLUMNS:,}.")
    names = [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in header]
    names = [name.lstrip("^") for name in names]  # Polars would take ^...$ for a pattern
    names = [re.sub(GUARDED, r"\1", name) for name in names]
    numbers = [name for name in names if count_values([name])]
    are_labels = len(numbers) > 1 and numbers == [str(place + 1) for place in range(len(numbers))]
    if 2 * len(numbers) >= count_filled(names) and not are_labels:
        raise InputError(f"{place}: this row holds values such as {numbers[0]!r}. Put column names above it.")
    distinct: dict[str, None] = {}
    for position in range(width):
        name = (names[position] if position < len(names) else "") or f"column {position + 1}"
        while name in distinct:
            name += "'"
        distinct[name] = None
    return list(distinct)


def is_blank(column: pl.Series) -> pl.Series:
    """Which cells hold nothing but spaces."""
    return column.str.strip_chars().fill_null("") == "" if column.dtype == pl.String else column.is_null()


def tidy(grid: Cells) -> Cells:
    """Drop what is not data: empty rows, unnamed empty columns, repeated headers, units and totals."""
    unused = [
        column.name
        for column in grid.cells
        if re.fullmatch(r"column \d+", column.name) and is_blank(column).all()
    ]
    grid = replace(grid, cells=grid.cells.drop(unused), may_be_guarded=True)
    grid = grid.keep(~_rows_equal_to(grid.cells, [""] * grid.cells.width))
    grid = grid.keep(~_rows_equal_to(grid.cells, grid.cells.columns))
    if grid.cells.height > 1 and _are_units(first := _row_text(grid, 0)):
        _log.info(f"{grid.place(0)} was read as a row of units.")
        units = grid.units | {
            name: unit for name, unit in zip(grid.cells.columns, first, strict=True) if unit
        }
        grid = replace(grid, cells=grid.cells[1:], lines=grid.lines[1:], units=units)
    for _ in range(min(_MOST_SUMMARY_ROWS, grid.cells.height - 1)):
        label, *others = [cell for cell in _row_text(grid, -1) if cell] or [""]
        # A train may be called Total, but then its row has further words, such as its lines.
        if (
            not is_summary_label(label)
            or sum(not count_values([cell]) for cell in others if words_of(cell)) > 1
        ):
            break
        warn(
            "totals-row", f"{grid.place(-1)}: the row {label!r} was left out as a row of totals or averages."
        )
        grid = replace(grid, cells=grid.cells[:-1], lines=grid.lines[:-1])
    return grid


def is_summary_label(label: str) -> bool:
    """Whether a cell reads like `Total` or `Average (min)`."""
    return bool(_SUMMARY.fullmatch(" ".join(words_of(label[:100]))))


def _row_text(grid: Cells, row: int) -> list[str]:
    return [(cell or "").strip() for cell in grid.cells.row(row)]


def _are_units(row: Sequence[str]) -> bool:
    named = [cell for cell in row if words_of(cell)]
    are_known = (
        fold(cell) in _UNITS or cell[0] + cell[-1] in ("()", "[]") or "yy" in fold(cell) for cell in named
    )
    return not count_values(row) and 2 * sum(are_known) >= len(named) + (len(named) == 2)


def _rows_equal_to(cells: pl.DataFrame, texts: Sequence[str]) -> pl.Series:
    """A mask of the rows that read `texts`. Each column only looks at the rows still in question."""
    rows = pl.int_range(cells.height, eager=True)
    for column, text in zip(cells, texts, strict=True):
        candidates = column if len(rows) == cells.height else column.gather(rows)
        rows = rows.filter(candidates.str.strip_chars().fill_null("") == text)
    return pl.repeat(False, cells.height, eager=True).scatter(rows, True)
