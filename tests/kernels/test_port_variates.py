"""Variates against SciPy's distributions."""

import itertools

import numba
import numpy as np
import pytest
from scipy import special, stats

from fastyard.distributions import weibull_power
from fastyard.port.rows.encoding import encode
from fastyard.port.rows.variations import Variations
from fastyard.port.rows.workload import Workload
from fastyard_kernels.port import draws, purposes, variates
from fastyard_kernels.port.vector import BLOCK
from tests.port.support import plain_queue

CHUNK = 2**22


@numba.njit
def _fill(variable, run, purpose, first, out, scratch):
    key = draws.stream_key(run, purpose)
    for at in range(0, len(out), BLOCK):
        variates.draw(variable, key, first + at, out[at : at + BLOCK], scratch)


def stream(spread, count, first=0, purpose=purposes.UNLOADING, seed=1, replication=0):
    """Draws of mean 60."""
    encoded = encode(Workload(Variations(plain_queue(0.5, 1, spread, run__seed=seed))), np.ones(1))
    encoded.runs["replication"], encoded.variables["least"] = replication, -np.inf
    out, scratch = np.empty(count, np.float32), np.zeros(1, draws.DRAWN)[0]
    _fill(encoded.variables[0, purposes.UNLOADING], encoded.runs[0], purpose, first, out, scratch)
    return out


def weibull(cv):
    power = weibull_power(cv)
    return stats.weibull_min(1 / power, scale=60 / special.gamma(1 + power))


NORMAL = {"dist": "normal", "sd_min": 10}
CASES = {
    "normal": (NORMAL, stats.norm(60, 10)),
    "exponential": ({"dist": "exponential"}, stats.expon(scale=60)),
    "lognormal": ({"dist": "lognormal", "cv": 1}, stats.lognorm(np.log(2) ** 0.5, scale=60 / 2**0.5)),
    "narrow gamma": ({"dist": "gamma", "cv": 0.002}, stats.gamma(250_000, scale=60 / 250_000)),
    "gamma": ({"dist": "gamma", "cv": 0.5}, stats.gamma(4, scale=15)),
    "wide gamma": ({"dist": "gamma", "cv": 2}, stats.gamma(0.25, scale=240)),
    "weibull": ({"dist": "weibull", "cv": 0.3}, weibull(0.3)),
    "wide weibull": ({"dist": "weibull", "cv": 2}, weibull(2)),
}


@pytest.mark.parametrize("case", CASES)
def test_shape_and_moments(case):
    spread, exact = CASES[case]
    values = stream(spread, CHUNK).astype(float)
    sd = spread.get("sd_min") or 60 * spread.get("cv", 1)
    assert stats.ttest_1samp(values, 60).pvalue > 1e-4
    assert stats.ttest_1samp((values - 60) ** 2, sd**2).pvalue > 1e-4
    assert stats.kstest(values[: 2**20], exact.cdf).pvalue > 1e-4


@pytest.mark.parametrize("case", ["normal", "exponential", "lognormal", "gamma", "wide weibull"])
def test_tails_out_to_one_in_ten_million(case):
    spread, exact = CASES[case]
    chunks, chances = 64, np.array([1e-4, 1e-5, 1e-6, 1e-7])
    lows, highs = exact.ppf(chances), exact.isf(chances)
    counts = np.zeros((2, len(chances)), int)
    for chunk in range(chunks):
        values = stream(spread, CHUNK, chunk * CHUNK)
        rare = values[(values < np.float32(lows[0])) | (values > np.float32(highs[0]))][:, None]
        counts += [(rare < lows).sum(axis=0), (rare > highs).sum(axis=0)]
    fewest, most = stats.poisson.interval(1 - 1e-4, chances * chunks * CHUNK)
    assert fewest.min() > 0
    assert ((fewest <= counts) & (counts <= most)).all(), counts


def test_streams_are_independent():
    count = 2**20
    keys = itertools.product(range(purposes.WAGONS + 1), [(1, 0), (1, 1), (2, 0), (0, 1)])
    scores = [stream(NORMAL, count, 0, purpose, *key) for purpose, key in keys]
    scores += [np.roll(scores[0], lag) for lag in (1, 2, 15, 16, 17, 32, 64)]
    scores = (np.array(scores) - 60) / 10
    for values in (scores, np.abs(scores), scores > 0):
        pairs = np.corrcoef(values)[np.triu_indices(len(scores), 1)] * count**0.5
        assert stats.kstest(pairs, "norm").pvalue > 1e-4
        assert np.abs(pairs).max() < stats.norm.isf(1e-4 / len(pairs))
