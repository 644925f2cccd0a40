"""The calibrate command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import Json, Overwrite, Settings, Workers
from fastyard.cli.table_options import with_table_flags
from fastyard.errors import warn
from fastyard.files import PAGE_MARK, check_folder, check_output

if TYPE_CHECKING:
    from fastyard.tables import TableOptions

commands = typer.Typer()

_JSON_FIELDS = (
    "arrivals",
    "model",
    "passes",
    "verdict",
    "reason",
    "assumed",
    "services",
    "distributions",
    "back_test",
    "hold_out",
    "recorded_waits",
    "outliers",
    "reading",
)


@commands.command("calibrate")
@with_table_flags
def calibrate_command(
    log: Annotated[
        Path,
        typer.Argument(metavar="LOG", help="A table with a row for each train: CSV, TSV, xlsx or Parquet."),
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="SCENARIO", help="Write the fitted scenario to this TOML file."),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            "--report", metavar="PAGE", help="Write the plots to this HTML file. Default: beside --out."
        ),
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(
            "--scenario",
            metavar="BASE",
            help="The scenario that gives the yard, and whatever else the log lacks. Default: the example.",
        ),
    ] = None,
    settings: Settings = None,
    arrivals: Annotated[
        str,
        typer.Option(
            "--arrivals",
            metavar="auto|independent|rhythm|weeks",
            help="How to model the arrivals: as independent gaps, as gaps with a daily and weekly rhythm, "
            "or as whole weeks drawn from the log. auto takes the simplest that gives the log's waits.",
        ),
    ] = "auto",
    outliers: Annotated[
        str,
        typer.Option(
            "--outliers",
            metavar="auto|keep|drop",
            help="What to do with repeated rows, holes in the log, and cells that lie far from all the "
            "others. auto leaves them out, unless so many cells lie out there that they look real.",
        ),
    ] = "auto",
    *,
    options: "TableOptions",
    overwrite: Overwrite = False,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Fit a scenario to a log of real trains, and check that it gives the log's waits.

    The log needs each train's arrival, in a column named arrival (a date and time) or arrival_min (minutes).
    It may have wagons, and the three services: arrival_service, unloading and departure_service. Give a
    service as a duration, such as unloading_min, or as two times, such as unloading_start and unloading_end.
    With those two, the changeover is fitted, and the scenario must give the waits that the log records.
    These names are the roles of --column: use it where your headers differ, as in --column wagons=Cars.
    """
    from fastyard.cli.output import print_blocks, print_json, print_text, progress_bar
    from fastyard.config import parse_settings
    from fastyard.port.calibration import calibrate, summary
    from fastyard.port.scenario import load_scenario

    if out:
        check_output(out, suffixes=(".toml",), inputs=(log, scenario))
    if out and not report:
        report = out.with_suffix(".calibration.html")
        check_folder(out.parent, {report.name: PAGE_MARK}, overwrite=overwrite)
    if report:
        check_output(report, suffixes=(".html", ".htm"), inputs=(log, scenario))
    overrides = parse_settings(settings)
    base = load_scenario(scenario or "coal-port", overrides)
    with progress_bar("Back-testing") as progress:
        given = base if scenario or overrides else None
        result = calibrate(
            log,
            given,
            options=options,
            arrivals=arrivals,
            outliers=outliers,
            workers=workers,
            progress=progress,
        )
    _warn_of_refitted(list(overrides), base.to_dict(), result.scenario.to_dict())

    if out:
        result.save(out)
    if report:
        from fastyard.report.calibration import write_calibration_report

        write_calibration_report(result, report)
    if as_json:
        print_json(
            {name: getattr(result, name) for name in _JSON_FIELDS} | {"scenario": result.scenario.to_dict()}
        )
        return
    # On a terminal, the last lines are those in view.
    print_blocks([*summary.evidence(result, {}), *summary.findings(result)])
    written = " and ".join(str(path) for path in (out, report) if path)
    print_text(f"Wrote {written}." if written else "Add --out FILE.toml to save the scenario and its plots.")


def _warn_of_refitted(keys: list[str], base: dict[str, object], fitted: dict[str, object]) -> None:
    from fastyard.config.keys import value_at

    for key in keys:
        if not key.startswith(("sweep.", "uncertainty.")) and value_at(base, key) != value_at(fitted, key):
            warn("setting-replaced", f"--set {key} has no effect: the fit to the log replaces it.")
