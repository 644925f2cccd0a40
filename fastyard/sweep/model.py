"""What a model gives the sweep machinery, what it is given in return, and the keys of `[run]`."""

import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import Field

from fastyard.config import Document, Section, as_scenario, model_named_in
from fastyard.config.keys import DEFAULT_UNPREFIXED_TABLES
from fastyard.config.loading import DocumentT
from fastyard.errors import InputError, suggest
from fastyard.files import PathLike

MAX_REPLICATIONS = 10_000_000
# These say how many rows there are, and never what a row holds.
AMOUNT_KEYS = ("run.replications", "run.precision", "run.precision_metric", "run.max_replications")

Replications = Annotated[int, Field(ge=1, le=MAX_REPLICATIONS)]

Progress = Callable[[int, int], None]  # told the work done, and the work in all


class RunSettings(Section):
    """The base of each random model's `[run]` table. A scenario with no `run` has one row a point."""

    replications: Replications = Field(
        default=16, description="How many times each point is simulated, each time with other random numbers."
    )
    seed: Annotated[int, Field(ge=0, lt=2**63)] = Field(
        default=1, description="Chooses the random numbers. The same seed gives the same results."
    )
    precision: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        default=None,
        description="Add replications until the 95% interval is within this share of the mean: 0.01 is ±1%.",
    )
    precision_metric: str | None = Field(
        default=None,
        description="The metric that must reach `precision`. If it is left out, the model's main metric.",
    )
    max_replications: Replications = Field(
        default=1024, description="The most replications that `precision` may give one point."
    )


def run_settings(scenario: Document) -> RunSettings:
    """The scenario's `[run]`, or a single replication for a model that draws nothing."""
    run = getattr(scenario, "run", None)
    return run if isinstance(run, RunSettings) else RunSettings(replications=1)


@dataclass(frozen=True)
class Points:
    """Variations of a scenario, as one column of values for each key that varies.

    Parameters
    ----------
    count : int
        The number of points.
    columns : mapping of str to numpy.ndarray
        `count` values for each dotted key. A column of numbers has an integer or float dtype. Any other
        column has dtype object, and None in it unsets the key.

    Examples
    --------
    >>> points = Points(3, {"yard.crews": np.array([4, 5, 6])})
    >>> points.take(slice(1, 3)).values(0)
    {'yard.crews': 5}
    """

    count: int
    columns: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @staticmethod
    def joined(lots: Sequence["Points"]) -> "Points":
        """Several lots of points with the same keys, one after another."""
        columns = {key: np.concatenate([lot.columns[key] for lot in lots]) for key in lots[0].columns}
        return Points(sum(lot.count for lot in lots), columns)

    def take(self, rows: slice | NDArray[Any]) -> "Points":
        """The points at those rows."""
        count = len(range(self.count)[rows]) if isinstance(rows, slice) else len(np.arange(self.count)[rows])
        return Points(count, {key: column[rows] for key, column in self.columns.items()})

    def values(self, row: int) -> dict[str, Any]:
        """One point's keys. Numbers come first, so that a choice like `dist` can drop any it rules out."""
        ordered = sorted(self.columns.items(), key=lambda item: item[1].dtype == object)
        values = {key: column.item(row) for key, column in ordered}
        # A whole table comes before any key inside it, which it would otherwise replace.
        return {key: value for key, value in values.items() if isinstance(value, dict)} | values

    def scenarios(self, base: DocumentT) -> Iterator[DocumentT]:
        """Each point as a validated scenario. This is simple, at tens of microseconds a point or more."""
        for row in range(self.count):
            yield base.with_values(self.values(row), "a point of the sweep") if self.columns else base


@dataclass(frozen=True)
class Work(Generic[DocumentT]):
    """What a model is asked to simulate in one call: every point, for every one of the replications.

    Parameters
    ----------
    scenario : Document
        The values of all the keys that do not vary.
    points : Points
        The values of the keys that vary.
    replications : range
        The replications to simulate, counted from 0.
    stop : numpy.ndarray
        One byte, which is set when the sweep is stopped. A long kernel should poll it and return early.
        Its rows are then thrown away.

    Examples
    --------
    >>> from fastyard import PORT, load_scenario
    >>> scenario = load_scenario("coal-port", {"run.trains": 100})
    >>> PORT.simulate(Work(scenario, Points(1), range(16))).num_rows
    16
    """

    scenario: DocumentT
    points: Points
    replications: range
    stop: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(1, np.uint8))


@dataclass(frozen=True)
class Model(Generic[DocumentT]):
    """What a sweep needs to know of a model. `PORT`, `STATION` and `TERMINAL` are instances.

    Define a model's functions at the top level of a module that other processes can import. Otherwise its
    sweeps use the threads of one process.

    Parameters
    ----------
    name : str
        The value of the key `model` in the model's scenario files.
    scenario_type : type
        The model's subclass of `Document`.
    simulate : callable
        Takes a `Work`, and returns an Arrow table with exactly the columns of `schema`. The table has a row
        for each point and replication, with replications running fastest. A row must depend only on its own
        point and replication, never on its neighbours or on the thread.
    schema : pyarrow.Schema
        `trains`, `stable`, `converged`, and then the metrics. Missing values are null.
    seconds_per_row : callable
        Takes a scenario, and returns the rough cost of one row, by which shards are sized. It is a formula
        and not a measurement, so that all machines agree on it.
    main_metric : str
        The metric that `run.precision` and `sensitivity` look at unless told otherwise.
    draws_version : int
        Raise it whenever the same scenario and seed would give other rows.
    replication_block : int
        Replications are best simulated this many at a time.
    check : callable, optional
        Takes a scenario and its `Points` before a sweep starts. It refuses, or warns of, combinations of
        values that are each valid alone.
    inert_keys : tuple of str
        The keys and tables that never alter a row, so that a sweep may resume after they change.
    trains_per_row : callable, optional
        Takes a scenario, and returns the trains measured in one row, for a forecast. The default is
        `run.trains`, where there is such a key.
    doubt_old_rows : callable, optional
        Says why rows that were stored under a lower `draws_version` may be wrong. See the notes.
    unprefixed_tables : tuple of str
        The tables whose name is left off the columns of their keys. See `column_name`.
    rows_at_once : int
        How many rows this processor simulates side by side, if that is more than `replication_block`. Only
        the size of a task depends on it, so it may differ between the machines that share a folder.
    corrected_points : callable, optional
        Takes a lower `draws_version`, a scenario and some `Points`. It returns an array with True for each
        point whose rows have changed since that version, so that `reuse` simulates those points again.
        Without it, `reuse` passes over any run of points of which `doubt_old_rows` has a doubt.
    null_in_old_rows : tuple of str
        Added columns that are null for every scenario of the releases that lacked them. `reuse` fills these
        in, and passes over a folder that lacks any other column.
    releases_gil : bool
        Whether `simulate` spends its time in code that threads can run side by side, such as a kernel. If it
        is plain Python, say False, and a long sweep gives each worker a process of its own.

    Notes
    -----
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

    Examples
    --------
    >>> from fastyard import PORT
    >>> PORT.name, PORT.main_metric, PORT.schema.names[:3]
    ('port', 'stay_h', ['trains', 'stable', 'converged'])
    """

    name: str
    scenario_type: type[DocumentT]
    simulate: Callable[[Work[DocumentT]], pa.Table]
    schema: pa.Schema
    seconds_per_row: Callable[[DocumentT], float]
    main_metric: str
    draws_version: int = 1
    replication_block: int = 1
    check: Callable[[DocumentT, Points], None] | None = None
    inert_keys: tuple[str, ...] = ("name",)
    trains_per_row: Callable[[DocumentT], float] | None = None
    doubt_old_rows: Callable[[int, DocumentT, Points], str | None] | None = None
    unprefixed_tables: tuple[str, ...] = DEFAULT_UNPREFIXED_TABLES
    rows_at_once: int = 1
    corrected_points: Callable[[int, DocumentT, Points], NDArray[np.bool_]] | None = None
    null_in_old_rows: tuple[str, ...] = ()
    releases_gil: bool = True


def scenario_for(model: Model[Any], source: Document | PathLike) -> Document:
    """The model's scenario, from an example's name, a path or a loaded scenario."""
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a Model, such as fastyard.PORT, not a value of type {type(model).__name__}."
        )
    return as_scenario(model.scenario_type, source)


def any_scenario(source: Document | PathLike) -> Document:
    """A loaded scenario as it is, or else an example or a file of whichever built-in model it names."""
    if isinstance(source, Document):
        return source
    return scenario_for(built_in_model(model_named_in(source), source), source)


def built_in_model(name: str, source: PathLike) -> Model[Any]:
    """The model that `fastyard` exports under that name in capitals. `source` is where the name was read."""
    package = importlib.import_module("fastyard")
    names = [exported.lower() for exported in package.__all__ if exported.isupper()]
    if name not in names:
        raise InputError(f"{source}: model = {name!r} is not accepted. {suggest(name, names)}")
    return getattr(package, name.upper())
