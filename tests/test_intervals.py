import numpy as np
import pytest
from scipy import stats

from fastyard.intervals import Interval, mean_interval, t_factor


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
