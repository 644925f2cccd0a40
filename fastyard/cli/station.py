"""The station commands."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.cli.options import Json, Overwrite, ScenarioFile, Settings, Workers, file_or_example
from fastyard.cli.table_options import with_table_flags
from fastyard.errors import FastyardError, InputError
from fastyard.files import PAGE_MARK, check_folder, check_output, remove_stale

if TYPE_CHECKING:
    import polars as pl

    from fastyard.station import StationCapacity, StationScenario, StationSimulation
    from fastyard.tables import TableOptions

commands = typer.Typer()
station = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(station, name="station", help="How many trains a heavy-haul station can take.")

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the page and the tables.")]
Events = Annotated[
    Path | None,
    typer.Option(
        "--events",
        metavar="FILE",
        help="Write a row for each occupation of a track, route or switch group, "
        "as .csv, .xlsx, .parquet or .json.",
    ),
]
Timetable = Annotated[
    Path | None,
    typer.Option(
        "--timetable",
        metavar="TABLE",
        help="Use this timetable in place of the one that the station file names.",
    ),
]

_OUT = Path("fastyard-station")
_TIMETABLES = {
    "timetable": "enlarged-timetable.csv",
    "greedy_timetable": "greedy-timetable.csv",
    "punctual_timetable": "punctual-timetable.csv",
    "combinations_timetable": "combinations-timetable.csv",
}
_SIMULATION_MARKS = {
    "simulation.html": PAGE_MARK,
    "trains.csv": b"train,kind,from,to,status,planned_arrival_min,arrival_min,departure_min,delay_min,",
}
_CAPACITY_MARKS = {"capacity.html": PAGE_MARK} | dict.fromkeys(
    _TIMETABLES.values(), b"train,from,to,kind,planned_arrival_min,stop_min,length_m,partner,recorded_depart"
)


@station.command()
@with_table_flags
def simulate(
    file: ScenarioFile = None,
    out: Out = _OUT,
    events: Events = None,
    settings: Settings = None,
    timetable: Timetable = None,
    *,
    options: "TableOptions",
    overwrite: Overwrite = False,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Run a timetable, and find its bottlenecks and jams.

    With no station file, this runs the example, ciyaowan.
    """
    from fastyard.cli.output import print_blocks, print_json, print_text, progress_bar
    from fastyard.station import simulate_station, summary

    scenario = _load(file, settings, timetable, options)
    _check_outputs(out, _SIMULATION_MARKS, events, overwrite)
    with progress_bar("Simulating") as progress:
        result = simulate_station(scenario, workers=workers, progress=progress)
    tables = {out / "trains.csv": result.trains} | ({events: result.events} if events else {})
    written = _write(result, out / "simulation.html", tables, scenario)
    if as_json:
        print_json(_simulation_document(result) | {"reading": scenario.reading, "files": written})
    else:
        print_blocks(summary.simulation_blocks(result))
        print_text(f"Wrote {', '.join(map(str, written))}.")


@station.command()
@with_table_flags
def capacity(
    file: ScenarioFile = None,
    out: Out = _OUT,
    events: Events = None,
    settings: Settings = None,
    timetable: Timetable = None,
    *,
    options: "TableOptions",
    overwrite: Overwrite = False,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Find how many more trains fit, and still run on time.

    Trains are added to the timetable without delaying any, and the enlarged timetable is written out.
    With no station file, this runs the example, ciyaowan.
    """
    from fastyard.cli.output import print_blocks, print_json, print_text, progress_bar
    from fastyard.station import station_capacity, summary

    scenario = _load(file, settings, timetable, options)
    _check_outputs(out, _CAPACITY_MARKS, events, overwrite)
    with progress_bar("Searching") as progress:
        result = station_capacity(scenario, workers=workers, progress=progress)
    tables = {out / name: getattr(result, field) for field, name in _TIMETABLES.items()}
    if events:
        tables[events] = result.simulation.events
    written = _write(result, out / "capacity.html", tables, scenario)
    if as_json:
        figures = {field: value for field, value in vars(result).items() if field not in _TIMETABLES}
        print_json(
            figures
            | {
                "simulation": _simulation_document(result.simulation),
                "reading": scenario.reading,
                "files": written,
            }
        )
    else:
        print_blocks(summary.capacity_blocks(result))
        print_text(f"Wrote {', '.join(map(str, written))}.")


@station.command()
def routes(file: ScenarioFile = None, settings: Settings = None, as_json: Json = False) -> None:
    """List the routes through the throats, to check against the track diagram.

    The table counts the routes that each route conflicts with, and --json names them.
    """
    from fastyard.cli.output import print_json, print_table
    from fastyard.config import parse_settings
    from fastyard.station import load_station, station_routes

    overrides = parse_settings(settings)
    overrides["timetable"] = []  # so that a layout can be checked before its timetable is written
    found = station_routes(load_station(file_or_example(file, "ciyaowan"), overrides))
    if as_json:
        print_json(found)
    else:
        print_table(found.with_columns(found["conflicts"].list.len()))


def _load(
    file: Path | None, settings: list[str] | None, timetable: Path | None, options: "TableOptions"
) -> "StationScenario":
    from fastyard.config import parse_settings
    from fastyard.station import load_station

    source, overrides = file_or_example(file, "ciyaowan"), parse_settings(settings)
    return load_station(source, overrides, timetable=timetable, options=options)


def _check_outputs(out: Path, marks: Mapping[str, bytes], events: Path | None, overwrite: bool) -> None:
    from fastyard.tables import TABLE_SUFFIXES

    check_folder(out, marks, overwrite=overwrite)
    if events is None:
        return
    if events.resolve() in [(out / name).resolve() for name in marks]:
        raise InputError(f"--events {events}: the command writes another table there; choose another name.")
    in_new_folder = not out.exists() and events.parent.resolve() == out.resolve()
    if not (in_new_folder and events.suffix.lower() in TABLE_SUFFIXES):
        check_output(events, suffixes=TABLE_SUFFIXES)


def _write(
    result: "StationSimulation | StationCapacity",
    page: Path,
    tables: Mapping[Path, "pl.DataFrame | None"],
    scenario: "StationScenario",
) -> list[Path]:
    """Write the page and the tables. An earlier run's copy of a table that is now None is removed."""
    from fastyard.report.station import write_station_report
    from fastyard.tables import write_table
    from fastyard.workbook import check_size

    found = {path: rows for path, rows in tables.items() if rows is not None}
    for path, rows in found.items():
        check_size(path, rows.height)
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FastyardError(f"{page.parent}: cannot be written: {error.strerror}.") from None
    written = [write_table(rows, path, inputs=scenario) for path, rows in found.items()]
    write_station_report(result, page)
    remove_stale(tables.keys() - written)
    return [page, *written]


def _simulation_document(result: "StationSimulation") -> dict[str, Any]:
    fields = ("statistics", "tracks", "switch_groups", "jam", "metrics", "jammed_share", "single_track")
    unfinished = result.trains.filter(result.trains["status"] != "finished").select(
        "train", "status", "track"
    )
    return {field: getattr(result, field) for field in fields} | {"unfinished": unfinished}
