"""From a row per replication to a row per point."""

from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
import polars as pl
import pyarrow as pa

from fastyard.config import Document
from fastyard.intervals import t_factor
from fastyard.sweep.model import Model
from fastyard.sweep.precision import FLAGS, Target, target_of

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


def summarise(runs: Frame, model: Model[Any], *, scenario: Document | None = None) -> Frame:
    """A row a point, lazy if `runs` is: its keys, its totals, and each metric `m` with `m_low` and `m_high`.

    Lists are averaged by position. Given a `scenario` with `run.precision`, `hit_cap` marks the points that
    stopped short of it.
    """
    target = target_of(model, scenario) if scenario else None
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
    points = (
        runs.group_by("point")
        .agg(gathered)
        .select("point", *keys, "replications", *FLAGS, *shown)
        .sort("point")
    )
    if target is None:
        return points
    mean, high = pl.col(target.metric), pl.col(f"{target.metric}_high")
    is_short = (high - mean > target.share * mean.abs()).fill_null(mean.is_not_null())
    hit_cap = pl.col("stable") & (pl.col("replications") >= target.cap) & is_short
    leading = ["point", *keys, "replications", *FLAGS]
    return points.select(*leading, hit_cap.alias("hit_cap"), pl.exclude(leading))


def _metric(name: str, dtype: pl.DataType) -> tuple[list[pl.Expr], list[pl.Expr]]:
    """What to gather for one metric within each point, and the columns to make of that."""
    value, count = pl.col(name), pl.col(f"{name}.count")
    counted = value.count().alias(f"{name}.count")
    # Where only some replications are overloaded, the mean of the others would flatter the design.
    is_fair = pl.col("stable") | (count == pl.col("replications"))
    if isinstance(dtype, pl.List):
        mean = value.map_batches(_mean_by_position, pl.List(pl.Float64), is_elementwise=True)
        return [value, counted], [pl.when(is_fair & (count > 0)).then(mean).alias(name)]
    if not dtype.is_numeric():
        return [value.all() if dtype == pl.Boolean else value.first()], [value]

    number = value.cast(pl.Float64)
    least, greatest, sd = (pl.col(f"{name}.{part}") for part in ("min", "max", "sd"))
    gathered = [
        counted,
        number.mean(),
        number.min().alias(f"{name}.min"),
        number.max().alias(f"{name}.max"),
        number.std().alias(f"{name}.sd"),
    ]
    # A constant, such as a load, comes back exactly.
    is_constant = least == greatest
    mean = pl.when(is_fair).then(pl.when(is_constant).then(least).otherwise(value))
    factor = count.map_batches(_t_factors, pl.Float64, is_elementwise=True)
    half_width = factor * pl.when(is_constant).then(0.0).otherwise(sd) / count.sqrt()
    return gathered, [
        mean.alias(name),
        (mean - half_width).alias(f"{name}_low"),
        (mean + half_width).alias(f"{name}_high"),
    ]


def _t_factors(counts: pl.Series) -> pl.Series:
    return pl.Series(t_factor(counts.to_numpy()), nan_to_null=True)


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
