"""The lane kernel's inner loop.

A step takes every lane's next event. Pools serve in order of readiness, so the train's start is known at
once: when the pool's first server comes free. Sorted lists are kept by chains of min and max, so a step does
the same work whatever the event is.
"""

from typing import Any

from numpy import uint32
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.lane_state import (
    ARRIVED,
    BURST_STEPS,
    DEPARTED,
    INSPECTED,
    NEVER,
    PLACE_BITS,
    PLACES,
    RING_TRAINS,
    STAGES,
    TIME_RANGE,
    needing_crew,
)
from fastyard_kernels.port.stacks import DEPTH, load_stack, moved_up, repeated, top
from fastyard_kernels.port.vector import (
    WIDTH,
    Vector,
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


@inline
def _replace_first(front: Vector, free_times: NDArray[uint32], servers: int, free_again: Vector) -> Vector:
    """Drop each lane's first free time and sort in a later one. A lane given 0 stays as it is.

    `front` stands for the first `DEPTH` free times, and its new value is returned.
    """
    below = load(free_times, DEPTH * WIDTH)
    front = minimum(moved_up(front, repeated(below)), maximum(front, repeated(free_again)))
    for at in range(DEPTH * WIDTH, servers * WIDTH, WIDTH):
        above = load(free_times, at + WIDTH)
        store(free_times, at, minimum(above, maximum(below, free_again)))
        below = above
    return front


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
def _fetch(group: Any, words: NDArray[uint32], trace: Any, at: int, event: Vector) -> None:
    """Note an event, its train's next service, and an arrival: the next train's, or at departure its own."""
    place = (event & (PLACES - 1)) + reinterpret(load(group.train_origin, 0), uint32) * STAGES
    place = where(event & (STAGES - 1) == DEPARTED, place - (STAGES + DEPARTED), place)
    clock, service = gather_pairs(words, load(group.stream_start, 0) + (place & (RING_TRAINS * STAGES - 1)))
    store(trace.event, at, event)
    store(trace.arrival, at, clock - load(group.clock_origin, 0))
    store(trace.service, at, service)


@hot
def burst(group: Any, words: NDArray[uint32], trace: Any) -> int:
    """Take up to `BURST_STEPS` steps, and return how many."""
    zero, next_arrival = full(0, uint32), load(group.next_arrival, 0)
    most_crews, most_tipplers = largest(load(group.crews, 0)), largest(load(group.tipplers, 0))
    length, event = largest(load(group.inside, 0)) + 1, minimum(load(group.events, 0), next_arrival)
    crews, tipplers = load_stack(group.crews_free, 0), load_stack(group.tipplers_free, 0)
    _fetch(group, words, trace, 0, event)
    for step in range(BURST_STEPS):
        at, now, place, stage = step * WIDTH, event >> PLACE_BITS, event & (PLACES - 1), event & (STAGES - 1)
        arrived, inspected, needs_crew = stage == ARRIVED, stage == INSPECTED, needing_crew(group, stage)
        free = where(needs_crew, top(crews), where(inspected, top(tipplers), zero))
        end = maximum(now, free) + load(trace.service, at)
        sequel = where(stage == DEPARTED, NEVER, (end << PLACE_BITS) | (place + 1))
        next_arrival = where(
            arrived, (load(trace.arrival, at) << PLACE_BITS) | (place + STAGES), next_arrival
        )

        # The next event's times are fetched first, so that the lists are sorted while they come.
        second = where(arrived, load(group.events, 0), load(group.events, WIDTH))
        event = minimum(minimum(second, next_arrival), sequel)
        _fetch(group, words, trace, at + WIDTH, event)

        store(trace.end, at, end)
        _reschedule(group.events, length, sequel, arrived)
        crews = _replace_first(crews, group.crews_free, most_crews, where(needs_crew, end, zero))
        tipplers = _replace_first(tipplers, group.tipplers_free, most_tipplers, where(inspected, end, zero))
        # The list is worked one place beyond its longest lane. Shrinking costs a misprediction.
        if lane_bits(load(group.events, (length - 1) * WIDTH) != NEVER):
            length += 1
        elif step % 16 == 15:
            while length > 1 and not lane_bits(load(group.events, (length - 2) * WIDTH) != NEVER):
                length -= 1
        if lane_bits(now >= TIME_RANGE // 2):
            break
    store(group.next_arrival, 0, next_arrival)
    store(group.crews_free, 0, crews)
    store(group.tipplers_free, 0, tipplers)
    return step + 1
