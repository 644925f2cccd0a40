"""Rows depend on their own point alone, and loads are judged on true means."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.replay import draw_trains
from fastyard.port.rows.model import PORT
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.simulation import simulate
from fastyard.sweep import Points, run_points
from tests.port.support import assert_agrees, example, plain_queue
from tests.warning_codes import may_warn


def test_a_point_gives_the_same_rows_alone_or_in_a_sweep_on_any_workers():
    random, count = np.random.default_rng(3), 40
    columns = {
        "demand.mt_per_year": random.choice([30, 50.5, 70], count),
        "yard.crews": random.integers(2, 8, count),
        "trains.wagons.sd": random.uniform(0, 20, count),
        "unloading.per_wagon_min": random.choice([0, 1.6], count),
        "run.trains": random.choice([500, 3000], count),
        "yard.tracks": random.choice(np.array([None, None, 6]), count),
        "arrivals.dist": random.choice(np.array(["gamma", "weibull", "fixed"], object), count),
    }
    scenario, points = example(run__replications=5), Points(count, columns)
    swept = run_points(PORT, scenario, points, workers=1)
    assert 0.5 < swept["stable"].mean() < 1
    assert_frame_equal(swept, run_points(PORT, scenario, points, workers=3), check_exact=True)
    for point, alone in enumerate(points.scenarios(scenario)):
        rows = run_points(PORT, alone).select(PORT.schema.names)
        assert_frame_equal(rows, swept.filter(point=point).select(PORT.schema.names), check_exact=True)


@may_warn("short-run")
def test_seeds_and_replications_differ():
    stays = [simulate(example(run__seed=seed, run__trains=500)).runs["stay_h"] for seed in (1, 2)]
    assert len({*stays[0], *stays[1]}) == 32


@pytest.mark.parametrize("load", [1, 1.3])
def test_an_overload_has_its_load_and_no_waits(load):
    result = simulate(plain_queue(load, 3))
    assert (result.stable, result.converged) == (False, False)
    assert result.metrics["tippler_load"].mean == pytest.approx(load)
    assert result.runs["stay_h"].null_count() == result.runs["tracks_share"].null_count() == 16


def test_a_load_just_under_one_does_not_converge():
    with pytest.warns(FastyardWarning, match="crews at a load of 0.9989"):
        result = simulate(example(demand__mt_per_year=70, run__trains=2000))
    assert (result.stable, result.converged) == (True, False)


def test_clipping_at_zero_is_warned_of_and_counts_in_the_load():
    with pytest.warns(FastyardWarning, match=r"\[unloading\].*8\.3%"):
        result = simulate(plain_queue(0.95, 1, {"dist": "normal", "sd_min": 60}))
    assert not result.stable


@pytest.mark.parametrize(
    "wagons",
    [
        50.4,
        {"dist": "normal", "mean": 3, "sd": 4},
        {"dist": "normal", "mean": 20.3, "sd": 0.3},
        {"dist": "exponential", "mean": 5},
        {"dist": "lognormal", "mean": 40, "cv": 0.5},
        {"dist": "gamma", "mean": 10, "cv": 1.5},
        {"dist": "weibull", "mean": 8, "cv": 0.8},
    ],
)
def test_true_moments_are_those_of_the_draws(wagons):
    scenario = example(
        demand={"trains_per_h": 1},
        trains__wagons=wagons,
        arrivals={"dist": "normal", "sd_min": 70},
        unloading={"base_min": 5, "per_wagon_min": 1, "dist": "normal", "sd_min": 25},
        arrival_service={"base_min": 5, "per_wagon_min": 2, "dist": "gamma", "cv": 0.3},
    )
    traffic, trains = traffic_of(scenario), draw_trains(scenario, 100_000)
    assert_agrees(trains["wagons"], traffic.wagons[0])
    assert_agrees(np.diff(trains["arrival_min"]), 60 / traffic.trains_per_h[0])
    for service in ("unloading", "arrival_service"):
        hours, mean = trains[f"{service}_min"] / 60, getattr(traffic, f"{service}_h")[0]
        assert_agrees(hours, mean)
        assert_agrees((hours / mean - 1) ** 2, getattr(traffic, f"{service}_cv")[0] ** 2)


def test_a_demand_of_almost_nothing_is_refused():
    with pytest.raises(InputError, match="under one train a year"):
        simulate(example(demand__mt_per_year=1e-9))
