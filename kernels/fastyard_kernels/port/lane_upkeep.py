"""What the lane kernel does between bursts: add up, retire lanes, and move the origins on."""

from typing import Any

from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import int32, int64, uint32, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.lane_state import (
    FAR,
    HORIZON,
    LAST_SLOT,
    LONG_BACK,
    LONGEST_BACKLOG,
    LONGEST_STAY,
    MAX_INSIDE,
    NEVER,
    SLOT_BITS,
    STAY_BINS,
)
from fastyard_kernels.port.stays import BINS_PER_OCTAVE, lower_edge, stay_bin
from fastyard_kernels.port.vector import (
    WIDTH,
    Vector,
    bit_count,
    convert,
    full,
    lane_bits,
    load,
    mask,
    maximum,
    minimum,
    next_row,
    store,
    unless,
    where,
)

PLACES_AT_ONCE = 8  # a list of long stays needs room for this many spare places
_LEAST_INTEGER = -(2**31)
_LONGEST_WAIT = HORIZON - HORIZON // 8  # a lane whose origin is held back this far has no time left to move


@hot
def _clear_bins(group: Any, counts: NDArray[Any], longest: Vector) -> None:
    """Clear each histogram as far as its longest stay needs. To clear it all would slow a short run."""
    lanes = lane_bits(longest >= load(group.cleared_stays, 0))
    while lanes:
        lane = trailing_zeros(lanes)
        start = stay_bin(group.cleared_stays[lane])
        end = min(stay_bin(group.longest_stay[lane]) + BINS_PER_OCTAVE, STAY_BINS) & -BINS_PER_OCTAVE
        counts[lane, start:end] = 0
        group.cleared_stays[lane] = lower_edge(end)
        lanes &= lanes - 1


@inline
def _find_long_stays(stays: NDArray[int32], steps: int, tail_from: Vector, places: NDArray[int32]) -> int:
    """Note the places of the stays that are longer than their lane's `tail_from`. Returns how many."""
    count = 0
    for start in range(0, steps * WIDTH, 64):
        marks = 0
        for at in range(0, 64, WIDTH):
            marks |= lane_bits(load(stays, start + at) > tail_from) << at
        at, count = count, count + bit_count(marks)
        while True:
            # To note a few places too many is cheaper than a loop whose length is hard to predict.
            for _ in range(PLACES_AT_ONCE):
                places[uint64(at)], marks, at = start + trailing_zeros(marks), marks & (marks - 1), at + 1
            if not marks:
                break
    return count


@hot
def count_stays(
    group: Any, counts: NDArray[Any], stays: NDArray[int32], steps: int, places: NDArray[int32]
) -> None:
    """Add up the stays of a burst, and put the long ones in their lanes' histograms."""
    longest, summed = load(group.longest_stay, 0) + 1, full(0, int32)
    for at in range(0, steps * WIDTH, WIDTH):
        longest, summed = maximum(longest, load(stays, at)), summed + load(stays, at)
    store(group.longest_stay, 0, longest - 1)
    _accumulate(group.total_stay, 0, summed)
    _clear_bins(group, counts, longest - 1)

    for number in range(_find_long_stays(stays, steps, load(group.tail_from, 0), places)):
        place = uint64(uint32(places[number]))
        # The remainder matters only in a lane that has overflowed, whose stays may be anything.
        counts[place % uint64(WIDTH), uint64(stay_bin(stays[place] - 1)) % uint64(STAY_BINS)] += 1


@inline
def _accumulate(totals: NDArray[int64], at: int, ticks: Vector) -> None:
    store(totals, at, load(totals, at) + convert(ticks, int64))


@inline
def _carry_over(totals: NDArray[int64], sums: NDArray[int32]) -> None:
    _accumulate(totals, 0, load(sums, 0))
    store(sums, 0, full(0, int32))


@inline
def _add_waits(group: Any) -> None:
    _carry_over(group.total_crew_wait, group.crew_wait)
    _carry_over(group.total_held_up, group.held_up)
    _carry_over(group.total_blocked, group.blocked)
    _carry_over(group.total_held_outside, group.held_outside)
    _carry_over(group.total_fleet_wait, group.fleet_wait)


@inline
def _least_slot(keys: NDArray[int32], rows: int) -> Vector:
    at, least = 0, full(LAST_SLOT, int32)
    while at < rows * WIDTH:
        least, at = minimum(least, load(keys, at) & LAST_SLOT), next_row(at)
    return least


@inline
def _oldest_slot(group: Any) -> Vector:
    """The first train to have arrived, among those that have a move still to make."""
    inside = minimum(_least_slot(group.inspected, group.loaded), _least_slot(group.unloaded, group.tipplers))
    return minimum(minimum(inside, _least_slot(group.looping, group.loop_rows)), load(group.next_slot, 0))


@inline
def _shift_keys(keys: NDArray[int32], rows: int, change: Vector, is_retired: Vector) -> None:
    at = 0
    while at < rows * WIDTH:
        key = load(keys, at)
        store(keys, at, where(is_retired | mask(key == NEVER), NEVER, key - change))
        at = next_row(at)


@inline
def _shift_times(times: NDArray[int32], rows: int, origin: Vector, earliest: int) -> Vector:
    """Count a pool's times from a new origin. Returns the lanes in which one was too late to fit a key."""
    at, latest = 0, full(0, int32)
    while at < rows * WIDTH:
        time = load(times, at)
        is_absent = mask(time == NEVER)
        store(times, at, where(is_absent, time, maximum(time - origin, earliest)))
        latest, at = maximum(latest, unless(is_absent, time)), next_row(at)
    return mask(latest >= FAR)


@inline
def _shift_tracks(group: Any, now: Vector, origin: Vector, is_retired: Vector) -> None:
    """Add up each level's busy time, and count its times from a new origin.

    An idle level is given the time 0, like the levels that no train has reached, so those need no upkeep.
    """
    at, is_in_window = 0, load(group.is_in_window, 0)
    while at < group.most_levels * WIDTH:
        until = load(group.busy_until, at)
        _accumulate(group.total_busy, at, is_in_window & (minimum(until, now) - load(group.idle, at)))
        is_busy = unless(is_retired, mask(until > now))
        store(group.busy_until, at, is_busy & where(until == FAR, until, until - origin))
        store(group.idle, at, is_busy & (now - origin))
        at = next_row(at)
    _accumulate(group.total_window, 0, is_in_window & (now - load(group.burst_start, 0)))
    group.most_levels = group.levels


@hot
def close_burst(group: Any) -> None:
    """Add up a burst, and move the origins on. Retire the lanes that are done, or have outgrown a limit."""
    _add_waits(group)
    now, next_slot, oldest_slot = load(group.now, 0), load(group.next_slot, 0), _oldest_slot(group)
    # Keys that are overdue keep their order, so the origin goes no further than the earliest of them.
    origin = minimum(now, minimum(load(group.inspected, 0), load(group.unloaded, 0)) >> SLOT_BITS)
    admitted = next_slot - MAX_INSIDE
    # In a saturated yard a train is always waiting, so its arrivals' clock stands still.
    clock_change = unless(load(group.is_saturated, 0), origin)
    next_arrival = load(group.next_arrival, 0) - clock_change

    overflows = mask(oldest_slot < admitted) | mask(load(group.busy_until, MAX_INSIDE * WIDTH) > now)
    overflows |= mask(now - origin > _LONGEST_WAIT) | mask(next_arrival < -LONGEST_BACKLOG)
    overflows |= mask(load(group.longest_stay, 0) > LONGEST_STAY)
    overflows |= _shift_times(group.crews_free, group.crews, origin, 0)
    overflows |= _shift_times(group.departure_crews_free, group.departure_crews, origin, 0)
    _shift_times(group.tipplers_ready, group.tipplers, origin, 0)
    _shift_times(group.stopped_until, 1, origin, 0)
    _shift_times(group.sets_back, group.sets, origin, LONG_BACK)
    is_done = mask(load(group.train_origin, 0) + oldest_slot > load(group.end_measured, 0))
    was_retired = load(group.is_retired, 0)
    is_retired = was_retired | overflows | is_done
    store(group.has_failed, 0, load(group.has_failed, 0) | unless(was_retired, overflows))
    store(group.is_retired, 0, is_retired)

    key_change = (origin << SLOT_BITS) + admitted
    _shift_keys(group.inspected, group.loaded, key_change, is_retired)
    _shift_keys(group.unloaded, group.tipplers, key_change, is_retired)
    _shift_keys(group.looping, group.loop_rows, key_change, is_retired)
    _shift_tracks(group, now, origin, is_retired)
    _accumulate(group.time_origin, 0, origin)
    store(group.now, 0, unless(is_retired, now - origin))
    store(group.burst_start, 0, load(group.now, 0))
    store(group.next_arrival, 0, next_arrival)
    store(group.next_slot, 0, full(MAX_INSIDE, int32))
    store(group.clock_origin, 0, load(group.clock_origin, 0) + clock_change)
    store(group.train_origin, 0, load(group.train_origin, 0) + admitted)


@inline
def _slot_of(group: Any, train: Vector) -> Vector:
    return train - load(group.train_origin, 0)


@hot
def open_burst(group: Any, drawn_trains: int, wanted_trains: int) -> bool:
    """Say which trains are measured, and where each lane must pause. False if all have admitted enough."""
    slot_bias = _LEAST_INTEGER - _slot_of(group, load(group.first_measured, 0))
    store(group.slot_bias, 0, slot_bias)
    store(group.last_measured_slot, 0, _slot_of(group, load(group.end_measured, 0) - 1) + slot_bias)
    # Admitting a train reads the next one's arrival. The window opens and closes between two bursts.
    last_slot = _slot_of(group, minimum(load(group.next_edge, 0), drawn_trains - 1) - 1)
    is_retired = load(group.is_retired, 0)
    store(group.last_slot, 0, unless(is_retired, last_slot))
    is_behind = mask(load(group.train_origin, 0) + MAX_INSIDE < wanted_trains)
    return lane_bits(unless(is_retired, is_behind) < 0) != 0
