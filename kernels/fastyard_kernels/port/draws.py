"""The one source of draws: the lengths and times of a block of trains.

A stream is keyed by seed, replication and purpose, and counted by train. Nothing about the yard enters, so
designs are compared on common random numbers.
"""

from typing import Any

import numpy as np
from numpy import float32, int32
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, merged
from fastyard_kernels.port import purposes
from fastyard_kernels.port.purposes import STREAM_OF_PURPOSE, WAGONS
from fastyard_kernels.port.records import Calendar
from fastyard_kernels.port.variates import SCRATCH_FIELDS, draw, fill_bits, subkey, uniform
from fastyard_kernels.port.vector import (
    BLOCK,
    Vector,
    arange,
    convert,
    load_block,
    maximum,
    minimum,
    store,
    where,
)

# Durations are cut off here. Ticks are chosen so that this is over a thousand times any mean.
LONGEST_TICKS = 2**35
_MOST_BOOKED_TRAINS = 4096  # that have been given their slots, and are still to arrive

# `ticks[purpose]` holds the gap before each train and its three services, not yet rounded.
DRAWN = np.dtype(
    [
        *SCRATCH_FIELDS,
        ("ticks", "f4", (4, BLOCK)),
        ("aways", "f4", BLOCK),
        ("class_wagons", "f4", BLOCK),
        ("class_draw", "f4", BLOCK),
        ("train_class", "f4", BLOCK),
        ("arrivals", "i8", BLOCK),  # counted from the very start
        ("rhythm", [(name, "f8", BLOCK) for name in ("whole_hours", "traffic_left", "traffic_in_hour")]),
    ]
)

# How far a run has got with the draws that depend on earlier ones.
PROGRESS = np.dtype(
    [
        ("uptimes", "f4", BLOCK),
        ("repairs", "f4", BLOCK),
        ("keys", "u8", WAGONS + 1),  # of each purpose, worked out once
        ("failures", "i8"),
        ("unloading_to_failure", "f8"),
        ("steady_clock", "i8"),  # the last arrival, before any rhythm
        ("drift", "f8"),  # how far clockwork arrivals have strayed from their timetable
        ("weeks_begun", "i8"),
        ("kept", "i8"),  # a bit for each arrival of the thinned week that is kept and still to come
        ("kept_from", "i8"),  # the place of the first bit's arrival
        ("rhythm_hour", "i8"),  # where the rhythm's table was last searched
        ("slots", "i8"),
        ("last_slot", "i8"),
        ("booked_trains", "i8"),
        ("booked", "i8", _MOST_BOOKED_TRAINS),  # their arrivals, in order, after some zeros
    ]
)


@inline
def stream_key(run: Any, stream: int) -> Any:
    """The key of one stream in one replication."""
    return subkey(subkey(run.seed, run.replication), stream)


@inline
def whole_ticks(ticks: float) -> int:
    """A drawn time, rounded."""
    return int(min(ticks, LONGEST_TICKS) + 0.5)


@hot
def draw_wagons(progress: Any, variables: NDArray[Any], run: Any, first: int, drawn: Any) -> None:
    """Each train's class, and its whole number of wagons. These are the first draws of a block."""
    for purpose in range(0 if first else WAGONS + 1):
        progress.keys[purpose] = stream_key(run, STREAM_OF_PURPOSE[purpose])
    classes = len(variables) - WAGONS
    if classes > 1:
        fill_bits(stream_key(run, purposes.CLASS_STREAM), first, drawn.bits)
        store(drawn.class_draw, 0, uniform(load_block(drawn.bits, 0)))
    for kind in range(classes):
        variable = variables[WAGONS + kind]
        draw(variable, progress.keys[WAGONS], first, drawn.class_wagons[:], drawn)
        wagons = convert(convert(minimum(load_block(drawn.class_wagons, 0), 2.0**22) + 0.5, int32), float32)
        if classes > 1:
            # Later classes overwrite earlier ones. The first takes every train, as its share_below is -1.
            chosen = load_block(drawn.class_draw, 0) > variable.share_below
            wagons = where(chosen, wagons, load_block(drawn.wagons, 0))
            store(drawn.train_class, 0, where(chosen, kind, load_block(drawn.train_class, 0)))
        store(drawn.wagons, 0, wagons)


@merged
def draw_times(progress: Any, variables: NDArray[Any], first: int, drawn: Any) -> None:
    """The gaps, services and times away of the trains whose lengths are in `drawn.wagons`."""
    for purpose in range(purposes.GAP, purposes.DEPARTURE_SERVICE + 1):
        draw(variables[purpose], progress.keys[purpose], first, drawn.ticks[purpose], drawn)
    if variables[purposes.AWAY].base:
        draw(variables[purposes.AWAY], progress.keys[purposes.AWAY], first, drawn.aways[:], drawn)


@hot
def _months_begun(run: Any, ends_h: NDArray[np.float64], number: int, due: int) -> int:
    """A train's month, counted from time 0.

    No train of a saturated run is ever due, so there the months take their turns once in `run.trains` trains.
    """
    hours = (due / run.hour if run.mean_gap else number / run.trains * ends_h[-1]) + 1e-9
    years, month = int(hours / ends_h[-1]), 0
    while month < len(ends_h) - 1 and hours - years * ends_h[-1] >= ends_h[month]:
        month += 1
    return years * len(ends_h) + month


@hot
def follow_seasons(variables: NDArray[Any], run: Any, calendar: Calendar, first: int, drawn: Any) -> None:
    """Multiply each train's services by the factors of the month in which it is due."""
    ends_h, places, start = calendar.month_ends_h, arange(BLOCK, int32), 0
    last_month = _months_begun(run, ends_h, first + BLOCK - 1, drawn.arrivals[BLOCK - 1])
    while start < BLOCK:
        month = _months_begun(run, ends_h, first + start, drawn.arrivals[start])
        end = BLOCK if month == last_month else start + 1
        while end < BLOCK and _months_begun(run, ends_h, first + end, drawn.arrivals[end]) == month:
            end += 1
        for purpose in range(purposes.ARRIVAL_SERVICE, purposes.DEPARTURE_SERVICE + 1):
            factor = calendar.month_factors[month % len(ends_h), purpose - purposes.ARRIVAL_SERVICE]
            ticks = load_block(drawn.ticks[purpose], 0)
            in_season = maximum(ticks * factor, variables[purpose].least)
            store(drawn.ticks[purpose], 0, where((places >= start) & (places < end), in_season, ticks))
        start = end


@inline
def rounded(ticks: Vector, longest_ticks: int, dtype: Any) -> Vector:
    """Drawn times in whole ticks, cut off at a power of two."""
    return convert(minimum(ticks + 0.5, longest_ticks), dtype)


@merged
def nth_value(
    variables: NDArray[Any], run: Any, purpose: int, index: int, block: NDArray[Any], drawn: Any
) -> float:
    """The values of a purpose, asked for in order. `block` keeps those already drawn."""
    if index % BLOCK == 0:
        draw(variables[purpose], stream_key(run, STREAM_OF_PURPOSE[purpose]), index, block[:], drawn)
    return block[index % BLOCK]


@hot
def repair_failures(
    progress: Any, variables: NDArray[Any], run: Any, to_failure: float, drawn: Any
) -> tuple[int, float]:
    """The repairs of the failures that are overdue, and the unloading that will then bring on the next."""
    repair = 0
    while to_failure < 0:
        failure = progress.failures
        to_failure += nth_value(variables, run, purposes.UPTIME, failure, progress.uptimes, drawn)
        length = whole_ticks(nth_value(variables, run, purposes.REPAIR, failure, progress.repairs, drawn))
        repair += length if failure else 0  # the first only starts the clock
        progress.failures += 1
    return min(repair, LONGEST_TICKS), to_failure


@merged
def repair_ticks(progress: Any, variables: NDArray[Any], run: Any, unloading: int, drawn: Any) -> int:
    """The repairs that interrupt the next train. Failures are a Poisson process in unloading time."""
    repair, to_failure = 0, progress.unloading_to_failure - unloading
    if to_failure < 0:
        repair, to_failure = repair_failures(progress, variables, run, to_failure, drawn)
    progress.unloading_to_failure = to_failure
    return repair
