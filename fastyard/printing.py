"""Shows blocks as text and as HTML, and lets a result print as its blocks."""

import dataclasses
import io
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box, table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from fastyard import blocks
from fastyard.blocks import Block
from fastyard.display import format_value

if TYPE_CHECKING:
    import jinja2

MOST_ROWS_SHOWN = 12
_LINE_WIDTH = 100
_GAP = 2
_NARROWEST_TEXT = 30

# The last two classes stop Jupyter from reading the words between two dollar signs as mathematics.
_NOTEBOOK = (
    '<div class="fastyard tex2jax_ignore mathjax_ignore">'
    "<style>.fastyard .text {{ text-align: left; }} .fastyard .highlight {{ font-weight: 600; }}</style>"
    "{}</div>"
)


class Printable:
    """A base for results, which print as their `_blocks()` in a terminal and in a notebook.

    A long table is cut to its first rows, and figures are left out.

    Examples
    --------
    >>> @dataclasses.dataclass(frozen=True)
    ... class Answer(Printable):
    ...     tracks: int
    ...     def _blocks(self) -> Iterator[Block]:
    ...         yield blocks.Heading("Answer")
    ...         yield blocks.Lead(f"Build {self.tracks} tracks.")
    >>> Answer(7)
    Answer
    Build 7 tracks.
    """

    def __init_subclass__(cls) -> None:
        # @dataclass writes a __repr__ of all the fields, unless the class itself already has one.
        super().__init_subclass__()
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def _blocks(self) -> Iterable[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(_shortened(self._blocks()))

    def _repr_html_(self) -> str:
        return _NOTEBOOK.format("".join(as_html(_shortened(self._blocks()))))


def _shortened(laid_out: Iterable[Block]) -> Iterator[Block]:
    for block in laid_out:
        match block:
            case blocks.Table(rows) if len(rows) > MOST_ROWS_SHOWN:
                cut = f"These are the first {MOST_ROWS_SHOWN} of {len(rows):,} rows."
                yield dataclasses.replace(block, rows=rows[:MOST_ROWS_SHOWN], notes=[cut, *block.notes])
            case blocks.Heading(text):
                yield blocks.Heading(text, minor=True)
            case blocks.Details(summary, folded):
                yield blocks.Details(summary, list(_shortened(folded)))
            case blocks.Figure():
                pass
            case _:
                yield block


def as_html(laid_out: Iterable[Block], draw: Callable[[blocks.Figure], str] | None = None) -> Iterator[str]:
    """Each block's HTML, with every text escaped. `draw` gives a figure's markup."""
    for block in laid_out:
        yield _template().render(block=block, draw=draw, zip=zip)


@cache
def _template() -> "jinja2.Template":
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        format_value=format_value,
        align=lambda is_text: "text" if is_text else "number",
    )
    return environment.from_string(Path(__file__).with_name("blocks.html").read_text(encoding="utf-8"))


def as_text(laid_out: Iterable[Block]) -> str:
    """The blocks as plain lines."""
    file = io.StringIO()
    console = Console(file=file, width=_LINE_WIDTH, color_system=None, force_jupyter=False)
    print_to(console, laid_out, wrap=True)
    return "\n".join(line.rstrip() for line in file.getvalue().rstrip().split("\n"))


def print_to(console: Console, laid_out: Iterable[Block], *, wrap: bool) -> None:
    """Print blocks, and never as markup. Figures, and what a page would fold away, are left out."""

    def say(text: str, style: str = "") -> None:
        lines = "\n".join(map(format_value, text.split("\n")))
        console.print(Text(lines, style), soft_wrap=not wrap)

    follows_words = False
    for block in laid_out:
        if isinstance(block, blocks.Figure | blocks.Details):
            continue
        if follows_words and isinstance(block, blocks.Heading | blocks.Table):
            console.print()
        follows_words = not isinstance(block, blocks.Heading | blocks.Table)
        match block:
            case blocks.Heading(text):
                say(text, "bold")
            case blocks.Paragraph(text) | blocks.Lead(text) | blocks.Notice(text) | blocks.Code(text):
                say(text)
            case blocks.Bullets(items):
                for item in items:
                    say(f"- {item}")
            case blocks.Facts(values):
                for name, value in values.items():
                    say(f"{name}: {format_value(value)}")
            case blocks.Table():
                if block.caption:
                    say(block.caption, "bold")
                _print_columns(console, block.columns)
                for note in block.notes:
                    say(note)
                console.print()


def _print_columns(console: Console, columns: list[blocks.Column]) -> None:
    """Headings may wrap, but no cell is ever cut short."""
    headings, cells = [column.heading for column in columns], [column.cells for column in columns]
    room, gaps = console.width, _GAP * (len(columns) - 1)
    widths = _column_widths(headings, cells, room - gaps)

    grid = table.Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False)
    for column, width in zip(columns, widths, strict=True):
        grid.add_column(
            Text(column.heading), justify="left" if column.is_text else "right", width=width, overflow="fold"
        )
    for row in zip(*cells, strict=True):
        grid.add_row(*map(Text, row))
    console.width = max(room, sum(widths) + gaps)
    console.print(grid, crop=False)
    console.width = room


def _column_widths(headings: list[str], columns: list[list[str]], room: int) -> list[int]:
    """Where room is short, headings wrap first, then long text. Numbers never do."""
    cells = [max(map(cell_len, column), default=0) for column in columns]
    widths = [max(cell, cell_len(heading)) for cell, heading in zip(cells, headings, strict=True)]
    if sum(widths) <= room:
        return widths
    words = [max(map(cell_len, heading.split()), default=1) for heading in headings]
    widths = list(map(max, cells, words))
    for place in sorted(range(len(widths)), key=lambda place: -widths[place]):
        excess = max(0, sum(widths) - room)
        widths[place] = max(widths[place] - excess, min(widths[place], _NARROWEST_TEXT))
    return widths
