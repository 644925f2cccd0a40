"""The trains that the lanes read: for each stream, a ring of the latest thousand or so.

Lanes with the same inputs, seed and replication read one stream, each at its own pace. A train that is
waiting outside a yard takes no room there: its lane has simply not read it yet.
"""

from typing import Any

import numpy as np
from numpy import int32, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.arrivals import draw_arrivals
from fastyard_kernels.port.draws import (
    PROGRESS,
    draw_times,
    draw_wagons,
    follow_seasons,
    repair_failures,
    rounded,
)
from fastyard_kernels.port.lane_state import HORIZON, LONGEST_SERVICE
from fastyard_kernels.port.purposes import ARRIVAL_SERVICE, AWAY, DEPARTURE_SERVICE, UNLOADING, UPTIME
from fastyard_kernels.port.records import Calendar, padded
from fastyard_kernels.port.vector import (
    BLOCK,
    WIDTH,
    Vector,
    any_lane,
    convert,
    full,
    full_like,
    lane_bits,
    load,
    load_block,
    maximum,
    next_row,
    rows_of,
    store,
    total,
)

RING_TRAINS = 1024
_LONGEST_BLOCK_OF_GAPS = 2**29  # arrivals are kept modulo 2**32
_LONGEST_AWAY = 2**29

# A train's row. An empty train reads four words from the first, and a loaded train four from the second. So
# each finds its service in the same place, and the loaded train also finds the next train's arrival.
ARRIVAL_WORD, DEPARTURE_SERVICE_WORD, ARRIVAL_SERVICE_WORD, UNLOADING_WORD = range(4)
ROW_WORDS = 4
_RING_WORDS = RING_TRAINS * ROW_WORDS
_WORK = ("crew_work", "at_tippler", "repair")

STREAM = np.dtype(
    padded(
        ("rows", "i4", _RING_WORDS + WIDTH),  # the word after the last row repeats the first
        ("aways", "i4", RING_TRAINS),
        ("repairs", "i4", RING_TRAINS),
        ("work_before_block", "i8", (RING_TRAINS // BLOCK, len(_WORK))),
        ("work", "i8", len(_WORK)),
        ("last_arrival", "i8"),
        ("is_too_long", "i8"),  # whether some time does not fit a lane
        ("progress", PROGRESS),
    )
)
STREAM_WORDS, AWAYS_WORD = STREAM.itemsize // 4, _RING_WORDS + WIDTH


@inline
def word_of(group: Any, slot: Vector) -> Vector:
    """Where a train's row begins among all the streams."""
    row = (load(group.train_origin, 0) + slot) & (RING_TRAINS - 1)
    return load(group.stream_start, 0) + row * ROW_WORDS


@inline
def away_word_of(group: Any, slot: Vector) -> Vector:
    """Where the time away of a train's set lies, counted from `AWAYS_WORD`."""
    return load(group.stream_start, 0) + ((load(group.train_origin, 0) + slot) & (RING_TRAINS - 1))


@hot
def _add_repairs(stream: Any, variables: NDArray[Any], run: Any, place: int, drawn: Any) -> None:
    """Lengthen the unloading of a block of trains by the repairs that interrupt it."""
    to_failure = stream.progress.unloading_to_failure
    store(stream.repairs, place, full_like(load_block(stream.repairs, place), 0))
    for train in range(place, place + BLOCK):
        word = uint64(train * ROW_WORDS + UNLOADING_WORD)
        to_failure -= stream.rows[word]
        if to_failure < 0:
            repair, to_failure = repair_failures(stream.progress, variables, run, to_failure, drawn)
            stream.repairs[uint64(train)] = min(repair, HORIZON)
            stream.rows[word] += min(repair, HORIZON)
            stream.is_too_long |= stream.rows[word] >= LONGEST_SERVICE
    stream.progress.unloading_to_failure = to_failure


@inline
def _fill_rows(stream: Any, place: int, drawn: Any) -> tuple[int, int]:
    """Put a block of drawn trains in the ring. Returns their work for the crews, and for the tipplers."""
    at = 0
    longest = crew_work = unloading = full(0, int32)
    while at < BLOCK:
        arrivals = convert(load(drawn.arrivals, at), int32)
        inspections = rounded(load(drawn.ticks[ARRIVAL_SERVICE], at), HORIZON, int32)
        unloadings = rounded(load(drawn.ticks[UNLOADING], at), HORIZON, int32)
        checks = rounded(load(drawn.ticks[DEPARTURE_SERVICE], at), HORIZON, int32)
        store(stream.rows, (place + at) * ROW_WORDS, rows_of((arrivals, checks, inspections, unloadings)))
        longest = maximum(maximum(longest, unloadings), maximum(inspections, checks))
        crew_work, unloading, at = crew_work + inspections + checks, unloading + unloadings, next_row(at)
    stream.rows[_RING_WORDS] = stream.rows[ARRIVAL_WORD]
    stream.is_too_long |= lane_bits(longest >= LONGEST_SERVICE)
    return total(crew_work), total(unloading)


@inline
def extend_stream(
    stream: Any, variables: NDArray[Any], run: Any, calendar: Calendar, layers: Any, first: int, drawn: Any
) -> None:
    """Draw the block of trains that begins with train `first`."""
    draw_wagons(stream.progress, variables, run, first, drawn)
    draw_times(stream.progress, variables, first, drawn)
    draw_arrivals(stream.progress, variables, run, calendar, layers, first, drawn)
    if len(calendar.month_ends_h):
        follow_seasons(variables, run, calendar, first, drawn)
    place = first % RING_TRAINS
    if variables[AWAY].base:
        store(stream.aways, place, rounded(load_block(drawn.aways, 0), _LONGEST_AWAY, int32))
        stream.is_too_long |= any_lane(load_block(stream.aways, place) >= _LONGEST_AWAY)
    crew_work, unloading = _fill_rows(stream, place, drawn)
    stream.is_too_long |= drawn.arrivals[BLOCK - 1] - stream.last_arrival >= _LONGEST_BLOCK_OF_GAPS
    stream.last_arrival = drawn.arrivals[BLOCK - 1]

    repair = 0
    if variables[UPTIME].base > 0:
        _add_repairs(stream, variables, run, place, drawn)
        repair = total(load_block(stream.repairs, place))
    for kind, ticks in enumerate((crew_work, unloading + repair, repair)):
        stream.work_before_block[place // BLOCK, kind] = stream.work[kind]
        stream.work[kind] += ticks


@hot
def work_before(stream: Any, train: int) -> tuple[int, int, int]:
    """The crews' work, the time at the tipplers and the repairs, over all trains before one in the ring."""
    place = train % RING_TRAINS
    before = stream.work_before_block[place // BLOCK]
    crew_work, at_tippler, repair = before[0], before[1], before[2]
    for earlier in range(place - place % BLOCK, place):
        row = stream.rows[earlier * ROW_WORDS :]
        crew_work += row[ARRIVAL_SERVICE_WORD] + row[DEPARTURE_SERVICE_WORD]
        at_tippler += row[UNLOADING_WORD]
        repair += stream.repairs[earlier]
    return crew_work, at_tippler, repair
