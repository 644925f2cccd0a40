"""Whatever stops a sweep, running it again ends with the rows of an unbroken run."""

import errno
import signal
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

from fastyard import PORT, load_scenario
from fastyard.errors import FastyardError, FastyardWarning
from fastyard.sweep import open_store, run_sweep
from fastyard.sweep.store.writer import SUCCESSOR, Folder
from tests.sweep import victim
from tests.sweep.toy import TOY, rows_in, rows_of, slow_toy, toy


def assert_whole(folder, scenario):
    assert_frame_equal(rows_in(folder), rows_of(scenario), check_exact=True)
    assert open_store(folder).complete
    assert {path.suffix for path in (folder / "runs").iterdir()} == {".parquet"}


def test_sigkill_while_writing_the_manifest_then_a_shard_then_between_shards(tmp_path):
    assert victim.start(tmp_path, die_at_sync=1).wait() == -signal.SIGKILL
    assert not (tmp_path / "manifest.json").exists()
    assert victim.start(tmp_path, die_at_sync=3).wait() == -signal.SIGKILL
    assert victim.shard_count(tmp_path) == 1
    assert list(tmp_path.glob("runs/.*.tmp"))
    victim.kill_after_a_shard(tmp_path, workers=1)

    kept = rows_in(tmp_path).height
    outcome = run_sweep(TOY, slow_toy(), tmp_path, workers=8)
    assert outcome.rows_kept == kept
    assert 0 < outcome.rows_added == 24 * 16 - kept
    assert_whole(tmp_path, slow_toy())


def test_sigkill_of_the_port_model(tmp_path):
    port = {"sweep": {"yard.crews": [2, 4, 5], "yard.tracks": ["none", 6, 9]}, "run.trains": 2000}
    scenario, whole, killed = load_scenario("coal-port", port), tmp_path / "whole", tmp_path / "killed"
    run_sweep(PORT, scenario, whole)
    assert victim.start(killed, port=port, workers=2, die_at_sync=4).wait() == -signal.SIGKILL
    outcome = run_sweep(PORT, scenario, killed, workers=3)
    assert outcome.rows_kept and outcome.rows_added
    assert_frame_equal(rows_in(killed), rows_in(whole), check_exact=True)


def test_sigkill_of_parts(tmp_path):
    processes = [victim.start(tmp_path, part=(index, 2), die_at_sync=index + 1) for index in (1, 2)]
    assert [process.wait() for process in processes] == [-signal.SIGKILL] * 2
    for index in (2, 1):
        assert run_sweep(TOY, slow_toy(), tmp_path, part=(index, 2), workers=8).rows_added
    assert_whole(tmp_path, slow_toy())


def test_sigkill_among_the_rounds_of_a_precision(tmp_path):
    run = {"precision": 0.02}
    assert victim.start(tmp_path, run=run, workers=16, die_at_sync=12).wait() == -signal.SIGKILL
    with pytest.warns(FastyardWarning, match="incomplete: it has [0-9]+ of at least"):
        open_store(tmp_path)
    assert run_sweep(TOY, slow_toy(**run), tmp_path, workers=16).rows_kept > 24 * 16
    assert_whole(tmp_path, slow_toy(**run))


def test_two_processes_on_one_folder(tmp_path):
    with victim.start(tmp_path, workers=2) as other:
        victim.wait_until(lambda: victim.shard_count(tmp_path), other)
        assert run_sweep(TOY, slow_toy(), tmp_path, workers=2).rows_added
    assert other.returncode == 0
    assert_whole(tmp_path, slow_toy())


def once(action):
    """A progress callback that acts in the middle of a sweep."""
    pending = [action]
    return lambda _done, _total: pending and pending.pop()()


def test_a_sweep_stops_when_another_overwrites_its_folder(tmp_path):
    first, second = (toy(noise=noise, sweep={"yard.crews": [1, 2, 3]}) for noise in (1, 2))
    intrude = once(lambda: run_sweep(TOY, second, tmp_path, overwrite=True))
    with pytest.raises(FastyardError, match="another process began a different sweep"):
        run_sweep(TOY, first, tmp_path, progress=intrude)
    assert_whole(tmp_path, second)


@pytest.mark.parametrize("last_noise", [2, 3])
def test_an_overwritten_sweep_stays_whole_until_its_successor_is(tmp_path, monkeypatch, last_noise):
    old, new, last = (toy(noise=noise, sweep={"yard.crews": [1, 2, 3]}) for noise in (1, 2, last_noise))
    run_sweep(TOY, old, tmp_path)
    written, write = [], Folder.write

    def write_only_one(folder, shard, rows):
        if written:
            raise FastyardError("The disk is full.")
        written.append(rows.height)
        write(folder, shard, rows)

    with monkeypatch.context() as patch, pytest.raises(FastyardError, match="disk is full"):
        patch.setattr(Folder, "write", write_only_one)
        run_sweep(TOY, new, tmp_path, overwrite=True, workers=1)
    assert_whole(tmp_path, old)

    outcome = run_sweep(TOY, last, tmp_path, overwrite=True)
    assert outcome.rows_kept == (written[0] if last == new else 0)
    assert_whole(tmp_path, last)
    assert not (tmp_path / SUCCESSOR).exists()


def test_a_sweep_goes_on_when_another_raises_its_replications(tmp_path):
    first, second = (toy(run={"replications": count}, sweep={"yard.crews": [1, 2, 3]}) for count in (8, 21))
    run_sweep(TOY, first, tmp_path, progress=once(lambda: run_sweep(TOY, second, tmp_path)))
    assert_whole(tmp_path, second)


def test_a_full_disk_is_named_and_the_folder_resumes(tmp_path, monkeypatch):
    scenario, write = toy(sweep={"yard.crews": {"from": 1, "to": 8}}), Path.write_bytes

    def write_until_full(path, data):
        if victim.shard_count(tmp_path) < 3:
            return write(path, data)
        write(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_until_full)
        with pytest.raises(FastyardError, match=r"No space left on device\. Finished shards are kept"):
            run_sweep(TOY, scenario, tmp_path, workers=2)
    assert len(list((tmp_path / "runs").iterdir())) == 3
    assert run_sweep(TOY, scenario, tmp_path).rows_kept == 3 * 16
    assert_whole(tmp_path, scenario)
