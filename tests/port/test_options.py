"""The options of a real yard, against theory."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fastyard.errors import FastyardWarning
from fastyard.port.replay import draw_trains, train_log
from fastyard.port.simulation import simulate
from tests.port.queueing import erlang_c_wait, pollaczek_khinchine_wait
from tests.port.support import EXPONENTIAL, assert_agrees, example, plain_queue
from tests.warning_codes import may_warn

WEEK_MIN = 7 * 24 * 60


def test_separate_crews_make_three_queues_in_a_row():
    scenario = plain_queue(
        0.6,
        3,
        arrival_service={"base_min": 40, **EXPONENTIAL},
        departure_service={"base_min": 20, **EXPONENTIAL},
        yard__crews=2,
        yard__departure_crews=1,
    )
    runs = simulate(scenario).runs
    assert_agrees(runs["crew_wait_h"], erlang_c_wait(0.6, 2) * 2 / 3 + erlang_c_wait(0.6, 1) / 3)
    assert_agrees(runs["crew_utilisation"], 0.6)


def test_changeover_lengthens_the_service_but_not_the_stay():
    runs = simulate(plain_queue(0.5, yard__changeover_min=30, yard__loop_min=15)).runs
    wait = pollaczek_khinchine_wait(0.5, 1.5, 1 + 1.5**2)
    assert_agrees(runs["stay_h"], wait + 1 + 0.25)
    assert_agrees(runs["tippler_utilisation"], 0.75)
    assert runs["tippler_load"][0] == pytest.approx(0.75)


def test_breakdowns_give_gavers_completion_time():
    breakdowns = {"between_h": 4, "repair_min": 120, "dist": "gamma", "cv": 0.5}
    runs = simulate(plain_queue(0.5, breakdowns=breakdowns)).runs
    mean, mean_square = 1 + 2 / 4, 2 * 1.5**2 + 2**2 * 1.25 / 4
    assert_agrees(runs["stay_h"], pollaczek_khinchine_wait(0.5, mean, mean_square) + mean)
    assert_agrees(runs["tippler_down_share"], 0.25)
    assert_agrees(runs["tippler_utilisation"], 0.5 / 0.75)
    assert runs["tippler_load"][0] == pytest.approx(0.75)


def test_stoppages_give_the_queue_of_avi_itzhak_and_naor():
    runs = simulate(plain_queue(0.5, stoppages={"between_h": 12, "duration_min": 180})).runs
    running, stop_square_per_h = 0.8, 3**2 / 12
    mean, mean_square = 1 / running, 2 / running**2 + stop_square_per_h
    rest_of_a_stop = running * stop_square_per_h / 2
    assert_agrees(runs["stay_h"], pollaczek_khinchine_wait(0.5, mean, mean_square) + rest_of_a_stop + mean)
    assert_agrees(runs["tippler_down_share"], 0.2)
    assert_agrees(runs["tippler_utilisation"], 0.5 / running)


def test_utilisation_divides_by_the_capacity_that_was_there():
    scenario = example(
        maintenance={"start_h": 5, "duration_min": 240},
        yard__crews=6,
        yard__crew_roster=[0] * 4 + [6] * 20,
        arrival_service={"base_min": 0.5},
        departure_service={"base_min": 0.5},
        run__trains=30_000,
    )
    runs = simulate(scenario).runs
    rate = runs["arrival_rate_per_h"][0]
    assert_agrees(runs["tippler_utilisation"], rate * 1.7 / (5 * 20 / 24))
    assert_agrees(runs["crew_utilisation"], rate / 60 / 5)
    assert runs["crew_load"][0] == pytest.approx(rate / 60 / 5)


@may_warn("short-run")
def test_a_roster_above_the_pool_is_warned_of():
    with pytest.warns(FastyardWarning, match="up to 9 crews"):
        simulate(example(yard__crew_roster=[9] * 24, run__trains=100))


def test_a_mix_of_classes():
    classes = {
        "short": {"share": 3, "wagons": 30},
        "long": {"share": 1, "wagons": 90, "tonnes_per_wagon": 100},
    }
    scenario = plain_queue(1, unloading={"per_wagon_min": 1}, trains__classes=classes)
    assert_agrees(simulate(scenario).runs["tippler_wait_h"], pollaczek_khinchine_wait(1, 0.75, 0.75))
    by_tonnage = scenario.with_values({"demand.mt_per_year": 8760 * 3600 / 1e6})
    assert simulate(by_tonnage).metrics["arrival_rate_per_h"].mean == pytest.approx(1)
    assert set(draw_trains(scenario, 100)["tonnes"]) == {1800, 9000}


def test_arrivals_follow_the_rhythm():
    by_hour, by_weekday = [0] * 6 + [3] * 6 + [1] * 12, [1, 1, 2, 1, 1, 0.5, 0]
    scenario = plain_queue(0.5, 4, arrivals={**EXPONENTIAL, "by_hour": by_hour, "by_weekday": by_weekday})
    arrivals_min = draw_trains(scenario, 200_000)["arrival_min"].to_numpy()
    counts, rates = (
        np.bincount((arrivals_min // 60 % 168).astype(int), minlength=168),
        np.outer(by_weekday, by_hour).ravel(),
    )
    assert not counts[rates == 0].any()
    assert stats.chisquare(counts[rates > 0], rates[rates > 0] / rates.sum() * 200_000).pvalue > 1e-3
    assert arrivals_min[-1] / 200_000 == pytest.approx(30, rel=4.5 / 200_000**0.5)


WEEKS = [[10.0, 500.0, 9000.0], [], [70.0, 80.0, 90.0, 4000.0, 5000.0, 6000.0]]


def drawn_weeks(layers):
    scenario = example(
        demand={"trains_per_h": layers * 3 / 168}, arrivals={"dist": "weeks", "weeks_min": WEEKS}
    )
    week, minute = np.divmod(draw_trains(scenario, 30_000)["arrival_min"].to_numpy(), WEEK_MIN)
    return np.split(minute, np.searchsorted(week, np.arange(1, week[-1] + 1)))[:-1]


def test_weeks_are_resampled_whole():
    chosen = [WEEKS.index(week.tolist()) for week in drawn_weeks(1)]
    assert stats.chisquare(np.bincount(chosen)).pvalue > 1e-3


@pytest.mark.parametrize("layers", [0.4, 2.5])
def test_weeks_are_thinned_or_overlaid_to_meet_the_demand(layers):
    assert_agrees([*map(len, drawn_weeks(layers))], 3 * layers)


def test_blocking_can_overload_a_yard_whose_pools_are_not():
    """With two tracks one loaded train is inspected at a time, so the yard passes one an hour."""
    scenario = example(arrival_service={"base_min": 60}, departure_service={"base_min": 1}, yard__tracks=2)
    result = simulate(scenario)
    assert not result.stable
    assert result.metrics["stay_h"].mean is None
    assert result.metrics["yard_load"].mean == pytest.approx(
        result.metrics["arrival_rate_per_h"].mean, rel=1e-3
    )


def most_at_once(*spans):
    starts, ends = (np.sort(np.concatenate(side)) for side in zip(*spans, strict=True))
    return (np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, "right")).max()


def optional(strategy):
    return st.none() | strategy


services = st.sampled_from([{}, {"base_min": 30}, {"base_min": 45, **EXPONENTIAL}, {"per_wagon_min": 2}])
rosters = st.lists(st.integers(0, 4), min_size=24, max_size=24).filter(any)
yards = st.fixed_dictionaries(
    {"crews": st.integers(1, 4), "tipplers": st.integers(1, 4), "tracks": st.integers(2, 8)},
    optional={
        "crew_priority": st.sampled_from(["arrivals", "departures"]),
        "departure_crews": st.integers(1, 3),
        "crew_roster": rosters,
        "changeover_min": st.sampled_from([5, 60]),
        "loop_min": st.sampled_from([10, 200]),
    },
)


@settings(max_examples=200)
@given(
    yard=yards,
    arrival_service=services,
    unloading=services,
    departure_service=services,
    breakdowns=optional(st.just({"between_h": 3, "repair_min": 100, **EXPONENTIAL})),
    stoppages=optional(st.just({"between_h": 10, "duration_min": 300, **EXPONENTIAL})),
    maintenance=optional(
        st.fixed_dictionaries({"start_h": st.integers(0, 23), "duration_min": st.integers(0, 1400)})
    ),
    gaps_min=st.lists(st.sampled_from([0, 0, 1, 15, 30, 45, 600]), min_size=1, max_size=200),
)
def test_no_deadlock_no_lost_train_and_no_limit_passed(gaps_min, **tables):
    scenario = example(**tables)
    log = train_log(scenario, pl.DataFrame({"arrival_min": np.cumsum(gaps_min)}))
    assert log["arrival_min"].to_list() == np.cumsum(gaps_min).tolist()
    assert (np.diff(log.drop("train", "wagons").to_numpy()) >= 0).all()
    assert log["admission_min"].is_sorted()

    def span(start, end):
        return log[f"{start}_min"].to_numpy(), log[f"{end}_min"].to_numpy()

    yard, loaded = scenario.yard, span("admission", "unloading_start")
    inspections, checks = (
        span(f"{name}_start", f"{name}_end") for name in ("arrival_service", "departure_service")
    )
    assert most_at_once(loaded) < yard.tracks
    assert most_at_once(loaded, span("tippler_exit", "departure")) <= yard.tracks
    assert most_at_once(span("unloading_start", "tippler_exit")) <= yard.tipplers
    assert most_at_once(inspections, *([] if yard.departure_crews else [checks])) <= yard.crews
    assert most_at_once(checks) <= (yard.departure_crews or yard.crews)
