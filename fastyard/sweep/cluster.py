"""Running tasks on Dask. Rows come back to this process, so workers need no shared disk."""

import asyncio
import concurrent.futures
import functools
import hashlib
import logging
import queue
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa

import fastyard
import fastyard_kernels
from fastyard.errors import FastyardError, InputError, argument, warn
from fastyard.sweep.model import Model
from fastyard.sweep.workers import Task, tasks_to_keep_busy, worker_count
from fastyard.version import __version__

try:
    import dask
    import distributed
    from distributed.protocol import pickle

    from fastyard.sweep.local_cluster import local_client
except ImportError:
    raise InputError("A scheduler needs Dask. Install it with: pip install 'fastyard[cluster]'") from None

Versions = dict[str, str]

LOCAL = "local"
CONNECT_TIMEOUT_S = 10

_RECOUNT_S = 1.0
_PATIENCE_S = 5.0
_POLL_S = 0.1
_FETCHED_AT_ONCE = 32
_SUBMITTED_AT_ONCE = 64
# Tasks lengthen on a large cluster, so that its scheduler sees no more than this many a second.
_TASKS_PER_S = 50
# An adaptive cluster asks for a thread for each 5 s of queued work, so it must be shown a long queue.
_QUEUED_TASKS = 4096
_QUEUED_TASKS_PER_THREAD = 10
# These bound the memory of that queue: its rows may pile up on workers, and its inputs on the scheduler.
_QUEUED_ROWS = 4_000_000
_QUEUED_BYTES = 128 * 2**20
# Dask gives a task up once four workers have died under it, which jobs that expire together can cause.
_SUBMISSIONS = 3
_CHECKS = 3
_KEPT = "Finished shards are kept: run the same sweep to go on."

_log = logging.getLogger("fastyard")


@functools.cache
def versions() -> Versions:
    """What decides the rows that this process would simulate."""
    # Installs from different commits can share a release number.
    digest = hashlib.sha256()
    for package in (fastyard, fastyard_kernels):
        for source in sorted(Path(package.__path__[0]).rglob("*.py"), key=Path.as_posix):
            digest.update(source.read_text(encoding="utf-8").encode())
    libraries = {name: metadata.version(name) for name in ("numba", "numpy")}
    return {"fastyard": __version__, "fastyard source": digest.hexdigest()[:12], **libraries}


def check_versions(theirs: Versions, ours: Versions, worker: str) -> None:
    """Refuse a worker whose rows might differ from ours."""
    for name, version in ours.items():
        if theirs.get(name) != version:
            raise InputError(
                f"{worker} has {name} {theirs.get(name)}, but this sweep runs on {version}. "
                "Install the same versions on every worker."
            )


def simulate_task(expected: Versions, pickled: bytes) -> pa.Table:
    """Run one task. A worker that joins late is checked here."""
    check_versions(versions(), expected, "A Dask worker")
    simulate, work = pickle.loads(pickled)
    return simulate(work)


@dataclass
class _Submitted:
    """A task that is out. As bytes, its work is opened only after the worker's versions are checked."""

    task: Task
    pickled: bytes
    submissions: int = 0


class DaskPool:
    """A `Workers` on a Dask client. Dask itself reruns the tasks of a worker that dies."""

    def __init__(self, model: Model[Any], client: distributed.Client, *, more_may_join: bool) -> None:
        self._model = model
        self._more_may_join = more_may_join
        self._client = client
        self._out: dict[distributed.Future, _Submitted] = {}
        self._rows_out = self._bytes_out = self._submitted_this_turn = 0
        self._finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        self._fetched: list[distributed.Future] = []
        self._fetch: concurrent.futures.Future[list[pa.Table]] | None = None
        self._threads = 1
        self._had_workers_at: float | None = time.monotonic()
        if client.status != "running":
            raise InputError(f"The Dask client is {client.status}. Pass one that is connected.")
        with self._explaining():
            _check_installs(client)
            self._count_threads()

    @property
    def threads(self) -> int:
        return max(1, self._threads)

    @property
    def task_seconds(self) -> tuple[float, float]:
        # Even cuts may halve a task, so this keeps them all above 100 ms.
        return 0.2, max(1.0, self.threads / _TASKS_PER_S)

    def has_room(self, tasks_out: int) -> bool:
        if tasks_out < tasks_to_keep_busy(self.threads):
            return True
        return (
            self._more_may_join
            and self._submitted_this_turn < _SUBMITTED_AT_ONCE
            and tasks_out < max(_QUEUED_TASKS, _QUEUED_TASKS_PER_THREAD * self.threads)
            and self._rows_out < _QUEUED_ROWS
            and self._bytes_out < _QUEUED_BYTES
        )

    def submit(self, task: Task) -> None:
        submitted = _Submitted(task, pickle.dumps((self._model.simulate, task.work)))
        self._rows_out += task.row_count
        self._bytes_out += len(submitted.pickled)
        self._submitted_this_turn += 1
        with self._explaining():
            self._send(submitted)

    def collect(self) -> list[tuple[Task, pa.Table]]:
        self._submitted_this_turn = 0
        with self._explaining():
            if self._client.status != "running":
                raise ConnectionError
            if time.monotonic() > self._counted_at + _RECOUNT_S:
                self._count_threads()
            arrived = self._fetch_rows()
        collected = []
        for future, rows in arrived:
            submitted = self._out.pop(future)
            self._rows_out -= submitted.task.row_count
            self._bytes_out -= len(submitted.pickled)
            collected.append((submitted.task, rows))
        return collected

    def cancel(self) -> None:
        """Withdraw the tasks that are still out."""
        if self._fetch:
            self._fetch.cancel()
        for future in self._out:
            future.release()

    def _send(self, submitted: _Submitted) -> None:
        key = f"fastyard-{secrets.token_hex(16)}"
        # Tasks run in the order of the sweep, so that few shards are under way at once.
        future = self._client.submit(simulate_task, versions(), submitted.pickled, key=key, fifo_timeout=0)
        submitted.submissions += 1
        self._out[future] = submitted
        future.add_done_callback(self._finished.put)

    def _fetch_rows(self) -> list[tuple[distributed.Future, pa.Table]]:
        """Wait a little for rows. A fetch runs in the background, since a lost worker can hold it up."""
        fetch = self._fetch = self._fetch or self._start_fetch()
        if fetch is None or not concurrent.futures.wait([fetch], _POLL_S).done:
            return []
        futures, self._fetched, self._fetch = self._fetched, [], None
        try:
            return list(zip(futures, fetch.result(), strict=True))
        except distributed.KilledWorker as error:
            for future in futures:
                if future.key != error.task:
                    self._finished.put(future)
                elif self._out[future].submissions < _SUBMISSIONS:
                    self._send(self._out.pop(future))
                else:
                    raise
            return []

    def _start_fetch(self) -> concurrent.futures.Future[list[pa.Table]] | None:
        futures = self._fetched
        with suppress(queue.Empty):
            futures.append(self._finished.get(timeout=_POLL_S))
            while len(futures) < _FETCHED_AT_ONCE:
                futures.append(self._finished.get_nowait())
        if not futures:
            return None

        async def fetch() -> list[pa.Table]:
            return await self._client.gather(futures, asynchronous=True)

        return asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)

    def _count_threads(self) -> None:
        had_workers = self._threads > 0
        self._threads = sum(self._client.nthreads().values())
        self._counted_at = now = time.monotonic()
        if self._threads:
            self._had_workers_at = now
        elif not self._more_may_join:
            raise FastyardError(f"All the local workers have died. {_KEPT}")
        elif had_workers:
            _log.info("The scheduler has no workers. Waiting for some.")
        elif self._had_workers_at is not None and now > self._had_workers_at + _PATIENCE_S:
            self._had_workers_at = None  # one warning for each spell without workers
            warn(
                "no-workers",
                "The Dask scheduler has no workers, and the sweep will wait until some join. Their jobs may "
                "be in the queue. If they have reached their walltime, note that cluster.adapt() replaces "
                "such jobs and cluster.scale() does not. The sweep can be stopped, and resumed later.",
            )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            raise FastyardError(
                f"One task killed several workers in turn; they may lack memory. {_KEPT}"
            ) from None
        except ImportError as error:
            raise InputError(f"A Dask worker cannot run this fastyard: {error}.") from None
        except Exception as error:
            is_lost = isinstance(error, ConnectionError | concurrent.futures.CancelledError)
            if is_lost or self._client.status != "running":
                raise FastyardError(f"The Dask scheduler was lost, or cancelled the work. {_KEPT}") from None
            raise


def _check_installs(client: distributed.Client) -> None:
    """Refuse a scheduler or worker with another install. Each task checks its own worker again."""
    try:
        # A scheduler imports each task's function, though it never calls it.
        client.run_on_scheduler(versions)
    except ImportError as error:
        raise InputError(f"The Dask scheduler needs fastyard installed too: {error}.") from None
    unheard = None
    for _ in range(_CHECKS):
        answers = client.run(versions, workers=unheard, on_error="return")
        for address, theirs in answers.items():
            if not isinstance(theirs, BaseException):
                check_versions(theirs, versions(), f"The Dask worker at {address}")
            elif not isinstance(theirs, OSError):
                raise InputError(f"The Dask worker at {address} cannot run this fastyard: {theirs}.")
        # A broken connection says nothing of an install: the worker's job may just have ended.
        unheard = [address for address in client.nthreads() if isinstance(answers.get(address), OSError)]
        if not unheard:
            return


@contextmanager
def cluster_pool(
    model: Model[Any], scheduler: str | distributed.Client, workers: int | None
) -> Iterator[DaskPool]:
    """A pool on a scheduler's address, on `"local"` processes, or on a client, which stays open."""
    if workers is not None and scheduler != LOCAL:
        warn("workers-ignored", f"{argument('workers')} is ignored: the scheduler's own workers do the work.")
    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        elif scheduler == LOCAL:
            client = stack.enter_context(local_client(worker_count(workers)))
        else:
            client = stack.enter_context(_connect(scheduler))
        pool = DaskPool(model, client, more_may_join=scheduler != LOCAL)
        stack.callback(pool.cancel)
        yield pool


def _connect(address: str) -> distributed.Client:
    advice = (
        "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786, or the word local."
    )
    try:
        # A client that is given a malformed address hangs as it closes.
        distributed.comm.get_address_host_port(address)
    except (ValueError, TypeError, NotImplementedError):
        raise InputError(f"{argument('scheduler', address)} is not an address. {advice}") from None
    if address.startswith("tls://") and not dask.config.get("distributed.comm.tls.ca-file", None):
        raise InputError(
            f"{argument('scheduler', address)} needs certificates: "
            "set distributed.comm.tls in Dask's settings."
        )
    try:
        return distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise InputError(
            f"No Dask scheduler answered at {address} in {CONNECT_TIMEOUT_S} s. {advice}"
        ) from None
