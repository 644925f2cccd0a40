"""How many more trains a station can take."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from fastyard.blocks import Block, Heading, Paragraph
from fastyard.config import as_scenario
from fastyard.errors import InputError, warn, wording
from fastyard.files import PathLike
from fastyard.printing import Printable
from fastyard.station import summary
from fastyard.station.bounds import upper_bound
from fastyard.station.combinations import more_pairs, paired
from fastyard.station.encoding import Planner
from fastyard.station.insertion import Inserted, Inserter, inserted_in
from fastyard.station.punctuality import holds, punctuality_curve
from fastyard.station.scenario import StationScenario
from fastyard.station.sections import DAY_MIN, Train
from fastyard.station.simulation import StationSimulation, simulate_station, with_timetable
from fastyard.station.timetable import timetable_frame
from fastyard.station.traffic import count_trains, demanded_timetable
from fastyard.sweep.model import Progress
from fastyard.tables import TableReading
from fastyard_kernels.station.arrays import ARRIVE
from fastyard_kernels.station.insertion import SERVICE

MAX_BASE_TRAINS = 3_000


@dataclass(frozen=True)
class StationCapacity(Printable):
    """How many trains a station can take, as found by `station_capacity`.

    Counts are of all trains, those of the timetable included, over the period that it covers.

    Attributes
    ----------
    base_trains : int
        The trains of the given timetable. Each unit of a pair counts, and light locomotives do not.
    admitted_trains : int
        Those of them that get into the station within the first period.
    fits : bool
        False if the timetable's own queue grows without end, or on a one-off day if a train is left outside.
    cyclic : bool
        Whether the inserted trains still delay no train when the timetable is repeated.
    greedy_trains, greedy_timetable : int, polars.DataFrame
        The count that the greedy method of Ma, Zhang & Wang reaches, and its timetable.
    search_trains, timetable : int, polars.DataFrame
        The count that the search reaches, which is the main answer, and its timetable. In both timetables
        each inserted train is pinned to its track and routes.
    bound_trains : int
        The count that no insertion can pass.
    bound_resource : str
        What sets that bound, in words, such as "switch group 2".
    bound_parts : tuple of (str, str)
        The same as pairs of a kind and a name. The kinds are "line", "switch_group" and "track".
    punctual_trains, punctual_timetable : int or None, polars.DataFrame or None
        The most trains that meet `capacity.punctuality`, and their timetable. They are None if there is no
        `[variation]`, or if no number of trains meets the target.
    base_combinations : int
        The pairs of units that the given timetable combines.
    most_combinations, combinations_timetable : int or None, polars.DataFrame or None
        The most pairs that were found to fit, and their timetable. They are None if there is no
        `operations.combination_min`.
    services : polars.DataFrame
        A row for each service of the mix, with the trains that each method inserted.
    curve : polars.DataFrame or None
        The share on time and the delay in minutes against the number of trains, if there is a `[variation]`.
    simulation : StationSimulation
        The run of `timetable`.

    Examples
    --------
    >>> from fastyard import load_station
    >>> quick = {"capacity.orders": 1, "capacity.rounds": 10, "variation": None}
    >>> capacity = station_capacity(load_station("ciyaowan", quick))
    >>> capacity.base_trains, capacity.greedy_trains, capacity.bound_trains
    (111, 157, 268)
    """

    base_trains: int
    greedy_trains: int
    search_trains: int
    bound_trains: int
    bound_resource: str
    punctual_trains: int | None
    base_combinations: int
    most_combinations: int | None
    services: pl.DataFrame
    curve: pl.DataFrame | None
    timetable: pl.DataFrame
    greedy_timetable: pl.DataFrame
    punctual_timetable: pl.DataFrame | None
    combinations_timetable: pl.DataFrame | None
    simulation: StationSimulation
    admitted_trains: int | None = None
    fits: bool = True
    cyclic: bool = False
    bound_parts: tuple[tuple[str, str], ...] = ()

    def _blocks(self) -> Iterator[Block]:
        yield Heading(summary.title("Station capacity", self.simulation))
        yield from summary.capacity_answer(self)
        yield Paragraph("The search's timetable is in .timetable, and its run is in .simulation.")

    @property
    def reading(self) -> TableReading | None:
        """What was taken from the timetable's file."""
        return self.simulation.reading


def station_capacity(
    scenario: StationScenario | PathLike, *, workers: int | None = None, progress: Progress | None = None
) -> StationCapacity:
    """Find how many trains can be added to a station's timetable without delaying any.

    Parameters
    ----------
    scenario : str, path or StationScenario
        The name of an example, a station file, or a loaded station.
        Its `[capacity]` table says what to insert.
    workers : int, optional
        The number of threads, by default one for each core. The result is the same for any number.
    progress : callable, optional
        Called with the number of searches done, and their total.

    Returns
    -------
    StationCapacity
        The counts of trains, and a timetable for each.

    Raises
    ------
    InputError
        If `scenario` is not a valid station. Also if the timetable has over 3,000 trains, has no train to
        copy, or leaves over 2,000 trains waiting.

    Warns
    -----
    FastyardWarning
        If `capacity.cyclic` is false, but `run.days` repeats the timetable.

    Examples
    --------
    >>> from fastyard import load_station, station_capacity
    >>> quick = {"capacity.orders": 1, "capacity.rounds": 10, "variation": None}
    >>> capacity = station_capacity(load_station("ciyaowan", quick))
    >>> capacity.base_trains < capacity.search_trains <= capacity.bound_trains
    True
    """
    scenario = _as_one_day(as_scenario(StationScenario, scenario))
    planner = Planner(scenario)
    base = demanded_timetable(planner)
    if len(base) > MAX_BASE_TRAINS:
        where = wording(python="options=TableOptions(where=...) in load_station", cli="--where")
        raise InputError(
            f"The timetable has {len(base):,} trains, over the limit of {MAX_BASE_TRAINS:,} for capacity. "
            f"Keep its busiest day or week, for instance with {where}."
        )
    if scenario.run.days > 1 and not scenario.capacity.cyclic:
        warn(
            "insertion-not-cyclic",
            "With capacity.cyclic = false, trains are inserted into one day. When run.days repeats that day, "
            "trains that stand past midnight may delay the inserted ones.",
        )
    inserter, base_trains = Inserter(planner, base), count_trains(planner, base)
    bound, draft = upper_bound(inserter), inserter.greedy()
    by_greedy = inserted_in(draft)
    by_search = inserter.search(draft, bound.trains, workers, progress)
    admitted = int((inserter.first_period.log.start[:, ARRIVE] < planner.period).sum())
    greedy, enlarged = ([*base, *inserter.verified_trains(found)] for found in (by_greedy, by_search))
    simulation = simulate_station(with_timetable(scenario, enlarged), workers=workers)

    curve, punctual = None, None
    if scenario.variation and simulation.statistics.trains:
        counts = (base_trains + len(by_search), base_trains + bound.trains)
        curve, punctual = _punctual(with_timetable(scenario, base), *counts, simulation, workers)
    combined = _with_most_pairs(planner, base) if scenario.operations.combination_min is not None else None

    def frame(timetable: Sequence[Train]) -> pl.DataFrame:
        # Trains due at the same step keep their order, which decides who is served first.
        return timetable_frame(
            sorted(timetable, key=lambda train: planner.clock.ticks(train.planned_arrival_min))
        )

    return StationCapacity(
        base_trains=base_trains,
        greedy_trains=base_trains + len(by_greedy),
        search_trains=base_trains + len(by_search),
        bound_trains=base_trains + bound.trains,
        bound_resource=bound.resource.words,
        bound_parts=tuple((bound.resource.kind, name) for name in bound.resource.names),
        punctual_trains=None if punctual is None else count_trains(planner, punctual),
        base_combinations=_count_pairs(base),
        most_combinations=None if combined is None else _count_pairs(combined),
        services=_service_table(inserter, greedy=by_greedy, search=by_search),
        curve=curve,
        timetable=frame(enlarged),
        greedy_timetable=frame(greedy),
        punctual_timetable=None if punctual is None else frame(punctual),
        combinations_timetable=None if combined is None else frame(combined),
        simulation=simulation,
        admitted_trains=admitted,
        fits=inserter.run.settles if inserter.cyclic else admitted == base_trains,
        cyclic=inserter.cyclic,
    )


def _as_one_day(scenario: StationScenario) -> StationScenario:
    """A service day that runs past midnight, and repeats, has its 24:20 train at 00:20."""
    days = {train.train: train.planned_arrival_min // DAY_MIN for train in scenario.timetable}
    arrivals_min = [train.planned_arrival_min for train in scenario.timetable]
    if scenario.run.horizon_min or not scenario.capacity.cyclic or set(days.values()) != {0, 1}:
        return scenario
    would_part_a_pair = any(
        train.partner and days[train.partner] != days[train.train] for train in scenario.timetable
    )
    if would_part_a_pair or max(arrivals_min) - min(arrivals_min) >= DAY_MIN:
        return scenario

    def moved(train: Train) -> Train:
        times = train.model_dump(include={"planned_arrival_min", "recorded_departure_min"}, exclude_none=True)
        return train.model_copy(update={key: at - DAY_MIN * days[train.train] for key, at in times.items()})

    return scenario.model_copy(update={"timetable": list(map(moved, scenario.timetable))})


def _punctual(
    scenario: StationScenario, most: int, bound: int, fullest: StationSimulation, workers: int | None
) -> tuple[pl.DataFrame, list[Train] | None]:
    """The curve, and the fullest timetable that meets the target: the search's own, or one from the curve."""
    curve, share = punctuality_curve(scenario, bound, workers), fullest.metrics["on_time_share"]
    if holds(share.mean, share.low, scenario.capacity.punctuality):
        return curve.levels, fullest.scenario.timetable
    if curve.trains is None:
        return curve.levels, None
    level = scenario.with_values(
        {"demand.trains_per_day": min(curve.trains, most) * DAY_MIN / scenario.period_min}
    )
    return curve.levels, demanded_timetable(Planner(level))


def _with_most_pairs(planner: Planner, timetable: list[Train]) -> list[Train]:
    for front, rear in more_pairs(planner, timetable):
        timetable = paired(timetable, front, rear)
    return timetable


def _count_pairs(timetable: Sequence[Train]) -> int:
    return sum(train.kind == "front_unit" for train in timetable)


def _service_table(inserter: Inserter, **methods: Inserted) -> pl.DataFrame:
    total = sum(inserter.mix.shares)
    counts = {method: Counter(found[:, SERVICE].tolist()) for method, found in methods.items()}
    return pl.DataFrame(
        {"from": service.origin, "to": service.destination, "kind": service.kind}
        | {"share_pct": 100 * service.share / total}
        | {method: count[number] for method, count in counts.items()}
        for number, service in enumerate(inserter.mix.services)
    )
