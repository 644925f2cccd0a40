from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastyard.port.formulas import formulas_for
from fastyard.port.refit.accuracy import relative_errors
from fastyard.port.rows.traffic import POOLS, Traffic
from results.scripts._domain import domain_sample

SURROGATE = formulas_for("surrogate")
EXAMPLE = Traffic(
    trains_per_h=1.9,
    arrival_service_h=0.75,
    unloading_h=1.7,
    departure_service_h=0.75,
    crews=4,
    tipplers=5,
    arrival_service_cv=0.14,
    unloading_cv=0.12,
    departure_service_cv=0.14,
)

cvs = st.floats(0.05, 0.5)
yards = st.builds(
    Traffic,
    trains_per_h=st.just(1.0),
    arrival_service_h=st.floats(0.4, 1.0),
    unloading_h=st.floats(1.0, 2.4),
    departure_service_h=st.floats(0.4, 1.0),
    crews=st.integers(1, 16),
    tipplers=st.integers(1, 16),
    arrival_cv=st.floats(0.3, 1.6),
    arrival_service_cv=cvs,
    unloading_cv=cvs,
    departure_service_cv=cvs,
)


def at_load(queues, pool, load):
    return replace(queues, trains_per_h=load / queues.load(pool))


@pytest.fixture(scope="module")
def fresh():
    return domain_sample(320, trains=25_000, seed=2024)


@pytest.mark.parametrize("pool", POOLS)
def test_it_keeps_its_promise_on_fresh_yards(fresh, pool):
    simulated_h = fresh.means[f"{pool}_wait_h"].to_numpy()
    waits = simulated_h >= 1 / 60
    median, p95 = relative_errors(SURROGATE.pool(fresh.traffic, pool).wait_h[waits], simulated_h[waits])
    assert waits.sum() > 150
    assert median <= 0.05 and p95 <= 0.20
    assert SURROGATE.caveats(fresh.traffic) == []


@given(yards, st.floats(0.01, 100))
def test_it_is_dimensionless_and_exact_about_flow(queues, unit):
    queues = replace(queues, trains_per_h=0.8 / max(map(queues.load, POOLS)))
    times = {name: unit * value for name, value in vars(queues).items() if name.endswith("_h")}
    rescaled = replace(queues, **times | {"trains_per_h": queues.trains_per_h / unit})
    metrics, rate = SURROGATE.predict(queues), queues.trains_per_h
    for pool in POOLS:
        wait_h, work_h = metrics[f"{pool}_wait_h"], queues.work_h(pool)
        assert SURROGATE.pool(rescaled, pool).wait_h == pytest.approx(unit * wait_h)
        assert metrics[f"{pool}_utilisation"] == pytest.approx(rate * work_h / queues.servers(pool))
        assert metrics[f"{pool}_queue"] == pytest.approx(rate * wait_h)
    assert metrics["tracks_mean"] == pytest.approx(rate * (metrics["stay_h"] - queues.unloading_h))


@given(yards, st.sampled_from(POOLS))
def test_the_wait_vanishes_in_light_traffic_and_grows_without_end_in_heavy(queues, pool):
    light_h, heavy_h = (SURROGATE.pool(at_load(queues, pool, load), pool).wait_h for load in (1e-9, 1 - 1e-9))
    assert light_h < 1e-3 and heavy_h > 1e5


@pytest.mark.parametrize("cv", [0.2, 0.5, 1.0, 2.0])
def test_one_busy_tippler_follows_pollaczek_khinchine_beyond_the_domain(cv):
    queues = replace(EXAMPLE, trains_per_h=0.9 / 1.7, tipplers=1, crews=3, unloading_cv=cv)
    exact_h = 0.9 * 1.7 * (1 + cv**2) / (2 * 0.1)
    assert SURROGATE.pool(queues, "tippler").wait_h == pytest.approx(exact_h, rel=0.15)


def test_waits_rise_with_demand_on_the_example():
    metrics = SURROGATE.predict(replace(EXAMPLE, trains_per_h=np.linspace(0.05, 2.6, 200)))
    assert all((np.diff(metrics[f"{pool}_wait_h"]) > 0).all() for pool in POOLS)


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"crews": 17}, "the number of crews is 17, not 1 to 16"),
        ({"trains_per_h": 2.5}, "the crew load is 0.938, not 0.3 to 0.92"),
        ({"tipplers": 12}, "the tippler load is 0.269"),
        ({"arrival_cv": 2.0}, "the cv of arrivals is 2, not 0.3 to 1.6"),
        ({"unloading_cv": 0.0}, "the cv of unloading is 0"),
        ({"unloading_h": 0.6, "tipplers": 2}, "unloading over crew work is 0.4"),
    ],
)
def test_it_warns_outside_its_domain(change, phrase):
    assert SURROGATE.caveats(EXAMPLE) == []
    (caveat,) = SURROGATE.caveats(replace(EXAMPLE, **change))
    assert phrase in caveat


@pytest.mark.parametrize(
    "change",
    [
        {"unloading_h": 0.0},
        {"arrival_service_h": 0.0, "departure_service_h": 0.0},
        {"crews": 1000, "tipplers": 1000},
        {"arrival_cv": 0.0, "arrival_service_cv": 0.0, "unloading_cv": 0.0, "departure_service_cv": 0.0},
        {"arrival_cv": 10.0},
    ],
)
def test_far_outside_it_still_gives_numbers(change):
    metrics = SURROGATE.predict(replace(EXAMPLE, **change))
    assert all(0 <= value < 1e3 for value in metrics.values())
