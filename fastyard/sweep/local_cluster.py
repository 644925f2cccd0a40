"""`--scheduler local`: a Dask scheduler in this process, and worker processes that never outlive it.

Dask's own local workers print tracebacks on Ctrl-C, take seconds to close, and rerun the user's script.
"""

import asyncio
import logging
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import dask
import distributed
import psutil

from fastyard.errors import FastyardError, argument
from fastyard.sweep.processes import start_python

_LOOPBACK = "127.0.0.1"
# Dask serves HTTP even with no dashboard, and by default on every interface.
_HTTP_ADDRESS = f"{_LOOPBACK}:0"
_PARENT_POLL_S = 0.2


@contextmanager
def local_client(processes: int) -> Iterator[distributed.Client]:
    """A client of that many workers, of one thread each. Every port is on loopback."""
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="fastyard-", ignore_cleanup_errors=True)
        )
        cluster = distributed.LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            dashboard_address=_HTTP_ADDRESS,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        workers = [stack.enter_context(_worker(cluster.scheduler_address, scratch)) for _ in range(processes)]
        while len(client.nthreads()) < processes:
            if any(worker.poll() is not None for worker in workers):
                raise FastyardError(
                    f"A local Dask worker ended as it started. Try fewer {argument('workers')}."
                )
            time.sleep(0.05)
        yield client


@contextmanager
def _worker(address: str, scratch: str) -> Iterator[subprocess.Popen[bytes]]:
    arguments = address, scratch, str(os.getpid())
    with start_python(__name__, *arguments, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            # A worker holds nothing of value, and a polite close would wait for its kernel.
            process.kill()


def serve(address: str, scratch: str, parent_id: str) -> None:
    """Be a worker until the process with that id ends, however it ends."""

    def follow_parent() -> None:
        # Waiting on a pipe would be prompter, but on Windows it can hang imports (NumPy's issue 24290).
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(int(parent_id))
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_PARENT_POLL_S)
        os._exit(0)

    async def work() -> None:
        async with distributed.Worker(
            address,
            nthreads=1,
            host=_LOOPBACK,
            dashboard_address=_HTTP_ADDRESS,
            local_directory=scratch,
            memory_limit=0,
        ) as worker:
            await worker.finished()

    threading.Thread(target=follow_parent, daemon=True).start()
    logging.disable(logging.CRITICAL)
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        asyncio.run(work())
