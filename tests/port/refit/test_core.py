import numpy as np
import polars as pl
import pytest

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.formulas import estimate
from fastyard.port.refit import points, refit
from fastyard.port.refit.experiment import design_points, plain_scenario, sizes_to_fit
from fastyard.port.rows.model import PORT
from fastyard.port.rows.stages import options_of
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import load_scenario
from fastyard.port.simulation import simulate
from fastyard.sweep import open_store, run_sweep
from results.scripts import refit_coverage
from tests.warning_codes import may_warn, warns

# Poisson arrivals at one tippler. Pollaczek and Khinchine give its wait as n s² (1 + cv²) / (2 (1 - ρ)).
M_G_1 = {
    "arrivals.dist": "exponential",
    "trains.wagons": 50,
    "arrival_service": {},
    "departure_service": {},
    "unloading": {"base_min": 60, "dist": "gamma", "cv": 0.5},
    "yard.tipplers": 1,
    "demand.trains_per_h": 0.5,
    "run.trains": 20_000,
    "sweep": {
        "sobol_points": 64,
        "demand.trains_per_h": {"low": 0.2, "high": 0.9},
        "unloading.base_min": {"low": 40, "high": 80},
        "run.seed": {"low": 1, "high": 10**9},
    },
}


@pytest.fixture(scope="module")
def fit():
    return refit(load_scenario())


@pytest.fixture(scope="module")
def m_g_1(tmp_path_factory):
    with may_warn("short-run", "not-converged"):
        return run_sweep(PORT, load_scenario(overrides=M_G_1), tmp_path_factory.mktemp("m_g_1")).folder


def test_littles_law_and_flow_are_found_in_simulated_data(fit):
    powers = fit.coefficients.filter(pl.col("equation") != "wait")
    assert powers.height == 18 and not powers["pinned"].any()
    assert powers["value"].to_numpy() == pytest.approx(1, abs=0.01)


def test_the_refit_beats_the_published_equations(fit):
    overall = fit.quality.filter(pl.col("servers").is_null())
    assert overall.height == 8
    assert (overall["median_error"] < overall["published_median_error"] / 2).all()
    assert set(fit.held_out["servers"]) == set(range(1, 9))


def test_a_fit_estimates_the_scenario_that_it_was_made_on(fit):
    scenario = load_scenario()
    estimated, simulated = estimate(scenario, fit=fit).metrics, simulate(scenario).metrics
    assert estimated["stay_h"].mean == pytest.approx(simulated["stay_h"].mean, rel=0.03)
    with pytest.warns(FastyardWarning, match="the cv of arrivals is 0.5, not 1"):
        estimate(load_scenario(overrides={"arrivals.cv": 0.5}), fit=fit)


def test_a_stored_sweep_gives_pollaczek_khinchine(m_g_1):
    waits = refit(open_store(m_g_1)).coefficients.filter(equation="wait", pinned=False)
    assert set(waits["pool"]) == {"tippler"}
    found = dict(waits.select("coefficient", "value").iter_rows())
    assert found == pytest.approx({"K": 1.25 / 2, "A": 2, "c": 0.5, "d": 1}, rel=0.05)


def test_the_size_of_a_batch_does_not_matter(m_g_1, monkeypatch):
    whole, calls = refit(m_g_1), []
    monkeypatch.setattr(points, "BATCH_POINTS", 7)
    pieces = refit(m_g_1, progress=lambda done, total: calls.append(done))
    np.testing.assert_allclose(pieces.coefficients["value"], whole.coefficients["value"], rtol=1e-9)
    assert len(calls) > 5 and calls == sorted(calls)


def test_unstable_and_unsettled_points_are_not_fitted(tmp_path):
    sweep = {"demand.trains_per_h": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.999, 1.2]}
    with may_warn("short-run", "not-converged"):
        run_sweep(PORT, load_scenario(overrides=M_G_1 | {"sweep": sweep, "run.trains": 2000}), tmp_path)
    with warns("coefficient-pinned", "few-points"):
        fit = refit(tmp_path)
    assert fit.ranges.filter(quantity="tippler_load").row(0)[1:] == pytest.approx((0.3, 0.8))


@may_warn("short-run", "not-converged", "coefficient-pinned", "few-points", "formula-range", "loose-fit")
def test_intervals_hold_though_all_points_share_a_seed():
    yard, sweeps = refit_coverage.M_M_1 | {"run.trains": 3000}, 10
    trials = [trial for seed in range(sweeps) for trial in refit_coverage.m_m_1_trials(seed, {}, yard)]
    for kinds in (("K", "A", "c"), ("crew_wait_h", "tippler_wait_h")):
        holds = [held for _, kind, held in trials if kind in kinds]
        # The intervals of one sweep's pool hold or fail together.
        assert np.mean(holds) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / (2 * sweeps))


def test_one_replication_on_one_seed_is_warned_of(tmp_path):
    sweep = {key: values for key, values in M_G_1["sweep"].items() if key != "run.seed"}
    with may_warn("short-run", "not-converged"):
        run_sweep(PORT, load_scenario(overrides=M_G_1 | {"sweep": sweep, "run.replications": 1}), tmp_path)
    with warns("shared-seed"):
        refit(tmp_path)


def test_the_experiment_keeps_the_scenarios_shapes_and_drops_its_extensions():
    extended = {"yard.tracks": 6, "yard.loop_min": 5, "arrivals.by_weekday": [1] * 7, "yard.crews": 40}
    scenario = load_scenario(overrides=extended)
    plain, sizes = plain_scenario(scenario), sizes_to_fit(scenario)
    assert options_of(plain) == []
    assert sizes["crew"] == [*range(1, 9), *range(38, 43)]
    traffic = traffic_of(plain, design_points(plain, sizes))
    assert traffic.unloading_cv == pytest.approx(traffic_of(scenario).unloading_cv[0])
    assert max(traffic.crew_load.max(), traffic.tippler_load.max()) <= 0.93
    assert set(traffic.crews) >= set(sizes["crew"])


def test_a_yard_with_no_work_is_refused():
    idle = load_scenario(overrides={"arrival_service": {}, "unloading": {}, "departure_service": {}})
    with pytest.raises(InputError, match="nothing to refit"):
        refit(idle)
