"""From the metrics of designs to their scores and rank, and whether the best one's lead is beyond chance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.intervals import t_factor
from fastyard.port.formulas import Formulas, Queues
from fastyard.port.formulas.base import Floats
from fastyard.port.rows.loads import loads_of
from fastyard.port.rows.model import PORT
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import Scenario
from fastyard.port.sizing.fuzzy import (
    MEMBERSHIPS,
    Goals,
    in_order,
    membership,
    on_pareto_front,
    within_limits,
)
from fastyard.port.sizing.search import POOL_KEYS, Search, numbers_at
from fastyard.sweep import Points, Store, run_points, summarise
from fastyard.sweep.model import Progress

LOADS = ("crew_load", "tippler_load")
LIMITED = ("crew_wait_h", "tippler_wait_h", "outside_wait_h", "tracks_mean")
UTILISATIONS = {"crew_utilisation": "crews", "tippler_utilisation": "tipplers"}
METRICS = (*LOADS, *UTILISATIONS, *LIMITED, "stay_h")
# All that sizing reads of a simulation.
RESULTS = ("stable", "converged", *METRICS, "yard_load", "tracks_share")

_SCORES = ("crew_score", "tippler_score", "stay_score")
_INTERVALS = tuple(name + end for name in (*LIMITED, "stay_h") for end in ("_low", "_high"))
# What is known of each point, by simulation or by formulas. Formulas leave some of it null.
_METRICS_SCHEMA = pl.Schema(
    {
        **dict.fromkeys(("point", "replications"), pl.Int64()),
        **dict.fromkeys(("stable", "converged", "beyond_fit"), pl.Boolean()),
        **dict.fromkeys((*METRICS, "yard_load", *_INTERVALS), pl.Float64()),
        "tracks_share": pl.List(pl.Float64),
    }
)

# Far above any share of a limit: a design that settles is always nearer to feasible than one that does not.
OVERLOADED = 1e9


def _as_metrics(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([_METRICS_SCHEMA.to_frame(), frame], how="diagonal_relaxed").select(
        _METRICS_SCHEMA.names()
    )


def _from_points(points: pl.LazyFrame) -> pl.DataFrame:
    return _as_metrics(
        points.select("point", "replications", *RESULTS, *_INTERVALS, beyond_fit=False).collect()
    )


def simulated_metrics(runs: pl.DataFrame) -> pl.DataFrame:
    """A row for each point, from a row for each replication."""
    return _from_points(summarise(runs.lazy(), PORT))


def stored_metrics(store: Store) -> pl.DataFrame:
    """The same, for the points of a sweep that have results."""
    return _from_points(store.points)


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
            return simulated_metrics(self.runs(scenario, points))
        predicted = self.formulas.predict(Queues.at(scenario, points))
        columns: dict[str, Any] = {"point": np.arange(points.count), "outside_wait_h": np.zeros(points.count)}
        columns |= {name: np.array(values) for name, values in predicted.items() if name in METRICS}
        # Formulas may give an overloaded design a wait, but its loads are always the simulator's.
        loads = loads_of(scenario, points)
        columns |= {"stable": loads.stable, "yard_load": loads.yard}
        lacks_wait = pl.col("stable") & pl.col("stay_h").is_null() & self.formulas.may_lack_waits
        frame = pl.DataFrame(columns, nan_to_null=True)
        return _as_metrics(frame.with_columns(converged=True, beyond_fit=lacks_wait))


def score(scenario: Scenario, points: Points, metrics: pl.DataFrame) -> Floats:
    """The crews', the tipplers' and the stay's scores, for a row of metrics a point."""
    goals, traffic = Goals.of(scenario, points), traffic_of(scenario, points)
    crew_work_h = traffic.arrival_service_h + traffic.departure_service_h
    (loop_min,) = numbers_at(scenario, points, ["yard.loop_min"])
    return np.array(
        [
            goals.utilisation_score(floats(metrics, "crew_utilisation"), crew_work_h),
            goals.utilisation_score(floats(metrics, "tippler_utilisation"), traffic.unloading_h),
            goals.stay_score(floats(metrics, "stay_h"), crew_work_h + traffic.unloading_h + loop_min / 60),
        ]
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
    goals = Goals.of(scenario, points)
    has_steady_stay = pl.col("stable") & pl.col("converged") & pl.col("stay_h").is_not_null()
    is_settled = frame.select(has_steady_stay).to_series().to_numpy()
    scores = np.where(is_settled, score(scenario, points, frame), np.nan)
    least, middle, greatest = in_order(*scores)
    limit_share, binding_limit = _tightest_limit(frame, goals, is_settled)
    feasible = within_limits([limit_share])

    order = np.lexsort(
        (frame["tipplers"], frame["crews"], -greatest, -middle, -least, ~feasible, frame["case"])
    )
    place = pl.Series("place", np.argsort(order))
    numbers = {
        "satisfaction": membership(least),
        **dict(zip(MEMBERSHIPS, membership(scores), strict=True)),
        **dict(zip(_SCORES, scores, strict=True)),
    }
    return (
        frame.with_columns(
            *(pl.Series(name, values, nan_to_null=True) for name, values in numbers.items()),
            _tracks(frame, goals.track_service_level),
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
    loads = {name: floats(frame, name) for name in (*LOADS, "yard_load")}
    shares = np.nan_to_num(
        [
            *(np.where(is_settled, share, 0) for share in limits.values()),
            *(np.where(is_settled, 0, OVERLOADED * (1 + load)) for load in loads.values()),
        ]
    )
    binding_limit = pl.Series([*limits, *loads]).gather(shares.argmax(axis=0))
    return shares.max(axis=0), binding_limit.set(frame["beyond_fit"], "fit_range")


def tracks_that_suffice(metrics: pl.DataFrame, service_level: Floats) -> pl.Series:
    """The fewest tracks that suffice for that share of the time, or null without `tracks_share`."""
    covered = pl.DataFrame(
        {"share": metrics["tracks_share"].list.eval(pl.element().cum_sum()), "level": service_level}
    ).with_row_index()
    # Rounding may leave the total a hair under a level that it truly reaches.
    falls_short = pl.col("share") < pl.col("level") - 1e-12
    counts = pl.when(pl.col("share").count() > 0).then(falls_short.sum())
    return covered.explode("share").group_by("index", maintain_order=True).agg(counts)["share"].cast(pl.Int64)


def _tracks(frame: pl.DataFrame, service_level: Floats) -> pl.Series:
    """Formulas know only the mean of occupied tracks, which is rounded up."""
    by_the_mean = frame["tracks_mean"].ceil().cast(pl.Int64, strict=False)
    return (
        tracks_that_suffice(frame, service_level).fill_null(by_the_mean).clip(lower_bound=1).alias("tracks")
    )


def on_pareto_front_of_case(judged: pl.DataFrame) -> pl.Series:
    """Whether each design is feasible, and unbeaten in its case on both utilisations and the stay."""
    feasible = judged.with_row_index("row").filter("feasible").sort("case")
    gains = feasible.select(pl.col(UTILISATIONS).fill_null(0), -pl.col("stay_h")).to_numpy()
    cuts = np.flatnonzero(np.diff(feasible["case"].to_numpy())) + 1
    pareto = np.zeros(judged.height, bool)
    pareto[feasible["row"].to_numpy()] = np.concatenate(
        [on_pareto_front(own) for own in np.split(gains, cuts)]
    )
    return pl.Series(pareto)


def runners_up(search: Search, judged: pl.DataFrame, runs: pl.LazyFrame | None) -> pl.DataFrame:
    """For each case with two feasible designs: the second, its `gap` to the best, and that gap's noise.

    The gap is in satisfaction or, where that ties, in the membership that breaks the tie. `gap_noise` is the
    half-width of its 95% interval from `runs`, paired by replication.
    """
    second = judged.filter(pl.col("rank") == 2).sort("case")
    best = judged.filter(pl.col("rank") == 1).join(second, "case", "semi").sort("case")
    # Two designs that both have a satisfaction of 0 are compared by how far they miss.
    best, second = (side.with_columns(is_tied_at_zero=best["satisfaction"] == 0) for side in (best, second))
    memberships = np.array(
        [_as_compared(side, side.select(_SCORES).to_numpy().T).T for side in (best, second)]
    )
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
        .join(designs.lazy().select("point", "case", "deciding", "is_tied_at_zero"), "point")
        .collect()
    )
    scores = score(search.scenario, search.points.take(rows["point"].to_numpy()), rows)
    deciding = np.choose(rows["deciding"].to_numpy(), _as_compared(rows, scores))
    return rows.select("case", "replication", membership=pl.Series(deciding))


def _as_compared(designs: pl.DataFrame, scores: Floats) -> Floats:
    return np.where(designs["is_tied_at_zero"].to_numpy(), scores, membership(scores))


def _half_widths(best: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    difference = pl.col("membership") - pl.col("membership_right")
    pairs = (
        best.join(second, ["case", "replication"]).group_by("case").agg(sd=difference.std(), count=pl.len())
    )
    factor = pl.Series(t_factor(pairs["count"].to_numpy()), nan_to_null=True)
    return pairs.select("case", gap_noise=pl.col("sd") * factor / pl.col("count").sqrt())
