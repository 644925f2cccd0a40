"""How a sweep's rows are divided among shard files. Every process derives the same division."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from fastyard.config import Section
from fastyard.sweep.tasks import USUAL_LOT, tile

MAX_SHARD_ROWS = 131_072
SHARD_NAME = re.compile(r"points-\d+-\d+_replications-\d+-\d+\.parquet")

_FEWEST_SHARDS = 8
_MOST_SHARDS = 10_000

Count = Annotated[int, Field(ge=1)]


@dataclass(frozen=True)
class Shard:
    """The work that one file holds."""

    points: range
    replications: range

    @property
    def name(self) -> str:
        """Names sort by point, then by replication."""
        points, replications = self.points, self.replications
        return (
            f"points-{points[0]:08}-{points[-1]:08}_"
            f"replications-{replications[0]:07}-{replications[-1]:07}.parquet"
        )


def _pieces(whole: range, length: int) -> Iterator[range]:
    return (whole[start : start + length] for start in range(0, len(whole), length))


def _shard_rows(rows: int, row_s: float) -> int:
    """Longer sweeps get more shards and longer ones, which weighs lost work against a heap of files."""
    count = min(max(_FEWEST_SHARDS, 4 * math.sqrt(rows * row_s)), _MOST_SHARDS)
    return min(math.ceil(rows / count), MAX_SHARD_ROWS)


class Round(Section):
    """Replications that were asked for at one time, from `start` up to `stop`."""

    start: Annotated[int, Field(ge=0)]
    stop: Count
    replications_per_shard: Count

    def shards(self, strip: range) -> Iterator[Shard]:
        """This round's shards for a strip of points."""
        bands = _pieces(range(self.start, self.stop), self.replications_per_shard)
        return (Shard(strip, band) for band in bands)


class Layout(Section):
    """Points are cut into strips once and for all. Asking for more replications appends rounds."""

    points: Count
    points_per_shard: Count
    rounds: list[Round]

    @model_validator(mode="after")
    def _rounds_follow_on(self) -> Self:
        edges = [0, *(round_.stop for round_ in self.rounds)]
        if [round_.start for round_ in self.rounds] != edges[:-1] or edges != sorted(set(edges)):
            raise ValueError("each round must start where the last one stopped")
        return self

    @classmethod
    def empty(cls, points: int, replications: int, row_s: float, block: int) -> Self:
        """Strips that suit a first round of `replications`, and leave room for later, deeper ones."""
        width, _ = tile(_shard_rows(points * replications, row_s), points, replications, block)
        return cls(points=points, points_per_shard=min(width, MAX_SHARD_ROWS // USUAL_LOT), rounds=[])

    @property
    def replications(self) -> int:
        """Where the last round stops."""
        return self.rounds[-1].stop if self.rounds else 0

    def reaching(self, stop: int, row_s: float, block: int) -> Self:
        """This layout, with one more round if it has fewer than `stop` replications."""
        start = self.replications
        if stop <= start:
            return self
        depth = _shard_rows(self.points * (stop - start), row_s) / self.points_per_shard
        per_shard = min(stop - start, block * max(1, int(depth / block)))
        added = Round(start=start, stop=stop, replications_per_shard=per_shard)
        return self.model_copy(update={"rounds": [*self.rounds, added]})

    def strips(self) -> Iterator[range]:
        """The ranges of points that share shards."""
        return _pieces(range(self.points), self.points_per_shard)

    def shards(self) -> Iterator[Shard]:
        """Every shard that may exist. A new round only adds to the end."""
        return (shard for round_ in self.rounds for strip in self.strips() for shard in round_.shards(strip))
