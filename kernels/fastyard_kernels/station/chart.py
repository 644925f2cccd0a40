"""A chart of what is taken at each tick, for a timetable that repeats.

A pinned train that finds all its cells free never waits. Nor does it change anything for another train: each
still finds free the track and route that it chose before, and no better one.
"""

from typing import NamedTuple

import numpy as np

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.station.arrays import ARRIVE, DEPART, MOVES, NONE, Ints, Log, Station, Trains, wide

# A cycle so long that nothing ever comes round again.
ONE_OFF = 2**40


class Chart(NamedTuple):
    """Each array is [resource, column], and counts the reasons why a new train may not use it then.

    A train that is inserted runs again every `cycle`, so an occupation also bars the ticks that lie whole
    cycles before it. The columns reach past both ends of the period, so that no test has to wrap round.
    """

    routes: Ints  # the route or one in conflict with it is occupied, or the station is closed
    tracks: Ints  # a train stands there, or it is kept empty ahead of an inserted train
    arrivals: Ints  # [line, column]: a headway or the single-track rule bars an arrival
    departures: Ints
    origin: int  # the column of tick 0
    cycle: int


@inline
def _last_on_chart(chart: Chart, start: int) -> int:
    """The column of a tick, or for one beyond the chart, of its last repetition on the chart."""
    column, columns = start + chart.origin, chart.routes.shape[1]
    return column if column < columns else column - ((column - columns) // chart.cycle + 1) * chart.cycle


@inline
def _add(cells: Ints, row: int, column: int, ticks: int, cycle: int, amount: int) -> None:
    while column + ticks > 0:
        # Unsigned, so that Numba drops its test for a negative index.
        for each in range(np.uint64(max(column, 0)), np.uint64(min(column + ticks, cells.shape[1]))):
            cells[row, each] += amount
        column -= cycle


@hot
def mark(chart: Chart, cells: Ints, row: int, start: int, end: int, amount: int) -> None:
    """Add `amount` to a span of ticks, and to the same span in every earlier cycle."""
    _add(cells, row, _last_on_chart(chart, start), end - start, chart.cycle, amount)


@inline
def is_free(chart: Chart, cells: Ints, row: int, start: int, end: int) -> bool:
    """Whether nothing bars a span of ticks."""
    tick = start
    while tick < end and cells[row, tick + chart.origin] == 0:
        tick += 1
    return tick == end


@inline
def is_track_free(chart: Chart, track: int, start: int, end: int) -> bool:
    """`is_free` for a long span. Its two ends mostly settle it, and the rest is read in vectors."""
    row = chart.tracks[track]
    first, stop = np.uint64(start + chart.origin), np.uint64(end + chart.origin)
    if row[first] or row[stop - np.uint64(1)]:
        return False
    taken = np.int32(0)
    for column in range(first, stop):
        taken = np.int32(taken | row[column])
    return taken == 0


@hot
def mark_move(
    station: Station, chart: Chart, move: int, line: int, route: int, start: int, amount: int
) -> None:
    """Add `amount` to all that one move bars."""
    column, ticks = _last_on_chart(chart, start), wide(station.move_ticks[move])
    for other in range(len(station.conflicts)):
        if station.conflicts[route, other]:
            _add(chart.routes, other, column, ticks, chart.cycle, amount)
    if move == ARRIVE:
        headway = station.headway[line]
        mark(chart, chart.arrivals, line, start - headway + 1, start + headway, amount)
        mark(chart, chart.departures, line, start - station.round_trip[line] + 1, start, amount)
    elif move == DEPART:
        headway = station.headway[line]
        mark(chart, chart.departures, line, start - headway + 1, start + headway, amount)
        mark(chart, chart.arrivals, line, start + 1, start + station.round_trip[line], amount)


@kernel
def mark_run(station: Station, trains: Trains, log: Log, until: int, chart: Chart) -> None:
    """Enter the maintenance window, and the moves that a run began before `until`, into an empty chart."""
    once = wide(1)
    if station.closed_ticks:
        for closing in range(
            station.closed_from - station.day_ticks, chart.routes.shape[1], station.day_ticks
        ):
            for route in range(len(station.conflicts)):
                mark(chart, chart.routes, route, closing, closing + station.closed_ticks, once)
    for train in range(len(trains.kind)):
        for move in range(MOVES):
            start, route = wide(log.start[train, move]), wide(log.route[train, move])
            if start < until and route != NONE:
                mark_move(station, chart, move, wide(trains.fan[train, move]), route, start, once)
            if start < until and move == ARRIVE:
                mark(chart, chart.tracks, wide(log.track[train]), start, min(log.cleared[train], until), once)
