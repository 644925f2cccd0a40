"""Tests a track count by simulating the yard that has just those tracks."""

import polars as pl

from fastyard.port.scenario import MAX_TRACKS
from fastyard.port.sizing.ranking import Evaluator, judge
from fastyard.port.sizing.search import POOL_KEYS, Search, numbers_at, with_columns
from fastyard.sweep import Points

# A yard needs a track for a loaded train and one in reserve.
SMALLEST_YARD = 2

_TRIED = pl.Schema(
    {
        "case": pl.Int64,
        "tracks": pl.Int64,
        "passes": pl.Boolean,
        "outside_wait_h": pl.Float64,
        "stay_h": pl.Float64,
    }
)


def confirm(search: Search, designs: pl.DataFrame, workers: int | None) -> pl.DataFrame:
    """How each design runs in a yard of just its tracks, and the fewest from there up that pass.

    A yard passes if it is within the limits, and adds no more than `max_stay_increase` to the stay.
    """

    def simulate(points: Points, cases: pl.Series) -> pl.DataFrame:
        metrics = Evaluator(workers=workers).metrics(search.scenario, points)
        return judge(search.scenario, points, cases.to_numpy(), metrics)

    pending = designs.filter("stable", pl.col("tracks") <= MAX_TRACKS).select("case", *POOL_KEYS, "tracks")
    tried = [_TRIED.to_frame()]
    if pending.height:
        points = search.points_of(pending)
        roomy = simulate(points, pending["case"])
        (increase,) = numbers_at(search.scenario, points, ["sizing.max_stay_increase"])
        tracks = pl.col("tracks").clip(lower_bound=SMALLEST_YARD)
        # Bisection's upper end: a yard with a few tracks more than were ever occupied turns no train away.
        ample = pl.max_horizontal(tracks, roomy["tracks_share"].list.len() + 2).clip(upper_bound=MAX_TRACKS)
        pending = pending.with_columns(
            tracks,
            too_few=tracks - 1,
            enough=pl.when(roomy["feasible"]).then(ample).otherwise(tracks) + 1,
            longest_stay_h=roomy["stay_h"] * (1 + increase),
        )
    while pending.height:
        points = with_columns(search.points_of(pending), {"yard.tracks": pending["tracks"].to_numpy()})
        finite = simulate(points, pending["case"])
        passes = (finite["feasible"] & (finite["stay_h"] <= pending["longest_stay_h"])).fill_null(False)
        tried.append(finite.with_columns(pending["tracks"], passes=passes).select(_TRIED.names()))
        pending = (
            pending.with_columns(
                too_few=pl.when(passes).then("too_few").otherwise("tracks"),
                enough=pl.when(passes).then("tracks").otherwise("enough"),
            )
            .with_columns(tracks=(pl.col("too_few") + pl.col("enough")) // 2)
            .filter(pl.col("tracks") > pl.col("too_few"))
        )
    yards = pl.concat(tried).sort("case", "tracks")
    own = yards.unique("case", keep="first").select(
        "case", pl.col("outside_wait_h", "stay_h").name.prefix("finite_")
    )
    passing = yards.filter("passes").unique("case", keep="first")
    return own.join(
        passing.select("case", pl.col("tracks", "stay_h").name.prefix("confirmed_")), "case", "left"
    )
