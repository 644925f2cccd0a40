import json
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import stats

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.scenario import Scenario
from fastyard.sweep import open_store, run_sweep, summarise
from fastyard.sweep.store import inventory
from tests.sweep.toy import TOY, rows_of, toy

# Written by release 0.1.0, from the scenario in its manifest. Later releases must still read it.
FORMAT_1 = Path(__file__).parent / "format-1"

SCENARIO = toy(sweep={"yard.crews": {"from": 1, "to": 6}, "yard.load": [0.5, 1.5]}, run={"replications": 8})


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store") / "crews=[1] *"
    run_sweep(TOY, SCENARIO, folder)
    return open_store(folder)


def test_a_store_of_format_1_still_opens():
    assert json.loads((FORMAT_1 / "manifest.json").read_text())["format_version"] == 1
    store = open_store(FORMAT_1)
    assert store.complete
    assert store.keys == {"yard.crews": "crews"}
    assert store.scenario(Scenario).demand.mt_per_year == 50
    runs, points = store.runs.collect(), store.points.collect()
    assert_frame_equal(runs, pl.read_parquet(FORMAT_1 / "runs/*.parquet"))
    assert runs.select("crews", "replication").rows() == [(2, 0), (2, 1), (4, 0), (4, 1)]
    assert points["stable"].to_list() == [False, True]
    assert points["stay_h"].to_list() == [None, pytest.approx(runs["stay_h"].mean())]
    assert points["tracks_share"][1].sum() == pytest.approx(1)


def test_points_have_scipys_intervals(store):
    stays = store.runs.filter(point=0).collect()["stay_h"]
    expected = stats.ttest_1samp(stays, 0).confidence_interval()
    stable, overloaded = store.points.head(2).collect().to_dicts()
    assert (stable["stay_h_low"], stable["stay_h_high"]) == pytest.approx(tuple(expected), rel=1e-12)
    assert (stable["replications"], stable["trains"], stable["shares"]) == (8, 800, [0.75, 0.25])
    assert (stable["load_low"], stable["load"], stable["load_high"]) == (0.5, 0.5, 0.5)
    assert [overloaded[name] for name in ("stay_h", "stay_h_low", "shares", "load")] == [
        None,
        None,
        None,
        1.5,
    ]


def test_a_point_overloaded_in_one_replication_has_no_mean():
    is_fine = pl.col("replication") > 0
    runs = rows_of(toy()).with_columns(pl.when(is_fine).then("stay_h"), stable=is_fine)
    assert summarise(runs, TOY).select("stable", "stay_h").row(0) == (False, None)


def test_one_replication_has_no_interval():
    point = summarise(rows_of(toy(run={"replications": 1})), TOY).row(0, named=True)
    assert point["stay_h"] is not None and point["stay_h_low"] is None


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM points",
        "SELECT crews FROM points LIMIT 5",
        "SELECT crews FROM points WHERE stay_h > 12.5 LIMIT 3",
        "SELECT crews, stay_h FROM points ORDER BY stay_h DESC NULLS LAST LIMIT 2",
        "SELECT COUNT(*) FROM points",
        "SELECT COUNT(*) FROM points WHERE stable",
        "SELECT a.point, b.stay_h FROM points a JOIN points b ON a.crews = b.crews WHERE b.stable ORDER BY 1",
        "SELECT COUNT(*) FROM runs r JOIN points p ON r.point = p.point WHERE r.stay_h > p.stay_h",
    ],
)
def test_points_read_in_batches_answer_as_one_table_would(store, sql, monkeypatch):
    monkeypatch.setattr(inventory, "MAX_SHARD_ROWS", 1)
    runs = rows_of(SCENARIO)
    expected = pl.SQLContext(runs=runs, points=summarise(runs, TOY)).execute(sql, eager=True)
    assert_frame_equal(store.query(sql).collect(), expected)


def test_a_limit_before_a_filter_counts_the_points_before_the_filter(store):
    assert store.points.head(6).filter("stable").collect()["point"].to_list() == [0, 2, 4]


@st.composite
def queries(draw):
    """SELECTs within SELECTs, each with or without a projection, a filter, a limit and an offset."""
    sql = "points"
    for depth in range(draw(st.integers(1, 3))):
        columns = draw(st.sampled_from(["*", "stay_h, stable, crews, point"]))
        where = draw(st.sampled_from(["", "WHERE stable", "WHERE crews > 2", "WHERE stay_h IS NULL"]))
        limit = draw(st.just("") | st.integers(0, 14).map("LIMIT {}".format))
        offset = draw(st.sampled_from(["", "OFFSET 3"])) if limit else ""
        sql = f"(SELECT {columns} FROM {sql} {where} {limit} {offset}) AS level{depth}"
    return f"SELECT {draw(st.sampled_from(['*', 'point', 'stay_h, crews', 'COUNT(*)']))} FROM {sql}"


@settings(max_examples=60)
@given(queries(), st.sampled_from([1, 40, 1000]), st.sampled_from(["in-memory", "streaming"]))
def test_sql_over_points_equals_sql_over_the_collected_frame(store, sql, batch_rows, engine):
    expected = pl.SQLContext(points=summarise(store.runs.collect(), TOY)).execute(sql, eager=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inventory, "MAX_SHARD_ROWS", batch_rows)
        assert_frame_equal(store.query(sql).collect(engine=engine), expected)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT stay FROM runs", "no column 'stay' in that table. Did you mean 'stay_h'"),
        ("SELECT * FROM results", "The tables are runs and points"),
        ("SELEKT 1", "sql parser error"),
        ("SELECT * FROM runs WHERE crews > 'many'", "cannot compare"),
    ],
)
def test_bad_sql_is_refused(store, sql, message):
    with pytest.raises(InputError, match=message):
        store.query(sql)


def test_a_store_with_no_shard_yet_is_incomplete_and_has_its_columns(store, tmp_path):
    run_sweep(TOY, SCENARIO, tmp_path, part=(99, 99))
    with pytest.warns(FastyardWarning, match="incomplete: it has 0 of 96 rows"):
        empty = open_store(tmp_path)
    assert not empty.complete
    assert_frame_equal(empty.runs.collect(), store.runs.collect().clear())
    assert_frame_equal(empty.points.collect(), store.points.collect().clear())


def test_what_is_not_our_store_is_refused(store, tmp_path):
    with pytest.raises(InputError, match="holds a toy sweep, but a port sweep is needed"):
        store.scenario(Scenario)
    with pytest.raises(InputError, match="no such folder"):
        open_store(tmp_path / "missing")
    with pytest.raises(InputError, match=r"it has no manifest\.json"):
        open_store(tmp_path)
    manifest = json.loads((store.folder / "manifest.json").read_text())
    for change, message in [
        ({"format_version": 2}, "Upgrade fastyard"),
        ({"layout": {}}, "layout.points is missing"),
    ]:
        (tmp_path / "manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(InputError, match=message):
            open_store(tmp_path)
