"""The ranking of distributions, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from fastyard.port.calibration.distributions import cdf, rank_shapes

TRUTHS = {
    "lognormal": stats.lognorm(0.6, scale=30),
    "gamma": stats.gamma(2.5, scale=12),
    "weibull": stats.weibull_min(1.8, scale=40),
    "exponential": stats.expon(scale=30),
    "normal": stats.norm(45, 6),
}


@pytest.mark.parametrize("dist", TRUTHS)
def test_cdf_from_moments(dist):
    truth, shares = TRUTHS[dist], np.array([0.01, 0.3, 0.9, 0.999])
    found = cdf(dist, truth.ppf(shares), truth.mean(), truth.std() / truth.mean(), truth.std())
    assert found == pytest.approx(shares)


@pytest.mark.parametrize("step", [None, 1, 5])
@pytest.mark.parametrize("dist", TRUTHS)
def test_true_shape_ranks_first_even_in_rounded_minutes(dist, step):
    values = TRUTHS[dist].rvs(10_000, random_state=1)
    values = (values / step).round() * step if step else values
    ranking = rank_shapes(values, values.mean())
    assert (ranking.best.dist, ranking.best.fits) == (dist, True)
    assert not ranking.shapes[-1].fits


def test_one_long_gap_does_not_disown_a_lognormal():
    values = np.append(stats.lognorm(np.sqrt(np.log(2))).rvs(5_000, random_state=1), 60)
    best = rank_shapes(values, values.mean()).best
    assert values.std() / values.mean() > 1.1
    assert (best.dist, best.fits, best.cv) == ("lognormal", True, pytest.approx(1, abs=0.05))


def test_gaps_too_short_to_record_are_no_misfit():
    values = stats.gamma(0.25, scale=120).rvs(5_000, random_state=1).round(2)
    best = rank_shapes(values, values.mean()).best
    assert (best.dist, best.fits) == ("gamma", True)


def test_distances():
    values = TRUTHS["gamma"].rvs(500, random_state=1)
    shape = next(shape for shape in rank_shapes(values, values.mean()).shapes if shape.dist == "exponential")
    known = {"loc": 0, "scale": values.mean()}
    for statistic, found in {"ks": shape.ks, "ad": shape.anderson_darling}.items():
        scipy = stats.goodness_of_fit(
            stats.expon, values, known_params=known, statistic=statistic, n_mc_samples=1
        )
        assert found == pytest.approx(scipy.statistic)
