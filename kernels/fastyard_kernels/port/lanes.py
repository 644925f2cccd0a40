"""The lane kernel: sixteen runs of the paper's model at once, one in each lane of a vector.

Each train inside the station has one pending event, packed into 32 bits as (time, slot, stage). Slots rise in
order of arrival, so comparing two events as integers is the whole tie rule: the earlier time, then the train
that arrived first. A step takes every lane's next event. Pools serve in order of readiness, so the train's
start is known at once: when the pool's first server comes free. Sorted lists are kept by chains of min and max,
so a step does the same work whatever the event is.

Steps come in bursts. After each, times and slots are moved back towards zero, and a lane that outgrew either
is marked as failed, for the general kernel to run again.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import int32, int64, uint32, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.port.draws import (
    ARRIVAL_SERVICE,
    DEPARTURE_SERVICE,
    DRAWN,
    GAP,
    draw_times,
    draw_wagons,
    whole_ticks,
)
from fastyard_kernels.port.records import TOTALS, Outcome, aligned_zeros
from fastyard_kernels.port.stays import BINS_PER_OCTAVE, stay_bins, stay_p95
from fastyard_kernels.port.variates import BLOCK
from fastyard_kernels.port.vector import (
    WIDTH,
    Vector,
    convert,
    full,
    gather_pairs,
    lane_bits,
    largest,
    load,
    maximum,
    minimum,
    reinterpret,
    store,
    where,
)

MAX_SERVERS = 128
MAX_INSIDE = 320  # slots behind the next arrival

# An event's stage says what has just happened to the train. Its slot and stage together are its place.
_ARRIVED, _INSPECTED, _UNLOADED, _DEPARTED = range(4)
_STAGES = 4
_PLACE_BITS = 11
_PLACES = 1 << _PLACE_BITS
_TIME_RANGE = 1 << (32 - _PLACE_BITS)
_NEVER = 2**32 - 1

_BURST_STEPS = 128
_LEVELS = MAX_INSIDE + _BURST_STEPS + 8
_ROUND_TRAINS = 1024  # each group advances this far on the same draws, before more are drawn
_LOOKAHEAD_TRAINS = 512
_RING_TRAINS = 2048

# A train's row holds the next train's arrival (modulo 2**32), then its own three services. The padding keeps
# the streams from competing for the same cache sets.
STREAM = np.dtype([("rows", "u4", _RING_TRAINS * _STAGES), ("clock", "u4"), ("padding", "u4", 5 * WIDTH - 1)])
_STREAM_WORDS = STREAM.itemsize // 4

# Sixteen runs. The last axis of every field but `stay_counts` is the lane.
GROUP = np.dtype(
    [
        ("events", "u4", (_LEVELS, WIDTH)),  # sorted, then _NEVER
        ("crews_free", "u4", (MAX_SERVERS + 1, WIDTH)),  # sorted, then _NEVER
        ("tipplers_free", "u4", (MAX_SERVERS + 1, WIDTH)),
        *(
            (name, "u4", WIDTH)
            for name in (
                "stream_start",  # where the lane's stream begins, in words
                "crews",
                "tipplers",
                "first_crew_stage",  # _ARRIVED, or _NEVER if that service is skipped
                "second_crew_stage",
                "next_arrival",
                "inside",
                "at_tipplers",  # waiting or unloading
                "clock_origin",
                "longest_stay",
                "failed",
            )
        ),
        *((name, "i4", WIDTH) for name in ("train_origin", "first_measured", "end_measured")),
        *((name, "u8", WIDTH) for name in ("crew_wait", "crew_work", "tippler_wait", "unloading")),
        ("track_ticks", "u8", (_LEVELS, WIDTH)),
        ("stay_counts", "u4", (WIDTH, 24 * BINS_PER_OCTAVE + WIDTH)),
        ("steps", "i8"),
        ("most_inside", "i8"),
        ("finished", "i8"),
        ("padding", "i8", 5),
    ]
)

# What each step of a burst saw, for the histograms.
TRACE = np.dtype(
    [
        ("tracks", "u4", (_BURST_STEPS, WIDTH)),
        ("elapsed", "u4", (_BURST_STEPS, WIDTH)),
        ("stay_bin", "i4", _BURST_STEPS * WIDTH),
        ("departed", "u8", _BURST_STEPS * WIDTH // 64),  # a bit for each entry of `stay_bin` that counts
    ]
)


@inline
def _replace_first(free_times: NDArray[uint32], servers: int, free_again: Vector) -> None:
    """Drop each lane's first free time and sort in a later one. A lane given 0 stays as it is."""
    below = load(free_times, 0)
    for at in range(0, servers * WIDTH, WIDTH):
        above = load(free_times, at + WIDTH)
        store(free_times, at, minimum(above, maximum(below, free_again)))
        below = above


@inline
def _reschedule(events: NDArray[uint32], length: int, event: Vector, keep_first: Vector) -> None:
    """Sort in a new event, and drop the first one except in the lanes of `keep_first`."""
    below = load(events, 0)
    merged = minimum(below, event)
    for at in range(0, length * WIDTH, WIDTH):
        above = load(events, at + WIDTH)
        merged_above = minimum(above, maximum(below, event))
        store(events, at, where(keep_first, merged, merged_above))
        below, merged = above, merged_above


@inline
def _place_of(train: Vector, group: Any) -> Vector:
    """The first place of a train, held just outside the slots if it lies far off."""
    slot = maximum(minimum(train - load(group.train_origin, 0), _PLACES), -1)
    return reinterpret(slot * _STAGES, uint32)


@inline
def _accumulate(totals: NDArray[uint64], at: int, ticks: Vector) -> None:
    store(totals, at, load(totals, at) + convert(ticks, uint64))


@inline
def _burst(group: Any, words: NDArray[uint32], trace: Any) -> tuple[int, int, Vector, Vector]:
    """Take up to `_BURST_STEPS` steps. Returns their number, the most trains inside, the time and the overflows."""
    zero = full(0, uint32)
    most_crews, most_tipplers = largest(load(group.crews, 0)), largest(load(group.tipplers, 0))
    next_arrival, inside, at_tipplers = (
        load(group.next_arrival, 0),
        load(group.inside, 0),
        load(group.at_tipplers, 0),
    )
    clock_origin, longest_stay = load(group.clock_origin, 0), load(group.longest_stay, 0)
    row_origin = reinterpret(load(group.train_origin, 0), uint32) * _STAGES
    first_place = _place_of(load(group.first_measured, 0), group)
    measured_places = _place_of(load(group.end_measured, 0), group) - first_place
    crew_wait = crew_work = tippler_wait = unloading = now = horizon = zero
    length = largest(inside) + 1
    steps = 0
    while steps < _BURST_STEPS and not lane_bits(now >= _TIME_RANGE // 2):
        event = minimum(load(group.events, 0), next_arrival)
        before, now, place, stage = now, event >> _PLACE_BITS, event & (_PLACES - 1), event & (_STAGES - 1)
        arrived, inspected, departed = stage == _ARRIVED, stage == _INSPECTED, stage == _DEPARTED
        needs_crew = (stage == load(group.first_crew_stage, 0)) | (stage == load(group.second_crew_stage, 0))

        # An arriving train reads the next one's arrival; a departing train reads its own, a row back.
        word = (row_origin + where(departed, place - (_STAGES + _DEPARTED), place)) & (
            _RING_TRAINS * _STAGES - 1
        )
        clock, service = gather_pairs(words, load(group.stream_start, 0) + word)
        arrival = clock - clock_origin

        free = where(
            needs_crew, load(group.crews_free, 0), where(inspected, load(group.tipplers_free, 0), zero)
        )
        start = maximum(now, free)
        end = start + service
        _reschedule(
            group.events, length, where(departed, _NEVER, (end << _PLACE_BITS) | (place + 1)), arrived
        )
        _replace_first(group.crews_free, most_crews, where(needs_crew, end, zero))
        _replace_first(group.tipplers_free, most_tipplers, where(inspected, end, zero))

        measured = place - first_place < measured_places
        crew_wait += where(measured & needs_crew, start - now, zero)
        crew_work += where(measured & needs_crew, service, zero)
        tippler_wait += where(measured & inspected, start - now, zero)
        unloading += where(measured & inspected, service, zero)
        stay = where(measured & departed, now - arrival, zero)
        longest_stay = maximum(longest_stay, stay)

        in_window = (next_arrival & (_PLACES - 1)) - first_place - _STAGES < measured_places
        store(trace.tracks, steps * WIDTH, inside - minimum(at_tipplers, load(group.tipplers, 0)))
        store(trace.elapsed, steps * WIDTH, where(in_window, now - before, zero))
        store(trace.stay_bin, steps * WIDTH, stay_bins(stay & (2**30 - 1)))
        trace.departed[steps * WIDTH // 64] |= uint64(lane_bits(measured & departed)) << uint64(
            steps * WIDTH % 64
        )

        next_arrival = where(arrived, (arrival << _PLACE_BITS) | (place + _STAGES), next_arrival)
        horizon = maximum(horizon, where(arrived, maximum(arrival, end), end))
        inside = where(arrived, inside + 1, where(departed, inside - 1, inside))
        at_tipplers = where(
            inspected, at_tipplers + 1, where(stage == _UNLOADED, at_tipplers - 1, at_tipplers)
        )
        if lane_bits(inside >= length):
            length += 1
        steps += 1

    store(group.next_arrival, 0, next_arrival)
    store(group.inside, 0, inside)
    store(group.at_tipplers, 0, at_tipplers)
    store(group.longest_stay, 0, longest_stay)
    _accumulate(group.crew_wait, 0, crew_wait)
    _accumulate(group.crew_work, 0, crew_work)
    _accumulate(group.tippler_wait, 0, tippler_wait)
    _accumulate(group.unloading, 0, unloading)
    return steps, length - 1, now, horizon >= _TIME_RANGE


@inline
def _count_tracks(group: Any, trace: Any, steps: int, most_inside: int) -> None:
    """Add a burst's time to each number of occupied tracks, four numbers a pass."""
    zero = most = full(0, uint32)
    for at in range(0, steps * WIDTH, WIDTH):
        most = maximum(most, load(trace.tracks, at))
    for level in range(0, min(largest(most), most_inside) + 1, 4):
        first = second = third = fourth = zero
        for at in range(0, steps * WIDTH, WIDTH):
            tracks, elapsed = load(trace.tracks, at), load(trace.elapsed, at)
            first += where(tracks == level, elapsed, zero)
            second += where(tracks == level + 1, elapsed, zero)
            third += where(tracks == level + 2, elapsed, zero)
            fourth += where(tracks == level + 3, elapsed, zero)
        _accumulate(group.track_ticks, level * WIDTH, first)
        _accumulate(group.track_ticks, (level + 1) * WIDTH, second)
        _accumulate(group.track_ticks, (level + 2) * WIDTH, third)
        _accumulate(group.track_ticks, (level + 3) * WIDTH, fourth)


@inline
def _count_stays(group: Any, trace: Any) -> None:
    for word in range(len(trace.departed)):
        departed, trace.departed[word] = trace.departed[word], 0
        while departed:
            entry = uint64(64 * word) + uint64(trailing_zeros(departed))
            group.stay_counts[entry % uint64(WIDTH), uint32(trace.stay_bin[entry])] += 1
            departed &= departed - uint64(1)


@inline
def _rebase_pool(free_times: NDArray[uint32], servers: Vector, now: Vector) -> None:
    for server in range(largest(servers)):
        free = maximum(load(free_times, server * WIDTH), now) - now
        store(free_times, server * WIDTH, where(servers > server, free, _NEVER))


@inline
def _rebase(group: Any, now: Vector, overflowed: Vector) -> None:
    """Make `now` time 0 and give the next arrival slot `MAX_INSIDE`. Empty the lanes that failed or are done."""
    length = largest(load(group.inside, 0))
    next_arrival, train_origin = load(group.next_arrival, 0), load(group.train_origin, 0)
    oldest = next_arrival & (_PLACES - 1)
    places_back = oldest - MAX_INSIDE * _STAGES
    for at in range(0, length * WIDTH, WIDTH):
        oldest = minimum(oldest, load(group.events, at) & (_PLACES - 1))

    failed = (load(group.failed, 0) != 0) | overflowed | (oldest < places_back)
    done = train_origin + reinterpret(oldest >> 2, int32) > load(group.end_measured, 0)
    idle = failed | done
    group.finished = lane_bits(idle) == 2**WIDTH - 1
    store(group.failed, 0, convert(failed, uint32))
    # An idle lane steps on beside the others, on stream 0, where nothing takes any time.
    store(group.stream_start, 0, where(idle, 0, load(group.stream_start, 0)))
    store(group.inside, 0, where(idle, 0, load(group.inside, 0)))
    store(group.at_tipplers, 0, where(idle, 0, load(group.at_tipplers, 0)))

    back = (now << _PLACE_BITS) + places_back
    for at in range(0, length * WIDTH, WIDTH):
        event = load(group.events, at)
        store(group.events, at, where(idle | (event == _NEVER), _NEVER, event - back))
    store(group.next_arrival, 0, where(idle, MAX_INSIDE * _STAGES, next_arrival - back))
    _rebase_pool(group.crews_free, load(group.crews, 0), where(idle, _NEVER, now))
    _rebase_pool(group.tipplers_free, load(group.tipplers, 0), where(idle, _NEVER, now))
    store(group.clock_origin, 0, where(idle, 0, load(group.clock_origin, 0) + now))
    store(group.train_origin, 0, train_origin + reinterpret(places_back >> 2, int32))


@hot
def _advance(group: Any, words: NDArray[uint32], trace: Any, until_step: int) -> None:
    while group.steps < until_step and not group.finished:
        steps, most_inside, now, overflowed = _burst(group, words, trace)
        _count_tracks(group, trace, steps, most_inside)
        _count_stays(group, trace)
        _rebase(group, now, overflowed)
        group.steps += steps
        group.most_inside = max(group.most_inside, most_inside)


@hot
def _extend_stream(stream: Any, variables: NDArray[Any], run: Any, first: int, drawn: Any) -> None:
    """Draw the next block of trains. A time too long for a lane is cut to one that is sure to fail it."""
    draw_wagons(variables, run, first, drawn)
    draw_times(variables, run, first, drawn)
    clock = int64(stream.clock)
    for train in range(BLOCK):
        row = uint64((first % _RING_TRAINS + train) * _STAGES)
        clock += min(whole_ticks(drawn.ticks[GAP, train]), _TIME_RANGE)
        stream.rows[(row - uint64(_STAGES)) % uint64(_RING_TRAINS * _STAGES)] = clock
        for service in range(ARRIVAL_SERVICE, DEPARTURE_SERVICE + 1):
            stream.rows[row + uint64(service)] = min(whole_ticks(drawn.ticks[service, train]), _TIME_RANGE)
    stream.clock = clock


@hot
def _start_lane(
    group: Any, lane: int, run: Any, variables: NDArray[Any], stream: Any, stream_start: int
) -> None:
    group.stream_start[lane] = stream_start
    group.crews[lane], group.tipplers[lane] = run.crews, run.tipplers
    for server in range(MAX_SERVERS + 1):
        group.crews_free[server, lane] = 0 if server < run.crews else _NEVER
        group.tipplers_free[server, lane] = 0 if server < run.tipplers else _NEVER
    for level in range(_LEVELS):
        group.events[level, lane] = _NEVER
    group.first_crew_stage[lane] = _ARRIVED if variables[ARRIVAL_SERVICE].least else _NEVER
    group.second_crew_stage[lane] = _UNLOADED if variables[DEPARTURE_SERVICE].least else _NEVER
    group.first_measured[lane], group.end_measured[lane] = run.warmup_trains, run.warmup_trains + run.trains
    group.train_origin[lane] = -MAX_INSIDE
    group.next_arrival[lane] = MAX_INSIDE * _STAGES
    group.clock_origin[lane] = stream.rows[-_STAGES]


@hot
def _total_lane(group: Any, lane: int, run: Any, totals: Any) -> None:
    totals.crew_wait, totals.crew_work = group.crew_wait[lane], group.crew_work[lane]
    totals.tippler_wait, totals.unloading = group.tippler_wait[lane], group.unloading[lane]
    totals.at_tippler = totals.unloading
    totals.stay = totals.crew_wait + totals.crew_work + totals.tippler_wait + totals.unloading
    totals.stay_p95 = stay_p95(group.stay_counts[lane], run.trains, int64(group.longest_stay[lane]))


@kernel
def _run(
    runs: NDArray[Any],
    stream_of_run: NDArray[int64],
    run_of_stream: NDArray[int64],
    variables: NDArray[Any],
    memory: "_Memory",
    stop: NDArray[np.uint8],
    totals: NDArray[Any],
) -> None:
    groups, streams = memory.groups, memory.streams
    drawn_trains, reached_trains, unfinished = 0, 0, True
    while unfinished and not stop[0]:
        reached_trains += _ROUND_TRAINS
        for stream in range(1, len(streams)):
            run = runs[run_of_stream[stream - 1]]
            for first in range(drawn_trains, reached_trains + _LOOKAHEAD_TRAINS, BLOCK):
                _extend_stream(streams[stream], variables[run.inputs], run, first, memory.drawn[0])
        if drawn_trains == 0:
            for at in range(len(runs)):
                run, stream = runs[at], stream_of_run[at] + 1
                start = stream * _STREAM_WORDS
                _start_lane(
                    groups[at // WIDTH], at % WIDTH, run, variables[run.inputs], streams[stream], start
                )
        drawn_trains, unfinished = reached_trains + _LOOKAHEAD_TRAINS, False
        for at in range(len(groups)):
            _advance(groups[at], memory.words, memory.trace[0], reached_trains * _STAGES)
            unfinished |= not groups[at].finished
    for at in range(len(runs)):
        if not groups[at // WIDTH].failed[at % WIDTH]:
            _total_lane(groups[at // WIDTH], at % WIDTH, runs[at], totals[at])


class _Memory(NamedTuple):
    groups: NDArray[Any]
    streams: NDArray[Any]
    words: NDArray[uint32]  # `streams` again, flat
    trace: NDArray[Any]
    drawn: NDArray[Any]


def run_lanes(
    runs: NDArray[Any], stream_ids: NDArray[int64], variables: NDArray[Any], stop: NDArray[np.uint8]
) -> tuple[Outcome, NDArray[np.bool_]]:
    """Simulate `runs`, sixteen neighbours at a time. Those with equal `stream_ids` share their draws.

    Returns their outcome, and which of them failed and so have none.
    """
    count = len(runs)
    if max(runs["crews"].max(), runs["tipplers"].max()) > MAX_SERVERS:
        raise ValueError(f"A lane holds at most {MAX_SERVERS} servers a pool.")
    padded = np.minimum(np.arange(count + -count % WIDTH), count - 1)
    _, run_of_stream, stream_of_run = np.unique(stream_ids[padded], return_index=True, return_inverse=True)
    groups, streams = (
        aligned_zeros(len(padded) // WIDTH, GROUP),
        aligned_zeros(len(run_of_stream) + 1, STREAM),
    )
    memory = _Memory(groups, streams, streams.view(uint32), aligned_zeros(1, TRACE), aligned_zeros(1, DRAWN))
    totals = np.zeros(len(padded), TOTALS)
    _run(runs[padded], stream_of_run, run_of_stream, variables, memory, stop, totals)

    levels = groups["most_inside"].max() + 1
    track_ticks = groups["track_ticks"][:, :levels].transpose(0, 2, 1).reshape(-1, levels).astype(int64)
    return Outcome(totals[:count], track_ticks[:count]), groups["failed"].ravel()[:count] != 0
