"""How many more trains a station can take."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from fastyard.errors import InputError, warn
from fastyard.station.bounds import upper_bound
from fastyard.station.combinations import more_pairs, paired
from fastyard.station.encoding import Planner
from fastyard.station.insertion import Inserted, Inserter, inserted_in
from fastyard.station.punctuality import holds, punctuality_curve
from fastyard.station.scenario import StationScenario
from fastyard.station.sections import DAY_MIN, Train
from fastyard.station.simulation import Progress, StationSimulation, simulate_station, with_timetable
from fastyard.station.timetable import timetable_frame
from fastyard.station.traffic import count_trains, demanded_timetable
from fastyard.tables import TableReading
from fastyard_kernels.station.arrays import ARRIVE
from fastyard_kernels.station.insertion import SERVICE

MAX_BASE_TRAINS = 3_000


@dataclass(frozen=True)
class StationCapacity:
    """How many trains a station can take, as found by `station_capacity`.

    Counts are of all trains, those of the timetable included, over the period that it covers.

    Attributes
    ----------
    base_trains, admitted_trains : int
        The trains of the timetable, and those of them that get in within its first period.
    fits : bool
        False if the timetable's own queue grows without end, or on a one-off day if a train is left outside.
    cyclic : bool
        Whether the inserted trains hold when the timetable is repeated.
    greedy_trains, search_trains : int
        The trains of `greedy_timetable` and of `timetable`, in which the inserted trains are pinned.
    bound_trains, bound_resource : int, str
        The count that no insertion can pass, and the line, switch group or tracks that set it.
    punctual_trains : int or None
        The trains of `punctual_timetable`, the most that meet `capacity.punctuality` under `[variation]`.
    base_combinations, most_combinations : int, int or None
        The pairs of units in the timetable, and in `combinations_timetable`.
    services, curve : polars.DataFrame
        What each method inserted, and the delay in minutes against the number of trains.
    simulation : StationSimulation
        The run of `timetable`.
    """

    base_trains: int
    greedy_trains: int
    search_trains: int
    bound_trains: int
    bound_resource: str
    punctual_trains: int | None  # None with no [variation], or if no number of trains meets the target
    base_combinations: int
    most_combinations: int | None  # None with no operations.combination_min
    services: pl.DataFrame  # what each method inserted
    curve: pl.DataFrame | None  # delay against trains
    timetable: pl.DataFrame = field(repr=False)  # with the search's trains
    greedy_timetable: pl.DataFrame = field(repr=False)
    punctual_timetable: pl.DataFrame | None = field(repr=False)
    combinations_timetable: pl.DataFrame | None = field(repr=False)
    simulation: StationSimulation = field(repr=False)  # of `timetable`
    admitted_trains: int | None = None
    fits: bool = True
    cyclic: bool = False

    @property
    def reading(self) -> TableReading | None:
        """What was taken from the timetable's file."""
        return self.simulation.reading


def station_capacity(
    scenario: StationScenario, *, workers: int | None = None, progress: Progress | None = None
) -> StationCapacity:
    """Insert trains greedily and by search, bound what is possible, and test it against chance.

    Parameters
    ----------
    scenario : StationScenario
        The station and its timetable. Its `[capacity]` table says what to insert.
    workers : int, optional
        The number of threads, by default one for each core. The result is the same for any number.
    progress : callable, optional
        Called with the number of searches done, and their total.

    Returns
    -------
    StationCapacity

    Raises
    ------
    InputError
        If the timetable is too large, has no train to copy, or leaves over 2,000 trains waiting.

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
    planner = Planner(scenario)
    base = demanded_timetable(planner)
    if len(base) > MAX_BASE_TRAINS:
        raise InputError(
            f"The timetable has {len(base):,} trains, over the limit of {MAX_BASE_TRAINS:,} for capacity. "
            "Keep its busiest day or week, for instance with --where."
        )
    if scenario.run.days > 1 and not scenario.capacity.cyclic:
        warn(
            "Trains are inserted into one day. Over run.days, those that stand past midnight may delay them."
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
        bound_resource=bound.resource,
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
