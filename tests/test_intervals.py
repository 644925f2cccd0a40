import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastyard.intervals import Interval, difference_interval, group_means, mean_interval, means, t_factor


def test_factors_match_students_table():
    assert t_factor([2, 16, 2, 121]) == pytest.approx([12.706, 2.131, 12.706, 1.980], abs=5e-4)


def test_an_interval_is_scipys():
    values = np.random.default_rng(1).normal(5, 2, 9)
    found, expected = mean_interval(values), stats.ttest_1samp(values, 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected), rel=1e-12)


def test_missing_values_are_left_out_and_a_constant_is_exact():
    assert mean_interval([None, float("nan")]) == Interval(None)
    assert mean_interval([3, None]) == Interval(3)
    assert mean_interval([0.1] * 7) == Interval(0.1, 0.1, 0.1)


def test_a_paired_difference_is_scipys_and_no_change_is_exactly_zero():
    base, noise = np.random.default_rng(2).normal(5, 2, (2, 9))
    found = difference_interval(base + noise, base)
    expected = stats.ttest_rel(base + noise, base).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected), rel=1e-12)
    assert difference_interval(base, base) == Interval(0, 0, 0)
    assert difference_interval([None, None], [1, 2]) == Interval(None)


def test_arrays_and_grouped_frames_agree_with_scipy():
    values = np.random.default_rng(3).normal(5, 2, (7, 4))
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    found = means(values, axis=0)
    assert found.low == pytest.approx(low) and found.high == pytest.approx(high)
    frame = pl.DataFrame({"yard": np.tile([3, 1, 2, 0], 7), "stay_h": values.ravel()})
    grouped = group_means(frame, ["yard"], stay_h=pl.col("stay_h"))
    assert grouped["yard"].to_list() == [3, 1, 2, 0]
    assert grouped["stay_h"].to_numpy() == pytest.approx(found.mean)
    assert grouped["stay_h_half_width"].to_numpy() == pytest.approx(found.half_width)


def test_one_replication_has_no_interval_and_an_overloaded_one_spoils_an_arrays_mean():
    assert np.isnan(means([[1.0], [2.0]]).half_width).all()
    assert np.isnan(means([[1, np.nan], [1, 2]]).mean).tolist() == [True, False]
    assert group_means(pl.DataFrame({"a": [1]}), ["a"], b=pl.col("a")).rows() == [(1, 1.0, None)]
