"""Room for trains that are not pinned, such as those that `demand.trains_per_day` adds.

The event loop does not look ahead: it gives such a train the best track and route that are free at that
instant. So `_find_room` makes the same choices, and accepts them only if they stay free for as long as they
are needed. A train that passes this test never waits and changes nothing for any other.
"""

from typing import NamedTuple

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.station.arrays import (
    ARRIVE,
    DEPART,
    IN_PLACE,
    MOVES,
    NEVER,
    NONE,
    Ints,
    Log,
    Longs,
    Services,
    Station,
    Trains,
    wide,
)
from fastyard_kernels.station.dispatch import urgency

# A cell holds the turn in which it is taken during that tick, or one of these.
TAKEN = -1
FREE = NEVER

_ENTRY_BITS = 24


class Bookings(NamedTuple):
    """Each array is [resource, tick]. All are views of `cells`."""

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
    station: Station, bookings: Bookings, move: int, line: int, route: int, start: int, turn: int
) -> None:
    for other in range(len(station.conflicts)):
        if station.conflicts[route, other]:
            _take_in_turn(bookings.routes, other, start, start + station.move_ticks[move], turn)
    if move == ARRIVE:
        _take(bookings.arrivals, line, start - station.headway[line] + 1, start + station.headway[line])
        _take(bookings.departures, line, start - station.round_trip[line] + 1, start)
    elif move == DEPART:
        _take(bookings.departures, line, start - station.headway[line] + 1, start + station.headway[line])
        _take(bookings.arrivals, line, start + 1, start + station.round_trip[line])


@kernel
def book_timetable(station: Station, trains: Trains, log: Log, bookings: Bookings) -> None:
    """Enter the maintenance window and a simulated timetable into an empty bookings."""
    for closing in range(station.closed_from - station.day_ticks, bookings.cells.shape[1], station.day_ticks):
        for route in range(len(station.conflicts)):
            _take(bookings.routes, route, closing, closing + station.closed_ticks)
    for train in range(len(trains.kind)):
        for move in range(MOVES):
            start = wide(log.start[train, move])
            if start == NEVER:
                continue
            turn = _turn(trains.kind[train], move, log.due[train, move] < start, trains.entry[train])
            if log.route[train, move] != NONE:
                _book_move(
                    station, bookings, move, trains.fan[train, move], log.route[train, move], start, turn
                )
            if move == ARRIVE:
                _take_in_turn(bookings.tracks, log.track[train], start, log.cleared[train], turn)


@inline
def _first_route(station: Station, bookings: Bookings, fan: int, track: int, tick: int, turn: int) -> int:
    for place in range(station.fans[fan, track, 0], station.fans[fan, track, 1]):
        if _looks_free(bookings.routes, station.ranked_routes[place], tick, turn):
            return station.ranked_routes[place]
    return NONE


@inline
def _first_track(station: Station, bookings: Bookings, trains: Trains, service: int, arrival: int) -> int:
    line, turn = trains.fan[service, ARRIVE], _turn(trains.kind[service], ARRIVE, False, arrival)
    for rank in range(trains.track_lists.shape[1]):
        track = trains.track_lists[trains.track_list[service], rank]
        if track == NONE:
            break
        if _looks_free(bookings.tracks, track, arrival, turn) and (
            line == IN_PLACE or _first_route(station, bookings, line, track, arrival, turn) != NONE
        ):
            return track
    return NONE


@inline
def _find_room(
    station: Station, bookings: Bookings, services: Services, service: int, arrival: int, routes: Longs
) -> int:
    """The track that a train arriving then would take, with its `routes` by move; NONE if it does not fit."""
    trains = services.trains
    kept_from, cleared = arrival - services.buffer, arrival + services.track_ticks[service]
    line_in, line_out = trains.fan[service, ARRIVE], trains.fan[service, DEPART]
    if (
        kept_from < 0
        or cleared > bookings.cells.shape[1]
        or (line_in >= 0 and bookings.arrivals[line_in, arrival] != FREE)
        or (
            line_out >= 0
            and bookings.departures[line_out, arrival + services.starts[service, DEPART]] != FREE
        )
    ):
        return NONE
    track = _first_track(station, bookings, trains, service, arrival)
    if track == NONE:
        return NONE
    for move in range(MOVES):
        fan = trains.fan[service, move]
        if fan >= 0:
            start = arrival + services.starts[service, move]
            route = _first_route(
                station, bookings, fan, track, start, _turn(trains.kind[service], move, False, arrival)
            )
            if route == NONE or not _stays_free(
                bookings.routes, route, start, start + station.move_ticks[move]
            ):
                return NONE
            routes[move] = route
    is_idle = _stays_free(bookings.tracks, track, kept_from, cleared)
    return track if is_idle and _stays_free(bookings.buffers, track, kept_from, cleared) else NONE


@hot
def _book_train(
    station: Station,
    bookings: Bookings,
    services: Services,
    service: int,
    arrival: int,
    track: int,
    routes: Longs,
) -> None:
    """Enter a train for which `_find_room` gave this track and these routes."""
    kind = services.trains.kind[service]
    for move in range(MOVES):
        fan = services.trains.fan[service, move]
        if fan >= 0:
            start = arrival + services.starts[service, move]
            _book_move(station, bookings, move, fan, routes[move], start, _turn(kind, move, False, arrival))
    cleared = arrival + services.track_ticks[service]
    _take_in_turn(bookings.tracks, track, arrival, cleared, _turn(kind, ARRIVE, False, arrival))
    _take(bookings.buffers, track, arrival - services.buffer, arrival)


@kernel
def book_first(
    station: Station, bookings: Bookings, services: Services, service: int, arrivals: Longs, routes: Longs
) -> int:
    """Book a train at the first of `arrivals` with room, and give that tick or NONE. `routes` is scratch."""
    for arrival in arrivals:
        track = _find_room(station, bookings, services, service, arrival, routes)
        if track != NONE:
            _book_train(station, bookings, services, service, arrival, track, routes)
            return arrival
    return NONE
