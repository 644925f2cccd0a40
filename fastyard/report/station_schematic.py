"""The station as a schematic: lines, switch groups and tracks, shaded by use, with the bottleneck marked."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import matplotlib.figure
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from rich.cells import cell_len

from fastyard.blocks import Block, Details, Figure, Notice, Table
from fastyard.display import format_value
from fastyard.report.station_figures import short_name
from fastyard.report.style import GREY, INK, ORANGE, SHADES, WIDTH_IN, styled
from fastyard.report.throat_graph import Node, Segment, ThroatGraph, throat_graph
from fastyard.station import StationCapacity, StationScenario, StationSimulation

# The figure is drawn in inches, with y downwards.
_ROW_IN = 0.46
_BOX_HEIGHT_IN = 0.3
_BAR_HEIGHT_IN = 0.13
_LETTER_IN = 0.076
_SMALL_LETTER_IN = 0.057
_SHORTEST_TRACKS_IN = 2.0
_MARGIN_IN = 0.12
_KEY_HEIGHT_IN = 0.5
_WIDEST_IN = 1.35 * WIDTH_IN  # a wider station is drawn a throat at a time, so that its names stay legible
_NAME_PT, _SMALL_PT = 8, 6.5
_DARK_PCT = 50  # text is white on any darker shade
_MOST_NAMED = 6


class _Look(NamedTuple):
    """What is shown of a line, switch group or track."""

    notes: tuple[str, ...]
    use_pct: float | None


@dataclass(frozen=True)
class _Canvas:
    axes: Axes
    looks: Mapping[Node, _Look]
    bottleneck: Collection[Node]

    def text(self, x: float, y: float, words: str, size: float = _SMALL_PT, **style: Any) -> None:
        style.setdefault("ha", "center")
        self.axes.text(x, y, words, fontsize=size, va="center", zorder=5, **style)

    def box(self, node: Node, left: float, right: float, y: float, height: float, rounding: float) -> None:
        use_pct, is_marked = self.looks[node].use_pct, node in self.bottleneck
        patch = FancyBboxPatch(
            (left, y - height / 2),
            right - left,
            height,
            f"round,pad=0,rounding_size={rounding}",
            facecolor=SHADES(use_pct / 100) if use_pct else "white",
            edgecolor=ORANGE if is_marked else INK,
            linewidth=2.4 if is_marked else 0.6,
            zorder=4,
        )
        self.axes.add_artist(patch)


def schematic_blocks(
    simulation: StationSimulation, routes: pl.DataFrame, capacity: StationCapacity | None = None
) -> Iterator[Block]:
    """The figure, how to read it, and a table of the tracks that each line reaches.

    The bottleneck is what sets the upper bound of `capacity`, or else whatever is busiest.
    """
    scenario, looks = simulation.scenario, _looks(simulation)
    if capacity is None:
        bottleneck = _busiest(looks)
        verdict = f"the part in use for longest: {_in_words(bottleneck)}"
    else:
        bottleneck = [node for node in looks if (node.kind, node.name) in capacity.bound_parts]
        verdict = f"which sets the upper bound: {capacity.bound_resource}"
    sides = [side for side, throat in scenario.throats if throat is not None]
    graphs = {side: graph for side in sides if (graph := throat_graph(scenario, side, routes))}
    for side in sides:
        if side not in graphs:
            yield Notice(f"The {side} throat has too many switch groups to draw. Its routes are below.")

    panels = [graphs]
    if len(graphs) == 2 and _Frame(scenario, graphs, looks).width > _WIDEST_IN:
        panels = [{side: graph} for side, graph in graphs.items()]
    for panel in panels:
        figure = _draw(scenario, panel, looks, bottleneck, routes)
        marked = f" Orange marks the bottleneck, {verdict}." if bottleneck else ""
        caption = _caption(scenario, graphs.values()) + marked if panel is panels[-1] else ""
        yield Figure(figure, format_value(caption))
    yield Details("The tracks that each line reaches", [Table(_reach_rows(scenario, routes))])


def _caption(scenario: StationScenario, graphs: Collection[ThroatGraph]) -> str:
    styles = {segment.style for graph in graphs for segment in graph.segments}
    sentences = [
        "Square boxes are lines, rounded boxes are switch groups, and bars are tracks, drawn to length.",
        "An arriving train follows the links from a line towards the tracks. "
        "Links meet only at a box or a dot.",
    ]
    if any(style.direction != "inwards" for style in styles):
        sentences.append(
            "Where a link has arrows, they show the ways in which an arriving train may take it."
        )
    if any(not style.on_a_route for style in styles):
        sentences.append("A dashed link is on no route between a line and a track.")
    if any(throat and throat.routes for _, throat in scenario.throats):
        sentences.append(
            "Where the file lists its routes, trains use only those, whatever the links suggest."
        )
    sentences.append("A percentage is the share of the time in use.")
    running_lines = [line for line in scenario.lines.values() if not line.depot]
    if any(line.single_track for line in running_lines):
        sentences.append("A single line is in use while a train is in its section.")
    if not all(line.single_track for line in running_lines):
        sentences.append("A double line is in use for one headway behind each train in its busier direction.")
    return " ".join(sentences)


def _reach_rows(scenario: StationScenario, routes: pl.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for (throat, line), own in routes.group_by("throat", "line", maintain_order=True):
        reached = set(own["track"])
        rows.append(
            {
                "line": line,
                "throat": throat,
                "routes": own.height,
                "reaches": [track for track in scenario.tracks if track in reached],
                "does_not_reach": [track for track in scenario.tracks if track not in reached] or None,
            }
        )
    return rows


def _looks(simulation: StationSimulation) -> dict[Node, _Look]:
    scenario, looks = simulation.scenario, dict[Node, _Look]()
    for track, trains, use_pct in simulation.tracks.select("track", "trains", "utilisation_pct").rows():
        note = f"{scenario.tracks[track].length_m:,g} m · {trains:,} train{'s' * (trains != 1)}"
        looks[Node("track", track)] = _Look((f"{note} · {_percent(use_pct)}",), use_pct)
    for group, use_pct in simulation.switch_groups.select("switch_group", "utilisation_pct").rows():
        looks[Node("switch_group", group)] = _Look((_percent(use_pct),), use_pct)
    looks |= {Node("line", line): _line_look(simulation, line) for line in scenario.lines}
    return defaultdict(lambda: _Look(("no route",), None), looks)


def _line_look(simulation: StationSimulation, name: str) -> _Look:
    line, horizon_min = simulation.scenario.lines[name], simulation.statistics.horizon_min
    if line.depot:
        return _Look(("depot",), None)
    trains = simulation.trains.filter(pl.col("kind") != "locomotive")
    arrivals = trains.filter(pl.col("from") == name)["arrival_min"].drop_nulls().to_numpy()
    # The two units of a combined train leave as one.
    leaving = trains.filter(pl.col("to") == name, pl.col("kind") != "rear_unit")
    departures = leaving["departure_min"].drop_nulls().to_numpy()
    if line.single_track:
        run_min = line.section_run_min or 0
        kind = f"single, {run_min:g} min"
        busy_min = _covered_min(np.append(arrivals - run_min, departures), run_min, horizon_min)
    else:
        headway_min = simulation.scenario.moves.headway_min if line.headway_min is None else line.headway_min
        kind = "double"
        busy_min = max(_covered_min(times, headway_min, horizon_min) for times in (arrivals, departures))
    use_pct = 100 * busy_min / horizon_min
    return _Look((f"{kind} · {_percent(use_pct)}", f"{len(arrivals):,} in, {len(departures):,} out"), use_pct)


def _covered_min(starts_min: np.ndarray, duration_min: float, horizon_min: float) -> float:
    """The time within the horizon that spans of one duration cover. Overlaps count once."""
    starts = np.sort(starts_min)
    ends = np.minimum(starts + duration_min, np.append(starts[1:], np.inf)[: len(starts)])
    return float((ends.clip(0, horizon_min) - starts.clip(0, horizon_min)).sum())


def _percent(use_pct: float) -> str:
    return "<1%" if 0 < use_pct < 0.5 else f"{use_pct:.0f}%"


def _busiest(looks: Mapping[Node, _Look]) -> list[Node]:
    most_pct = max(look.use_pct or 0 for look in looks.values())
    return [node for node, look in looks.items() if look.use_pct and look.use_pct > most_pct - 1e-9]


def _in_words(nodes: list[Node]) -> str:
    named = ", ".join(f"{node.kind.replace('_', ' ')} {node.name}" for node in nodes[:_MOST_NAMED])
    return named + (f" and {len(nodes) - _MOST_NAMED:,} more" if len(nodes) > _MOST_NAMED else "")


def _box_width(node: Node, look: _Look) -> float:
    name_in = _LETTER_IN * cell_len(short_name(node.name))
    notes_in = _SMALL_LETTER_IN * max(map(len, look.notes))
    return name_in + notes_in + 0.3 if node.kind == "track" else max(name_in, notes_in) + 0.14


class _Frame:
    """The left and right edge of each column, and of the tracks. Spare width is shared out among them."""

    def __init__(
        self, scenario: StationScenario, graphs: Mapping[str, ThroatGraph], looks: Mapping[Node, _Look]
    ) -> None:
        tracks = [Node("track", track) for track in scenario.tracks]
        tracks_in = max(_SHORTEST_TRACKS_IN, *(_box_width(track, looks[track]) for track in tracks))
        strips: dict[tuple[str, str, int], float] = {}
        if "left" in graphs:
            strips |= self._strips("left", graphs["left"], looks)
        strips["tracks", "", 0] = tracks_in
        if "right" in graphs:
            strips |= reversed(self._strips("right", graphs["right"], looks).items())
        stretchy_in = sum(width for (kind, *_), width in strips.items() if kind != "column")
        stretch = 1 + max(0, WIDTH_IN - 2 * _MARGIN_IN - sum(strips.values())) / stretchy_in
        widths = [width if kind == "column" else width * stretch for (kind, *_), width in strips.items()]
        edges = list(itertools.accumulate(widths, initial=_MARGIN_IN))
        self.spans = dict(zip(strips, itertools.pairwise(edges), strict=True))
        self.width = edges[-1] + _MARGIN_IN

    @staticmethod
    def _strips(
        side: str, graph: ThroatGraph, looks: Mapping[Node, _Look]
    ) -> dict[tuple[str, str, int], float]:
        """From the lines inwards, the width of each column and of the gap after it."""
        ends = defaultdict(list)
        for outer, inner, _ in graph.segments:
            ends[outer].append((graph.rows[outer], graph.rows[inner]))
        strips = {}
        for number, column in enumerate(graph.columns[:-1]):
            boxes = [_box_width(node, looks[node]) for node in column if node.kind != "bend"]
            strips["column", side, number] = max(boxes, default=0)
            strips["gap", side, number] = _gap_in([rows for node in column for rows in ends[node]])
        return strips


def _gap_in(ends: list[tuple[float, float]]) -> float:
    """The room for links that run between these pairs of rows. Steep or crossing ones need more."""
    steepest_rows = max((abs(inner - outer) for outer, inner in ends), default=0)
    do_cross = any(upper[1] > lower[1] for upper, lower in itertools.pairwise(sorted(ends)))
    return min(2, 0.18 + 0.1 * steepest_rows + 0.3 * do_cross)


def _draw(
    scenario: StationScenario,
    graphs: Mapping[str, ThroatGraph],
    looks: Mapping[Node, _Look],
    bottleneck: Collection[Node],
    routes: pl.DataFrame,
) -> matplotlib.figure.Figure:
    frame = _Frame(scenario, graphs, looks)
    rows = [0, len(scenario.tracks) - 1, *(row for graph in graphs.values() for row in graph.rows.values())]
    top, bottom = _ROW_IN * min(rows) - 0.55, _ROW_IN * max(rows) + 0.3 + _KEY_HEIGHT_IN
    with styled():
        figure = matplotlib.figure.Figure(figsize=(frame.width, bottom - top))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, frame.width), ylim=(bottom, top))
        axes.set_axis_off()
        canvas = _Canvas(axes, looks, bottleneck)
        _draw_tracks(canvas, scenario, frame.spans["tracks", "", 0], routes)
        for side, graph in graphs.items():
            _draw_throat(canvas, side, graph, frame)
            x = _MARGIN_IN if side == "left" else frame.width - _MARGIN_IN
            canvas.text(x, top + 0.14, f"{side} throat", _NAME_PT, ha=side, color=GREY)
        _draw_key(canvas, frame.width / 2, bottom - _KEY_HEIGHT_IN / 2)
    return figure


def _draw_tracks(
    canvas: _Canvas, scenario: StationScenario, span: tuple[float, float], routes: pl.DataFrame
) -> None:
    (left, right), joined = span, set(routes.select("throat", "track").rows())
    middle, longest_m = (left + right) / 2, max(track.length_m for track in scenario.tracks.values())
    leads, buffer_stops = [], []
    for row, (name, track) in enumerate(scenario.tracks.items()):
        node, y = Node("track", name), _ROW_IN * row
        half = max(0.04, ((right - left) / 2 - 0.15) * track.length_m / longest_m)
        canvas.box(node, middle - half, middle + half, y, _BAR_HEIGHT_IN, 0)
        for side, edge, outwards in (("left", left, -1), ("right", right, 1)):
            is_open = (side, name) in joined
            end = edge if is_open else middle + outwards * (half + 0.07)
            leads.append([(middle, y), (end, y)])
            if not is_open:
                buffer_stops.append([(end, y - 0.07), (end, y + 0.07)])
        canvas.text(left + 0.15, y - 0.15, short_name(name), _NAME_PT, ha="left", weight="bold")
        canvas.text(right - 0.15, y - 0.15, canvas.looks[node].notes[0], ha="right")
    canvas.axes.add_collection(LineCollection(leads, colors=INK, linewidths=0.9))
    canvas.axes.add_collection(LineCollection(buffer_stops, colors=INK, linewidths=2))


def _draw_throat(canvas: _Canvas, side: str, graph: ThroatGraph, frame: _Frame) -> None:
    track_edge = frame.spans["tracks", "", 0][side == "right"]
    # A link enters a column at its outer edge, and leaves at its inner edge.
    edges = dict.fromkeys(graph.columns[-1], (track_edge, track_edge))
    for number, column in enumerate(graph.columns[:-1]):
        left, right = frame.spans["column", side, number]
        edges |= dict.fromkeys(column, (left, right) if side == "left" else (right, left))
        for node in column:
            if node.kind != "bend":
                _draw_box(canvas, node, left, right, _ROW_IN * graph.rows[node])

    def path(segment: Segment) -> list[tuple[float, float]]:
        outer_y, inner_y = _ROW_IN * graph.rows[segment.outer], _ROW_IN * graph.rows[segment.inner]
        points = [(edges[segment.outer][1], outer_y), (edges[segment.inner][0], inner_y)]
        return [*points, (edges[segment.inner][1], inner_y)] if segment.inner.kind == "bend" else points

    for on_a_route, dashes in ((True, "solid"), (False, "dashed")):
        paths = [path(segment) for segment in graph.segments if segment.style.on_a_route == on_a_route]
        colour = INK if on_a_route else GREY
        canvas.axes.add_collection(LineCollection(paths, colors=colour, linewidths=0.9, linestyles=dashes))
    for segment in graph.segments:
        outer, inner = path(segment)[:2]
        if segment.style.direction != "inwards" and segment.outer.kind != "bend":
            _draw_arrowhead(canvas, inner, outer)
        if segment.style.direction == "both" and segment.inner.kind != "bend":
            _draw_arrowhead(canvas, outer, inner)

    leaving = Counter(segment.outer for segment in graph.segments)
    forks = [node for node, count in leaving.items() if node.kind == "bend" and count > 1]
    track_ends = dict.fromkeys(segment.inner for segment in graph.segments if segment.inner.kind == "track")
    dots = np.array([(edges[node][1], _ROW_IN * graph.rows[node]) for node in [*forks, *track_ends]])
    canvas.axes.plot(*dots.reshape(-1, 2).T, "o", color=INK, markersize=3, zorder=3)


def _draw_box(canvas: _Canvas, node: Node, left: float, right: float, y: float) -> None:
    notes, use_pct = canvas.looks[node]
    height = _BOX_HEIGHT_IN + 0.11 * (len(notes) - 1)
    canvas.box(node, left, right, y, height, 0 if node.kind == "line" else 0.09)
    middle, name_y = (left + right) / 2, y - height / 2 + 0.095
    colour = "white" if use_pct and use_pct > _DARK_PCT else INK
    canvas.text(middle, name_y, short_name(node.name), _NAME_PT, weight="bold", color=colour)
    for number, note in enumerate(notes):
        canvas.text(middle, name_y + 0.125 + 0.11 * number, note, color=colour)


def _draw_arrowhead(canvas: _Canvas, start: tuple[float, float], end: tuple[float, float]) -> None:
    """An arrowhead stands short of the link's end, where other links would hide it."""
    tip = (0.15 * start[0] + 0.85 * end[0], 0.15 * start[1] + 0.85 * end[1])
    style: dict[str, Any] = {"mutation_scale": 11, "color": INK, "linewidth": 0, "shrinkB": 0, "zorder": 3}
    canvas.axes.add_artist(FancyArrowPatch(start, tip, arrowstyle="-|>", **style))


def _draw_key(canvas: _Canvas, middle: float, y: float) -> None:
    steps_pct = range(0, 101, 20)
    lefts = [middle - 1.2 + 0.4 * step for step in range(len(steps_pct))]
    fills = [SHADES(use_pct / 100) if use_pct else "white" for use_pct in steps_pct]
    canvas.axes.barh(y, 0.4, 0.16, lefts, color=fills, edgecolor=GREY, linewidth=0.4)
    for left, use_pct in zip(lefts, steps_pct, strict=True):
        canvas.text(left + 0.2, y, f"{use_pct}%", color="white" if use_pct > _DARK_PCT else INK)
    canvas.text(lefts[0] - 0.08, y, "time in use", ha="right")
    if canvas.bottleneck:
        canvas.axes.barh(y, 0.3, 0.14, middle + 1.5, color="white", edgecolor=ORANGE, linewidth=2.4)
        canvas.text(middle + 1.9, y, "bottleneck", ha="left")
