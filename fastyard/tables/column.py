"""One column on its way from text to values."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from fastyard.errors import InputError
from fastyard.tables.layout import Grid
from fastyard.tables.options import TableOptions

_NO_VALUE = ["", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "nat", "null", "none"]
_CLUE_ROWS = 5_000


@dataclass(frozen=True)
class Column:
    """The cells under `header`. `unfiltered` holds all the file's rows, as clues to its spelling."""

    grid: Grid
    header: str
    options: TableOptions
    unfiltered: pl.DataFrame

    @property
    def cells(self) -> pl.Series:
        """The cells as the file has them."""
        return self.grid.cells.get_column(self.header)

    @cached_property
    def text(self) -> pl.Series:
        """The cells as trimmed text, with null for an empty one."""
        try:
            text = self.cells.cast(pl.String).str.strip_chars()
        except pl.exceptions.PolarsError:
            raise InputError(
                f"{self.grid.source}: the column {self.header} holds {self.cells.dtype}, not plain values."
            ) from None
        return text.set(text == "", None) if (text == "").any() else text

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
        rows = bad.arg_true()
        if len(rows):
            others = f" {len(rows):,} rows have this fault." if len(rows) > 1 else ""
            raise self.error(rows[0], problem + others)

    def check_read(self, values: pl.Series, wanted: str, *, optional: bool) -> None:
        """Refuse the cells that gave no value, save empty ones in an optional column."""
        if values.has_nulls():
            empty = means_nothing(self.text)
            self.refuse(values.is_null() & ~empty, f"is not {wanted}.")
            if not optional:
                self.refuse(empty, f"is empty, but {wanted} is needed.")


def means_nothing(text: pl.Series) -> pl.Series:
    """Which cells are empty, or say so as `n/a` does."""
    return text.fill_null("").str.to_lowercase().is_in(_NO_VALUE)
