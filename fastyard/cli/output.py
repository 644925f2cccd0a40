"""Printing: tables and JSON on standard output, progress on standard error."""

import dataclasses
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
from rich import box, progress
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fastyard.display import format_value, is_words, label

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


def print_table(
    rows: pl.DataFrame | Iterable[Mapping[str, Any]], title: str | None = None, *, raw_headings: bool = False
) -> None:
    """Print rows under headings with units. Headings may wrap, but no cell is ever cut short."""
    records = rows.to_dicts() if isinstance(rows, pl.DataFrame) else list(rows)
    names = rows.columns if isinstance(rows, pl.DataFrame) else list(records[0]) if records else []
    headings = [format_value(name if raw_headings else label(name)) for name in names]
    columns = [[format_value(record[name]) for record in records] for name in names]
    console, gaps = Console(), _GAP * (len(names) - 1)
    widths = _column_widths(headings, columns, console.width - gaps)
    console.width = max(console.width, sum(widths) + gaps)

    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False)
    for name, heading, width in zip(names, headings, widths, strict=True):
        is_text = any(is_words(record[name]) for record in records)
        table.add_column(Text(heading), justify="left" if is_text else "right", width=width, overflow="fold")
    for row in zip(*columns, strict=True):
        table.add_row(*map(Text, row))
    if title:
        print_text(title, bold=True)
    console.print(table, crop=False)
    console.print()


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
