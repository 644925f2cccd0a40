"""A point's replications: how many it gets, and their means and intervals."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import Document, Section
from fastyard.display import counted
from fastyard.errors import InputError, suggest, warn
from fastyard.files import PathLike
from fastyard.intervals import Frame, GroupMean
from fastyard.sweep.histograms import mean_shares, percentile
from fastyard.sweep.model import Model, run_settings, scenario_for
from fastyard.sweep.run_length import advised_trains, with_shortfalls

FLAGS = ("trains", "stable", "converged")
_PERCENTILE = re.compile(r"_p\d\d$")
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
        the mean `m` and the interval `m_low` to `m_high`. Lists are averaged entry by entry. For a port,
        `too_short` marks the points at which some interval may not hold, and `too_short_for` names them.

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
    metrics = _metrics(schema, results)
    marks, verdict = [], []
    if target:
        hit_cap = pl.col("stable") & (pl.col("replications") >= target.cap) & target.is_missed()
        marks.append(hit_cap.alias("hit_cap"))
    # Costly parts get columns of their own, or Polars would work them out at each use.
    points = _tallied(runs, metrics, keys).with_columns(**_shared_parts(metrics))
    points, judged = with_shortfalls(points, _numeric(metrics))
    if judged:
        names = (pl.when(pl.col(times) > 1).then(pl.lit(name)) for name, times in judged.items())
        listed = pl.when("stable").then(pl.concat_str(names, separator=" ", ignore_nulls=True))
        verdict = [
            _is_too_short(judged.values()).alias("too_short"),
            listed.replace("", None).alias("too_short_for"),
        ]
    shown = [column for name in metrics for column in _columns(name, metrics)]
    return points.select("point", *keys, "replications", *FLAGS, *marks, *shown, *verdict).sort("point")


def shortfalls_of(runs: pl.LazyFrame, results: Collection[str]) -> pl.LazyFrame:
    """A row for each point: its flags, and for each metric the trains that it needs over those that it had.

    Rows that are not those of a queue have no such columns.
    """
    metrics = _metrics(runs.collect_schema(), results)
    points, judged = with_shortfalls(_tallied(runs, metrics), _numeric(metrics))
    return points.select("stable", "converged", **judged)


def warn_of_short_points(batches: Iterable[pl.LazyFrame], model: Model[Any]) -> int:
    """Count the points that are `too_short`. Each batch holds all the runs of its points.

    Most sweeps have a corner where some wait is too rare to measure, or the yard too near overload to
    settle. So a warning is given only for the main metric, at points that have converged.
    """
    short = misleading = 0
    most = 0.0
    for runs in batches:
        found = shortfalls_of(runs, model.schema.names)
        if model.main_metric not in found.collect_schema():
            return 0
        main = pl.when("converged").then(model.main_metric).fill_null(0)
        is_short = _is_too_short([pl.exclude(FLAGS)])
        counts = found.select(short=is_short.sum(), misleading=(main > 1).sum(), most=main.max()).collect()
        short, misleading = short + counts["short"].item(), misleading + counts["misleading"].item()
        most = max(most, counts["most"].item() or 0)
    if misleading:
        warn(
            "short-run",
            f"The run is too short at {counted(short, 'points')}, and at {misleading:,} of them even for "
            f"{model.main_metric}. In the table points, too_short marks them, and too_short_for names the "
            f"metrics whose 95% intervals may not hold. For {model.main_metric}, make run.trains "
            f"{advised_trains(1, most):,} times as large.",
        )
    return short


def _is_too_short(times_short: Iterable[pl.Expr | str]) -> pl.Expr:
    return pl.col("stable") & (~pl.col("converged") | (pl.max_horizontal(times_short).fill_null(0) > 1))


def _metrics(schema: pl.Schema, results: Collection[str]) -> dict[str, pl.DataType]:
    return {name: dtype for name, dtype in schema.items() if name in results and name not in FLAGS}


def _numeric(metrics: Mapping[str, pl.DataType]) -> list[str]:
    return [name for name, dtype in metrics.items() if dtype.is_numeric()]


def _tallied(
    runs: pl.LazyFrame, metrics: Mapping[str, pl.DataType], keys: Sequence[str] = ()
) -> pl.LazyFrame:
    """A row for each point, with all that its columns are made of."""
    gathered = [
        *(pl.col(name).first() for name in keys),
        pl.len().cast(pl.Int64).alias("replications"),
        pl.col("trains").cast(pl.Int64).sum(),
        pl.col("stable", "converged").all(),
    ]
    for name, dtype in metrics.items():
        value = pl.col(name)
        if dtype.is_numeric():
            gathered += GroupMean(name).tallies
        elif isinstance(dtype, pl.List):
            gathered += [value, value.count().alias(f"{name}.count")]
        else:
            gathered.append(value.all() if dtype == pl.Boolean else value.first())
    return runs.group_by("point").agg(gathered)


def _histogram_of(name: str, metrics: Mapping[str, pl.DataType]) -> str | None:
    """`tracks_p95` is a percentile of the histogram `tracks_share`, so it can be that of all the time."""
    histogram = _PERCENTILE.sub("_share", name)
    return histogram if histogram != name and isinstance(metrics.get(histogram), pl.List) else None


def _shared_parts(metrics: Mapping[str, pl.DataType]) -> dict[str, pl.Expr]:
    parts = {}
    for name in _numeric(metrics):
        if histogram := _histogram_of(name, metrics):
            pool = partial(percentile, share=int(name[-2:]) / 100)
            parts[f"{name}.pooled"] = pl.col(histogram).map_batches(
                pool, pl.Array(pl.Float64, 3), is_elementwise=True
            )
        else:
            parts[f"{name}.half_width"] = GroupMean(name).half_width
    return parts


def _columns(name: str, metrics: Mapping[str, pl.DataType]) -> list[pl.Expr]:
    """What a point shows of one metric."""
    count = pl.col(f"{name}.count")
    # Where only some replications are overloaded, the mean of the others would flatter the design.
    if_fair = pl.when(count > 0, pl.col("stable") | (count == pl.col("replications")))
    if isinstance(metrics[name], pl.List):
        mean = pl.col(name).map_batches(mean_shares, pl.List(pl.Float64), is_elementwise=True)
        return [if_fair.then(mean).alias(name)]
    if not metrics[name].is_numeric():
        return [pl.col(name)]

    if _histogram_of(name, metrics):
        figures = [pl.col(f"{name}.pooled").arr.get(place).fill_nan(None) for place in range(3)]
    else:
        figures = [GroupMean(name).mean, *GroupMean(name).ends(pl.col(f"{name}.half_width"))]
    ends = ("", "_low", "_high")
    return [if_fair.then(figure).alias(name + end) for figure, end in zip(figures, ends, strict=True)]
