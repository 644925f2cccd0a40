"""Finding the rows that a sweep lacks in the folders of earlier sweeps, which are only ever read."""

import functools
import io
import itertools
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.errors import InputError, argument, warn
from fastyard.files import PathLike, folder_path
from fastyard.sweep.grid import grid_of
from fastyard.sweep.identity import Identifier, Identities
from fastyard.sweep.job import Job, contrast
from fastyard.sweep.keys import bare, is_within, key_frame
from fastyard.sweep.model import Points
from fastyard.sweep.store.format import MANIFEST, MAX_SHARD_ROWS, RUNS, Shard, read_intact, require_manifest
from fastyard.sweep.store.inventory import Gap, names_in
from fastyard.sweep.store.reader import Store

Reuse = PathLike | Store | Iterable[PathLike | Store] | None

_POINTS_AT_ONCE = 16_384
_ABSENT, _CORRECTED = -1, -2  # in place of the number of a point


class Stock(NamedTuple):
    """A gap with its points, their `keys`, and the `rows` of it that earlier sweeps have, if any."""

    gap: Gap
    points: Points
    keys: pl.DataFrame
    rows: pl.DataFrame | None = None

    def lacking(self) -> Iterator[tuple[Points, pl.DataFrame, range]]:
        """What is left to simulate: points that all need the same replications, with their keys."""
        replications = self.gap.shard.replications
        if self.rows is None:
            yield self.points, self.keys, replications
            return
        if self.rows.height == self.gap.rows:
            return
        is_lacking = np.ones((self.points.count, len(replications)), bool)
        places = np.searchsorted(self.keys["point"].to_numpy(), self.rows["point"].to_numpy())
        is_lacking[places, self.rows["replication"].to_numpy() - replications.start] = False
        # Each unbroken run of lacking replications begins and ends at an edge.
        owners, edges = np.nonzero(np.diff(is_lacking, prepend=False, append=False))
        runs = pl.DataFrame({"place": owners[::2], "start": edges[::2], "stop": edges[1::2]})
        for start, stop, alike in runs.group_by("start", "stop", maintain_order=True).agg("place").rows():
            yield self.points.take(np.array(alike)), self.keys[alike], replications[start:stop]


class EarlierSweeps:
    """The folders that `reuse` names. `columns` are those of the folder `out`, which is to get their rows."""

    def __init__(self, job: Job, reuse: Reuse, out: Path | None, columns: Iterable[str]) -> None:
        self._job = job
        self._results = [name for name in columns if name in job.model.schema.names]
        folders = _folders(reuse)
        for folder in folders:
            if out is not None and out.exists() and folder.exists() and folder.samefile(out):
                raise InputError(
                    f"{argument('reuse', folder)} is also the folder for the results, but a folder that is "
                    "reused is never changed. Name a new folder for the results."
                )
        self._sweeps = [_EarlierSweep(job, folder, self._results) for folder in folders]

    def stock(self, gaps: Sequence[Gap], *, count_only: bool = False) -> Iterator[Stock]:
        """Each gap in turn. With `count_only`, the rows have no results."""
        stocks = _bare_stocks(self._job, gaps)
        if not self._sweeps:
            yield from stocks
            return
        # Small gaps go together, as each may need a little of every earlier shard.
        lot: list[Stock] = []
        rows = 0
        for stock in stocks:
            if lot and rows + stock.gap.rows > MAX_SHARD_ROWS:
                yield from self._filled(lot, count_only)
                lot, rows = [], 0
            lot.append(stock)
            rows += stock.gap.rows
        yield from self._filled(lot, count_only) if lot else ()

    def warn_of_unused(self, *, is_whole: bool) -> None:
        """Say which folders let us down. Unless the whole sweep was sought, a folder may well have no row."""
        for sweep in self._sweeps:
            sweep.warn_if_unused(is_whole)

    def _filled(self, lot: list[Stock], count_only: bool) -> Iterator[Stock]:
        points = Points.joined([stock.points for stock in lot])
        counts = [stock.points.count for stock in lot]
        bands = [stock.gap.shard.replications for stock in lot]
        wanted = pl.DataFrame(
            {
                "place": np.arange(points.count),
                "start": np.repeat([band.start for band in bands], counts),
                "stop": np.repeat([band.stop for band in bands], counts),
            }
        )
        frames: list[pl.DataFrame] = []
        for sweep in self._sweeps:
            held = pl.concat([frame.select("place", "replication") for frame in frames]) if frames else None
            if held is not None and held.height == sum(stock.gap.rows for stock in lot):
                break
            for rows in sweep.rows(points, wanted, [] if count_only else self._results):
                frames.append(rows if held is None else rows.join(held, ["place", "replication"], "anti"))
        if not frames:
            yield from lot
            return
        found = pl.concat(frames).sort("place", "replication")
        frames.clear()
        places = found["place"].to_numpy()
        for stock, first in zip(lot, itertools.accumulate(counts, initial=0), strict=False):
            start, stop = np.searchsorted(places, [first, first + stock.points.count]).tolist()
            rows, keys = found[start:stop].drop("place"), stock.keys[places[start:stop] - first]
            yield stock._replace(rows=keys.hstack(rows)) if rows.height else stock


def _folders(reuse: Reuse) -> list[Path]:
    if reuse is None:
        return []
    several = reuse if isinstance(reuse, Iterable) and not isinstance(reuse, str | os.PathLike) else [reuse]
    return [*dict.fromkeys(one.folder if isinstance(one, Store) else folder_path(one) for one in several)]


def _bare_stocks(job: Job, gaps: Sequence[Gap]) -> Iterator[Stock]:
    for strip, its_gaps in itertools.groupby(gaps, lambda gap: gap.shard.points):
        points = job.grid.points(strip.start, strip.stop)
        keys = key_frame(job.columns, np.arange(strip.start, strip.stop), points)
        for gap in its_gaps:
            places = np.asarray(gap.points) - strip.start
            yield Stock(gap, points.take(places), keys[places])


class _EarlierSweep:
    """One folder. All that is held of it is the identity of each point; rows are read a shard at a time."""

    def __init__(self, job: Job, folder: Path, results: list[str]) -> None:
        self._job, self._folder, self._manifest = job, folder, require_manifest(folder)
        if self._manifest.model != job.model.name:
            raise InputError(
                f"{argument('reuse', folder)}: it holds a {self._manifest.model} sweep, but this is a "
                f"{job.model.name} sweep."
            )
        with warnings.catch_warnings(action="ignore"):  # its author has heard them
            self._scenario = job.model.scenario_type.from_dict(
                self._manifest.scenario, str(folder / MANIFEST)
            )
        self._grid = grid_of(self._scenario)
        self._identifier = Identifier(job.model, {*self._grid.keys, *job.grid.keys})
        self._present = names_in(folder / RUNS)
        self._was_searched = self._has_given = self._has_withheld = False
        self._obstacle = self._find_obstacle(results)

    def rows(self, points: Points, wanted: pl.DataFrame, results: list[str]) -> Iterator[pl.DataFrame]:
        """The stored rows of `points`, by `place` among them, from each one's `start` up to its `stop`."""
        self._was_searched = True
        if self._obstacle:
            return
        layout, schema = self._manifest.layout, self._job.model.schema
        numbers = self._numbers_of(self._identifier.identities(self._job.base, points))
        self._has_withheld |= _CORRECTED in numbers
        wanted = wanted.with_columns(point=numbers).filter(pl.col("point") >= 0)
        stored = ["point", "replication", *(name for name in results if name in self._manifest.columns)]
        nulls = [pl.lit(None, pl.Schema(schema)[name]).alias(name) for name in results if name not in stored]
        strips = range(0, layout.points, layout.points_per_shard)
        for (strip,), some in wanted.group_by(pl.col("point").floordiv(strips.step).alias("strip")):
            its_points = range(layout.points)[strips[strip] : strips[strip] + strips.step]
            start, stop = some.select(pl.min("start"), pl.max("stop")).row(0)
            for shard in (shard for round_ in layout.rounds for shard in round_.shards(its_points)):
                is_wanted = shard.replications.start < stop and start < shard.replications.stop
                if is_wanted and (data := self._read(shard)):
                    rows = pl.read_parquet(io.BytesIO(data), columns=stored).join(some, "point")
                    rows = rows.filter(pl.col("replication").is_between("start", "stop", closed="left"))
                    self._has_given |= rows.height > 0
                    yield rows.with_columns(nulls).select("place", "replication", *results)

    def warn_if_unused(self, is_whole: bool) -> None:
        """Say why the folder gave no row, or that it had corrected rows."""
        if self._has_withheld:
            warn(
                "rows-not-reused",
                f"{self._folder} was begun by an earlier release of fastyard. Any of its "
                "rows that a later release may have corrected are simulated again, and not reused.",
            )
        elif self._was_searched and not self._has_given and (is_whole or self._obstacle):
            reason = self._obstacle or self._find_difference() or "it has none of the rows that are needed"
            warn("rows-not-reused", f"No row of {self._folder} can be reused: {reason}.")

    def _find_obstacle(self, results: list[str]) -> str | None:
        """Why none of the folder's rows can stand for one of this release."""
        model, manifest = self._job.model, self._manifest
        maker = f"it was made by fastyard {manifest.engine_version}"
        is_vouched_for = manifest.draws_version < model.draws_version and (
            model.corrected_points or model.doubt_old_rows
        )
        if manifest.draws_version != model.draws_version and not is_vouched_for:
            return f"{maker}, whose random draws differ"
        if manifest.sobol_check != self._grid.sobol_check:
            return "its Sobol points came from a SciPy that scrambles them differently"
        theirs, ours = manifest.runs_schema, pl.Schema(model.schema)
        for name in results:
            is_stored = theirs.get(name) == ours[name] and name not in manifest.keys.values()
            if not is_stored and (name in theirs or name not in model.null_in_old_rows):
                return f"{maker}, which did not measure {name}"
        return None

    def _find_difference(self) -> str | None:
        """A key that neither sweep varies, and on which they disagree."""
        there, here = self._job.inputs(self._scenario), self._job.inputs(self._job.scenario)
        for key in there | here:
            if there.get(key) != here.get(key) and not is_within(
                key, ("sweep", *self._identifier.swept_keys)
            ):
                return contrast(key, there.get(key), here.get(key))
        return None

    @functools.cached_property
    def _index(self) -> tuple[Identities, NDArray[np.int64]]:
        """The identities of all the points, as two sorted rows of words, and their numbers."""
        base = bare(self._scenario)
        identities, is_sound = np.empty((2, self._grid.count), np.uint64), np.empty(self._grid.count, bool)
        with warnings.catch_warnings(action="ignore"):
            for start in range(0, self._grid.count, _POINTS_AT_ONCE):
                points = self._grid.points(start, start + _POINTS_AT_ONCE)
                identities[:, start : start + points.count] = self._identifier.identities(base, points).T
                is_sound[start : start + points.count] = ~self._are_corrected(base, points)
        numbers = np.argsort(identities[0], kind="stable")
        return identities.take(numbers, axis=1), np.where(is_sound[numbers], numbers, _CORRECTED)

    def _are_corrected(self, base: Any, points: Points) -> NDArray[np.bool_]:
        model, version = self._job.model, self._manifest.draws_version
        if version == model.draws_version:
            return np.zeros(points.count, bool)
        if model.corrected_points:
            return np.asarray(model.corrected_points(version, base, points), bool)
        return np.full(
            points.count, bool(model.doubt_old_rows and model.doubt_old_rows(version, base, points))
        )

    def _numbers_of(self, identities: Identities) -> NDArray[np.int64]:
        """The number that each point has in this sweep, or else why it has none."""
        (first_words, second_words), numbers = self._index
        places = np.searchsorted(first_words, identities[:, 0]).clip(max=len(numbers) - 1)
        is_same = (first_words[places] == identities[:, 0]) & (second_words[places] == identities[:, 1])
        return np.where(is_same, numbers[places], _ABSENT)

    def _read(self, shard: Shard) -> bytes | None:
        """The very bytes that are checked are used, in case another process is replacing the sweep."""
        if shard.name not in self._present:
            return None
        path = self._folder / RUNS / shard.name
        if (data := read_intact(path, self._manifest.fingerprint)) is None:
            self._present.remove(shard.name)
            warn("damaged-shard", f"{path} is damaged, so its rows are not reused.")
        return data
