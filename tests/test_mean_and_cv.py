"""Distributions from a mean and a cv, against SciPy's moments and quantiles."""

import numpy as np
import pytest
from scipy import stats

from fastyard.distributions import quantile_at_score, scipy_family, survival


@pytest.mark.parametrize(
    ("dist", "cv"),
    [
        ("exponential", 1),
        *((dist, cv) for dist in ("normal", "lognormal", "gamma", "weibull") for cv in (0.1, 2)),
    ],
)
def test_moments_quantiles_and_tails(dist, cv):
    family, arguments = scipy_family(dist, 60, cv)
    exact, scores = family(**arguments), np.array([-2.0, 0, 3])
    assert (exact.mean(), exact.std()) == pytest.approx((60, 60 * cv))
    values = quantile_at_score(dist, 60, cv, scores)
    assert values == pytest.approx(exact.isf(stats.norm.sf(scores)))
    assert survival(dist, 60, cv, values) == pytest.approx(stats.norm.sf(scores))
