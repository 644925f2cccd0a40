"""The general kernel: a scalar event loop for one run, with every option of the model.

An event ends something and puts its train in the next queue. Then everything that can start, starts. Trains
waiting outside take no memory: they are simply not yet read from the supply.
"""

from typing import Any

import numpy as np
from numpy import int64, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.port import agenda
from fastyard_kernels.port.agenda import (
    ARRIVED,
    AT_TIPPLERS,
    CALENDAR,
    CHANGED_OVER,
    DEPARTED,
    FOR_ARRIVAL_SERVICE,
    FOR_DEPARTURE_SERVICE,
    FOR_TIPPLER,
    FOR_TRACK,
    IN_ARRIVAL_SERVICE,
    IN_DEPARTURE_SERVICE,
    INSPECTED,
    LOOPED,
    NEVER,
    TIMERS,
    UNLOADED,
    entry_of,
    insert,
    kind_of,
    pop,
    time_of,
    train_of,
)
from fastyard_kernels.port.arrivals import LAYER
from fastyard_kernels.port.draws import ARRIVAL_SERVICE, DEPARTURE_SERVICE, DRAWN, LONGEST_TICKS, UNLOADING
from fastyard_kernels.port.interruptions import follow_calendar, has_calendar
from fastyard_kernels.port.records import (
    ARRIVALS_FIRST,
    FIFO,
    TOTALS,
    TRAIN,
    Calendar,
    Outcome,
    aligned_zeros,
)
from fastyard_kernels.port.stays import BINS_PER_OCTAVE, stay_bin, stay_p95
from fastyard_kernels.port.supply import supply_trains
from fastyard_kernels.port.variates import BLOCK
from fastyard_kernels.port.yard import ARRIVAL_POOL, DEPARTURE_POOL, YARD, Station, clock, train_at

MAX_INSIDE = 2**20
NO_TRAINS = np.zeros(0, TRAIN)


class TooCrowded(Exception):
    """More than `MAX_INSIDE` trains were inside at once."""


@inline
def _schedule(station: Station, which: int, ticks: int, number: int, kind: int) -> None:
    insert(station.yard, station.entries, which, entry_of(station.yard.now + ticks, number, kind))


@inline
def _expect_next_train(station: Station) -> None:
    yard = station.yard
    if yard.train_origin + yard.next_train == yard.drawn_trains:
        supply_trains(station)
    if yard.train_origin + yard.next_train < len(station.recorded) or not len(station.recorded):
        due = max(yard.now, train_at(station, yard.next_train).arrival - yard.time_origin)
        yard.next_arrival = entry_of(due, yard.next_train, ARRIVED)


@inline
def _admit(station: Station) -> None:
    run, yard = station.run, station.yard
    number, train = yard.next_train, train_at(station, yard.next_train)
    train.admission = train.arrival_service_start = clock(yard)
    yard.in_window = uint64(yard.train_origin + number - run.warmup_trains) < uint64(run.trains)
    yard.tracks_occupied += 1
    yard.loaded_on_tracks += 1
    if yard.does_arrival_service:
        _schedule(station, FOR_ARRIVAL_SERVICE, 0, number, ARRIVED)
    else:
        _schedule(station, IN_ARRIVAL_SERVICE, 0, number, INSPECTED)
    yard.waiting_outside = False
    yard.next_train += 1
    _expect_next_train(station)


@inline
def _start_unloading(station: Station) -> None:
    yard = station.yard
    number = train_of(pop(yard, station.entries, FOR_TIPPLER))
    train = train_at(station, number)
    train.unloading_start = clock(yard)
    yard.tipplers_free -= 1
    yard.tracks_occupied -= 1
    yard.loaded_on_tracks -= 1
    _schedule(station, AT_TIPPLERS, train.unloading + train.repair, number, UNLOADED)


@inline
def _await_departure_service(station: Station, number: int) -> None:
    train_at(station, number).departure_service_start = clock(station.yard)
    if station.yard.does_departure_service:
        _schedule(station, FOR_DEPARTURE_SERVICE, 0, number, UNLOADED)
    else:
        _schedule(station, IN_DEPARTURE_SERVICE, 0, number, DEPARTED)


@inline
def _return_empty(station: Station, number: int) -> None:
    train_at(station, number).tippler_exit = clock(station.yard)
    if station.run.loop:
        _schedule(station, TIMERS, station.run.loop, number, LOOPED)
    else:
        _await_departure_service(station, number)


@inline
def _leave_tippler(station: Station, number: int) -> None:
    yard = station.yard
    yard.tracks_occupied += 1
    if station.run.changeover:
        pause = max(0, yard.stopped_until - clock(yard))
        _schedule(station, AT_TIPPLERS, pause + station.run.changeover, 0, CHANGED_OVER)
    else:
        yard.tipplers_free += 1
    _return_empty(station, number)


@inline
def _pass_the_tipplers(station: Station, number: int) -> None:
    """Where unloading is skipped, the train keeps its track."""
    train = train_at(station, number)
    train.unloading_start = train.unloading_end = clock(station.yard)
    station.yard.loaded_on_tracks -= 1
    _return_empty(station, number)


@inline
def _depart(station: Station, number: int) -> None:
    run, yard, totals, train = station.run, station.yard, station.totals, train_at(station, number)
    train.departure = clock(yard)
    yard.tracks_occupied -= 1
    measured = yard.train_origin + number - run.warmup_trains
    if uint64(measured) < uint64(run.trains):
        stay = train.departure - train.arrival
        totals.outside_wait += train.admission - train.arrival
        totals.crew_wait += (train.arrival_service_start - train.admission) + (
            train.departure_service_start - train.tippler_exit - run.loop
        )
        totals.crew_work += train.arrival_service + train.departure_service
        totals.tippler_wait += train.unloading_start - train.arrival_service_start - train.arrival_service
        totals.unloading += train.unloading
        totals.repair += train.repair
        totals.blocked += train.tippler_exit - train.unloading_end
        totals.at_tippler += train.tippler_exit - train.unloading_start
        totals.stay += stay
        station.stay_counts[uint64(stay_bin(stay))] += 1
        yard.longest_stay = max(yard.longest_stay, stay)
        yard.unfinished_trains -= 1
        if len(station.log):
            station.log[measured] = train


@inline
def _move_trains(station: Station) -> None:
    """Make every move that tracks and tipplers allow. An emptied train has first claim on a track."""
    yard = station.yard
    while True:
        has_free_track = yard.tracks_occupied < yard.tracks_limit
        if (yard.first[FOR_TRACK] != NEVER) & has_free_track:
            _leave_tippler(station, train_of(pop(yard, station.entries, FOR_TRACK)))
        elif (yard.first[FOR_TIPPLER] != NEVER) & (yard.tipplers_free > 0) & (yard.is_stopped == 0):
            _start_unloading(station)
        # Loaded trains never take the last track, which rules out deadlock.
        elif (yard.waiting_outside != 0) & has_free_track & (yard.loaded_on_tracks < yard.tracks_limit - 1):
            _admit(station)
        else:
            return


@inline
def _first_with_free_crew(yard: Any, queue: int, pool: int) -> int:
    has_crew = yard.crews_busy[uint64(pool)] < yard.crews_on_duty[uint64(pool)]
    return yard.first[queue] if has_crew else NEVER


@inline
def _assign_crews(station: Station) -> None:
    """Give each free crew the train that has been ready longest, among those of the kind that has priority."""
    run, yard = station.run, station.yard
    while True:
        loaded = _first_with_free_crew(yard, FOR_ARRIVAL_SERVICE, ARRIVAL_POOL)
        empty = _first_with_free_crew(yard, FOR_DEPARTURE_SERVICE, yard.departure_pool)
        if min(loaded, empty) == NEVER:
            return
        by_readiness = run.priority == FIFO or max(loaded, empty) == NEVER
        if loaded < empty if by_readiness else run.priority == ARRIVALS_FIRST:
            number = train_of(pop(yard, station.entries, FOR_ARRIVAL_SERVICE))
            train = train_at(station, number)
            train.arrival_service_start = clock(yard)
            yard.crews_busy[ARRIVAL_POOL] += 1
            _schedule(station, IN_ARRIVAL_SERVICE, train.arrival_service, number, INSPECTED)
        else:
            number = train_of(pop(yard, station.entries, FOR_DEPARTURE_SERVICE))
            train = train_at(station, number)
            train.departure_service_start = clock(yard)
            yard.crews_busy[uint64(yard.departure_pool)] += 1
            _schedule(station, IN_DEPARTURE_SERVICE, train.departure_service, number, DEPARTED)


@inline
def _handle(station: Station, event: int) -> None:
    yard, entries, kind, number = station.yard, station.entries, kind_of(event), train_of(event)
    if kind == ARRIVED:
        yard.next_arrival, yard.waiting_outside = NEVER, True
    elif kind == INSPECTED:
        pop(yard, entries, IN_ARRIVAL_SERVICE)
        yard.crews_busy[ARRIVAL_POOL] -= yard.does_arrival_service
        if yard.does_unloading:
            insert(yard, entries, FOR_TIPPLER, event)
        else:
            _pass_the_tipplers(station, number)
    elif kind == UNLOADED:
        train_at(station, number).unloading_end = clock(yard)
        insert(yard, entries, FOR_TRACK, pop(yard, entries, AT_TIPPLERS))
    elif kind == DEPARTED:
        pop(yard, entries, IN_DEPARTURE_SERVICE)
        yard.crews_busy[uint64(yard.departure_pool)] -= yard.does_departure_service
        _depart(station, number)
    elif kind == CHANGED_OVER:
        pop(yard, entries, AT_TIPPLERS)
        yard.tipplers_free += 1
    elif kind == LOOPED:
        pop(yard, entries, TIMERS)
        _await_departure_service(station, number)
    else:
        pop(yard, entries, TIMERS)
        follow_calendar(station)


@inline
def _pass_time(station: Station, until: int, with_calendar: bool) -> None:
    yard = station.yard
    elapsed = (until - yard.now) * yard.in_window
    station.track_ticks[uint64(yard.tracks_occupied)] += elapsed
    if with_calendar:
        station.totals.stopped += elapsed * yard.is_stopped
        for pool in (ARRIVAL_POOL, DEPARTURE_POOL):
            station.totals.crews_present += elapsed * max(yard.crews_on_duty[pool], yard.crews_busy[pool])
    yard.now = until


@hot
def _move_origins(station: Station) -> None:
    """Keep times and train numbers small. Whole turns of the ring leave each train in its place."""
    yard = station.yard
    trains = max(0, yard.next_train // MAX_INSIDE - 1) * MAX_INSIDE
    agenda.move_all_back(yard, station.entries, yard.now, trains)
    yard.next_arrival = agenda.moved_back(yard.next_arrival, yard.now, trains)
    yard.time_origin, yard.now = yard.time_origin + yard.now, 0
    yard.train_origin, yard.next_train = yard.train_origin + trains, yard.next_train - trains


@inline
def _open(station: Station) -> None:
    run, yard, variables = station.run, station.yard, station.variables
    agenda.clear(yard, station.entries)
    yard.crews_on_duty[ARRIVAL_POOL], yard.crews_on_duty[DEPARTURE_POOL] = run.crews, run.departure_crews
    yard.departure_pool = DEPARTURE_POOL if run.departure_crews else ARRIVAL_POOL
    yard.tipplers_free, yard.tracks_limit = run.tipplers, run.tracks if run.tracks else NEVER
    yard.does_arrival_service = variables[ARRIVAL_SERVICE].least > 0
    yard.does_unloading = variables[UNLOADING].least > 0
    yard.does_departure_service = variables[DEPARTURE_SERVICE].least > 0
    yard.unfinished_trains = run.trains
    _expect_next_train(station)
    if has_calendar(station):
        _schedule(station, TIMERS, 0, 0, CALENDAR)


@kernel
def _run(station: Station, stop: NDArray[np.uint8]) -> None:
    yard, with_calendar, is_replay = station.yard, has_calendar(station), len(station.recorded) > 0
    _open(station)
    # A replay's window closes with its last departure.
    while (yard.unfinished_trains > 0) | ((yard.in_window != 0) & (not is_replay)):
        if yard.overflowed | stop[0]:
            return
        if (yard.now > LONGEST_TICKS) | (yard.next_train >= 2 * MAX_INSIDE):
            _move_origins(station)
        event = min(
            min(yard.first[IN_ARRIVAL_SERVICE], yard.first[IN_DEPARTURE_SERVICE]),
            min(yard.first[AT_TIPPLERS], min(yard.first[TIMERS], yard.next_arrival)),
        )
        _pass_time(station, time_of(event), with_calendar)
        _handle(station, event)
        _move_trains(station)
        _assign_crews(station)
    station.totals.stay_p95 = stay_p95(station.stay_counts, station.run.trains, yard.longest_stay)


def run_general(
    run: Any,
    variables: NDArray[Any],
    calendar: Calendar,
    stop: NDArray[np.uint8],
    *,
    recorded: NDArray[Any] = NO_TRAINS,
    log: NDArray[Any] = NO_TRAINS,
) -> Outcome:
    """Simulate one `RUN` on its row of variables, and fill `log` with the measured trains if it has room."""
    room = min(MAX_INSIDE, 1 << int(2 * BLOCK + run["tipplers"] + run["crowding"]).bit_length())
    while True:
        yard, totals = aligned_zeros(1, YARD), np.zeros(1, TOTALS)
        station = Station(
            run,
            variables,
            calendar,
            recorded,
            yard[0],
            entries=np.zeros((agenda.LISTS, 2 * room), int64),
            trains=np.zeros(room, TRAIN),
            layers=np.zeros(int(np.ceil(run["week_layers"])), LAYER),
            drawn=aligned_zeros(1, DRAWN)[0],
            totals=totals[0],
            track_ticks=np.zeros(room + 2, int64),
            stay_counts=np.zeros(56 * BINS_PER_OCTAVE, np.uint32),
            log=log,
        )
        _run(station, stop)
        if not yard["overflowed"][0]:
            return Outcome(totals, np.trim_zeros(station.track_ticks, "b")[None])
        if room == MAX_INSIDE:
            raise TooCrowded
        room = min(MAX_INSIDE, 8 * room)
