"""Finding a jam, and explaining it: which trains wait for what."""

import bisect
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from fastyard.station.chains import KINDS, MOVE_NAMES
from fastyard.station.encoding import RUN_OUT, EncodedStation, Planner
from fastyard_kernels.station.arrays import (
    ARRIVE,
    DEPART,
    FRONT_UNIT,
    IN_PLACE,
    LOCOMOTIVE,
    NEVER,
    NONE,
    SHUNT_IN,
    SHUNT_OUT,
    Log,
)

_SCHEMA = {
    "train": str,
    "kind": str,
    "at": str,
    "operation": str,
    "since_min": float,
    "waits_for": str,
    "resource": str,
    "held_by": str,
}


@dataclass(frozen=True)
class Jam:
    """The station at the moment when a jam showed. A jam is a wait of over `run.jam_min`.

    Attributes
    ----------
    at_min : float
        That moment, in minutes after 00:00 on the first day.
    deadlock : bool
        Whether some trains can never move again.
    waiting : polars.DataFrame
        A row for each waiting train: where it stands, since when, what it waits for, and which train holds
        that. In a deadlock, these are the trains that never move again.

    Examples
    --------
    >>> from fastyard import load_station, simulate_station
    >>> slow = load_station("ciyaowan", {"operations.reversal_min": 300, "variation": None})
    >>> simulate_station(slow).jam.deadlock
    False
    """

    at_min: float
    deadlock: bool
    waiting: pl.DataFrame


class _Cause(NamedTuple):
    waits_for: str
    resources: list[str]
    holders: list[str]


def find_jam(planner: Planner, plan: EncodedStation, log: Log, log_end: int) -> Jam | None:
    """A deadlock, or else the first wait of over `run.jam_min`, not counting maintenance."""
    clock, partner = planner.clock, plan.trains.partner
    arrived = log.start[:, ARRIVE] != NEVER
    stuck = (log.cleared == NEVER) & (plan.trains.kind != LOCOMOTIVE)
    lonely = np.flatnonzero(arrived & (partner != NONE) & ~arrived[partner])
    if log_end == RUN_OUT and len(lonely):
        tick = int(max(log.start[lonely, ARRIVE].max(), plan.trains.entry[partner[lonely]].max()))
        waiting = _Snapshot(planner, plan, log, tick).waiting(among=stuck)
        return Jam(clock.minutes(tick), True, waiting)

    limit = max(1, clock.ticks(planner.scenario.run.jam_min))
    due = clock.open_ticks(log.due.astype(np.int64))
    too_long = (log.due != NEVER) & (
        clock.open_ticks(log.start.clip(max=log_end).astype(np.int64)) - due > limit
    )
    if too_long.any():
        tick = bisect.bisect_right(range(log_end), due[too_long].min() + limit, key=clock.open_ticks) - 1
    elif log_end < RUN_OUT:
        tick = max(0, log_end - 1)
    else:
        return None
    waiting = _Snapshot(planner, plan, log, tick).waiting(among=np.ones(len(partner), bool))
    return Jam(clock.minutes(tick), False, waiting)


class _Snapshot:
    """Who holds what at one tick, once that tick's moves have been made."""

    def __init__(self, planner: Planner, plan: EncodedStation, log: Log, tick: int) -> None:
        self.planner, self.trains, self.log, self.tick = planner, plan.trains, log, tick
        self.is_combined = (plan.trains.kind == FRONT_UNIT) & (log.start[:, SHUNT_IN] < tick)
        self.names = plan.pair_names().zip_with(pl.Series(self.is_combined), plan.names())
        self.inside = (log.start[:, ARRIVE] <= tick) & (tick < log.cleared)
        self.on_track = {
            int(log.track[train]): self.names[train] for train in np.flatnonzero(self.inside).tolist()
        }
        moving = (log.route != NONE) & (log.start <= tick) & (tick - planner.station.move_ticks < log.start)
        self.on_route = {
            int(log.route[train, move]): self.names[train] for train, move in np.argwhere(moving).tolist()
        }

    def waiting(self, among: np.ndarray) -> pl.DataFrame:
        """A row for each train that is blocked, or that stands waiting for its partner to arrive."""
        log, partner, tick = self.log, self.trains.partner, self.tick
        rows = [
            self._row(train, self._operation(train, move), log.due[train, move], self._cause(train, move))
            for train, move in np.argwhere((log.due <= tick) & (tick < log.start) & among[:, None]).tolist()
        ]
        lonely = among & self.inside & (partner != NONE) & (log.start[partner, ARRIVE] > tick)
        for train in np.flatnonzero(lonely).tolist():
            cause = _Cause("partner", [self.names[int(partner[train])]], [])
            rows.append(self._row(train, "combine", log.start[train, ARRIVE], cause))
        return pl.DataFrame(rows, _SCHEMA, orient="row").sort("since_min", maintain_order=True)

    def _operation(self, train: int, move: int) -> str:
        return "start" if self.trains.fan[train, move] == IN_PLACE else MOVE_NAMES[move]

    def _row(self, train: int, operation: str, since: int, cause: _Cause) -> tuple[object, ...]:
        return (
            self.names[train],
            "combined" if self.is_combined[train] else KINDS[self.trains.kind[train]],
            self.planner.tracks[self.log.track[train]] if self.inside[train] else "outside",
            operation,
            self.planner.clock.minutes(int(since)),
            cause.waits_for,
            ", ".join(cause.resources) or None,
            ", ".join(dict.fromkeys(cause.holders)) or None,
        )

    def _cause(self, train: int, move: int) -> _Cause:
        """The most lasting of the things that stop a move."""
        planner, station, fan = self.planner, self.planner.station, self.trains.fan[train, move]
        tracks = self._tracks(train, move)
        if move == ARRIVE:
            if all(track in self.on_track for track in tracks):
                return _Cause(
                    "track", [planner.tracks[t] for t in tracks], [self.on_track[t] for t in tracks]
                )
            tracks = [track for track in tracks if track not in self.on_track]
        if planner.clock.next_open(self.tick, planner.move_ticks[move]) > self.tick:
            return _Cause("maintenance", [], [])
        if move == ARRIVE and (away := self._recent(DEPART, fan, station.round_trip[fan], self.tick - 1)):
            return _Cause("single_track", [planner.lines[fan]], away)
        if move in (ARRIVE, DEPART) and (ahead := self._recent(move, fan, station.headway[fan], self.tick)):
            return _Cause("headway", [planner.lines[fan]], ahead)
        routes = [
            route for track in tracks for route in station.ranked_routes[slice(*station.fans[fan, track])]
        ]
        if (pin := self.trains.pin[train, move]) != NONE:
            routes = [pin]
        taken = [route for route in self.on_route if station.conflicts[route, routes].any()]
        names = [planner.layout.routes[route].name for route in taken]
        return _Cause("route", names, [self.on_route[route] for route in taken])

    def _tracks(self, train: int, move: int) -> list[int]:
        if move == ARRIVE or self.trains.kind[train] == LOCOMOTIVE:
            listed = self.trains.track_lists[self.trains.track_list[train]]
            return listed[listed != NONE].tolist()
        is_rear = self.trains.kind[train] == FRONT_UNIT and move == SHUNT_OUT
        return [self.log.track[self.trains.partner[train] if is_rear else train]]

    def _recent(self, move: int, line: int, ticks: int, last: int) -> list[str]:
        """The trains that made a move on a line less than `ticks` ago, up to the tick `last`."""
        start = self.log.start[:, move]
        recent = (self.trains.fan[:, move] == line) & (self.tick - ticks < start) & (start <= last)
        return self.names.gather(np.flatnonzero(recent)).to_list()
