import math

import polars as pl
import pytest
from scipy import integrate, stats

from fastyard.errors import InputError
from fastyard.sequencing import read_durations, simulate_finish

BEST = ("2", "1", "3")


def test_no_spread_gives_the_planned_times():
    for dist in ("lognormal", "gamma"):
        spread = simulate_finish(read_durations(), BEST, cv=0, dist=dist, replications=5)
        assert spread.runs.unique().rows() == [(202, 208)]
        assert (spread.saving_min.mean, spread.earlier_share, spread.later_share) == (6, 1, 0)


@pytest.mark.parametrize(
    ("dist", "law"),
    [
        ("gamma", stats.gamma(4, scale=10)),
        ("lognormal", stats.lognorm(math.sqrt(math.log(1.25)), scale=40 / math.sqrt(1.25))),
    ],
)
def test_a_duration_has_the_mean_and_cv_asked_for(dist, law):
    assert (law.mean(), law.std()) == pytest.approx((40, 20))
    durations = pl.DataFrame({"train": ["a"], "fixed": [7], "varied_min": [40]})
    spread = simulate_finish(durations, ["a"], cv={"varied": 0.5}, dist=dist)
    assert stats.kstest(spread.runs["best_min"] - 7, law.cdf).pvalue > 0.001
    error = math.sqrt(0.95 * 0.05 / spread.runs.height) / law.pdf(law.ppf(0.95))
    assert spread.summary["p95_min"][0] - 7 == pytest.approx(law.ppf(0.95), abs=4 * error)


def test_two_trains_match_theory():
    """The makespan is the first duration, plus the longer of the two that overlap, plus the last."""

    def mean_makespan(first, one, other, last):
        laws = [stats.gamma(4, scale=mean / 4) for mean in (one, other)]
        return first + last + integrate.quad(lambda t: 1 - laws[0].cdf(t) * laws[1].cdf(t), 0, math.inf)[0]

    durations = pl.DataFrame({"train": ["a", "b"], "x": [30, 10], "y": [15, 40]})
    spread = simulate_finish(durations, ["b", "a"], cv=0.5, dist="gamma", replications=200_000)
    exact = [mean_makespan(10, 40, 30, 15), mean_makespan(30, 15, 10, 40)]
    for row, mean in zip(spread.summary.to_dicts(), exact, strict=True):
        assert row["mean_min"] == pytest.approx(mean, abs=4 * row["sd_min"] / math.sqrt(200_000))
    saving = spread.saving_min
    assert saving.mean == pytest.approx(exact[1] - exact[0], abs=saving.high - saving.low)


def test_both_orders_meet_the_same_durations_and_the_seed_fixes_them():
    def runs(seed):
        return simulate_finish(read_durations(), "123", cv=0.3, replications=50, seed=seed).runs

    assert runs(1)["best_min"].equals(runs(1)["given_min"])
    assert runs(1).equals(runs(1))
    assert not runs(1).equals(runs(2))


def test_refuses_an_order_of_other_trains():
    with pytest.raises(InputError, match="each train of the table exactly once"):
        simulate_finish(read_durations(), ["1", "1", "3"], cv=0.1)
