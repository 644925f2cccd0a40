"""The blocks that a result is laid out in. A `summary.py` yields them; a terminal and a page show them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastyard.display import format_value, is_words, label

if TYPE_CHECKING:
    import matplotlib.figure
    import polars as pl

_LEAST_PX_AN_INCH = 72


@dataclass(frozen=True)
class Heading:
    """Opens a section, or with `minor` a part of one."""

    text: str
    minor: bool = False


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class Lead:
    """The answer in plain words, set large at the top of a page."""

    text: str


@dataclass(frozen=True)
class Notice:
    """A caveat that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """A row of headline figures, each under its label."""

    values: Mapping[str, object]


@dataclass(frozen=True)
class Code:
    """Text shown as it is, such as a scenario file. With `columns`, short lines flow side by side."""

    text: str
    columns: bool = False


@dataclass(frozen=True)
class Column:
    """One column of a `Table`."""

    heading: str
    values: list[Any]

    @property
    def cells(self) -> list[str]:
        """The values in writing."""
        return [format_value(value) for value in self.values]

    @property
    def is_text(self) -> bool:
        """Whether the column is set to the left."""
        return any(map(is_words, self.values))


@dataclass(frozen=True)
class Table:
    """Rows under headings with units, spelt as on the terminal. `highlight` holds row numbers, from 0.

    `notes` are lines under the table that say how to read it.
    """

    rows: "pl.DataFrame | Sequence[Mapping[str, Any]]"
    caption: str = ""
    highlight: Collection[int] = ()
    raw_headings: bool = False
    notes: Sequence[str] = ()

    @property
    def columns(self) -> list[Column]:
        """The table as people read it."""
        rows = self.rows
        if isinstance(rows, Sequence):
            values = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
        else:
            values = rows.to_dict(as_series=False)
        return [
            Column(format_value(name if self.raw_headings else label(name)), column)
            for name, column in values.items()
        ]


@dataclass(frozen=True)
class Figure:
    """A figure from `style.chart`, set inline as SVG."""

    figure: "matplotlib.figure.Figure"
    caption: str = ""

    @property
    def least_width_px(self) -> int:
        """Any narrower, its text could not be read, so it scrolls sideways instead."""
        return round(self.figure.get_figwidth() * _LEAST_PX_AN_INCH)


@dataclass(frozen=True)
class Details:
    """Blocks folded away under a summary line. They are printed only if the reader has opened them."""

    summary: str
    blocks: Sequence["Block"]


Block = Heading | Paragraph | Lead | Notice | Bullets | Facts | Code | Table | Figure | Details
