"""The first step of sizing: designs are scored and ranked, and the best one's lead is set against chance."""

import numpy as np
import polars as pl
import polars.selectors as cs
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.intervals import group_means
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import Scenario
from fastyard.port.sizing import fuzzy, limits
from fastyard.port.sizing.fuzzy import MEMBERSHIPS, Goals, membership
from fastyard.port.sizing.judge import CAUTION, Effort, Judge, Verdict
from fastyard.port.sizing.search import POOL_KEYS, Search
from fastyard.sweep import Points, Store

UTILISATIONS = {"crew_utilisation": "crews", "tippler_utilisation": "tipplers"}

_SCORES = ("crew_score", "tippler_score", "stay_score")
_BY_REPLICATION = ("replication", *UTILISATIONS, "stay_h")
_UTILISATION_NOISE = 0.015  # more than a short run's error


def rank_designs(search: Search, judge: Judge, store: Store | None) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Every design that has results, ranked; and each case's runner-up.

    Without a store, a design gets the scenario's full run only if it might come first or second.
    """
    if judge.formulas:
        ranked = rank(search.scenario, search.points, search.case, judge.by_formulas(search.points))
        return ranked.with_columns(is_finished=True), _runners_up(search, ranked, None)

    def verdicts_on(designs: pl.DataFrame, least: Effort, most: Effort) -> dict[int, Verdict]:
        found = judge.verdicts(search.yards_of(designs), least, most)
        return dict(zip(designs["point"], found, strict=True))

    def revised(assessed: pl.DataFrame, verdicts: dict[int, Verdict]) -> pl.DataFrame:
        # A store's figures stand, since they are what its queries give.
        columns = limits.VERDICT if store else limits.SCHEMA.names()
        return assessed.update(table_of(verdicts).select({"point", *columns}), "point", include_nulls=True)

    verdicts = {}
    if store is None:
        verdicts = verdicts_on(search.designs, Effort.SHORT, Effort.FULL)
        assessed = table_of(verdicts)
    else:
        stored = store.runs.sort("point", "replication").select(cs.by_name(limits.READ, require_all=False))
        if (runs := stored.collect()).is_empty():
            raise InputError(f"{store.folder}: the sweep has no results yet. Run it again to finish it.")
        assessed = limits.assess(
            limits.allowances(search.scenario, search.points), runs, CAUTION[Effort.FULL]
        )
        # A store holds no unlimited twin of a finite yard, so the stay's increase is yet to be judged.
        finite = search.designs.filter(search.has_own_tracks(search.designs))
        hopeful = finite.join(assessed.filter("passes"), "point", "semi")
        assessed = revised(assessed, verdicts_on(hopeful, Effort.SHORT, Effort.FULL))

    while True:
        ranked = rank(search.scenario, search.points, search.case, assessed)
        found = verdicts_on(rivals_on_an_edge(ranked), Effort.FULL, Effort.LONG)
        if store is None:
            found = verdicts_on(_contenders(search, ranked), Effort.FULL, Effort.FULL) | found
        if not (found := {point: new for point, new in found.items() if new is not verdicts.get(point)}):
            break
        assessed, verdicts = revised(assessed, found), verdicts | found

    wanted = search.scenario.run.replications if store else 0
    ranked = ranked.with_columns(is_finished=pl.col("replications") >= wanted)
    if store:
        return ranked, _runners_up(search, ranked, store.runs)
    leaders = ranked.filter(pl.col("rank") <= 2)["point"]
    own = [verdicts[point].runs.select(*_BY_REPLICATION, point=pl.lit(point, pl.Int64)) for point in leaders]
    return ranked, _runners_up(search, ranked, pl.concat(own).lazy() if own else None)


def table_of(verdicts: dict[int, Verdict]) -> pl.DataFrame:
    """Rows of `limits.assess`, from verdicts by their point."""
    rows = [{**verdict.metrics, "point": point} for point, verdict in verdicts.items()]
    return pl.DataFrame(rows, limits.SCHEMA)


def rivals_on_an_edge(ranked: pl.DataFrame) -> pl.DataFrame:
    """The close calls among the designs that are at least as satisfying as their case's best."""
    least = pl.min_horizontal(_SCORES)
    best = least.filter(pl.col("rank") == 1).first().over("case").fill_null(-np.inf)
    return ranked.filter("close_call", (pl.col("rank") == 1) | (least > best))


def _contenders(search: Search, ranked: pl.DataFrame) -> pl.DataFrame:
    """The feasible designs that would come first or second, had a short run been unkind to them."""
    feasible = ranked.filter("feasible")
    at_best = feasible.with_columns(
        pl.col(UTILISATIONS) + _UTILISATION_NOISE,
        stay_h=(2 * pl.col("stay_h_low") - pl.col("stay_h")).fill_null(pl.col("stay_h")),
    )
    hope = _scores(search.scenario, search.points.take(feasible["point"].to_numpy()), at_best).min(axis=0)
    to_beat = pl.min_horizontal(_SCORES).filter(pl.col("rank") <= 2).min().over("case")
    return feasible.filter(pl.Series(hope) >= to_beat)


def _scores(scenario: Scenario, points: Points, metrics: pl.DataFrame) -> Numbers:
    """The crews', the tipplers' and the stay's scores, for a row of metrics a point."""
    return np.array(Goals.of(scenario, points).scores(*metrics.select(*UTILISATIONS, "stay_h").to_numpy().T))


def rank(scenario: Scenario, points: Points, case: NDArray[np.int64], assessed: pl.DataFrame) -> pl.DataFrame:
    """Rank designs within their cases. `assessed` has a row for each of the points that has results."""
    rows = assessed["point"].to_numpy()
    points = points.take(rows)
    frame = assessed.rename({"passes": "feasible"}).with_columns(
        pl.Series("case", case[rows]),
        *(pl.Series(pool, points.columns[key]) for pool, key in POOL_KEYS.items()),
    )
    frame = frame.with_columns(_pooled(name, pool) for name, pool in UTILISATIONS.items())
    scores = np.where(frame["settles"].to_numpy(), _scores(scenario, points, frame), np.nan)
    least, middle, greatest = fuzzy.in_order(*scores)
    order = np.lexsort(
        (frame["tipplers"], frame["crews"], -greatest, -middle, -least, ~frame["feasible"], frame["case"])
    )
    place = pl.lit(pl.Series(np.argsort(order)))
    numbers = {
        "satisfaction": membership(least),
        **dict(zip(MEMBERSHIPS, membership(scores), strict=True)),
        **dict(zip(_SCORES, scores, strict=True)),
    }
    return frame.with_columns(
        *(pl.Series(name, values, nan_to_null=True) for name, values in numbers.items()),
        place=place,
    ).with_columns(rank=pl.when("feasible").then(pl.col("place") - pl.col("place").min().over("case") + 1))


def _pooled(utilisation: str, pool: str) -> pl.Expr:
    """In a steady state a pool's utilisation does not depend on the other pool's size.

    Simulated values differ by a hair all the same, and that hair would break the ties between designs.
    """
    is_steady = pl.col("stable") & pl.col("converged")
    is_longest = is_steady & (pl.col("trains") == pl.col("trains").filter(is_steady).max())
    pooled = pl.col(utilisation).filter(is_longest).mean().over("case", pool)
    return pl.when(is_steady).then(pooled).otherwise(utilisation).alias(utilisation)


def on_pareto_front_of_case(ranked: pl.DataFrame) -> pl.Series:
    """Whether each design is feasible, and unbeaten in its case on both utilisations and the stay."""
    feasible = ranked.with_row_index("row").filter("feasible").sort("case")
    gains = feasible.select(pl.col(UTILISATIONS).fill_null(0), -pl.col("stay_h")).to_numpy()
    cuts = np.flatnonzero(np.diff(feasible["case"].to_numpy())) + 1
    pareto = np.zeros(ranked.height, bool)
    pareto[feasible["row"].to_numpy()] = np.concatenate(
        [fuzzy.on_pareto_front(own) for own in np.split(gains, cuts)]
    )
    return pl.Series(pareto)


def _runners_up(search: Search, ranked: pl.DataFrame, runs: pl.LazyFrame | None) -> pl.DataFrame:
    """For each case with two feasible designs: the second, its `gap` to the best, and that gap's noise.

    The gap is in satisfaction or, where that ties, in the membership that breaks the tie. `gap_noise` is the
    half-width of its 95% interval from `runs`, paired by replication.
    """
    second = ranked.filter(pl.col("rank") == 2).sort("case")
    best = ranked.filter(pl.col("rank") == 1).join(second, "case", "semi").sort("case")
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
        return frame
    first, other = (
        _by_replication(search, side.with_columns(deciding=pl.Series(places)), runs)
        for side, places in zip((best, second), order[:, rows, level], strict=True)
    )
    pairs = first.join(other, ["case", "replication"])
    noise = group_means(pairs, ["case"], lead=pl.col("membership") - pl.col("membership_right"))
    return frame.join(noise.select("case", gap_noise="lead_half_width"), "case", "left").with_columns(
        gap_exceeds_noise=pl.col("gap") > pl.col("gap_noise")
    )


def _by_replication(search: Search, designs: pl.DataFrame, runs: pl.LazyFrame) -> pl.DataFrame:
    """The deciding membership of each design, in each of its replications."""
    rows = (
        runs.select("point", *_BY_REPLICATION)
        .join(designs.lazy().select("point", "case", "deciding", "is_tied_at_zero"), "point")
        .collect()
    )
    scores = _scores(search.scenario, search.points.take(rows["point"].to_numpy()), rows)
    deciding = np.choose(rows["deciding"].to_numpy(), _as_compared(rows, scores))
    return rows.select("case", "replication", membership=pl.Series(deciding))


def _as_compared(designs: pl.DataFrame, scores: Numbers) -> Numbers:
    return np.where(designs["is_tied_at_zero"].to_numpy(), scores, membership(scores))
