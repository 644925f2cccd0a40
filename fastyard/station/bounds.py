"""An upper bound on the trains that can be inserted, from the busiest resource.

Each line, set of tracks and switch group is taken alone. Its limit is the most trains that it could serve
in the gaps that the timetable leaves, if the inserted trains met each other nowhere else. Where the
timetable repeats, the gaps lie on a circle.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.station.insertion import Inserter
from fastyard_kernels.station.arrays import ARRIVE, DEPART, MOVES, NONE

Mask = NDArray[np.bool_]


class Resource(NamedTuple):
    """Something that limits the trains: in words, and as the lines, switch groups or tracks that it is."""

    words: str
    kind: str  # "line", "switch_group" or "track"
    names: tuple[str, ...]


@dataclass(frozen=True)
class Bound:
    """No more than `trains` fit, and `resource` is what stops them."""

    trains: int
    resource: Resource


class _Limit(NamedTuple):
    """The trains of each service, times its `weights`, add up to at most `room`."""

    resource: Resource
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


def _most_apart(uses: Sequence[_Use], cycle: int) -> int:
    """The most uses a cycle that do not overlap. Always taking the one that ends first is optimal.

    On a circle that rule goes round until it repeats itself. No timetable can beat its count for each lap.
    """
    starts = np.concatenate([use.starts % cycle for use in uses])
    ends = np.concatenate([use.starts % cycle + use.ticks for use in uses])
    if not len(starts):
        return 0
    order = starts.argsort()
    starts, ends = starts[order], ends[order]
    # [place]: the soonest end of a use from that place on, in this lap or the next.
    soonest_end = np.minimum.accumulate(ends[::-1])[::-1].clip(max=ends.min() + cycle)
    laps_on, ticks = np.divmod(soonest_end, cycle)
    wraps, following = np.divmod(np.searchsorted(starts, ticks), len(starts))
    laps_on += wraps

    seen: dict[int, tuple[int, int]] = {}
    place = laps = 0
    while place not in seen:
        seen[place] = (len(seen), laps)
        place, laps = int(following[place]), laps + int(laps_on[place])
    count_before, laps_before = seen[place]
    return (len(seen) - count_before) // (laps - laps_before)


def _ticks_covered(uses: Sequence[_Use], cycle: int) -> int:
    starts = np.concatenate([use.starts for use in uses])
    ends = np.concatenate([use.starts + use.ticks for use in uses])
    first, size = starts.min(initial=0), ends.max(initial=0) - starts.min(initial=0) + 1
    changes = np.bincount(starts - first, minlength=size) - np.bincount(ends - first, minlength=size)
    covered = np.flatnonzero(changes.cumsum())
    return int(np.count_nonzero(np.bincount(covered % cycle)))


class _Room:
    """Where each service would fit if it were the only train inserted, and could choose its track."""

    def __init__(self, inserter: Inserter) -> None:
        self.planner, self.services, self.chart = inserter.planner, inserter.services, inserter.chart
        self.station, self.fans = self.planner.station, self.services.trains.fan
        self.possible = inserter.possible
        lists = self.services.trains.track_lists[self.services.trains.track_list]
        self.tracks = [[track for track in row if track != NONE] for row in lists.tolist()]
        self.fits = [self._fits(service) for service in range(len(lists))]
        self.arrivals = [np.flatnonzero(fits.any(axis=0)) for fits in self.fits]

    def _routes(self, service: int, move: int, track: int) -> NDArray[np.int32]:
        return self.station.ranked_routes[slice(*self.station.fans[self.fans[service, move], track])]

    def _moves(self, service: int) -> list[int]:
        return [move for move in range(MOVES) if self.fans[service, move] >= 0]

    def _free_for(self, cells: NDArray[np.int32], offset: int, ticks: int) -> Mask:
        """[resource, arrival]: whether it is free for `ticks`, from `offset` after the arrival."""
        taken_so_far = np.pad((cells != 0).cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        start, period = self.chart.origin + offset, self.planner.period
        return (
            taken_so_far[:, start + ticks : start + ticks + period] == taken_so_far[:, start : start + period]
        )

    def _fits(self, service: int) -> Mask:
        """[track, arrival]"""
        chart, buffer, starts = self.chart, self.services.buffer, self.services.starts[service]
        if not self.possible[service]:
            return np.zeros((len(chart.tracks), self.planner.period), bool)
        fits = self._free_for(chart.tracks, -buffer, self.services.track_ticks[service] + buffer)
        fits &= np.isin(np.arange(len(fits)), self.tracks[service])[:, None]
        for move in self._moves(service):
            if move in (ARRIVE, DEPART):
                lines = chart.arrivals if move == ARRIVE else chart.departures
                fits &= self._free_for(lines[[self.fans[service, move]]], starts[move], 1)
            for track in self.tracks[service]:
                routes = chart.routes[self._routes(service, move, track)]
                fits[track] &= self._free_for(routes, starts[move], self.station.move_ticks[move]).any(axis=0)
        return fits

    def _use(self, service: int, move: int, ticks: int, ahead: int = 0) -> _Use:
        """A use that begins `ahead` of a move."""
        return _Use(service, self.arrivals[service] + self.services.starts[service, move] - ahead, int(ticks))

    def limits(self) -> Iterator[_Limit]:
        """Every limit. Of equally tight ones, the earlier is named."""
        yield from self._section_limits()
        yield from self._line_limits()
        yield from self._switch_limits()
        yield from self._track_limits()

    def _shared(
        self, resource: Resource, copies: Sequence[Sequence[_Use]], demands: Sequence[_Use]
    ) -> Iterator[_Limit]:
        """The limits, by count and by time, of a pool of which each demand takes one copy."""
        services, count = [use.service for use in demands], len(self.fits)
        most = sum(_most_apart(uses, self.chart.cycle) for uses in copies)
        yield _Limit(resource, np.bincount(services, minlength=count), most)
        ticks = np.bincount(services, [use.ticks for use in demands], count).astype(np.int64)
        yield _Limit(resource, ticks, sum(_ticks_covered(uses, self.chart.cycle) for uses in copies))

    def _alone_and_together(self, resource: Resource, uses: Sequence[_Use]) -> Iterator[_Limit]:
        for group in [uses, *([use] for use in uses)] if uses else []:
            yield from self._shared(resource, [group], group)

    def _section_limits(self) -> Iterator[_Limit]:
        """A train has a single-track section to itself just before it arrives, and after it departs."""
        for line, name in enumerate(self.planner.lines):
            if alone := int(min(self.station.headway[line], self.station.round_trip[line] // 2)):
                uses = [
                    self._use(service, move, alone, ahead=alone if move == ARRIVE else 0)
                    for move in (ARRIVE, DEPART)
                    for service in np.flatnonzero(self.fans[:, move] == line).tolist()
                ]
                if uses:
                    section = Resource(f"the single track of {name}", "line", (name,))
                    yield from self._shared(section, [uses], uses)

    def _line_limits(self) -> Iterator[_Limit]:
        for move, word in ((ARRIVE, "arrivals from"), (DEPART, "departures to")):
            for line, name in enumerate(self.planner.lines):
                if headway := self.station.headway[line]:
                    users = np.flatnonzero(self.fans[:, move] == line).tolist()
                    uses = [self._use(service, move, headway) for service in users]
                    resource = Resource(f"the headway of {word} {name}", "line", (name,))
                    yield from self._alone_and_together(resource, uses)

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
                resource = Resource(f"switch group {group}", "switch_group", (group,))
                yield from self._alone_and_together(resource, uses)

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
            names = tuple(self.planner.tracks[track] for track in tracks)
            resource = Resource(f"track{'s' * (len(names) > 1)} {', '.join(names)}", "track", names)
            yield from self._shared(resource, copies, copies[0])
