"""Keeps the general kernel supplied with trains, drawn or recorded, a block at a time."""

from typing import Any, NamedTuple

from numpy import int64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.arrivals import follow_rhythm, next_from_weeks
from fastyard_kernels.port.counting import INSIDE
from fastyard_kernels.port.draws import (
    ARRIVAL_SERVICE,
    DEPARTURE_SERVICE,
    GAP,
    LONGEST_TICKS,
    REPAIR,
    UNLOADING,
    UPTIME,
    draw_times,
    draw_wagons,
    rounded_block,
    stream_key,
    whole_ticks,
)
from fastyard_kernels.port.records import Calendar
from fastyard_kernels.port.variates import draw
from fastyard_kernels.port.vector import BLOCK, store
from fastyard_kernels.port.yard import ring_place

ABSENT = -1  # a recorded value that is to be drawn


class Sources(NamedTuple):
    """Where a run's trains come from."""

    variables: NDArray[Any]
    calendar: Calendar
    recorded: NDArray[Any]  # TRAIN: if there are any, these arrive in place of drawn trains
    layers: NDArray[Any]


@inline
def nth_value(yard: Any, variables: NDArray[Any], purpose: int, index: int, block: NDArray[Any]) -> float:
    """The values of a purpose, asked for in order. `block` keeps those already drawn."""
    if index % BLOCK == 0:
        draw(variables[purpose], stream_key(yard.run, purpose), index, block, yard.drawn)
    return block[index % BLOCK]


@hot
def _repair_ticks(yard: Any, variables: NDArray[Any], unloading: int) -> int:
    """The repairs that interrupt one train. Failures are a Poisson process in unloading time."""
    repair = 0
    yard.unloading_to_failure -= unloading
    while yard.unloading_to_failure < 0:
        yard.unloading_to_failure += nth_value(yard, variables, UPTIME, yard.failures, yard.uptimes)
        length = whole_ticks(nth_value(yard, variables, REPAIR, yard.failures, yard.repairs))
        repair += length if yard.failures else 0  # the first only starts the clock
        yard.failures += 1
    return min(repair, LONGEST_TICKS)


@inline
def _overlay(recorded: int, drawn: int) -> int:
    return drawn if recorded == ABSENT else recorded


@inline
def _arrival(yard: Any, sources: Sources, number: int, steady_arrival: int) -> int:
    """When a train really arrives, counted from the very start."""
    calendar = sources.calendar
    if len(sources.recorded):
        return sources.recorded[number].arrival
    if len(calendar.traffic_before_hour):
        return follow_rhythm(steady_arrival, calendar.traffic_before_hour, yard.run.hour)
    if len(sources.layers):
        arrival, yard.weeks_begun = next_from_weeks(yard.run, calendar, sources.layers, yard.weeks_begun)
        return arrival
    return steady_arrival


@hot
def supply_trains(yard: Any, trains: NDArray[Any], sources: Sources, is_logged: bool) -> None:
    """Put the next block of trains in the ring."""
    drawn, first = yard.drawn, yard.drawn_trains
    block, recorded = trains[ring_place(trains, first) :], sources.recorded[first : first + BLOCK]
    count = len(recorded) if len(sources.recorded) else BLOCK
    draw_wagons(sources.variables, yard.run, first, drawn)
    for at in range(len(recorded)):
        drawn.wagons[at] = _overlay(recorded[at].wagons, int(drawn.wagons[at]))
    draw_times(sources.variables, yard.run, first, drawn)

    for purpose in range(GAP, DEPARTURE_SERVICE + 1):
        store(yard.ticks, purpose * BLOCK, rounded_block(drawn, purpose, LONGEST_TICKS, int64))
    arrival = yard.steady_clock - yard.time_origin
    for at in range(BLOCK):
        arrival += yard.ticks[GAP, at]
        block[at].arrival, block[at].departure = arrival, INSIDE
        block[at].arrival_service = yard.ticks[ARRIVAL_SERVICE, at]
        block[at].unloading = yard.ticks[UNLOADING, at]
        block[at].departure_service = yard.ticks[DEPARTURE_SERVICE, at]
    yard.steady_clock, yard.drawn_trains = arrival + yard.time_origin, first + count

    has_breakdowns = sources.variables[UPTIME].base > 0
    has_rhythm = len(sources.layers) + len(sources.calendar.traffic_before_hour) > 0
    for at in range(count if is_logged or has_breakdowns or has_rhythm or len(recorded) else 0):
        train = block[at]
        train.wagons, train.train_class = int(drawn.wagons[at]), int(drawn.train_class[at])
        train.arrival = (
            _arrival(yard, sources, first + at, train.arrival + yard.time_origin) - yard.time_origin
        )
        if len(recorded):
            train.arrival_service = _overlay(recorded[at].arrival_service, train.arrival_service)
            train.unloading = _overlay(recorded[at].unloading, train.unloading)
            train.departure_service = _overlay(recorded[at].departure_service, train.departure_service)
        if has_breakdowns:
            train.repair = _repair_ticks(yard, sources.variables, train.unloading)
