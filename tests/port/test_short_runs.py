import re

import numpy as np
import polars as pl
import pytest

from fastyard import PORT, load_scenario, open_store, run_sweep, simulate
from fastyard.port.rows.rare_stops import warn_of_rare_stops
from fastyard.sweep import Points, run_points, summarise
from tests.warning_codes import warns

LONG_STOPS = {"between_h": 2880, "duration_min": 4320, "dist": "exponential"}


def m_m_3(load, trains):
    return load_scenario(
        overrides={
            "arrivals.dist": "exponential",
            "arrival_service": {},
            "departure_service": {},
            "unloading": {"base_min": 60, "dist": "exponential"},
            "yard.tipplers": 3,
            "demand.trains_per_h": 3 * load,
            "run.trains": trains,
        }
    )


def named_in(said):
    return set(re.findall(r"\w+_\w+", str(said[-1].message)))


@pytest.mark.parametrize(("load", "trains"), [(0.8, 200), (0.9, 200), (0.9, 2000), (0.95, 2000)])
def test_a_short_run_says_how_long_to_run(load, trains, recwarn):
    with warns("short-run") as said:
        simulate(m_m_3(load, trains))
    advised = re.search(r"run.trains to ([\d,]+)", str(said[0].message))[1]
    simulate(m_m_3(load, int(advised.replace(",", ""))))
    assert not recwarn.list


def test_a_single_short_replication_is_warned_of_though_it_has_no_interval():
    with warns("short-run") as said:
        simulate(m_m_3(0.95, 200).with_values({"run.replications": 1}))
    assert "tippler_wait_h" in named_in(said) and "crew_wait_h" not in named_in(said)


def test_a_run_that_is_just_long_enough_holds_its_95_percent():
    runs = run_points(PORT, m_m_3(0.8, 3200), Points(400, {"run.seed": np.arange(400)}))
    points = summarise(runs, PORT)
    exact_h = 1.0787  # Erlang's wait for M/M/3 at a load of 0.8
    covered = (points["tippler_wait_h_low"] < exact_h) & (exact_h < points["tippler_wait_h_high"])
    assert 0.92 <= covered.mean() <= 0.98
    assert points["too_short_for"].str.contains("tippler_wait_h").sum() < 40


@pytest.mark.parametrize(
    "changes",
    [{"demand.mt_per_year": 65, "run.trains": 2000}, {"yard.tracks": 14, "run.trains": 5000}],
    ids=["busy", "seldom full"],
)
def test_simulate_and_a_sweep_give_the_same_figures_and_doubt_the_same_metrics(changes):
    scenario = load_scenario("coal-port", changes)
    with warns("short-run") as said:
        result = simulate(scenario)
    point = summarise(run_points(PORT, scenario), PORT).row(0, named=True)
    assert point["too_short"] and named_in(said) == set(point["too_short_for"].split())
    assert ("outside_wait_h" if scenario.yard.tracks else "tracks_p99") in named_in(said)
    for name, interval in result.metrics.items():
        assert interval.mean == point[name]
        assert interval.low is None or 0 <= interval.low == point[f"{name}_low"]


def test_a_wait_that_no_train_met_is_doubted_only_if_it_could_occur_and_the_run_is_short(recwarn):
    ample = load_scenario("coal-port", {"yard.tracks": 60, "run.trains": 10_000})
    with warns("short-run") as said:
        assert simulate(ample).metrics["outside_wait_h"].high == 0
    assert named_in(said) == {"outside_wait_h", "held_outside_share", "tippler_blocked_share"}
    simulate(ample.with_values({"run.trains": 40_000}))
    simulate(ample.with_values({"yard.tracks": None}))
    fixed = {
        f"{table}.dist": "fixed"
        for table in ("arrivals", "arrival_service", "unloading", "departure_service")
    }
    simulate(ample.with_values({**fixed, "trains.wagons": 50, "run.trains": 100}))
    assert not recwarn.list


def test_a_mean_of_percentiles_that_disagree_is_doubted():
    scenario = load_scenario(
        "coal-port", {"demand.mt_per_year": 35, "stoppages": LONG_STOPS, "run.trains": 5000}
    )
    with warns("rare-stops", "short-run") as said:
        simulate(scenario)
    assert "stay_p95_h" in named_in(said)


def test_the_percentile_of_tracks_is_that_of_all_the_time():
    runs = run_points(PORT, load_scenario("coal-port", {"demand.mt_per_year": 65, "run.trains": 500}))
    point = summarise(runs, PORT).row(0, named=True)
    for name, share in (("tracks_p95", 0.95), ("tracks_p99", 0.99)):
        enough = next(
            k for k in range(999) if sum(sum(row[: k + 1]) for row in runs["tracks_share"]) >= 16 * share
        )
        assert point[f"{name}_low"] <= point[name] == enough <= point[f"{name}_high"]
    assert point["tracks_p99"] > 1.2 * runs["tracks_p99"].mean()
    alone = summarise(runs.with_columns(point=pl.col("replication")), PORT)
    assert alone["tracks_p99"].to_list() == runs["tracks_p99"].to_list()
    assert alone["tracks_p99_low"].is_null().all()


def test_crews_that_the_roster_never_calls_are_named():
    with warns("pool-over-roster"):
        result = simulate(
            load_scenario("coal-port", {"yard.crews": 7, "yard.crew_roster": [4] * 24, "run.trains": 10_000})
        )
    assert "7 crews (only 4 ever on duty)" in repr(result)


def test_a_run_that_is_given_up_names_the_limit_on_trains():
    crowded = {"arrival_service": {}, "unloading": {}, "departure_service": {}, "demand.trains_per_h": 500}
    run = {"run.trains": 1000, "run.replications": 1, "yard.loop_min": 100_000}
    with warns("time-unresolved", "too-crowded") as said:
        result = simulate(load_scenario("coal-port", crowded | run))
    assert "524,288 trains" in str(said[-1].message) and result.metrics["stay_h"].mean is None


def test_a_sweep_counts_and_marks_its_short_points(tmp_path):
    keys = {"demand.mt_per_year": [40, 65, 80]}
    with warns("short-run"):
        outcome = run_sweep(PORT, load_scenario("coal-port", {"sweep": keys, "run.trains": 5000}), tmp_path)
    assert outcome.points_too_short == 1
    assert open_store(tmp_path).points.collect()["too_short"].to_list() == [False, True, False]


def test_stops_that_a_run_will_hardly_meet_are_warned_of(recwarn):
    scenario = load_scenario("coal-port", {"demand.trains_per_h": 1, "stoppages": LONG_STOPS})
    with warns("rare-stops") as said:
        warn_of_rare_stops(scenario, Points(2, {"run.trains": np.array([10**6, 369])}))
    assert "as few as 2 stoppages" in str(said[0].message)  # 16 × 369 h, and a stop every 2,880 + 72 h
    warn_of_rare_stops(scenario, Points(1))
    assert not recwarn.list


def test_stops_are_counted_over_the_run_as_it_is_rounded_up():
    keys = {"demand.trains_per_h": 1, "stoppages": LONG_STOPS, "arrivals.by_month": [2, *[1] * 11]}
    with warns("rare-stops") as said:
        warn_of_rare_stops(load_scenario("coal-port", keys | {"run.trains": 369}), Points(1))
    assert "as few as 47 stoppages" in str(said[0].message)  # 16 × 8,760 h, and a stop every 2,952 h


def test_an_overloaded_month_is_named():
    march = [1, 1, 2, *[1] * 9]
    scenario = load_scenario("coal-port", {"arrivals.by_month": march, "demand.mt_per_year": 40})
    with warns("month-overloaded") as said:
        simulate(scenario)
    assert "In March the load is 1.05" in str(said[0].message)  # 0.571 × 2 × 365 / 396


def test_the_fleet_is_blamed_only_where_it_binds():
    short = load_scenario("coal-port", {"fleet": {"sets": 30, "away_h": 20}})
    assert "the load on the fleet is" in repr(simulate(short))
    assert "the load on the crews is" in repr(
        simulate(short.with_values({"fleet.sets": 99, "yard.crews": 2}))
    )
