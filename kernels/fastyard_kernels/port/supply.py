"""Keeps the general kernel supplied with trains, drawn or recorded, a block at a time."""

from typing import Any, NamedTuple

from numpy import int64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.arrivals import draw_arrivals
from fastyard_kernels.port.counting import INSIDE
from fastyard_kernels.port.draws import (
    LONGEST_TICKS,
    draw_times,
    draw_wagons,
    follow_seasons,
    repair_ticks,
    rounded,
    whole_ticks,
)
from fastyard_kernels.port.purposes import ARRIVAL_SERVICE, DEPARTURE_SERVICE, UNLOADING, UPTIME
from fastyard_kernels.port.records import Calendar
from fastyard_kernels.port.vector import BLOCK, load_block, store
from fastyard_kernels.port.yard import ring_place

ABSENT = -1  # a recorded value that is to be drawn


class Sources(NamedTuple):
    """Where a run's trains come from."""

    variables: NDArray[Any]
    calendar: Calendar
    recorded: NDArray[Any]  # TRAIN: if there are any, these arrive in place of drawn trains
    layers: NDArray[Any]


@inline
def _overlay(recorded: int, drawn: int) -> int:
    return drawn if recorded == ABSENT else recorded


@hot
def supply_trains(yard: Any, trains: NDArray[Any], sources: Sources, is_logged: bool) -> None:
    """Put the next block of trains in the ring."""
    drawn, first, variables = yard.drawn, yard.drawn_trains, sources.variables
    block, recorded = trains[ring_place(trains, first) :], sources.recorded[first : first + BLOCK]
    count = len(recorded) if len(sources.recorded) else BLOCK
    draw_wagons(yard.progress, variables, yard.run, first, drawn)
    for at in range(len(recorded)):
        drawn.wagons[at] = _overlay(recorded[at].wagons, int(drawn.wagons[at]))
    draw_times(yard.progress, variables, first, drawn)
    draw_arrivals(yard.progress, variables, yard.run, sources.calendar, sources.layers, first, drawn)
    for at in range(BLOCK if len(recorded) else 0):
        drawn.arrivals[at] = recorded[min(at, len(recorded) - 1)].arrival
    if len(sources.calendar.month_ends_h):
        follow_seasons(variables, yard.run, sources.calendar, first, drawn)

    for purpose in range(ARRIVAL_SERVICE, DEPARTURE_SERVICE + 1):
        store(yard.ticks, purpose * BLOCK, rounded(load_block(drawn.ticks[purpose], 0), LONGEST_TICKS, int64))
    for at in range(BLOCK):
        block[at].arrival = block[at].due = drawn.arrivals[at] - yard.time_origin
        block[at].departure = INSIDE
        block[at].arrival_service = yard.ticks[ARRIVAL_SERVICE, at]
        block[at].unloading = yard.ticks[UNLOADING, at]
        block[at].departure_service = yard.ticks[DEPARTURE_SERVICE, at]
    yard.drawn_trains = first + count

    has_breakdowns = variables[UPTIME].base > 0
    for at in range(count if is_logged or has_breakdowns or yard.run.sets or len(recorded) else 0):
        train = block[at]
        train.wagons, train.train_class = int(drawn.wagons[at]), int(drawn.train_class[at])
        train.away = whole_ticks(drawn.aways[at])
        if len(recorded):
            train.arrival_service = _overlay(recorded[at].arrival_service, train.arrival_service)
            train.unloading = _overlay(recorded[at].unloading, train.unloading)
            train.departure_service = _overlay(recorded[at].departure_service, train.departure_service)
        if has_breakdowns:
            train.repair = repair_ticks(yard.progress, variables, yard.run, train.unloading, drawn)
