import math
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastyard.errors import InputError
from fastyard.station import load_station, simulate_station
from fastyard.station.encoding import Planner
from fastyard.station.model import METRICS, STATION
from fastyard.station.traffic import demanded_timetable
from fastyard.sweep import Points, run_points
from tests.station.stations import check, check_enlarged, pair, small, train


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / math.sqrt(len(values))


def test_with_no_variation_a_row_is_the_planned_run():
    trains = [
        train(name, at, "stopping", stop_min=20, recorded_departure_min=50) for at, name in enumerate("PQR")
    ]
    scenario = small(
        *trains,
        *pair("F", "G", 30, 31),
        train("O", 5, "originating", "A East", stop_min=4),
        train("E", 9, "terminating", "East B"),
        run__replications=2,
    )
    planned, runs = simulate_station(scenario).statistics, run_points(STATION, scenario)
    assert planned.mean_blocked_inside_min > 0 and planned.on_time_share < 1
    for row in runs.to_dicts():
        assert {name: row[name] for name in METRICS} == pytest.approx(
            {name: getattr(planned, name) for name in METRICS}
        )


def test_a_lone_trains_delay_is_its_lateness():
    variation = {"late_share": 0.3, "late_mean_min": 12, "on_time_min": 15}
    runs = run_points(
        STATION, small(train("P", 0), variation=variation, run__replications=20_000, run__step_min=0.1)
    )
    assert_mean(runs["mean_delay_min"], 0.3 * 12)
    assert_mean(runs["on_time_share"], 1 - 0.3 * math.exp(-15.05 / 12))


def test_work_is_lognormal_with_the_mean_and_cv_asked_for():
    scenario = small(
        train("S", 0, "stopping", stop_min=102), variation={"work_cv": 0.4}, run__replications=5_000
    )
    runs = run_points(STATION, scenario.with_values({"run.step_min": 0.05}))
    work_min = 2 * runs["mean_track_occupied_min"] - 5
    sigma = math.sqrt(math.log(1 + 0.4**2))
    assert (
        stats.kstest(work_min, stats.lognorm(sigma, scale=100 * math.exp(-(sigma**2) / 2)).cdf).pvalue > 0.001
    )


def test_one_track_with_scattered_arrivals_is_an_m_g_1_queue():
    # A day's lateness turns the timetable into a nearly Poisson stream. The Pollaczek-Khinchine formula gives
    # the wait for a track that is held for 2 + 3 min of moves and 10 of work.
    trains = [train(f"T{number}", 30 * number, "stopping", stop_min=12) for number in range(48)]
    paths = [{"from": "West", "to": "East", "stopping": {"fixed": ["A"]}}]
    variation = {"late_share": 1, "late_mean_min": 1440, "work_cv": 0.5}
    scenario = small(
        *trains, paths=paths, variation=variation, run={"days": 1000, "step_min": 0.1, "replications": 8}
    )
    waits = run_points(STATION, scenario)["mean_held_outside_min"]
    exact = (15**2 + 5**2) / 30 / (2 * (1 - 15 / 30))
    # The stream is more regular than Poisson's over a day, which shortens the wait by a few per cent.
    assert 0.92 * exact < waits.mean() < exact


def test_a_row_depends_only_on_its_point_and_replication():
    scenario = load_station(overrides={"run.replications": 6})
    points = Points(3, {"operations.reversal_min": np.array([20, 50, 100])})
    together = run_points(STATION, scenario, points, workers=2)
    alone = run_points(STATION, scenario.with_values({"run.replications": 3}), workers=1)
    assert together.filter(pl.col("replication") < 3, point=1).select(METRICS).equals(alone.select(METRICS))
    assert together["mean_delay_min"].n_unique() > 12


def test_a_deadlock_is_unstable():
    row = run_points(STATION, small(*pair("F1", "R1", 0, 30), *pair("F2", "R2", 20, 10))).row(0, named=True)
    assert (row["stable"], row["on_time_share"], row["mean_delay_min"]) == (False, 0, None)


def test_timetables_for_more_trains_hold_those_for_fewer():
    scenario = load_station(overrides={"variation": None})
    counts = [2, 60, 111, 140, 300]
    timetables = [
        demanded_timetable(Planner(scenario.with_values({"demand.trains_per_day": n}))) for n in counts
    ]
    assert [*map(len, timetables)] == counts
    for fewer, more in pairwise(timetables):
        assert set(fewer) < set(more)
    roomy, crowded = (scenario.model_copy(update={"timetable": timetable}) for timetable in timetables[-2:])
    assert check_enlarged(scenario, roomy) == 29
    assert check(simulate_station(crowded)).statistics.mean_delay_min > 5
    with pytest.raises(InputError, match="2 units are never left out"):
        simulate_station(scenario.with_values({"demand.trains_per_day": 1}))
