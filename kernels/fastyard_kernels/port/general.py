"""The general kernel: one run, in scalar code, with every option of the model.

The event loop runs in spells. Between them, more trains are drawn, those that have left are counted, and the
calendar is followed.
"""

from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.port import agenda
from fastyard_kernels.port.agenda import ARRIVED, NEVER, Entries, earliest_event, entry_of, time_of
from fastyard_kernels.port.arrivals import LAYER
from fastyard_kernels.port.calendar import (
    DEPARTURE_POOL,
    MAIN_POOL,
    NOT_DUE,
    begin_shift,
    count_down_time,
    follow_tipplers,
    open_diaries,
)
from fastyard_kernels.port.counting import count_departed, delay_instants
from fastyard_kernels.port.draws import LONGEST_TICKS
from fastyard_kernels.port.events import advance, expect_next_train
from fastyard_kernels.port.purposes import ARRIVAL_SERVICE, DEPARTURE_SERVICE, UNLOADING
from fastyard_kernels.port.records import TRAIN, Calendar, Outcome, aligned_zeros
from fastyard_kernels.port.stays import stay_p95
from fastyard_kernels.port.supply import Sources, supply_trains
from fastyard_kernels.port.variates import set_quantiles
from fastyard_kernels.port.vector import BLOCK
from fastyard_kernels.port.yard import ENDLESS, ENDLESS_POOL, YARD, State, clock, ring_place

MAX_INSIDE = 2**19
NO_TRAINS = np.zeros(0, TRAIN)


class TooCrowded(Exception):
    """More than `MAX_INSIDE` trains were inside at once, or one queued for over 2**37 ticks."""


@inline
def _open(yard: Any, variables: NDArray[Any]) -> None:
    run = yard.run
    for which in range(agenda.LISTS):
        yard.first[which] = NEVER
    yard.crews_free[MAIN_POOL], yard.crews_free[DEPARTURE_POOL] = run.crews, run.departure_crews
    yard.crews_free[ENDLESS_POOL], yard.unused_sets = ENDLESS, run.sets
    yard.arrival_pool = MAIN_POOL if variables[ARRIVAL_SERVICE].least else ENDLESS_POOL
    own_pool = DEPARTURE_POOL if run.departure_crews else MAIN_POOL
    yard.departure_pool = own_pool if variables[DEPARTURE_SERVICE].least else ENDLESS_POOL
    yard.skips_unloading = variables[UNLOADING].least == 0
    yard.tipplers_free = 0 if yard.skips_unloading else run.tipplers
    yard.has_delays = run.changeover + run.loop > 0
    yard.tracks_limit = run.tracks if run.tracks else ENDLESS
    # At least one track is kept for empty trains, which rules out deadlock.
    yard.room_for_loaded = yard.tracks_limit - max(1, run.tracks_for_empties)


@hot
def _follow_calendar(
    yard: Any, entries: Entries, variables: NDArray[Any], clock_changes: NDArray[Any]
) -> None:
    """Apply whatever is due now, and note when to look again."""
    diary, now = yard.diary, clock(yard)
    while yard.clock_changes < len(clock_changes) and clock_changes[yard.clock_changes, 0] <= now:
        diary.clock_shift += clock_changes[yard.clock_changes, 1]
        yard.clock_changes += 1
    due = clock_changes[yard.clock_changes, 0] if yard.clock_changes < len(clock_changes) else NOT_DUE

    for pool in (MAIN_POOL, DEPARTURE_POOL):
        yard.crews_free[pool] -= diary.on_duty[pool]  # a crew that goes off duty finishes its train first
        while diary.shift_ends[pool] - diary.clock_shift <= now:
            begin_shift(diary, pool)
        yard.crews_free[pool] += diary.on_duty[pool]
        due = min(due, diary.shift_ends[pool] - diary.clock_shift)

    pause = follow_tipplers(diary, now, variables, yard.drawn)
    if pause:
        for work in (agenda.UNLOADED, agenda.CHANGED_OVER):
            agenda.shift(yard, entries, work, yard.now, pause, 0)
    is_stopped = diary.stopped_until > now
    tipplers_out = diary.shut_down + ENDLESS * is_stopped
    yard.tipplers_free, yard.tipplers_out = (
        yard.tipplers_free + yard.tipplers_out - tipplers_out,
        tipplers_out,
    )
    yard.calendar_due = min(due, diary.tipplers_due, diary.stopped_until if is_stopped else NOT_DUE)


@hot
def _move_origins(yard: Any, entries: Entries, trains: NDArray[Any]) -> bool:
    """Keep times and train numbers small. False if a train has waited too long for that."""
    # Whole turns of the ring leave each train in its place.
    passed = max(0, yard.next_train // MAX_INSIDE - 1) * MAX_INSIDE
    oldest = NEVER
    for which in range(agenda.LISTS):
        agenda.shift(yard, entries, which, -NEVER, -yard.now, -passed)
        oldest = min(oldest, yard.first[which])
    for number in range(yard.counted_trains, yard.drawn_trains):
        delay_instants(trains, ring_place(trains, number), -yard.now)
    yard.time_origin, yard.now = yard.time_origin + yard.now, 0
    yard.train_origin, yard.next_train = yard.train_origin + passed, yard.next_train - passed
    return time_of(oldest) > -4 * LONGEST_TICKS


@inline
def _next_pause(yard: Any, admitted: int) -> int:
    """A spell ends when the drawn trains run out, and where the window opens or closes."""
    pause, opening = yard.drawn_trains, yard.run.warmup_trains + 1
    for edge in (opening, opening + yard.run.trains):
        pause = min(pause, edge) if edge > admitted else pause
    return pause - yard.train_origin


@inline
def _spell(state: State, is_in_window: bool, is_draining: bool) -> None:
    """Run the event loop for as long as capacity stays the same."""
    yard, start, crews_present, has_overtime = state.yard, state.yard.now, 0, False
    for pool in (MAIN_POOL, DEPARTURE_POOL):
        crews_present += yard.diary.on_duty[pool] - min(0, yard.crews_free[pool])
        has_overtime |= yard.crews_free[pool] < 0
    until = min(yard.calendar_due - yard.time_origin, LONGEST_TICKS)
    if is_draining:
        yard.horizon = 0  # only to start what can start, so that the next event is known
        advance(state)
    yard.horizon = horizon = entry_of(until, 0, 0)
    if has_overtime or is_draining:
        yard.horizon = min(horizon - 1, earliest_event(yard)) + 1
    advance(state)
    if yard.horizon == horizon:
        state.track_ticks[uint64(yard.tracks_occupied)] += until - yard.now
        yard.now = until
    count_down_time(yard.diary, clock(yard), is_in_window)
    if is_in_window and yard.diary.shift_ends[MAIN_POOL] != NOT_DUE:
        yard.totals.crews_present += float(yard.now - start) * crews_present


@kernel
def _run(
    yards: NDArray[Any],
    entries: Entries,
    trains: NDArray[Any],
    track_ticks: NDArray[np.int64],
    sources: Sources,
    log: NDArray[Any],
    stop: NDArray[np.uint8],
) -> bool:
    """`track_ticks` has a row for outside the window, and one for inside. False if too crowded."""
    yard, is_replay = yards[0], len(sources.recorded) > 0
    end = yard.run.warmup_trains + yard.run.trains
    _open(yard, sources.variables)
    while not stop[0]:
        count_departed(yard, trains, log)
        admitted = yard.train_origin + yard.next_train
        # A replay has no train after its last, so its window closes with the last departure.
        is_in_window, is_draining = yard.run.warmup_trains < admitted <= end, is_replay and admitted == end
        if yard.counted_trains >= end and (is_draining or not is_in_window):
            break
        if admitted == yard.drawn_trains and not is_draining:
            if yard.drawn_trains + BLOCK - yard.counted_trains > len(trains):
                return False
            agenda.rewind(yard, entries)
            supply_trains(yard, trains, sources, len(log) > 0)
        state = State(yard, entries, trains, track_ticks[int(is_in_window)])
        if yard.first[ARRIVED] == NEVER and not (yard.is_outside or is_draining):
            expect_next_train(state, yard.now, yard.next_train)
        if yard.calendar_due == clock(yard):
            _follow_calendar(yard, entries, sources.variables, sources.calendar.clock_changes)
        is_far_on = yard.now >= LONGEST_TICKS or yard.next_train >= 2 * MAX_INSIDE
        if is_far_on and not _move_origins(yard, entries, trains):
            return False
        yard.pause_train = _next_pause(yard, admitted)
        _spell(state, is_in_window, is_draining)
    yard.totals.stay_p95 = stay_p95(yard.stay_counts, yard.run.trains, yard.longest_stay)
    yard.totals.stopped, yard.totals.shut_down = yard.diary.stopped_ticks, yard.diary.shut_down_ticks
    return True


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
    room = min(MAX_INSIDE, 1 << int(BLOCK + run["tipplers"] + run["sets"] + 2 * run["crowding"]).bit_length())
    while True:
        yard, track_ticks = aligned_zeros(1, YARD), np.zeros((2, room + 1), np.int64)
        yard["run"] = run
        open_diaries(yard["diary"], yard["run"], calendar)
        sources = Sources(variables, calendar, recorded, np.zeros(int(np.ceil(run["week_layers"])), LAYER))
        set_quantiles(yard["drawn"], calendar.quantiles, variables)
        if _run(
            yard, agenda.blank_entries(room), aligned_zeros(room, TRAIN), track_ticks, sources, log, stop
        ):
            levels = np.flatnonzero(track_ticks[1]).max(initial=-1) + 1
            return Outcome(yard["totals"].copy(), track_ticks[1:, :levels].copy())
        if room == MAX_INSIDE:
            raise TooCrowded
        room = min(MAX_INSIDE, 4 * room)
