"""The lane kernel gives exactly what the general kernel gives, or owns up to failing."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastyard.port.model import plan
from fastyard.port.variations import Variations
from fastyard_kernels.port.engine import run_all, suits_lanes
from fastyard_kernels.port.general import run_general
from fastyard_kernels.port.lanes import run_lanes
from tests.port.support import example, plain_queue

GO = np.zeros(1, np.uint8)


def runs_of(scenario, replications, **columns):
    count = len(next(iter(columns.values()), [0]))
    paths = {tuple(key.split("__")): np.array(values) for key, values in columns.items()}
    planned = plan(Variations(scenario, count, paths), GO)
    runs = np.repeat(planned.encoded.runs, replications)
    runs["replication"] = np.tile(range(replications), count)
    return runs, planned


def in_lanes(runs, planned):
    return run_lanes(runs, runs["inputs"] * 1000 + runs["replication"], planned.encoded.variables, GO)


def assert_as_in_general_kernel(run, planned, totals, track_ticks):
    expected = run_general(run, planned.encoded.variables[run["inputs"]], planned.encoded.calendar, GO)
    assert totals == expected.totals[0]
    assert np.trim_zeros(track_ticks, "b").tolist() == expected.track_ticks[0].tolist()


def spreads(mean_min):
    skewed = st.fixed_dictionaries(
        {"dist": st.sampled_from(["lognormal", "gamma", "weibull"]), "cv": st.floats(0, 1.5)}
    )
    return skewed | st.sampled_from(
        [{"dist": "fixed"}, {"dist": "exponential"}, {"dist": "normal", "sd_min": mean_min / 5}]
    )


@st.composite
def stations(draw):
    """Its busier pool has the drawn load, and its longest service takes from a minute to a week."""
    longest_min = draw(st.sampled_from([1, 7 * 24 * 60]) | st.floats(1, 7 * 24 * 60))
    parts = draw(st.permutations([1, *(draw(st.sampled_from([0, 0.25, 0.6, 1])) for _ in range(2))]))
    crews, tipplers = draw(st.integers(1, 64)), draw(st.integers(1, 64))
    load = draw(st.sampled_from([0.9, 0.99]) | st.floats(0.1, 0.99))
    gap_min = longest_min * max((parts[0] + parts[2]) / crews, parts[1] / tipplers) / load
    services = {
        name: {"base_min": mean / 2, "per_wagon_min": mean / 100, **draw(spreads(mean))}
        for name, mean in zip(
            ("arrival_service", "unloading", "departure_service"), longest_min * np.array(parts), strict=True
        )
    }
    return example(
        demand={"trains_per_h": 60 / gap_min},
        arrivals=draw(spreads(gap_min)),
        yard={"crews": crews, "tipplers": tipplers},
        run={"trains": draw(st.integers(1, 3000)), "warmup_trains": draw(st.integers(0, 500))},
        run__seed=draw(st.integers(0, 2**63 - 1)),
        **services,
    )


def test_lanes_equal_the_general_kernel():
    failures = []

    @settings(max_examples=200)
    @given(stations())
    def compare(scenario):
        crews, tipplers = scenario.yard.crews, scenario.yard.tipplers
        designs = {"yard__crews": [crews, 64, crews], "yard__tipplers": [tipplers, tipplers, tipplers + 1]}
        runs, planned = runs_of(scenario, 3, **designs)
        outcome, failed = in_lanes(runs, planned)
        failures.extend(failed)
        for row in np.flatnonzero(~failed):
            assert_as_in_general_kernel(runs[row], planned, outcome.totals[row], outcome.track_ticks[row])

    compare()
    assert np.mean(failures) < 0.05


def test_the_example_rarely_falls_back():
    grid = zip(*itertools.product([30, 40, 50, 60, 70], range(1, 9), range(1, 9)), strict=True)
    keys = ("demand__mt_per_year", "yard__crews", "yard__tipplers")
    runs, planned = runs_of(example(), 1, **dict(zip(keys, grid, strict=True)))
    runs = runs[np.maximum(planned.columns["crew_load"], planned.columns["tippler_load"]) <= 0.9]
    assert len(runs) > 100
    assert suits_lanes(runs, planned.encoded.variables, planned.encoded.calendar).all()
    assert in_lanes(runs, planned)[1].mean() < 0.01


@pytest.mark.parametrize(
    "scenario",
    [
        plain_queue(0.0002, run__trains=2000),
        plain_queue(0.5, 1, {"dist": "lognormal", "cv": 10}, run__trains=30_000),
        plain_queue(0.6, 100, {"dist": "lognormal", "cv": 6}, run__trains=30_000),
    ],
    ids=["long gaps", "long queues", "overtaking"],
)
def test_a_lane_that_overflows_is_run_again(scenario):
    runs, planned = runs_of(scenario, 16)
    runs["crowding"] = 1
    assert in_lanes(runs, planned)[1].any()
    seen = []
    for rows, outcome in run_all(runs, planned.encoded.variables, planned.encoded.calendar, GO):
        seen.extend(rows)
        for row, totals, track_ticks in zip(rows, *outcome, strict=True):
            assert_as_in_general_kernel(runs[row], planned, totals, track_ticks)
    assert sorted(seen) == list(range(16))


def test_the_kernels_agree_after_their_clocks_and_counters_wrap():
    runs, planned = runs_of(example(run__trains=20_000_000), 1)
    outcome, failed = in_lanes(runs, planned)
    assert not failed[0]
    assert_as_in_general_kernel(runs[0], planned, outcome.totals[0], outcome.track_ticks[0])
