"""The limits that a yard must keep, and the one step from a yard's runs to its verdict.

A limit's *share* is the result over what the limit allows, so a share above 1 breaks the limit. A yard
*passes* if it settles and no mean share is above 1. The verdict is a *close call* if the opposite verdict
lies within the shares' intervals.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from fastyard.intervals import GroupMean
from fastyard.port.rows.model import PORT
from fastyard.port.rows.variations import Numbers, numbers_at
from fastyard.port.scenario import Scenario
from fastyard.sweep import Points, summarise


class Limit(NamedTuple):
    """The sum of some metrics may not exceed the sum of some keys of `[sizing]`."""

    metrics: tuple[str, ...]
    keys: tuple[str, ...]
    when_broken: str


# On a tie, the first is the one that binds.
LIMITS = {
    "max_crew_wait_h": Limit(("crew_wait_h",), ("max_crew_wait_h",), "trains wait too long for crews"),
    "max_tippler_wait_h": Limit(
        ("tippler_wait_h",), ("max_tippler_wait_h",), "trains wait too long for a tippler"
    ),
    "max_tracks": Limit(("tracks_mean",), ("max_tracks",), "too many tracks are occupied on average"),
    # A small yard hides its queue outside, so that wait draws on whatever the other two leave unused.
    "outside_wait_h": Limit(
        ("crew_wait_h", "tippler_wait_h", "outside_wait_h"),
        ("max_crew_wait_h", "max_tippler_wait_h"),
        "trains wait too long in all, outside the yard and inside it",
    ),
    "max_held_outside": Limit(
        ("held_outside_share",), ("max_held_outside",), "too many trains find no track, and wait outside"
    ),
    "max_stay_increase": Limit(
        ("stay_increase",), ("max_stay_increase",), "the lack of tracks makes the stay too long"
    ),
}
# What binds in a yard that does not settle: the heaviest of these loads.
OVERLOADS = {
    "crew_load": "the crews cannot keep up",
    "tippler_load": "the tipplers cannot keep up",
    "yard_load": "the yard has too few tracks to keep up",
}
_OTHER_REASONS = {
    "fit_range": "the fit's data supports no wait",
    "confidence": "too few draws have a feasible design",
}

_LIMITED = dict.fromkeys(metric for limit in LIMITS.values() for metric in limit.metrics)
_MEANS = (*OVERLOADS, "crew_utilisation", "tippler_utilisation", *_LIMITED)
_SHARES = [f"{name}_share{end}" for name in LIMITS for end in ("", "_noise")]
_VERDICT_SCHEMA = {
    **dict.fromkeys(("passes", "close_call", "breaks_clearly"), pl.Boolean()),
    **dict.fromkeys(("limit_share", "limit_share_low", "limit_share_high", *_SHARES), pl.Float64()),
    "binding_limit": pl.String(),
}
VERDICT = list(_VERDICT_SCHEMA)
# What is known of a yard, by simulation or by formulas. Formulas leave some of it null.
SCHEMA = pl.Schema(
    {
        **dict.fromkeys(("point", "replications", "trains"), pl.Int64()),
        **dict.fromkeys(("stable", "converged", "settles"), pl.Boolean()),
        **dict.fromkeys(("load", *_MEANS, "stay_h", "stay_h_low", "stay_h_high"), pl.Float64()),
        "tracks_share": pl.List(pl.Float64),
        **_VERDICT_SCHEMA,
    }
)
# Far above any share of a limit: a yard that settles is always nearer to passing than one that does not.
OVERLOADED = 1e9
# If so many replications all break a limit, so does their mean, however widely they scatter.
_UNANIMOUS_REPLICATIONS = 8


def in_words(binding_limit: str) -> str:
    """A clause that says how that limit is broken, such as "trains wait too long for crews"."""
    if binding_limit in LIMITS:
        return LIMITS[binding_limit].when_broken
    return (OVERLOADS | _OTHER_REASONS)[binding_limit]


def allowances(scenario: Scenario, points: Points) -> dict[str, Numbers]:
    """What each limit allows at each point. A limit that is off allows infinitely much."""
    keys = list({key for limit in LIMITS.values() for key in limit.keys})
    values = dict(zip(keys, numbers_at(scenario, points, [f"sizing.{key}" for key in keys]), strict=True))
    values["max_held_outside"][values["max_held_outside"] == 1] = 0
    totals = {name: sum(values[key] for key in limit.keys) for name, limit in LIMITS.items()}
    return {name: np.where(total, total, np.inf) for name, total in totals.items()}


def assess(scenario: Scenario, points: Points, runs: pl.LazyFrame, caution: float = 1) -> pl.DataFrame:
    """A row for each point that has runs: its means, each limit's share with its noise, and the verdict.

    The verdict is `passes`, `close_call`, the greatest `limit_share` with its interval, and the
    `binding_limit` that has that share. A limit whose metric the runs lack is taken to be kept. `caution`
    widens the interval within which a verdict is a close call.
    """
    known = runs.collect_schema()
    runs = runs.with_columns(pl.lit(None, pl.Float64).alias(name) for name in _MEANS if name not in known)
    allowed = allowances(scenario, points)
    shares = {
        f"{name}_share": pl.sum_horizontal(limit.metrics) / pl.lit(pl.Series(allowed[name])).gather("point")
        for name, limit in LIMITS.items()
    }
    tallied = [GroupMean(name) for name in shares]
    means = (
        runs.with_columns(**shares)
        .group_by("point")
        .agg(
            pl.col(_MEANS).mean(),
            *(tally for share in tallied for tally in share.tallies),
            least_share=pl.max_horizontal(pl.col(name).min() for name in shares),
        )
        .select(
            "point",
            *_MEANS,
            "least_share",
            *(share.mean.alias(share.name) for share in tallied),
            *(share.half_width.alias(f"{share.name}_noise") for share in tallied),
        )
    )
    totals = summarise(runs.select("point", "trains", "stable", "converged", "stay_h", "tracks_share"), PORT)
    return _with_verdict(totals.join(means, "point", maintain_order="left"), caution).collect()


def _with_verdict(means: pl.LazyFrame, caution: float) -> pl.LazyFrame:
    def greatest_share(half_widths: float) -> pl.Expr:
        return pl.max_horizontal(
            pl.col(f"{name}_share") + half_widths * pl.col(f"{name}_share_noise") for name in LIMITS
        )

    def name_of_greatest(columns: dict[str, str]) -> pl.Expr:
        greatest = pl.max_horizontal(columns.values())
        return pl.coalesce(
            pl.when(pl.col(own) == greatest).then(pl.lit(name)) for name, own in columns.items()
        )

    settles = pl.col("stable") & pl.col("converged") & pl.col("stay_h").is_not_null()
    share, load = pl.max_horizontal(f"{name}_share" for name in LIMITS), pl.max_horizontal(*OVERLOADS)
    is_unanimous = (pl.col("least_share") > 1) & (pl.col("replications") >= _UNANIMOUS_REPLICATIONS)
    breaks_clearly = ~pl.col("stable") | is_unanimous | (greatest_share(-caution) > 1).fill_null(False)
    return means.with_columns(
        settles=settles,
        load=load,
        passes=settles & (share <= 1),
        breaks_clearly=breaks_clearly,
        close_call=settles & ~breaks_clearly & (greatest_share(caution) > 1).fill_null(True),
        limit_share=pl.when(settles).then(share).otherwise(OVERLOADED * (1 + load)),
        limit_share_low=greatest_share(-1),
        limit_share_high=greatest_share(1),
        binding_limit=pl.when(settles)
        .then(name_of_greatest({name: f"{name}_share" for name in LIMITS}))
        .otherwise(name_of_greatest({name: name for name in OVERLOADS})),
    ).select(SCHEMA.names())
