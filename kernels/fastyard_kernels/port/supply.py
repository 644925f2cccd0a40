"""Keeps the general kernel supplied with trains, drawn or recorded, a block ahead of their arrival."""

from typing import Any

from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.arrivals import follow_rhythm, next_from_weeks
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
    stream_key,
    whole_ticks,
)
from fastyard_kernels.port.variates import BLOCK, draw
from fastyard_kernels.port.yard import Station, train_at

INSIDE = -1  # a train's `departure` until it has one
ABSENT = -1  # a recorded value that is to be drawn


@inline
def nth_value(station: Station, purpose: int, index: int, block: NDArray[Any]) -> float:
    """The values of a purpose, asked for in order. `block` keeps those already drawn."""
    if index % BLOCK == 0:
        draw(station.variables[purpose], stream_key(station.run, purpose), index, block, station.drawn)
    return block[index % BLOCK]


@inline
def _repair_ticks(station: Station, unloading: int) -> int:
    """The repairs that interrupt one train. Failures are a Poisson process in unloading time."""
    yard, repair = station.yard, 0
    yard.unloading_to_failure -= unloading
    while yard.unloading_to_failure < 0:
        yard.unloading_to_failure += nth_value(station, UPTIME, yard.failures, yard.uptimes)
        length = whole_ticks(nth_value(station, REPAIR, yard.failures, yard.repairs))
        repair += length if yard.failures else 0  # the first only starts the clock
        yard.failures += 1
    return min(repair, LONGEST_TICKS)


@inline
def _overlay(recorded: int, drawn: int) -> int:
    return drawn if recorded == ABSENT else recorded


@hot
def supply_trains(station: Station) -> None:
    """Put the next block of trains in the ring. The run has overflowed if that replaces one still inside."""
    run, yard, drawn, calendar = station.run, station.yard, station.drawn, station.calendar
    first, recorded = yard.drawn_trains, station.recorded[yard.drawn_trains : yard.drawn_trains + BLOCK]
    yard.drawn_trains += BLOCK
    draw_wagons(station.variables, run, first, drawn)
    for at in range(len(recorded)):
        drawn.wagons[at] = _overlay(recorded[at].wagons, int(drawn.wagons[at]))
    draw_times(station.variables, run, first, drawn)

    steady_clock, overflowed = yard.steady_clock, False
    for at in range(BLOCK):
        train = train_at(station, first + at)
        overflowed |= train.departure == INSIDE
        steady_clock += whole_ticks(drawn.ticks[GAP, at])
        train.wagons, train.train_class = int(drawn.wagons[at]), int(drawn.train_class[at])
        train.arrival, train.departure = steady_clock, INSIDE
        train.arrival_service = whole_ticks(drawn.ticks[ARRIVAL_SERVICE, at])
        train.unloading = whole_ticks(drawn.ticks[UNLOADING, at])
        train.departure_service = whole_ticks(drawn.ticks[DEPARTURE_SERVICE, at])
    yard.steady_clock = steady_clock
    yard.overflowed |= overflowed

    for at in range(len(recorded)):
        train, record = train_at(station, first + at), recorded[at]
        train.arrival = record.arrival
        train.arrival_service = _overlay(record.arrival_service, train.arrival_service)
        train.unloading = _overlay(record.unloading, train.unloading)
        train.departure_service = _overlay(record.departure_service, train.departure_service)
    if len(calendar.traffic_before_hour):
        for at in range(BLOCK):
            train = train_at(station, first + at)
            train.arrival = follow_rhythm(train.arrival, calendar.traffic_before_hour, run.hour)
    if len(station.layers):
        for at in range(BLOCK):
            train = train_at(station, first + at)
            train.arrival, yard.weeks_begun = next_from_weeks(run, calendar, station.layers, yard.weeks_begun)
    if station.variables[UPTIME].base:
        for at in range(BLOCK):
            train = train_at(station, first + at)
            train.repair = _repair_ticks(station, train.unloading)
