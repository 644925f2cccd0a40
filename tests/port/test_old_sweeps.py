"""Sweeps of the coal port that were begun under the first `draws_version`."""

import shutil
from pathlib import Path

import polars as pl
import pytest

from fastyard import PORT, FastyardWarning, Scenario, open_store, run_sweep
from fastyard.sweep import Points
from tests.port.support import example
from tests.warning_codes import may_warn

HALF_DONE = Path(__file__).parents[1] / "sweep" / "finite-yard-format-1"


@may_warn("sweep-incomplete", "short-run")
def test_a_finite_yard_is_finished_with_a_warning_and_still_reads_as_one_table(tmp_path):
    folder = shutil.copytree(HALF_DONE, tmp_path / "old")
    stored = pl.read_parquet(folder / "runs/*.parquet")
    with pytest.warns(FastyardWarning, match=r"yard\.tracks.*afresh"):
        run_sweep(PORT, open_store(folder).scenario(Scenario), folder)
    runs = pl.scan_parquet(folder / "runs/*.parquet").collect()
    assert runs["tracks"].to_list() == [6, 6, 7, 7, 8, 8]
    assert runs.filter(pl.col("tracks") != 7).equals(stored)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"yard__crew_priority": "arrivals"}, "crew_priority"),
        ({"arrivals": {"dist": "fixed"}}, "drifted"),
        ({"arrivals": {"dist": "weeks", "weeks_min": [[*range(0, 10_000, 40)]]}}, "recorded weeks"),
        ({"run__warmup_trains": 0, "run__trains": 200}, "warmup_trains"),
    ],
)
def test_each_corrected_fault_is_named(overrides, words):
    assert words in PORT.doubt_old_rows(1, example(**overrides), Points(1))


@pytest.mark.parametrize(
    "overrides",
    [
        {"yard__loop_min": 5},
        {"arrivals": {"dist": "fixed"}, "demand__trains_per_h": 2},
        {"run__warmup_trains": 5000},
    ],
)
def test_rows_that_no_correction_touches_are_not_doubted(overrides):
    assert PORT.doubt_old_rows(1, example(**overrides), Points(1)) is None
