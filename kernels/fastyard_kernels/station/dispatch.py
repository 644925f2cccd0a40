"""The event loop: who moves when, onto which track and by which route.

The rules are those of a clock that retries every blocked train at every tick. The loop gives the same result
but visits only the ticks at which something can change.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.station.arrays import (
    ARRIVE,
    DEPART,
    FRONT_UNIT,
    IN_PLACE,
    LOCOMOTIVE,
    MOVES,
    NEVER,
    NONE,
    ORIGINATING,
    PASSING,
    SHUNT_IN,
    SHUNT_OUT,
    TERMINATING,
    Ints,
    Log,
    Station,
    Trains,
    wide,
)

# Classes of move, most urgent first.
_ENDINGS, _STARTS, _PASSING_TRAINS, _DEPARTURES, _INTERNAL_MOVES, _OTHER_ARRIVALS = range(6)

_TRAIN_BITS = 28
_TRAIN_MASK = 2**_TRAIN_BITS - 1


class State(NamedTuple):
    """The event loop's working memory."""

    next_move: Ints  # [train]
    track_free_at: Ints  # [track]: NEVER until its train sets off
    route_free_at: Ints  # [route]: when it and all that conflict with it are released
    last_arrival: Ints  # [line]
    last_departure: Ints  # [line]
    earlier_departure: Ints  # [line]: the latest at a tick before `last_departure`
    entries: NDArray[np.int64]  # [train]: its entry and its number, in order of entry
    queue: NDArray[np.int64]  # the turns of the trains that are in or outside the station


def allocate(station: Station, trains: Trains, max_queue: int) -> tuple[Log, State]:
    """Memory for `dispatch`, which may be used again and again."""
    count, lines = len(trains.kind), len(station.headway)
    log = Log(*np.empty((3, count, MOVES), np.int32), *np.empty((2, count), np.int32))
    sizes = (count, station.fans.shape[1], len(station.conflicts), lines, lines, lines)
    ticks = [np.empty(size, np.int32) for size in sizes]
    return log, State._make([*ticks, np.empty(count, np.int64), np.empty(max_queue, np.int64)])


@inline
def urgency(kind: int, move: int, overdue: bool) -> int:
    """A move's class. A passing train that could not leave on time has stopped, and departs as others do."""
    if kind == TERMINATING and move == DEPART:
        return _ENDINGS
    if kind == ORIGINATING and move == ARRIVE:
        return _STARTS
    if move == ARRIVE:
        return _PASSING_TRAINS if kind == PASSING else _OTHER_ARRIVALS
    if move == DEPART:
        return _PASSING_TRAINS if kind == PASSING and not overdue else _DEPARTURES
    return _INTERNAL_MOVES


@inline
def _turn(trains: Trains, log: Log, train: int, move: int, overdue: bool) -> int:
    """A place in the queue. The class decides, then the time due, then the place in the timetable."""
    due = log.due[train, move]
    return (urgency(trains.kind[train], move, overdue) << 32 | due) << _TRAIN_BITS | train


@inline
def _sort(keys: NDArray[np.int64], count: int) -> None:
    """Insertion sort, as the keys are always nearly in order."""
    for unsorted in range(1, count):
        key, place = keys[unsorted], unsorted
        while place > 0 and keys[place - 1] > key:
            keys[place] = keys[place - 1]
            place -= 1
        keys[place] = key


@inline
def _outside_maintenance(station: Station, move: int, tick: int) -> int:
    """The first tick, from `tick` on, at which a move can start and not overlap the window."""
    if station.closed_ticks == 0:
        return tick
    since_closing = (tick + station.day_ticks - station.closed_from) % station.day_ticks
    if since_closing < station.closed_ticks:
        return tick - since_closing + station.closed_ticks
    if since_closing + station.move_ticks[move] > station.day_ticks:
        return tick - since_closing + station.day_ticks + station.closed_ticks
    return tick


@inline
def _line_allows(station: Station, state: State, move: int, line: int, now: int) -> int:
    """The first tick, from `now` on, that keeps the headway and the single-track rule."""
    if move == DEPART:
        return max(now, state.last_departure[line] + station.headway[line])
    if move == ARRIVE:
        # A train may arrive at the very tick when another leaves: they cross in the station.
        crossing = state.last_departure[line] == now
        left = state.earlier_departure[line] if crossing else state.last_departure[line]
        return max(now, state.last_arrival[line] + station.headway[line], left + station.round_trip[line])
    return now


@inline
def _best_route(station: Station, state: State, fan: int, pin: int, track: int, tick: int) -> tuple[int, int]:
    """When a route to `track` is first usable, from `tick` on, and which."""
    if pin != NONE:
        return max(tick, state.route_free_at[pin]), pin
    soonest, best = NEVER, NONE
    for place in range(station.fans[fan, track, 0], station.fans[fan, track, 1]):
        route = station.ranked_routes[place]
        usable_at = max(tick, state.route_free_at[route])
        if usable_at < soonest:  # on a tie, the shorter route keeps its place
            soonest, best = usable_at, route
    return soonest, best


@inline
def _best_admission(
    station: Station, trains: Trains, state: State, train: int, tick: int
) -> tuple[int, int, int]:
    """When a track and a route to it are first free together, from `tick` on, and which."""
    fan, pin = trains.fan[train, ARRIVE], trains.pin[train, ARRIVE]
    soonest, best_track, best_route = NEVER, NONE, NONE
    for rank in range(trains.track_lists.shape[1]):
        track = trains.track_lists[trains.track_list[train], rank]
        if track == NONE or soonest == tick:
            break
        free_at = max(tick, state.track_free_at[track])
        usable_at, route = _best_route(station, state, fan, pin, track, free_at)
        if usable_at < soonest:  # on a tie, the track listed first keeps its place
            soonest, best_track, best_route = usable_at, track, route
    return soonest, best_track, best_route


@inline
def _best_start(trains: Trains, state: State, train: int, tick: int) -> tuple[int, int, int]:
    """As `_best_admission`, for a train that starts in the station and so needs no route."""
    soonest, best_track = NEVER, NONE
    for rank in range(trains.track_lists.shape[1]):
        track = trains.track_lists[trains.track_list[train], rank]
        if track != NONE and max(tick, state.track_free_at[track]) < soonest:
            soonest, best_track = max(tick, state.track_free_at[track]), track
    return soonest, best_track, NONE


@inline
def _track_of(trains: Trains, log: Log, train: int, move: int) -> int:
    """The track at which a move other than an arrival starts or ends."""
    if trains.kind[train] == LOCOMOTIVE:
        return trains.track_lists[trains.track_list[train], 0]
    if trains.kind[train] == FRONT_UNIT and move == SHUNT_OUT:
        return log.track[trains.partner[train]]
    return log.track[train]


@inline
def _best_chance(
    station: Station, trains: Trains, log: Log, state: State, train: int, now: int
) -> tuple[int, int, int]:
    """A tick before which the train cannot move; if that is `now`, also its track and route."""
    move = state.next_move[train]
    fan = trains.fan[train, move]
    if fan == IN_PLACE:
        if move == ARRIVE:
            return _best_start(trains, state, train, now)
        return now, log.track[train], NONE
    allowed_at = _outside_maintenance(station, move, _line_allows(station, state, move, fan, now))
    if allowed_at > now:
        return allowed_at, NONE, NONE
    if move == ARRIVE:
        return _best_admission(station, trains, state, train, now)
    track = _track_of(trains, log, train, move)
    usable_at, route = _best_route(station, state, fan, trains.pin[train, move], track, now)
    return usable_at, track, route


@inline
def _release_track(log: Log, state: State, train: int, tick: int) -> None:
    state.track_free_at[log.track[train]] = log.cleared[train] = tick


@inline
def _move_in_place(log: Log, state: State, train: int, track: int, now: int) -> None:
    """Put an originating train on its track, or take a terminating train off."""
    move = state.next_move[train]
    log.start[train, move] = now
    if move == ARRIVE:
        log.track[train], state.track_free_at[track] = track, NEVER
    else:
        _release_track(log, state, train, now)


@inline
def _start_move(
    station: Station, trains: Trains, log: Log, state: State, train: int, track: int, route: int, now: int
) -> None:
    move = state.next_move[train]
    line, end = trains.fan[train, move], now + station.move_ticks[move]
    log.start[train, move], log.route[train, move] = now, route
    for other in range(len(state.route_free_at)):
        blocked_until = np.int32(end if station.conflicts[route, other] else 0)
        state.route_free_at[other] = max(state.route_free_at[other], blocked_until)

    if move == ARRIVE:
        log.track[train] = track
        state.track_free_at[track] = NEVER
        state.last_arrival[line] = now
    elif move == SHUNT_IN and trains.kind[train] == FRONT_UNIT:
        _release_track(log, state, trains.partner[train], end)
    elif move == DEPART:
        _release_track(log, state, train, end)
        if state.last_departure[line] < now:
            state.earlier_departure[line], state.last_departure[line] = state.last_departure[line], now


@inline
def _ready_after(station: Station, trains: Trains, log: Log, train: int, move: int) -> int:
    moving = 0 if trains.fan[train, move] == IN_PLACE else station.move_ticks[move]
    return log.start[train, move] + moving + trains.work[train, move]


@inline
def _line_up(trains: Trains, log: Log, state: State, train: int, first: int, ready: int) -> int:
    """The turn of the train's next move from `first` on, or NONE if it has finished."""
    for move in range(first, MOVES):
        if trains.fan[train, move] != NONE:
            state.next_move[train], log.due[train, move] = move, ready
            return _turn(trains, log, train, move, False)
        ready += trains.work[train, move]
    return NONE


@inline
def _carry_on(station: Station, trains: Trains, log: Log, state: State, train: int) -> int:
    """The turn that follows a move just started. The first unit of a pair leaves it to the second."""
    move, partner = state.next_move[train], trains.partner[train]
    ready = _ready_after(station, trains, log, train, move)
    if move == ARRIVE and partner != NONE:
        if log.start[partner, ARRIVE] == NEVER:
            return NONE
        ready = max(ready, _ready_after(station, trains, log, partner, ARRIVE))
        train = train if trains.kind[train] == FRONT_UNIT else partner
    return _line_up(trains, log, state, train, move + 1, ready)


@inline
def _serve(station: Station, trains: Trains, log: Log, state: State, turn: int, now: int) -> tuple[int, int]:
    """Move a train if it can move. Gives its next turn or NONE, and the next tick worth a visit."""
    train = turn & _TRAIN_MASK
    move = state.next_move[train]
    if log.due[train, move] > now:
        return turn, log.due[train, move]
    possible_at, track, route = _best_chance(station, trains, log, state, train, now)
    if possible_at > now:
        return _turn(trains, log, train, move, True), possible_at
    if route == NONE:
        _move_in_place(log, state, train, track, now)
        visit = now
    else:
        _start_move(station, trains, log, state, train, track, route, now)
        visit = now + station.move_ticks[move]
    return _carry_on(station, trains, log, state, train), visit


@inline
def _empty_station(trains: Trains, log: Log, state: State) -> None:
    for train in range(len(trains.kind)):
        state.entries[train] = trains.entry[train] << _TRAIN_BITS | train
        log.track[train], log.cleared[train] = NONE, NEVER
        for move in range(MOVES):
            log.due[train, move] = log.start[train, move] = NEVER
            log.route[train, move] = NONE
    for track in range(len(state.track_free_at)):
        state.track_free_at[track] = 0
    for route in range(len(state.route_free_at)):
        state.route_free_at[route] = 0
    for line in range(len(state.last_arrival)):
        state.last_arrival[line] = state.last_departure[line] = state.earlier_departure[line] = -NEVER
    _sort(state.entries, len(state.entries))


@hot
def dispatch(station: Station, trains: Trains, log: Log, state: State, horizon: int) -> int:
    """Run from an empty station and fill `log`. Gives the tick at which it ends.

    That is the horizon, unless the queue overflowed.
    """
    _empty_station(trains, log, state)
    entries, queue = state.entries, state.queue
    now = entered = queued = wide(0)
    while now < horizon:
        while entered < len(entries) and entries[entered] >> _TRAIN_BITS <= now:
            if queued == len(queue):
                return now
            queue[queued] = _line_up(trains, log, state, entries[entered] & _TRAIN_MASK, wide(ARRIVE), now)
            entered, queued = entered + 1, queued + 1
        _sort(queue, queued)

        next_visit = entries[entered] >> _TRAIN_BITS if entered < len(entries) else NEVER
        remaining = 0
        for place in range(queued):
            turn = queue[place]
            # A move in place may make another move due at once, so the tick is then begun again.
            if next_visit > now:
                turn, visit = _serve(station, trains, log, state, turn, now)
                next_visit = min(next_visit, visit)
            if turn != NONE:
                queue[remaining] = turn
                remaining += 1
        now, queued = next_visit, remaining
    return horizon


@kernel
def simulate(station: Station, trains: Trains, log: Log, state: State, horizon: int) -> int:
    """`dispatch`, for Python to call."""
    return dispatch(station, trains, log, state, horizon)
