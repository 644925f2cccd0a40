"""Pins: the track and the routes that a timetable prescribes for a train."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from fastyard.errors import InputError
from fastyard.station.layout import Layout, require_known
from fastyard.station.sections import Train
from fastyard_kernels.station.arrays import ARRIVE, DEPART, LIGHT_MOVE, SHUNT_IN, SHUNT_OUT

ROUTE_COLUMNS = {
    ARRIVE: "arrival_route",
    SHUNT_OUT: "shunt_out_route",
    SHUNT_IN: "shunt_in_route",
    DEPART: "departure_route",
}
PIN_COLUMNS = ("track", *ROUTE_COLUMNS.values())


class Pins(NamedTuple):
    """The pins of a row of the timetable, by name. None leaves the choice to the station."""

    track: str | None = None
    arrival_route: str | None = None
    shunt_out_route: str | None = None
    shunt_in_route: str | None = None
    departure_route: str | None = None

    @classmethod
    def of(cls, train: Train) -> "Pins":
        """The pins of a train."""
        return cls(
            train.track,
            train.arrival_route,
            train.shunt_out_route,
            train.shunt_in_route,
            train.departure_route,
        )


class Pinned(NamedTuple):
    """What a train's pins come to. A pinned route also pins the track that it serves."""

    track: str | None
    routes: dict[int, int]  # the number of the route, by move


def pins_of_pair(front: Pins, rear: Pins, who: str) -> tuple[Pins, Pins]:
    """The pins that concern the front unit's track, and the rear unit's. Either row may pin a shared move."""
    shunt_out, shunt_in, departure = (
        _agreed(getattr(front, column), getattr(rear, column), f"values of {column}", who)
        for column in (ROUTE_COLUMNS[move] for move in (SHUNT_OUT, SHUNT_IN, DEPART))
    )
    return (
        Pins(front.track, front.arrival_route, None, shunt_in, departure),
        Pins(rear.track, rear.arrival_route, shunt_out, None, None),
    )


def _agreed(first: str | None, second: str | None, what: str, who: str) -> str | None:
    if first and second and first != second:
        raise InputError(f"{who} has two {what}, {first!r} and {second!r}. Keep one.")
    return first or second


class PinReader:
    """Turns pins into numbers for one station, and refuses a pin that no train could keep."""

    def __init__(self, layout: Layout, tracks: Collection[str]) -> None:
        self.layout, self.tracks = layout, tracks
        self.numbers = {route.name: number for number, route in enumerate(layout.routes)}

    def read(self, pins: Pins, ways: Mapping[int, str], who: str, own_track: str | None = None) -> Pinned:
        """`ways` has the line of each move that the train makes, or for a shunt the throat.

        `own_track` is the track on which the train starts or ends.
        """
        # Each track that the row asks for, and the words that ask for it.
        wanted = {own_track: f"starts or ends on track {own_track}"} if own_track else {}
        if pins.track:
            track = _known(pins.track, self.tracks, "track", who)
            wanted.setdefault(track, f"is pinned to track {track}")
        routes = {}
        for move, column, name in self._named_routes(pins, ways, who):
            routes[move] = self.numbers[_known(name, self.numbers, "route", f"{who}, {column}")]
            self._check_way(routes[move], move, ways[move], f"{who} cannot take {column} {name!r}")
            track = self.layout.routes[routes[move]].track
            wanted.setdefault(track, f"has {column} {name!r}, which serves track {track}")
        if len(wanted) > 1:
            first, second, *_ = wanted.values()
            raise InputError(f"{who} {first}, but {second}.")
        return Pinned(next(iter(wanted), None), routes)

    def _named_routes(self, pins: Pins, ways: Mapping[int, str], who: str) -> Iterator[tuple[int, str, str]]:
        if LIGHT_MOVE in ways:  # a light locomotive has one move, which either column may pin
            _agreed(pins.arrival_route, pins.departure_route, "routes for its one move", who)
        for move, column in ROUTE_COLUMNS.items():
            if name := getattr(pins, column):
                made = LIGHT_MOVE if LIGHT_MOVE in ways and move in (ARRIVE, DEPART) else move
                if made not in ways:
                    raise InputError(f"{who} has {column} {name!r}, but makes no such move. Leave it empty.")
                yield made, column, name

    def _check_way(self, number: int, move: int, way: str, refusal: str) -> None:
        route = self.layout.routes[number]
        if move not in (SHUNT_OUT, SHUNT_IN):
            if route.line != way:
                raise InputError(f"{refusal}: that route serves line {route.line}, not {way}.")
            return
        # A dead-end track is shunted through the only throat that it has.
        throats = {other.throat for other in self.layout.routes if other.track == route.track}
        if route.throat != way and way in throats:
            raise InputError(f"{refusal}: this half of the shunt crosses the {way} throat.")


def _known(name: str, known: Collection[str], what: str, who: str) -> str:
    """The name as the station file has it. A column of numbers with gaps in it is often saved as 3.0."""
    if name not in known and name.removesuffix(".0") in known:
        return name.removesuffix(".0")
    require_known(name, known, what, who)
    return name
