"""The lane kernel: sixteen runs of the paper's model at once, one in each lane of a vector.

Steps come in bursts. After each, times and slots are moved back towards zero, and a lane that outgrew either
is marked as failed, for the general kernel to run again.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, int64, uint32, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, kernel
from fastyard_kernels.port.draws import (
    ARRIVAL_SERVICE,
    DEPARTURE_SERVICE,
    DRAWN,
    GAP,
    UNLOADING,
    draw_times,
    draw_wagons,
    rounded_block,
)
from fastyard_kernels.port.lane_counts import add_times, count_stays, count_tracks
from fastyard_kernels.port.lane_state import (
    ARRIVED,
    GROUP,
    LEVELS,
    MAX_INSIDE,
    MAX_SERVERS,
    NEVER,
    PLACE_BITS,
    RING_TRAINS,
    STAGES,
    STREAM,
    TIME_RANGE,
    TRACE,
    UNLOADED,
)
from fastyard_kernels.port.lane_steps import burst
from fastyard_kernels.port.lane_upkeep import rebase
from fastyard_kernels.port.records import TOTALS, Outcome, aligned_zeros
from fastyard_kernels.port.stays import stay_p95
from fastyard_kernels.port.variates import QUANTILES, set_quantiles
from fastyard_kernels.port.vector import BLOCK, WIDTH, interleave, load, reinterpret, store

_ROUND_TRAINS = 1024  # each group advances this far on the same draws, before more are drawn
_LOOKAHEAD_TRAINS = 512
_STREAM_WORDS = STREAM.itemsize // 4
_NO_QUANTILES = np.zeros(0, QUANTILES)


@hot
def _advance(group: Any, words: NDArray[uint32], trace: Any, until_step: int) -> None:
    while group.steps < until_step and not group.finished:
        steps = burst(group, words, trace)
        latest = add_times(group, trace, steps)
        count_tracks(group, trace, steps)
        count_stays(group, trace)
        rebase(group, load(trace.event, (steps - 1) * WIDTH) >> PLACE_BITS, latest >= TIME_RANGE)
        group.steps += steps


@hot
def _extend_stream(stream: Any, variables: NDArray[Any], run: Any, first: int, drawn: Any) -> None:
    """Draw the next block of trains. A time too long for a lane is cut to one that is sure to fail it."""
    draw_wagons(variables, run, first, drawn)
    draw_times(variables, run, first, drawn)
    clock, start = int(stream.clock), first % RING_TRAINS * STAGES
    gaps = rounded_block(drawn, GAP, TIME_RANGE, int32)
    inspections = rounded_block(drawn, ARRIVAL_SERVICE, TIME_RANGE, int32)
    unloadings = rounded_block(drawn, UNLOADING, TIME_RANGE, int32)
    checks = rounded_block(drawn, DEPARTURE_SERVICE, TIME_RANGE, int32)
    # Interleaving twice gives a row a train: gap, inspection, unloading, check.
    rows = interleave(interleave(gaps, unloadings), interleave(inspections, checks))
    store(stream.rows, start, reinterpret(rows, uint32))
    # Each gap becomes an arrival, in the row before its own.
    row_before = (start - STAGES) % (RING_TRAINS * STAGES)
    for row in range(start, start + BLOCK * STAGES, STAGES):
        clock += stream.rows[uint64(row + GAP)]
        stream.rows[uint64(row_before)], row_before = clock, row
    stream.clock = clock


@hot
def _start_lane(
    group: Any, lane: int, run: Any, variables: NDArray[Any], stream: Any, stream_start: int
) -> None:
    group.stream_start[lane] = stream_start
    group.crews[lane], group.tipplers[lane] = run.crews, run.tipplers
    for server in range(MAX_SERVERS + 1):
        group.crews_free[server, lane] = 0 if server < run.crews else NEVER
        group.tipplers_free[server, lane] = 0 if server < run.tipplers else NEVER
    for level in range(LEVELS):
        group.events[level, lane] = NEVER
    group.first_crew_stage[lane] = ARRIVED if variables[ARRIVAL_SERVICE].least else NEVER
    group.second_crew_stage[lane] = UNLOADED if variables[DEPARTURE_SERVICE].least else NEVER
    group.first_measured[lane], group.end_measured[lane] = run.warmup_trains, run.warmup_trains + run.trains
    group.train_origin[lane] = -MAX_INSIDE
    group.next_arrival[lane] = MAX_INSIDE * STAGES
    group.clock_origin[lane] = stream.rows[-STAGES]


@hot
def _total_lane(group: Any, lane: int, run: Any, totals: Any) -> None:
    totals.crew_wait, totals.crew_work = group.crew_wait[lane], group.crew_work[lane]
    totals.tippler_wait, totals.unloading = group.tippler_wait[lane], group.unloading[lane]
    totals.at_tippler = totals.unloading
    totals.stay = totals.crew_wait + totals.crew_work + totals.tippler_wait + totals.unloading
    totals.stay_p95 = stay_p95(group.stay_counts[lane], run.trains, int(group.longest_stay[lane]))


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
            _advance(groups[at], memory.words, memory.trace[0], reached_trains * STAGES)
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
    runs: NDArray[Any],
    stream_ids: NDArray[int64],
    variables: NDArray[Any],
    stop: NDArray[np.uint8],
    quantiles: NDArray[Any] = _NO_QUANTILES,
) -> tuple[Outcome, NDArray[np.bool_]]:
    """Simulate `runs`, sixteen neighbours at a time. Those with equal `stream_ids` share their draws.

    Returns their outcome, and which of them failed and so have none.
    """
    count = len(runs)
    if not all(1 <= runs[pool].min() <= runs[pool].max() <= MAX_SERVERS for pool in ("crews", "tipplers")):
        raise ValueError(f"A lane holds from 1 to {MAX_SERVERS} servers a pool.")
    padded = np.minimum(np.arange(count + -count % WIDTH), count - 1)
    _, run_of_stream, stream_of_run = np.unique(stream_ids[padded], return_index=True, return_inverse=True)
    groups = aligned_zeros(len(padded) // WIDTH, GROUP)
    streams = aligned_zeros(len(run_of_stream) + 1, STREAM)
    memory = _Memory(groups, streams, streams.view(uint32), aligned_zeros(1, TRACE), aligned_zeros(1, DRAWN))
    set_quantiles(memory.drawn, quantiles, variables[runs["inputs"][run_of_stream]])
    totals = np.zeros(len(padded), TOTALS)
    _run(runs.take(padded), stream_of_run, run_of_stream, variables, memory, stop, totals)

    levels = groups["most_tracks"].max() + 1
    track_ticks = groups["track_ticks"][:, :levels].transpose(0, 2, 1).reshape(-1, levels).astype(int64)
    return Outcome(totals[:count], track_ticks[:count]), groups["failed"].ravel()[:count] != 0
