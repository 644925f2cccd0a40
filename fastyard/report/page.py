"""A self-contained HTML page, built from blocks. Every text is escaped, and nothing is fetched."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.figure
import polars as pl
from markupsafe import Markup

from fastyard.display import format_value, is_words, label
from fastyard.files import PathLike, write_text
from fastyard.report.style import to_svg
from fastyard.version import __version__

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
class Table:
    """Rows under headings with units, spelt as on the terminal. `highlight` holds row numbers, from 0.

    `notes` are lines under the table that say how to read it.
    """

    rows: pl.DataFrame | Sequence[Mapping[str, Any]]
    caption: str = ""
    highlight: Collection[int] = ()
    raw_headings: bool = False
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Figure:
    """A figure from `style.chart`, set inline as SVG."""

    figure: matplotlib.figure.Figure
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


def render_page(title: str, blocks: Iterable[Block], *, subtitle: str = "") -> str:
    """The page's HTML. Each block is drawn before the next is asked for."""
    figures: list[Figure] = []

    def inline_svg(block: Figure) -> Markup:
        figures.append(block)
        svg = to_svg(block.figure, salt=f"figure {len(figures)}")  # matplotlib escapes the text in it
        return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg, count=2))

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        format_value=format_value,
        cells=_cells,
        inline_svg=inline_svg,
    )
    template = environment.get_template("page.html")
    return template.render(title=title, subtitle=subtitle, blocks=blocks, version=__version__)


def write_page(path: PathLike, title: str, blocks: Iterable[Block], *, subtitle: str = "") -> Path:
    """Write the page, all or nothing."""
    return write_text(path, render_page(title, blocks, subtitle=subtitle))


def _cells(table: Table) -> dict[str, list[Any]]:
    rows = table.rows
    records = rows.to_dicts() if isinstance(rows, pl.DataFrame) else rows
    names = rows.columns if isinstance(rows, pl.DataFrame) else list(records[0]) if records else []
    return {
        "headings": [format_value(name if table.raw_headings else label(name)) for name in names],
        "aligns": ["text" if any(is_words(row[name]) for row in records) else "number" for name in names],
        "rows": [[format_value(row[name]) for name in names] for row in records],
    }
