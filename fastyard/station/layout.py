"""From the graphs of the throats to ranked routes and their conflicts."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError, suggest
from fastyard.station.sections import Line, Throat, Throats, Track

MAX_ROUTES = 2_000
_MAX_PARTIAL_PATHS = 100 * MAX_ROUTES


@dataclass(frozen=True)
class Route:
    """A way across a throat."""

    name: str
    throat: str
    line: str
    track: str
    switch_groups: tuple[str, ...]


@dataclass(frozen=True)
class Layout:
    """All routes, each throat's best first, and which may not be occupied together."""

    routes: tuple[Route, ...]
    conflicts: NDArray[np.bool_]  # [route, route], true on the diagonal
    throat_of_line: Mapping[str, str]
    throat_of_group: Mapping[str, str]
    joined: frozenset[tuple[str, str]]  # (line, track)

    def crossings(self) -> NDArray[np.bool_]:
        """[route, switch group]: whether the one crosses the other."""
        return _crossings(self.routes, self.throat_of_group)


def require_known(name: str, known: Collection[str], what: str, where: str) -> None:
    """Refuse a name that is not among `known`."""
    if name not in known:
        raise InputError(f"{where}: unknown {what} {name!r}. {suggest(name, known) if known else ''}".strip())


def require_distinct(names: Iterable[str], what: str) -> None:
    """Refuse a name that is used twice."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} {what} are named {name!r}. Give each a name of its own.")


def layout_of(tracks: Mapping[str, Track], lines: Mapping[str, Line], throats: Throats) -> Layout:
    """Derive what the file leaves out, and refuse a layout whose parts do not join up."""
    require_distinct([*tracks, *lines], "tracks and lines")
    ends = {side: throat for side, throat in throats if throat is not None}
    by_side = {side: _routes_of(side, throat, tracks, lines) for side, throat in ends.items()}
    routes = tuple(route for side in by_side.values() for route in side)
    if len(routes) > MAX_ROUTES:
        raise InputError(f"throats: there are more routes than the limit of {MAX_ROUTES:,}.")
    require_distinct((route.name for route in routes), "routes")
    throat_of_line = _sides({(route.line, route.throat): None for route in routes}, "line")
    for line in lines:
        if line not in throat_of_line:
            raise InputError(f"line {line!r} is unreachable: no throat has a route from it to a track.")
    reached = {route.track for route in routes}
    for track in tracks:
        if track not in reached:
            raise InputError(f"track {track!r} is unreachable: no throat has a route to it from a line.")

    conflicts, first = np.zeros((len(routes), len(routes)), bool), 0
    for side, own in by_side.items():
        conflicts[first : first + len(own), first : first + len(own)] = _conflicts(side, ends[side], own)
        first += len(own)
    groups = {(group, route.throat): None for route in routes for group in route.switch_groups}
    joined = frozenset((route.line, route.track) for route in routes)
    return Layout(routes, conflicts, throat_of_line, _sides(groups, "switch group"), joined)


def _sides(placings: Collection[tuple[str, str]], what: str) -> dict[str, str]:
    sides: dict[str, str] = {}
    for name, side in placings:
        if sides.setdefault(name, side) != side:
            raise InputError(f"{what} {name!r} is in both throats. Give each end a name of its own.")
    return sides


def _routes_of(side: str, throat: Throat, tracks: Collection[str], lines: Collection[str]) -> list[Route]:
    if throat.links is None:
        listed = throat.routes or []
        for route in listed:
            require_known(route.line, lines, "line", f"throats.{side}.routes.{route.name}")
            require_known(route.track, tracks, "track", f"throats.{side}.routes.{route.name}")
        return [
            Route(route.name, side, route.line, route.track, tuple(dict.fromkeys(route.switch_groups)))
            for route in listed
        ]
    where = f"throats.{side}"
    groups = _switch_groups(throat.links, tracks, lines, f"{where}.links")
    lengths_m = throat.switch_length_m or dict.fromkeys(groups, 1.0)
    for group in lengths_m:
        require_known(group, groups, "switch group", f"{where}.switch_length_m")
    if missing := [group for group in groups if group not in lengths_m]:
        raise InputError(
            f"{where}.switch_length_m: switch group {missing[0]!r} has no length. Give all or none."
        )
    routes = [
        Route("-".join(path), side, path[0], path[-1], path[1:-1])
        for path in _simple_paths(throat.links, lines, tracks, where)
    ]
    return sorted(routes, key=lambda route: (sum(lengths_m[g] for g in route.switch_groups), route.name))


def _switch_groups(
    links: Mapping[str, list[str]], tracks: Collection[str], lines: Collection[str], where: str
) -> list[str]:
    """The nodes of a graph that are neither lines nor tracks."""
    groups = [node for node in links if node not in lines]
    inner, reached = dict.fromkeys([*tracks, *groups]), {node for onward in links.values() for node in onward}
    for node, onward in links.items():
        if node in tracks:
            raise InputError(
                f"{where}: {node!r} is a track, so nothing follows it. Links run from the lines inwards, "
                "and a switch group needs a name that no track has."
            )
        for target in onward:
            if target in lines:
                raise InputError(f"{where}.{node}: {target!r} is a line. Links run from the lines inwards.")
            require_known(target, inner, "track or switch group", f"{where}.{node}")
    for group in groups:
        if group not in reached:
            hint = suggest(group, lines)
            raise InputError(
                f"{where}: {group!r} is not in [lines], and as a switch group nothing leads to it."
                + (f" {hint}" if hint.endswith("?") else "")
            )
    return groups


def _simple_paths(
    links: Mapping[str, list[str]], lines: Collection[str], tracks: Collection[str], where: str
) -> Iterator[tuple[str, ...]]:
    partial: list[tuple[str, ...]] = [(line,) for line in links if line in lines]
    found = tried = 0
    while partial:
        path = partial.pop()
        found, tried = found + (path[-1] in tracks), tried + 1
        if found > MAX_ROUTES or tried > _MAX_PARTIAL_PATHS:
            raise InputError(
                f"{where}: the links give more paths than the limit of {MAX_ROUTES:,} routes. "
                "Merge switches into groups, or list the routes."
            )
        if path[-1] in tracks:
            yield path
        else:
            partial += [(*path, node) for node in dict.fromkeys(links[path[-1]]) if node not in path]


def _crossings(routes: Collection[Route], groups: Iterable[str]) -> NDArray[np.bool_]:
    places = {group: place for place, group in enumerate(groups)}
    crossed = np.zeros((len(routes), len(places)), bool)
    for row, route in enumerate(routes):
        crossed[row, [places[group] for group in route.switch_groups]] = True
    return crossed


def _conflicts(side: str, throat: Throat, routes: list[Route]) -> NDArray[np.bool_]:
    itself = np.eye(len(routes), dtype=bool)
    key, table = ("conflicts", throat.conflicts) if throat.parallel is None else ("parallel", throat.parallel)
    if table is None:
        crossed = _crossings(routes, {group for route in routes for group in route.switch_groups})
        return itself | (crossed.astype(np.float32) @ crossed.T.astype(np.float32) > 0)
    places = {route.name: place for place, route in enumerate(routes)}
    listed = np.zeros_like(itself)
    for name, others in table.items():
        for route in (name, *others):
            require_known(route, places, "route", f"throats.{side}.{key}")
        listed[places[name], [places[other] for other in others]] = True
    listed |= listed.T
    return itself | (listed if key == "conflicts" else ~listed)
