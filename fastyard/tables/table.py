"""A user's table, and its columns as checked values."""

import logging
from dataclasses import replace
from datetime import datetime

import polars as pl

from fastyard.errors import InputError, suggest
from fastyard.tables.column import Column
from fastyard.tables.dates import read_dates
from fastyard.tables.layout import Grid, fold, words_of
from fastyard.tables.numbers import read_minutes, read_numbers
from fastyard.tables.options import TableOptions
from fastyard.tables.zones import to_instants

_COLOUR_CODE = r"\x1b\[[0-9;]*m"
_SHOWN_VALUES = 5
_SAMPLE_ROWS = 1_000

_log = logging.getLogger(__name__)


class Table:
    """Rows under headers. Getters refuse a bad cell by its line; `optional` lets empty cells be null."""

    def __init__(self, grid: Grid, options: TableOptions) -> None:
        self._grid, self._options, self._unfiltered = grid, options, grid.cells
        self._roles = {fold(role): self._mapped(role, header) for role, header in options.columns.items()}
        for header, value in options.where.items():
            self._keep(header, str(value))

    def __len__(self) -> int:
        return self._grid.cells.height

    @property
    def source(self) -> str:
        """The file's name, for messages."""
        return self._grid.source

    @property
    def headers(self) -> list[str]:
        """The column names, in the file's order."""
        return self._grid.cells.columns

    @property
    def lines(self) -> pl.Series:
        """The line of the file on which each row starts, counted from 1."""
        return self._grid.lines

    def place(self, row: int) -> str:
        """How a message about a row, counted from 0, opens: `log.csv, line 7`."""
        return self._grid.place(row)

    def refuse(self, header: str, bad: pl.Series, problem: str) -> None:
        """Raise for the first row at which `bad` is true. `problem` follows the quoted cell."""
        self._column(header).refuse(bad, problem)

    def is_mapped(self, role: str) -> bool:
        """Whether the user named a column for `role`."""
        return fold(role) in self._roles

    def find(self, role: str) -> str | None:
        """The header mapped to `role`, or else the one that spells it and is not mapped to another."""
        if self.is_mapped(role):
            return self._roles[fold(role)]
        header = self._spelt(role)
        return None if header in self._roles.values() else header

    def require(self, role: str) -> str:
        """As `find`, but the column must be there."""
        header = self.find(role)
        if header is None:
            raise InputError(
                f"{self.source}: no column {role}. Name it with --column {role}=HEADER. "
                f"{suggest(role, self.headers)}"
            )
        return header

    def text(self, header: str, *, optional: bool = True) -> pl.Series:
        """Trimmed text, with null for an empty cell."""
        column = self._column(header)
        if not optional:
            column.refuse(column.text.is_null(), "is empty.")
        return column.text.str.replace_all(_COLOUR_CODE, "").str.normalize("NFC")

    def sample(self, header: str) -> pl.Series:
        """The text of the first cells that are not empty, to see how a column is spelt."""
        cells = self._grid.cells.get_column(header).drop_nulls().head(_SAMPLE_ROWS).to_frame()
        return Column(replace(self._grid, cells=cells), header, self._options, cells).text.drop_nulls()

    def numbers(self, header: str, minimum: float | None = None, optional: bool = False) -> pl.Series:
        """Finite floats. A column whose header or role ends in `min` is read as by `clock_minutes`."""
        names = [header, *(role for role in self._options.columns if self._roles[fold(role)] == header)]
        in_minutes = any(words_of(name)[-1:] == ["min"] for name in names)
        column = self._column(header)
        values = (read_minutes if in_minutes else read_numbers)(column, optional=optional)
        if minimum is not None:
            column.refuse(values < minimum, f"should be at least {minimum:g}.")
        return values

    def clock_minutes(self, header: str, *, optional: bool = False) -> pl.Series:
        """Minutes, from `05:30` or a plain number. A unit in the cell or the header is converted."""
        return read_minutes(self._column(header), optional=optional)

    def timestamps(
        self, header: str, *, optional: bool = False, not_before: pl.Series | None = None
    ) -> pl.Series:
        """Datetimes, which carry a zone if the cells or the options give one.

        A time in the hour that a clock change repeats is the first, unless that falls before `not_before`.
        """
        column = self._column(header)
        return to_instants(column, *read_dates(column, optional=optional), not_before)

    def local_time(self, header: str, times: pl.Series, row: int) -> datetime:
        """What the local clock showed at one row of `times`, the `timestamps` of `header`."""
        if self._options.timezone or not getattr(times.dtype, "time_zone", None):
            return times[row : row + 1].dt.replace_time_zone(None).item()
        grid = self._grid.keep(self.lines == self.lines[row])
        return read_dates(Column(grid, header, self._options, self._unfiltered), optional=False)[0].item()

    def _column(self, header: str) -> Column:
        return Column(self._grid, header, self._options, self._unfiltered)

    def _spelt(self, name: str) -> str | None:
        """The header that is `name` but for case, spacing and punctuation."""
        alike = [header for header in self.headers if fold(header) == fold(name)]
        if name in alike and f"{name}'" not in alike:
            return name
        if len(alike) > 1:
            raise InputError(f"{self.source}: {len(alike)} columns are called {name}. Rename all but one.")
        return alike[0] if alike else None

    def _named(self, name: str, flag: str) -> str:
        header = self._spelt(name)
        if header is None:
            raise InputError(f"{self.source}: {flag}: no column {name!r}. {suggest(name, self.headers)}")
        return header

    def _mapped(self, role: str, name: str) -> str:
        """The column for a role. `Date+Time` joins two."""
        flag = f"--column {role}={name}"
        if name.count("+") != 1 or name in self.headers:
            return self._named(name, flag)
        date, time = (self._column(self._named(part.strip(), flag)).text for part in name.split("+"))
        joined = date.str.replace(r"[ T]00:00:00(\.0+)?$", "") + " " + time.str.replace("^1899-12-31 ", "")
        self._grid = self._grid.with_column(joined.alias(name))
        self._unfiltered = self._grid.cells
        return name

    def _keep(self, name: str, value: str) -> None:
        flag = f"--where {name}={value}"
        cells = self._column(self._named(name, flag)).text.fill_null("")
        present = cells.unique(maintain_order=True)
        is_wanted = _plainly(present) == _plainly(pl.Series([value]))
        others = present.filter(~is_wanted)
        if not is_wanted.any():
            raise InputError(f"{self.source}: {flag} matches no row. {suggest(value, others.head(1_000))}")
        self._grid = self._grid.keep(cells.is_in(present.filter(is_wanted).implode()))
        if len(others):
            # A mistyped value would otherwise lose its rows unseen.
            shown = ", ".join(repr(other[:30]) for other in others.head(_SHOWN_VALUES))
            more = f" and {len(others) - _SHOWN_VALUES:,} more" * (len(others) > _SHOWN_VALUES)
            _log.info(f"{flag} keeps {len(self):,} of {len(cells):,} rows, leaving out {shown}{more}.")


def _plainly(text: pl.Series) -> pl.Series:
    """Values without their case, width, spacing or a final stop. A spreadsheet may have saved 7 as 7.0."""
    text = text.str.replace_all(_COLOUR_CODE, "").str.normalize("NFKC").str.to_lowercase()
    text = text.str.replace_all(r"\s+", " ").str.strip_chars().str.strip_chars_end(".。")
    return text.str.replace(r"^(\d+)[.,]0{1,2}$", "$1")
