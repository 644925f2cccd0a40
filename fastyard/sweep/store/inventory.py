"""What a folder holds, and what its sweep still lacks."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.errors import InputError, argument, wording
from fastyard.sweep.store.format import MAX_SHARD_ROWS, RUNS, Manifest, Round, Shard, is_intact, scan

Part = tuple[int, int]
WHOLE: Part = (1, 1)

_READERS = 4


@dataclass(frozen=True)
class Gap:
    """The points that a shard lacks, each for all of the shard's replications."""

    shard: Shard
    points: range | NDArray[np.int64]

    @property
    def rows(self) -> int:
        return len(self.points) * len(self.shard.replications)


def check_part(part: Part | None, *, overwrite: bool) -> Part:
    """`(I, N)`, the I-th of N parts, counted from 1."""
    match part:
        case None:
            return WHOLE
        case (int(index), int(count)) if 1 <= index <= count:
            if overwrite and count > 1:
                raise InputError(
                    f"{argument('overwrite', True)} with {argument('part')} would let each part delete the "
                    "others' work. Use a new folder."
                )
            return index, count
    as_typed = "/".join(map(str, part)) if isinstance(part, tuple | list) else part
    raise InputError(
        wording(
            python=f"part={part!r}: should be (I, N), with I from 1 to N, such as (1, 4).",
            cli=f"--part {as_typed}: should be I of N, with I from 1 to N, such as 1/4.",
        )
    )


def names_in(folder: Path) -> set[str]:
    """The names in a folder, which need not exist."""
    try:
        return {path.name for path in folder.iterdir()}
    except (FileNotFoundError, NotADirectoryError):
        return set()
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}.") from None


class Inventory:
    """The shards that fall to one part of a sweep. Every one found on disk has had its checksum tested."""

    def __init__(self, folder: Path | None, manifest: Manifest, part: Part = WHOLE) -> None:
        """With no `folder`, nothing is held yet."""
        self.manifest = manifest
        self._runs = (folder or Path()) / RUNS
        index, count = part
        dealt = part_of_each_shard(manifest, count)
        self.shards = dict.fromkeys(shard for shard, owner in dealt.items() if owner == index)
        present = names_in(self._runs) if folder else set()
        found = [shard for shard in self.shards if shard.name in present]
        with ThreadPoolExecutor(_READERS) as readers:
            verdicts = readers.map(lambda shard: is_intact(self.path(shard), manifest.fingerprint), found)
            self.intact = {shard for shard, verdict in zip(found, verdicts, strict=True) if verdict}
        self.damaged = [shard for shard in found if shard not in self.intact]

    def path(self, shard: Shard) -> Path:
        """Where a shard belongs."""
        return self._runs / shard.name

    def scan(self, shards: Iterable[Shard]) -> pl.LazyFrame:
        """The rows of the intact ones among `shards`."""
        paths = sorted(self.path(shard) for shard in shards if shard in self.intact)
        return scan(paths, self.manifest.runs_schema)

    def strip_shards(self, strip: range, replications: int | None = None) -> list[Shard]:
        """The intact shards of a strip of points, up to that many replications."""
        rounds = (r for r in self.manifest.layout.rounds if replications is None or r.stop <= replications)
        return [shard for round_ in rounds for shard in round_.shards(strip) if shard in self.intact]

    def groups_of_strips(self) -> Iterator[list[Shard]]:
        """The intact shards, in groups of modest size that each hold all the rows of their points."""
        group: list[Shard] = []
        rows = 0
        for strip in self.manifest.layout.strips():
            shards = self.strip_shards(strip)
            group += shards
            rows += len(strip) * sum(len(shard.replications) for shard in shards)
            if rows >= MAX_SHARD_ROWS:
                yield group
                group, rows = [], 0
        yield group

    def row_count(self, shards: Iterable[Shard] | None = None) -> int:
        """The rows in the intact shards, or in the intact ones among `shards`."""
        rows = self.scan(self.intact if shards is None else shards)
        return rows.select(pl.len().cast(pl.Int64)).collect().item()

    def stages(self) -> Iterator[list[Gap]]:
        """What is missing. A stage depends on the rows of earlier ones, and is worked out on demand."""
        rounds = self.manifest.layout.rounds
        yield [gap for round_ in rounds if self.manifest.is_for_all(round_) for gap in self._gaps(round_)]
        yield from ([*self._gaps(round_)] for round_ in rounds if not self.manifest.is_for_all(round_))

    def unsettled(self, strip: range, replications: int) -> NDArray[np.int64]:
        """The points of a strip that have had `replications` and are still short of the precision."""
        target, shards = self.manifest.precision, self.strip_shards(strip, replications)
        if target is None or not shards or shards[-1].replications.stop < replications:
            return np.empty(0, np.int64)
        runs = self.scan(shards).select("point", "stable", target.metric).collect()
        return target.unsettled(runs, replications)

    def _gaps(self, round_: Round) -> Iterator[Gap]:
        for strip in self.manifest.layout.strips():
            shards = [shard for shard in round_.shards(strip) if shard in self.shards]
            if not shards:
                continue
            wanted = strip if self.manifest.is_for_all(round_) else self.unsettled(strip, round_.start)
            for shard in shards if len(wanted) else ():
                if shard not in self.intact:
                    yield Gap(shard, wanted)
                elif self.manifest.precision:
                    # A looser precision may have left out points that are wanted now.
                    held = self.scan([shard]).select("point").unique().collect().to_numpy()
                    if len(lacking := np.setdiff1d(wanted, held)):
                        yield Gap(shard, lacking)


def part_of_each_shard(manifest: Manifest, parts: int) -> dict[Shard, int]:
    """Shards are dealt out in turn; with a precision, whole strips, whose rounds depend on each other."""
    layout = manifest.layout
    dealt = {}
    for place, shard in enumerate(layout.shards()):
        turn = shard.points.start // layout.points_per_shard if manifest.precision else place
        dealt[shard] = turn % parts + 1
    return dealt
