"""Turns the trace of a burst of steps into each lane's sums and histograms."""

from typing import Any

from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import uint32, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.lane_state import (
    ARRIVED,
    DEPARTED,
    INSPECTED,
    LEVELS,
    MAX_INSIDE,
    PLACE_BITS,
    PLACES,
    STAGES,
    TIME_RANGE,
    UNLOADED,
    needing_crew,
)
from fastyard_kernels.port.stays import stay_bins
from fastyard_kernels.port.vector import (
    WIDTH,
    Vector,
    convert,
    full,
    lane_bits,
    largest,
    load,
    maximum,
    minimum,
    reinterpret,
    store,
    where,
)


@inline
def _place_of(train: Vector, group: Any) -> Vector:
    """The first place of a train, held just outside the slots if it lies far off."""
    slot = maximum(minimum(train - load(group.train_origin, 0), PLACES), -1)
    return reinterpret(slot * STAGES, uint32)


@inline
def _accumulate(totals: NDArray[uint64], at: int, ticks: Vector) -> None:
    store(totals, at, load(totals, at) + convert(ticks, uint64))


@hot
def add_times(group: Any, trace: Any, steps: int) -> Vector:
    """Add up the measured trains' times, and bin their stays. Returns a bound on the latest time planned."""
    first_place = _place_of(load(group.first_measured, 0), group)
    measured_places = _place_of(load(group.end_measured, 0), group) - first_place
    at_crews = crew_work = at_tipplers = unloading = latest = zero = full(0, uint32)
    longest_stay = load(group.longest_stay, 0)
    for at in range(0, steps * WIDTH, WIDTH):
        event, arrival, end = load(trace.event, at), load(trace.arrival, at), load(trace.end, at)
        now, stage, service = event >> PLACE_BITS, event & (STAGES - 1), load(trace.service, at)
        measured = (event & (PLACES - 1)) - first_place < measured_places
        for_crew, for_tippler = measured & needing_crew(group, stage), measured & (stage == INSPECTED)
        at_crews += where(for_crew, end - now, zero)
        crew_work += where(for_crew, service, zero)
        at_tipplers += where(for_tippler, end - now, zero)
        unloading += where(for_tippler, service, zero)
        latest |= end | where(stage == ARRIVED, arrival, zero)

        departed = measured & (stage == DEPARTED)
        stay = where(departed, (now - arrival) & (4 * TIME_RANGE - 1), zero)
        longest_stay = maximum(longest_stay, stay)
        store(trace.stay_bin, at, reinterpret(stay_bins(stay), uint32))
        trace.departed[uint64(at // 64)] |= uint64(lane_bits(departed)) << uint64(at % 64)
    store(group.longest_stay, 0, longest_stay)
    _accumulate(group.crew_wait, 0, at_crews - crew_work)
    _accumulate(group.crew_work, 0, crew_work)
    _accumulate(group.tippler_wait, 0, at_tipplers - unloading)
    _accumulate(group.unloading, 0, unloading)
    return latest


@hot
def _trace_tracks(group: Any, trace: Any, steps: int) -> int:
    """Find the tracks occupied before each step, and for how much of the window. Returns the most."""
    inside, at_tipplers = load(group.inside, 0), load(group.at_tipplers, 0)
    first, end = load(group.first_measured, 0), load(group.end_measured, 0)
    # A burst begins with the next arrival in slot MAX_INSIDE.
    into_window = reinterpret(load(group.train_origin, 0) + (MAX_INSIDE - 1) - first, uint32)
    window, most, before = reinterpret(end - first, uint32), full(0, uint32), full(0, uint32)
    for at in range(0, steps * WIDTH, WIDTH):
        now, stage = load(trace.event, at) >> PLACE_BITS, load(trace.event, at) & (STAGES - 1)
        tracks = inside - minimum(at_tipplers, load(group.tipplers, 0))
        store(trace.tracks, at, tracks)
        store(trace.elapsed, at, where(into_window < window, now - before, 0))
        most, before = maximum(most, tracks), now
        into_window = where(stage == ARRIVED, into_window + 1, into_window)
        inside = where(stage == ARRIVED, inside + 1, inside)
        inside = where(stage == DEPARTED, inside - 1, inside)
        at_tipplers = where(stage == INSPECTED, at_tipplers + 1, at_tipplers)
        at_tipplers = where(stage == UNLOADED, at_tipplers - 1, at_tipplers)
    store(group.inside, 0, inside)
    store(group.at_tipplers, 0, at_tipplers)
    return min(largest(most), LEVELS - 4)


@hot
def count_tracks(group: Any, trace: Any, steps: int) -> None:
    """Add a burst's time to each number of occupied tracks, four numbers a pass."""
    zero, most_tracks = full(0, uint32), _trace_tracks(group, trace, steps)
    group.most_tracks = max(group.most_tracks, most_tracks)
    for level in range(0, most_tracks + 1, 4):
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


@hot
def count_stays(group: Any, trace: Any) -> None:
    """Count the bins that `add_times` marked."""
    for word in range(len(trace.departed)):
        departed, trace.departed[word] = trace.departed[word], 0
        while departed:
            entry = uint64(64 * word) + uint64(trailing_zeros(departed))
            group.stay_counts[entry % uint64(WIDTH), trace.stay_bin[entry]] += 1
            departed &= departed - uint64(1)
