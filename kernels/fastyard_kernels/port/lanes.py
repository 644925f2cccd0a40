"""The lane kernel: 16 or 32 runs at once, one in each lane of a vector.

`WIDTH` lanes are a *group*, and the groups that share some streams of trains are a *pack*. Packs take turns
in the same memory. Trains are drawn in rounds. In each round, every group of the pack takes bursts of steps
until all of its lanes have admitted that round's trains. A lane that outgrows a limit of `lane_state` is
marked as failed, for the general kernel to run again.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import int32, int64
from numpy.typing import NDArray

from fastyard_kernels.jit import address_of, call_at, hot, inline, kernel
from fastyard_kernels.port import lane_state
from fastyard_kernels.port.arrivals import LAYER
from fastyard_kernels.port.calendar import open_diaries
from fastyard_kernels.port.draws import DRAWN, PROGRESS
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
from fastyard_kernels.port.vector import BLOCK, WIDTH, any_lane, full, lane_bits, load, store

_LOOKAHEAD_TRAINS = 192  # how far a lane may run ahead of the round, while slower lanes catch up
_ROUND_TRAINS = RING_TRAINS - MAX_INSIDE - _LOOKAHEAD_TRAINS  # must be a whole number of blocks
_TAIL_GROWTH = 1.4  # the start of the stays' tail is sought again when a run has grown by this factor


# The part of a stream that must start from zeros.
_STREAM_SUMS = STREAM.fields["repairs"][1] // 4  # type: ignore[index]
_STREAM_SUMS_END = (STREAM.fields["progress"][1] + PROGRESS.fields["booked"][1]) // 4  # type: ignore[index]


class _Packs(NamedTuple):
    """The runs of one call, with each pack padded to whole groups."""

    runs: NDArray[Any]
    stream_of_run: NDArray[int64]
    run_of_stream: NDArray[int64]
    first_runs: NDArray[int64]  # of each pack, and then the end
    first_streams: NDArray[int64]
    bursts: NDArray[int64]  # for each group, the address of the code for its rules
    diaries: NDArray[Any]  # one for each run, if any has a calendar


class _Memory(NamedTuple):
    """Room for the largest pack."""

    groups: NDArray[Any]
    group_words: NDArray[int64]  # `groups` again, a row each
    streams: NDArray[Any]
    words: NDArray[int32]  # `streams` again, flat
    layers: NDArray[Any]  # a row for each stream
    stays: NDArray[int32]
    long_stays: NDArray[int32]  # places in `stays`
    stay_counts: NDArray[Any]  # a histogram for each run
    drawn: NDArray[Any]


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
    memory: _Memory, number: int, burst: int, diaries: Diaries, totals: NDArray[Any], drawn_trains: int
) -> None:
    """Take one group through a round."""
    group, stay_counts = memory.groups[number], memory.stay_counts[number * WIDTH :]
    while open_burst(group, drawn_trains, drawn_trains - _LOOKAHEAD_TRAINS):
        steps = call_at(burst, (group, memory.words, memory.stays, diaries))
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


@inline
def _clear(memory: _Memory, groups: int, streams: int) -> None:
    memory.group_words[:groups] = 0
    for number in range(streams):
        memory.words[number * STREAM_WORDS :][_STREAM_SUMS:_STREAM_SUMS_END] = 0
        for layer in memory.layers[number]:
            layer.next = layer.end = 0


@inline
def _note_tracks(group: Any, track_ticks: NDArray[int64], first: int, levels: int) -> int:
    """Each lane's time with 0, 1, 2, … tracks occupied, from its time with more than that.

    `track_ticks` has a column for each run, and `levels` rows in use. Returns how many are in use now.
    """
    most = 0
    while most < MOST_TRACKS and any_lane(load(group.total_busy, most * WIDTH) != 0):
        most += 1
    track_ticks[levels : most + 1] = 0
    for lane in range(WIDTH):
        at_least = group.total_window[lane]
        for occupied in range(most + 1 - group.parked[lane]):
            more = group.total_busy[group.parked[lane] + occupied, lane]
            track_ticks[occupied, first + lane], at_least = at_least - more, more
    return max(levels, most + 1)


@kernel
def _run(
    packs: _Packs,
    variables: NDArray[Any],
    calendar: Calendar,
    memory: _Memory,
    stop: NDArray[np.uint8],
    totals: NDArray[Any],
    track_ticks: NDArray[int64],
    has_failed: NDArray[int32],
) -> int:
    """Returns how many rows of `track_ticks` it has filled."""
    levels, runs = 0, packs.runs
    for pack in range(len(packs.first_runs) - 1):
        first, end, first_stream = (
            packs.first_runs[pack],
            packs.first_runs[pack + 1],
            packs.first_streams[pack],
        )
        groups, streams = (end - first) // WIDTH, packs.first_streams[pack + 1] - first_stream
        _clear(memory, groups, streams)
        drawn_trains, trim_after, is_running = 0, 2 * _ROUND_TRAINS, True
        while is_running and not stop[0]:
            is_first_round, is_running = drawn_trains == 0, False
            for number in range(streams):
                run, stream = runs[packs.run_of_stream[first_stream + number]], memory.streams[number]
                layers = memory.layers[number, : int(np.ceil(run.week_layers))]
                for train in range(drawn_trains, drawn_trains + _ROUND_TRAINS, BLOCK):
                    extend_stream(
                        stream, variables[run.inputs], run, calendar, layers, train, memory.drawn[0]
                    )
            drawn_trains += _ROUND_TRAINS

            for at in range(end - first):
                run, number = runs[first + at], packs.stream_of_run[first + at] - first_stream
                group, lane, stream = memory.groups[at // WIDTH], at % WIDTH, memory.streams[number]
                if is_first_round:
                    if lane == 0:
                        _start_group(group, runs[first + at : first + at + WIDTH])
                    _start_lane(group, lane, run, number, stream.rows[ARRIVAL_WORD])
                if stream.is_too_long and not group.is_retired[lane]:
                    group.is_retired[lane] = group.has_failed[lane] = HOLDS
                if drawn_trains > trim_after and 20 * (drawn_trains - run.warmup_trains) > run.trains:
                    _trim_tail(group, lane, run, memory.stay_counts[at])
            if drawn_trains > trim_after:
                trim_after = int(_TAIL_GROWTH * drawn_trains)

            for number in range(groups):
                at = first + number * WIDTH
                diaries = Diaries(packs.diaries[at:], variables, memory.drawn)
                _advance(memory, number, packs.bursts[at // WIDTH], diaries, totals[at:], drawn_trains)
                is_running |= any_lane(load(memory.groups[number].is_retired, 0) == 0)
        if stop[0]:
            break
        for number in range(groups):
            group, at = memory.groups[number], first + number * WIDTH
            for lane in range(WIDTH):
                _total_lane(
                    group, lane, runs[at + lane], memory.stay_counts[number * WIDTH + lane], totals[at + lane]
                )
            store(has_failed, at, load(group.has_failed, 0))
            levels = _note_tracks(group, track_ticks, at, levels)
    return levels


def needed_rules(runs: NDArray[Any], variables: NDArray[Any], calendar: Calendar) -> NDArray[np.bool_]:
    """A row for each run, with a column for each field of `Rules`."""
    has_stoppages = variables["base"][runs["inputs"], BETWEEN_STOPPAGES] > 0
    has_calendar = (
        has_stoppages | (runs["maintenance"] > 0) | bool(len(calendar.rosters) + len(calendar.shutdowns))
    )
    has_extras, has_fleet = runs["changeover"] + runs["departure_crews"] + runs["loop"] > 0, runs["sets"] > 0
    # Code with a rule serves runs without it too. Each mix takes seconds to compile, so there are few.
    has_calendar |= has_fleet
    is_finite = (runs["tracks"] > 0) | has_extras | has_calendar
    return np.column_stack([is_finite, has_extras, has_calendar, has_fleet])


@functools.cache
def _address_of_burst(rules: Rules) -> int:
    words = np.zeros(0, int32)
    diaries = Diaries(np.zeros(0, LANE_DIARY), np.zeros((0, 0), VARIABLE), np.zeros(0, DRAWN))
    return address_of(burst_for(rules), np.zeros(1, GROUP)[0], words, words, diaries)


def _pad(
    runs: NDArray[Any], stream_ids: Any, sizes: Any, variables: Any, calendar: Calendar
) -> tuple[_Packs, Any]:
    """The packs, and the place of each run in them. A pack's last run fills its spare lanes."""
    first_runs = np.concatenate([[0], np.cumsum(sizes + -sizes % WIDTH)])
    pack_of = np.repeat(np.arange(len(sizes)), np.diff(first_runs))
    in_pack = np.arange(first_runs[-1]) - first_runs[pack_of]
    rows = (sizes.cumsum() - sizes)[pack_of] + np.minimum(in_pack, sizes[pack_of] - 1)
    runs, streams = runs.take(rows), pack_of * (stream_ids.max() + 1) + stream_ids[rows]
    _, run_of_stream, stream_of_run = np.unique(streams, return_index=True, return_inverse=True)
    first_streams = np.searchsorted(pack_of[run_of_stream], np.arange(len(first_runs)))

    needed = needed_rules(runs, variables, calendar).reshape(-1, WIDTH, len(Rules._fields)).max(axis=1)
    rules = [Rules(*map(bool, of_group)) for of_group in needed]
    diaries = np.zeros(len(runs) if any(of_group.has_calendar for of_group in rules) else 0, LANE_DIARY)
    if len(diaries):
        open_diaries(diaries["diary"], runs, calendar)
    bursts = np.array(list(map(_address_of_burst, rules)))
    packs = _Packs(runs, stream_of_run, run_of_stream, first_runs, first_streams, bursts, diaries)
    return packs, np.flatnonzero(in_pack < sizes[pack_of])


def _memory_for(packs: _Packs) -> _Memory:
    lanes, streams = (
        np.diff(packs.first_runs).max(),
        aligned_zeros(np.diff(packs.first_streams).max(), STREAM),
    )
    groups = aligned_zeros(lanes // WIDTH, GROUP)
    return _Memory(
        groups,
        groups.view(int64).reshape(len(groups), -1),
        streams,
        streams.view(int32),
        np.zeros((len(streams), int(np.ceil(packs.runs["week_layers"].max()))), LAYER),
        aligned_zeros(lane_state.BURST_STEPS * WIDTH, np.dtype(int32)),
        np.empty(lane_state.BURST_STEPS * WIDTH + PLACES_AT_ONCE, int32),
        np.empty((lanes, lane_state.STAY_BINS + WIDTH), np.uint32),  # padded, so that rows share no cache set
        aligned_zeros(1, DRAWN),
    )


def run_lanes(
    runs: NDArray[Any],
    stream_ids: NDArray[int64],
    variables: NDArray[Any],
    calendar: Calendar,
    stop: NDArray[np.uint8],
    pack_sizes: Sequence[int] = (),
) -> tuple[Outcome, NDArray[np.bool_]]:
    """Simulate `runs`, in packs of those sizes or else in one. In a pack, equal `stream_ids` share draws.

    Returns their outcome, and which of them failed and so have none. A saturated run has no true arrivals, so
    its stay and its waits mean nothing.
    """
    servers = max(runs[pool].max() for pool in ("crews", "departure_crews", "tipplers"))
    if servers > lane_state.MAX_SERVERS or runs["sets"].max() > lane_state.MAX_SETS:
        raise ValueError("A run has more servers or sets than a lane holds: see `engine.fits_lanes`.")
    packs, places = _pad(runs, stream_ids, np.array(pack_sizes or [len(runs)]), variables, calendar)
    memory, count = _memory_for(packs), len(packs.runs)
    set_quantiles(memory.drawn, calendar.quantiles, variables)
    totals, has_failed = np.zeros(count, TOTALS), np.zeros(count, int32)
    track_ticks = np.empty((MOST_TRACKS + 1, count), int64)
    levels = _run(packs, variables, calendar, memory, stop, totals, track_ticks, has_failed)
    if len(packs.diaries):
        diaries, totals["crews_present"] = packs.diaries["diary"], packs.diaries["crews_present"]
        totals["stopped"], totals["shut_down"] = diaries["stopped_ticks"], diaries["shut_down_ticks"]
    return Outcome(totals.take(places), track_ticks[:levels].T[places]), has_failed[places] != 0
