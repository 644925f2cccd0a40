"""`run.precision`: the rounds in which replications are added, and which points go on to the next."""

import math
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import Document, Section
from fastyard.errors import InputError, suggest, warn
from fastyard.intervals import t_factor
from fastyard.sweep.model import Model
from fastyard.sweep.settings import run_settings

FLAGS = ("trains", "stable", "converged")
_GROWTH = 1.5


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
        value = pl.col(self.metric).cast(pl.Float64)
        points = (
            runs.group_by("point")
            .agg(pl.len(), pl.col("stable").all(), count=value.count(), mean=value.mean(), sd=value.std())
            .filter("stable", pl.col("len") == replications, pl.col("count") > 0)
            .sort("point")
        )
        count, mean, sd = (points[name].to_numpy() for name in ("count", "mean", "sd"))
        is_settled = t_factor(count) * sd / np.sqrt(count) <= self.share * np.abs(mean)
        return points["point"].to_numpy()[~is_settled]

    def warn_of_cap(self, count: int) -> None:
        """Say how many points stopped short of the precision."""
        if count:
            warn(
                f"{count:,} point{'s' * (count != 1)} reached run.max_replications = {self.cap:,} before "
                f"{self.metric} was within ±{self.share * 100:g}%. Raise that cap, or lengthen the runs."
            )


def check_metric(model: Model[Any], metric: str, where: str) -> str:
    """Refuse a name that is not one of the model's numeric metrics."""
    schema = pl.Schema(model.schema)
    metrics = [name for name, dtype in schema.items() if dtype.is_numeric() and name not in FLAGS]
    if metric not in metrics:
        raise InputError(f"{where} = {metric!r} is not a {model.name} metric. {suggest(metric, metrics)}")
    return metric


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
