"""When trains arrive: after independent gaps or in booked slots, to a rhythm; or as in recorded weeks.

Recorded weeks are scaled to the demand in *layers*, each of which plays a week chosen at random. For 2.3
times the recorded traffic, three layers play at once, and the last is *thinned*: it keeps 30% of its trains.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import int64, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, merged
from fastyard_kernels.port.draws import LONGEST_TICKS, stream_key
from fastyard_kernels.port.purposes import GAP, SLOT_STREAM, THINNING_STREAM, WEEK_STREAM
from fastyard_kernels.port.records import Calendar
from fastyard_kernels.port.variates import fill_bits, fill_normal, subkey, subkeys
from fastyard_kernels.port.vector import (
    BLOCK,
    WIDTH,
    arange,
    lane_bits,
    load,
    load_block,
    minimum,
    reinterpret,
    store,
)

HOURS_PER_WEEK = 168
_GREATEST_NORMAL = 6.4  # in deviations: no draw goes further
_OFTEN_OVERTAKEN = 4  # trains

# A recorded week that is being played: the places of its next arrival and of its end.
LAYER = np.dtype([("next", "i8"), ("end", "i8")])
_PLAYED_OUT = 2**63 - 1
_LOT = 64  # arrivals that are thinned at once


@inline
def _hour_reaching(
    share: float, traffic_before_hour: NDArray[np.float64], first_hour: int
) -> tuple[int, int]:
    """The last hour to begin at or before a share of the cycle's traffic, and where to look next.

    `WIDTH` hours are tried at once, from `first_hour` on. They seldom move, since arrivals come in order.
    """
    latest_first_hour = len(traffic_before_hour) - 1 - WIDTH
    while True:
        begun = trailing_zeros(~lane_bits(load(traffic_before_hour, first_hour) <= share))
        if begun and (begun < WIDTH or first_hour == latest_first_hour):
            return first_hour + begun - 1, first_hour
        first_hour = min(first_hour + WIDTH - 1, latest_first_hour) if begun else 0


@inline
def _closed_hours(traffic_before_hour: NDArray[np.float64], first: int) -> int:
    """How many hours in a row have no traffic, from one hour of the cycle on."""
    cycle_h, hour = len(traffic_before_hour) - 1, first
    while traffic_before_hour[hour % cycle_h] == traffic_before_hour[hour % cycle_h + 1]:
        hour += 1
    return hour - first


@hot
def _follow_rhythm(progress: Any, run: Any, traffic_before_hour: NDArray[np.float64], drawn: Any) -> None:
    """Move each steady arrival to the instant by which the rhythm has brought as much traffic.

    Only the search has to take one train at a time, so it has a loop of its own.
    """
    rhythm, first_hour, hour_ticks = drawn.rhythm, progress.rhythm_hour, run.hour
    cycle_h = len(traffic_before_hour) - 1
    rounding = (0.51 if run.is_clockwork else 0.01) / (cycle_h * hour_ticks)
    for at in range(BLOCK):
        cycles = drawn.arrivals[at] / (cycle_h * hour_ticks)
        rhythm.whole_hours[at] = np.floor(cycles) * cycle_h
        rhythm.traffic_left[at] = cycles - np.floor(cycles)
    for at in range(BLOCK):
        share = rhythm.traffic_left[at]
        hour, first_hour = _hour_reaching(share, traffic_before_hour, first_hour)
        before, after = traffic_before_hour[uint64(hour)], traffic_before_hour[uint64(hour + 1)]
        # A train that is due at closing time, but for rounding, is the first after the next opening.
        closed_h = _closed_hours(traffic_before_hour, hour + 1) if after - share < rounding else 0
        if closed_h:
            hour, share = hour + 1 + closed_h, before
        rhythm.whole_hours[at] += hour
        rhythm.traffic_left[at] = share - before
        rhythm.traffic_in_hour[at] = after - before
    for at in range(BLOCK):
        within = rhythm.traffic_left[at] / rhythm.traffic_in_hour[at]
        drawn.arrivals[at] = int((rhythm.whole_hours[at] + within) * hour_ticks)
    progress.rhythm_hour = first_hour


@inline
def _begin_week(progress: Any, run: Any, starts: NDArray[int64], layers: NDArray[Any]) -> None:
    """Choose a recorded week for each layer."""
    progress.weeks_begun += 1
    week_key = subkey(stream_key(run, WEEK_STREAM), progress.weeks_begun)
    for number in range(len(layers)):
        chosen = int((subkey(week_key, number) >> uint64(11)) * 2.0**-53 * (len(starts) - 1))
        layers[number].next, layers[number].end = starts[chosen], starts[chosen + 1]


@inline
def _thin(progress: Any, run: Any, layers: NDArray[Any]) -> None:
    """Decide which of the last layer's next arrivals are kept, once those kept before have all come."""
    last, least_dropped = layers[-1], math.ceil((run.week_layers - (len(layers) - 1)) * 2.0**53)
    while not progress.kept and last.next < last.end:
        week_key = subkey(stream_key(run, THINNING_STREAM), progress.weeks_begun)
        count = min(last.end - last.next, _LOT)
        draws = reinterpret(subkeys(week_key, arange(_LOT, uint64) + last.next) >> 11, int64)
        progress.kept = lane_bits((draws < least_dropped) & (arange(_LOT, int64) < count))
        progress.kept_from, last.next = last.next, last.next + count


@inline
def _hour_bits(hours: NDArray[np.float64], place: int, is_played_out: bool) -> int:
    """An arrival's hour, or `_PLAYED_OUT`. The bits sort as the hours do, and are quicker to compare."""
    return max(reinterpret(hours[uint64(min(place, len(hours) - 1))], int64), _PLAYED_OUT * is_played_out)


@inline
def _leader(layers: NDArray[Any], hours: NDArray[np.float64]) -> tuple[int, int]:
    """The whole layer whose train arrives next, and the hour until which no other layer need be looked at.

    The last layer counts from its first arrival that is not yet thinned. It is returned if no other is left.
    """
    last = layers[-1]
    leader, first, second = len(layers) - 1, _PLAYED_OUT, _hour_bits(hours, last.next, last.next == last.end)
    for number in range(len(layers) - 1):
        hour = _hour_bits(hours, layers[number].next, layers[number].next == layers[number].end)
        leader = number if hour < first else leader
        first, second = min(first, hour), min(second, max(first, hour))
    return leader, min(second, _PLAYED_OUT - 1)


@hot
def _play_weeks(progress: Any, run: Any, calendar: Calendar, layers: NDArray[Any], arrivals: Any) -> None:
    """A block of arrivals from the overlaid weeks: the leading whole layer's, merged with the last's."""
    hours, at = calendar.week_arrivals_h, 0
    while at < BLOCK:
        _thin(progress, run, layers)
        leader, until = _leader(layers, hours)
        place, kept, kept_from, hour_ticks = layers[leader].next, progress.kept, progress.kept_from, run.hour
        end = layers[leader].end if leader < len(layers) - 1 else place
        if place == end and not kept:
            _begin_week(progress, run, calendar.week_starts, layers)
            continue
        start_h = float((progress.weeks_begun - 1) * HOURS_PER_WEEK)
        while at < BLOCK:
            whole = _hour_bits(hours, place, place == end)
            thinned = _hour_bits(hours, kept_from + trailing_zeros(kept), kept == 0)
            hour = min(whole, thinned)
            if hour > until:
                break
            arrivals[uint64(at)] = int((start_h + reinterpret(hour, np.float64)) * hour_ticks + 0.5)
            # Which of the two is next is a toss-up, so it is counted and not branched on.
            place, kept, at = place + (whole <= thinned), kept & (kept - (whole > thinned)), at + 1
        layers[leader].next, progress.kept = place, kept


@inline
def _add_gaps(progress: Any, drawn: Any) -> None:
    """Round each gap to whole ticks, and add them up. The roundings of random gaps cancel out."""
    gaps, clock = drawn.ticks[GAP], progress.steady_clock
    store(gaps, 0, minimum(load_block(gaps, 0) + 0.5, LONGEST_TICKS))
    for at in range(BLOCK):
        clock += int(gaps[at])
        drawn.arrivals[at] = clock


@inline
def _keep_time(progress: Any, run: Any, drawn_mean_gap: float, first: int, drawn: Any) -> None:
    """Round the arrivals themselves. Gaps that are all alike would all round one way, and drift."""
    clock = progress.steady_clock
    for at in range(BLOCK):
        progress.drift += np.float64(drawn.ticks[GAP, at]) - np.float64(drawn_mean_gap)
        clock = max(clock, int((first + at + 1) * run.mean_gap + progress.drift + 0.5))
        drawn.arrivals[at] = clock


@hot
def _space_out(
    progress: Any, mean_gap: float, run: Any, rhythm: NDArray[Any], first: int, drawn: Any
) -> None:
    if run.is_clockwork:
        _keep_time(progress, run, mean_gap, first, drawn)
    else:
        _add_gaps(progress, drawn)
    progress.steady_clock = drawn.arrivals[BLOCK - 1]
    if len(rhythm):
        _follow_rhythm(progress, run, rhythm, drawn)


@inline
def _sort_in(arrivals: NDArray[int64], place: int, arrival: int) -> None:
    """Add to a sorted list that follows some zeros. The first moves have no branch to mispredict."""
    for _ in range(_OFTEN_OVERTAKEN):
        before = arrivals[uint64(place - 1)]
        arrivals[uint64(place)], arrival, place = max(before, arrival), min(before, arrival), place - 1
    while arrivals[uint64(place - 1)] > arrival:
        arrivals[uint64(place)], place = arrivals[uint64(place - 1)], place - 1
    arrivals[uint64(place)] = arrival


@hot
def _miss_slots(progress: Any, mean_gap: float, run: Any, rhythm: NDArray[Any], drawn: Any) -> None:
    """Book slots until no train of a later slot can arrive before a whole block of those booked."""
    margin, count, reach = _OFTEN_OVERTAKEN + 1, progress.booked_trains, _GREATEST_NORMAL * run.slot_sd + 1
    booked = progress.booked[margin:]
    while count < BLOCK or (booked[BLOCK - 1] > progress.last_slot - reach and count + BLOCK <= len(booked)):
        _space_out(progress, mean_gap, run, rhythm, progress.slots, drawn)
        fill_bits(stream_key(run, SLOT_STREAM), progress.slots, drawn.bits)
        fill_normal(drawn.bits, drawn.normals)
        for at in range(BLOCK):
            error = int(np.rint(run.slot_sd * drawn.normals[at]))
            _sort_in(progress.booked, margin + count + at, max(0, drawn.arrivals[at] + error))
        count += BLOCK
        progress.slots, progress.last_slot = progress.slots + BLOCK, drawn.arrivals[BLOCK - 1]
    store(drawn.arrivals, 0, load_block(booked, 0))
    for place in range(BLOCK, count):
        booked[place - BLOCK] = booked[place]
    progress.booked_trains = count - BLOCK


@merged
def draw_arrivals(
    progress: Any, variables: NDArray[Any], run: Any, calendar: Calendar, layers: Any, first: int, drawn: Any
) -> None:
    """Turn the gaps in `drawn.ticks`, of the block that begins with train `first`, into `drawn.arrivals`."""
    if len(layers):
        _play_weeks(progress, run, calendar, layers, drawn.arrivals)
    elif run.slot_sd:
        _miss_slots(progress, variables[GAP].base, run, calendar.traffic_before_hour, drawn)
    else:
        _space_out(progress, variables[GAP].base, run, calendar.traffic_before_hour, first, drawn)
