"""Keeps the lanes' times and slots small between bursts, and retires lanes that are done or overflowed."""

from typing import Any

from numpy import int32, uint32
from numpy.typing import NDArray

from fastyard_kernels.jit import inline
from fastyard_kernels.port.lane_state import MAX_INSIDE, NEVER, PLACE_BITS, PLACES, STAGES
from fastyard_kernels.port.vector import (
    WIDTH,
    Vector,
    convert,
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
def _rebase_pool(free_times: NDArray[uint32], servers: Vector, now: Vector) -> None:
    for server in range(largest(servers)):
        free = maximum(load(free_times, server * WIDTH), now) - now
        store(free_times, server * WIDTH, where(servers > server, free, NEVER))


@inline
def rebase(group: Any, now: Vector, overflowed: Vector) -> None:
    """Make `now` time 0, and give the next arrival slot `MAX_INSIDE`."""
    length = largest(load(group.inside, 0))
    next_arrival, train_origin = load(group.next_arrival, 0), load(group.train_origin, 0)
    oldest = next_arrival & (PLACES - 1)
    places_back = oldest - MAX_INSIDE * STAGES
    for at in range(0, length * WIDTH, WIDTH):
        oldest = minimum(oldest, load(group.events, at) & (PLACES - 1))

    failed = (load(group.failed, 0) != 0) | overflowed | (oldest < places_back)
    done = train_origin + reinterpret(oldest >> 2, int32) > load(group.end_measured, 0)
    idle = failed | done
    group.finished = lane_bits(idle) == 2**WIDTH - 1
    store(group.failed, 0, convert(failed, uint32))
    # An idle lane steps on beside the others, on stream 0, where nothing takes any time.
    store(group.stream_start, 0, where(idle, 0, load(group.stream_start, 0)))
    store(group.inside, 0, where(idle, 0, load(group.inside, 0)))
    store(group.at_tipplers, 0, where(idle, 0, load(group.at_tipplers, 0)))

    back = (now << PLACE_BITS) + places_back
    for at in range(0, length * WIDTH, WIDTH):
        event = load(group.events, at)
        store(group.events, at, where(idle | (event == NEVER), NEVER, event - back))
    store(group.next_arrival, 0, where(idle, MAX_INSIDE * STAGES, next_arrival - back))
    _rebase_pool(group.crews_free, load(group.crews, 0), where(idle, NEVER, now))
    _rebase_pool(group.tipplers_free, load(group.tipplers, 0), where(idle, NEVER, now))
    store(group.clock_origin, 0, where(idle, 0, load(group.clock_origin, 0) + now))
    store(group.train_origin, 0, train_origin + reinterpret(places_back >> 2, int32))
