"""The timetable for a given number of trains a day.

Room for an extra train is looked for within one period, from an empty station. Extra trains are not pinned,
so on a disturbed day they take whichever track is free.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.station.chains import UNITS
from fastyard.station.encoding import Planner
from fastyard.station.mix import Mix, apportion
from fastyard.station.repetition import run_once
from fastyard.station.sections import DAY_MIN, Train
from fastyard_kernels.station.arrays import MOVES, NONE
from fastyard_kernels.station.bookings import FREE, Bookings, book_first, book_timetable

_GOLDEN_SECTION = (5**0.5 - 1) / 2


def _scattered(count: int) -> NDArray[np.float64]:
    """Points of [0, 1), of which any first few are evenly spread."""
    return (np.arange(1, count + 1, dtype=np.float64) * _GOLDEN_SECTION) % 1


def count_trains(planner: Planner, timetable: Sequence[Train]) -> int:
    """Arrivals: a pair of units counts as two, and a light locomotive not at all."""
    return sum(duty.kind != "locomotive" for duty in planner.of_timetable(timetable)[0])


def demanded_timetable(planner: Planner) -> list[Train]:
    """The scenario's timetable, thinned or filled to `demand.trains_per_day`.

    The timetable for more trains holds every train of that for fewer, so that a curve over them is smooth.
    """
    scenario = planner.scenario
    timetable, per_day = scenario.timetable, scenario.demand.trains_per_day
    if per_day is None:
        return timetable
    extra = round(per_day * scenario.period_min / DAY_MIN) - count_trains(planner, timetable)
    if extra <= 0:
        return _thinned(planner, -extra)
    mix = Mix(planner, timetable)
    return [*timetable, *mix.trains(spread(mix, scattered_arrivals(planner, extra)).tolist())]


def spread(mix: Mix, wishes: NDArray[np.int64]) -> NDArray[np.int64]:
    """A service and an arrival for each wished-for tick: the next tick with room, or else that very tick.

    These trains are not pinned, so that on a disturbed day they take whichever track is free.
    """
    planner, run = mix.planner, run_once(mix.planner, mix.timetable)
    rows = [len(planner.layout.routes), *[len(planner.tracks)] * 2, *[len(planner.lines)] * 2]
    cells = np.full((sum(rows), planner.period), FREE, np.int32)
    bookings = Bookings(cells, *np.split(cells, np.cumsum(rows)[:-1]))
    book_timetable(planner.station, run.plan.trains, run.log, bookings)

    ticks, routes = np.tile(np.arange(planner.period), 2), np.zeros(MOVES, np.int64)
    extras, hopeless = np.column_stack([apportion(mix.shares, len(wishes)), wishes]), set()
    for row, (service, wish) in enumerate(extras.tolist()):
        if service in hopeless:
            continue
        arrival = book_first(
            planner.station, bookings, mix.arrays, service, ticks[wish : wish + planner.period], routes
        )
        if arrival == NONE:
            hopeless.add(service)
        else:
            extras[row] = service, arrival
    return extras


def scattered_arrivals(planner: Planner, count: int) -> NDArray[np.int64]:
    """Ticks spread over the time for which the station is open."""
    is_open = np.diff(planner.clock.open_ticks(np.arange(planner.period + 1))) > 0
    ticks = np.flatnonzero(is_open) if is_open.any() else np.arange(planner.period)
    return ticks[(_scattered(count) * len(ticks)).astype(np.int64)]


def _thinned(planner: Planner, count: int) -> list[Train]:
    timetable = planner.scenario.timetable
    duties, _ = planner.of_timetable(timetable)
    rows = [row for row, duty in enumerate(duties) if duty.kind not in (*UNITS, "locomotive")]
    if count > len(rows):
        raise InputError(
            f"demand.trains_per_day = {planner.scenario.demand.trains_per_day:g} is too few: "
            f"the timetable's {count_trains(planner, timetable) - len(rows)} units are never left out."
        )
    rows.sort(key=lambda row: timetable[row].planned_arrival_min)
    dropped = {rows[place] for place in _scattered(len(rows)).argsort()[:count]}
    return [train for row, train in enumerate(timetable) if row not in dropped]
