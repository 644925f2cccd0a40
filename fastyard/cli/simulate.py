"""`simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import Json, ScenarioFile, Settings, Workers, file_or_example
from fastyard.cli.table_options import table_options, with_table_flags
from fastyard.errors import InputError

if TYPE_CHECKING:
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
            help="Write each train's times in the first replication to this CSV or Parquet file.",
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
    scenario = load_scenario(file_or_example(scenario_file, "coal-port"), parse_settings(settings))
    if log_file:
        check_output(log_file, suffixes=TABLE_SUFFIXES, inputs=(scenario_file, replay_file))
    trains = read_trains(replay_file, options) if replay_file else None

    from fastyard.port import replay, simulation

    logged = replay.train_log(scenario, trains) if log_file else None
    if trains is None:
        with progress_bar("Simulating") as progress:
            result = simulation.simulate(scenario, workers=workers, progress=progress)
    else:
        result = replay.replay(scenario, trains, workers=workers)
    if log_file and logged is not None:
        write_table(logged, log_file)
    if as_json:
        totals = {"trains": result.runs["trains"].sum(), "replications": result.runs.height}
        document = {
            "stable": result.stable,
            "converged": result.converged,
            **totals,
            "metrics": result.metrics,
        }
        print_json(document | ({} if trains is None else {"reading": result.reading}))
    else:
        print_blocks(result._blocks(in_full=True))
