import os
import threading
import time

import pytest

from fastyard.errors import InputError
from fastyard.sweep import run_sweep, sweep_status
from tests.sweep.toy import TOY, contents, rows_in, slow_toy, toy

# Eight shards of 48 rows.
SCENARIO = toy(sweep={"yard.crews": {"from": 1, "to": 24}})


def test_the_missing_parts_are_named_and_nothing_changes(tmp_path):
    for index in (1, 3):
        run_sweep(TOY, SCENARIO, tmp_path, part=(index, 4))
    before = contents(tmp_path)
    status = sweep_status(tmp_path)
    assert (status.complete, status.share_done, status.rows_left) == (False, 0.5, 192)
    assert (status.parts, status.missing_parts) == (4, (2, 4))
    assert sweep_status(tmp_path, parts=2).missing_parts == (2,)
    assert contents(tmp_path) == before

    min(tmp_path.glob("runs/*")).write_bytes(b"")
    status = sweep_status(tmp_path)
    assert (status.damaged_shards, status.missing_parts) == (1, (1, 2, 4))
    run_sweep(TOY, SCENARIO, tmp_path, overwrite=True)
    status = sweep_status(tmp_path)
    assert (status.complete, status.parts, status.seconds_left, status.command) == (True, None, 0, None)


def test_parts_in_different_rounds_of_a_precision_are_all_named(tmp_path):
    scenario = SCENARIO.with_values({"run.precision": 0.02})
    for index in (1, 2):
        run_sweep(TOY, scenario, tmp_path, part=(index, 3))
    max(tmp_path.glob("runs/points-00000000-*")).unlink()
    status = sweep_status(tmp_path)
    assert (status.may_grow, status.missing_parts) == (True, (1, 3))
    assert status.rows_done == rows_in(tmp_path).height


@pytest.mark.parametrize(
    ("ages_s", "rows_per_s"),
    [
        ([45, 35, 25, 15, 5], 4.8),
        ([90_000, 89_999, 25, 15, 5], 4.8),
        ([19_205, 14_405, 9_605, 4_805, 5], 0.01),
        ([90_002, 90_001, 90_000, 89_999, 5], None),
    ],
    ids=["steady", "resumed the next day", "slow", "only just resumed"],
)
def test_the_rate_is_that_of_the_latest_run(tmp_path, ages_s, rows_per_s):
    run_sweep(TOY, SCENARIO, tmp_path, part=(1, 2))
    now = time.time()
    for path, age_s in zip([tmp_path / "manifest.json", *tmp_path.glob("runs/*")], ages_s, strict=True):
        os.utime(path, (now - age_s, now - age_s))
    status = sweep_status(tmp_path)
    assert status.rows_per_s == pytest.approx(rows_per_s)
    assert status.seconds_left == pytest.approx(rows_per_s and 192 / rows_per_s)
    assert 5 <= status.seconds_since_last_shard < 600


def test_a_sweep_can_be_watched_as_it_runs(tmp_path):
    run_sweep(TOY, slow_toy(), tmp_path, part=(9, 9))
    assert sweep_status(tmp_path).seconds_since_last_shard is None
    writer = threading.Thread(target=run_sweep, args=(TOY, slow_toy(), tmp_path), kwargs={"workers": 4})
    writer.start()
    seen = []
    while writer.is_alive():
        seen.append(sweep_status(tmp_path))
    assert {(status.damaged_shards, status.rows_done + status.rows_left) for status in seen} == {(0, 384)}
    assert [status.rows_done for status in seen] == sorted(status.rows_done for status in seen)


def test_bad_input_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no manifest\.json"):
        sweep_status(tmp_path)
    with pytest.raises(InputError, match="parts=0"):
        sweep_status(tmp_path, parts=0)
