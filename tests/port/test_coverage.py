"""A small version of results/scripts/intervals.py."""

import math

import polars as pl
import pytest

from fastyard import load_scenario, simulate
from results.scripts import intervals
from tools.figures import ROOT

SEEDS = 200


@pytest.mark.filterwarnings("ignore::fastyard.FastyardWarning")
@pytest.mark.parametrize(("yard", "doubted"), [("busy", "tracks_p99"), ("seldom full", "outside_wait_h")])
def test_each_interval_of_a_short_run_holds_or_is_warned_of(yard, doubted):
    scenario = load_scenario("coal-port", intervals.YARDS[yard])
    truth = simulate(scenario.with_values({"run.trains": 500_000, "run.seed": SEEDS})).metrics
    short = scenario.with_values({"run.trains": 2000})
    trials = intervals.trials_of_a_yard(
        yard, short, {name: value.mean for name, value in truth.items()}, SEEDS
    )
    found = intervals.coverage(trials)
    assert found["sound"].min() > 0.95 - 3 * math.sqrt(0.95 * 0.05 / SEEDS)
    # The warning is needed for that metric, and is not given to every metric.
    assert found.filter(figure=doubted)["covered"].item() < 0.9
    assert found.filter(figure="crew_utilisation")["warned"].item() == 0


@pytest.mark.parametrize("example", ["coal-port", "richards-bay", "working-port"])
def test_the_examples_give_no_warning(example):
    assert simulate(example).converged


def test_every_measured_interval_holds_or_is_warned_of():
    assert pl.read_csv(ROOT / "results/intervals.csv")["sound"].min() >= 0.92
