"""Simulating a station: the planned day in full, and its disturbed copies in sum."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from fastyard.blocks import Block, Heading, Paragraph
from fastyard.config import as_scenario
from fastyard.errors import warn
from fastyard.files import PathLike
from fastyard.intervals import Interval
from fastyard.printing import Printable
from fastyard.station import summary
from fastyard.station.clock import clock_text
from fastyard.station.encoding import MAX_QUEUE, Planner
from fastyard.station.events import event_table
from fastyard.station.jams import Jam, find_jam
from fastyard.station.metrics import StationStatistics, statistics_of, switch_table, track_table, train_table
from fastyard.station.model import METRICS, STATION
from fastyard.station.scenario import StationScenario
from fastyard.station.sections import Demand, Train
from fastyard.station.traffic import demanded_timetable
from fastyard.sweep import run_points, summarise
from fastyard.sweep.model import Progress
from fastyard.tables import TableReading


@dataclass(frozen=True)
class StationSimulation(Printable):
    """A timetable run as planned, as `simulate_station` returns it.

    Attributes
    ----------
    scenario : StationScenario
        The station that was run.
    statistics : StationStatistics
        The counts and means of the run as planned, up to its end.
    trains : polars.DataFrame
        A row for each train, with its track, its routes, and its times and delay in minutes.
    tracks, switch_groups : polars.DataFrame
        A row for each, with the minutes and the share of the time for which it was occupied.
    events : polars.DataFrame
        A row for each occupation of a track, a route or a switch group.
    single_track : polars.DataFrame
        A row for each single-track line, with the headway that was assumed, in minutes.
    jam : Jam or None
        The first jam or deadlock.
    metrics : dict of str to Interval
        Each statistic's mean over the Monte Carlo runs, with its 95% interval. It is empty if the station
        has no `[variation]`.
    jammed_share : float or None
        The share of the Monte Carlo runs in which the station never cleared.

    Examples
    --------
    >>> simulation = simulate_station("ciyaowan")
    >>> simulation.statistics.trains, simulation.jam
    (111, None)
    """

    scenario: StationScenario
    statistics: StationStatistics
    trains: pl.DataFrame
    tracks: pl.DataFrame
    switch_groups: pl.DataFrame
    jam: Jam | None
    metrics: dict[str, Interval]
    jammed_share: float | None
    _build_events: Callable[[float, float], pl.DataFrame]

    def _blocks(self) -> Iterator[Block]:
        yield Heading(summary.title("Station simulation", self))
        yield from summary.simulation_answer(self)
        yield from summary.statistics_blocks(self)
        yield Paragraph("The details are in .trains, .tracks, .switch_groups and .events.")

    @property
    def reading(self) -> TableReading | None:
        """What was taken from the timetable's file."""
        return self.scenario.reading

    @cached_property
    def events(self) -> pl.DataFrame:
        """A row for each occupation. It is built on first use, as it has about ten rows for each train."""
        return self.events_between(0, self.statistics.horizon_min)

    @property
    def single_track(self) -> pl.DataFrame:
        """Each single-track line, its headway in minutes, and whether its section holds only one train."""
        usual_min = self.scenario.moves.headway_min
        rows = [
            (name, line.section_run_min, line.least_gap_min(usual_min))
            for name, line in self.scenario.lines.items()
            if line.single_track
        ]
        lines = pl.DataFrame(
            rows, {"line": str, "section_run_min": float, "headway_min": float}, orient="row"
        )
        return lines.with_columns(holds_one_train=pl.col("headway_min") >= pl.col("section_run_min"))

    def events_between(self, start_min: float, end_min: float) -> pl.DataFrame:
        """The events of a span of time, cut off at its ends.

        Parameters
        ----------
        start_min, end_min : float
            The span, in minutes after 00:00 on the first day.

        Returns
        -------
        polars.DataFrame
            The columns are those of `events`.

        Examples
        --------
        >>> morning = simulate_station("ciyaowan").events_between(480, 720)
        >>> morning["start_min"].min() >= 480 and morning["end_min"].max() <= 720
        True
        """
        return self._build_events(start_min, end_min)


def simulate_station(
    scenario: StationScenario | PathLike, *, workers: int | None = None, progress: Progress | None = None
) -> StationSimulation:
    """Run a station's timetable as planned, and `run.replications` times with its `[variation]`.

    Parameters
    ----------
    scenario : str, path or StationScenario
        The name of an example, a station file, or a loaded station.
    workers : int, optional
        The number of threads, by default one for each core. The result is the same for any number.
    progress : callable, optional
        Called with the number of Monte Carlo runs done, and their total.

    Returns
    -------
    StationSimulation
        What became of each train, and how busy each track and switch group was. A jam is no error: it is
        described in `jam`.

    Raises
    ------
    InputError
        If `scenario` is not a valid station.

    Warns
    -----
    FastyardWarning
        If the run stopped early because 2,000 trains were waiting.

    Examples
    --------
    >>> statistics = simulate_station("ciyaowan").statistics
    >>> statistics.trains, statistics.combinations, statistics.held_outside
    (111, 1, 0)
    """
    scenario = as_scenario(StationScenario, scenario)
    planner = Planner(scenario)
    plan = planner.plan(demanded_timetable(planner), scenario.run.days)
    log, log_end = planner.run(plan)
    end = max(1, min(plan.horizon, log_end))
    if log_end < plan.horizon:
        when = clock_text(planner.clock.minutes(log_end))
        warn(
            "run-stopped",
            f"The run stopped at {when}, with {MAX_QUEUE:,} trains waiting. The figures end there.",
        )
    trains, tracks = train_table(planner, plan, log, end), track_table(planner, log, end)
    groups = switch_table(planner, log, end)
    metrics, jammed_share = _monte_carlo(scenario, workers, progress) if scenario.variation else ({}, None)
    return StationSimulation(
        scenario,
        statistics_of(planner, plan, log, end, trains, tracks, groups),
        trains,
        tracks,
        groups,
        find_jam(planner, plan, log, log_end),
        metrics,
        jammed_share,
        partial(event_table, planner, plan, log, end),
    )


def _monte_carlo(
    scenario: StationScenario, workers: int | None, progress: Progress | None
) -> tuple[dict[str, Interval], float]:
    runs = run_points(STATION, scenario, workers=workers, progress=progress)
    point = summarise(runs, STATION).row(0, named=True)
    metrics = {name: Interval(point[name], point[f"{name}_low"], point[f"{name}_high"]) for name in METRICS}
    return metrics, runs.filter(stable=False).height / runs.height


def with_timetable(scenario: StationScenario, timetable: Sequence[Train]) -> StationScenario:
    """The scenario with just these trains, over the same period."""
    return scenario.model_copy(update={"timetable": list(timetable), "demand": Demand()})


def station_routes(scenario: StationScenario | PathLike) -> pl.DataFrame:
    """List the routes through a station's throats, to check them against its track diagram.

    Parameters
    ----------
    scenario : str, path or StationScenario
        The name of an example, a station file, or a loaded station.

    Returns
    -------
    polars.DataFrame
        A row for each route, with the columns `route`, `throat`, `line`, `track`, `rank`, `switch_groups`
        and `conflicts`. Of the routes between one line and one track, trains try that of rank 1 first.

    Raises
    ------
    InputError
        If `scenario` is not a valid station.

    Examples
    --------
    >>> station_routes("ciyaowan")["throat"].unique().sort().to_list()
    ['left', 'right']
    """
    layout = Planner(as_scenario(StationScenario, scenario)).layout
    names = pl.Series([route.name for route in layout.routes])
    rows = [
        (
            route.name,
            route.throat,
            route.line,
            route.track,
            route.switch_groups,
            names.filter(conflicts).to_list(),
        )
        for route, conflicts in zip(
            layout.routes, layout.conflicts & ~np.eye(len(names), dtype=bool), strict=True
        )
    ]
    texts = dict.fromkeys(("route", "throat", "line", "track"), pl.String)
    routes = pl.DataFrame(
        rows, texts | dict.fromkeys(("switch_groups", "conflicts"), pl.List(pl.String)), orient="row"
    )
    rank = pl.int_range(1, pl.len() + 1).over("line", "track").alias("rank")
    return routes.insert_column(4, rank).sort("throat", "line", "track", "rank")
