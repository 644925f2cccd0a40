"""What a sweep would cost, from a second or so of trial runs."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastyard.config import Document
from fastyard.files import PathLike
from fastyard.sweep.job import Job
from fastyard.sweep.model import Model, Points, Work
from fastyard.sweep.store.format import Manifest
from fastyard.sweep.store.inventory import Gap, Inventory, Part, check_part
from fastyard.sweep.store.writer import manifest_for
from fastyard.sweep.workers import MAX_TASK_ROWS, USUAL_LOT, worker_count

_TRIAL_S = 1.0
_FEWEST_TRIAL_POINTS = 8
_STRETCHES = 64
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# Stands in for a list's length where no trial is affordable.
_USUAL_LIST_BYTES = 128


@dataclass(frozen=True)
class Forecast:
    """The work that a sweep still has to do. With `run.precision` it is the least that may be needed."""

    points: int
    replications: int
    rows_kept: int
    rows: int
    # Counts overloaded points too, which a model may skip. None for a model that runs no trains.
    trains: int | None
    shards: int
    workers: int
    seconds: float
    disk_bytes: int


def forecast_sweep(
    model: Model[Any],
    scenario: Document,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    part: Part | None = None,
    overwrite: bool = False,
) -> Forecast:
    """Check a sweep and size it up from about a second of trial runs, writing nothing.

    Parameters
    ----------
    model, scenario, workers, part, overwrite
        As for `run_sweep`.
    out : str or Path, optional
        The folder for the results. Rows that it holds already are not counted.

    Returns
    -------
    Forecast
        The rows, trains and shards still to run, the seconds on `workers` threads, and the bytes of disk.

    Raises
    ------
    InputError
        If `run_sweep` would refuse the sweep.

    Examples
    --------
    >>> from fastyard import PORT, forecast_sweep, load_scenario
    >>> scenario = load_scenario("coal-port", {"run.trains": 100, "sweep": {"yard.crews": [4, 5]}})
    >>> forecast = forecast_sweep(PORT, scenario)
    >>> forecast.rows, forecast.trains
    (32, 3200)
    """
    return forecast_gaps(model, scenario, out, workers=workers, part=part, overwrite=overwrite)[0]


def forecast_gaps(
    model: Model[Any],
    scenario: Document,
    out: PathLike | None,
    *,
    workers: int | None,
    part: Part | None = None,
    overwrite: bool = False,
) -> tuple[Forecast, Manifest, list[Gap]]:
    """The forecast, with the manifest that the sweep would have and the gaps that the forecast counts."""
    job, threads = Job(model, scenario), worker_count(workers)
    share = check_part(part, overwrite=overwrite)
    manifest = job.manifest() if out is None else manifest_for(job, Path(out), overwrite=overwrite)
    if out is not None:
        job.warn_of_old_rows(manifest, Path(out))
    inventory = Inventory(None if out is None or overwrite else Path(out), manifest, share)
    gaps = next(filter(None, inventory.stages()), [])
    rows = sum(gap.rows for gap in gaps)
    row_s, row_bytes = _row_cost(job) if rows else (0, 0)
    forecast = Forecast(
        points=job.grid.count,
        replications=job.replications,
        rows_kept=inventory.row_count(),
        rows=rows,
        trains=None if job.cost.mean_trains is None else round(rows * job.cost.mean_trains),
        shards=len(gaps),
        workers=threads,
        seconds=rows * row_s / max(1, min(threads, rows)),
        disk_bytes=round(rows * row_bytes),
    )
    return forecast, manifest, gaps


def _row_cost(job: Job) -> tuple[float, float]:
    """The seconds and bytes of a row: measured, or by formula where rows are too long to try."""
    replications = range(min(job.replications, max(USUAL_LOT, job.model.replication_block)))
    affordable = int(min(_TRIAL_S / max(job.cost.mean_s, 1e-9), MAX_TASK_ROWS) / len(replications))
    key_bytes = 8 * len(job.columns)
    if affordable < min(_FEWEST_TRIAL_POINTS, job.grid.count):
        dtypes = pl.Schema(job.model.schema).dtypes()
        return job.cost.mean_s, key_bytes + sum(
            _USUAL_LIST_BYTES if kind.is_nested() else 8 for kind in dtypes
        )
    work = Work(job.base, _spread_points(job, affordable), replications)
    # The first call may have to load or compile a kernel.
    job.model.simulate(work)
    started = time.thread_time()
    results = job.model.simulate(work)
    seconds = time.thread_time() - started
    return seconds / results.num_rows, key_bytes + results.nbytes / results.num_rows


def _spread_points(job: Job, count: int) -> Points:
    """Short stretches from all over the grid. Golden steps cannot fall in with the period of an axis."""
    grid = job.grid
    if count >= grid.count:
        return grid.points()
    length = math.ceil(count / _STRETCHES)
    shares = np.sort(np.arange(1, count // length + 1) * _GOLDEN_RATIO % 1)
    starts = (shares * (grid.count - length + 1)).astype(int)
    stretches = [grid.points(start, start + length) for start in starts]
    columns = {key: np.concatenate([stretch.columns[key] for stretch in stretches]) for key in grid.keys}
    return Points(length * len(stretches), columns)
