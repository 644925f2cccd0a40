"""Printing: tables and JSON on standard output, progress on standard error."""

import dataclasses
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
from rich import box, progress
from rich.console import Console
from rich.measure import Measurement
from rich.table import Table
from rich.text import Text

from fastyard.display import label, spell

_ANY_WIDTH = 100_000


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


def print_table(
    rows: pl.DataFrame | Iterable[Mapping[str, Any]], title: str | None = None, *, raw_headings: bool = False
) -> None:
    """Print rows under headings with units. Headings may wrap, but no cell is ever cut short."""
    records = rows.to_dicts() if isinstance(rows, pl.DataFrame) else list(rows)
    names = rows.columns if isinstance(rows, pl.DataFrame) else list(records[0]) if records else []
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    cells = [[spell(record[name]) for name in names] for record in records]
    for place, name in enumerate(names):
        is_text = any(isinstance(record[name], str | list | tuple) for record in records)
        heading = spell(name if raw_headings else label(name))
        widest = max(
            (Text(text).cell_len for text in [*heading.split(), *(row[place] for row in cells)]), default=1
        )
        table.add_column(
            Text(heading), justify="left" if is_text else "right", min_width=min(widest, 40), overflow="fold"
        )
    for row in cells:
        table.add_row(*map(Text, row))
    console = Console()
    narrowest = Measurement.get(console, console.options.update_width(_ANY_WIDTH), table).minimum
    console.width = max(console.width, narrowest)
    if title:
        print_text(title, bold=True)
    console.print(table)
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
