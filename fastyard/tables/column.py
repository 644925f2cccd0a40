"""One column on its way from text to values."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from fastyard.errors import InputError, argument, suggest, warn
from fastyard.tables.layout import Cells
from fastyard.tables.options import TableOptions, pair, unit_named
from fastyard.tables.units import heading_of, is_remark

_NO_VALUE = ["", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "nat", "null", "none"]
_QUANTITY = r"^[-+]?[.,]?\d[\d\s.,:'’]*(\p{L}+\.? ?\d*\p{L}*|[eE][-+]\d+)?$|^(1899-12-31|1900-01-\d\d) "
_CLUE_ROWS = 5_000
_SAMPLE_ROWS = 1_000


@dataclass(frozen=True)
class Column:
    """The cells under `header`. `unfiltered` holds all the file's rows, as clues to its spelling.

    `chosen_unit` overrides whatever the file says of the unit. `is_joined` tells a date joined to a time.
    """

    grid: Cells
    header: str
    options: TableOptions
    unfiltered: pl.DataFrame
    chosen_unit: str | None = None
    is_joined: bool = False

    @property
    def cells(self) -> pl.Series:
        """The cells as the file has them."""
        return self.grid.cells.get_column(self.header)

    @cached_property
    def text(self) -> pl.Series:
        """The cells as trimmed text, with null for an empty one."""
        try:
            is_duration = self.cells.dtype == pl.Duration
            text = (
                self.cells.dt.to_string() if is_duration else self.cells.cast(pl.String)
            ).str.strip_chars()
        except pl.exceptions.PolarsError:
            raise InputError(
                f"{self.grid.source}: the column {self.header} holds {self.cells.dtype}, not plain values."
            ) from None
        return text.set(text == "", None) if (text == "").any() else text

    @property
    def gaps(self) -> pl.Series:
        """Which cells are empty, or say so as `n/a` does."""
        return means_nothing(self.text)

    @cached_property
    def sample(self) -> pl.Series:
        """The text of the first cells that hold something, to see how the column is spelt."""
        cells = self.cells.drop_nulls().head(_SAMPLE_ROWS).to_frame()
        first = replace(self, grid=replace(self.grid, cells=cells))
        return first.text.filter(~first.gaps)

    @property
    def numeric_share(self) -> float:
        """The share of the `sample` that looks like a number, a duration or a time of day."""
        if self.cells.dtype == pl.Duration:
            return 1.0
        cells = self.sample.str.normalize("NFKC").str.replace("−", "-", literal=True)
        return int(cells.str.contains(_QUANTITY).sum()) / max(1, len(cells))

    @property
    def stated_unit(self) -> str | None:
        """The unit that the user chose, or else the one in the header or in a row of units below it."""
        if self.chosen_unit:
            return self.chosen_unit
        above, below = heading_of(self.header).unit, self.grid.units.get(self.header, "")
        if above and unit_named(below) and len({above, unit_named(below)} - {"hhmm"}) > 1:
            raise InputError(
                f"{self.grid.source}: the header {self.header} and the unit {below!r} below it disagree."
            )
        return unit_named(below) or above

    @property
    def zone(self) -> str | None:
        """The time zone that the user gave, or else that of a Parquet column."""
        return self.options.timezone or getattr(self.cells.dtype, "time_zone", None)

    def unit_among(self, accepted: Collection[str], measure: str) -> str | None:
        """The stated unit, if any. One that is unknown, or is no unit of this `measure`, is refused."""
        unit = self.stated_unit
        below = heading_of(f"({self.grid.units.get(self.header, '').strip('()[] ')})")
        unknown = heading_of(self.header).unknown_unit or below.unknown_unit
        if unknown and measure == "time" and is_remark(unknown):  # after a length, `(yard)` may be a unit
            unknown = None
        if unit in accepted or not (unit or unknown):
            return unit
        raise InputError(
            f"{self.grid.source}: the column {self.header!r} is in {unit or unknown!r}, which is not a known "
            f"unit of {measure}. Leave it out with {argument('drop', self.header)}, or give its unit with "
            f"{pair('units', self.header, 'UNIT')}. "
            f"{suggest('', accepted)}"
        )

    def clues(self) -> pl.Series:
        """A sample of the text in every column."""
        step = max(1, self.unfiltered.height // _CLUE_ROWS)
        sample = self.unfiltered.select(pl.col(pl.String)).gather_every(step)
        return pl.concat([self.text.head(0), *sample.get_columns()]).str.strip_chars()

    def error(self, row: int, problem: str) -> InputError:
        """An error that quotes one cell. `problem` continues the sentence."""
        cell = self.text[row]
        shown = "" if cell is None else f" = {cell[:60] + '…' * (len(cell) > 60)!r}"
        return InputError(f"{self.grid.place(row)}: {self.header}{shown} {problem}")

    def refuse(self, bad: pl.Series, problem: str) -> None:
        """Raise for the first row at which `bad` is true, if there is one."""
        if len(rows := bad.arg_true()):
            raise self.error(rows[0], problem + f" {len(rows):,} rows have this fault." * (len(rows) > 1))

    def point_out(self, code: str, odd: pl.Series, remark: str) -> None:
        """As `refuse`, but with a warning that has that code."""
        if len(rows := odd.arg_true()):
            warn(
                code,
                str(self.error(rows[0], remark + f" {len(rows):,} rows are like this." * (len(rows) > 1))),
            )

    def check_read(self, values: pl.Series, wanted: str, *, optional: bool) -> None:
        """Refuse the cells that gave no value, save empty ones in an optional column."""
        if values.has_nulls():
            self.refuse(values.is_null() & ~self.gaps, f"is not {wanted}.")
            if not optional:
                self.refuse(self.gaps, f"is empty, but {wanted} is needed. {skip_advice()}")


def skip_advice() -> str:
    """The way past an empty cell that is needed."""
    return f"To leave such rows out, give {argument('skip_gaps', True)}."


def means_nothing(text: pl.Series) -> pl.Series:
    """Which cells are empty, or say so as `n/a` does."""
    return text.fill_null("").str.to_lowercase().is_in(_NO_VALUE)
