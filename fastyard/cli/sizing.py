"""The commands that choose a design: `study`, `size` and `report`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.cli.formulas import FitFile
from fastyard.cli.options import (
    ROWS_PRINTED,
    Json,
    Overwrite,
    ScenarioFile,
    Settings,
    Workers,
    file_or_example,
)
from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.blocks import Block
    from fastyard.port.sizing import Recommendation


commands = typer.Typer()


@commands.command()
def study(
    scenario: ScenarioFile = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the results and the report.")
    ] = Path("fastyard-study"),
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace a different study in DIR, or files that are in the way."),
    ] = False,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find the coal port to build, and write a report: the main job.

    Simulates each number of crews and tipplers at each demand, chooses among them, and finds the tracks to
    build. DIR receives the simulated results, formulas fitted to the yard's waits, and report.html.

    Example: fastyard study coal-port --out my-port
    """
    from fastyard.cli import output
    from fastyard.config import parse_settings
    from fastyard.port.sizing import summary
    from fastyard.report import study_answer
    from fastyard.study import run_study

    source, overrides = file_or_example(scenario, "coal-port"), parse_settings(settings)
    with output.progress_bar("Simulating") as progress:
        done = run_study(
            source, out, overrides=overrides, overwrite=overwrite, workers=workers, progress=progress
        )
    if as_json:
        extras = {"own_yard": done.evidence.own_yard, "folder": done.folder, "report": done.report}
        output.print_json(_document(done.recommendation) | extras)
        return
    _print(summary.every_table(done.recommendation))
    if own := done.evidence.own_yard:
        _print(study_answer.own_yard_tables(done.recommendation, own, done.evidence.case))
        output.print_text(study_answer.in_words(done.recommendation, done.evidence))
    output.print_text(f"Open {done.report} in a browser for the figures.")


@commands.command()
def size(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENARIO | DIR]", help="A TOML file, an example's name, or a sweep's folder."
        ),
    ] = None,
    using: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD",
            help="Where the waits come from: simulation (the default), or the formulas named surrogate, "
            "refit or published.",
        ),
    ] = None,
    fit: FitFile = None,
    confirm_tracks: Annotated[
        bool | None,
        typer.Option(
            "--confirm-tracks/--no-confirm-tracks",
            help="Find the tracks to build, by simulating yards of each size. This is on by default for "
            "simulation, and off for formulas.",
            show_default=False,
        ),
    ] = None,
    capacity: Annotated[
        bool, typer.Option("--capacity", help="Find the most Mt a year that the scenario's [yard] can take.")
    ] = False,
    every_design: Annotated[
        bool,
        typer.Option(
            "--all", help="List every number of crews and tipplers that was tried, with its scores."
        ),
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.xlsx", help="Also write the answer as an Excel workbook.")
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Choose the crews, tipplers and tracks to build for each demand.

    Prints the same answer as `fastyard study`, but keeps no results. Given the folder of a study or a sweep,
    it uses the results that are stored there.

    Example: fastyard size coal-port --set demand.mt_per_year=45
    """
    from fastyard.cli import output
    from fastyard.config import parse_settings
    from fastyard.files import check_output
    from fastyard.port import sizing
    from fastyard.port.sizing import summary
    from fastyard.port.sizing.search import scenario_of

    if capacity and (confirm_tracks or every_design):
        raise InputError(
            "--capacity is about one given yard, so --confirm-tracks and --all do not go with it."
        )
    source = file_or_example(source, "coal-port")
    options: dict[str, Any] = {
        "using": using,
        "fit": fit,
        "overrides": parse_settings(settings),
        "workers": workers,
    }
    scenario = scenario_of(source, options["overrides"]) if out else None
    if out:
        check_output(out, suffixes=(".xlsx",))

    if capacity:
        most = sizing.yard_capacity(source, **options)
        document: object = most
        sheets: Iterable[Block] = most._blocks()
        printed: Iterable[Block] = most._blocks()
    else:
        with output.progress_bar("Sizing") as progress:
            result = sizing.size(source, confirm_tracks=confirm_tracks, progress=progress, **options)
        document = _document(result) | ({"candidates": result.candidates} if every_design else {})
        scenario, sheets = result.scenario, summary.in_sheets(result)
        printed = summary.every_table(result, with_every_design=every_design)
    if out and scenario:
        from fastyard.workbook import write_workbook

        write_workbook(out, scenario.name or "Coal port", sheets, inputs=scenario)
    if as_json:
        output.print_json(document)
    else:
        _print(printed)


@commands.command()
def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a study, or of a coal port's sweep.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page to write. By default, DIR/report.html.")
    ] = None,
    overwrite: Overwrite = False,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Write the report of a study or a sweep, as one HTML page.

    Uses the results and the fitted formulas that DIR holds. --set can change the name, the limits and the
    prices, but nothing that was simulated.

    Example: fastyard report my-port --set sizing.max_held_outside=0.01
    """
    from fastyard.cli import output
    from fastyard.config import parse_settings
    from fastyard.study import write_report

    with output.progress_bar("Reporting") as progress:
        page = write_report(
            folder,
            out,
            overrides=parse_settings(settings),
            overwrite=overwrite,
            workers=workers,
            progress=progress,
        )
    if as_json:
        output.print_json({"report": page})
    else:
        output.print_text(f"Wrote {page}.")


def _document(result: "Recommendation") -> dict[str, Any]:
    from fastyard.port.sizing.paper_procedure import beside_the_paper

    fields = ("using", "designs", "neighbours", "yards", "probabilities", "caveats")
    document = {name: getattr(result, name) for name in fields}
    return document | ({"paper": beside} if (beside := beside_the_paper(result)) else {})


def _print(laid_out: "Iterable[Block]") -> None:
    from fastyard.blocks import Table
    from fastyard.cli import output

    def shortened(table: Table) -> Table:
        cut = f": the first {ROWS_PRINTED} of {len(table.rows):,} rows. --json gives them all"
        return replace(table, rows=table.rows[:ROWS_PRINTED], caption=table.caption + cut)

    output.print_blocks(
        shortened(block) if isinstance(block, Table) and len(block.rows) > ROWS_PRINTED else block
        for block in laid_out
    )
