"""The terminal command."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from fastyard.cli.options import Json, file_or_example
from fastyard.errors import InputError

commands = typer.Typer()

_NARROWEST, _WIDEST = 80, 140


@commands.command("terminal")
def terminal_command(
    source: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="The terminal's TOML file. Default: the built-in example."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change a key of the file for this run, as in shunting.locos=2. Repeatable.",
        ),
    ] = None,
    formulas: Annotated[
        bool,
        typer.Option("--formulas", help="Above each calculation, show its formula with the keys' names."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Size a freight terminal's tracks, locomotives and trips.

    Each table in FILE asks one question, such as how long a ship takes to handle or how many sorting tracks
    are cheapest. The answers come from formulas, with no simulation. The command prints the arithmetic of
    each step, and then the answers in words.

    To start, run `fastyard init terminal`. It writes an example that asks every question.
    """
    from fastyard.cli.output import print_blocks, print_json
    from fastyard.config import parse_settings
    from fastyard.terminal import load_terminal, size_terminal, summary, worked_sheet
    from fastyard.terminal.scenario import QUESTIONS

    source = file_or_example(source, "terminal")
    scenario = load_terminal(source, parse_settings(settings))
    try:
        plan = size_terminal(scenario)
    except InputError as error:
        raise InputError(f"{source}{' with overrides' if settings else ''}: {error}") from None
    if as_json:
        print_json({name: answer for name in QUESTIONS if (answer := getattr(plan, name))})
    else:
        width = min(_WIDEST, max(_NARROWEST, shutil.get_terminal_size().columns))
        print_blocks(summary.sheet_blocks(plan, worked_sheet(plan), width, formulas))
