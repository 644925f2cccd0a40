"""Whether the best design's lead over the runner-up is more than the noise of the simulation."""

import numpy as np
import polars as pl

from fastyard.intervals import t_factor
from fastyard.port.sizing.fuzzy import MEMBERSHIPS
from fastyard.port.sizing.judging import UTILISATIONS, Yardstick
from fastyard.port.sizing.search import Search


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
