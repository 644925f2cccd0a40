import numpy as np
import polars as pl
import pytest

from fastyard.port.calibration.arrivals import fit_rhythm, join_weeks, whole_weeks
from fastyard.port.scenario import WEEK_MIN


@pytest.mark.parametrize(("first_week", "last_week", "whole"), [(0, 5, range(5)), (0.4, 4.6, range(1, 4))])
def test_part_weeks_are_not_whole(first_week, last_week, whole):
    assert whole_weeks(np.arange(first_week * WEEK_MIN + 30, last_week * WEEK_MIN, 60)) == list(whole)


def test_alternate_weeks_close_up():
    trains = pl.DataFrame({"arrival_min": np.arange(5.0) * WEEK_MIN + 7, "wagons": [10, 11, 12, 13, 14]})
    assert join_weeks(trains, range(5)[1::2]).rows() == [(7, 11), (WEEK_MIN + 7, 13)]


@pytest.mark.parametrize("cv", [0.5, 1, 2])
def test_chance_and_bunching_are_no_rhythm(cv):
    assert not fit_rhythm(np.random.default_rng(1).gamma(cv**-2, 40 * cv**2, 5_000).cumsum()).is_clear
