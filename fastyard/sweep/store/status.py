"""How far a sweep has come, read from its folder alone while jobs may be writing to it."""

import math
import shlex
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import polars as pl

from fastyard import blocks
from fastyard.display import format_value
from fastyard.errors import FastyardError, InputError, argument
from fastyard.examples import EXAMPLES
from fastyard.files import PathLike, folder_path
from fastyard.printing import Printable
from fastyard.sweep.forecast import facts, format_duration
from fastyard.sweep.store.format import MANIFEST, Shard, require_manifest
from fastyard.sweep.store.inventory import Inventory, part_of_each_shard
from fastyard.sweep.store.writer import noted_parts

_RECENT_S = 600
_RECENT_SHARDS = 32
_ATTEMPTS = 3


@dataclass(frozen=True)
class SweepStatus(Printable):
    """How far the sweep in a folder has come. A row is one replication of one point.

    Attributes
    ----------
    folder : Path
        The sweep's folder.
    complete : bool
        Whether every row is there.
    rows_done, rows_left : int
        The rows that are stored, and those that are known to be missing.
    share_done : float
        `rows_done` as a share of both, from 0 to 1.
    may_grow : bool
        Whether `run.precision` may still ask for rows beyond `rows_left`.
    damaged_shards : int
        Files that fail their checksum. Their rows count as missing.
    parts : int or None
        The number of parts of the job array, or None if the sweep has not been run in parts.
    missing_parts : tuple of int
        The parts that have rows left, counted from 1. Their jobs may be running, waiting or dead.
    rows_per_s : float or None
        The rate in the ten minutes or so up to the latest shard, or None if that is too soon to tell.
    seconds_left : float or None
        `rows_left` at that rate.
    seconds_since_last_shard : float or None
        The age of the latest shard. A great age means that nothing is running.
    command : str or None
        A shell command that finishes the sweep, or None if it is complete.
    """

    folder: Path
    complete: bool
    rows_done: int
    rows_left: int
    share_done: float
    may_grow: bool
    damaged_shards: int
    parts: int | None
    missing_parts: tuple[int, ...]
    rows_per_s: float | None
    seconds_left: float | None
    seconds_since_last_shard: float | None
    command: str | None

    def _blocks(self) -> Iterator[blocks.Block]:
        if self.complete:
            yield blocks.Heading(f"The sweep in {self.folder} is complete, with {self.rows_done:,} rows.")
            return
        yield blocks.Heading(f"The sweep in {self.folder} is not complete.")
        yield facts(status_figures(self))
        yield blocks.Paragraph(f"If nothing is running, this finishes the sweep: {self.command}")


def sweep_status(folder: PathLike, *, parts: int | None = None) -> SweepStatus:
    """Say how far a sweep has come. This changes nothing, and is safe while jobs are writing.

    Parameters
    ----------
    folder : str or Path
        A folder that `run_sweep` or `fastyard sweep` wrote, or is writing.
    parts : int, optional
        The number of parts of the job array. The default is the number that the latest part was run with.

    Returns
    -------
    SweepStatus
        The share done, the parts still missing, the rate, the time left, and the command that finishes it.

    Raises
    ------
    InputError
        If the folder holds no sweep, or `parts` is below 1.

    Examples
    --------
    >>> import tempfile
    >>> from fastyard import PORT, load_scenario, run_sweep, sweep_status
    >>> scenario = load_scenario("coal-port", {"run.trains": 100})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     outcome = run_sweep(PORT, scenario, folder, part=(2, 3))
    ...     sweep_status(folder).missing_parts
    (1, 3)
    """
    if parts is not None and (not isinstance(parts, int) or parts < 1):
        raise InputError(f"{argument('parts', parts)}: should be a whole number, at least 1.")
    path = folder_path(folder)
    for _ in range(_ATTEMPTS):
        try:
            return _read_status(path, parts or noted_parts(path))
        except (OSError, pl.exceptions.PolarsError) as error:
            # A job may have removed or replaced a shard since the folder was listed.
            reason = str(error).partition("\n")[0]
    raise FastyardError(f"{path}: its shards kept changing while they were read ({reason}). Try again.")


def _read_status(folder: Path, parts: int | None) -> SweepStatus:
    manifest = require_manifest(folder)
    inventory = Inventory(folder, manifest)
    gaps = [gap for stage in inventory.stages() for gap in stage]
    rows_done, rows_left = inventory.row_count(), sum(gap.rows for gap in gaps)
    part_of = part_of_each_shard(manifest, parts or 1)
    written = {shard: inventory.path(shard).stat().st_mtime for shard in inventory.intact}
    rows_per_s = _recent_rate(inventory, written, (folder / MANIFEST).stat().st_mtime)
    return SweepStatus(
        folder=folder,
        complete=not gaps,
        rows_done=rows_done,
        rows_left=rows_left,
        share_done=rows_done / (rows_done + rows_left),
        may_grow=bool(gaps and manifest.precision),
        damaged_shards=len(inventory.damaged),
        parts=parts,
        missing_parts=tuple(sorted({part_of[gap.shard] for gap in gaps})) if parts else (),
        rows_per_s=rows_per_s,
        seconds_left=0.0 if not gaps else rows_per_s and rows_left / rows_per_s,
        seconds_since_last_shard=max(0.0, time.time() - max(written.values())) if written else None,
        command=shlex.join(["fastyard", "sweep", _as_argument(folder)]) if gaps else None,
    )


def _recent_rate(inventory: Inventory, written: dict[Shard, float], begun: float) -> float | None:
    """Rows a second, from the times at which shards were written. `begun` is the manifest's time."""
    times = sorted({begun, *written.values()})
    if len(times) < 2:
        return None
    # A slow sweep needs a longer look. The median passes over the pause between one run and the next.
    usual_gap_s = statistics.median_low(
        later - earlier for earlier, later in pairwise(times[-_RECENT_SHARDS:])
    )
    since = next(moment for moment in times if moment >= times[-1] - max(_RECENT_S, 3 * usual_gap_s))
    recent = [shard for shard, moment in written.items() if moment > since]
    if not recent:
        return None
    return inventory.row_count(recent) / (max(written.values()) - since)


def _as_argument(folder: Path) -> str:
    """The folder's name, in a form that cannot be taken for a flag or for a built-in example."""
    name = str(folder)
    return str(folder.absolute()) if name.startswith("-") or name in EXAMPLES else name


def status_figures(status: SweepStatus) -> dict[str, object]:
    """An unfinished sweep for people, a figure to a heading. A figure that does not apply is None."""
    at_least = "at least " if status.may_grow else ""
    rows = status.rows_done + status.rows_left
    # Rounded down, so that an unfinished sweep never shows 100%.
    percent = math.floor(1000 * status.share_done) / 10
    age_s, missing = status.seconds_since_last_shard, as_ranges(status.missing_parts)
    return {
        "Done": f"{percent:g}%: {status.rows_done:,} of {at_least}{rows:,} rows",
        "Damaged shards": status.damaged_shards or None,
        "Parts missing": status.parts and f"{missing} of {status.parts}",
        "Latest shard": "none yet" if age_s is None else f"{format_duration(age_s)} ago",
        "Recent rate": status.rows_per_s and f"{format_value(status.rows_per_s * 60)} rows a minute",
        "Time left": status.seconds_left and f"{at_least}{format_duration(status.seconds_left)} at that rate",
    }


def as_ranges(numbers: Sequence[int]) -> str:
    """Rising numbers as SLURM writes them: 1-3,7."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
