import math
from dataclasses import replace

import numpy as np
import pytest

from fastyard.port.formulas import formulas_for
from fastyard.port.rows.traffic import Traffic

PUBLISHED = formulas_for("published")
EXAMPLE = Traffic(
    trains_per_h=50e6 / (365 * 24 * 50 * 60),
    arrival_service_h=0.75,
    unloading_h=1.7,
    departure_service_h=0.75,
    crews=4,
    tipplers=5,
)


@pytest.mark.parametrize(
    ("metric", "expected", "decimals"),
    [
        ("crew_utilisation", 0.5707, 4),
        ("tippler_utilisation", 0.5896, 4),
        ("crew_wait_h", 0.04908, 5),
        ("tippler_wait_h", 0.02487, 5),
        ("stay_h", 3.2740, 4),
        ("tracks_mean", 2.4653, 4),
        ("crew_load", 0.713, 3),
        ("tippler_load", 0.647, 3),
    ],
)
def test_the_worked_example(metric, expected, decimals):
    assert PUBLISHED.predict(EXAMPLE)[metric] == pytest.approx(expected, abs=0.5 * 10**-decimals)


def test_one_tippler_follows_equations_10_and_16_to_18():
    n, s = 0.4, 1.7
    load = 0.894 * n**0.656 * s**0.777
    wait = 1.29 * load**1.879 * (n * s) ** 0.583 / (((1 - load) ** 2) ** 0.15 * n**0.090)
    pool = PUBLISHED.pool(replace(EXAMPLE, trains_per_h=n, tipplers=1), "tippler")
    assert pool.wait_h == pytest.approx(wait)
    assert pool.trains == pytest.approx(1.290 * n**0.767 * (wait + s) ** 0.661)
    assert pool.queue == pytest.approx(1.308 * n**0.685 * wait**1.095)


def test_arrays_broadcast_to_what_each_design_gives_alone():
    sizes = np.arange(1, 7)
    grid = PUBLISHED.predict(replace(EXAMPLE, crews=sizes[:, None], tipplers=sizes))
    for crews, tipplers in np.ndindex(6, 6):
        alone = PUBLISHED.predict(replace(EXAMPLE, crews=crews + 1, tipplers=tipplers + 1))
        for metric, values in grid.items():
            np.testing.assert_allclose(values[crews, tipplers], alone[metric], rtol=1e-12)


def test_the_last_row_diverges_and_says_so():
    seven, eight = (replace(EXAMPLE, crews=crews, trains_per_h=0.75 * crews / 1.5) for crews in (7, 8))
    assert PUBLISHED.predict(eight)["crew_wait_h"] > 100 * PUBLISHED.predict(seven)["crew_wait_h"]
    assert any("diverges" in caveat for caveat in PUBLISHED.caveats(seven))
    assert not any("diverges" in caveat for caveat in PUBLISHED.caveats(replace(seven, crews=6)))


def test_a_hidden_overload_is_flagged():
    overloaded = replace(EXAMPLE, trains_per_h=2.7)
    metrics = PUBLISHED.predict(overloaded)
    assert metrics["crew_utilisation"] < 0.8 and math.isfinite(metrics["crew_wait_h"])
    assert not metrics["stable"]
    assert any("true load is 1.01" in caveat for caveat in PUBLISHED.caveats(overloaded))
    assert not any("overload" in caveat for caveat in PUBLISHED.caveats(EXAMPLE))


def test_a_skipped_service_has_no_queue():
    pool = PUBLISHED.pool(replace(EXAMPLE, unloading_h=0.0), "tippler")
    assert (pool.utilisation, pool.wait_h, pool.queue, pool.trains) == (0, 0, 0, 0)
