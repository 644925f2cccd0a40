"""What became of each train, how busy each track and switch group was, and the paper's statistics."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastyard.station.chains import KINDS
from fastyard.station.encoding import EncodedStation, Planner
from fastyard.station.sections import Variation
from fastyard_kernels.station.arrays import (
    ARRIVE,
    DEPART,
    FRONT_UNIT,
    LIGHT_MOVE,
    LOCOMOTIVE,
    NEVER,
    NONE,
    ORIGINATING,
    REAR_UNIT,
    SHUNT_IN,
    TERMINATING,
    Log,
)


@dataclass(frozen=True)
class StationStatistics:
    """The counts and means of a timetable that was run as planned, up to the end of the run.

    The counts balance: arrivals + originated = departures + terminated + combinations + in_station.
    A mean is None if there was nothing to take it over.

    Attributes
    ----------
    horizon_min : float
        The end of the run, in minutes after 00:00 on the first day.
    trains : int
        The trains that were due. Each unit of a pair counts, and light locomotives do not.
    arrivals, originated : int
        The trains that came in from a line, and those that started on a track.
    departures, terminated : int
        The trains that left by a line, and those that ended on a track. A combined train departs once.
    combinations : int
        The pairs of units that were combined.
    in_station, held_outside : int
        The trains that were still inside at the end, and those that had not been let in.
    mean_delay_min, max_delay_min : float or None
        How much later trains departed than they would in an otherwise empty station.
    on_time_share : float or None
        The share of departures with a delay of at most `variation.on_time_min`.
    mean_held_outside_min, mean_blocked_inside_min : float or None
        A train's wait to be let in, and its waits for its later moves.
    mean_advance_min : float or None
        The recorded departure less the simulated one, over the trains that have a record.
    mean_track_occupied_min, track_utilisation_pct : float
        The time for which the mean track was occupied, in minutes and as a percentage of the run.
    mean_switch_uses, switch_uses_sd : float or None
        The mean and the standard deviation of the number of moves across each switch group.

    Examples
    --------
    >>> from fastyard import simulate_station
    >>> round(simulate_station("ciyaowan").statistics.track_utilisation_pct, 1)
    22.3
    """

    horizon_min: float
    trains: int
    arrivals: int
    departures: int
    combinations: int
    in_station: int
    held_outside: int
    on_time_share: float | None
    mean_delay_min: float | None
    max_delay_min: float | None
    mean_held_outside_min: float | None
    mean_blocked_inside_min: float | None
    mean_advance_min: float | None
    mean_track_occupied_min: float
    track_utilisation_pct: float
    mean_switch_uses: float | None
    switch_uses_sd: float | None
    originated: int = 0
    terminated: int = 0


def train_table(planner: Planner, plan: EncodedStation, log: Log, end: int) -> pl.DataFrame:
    """A row a train. Both units show their combined train's departure, but only the front unit its delay."""
    kinds, rows, minutes = plan.trains.kind, np.arange(len(plan.row)), planner.clock.minutes
    leader = np.where(kinds == REAR_UNIT, plan.trains.partner, rows)
    first, last = (np.where(kinds == LOCOMOTIVE, LIGHT_MOVE, move) for move in (ARRIVE, DEPART))
    arrival, departure = log.start[rows, first], log.start[leader, last]
    arrived, departed = arrival < end, departure < end
    unhindered = planner.unhindered_departures(plan)
    routes = pl.Series([route.name for route in planner.layout.routes])

    def named(names: pl.Series, numbers: np.ndarray, known: np.ndarray) -> pl.Series:
        return names.gather(numbers.clip(0)).set(pl.Series(~known | (numbers == NONE)), None)

    def of_timetable(field: str) -> pl.Series:
        return pl.Series([getattr(train, field) for train in plan.timetable], dtype=pl.String).gather(
            plan.row
        )

    departure_min = np.where(departed, minutes(departure), np.nan)
    return pl.DataFrame(
        {
            "train": plan.names(),
            "kind": pl.Series(KINDS).gather(kinds),
            "from": of_timetable("origin"),
            "to": of_timetable("destination"),
            "status": pl.Series(["held_outside", "in_station", "finished"]).gather(
                arrived.astype(int) + departed
            ),
            "planned_arrival_min": minutes(plan.trains.entry),
            "arrival_min": np.where(arrived, minutes(arrival), np.nan),
            "departure_min": departure_min,
            "delay_min": np.where(unhindered != NEVER, departure_min - minutes(unhindered), np.nan),
            "advance_min": np.where(
                unhindered != NEVER, plan.recorded_departure_min() - departure_min, np.nan
            ),
            "track": named(pl.Series(planner.tracks), log.track, arrived & (kinds != LOCOMOTIVE)),
            "arrival_route": named(routes, log.route[rows, first], arrived),
            "departure_route": named(routes, log.route[leader, last], departed),
        },
        nan_to_null=True,
    )


def track_table(planner: Planner, log: Log, end: int) -> pl.DataFrame:
    """A row a track, in the file's order."""
    used, count = log.start[:, ARRIVE] < end, len(planner.tracks)
    stays = log.cleared[used].clip(max=end) - log.start[used, ARRIVE]
    occupied = np.bincount(log.track[used], stays, count)
    return pl.DataFrame(
        {
            "track": planner.tracks,
            "trains": np.bincount(log.track[used], minlength=count),
            "occupied_min": planner.clock.minutes(occupied),
            "utilisation_pct": 100 * occupied / end,
        }
    )


def switch_table(planner: Planner, log: Log, end: int) -> pl.DataFrame:
    """A row a switch group. Time in which parallel routes share a group counts once."""
    trains, moves = np.nonzero((log.start < end) & (log.route != NONE))
    order = log.start[trains, moves].argsort(kind="stable")
    trains, moves = trains[order], moves[order]
    starts, routes = log.start[trains, moves], log.route[trains, moves]
    ends = (starts + planner.station.move_ticks[moves]).clip(max=end)
    rows = []
    for (group, throat), crosses in zip(
        planner.layout.throat_of_group.items(), planner.layout.crossings().T, strict=True
    ):
        own = crosses[routes]
        busy_until = np.maximum.accumulate(np.concatenate([[0], ends[own]]))
        occupied = int((busy_until[1:] - np.maximum(starts[own], busy_until[:-1])).sum())
        rows.append((group, throat, int(own.sum()), planner.clock.minutes(occupied), 100 * occupied / end))
    schema = {
        "switch_group": str,
        "throat": str,
        "uses": int,
        "occupied_min": float,
        "utilisation_pct": float,
    }
    groups = pl.DataFrame(rows, schema, orient="row")
    return groups.sort("throat", pl.col("switch_group").str.len_chars(), "switch_group")


def statistics_of(
    planner: Planner,
    plan: EncodedStation,
    log: Log,
    end: int,
    trains: pl.DataFrame,
    tracks: pl.DataFrame,
    groups: pl.DataFrame,
) -> StationStatistics:
    """The statistics of the tables above."""
    kinds = plan.trains.kind
    coupled = (kinds == FRONT_UNIT) & (log.start[:, SHUNT_IN] <= end - planner.move_ticks[SHUNT_IN])
    arrived, departed = log.start[:, ARRIVE] < end, log.start[:, DEPART] < end
    originated = int((arrived & (kinds == ORIGINATING)).sum())
    terminated = int((departed & (kinds == TERMINATING)).sum())
    count = int((kinds != LOCOMOTIVE).sum())
    standing = arrived & ~departed & ~((kinds == REAR_UNIT) & coupled[plan.trains.partner])
    delay_min, on_time_min = pl.col("delay_min"), (planner.scenario.variation or Variation()).on_time_min
    on_time_share, mean_delay_min, max_delay_min, mean_advance_min = trains.select(
        on_time=(delay_min <= on_time_min + 1e-6).mean(),
        mean=delay_min.mean(),
        longest=delay_min.max(),
        advance=pl.mean("advance_min"),
    ).row(0)
    due = int((log.due[:, ARRIVE] < end).sum())
    waits = (log.start.clip(max=end) - log.due.clip(max=end))[kinds != LOCOMOTIVE]
    outside_min, inside_min = (
        planner.clock.minutes(int(part.sum())) for part in np.hsplit(waits, [ARRIVE + 1])
    )
    occupied_min, utilisation_pct = tracks.select(pl.mean("occupied_min", "utilisation_pct")).row(0)
    mean_uses, uses_sd = groups.select(mean=pl.mean("uses"), sd=pl.std("uses", ddof=0)).row(0)
    return StationStatistics(
        horizon_min=planner.clock.minutes(end),
        trains=count,
        arrivals=int(arrived.sum()) - originated,
        departures=int(departed.sum()) - terminated,
        combinations=int(coupled.sum()),
        in_station=int(standing.sum()),
        held_outside=count - int(arrived.sum()),
        on_time_share=on_time_share,
        mean_delay_min=mean_delay_min,
        max_delay_min=max_delay_min,
        mean_held_outside_min=outside_min / due if due else None,
        mean_blocked_inside_min=inside_min / due if due else None,
        mean_advance_min=mean_advance_min,
        mean_track_occupied_min=occupied_min,
        track_utilisation_pct=utilisation_pct,
        mean_switch_uses=mean_uses,
        switch_uses_sd=uses_sd,
        originated=originated,
        terminated=terminated,
    )
