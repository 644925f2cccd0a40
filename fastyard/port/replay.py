"""Following single trains: a replay of recorded arrivals, and the log of one replication."""

import difflib
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import as_scenario
from fastyard.errors import InputError, argument, warn
from fastyard.files import PathLike
from fastyard.port.distributions import MAX_MINUTES, MAX_WAGONS
from fastyard.port.recorded_trains import MAX_ARRIVAL_MIN, RecordedTrains, read_trains
from fastyard.port.rows.cycles import MONTH_DAYS
from fastyard.port.rows.encoding import Encoded, encode
from fastyard.port.rows.loads import GO_ON
from fastyard.port.rows.metrics import LOADS, as_table, measure
from fastyard.port.rows.model import plan
from fastyard.port.rows.moments import class_tonnes_per_wagon
from fastyard.port.rows.stages import SERVICES, TIPPLERS, fixed_min
from fastyard.port.rows.variations import Variations
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import MAX_SERVERS, MAX_SETS, Scenario
from fastyard.port.simulation import Simulation, summarise_runs
from fastyard.port.summary import title_of
from fastyard.sweep.workers import worker_count
from fastyard.tables import TableReading, pair, reading_of
from fastyard.tables.timeline import DAY_MIN
from fastyard_kernels.port import draws, purposes
from fastyard_kernels.port.general import MAX_INSIDE, NO_TRAINS, TooCrowded, run_general
from fastyard_kernels.port.records import TRAIN, Calendar, Outcome
from fastyard_kernels.port.supply import ABSENT

MAX_LOGGED_TRAINS = 10_000_000
# The columns of recorded trains, with the least and the greatest value of each.
_RECORDED_RANGES = {
    "arrival_min": (0, MAX_ARRIVAL_MIN),
    "wagons": (1, MAX_WAGONS),
    **{f"{service}_min": (0, MAX_MINUTES) for service in SERVICES},
}
_ODD_RATIO = 30  # half the step from one unit of time to the next
_REPLAY_TICKS_PER_MIN = 60 * 640  # recorded seconds are whole ticks, and a service of a year still fits


def follow_trains(
    encoded: Encoded, replication: int = 0, recorded: NDArray[Any] = NO_TRAINS
) -> tuple[NDArray[Any], Outcome]:
    """The `TRAIN` of every measured train of the first point, and the run's outcome."""
    run = encoded.runs[:1].copy()[0]
    run["replication"] = replication
    if run["trains"] > MAX_LOGGED_TRAINS:
        raise InputError(
            f"{run['trains']:,} trains are over the limit of {MAX_LOGGED_TRAINS:,} for a log or a replay."
        )
    log = np.zeros(run["trains"], TRAIN)
    try:
        return log, run_general(
            run, encoded.variables[0], encoded.calendar, GO_ON, recorded=recorded, log=log
        )
    except TooCrowded:
        raise InputError(
            f"The yard is too overloaded to follow train by train: over {MAX_INSIDE:,} trains are in it at "
            "once, or a train waits for years. Add crews or tipplers, or follow fewer trains."
        ) from None


def _as_trains(trains: pl.DataFrame | PathLike) -> pl.DataFrame:
    """Recorded trains from a file or a frame. A frame's misspelt column is named, and not passed over."""
    if isinstance(trains, str | os.PathLike):
        return read_trains(trains)
    if not isinstance(trains, pl.DataFrame):
        raise InputError(
            "trains should be the path of a table, or a Polars DataFrame such as read_trains returns, "
            f"not a value of type {type(trains).__name__}."
        )
    _check_recorded(trains)
    unused = {name.casefold(): name for name in trains.columns if name not in _RECORDED_RANGES}
    for name in _RECORDED_RANGES:
        if name not in trains.columns and (near := difflib.get_close_matches(name, unused, 1, cutoff=0.8)):
            warn(
                "column-unused",
                f"trains has no column {name}, so the scenario gives those values. "
                f"Its column {unused[near[0]]!r} is not used.",
            )
    return trains


def _check_recorded(trains: pl.DataFrame) -> None:
    if "arrival_min" not in trains.columns or trains.is_empty() or trains["arrival_min"].has_nulls():
        raise InputError("A replay needs at least one train, and an arrival_min for every train.")
    for name, (least, greatest) in _RECORDED_RANGES.items():
        if name not in trains.columns or trains[name].dtype == pl.Null:
            continue
        column = trains[name]
        if not (column.dtype.is_numeric() and column.is_between(least, greatest).all()):
            raise InputError(
                f"The replayed trains' {name} should hold numbers of at least {least}, "
                f"and at most {greatest:,}."
            )
        if name == "wagons" and (column % 1 != 0).any():
            raise InputError("The replayed trains' wagons should be whole numbers.")


def _steady(scenario: Scenario) -> Workload:
    """The scenario without its traffic, which a replay replaces."""
    traffic = {"demand.trains_per_h": 1, "arrivals": {"dist": "fixed"}, "fleet": None}
    return Workload(Variations(scenario.with_values(traffic)))


def _warn_if_implausible(scenario: Scenario, trains: pl.DataFrame, reading: TableReading) -> None:
    """A file read in the wrong unit, or without its dates, gives trains that do not suit their yard."""
    work, work_days = _steady(scenario), {}
    for service, usual in zip(SERVICES, work.services, strict=True):
        recorded = trains.get_column(f"{service}_min", default=pl.Series([0.0])).to_numpy()
        header, usual_min = reading.columns.get(f"{service}_min"), float(usual.mean[0])
        minutes = np.median(recorded[recorded > 0]) if (recorded > 0).any() else usual_min
        work_days[service] = trains.height * minutes / DAY_MIN
        if header and usual_min and not 1 / _ODD_RATIO < minutes / usual_min < _ODD_RATIO:
            warn(
                "implausible-time",
                f"{reading.source}: {header!r} was read as about {minutes:,.1f} min a train, but the "
                f"scenario has {usual_min:,.1f} min. If its unit was misread, give "
                f"{pair('units', header, 'UNIT')}. If it is no duration, give {argument('drop', header)}.",
            )
    crew_days = (sum(work_days[name] for name in pool.services) / pool.size[0] for pool in work.crew_pools)
    days = max(work_days["unloading"] / scenario.yard.tipplers, *crew_days)
    role, header = next(iter(reading.columns.items()))
    is_one_day = (
        reading.units[role] in ("h:mm", "hhmm") and np.ptp(trains["arrival_min"].to_numpy()) < DAY_MIN
    )
    if is_one_day and days > 1:
        warn(
            "implausible-day",
            f"{reading.source}: {header!r} has no dates, so all {trains.height:,} trains arrive in one day, "
            f"and bring {days:,.1f} days of work. If the log covers several days, name its column of dates, "
            f"as in {pair('columns', 'arrival', f'Date+{header}')}.",
        )


def _local_calendar(calendar: Calendar, trains: pl.DataFrame, ticks_per_min: float) -> Calendar:
    """For a log with dates, the calendar has that log's changes of the clocks, its months and its years."""
    if not isinstance(trains, RecordedTrains) or trains.origin is None:
        return calendar
    shifts_min = np.array(trains.shifts).reshape(-1, 2)
    shutdowns, day_ticks = calendar.shutdowns.copy(), DAY_MIN * ticks_per_min
    keeps_its_date = shutdowns["every"] % (MONTH_DAYS.sum() * day_ticks) == 0
    days_gone = MONTH_DAYS[: trains.origin.month - 1].sum() + trains.origin.day - 1
    shutdowns["first"] -= keeps_its_date * days_gone * day_ticks
    clock_changes = np.rint(shifts_min * ticks_per_min).astype(np.int64)
    calendar = calendar._replace(clock_changes=clock_changes, shutdowns=shutdowns)
    if not len(calendar.month_ends_h):
        return calendar
    count = int(trains["arrival_min"].to_numpy().max() / (28 * DAY_MIN)) + 2
    months = np.datetime64(trains.origin, "M") + np.arange(count)
    ends_min = (months + 1 - np.datetime64(trains.origin)) / np.timedelta64(1, "m")
    ends_min -= (ends_min[:, None] > shifts_min[:, 0]) @ shifts_min[:, 1]
    factors = calendar.month_factors[months.astype(np.int64) % 12]
    return calendar._replace(month_ends_h=ends_min / 60, month_factors=factors)


def encode_replay(scenario: Scenario, trains: pl.DataFrame) -> tuple[Encoded, NDArray[Any]]:
    """The kernel's inputs for a replay, and the recorded trains in order of arrival."""
    _check_recorded(trains)
    as_given, trains = trains, trains.sort("arrival_min", maintain_order=True)
    minutes = {
        name: trains[f"{name}_min"].cast(pl.Float64).to_numpy()
        for name in ("arrival", *SERVICES)
        if f"{name}_min" in trains.columns
    }
    durations = minutes | {"arrival": np.diff(minutes["arrival"], prepend=0)}
    longest_min = max(np.nanmax(values, initial=1) for values in durations.values())
    # The clock is coarsened until the longest gap or service fits in it.
    times_too_long = longest_min * _REPLAY_TICKS_PER_MIN / draws.LONGEST_TICKS
    halvings = max(0, np.ceil(np.log2(times_too_long)))
    ticks_per_min = _REPLAY_TICKS_PER_MIN / 2**halvings

    recorded = np.full(trains.height, ABSENT, TRAIN)
    for name, values in minutes.items():
        recorded[name] = np.nan_to_num(np.rint(values * ticks_per_min), nan=ABSENT)
    if "wagons" in trains.columns:
        recorded["wagons"] = trains["wagons"].cast(pl.Int64).fill_null(ABSENT).to_numpy()

    work = _steady(scenario)
    encoded = encode(work, np.array([ticks_per_min]))
    encoded.runs["trains"] = trains.height
    for place, service in enumerate(SERVICES):
        # A recorded service takes place even where the scenario skips it.
        if (recorded[service] > 0).any():
            encoded.variables["least"][0, purposes.ARRIVAL_SERVICE + place] = 1
    if (recorded["unloading"] > 0).any():
        encoded.runs["changeover"] = np.rint(fixed_min(work.variations, TIPPLERS) * ticks_per_min)
    calendar = _local_calendar(encoded.calendar.without_arrivals(), as_given, ticks_per_min)
    return replace(encoded, calendar=calendar), recorded


def replay(
    scenario: Scenario | PathLike, trains: pl.DataFrame | PathLike, *, workers: int | None = None
) -> Simulation:
    """Run recorded trains through a yard that starts empty, to see how long they would have waited.

    Parameters
    ----------
    scenario : Scenario, str or path
        The yard: a loaded scenario, its file, or an example's name. Its demand, arrivals and fleet
        are ignored.
    trains : polars.DataFrame, str or path
        A row a train, as `read_trains` returns it, or a file for `read_trains`. `arrival_min` is in minutes
        from a Monday at 00:00. `wagons`, `arrival_service_min`, `unloading_min` and `departure_service_min`
        are optional. What is absent or null is drawn from the scenario, anew in each replication.
        With a log that has dates, or the very frame that `read_trains` gives for it, seasons and yearly
        shutdowns follow the log's dates, and rosters and maintenance keep local time. Otherwise minute 0
        opens 1 January. Other shutdowns count their days from minute 0.
    workers : int, optional
        The number of threads. By default, one for each usable core.

    Returns
    -------
    Simulation
        The metrics over all the trains, with no warm-up and no loads. The intervals show only the effect
        of what was drawn.

    Raises
    ------
    InputError
        If the scenario or the trains cannot be read or are not valid, or there are over 10 million trains.

    Warns
    -----
    FastyardWarning
        If a column that seems meant for the replay is not used, a file's times do not suit the scenario, or
        the scenario has a fleet.

    Examples
    --------
    One tippler takes an hour a train, so the second of two trains waits an hour for it.

    >>> import polars as pl
    >>> from fastyard import load_scenario, replay
    >>> trains = pl.DataFrame({"arrival_min": [0, 0], "arrival_service_min": 30, "unloading_min": 60})
    >>> replay(load_scenario("coal-port", {"yard.tipplers": 1}), trains).metrics["tippler_wait_h"].mean
    0.5
    """
    scenario, trains = as_scenario(Scenario, scenario), _as_trains(trains)
    encoded, recorded = encode_replay(scenario, trains)
    if reading := reading_of(trains):
        _warn_if_implausible(scenario, trains, reading)
    if scenario.fleet:
        warn("fleet-ignored", "A replay's trains arrive when they did, so [fleet] is ignored.")
    count, hour = scenario.run.replications, encoded.runs["hour"][0]

    def replicate(replication: int) -> Any:
        log, outcome = follow_trains(encoded, replication, recorded)
        outcome.totals["stay_p95"] = np.quantile(log["departure"] - log["arrival"], 0.95)
        return np.array([replication]), outcome

    pool = ThreadPoolExecutor(worker_count(workers))
    try:
        outcomes = list(pool.map(replicate, range(count)))
    finally:
        pool.shutdown(cancel_futures=True)  # Ctrl-C does not wait for the other replications
    totals = np.concatenate([outcome.totals for _, outcome in outcomes])
    span_h = np.ptp(recorded["arrival"]) / hour
    columns = measure(np.repeat(encoded.runs, count), outcomes) | {
        **dict.fromkeys(("stable", "converged"), np.ones(count, bool)),
        **dict.fromkeys(LOADS, np.full(count, np.nan)),
        "arrival_rate_per_h": np.full(count, (len(recorded) - 1) / span_h if span_h else np.nan),
        "crew_service_h": totals["crew_work"] / len(recorded) / hour,
        "unloading_h": totals["unloading"] / len(recorded) / hour,
    }
    runs = pl.DataFrame(as_table(columns)).insert_column(0, pl.Series("replication", range(count)))
    title = title_of(scenario, is_replay=True)
    return replace(summarise_runs(runs), reading=reading, _title=title)


def _instants(log: NDArray[Any]) -> dict[str, NDArray[Any]]:
    return {
        "arrival": log["arrival"],
        "admission": log["admission"],
        "arrival_service_start": log["arrival_service_start"],
        "arrival_service_end": log["arrival_service_start"] + log["arrival_service"],
        "unloading_start": log["unloading_start"],
        "unloading_end": log["unloading_end"],
        "tippler_exit": log["tippler_exit"],
        "departure_service_start": log["departure_service_start"],
        "departure_service_end": log["departure"],
        "departure": log["departure"],
    }


def train_log(scenario: Scenario | PathLike, trains: pl.DataFrame | PathLike | None = None) -> pl.DataFrame:
    """List when each train of the first replication starts and ends each step.

    Parameters
    ----------
    scenario : Scenario, str or path
        The yard and its traffic: a loaded scenario, its file, or an example's name.
    trains : polars.DataFrame, str or path, optional
        Recorded trains, as for `replay`. Without them, the log has the `run.trains` trains that follow the
        warm-up. An overloaded design has no warm-up, so its log starts from an empty yard.

    Returns
    -------
    polars.DataFrame
        A row a train, in order of arrival: its number `train`, from 1, and its `wagons`. The other columns
        are times, in minutes from a Monday at 00:00: `arrival_min`, `admission_min` (it gets a track),
        `arrival_service_start_min`, `arrival_service_end_min`, `unloading_start_min`, `unloading_end_min`,
        `tippler_exit_min`, `departure_service_start_min`, `departure_service_end_min` and `departure_min`.
        If the scenario has `trains.classes`, the last column is each train's `class`. It is null for a
        replayed train whose wagons are recorded.

    Raises
    ------
    InputError
        If the scenario or the trains cannot be read or are not valid, there are over 10 million trains, or
        the yard is too overloaded to follow.

    Examples
    --------
    >>> import polars as pl
    >>> from fastyard import train_log
    >>> trains = pl.DataFrame({"arrival_min": [360], "arrival_service_min": 30, "unloading_min": 90})
    >>> train_log("coal-port", trains).select("unloading_start_min", "unloading_end_min").row(0)
    (390.0, 480.0)
    """
    scenario = as_scenario(Scenario, scenario)
    if trains is None:
        encoded, recorded = plan(Variations(scenario)).encoded, NO_TRAINS
        encoded.runs["trains"] = scenario.run.trains  # a log needs no whole turns
    else:
        encoded, recorded = encode_replay(scenario, _as_trains(trains))
    log, _ = follow_trains(encoded, recorded=recorded)
    ticks_per_min = encoded.runs["hour"][0] / 60
    instants = _instants(log) | ({"due": log["due"]} if encoded.runs["sets"][0] else {})
    minutes = {f"{name}_min": ticks / ticks_per_min for name, ticks in instants.items()}
    frame = pl.DataFrame({"train": np.arange(1, len(log) + 1), "wagons": log["wagons"], **minutes})
    if not scenario.trains.classes:
        return frame
    classes = pl.Series("class", list(scenario.trains.classes)).gather(log["train_class"])
    if len(recorded):  # a class was drawn for each train, but says nothing of one whose length is recorded
        classes = classes.set(pl.Series(recorded["wagons"] != ABSENT), None)
    return frame.with_columns(classes)


def draw_trains(scenario: Scenario, count: int, replication: int = 0) -> pl.DataFrame:
    """The first `count` trains that a replication draws: arrival, wagons, tonnes and the three services."""
    ample = {"yard": {"crews": MAX_SERVERS, "tipplers": MAX_SERVERS}, "run.trains": count}
    ample |= {"fleet.sets": MAX_SETS} if scenario.fleet else {}
    work = Workload(Variations(scenario.with_values(ample)))
    ticks_per_min = Workload(Variations(scenario)).ticks_per_min
    log, _ = follow_trains(encode(work, ticks_per_min), replication)
    return pl.DataFrame(
        {
            "arrival_min": log["due"] / ticks_per_min,
            "wagons": log["wagons"],
            "tonnes": log["wagons"] * class_tonnes_per_wagon(work.variations)[log["train_class"], 0],
            **{f"{service}_min": log[service] / ticks_per_min for service in SERVICES},
            **({"away_min": log["away"] / ticks_per_min} if scenario.fleet else {}),
        }
    )
