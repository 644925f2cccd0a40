from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse.csgraph import floyd_warshall

from fastyard.errors import InputError
from fastyard.station import load_station, simulate_station, station_routes
from tests.station.stations import check, small, stations, train

TWO_WAYS = {"West": ["1", "3"], "1": ["A", "B"], "3": ["5"], "5": ["A"]}
LISTED = [
    {"name": "slow", "line": "West", "track": "A", "switch_groups": ["1", "3"]},
    {"name": "fast", "line": "West", "track": "A", "switch_groups": ["5"]},
    {"name": "loop", "line": "West", "track": "B", "switch_groups": ["1"]},
]


def left_routes(**throat):
    routes = station_routes(small(throats__left=throat)).filter(throat="left")
    return routes.select("route", "rank", "conflicts").rows()


def test_the_example_has_the_papers_routes_and_switch_groups():
    routes = station_routes(load_station())
    assert Counter(routes["throat"]) == {"left": 12, "right": 22}
    groups = {
        (side, group)
        for side, crossed in routes.select("throat", "switch_groups").rows()
        for group in crossed
    }
    assert Counter(side for side, _ in groups) == {"left": 3, "right": 5}


def test_routes_are_ranked_by_groups_crossed_and_conflict_where_they_share_one():
    assert left_routes(links=TWO_WAYS) == [
        ("West-1-A", 1, ["West-1-B"]),
        ("West-3-5-A", 2, []),
        ("West-1-B", 1, ["West-1-A"]),
    ]


def test_lengths_change_the_ranks():
    assert left_routes(links=TWO_WAYS, switch_length_m={"1": 100, "3": 40, "5": 40})[0][:2] == (
        "West-3-5-A",
        1,
    )


def test_listed_routes_keep_their_order():
    assert left_routes(routes=LISTED) == [("slow", 1, ["loop"]), ("fast", 2, []), ("loop", 1, ["slow"])]


@pytest.mark.parametrize(
    "table", [{"conflicts": {"fast": ["slow", "loop"]}}, {"parallel": {"loop": ["slow"]}}]
)
def test_a_table_replaces_the_derived_conflicts(table):
    assert left_routes(routes=LISTED, **table) == [
        ("slow", 1, ["fast"]),
        ("fast", 2, ["slow", "loop"]),
        ("loop", 1, ["fast"]),
    ]
    simulation = check(
        simulate_station(small(train("P", 0), train("Q", 0), throats__left={"routes": LISTED} | table))
    )
    assert simulation.trains["arrival_min"].to_list() == [0, 0]
    assert simulation.switch_groups.filter(switch_group="1").select("uses", "occupied_min").row(0) == (2, 2)


@settings(max_examples=30)
@given(stations())
def test_the_first_route_is_floyds_shortest_path(scenario):
    best = station_routes(scenario).filter(rank=1)
    for side, throat in scenario.throats:
        if throat.links is None:
            continue
        nodes, lengths = [*throat.links, *scenario.tracks], throat.switch_length_m or {}
        graph = np.zeros((len(nodes), len(nodes)))
        for node, onward in throat.links.items():
            graph[nodes.index(node), [nodes.index(target) for target in onward]] = lengths.get(node, 1)
        distances = floyd_warshall(graph)
        expected = {
            (line, track): distances[nodes.index(line), nodes.index(track)] - 1
            for line in scenario.lines.keys() & throat.links
            for track in scenario.tracks
        }
        found = {
            (line, track): sum(lengths.get(group, 1) for group in groups)
            for line, track, groups in best.filter(throat=side)
            .select("line", "track", "switch_groups")
            .rows()
        }
        assert found == {ends: distance for ends, distance in expected.items() if np.isfinite(distance)}


def test_a_graph_with_too_many_paths_is_refused():
    groups = [f"G{number}" for number in range(30)]
    with pytest.raises(InputError, match="limit of 2,000 routes"):
        small(throats__left__links={"West": groups} | {group: [*groups, "A"] for group in groups})
