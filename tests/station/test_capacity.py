import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings

from fastyard.errors import InputError
from fastyard.station import StationScenario, load_station, simulate_station, station_capacity
from fastyard.station.insertion import apportion
from fastyard.station.plan import Planner
from fastyard.station.sections import Train
from tests.station.stations import check, check_enlarged, pair, small, stations, train, with_rows


@pytest.fixture(scope="module")
def example():
    scenario = load_station(overrides={"capacity.orders": 3, "capacity.rounds": 300, "run.replications": 30})
    return scenario, station_capacity(scenario)


def test_the_examples_timetables_keep_every_invariant(example):
    scenario, capacity = example
    scenario = scenario.with_values({"variation": None})
    base = simulate_station(scenario)
    for timetable, count in (
        (capacity.timetable, capacity.search_trains),
        (capacity.greedy_timetable, capacity.greedy_trains),
    ):
        assert 111 + check_enlarged(base, simulate_station(with_rows(scenario, timetable))) == count
    check(simulate_station(with_rows(scenario, capacity.punctual_timetable)))
    assert 111 < capacity.greedy_trains < capacity.search_trains <= capacity.bound_trains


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
    capacity = {"buffer_min": 5, "mix": [{"from": "West", "to": "East", "stop_min": 10}]}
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
    found = station_capacity(small(train("T", 0), run__horizon_min=32))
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
    base, capacity = simulate_station(scenario), station_capacity(scenario, workers=1)
    assert capacity.base_trains <= capacity.greedy_trains <= capacity.search_trains <= capacity.bound_trains
    for timetable, count in (
        (capacity.timetable, capacity.search_trains),
        (capacity.greedy_timetable, capacity.greedy_trains),
    ):
        assert (
            check_enlarged(base, simulate_station(with_rows(scenario, timetable)))
            == count - capacity.base_trains
        )


def tiny_station(seed):
    draw = random.Random(seed)
    mix = [
        {"from": "West", "to": "East", "kind": "stopping", "stop_min": draw.randint(4, 7), "share": 2},
        draw.choice(
            [
                {"from": "East", "to": "West", "kind": "passing"},
                {"from": "East", "to": "East", "kind": "reversing"},
            ]
        ),
    ]
    tracks = ["A", "B"][: draw.randint(1, 2)]
    file = {
        "tracks": {track: {"length_m": 1000} for track in tracks},
        "lines": {"West": {}, "East": {"single_track": draw.random() < 0.5, "section_run_min": 2}},
        "throats": {
            "left": {"links": {"West": ["1"], "1": tracks}},
            "right": {"links": {"East": ["2"], "2": tracks}},
        },
        "moves": {"arrival_min": 2, "departure_min": 2, "shunt_min": 1, "headway_min": draw.randint(3, 6)},
        "operations": {"reversal_min": 6},
        "capacity": {"mix": mix, "keep_mix": seed % 2 == 0, "buffer_min": draw.randint(0, 2), "orders": 4},
        "run": {"horizon_min": 34 if len(tracks) == 1 else 22},
        "timetable": [train("T", draw.randint(0, 16), "stopping", stop_min=draw.randint(2, 6))],
    }
    return StationScenario.from_dict(file)


def brute_force(scenario):
    """The most trains of any timetable that passes when simulated.

    No train here has a choice of route, so a timetable can pass only if it does without its last train.
    """
    planner, settings = Planner(scenario), scenario.capacity
    base, _ = planner.run(planner.plan(scenario.timetable))
    sorts = [service.model_dump(by_alias=True, exclude={"share"}) for service in settings.mix]

    def passes(timetable):
        plan = planner.plan(timetable)
        log, new = planner.run(plan)[0], plan.row > 0
        stays = sorted(
            zip(log.track.tolist(), log.start[:, 0].tolist(), log.cleared.tolist(), new, strict=True)
        )
        free_from = Counter()
        for track, arrival, cleared, is_new in stays:
            if is_new and (arrival < free_from[track] + settings.buffer_min or cleared > planner.period):
                return False
            free_from[track] = cleared
        same = np.array_equal(log.start[~new], base.start) and np.array_equal(log.track[~new], base.track)
        return same and (log.start == log.due)[new].all()

    def most(timetable, services, earliest):
        in_mix = sorted(services) == sorted([0, 1, 0, 0, 1, 0, 0, 1, 0][: len(services)])
        best = len(services) if in_mix or not settings.keep_mix else 0
        for arrival in range(earliest, planner.period - 3):
            for service, sort in enumerate(sorts):
                row = Train.model_validate(
                    sort | {"train": f"N{len(services)}", "planned_arrival_min": arrival}
                )
                if passes([*timetable, row]):
                    best = max(best, most([*timetable, row], [*services, service], arrival))
        return best

    return most(scenario.timetable, [], 0)


def test_the_search_matches_brute_force_and_beats_greedy_on_some():
    found = [(station_capacity(tiny), brute_force(tiny)) for tiny in map(tiny_station, range(10))]
    assert [each.search_trains - 1 for each, _ in found] == [best for _, best in found]
    assert all(each.greedy_trains <= each.search_trains <= each.bound_trains for each, _ in found)
    assert any(each.greedy_trains < each.search_trains for each, _ in found)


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
