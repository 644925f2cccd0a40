import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from fastyard.errors import InputError
from fastyard.sweep import column_name, forecast_sweep, grid_of, run_points
from fastyard.sweep.store.format import MAX_SHARD_ROWS, Layout
from tests.sweep.toy import TOY, rows_of, toy


def values(sweep, *span):
    points = grid_of(toy(sweep=sweep)).points(*span)
    return [tuple(column.item(row) for column in points.columns.values()) for row in range(points.count)]


def test_the_last_key_varies_fastest():
    sweep = {
        "yard.crews": {"from": 3, "to": 1, "step": -1},
        "noise": {"from": 0.1, "to": 0.3, "step": 0.1},
        "yard.lit": [True, False],
    }
    assert values(sweep) == list(itertools.product([3, 2, 1], [0.1, 0.2, 0.3], [True, False]))


def test_sobol_points_fill_their_ranges_evenly():
    spans = {
        "noise": {"low": 0.01, "high": 100, "log": True},
        "inputs.x": {"low": -1, "high": 1},
        "yard.crews": {"low": 1, "high": 8},
    }
    noise, x, crews = np.array(values(spans | {"sobol_points": 256})).T
    assert np.bincount(crews.astype(int)).tolist() == [0] + [32] * 8
    square = np.column_stack([np.log10(noise) / 4 + 0.5, x / 2 + 0.5])
    assert qmc.discrepancy(square) < qmc.discrepancy(np.random.default_rng(1).random((256, 2))) / 10


@given(st.integers(0, 59), st.integers(1, 60))
def test_a_point_is_the_same_wherever_the_grid_is_cut(start, length):
    sweep = {"yard.crews": [1, 2, 3], "noise": {"low": 0, "high": 1}, "sobol_points": 20}
    assert values(sweep, start, start + length) == values(sweep)[start : start + length]


def test_a_model_says_which_tables_are_left_off_its_columns():
    scenario = toy(sweep={"yard.crews": [1], "inputs.x": [0]}, run={"replications": 1})
    points = grid_of(scenario).points()
    assert run_points(TOY, scenario, points).columns[2:4] == ["crews", "inputs_x"]
    own = dataclasses.replace(TOY, unprefixed_tables=("inputs",))
    assert run_points(own, scenario, points).columns[2:4] == ["yard_crews", "x"]


def test_keys_of_any_type_become_columns():
    sweep = {"yard.tracks": ["none", 4], "yard.roster": [[1, 2]], "yard.rule": ["=lifo"], "yard.load": [0]}
    rows = rows_of(toy(sweep=sweep, run={"replications": 1}))
    assert rows.select("tracks", "roster", "rule", "input_load").rows() == [
        (None, "[1, 2]", "=lifo", 0.0),
        (4, "[1, 2]", "=lifo", 0.0),
    ]
    assert [column_name(key) for key in ("demand.mt_per_year", "arrivals.cv")] == [
        "mt_per_year",
        "arrivals_cv",
    ]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({f"inputs.{key}": {"from": 1, "to": 10_000} for key in "xyz"}, "1,000,000,000,000 points is over"),
        ({"noise": {"from": 0, "to": 1, "step": 1e-300}}, "1.0e.300 points is over"),
        ({"yard.crew": [1]}, "Did you mean 'crews'"),
        ({"yard.crews": []}, "the list is empty"),
        ({"yard.crews": [2, 2.0]}, "listed twice"),
        ({"yard.crews": [1, 2.5]}, "yard.crews = 2.5"),
        ({"yard.crews": {"from": 0, "to": 3}}, "yard.crews = 0"),
        ({"yard.crews": {"from": 3, "to": 1}}, "never lead from 3 to 1"),
        ({"noise": [1, float("nan"), 2]}, "noise = nan"),
        ({"yard.rule": ["fifo", "fofi"]}, "'fofi' is not accepted"),
        ({"noise": {"low": 0, "high": 1}}, "sobol_points = 1024"),
        ({"sobol_points": 8}, "needs a range"),
        ({"run.replications": [1, 2]}, "cannot vary"),
        ({"name": ["a", "b"]}, "has no effect"),
    ],
)
def test_a_bad_sweep_is_refused(sweep, message):
    with pytest.raises(InputError, match=message):
        forecast_sweep(TOY, toy(sweep=sweep))


def test_too_many_rows_are_refused():
    with pytest.raises(InputError, match="limit of 10,000,000,000 rows"):
        forecast_sweep(TOY, toy(sweep={"noise": {"from": 1, "to": 1e6}}, run={"replications": 1_000_000}))


@given(
    points=st.integers(1, 100_000),
    stops=st.lists(st.integers(1, 300), min_size=1, max_size=3).map(sorted),
    row_s=st.floats(0, 0.1),
    block=st.sampled_from([1, 4, 16]),
)
def test_shards_cover_every_row_once(points, stops, row_s, block):
    layout = Layout.empty(points, stops[0], row_s, block)
    for stop in stops:
        layout = layout.reaching(stop, row_s, block)
    assert list(itertools.chain(*layout.strips())) == list(range(points))
    last = [*layout.strips()][-1]
    bands = [shard.replications for shard in layout.shards() if shard.points == last]
    assert list(itertools.chain(*bands)) == list(range(stops[-1]))
    assert max(map(len, bands)) * layout.points_per_shard <= MAX_SHARD_ROWS
