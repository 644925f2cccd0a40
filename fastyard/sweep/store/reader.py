"""Reading a sweep's folder, as frames or in SQL. Nothing here needs the model, or holds many shards."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
from polars.io.plugins import register_io_source

from fastyard.config.loading import DocumentT
from fastyard.display import first_few
from fastyard.errors import InputError, suggest, warn
from fastyard.files import PathLike, folder_path
from fastyard.sweep.curves import curves_of
from fastyard.sweep.replications import summarise_lazily
from fastyard.sweep.store.format import MANIFEST, RUNS, Manifest, Shard, require_manifest
from fastyard.sweep.store.inventory import Inventory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNKNOWN_COLUMN = re.compile(r"""(?:find column|no column named|not found:) ["']([^"']+)["']""")

_DAMAGED_NAMED = 3


class Store:
    """The results that a sweep's folder held when `open_store` looked. That function has an example.

    Attributes
    ----------
    runs, points : polars.LazyFrame
        A row for each replication of each point; and a row for each point, with means and 95% intervals.
    keys : dict
        The column of each swept key, such as `{"yard.crews": "crews"}`.
    complete : bool
        Whether every row is there. If not, `shortfall` is a sentence on what is missing.
    folder : Path
        The sweep's folder.
    model, main_metric, engine_version : str
        The model's name, its main metric, and the release of fastyard that last ran the sweep.
    point_count : int
        The number of points in the whole sweep, whether they are stored yet or not.
    """

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._manifest = manifest
        self._inventory = Inventory(folder, manifest)
        self.folder = folder
        self.model = manifest.model
        self.engine_version = manifest.engine_version
        self.main_metric = manifest.main_metric
        self.point_count = manifest.layout.points
        self.keys = dict(manifest.keys)
        self.shortfall = self._describe_shortfall()

    def __repr__(self) -> str:
        state = "complete" if self.complete else "incomplete"
        return f"<Store {str(self.folder)!r}: {self.point_count:,} {self.model} points, {state}>"

    @property
    def complete(self) -> bool:
        """Whether every row that the scenario asks for is there."""
        return self.shortfall is None

    @property
    def runs(self) -> pl.LazyFrame:
        """A row per point and replication."""
        return self._inventory.scan(self._inventory.intact)

    @property
    def points(self) -> pl.LazyFrame:
        """A row per point: its keys, its totals, and each metric `m` with `m_low` and `m_high`."""

        def batches(
            columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _size: int | None
        ) -> Iterator[pl.DataFrame]:
            for shards in self._inventory.groups_of_strips():
                points = self._summarise(shards)
                if limit is not None:
                    # Polars' limit counts the rows that are read, and not those that pass the filter.
                    first = points.head(limit).collect()
                    points, limit = first.lazy(), limit - first.height
                points = points if predicate is None else points.filter(predicate)
                yield (points if columns is None else points.select(columns)).collect()
                if limit == 0:
                    return

        # One group_by over all the shards would hold every list of every row at once.
        return register_io_source(batches, schema=self._summarise([]).collect_schema())

    def scenario(self, kind: type[DocumentT]) -> DocumentT:
        """The scenario that was swept. `kind` is the model's scenario class."""
        expected = kind.model_fields["model"].default
        if self.model != expected:
            raise InputError(
                f"{self.folder} holds a {self.model} sweep, but a {expected} sweep is needed here."
            )
        return kind.from_dict(self._manifest.scenario, str(self.folder / MANIFEST))

    def query(self, sql: str) -> pl.LazyFrame:
        """Polars SQL over the tables `runs` and `points`. Nothing is read until the result is collected."""
        return run_sql(sql, {"runs": self.runs, "points": self.points})

    def plot(
        self,
        metric: str | None = None,
        x: str | None = None,
        by: str | None = None,
        *,
        where: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a metric against one swept key or two, with its 95% intervals, and return the axes.

        An overloaded point leaves a gap. A point is hollow if its run was too short for its interval.

        Parameters
        ----------
        metric : str, optional
            A column of `points`. The default is the main metric, which for a port is `stay_h`.
        x, by : str, optional
            The key along the bottom, and the key with a line for each of its values. Give a key or its
            column. By default they are the keys that vary, and `x` is the one with the most values.
        where : str, optional
            A condition in SQL that chooses the points, such as `"tipplers = 5"`. Use it to fix further keys.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Examples
        --------
        >>> from fastyard import PORT, load_scenario, run_sweep
        >>> keys = {"demand.mt_per_year": [30, 40, 50], "yard.crews": [4, 5]}
        >>> outcome = run_sweep(PORT, load_scenario("coal-port", {"sweep": keys}), "results")
        >>> open_store("results").plot("crew_wait_h").get_xlabel()
        'Mt a year'
        """
        from fastyard.report.sweep_figures import draw_curves

        sql = "SELECT * FROM points" + (f" WHERE {where}" if where else "")
        with explaining(sql):
            curves = curves_of(self.query(sql), self.keys, metric or self.main_metric, x, by)
        return draw_curves(curves, ax)

    def point_batches(self) -> Iterator[pl.LazyFrame]:
        """`points`, a few shards at a time. Unlike a streaming query, this never reads ahead."""
        return map(self._summarise, self._inventory.groups_of_strips())

    def _summarise(self, shards: list[Shard]) -> pl.LazyFrame:
        results = self._manifest.columns.keys() - {"point", "replication", *self.keys.values()}
        return summarise_lazily(self._inventory.scan(shards), results, self._manifest.precision)

    def _describe_shortfall(self) -> str | None:
        gaps = next(filter(None, self._inventory.stages()), None)
        if gaps is None:
            return None
        held = self._inventory.row_count()
        wanted = held + sum(gap.rows for gap in gaps)
        at_least = "at least " if self._manifest.precision else ""
        sentence = f"The sweep in {self.folder} is incomplete: it has {held:,} of {at_least}{wanted:,} rows."
        if damaged := [shard.name for shard in self._inventory.damaged]:
            sentence += f" Left out as damaged: {first_few(damaged, _DAMAGED_NAMED)}."
        return f"{sentence} Run the same sweep again to finish it."


def open_store(folder: PathLike) -> Store:
    """Open a sweep's folder, and test the checksum of each of its shards.

    Parameters
    ----------
    folder : str or Path
        A folder that `run_sweep` or `fastyard sweep` wrote.

    Returns
    -------
    Store
        The tables `runs` and `points`, as lazy frames and through SQL.

    Raises
    ------
    InputError
        If the folder holds no sweep.

    Warns
    -----
    FastyardWarning
        If the sweep is incomplete.

    Examples
    --------
    >>> import tempfile
    >>> from fastyard import PORT, load_scenario, open_store, run_sweep
    >>> scenario = load_scenario("coal-port", {"run.trains": 100, "sweep": {"yard.crews": [2, 4]}})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     outcome = run_sweep(PORT, scenario, folder)
    ...     open_store(folder).query("SELECT crews, stable FROM points").collect().rows()
    [(2, False), (4, True)]
    """
    path = folder_path(folder)
    store = Store(path, require_manifest(path))
    if store.shortfall:
        warn("sweep-incomplete", store.shortfall)
    return store


@contextmanager
def explaining(sql: str, columns: list[str] | None = None) -> Iterator[None]:
    """Turn Polars' complaints about a query into a refusal, without the plan that Polars appends."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        if columns and (unknown := _UNKNOWN_COLUMN.search(reason)):
            reason = f"there is no column {unknown[1]!r} in that table. {suggest(unknown[1], columns)}"
        elif reason.startswith("relation "):
            reason += ". The tables are runs and points."
        else:
            reason += "."
        raise InputError(f"SQL {sql!r}: {reason}") from None


def run_sql(sql: str, tables: Mapping[str, pl.LazyFrame]) -> pl.LazyFrame:
    """The lazy result of a query, checked as far as it can be without reading a row."""
    columns = [*dict.fromkeys(name for table in tables.values() for name in table.collect_schema())]
    with explaining(sql, columns):
        # Some mistakes of type show only when the plan runs.
        empty = {name: table.clear() for name, table in tables.items()}
        pl.SQLContext(empty).execute(sql, eager=False).head(1).collect()
        return pl.SQLContext(tables).execute(sql, eager=False)


def check_outside(path: Path, folder: Path) -> Path:
    """Refuse an output file that would replace a store's manifest, or be taken for one of its shards."""
    if path.resolve() == (folder / MANIFEST).resolve() or path.resolve().parent == (folder / RUNS).resolve():
        raise InputError(f"{path}: that place belongs to the sweep in {folder}. Name another file.")
    return path
