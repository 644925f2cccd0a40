"""Gathers the commands, and turns errors and warnings into messages."""

import atexit
import gc
import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from fastyard.cli import (
    calibrate,
    formulas,
    planning,
    query,
    sensitivity,
    sequence,
    simulate,
    sizing,
    station,
    sweep,
    terminal,
    tools,
)
from fastyard.cli.interrupts import stop_soon_after_ctrl_c
from fastyard.errors import FastyardError, FastyardWarning, InputError, command_line
from fastyard.files import guarding_inputs
from fastyard.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _module in (
    sizing,
    planning,
    simulate,
    sweep,
    query,
    sensitivity,
    formulas,
    calibrate,
    station,
    terminal,
    sequence,
    tools,
):
    app.add_typer(_module.commands)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fastyard {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Plan rail freight yards by simulating their trains.

    Start with `fastyard study`, which sizes an example coal port and writes a report. To describe your own
    yard, copy that example with `fastyard init coal-port` and edit it. `fastyard COMMAND --help` explains
    a command.
    """


class _Notices(logging.Handler):
    """Says each distinct thing once, on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            print(message, file=sys.stderr)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())


def _worded(warning: Warning | str) -> str:
    code = f" [{warning.code}]" if isinstance(warning, FastyardWarning) else ""
    return f"Warning: {warning}{code}"


@contextmanager
def _notices_on_stderr() -> Iterator[None]:
    notices = _Notices()
    loggers = [logging.getLogger(name) for name in ("fastyard", "fastyard_kernels")]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.addHandler(notices)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FastyardWarning)
            warnings.showwarning = lambda message, *_, **__: notices.say(_worded(message))
            yield
    finally:
        for logger in loggers:
            logger.removeHandler(notices)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit."""
    if arguments is None:
        # Most objects here belong to imported libraries. Searching them for garbage slows start and exit.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        stop_soon_after_ctrl_c()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a narrow encoding must not stop a run
    with command_line(), guarding_inputs(), _notices_on_stderr():
        try:
            app(arguments, prog_name="fastyard")
        except FastyardError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
