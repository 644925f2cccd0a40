"""`simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import Json, ScenarioFile, Settings, Workers, file_or_example
from fastyard.cli.table_options import table_options, with_table_flags
from fastyard.errors import InputError, check_choice

if TYPE_CHECKING:
    import polars as pl

    from fastyard.port.simulation import Simulation
    from fastyard.tables import TableOptions

commands = typer.Typer()


@commands.command()
@with_table_flags
def simulate(
    scenario_file: ScenarioFile = None,
    replay_file: Annotated[
        Path | None,
        typer.Option(
            "--replay",
            metavar="TABLE",
            help="Run the recorded trains in this table through the yard, in place of the scenario's demand.",
        ),
    ] = None,
    log_file: Annotated[
        Path | None,
        typer.Option(
            "--log",
            metavar="FILE",
            help="Write each train's times in the first replication to a file, of the same kinds as --out.",
        ),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="month|year",
            help="Also show how the results vary through the year, or between good years and bad.",
        ),
    ] = None,
    years: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many years --by simulates: 100, the default, or more."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the table of --by, or else the metrics, to a .csv, .parquet, .json or .xlsx file.",
        ),
    ] = None,
    settings: Settings = None,
    *,
    options: "TableOptions",
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Simulate a coal port, and print its waits and the tracks that it occupies.

    The crews, tipplers and tracks are those of the scenario's yard. The run is repeated on fresh random
    trains; each repeat is a replication, and their spread gives each mean a 95% interval.

    --column, --where and the other options for reading a table apply to the table of --replay.
    """
    from fastyard.cli.output import print_blocks, print_json, progress_bar
    from fastyard.config import parse_settings
    from fastyard.files import check_output
    from fastyard.port.recorded_trains import read_trains
    from fastyard.port.scenario import load_scenario
    from fastyard.tables import TABLE_SUFFIXES, write_table

    if options != table_options() and not replay_file:
        raise InputError("--column, --where and the other table options need --replay TABLE.")
    _check_by(by, years, replay_file)
    scenario = load_scenario(file_or_example(scenario_file, "coal-port"), parse_settings(settings))
    for named in filter(None, (log_file, out)):
        check_output(named, suffixes=TABLE_SUFFIXES, inputs=(scenario_file, replay_file))
    if out and log_file and out.resolve() == log_file.resolve():
        raise InputError(f"--out and --log both name {out}. Name two files.")
    trains = read_trains(replay_file, options) if replay_file else None

    from fastyard.port import replay, simulation
    from fastyard.port.years import FEWEST_YEARS, simulate_years

    logged = replay.train_log(scenario, trains) if log_file else None
    periods = None
    if by:
        with progress_bar("Simulating years") as progress:
            count = FEWEST_YEARS if years is None else years
            periods = simulate_years(scenario, years=count, workers=workers, progress=progress)
    if trains is None:
        with progress_bar("Simulating") as progress:
            result = simulation.simulate(scenario, workers=workers, progress=progress)
    else:
        result = replay.replay(scenario, trains, workers=workers)

    laid_out, document = list(result._blocks(in_full=True)), _document(result)
    if trains is not None:
        document["reading"] = result.reading
    table = _metrics_table(result)
    if by and periods:
        table = periods.by_month if by == "month" else periods.by_year
        document |= {"years": periods.each_year.height, f"by_{by}": table}
        laid_out += periods._period_blocks(by)
    for path, rows in ((log_file, logged), (out, table)):
        if path and rows is not None:
            write_table(rows, path, inputs={"scenario": scenario, "replay": replay_file})
    print_json(document) if as_json else print_blocks(laid_out)


def _check_by(by: str | None, years: int | None, replay_file: Path | None) -> None:
    if by is not None:
        check_choice("by", by, ("month", "year"))
    if years is not None and not by:
        raise InputError("--years needs --by month or --by year.")
    if by and replay_file:
        raise InputError("--by simulates many years of the scenario's demand, so it cannot go with --replay.")


def _document(result: "Simulation") -> dict[str, object]:
    totals = {"trains": result.runs["trains"].sum(), "replications": result.runs.height}
    return {"stable": result.stable, "converged": result.converged, **totals, "metrics": result.metrics}


def _metrics_table(result: "Simulation") -> "pl.DataFrame":
    import polars as pl

    rows = [(name, value.mean, value.low, value.high) for name, value in result.metrics.items()]
    schema = pl.Schema({"metric": pl.String()} | dict.fromkeys(("mean", "low", "high"), pl.Float64()))
    return pl.DataFrame(rows, schema, orient="row")
