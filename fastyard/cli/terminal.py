"""The terminal command."""

import re
import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.cli.options import Json, file_or_example
from fastyard.display import format_value
from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.terminal import TerminalPlan

commands = typer.Typer()

_FLAT_COST_NOTE = (
    "A flat yard's cost leaves out whatever does not change with the number of tracks.\n"
    "Use it to choose that number, but not as a budget or to compare with a hump.\n"
)
_QUANTITY_WIDTH, _VALUE_WIDTH, _UNIT_WIDTH = 25, 9, 9
_NARROWEST, _WIDEST = 80, 140
# Long working breaks only before a sign.
_BREAK = re.compile(r" (?=[+−/≤<\[]|× [(a-z])")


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
    from fastyard.cli.output import print_json
    from fastyard.config import parse_settings
    from fastyard.terminal import load_terminal, size_terminal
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
        _print_sheet(plan, formulas)


def _print_sheet(plan: "TerminalPlan", with_formulas: bool) -> None:
    from fastyard.cli.output import print_table, print_text
    from fastyard.terminal import summary, worked_sheet

    sheet, answers = worked_sheet(plan), summary.answers(vars(plan))
    width = min(_WIDEST, max(_NARROWEST, shutil.get_terminal_size().columns))
    print_text(format_value(plan.scenario.name or "Terminal"), bold=True)
    print_text("Each line gives a result, its unit and its arithmetic. The answers in words are at the end.")
    print_text("Money is in currency units (cu). [3] means equation 3 of Bagdonienė & Mazūra (2004).\n")
    for section in answers:
        print_text(summary.TITLES[section], bold=True)
        for (part,), rows in sheet.filter(section=section).group_by("part", maintain_order=True):
            print_text(f"  {format_value(part)}")
            print("\n".join(_step(row, width, with_formulas) for row in rows.to_dicts()))
        print_text()
        if section == "sorting" and plan.sorting:
            print_table(summary.cost_curves(plan.sorting), "Yearly cost (cu). A star marks the cheapest.")
            if plan.sorting.flat:
                print_text(_FLAT_COST_NOTE)
        if section == "trips" and plan.trips:
            print_table(summary.trip_rows(plan.trips), "Trips and their costs (cu/day)")
    print_text("Answers", bold=True)
    for section, answer in answers.items():
        print_text(f"  {summary.TITLES[section]}")
        print(textwrap.fill(answer, width, initial_indent=" " * 4, subsequent_indent=" " * 4))


def _step(row: dict[str, Any], width: int, with_formulas: bool) -> str:
    """The quantity, its value and its unit, with the working folded into the room on their right."""
    from fastyard.terminal.quantities import format_number

    if row["value"] is None:
        value, unit = "none", ""
    elif row["name"] == "passes":
        value, unit = format_value(bool(row["value"])), ""
    else:
        value, unit = format_number(row["value"]), row["unit"]
    result = f"    {row['quantity']:<{_QUANTITY_WIDTH}}{value:>{_VALUE_WIDTH}} {unit:<{_UNIT_WIDTH}} "
    working = " ".join(filter(None, [row["working"], row["equation"] and f"[{row['equation']}]"]))
    texts = [row["formula"] or "", working] if with_formulas else [working]
    lines = [line for text in texts for line in _wrapped(text, width - len(result))]
    return (result + ("\n" + " " * len(result)).join(lines)).rstrip()


def _wrapped(text: str, width: int) -> list[str]:
    lines: list[str] = []
    for piece in filter(None, _BREAK.split(text)):
        if lines and len(lines[-1]) + 1 + len(piece) <= width:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines
