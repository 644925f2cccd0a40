"""Cutting work into tasks that keep every worker busy, and running them a few at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import polars as pl
import pyarrow as pa

from fastyard.sweep.model import Model, Points, Work

MAX_TASK_ROWS = 16_384
USUAL_LOT = 16
_WORTHWHILE_TASK_S = 0.1
_TASKS_PER_THREAD = 4

# Called with the rows done so far, and the rows to do.
Progress = Callable[[int, int], None]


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
        return keys.hstack(pl.DataFrame(results).fill_nan(None))


class Pool(Protocol):
    """Somewhere to run tasks: threads, or a cluster."""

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


def tasks_to_keep_busy(threads: int) -> int:
    """A task running and another waiting for each thread, and two to spare."""
    return 2 * threads + 2


def run_tasks(pool: Pool, tasks: Iterable[Task]) -> Iterator[tuple[Task, pl.DataFrame]]:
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


@dataclass(frozen=True)
class Cutter:
    """Cuts up a job of `total_rows` rows. Its choices change the speed, never the rows."""

    model: Model[Any]
    scenario: Any
    row_s: float
    total_rows: int
    pool: Pool

    def cut(
        self, points: Points, keys: pl.DataFrame, replications: range, owner: Any = None
    ) -> Iterator[Task]:
        """Tasks that cover each of those points and replications once."""
        row_s = max(self.row_s, 1e-9)
        shortest_s, longest_s = self.pool.task_seconds
        rows_each = math.ceil(max(self.total_rows / self.pool.threads, shortest_s / row_s))
        # Several tasks a thread even out their unequal lengths, but only where each stays worth a call.
        turns = min(_TASKS_PER_THREAD, max(1, int(rows_each * row_s / max(shortest_s, _WORTHWHILE_TASK_S))))
        rows = min(math.ceil(rows_each / turns), longest_s / row_s, MAX_TASK_ROWS)
        # A block is broken up only when threads would otherwise stand idle.
        block = min(self.model.replication_block, rows_each)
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
