"""Slips are found, and honest long tails are left alone."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastyard.port.calibration.outliers import screen

pytestmark = pytest.mark.filterwarnings("ignore::fastyard.errors.FastyardWarning")


def screened(policy="auto", **columns):
    trains = pl.DataFrame(columns)
    if "arrival_min" not in columns:
        trains = trains.with_columns(arrival_min=60.0 * pl.int_range(trains.height))
    return screen(trains, policy, np.arange(trains.height) + 2, "log.csv")


def usual_with(odd, count=400):
    return np.concatenate([odd, np.random.default_rng(1).normal(90, 6, count).round()])


@pytest.mark.parametrize(
    "odd",
    [[9999], [900], [0], [1.5], [9999] * 12, [0] * 12, [5400, 5700, 5100, 4980, 6000], [999, 9999, 0]],
    ids=str,
)
def test_slips_are_named_and_left_out(odd):
    found = screened(unloading_min=usual_with(odd))
    assert found.outliers.sort("line").rows() == [
        (line, "unloading_min", value, True) for line, value in enumerate(odd, 2)
    ]
    assert found.trains["unloading_min"].is_null().arg_true().to_list() == list(range(len(odd)))
    assert "on line 2" in found.notes[0] and "left out" in found.notes[0]


@pytest.mark.parametrize(("policy", "left_out"), [("auto", 1), ("keep", 0), ("drop", 7)])
def test_a_group_of_long_times_is_real_unless_the_user_says_not(policy, left_out):
    found = screened(policy, unloading_min=usual_with([9999, 450, 520, 610, 580, 700, 495]))
    assert found.outliers.height == 7
    assert found.outliers["left_out"].sum() == found.trains["unloading_min"].null_count() == left_out
    assert any("kept as real" in note for note in found.notes) == (policy != "drop")


@pytest.mark.parametrize("sd_min", [10, 15])
def test_zeros_for_not_recorded_are_found_below_a_wide_spread(sd_min):
    minutes = np.random.default_rng(3).normal(90, sd_min, 1000).round()
    minutes[::25] = 0
    assert screened(unloading_min=minutes).trains["unloading_min"].null_count() == 40


def test_a_train_may_take_as_long_as_its_length_explains():
    wagons = np.array([200, 10, *[50] * 400])
    assert not screened(wagons=wagons, unloading_min=usual_with([360, 18])).notes
    wagons[:2] = 999, 50
    found = screened(wagons=wagons, unloading_min=usual_with([90, 90]))
    assert found.outliers.rows() == [(2, "wagons", 999, True)]


@pytest.mark.parametrize("count", [30, 1_000])
@pytest.mark.parametrize("step", [0.1, 15])
@pytest.mark.parametrize(
    "truth",
    [stats.norm(90, 6), stats.expon(scale=60), stats.gamma(4, scale=20), stats.lognorm(1.3, scale=40)],
)
def test_honest_times_are_all_but_never_outliers(truth, step, count):
    logs = (truth.rvs((100, count), random_state=1) / step).round() * step
    assert sum(bool(screened(unloading_min=minutes).notes) for minutes in logs) <= 2


@pytest.mark.parametrize("count", [15, 40, 150])
def test_a_short_log_shows_its_wild_cell(count):
    minutes = np.random.default_rng(count).lognormal(np.log(73), 0.6, count).round()
    minutes[7] = 3600
    assert screened(unloading_min=minutes).outliers.rows() == [(9, "unloading_min", 3600, True)]


def arrivals_min(days, mean_gap_min, silent=(), is_weekday_only=False, seed=1):
    """Poisson arrivals, with none from the first to the second day of each pair in `silent`."""
    day = np.sort(np.random.default_rng(seed).uniform(0, days, int(days * 1440 / mean_gap_min)))
    is_kept = (day % 7 < 5) | (not is_weekday_only)
    for first, last in silent:
        is_kept &= (day < first) | (day > last)
    return day[is_kept] * 1440


@pytest.mark.parametrize(
    ("days", "mean_gap_min", "silent", "is_weekday_only"),
    [
        (37, 120, [(8, 13), (22, 27)], False),
        (30, 30, [(9, 11)], False),
        (5, 10, [(2, 3)], False),
        (42, 60, [(15, 18)], True),
        (400, 120, [(100, 110)], False),
        (37, 120, [(8, 11)], False),
        (60, 120, [(30, 32)], False),
        (90, 110, [(5, 7), (20, 23), (40, 45), (60, 63.5)], False),
        (90, 60, [(5, 11), (30, 33), (50, 51.5), (70, 71.4)], False),
    ],
)
def test_holes_are_found(days, mean_gap_min, silent, is_weekday_only):
    minutes = arrivals_min(days, mean_gap_min, silent, is_weekday_only)
    holes = [np.searchsorted(minutes, first * 1440) - 1 for first, _ in silent]
    assert screened(arrival_min=minutes).holes == holes
    kept = screened("keep", arrival_min=minutes)
    assert not kept.holes and f"lines {holes[0] + 2} and {holes[0] + 3}" in kept.notes[0]


def test_shorter_holes_do_not_hide_the_longer_ones():
    minutes = arrivals_min(90, 110, [(5, 6), (15, 16.5), (30, 32.5), (45, 49), (60, 66)])
    assert {np.searchsorted(minutes, day * 1440) - 1 for day in (45, 60)} <= {
        *screened(arrival_min=minutes).holes
    }


@pytest.mark.parametrize(
    ("days", "silent", "is_weekday_only"),
    [(12, [], True), (60, [], True), (365, [(88, 92), (358, 360)], False), (10, [], False)],
    ids=["one weekend", "weekends", "holidays", "chance"],
)
def test_lulls_are_not_holes(days, silent, is_weekday_only):
    logs = [arrivals_min(days, 40, silent, is_weekday_only, seed) for seed in range(20)]
    assert not any(screened(arrival_min=minutes).notes for minutes in logs)


@pytest.mark.parametrize("count", [40, 400])
@pytest.mark.parametrize("truth", [stats.lognorm(0.83, scale=85), stats.gamma(0.35, scale=340)])
def test_bunched_trains_seldom_show_a_hole(truth, count):
    logs = truth.rvs((100, count), random_state=1).cumsum(axis=1)
    assert sum(bool(screened(arrival_min=minutes).holes) for minutes in logs) <= 3
