"""Printing: tables and JSON on standard output, progress on standard error."""

import dataclasses
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import polars as pl
from rich import box, progress
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fastyard import blocks
from fastyard.display import format_value

_GAP = 2
_NARROWEST_TEXT = 30
_LOG_EVERY_S = 60


def _plain(value: Any) -> Any:
    """`value` as the types of strict JSON, in which NaN and infinity become null."""
    match value:
        case pl.DataFrame():
            return _plain(value.to_dicts())
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case float():
            return value if math.isfinite(value) else None
        case Mapping():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case os.PathLike():
            return os.fspath(value)
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return value


def print_json(document: object) -> None:
    """Print dictionaries, lists, dataclasses and frames as one strict JSON document."""
    print(json.dumps(_plain(document), indent=2, allow_nan=False, default=str))


def print_text(text: str = "", *, bold: bool = False) -> None:
    """Print a sentence. It is never read as markup."""
    console = Console()
    console.print(Text(text, style="bold" if bold else ""), soft_wrap=not console.is_terminal)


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


def _print_table(block: blocks.Table) -> None:
    """Headings may wrap, but no cell is ever cut short."""
    columns = block.columns
    headings, cells = [column.heading for column in columns], [column.cells for column in columns]
    console, gaps = Console(), _GAP * (len(columns) - 1)
    widths = _column_widths(headings, cells, console.width - gaps)
    console.width = max(console.width, sum(widths) + gaps)

    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False)
    for column, width in zip(columns, widths, strict=True):
        justify: Literal["left", "right"] = "left" if column.is_text else "right"
        table.add_column(Text(column.heading), justify=justify, width=width, overflow="fold")
    for row in zip(*cells, strict=True):
        table.add_row(*map(Text, row))
    if block.caption:
        print_text(block.caption, bold=True)
    console.print(table, crop=False)
    console.print()
    for note in block.notes:
        print_text(note)


def print_table(
    rows: pl.DataFrame | Iterable[Mapping[str, Any]], title: str | None = None, *, raw_headings: bool = False
) -> None:
    """Print rows under headings with units."""
    rows = rows if isinstance(rows, pl.DataFrame) else list(rows)
    _print_table(blocks.Table(rows, title or "", raw_headings=raw_headings))


def print_blocks(laid_out: Iterable[blocks.Block]) -> None:
    """Print a result. Its figures, and what a page would fold away, are left out."""
    for block in laid_out:
        match block:
            case blocks.Heading(text):
                print_text(text, bold=True)
            case blocks.Paragraph(text) | blocks.Lead(text) | blocks.Notice(text) | blocks.Code(text):
                print_text(text)
            case blocks.Bullets(items):
                print_text("\n".join(f"- {item}" for item in items))
            case blocks.Facts(values):
                print_text("\n".join(f"{name}: {format_value(value)}" for name, value in values.items()))
            case blocks.Table():
                _print_table(block)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a `progress(done, total)` callback that draws a bar, with the time left, on a terminal."""
    console = Console(stderr=True)
    columns = (
        progress.TextColumn(description, markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def progress_bar_or_log(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line a minute in a batch job's log."""
    from fastyard.sweep.forecast import format_duration

    if sys.stderr.isatty():
        with progress_bar(description) as progress:
            yield progress
        return
    started = logged = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal logged
        if time.monotonic() - logged >= _LOG_EVERY_S:
            logged = time.monotonic()
            left = format_duration((logged - started) * (total - done) / done)
            print(f"{description}: {done / total:.0%} done, {left} left.", file=sys.stderr)

    yield log
