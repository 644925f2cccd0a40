"""Decisions wait for every event of their instant, and clocks do not drift."""

import numpy as np
import polars as pl
import pytest

from fastyard.port.replay import train_log
from fastyard.port.simulation import simulate
from tests.port.support import example, plain_queue

SERVICES = ("arrival_service_min", "unloading_min", "departure_service_min")


def log_of(trains, **yard):
    recorded = pl.DataFrame(trains, schema=["arrival_min", *SERVICES], orient="row")
    return train_log(example(yard={"crews": 1, "tipplers": 1} | yard), recorded)


def test_an_arrival_with_priority_beats_a_train_unloaded_at_that_instant():
    log = log_of([(0, 10, 20, 10), (30, 10, 20, 10)], crew_priority="arrivals")
    assert log["arrival_service_start_min"].to_list() == [0, 30]
    assert log["departure_service_start_min"][0] == 40


def test_a_departure_with_priority_beats_an_arrival_that_was_waiting():
    trains = [(0, 10, 10, 20), (0, 10, 20, 10), (35, 10, 10, 10)]
    log = log_of(trains, tipplers=2, crew_priority="departures")
    assert log["departure_service_start_min"][1] == 40


def test_a_crew_that_comes_on_duty_sees_the_trains_of_that_instant():
    roster = [1, 0] + [1] * 22
    log = log_of([(0, 10, 60, 10), (120, 10, 10, 10)], crew_priority="arrivals", crew_roster=roster)
    assert log["arrival_service_start_min"][1] == 120


@pytest.mark.parametrize("earlier_trains", [0, 1, 61, 62, 63, 64])
def test_trains_that_arrive_together_are_seen_together_wherever_they_stand_in_the_log(earlier_trains):
    start = 100 * earlier_trains
    trains = [(100 * number, 10, 20, 10) for number in range(earlier_trains + 1)]
    log = log_of(trains + [(start + 30, 10, 20, 10)] * 2, crews=2, crew_priority="arrivals")
    assert log["arrival_service_start_min"][-2:].to_list() == [start + 30] * 2


@pytest.mark.parametrize("arrivals", [{"dist": "fixed"}, {"dist": "normal", "sd_min": 1e-4}])
def test_seven_trains_a_day_never_drift_into_the_maintenance_window(arrivals):
    scenario = plain_queue(
        7 / 24,
        service={"base_min": 120},
        arrivals=arrivals,
        maintenance={"start_h": 2.1, "duration_min": 75},
        run__trains=20_000,
    )
    assert simulate(scenario).metrics["stay_h"].mean == pytest.approx(2, abs=1e-9)
    arrival_min = train_log(scenario)["arrival_min"].to_numpy()
    timetable_min = np.rint(arrival_min / (1440 / 7)) * (1440 / 7)
    assert np.abs(arrival_min - timetable_min).max() < 0.2
