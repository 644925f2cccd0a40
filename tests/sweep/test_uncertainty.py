import math

import numpy as np
import pytest

from fastyard.errors import InputError
from fastyard.sweep import draw_uncertain
from tests.sweep.toy import toy

DRAWS = 4096


def draws(key, entry, seed=1):
    return draw_uncertain(toy(inputs={"x": 10}, uncertainty={key: entry}), DRAWS, seed).columns[key]


@pytest.mark.parametrize(
    ("entry", "mean", "sd"),
    [
        ({"plus_minus_pct": 15}, 10, 3 / math.sqrt(12)),
        ({"relative": True, "low": 1, "high": 1.2}, 11, 2 / math.sqrt(12)),
        ({"dist": "triangular", "low": 7, "high": 16}, 11, math.sqrt(3.5)),
        ({"dist": "normal", "sd": 2}, 10, 2),
        (
            {"dist": "normal", "sd": 2, "low": 10},
            10 + 2 * math.sqrt(2 / math.pi),
            2 * math.sqrt(1 - 2 / math.pi),
        ),
        ({"dist": "lognormal", "cv": 0.3}, 10, 3),
        ({"dist": "gamma", "mean": 4, "cv": 0.5}, 4, 2),
    ],
)
def test_draws_have_the_stated_moments(entry, mean, sd):
    # Sobol points come well within one standard error of independent draws.
    values, error = draws("inputs.x", entry), sd / math.sqrt(DRAWS)
    assert (values.mean(), values.std()) == pytest.approx((mean, sd), abs=error)


def test_whole_numbers_get_equal_shares_and_the_seed_decides():
    crews = draws("yard.crews", {"low": 2, "high": 5})
    assert np.bincount(crews).tolist() == [0, 0, *[DRAWS // 4] * 4]
    assert (crews == draws("yard.crews", {"low": 2, "high": 5})).all()
    assert (crews != draws("yard.crews", {"low": 2, "high": 5}, seed=2)).any()


@pytest.mark.parametrize(
    ("crews", "entry", "drawn"),
    [
        (4, {"plus_minus_pct": 15}, [4]),
        (4, {"low": 2.6, "high": 6.4}, [3, 4, 5, 6]),
        (10, {"plus_minus_pct": 70}, list(range(3, 18))),
        (4, {"dist": "normal", "sd": 1e4, "low": 2.2, "high": 6}, [3, 4, 5, 6]),
    ],
)
def test_only_whole_numbers_inside_the_range_are_drawn_and_evenly(crews, entry, drawn):
    scenario = toy(yard={"crews": crews}, uncertainty={"yard.crews": entry})
    values, counts = np.unique(draw_uncertain(scenario, DRAWS, 1).columns["yard.crews"], return_counts=True)
    assert values.tolist() == drawn and counts == pytest.approx(DRAWS / len(drawn), abs=2)


@pytest.mark.parametrize(
    ("key", "entry", "message"),
    [
        ("yard.crews", {"low": 2.2, "high": 2.8}, "there is none from 2.2 to 2.8"),
        ("nose", {"plus_minus_pct": 5}, "Did you mean 'noise'"),
        ("noise", 0.15, "is not a distribution"),
        ("noise", {"low": 2, "high": 1}, "low must be below high"),
        ("noise", {"dist": "normal"}, "needs sd"),
        ("noise", {"dist": "normal", "sd": 5}, "Narrow the distribution"),
        ("inputs.y", {"plus_minus_pct": 5}, "it is 0 in the scenario"),
        ("yard.tracks", {"plus_minus_pct": 5}, "no number to vary around"),
        ("yard.rule", {"low": 0, "high": 1}, "only a number can be uncertain"),
    ],
)
def test_a_bad_entry_is_refused(key, entry, message):
    with pytest.raises(InputError, match=message):
        draws(key, entry)
