"""The paper's model against exact results."""

import math
import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastyard.errors import FastyardWarning
from fastyard.port.replay import train_log
from fastyard.port.rows.model import PORT
from fastyard.port.simulation import simulate
from fastyard.sweep import Points, run_points, summarise
from tests.port.queueing import erlang_2_wait, erlang_c_wait, mmc_counts, pollaczek_khinchine_wait
from tests.port.support import EXPONENTIAL, assert_agrees, example, plain_queue
from tests.warning_codes import may_warn


@pytest.mark.parametrize(("load", "servers"), [(0.3, 1), (0.9, 1), (0.7, 4), (0.85, 16), (0.92, 64)])
def test_erlang_c(load, servers):
    runs = simulate(plain_queue(load, servers, run__trains=200_000)).runs
    assert_agrees(runs["tippler_wait_h"], erlang_c_wait(load, servers))
    assert_agrees(runs["tippler_utilisation"], load)
    assert_agrees(runs["tippler_queue"], erlang_c_wait(load, servers) * load * servers)


@pytest.mark.parametrize("service", ["arrival_service", "departure_service"])
def test_erlang_c_at_the_crews(service):
    hour = {service: {"base_min": 60, **EXPONENTIAL}}
    runs = simulate(plain_queue(0.7, 3, unloading={}, yard__crews=3, **hour)).runs
    assert_agrees(runs["crew_wait_h"], erlang_c_wait(0.7, 3))


def test_the_stay_of_mm1_is_exponential():
    runs = simulate(plain_queue(0.6)).runs
    assert_agrees(runs["stay_p95_h"], -math.log(0.05) / (1 - 0.6))


@pytest.mark.parametrize(
    ("service", "cv"),
    [
        ({"dist": "fixed"}, 0),
        ({"dist": "normal", "sd_min": 12}, 0.2),
        ({"dist": "lognormal", "cv": 1.2}, 1.2),
        ({"dist": "gamma", "cv": 0.5}, 0.5),
        ({"dist": "gamma", "cv": 2}, 2),
        ({"dist": "weibull", "cv": 0.4}, 0.4),
        ({"dist": "weibull", "cv": 1.5}, 1.5),
    ],
)
def test_pollaczek_khinchine(service, cv):
    runs = simulate(plain_queue(0.7, 1, service)).runs
    assert_agrees(runs["tippler_wait_h"], pollaczek_khinchine_wait(0.7, 1, 1 + cv**2))


@pytest.mark.parametrize(("load", "servers"), [(0.6, 2), (0.85, 3), (0.8, 6)])
def test_markov_chain_of_erlang_2_service(load, servers):
    runs = simulate(plain_queue(load, servers, {"dist": "gamma", "cv": 0.5**0.5})).runs
    assert_agrees(runs["tippler_wait_h"], erlang_2_wait(load, servers))


def test_product_form_of_the_whole_yard():
    crew_service = {"base_min": 20, "per_wagon_min": 0.5, **EXPONENTIAL}
    scenario = example(
        demand={"trains_per_h": 2},
        trains__wagons=50,
        arrivals=EXPONENTIAL,
        arrival_service=crew_service,
        departure_service=crew_service,
        unloading={"base_min": 102, **EXPONENTIAL},
    )
    runs = simulate(scenario).runs
    assert_agrees(runs["crew_wait_h"], 2 * 0.75 * erlang_c_wait(0.75, 4))
    assert_agrees(runs["tippler_wait_h"], 1.7 * erlang_c_wait(0.68, 5))
    # The pools are independent, and tracks hold all trains at the crews plus the tipplers' queue.
    at_tipplers = mmc_counts(0.68, 5)
    tracks = np.convolve(mmc_counts(0.75, 4), [at_tipplers[:6].sum(), *at_tipplers[6:]])
    for count in range(12):
        assert_agrees(runs["tracks_share"].list.get(count), tracks[count])
    assert runs["tracks_p95"].median() == np.searchsorted(tracks.cumsum(), 0.95)


def test_littles_law():
    """Tracks are counted as time passes, and the other three from each train's own times."""
    runs = simulate(example()).runs
    rate = 50e6 / (365 * 24 * 50 * 60)
    assert runs["tracks_mean"].to_numpy() == pytest.approx(
        runs["crew_trains"] + runs["tippler_queue"], rel=1e-3
    )
    assert_agrees(runs["tracks_mean"] / (runs["stay_h"] - 1.7), rate)
    assert_agrees((runs["crew_trains"] + runs["tippler_trains"]) / runs["stay_h"], rate)


def test_metrics_summarise_the_log():
    scenario = example(run__replications=16, run__trains=20_000)
    row, log = simulate(scenario).runs.row(0, named=True), train_log(scenario)
    stay_h = (log["departure_min"] - log["arrival_min"]) / 60
    assert row["stay_h"] == pytest.approx(stay_h.mean(), rel=1e-12)
    assert row["stay_p95_h"] == pytest.approx(stay_h.quantile(0.95), rel=0.004)


@pytest.mark.parametrize("load", [0.5, 0.9])
def test_intervals_cover_the_exact_value(load):
    scenario = plain_queue(load, 2, run__trains=20_000)
    points = summarise(run_points(PORT, scenario, Points(1000, {"run.seed": np.arange(1000)})), PORT)
    wait = erlang_c_wait(load, 2)
    for metric, exact in {"tippler_wait_h": wait, "stay_h": 1 + wait, "tippler_utilisation": load}.items():
        covered = points.select(pl.lit(exact).is_between(f"{metric}_low", f"{metric}_high")).sum().item()
        assert 920 <= covered <= 980, metric


@may_warn("short-run", "not-converged")
def test_warmup_removes_the_bias_of_an_empty_start():
    short = plain_queue(0.9, run__trains=200, run__replications=8000)
    assert_agrees(simulate(short).runs["tippler_wait_h"], 9)
    with pytest.warns(FastyardWarning, match="needs a warm-up of"):
        cold = simulate(short.with_values({"run.warmup_trains": 0})).runs["tippler_wait_h"]
    assert stats.ttest_1samp(cold, 9, alternative="less").pvalue < 1e-6


@pytest.mark.filterwarnings("ignore:.*too short for the 95% intervals")
def test_a_run_is_converged_only_after_the_warmup_that_it_really_had():
    short = plain_queue(0.95, run={"trains": 200, "replications": 2000, "warmup_trains": 0})
    with pytest.warns(FastyardWarning, match=r"needs a warm-up of ([\d,]+) trains") as warned:
        assert not simulate(short).converged
    needed = int(re.search(r"needs a warm-up of ([\d,]+)", str(warned[0].message))[1].replace(",", ""))
    warm = simulate(short.with_values({"run.warmup_trains": needed}))
    assert warm.converged
    assert_agrees(warm.runs["tippler_wait_h"], 19)


def test_a_long_run_needs_no_warmup_to_speak_of():
    assert simulate(plain_queue(0.5, run={"trains": 20_000, "warmup_trains": 0})).converged
