"""`simulate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.cli.options import Json, ScenarioFile, Settings, Workers, file_or_example
from fastyard.cli.table_options import table_options, with_table_flags
from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.port.scenario import Scenario
    from fastyard.port.simulation import Simulation
    from fastyard.tables import TableOptions

commands = typer.Typer()

_SHOWN_IF_ANY = ("outside_wait_h", "held_outside_share", "tippler_blocked_share", "tippler_down_share")


@commands.command()
@with_table_flags
def simulate(
    scenario_file: ScenarioFile = None,
    replay_file: Annotated[
        Path | None,
        typer.Option("--replay", metavar="TABLE", help="Run these recorded arrivals, from an empty yard."),
    ] = None,
    log_file: Annotated[
        Path | None,
        typer.Option("--log", metavar="FILE", help="Write one replication, a row a train: CSV or Parquet."),
    ] = None,
    settings: Settings = None,
    *,
    options: "TableOptions",
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Simulate one coal-port design, with 95% intervals."""
    from fastyard.cli.output import print_json, progress_bar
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
        _print(scenario, result, is_replay=trains is not None)


def _print(scenario: "Scenario", result: "Simulation", *, is_replay: bool) -> None:
    from fastyard.cli.output import print_table, print_text
    from fastyard.display import format_value, label
    from fastyard.port.simulation import heaviest_load

    yard, demand, runs = scenario.yard, scenario.demand, result.runs
    traffic = (
        f"{demand.mt_per_year:g} Mt a year" if demand.mt_per_year else f"{demand.trains_per_h:g} trains per h"
    )
    crews = f"{yard.crews} + {yard.departure_crews}" if yard.departure_crews else yard.crews
    design = f"crews {crews}, tipplers {yard.tipplers}, tracks {yard.tracks or 'unlimited'}"
    print_text(
        f"{format_value(scenario.name or 'Coal port')}, {'replayed' if is_replay else traffic}: {design}",
        bold=True,
    )
    if result.stable:
        print_text(f"Replications: {runs.height:,}, of {runs['trains'][0]:,} trains each.\n")
    else:
        part, load = heaviest_load(result)
        outcome = "The queue grows without end."
        if math.isclose(load, 1):
            outcome = (
                "Nothing is to spare, so a queue that once forms never clears. Such a yard is not simulated."
            )
        print_text(f"Overloaded: the load on the {part} is {load:.3f}. {outcome}\n")
    print_table(
        {"metric": label(name), "mean": value.mean}
        | ({"95% low": value.low, "95% high": value.high} if result.stable else {})
        for name, value in result.metrics.items()
        if value.mean is not None and (value.mean or name not in _SHOWN_IF_ANY)
    )
