"""The sequence command."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.cli.options import Json, file_or_example
from fastyard.cli.table_options import with_table_flags
from fastyard.errors import InputError
from fastyard.files import check_output

if TYPE_CHECKING:
    from fastyard.tables import TableOptions

commands = typer.Typer()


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
        typer.Option("--out", metavar="FILE", help="Write the schedule as .csv, .xlsx, .parquet or .json."),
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
    from fastyard.cli.output import print_blocks, print_json, print_table, print_text
    from fastyard.sequencing import all_orders, read_durations, sequence_trains, simulate_finish, summary
    from fastyard.sequencing.durations import durations_of
    from fastyard.sequencing.spread import DEFAULT_REPLICATIONS, DISTS, check_spread
    from fastyard.tables import TABLE_SUFFIXES, write_table
    from fastyard.workbook import check_size

    if out:
        check_output(out, suffixes=TABLE_SUFFIXES, inputs=(source,))
    if gantt:
        from fastyard.report.sequencing import GANTT_SUFFIXES, write_gantt

        check_output(gantt, suffixes=GANTT_SUFFIXES, inputs=(source,))
    if not cv and (dist is not None or replications is not None):
        raise InputError("--dist and --replications need a spread to simulate, such as --cv 0.2.")
    table = file_or_example(source, "sequencing")
    durations = read_durations(table, options, operations=operations)
    headers = durations_of(durations).headers
    if out:
        check_size(out, durations.height * len(headers))
    drawing: dict[str, Any] = {
        "cv": _cvs(cv or [], headers),
        "dist": dist or DISTS[0],
        "replications": DEFAULT_REPLICATIONS if replications is None else replications,
    }
    check_spread(durations, **drawing)
    orders = all_orders(durations) if list_all else None

    result = sequence_trains(durations, seconds=seconds, seed=seed)
    spread = simulate_finish(durations, result.order, seed=seed, **drawing) if cv else None
    if out:
        inputs = {"table": table, "operations": headers, "seconds": seconds, "seed": seed}
        write_table(result.schedule, out, inputs=inputs | {"table_options": vars(options)})
    if gantt:
        write_gantt(result, gantt, spread=spread)

    if as_json:
        extras = {"orders": orders, "spread": spread and _fields(spread, but="runs")}
        print_json(_fields(result, but="given_schedule") | {k: v for k, v in extras.items() if v is not None})
        return
    print_blocks([*summary.sequence_blocks(result), *(summary.spread_blocks(spread) if spread else ())])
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
