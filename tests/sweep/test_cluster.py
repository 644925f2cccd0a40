"""Dask, with real processes that listen on loopback."""

import dataclasses
import itertools
import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial

import psutil
import pytest
from distributed import Client, KilledWorker, LocalCluster
from distributed.comm import CommClosedError
from polars.testing import assert_frame_equal

from fastyard.errors import FastyardError, FastyardWarning, InputError
from fastyard.sweep import cluster, run_sweep
from tests.sweep import victim
from tests.sweep.toy import TOY, rows_in, rows_of, slow_toy, toy

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", "scheduler.json", *LOOPBACK]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(victim.ROOT), *sys.path])}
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
        from fastyard.sweep import cluster

        cluster.versions()["fastyard"] = version

    client, _ = yard
    odd = min(client.nthreads())
    client.run(claim, "0.0.1", workers=[odd])
    try:
        with pytest.raises(InputError, match=rf"worker at {odd} has fastyard 0\.0\.1, but this sweep"):
            run_sweep(TOY, toy(), tmp_path / "out", scheduler=client)
    finally:
        client.run(claim, cluster.versions()["fastyard"])
    assert not (tmp_path / "out").exists()


def test_every_task_checks_its_worker_before_opening_the_work():
    with pytest.raises(InputError, match="A Dask worker has fastyard source"):
        cluster.simulate_task(cluster.versions() | {"fastyard source": "other"}, b"not a pickle")


def test_a_models_error_comes_back_and_the_client_stays_open(yard, tmp_path):
    def refuse(_work):
        raise InputError("no such yard")

    with pytest.raises(InputError, match="no such yard"):
        run_sweep(dataclasses.replace(TOY, simulate=refuse), toy(), tmp_path, scheduler=yard[0])
    assert yard[0].status == "running"


def test_a_worker_that_is_lost_during_the_check_is_asked_again(yard, tmp_path, monkeypatch):
    client, asked = yard[0], []
    run, odd = client.run, min(client.nthreads())

    def lose_the_first_answer(function, workers, on_error):
        asked.append(workers)
        return run(function, workers=workers, on_error=on_error) | (
            {} if workers else {odd: CommClosedError()}
        )

    monkeypatch.setattr(client, "run", lose_the_first_answer)
    assert run_sweep(TOY, toy(), tmp_path, scheduler=client).rows_added == 16
    assert asked == [None, [odd]]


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


def test_local_workers_end_when_the_sweep_is_killed(tmp_path):
    with victim.start(tmp_path, scheduler="local", workers=1) as process:
        victim.wait_until(lambda: victim.shard_count(tmp_path), process)
        (worker,) = psutil.Process(process.pid).children()
        process.kill()
        with suppress(psutil.NoSuchProcess):
            victim.wait_until(lambda: worker.status() == psutil.STATUS_ZOMBIE)


@contextmanager
def cluster_in_this_process(workers):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": "CRITICAL"}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp", **options
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def test_a_sweep_with_no_workers_warns_and_shows_an_adaptive_cluster_its_work(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_S", 0)
    three_minutes = toy(pause_s=0.05, sweep={"inputs.x": {"from": 1, "to": 225}})
    collect, turns = cluster.DaskPool.collect, itertools.count()
    with cluster_in_this_process(0) as client:
        asks_for = partial(client.sync, client.scheduler.adaptive_target)

        def stop_once_both_are_seen(pool):
            assert next(turns) < 200, f"the scheduler asks for {asks_for()} workers"
            if len(warned) and asks_for() >= 12:
                raise KeyboardInterrupt
            return collect(pool)

        monkeypatch.setattr(cluster.DaskPool, "collect", stop_once_both_are_seen)
        with pytest.warns(FastyardWarning, match="no workers") as warned, pytest.raises(KeyboardInterrupt):
            run_sweep(TOY, three_minutes, tmp_path, scheduler=client)
        victim.wait_until(lambda: asks_for() == 0)


@pytest.mark.parametrize(("deaths", "survives"), [(2, True), (3, False)])
def test_a_task_that_dask_gives_up_is_submitted_again(tmp_path, monkeypatch, deaths, survives):
    with cluster_in_this_process(1) as client:
        gather, fetches = client.gather, itertools.count()

        async def give_up_at_first(futures, asynchronous):
            if next(fetches) < deaths:
                raise KilledWorker(futures[0].key, None, 3)
            return await gather(futures, asynchronous=asynchronous)

        monkeypatch.setattr(client, "gather", give_up_at_first)
        with nullcontext() if survives else pytest.raises(FastyardError, match="killed several workers"):
            run_sweep(TOY, toy(run={"replications": 1}), tmp_path, scheduler=client)
    assert victim.shard_count(tmp_path) == survives


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answered"):
            run_sweep(TOY, toy(), tmp_path / "out", scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")
    for address in ("locale", "tpc://127.0.0.1:1", "127.0.0.1:port"):
        with pytest.raises(InputError, match=f'"{address}" is not an address'):
            run_sweep(TOY, toy(), tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
