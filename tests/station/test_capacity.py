import random

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings

from fastyard.errors import InputError
from fastyard.station import StationScenario, load_station, simulate_station, station_capacity, summary
from fastyard.station.mix import apportion
from tests.station.brute_force import most_trains
from tests.station.stations import check, check_enlarged, pair, repeated, small, stations, train, with_rows


def headline(found):
    return next(summary.capacity_answer(found)).text


@pytest.fixture(scope="module")
def example():
    scenario = load_station(overrides={"capacity.orders": 1, "run.replications": 30})
    return scenario, station_capacity(scenario)


def test_the_examples_timetables_keep_every_invariant(example):
    scenario, capacity = example
    scenario = scenario.with_values({"variation": None})
    assert (
        111 + check_enlarged(scenario, with_rows(scenario, capacity.timetable), cyclic=True)
        == capacity.search_trains
    )
    assert capacity.greedy_timetable.height == capacity.greedy_trains
    check(simulate_station(with_rows(scenario, capacity.punctual_timetable)))
    assert 111 < capacity.greedy_trains < capacity.search_trains <= capacity.bound_trains


def test_the_example_takes_255_trains_and_every_day_is_alike(example):
    scenario, capacity = example
    # 265 is the most for a single day, as proven with CP-SAT.
    assert 255 <= capacity.search_trains <= 265 <= capacity.bound_trains
    for timetable in (capacity.timetable, capacity.greedy_timetable):
        four_days = with_rows(scenario, timetable).with_values({"variation": None, "run.days": 4})
        trains = simulate_station(four_days).trains.filter(~pl.col("train").str.ends_with("/4"))
        days = trains.select(
            pl.col("train").str.head(-2), "track", "^.*_route$", pl.col("arrival_min", "departure_min") % 1440
        )
        assert (trains.height, days.n_unique()) == (3 * timetable.height, timetable.height)


def test_the_mix_is_kept_to_within_a_train(example):
    services = example[1].services
    for method in ("greedy", "search"):
        assert (services[method] - services["share_pct"] / 100 * services[method].sum()).abs().max() < 1


def test_more_combinations_delay_no_other_train(example):
    scenario, capacity = example
    scenario = scenario.with_values({"variation": None})
    before, after = (
        simulate_station(scenario),
        check(simulate_station(with_rows(scenario, capacity.combinations_timetable))),
    )
    assert after.statistics.combinations == capacity.most_combinations > capacity.base_combinations == 1
    both = before.trains.join(after.trains, "train").filter(status="finished")
    assert (both["status_right"] == "finished").all()
    others = both.filter(both["kind"] == both["kind_right"])
    assert (others["departure_min_right"] <= others["departure_min"]).all()


def test_the_punctual_capacity_is_the_last_that_holds(example):
    scenario, capacity = example
    holds = dict(capacity.curve.select("trains", "holds").rows())
    assert all(met for count, met in holds.items() if count <= capacity.punctual_trains)
    assert not holds[capacity.punctual_trains + 1]
    share = simulate_station(with_rows(scenario, capacity.punctual_timetable)).metrics["on_time_share"]
    assert share.low >= 0.9
    assert capacity.curve["mean_delay_min_low"][-1] > capacity.curve["mean_delay_min_high"][0]


def test_a_target_that_the_timetable_misses_is_met_with_fewer_trains():
    trains = [train(f"T{number}", 10 * number, "stopping", stop_min=17) for number in range(30)]
    variation = {"work_cv": 0.5, "on_time_min": 15}
    scenario = small(
        *trains, variation=variation, run__horizon_min=320, run__replications=40, capacity__rounds=5
    )
    assert 1 <= station_capacity(scenario).punctual_trains < 30
    hopeless = scenario.with_values({"variation.late_share": 1, "variation.late_mean_min": 200})
    assert station_capacity(hopeless).punctual_trains is None


def test_the_result_does_not_depend_on_the_threads():
    scenario = load_station(overrides={"capacity.orders": 4, "capacity.rounds": 30, "variation": None})
    one, three = (station_capacity(scenario, workers=workers).timetable for workers in (1, 3))
    assert one.equals(three)


def test_greedy_slots_follow_the_formula():
    # One track is taken from 40 to 45. A train holds it for 10 + 3 min, after a buffer of 5: slots of 18 min.
    # The gap 0-40 has two, at 5 and 23; the gap 45-100 has three, at 50, 68 and 86.
    paths = [{"from": "West", "to": "East", "passing": {"fixed": ["A"]}}]
    capacity = {"cyclic": False, "buffer_min": 5, "mix": [{"from": "West", "to": "East", "stop_min": 10}]}
    found = station_capacity(small(train("T", 40), paths=paths, capacity=capacity, run__horizon_min=100))
    assert found.greedy_timetable["planned_arrival_min"].to_list() == [5, 23, 40, 50, 68, 86]
    assert (found.search_trains, found.bound_trains, found.bound_resource) == (6, 6, "track A")


def test_the_bound_names_a_headway():
    # Arrivals at 0, 20, ... 80, and the last clears its track at 85.
    found = station_capacity(small(train("T", 0), moves__headway_min=20, run__horizon_min=100))
    assert (found.search_trains, found.bound_trains) == (5, 5)
    assert found.bound_resource == "the headway of arrivals from West"


def test_the_bound_names_a_switch_group():
    # Each departure holds switch group 2 for 3 min, from minute 2 to minute 32.
    found = station_capacity(small(train("T", 0), run__horizon_min=32, capacity__cyclic=False))
    assert (found.search_trains, found.bound_trains, found.bound_resource) == (10, 10, "switch group 2")


def test_combinations_worked_out_on_paper():
    # Track A holds a pair from its first arrival until 56 + 3 min after its second. With a train every
    # 40 min that is 99 min, so every third train can open a pair: at 0, 120 and 240. The next would overrun.
    trains = [train(f"T{number}", 40 * number) for number in range(2, 11)]
    paths = [{"from": "West", "to": "East", "passing": {"fixed": ["B"]}, "stopping": {"fixed": ["A", "B"]}}]
    scenario = small(*pair("F", "R", 0, 40), *trains, paths=paths, run__horizon_min=440)
    found = station_capacity(scenario.with_values({"capacity.rounds": 1}))
    assert found.combinations_timetable.filter(kind="front_unit")["planned_arrival_min"].to_list() == [
        0,
        120,
        240,
    ]


@settings(max_examples=30)
@given(stations())
def test_insertion_into_random_stations(scenario):
    capacity = station_capacity(scenario, workers=1)
    assert capacity.base_trains <= capacity.greedy_trains <= capacity.search_trains <= capacity.bound_trains
    for timetable, count in (
        (capacity.timetable, capacity.search_trains),
        (capacity.greedy_timetable, capacity.greedy_trains),
    ):
        added = check_enlarged(scenario, with_rows(scenario, timetable), capacity.cyclic)
        assert added == count - capacity.base_trains


def tiny_station(seed):
    draw = random.Random(seed)
    others = [
        {"from": "East", "to": "West", "kind": "passing"},
        {"from": "A", "to": "West", "kind": "originating", "stop_min": 3},
        {"from": "East", "to": "A", "kind": "terminating", "stop_min": 5},
    ]
    stopping = {"from": "West", "to": "East", "kind": "stopping", "stop_min": draw.randint(4, 7), "share": 2}
    tracks = ["A", "B"][: draw.randint(1, 2)]
    left = draw.choice([{"West": ["1"], "1": tracks}, {"West": ["1", "3"], "1": tracks, "3": tracks[-1:]}])
    period = 30 if len(tracks) == 1 else 19
    file = {
        "tracks": {track: {"length_m": 1000} for track in tracks},
        "lines": {"West": {}, "East": {"single_track": draw.random() < 0.5, "section_run_min": 3}},
        "throats": {"left": {"links": left}, "right": {"links": {"East": ["2"], "2": tracks}}},
        "moves": {"arrival_min": 2, "departure_min": 2, "headway_min": draw.randint(2, 5)},
        "capacity": {
            "mix": [stopping, draw.choice(others)],
            "keep_mix": seed % 2 == 0,
            "cyclic": seed % 5 != 4,
            "buffer_min": draw.randint(0, 2),
            "orders": 4,
        },
        "run": {"horizon_min": period},
        "timetable": [train("T", draw.randrange(period), "stopping", stop_min=draw.randint(2, 6))],
    }
    return StationScenario.from_dict(file)


def brute_force(scenario):
    periods = 5 if scenario.capacity.cyclic else 1
    base = repeated(scenario, periods).with_values({"run.horizon_min": 1000})
    return most_trains(scenario.to_dict(), simulate_station(base).events.rows(), [0, 1, 0] * 5)


def test_the_search_matches_brute_force_and_beats_greedy_on_some():
    found = [(station_capacity(tiny), brute_force(tiny)) for tiny in map(tiny_station, range(20))]
    assert [each.search_trains - 1 for each, _ in found] == [best for _, best in found]
    assert all(each.greedy_trains <= each.search_trains <= each.bound_trains for each, _ in found)
    assert any(each.greedy_trains < each.search_trains for each, _ in found)


ONLY_A = [{"from": "West", "to": "East", "passing": {"fixed": ["A"]}}]


def test_an_inserted_train_may_stand_over_the_end_of_the_period():
    # Track A is taken from 20 to 25 in every 60 min. A stay of 40 + 3 min fits only in the gap round the end.
    mix = [{"from": "West", "to": "East", "stop_min": 40}]
    scenario = small(train("T", 20), paths=ONLY_A, capacity__mix=mix, run__horizon_min=60)
    cyclic, one_off = (
        station_capacity(scenario.with_values({"capacity.cyclic": on})) for on in (True, False)
    )
    assert cyclic.greedy_timetable["planned_arrival_min"].to_list() == [20, 25]
    assert (cyclic.search_trains, cyclic.bound_trains) == (2, 2)
    assert (one_off.search_trains, one_off.bound_trains) == (1, 1)
    assert "one run only" in headline(one_off)


def test_a_train_that_stands_past_the_end_blocks_the_next_period():
    # Track A is taken from 50 to 93, which is 33 in the next period. That leaves room for three of 5 min.
    mix = [{"from": "West", "to": "East"}]
    scenario = small(
        train("T", 50, "stopping", stop_min=40), paths=ONLY_A, capacity__mix=mix, run__horizon_min=60
    )
    found = station_capacity(scenario)
    assert found.timetable["planned_arrival_min"].min() >= 33
    assert (found.search_trains, found.bound_trains) == (4, 4)


def test_a_train_that_changes_track_from_day_to_day_blocks_both():
    # It stands for 70 of every 60 min, so it takes A and B by turns, and neither is ever free every period.
    mix = [{"from": "West", "to": "East"}]
    found = station_capacity(
        small(train("T", 0, "stopping", stop_min=70), capacity__mix=mix, run__horizon_min=60)
    )
    assert (found.fits, found.search_trains, found.bound_trains) == (True, 1, 1)


def test_an_inserted_train_takes_another_track_if_the_first_lacks_its_buffer():
    # A is free from 5, but not for the buffer of 10 min. The headway allows an arrival only at 10.
    values = {"moves__headway_min": 10, "capacity__buffer_min": 10, "run__horizon_min": 20}
    found = station_capacity(small(train("T", 0), **values))
    pins = found.timetable.select("planned_arrival_min", "track", "arrival_route", "departure_route")
    assert pins.rows() == [(0, None, None, None), (10, "B", "West-1-B", "East-2-B")]


def test_a_single_line_carries_one_train_in_a_section():
    # Every train runs through the 20-minute section, so a day has room for 1440 / 20 = 72.
    trains = [train("Out", 480), train("In", 600, path="East West")]
    scenario = small(*trains, lines__East={"single_track": True, "section_run_min": 20}, capacity__orders=2)
    found = station_capacity(scenario)
    assert 69 <= found.search_trains <= found.bound_trains <= 72
    assert found.bound_resource == "the single track of East"
    assert "hold one train at a time: East." in headline(found)
    signalled = station_capacity(scenario.with_values({"lines.East.headway_min": 5, "capacity.rounds": 50}))
    assert signalled.search_trains > 72
    assert "own headway of 5 min" in headline(signalled)


@pytest.mark.parametrize("cyclic", [True, False])
def test_a_timetable_that_does_not_fit_says_how_many_get_in(cyclic):
    trains = [train(f"T{number}", 7 * number) for number in range(200)]
    found = station_capacity(small(*trains, moves__headway_min=10, capacity__cyclic=cyclic))
    assert (found.fits, found.admitted_trains, found.search_trains) == (False, 144, 200)
    assert headline(found).startswith("The timetable does not fit: only 144 of its 200 trains a day get in.")
    assert [row["trains"] for row in list(summary.capacity_answer(found))[-1].rows] == [200, 144]


def test_a_timetable_may_fit_once_but_not_when_repeated():
    found = station_capacity(small(train("T", 0, "stopping", stop_min=70), paths=ONLY_A, run__horizon_min=60))
    assert (found.fits, found.admitted_trains, found.search_trains) == (False, 1, 1)
    assert "does not fit when it is repeated" in headline(found)


def test_part_of_a_day_with_maintenance_cannot_repeat():
    found = station_capacity(
        small(train("T", 0), run__horizon_min=60, maintenance={"start_min": 30, "end_min": 40})
    )
    assert not found.cyclic and "only whole days can be repeated" in headline(found)


def test_apportion_follows_sainte_lague():
    # The usual worked example: 8 seats among 100,000, 80,000, 30,000 and 20,000 votes.
    assert np.bincount(apportion([100, 80, 30, 20], 8)).tolist() == [3, 3, 1, 1]


def test_an_empty_timetable_needs_a_mix():
    with pytest.raises(InputError, match=r"capacity\.mix"):
        station_capacity(small())
    found = station_capacity(small(capacity__mix=[{"from": "West", "to": "East"}], run__horizon_min=32))
    assert (found.base_trains, found.search_trains) == (0, 10)


def test_too_large_a_chart_is_refused():
    with pytest.raises(InputError, match="over the limit of 30,000,000"):
        station_capacity(small(train("T", 200_000), run__step_min=0.05))
