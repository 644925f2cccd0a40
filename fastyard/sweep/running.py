"""Running a sweep into a folder: only what is missing, a shard at a time."""

import itertools
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from fastyard.config import Document
from fastyard.files import PathLike
from fastyard.sweep.folder import Folder, manifest_for
from fastyard.sweep.inventory import Gap, Inventory, Part, check_part
from fastyard.sweep.job import Job
from fastyard.sweep.keys import key_frame
from fastyard.sweep.model import Model
from fastyard.sweep.tasks import Cutter, Pool, Progress, Task, run_tasks
from fastyard.sweep.threads import ThreadPool

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class SweepOutcome:
    """What one call of `run_sweep` did. With `part`, the rows are those of that part."""

    folder: Path
    points: int
    rows_kept: int
    rows_added: int
    trains_added: int
    seconds: float


@dataclass
class _Filling:
    """A gap whose rows are coming in."""

    gap: Gap
    frames: list[pl.DataFrame] = field(default_factory=list)
    rows: int = 0


def run_sweep(
    model: Model[Any],
    scenario: Document,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    part: Part | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> SweepOutcome:
    """Simulate the scenario's `[sweep]` into the folder `out`, doing only what is missing there.

    `scheduler` is a Dask address, `"local"` or a `Client`; without one, `workers` threads do the work.
    `part=(I, N)` does the I-th of N shares, counted from 1. `progress(done, total)` counts the rows to add.
    """
    started = time.perf_counter()
    share = check_part(part, overwrite=overwrite)
    job, path = Job(model, scenario), Path(out)
    manifest_for(job, path, overwrite=overwrite)
    done = total = trains = 0
    # The folder is touched only once the workers have been accepted too.
    with _pool(model, workers, scheduler) as pool:
        folder = Folder(path, job, overwrite=overwrite)
        job.warn_of_old_rows(folder.manifest, path)
        inventory = Inventory(path, folder.manifest, share)
        folder.tidy(inventory)
        kept = inventory.row_count()
        for gaps in inventory.stages():
            total += sum(gap.rows for gap in gaps)
            cutter = Cutter(model, job.base, job.cost.peak_s, total - done, pool)
            for task, rows in run_tasks(pool, _tasks(job, cutter, gaps)):
                _store(task.owner, rows, folder, inventory)
                done += rows.height
                trains += int(rows["trains"].cast(pl.Int64).sum())
                if progress:
                    progress(done, total)
    if job.target:
        strips = {shard.points for shard in inventory.intact}
        job.target.warn_of_cap(sum(len(inventory.unsettled(strip, job.target.cap)) for strip in strips))
    return SweepOutcome(path, job.grid.count, kept, done, trains, time.perf_counter() - started)


def _pool(
    model: Model[Any], workers: int | None, scheduler: "str | Client | None"
) -> AbstractContextManager[Pool]:
    if scheduler is None:
        return ThreadPool(model, workers)
    from fastyard.sweep.cluster import cluster_pool

    return cluster_pool(model, scheduler, workers)


def _tasks(job: Job, cutter: Cutter, gaps: list[Gap]) -> Iterator[Task]:
    for strip, its_gaps in itertools.groupby(gaps, lambda gap: gap.shard.points):
        points = job.grid.points(strip.start, strip.stop)
        keys = key_frame(job.columns, np.arange(strip.start, strip.stop), points)
        for gap in its_gaps:
            places = np.asarray(gap.points) - strip.start
            yield from cutter.cut(points.take(places), keys[places], gap.shard.replications, _Filling(gap))


def _store(filling: _Filling, rows: pl.DataFrame, folder: Folder, inventory: Inventory) -> None:
    """Take in one task's rows, and write their shard if that completes it."""
    # A folder that an earlier release began may have fewer columns than the model gives.
    filling.frames.append(rows[list(folder.manifest.columns)])
    filling.rows += rows.height
    if filling.rows < filling.gap.rows:
        return
    shard = filling.gap.shard
    if shard in inventory.intact:
        # Another process may have filled the same gap by now.
        held = inventory.scan([shard]).filter(~pl.col("point").is_in(np.asarray(filling.gap.points)))
        filling.frames.append(held.collect())
    folder.write(shard, pl.concat(filling.frames).sort("point", "replication"))
    inventory.intact.add(shard)
