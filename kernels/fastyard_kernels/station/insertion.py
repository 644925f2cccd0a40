"""Adding trains to a chart: one at a time, or by a randomised search."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.station.arrays import NONE, Station, wide
from fastyard_kernels.station.bookings import Chart, Services, book_train, find_room
from fastyard_kernels.station.chance import Stream, below, restart, uniform

Longs = NDArray[np.int64]

# The columns of a list of inserted trains.
SERVICE, ARRIVAL = range(2)


class Draft(NamedTuple):
    """A chart, and the trains that have been added to it so far."""

    station: Station
    chart: Chart
    services: Services
    inserted: Longs  # [train, column]
    size: Longs  # [0]: the rows of `inserted` that are in use
    routes: Longs  # [move]: scratch space


class Search(NamedTuple):
    """The state of one search."""

    base: NDArray[np.int32]  # the chart's cells with no train inserted
    best: Longs  # [train, column]
    ticks: Longs  # every tick, twice over, so that a slice can wrap round the horizon
    tally: Longs  # [service]: scratch space
    stream: Stream


@hot
def _insert_first(draft: Draft, service: int, arrivals: Longs, only_track: int) -> bool:
    for arrival in arrivals:
        track = find_room(draft.station, draft.chart, draft.services, service, arrival, draft.routes)
        if track != NONE and (only_track == NONE or only_track == track):  # noqa: SIM109
            book_train(draft.station, draft.chart, draft.services, service, arrival, track, draft.routes)
            row = draft.size[0]
            draft.inserted[row, SERVICE], draft.inserted[row, ARRIVAL] = service, arrival
            draft.size[0] += 1
            return True
    return False


@kernel
def insert_first(draft: Draft, service: int, arrivals: Longs, only_track: int) -> bool:
    """Insert a train at the first of `arrivals` that has room for it, on `only_track` unless that is NONE."""
    return _insert_first(draft, service, arrivals, only_track)


@inline
def _copy(source: NDArray[np.integer], target: NDArray[np.integer], rows: int) -> None:
    for row in range(rows):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@inline
def _next_in_mix(draft: Draft, surplus: Longs, met: int) -> int:
    """The first place in the mix, from `met` on, that no train of `surplus` fills."""
    while surplus[draft.services.sequence[met]] > 0:
        surplus[draft.services.sequence[met]] -= 1
        met += 1
    return met


@kernel
def improve(draft: Draft, search: Search, size: int, seed: int, number: int, rounds: int) -> int:
    """Improve on the first `size` trains of `search.best` by ruin and recreate. Gives their new number.

    A round clears a span of time, and then adds trains until the mix, or else every service, finds no room.
    """
    stream, tally, horizon = search.stream, search.tally, search.base.shape[1]
    any_track = wide(NONE)
    restart(stream, seed, number)
    for _ in range(rounds):
        # Mostly short spans, which are easy to refill; now and then a long one, to leave a dead end.
        width = 1 + int(horizon * uniform(stream) ** 4) if size else 2 * horizon
        middle = below(stream, horizon)
        start, stop = max(0, middle - width // 2), min(horizon, middle + width // 2 + 1)
        _copy(search.base, draft.chart.cells, len(search.base))
        draft.size[0] = 0
        for service in range(len(tally)):
            tally[service] = 0 if draft.services.keep_mix else service
        for train in range(size):
            service, arrival = search.best[train, SERVICE], search.best[train, ARRIVAL]
            if not start <= arrival < stop:
                kept = _insert_first(draft, service, search.ticks[arrival : arrival + 1], any_track)
                tally[service] += kept and draft.services.keep_mix

        # With a mix, `tally` counts the trains not yet matched to it; without, it lists the hopeful services.
        met, hopefuls = wide(0), 1 if draft.services.keep_mix else len(tally)
        while hopefuls:
            pick = below(stream, hopefuls)
            if draft.services.keep_mix:
                met = _next_in_mix(draft, tally, met)
            service = draft.services.sequence[met] if draft.services.keep_mix else tally[pick]
            # Scanning from the start of the span packs trains tight; from within it, it tries something new.
            first = start + (below(stream, stop - start) if uniform(stream) < 0.5 else 0)
            if _insert_first(draft, service, search.ticks[first : first + horizon], any_track):
                met += 1
            else:
                hopefuls -= 1
                tally[pick] = tally[hopefuls]
        in_mix = met == draft.size[0] or not draft.services.keep_mix
        if in_mix and draft.size[0] >= size:  # a tie lets the search drift towards an opening
            size = draft.size[0]
            _copy(draft.inserted, search.best, size)
    return size
