"""What a design costs a year, and which design costs least."""

import numpy as np
import polars as pl

from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import MAX_TRACKS
from fastyard.port.sizing.search import POOL_KEYS, Search, numbers_at
from fastyard.port.sizing.tracks import SMALLEST_YARD, TrackSizer

DESIGN = ("case", *POOL_KEYS)

_PRICES = [f"costs.{name}" for name in ("crew_per_year", "tippler_per_year", "track_per_year", "train_per_h")]
# Holding trains outside lets the empty ones reach a crew sooner, so a finite yard can shorten the stay a
# little.
_LEAST_STAY_FACTOR = 0.97
_NEGLIGIBLE_DELAY = 1.001  # no more tracks are tried once the stay is this near to an unlimited yard's
_DESIGNS_A_ROUND = 4  # of each case


def has_costs(search: Search) -> bool:
    """Whether any price is given, in `[costs]` or in `[sweep]`."""
    return any(prices.any() for prices in numbers_at(search.scenario, search.points, _PRICES))


def has_own_tracks(search: Search, designs: pl.DataFrame) -> pl.Series:
    """The designs whose case sets `yard.tracks`. Such a yard is paid for whole, whatever it needs."""
    return pl.Series(numbers_at(search.scenario, search.points_of(designs), ["yard.tracks"])[0] > 0)


def cost_per_year(search: Search, designs: pl.DataFrame, tracks: pl.Expr, stay_h: pl.Expr) -> pl.Series:
    """Staff, equipment, and the hours that trains stay. Null if the scenario has no prices."""
    if designs.is_empty() or not has_costs(search):
        return pl.Series("cost_per_year", [None] * designs.height, pl.Float64)
    scenario, points = search.scenario, search.points_of(designs)
    crew, tippler, track, train_hour = map(pl.Series, numbers_at(scenario, points, _PRICES))
    others = numbers_at(scenario, points, ["yard.departure_crews", "yard.tracks", "demand.operating_days"])
    departure_crews, own_tracks, days = map(pl.Series, others)
    trains_per_year = pl.Series(traffic_of(scenario, points).trains_per_h) * 24 * days
    cost = (
        (pl.col("crews") + departure_crews) * crew
        + pl.col("tipplers") * tippler
        + pl.when(own_tracks > 0).then(own_tracks).otherwise(tracks) * track
        + stay_h * trains_per_year * train_hour
    )
    return designs.select(cost_per_year=cost).to_series()


def cost_as_built(search: Search, designs: pl.DataFrame) -> pl.Series:
    """The cost with the tracks to build where those are known, and otherwise with `tracks`."""
    is_built = pl.col("confirmed_tracks").is_not_null() & ~has_own_tracks(search, designs)
    tracks = pl.when(is_built).then("confirmed_tracks").otherwise("tracks")
    return cost_per_year(
        search, designs, tracks, pl.when(is_built).then("confirmed_stay_h").otherwise("stay_h")
    )


def build_the_cheap(search: Search, sizer: TrackSizer, feasible: pl.DataFrame) -> pl.DataFrame:
    """The yards to build for every feasible design that might turn out to be its case's cheapest."""
    traffic = traffic_of(search.scenario, search.points_of(feasible))
    # The trains that crews are working on stand on tracks.
    at_crews = traffic.trains_per_h * (traffic.arrival_service_h + traffic.departure_service_h)
    fewest_tracks = pl.lit(pl.Series(np.maximum(np.ceil(at_crews), SMALLEST_YARD)))
    least_cost = cost_per_year(search, feasible, fewest_tracks, _LEAST_STAY_FACTOR * pl.col("stay_h"))
    estimate = cost_per_year(search, feasible, pl.col("tracks"), pl.col("stay_h"))
    pending = feasible.with_columns(least_cost=least_cost, estimate=estimate).sort("estimate", *DESIGN)

    rounds: list[pl.DataFrame] = []
    while pending.height:
        tried = pending.group_by("case", maintain_order=True).head(_DESIGNS_A_ROUND)
        tried = tried.hstack(sizer.yards_to_build(tried))
        rounds.append(tried.with_columns(cost_as_built(search, tried)))
        costs = (
            pl.concat(rounds)
            .drop_nulls("confirmed_tracks")
            .group_by("case")
            .agg(best=pl.min("cost_per_year"))
        )
        pending = (
            pending.join(tried, DESIGN, "anti", maintain_order="left")
            .join(costs, "case", "left", maintain_order="left")
            .filter(pl.col("best").is_null() | (pl.col("least_cost") <= pl.col("best")))
            .drop("best")
        )
    return pl.concat(rounds).drop("least_cost", "estimate")


def with_larger_yards(search: Search, sizer: TrackSizer, built: pl.DataFrame) -> pl.DataFrame:
    """The built designs, and the same with more tracks, wherever trains' hours might pay for those.

    `confirmed_tracks`, `tracks_for_empties`, `confirmed_stay_h` and `cost_per_year` describe each row's yard.
    """
    yards, growing = built, built.filter(~has_own_tracks(search, built))
    while growing.height:
        larger = growing.with_columns(tracks=pl.col("confirmed_tracks") + 1)
        at_best = cost_per_year(search, larger, pl.col("tracks"), pl.col("stay_h"))
        best = yards.filter("passes").group_by("case").agg(best=pl.min("cost_per_year"))
        larger = (
            larger.with_columns(at_best=at_best)
            .join(best, "case", maintain_order="left")
            .filter(pl.col("at_best") < pl.col("best"), pl.col("tracks") <= MAX_TRACKS)
            .filter(pl.col("confirmed_stay_h") > _NEGLIGIBLE_DELAY * pl.col("stay_h"))
            .drop("at_best", "best")
        )
        split = sizer.best_splits(larger)
        growing = larger.with_columns(
            split["tracks_for_empties"],
            split["passes"],
            confirmed_tracks="tracks",
            confirmed_stay_h=split["stay_h"],
        )
        growing = growing.with_columns(cost_as_built(search, growing))
        yards = pl.concat([yards, growing])
    return yards.filter("passes")
