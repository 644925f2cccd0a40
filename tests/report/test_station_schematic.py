import doctest
import html
import random
import re
from collections import defaultdict
from itertools import pairwise

import pytest
from matplotlib.colors import to_hex

from fastyard import InputError, StationScenario, simulate_station, station_capacity, station_routes
from fastyard.report import page, station, station_schematic, throat_graph
from fastyard.report.station_schematic import schematic_blocks
from fastyard.report.style import ORANGE
from fastyard.report.throat_graph import Node

LOOP = {
    "tracks": {"Main": {"length_m": 900}, "Loop": {"length_m": 900}},
    "lines": {"North": {}, "South": {}},
    "throats": {
        "left": {"links": {"North": ["1"], "1": ["Main", "Loop"]}},
        "right": {"links": {"South": ["2"], "2": ["Main", "Loop"]}},
    },
    "moves": {"arrival_min": 3, "departure_min": 2},
    "timetable": [
        {"train": f"T{at}", "from": "North", "to": "South", "planned_arrival_min": at}
        for at in (10, 400, 800)
    ],
}


def loop(**changes):
    return StationScenario.from_dict(LOOP | changes)


def blocks_of(scenario):
    return list(schematic_blocks(simulate_station(scenario), station_routes(scenario)))


def texts_in(blocks):
    return [html.unescape(text) for text in re.findall("<text[^>]*>([^<]*)<", page.render_page("", blocks))]


def marked_in(figure):
    """The names in, or just above, the boxes that have the bottleneck's outline."""
    axes = figure.axes[0]
    boxes = [patch.get_bbox() for patch in axes.patches if to_hex(patch.get_edgecolor()) == ORANGE]
    names = [text for text in axes.texts if text.get_weight() == "bold"]
    return {
        name.get_text() for name in names for box in boxes if box.padded(0.1).contains(*name.get_position())
    }


def random_links(seed):
    """A throat that may have cycles, dead ends and links straight from a line to a track."""
    draw, groups = random.Random(seed), [f"g{number}" for number in range(6)]
    links = {group: draw.sample([*groups, "Main", "Loop"], draw.randint(0, 3)) for group in groups}
    unreached = [group for group in groups if not any(group in onward for onward in links.values())]
    return links | {"North": list(dict.fromkeys([*unreached, *draw.sample(groups, 2), "Main"]))}


@pytest.mark.parametrize("seed", range(25))
def test_the_drawing_has_the_files_links_and_no_others(seed):
    links = random_links(seed)
    scenario = loop(throats=LOOP["throats"] | {"left": {"links": links}})
    graph = throat_graph.throat_graph(scenario, "left", station_routes(scenario))
    leaving = defaultdict(list)
    for segment in graph.segments:
        leaving[segment.outer].append(segment)

    def followed(node):
        for _, inner, style in leaving[node]:
            yield from followed(inner) if inner.kind == "bend" else [(inner.name, style.direction)]

    drawn = set()
    for node in [node for node in leaving if node.kind != "bend"]:
        for end, direction in followed(node):
            drawn |= {(node.name, end)} if direction != "outwards" else set()
            drawn |= {(end, node.name)} if direction != "inwards" else set()
    assert drawn == {(start, end) for start, ends in links.items() for end in ends if start != end}

    # A link spans one gap at a time, and nothing shares a row with a box, so no link runs behind one.
    column_of = {node: number for number, column in enumerate(graph.columns) for node in column}
    assert {column_of[inner] - column_of[outer] for outer, inner, _ in graph.segments} == {1}
    for column in graph.columns:
        for upper, lower in pairwise(sorted(column, key=graph.rows.get)):
            assert graph.rows[lower] - graph.rows[upper] >= (0.5 if upper.kind == lower.kind == "bend" else 1)


def test_the_tracks_of_a_ladder_leave_it_straight():
    tracks = {"Main": {"length_m": 900}} | {f"T{number}": {"length_m": 900} for number in range(1, 7)}
    links = {f"g{place}": [track, f"g{place + 1}"] for place, track in enumerate(tracks)}
    ladder = links | {"North": ["g0"], "g6": ["T6"]}
    right = {"links": {"South": ["Main"]}}
    scenario = loop(tracks=tracks, throats={"left": {"links": ladder}, "right": right})
    graph = throat_graph.throat_graph(scenario, "left", station_routes(scenario))
    sloping = [inner for outer, inner, _ in graph.segments if graph.rows[outer] != graph.rows[inner]]
    assert sloping == [Node("switch_group", f"g{place}") for place in range(1, 7)]


def test_lines_show_their_share_of_the_day_and_the_busiest_is_marked():
    lines = {"North": {"single_track": True, "section_run_min": 144}, "South": {"headway_min": 48}}
    blocks = blocks_of(loop(lines=lines))
    # North: the first train's run began before midnight, so 10 + 144 + 144 min. South: 3 × 48 min.
    assert {"single, 144 min · 21%", "3 in, 0 out", "double · 10%", "0 in, 3 out"} <= set(texts_in(blocks))
    assert marked_in(blocks[0].figure) == {"North"}


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"lines": {"North": {}, "South": {"headway_min": 200}}}, {"South"}),
        ({"lines": {"North": {"single_track": True, "section_run_min": 150}, "South": {}}}, {"North"}),
        ({"moves": {"arrival_min": 200, "departure_min": 2}}, {"1"}),
        ({"capacity": {"mix": [{"from": "North", "to": "South", "stop_min": 200}]}}, {"Main", "Loop"}),
    ],
)
def test_a_study_of_capacity_marks_what_sets_its_bound(changes, names):
    scenario = loop(**changes).with_values({"capacity.orders": 1, "capacity.rounds": 1})
    capacity = station_capacity(scenario)
    figure = next(schematic_blocks(capacity.simulation, station_routes(scenario), capacity))
    assert marked_in(figure.figure) == names, capacity.bound_resource


def test_names_stay_text_in_a_terminus_with_listed_routes(tmp_path):
    line, track, long_name = "<script>$x^2$", "到发线 & 1", "A track with a very long name indeed, number 7"
    routes = [
        {"name": "a", "line": line, "track": track, "switch_groups": [track, "</svg>"]},
        {"name": "b", "line": line, "track": long_name},
    ]
    scenario = loop(
        tracks={name: {"length_m": 500} for name in (track, long_name)},
        lines={line: {}},
        throats={"right": {"routes": routes}},
        timetable=[],
    )
    texts = texts_in(blocks_of(scenario))
    assert {line, "</svg>", "A track with a ve…number 7"} <= set(texts) and texts.count(track) == 2
    written = station.write_station_report(simulate_station(scenario), tmp_path / "page.html").read_text(
        "utf-8"
    )
    assert "<script" not in written and long_name in written and "right throat" in written


def test_trains_that_start_or_end_on_a_track_use_one_line_each(tmp_path):
    trains = [
        {"train": "Starts", "from": "Main", "to": "South", "planned_arrival_min": 60, "stop_min": 90},
        {"train": "Ends", "from": "North", "to": "Loop", "planned_arrival_min": 300, "stop_min": 90},
    ]
    written = station.write_station_report(simulate_station(loop(timetable=trains)), tmp_path / "page.html")
    texts = re.findall("<text[^>]*>([^<]*)<", written.read_text("utf-8"))
    assert {"1 in, 0 out", "0 in, 1 out", "originating", "terminating", "Starts", "Ends"} <= set(texts)


def test_a_wide_station_is_drawn_a_throat_at_a_time(monkeypatch):
    monkeypatch.setattr(station_schematic, "_WIDEST_IN", 1)
    left, right, _ = blocks_of(loop())
    assert {"North", "South", "Main"} & set(texts_in([left])) == {"North", "Main"}
    assert {"North", "South", "Main"} & set(texts_in([right])) == {"South", "Main"}


def test_a_throat_past_the_limit_is_named_and_the_rest_is_drawn(monkeypatch):
    monkeypatch.setattr(throat_graph, "MAX_NODES", 3)
    notice, figure, _ = blocks_of(loop(throats=LOOP["throats"] | {"right": {"links": {"South": ["Main"]}}}))
    assert "left throat has too many" in notice.text and "South" in texts_in([figure])


def test_only_a_result_has_a_page(tmp_path):
    with pytest.raises(InputError, match="result of simulate_station"):
        station.write_station_report("ciyaowan", tmp_path / "page.html")


def test_the_docstring_example():
    outcome = doctest.testmod(station)
    assert outcome.attempted and not outcome.failed
