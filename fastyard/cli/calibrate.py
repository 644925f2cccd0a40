"""The calibrate command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import Json, Overwrite, Settings, Workers, file_or_example
from fastyard.cli.table_options import with_table_flags
from fastyard.errors import warn
from fastyard.files import PAGE_MARK, check_folder, check_output

if TYPE_CHECKING:
    from fastyard.port.calibration import Calibration
    from fastyard.tables import TableOptions

commands = typer.Typer()

_JSON_FIELDS = (
    "arrivals",
    "model",
    "passes",
    "reason",
    "assumed",
    "services",
    "distributions",
    "back_test",
    "hold_out",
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
            help="What to do with a train's length or service time that lies far from all the others. auto "
            "leaves it out, unless there are so many that they look real.",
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
    These names are the roles of --column: use it where your headers differ, as in --column wagons=Cars.
    """
    from fastyard.cli.output import print_json, print_text, progress_bar
    from fastyard.config import parse_settings
    from fastyard.port.calibration import calibrate
    from fastyard.port.scenario import load_scenario

    if out:
        check_output(out, suffixes=(".toml",), inputs=(log, scenario))
    if out and not report:
        report = out.with_suffix(".calibration.html")
        check_folder(out.parent, {report.name: PAGE_MARK}, overwrite=overwrite)
    if report:
        check_output(report, suffixes=(".html", ".htm"), inputs=(log, scenario))
    overrides = parse_settings(settings)
    base = load_scenario(file_or_example(scenario, "coal-port"), overrides)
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
    _print_calibration(result)
    written = " and ".join(str(path) for path in (out, report) if path)
    print_text(f"Wrote {written}." if written else "Add --out FILE.toml to save the scenario and its plots.")


def _warn_of_refitted(keys: list[str], base: dict[str, object], fitted: dict[str, object]) -> None:
    from fastyard.config.keys import value_at

    for key in keys:
        if not key.startswith(("sweep.", "uncertainty.")) and value_at(base, key) != value_at(fitted, key):
            warn("setting-replaced", f"--set {key} has no effect: the fit to the log replaces it.")


def _print_calibration(result: "Calibration") -> None:
    from fastyard.cli.output import print_table, print_text
    from fastyard.port.calibration import summary

    print_text(summary.headline(result) + "\n")
    print_table(summary.distribution_rows(result), "Distributions, best first")
    print_text(summary.DISTRIBUTIONS_LEGEND + "\n")
    if not result.services.is_empty():
        print_table(summary.service_rows(result), "Services")
        print_text(summary.SERVICES_LEGEND + "\n")
    for title, rows in summary.comparisons(result).items():
        print_table(rows, title)
    print_text(summary.BACK_TEST_LEGEND)
    print_text((summary.NO_HOLD_OUT if result.hold_out.is_empty() else summary.HOLD_OUT_LEGEND) + "\n")
    print_text("Assumed, not measured", bold=True)
    print_text("".join(f"  {assumption}\n" for assumption in result.assumed))
    print_text(f"Arrival model: {result.model}", bold=True)
    print_text(result.reason + "\n")
