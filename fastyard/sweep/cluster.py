"""Running tasks on Dask. Rows come back to this process, so workers need no shared disk."""

import logging
import queue
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import pyarrow as pa

from fastyard.errors import FastyardError, InputError, warn
from fastyard.sweep.model import Model
from fastyard.sweep.remote import check_versions, simulate_task, versions
from fastyard.sweep.tasks import Task
from fastyard.sweep.threads import worker_count

try:
    import dask
    import distributed
    from distributed.protocol import pickle

    from fastyard.sweep.local_cluster import local_client
except ImportError:
    raise InputError("A scheduler needs Dask. Install it with: pip install 'fastyard[cluster]'") from None

LOCAL = "local"
CONNECT_TIMEOUT_S = 10

_RECOUNT_S = 1.0
_FETCHED_AT_ONCE = 32
# Tasks lengthen on a large cluster, so that its scheduler sees no more than this many a second.
_TASKS_PER_S = 50
_KEPT = "Finished shards are kept: run the same sweep to go on."

_log = logging.getLogger("fastyard")


class DaskPool:
    """A `Pool` on a Dask client. Dask itself reruns the tasks of a worker that dies."""

    def __init__(self, model: Model[Any], client: distributed.Client, *, more_may_join: bool) -> None:
        self._model = model
        self._more_may_join = more_may_join
        self._client = client
        self._running: dict[distributed.Future, Task] = {}
        self._finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        _check_installs(client)
        self._threads = 1
        self._count_threads()

    @property
    def threads(self) -> int:
        return max(1, self._threads)

    @property
    def task_seconds(self) -> tuple[float, float]:
        # Even cuts may halve a task, so this keeps them all above 100 ms.
        return 0.2, max(1.0, self.threads / _TASKS_PER_S)

    def submit(self, task: Task) -> None:
        # As bytes, the work is opened only after the worker's versions are checked.
        pickled = pickle.dumps((self._model.simulate, task.work))
        with self._explaining():
            future = self._client.submit(
                simulate_task, versions(), pickled, key=f"fastyard-{secrets.token_hex(16)}"
            )
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def collect(self) -> list[tuple[Task, pa.Table]]:
        futures = []
        with suppress(queue.Empty):
            futures.append(self._finished.get(timeout=0.1))
            while len(futures) < _FETCHED_AT_ONCE:
                futures.append(self._finished.get_nowait())
        with self._explaining():
            if self._client.status != "running":
                raise ConnectionError
            if time.monotonic() > self._counted_at + _RECOUNT_S:
                self._count_threads()
            results = self._client.gather(futures) if futures else []
        return [(self._running.pop(future), rows) for future, rows in zip(futures, results, strict=True)]

    def cancel(self) -> None:
        """Withdraw the tasks that are still out."""
        for future in self._running:
            future.release()

    def _count_threads(self) -> None:
        had_workers = self._threads > 0
        self._threads = sum(self._client.nthreads().values())
        self._counted_at = time.monotonic()
        if not (self._threads or self._more_may_join):
            raise FastyardError(f"All the local workers have died. {_KEPT}")
        if had_workers and not self._threads:
            _log.info("The scheduler has no workers. Waiting for some.")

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
            if isinstance(error, ConnectionError | CancelledError) or self._client.status != "running":
                raise FastyardError(f"The Dask scheduler was lost, or cancelled the work. {_KEPT}") from None
            raise


def _check_installs(client: distributed.Client) -> None:
    if client.status != "running":
        raise InputError(f"The Dask client is {client.status}. Pass one that is connected.")
    try:
        # A scheduler imports each task's function, though it never calls it.
        client.run_on_scheduler(versions)
    except ImportError as error:
        raise InputError(f"The Dask scheduler needs fastyard installed too: {error}.") from None
    for address, theirs in client.run(versions, on_error="return").items():
        if isinstance(theirs, BaseException):
            raise InputError(f"The Dask worker at {address} cannot run this fastyard: {theirs}.")
        check_versions(theirs, versions(), f"The Dask worker at {address}")


@contextmanager
def cluster_pool(
    model: Model[Any], scheduler: str | distributed.Client, workers: int | None
) -> Iterator[DaskPool]:
    """A pool on a scheduler's address, on `"local"` processes, or on a client, which stays open."""
    if workers is not None and scheduler != LOCAL:
        warn("--workers is ignored: the scheduler's own workers do the work.")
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
        raise InputError(f"scheduler = {address!r} is not an address. {advice}") from None
    if address.startswith("tls://") and not dask.config.get("distributed.comm.tls.ca-file", None):
        raise InputError(
            f"scheduler = {address!r} needs certificates: set distributed.comm.tls in Dask's settings."
        )
    try:
        return distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise InputError(
            f"No Dask scheduler answered at {address} in {CONNECT_TIMEOUT_S} s. {advice}"
        ) from None
