"""An upper bound on the trains that can be inserted, from the busiest resource.

Each line, set of tracks and switch group is taken alone. Its limit is the most trains that it could serve
in the gaps that the timetable leaves, if the inserted trains met each other nowhere else.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.station.insertion import Inserter
from fastyard_kernels.station.arrays import ARRIVE, DEPART, MOVES, NONE
from fastyard_kernels.station.bookings import FREE

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Bound:
    """No more than `trains` fit, and `resource` is what stops them."""

    trains: int
    resource: str


class _Limit(NamedTuple):
    """The trains of each service, times its `weights`, add up to at most `room`."""

    resource: str
    weights: NDArray[np.int64]
    room: int


class _Use(NamedTuple):
    """A service holds a resource for `ticks`, from any one of `starts`."""

    service: int
    starts: NDArray[np.int64]
    ticks: int


def upper_bound(inserter: Inserter) -> Bound:
    """The tightest of the limits, for the wanted mix or for any mix."""
    limits = list(_Room(inserter).limits())
    weights, room = np.array([limit.weights for limit in limits]), np.array([limit.room for limit in limits])
    if inserter.services.keep_mix:
        sequence = inserter.services.sequence
        most = [
            np.searchsorted(row[sequence].cumsum(), space, "right")
            for row, space in zip(weights, room, strict=True)
        ]
        return Bound(int(min(most)), limits[int(np.argmin(most))].resource)
    from scipy.optimize import linprog

    best = linprog(-np.ones(weights.shape[1]), A_ub=weights, b_ub=room)
    return Bound(int(1e-6 - best.fun), limits[int(np.argmin(best.ineqlin.marginals * room))].resource)


def _free_for(cells: NDArray[np.int32], offset: int, ticks: int) -> Mask:
    """[resource, arrival]: whether it is free, within the horizon, for `ticks` from `offset` after then."""
    horizon = cells.shape[1]
    free_so_far = np.pad((cells == FREE).cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
    starts = np.arange(horizon) + offset
    return (
        free_so_far[:, (starts + ticks).clip(0, horizon)] - free_so_far[:, starts.clip(0, horizon)] == ticks
    )


def _most_apart(uses: Sequence[_Use]) -> int:
    """The most uses that do not overlap. Always taking the one that ends first is optimal."""
    starts = np.concatenate([use.starts for use in uses])
    ends = np.concatenate([use.starts + use.ticks for use in uses])
    order = starts.argsort()
    soonest_end = np.minimum.accumulate(ends[order][::-1])[::-1]
    following = np.searchsorted(starts[order], soonest_end)
    count = place = 0
    while place < len(starts):
        count, place = count + 1, following[place]
    return count


def _ticks_covered(uses: Sequence[_Use]) -> int:
    starts = np.concatenate([use.starts for use in uses])
    ends = np.concatenate([use.starts + use.ticks for use in uses])
    size = ends.max(initial=0) + 1
    return int(
        np.count_nonzero((np.bincount(starts, minlength=size) - np.bincount(ends, minlength=size)).cumsum())
    )


class _Room:
    """Where each service would fit if it were the only train inserted, and could choose its track."""

    def __init__(self, inserter: Inserter) -> None:
        self.planner, self.services, self.chart = inserter.planner, inserter.services, inserter.chart
        self.station, self.fans = self.planner.station, self.services.trains.fan
        lists = self.services.trains.track_lists[self.services.trains.track_list]
        self.tracks = [[track for track in row if track != NONE] for row in lists.tolist()]
        self.fits = [self._fits(service) for service in range(len(lists))]
        self.arrivals = [np.flatnonzero(fits.any(axis=0)) for fits in self.fits]

    def _routes(self, service: int, move: int, track: int) -> NDArray[np.int32]:
        return self.station.ranked_routes[slice(*self.station.fans[self.fans[service, move], track])]

    def _moves(self, service: int) -> list[int]:
        return [move for move in range(MOVES) if self.fans[service, move] != NONE]

    def _fits(self, service: int) -> Mask:
        """[track, arrival]"""
        chart, buffer, starts = self.chart, self.services.buffer, self.services.starts[service]
        fits = _free_for(chart.tracks, -buffer, self.services.track_ticks[service] + buffer)
        fits &= np.isin(np.arange(len(fits)), self.tracks[service])[:, None]
        for move, lines in ((ARRIVE, chart.arrivals), (DEPART, chart.departures)):
            fits &= _free_for(lines[[self.fans[service, move]]], starts[move], 1)
        for move in self._moves(service):
            for track in self.tracks[service]:
                routes = chart.routes[self._routes(service, move, track)]
                fits[track] &= _free_for(routes, starts[move], self.station.move_ticks[move]).any(axis=0)
        return fits

    def _use(self, service: int, move: int, ticks: int) -> _Use:
        return _Use(service, self.arrivals[service] + self.services.starts[service, move], int(ticks))

    def limits(self) -> Iterator[_Limit]:
        """Every limit. Of equally tight ones, the earlier is named."""
        yield from self._line_limits()
        yield from self._switch_limits()
        yield from self._track_limits()

    def _shared(
        self, resource: str, copies: Sequence[Sequence[_Use]], demands: Sequence[_Use]
    ) -> Iterator[_Limit]:
        """The limits, by count and by time, of a pool of which each demand takes one copy."""
        services, count = [use.service for use in demands], len(self.fits)
        yield _Limit(resource, np.bincount(services, minlength=count), sum(map(_most_apart, copies)))
        ticks = np.bincount(services, [use.ticks for use in demands], count).astype(np.int64)
        yield _Limit(resource, ticks, sum(map(_ticks_covered, copies)))

    def _alone_and_together(self, resource: str, uses: Sequence[_Use]) -> Iterator[_Limit]:
        for group in [uses, *([use] for use in uses)] if uses else []:
            yield from self._shared(resource, [group], group)

    def _line_limits(self) -> Iterator[_Limit]:
        for move, word in ((ARRIVE, "arrivals from"), (DEPART, "departures to")):
            for line, name in enumerate(self.planner.lines):
                if headway := self.station.headway[line]:
                    users = np.flatnonzero(self.fans[:, move] == line).tolist()
                    uses = [self._use(service, move, headway) for service in users]
                    yield from self._alone_and_together(f"the headway of {word} {name}", uses)

    def _switch_limits(self) -> Iterator[_Limit]:
        layout = self.planner.layout
        choices = {
            (service, move): np.concatenate([self._routes(service, move, track) for track in tracks])
            for service, tracks in enumerate(self.tracks)
            for move in self._moves(service)
        }
        for group, crosses in zip(layout.throat_of_group, layout.crossings().T, strict=True):
            if layout.conflicts[crosses][:, crosses].all():  # a user's own table may say otherwise
                uses = [
                    self._use(service, move, self.station.move_ticks[move])
                    for (service, move), routes in choices.items()
                    if crosses[routes].all()
                ]
                yield from self._alone_and_together(f"switch group {group}", uses)

    def _track_limits(self) -> Iterator[_Limit]:
        everyone, buffer = range(len(self.fits)), self.services.buffer
        kinds = self.services.trains.kind
        groups = [
            *((service,) for service in everyone),
            *(tuple(other for other in everyone if kinds[other] == kind) for kind in kinds),
            *(tuple(other for other in everyone if {*self.tracks[other]} <= {*own}) for own in self.tracks),
            tuple(everyone),
        ]
        for group in dict.fromkeys(groups):
            tracks = sorted({track for service in group for track in self.tracks[service]})
            copies = [
                [
                    _Use(s, np.flatnonzero(self.fits[s][track]), int(self.services.track_ticks[s]) + buffer)
                    for s in group
                ]
                for track in tracks
            ]
            names = ", ".join(self.planner.tracks[track] for track in tracks)
            yield from self._shared(f"track{'s' * (len(tracks) > 1)} {names}", copies, copies[0])
