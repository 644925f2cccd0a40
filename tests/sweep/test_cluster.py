"""Dask, with real processes that listen on loopback."""

import dataclasses
import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from distributed import Client
from polars.testing import assert_frame_equal

from fastyard.errors import FastyardError, InputError
from fastyard.sweep import cluster, remote, run_sweep
from tests.sweep import victim
from tests.sweep.toy import TOY, rows_in, rows_of, slow_toy, toy

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", "scheduler.json", *LOOPBACK]
    environment = {**os.environ, "PYTHONPATH": str(victim.ROOT)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    """A client of a `dask scheduler` with two `dask worker` processes, and those three processes."""
    folder = tmp_path_factory.mktemp("dask")
    with ExitStack() as stack:
        processes = [stack.enter_context(dask(folder, "scheduler", "--port", "0"))]
        worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", "."]
        processes += [stack.enter_context(dask(folder, *worker)) for _ in range(2)]
        file = folder / "scheduler.json"
        victim.wait_until(lambda: file.exists() and file.read_text().endswith("}"), processes[0])
        client = stack.enter_context(Client(json.loads(file.read_text())["address"], set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, processes


def test_a_worker_of_another_version_is_refused(yard, tmp_path):
    def claim(version):
        from fastyard.sweep import remote

        remote.versions()["fastyard"] = version

    client, _ = yard
    odd = min(client.nthreads())
    client.run(claim, "0.0.1", workers=[odd])
    try:
        with pytest.raises(InputError, match=rf"worker at {odd} has fastyard 0\.0\.1, but this sweep"):
            run_sweep(TOY, toy(), tmp_path / "out", scheduler=client)
    finally:
        client.run(claim, remote.versions()["fastyard"])
    assert not (tmp_path / "out").exists()


def test_every_task_checks_its_worker_before_opening_the_work():
    with pytest.raises(InputError, match="A Dask worker has fastyard source"):
        remote.simulate_task(remote.versions() | {"fastyard source": "other"}, b"not a pickle")


def test_a_models_error_comes_back_and_the_client_stays_open(yard, tmp_path):
    def refuse(_work):
        raise InputError("no such yard")

    with pytest.raises(InputError, match="no such yard"):
        run_sweep(dataclasses.replace(TOY, simulate=refuse), toy(), tmp_path, scheduler=yard[0])
    assert yard[0].status == "running"


def test_the_sweep_is_killed_then_a_worker_then_the_scheduler(yard, tmp_path):
    client, (scheduler, worker, _) = yard
    address, folder = client.scheduler.address, tmp_path / "out"
    victim.kill_after_a_shard(folder, scheduler=address)

    outcome = run_sweep(TOY, slow_toy(), folder, scheduler=address, progress=lambda *_: worker.kill())
    assert outcome.rows_kept and outcome.rows_added
    assert worker.wait() < 0
    assert_frame_equal(rows_in(folder), rows_of(slow_toy()), check_exact=True)

    deeper = slow_toy(replications=32)
    with pytest.raises(FastyardError, match="scheduler was lost"):
        run_sweep(TOY, deeper, folder, scheduler=address, progress=lambda *_: scheduler.kill())
    run_sweep(TOY, deeper, folder, workers=16)
    assert_frame_equal(rows_in(folder), rows_of(deeper), check_exact=True)


def test_local_workers_listen_on_loopback_and_end_with_the_sweep(tmp_path):
    us, scenario = psutil.Process(), toy(sweep={"yard.crews": [1, 2, 3]})
    strangers, workers, hosts = set(us.children()), set(), set()

    def look(_done, _total):
        workers.update(set(us.children()) - strangers)
        sockets = (found for process in (us, *workers) for found in process.net_connections())
        hosts.update(found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN)

    run_sweep(TOY, scenario, tmp_path, scheduler="local", workers=2, progress=look)
    assert hosts == {"127.0.0.1"}
    assert [worker.is_running() for worker in workers] == [False, False]
    assert_frame_equal(rows_in(tmp_path), rows_of(scenario), check_exact=True)


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answered"):
            run_sweep(TOY, toy(), tmp_path / "out", scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")
    for address in ("locale", "tpc://127.0.0.1:1", "127.0.0.1:port"):
        with pytest.raises(InputError, match=f"'{address}' is not an address"):
            run_sweep(TOY, toy(), tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
