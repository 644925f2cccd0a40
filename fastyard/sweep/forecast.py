"""What a sweep would cost, from a second or so of trial runs."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastyard import blocks
from fastyard.config import Document
from fastyard.errors import argument
from fastyard.files import PathLike, folder_path
from fastyard.printing import Printable
from fastyard.sweep.job import Job
from fastyard.sweep.model import Model, Points, Work, scenario_for
from fastyard.sweep.reuse import EarlierSweeps, Reuse
from fastyard.sweep.store.format import Manifest, Shard
from fastyard.sweep.store.inventory import WHOLE, Inventory, Part, check_part
from fastyard.sweep.store.writer import manifest_for
from fastyard.sweep.workers import MAX_TASK_ROWS, USUAL_LOT, worker_count

_TRIAL_S = 1.0
_COPY_ROW_S = 5e-6
_FEWEST_TRIAL_POINTS = 8
_STRETCHES = 64
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# Stands in for a list's length where no trial is affordable.
_USUAL_LIST_BYTES = 128


@dataclass(frozen=True)
class Forecast(Printable):
    """The work that a sweep still has to do. With `run.precision` it is the least that may be needed.

    `forecast_sweep` makes one, and has an example.

    Attributes
    ----------
    points, replications : int
        The points of the whole sweep, and the replications that each must have.
    rows_kept, rows : int
        The rows that the folder holds already, and those still to run. A row is one replication of one point.
    trains : int or None
        The trains in the rows still to run, or None for a model that runs no trains. Overloaded points are
        counted too, although a model may skip them.
    shards : int
        The files of results still to write.
    workers : int
        The number of cores that `seconds` assumes.
    seconds : float
        The expected time.
    disk_bytes : int
        The expected size of the rows still to run, before compression.
    rows_reused : int
        The rows that would be copied from earlier sweeps. They are not among `rows`, but count for the disk.
    """

    points: int
    replications: int
    rows_kept: int
    rows: int
    trains: int | None
    shards: int
    workers: int
    seconds: float
    disk_bytes: int
    rows_reused: int = 0

    def _blocks(self) -> Iterator[blocks.Block]:
        yield blocks.Heading("Forecast of a sweep")
        yield facts(forecast_figures(self))


def forecast_sweep(
    model: Model[Any],
    scenario: Document | PathLike,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    part: Part | None = None,
    overwrite: bool = False,
    reuse: Reuse = None,
) -> Forecast:
    """Check a sweep and size it up from about a second of trial runs, writing nothing.

    Parameters
    ----------
    model, scenario, workers, part, overwrite, reuse
        As for `run_sweep`.
    out : str or Path, optional
        The folder for the results. Rows that it holds already are not counted.

    Returns
    -------
    Forecast
        The rows, trains and shards still to run, the seconds on `workers` cores, and the bytes of disk.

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
    scenario, out = scenario_for(model, scenario), None if out is None else folder_path(out)
    return forecast_gaps(model, scenario, out, workers=workers, part=part, overwrite=overwrite, reuse=reuse)[
        0
    ]


def forecast_gaps(
    model: Model[Any],
    scenario: Document,
    out: PathLike | None,
    *,
    workers: int | None,
    part: Part | None = None,
    overwrite: bool = False,
    reuse: Reuse = None,
) -> tuple[Forecast, Manifest, dict[Shard, float]]:
    """The forecast, with the manifest that the sweep would have and the seconds of each shard to write."""
    job, threads = Job(model, scenario), worker_count(workers)
    share = check_part(part, overwrite=overwrite)
    manifest = job.manifest() if out is None else manifest_for(job, Path(out), overwrite=overwrite)
    if out is not None:
        job.warn_of_old_rows(manifest, Path(out))
    inventory = Inventory(None if out is None or overwrite else Path(out), manifest, share)
    gaps = next(filter(None, inventory.stages()), [])
    reused: Counter[Shard] = Counter()
    if reuse is not None:
        earlier = EarlierSweeps(job, reuse, None if out is None else Path(out), manifest.columns)
        stocks = earlier.stock(gaps, count_only=True)
        reused.update({stock.gap.shard: stock.rows.height for stock in stocks if stock.rows is not None})
        earlier.warn_of_unused(is_whole=not inventory.intact and share == WHOLE)
    rows = sum(gap.rows for gap in gaps) - reused.total()
    row_s, row_bytes = _row_cost(job) if gaps else (0, 0)
    shared_row_s = row_s / max(1, min(threads, rows))
    seconds = {
        gap.shard: (gap.rows - reused[gap.shard]) * shared_row_s + reused[gap.shard] * _COPY_ROW_S
        for gap in gaps
    }
    forecast = Forecast(
        points=job.grid.count,
        replications=job.replications,
        rows_kept=inventory.row_count(),
        rows=rows,
        trains=None if job.cost.mean_trains is None else round(rows * job.cost.mean_trains),
        shards=len(gaps),
        workers=threads,
        seconds=sum(seconds.values()),
        disk_bytes=round((rows + reused.total()) * row_bytes),
        rows_reused=reused.total(),
    )
    return forecast, manifest, seconds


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
    return Points.joined([grid.points(start, start + length) for start in starts])


def forecast_figures(forecast: Forecast) -> dict[str, object]:
    """The forecast for people, a figure to a heading. A figure that does not apply is None."""
    from rich.filesize import decimal

    return {
        "Points": forecast.points,
        "Replications": forecast.replications,
        "Rows kept": forecast.rows_kept or None,
        "Rows to reuse": forecast.rows_reused or None,
        "Rows to run": forecast.rows,
        "Trains": forecast.trains and f"{forecast.trains:,}, if no point is overloaded",
        "Shards": f"{forecast.shards:,} (files of results)",
        "Expected time": f"{format_duration(forecast.seconds)} with {argument('workers', forecast.workers)}",
        "Expected disk": decimal(forecast.disk_bytes),
    }


def facts(figures: Mapping[str, object]) -> blocks.Facts:
    """The figures that apply."""
    return blocks.Facts({name: figure for name, figure in figures.items() if figure is not None})


def format_duration(seconds: float) -> str:
    """As in `12.5 min`, in the largest unit of which there are at least two."""
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s"
