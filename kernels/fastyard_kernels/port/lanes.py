"""The lane kernel: 16 or 32 runs at once, one in each lane of a vector.

Trains are drawn in rounds. In each round, every group of lanes takes bursts of steps until all of them have
admitted that round's trains. A lane that outgrows a limit of `lane_state` is marked as failed, for the
general kernel to run again.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import int32, int64
from numpy.typing import NDArray

from fastyard_kernels.jit import address_of, call_at, hot, inline, kernel
from fastyard_kernels.port import lane_state
from fastyard_kernels.port.arrivals import LAYER
from fastyard_kernels.port.calendar import open_diaries
from fastyard_kernels.port.draws import DRAWN
from fastyard_kernels.port.lane_calendar import LANE_DIARY, Diaries
from fastyard_kernels.port.lane_moves import Rules, burst_for
from fastyard_kernels.port.lane_state import FAR, GROUP, HOLDS, MAX_INSIDE, MOST_TRACKS, NEVER
from fastyard_kernels.port.lane_streams import (
    ARRIVAL_WORD,
    RING_TRAINS,
    STREAM,
    STREAM_WORDS,
    extend_stream,
    work_before,
)
from fastyard_kernels.port.lane_upkeep import PLACES_AT_ONCE, close_burst, count_stays, open_burst
from fastyard_kernels.port.purposes import BETWEEN_STOPPAGES
from fastyard_kernels.port.records import TOTALS, Calendar, Outcome, aligned_zeros
from fastyard_kernels.port.stays import stay_p95, tail_start
from fastyard_kernels.port.variates import VARIABLE, set_quantiles
from fastyard_kernels.port.vector import BLOCK, WIDTH, full, lane_bits, load, store

_LOOKAHEAD_TRAINS = 192  # how far a lane may run ahead of the round, while slower lanes catch up
_ROUND_TRAINS = RING_TRAINS - MAX_INSIDE - _LOOKAHEAD_TRAINS  # must be a whole number of blocks
_TAIL_GROWTH = 1.4  # the start of the stays' tail is sought again when a run has grown by this factor


class _Memory(NamedTuple):
    groups: NDArray[Any]
    streams: NDArray[Any]
    words: NDArray[int32]  # `streams` again, flat
    layers: NDArray[Any]  # a row for each stream
    stays: NDArray[int32]
    long_stays: NDArray[int32]  # places in `stays`
    stay_counts: NDArray[Any]  # a histogram for each run
    drawn: NDArray[Any]
    diaries: NDArray[Any]  # one for each run, if any has a calendar


@inline
def _track_levels(run: Any) -> int:
    return min(run.tracks, MOST_TRACKS) if run.tracks else MOST_TRACKS


@inline
def _empty(keys: NDArray[int32], rows: int) -> None:
    for row in range(rows + 1):
        store(keys, row * WIDTH, full(NEVER, int32))


@hot
def _start_group(group: Any, runs: NDArray[Any]) -> None:
    for run in runs:
        group.crews, group.tipplers = max(group.crews, run.crews), max(group.tipplers, run.tipplers)
        group.departure_crews = max(group.departure_crews, run.departure_crews)
        group.tracks = max(group.tracks, _track_levels(run))
        group.sets, group.loop_rows = max(group.sets, run.sets), max(group.loop_rows, run.loop > 0)
    group.loaded = 1
    _empty(group.crews_free, group.crews)
    _empty(group.departure_crews_free, group.departure_crews)
    _empty(group.tipplers_ready, group.tipplers + 1)
    _empty(group.unloaded, group.tipplers)
    _empty(group.inspected, group.tracks)
    _empty(group.looping, group.tracks * group.loop_rows)
    _empty(group.sets_back, group.sets)


@hot
def _start_lane(group: Any, lane: int, run: Any, stream_number: int, first_arrival: int) -> None:
    group.stream_start[lane], group.next_arrival[lane] = stream_number * STREAM_WORDS, first_arrival
    group.train_origin[lane], group.next_slot[lane] = -MAX_INSIDE, MAX_INSIDE
    group.first_measured[lane], group.end_measured[lane] = run.warmup_trains, run.warmup_trains + run.trains
    group.next_edge[lane] = run.warmup_trains + 1
    if run.mean_gap == 0:
        group.is_saturated[lane], group.tail_from[lane] = HOLDS, NEVER

    for crew in range(run.crews):
        group.crews_free[crew, lane] = 0
    for crew in range(run.departure_crews):
        group.departure_crews_free[crew, lane], group.has_departure_crews[lane] = 0, HOLDS
    for tippler in range(run.tipplers):
        group.tipplers_ready[tippler, lane] = 0
    for row in range(max(1, run.sets)):
        group.sets_back[row, lane] = lane_state.LONG_BACK
    group.empty_tipplers[lane], group.changeover[lane] = run.tipplers, run.changeover
    group.loop[lane], group.has_fleet[lane] = run.loop, HOLDS * (run.sets > 0)

    group.room_for_loaded[lane] = run.tracks - max(1, run.tracks_for_empties) if run.tracks else MOST_TRACKS
    group.parked[lane] = parked = group.tracks - _track_levels(run)
    for level in range(parked):
        group.busy_until[level, lane] = FAR
    group.levels = group.most_levels = max(group.levels, parked, 1)


@hot
def _pass_edge(group: Any, lane: int, stream: Any, totals: Any) -> None:
    """Open or close a lane's window. The measured trains' own times are a difference of the stream's sums."""
    opens = not group.is_in_window[lane]
    crew_work, at_tippler, repair = work_before(stream, group.next_edge[lane] - 1)
    sign = -1 if opens else 1
    totals.crew_work += sign * crew_work
    totals.unloading += sign * (at_tippler - repair)
    totals.repair += sign * repair
    group.is_in_window[lane] = HOLDS * opens
    group.next_edge[lane] = group.end_measured[lane] + 1 if opens else NEVER


@hot
def _advance(
    memory: _Memory, variables: NDArray[Any], number: int, totals: NDArray[Any], drawn_trains: int
) -> None:
    """Take one group through a round."""
    group, stay_counts = memory.groups[number], memory.stay_counts[number * WIDTH :]
    diaries = Diaries(memory.diaries[number * WIDTH :], variables, memory.drawn)
    while open_burst(group, drawn_trains, drawn_trains - _LOOKAHEAD_TRAINS):
        steps = call_at(group.burst, (group, memory.words, memory.stays, diaries))
        count_stays(group, stay_counts, memory.stays, steps, memory.long_stays)
        close_burst(group)
        at_edge = lane_bits(load(group.train_origin, 0) + MAX_INSIDE == load(group.next_edge, 0))
        while at_edge:
            lane = trailing_zeros(at_edge)
            _pass_edge(group, lane, memory.streams[group.stream_start[lane] // STREAM_WORDS], totals[lane])
            at_edge &= at_edge - 1


@hot
def _total_lane(group: Any, lane: int, run: Any, stay_counts: NDArray[Any], totals: Any) -> None:
    totals.stay = group.total_stay[lane] - run.trains  # each was noted a tick too long
    totals.crew_wait, totals.fleet_wait = group.total_crew_wait[lane], group.total_fleet_wait[lane]
    totals.blocked, totals.held_outside = group.total_blocked[lane], group.total_held_outside[lane]
    totals.outside_wait = group.total_held_up[lane] - group.total_blocked[lane]
    totals.at_tippler = totals.unloading + totals.repair + totals.blocked + group.total_paused[lane]
    rest_of_stay = totals.outside_wait + totals.crew_wait + totals.crew_work + totals.at_tippler
    totals.tippler_wait = totals.stay - rest_of_stay - run.trains * run.loop
    totals.stay_p95 = stay_p95(stay_counts, run.trains, _longest_stay(group, lane))


@inline
def _longest_stay(group: Any, lane: int) -> int:
    return 0 if group.has_failed[lane] or group.is_saturated[lane] else group.longest_stay[lane]


@hot
def _trim_tail(group: Any, lane: int, run: Any, stay_counts: NDArray[Any]) -> None:
    """Stop counting the stays that are already too short to matter. Four in five are spared in this way."""
    start = tail_start(stay_counts, run.trains, _longest_stay(group, lane))
    group.tail_from[lane] = max(group.tail_from[lane], start)


@kernel
def _run(
    runs: NDArray[Any],
    stream_of_run: NDArray[int64],
    run_of_stream: NDArray[int64],
    variables: NDArray[Any],
    calendar: Calendar,
    memory: _Memory,
    stop: NDArray[np.uint8],
    totals: NDArray[Any],
) -> None:
    groups, streams = memory.groups, memory.streams
    drawn_trains, trim_after, is_running = 0, 2 * _ROUND_TRAINS, True
    while is_running and not stop[0]:
        is_first_round, is_running = drawn_trains == 0, False
        for number in range(len(streams)):
            run = runs[run_of_stream[number]]
            layers = memory.layers[number, : int(np.ceil(run.week_layers))]
            for first in range(drawn_trains, drawn_trains + _ROUND_TRAINS, BLOCK):
                extend_stream(
                    streams[number], variables[run.inputs], run, calendar, layers, first, memory.drawn[0]
                )
        drawn_trains += _ROUND_TRAINS

        for at in range(len(runs)):
            group, lane, stream = groups[at // WIDTH], at % WIDTH, streams[stream_of_run[at]]
            if is_first_round:
                if lane == 0:
                    _start_group(group, runs[at : at + WIDTH])
                _start_lane(group, lane, runs[at], stream_of_run[at], stream.rows[ARRIVAL_WORD])
            if stream.is_too_long and not group.is_retired[lane]:
                group.is_retired[lane] = group.has_failed[lane] = HOLDS
            if drawn_trains > trim_after and 20 * (drawn_trains - runs[at].warmup_trains) > runs[at].trains:
                _trim_tail(group, lane, runs[at], memory.stay_counts[at])
        if drawn_trains > trim_after:
            trim_after = int(_TAIL_GROWTH * drawn_trains)

        for number in range(len(groups)):
            _advance(memory, variables, number, totals[number * WIDTH :], drawn_trains)
            is_running |= lane_bits(load(groups[number].is_retired, 0) == 0) != 0
    for at in range(len(runs)):
        _total_lane(groups[at // WIDTH], at % WIDTH, runs[at], memory.stay_counts[at], totals[at])


@kernel
def _track_ticks(groups: NDArray[Any]) -> NDArray[int64]:
    """Each lane's time with 0, 1, 2, … tracks occupied, from its time with more than that."""
    levels = 0
    for group in groups:
        while levels < MOST_TRACKS and group.total_busy[levels].any():
            levels += 1
    ticks = np.zeros((len(groups) * WIDTH, levels + 1), int64)
    for at in range(len(ticks)):
        group, lane = groups[at // WIDTH], at % WIDTH
        at_least = group.total_window[lane]
        for occupied in range(levels + 1 - group.parked[lane]):
            more = group.total_busy[group.parked[lane] + occupied, lane]
            ticks[at, occupied], at_least = at_least - more, more
    return ticks


def needed_rules(runs: NDArray[Any], variables: NDArray[Any], calendar: Calendar) -> NDArray[np.bool_]:
    """A row of `Rules` for each run."""
    has_stoppages = variables["base"][runs["inputs"], BETWEEN_STOPPAGES] > 0
    has_calendar = (
        has_stoppages | (runs["maintenance"] > 0) | bool(len(calendar.rosters) + len(calendar.shutdowns))
    )
    has_extras, has_fleet = runs["changeover"] + runs["departure_crews"] + runs["loop"] > 0, runs["sets"] > 0
    # Code with a rule serves runs without it too. Each mix takes seconds to compile, so there are few.
    has_calendar |= has_fleet
    return np.array(
        Rules((runs["tracks"] > 0) | has_extras | has_calendar, has_extras, has_calendar, has_fleet)
    ).T


@functools.cache
def _address_of_burst(rules: Rules) -> int:
    words = np.zeros(0, int32)
    diaries = Diaries(np.zeros(0, LANE_DIARY), np.zeros((0, 0), VARIABLE), np.zeros(0, DRAWN))
    return address_of(burst_for(rules), np.zeros(1, GROUP)[0], words, words, diaries)


def run_lanes(
    runs: NDArray[Any],
    stream_ids: NDArray[int64],
    variables: NDArray[Any],
    calendar: Calendar,
    stop: NDArray[np.uint8],
) -> tuple[Outcome, NDArray[np.bool_]]:
    """Simulate `runs`, `WIDTH` neighbours at a time. Those with equal `stream_ids` share their draws.

    Returns their outcome, and which of them failed and so have none. A saturated run has no true arrivals, so
    its stay and its waits mean nothing.
    """
    count = len(runs)
    servers = max(runs[pool].max() for pool in ("crews", "departure_crews", "tipplers"))
    if servers > lane_state.MAX_SERVERS or runs["sets"].max() > lane_state.MAX_SETS:
        raise ValueError("A run has more servers or sets than a lane holds: see `engine.fits_lanes`.")
    padded = np.minimum(np.arange(count + -count % WIDTH), count - 1)
    _, run_of_stream, stream_of_run = np.unique(stream_ids[padded], return_index=True, return_inverse=True)
    groups, streams = aligned_zeros(len(padded) // WIDTH, GROUP), aligned_zeros(len(run_of_stream), STREAM)
    layers = np.zeros((len(streams), int(np.ceil(runs["week_layers"].max()))), LAYER)
    drawn = aligned_zeros(1, DRAWN)
    set_quantiles(drawn, calendar.quantiles, variables)
    runs = runs.take(padded)
    rules = needed_rules(runs, variables, calendar).reshape(len(groups), WIDTH, -1).any(axis=1).tolist()
    groups["burst"] = [_address_of_burst(Rules(*needed)) for needed in rules]
    has_calendar = any(Rules(*needed).has_calendar for needed in rules)
    diaries = np.zeros(len(runs) if has_calendar else 0, LANE_DIARY)
    if has_calendar:
        open_diaries(diaries["diary"], runs, calendar)
    memory = _Memory(
        groups,
        streams,
        streams.view(int32),
        layers,
        aligned_zeros(lane_state.BURST_STEPS * WIDTH, np.dtype(int32)),
        np.empty(lane_state.BURST_STEPS * WIDTH + PLACES_AT_ONCE, int32),
        np.empty((len(padded), lane_state.STAY_BINS + WIDTH), np.uint32),  # so that rows share no cache set
        drawn,
        diaries,
    )
    totals = np.zeros(len(padded), TOTALS)
    _run(runs, stream_of_run, run_of_stream, variables, calendar, memory, stop, totals)
    if has_calendar:
        totals["stopped"], totals["shut_down"] = (
            diaries["diary"][f"{kind}_ticks"] for kind in ("stopped", "shut_down")
        )
        totals["crews_present"] = diaries["crews_present"]
    return Outcome(totals[:count], _track_ticks(groups)[:count]), groups["has_failed"].ravel()[:count] != 0
