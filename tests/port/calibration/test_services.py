"""Slopes and shapes of services, from logs with known parameters."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastyard.port.calibration.services import _slope_interval, fit_trains
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import load_scenario


def fitted(minutes, **others):
    return fit_trains(pl.DataFrame({"unloading_min": minutes, **others}))


def test_one_longer_train_tells_no_slope():
    minutes = np.append(np.random.default_rng(1).normal(90, 6, 999), 96)
    fit = fitted(minutes, wagons=[50] * 999 + [51])
    line = fit.services.row(0, named=True)
    assert (line["base_min"], line["per_wagon_min"]) == (pytest.approx(minutes.mean()), 0)
    assert line["per_wagon_min_low"] < 0 < 1.8 < line["per_wagon_min_high"]
    assert "too little" in fit.assumed_slopes["unloading"]


@pytest.mark.parametrize("per_wagon_min", [-0.5, 3])
def test_interval_contains_a_slope_that_is_held_at_a_limit(per_wagon_min):
    rng = np.random.default_rng(2)
    wagons = rng.integers(40, 60, 500)
    line = fitted(90 + per_wagon_min * (wagons - 50) + rng.normal(0, 2, 500), wagons=wagons).services
    low, slope, high = line.select("per_wagon_min_low", "per_wagon_min", "per_wagon_min_high").row(0)
    assert low <= slope <= high
    assert low <= per_wagon_min <= high


@pytest.mark.parametrize("odd_trains", [1, 2, 5])
@pytest.mark.parametrize("odd_wagons", [25, 51, 100])
def test_interval_covers_the_truth_with_few_odd_trains(odd_trains, odd_wagons):
    rng, wagons = np.random.default_rng(3), np.array([odd_wagons] * odd_trains + [50.0] * 200)
    means, shape = 20 + 1.4 * wagons, (500, len(wagons))
    for logs in (means + rng.normal(0, 6, shape), means * rng.gamma(9, 1 / 9, shape)):
        low, high = np.transpose([_slope_interval(wagons, minutes) for minutes in logs])
        assert np.mean((low <= 1.4) & (high >= 1.4)) >= 0.9


@pytest.mark.parametrize("step", [6, 7.5, 10, 15])
@pytest.mark.parametrize("exact_cells", [0, 5])
def test_a_coarse_step_is_no_misfit_and_no_spread(step, exact_cells):
    minutes = np.random.default_rng(4).normal(90, 6, 3_000)
    minutes[exact_cells:] = (minutes[exact_cells:] / step).round() * step
    fit = fitted(minutes)
    assert next(shape for shape in fit.rankings["unloading"].shapes if shape.dist == "normal").fits
    assert fit.services["sd_min"][0] == pytest.approx(6, abs=0.4)  # four standard errors


MISFITS = {
    "long tail": lambda rng: rng.exponential(np.where(rng.random(3_000) < 0.01, 1_800, 75)),
    "tail too thin to move a distance": lambda rng: np.append(
        rng.exponential(75, 2_994), rng.uniform(1e3, 3e3, 6)
    ),
    "two kinds": lambda rng: rng.normal(rng.choice([40, 140], 3_000), 5),
    "two values": lambda rng: rng.choice([60.0, 120.0], 3_000),
    "often skipped": lambda rng: rng.normal(90, 6, 3_000) * (rng.random(3_000) < 0.7),
}


@pytest.mark.parametrize("case", MISFITS)
def test_where_no_family_fits_the_log_is_its_own_distribution(case):
    minutes = MISFITS[case](np.random.default_rng(5))
    scenario = load_scenario(overrides=fitted(minutes).values)
    unloading, traffic = scenario.unloading, traffic_of(scenario)
    assert unloading.dist == "empirical"
    assert traffic.unloading_h[0] * 60 == pytest.approx(minutes.mean(), rel=1e-4)
    assert traffic.unloading_cv[0] == pytest.approx(stats.variation(minutes), rel=0.01)
    shares = [0.1, 0.4, 0.9, 0.99]
    listed = np.interp(shares, unloading.probabilities, unloading.quantiles_min)
    assert listed == pytest.approx(np.quantile(minutes, shares), abs=0.1 * minutes.std())
