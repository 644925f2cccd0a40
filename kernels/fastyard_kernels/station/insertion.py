"""Adding pinned trains to a chart: one at a time, or by a randomised search."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.station.arrays import ARRIVE, DEPART, MOVES, NONE, Longs, Services, Station, wide
from fastyard_kernels.station.chance import Stream, below, restart, uniform
from fastyard_kernels.station.chart import ONE_OFF, Chart, is_free, is_track_free, mark, mark_move

# The columns of a list of inserted trains. The route of a move is in column ROUTES + move.
SERVICE, ARRIVAL, TRACK, ROUTES = range(4)
COLUMNS = ROUTES + MOVES

_SHARE_IN_FLIGHTS = 0.25  # of the rounds of a search

# `at_random` is false. Numba would compile the callee once more for a literal False.
_BEST_FIRST: Any = np.bool_(False)


class Draft(NamedTuple):
    """A chart, and the trains that have been added to it so far."""

    station: Station
    chart: Chart
    services: Services
    possible: NDArray[np.bool_]  # [service]: false if one train of it alone would overrun the period
    period: int
    inserted: Longs  # [train, column]
    size: Longs  # [0]: the rows of `inserted` that are in use
    stream: Stream


class Search(NamedTuple):
    """The working memory of one search."""

    ticks: Longs  # every tick, twice over, so that a slice can wrap round the period
    removed: Longs  # [train, column]: the trains that a round has taken out
    tally: Longs  # [service]


@inline
def _free_route(draft: Draft, fan: int, track: int, start: int, end: int, at_random: bool) -> int:
    """A route that stays free: the best, or the first after a random place in the ranking."""
    station, chart = draft.station, draft.chart
    first, stop = station.fans[fan, track, 0], station.fans[fan, track, 1]
    place = first + (below(draft.stream, wide(stop - first)) if at_random else 0)
    for _ in range(first, stop):
        if is_free(chart, chart.routes, station.ranked_routes[place], start, end):
            return station.ranked_routes[place]
        place = place + 1 if place + 1 < stop else first
    return NONE


@inline
def _line_allows(draft: Draft, service: int, move: int, arrival: int) -> bool:
    chart, line = draft.chart, draft.services.trains.fan[service, move]
    cells = chart.arrivals if move == ARRIVE else chart.departures
    return line < 0 or cells[line, chart.origin + arrival + draft.services.starts[service, move]] == 0


@inline
def _fits(draft: Draft, service: int, arrival: int, track: int, at_random: bool) -> bool:
    """Whether a train fits on `track`. If so, its routes are left in the first unused row of `inserted`."""
    chart, services = draft.chart, draft.services
    cleared = arrival + services.track_ticks[service]
    if not is_track_free(chart, track, arrival - services.buffer, cleared):
        return False
    for move in range(MOVES):
        fan, route = services.trains.fan[service, move], wide(NONE)
        if fan >= 0:
            start = arrival + services.starts[service, move]
            route = _free_route(draft, fan, track, start, start + draft.station.move_ticks[move], at_random)
            if route == NONE:
                return False
        draft.inserted[draft.size[0], ROUTES + move] = route
    return True


@hot
def _mark_train(draft: Draft, train: Longs, amount: int) -> None:
    """Book a row of `inserted` with an `amount` of 1, or cancel it with -1."""
    chart, services, service = draft.chart, draft.services, train[SERVICE]
    # It is entered at a repetition beyond the chart's end, so that all the earlier ones are marked.
    cycles = 0 if chart.cycle == ONE_OFF else chart.routes.shape[1] // chart.cycle + 2
    arrival = train[ARRIVAL] + cycles * chart.cycle
    for move in range(MOVES):
        if train[ROUTES + move] != NONE:
            line, start = wide(services.trains.fan[service, move]), arrival + services.starts[service, move]
            mark_move(draft.station, chart, move, line, train[ROUTES + move], start, amount)
    cleared = arrival + services.track_ticks[service]
    mark(chart, chart.tracks, train[TRACK], arrival - services.buffer, cleared, amount)


@hot
def _insert_first(draft: Draft, service: int, arrivals: Longs, only_track: int, at_random: bool) -> bool:
    if not draft.possible[service]:
        return False
    trains = draft.services.trains
    tracks = trains.track_lists[trains.track_list[service]]
    first_rank = below(draft.stream, len(tracks)) if at_random else 0
    for arrival in arrivals:
        if not (
            _line_allows(draft, service, ARRIVE, arrival) and _line_allows(draft, service, DEPART, arrival)
        ):
            continue
        for rank in range(first_rank, first_rank + len(tracks)):
            track = tracks[rank if rank < len(tracks) else rank - len(tracks)]
            allowed = track != NONE if only_track == NONE else track == only_track
            if allowed and _fits(draft, service, arrival, track, at_random):
                train = draft.inserted[draft.size[0]]
                train[SERVICE], train[ARRIVAL], train[TRACK] = service, arrival, track
                _mark_train(draft, train, wide(1))
                draft.size[0] += 1
                return True
    return False


@kernel
def insert_first(draft: Draft, service: int, arrivals: Longs, only_track: int) -> bool:
    """Insert a train at the first of `arrivals` that has room for it, on `only_track` unless that is NONE."""
    return _insert_first(draft, service, arrivals, only_track, _BEST_FIRST)


@inline
def _copy(source: Longs, target: Longs) -> None:
    for column in range(COLUMNS):
        target[column] = source[column]


@inline
def _ruin(draft: Draft, search: Search, start: int, width: int) -> int:
    """Move the trains that arrive in a span, which may wrap, to `search.removed`. Gives their number."""
    kept = removed = 0
    for row in range(draft.size[0]):
        train = draft.inserted[row]
        since_start = train[ARRIVAL] - start + (draft.period if train[ARRIVAL] < start else 0)
        if since_start < width:
            _mark_train(draft, train, wide(-1))
            _copy(train, search.removed[removed])
            removed += 1
        else:
            _copy(train, draft.inserted[kept])
            kept += 1
    draft.size[0] = kept
    return removed


@hot
def _insert_near(draft: Draft, search: Search, service: int, start: int, width: int) -> bool:
    """Scanning from the start of the span packs trains tight; from within it, it tries something new."""
    first = start + (below(draft.stream, width) if uniform(draft.stream) < 0.5 else 0)
    first %= draft.period
    arrivals = search.ticks[first : first + draft.period]
    return _insert_first(draft, service, arrivals, wide(NONE), uniform(draft.stream) < 0.5)


@inline
def _refill_in_flights(draft: Draft, search: Search, start: int, wanted: int) -> None:
    """Add what the first `wanted` trains of the mix lack, one service after another, packed tight.

    Trains of one service follow each other closely, where trains in turn would not, as on a single line.
    """
    lacking = search.tally
    for service in range(len(lacking)):
        lacking[service] = 0
    for place in range(wanted):
        lacking[draft.services.sequence[place]] += 1
    for row in range(draft.size[0]):
        lacking[draft.inserted[row, SERVICE]] -= 1
    first = below(draft.stream, len(lacking))
    for turn in range(len(lacking)):
        service = (first + turn) % len(lacking)
        while lacking[service] and _insert_near(draft, search, service, start, wide(1)):
            lacking[service] -= 1


@inline
def _refill_in_mix(draft: Draft, search: Search, start: int, width: int) -> bool:
    """Add the trains that the mix lacks, in turn, until one finds no room. Says whether the mix holds."""
    unmatched, sequence = search.tally, draft.services.sequence
    for service in range(len(unmatched)):
        unmatched[service] = 0
    for row in range(draft.size[0]):
        unmatched[draft.inserted[row, SERVICE]] += 1
    for place in range(len(sequence)):
        service = wide(sequence[place])
        if unmatched[service]:
            unmatched[service] -= 1
        elif not _insert_near(draft, search, service, start, width):
            return place == draft.size[0]
    return False


@inline
def _refill_freely(draft: Draft, search: Search, start: int, width: int) -> None:
    """Add trains of services picked at random, until none finds room."""
    candidates, count = search.tally, len(search.tally)
    for service in range(count):
        candidates[service] = service
    while count:
        pick = below(draft.stream, count)
        if not _insert_near(draft, search, candidates[pick], start, width):
            count -= 1
            candidates[pick] = candidates[count]


@inline
def _undo(draft: Draft, search: Search, kept: int, removed: int) -> None:
    for row in range(kept, draft.size[0]):
        _mark_train(draft, draft.inserted[row], wide(-1))
    for row in range(removed):
        _copy(search.removed[row], draft.inserted[kept + row])
        _mark_train(draft, search.removed[row], wide(1))
    draft.size[0] = kept + removed


@inline
def _prefer_fixed_tracks(draft: Draft, search: Search) -> None:
    """Give each train in turn the best-ranked track and routes that are free at its time."""
    for row in range(draft.size[0]):
        train = draft.inserted[row]
        _mark_train(draft, train, wide(-1))
        arrivals = search.ticks[train[ARRIVAL] : train[ARRIVAL] + 1]
        _insert_first(draft, train[SERVICE], arrivals, wide(NONE), _BEST_FIRST)
        draft.size[0] -= 1
        _copy(draft.inserted[draft.size[0]], train)


@kernel
def improve(draft: Draft, search: Search, seed: int, number: int, rounds: int) -> None:
    """Improve on a draft by ruin and recreate.

    A round clears a span of time, and then adds trains until the mix, or else every service, finds no room.
    """
    restart(draft.stream, seed, number)
    for _ in range(rounds):
        size, start, width = draft.size[0], 0, draft.period
        if size:
            # Mostly short spans, which are easy to refill; now and then a long one, to leave a dead end.
            width = 1 + int(draft.period * uniform(draft.stream) ** 8)
            start = below(draft.stream, draft.period)
        removed, in_mix = _ruin(draft, search, start, width), True
        if draft.services.keep_mix:
            if uniform(draft.stream) < _SHARE_IN_FLIGHTS:
                _refill_in_flights(draft, search, start, size)
            in_mix = _refill_in_mix(draft, search, start, width)
        else:
            _refill_freely(draft, search, start, width)
        if draft.size[0] < size or not in_mix:  # a tie lets the search drift towards an opening
            _undo(draft, search, size - removed, removed)
    _prefer_fixed_tracks(draft, search)
