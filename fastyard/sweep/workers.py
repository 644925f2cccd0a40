"""Cutting work into tasks that keep every worker busy, and running them on this machine's cores."""

import dataclasses
import math
import os
import queue
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Protocol, Self

import numpy as np
import polars as pl
import pyarrow as pa

from fastyard.errors import InputError, argument
from fastyard.sweep.model import Model, Points, Work
from fastyard.sweep.processes import WorkerProcess

MAX_WORKERS = 4096
MAX_TASK_ROWS = 16_384
USUAL_LOT = 16  # the replications of one point that a task or a shard usually holds
# Short rows hold the interpreter lock for about an eighth of their time. Up to this many threads therefore
# share one process. Where several are needed anyway, each gets half as many, so that threads seldom wait.
THREADS_A_PROCESS = 8

_START_PROCESSES_AFTER_S = 1.0  # about as long as they take to start
_WORTHWHILE_TASK_S = 0.1
_TASKS_PER_THREAD = 4
_GRACE_S = 0.5
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True, eq=False)
class Task:
    """One call of the model. `keys` has a row for each of its points, and `owner` is for the caller."""

    work: Work[Any]
    keys: pl.DataFrame
    owner: Any = None

    @property
    def row_count(self) -> int:
        return self.work.points.count * len(self.work.replications)

    def rows(self, results: pa.Table) -> pl.DataFrame:
        """The model's results, led by `point`, `replication` and the keys."""
        replications = np.array(self.work.replications)
        keys = self.keys[np.repeat(np.arange(self.keys.height), len(replications))]
        keys.insert_column(1, pl.Series("replication", np.tile(replications, self.keys.height), pl.Int64))
        rows = pl.DataFrame(results)
        # A sum finds a NaN far sooner than `fill_nan` finds that there is none.
        has_nan = any(math.isnan(column.sum()) for column in rows if column.dtype.is_float())
        return keys.hstack(rows.fill_nan(None) if has_nan else rows)


class Workers(Protocol):
    """Somewhere to run tasks: this machine, or a cluster."""

    @property
    def threads(self) -> int:
        """How many tasks can run at once."""

    @property
    def task_seconds(self) -> tuple[float, float]:
        """The shortest and the longest that a task should take."""

    def has_room(self, tasks_out: int) -> bool:
        """Whether to queue another task before collecting, when that many are not yet collected."""

    def submit(self, task: Task) -> None:
        """Queue a task."""

    def collect(self) -> list[tuple[Task, pa.Table]]:
        """Wait a little for tasks to finish. Raises whatever a task raised."""


def run_tasks(pool: Workers, tasks: Iterable[Task]) -> Iterator[tuple[Task, pl.DataFrame]]:
    """Each task with its rows, as it finishes. Only a bounded window of tasks exists at any time."""
    waiting = iter(tasks)
    in_flight = 0
    finished: list[tuple[Task, pa.Table]] = []
    while True:
        # The window is refilled first, so that workers stay busy while the caller stores rows.
        while pool.has_room(in_flight) and (task := next(waiting, None)):
            pool.submit(task)
            in_flight += 1
        for task, results in finished:
            yield task, task.rows(results)
        if not in_flight:
            return
        finished = pool.collect()
        in_flight -= len(finished)


def tasks_to_keep_busy(threads: int) -> int:
    """A task running and another waiting for each thread, and two to spare."""
    return 2 * threads + 2


@dataclass(frozen=True)
class Cutter:
    """Cuts up a job of `total_rows` rows. Its choices change the speed, never the rows."""

    model: Model[Any]
    scenario: Any
    row_s: float
    total_rows: int
    pool: Workers

    def cut(
        self, points: Points, keys: pl.DataFrame, replications: range, owner: Any = None
    ) -> Iterator[Task]:
        """Tasks that cover each of those points and replications once."""
        row_s = max(self.row_s, 1e-9)
        shortest_s, longest_s = self.pool.task_seconds
        rows_each = math.ceil(max(self.total_rows / self.pool.threads, shortest_s / row_s))
        # Threads finish closer together if each has several tasks, but a task must stay worth a call.
        most_turns = _TASKS_PER_THREAD if self.pool.threads > 1 else 1
        turns = min(most_turns, max(1, int(rows_each * row_s / max(shortest_s, _WORTHWHILE_TASK_S))))
        rows = min(math.ceil(rows_each / turns), longest_s / row_s, MAX_TASK_ROWS)
        # A block is broken up only when threads would otherwise stand idle.
        block = min(max(self.model.replication_block, self.model.rows_at_once), rows_each)
        width, depth = tile(rows, points.count, len(replications), block)
        if width < min(block, points.count):
            # Neighbouring points share their draws, so it is better to part replications than a few points.
            width = min(block, points.count)
            step = math.ceil(block / width)
            depth = step * max(1, int(rows / width / step))
        for columns in _even_slices(points.count, width):
            some_points, their_keys = points.take(columns), keys[columns]
            for start in range(0, len(replications), depth):
                yield Task(
                    Work(self.scenario, some_points, replications[start : start + depth]), their_keys, owner
                )


def tile(rows: float, points: int, replications: int, block: int) -> tuple[int, int]:
    """The points and replications of a piece of about `rows` rows.

    It has a modest number of replications, in whole blocks, and then as many points as fit, since
    neighbouring points can share their draws.
    """
    lot = min(replications, block * math.ceil(USUAL_LOT / block))
    width = min(points, max(1, int(rows / lot)))
    return width, min(replications, block * max(1, int(rows / width / block)))


def _even_slices(count: int, longest: int) -> list[slice]:
    pieces = math.ceil(count / longest)
    return [slice(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces)]


class LocalPool:
    """A `Workers` of daemon threads: unlike an executor's, they never make Ctrl-C wait for a compiler.

    If there are more threads than one process can feed, and the work lasts, then other processes are started.
    Each thread hands its tasks to one of those as soon as it is ready, and takes them back if it fails.
    """

    task_seconds = (0.0, 1.0)

    def __init__(self, model: Model[Any], workers: int | None) -> None:
        self.threads = worker_count(workers)
        self._model = model
        self._stop = np.zeros(1, np.uint8)
        self._started: list[threading.Thread] = []
        self._waiting: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()
        self._processes: list[WorkerProcess] = []
        # More processes than cores would gain nothing, and could fill the memory.
        wanted = process_count(model, self.threads)
        self._processes_due = min(wanted, worker_count(None)) if wanted > 1 else 1
        self._begun = math.inf
        # Threads of plain Python only take turns anyway. In a queue, they can still leave for a process.
        self._turn = nullcontext() if model.releases_gil or self._processes_due == 1 else threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop[0] = 1
        for process in self._processes:
            process.kill()
        for _thread in self._started:
            self._waiting.put(None)
        deadline = time.monotonic() + _GRACE_S
        for thread in self._started:
            thread.join(max(0, deadline - time.monotonic()))
        for process in self._processes:
            process.wait()

    def has_room(self, tasks_out: int) -> bool:
        return tasks_out < tasks_to_keep_busy(self.threads)

    def submit(self, task: Task) -> None:
        self._begun = min(self._begun, time.monotonic())
        self._waiting.put(task)
        if (place := len(self._started)) < self.threads:
            thread = threading.Thread(target=self._serve, args=[place], name="fastyard-worker", daemon=True)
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
        has_lasted = time.monotonic() >= self._begun + _START_PROCESSES_AFTER_S
        if self._processes_due > 1 and has_lasted and not self._waiting.empty():
            self._start_processes(task.work, outcome)
        return [(task, outcome)]

    def _start_processes(self, work: Work[Any], rows: pa.Table) -> None:
        """Each must first repeat a few rows of this finished work."""
        count, self._processes_due = self._processes_due, 0
        replications = work.replications[:USUAL_LOT]
        points = work.points.take(slice(USUAL_LOT // len(replications)))
        trial, expected = Work(work.scenario, points, replications), rows[: points.count * len(replications)]
        with suppress(OSError):  # the threads can do without
            for _ in range(count):
                self._processes.append(WorkerProcess(self._model.simulate, trial, expected))

    def _serve(self, place: int) -> None:
        while (task := self._waiting.get()) and not self._stop[0]:
            try:
                outcome = self._simulate(task.work, place)
            except BaseException as error:
                outcome = error
            self._finished.put((task, outcome))

    def _simulate(self, work: Work[Any], place: int) -> pa.Table | None:
        def ready_process() -> WorkerProcess | None:
            process = self._processes[place % len(self._processes)] if self._processes else None
            return process if process and process.ready else None

        def here() -> pa.Table | None:
            return None if self._stop[0] else self._model.simulate(dataclasses.replace(work, stop=self._stop))

        if not (process := ready_process()):
            with self._turn:
                if not (process := ready_process()):
                    return here()
        rows = process.simulate(work)
        return here() if rows is None else rows


def process_count(model: Model[Any], threads: int) -> int:
    """How many processes it takes to feed that many threads."""
    if not model.releases_gil:
        return threads
    return 1 if threads <= THREADS_A_PROCESS else math.ceil(2 * threads / THREADS_A_PROCESS)


def worker_count(workers: int | None) -> int:
    """`workers`, or by default the cores that this process may use."""
    if workers is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min([cores, *_cpu_quotas()])
    if not isinstance(workers, int) or not 1 <= workers <= MAX_WORKERS:
        raise InputError(
            f"{argument('workers', workers)}: should be a whole number from 1 to {MAX_WORKERS:,}."
        )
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
