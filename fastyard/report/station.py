"""The pages of `station simulate` and `station capacity`."""

from collections.abc import Collection, Iterator
from pathlib import Path

from fastyard.blocks import Block, Details, Facts, Figure, Heading, Table
from fastyard.errors import InputError
from fastyard.files import PathLike
from fastyard.report import page
from fastyard.report.station_figures import occupation_chart, punctuality_chart, utilisation_chart
from fastyard.report.station_schematic import schematic_blocks
from fastyard.station import StationCapacity, StationSimulation, station_routes, summary
from fastyard.station.sections import DAY_MIN

_MOST_ROWS = 500


def write_station_report(result: StationSimulation | StationCapacity, path: PathLike) -> Path:
    """Write a self-contained HTML page for a simulation, or for a study of capacity.

    The page draws the station as a schematic, shaded by use, and charts the occupation of its tracks.

    Parameters
    ----------
    result : StationSimulation or StationCapacity
        What `simulate_station` or `station_capacity` returned.
    path : str or path
        The file to write. A file of that name is replaced.

    Returns
    -------
    Path
        The file that was written.

    Raises
    ------
    InputError
        If `result` is neither kind of result.
    FastyardError
        If the file cannot be written.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from fastyard import load_station, simulate_station
    >>> simulation = simulate_station(load_station("ciyaowan", {"variation": None}))
    >>> with TemporaryDirectory() as folder:
    ...     write_station_report(simulation, f"{folder}/station.html").name
    'station.html'
    """
    if not isinstance(result, StationSimulation | StationCapacity):
        raise InputError(
            "write_station_report needs the result of simulate_station or station_capacity, "
            f"not a value of type {type(result).__name__}."
        )
    if isinstance(result, StationCapacity):
        scenario, subtitle, blocks = result.simulation.scenario, "Station capacity", _capacity_blocks(result)
    else:
        scenario, subtitle, blocks = result.scenario, "Station simulation", _simulation_blocks(result)
    return page.write_page(path, scenario.name or "Station", blocks, subtitle=subtitle)


def _simulation_blocks(simulation: StationSimulation) -> Iterator[Block]:
    counts = simulation.statistics
    yield from summary.simulation_answer(simulation)
    yield Facts(
        {
            "Trains": counts.trains,
            "Track utilisation": f"{counts.track_utilisation_pct:.1f}%",
            "Mean delay": None if counts.mean_delay_min is None else f"{counts.mean_delay_min:.1f} min",
            "Longest delay": None if counts.max_delay_min is None else f"{counts.max_delay_min:,g} min",
            "Unfinished": counts.in_station + counts.held_outside,
        }
    )
    yield from _run_blocks(simulation)


def _capacity_blocks(capacity: StationCapacity) -> Iterator[Block]:
    yield from summary.capacity_answer(capacity)
    yield from summary.insertion_blocks(capacity)
    if capacity.curve is not None:
        yield Heading("Delay against trains")
        caption = (
            "Extra trains are spread over the day, and go in even where they must wait. "
            "Bands are 95% intervals, and the target must be met at the lower edge."
        )
        yield Figure(punctuality_chart(capacity, capacity.curve), caption)
        yield Details("The figures", list(summary.curve_blocks(capacity)))
    timetable = capacity.simulation.scenario.timetable
    extra = timetable[len(timetable) - (capacity.search_trains - capacity.base_trains) :]
    if capacity.fits:
        yield from _run_blocks(capacity.simulation, [train.train for train in extra], capacity)
    else:  # the bound on extra trains says nothing of why the timetable's own trains do not get in
        yield from _run_blocks(capacity.simulation, [train.train for train in extra] or None)


def _run_blocks(
    simulation: StationSimulation,
    inserted: Collection[str] | None = None,
    capacity: StationCapacity | None = None,
) -> Iterator[Block]:
    jam, horizon_min = simulation.jam, simulation.statistics.horizon_min
    routes = station_routes(simulation.scenario)
    whose = "" if inserted is None else " with the search's trains"
    yield Heading(f"The station{whose}")
    yield from schematic_blocks(simulation, routes, capacity)

    yield Heading(f"Track occupation{whose}")
    day = int(min(jam.at_min, max(0, horizon_min - 1)) // DAY_MIN) if jam else 0
    figure = occupation_chart(simulation, day * DAY_MIN, min(horizon_min, (day + 1) * DAY_MIN), inserted)
    caption = "A bar is a train's stay on a track, or one move across a switch group."
    if day == 0:
        caption += " The run starts from an empty station, so no train stands over from the day before."
    yield Figure(figure, f"Day {day + 1}. {caption}" if horizon_min > DAY_MIN else caption)
    if inserted is not None:
        yield from summary.unfinished_blocks(simulation)

    yield Heading("Bottlenecks")
    caption = "The busiest of each kind is orange. Shares are of the whole run, maintenance included."
    yield Figure(utilisation_chart(simulation), caption)
    yield Details("The figures", list(summary.resource_tables(simulation)))

    yield Heading("The whole run")
    yield from summary.statistics_blocks(simulation)
    trains = simulation.trains.drop("arrival_route", "departure_route", "advance_min")
    for noun, table in (("trains", trains), ("routes", routes.drop("conflicts"))):
        title = f"The first {_MOST_ROWS} {noun}" if table.height > _MOST_ROWS else f"All {noun}"
        yield Details(title, [Table(table.head(_MOST_ROWS))])
