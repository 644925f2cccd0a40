"""What each train of a timetable has to do: its kind, its tracks, its moves and its work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fastyard.errors import InputError
from fastyard.station.chains import UNITS, split_work
from fastyard.station.clock import Clock
from fastyard.station.layout import layout_of, require_distinct, require_known
from fastyard.station.pins import Pinned, PinReader, Pins, pins_of_pair
from fastyard.station.sections import ANY_TRACK, PathTracks, Service, StationTables, Train
from fastyard_kernels.station.arrays import (
    ARRIVE,
    DEPART,
    IN_PLACE,
    LIGHT_MOVE,
    MOVES,
    NONE,
    SHUNT_IN,
    SHUNT_OUT,
)

SIDES = ("left", "right")


class TrainProfile(NamedTuple):
    """All that a duty depends on. Trains of one profile differ only in name and time."""

    kind: str | None
    origin: str
    destination: str
    stop_min: float | None
    length_m: float | None
    pins: Pins

    @classmethod
    def of(cls, train: Train | Service) -> "TrainProfile":
        """The profile of a train, or of the trains of a service."""
        pins = Pins.of(train) if isinstance(train, Train) else Pins()
        return cls(train.kind, train.origin, train.destination, train.stop_min, train.length_m, pins)


@dataclass(frozen=True, eq=False)
class Duty:
    """What the trains of one profile do, in the kernels' terms."""

    kind: str
    tracks: tuple[int, ...]  # best first
    fans: tuple[int, ...]  # [move]
    pins: tuple[int, ...]  # [move]: its only route, or NONE
    steps: list[list[int]]  # [move][step]: ticks of each standing operation


class Duties:
    """Works out duties for one station, and refuses a train that the station cannot handle.

    A fan is the set of routes from which a move may choose. There is one for each line, then one for shunts
    in each throat, and then one for all the depots, and they are numbered in that order.
    """

    def __init__(self, scenario: StationTables) -> None:
        self.scenario = scenario
        self.layout = layout_of(scenario.tracks, scenario.lines, scenario.throats)
        self.clock = Clock.of(scenario.run.step_min, scenario.maintenance)
        self.tracks, self.lines = list(scenario.tracks), list(scenario.lines)
        # Where a train may start or end in the station.
        self._places = self.tracks + [ANY_TRACK] * (ANY_TRACK not in (*self.tracks, *self.lines))
        self.depots = [name for name, line in scenario.lines.items() if line.depot]
        self.depot_fan = len(self.lines) + len(SIDES)
        moves = scenario.moves
        minutes = (
            moves.arrival_min,
            moves.locomotive_min,
            moves.shunt_min,
            moves.shunt_min,
            moves.departure_min,
        )
        self.move_ticks = [max(1, self.clock.ticks(move_min)) for move_min in minutes]
        if max(self.move_ticks) > self.clock.day_ticks - self.clock.closed_ticks:
            raise InputError("maintenance: the window leaves too little of the day for a move.")
        self._pins = PinReader(self.layout, self.tracks)
        self._paths: dict[tuple[str, str], PathTracks] = {}
        for path in scenario.paths:
            self._add_path(path)
        self._known: dict[tuple[TrainProfile, TrainProfile | None], Duty] = {}

    def of_timetable(self, trains: Sequence[Train]) -> tuple[list[Duty], list[int]]:
        """Each train's duty, and the row of its partner or NONE."""
        partners, duties = _partners(trains), []
        for train, row in zip(trains, partners, strict=True):
            key = (TrainProfile.of(train), None if row == NONE else TrainProfile.of(trains[row]))
            if key not in self._known:
                self._known[key] = (
                    self.single(key[0], f"train {train.train}")
                    if row == NONE
                    else self._unit(train, trains[row])
                )
            duties.append(self._known[key])
        return duties, partners

    def single(self, profile: TrainProfile, who: str) -> Duty:
        """The duty of anything but a unit. `who` opens any message."""
        if profile.kind == "locomotive" or (
            not profile.kind and {profile.origin, profile.destination} & {*self.depots}
        ):
            return self._locomotive(profile, who)
        if profile.kind in ("originating", "terminating") or {profile.origin, profile.destination} & {
            *self._places
        }:
            return self._starting_or_ending(profile, who)
        kind = self._kind(profile, who)
        chain_min = profile.stop_min
        if chain_min is None and kind == "reversing":
            chain_min = self.scenario.operations.reversal_min
        if chain_min is None and kind != "passing":
            remedy = ", or set operations.reversal_min" if kind == "reversing" else ""
            raise InputError(f"{who} is a {kind} train with no time. Give it a stop_min{remedy}.")
        fans = {ARRIVE: self.lines.index(profile.origin), DEPART: self.lines.index(profile.destination)}
        if kind == "reversing":  # the locomotive runs round: out at the far end, in at the near end
            fans[SHUNT_OUT] = self._shunting_fan(profile.origin, opposite=True)
            fans[SHUNT_IN] = self._shunting_fan(profile.origin, opposite=False)
        pinned = self._pinned(profile.pins, fans, who)
        tracks = self._usable(profile, kind, pinned, self._length_m(profile), who)
        return self._duty(kind, tracks, fans, pinned.routes, chain_min or 0)

    def _starting_or_ending(self, profile: TrainProfile, who: str) -> Duty:
        """A train with a track in place of one of its lines."""
        starts, ends = (end in self._places for end in (profile.origin, profile.destination))
        if starts and ends:
            raise InputError(f"{who} runs from a track to a track. Either `from` or `to` must be a line.")
        kind = profile.kind or ("originating" if starts else "terminating")
        if kind == "originating":
            track, line, move, in_place, column = profile.origin, profile.destination, DEPART, ARRIVE, "from"
        elif kind == "terminating":
            track, line, move, in_place, column = profile.destination, profile.origin, ARRIVE, DEPART, "to"
        else:
            right = "originating" if starts else "terminating"
            raise InputError(f"{who} is {kind}, but starts or ends on a track. Make it {right}.")
        rule = f"{who} is {kind}, so `{column}` must be its track, or {ANY_TRACK} for any track"
        require_known(track, self._places, "track", rule)
        self._check_lines(line, line, who)
        fans, length_m = {move: self.lines.index(line)}, self._length_m(profile)
        pinned = self._pinned(profile.pins, fans, who, track if track in self.tracks else None)
        if pinned.track is None:
            joined = [track for track in self.tracks if (line, track) in self.layout.joined]
            tracks = self._long_enough(joined, length_m, who)
        else:
            self._check_joined(line, pinned.track, who)
            self._check_length(pinned.track, length_m, who)
            tracks = [pinned.track]
        return self._duty(kind, tracks, fans | {in_place: IN_PLACE}, pinned.routes, profile.stop_min or 0)

    def _pinned(self, pins: Pins, fans: Mapping[int, int], who: str, own_track: str | None = None) -> Pinned:
        names = [*self.lines, *SIDES]
        return self._pins.read(pins, {move: names[fan] for move, fan in fans.items()}, who, own_track)

    def _kind(self, profile: TrainProfile, who: str) -> str:
        self._check_lines(profile.origin, profile.destination, who)
        sides = self.layout.throat_of_line
        turns = sides[profile.origin] == sides[profile.destination]
        kind = profile.kind or ("reversing" if turns else "stopping" if profile.stop_min else "passing")
        if turns != (kind == "reversing"):
            where = "the same throat, so it must reverse" if turns else "opposite throats, so it runs through"
            raise InputError(
                f"{who} is {kind}, but {profile.origin} and {profile.destination} are at {where}."
            )
        if kind == "passing" and profile.stop_min:
            raise InputError(f"{who} is passing, but has stop_min = {profile.stop_min:g}. Make it stopping.")
        return kind

    def _unit(self, unit: Train, partner: Train) -> Duty:
        front, rear = (unit, partner) if unit.kind == "front_unit" else (partner, unit)
        who = f"the combined train of {front.train} and {rear.train}"
        for each in (front, rear):
            self._check_lines(each.origin, each.destination, f"train {each.train}")
        if front.destination != rear.destination:
            raise InputError(f"{who} has two destinations, {front.destination} and {rear.destination}.")
        own_min = [each.stop_min for each in (front, rear) if each.stop_min is not None]
        chain_min = max(own_min, default=self.scenario.operations.combination_min)
        if chain_min is None:
            raise InputError(f"{who} has no time. Give a unit a stop_min, or set operations.combination_min.")
        behind = self._shunting_fan(front.destination, opposite=True)
        fans = {ARRIVE: self.lines.index(front.origin), DEPART: self.lines.index(front.destination)}
        fans |= {SHUNT_OUT: behind, SHUNT_IN: behind}
        rear_fans = {ARRIVE: self.lines.index(rear.origin)}
        front_pins, rear_pins = pins_of_pair(Pins.of(front), Pins.of(rear), who)
        front_pinned = self._pinned(front_pins, fans, f"train {front.train}")
        rear_pinned = self._pinned(rear_pins, fans | rear_fans, f"train {rear.train}")
        front_tracks, rear_tracks = self._unit_tracks(front, rear, front_pinned, rear_pinned, who)
        if self.depots:
            fans[LIGHT_MOVE] = self.depot_fan
        # The front unit's row makes the shunt out of the rear unit's track.
        routes = front_pinned.routes | {SHUNT_OUT: rear_pinned.routes.get(SHUNT_OUT, NONE)}
        pair = self._duty("front_unit", front_tracks, fans, routes, chain_min)
        if unit is front:
            return pair
        arrival = self._duty("rear_unit", rear_tracks, rear_fans, rear_pinned.routes, 0)
        arrival.steps[ARRIVE] = pair.steps[ARRIVE]
        return arrival

    def _unit_tracks(
        self, front: Train, rear: Train, front_pinned: Pinned, rear_pinned: Pinned, who: str
    ) -> tuple[list[str], list[str]]:
        front_m, rear_m = (self._length_m(TrainProfile.of(unit)) for unit in (front, rear))
        rear_tracks = self._usable(
            TrainProfile.of(rear), "stopping", rear_pinned, rear_m, f"train {rear.train}"
        )
        front_tracks = self._usable(TrainProfile.of(front), "stopping", front_pinned, front_m + rear_m, who)
        if self.depots:
            served = {track for line, track in self.layout.joined if line in self.depots}
            if served.isdisjoint(front_tracks):
                raise InputError(
                    f"{who} needs a locomotive, but no depot has a route to {', '.join(front_tracks)}."
                )
            front_tracks = [track for track in front_tracks if track in served]
        # Neither unit may take the only track that the other could use.
        rear_tracks = [track for track in rear_tracks if track not in front_tracks] or rear_tracks
        if len(rear_tracks) == 1:
            front_tracks = [track for track in front_tracks if track not in rear_tracks]
        if not front_tracks:
            raise InputError(f"{who} needs two tracks, but its units may use only {rear_tracks[0]}.")
        return front_tracks, rear_tracks

    def _locomotive(self, profile: TrainProfile, who: str) -> Duty:
        ends = [profile.origin, profile.destination]
        line, track = ends[::-1] if ends[0] in self.tracks or ends[1] in self.lines else ends
        require_known(line, self.lines, "depot or line", f"{who}, a light locomotive")
        require_known(track, self.tracks, "track", f"{who}, a light locomotive")
        self._check_joined(line, track, who)
        fans = {LIGHT_MOVE: self.lines.index(line)}
        return self._duty("locomotive", [track], fans, self._pinned(profile.pins, fans, who, track).routes, 0)

    def _duty(
        self, kind: str, tracks: list[str], fans: dict[int, int], routes: dict[int, int], chain_min: float
    ) -> Duty:
        moving = sum(
            self.move_ticks[move] for move, fan in fans.items() if fan != IN_PLACE and move != DEPART
        )
        steps = split_work(
            kind, max(0, self.clock.ticks(chain_min) - moving), self.scenario.operations.shares
        )
        all_fans = tuple(fans.get(move, NONE) for move in range(MOVES))
        pins = tuple(routes.get(move, NONE) for move in range(MOVES))
        return Duty(kind, tuple(map(self.tracks.index, tracks)), all_fans, pins, steps)

    def _shunting_fan(self, line: str, *, opposite: bool) -> int:
        return len(self.lines) + (SIDES.index(self.layout.throat_of_line[line]) ^ opposite)

    def _length_m(self, profile: TrainProfile) -> float:
        return profile.length_m or self.scenario.trains.length_m or 0

    def _usable(
        self, profile: TrainProfile, kind: str, pinned: Pinned, length_m: float, who: str
    ) -> list[str]:
        """The tracks that a train may take, best first. A pin overrides the lists of its path."""
        if pinned.track is None:
            return self._long_enough(self._listed(profile, kind, who), length_m, who)
        self._check_joined(profile.origin, pinned.track, who)
        if profile.kind != "rear_unit":  # which leaves from the front unit's track
            self._check_joined(profile.destination, pinned.track, who)
        self._check_length(pinned.track, length_m, who)
        return [pinned.track]

    def _check_length(self, track: str, length_m: float, who: str) -> None:
        if length_m > (track_m := self.scenario.tracks[track].length_m):
            raise InputError(
                f"{who} is {length_m:,g} m long, too long for its track {track}, of {track_m:,g} m."
            )

    def _listed(self, profile: TrainProfile, kind: str, who: str) -> list[str]:
        """The tracks of a train's path, or else all that join its two lines."""
        if path := self._paths.get((profile.origin, profile.destination)):
            priority = (path.passing if kind == "passing" else path.stopping) or path.passing or path.stopping
            if priority:
                return [*priority.fixed, *priority.flexible]
        joined = self.layout.joined
        tracks = [
            t for t in self.tracks if (profile.origin, t) in joined and (profile.destination, t) in joined
        ]
        if not tracks:
            raise InputError(
                f"{who}: line {profile.destination!r} is unreachable from {profile.origin!r}: "
                f"no track has routes to both."
            )
        return tracks

    def _long_enough(self, tracks: list[str], length_m: float, who: str) -> list[str]:
        lengths_m = {track: self.scenario.tracks[track].length_m for track in tracks}
        longest = max(tracks, key=lengths_m.__getitem__)
        if length_m > lengths_m[longest]:
            raise InputError(
                f"{who} is {length_m:,g} m long, too long for any track of its path: "
                f"the longest is {longest}, at {lengths_m[longest]:,g} m."
            )
        return [track for track in tracks if length_m <= lengths_m[track]]

    def _check_lines(self, origin: str, destination: str, who: str) -> None:
        for line in (origin, destination):
            require_known(line, self.lines, "line", who)
            if line in self.depots:
                raise InputError(f"{who}: {line!r} is a depot, which only light locomotives use.")

    def _check_joined(self, line: str, track: str, who: str) -> None:
        if (line, track) not in self.layout.joined:
            raise InputError(
                f"{who}: line {line!r} is unreachable from track {track!r}: no route joins them."
            )

    def _add_path(self, path: PathTracks) -> None:
        who = f"paths, {path.origin} to {path.destination}"
        self._check_lines(path.origin, path.destination, who)
        if self._paths.setdefault((path.origin, path.destination), path) is not path:
            raise InputError(f"{who}: this path is listed twice.")
        for priority in filter(None, (path.passing, path.stopping)):
            for track in (*priority.fixed, *priority.flexible):
                require_known(track, self.tracks, "track", who)
                self._check_joined(path.origin, track, who)
                self._check_joined(path.destination, track, who)


def _partners(trains: Sequence[Train]) -> list[int]:
    """The row of each unit's partner. It is enough for one of the two to name the other."""
    require_distinct((train.train for train in trains), "trains")
    rows, partners = {train.train: row for row, train in enumerate(trains)}, [NONE] * len(trains)
    for row, train in enumerate(trains):
        if train.partner is None:
            continue
        if train.partner not in rows:
            raise InputError(
                f"train {train.train} has no partner: {train.partner!r} is not in the timetable."
            )
        other = rows[train.partner]
        if {train.kind, trains[other].kind} != {*UNITS}:
            raise InputError(
                f"train {train.train} names {train.partner} as its partner, "
                "but a pair is one front_unit and one rear_unit."
            )
        for unit, mate in ((row, other), (other, row)):
            if partners[unit] not in (NONE, mate):
                names = f"{trains[partners[unit]].train} and {trains[mate].train}"
                raise InputError(f"train {trains[unit].train} has two partners, {names}.")
            partners[unit] = mate
    for train, partner in zip(trains, partners, strict=True):
        if train.kind in UNITS and partner == NONE:
            raise InputError(
                f"train {train.train} is a {train.kind} with no partner. Name the other unit under partner."
            )
    return partners
