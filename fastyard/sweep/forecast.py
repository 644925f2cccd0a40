"""What a sweep would cost, from a second or so of trial runs."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastyard.config import Document
from fastyard.display import Overview, Printable, format_value
from fastyard.errors import argument
from fastyard.files import PathLike, folder_path
from fastyard.sweep.job import Job
from fastyard.sweep.model import Model, Points, Work, scenario_for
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
        The number of threads that `seconds` assumes.
    seconds : float
        The expected time.
    disk_bytes : int
        The expected size of the rows still to run, before compression.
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

    def _overview(self) -> Overview:
        return figures_overview("Forecast of a sweep", forecast_figures(self))


def forecast_sweep(
    model: Model[Any],
    scenario: Document | PathLike,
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
    scenario, out = scenario_for(model, scenario), None if out is None else folder_path(out)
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


def forecast_figures(forecast: Forecast) -> dict[str, object]:
    """The forecast for people, a figure to a heading. A figure that does not apply is None."""
    from rich.filesize import decimal

    return {
        "Points": forecast.points,
        "Replications": forecast.replications,
        "Rows kept": forecast.rows_kept or None,
        "Rows to run": forecast.rows,
        "Trains": forecast.trains and f"{forecast.trains:,}, if no point is overloaded",
        "Shards": f"{forecast.shards:,} (files of results)",
        "Expected time": f"{format_duration(forecast.seconds)} with {argument('workers', forecast.workers)}",
        "Expected disk": decimal(forecast.disk_bytes),
    }


def figures_overview(title: str, figures: Mapping[str, object], footer: str = "") -> Overview:
    """A line for each figure that applies."""
    lines = [f"{name}: {format_value(figure)}" for name, figure in figures.items() if figure is not None]
    return Overview(title, lines, footer=footer)


def format_duration(seconds: float) -> str:
    """As in `12.5 min`, in the largest unit of which there are at least two."""
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s"
