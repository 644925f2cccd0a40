"""Monte Carlo: the same timetable again and again, with late arrivals and varying work."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.station.arrays import (
    ARRIVE,
    DEPART,
    MOVES,
    NEVER,
    NONE,
    Ints,
    Log,
    Station,
    Trains,
    wide,
)
from fastyard_kernels.station.chance import Stream, lognormal, restart, uniform
from fastyard_kernels.station.dispatch import State, dispatch

Floats = NDArray[np.float64]

_MAX_WORK = 2**27  # so that a chain of absurd draws cannot overflow a tick


class MonteCarloSettings(NamedTuple):
    """How a timetable is disturbed and judged."""

    seed: int
    late_share: float
    late_mean_ticks: float
    work_sigma: float  # of the logarithm of a train's work
    on_time_ticks: float
    horizon: int  # occupation is counted up to here
    run_out: int  # and trains are followed up to here
    unhindered: Ints  # [train]: its departure if it had the station to itself, or NEVER
    identity: NDArray[np.int64]  # [train]: names its stream of draws
    recorded_departure: Floats  # [train], in ticks; NaN where there is none
    stream: Stream
    stop: NDArray[np.uint8]  # [0]: set to end the call early


class Totals(NamedTuple):
    """Sums for each replication. Times are in ticks."""

    unfinished: Floats  # departures that never happened
    on_time: Floats
    delay: Floats
    longest_delay: Floats
    held_outside: Floats
    blocked_inside: Floats
    compared: Floats  # departures within the horizon that have a recorded time
    advance: Floats
    track_occupied: Floats
    route_uses: Floats  # [replication, route]


@inline
def _whole_ticks(stream: Stream, ticks: float) -> int:
    """Rounds up or down at random, which keeps the mean whatever the length of a tick."""
    return int(min(ticks, _MAX_WORK) + uniform(stream))


@hot
def _disturb(planned: Trains, actual: Trains, settings: MonteCarloSettings) -> None:
    """Each train draws from a stream of its own, so it has the same luck at every point of a sweep."""
    stream = settings.stream
    seed = wide(stream[0])
    for train in range(len(planned.kind)):
        restart(stream, seed, settings.identity[train])
        luck = uniform(stream)
        lateness = (
            -settings.late_mean_ticks * math.log(1 - luck / settings.late_share)
            if luck < settings.late_share
            else 0.0
        )
        actual.entry[train] = planned.entry[train] + _whole_ticks(stream, lateness)
        factor = 0.0
        for move in range(MOVES):
            if planned.work[train, move] > 0:
                factor = factor or lognormal(stream, settings.work_sigma)
                actual.work[train, move] = _whole_ticks(stream, planned.work[train, move] * factor)


@inline
def _add_moves(log: Log, settings: MonteCarloSettings, totals: Totals, row: int, train: int) -> None:
    for move in range(MOVES):
        start = log.start[train, move]
        if start < settings.horizon and log.route[train, move] != NONE:
            totals.route_uses[row, log.route[train, move]] += 1
        if start != NEVER and log.track[train] != NONE:
            waits = totals.held_outside if move == ARRIVE else totals.blocked_inside
            waits[row] += start - log.due[train, move]
    if log.start[train, ARRIVE] < settings.horizon:
        totals.track_occupied[row] += min(log.cleared[train], settings.horizon) - log.start[train, ARRIVE]


@inline
def _add_departure(log: Log, settings: MonteCarloSettings, totals: Totals, row: int, train: int) -> None:
    departure = log.start[train, DEPART]
    if departure == NEVER:
        totals.unfinished[row] += 1
        return
    delay = max(0, departure - settings.unhindered[train])
    totals.on_time[row] += delay <= settings.on_time_ticks
    totals.delay[row] += delay
    totals.longest_delay[row] = max(totals.longest_delay[row], delay)
    if departure < settings.horizon and not math.isnan(settings.recorded_departure[train]):
        totals.compared[row] += 1
        totals.advance[row] += settings.recorded_departure[train] - departure


@kernel
def replicate(
    station: Station,
    planned: Trains,
    actual: Trains,
    log: Log,
    state: State,
    settings: MonteCarloSettings,
    replications: NDArray[np.int64],
    totals: Totals,
) -> None:
    """Add each replication's sums to its row of `totals`. `actual` is a copy of `planned` to disturb."""
    for row in range(len(replications)):
        if settings.stop[0]:
            return
        restart(settings.stream, settings.seed, replications[row])
        _disturb(planned, actual, settings)
        dispatch(station, actual, log, state, settings.run_out)
        for train in range(len(planned.kind)):
            _add_moves(log, settings, totals, row, train)
            if settings.unhindered[train] != NEVER:
                _add_departure(log, settings, totals, row, train)
