"""Running tasks on this machine's cores. Kernels release the GIL, so threads are enough."""

import dataclasses
import math
import os
import queue
import threading
import time
from pathlib import Path, PurePosixPath
from typing import Any, Self

import numpy as np
import pyarrow as pa

from fastyard.errors import InputError
from fastyard.sweep.model import Model
from fastyard.sweep.tasks import Task, tasks_to_keep_busy

MAX_WORKERS = 4096
_GRACE_S = 0.5
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def worker_count(workers: int | None) -> int:
    """`workers`, or by default the cores that this process may use."""
    if workers is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min([cores, *_cpu_quotas()])
    if not isinstance(workers, int) or not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers!r}: should be a whole number from 1 to {MAX_WORKERS:,}.")
    return workers


def _cpu_quotas() -> list[int]:
    """The limits, in cores rounded up, on this process's Linux control group and on the groups above it."""
    try:
        lines = _OWN_CGROUPS.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
    folders = []
    for line in lines:
        _, controllers, name = line.split(":", 2)
        # Version 2 of control groups has one tree, for which no controller is named.
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            folders += [_CGROUPS / controllers / level for level in (group, *group.parents)]
    return [quota for folder in folders if (quota := _cpu_quota(folder))]


def _cpu_quota(group: Path) -> int | None:
    """One group's limit. Where there is none, the files are missing or say "max" or -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            quota_us, period_us = map(int, b" ".join((group / name).read_bytes() for name in names).split())
        except (OSError, ValueError):
            continue
        return math.ceil(quota_us / period_us) if quota_us > 0 else None
    return None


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

    def has_room(self, tasks_out: int) -> bool:
        return tasks_out < tasks_to_keep_busy(self.threads)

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
