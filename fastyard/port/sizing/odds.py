"""From the optimum of each draw to the probability that each count of each resource suffices."""

import numpy as np
import polars as pl

from fastyard.errors import InputError
from fastyard.port.sizing.search import Search

RESOURCES = ("crews", "tipplers", "tracks")
MAX_DRAWN_CASES = 1_000

SCHEMA = pl.Schema({"case": pl.Int64, "resource": pl.String, "count": pl.Int64, "probability": pl.Float64})


def check_cases(search: Search) -> None:
    """Refuse more cases than can each be drawn for in reasonable time."""
    if search.cases.height > MAX_DRAWN_CASES:
        raise InputError(
            f"[sweep]: {search.cases.height:,} cases is over the limit of {MAX_DRAWN_CASES:,} "
            "for sizing by random draws. Sweep fewer keys beside yard.crews and yard.tipplers."
        )


def probabilities_of(case: int, optima: pl.DataFrame, draws: int) -> pl.DataFrame:
    """The share of all `draws` whose optimum has at most each count. Unmet draws have no row in `optima`."""
    frames = [SCHEMA.to_frame()]
    for resource in RESOURCES if optima.height else ():
        met = np.bincount(optima[resource].to_numpy()).cumsum()[1:]
        columns = {
            "case": case,
            "resource": resource,
            "count": np.arange(1, len(met) + 1),
            "probability": met / draws,
        }
        frames.append(pl.DataFrame(columns, SCHEMA))
    return pl.concat(frames)


def least_sufficient(probabilities: pl.DataFrame, confidence: float) -> dict[str, int | None]:
    """The least count of each resource that reaches `confidence`; all None if too many draws are unmet."""
    reached = probabilities.filter(pl.col("probability") >= confidence)
    counts = dict(reached.group_by("resource").agg(pl.col("count").min()).iter_rows())
    return {resource: counts.get(resource) for resource in RESOURCES}
