"""The commands that choose a design: `study`, `size` and `report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.cli.formulas import FitFile
from fastyard.cli.options import ROWS_PRINTED, Json, ScenarioFile, Settings, Workers, file_or_example
from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.port.sizing import Recommendation, YardCapacity


commands = typer.Typer()


@commands.command()
def study(
    scenario: ScenarioFile = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path(
        "fastyard-study"
    ),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier study in DIR.")] = False,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Sweep, size, refit and report: the main job."""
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
    output.print_text(f"Open {done.report} in a browser for the figures.\n")
    _print_recommendation(done.recommendation)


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
        typer.Option(metavar="METHOD", help="simulation (the default), published, refit or surrogate."),
    ] = None,
    fit: FitFile = None,
    confirm_tracks: Annotated[
        bool | None,
        typer.Option(
            "--confirm-tracks/--no-confirm-tracks",
            help="Find the tracks to build, by simulating finite yards. By default, only simulation does.",
            show_default=False,
        ),
    ] = None,
    capacity: Annotated[
        bool, typer.Option("--capacity", help="Find the most Mt a year that the scenario's [yard] can take.")
    ] = False,
    every_design: Annotated[
        bool, typer.Option("--all", help="List every design, with its memberships.")
    ] = False,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Choose the crews, tipplers and tracks for each demand."""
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
        Path | None, typer.Option(metavar="FILE", help="The page. Default: DIR/report.html.")
    ] = None,
    settings: Settings = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Write a sweep's recommendation and figures as one HTML page."""
    from fastyard.cli import output
    from fastyard.config import parse_settings
    from fastyard.report.study import write_report

    with output.progress_bar("Reporting") as progress:
        page = write_report(
            folder, out, overrides=parse_settings(settings), workers=workers, progress=progress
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
