"""Running a sweep: into a folder, a shard at a time and only what is missing; or in memory."""

import itertools
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from fastyard import blocks
from fastyard.config import Document
from fastyard.display import counted
from fastyard.errors import InputError
from fastyard.files import PathLike, folder_path
from fastyard.printing import Printable
from fastyard.sweep.forecast import format_duration
from fastyard.sweep.job import Job
from fastyard.sweep.keys import bare, key_columns, key_frame, runs_schema
from fastyard.sweep.model import Model, Points, Progress, run_settings, scenario_for
from fastyard.sweep.replications import target_of, warn_of_short_points
from fastyard.sweep.reuse import EarlierSweeps, Reuse
from fastyard.sweep.store.filling import Filler
from fastyard.sweep.store.inventory import WHOLE, Gap, Inventory, Part, check_part
from fastyard.sweep.store.writer import folder_for, manifest_for
from fastyard.sweep.workers import Cutter, LocalPool, Task, Workers, run_tasks

if TYPE_CHECKING:
    from distributed import Client

MAX_ROWS_IN_MEMORY = 20_000_000
_MANY_SHARDS_A_THREAD = 16  # with more, one slow task hardly counts


@dataclass(frozen=True)
class SweepOutcome(Printable):
    """What one call of `run_sweep` did. With `part`, the rows are those of that part.

    Attributes
    ----------
    folder : Path
        The folder that holds the results.
    points : int
        The number of points in the whole sweep.
    rows_kept, rows_added : int
        The rows that the folder held already, and those that this call added. A row is one replication of
        one point.
    trains_added : int
        The trains measured in the added rows.
    seconds : float
        How long the call took.
    rows_reused : int
        How many of the added rows were copied from earlier sweeps, and not simulated.
    points_too_short : int
        The points whose run is too short for some 95% interval. With `part`, they are not counted.

    Examples
    --------
    >>> SweepOutcome(Path("results"), points=2, rows_kept=0, rows_added=32, trains_added=3200, seconds=1.5)
    Sweep of 2 points in results
    Added 32 rows (3,200 trains) in 1.5 s.
    open_store(outcome.folder) reads the results.
    """

    folder: Path
    points: int
    rows_kept: int
    rows_added: int
    trains_added: int
    seconds: float
    rows_reused: int = 0
    points_too_short: int = 0

    def _blocks(self) -> Iterator[blocks.Block]:
        yield blocks.Heading(f"Sweep of {counted(self.points, 'points')} in {self.folder}")
        yield from map(blocks.Paragraph, describe_work(self))
        yield blocks.Paragraph("open_store(outcome.folder) reads the results.")


def describe_work(outcome: SweepOutcome) -> Iterator[str]:
    """Sentences on the rows that were added."""
    if outcome.rows_added:
        trains = f" ({outcome.trains_added:,} trains)" if outcome.trains_added else ""
        kept = f", beside {outcome.rows_kept:,} from before" if outcome.rows_kept else ""
        took = format_duration(outcome.seconds)
        yield f"Added {counted(outcome.rows_added, 'rows')}{trains} in {took}{kept}."
    else:
        yield "Nothing was left to do."
    if outcome.rows_reused:
        simulated = outcome.rows_added - outcome.rows_reused
        yield f"Reused {counted(outcome.rows_reused, 'rows')}, and simulated {simulated:,}."
    if outcome.points_too_short:
        yield (
            f"At {counted(outcome.points_too_short, 'points')} the run is too short for some interval. "
            "The column too_short marks them."
        )


def run_sweep(
    model: Model[Any],
    scenario: Document | PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    part: Part | None = None,
    overwrite: bool = False,
    reuse: Reuse = None,
    progress: Progress | None = None,
) -> SweepOutcome:
    """Simulate the scenario's `[sweep]` into the folder `out`, doing only what is missing there.

    Parameters
    ----------
    model : Model
        `PORT`, `STATION`, `TERMINAL`, or a model of your own.
    scenario : str, path or scenario
        The name of a built-in example, the path of a TOML file, or a loaded scenario.
        Without a `[sweep]` table it has one point.
    out : str or Path
        The folder for the results. It is made if need be.
    workers : int, optional
        How many cores to use. The default is every usable core. Beyond eight, a long sweep starts several
        processes by itself.
    scheduler : str or distributed.Client, optional
        Run on Dask: a scheduler's address, `"local"`, or a client, which is left open.
    part : tuple of int, optional
        `(I, N)` does the I-th of N shares of the sweep, counted from 1.
    overwrite : bool
        Start again, and replace the sweep that the folder holds once the new one is whole.
    reuse : str, Path or Store, or a list of them, optional
        The folders of earlier sweeps. Any row that they hold is copied rather than simulated. They are only
        read.
    progress : callable, optional
        Called with the rows added so far and the rows to add.

    Returns
    -------
    SweepOutcome
        The rows kept and added, and the seconds taken.

    Raises
    ------
    InputError
        If a point is not a valid scenario, or the folder holds a different sweep.
    FastyardError
        If the disk fills or the scheduler is lost. The same call then goes on from the finished shards.

    Warns
    -----
    FastyardWarning
        If stored rows are damaged or in doubt, a precision was not reached, the runs are too short, a folder
        cannot be reused, or Dask has no workers.

    Examples
    --------
    >>> import tempfile
    >>> from fastyard import PORT, load_scenario, run_sweep
    >>> scenario = load_scenario("coal-port", {"run.trains": 100, "sweep": {"yard.crews": [4, 5]}})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [run_sweep(PORT, scenario, folder).rows_added for attempt in range(2)]
    [32, 0]
    """
    started = time.perf_counter()
    share = check_part(part, overwrite=overwrite)
    job, path = Job(model, scenario_for(model, scenario)), folder_path(out)
    earlier = EarlierSweeps(job, reuse, path, manifest_for(job, path, overwrite=overwrite).columns)
    # The folder is touched only once the workers have been accepted too.
    with _pool(model, workers, scheduler) as pool:
        folder = folder_for(job, path, overwrite=overwrite)
        job.warn_of_old_rows(folder.manifest, path)
        if part is not None:
            folder.note_parts(share[1])
        inventory = Inventory(folder.path, folder.manifest, share)
        folder.tidy(inventory)
        kept = inventory.row_count()
        runner = _Runner(model, job.base, job.cost.peak_s, pool, progress)
        with Filler(folder, inventory, pool.threads) as filler:
            reused = sum(_fill(gaps, earlier, runner, filler) for gaps in inventory.stages())
    if folder.path != path:
        folder.replace(path)
        folder.tidy(inventory := Inventory(path, folder.manifest))
    earlier.warn_of_unused(is_whole=not kept and share == WHOLE)
    if job.target:
        strips = {shard.points for shard in inventory.intact}
        job.target.warn_of_cap(sum(len(inventory.unsettled(strip, job.target.cap)) for strip in strips))
    # A part may hold only some of a point's replications.
    batches = map(inventory.scan, inventory.groups_of_strips())
    too_short = warn_of_short_points(batches, model) if share == WHOLE else 0
    seconds = time.perf_counter() - started
    return SweepOutcome(path, job.grid.count, kept, filler.rows, filler.trains, seconds, reused, too_short)


def run_points(
    model: Model[Any],
    scenario: Document | PathLike,
    points: Points = Points(1),
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """Simulate variations of a scenario in memory, and write no file.

    Parameters
    ----------
    model, scenario, workers
        As for `run_sweep`. The scenario's `[sweep]` table is ignored.
    points : Points, optional
        The variations, such as `grid_of(scenario).points()`. The default is the scenario itself.
    progress : callable, optional
        Called with the rows done and the rows to do. With `run.precision`, the second number may grow.

    Returns
    -------
    polars.DataFrame
        A row for each replication of each point, as in a store's table `runs`. `summarise` averages them.

    Raises
    ------
    InputError
        If a point is not a valid scenario, or there would be over 20 million rows.

    Warns
    -----
    FastyardWarning
        If a point reached `run.max_replications` before `run.precision`.

    Examples
    --------
    >>> from fastyard import PORT, load_scenario
    >>> scenario = load_scenario("coal-port", {"run.trains": 100})
    >>> runs = run_points(PORT, scenario, Points(2, {"arrivals.cv": np.array([0.5, 1.0])}))
    >>> runs.height, runs.columns[:4]
    (32, ['point', 'replication', 'arrivals_cv', 'trains'])
    """
    scenario = scenario_for(model, scenario)
    base, target = bare(scenario), target_of(model, scenario)
    first_round = range(run_settings(scenario).replications)
    if points.count * len(first_round) > MAX_ROWS_IN_MEMORY:
        raise InputError(
            f"{points.count:,} points × {len(first_round):,} replications is over the limit of "
            f"{MAX_ROWS_IN_MEMORY:,} rows in memory. Ask for fewer, or sweep them to a folder."
        )
    columns = key_columns(model, points.columns)
    keys = key_frame(columns, np.arange(points.count), points)
    if not points.count:
        return pl.DataFrame(schema=runs_schema(model, columns))
    frames: list[pl.DataFrame] = []
    row_s = _peak_seconds(model, base, points)
    if model.check:
        model.check(base, points)

    active = np.arange(points.count)
    later_rounds = target.rounds(first_round.stop, model.replication_block) if target else []
    with LocalPool(model, workers) as pool:
        runner = _Runner(model, base, row_s, pool, progress)
        for replications in [first_round, *later_rounds]:
            batch = _Batch(points.take(active), keys[active], replications)
            frames += (rows for _, rows in runner.run(len(active) * len(replications), [batch]))
            if len(frames) > 1:  # one task's rows are in order already
                frames = [pl.concat(frames).sort("point", "replication")]
            if not target or not len(active := target.unsettled(frames[0], replications.stop)):
                break
    if target:
        target.warn_of_cap(len(active))
    return frames[0]


class _Batch(NamedTuple):
    """Points, with a row of `keys` each, that all need the same replications."""

    points: Points
    keys: pl.DataFrame
    replications: range
    gap: Gap | None = None


@dataclass
class _Runner:
    """Runs a sweep's rounds of work on one pool, and tells of their progress."""

    model: Model[Any]
    base: Document
    row_s: float
    pool: Workers
    progress: Progress | None
    done: int = 0
    total: int = 0

    def run(self, rows: int, batches: Iterable[_Batch]) -> Iterator[tuple[Task, pl.DataFrame]]:
        """Each task with its rows, for a round of that many rows."""
        self.total += rows
        cutter = Cutter(self.model, self.base, self.row_s, rows, self.pool)
        tasks = itertools.chain.from_iterable(itertools.starmap(cutter.cut, batches))
        for task, results in run_tasks(self.pool, tasks):
            yield task, results
            self.advance(results.height)

    def advance(self, rows: int) -> None:
        self.done += rows
        if self.progress:
            self.progress(self.done, self.total)


def _fill(gaps: list[Gap], earlier: EarlierSweeps, runner: _Runner, filler: Filler) -> int:
    """Fill the gaps, and return how many of their rows were reused."""
    reused = 0

    def batches() -> Iterator[_Batch]:
        nonlocal reused
        # Swept values mostly rise, and heavy traffic is slow. A slow task that started last would run alone.
        threads = runner.pool.threads
        early = 2 * threads if len(gaps) < _MANY_SHARDS_A_THREAD * threads else 0
        for stock in earlier.stock(gaps[-early:] + gaps[:-early]):
            if stock.rows is not None:
                filler.add(stock.gap, stock.rows)
                runner.advance(stock.rows.height)
                reused += stock.rows.height
            yield from (_Batch(*lacking, stock.gap) for lacking in stock.lacking())

    for task, rows in runner.run(sum(gap.rows for gap in gaps), batches()):
        filler.add(task.owner, rows)
    filler.wait()
    return reused


def _peak_seconds(model: Model[Any], base: Document, points: Points) -> float:
    """The dearest row among a few of the points, which include the extremes of every number."""
    rows = {*np.linspace(0, points.count - 1, 4).astype(int)}
    for column in points.columns.values():
        if column.dtype != object:
            rows |= {column.argmin(), column.argmax()}
    return max(map(model.seconds_per_row, points.take(np.array(sorted(rows))).scenarios(base)))


def _pool(
    model: Model[Any], workers: int | None, scheduler: "str | Client | None"
) -> AbstractContextManager[Workers]:
    if scheduler is None:
        return LocalPool(model, workers)
    from fastyard.sweep.cluster import cluster_pool

    return cluster_pool(model, scheduler, workers)
