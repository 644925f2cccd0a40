"""What a model gives the sweep machinery, what it is given in return, and the keys of `[run]`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import Field

from fastyard.config import Document, Section
from fastyard.config.keys import DEFAULT_UNPREFIXED_TABLES

MAX_REPLICATIONS = 10_000_000
# These say how many rows there are, and never what a row holds.
AMOUNT_KEYS = ("run.replications", "run.precision", "run.precision_metric", "run.max_replications")

Replications = Annotated[int, Field(ge=1, le=MAX_REPLICATIONS)]

Progress = Callable[[int, int], None]  # told the work done, and the work in all
DocumentT = TypeVar("DocumentT", bound=Document)


class RunSettings(Section):
    """The base of each random model's `[run]` table. A scenario with no `run` has one row a point."""

    replications: Replications = 16
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    precision_metric: str | None = None
    max_replications: Replications = 1024


def run_settings(scenario: Document) -> RunSettings:
    """The scenario's `[run]`, or a single replication for a model that draws nothing."""
    run = getattr(scenario, "run", None)
    return run if isinstance(run, RunSettings) else RunSettings(replications=1)


@dataclass(frozen=True)
class Points:
    """`count` variations of a scenario: one column of values for each dotted key that varies.

    A column of numbers has an integer or float dtype. Any other has dtype object, and None unsets its key.
    """

    count: int
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def take(self, rows: slice | NDArray[Any]) -> "Points":
        """The points at those rows."""
        count = len(range(self.count)[rows]) if isinstance(rows, slice) else len(np.arange(self.count)[rows])
        return Points(count, {key: column[rows] for key, column in self.columns.items()})

    def values(self, row: int) -> dict[str, Any]:
        """One point's keys. Numbers come first, so that a choice like `dist` can drop any it rules out."""
        ordered = sorted(self.columns.items(), key=lambda item: item[1].dtype == object)
        return {key: column.item(row) for key, column in ordered}

    def scenarios(self, base: DocumentT) -> Iterator[DocumentT]:
        """Each point as a validated scenario. This is simple, at tens of microseconds a point or more."""
        for row in range(self.count):
            yield base.with_values(self.values(row), "a point of the sweep") if self.columns else base


@dataclass(frozen=True)
class Work(Generic[DocumentT]):
    """One call's worth of simulation: every point, for every one of the replications."""

    scenario: DocumentT
    points: Points
    replications: range
    # Long kernels poll this flag and return early once it is set; their rows are then thrown away.
    stop: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(1, np.uint8))


@dataclass(frozen=True)
class Model(Generic[DocumentT]):
    """A model as `sweep` sees it. Its functions are defined at module level, so that it can be pickled.

    A later release of a model can finish a folder that an earlier one began:

    - A scenario key may be added, if its default gives the rows that there were without it.
    - A column may be added to `schema`. A folder keeps the columns that it began with.
    - If some rows change, raise `draws_version` and give `doubt_old_rows`. Without it the folder is refused.

    `doubt_old_rows(draws_version, scenario, points)` is asked about a folder that was begun under that lower
    `draws_version`. `scenario` and `points` are as for `check`: the scenario less its `[sweep]`, and all the
    points, or for a grid of over 4,096 points, combinations of each number's ends and each choice's values.
    It returns None if the folder's rows are those that this release would give. Otherwise it returns whole
    sentences on why they may be wrong, such as "Fixed gaps between trains drifted by rounding." Every run
    on that folder then warns with those sentences, and says how to run the sweep afresh. The folder keeps its
    first `draws_version`, so the answer must cover every change since that version.
    """

    name: str
    scenario_type: type[DocumentT]
    # A row per point and replication, replications running fastest, with exactly the columns of `schema`.
    # A row depends only on its own point and replication, never on its neighbours or on the thread.
    simulate: Callable[[Work[DocumentT]], pa.Table]
    # `trains`, `stable`, `converged`, then the metrics. Missing values are null.
    schema: pa.Schema
    # A rough cost for sizing shards. It is a formula, not a measurement, so that all machines agree on it.
    seconds_per_row: Callable[[DocumentT], float]
    # The metric that `run.precision` and `sensitivity` look at unless told otherwise.
    main_metric: str
    # Raised whenever the same scenario and seed would give other rows.
    draws_version: int = 1
    # Replications are best simulated this many at a time.
    replication_block: int = 1
    # Refuses, or warns of, combinations of values that are each valid alone. Called before a sweep starts.
    check: Callable[[DocumentT, Points], None] | None = None
    # Top-level keys and tables that never alter a row, so that a sweep may resume after they change.
    inert_keys: tuple[str, ...] = ("name",)
    # The trains measured in one row, for `--dry-run`. The default is `run.trains`, where there is one.
    trains_per_row: Callable[[DocumentT], float] | None = None
    # Why rows stored under a lower `draws_version` may be wrong, or None if they are unaffected. See above.
    doubt_old_rows: Callable[[int, DocumentT, Points], str | None] | None = None
    # The tables whose name is left off the columns of their keys.
    unprefixed_tables: tuple[str, ...] = DEFAULT_UNPREFIXED_TABLES
