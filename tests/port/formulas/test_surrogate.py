from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastyard.port.formulas import Queues, formulas_for
from fastyard.port.formulas.erlang import erlang_c
from fastyard.port.formulas.judging import relative_errors
from fastyard.port.formulas.queues import POOLS
from fastyard.port.formulas.surrogate import Surrogate, Term, heavy_traffic_factor
from fastyard.port.scenario import load_scenario
from fastyard.port.simulation import simulate
from fastyard.port.traffic import traffic_of
from results.scripts import _training
from results.scripts._domain import domain_sample

SURROGATE = formulas_for("surrogate")
EXAMPLE = Queues(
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
stations = st.builds(
    Queues,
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
def test_it_keeps_its_promise_on_fresh_stations(fresh, pool):
    simulated_h = fresh.means[f"{pool}_wait_h"].to_numpy()
    waits = simulated_h >= 1 / 60
    median, p95 = relative_errors(SURROGATE.pool(fresh.queues, pool).wait_h[waits], simulated_h[waits])
    assert waits.sum() > 150
    assert median <= 0.05 and p95 <= 0.20
    assert SURROGATE.caveats(fresh.queues) == []


def test_training_recovers_known_terms(fresh, monkeypatch):
    known = [Term("slack", ("crews", "arrival_cv"), -0.6), Term("tail", ("arrival_cv",), -0.3)]
    wait_h = Surrogate({"crew": known}).pool(fresh.queues, "crew").wait_h
    monkeypatch.setattr(_training, "_TURNS", (8, 2))
    assert _training.train(fresh.queues, "crew", wait_h) == known


@given(stations, st.floats(0.01, 100))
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


@given(stations, st.sampled_from(POOLS))
def test_light_and_heavy_traffic(queues, pool):
    assert SURROGATE.pool(at_load(queues, pool, 1e-9), pool).wait_h < 1e-3
    idle = 1e-10
    roomy = replace(queues, **{"tipplers" if pool == "crew" else "crews": 100})
    wait_h = SURROGATE.pool(at_load(roomy, pool, 1 - idle), pool).wait_h
    factor = wait_h * queues.servers(pool) * idle / queues.work_h(pool)
    assert factor == pytest.approx(heavy_traffic_factor(queues, pool), rel=1e-3)


def test_the_heavy_traffic_factor_agrees_with_theory():
    assert heavy_traffic_factor(replace(EXAMPLE, arrival_cv=0.5), "tippler") == pytest.approx(
        (0.25 + 0.12**2) / 2
    )
    # In the product form, two visits of half the work wait as long as one M/M/c visit of all of it.
    exponential = replace(EXAMPLE, arrival_service_cv=1.0, departure_service_cv=1.0)
    assert heavy_traffic_factor(exponential, "crew") == pytest.approx(erlang_c(4, 1 - 1e-9))
    assert heavy_traffic_factor(replace(exponential, arrival_service_h=0.0), "crew") == pytest.approx(1)


@pytest.mark.parametrize("arrival_min", [12, 48])
def test_the_crews_heavy_traffic_factor_agrees_with_simulation(arrival_min):
    values = {
        "demand.trains_per_h": 0.98,
        "arrivals.cv": 0.5,
        "arrival_service": {"base_min": arrival_min, "dist": "gamma", "cv": 0.5},
        "unloading": {"base_min": 1},
        "departure_service": {"base_min": 60 - arrival_min, "dist": "gamma", "cv": 0.5},
        "yard.crews": 1,
        "run.trains": 300_000,
    }
    scenario = load_scenario(overrides=values)
    limit_h = heavy_traffic_factor(Queues.of(traffic_of(scenario)), "crew").item() / (1 - 0.98)
    wait = simulate(scenario).metrics["crew_wait_h"]
    # Short of the limit, the wait differs from it by some fraction of a train's hour of work.
    assert wait.mean == pytest.approx(limit_h, abs=0.5 + 2 * (wait.high - wait.mean))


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


@pytest.mark.filterwarnings("error")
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
