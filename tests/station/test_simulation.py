"""Cases worked out on paper. An arrival takes 2 min, a departure 3, a shunt 4 and a light move 1."""

import polars as pl
import pytest

from fastyard.errors import FastyardWarning
from fastyard.station import load_station, simulate_station, summary
from tests.station.stations import check, pair, small, train


def run(*trains, **values):
    return check(simulate_station(small(*trains, **values)))


def times(simulation):
    return {
        name: tuple(rest)
        for name, *rest in simulation.trains.select("train", "track", "arrival_min", "departure_min").rows()
    }


def rows(simulation, name, resource_type="track"):
    events = simulation.events.filter(train=name, resource_type=resource_type)
    return events.select("operation", "resource", "start_min", "end_min").rows()


def test_a_passing_train():
    simulation = run(train("P", 10, recorded_departure_min=20))
    assert simulation.events.select(pl.exclude("train", "kind")).sort(
        "resource_type", "start_min"
    ).rows() == [
        ("arrive", "West-1-A", "route", 10, 12),
        ("depart", "East-2-A", "route", 12, 15),
        ("arrive", "1", "switch_group", 10, 12),
        ("depart", "2", "switch_group", 12, 15),
        ("arrive", "A", "track", 10, 12),
        ("depart", "A", "track", 12, 15),
    ]
    statistics = simulation.statistics
    assert (statistics.mean_advance_min, statistics.mean_track_occupied_min) == (8, 2.5)
    assert statistics.track_utilisation_pct == pytest.approx(100 * 5 / (2 * 1440))
    assert (statistics.mean_switch_uses, statistics.switch_uses_sd) == (1, 0)


def test_a_full_station_holds_a_train_outside():
    # The second waits 2 min for switch group 1. The third gets track A when the first has cleared it.
    simulation = run(*(train(name, 0, "stopping", stop_min=20) for name in "PQR"))
    assert times(simulation) == {"P": ("A", 0, 20), "Q": ("B", 2, 23), "R": ("A", 23, 43)}
    assert simulation.trains["delay_min"].to_list() == [0, 3, 23]
    assert simulation.statistics.mean_held_outside_min == pytest.approx(25 / 3)
    assert simulation.statistics.mean_blocked_inside_min == pytest.approx(1 / 3)


def test_a_passing_train_goes_first():
    assert times(run(train("S", 5, "stopping", stop_min=10), train("P", 5))) == {
        "S": ("B", 7, 17),
        "P": ("A", 5, 7),
    }


def test_a_departure_goes_before_an_arrival():
    simulation = run(
        train("In", 10, "stopping", "East West", stop_min=5), train("Out", 0, "stopping", stop_min=10)
    )
    assert times(simulation) == {"Out": ("A", 0, 10), "In": ("A", 13, 18)}


def test_a_reversal():
    # 36 min less 10 of moves leaves 26, in shares of 4, 1, 1, 2, 4 and 1.
    simulation = run(train("V", 0, "reversing", "East Branch"))
    assert [(operation, end) for operation, _, _, end in rows(simulation, "V")] == [
        *[("arrive", 2), ("inspect", 10), ("tail_work", 12), ("detach_locomotive", 14), ("shunt", 18)],
        *[("shunt", 22), ("attach_locomotive", 26), ("inspect", 34), ("tail_work", 36), ("depart", 39)],
    ]
    assert [route for _, route, _, _ in rows(simulation, "V", "route")] == [
        "East-2-A",
        "West-1-A",
        "Branch-2-A",
        "Branch-2-A",
    ]


def test_a_combination():
    # 56 min from the later arrival, less 11 of moves, leaves 45: 3 min a share.
    simulation = run(*pair("F", "R", 0, 10))
    assert rows(simulation, "F") == [
        *[("arrive", "A", 0, 2), ("inspect", "A", 2, 14), ("tail_work", "A", 14, 17), ("wait", "A", 17, 27)],
        *[("light_move", "A", 27, 28), ("attach_locomotive", "A", 28, 34), ("wait", "A", 34, 42)],
    ]
    assert rows(simulation, "R") == [
        *[
            ("arrive", "B", 10, 12),
            ("inspect", "B", 12, 24),
            ("tail_work", "B", 24, 27),
            ("wait", "B", 27, 34),
        ],
        *[
            ("shunt", "B", 34, 38),
            ("shunt", "B", 38, 42),
            ("couple", "A", 42, 48),
            ("detach_locomotive", "A", 48, 51),
        ],
    ]
    assert rows(simulation, "F+R") == [
        ("inspect", "A", 51, 63),
        ("tail_work", "A", 63, 66),
        ("depart", "A", 66, 69),
    ]
    assert (simulation.statistics.arrivals, simulation.statistics.departures) == (2, 1)


def test_a_rear_unit_that_comes_first_leaves_the_long_track_free():
    assert times(run(*pair("F", "R", 30, 0))) == {"R": ("B", 0, 86), "F": ("A", 30, 86)}


def test_a_light_locomotive_waits_for_the_throat():
    simulation = run(train("P", 0), train("L", 3, "locomotive", "Depot B"))
    assert rows(simulation, "L", "route") == [("light_move", "Depot-2-B", 5, 6)]
    assert simulation.statistics.trains == 1


def test_headway():
    assert times(run(train("P", 0), train("Q", 1), moves__headway_min=9)) == {
        "P": ("A", 0, 2),
        "Q": ("A", 9, 11),
    }


def test_single_track():
    east = {"single_track": True, "section_run_min": 10}
    assert times(run(train("Out", 0), train("In", 6, path="East West"), lines__East=east))["In"] == (
        "A",
        22,
        24,
    )


@pytest.mark.parametrize(("own", "gap_min"), [({}, 10), ({"headway_min": 4}, 4)])
def test_following_trains_keep_a_section_apart_unless_the_line_has_a_headway(own, gap_min):
    simulation = run(
        train("P", 0), train("Q", 0), lines__West={"single_track": True, "section_run_min": 10} | own
    )
    assert simulation.trains["arrival_min"].to_list() == [0, gap_min]
    assert simulation.single_track.rows() == [("West", 10, gap_min, not own)]


def test_a_pinned_train_waits_for_its_track():
    simulation = run(train("P", 0, "stopping", stop_min=20), train("Q", 5, track="A"), run__jam_min=10)
    assert times(simulation) == {"P": ("A", 0, 20), "Q": ("A", 23, 25)}
    assert simulation.jam.waiting.select("resource", "held_by").rows() == [("A", "P")]


def test_a_pinned_route_is_waited_for_and_settles_the_track():
    links = {"West": ["1", "3"], "1": ["A", "B"], "3": ["B"]}
    simulation = run(train("P", 0), train("Q", 1, arrival_route="West-1-B"), throats__left__links=links)
    assert times(simulation)["Q"] == ("B", 2, 5)
    assert times(run(train("P", 0), train("Q", 1), throats__left__links=links))["Q"] == ("B", 1, 5)


def test_a_pin_overrides_the_tracks_of_the_path():
    paths = [{"from": "West", "to": "East", "passing": {"fixed": ["A"]}}]
    assert times(run(train("P", 0, track="B"), paths=paths)) == {"P": ("B", 0, 2)}


def test_either_unit_may_pin_the_moves_of_a_pair():
    front, rear = pair("F", "R", 0, 10)
    links = {"West": ["1", "3"], "1": ["A", "B"], "3": ["A", "B"]}
    pins = {"shunt_out_route": "West-3-B"}, {"shunt_in_route": "West-3-A"}
    simulation = run(front | pins[0], rear | pins[1], throats__left__links=links)
    assert [route for _, route, _, _ in rows(simulation, "R", "route")] == [
        "West-1-B",
        "West-3-B",
        "West-3-A",
    ]


def test_a_train_ends_on_a_track_and_another_starts_there():
    ends, starts = (
        train("E", 0, "terminating", "West B", stop_min=20),
        train("S", 15, "originating", "B East"),
    )
    simulation = run(ends, starts, train("P", 20, "stopping", "East West", stop_min=5))
    assert rows(simulation, "E") == [("arrive", "B", 0, 2), ("stand", "B", 2, 20)]
    # It waits for its track, and then departs ahead of an arrival, as any departure does.
    assert rows(simulation, "S") == [("depart", "B", 20, 23)]
    assert simulation.trains["delay_min"].to_list() == [0, 5, 3]
    counts = simulation.statistics
    assert (counts.arrivals, counts.originated, counts.departures, counts.terminated) == (2, 1, 2, 1)
    assert next(summary.simulation_answer(simulation)).text.startswith("Of 3 trains a day, all get in")


def test_maintenance_stops_moves_but_not_standing():
    window = {"start_min": "00:20", "end_min": "01:00"}
    simulation = run(train("Just", 15), train("Caught", 17), train("Late", 19), maintenance=window)
    assert times(simulation) == {"Just": ("A", 15, 17), "Caught": ("B", 17, 60), "Late": ("A", 60, 63)}
    assert simulation.jam is None


def test_a_flexible_track_is_used_only_when_the_fixed_one_is_taken():
    paths = [{"from": "West", "to": "East", "stopping": {"fixed": ["B"], "flexible": ["A"]}}]
    trains = [train(name, at, "stopping", stop_min=10) for name, at in (("P", 0), ("Q", 5), ("R", 30))]
    assert run(*trains, paths=paths).trains["track"].to_list() == ["B", "A", "B"]


def test_a_terminus():
    throats = {"left": {"links": {"West": ["1"], "1": ["A", "B"]}}}
    simulation = run(train("V", 0, "reversing", "West West"), throats=throats, lines={"West": {}})
    assert times(simulation) == {"V": ("A", 0, 36)}


def test_kinds_are_inferred():
    trains = [
        train("P", 0),
        train("S", 9, stop_min=5),
        train("V", 50, path="East Branch"),
        train("L", 99, path="A Depot"),
        train("O", 120, path="A East"),
        train("E", 140, path="East A"),
    ]
    simulation = simulate_station(small(*(each | {"kind": None} for each in trains)))
    assert simulation.trains["kind"].to_list() == [
        "passing",
        "stopping",
        "reversing",
        "locomotive",
        "originating",
        "terminating",
    ]


def test_unfinished_trains_are_reported():
    simulation = run(*(train(name, 0, "stopping", stop_min=50) for name in "PQR"), run__horizon_min=51)
    assert simulation.trains["status"].to_list() == ["finished", "in_station", "held_outside"]


def test_a_deadlock_is_explained():
    # F1 holds the long track, and R2 the only other. Each waits for a partner that needs the other's track.
    simulation = run(*pair("F1", "R1", 0, 30), *pair("F2", "R2", 20, 10))
    jam = simulation.jam
    assert (jam.deadlock, jam.at_min) == (True, 30)
    assert jam.waiting.select("train", "at", "waits_for", "resource", "held_by").rows() == [
        ("F1", "A", "partner", "R1", None),
        ("R2", "B", "partner", "F2", None),
        ("F2", "outside", "track", "A", "F1"),
        ("R1", "outside", "track", "B", "R2"),
    ]
    assert list(summary.simulation_answer(simulation))[-1].items[2] == (
        "F2 (front unit) has waited outside since 00:20 to arrive, for a track: A, held by F1."
    )


def test_a_long_wait_is_a_jam_but_maintenance_does_not_count():
    trains = [train(name, 0, "stopping", stop_min=200) for name in "PQR"]
    jam = run(*trains, maintenance={"start_min": 50, "end_min": 80}).jam
    assert (jam.deadlock, jam.at_min) == (False, 150)
    assert jam.waiting.rows() == [("R", "stopping", "outside", "arrive", 0, "track", "A, B", "P, Q")]
    assert run(*trains, run__jam_min=203).jam is None


@pytest.mark.parametrize(
    ("second", "values", "cause"),
    [
        (train("Q", 6), {"moves__headway_min": 30}, ("headway", "West", "P")),
        (
            train("Q", 6, path="East West"),
            {"lines__East": {"single_track": True, "section_run_min": 15}},
            ("single_track", "East", "P"),
        ),
        (train("Q", 1), {"moves__arrival_min": 30}, ("route", "West-1-A", "P")),
    ],
)
def test_each_cause_of_a_wait_is_named(second, values, cause):
    jam = run(train("P", 0), second, run__jam_min=10, **values).jam
    assert jam.waiting.select("waits_for", "resource", "held_by").rows() == [cause]


def test_a_hopeless_overload_stops_early():
    trains = [train(f"T{number}", number, "stopping", stop_min=500) for number in range(100)]
    with pytest.warns(FastyardWarning, match="2,000 trains waiting"):
        simulation = simulate_station(small(*trains, run__days=1000))
    assert simulation.statistics.horizon_min < 30 * 1440
    assert simulation.jam.at_min == 122


def test_an_empty_timetable():
    simulation = run(variation={})
    assert (simulation.statistics.trains, simulation.events.height, simulation.jam) == (0, 0, None)


def test_the_example_has_the_papers_counts():
    scenario = load_station()
    paths = simulate_station(scenario.with_values({"variation": None})).trains.group_by("from", "to").len()
    assert sorted(paths.rows()) == [
        ("Halagou", "Shendong", 13),
        ("Shigetai", "Shendong", 27),
        ("Shigetai", "Wulanmulun", 16),
        ("Wulanmulun", "Halagou", 11),
        ("Wulanmulun", "Shigetai", 44),
    ]
    assert (len(scenario.tracks), scenario.maintenance.start_min, scenario.maintenance.end_min) == (
        7,
        300,
        500,
    )
    assert "reconstruction" in scenario.name
