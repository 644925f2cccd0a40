"""A point's replications: how many it gets, and their means and intervals."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from fastyard.config import Document, Section
from fastyard.display import counted
from fastyard.errors import InputError, suggest, warn
from fastyard.files import PathLike
from fastyard.intervals import Frame, GroupMean
from fastyard.sweep.model import Model, run_settings, scenario_for

FLAGS = ("trains", "stable", "converged")
_GROWTH = 1.5  # each round brings a point to this many times the replications that it had


class Target(Section):
    """Add replications until the half-width of `metric` is within `share` of its mean, or there are `cap`."""

    metric: str
    share: float
    cap: int

    def rounds(self, start: int, block: int) -> list[range]:
        """The replications of each round after the first `start`. They are the same for every point."""
        rounds = []
        while start < self.cap:
            stop = min(self.cap, block * math.ceil(start * _GROWTH / block))
            rounds.append(range(start, stop))
            start = stop
        return rounds

    def unsettled(self, runs: pl.DataFrame, replications: int) -> NDArray[np.int64]:
        """The points that have had `replications` and need more. An unstable point has no mean to settle."""
        metric = GroupMean(self.metric)
        points = (
            runs.group_by("point")
            .agg(pl.len(), pl.col("stable").all(), *metric.tallies)
            .filter("stable", pl.col("len") == replications, self.is_missed())
        )
        return points["point"].sort().to_numpy()

    def is_missed(self) -> pl.Expr:
        """Whether a point, with the tallies of its metric, has a mean that is not yet precise enough."""
        metric = GroupMean(self.metric)
        return (metric.half_width > self.share * metric.mean.abs()).fill_null(metric.count > 0)

    def warn_of_cap(self, count: int) -> None:
        """Say how many points stopped short of the precision."""
        if count:
            warn(
                "precision-not-reached",
                f"{counted(count, 'points')} reached run.max_replications = {self.cap:,} before "
                f"{self.metric} was within ±{self.share * 100:g}%. Raise that limit, or lengthen the runs.",
            )


def target_of(model: Model[Any], scenario: Document) -> Target | None:
    """What the scenario's `run.precision` asks for, if it has one."""
    run = run_settings(scenario)
    if run.precision_metric is not None:
        check_metric(model, run.precision_metric, "run.precision_metric")
    if run.precision is None:
        return None
    if run.max_replications < run.replications:
        raise InputError(
            f"run.max_replications = {run.max_replications:,} is below run.replications = "
            f"{run.replications:,}. With run.precision it is the cap, so it must be at least as many."
        )
    return Target(
        metric=run.precision_metric or model.main_metric, share=run.precision, cap=run.max_replications
    )


def check_metric(model: Model[Any], metric: str, where: str) -> str:
    """Refuse a name that is not one of the model's numeric metrics."""
    schema = pl.Schema(model.schema)
    metrics = [name for name, dtype in schema.items() if dtype.is_numeric() and name not in FLAGS]
    if metric not in metrics:
        raise InputError(f"{where} = {metric!r} is not a {model.name} metric. {suggest(metric, metrics)}")
    return metric


def summarise(runs: Frame, model: Model[Any], *, scenario: Document | PathLike | None = None) -> Frame:
    """Average the replications of each point, with 95% intervals.

    Parameters
    ----------
    runs : polars.DataFrame or polars.LazyFrame
        A row for each replication of each point, as `run_points` returns.
    model : Model
        The model that gave the rows.
    scenario : str, path or scenario, optional
        If it has `run.precision`, a column `hit_cap` marks the points that stopped short of that precision.

    Returns
    -------
    polars.DataFrame or polars.LazyFrame
        A row for each point, lazy if `runs` is. It has the point's keys and totals, and for each metric `m`
        the mean `m` and the interval `m_low` to `m_high`. Lists are averaged entry by entry.

    Raises
    ------
    InputError
        If `scenario` is not one of the model's.

    Examples
    --------
    >>> from fastyard import PORT
    >>> both = {"point": 0, "trains": 50, "stable": True, "converged": True}
    >>> runs = pl.DataFrame({**both, "stay_h": [3.0, 5.0]})
    >>> summarise(runs, PORT).select("replications", "trains", "stay_h").rows()
    [(2, 100, 4.0)]
    """
    target = None if scenario is None else target_of(model, scenario_for(model, scenario))
    points = summarise_lazily(runs.lazy(), model.schema.names, target)
    return points.collect() if isinstance(runs, pl.DataFrame) else points


def summarise_lazily(runs: pl.LazyFrame, results: Collection[str], target: Target | None) -> pl.LazyFrame:
    """`summarise` without the model. Columns that are not among `results` are keys."""
    schema = runs.collect_schema()
    keys = [name for name in schema if name not in (*results, "point", "replication")]
    gathered = [
        *(pl.col(name).first() for name in keys),
        pl.len().cast(pl.Int64).alias("replications"),
        pl.col("trains").cast(pl.Int64).sum(),
        pl.col("stable", "converged").all(),
    ]
    shown = []
    for name in (name for name in schema if name in results and name not in FLAGS):
        aggregates, columns = _metric(name, schema[name])
        gathered += aggregates
        shown += columns
    marks = []
    if target:
        hit_cap = pl.col("stable") & (pl.col("replications") >= target.cap) & target.is_missed()
        marks.append(hit_cap.alias("hit_cap"))
    points = runs.group_by("point").agg(gathered)
    return points.select("point", *keys, "replications", *FLAGS, *marks, *shown).sort("point")


def _metric(name: str, dtype: pl.DataType) -> tuple[list[pl.Expr], list[pl.Expr]]:
    """What to gather for one metric within each point, and the columns to make of that."""
    value, count = pl.col(name), pl.col(f"{name}.count")
    tally = value.count().alias(f"{name}.count")
    # Where only some replications are overloaded, the mean of the others would flatter the design.
    is_fair = pl.col("stable") | (count == pl.col("replications"))
    if isinstance(dtype, pl.List):
        mean = value.map_batches(_mean_by_position, pl.List(pl.Float64), is_elementwise=True)
        return [value, tally], [pl.when(is_fair & (count > 0)).then(mean).alias(name)]
    if not dtype.is_numeric():
        return [value.all() if dtype == pl.Boolean else value.first()], [value]

    metric = GroupMean(name)
    mean = pl.when(is_fair).then(metric.mean)
    return metric.tallies, [
        mean.alias(name),
        (mean - metric.half_width).alias(f"{name}_low"),
        (mean + metric.half_width).alias(f"{name}_high"),
    ]


def _mean_by_position(points: pl.Series) -> pl.Series:
    """Each point's lists, averaged entry by entry. A list counts as 0 beyond its end."""
    by_point = points.list.drop_nulls().rechunk().to_arrow()
    lists = by_point.flatten()
    list_counts, lengths = np.diff(by_point.offsets), np.diff(lists.offsets)
    owners = np.repeat(np.arange(len(points)), list_counts)
    widths = np.zeros(len(points), np.int64)
    np.maximum.at(widths, owners, lengths)
    starts = np.concatenate([[0], widths.cumsum()])
    # Where each entry is added: its own place in the flat input, moved to its point's place in the output.
    moves = starts[owners] - (lengths.cumsum() - lengths)
    places = np.arange(lengths.sum()) + np.repeat(moves, lengths)
    sums = np.bincount(places, pl.Series(lists.flatten()).to_numpy(), starts[-1])
    means = pl.Series(sums / np.repeat(list_counts, widths), dtype=pl.Float64, nan_to_null=True)
    return pl.Series(pa.LargeListArray.from_arrays(pl.Series(starts).to_arrow(), means.to_arrow()))
