import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastyard.errors import FastyardWarning, InputError
from fastyard.intervals import mean_interval
from fastyard.sweep import open_store, run_points, run_sweep
from tests.sweep.toy import TOY, rows_in, rows_of, toy


def scenario(**run):
    return toy(sweep={"noise": [0.01, 0.5, 1, 5], "yard.load": [0.5, 2]}, run={"replications": 8, **run})


def half_width_share(values):
    interval = mean_interval(values)
    return (interval.high - interval.mean) / interval.mean


def test_each_point_stops_once_it_is_precise_or_at_the_cap(tmp_path):
    with pytest.warns(FastyardWarning, match=r"1 point reached run.max_replications = 200 before stay_h"):
        run_sweep(TOY, scenario(precision=0.02, max_replications=200), tmp_path)
    store = open_store(tmp_path)
    points = store.points.collect()
    assert store.complete
    assert points.filter(~pl.col("stable"))["replications"].to_list() == [8] * 4
    stable = points.filter("stable")
    assert stable["hit_cap"].to_list() == [False, False, False, True]
    quiet, some, more, loud = stable["replications"]
    assert quiet == 8 < some < more < loud == 200
    for noise in (0.5, 1):
        stays = rows_in(tmp_path).filter("stable", noise=noise)["stay_h"]
        # A round adds at most as many replications as there were.
        assert half_width_share(stays) <= 0.02 < half_width_share(stays[: len(stays) // 2])


def test_a_named_metric_decides():
    runs = run_points(TOY, toy(noise=5, run={"precision": 0.001, "precision_metric": "load"}))
    assert runs.height == 16


@pytest.mark.filterwarnings("ignore:.*reached run.max_replications")
def test_a_store_can_be_asked_for_more_and_more(tmp_path):
    kept = 0
    steps = [
        {},
        *(
            {"precision": share, "max_replications": cap}
            for share, cap in [(0.05, 48), (0.02, 48), (0.02, 99)]
        ),
    ]
    for run in steps:
        outcome = run_sweep(TOY, scenario(**run), tmp_path)
        assert outcome.rows_kept == kept
        assert outcome.rows_added > 0
        kept += outcome.rows_added
        assert_frame_equal(rows_in(tmp_path), rows_of(scenario(**run)), check_exact=True)
    run_sweep(TOY, scenario(**steps[-1], replications=20), tmp_path)
    assert open_store(tmp_path).points.collect()["replications"].min() == 20
    assert not rows_in(tmp_path).select("point", "replication").is_duplicated().any()


def test_tightening_fills_in_points_that_share_a_shard(tmp_path):
    loose, tight = (
        toy(sweep={"yard.crews": {"from": 1, "to": 32}}, run={"precision": p}) for p in (0.03, 0.02)
    )
    run_sweep(TOY, loose, tmp_path)
    added = run_sweep(TOY, tight, tmp_path).rows_added
    assert added == rows_of(tight).height - rows_of(loose).height
    assert_frame_equal(rows_in(tmp_path), rows_of(tight), check_exact=True)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        ({}, "run.precision is 0.3 there and unset here"),
        ({"precision": 0.4}, "can only be tightened"),
        ({"precision": 0.3, "max_replications": 99}, "run.max_replications is 1024 there and 99 here"),
        ({"precision": 0.3, "precision_metric": "load"}, "run.precision_metric is 'stay_h' there"),
        ({"precision": 0.3, "precision_metric": "stay"}, "Did you mean 'stay_h'"),
        ({"precision": 0.3, "max_replications": 4}, "is below run.replications"),
    ],
)
def test_asking_for_less_or_for_nonsense_is_refused(tmp_path, run, message):
    run_sweep(TOY, scenario(precision=0.3), tmp_path)
    with pytest.raises(InputError, match=message):
        run_sweep(TOY, scenario(**run), tmp_path)
