"""The sequence command."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.cli.options import Json, file_or_example
from fastyard.cli.table_options import with_table_flags
from fastyard.display import format_value
from fastyard.errors import InputError
from fastyard.files import check_output

if TYPE_CHECKING:
    from fastyard.sequencing import FinishSpread, Sequencing
    from fastyard.tables import TableOptions

commands = typer.Typer()

_MOST_PRINTED_CELLS = 2_000


@commands.command("sequence")
@with_table_flags
def sequence_command(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TABLE]",
            help="A row for each train, with its name and its minutes at each operation.",
        ),
    ] = None,
    seconds: Annotated[
        float, typer.Option("--seconds", metavar="S", help="Stop searching after this many seconds.")
    ] = 10,
    list_all: Annotated[bool, typer.Option("--all", help="List every order of up to 8 trains.")] = False,
    gantt: Annotated[
        Path | None,
        typer.Option(
            "--gantt", metavar="FILE", help="Write a Gantt chart as .svg, .png or .pdf, or an .html page."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="Write the schedule as .csv, .parquet or .json."),
    ] = None,
    cv: Annotated[
        list[str] | None,
        typer.Option(
            "--cv",
            metavar="[OPERATION=]CV",
            help="Simulate durations that vary by this share of their mean, such as 0.2. Repeatable.",
        ),
    ] = None,
    dist: Annotated[
        str | None,
        typer.Option(
            "--dist", metavar="lognormal|gamma", help="How durations vary with --cv. Default: lognormal."
        ),
    ] = None,
    replications: Annotated[
        int | None,
        typer.Option(
            "--replications", metavar="N", help="How many times --cv draws the durations. Default: 10,000."
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option("--seed", metavar="N", help="Seeds the search and the simulation.")
    ] = 1,
    operations: Annotated[
        list[str] | None,
        typer.Option(
            "--operation",
            metavar="HEADER",
            help="Take just these columns as the operations, in this order. Repeatable.",
        ),
    ] = None,
    *,
    options: "TableOptions",
    as_json: Json = False,
) -> None:
    """Order trains through a chain of operations, so that the last is ready soonest.

    Each column of durations is an operation, from left to right. --column train=HEADER says which column
    names the trains, and --column ready=HEADER which holds each train's earliest start.
    """
    from fastyard.cli.output import print_json, print_table, print_text
    from fastyard.sequencing import all_orders, read_durations, sequence_trains, simulate_finish
    from fastyard.sequencing.durations import durations_of
    from fastyard.sequencing.spread import DEFAULT_REPLICATIONS, DISTS, check_spread
    from fastyard.tables import TABLE_SUFFIXES, write_table

    if out:
        check_output(out, suffixes=TABLE_SUFFIXES, inputs=(source,))
    if gantt:
        from fastyard.report.sequencing import GANTT_SUFFIXES, write_gantt

        check_output(gantt, suffixes=GANTT_SUFFIXES, inputs=(source,))
    if not cv and (dist is not None or replications is not None):
        raise InputError("--dist and --replications need a spread to simulate, such as --cv 0.2.")
    durations = read_durations(file_or_example(source, "sequencing"), options, operations=operations)
    drawing: dict[str, Any] = {
        "cv": _cvs(cv or [], durations_of(durations).headers),
        "dist": dist or DISTS[0],
        "replications": DEFAULT_REPLICATIONS if replications is None else replications,
    }
    check_spread(durations, **drawing)
    orders = all_orders(durations) if list_all else None

    result = sequence_trains(durations, seconds=seconds, seed=seed)
    spread = simulate_finish(durations, result.order, seed=seed, **drawing) if cv else None
    if out:
        write_table(result.schedule, out)
    if gantt:
        write_gantt(result, gantt, spread=spread)

    if as_json:
        extras = {"orders": orders, "spread": spread and _fields(spread, but="runs")}
        print_json(_fields(result, but="given_schedule") | {k: v for k, v in extras.items() if v is not None})
        return
    _print_result(result, spread)
    if orders is not None:
        print_table(orders, "Every order, the given one first")
    if written := " and ".join(str(path) for path in (out, gantt) if path):
        print_text(f"Wrote {written}.")


def _cvs(texts: list[str], operations: tuple[str, ...]) -> dict[str, float]:
    """A bare number holds for every operation that is not named."""
    common, named = 0.0, {}
    for text in texts:
        operation, equals, number = text.rpartition("=")
        try:
            value = float(number)
        except ValueError:
            raise InputError(
                f"--cv {text}: write it as 0.2, or as OPERATION=0.2 for one operation."
            ) from None
        if equals:
            named[operation.strip()] = value
        else:
            common = value
    return dict.fromkeys(operations, common) | named


def _fields(result: Any, but: str) -> dict[str, Any]:
    return {
        field.name: getattr(result, field.name) for field in dataclasses.fields(result) if field.name != but
    }


def _print_result(result: "Sequencing", spread: "FinishSpread | None") -> None:
    from fastyard.cli.output import print_table, print_text
    from fastyard.sequencing import summary
    from fastyard.sequencing.summary import text_gantt

    if not result.order:
        print_text(summary.headline(result))
        return
    print_text(
        f"Best order{'' if result.proven_optimal else ' found'}: {format_value(result.order)}", bold=True
    )
    print_text(summary.headline(result) + "\n")
    if result.schedule.height <= _MOST_PRINTED_CELLS:
        print_table(summary.schedule_rows(result), "Schedule (min)", raw_headings=True)
    else:
        print_text("The schedule is too long to print. --out FILE.csv writes it.\n")
    print_table(result.crews, "Crews")
    print_text(summary.totals(result) + "\n")
    print_text("Gantt chart", bold=True)
    print_text(text_gantt(result) + "\n")
    if spread:
        print_table(summary.spread_rows(spread), "Makespan when durations vary")
        print_text(summary.spread_verdict(spread) + "\n")
