"""Running tasks on this machine's cores. Kernels release the GIL, so threads are enough."""

import dataclasses
import os
import queue
import threading
import time
from typing import Any, Self

import numpy as np
import pyarrow as pa

from fastyard.errors import InputError
from fastyard.sweep.model import Model
from fastyard.sweep.tasks import Task

MAX_WORKERS = 4096
_GRACE_S = 0.5


def worker_count(workers: int | None) -> int:
    """`workers`, or by default the cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(workers, int) or not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers!r}: should be a whole number from 1 to {MAX_WORKERS:,}.")
    return workers


class ThreadPool:
    """A `Pool` of daemon threads: unlike an executor's, they never make Ctrl-C wait for a compiler."""

    task_seconds = (0.0, 1.0)

    def __init__(self, model: Model[Any], workers: int | None) -> None:
        self.threads = worker_count(workers)
        self._model = model
        self._stop = np.zeros(1, np.uint8)
        self._started: list[threading.Thread] = []
        self._waiting: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop[0] = 1
        for _thread in self._started:
            self._waiting.put(None)
        deadline = time.monotonic() + _GRACE_S
        for thread in self._started:
            thread.join(max(0, deadline - time.monotonic()))

    def submit(self, task: Task) -> None:
        self._waiting.put(task)
        if len(self._started) < self.threads:
            thread = threading.Thread(target=self._serve, name="fastyard-worker", daemon=True)
            thread.start()
            self._started.append(thread)

    def collect(self) -> list[tuple[Task, pa.Table]]:
        try:
            # A signal may be delivered to another thread, and is then only noticed on waking.
            task, outcome = self._finished.get(timeout=0.1)
        except queue.Empty:
            return []
        if isinstance(outcome, BaseException):
            raise outcome
        return [(task, outcome)]

    def _serve(self) -> None:
        while (task := self._waiting.get()) and not self._stop[0]:
            try:
                outcome = self._model.simulate(dataclasses.replace(task.work, stop=self._stop))
            except BaseException as error:
                outcome = error
            self._finished.put((task, outcome))
