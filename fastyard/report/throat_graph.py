"""Where the lines and switch groups of a throat go in a schematic.

This is a layered drawing in Sugiyama's manner. Lines stand in the outermost column and tracks in the
innermost, in the order of the file. Each switch group stands inwards of all that leads to it, level with
one of the things that it leads to.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import isotonic_regression
from scipy.sparse import coo_array, csgraph

from fastyard.station import StationScenario

MAX_NODES = 25_000
_BEND_GAP_ROWS = 0.5


class Node(NamedTuple):
    """A bend is where the links of `owner` pass through a column on their way to a later one."""

    kind: Literal["line", "switch_group", "track", "bend"]
    name: str
    owner: "tuple[Node, Style] | None" = None


class Style(NamedTuple):
    """Which ways an arriving train may take a link, and whether any route does take it."""

    direction: Literal["inwards", "outwards", "both"]
    on_a_route: bool


class Segment(NamedTuple):
    """A straight piece of a link, from one column to the next one inwards."""

    outer: Node
    inner: Node
    style: Style


Link = tuple[Node, Node]


@dataclass(frozen=True)
class ThroatGraph:
    """Columns run from the lines to the tracks. A row is the distance between two tracks, from the top."""

    columns: list[list[Node]]
    rows: dict[Node, float]
    segments: list[Segment]


def throat_graph(scenario: StationScenario, side: str, routes: pl.DataFrame) -> ThroatGraph | None:
    """Lay out one throat, given the table of `station_routes`. None if it needs over `MAX_NODES` places."""
    on_routes = dict.fromkeys(
        link
        for line, groups, track in routes.filter(throat=side).select("line", "switch_groups", "track").rows()
        for link in pairwise(
            [Node("line", line), *(Node("switch_group", group) for group in groups), Node("track", track)]
        )
    )
    links = _written_links(scenario, side) or list(on_routes)
    tracks = [Node("track", track) for track in scenario.tracks]
    nodes = list(dict.fromkeys(node for link in links for node in link if node.kind != "track"))
    styles = _without_cycles(nodes, links, on_routes)
    column_of = _columns(nodes, tracks, styles)
    columns: list[list[Node]] = [[] for _ in range(column_of[tracks[0]] + 1)]
    for node in [*nodes, *tracks]:
        columns[column_of[node]].append(node)

    segments: dict[Segment, None] = {}
    for (outer, inner), style in styles.items():
        # The links that leave one node run together for as long as they can, like a ladder track.
        passed = range(column_of[outer] + 1, column_of[inner])
        bends = {Node("bend", str(column), (outer, style)): column for column in passed}
        for bend in [bend for bend in bends if bend not in column_of]:
            column_of[bend] = bends[bend]
            columns[bends[bend]].append(bend)
        if len(column_of) > MAX_NODES:
            return None
        segments |= {Segment(*ends, style): None for ends in pairwise([outer, *bends, inner])}
    return ThroatGraph(columns, _rows(columns, segments), list(segments))


def _written_links(scenario: StationScenario, side: str) -> list[Link]:
    """The file's own links. Some may be on no route, and a planner who checks the file should see those."""

    def node(name: str) -> Node:
        if name in scenario.tracks:
            return Node("track", name)
        return Node("line" if name in scenario.lines else "switch_group", name)

    written = getattr(scenario.throats, side).links or {}
    return [(node(start), node(end)) for start, ends in written.items() for end in ends if end != start]


def _without_cycles(
    nodes: Sequence[Node], links: Sequence[Link], on_routes: Collection[Link]
) -> dict[Link, Style]:
    """Each link as (outer, inner). Within a cycle, the group that is nearer to a line is the outer one."""
    numbers = {node: number for number, node in enumerate(nodes)}
    between = [(numbers[start], numbers[end]) for start, end in links if end.kind == "switch_group"]
    if between:
        matrix = coo_array((np.ones(len(between)), np.array(between, np.int32).T), (len(nodes), len(nodes)))
        cycle = csgraph.connected_components(matrix, connection="strong")[1]
        lines = [numbers[node] for node in nodes if node.kind == "line"]
        steps = csgraph.dijkstra(matrix.tocsr(), indices=lines, unweighted=True, min_only=True)
    outwards = {
        (nodes[start], nodes[end])
        for start, end in between
        if cycle[start] == cycle[end] and (steps[start], start) > (steps[end], end)
    }
    known, styles = set(links), {}
    for link in links:
        pair = (link[1], link[0]) if link in outwards else link
        if (link[1], link[0]) in known:
            styles[pair] = Style("both", link in on_routes or (link[1], link[0]) in on_routes)
        else:
            styles[pair] = Style("outwards" if link in outwards else "inwards", link in on_routes)
    return styles


def _columns(nodes: Sequence[Node], tracks: Sequence[Node], links: Collection[Link]) -> dict[Node, int]:
    before: dict[Node, list[Node]] = {node: [] for node in nodes}
    for outer, inner in links:
        if inner.kind != "track":
            before[inner].append(outer)
    column_of: dict[Node, int] = {}
    for node in TopologicalSorter(before).static_order():
        outer_column = max((column_of[outer] for outer in before[node]), default=0)
        column_of[node] = 0 if node.kind == "line" else outer_column + 1
    return column_of | dict.fromkeys(tracks, max(column_of.values(), default=0) + 1)


def _rows(columns: list[list[Node]], segments: Collection[Segment]) -> dict[Node, float]:
    """Place each column in turn, from the tracks outwards."""
    onward: dict[Node, list[Node]] = defaultdict(list)
    for segment in segments:
        onward[segment.outer].append(segment.inner)
    rows = {track: float(row) for row, track in enumerate(columns[-1])}
    for column in filter(None, reversed(columns[:-1])):
        centre, level = {}, {}
        for node in column:
            # A group that leads nowhere goes below the last track.
            ahead = onward[node] or [columns[-1][-1]]
            centre[node] = fmean(rows[inner] for inner in ahead) + (not onward[node])
            straight_on = min(ahead, key=lambda inner: _detour(inner, rows[inner] - centre[node]))
            level[node] = rows[straight_on] + (not onward[node])
        order = sorted(column, key=lambda node: (level[node], centre[node]))
        rows |= zip(order, _spread(order, [level[node] for node in order]), strict=True)
    return rows


def _detour(inner: Node, offset_rows: float) -> tuple[float, bool, float]:
    """Ranks the nodes with which to stand level: the most central, then a track's way, then the upper."""
    return round(abs(offset_rows), 6), inner.kind == "switch_group", offset_rows


def _spread(order: Sequence[Node], wanted: Sequence[float]) -> list[float]:
    """The rows nearest to those wanted that keep the nodes in order and apart."""
    gaps = [_BEND_GAP_ROWS if upper.kind == lower.kind == "bend" else 1 for upper, lower in pairwise(order)]
    packed = np.cumsum([0, *gaps])
    # Bends weigh more, so that a long link stays straight and a switch group moves aside for it.
    weights = [3 if node.kind == "bend" else 1 for node in order]
    shift = isotonic_regression(np.array(wanted) - packed, weights=weights).x
    return (packed + np.ceil(2 * shift - 0.5) / 2).tolist()  # to half rows, which keeps the gaps
