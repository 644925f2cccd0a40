"""The commands that choose a design: `study`, `size` and `report`."""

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
    from fastyard.port.sizing import Recommendation, YardCapacity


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
    from fastyard.study import run_study

    source, overrides = file_or_example(scenario, "coal-port"), parse_settings(settings)
    with output.progress_bar("Simulating") as progress:
        done = run_study(
            source, out, overrides=overrides, overwrite=overwrite, workers=workers, progress=progress
        )
    if as_json:
        output.print_json(_document(done.recommendation) | {"folder": done.folder, "report": done.report})
        return
    _print_recommendation(done.recommendation)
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
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Choose the crews, tipplers and tracks to build for each demand.

    Prints the same answer as `fastyard study`, but writes no files. Given the folder of a study or a sweep,
    it uses the results that are stored there.

    Example: fastyard size coal-port --set demand.mt_per_year=45
    """
    from fastyard.cli import output
    from fastyard.config import parse_settings
    from fastyard.port import sizing
    from fastyard.port.sizing import summary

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
    if capacity:
        most = sizing.yard_capacity(source, **options)
        (output.print_json if as_json else _print_capacity)(most)
        return
    with output.progress_bar("Sizing") as progress:
        result = sizing.size(source, confirm_tracks=confirm_tracks, progress=progress, **options)
    if as_json:
        output.print_json(_document(result) | ({"candidates": result.candidates} if every_design else {}))
        return
    if every_design:
        _print_rows("Every design", summary.every_design(result, result.candidates))
    _print_recommendation(result)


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


def _print_rows(title: str, rows: list[dict[str, Any]], note: str = "") -> None:
    from fastyard.cli import output

    if len(rows) > ROWS_PRINTED:
        title += f": the first {ROWS_PRINTED} of {len(rows):,} rows. --json gives them all"
    output.print_table(rows[:ROWS_PRINTED], title)
    if note:
        output.print_text(f"{note}\n")


def _print_recommendation(result: "Recommendation") -> None:
    from fastyard.port.sizing import summary

    for table in summary.every_table(result):
        _print_rows(*table)


def _print_capacity(most: "YardCapacity") -> None:
    from fastyard.cli import output
    from fastyard.port.sizing import summary

    if most.mt_per_year:
        _print_rows(*summary.at_capacity(most))
    output.print_text(summary.capacity_in_words(most), bold=True)
