"""Gathering rows into shards. Threads of their own write the shards, so that the workers are kept fed."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

import numpy as np
import polars as pl

from fastyard.sweep.model import MAX_REPLICATIONS
from fastyard.sweep.store.format import Shard
from fastyard.sweep.store.inventory import Gap, Inventory
from fastyard.sweep.store.writer import Folder

_WORKERS_A_WRITER = 8
_MOST_WRITERS = 8


class Filler:
    """Fills the gaps of a folder, as `workers` threads give it their rows."""

    def __init__(self, folder: Folder, inventory: Inventory, workers: int) -> None:
        self.rows = self.trains = 0
        self._folder = folder
        self._inventory = inventory
        self._gathered: dict[Shard, tuple[list[pl.DataFrame], int]] = {}
        self._writers = min(1 + workers // _WORKERS_A_WRITER, _MOST_WRITERS)
        self._threads = ThreadPoolExecutor(self._writers, "fastyard-writer")
        self._writing: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown()

    def add(self, gap: Gap, rows: pl.DataFrame) -> None:
        """Take in some rows of a gap, and start to write its shard if that completes it."""
        self.rows += rows.height
        self.trains += int(rows["trains"].cast(pl.Int64).sum())
        frames, count = self._gathered.pop(gap.shard, ([], 0))
        frames.append(rows)
        if count + rows.height < gap.rows:
            self._gathered[gap.shard] = frames, count + rows.height
            self.wait(self._writers)
        else:
            self.wait(self._writers - 1)
            self._writing.append(self._threads.submit(self._write, gap, frames))

    def wait(self, still_writing: int = 0) -> None:
        """Wait until no more than that many shards are being written. Raises whatever a writer raised."""
        while self._writing and (len(self._writing) > still_writing or self._writing[0].done()):
            self._writing.popleft().result()

    def _write(self, gap: Gap, frames: list[pl.DataFrame]) -> None:
        if gap.shard in self._inventory.intact:
            # Another process may have filled the same gap by now.
            held = self._inventory.scan([gap.shard]).filter(~pl.col("point").is_in(np.asarray(gap.points)))
            frames.append(held.collect())
        # A folder that an earlier release began may have fewer columns than the model gives.
        columns = list(self._folder.manifest.columns)
        self._folder.write(gap.shard, _in_order([frame[columns] for frame in frames]))
        self._inventory.intact.add(gap.shard)


def _in_order(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """The rows by point and replication. Most tasks hold whole points, so ordering the tasks is enough."""
    rows = pl.concat(sorted(frames, key=lambda frame: frame["point"].head(1).to_list()), rechunk=True)
    places = rows["point"] * MAX_REPLICATIONS + rows["replication"]
    return rows if places.is_sorted() else rows.sort("point", "replication")
