"""A chart of what is taken at each tick, and the test of whether one more train fits into it.

The event loop does not look ahead: it gives a train the best track and route that are free at that instant.
So `find_room` makes the same choices, and accepts them only if they stay free for as long as they are needed.
A train that passes this test never waits and changes nothing for any other.
"""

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
from fastyard_kernels.station.dispatch import urgency

# A cell of the chart holds the turn in which it is taken during that tick, or one of these.
TAKEN = -1
FREE = NEVER

_ENTRY_BITS = 24


class Chart(NamedTuple):
    """Each array is [resource, tick]. All are views of `cells`, so that a chart is copied in one go."""

    cells: Ints
    routes: Ints  # taken when the route, or one in conflict with it, is occupied, and during maintenance
    tracks: Ints
    buffers: Ints  # [track, tick]: kept empty ahead of an inserted train
    arrivals: Ints  # [line, tick]: taken when a headway or the single-track rule bars an arrival
    departures: Ints


@inline
def _turn(kind: int, move: int, overdue: bool, entry: int) -> int:
    """The event loop's order within one tick: the class, then overdue trains, then the timetable."""
    return urgency(kind, move, overdue) << _ENTRY_BITS | (0 if overdue else entry + 1)


@inline
def _take(cells: Ints, row: int, start: int, end: int) -> None:
    for tick in range(max(start, 0), min(end, cells.shape[1])):
        cells[row, tick] = TAKEN


@inline
def _take_in_turn(cells: Ints, row: int, start: int, end: int, turn: int) -> None:
    if start < cells.shape[1]:  # a move beyond the horizon matters only for its headway
        cells[row, start] = min(cells[row, start], turn)
    _take(cells, row, start + 1, end)


@inline
def _stays_free(cells: Ints, row: int, start: int, end: int) -> bool:
    tick = start
    while tick < end and cells[row, tick] == FREE:
        tick += 1
    return tick == end


@inline
def _looks_free(cells: Ints, row: int, tick: int, turn: int) -> bool:
    """Whether a train finds it free in its turn. On a tie the newcomer is the later in the timetable."""
    return cells[row, tick] > turn


@hot
def _book_move(
    station: Station, chart: Chart, move: int, line: int, route: int, start: int, turn: int
) -> None:
    for other in range(len(station.conflicts)):
        if station.conflicts[route, other]:
            _take_in_turn(chart.routes, other, start, start + station.move_ticks[move], turn)
    if move == ARRIVE:
        _take(chart.arrivals, line, start - station.headway[line] + 1, start + station.headway[line])
        _take(chart.departures, line, start - station.round_trip[line] + 1, start)
    elif move == DEPART:
        _take(chart.departures, line, start - station.headway[line] + 1, start + station.headway[line])
        _take(chart.arrivals, line, start + 1, start + station.round_trip[line])


@kernel
def book_timetable(station: Station, trains: Trains, log: Log, chart: Chart) -> None:
    """Enter the maintenance window and a simulated timetable into an empty chart."""
    for closing in range(station.closed_from - station.day_ticks, chart.cells.shape[1], station.day_ticks):
        for route in range(len(station.conflicts)):
            _take(chart.routes, route, closing, closing + station.closed_ticks)
    for train in range(len(trains.kind)):
        for move in range(MOVES):
            start = wide(log.start[train, move])
            if start == NEVER:
                continue
            turn = _turn(trains.kind[train], move, log.due[train, move] < start, trains.entry[train])
            _book_move(station, chart, move, trains.fan[train, move], log.route[train, move], start, turn)
            if move == ARRIVE:
                _take_in_turn(chart.tracks, log.track[train], start, log.cleared[train], turn)


class Services(NamedTuple):
    """The sorts of train that may be inserted."""

    trains: Trains  # a row for each
    starts: Ints  # [service, move]: ticks from its arrival to the move
    track_ticks: Ints  # [service]: from its arrival until it clears the track
    buffer: int
    keep_mix: bool
    sequence: Ints  # the service of the first inserted train, of the second... in the wanted mix


@inline
def _first_route(station: Station, chart: Chart, fan: int, track: int, tick: int, turn: int) -> int:
    for place in range(station.fans[fan, track, 0], station.fans[fan, track, 1]):
        if _looks_free(chart.routes, station.ranked_routes[place], tick, turn):
            return station.ranked_routes[place]
    return NONE


@inline
def _first_track(station: Station, chart: Chart, trains: Trains, service: int, arrival: int) -> int:
    line, turn = trains.fan[service, ARRIVE], _turn(trains.kind[service], ARRIVE, False, arrival)
    for rank in range(trains.track_lists.shape[1]):
        track = trains.track_lists[trains.track_list[service], rank]
        if track == NONE or (
            _looks_free(chart.tracks, track, arrival, turn)
            and _first_route(station, chart, line, track, arrival, turn) != NONE
        ):
            return track
    return NONE


@inline
def find_room(
    station: Station, chart: Chart, services: Services, service: int, arrival: int, routes: NDArray[np.int64]
) -> int:
    """The track that a train arriving then would take, with its `routes` by move; NONE if it does not fit."""
    trains = services.trains
    kept_from, cleared = arrival - services.buffer, arrival + services.track_ticks[service]
    if (
        kept_from < 0
        or cleared > chart.cells.shape[1]
        or chart.arrivals[trains.fan[service, ARRIVE], arrival] != FREE
        or chart.departures[trains.fan[service, DEPART], arrival + services.starts[service, DEPART]] != FREE
    ):
        return NONE
    track = _first_track(station, chart, trains, service, arrival)
    if track == NONE:
        return NONE
    for move in range(MOVES):
        fan = trains.fan[service, move]
        if fan != NONE:
            start = arrival + services.starts[service, move]
            route = _first_route(
                station, chart, fan, track, start, _turn(trains.kind[service], move, False, arrival)
            )
            if route == NONE or not _stays_free(chart.routes, route, start, start + station.move_ticks[move]):
                return NONE
            routes[move] = route
    is_idle = _stays_free(chart.tracks, track, kept_from, cleared)
    return track if is_idle and _stays_free(chart.buffers, track, kept_from, cleared) else NONE


@hot
def book_train(
    station: Station,
    chart: Chart,
    services: Services,
    service: int,
    arrival: int,
    track: int,
    routes: NDArray[np.int64],
) -> None:
    """Enter a train for which `find_room` gave this track and these routes."""
    kind = services.trains.kind[service]
    for move in range(MOVES):
        fan = services.trains.fan[service, move]
        if fan != NONE:
            start = arrival + services.starts[service, move]
            _book_move(station, chart, move, fan, routes[move], start, _turn(kind, move, False, arrival))
    cleared = arrival + services.track_ticks[service]
    _take_in_turn(chart.tracks, track, arrival, cleared, _turn(kind, ARRIVE, False, arrival))
    _take(chart.buffers, track, arrival - services.buffer, arrival)
