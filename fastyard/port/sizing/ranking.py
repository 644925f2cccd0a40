"""From the metrics of designs to their scores and rank, and whether the best one's lead is beyond chance."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.intervals import t_factor
from fastyard.port.formulas import Formulas, Queues
from fastyard.port.formulas.base import Floats
from fastyard.port.model import PORT
from fastyard.port.scenario import Scenario
from fastyard.port.sizing.fuzzy import MEMBERSHIPS, Goals, in_order
from fastyard.port.sizing.search import POOL_KEYS, Search, numbers_at
from fastyard.port.traffic import traffic_of
from fastyard.sweep import Points, run_points, summarise
from fastyard.sweep.model import Progress

LOADS = ("crew_load", "tippler_load")
LIMITED = ("crew_wait_h", "tippler_wait_h", "outside_wait_h", "tracks_mean")
UTILISATIONS = {"crew_utilisation": "crews", "tippler_utilisation": "tipplers"}
METRICS = (*LOADS, *UTILISATIONS, *LIMITED, "stay_h")
# All that sizing reads of a simulation.
RESULTS = ("stable", "converged", *METRICS, "yard_load", "tracks_share")

# Far above any share of a limit: a design that settles is always nearer to feasible than one that does not.
_UNSETTLED = 1e9


@dataclass(frozen=True)
class Evaluator:
    """Where metrics come from: a set of formulas, or with none the simulator."""

    formulas: Formulas | None = None
    workers: int | None = None

    def runs(self, scenario: Scenario, points: Points, progress: Progress | None = None) -> pl.DataFrame:
        """A simulated row for each point and replication."""
        return run_points(PORT, scenario, points, workers=self.workers, progress=progress).select(
            "point", "replication", "trains", *RESULTS
        )

    def metrics(self, scenario: Scenario, points: Points) -> pl.DataFrame:
        """A row for each point, numbered by `point`."""
        if self.formulas is None:
            return summarise(self.runs(scenario, points), PORT)
        predicted = self.formulas.predict(Queues.at(scenario, points))
        columns = {"point": np.arange(points.count), "outside_wait_h": np.zeros(points.count)}
        columns |= {name: np.array(values) for name, values in predicted.items() if name in RESULTS}
        lacks_wait = pl.col("stable") & pl.col("stay_h").is_null() & self.formulas.may_lack_waits
        return pl.DataFrame(columns, nan_to_null=True).with_columns(converged=True, beyond_fit=lacks_wait)


@dataclass(frozen=True)
class Yardstick:
    """What the metrics of some points are measured against."""

    goals: Goals
    trains_per_h: Floats
    crew_work_h: Floats
    unloading_h: Floats
    # The stay of a train that never waits.
    service_h: Floats

    @classmethod
    def of(cls, scenario: Scenario, points: Points) -> "Yardstick":
        traffic = traffic_of(scenario, points)
        crew_work_h = traffic.arrival_service_h + traffic.departure_service_h
        (loop_min,) = numbers_at(scenario, points, ["yard.loop_min"])
        service_h = crew_work_h + traffic.unloading_h + loop_min / 60
        return cls(
            Goals.of(scenario, points), traffic.trains_per_h, crew_work_h, traffic.unloading_h, service_h
        )

    def memberships(self, metrics: pl.DataFrame) -> tuple[Floats, Floats, Floats]:
        """The crews', the tipplers' and the stay's, for a row of metrics a point."""
        return (
            self.goals.utilisation_membership(floats(metrics, "crew_utilisation"), self.crew_work_h),
            self.goals.utilisation_membership(floats(metrics, "tippler_utilisation"), self.unloading_h),
            self.goals.stay_membership(floats(metrics, "stay_h"), self.service_h),
        )


def floats(frame: pl.DataFrame, name: str) -> Floats:
    """A column, with NaN for null."""
    return frame[name].cast(pl.Float64).to_numpy()


def judge(scenario: Scenario, points: Points, case: NDArray[np.int64], metrics: pl.DataFrame) -> pl.DataFrame:
    """Rank designs within their cases. `metrics` has a row for each of the points that has results.

    `limit_share` is the greatest share used of any limit, and `binding_limit` names that limit.
    """
    rows = metrics["point"].to_numpy()
    points = points.take(rows)
    frame = _with_pooled_utilisation(
        metrics.with_columns(
            pl.Series("case", case[rows]),
            *(pl.Series(pool, points.columns[key]) for pool, key in POOL_KEYS.items()),
        )
    )
    yardstick = Yardstick.of(scenario, points)
    is_settled = frame.select(pl.col("converged") & pl.col("stay_h").is_not_null()).to_series().to_numpy()
    memberships = [np.where(is_settled, values, np.nan) for values in yardstick.memberships(frame)]
    satisfaction, middle, greatest = in_order(*memberships)
    limit_share, binding_limit = _tightest_limit(frame, yardstick.goals, is_settled)
    feasible = limit_share <= 1

    order = np.lexsort(
        (frame["tipplers"], frame["crews"], -greatest, -middle, -satisfaction, ~feasible, frame["case"])
    )
    place = pl.Series("place", np.argsort(order))
    numbers = {"satisfaction": satisfaction, **dict(zip(MEMBERSHIPS, memberships, strict=True))}
    return (
        frame.with_columns(
            *(pl.Series(name, values, nan_to_null=True) for name, values in numbers.items()),
            _tracks(frame, yardstick.goals.track_service_level),
            place,
            feasible=feasible,
            limit_share=limit_share,
            binding_limit=binding_limit,
        )
        .with_columns(rank=pl.when("feasible").then(pl.col("place") - pl.col("place").min().over("case") + 1))
        .drop("place")
    )


def _with_pooled_utilisation(frame: pl.DataFrame) -> pl.DataFrame:
    """In a steady state a pool's utilisation does not depend on the other pool's size.

    Simulated values differ by a hair all the same, and that hair would break the ties between designs.
    """
    is_steady = pl.col("stable") & pl.col("converged")
    return frame.with_columns(
        pl.when(is_steady)
        .then(pl.col(name).filter(is_steady).mean().over("case", pool))
        .otherwise(name)
        .alias(name)
        for name, pool in UTILISATIONS.items()
    )


def _tightest_limit(
    frame: pl.DataFrame, goals: Goals, is_settled: NDArray[np.bool_]
) -> tuple[Floats, pl.Series]:
    limits = goals.limit_shares(*(floats(frame, name) for name in LIMITED))
    loads = {name: floats(frame, name) for name in (*LOADS, "yard_load") if name in frame.columns}
    shares = np.nan_to_num(
        [
            *(np.where(is_settled, share, 0) for share in limits.values()),
            *(np.where(is_settled, 0, _UNSETTLED * (1 + load)) for load in loads.values()),
        ]
    )
    binding_limit = pl.Series([*limits, *loads]).gather(shares.argmax(axis=0))
    if "beyond_fit" in frame.columns:
        binding_limit = binding_limit.set(frame["beyond_fit"], "fit_range")
    return shares.max(axis=0), binding_limit


def _tracks(frame: pl.DataFrame, service_level: Floats) -> pl.Series:
    """The fewest tracks that suffice for that share of the time. Formulas know only the mean, rounded up."""
    if "tracks_share" not in frame.columns:
        tracks = frame["tracks_mean"].ceil().cast(pl.Int64, strict=False)
    else:
        covered = pl.DataFrame(
            {"share": frame["tracks_share"].list.eval(pl.element().cum_sum()), "level": service_level}
        ).with_row_index()
        # Rounding may leave the total a hair under a level that it truly reaches.
        falls_short = pl.col("share") < pl.col("level") - 1e-12
        tracks = (
            covered.explode("share")
            .group_by("index", maintain_order=True)
            .agg(pl.when(pl.col("share").count() > 0).then(falls_short.sum()))["share"]
        )
    return tracks.cast(pl.Int64).clip(lower_bound=1).alias("tracks")


def runners_up(search: Search, judged: pl.DataFrame, runs: pl.LazyFrame | None) -> pl.DataFrame:
    """For each case with two feasible designs: the second, its `gap` to the best, and that gap's noise.

    The gap is in satisfaction or, where that ties, in the membership that breaks the tie. `gap_noise` is the
    half-width of its 95% interval from `runs`, paired by replication.
    """
    second = judged.filter(pl.col("rank") == 2).sort("case")
    best = judged.filter(pl.col("rank") == 1).join(second, "case", "semi").sort("case")
    memberships = np.array([side.select(MEMBERSHIPS).to_numpy() for side in (best, second)])
    order, rows = memberships.argsort(axis=2, kind="stable"), np.arange(best.height)
    gaps = np.subtract(*np.take_along_axis(memberships, order, axis=2))
    level = (gaps != 0).argmax(axis=1)
    frame = second.select(
        "case",
        pl.col("crews", "tipplers", "satisfaction").name.prefix("runner_up_"),
        gap=pl.Series(gaps[rows, level], dtype=pl.Float64),
    )
    if runs is None or frame.is_empty():
        frame = frame.with_columns(gap_noise=pl.lit(None, pl.Float64))
    else:
        deciding = order[:, rows, level]
        sides = [
            _by_replication(search, side.with_columns(deciding=pl.Series(places)), runs)
            for side, places in zip((best, second), deciding, strict=True)
        ]
        frame = frame.join(_half_widths(*sides), "case", "left")
    return frame.with_columns(gap_exceeds_noise=pl.col("gap") > pl.col("gap_noise"))


def _by_replication(search: Search, designs: pl.DataFrame, runs: pl.LazyFrame) -> pl.DataFrame:
    """The deciding membership of each design, in each of its replications."""
    rows = (
        runs.select("point", "replication", *UTILISATIONS, "stay_h")
        .join(designs.lazy().select("point", "case", "deciding"), "point")
        .collect()
    )
    yardstick = Yardstick.of(search.scenario, search.points.take(rows["point"].to_numpy()))
    membership = np.choose(rows["deciding"].to_numpy(), yardstick.memberships(rows))
    return rows.select("case", "replication", membership=pl.Series(membership))


def _half_widths(best: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    difference = pl.col("membership") - pl.col("membership_right")
    pairs = (
        best.join(second, ["case", "replication"]).group_by("case").agg(sd=difference.std(), count=pl.len())
    )
    factor = pl.Series(t_factor(pairs["count"].to_numpy()), nan_to_null=True)
    return pairs.select("case", gap_noise=pl.col("sd") * factor / pl.col("count").sqrt())
