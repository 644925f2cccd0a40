"""Printing: tables and JSON on standard output, progress on standard error."""

import dataclasses
import json
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl
from rich import progress
from rich.console import Console
from rich.text import Text

from fastyard import blocks, printing

_LOG_EVERY_S = 60
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")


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


def print_json_rows(rows: pl.LazyFrame) -> None:
    """One JSON list, a batch at a time. Like `print_json` it is ASCII, which no locale can spoil."""
    before = "["
    for batch in rows.collect_batches(chunk_size=20_000):
        if batch.height:
            text = _NOT_ASCII.sub(lambda letters: json.dumps(letters[0])[1:-1], batch.write_json()[1:-1])
            sys.stdout.write(before + text)
            before = ",\n"
    print("[]" if before == "[" else "]")


def print_text(text: str = "", *, bold: bool = False) -> None:
    """Print a sentence. It is never read as markup."""
    console = Console()
    console.print(Text(text, style="bold" if bold else ""), soft_wrap=not console.is_terminal)


def print_table(
    rows: pl.DataFrame | Iterable[Mapping[str, Any]], title: str | None = None, *, raw_headings: bool = False
) -> None:
    """Print rows under headings with units."""
    rows = rows if isinstance(rows, pl.DataFrame) else list(rows)
    print_blocks([blocks.Table(rows, title or "", raw_headings=raw_headings)])


def print_blocks(laid_out: Iterable[blocks.Block]) -> None:
    """Print a result. Its figures, and what a page would fold away, are left out."""
    console = Console()
    printing.print_to(console, laid_out, wrap=console.is_terminal)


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
