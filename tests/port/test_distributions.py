"""Triangular and empirical times, against SciPy's distributions and the Pollaczek–Khinchine formula."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import fastyard
from fastyard.errors import InputError
from fastyard.port.rows.model import PORT, plan
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Variations
from fastyard.sweep import run_points
from fastyard.sweep.model import Points
from fastyard_kernels.port.engine import fits_lanes
from fastyard_kernels.port.general import run_general
from fastyard_kernels.port.lanes import run_lanes
from fastyard_kernels.port.records import TRAIN
from tests.port.support import plain_queue
from tests.warning_codes import may_warn

GO = np.zeros(1, np.uint8)


def triangular(*minutes):
    return {"dist": "triangular", **dict(zip(("least_min", "likeliest_min", "greatest_min"), minutes))}  # noqa: B905


def empirical(minutes, probabilities=None):
    return {"dist": "empirical", "quantiles_min": minutes, "probabilities": probabilities}


def histogram(shares, edges):
    return stats.rv_histogram((shares, edges), density=False)


def yard(unloading, **others):
    values = {"demand.trains_per_h": 0.3, "unloading": unloading, "run.trains": 100_000}
    return plain_queue(0.5, 1, {"dist": "fixed"}).with_values(values | others)


CASES = {
    "triangle": (triangular(20, 30, 70), stats.triang(0.2, 20, 50)),
    "falling": (triangular(0, 0, 90), stats.triang(0, 0, 90)),
    "rising": (triangular(30, 90, 90), stats.triang(1, 30, 60)),
    "scaled triangle": (triangular(20, 30, 70) | {"base_min": 80}, stats.triang(0.2, 40, 100)),
    "long tail": (
        empirical([60, 85, 110, 600], [0, 0.5, 0.95, 1]),
        histogram([10, 9, 1], [60, 85, 110, 600]),
    ),
    "equal steps": (empirical([10, 20, 100]), histogram([1, 1], [10, 20, 100])),
    "longest table": (empirical(np.linspace(10, 110, 1001)), stats.uniform(10, 100)),
    "scaled table": (empirical([1, 3]) | {"base_min": 60}, stats.uniform(30, 60)),
}


@pytest.mark.parametrize("case", CASES)
def test_draws_and_moments_follow_scipy_in_both_kernels(case):
    unloading, exact = CASES[case]
    scenario = yard(unloading)
    traffic = traffic_of(scenario)
    assert traffic.unloading_h[0] * 60 == pytest.approx(exact.mean())
    assert traffic.unloading_cv[0] == pytest.approx(exact.std() / exact.mean())

    encoded = plan(Variations(scenario), GO).encoded
    runs, log = encoded.runs, np.zeros(100_000, TRAIN)
    general = run_general(runs[0], encoded.variables[0], encoded.calendar, GO, log=log)
    assert stats.kstest(log["unloading"] * 60 / runs["hour"], exact.cdf).pvalue > 1e-3
    assert fits_lanes(runs).all()
    lanes, failed = run_lanes(runs, np.zeros(1, int), encoded.variables, encoded.calendar, GO)
    assert not failed.any()
    assert lanes.totals["tippler_wait"] == general.totals["tippler_wait"]


def test_each_table_keeps_its_own_quantiles():
    others = {
        "arrivals": empirical([1, 3]),
        "arrival_service": empirical([10, 10, 40]),
        "breakdowns": empirical([100, 101]) | {"between_h": 50},
    }
    encoded = plan(Variations(yard(empirical([50, 60]), **others)), GO).encoded
    log = np.zeros(100_000, TRAIN)
    run_general(encoded.runs[0], encoded.variables[0], encoded.calendar, GO, log=log)
    ticks_per_min = encoded.runs["hour"][0] / 60
    for ticks, ends in (
        (np.diff(log["arrival"]), (100, 300)),
        (log["arrival_service"], (10, 40)),
        (log["unloading"], (50, 60)),
    ):
        assert np.quantile(ticks / ticks_per_min, [0, 1]) == pytest.approx(ends, abs=0.1)
    assert log["repair"][log["repair"] > 0].min() / ticks_per_min == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize(
    ("unloading", "key", "exact"),
    [
        (triangular(20, 30, 70), "greatest_min", lambda most: stats.triang(10 / (most - 20), 20, most - 20)),
        (empirical([1, 3]), "base_min", lambda mean: stats.uniform(mean / 2, mean)),
    ],
)
def test_a_sweep_gives_the_waits_of_theory(unloading, key, exact):
    scenario = yard(unloading, **{"run.replications": 16})
    rows = run_points(PORT, scenario, Points(2, {f"unloading.{key}": np.array([60.0, 120.0])}))
    for (minutes,), point in rows.group_by(f"unloading_{key}"):
        time, rate = exact(minutes), 0.3 / 60
        wait_h = rate * time.moment(2) / (2 * (1 - rate * time.mean())) / 60
        assert stats.ttest_1samp(point["tippler_wait_h"], wait_h).pvalue > 1e-3


def test_switching_to_listed_times_drops_the_mean_of_the_shape_before():
    values = {f"unloading.{key}": value for key, value in triangular(20, 30, 70).items()}
    assert traffic_of(fastyard.load_scenario("coal-port", values)).unloading_h[0] == pytest.approx(40 / 60)


@pytest.mark.parametrize(
    ("unloading", "message"),
    [
        (triangular(30, 20, 70), "in that order"),
        (triangular(0, 0, 0), "above 0"),
        (triangular(20, 30), "needs greatest_min"),
        (triangular(20, 30, 70) | {"cv": 1}, "cv does not apply"),
        (empirical([3, 1]), "1 follows 3"),
        (empirical([0, 0]), "above 0"),
        (empirical([1, 2], [0, 0.5, 1]), "3 probabilities"),
        (empirical([1, 2], [0.1, 0.9]), "start at 0"),
        (empirical([1, 2, 3], [0, 1, 1]), "twice"),
    ],
)
def test_impossible_times_are_refused(unloading, message):
    with pytest.raises(InputError, match=message):
        yard(unloading)


def test_a_sweep_cannot_put_the_corners_out_of_order():
    columns = {"unloading.least_min": np.array([20.0, 28]), "unloading.likeliest_min": np.array([30.0, 25])}
    with pytest.raises(InputError, match="28, 25 and 70"):
        traffic_of(yard(triangular(20, 30, 70)), Points(2, columns))


@may_warn("short-run")
def test_a_finite_yard_and_a_replay_draw_from_the_table():
    scenario = yard(empirical([50, 70]), **{"yard.tracks": 4, "run.trains": 2_000, "run.replications": 4})
    # One tippler that is never idle passes a train an hour, and 0.3 arrive.
    assert fastyard.simulate(scenario).metrics["yard_load"].mean == pytest.approx(0.3, rel=0.01)
    replayed = fastyard.replay(scenario, pl.DataFrame({"arrival_min": np.arange(2_000) * 100.0}))
    assert replayed.metrics["stay_p95_h"].mean * 60 == pytest.approx(69, abs=0.2)
