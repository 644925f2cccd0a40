"""The general kernel's event loop: the rules of the yard.

An event ends something, and its train goes straight on where it can have no rival. Otherwise the train joins
a queue. Once every event of the instant is in, everything that can start, starts. Trains waiting outside take
no memory: they are simply not yet drawn.
"""

from typing import Any

from numpy import uint64

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.agenda import (
    ARRIVED,
    CHANGED_OVER,
    DEPARTED,
    FOR_ARRIVAL_SERVICE,
    FOR_DEPARTURE_SERVICE,
    FOR_TIPPLER,
    FOR_TRACK,
    INSPECTED,
    LOOPED,
    NEVER,
    SETS_BACK,
    UNLOADED,
    append,
    earliest_event,
    entry_of,
    insert,
    pop,
    time_of,
)
from fastyard_kernels.port.records import ARRIVALS_FIRST, FIFO
from fastyard_kernels.port.yard import PAUSED, State, ring_place


@inline
def _train(state: State, number: int) -> Any:
    return state.trains[ring_place(state.trains, number)]


@inline
def _hold(state: State, queue: int, now: int, number: int) -> None:
    state.yard.held_trains += 1
    insert(state.yard, state.entries, queue, now, number)


@inline
def _can_admit(yard: Any) -> bool:
    return min(yard.tracks_limit - yard.tracks_occupied, yard.room_for_loaded) > 0


@inline
def expect_next_train(state: State, now: int, number: int) -> None:
    """Schedule an arrival, for when the train is due and has a set. If that is past, it waits outside."""
    yard, time = state.yard, max(now, _train(state, number).due)
    if yard.run.sets and not yard.unused_sets:
        if yard.first[SETS_BACK] == NEVER:
            yard.first[ARRIVED] = NEVER
            return
        time = max(time, time_of(yard.first[SETS_BACK]))
    yard.first[ARRIVED] = entry_of(time, number, ARRIVED)


@inline
def _take_set(state: State, train: Any) -> None:
    """Trains take the sets in the order in which these come back."""
    yard = state.yard
    if yard.unused_sets:
        yard.unused_sets -= 1
    else:
        train.arrival = max(train.due, time_of(yard.first[SETS_BACK]))
        pop(yard, state.entries, SETS_BACK)


@inline
def _depart(state: State, now: int, number: int) -> None:
    yard, train = state.yard, _train(state, number)
    train.departure = now
    yard.crews_free[uint64(yard.departure_pool)] += 1
    yard.tracks_occupied -= 1
    if yard.run.sets:
        insert(yard, state.entries, SETS_BACK, now + train.away, 0)
        if not yard.is_outside:
            expect_next_train(state, now, yard.next_train)


@inline
def _admit(state: State, now: int, has_no_rival: bool) -> None:
    yard, number = state.yard, state.yard.next_train
    train, pool = _train(state, number), uint64(yard.arrival_pool)
    yard.next_train = number + 1
    if yard.run.sets:
        _take_set(state, train)
    if number + 1 == yard.pause_train:
        yard.first[ARRIVED], yard.horizon = NEVER, PAUSED
    else:
        expect_next_train(state, now, number + 1)
    train.admission = train.arrival_service_start = now
    yard.tracks_occupied += 1
    yard.room_for_loaded -= 1
    if has_no_rival and yard.crews_free[pool] > 0:
        yard.crews_free[pool] -= 1
        insert(yard, state.entries, INSPECTED, now + train.arrival_service, number)
    else:
        _hold(state, FOR_ARRIVAL_SERVICE, now, number)


@inline
def _start_unloading(state: State, now: int, number: int) -> None:
    yard, train = state.yard, _train(state, number)
    insert(yard, state.entries, UNLOADED, now + train.unloading + train.repair, number)
    train.unloading_start = now
    yard.tipplers_free -= 1
    yard.tracks_occupied -= 1
    yard.room_for_loaded += 1


@inline
def _ask_for_departure_crew(state: State, now: int, number: int) -> None:
    """Empty trains that get tracks at one instant ask in the order in which their unloading ended."""
    state.yard.held_trains += 1
    append(state.yard, state.entries, FOR_DEPARTURE_SERVICE, now, number)


@inline
def _return_empty(state: State, now: int, number: int) -> None:
    yard = state.yard
    _train(state, number).tippler_exit = now
    if yard.run.loop:
        append(yard, state.entries, LOOPED, now + yard.run.loop, number)
    else:
        _ask_for_departure_crew(state, now, number)


@inline
def _pass_the_tipplers(state: State, now: int, number: int) -> None:
    """Where unloading is skipped, the train keeps its track."""
    train = _train(state, number)
    train.unloading_start = train.unloading_end = now
    state.yard.room_for_loaded += 1
    _return_empty(state, now, number)


@inline
def _leave_tippler(state: State, now: int, number: int) -> None:
    yard = state.yard
    yard.tracks_occupied += 1
    if yard.run.changeover:
        start = max(now, yard.diary.stopped_until - yard.time_origin)
        insert(yard, state.entries, CHANGED_OVER, start + yard.run.changeover, 0)
    else:
        yard.tipplers_free += 1
    _return_empty(state, now, number)


@inline
def _move_trains(state: State, now: int) -> None:
    """Make every move that tracks and tipplers allow. An emptied train has first claim on a track."""
    yard = state.yard
    while True:
        if (yard.first[FOR_TRACK] != NEVER) & (yard.tracks_occupied < yard.tracks_limit):
            yard.held_trains -= 1
            _leave_tippler(state, now, pop(yard, state.entries, FOR_TRACK))
        elif (yard.first[FOR_TIPPLER] != NEVER) & (yard.tipplers_free > 0):
            _start_unloading(state, now, pop(yard, state.entries, FOR_TIPPLER))
        else:
            break


@inline
def _assign_crews(state: State, now: int) -> None:
    """Give each free crew the train that has been ready longest, of the kind that has priority."""
    yard, entries = state.yard, state.entries
    arrival_pool, departure_pool = uint64(yard.arrival_pool), uint64(yard.departure_pool)
    while True:
        loaded = yard.first[FOR_ARRIVAL_SERVICE] if yard.crews_free[arrival_pool] > 0 else NEVER
        empty = yard.first[FOR_DEPARTURE_SERVICE] if yard.crews_free[departure_pool] > 0 else NEVER
        if min(loaded, empty) == NEVER:
            return
        yard.held_trains -= 1
        by_readiness = yard.run.priority == FIFO or max(loaded, empty) == NEVER
        if loaded < empty if by_readiness else yard.run.priority == ARRIVALS_FIRST:
            number = pop(yard, entries, FOR_ARRIVAL_SERVICE)
            train = _train(state, number)
            train.arrival_service_start = now
            yard.crews_free[arrival_pool] -= 1
            insert(yard, entries, INSPECTED, now + train.arrival_service, number)
        else:
            number = pop(yard, entries, FOR_DEPARTURE_SERVICE)
            train = _train(state, number)
            train.departure_service_start = now
            yard.crews_free[departure_pool] -= 1
            insert(yard, entries, DEPARTED, now + train.departure_service, number)


@inline
def _end_unloading(state: State, now: int, number: int, is_settled: bool) -> bool:
    yard, train, pool = state.yard, _train(state, number), uint64(state.yard.departure_pool)
    train.unloading_end = now
    # Where arrivals have priority, one may yet come at this instant and want the crew.
    has_rival = (not is_settled) | (yard.is_outside != 0) | (yard.run.priority == ARRIVALS_FIRST)
    if has_rival | (yard.has_delays != 0) | (yard.tracks_occupied == yard.tracks_limit):
        _hold(state, FOR_TRACK, now, number)
        return yard.tracks_occupied < yard.tracks_limit
    train.tippler_exit = train.departure_service_start = now
    yard.tracks_occupied += 1
    yard.tipplers_free += 1
    if yard.crews_free[pool] > 0:
        yard.crews_free[pool] -= 1
        insert(yard, state.entries, DEPARTED, now + train.departure_service, number)
    else:
        _ask_for_departure_crew(state, now, number)
    return yard.first[FOR_TIPPLER] != NEVER


@inline
def _handle(state: State, now: int, event: int, is_settled: bool) -> bool:
    """Take the earliest event. Returns whether a waiting train may now be able to go on.

    `is_settled` says that no waiting train can, so that this event's train may take whatever it finds free.
    """
    yard, entries = state.yard, state.entries
    if event == yard.first[ARRIVED]:
        if is_settled & _can_admit(yard):
            _admit(state, now, True)
        else:
            yard.first[ARRIVED], yard.is_outside, yard.held_trains = NEVER, True, yard.held_trains + 1
        return False
    if event == yard.first[INSPECTED]:
        number = pop(yard, entries, INSPECTED)
        yard.crews_free[uint64(yard.arrival_pool)] += 1
        if is_settled & (yard.tipplers_free > 0):
            _start_unloading(state, now, number)
        elif yard.skips_unloading:
            _pass_the_tipplers(state, now, number)
        else:
            insert(yard, entries, FOR_TIPPLER, now, number)
    elif event == yard.first[UNLOADED]:
        return _end_unloading(state, now, pop(yard, entries, UNLOADED), is_settled)
    elif event == yard.first[DEPARTED]:
        _depart(state, now, pop(yard, entries, DEPARTED))
    elif event == yard.first[LOOPED]:
        _ask_for_departure_crew(state, now, pop(yard, entries, LOOPED))
    else:
        pop(yard, entries, CHANGED_OVER)
        yard.tipplers_free += 1
        return True
    return yard.held_trains > 0


@inline
def _has_more_now(yard: Any, now: int) -> bool:
    return (time_of(earliest_event(yard)) <= now) | (yard.horizon == PAUSED)


@inline
def _settle(state: State, now: int) -> bool:
    """Let waiting trains go on: first in the yard, then into it, and last to the crews.

    A move can bring another event at this instant, such as the next train of a backlog. That event must be in
    before anything more is decided, and then the result is False.
    """
    yard = state.yard
    _move_trains(state, now)
    if (yard.is_outside != 0) & _can_admit(yard) and not _has_more_now(yard, now):
        yard.is_outside, yard.held_trains = False, yard.held_trains - 1
        _admit(state, now, False)
    if _has_more_now(yard, now):
        return False
    _assign_crews(state, now)
    return True


@hot
def advance(state: State) -> None:
    """Take events up to the horizon."""
    yard, now, is_settled = state.yard, state.yard.now, False
    while True:
        if not (is_settled or _has_more_now(yard, now)):
            is_settled = _settle(state, now)
        event = earliest_event(yard)
        if event >= yard.horizon:
            yard.now = now
            return
        state.track_ticks[uint64(yard.tracks_occupied)] += time_of(event) - now
        now = time_of(event)
        is_settled &= not _handle(state, now, event, is_settled)
