"""The limits that a yard must keep, and the one step from a yard's runs to its verdict.

A limit's *share* is the result over what the limit allows, so a share above 1 breaks the limit. A yard
*passes* if it settles and no mean share is above 1. The verdict is a *close call* if the opposite verdict
lies within the shares' intervals.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.intervals import means
from fastyard.port.rows.stages import heaviest
from fastyard.port.rows.variations import Numbers, Yards
from fastyard.port.scenario import Scenario
from fastyard.sweep import Points
from fastyard.sweep.histograms import mean_shares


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
    "max_fleet_wait_h": Limit(
        ("fleet_wait_h",), ("max_fleet_wait_h",), "trains wait too long for a train set"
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
    "fleet_load": "the fleet has too few sets to keep up",
}
_OTHER_REASONS = {
    "fit_range": "the fit's data supports no wait",
    "confidence": "too few draws have a feasible design",
}

_LIMITED = dict.fromkeys(metric for limit in LIMITS.values() for metric in limit.metrics)
_MEANS = (*OVERLOADS, "peak_month_load", "crew_utilisation", "tippler_utilisation", *_LIMITED)
_SHARES = [f"{name}_share{end}" for name in LIMITS for end in ("", "_noise")]
_VERDICT_SCHEMA: dict[str, Any] = {
    **dict.fromkeys(("passes", "close_call", "breaks_clearly"), pl.Boolean()),
    **dict.fromkeys(("limit_share", "limit_share_low", "limit_share_high", *_SHARES), pl.Float64()),
    "binding_limit": pl.String(),
}
VERDICT = list(_VERDICT_SCHEMA)
# What is known of a yard, by simulation or by formulas. Formulas leave some of it null.
SCHEMA = pl.Schema(
    {
        **dict.fromkeys(("point", "replications", "trains", "tracks"), pl.Int64()),
        **dict.fromkeys(("stable", "converged", "settles"), pl.Boolean()),
        **dict.fromkeys(("load", *_MEANS, "stay_h", "stay_h_low", "stay_h_high"), pl.Float64()),
        "tracks_share": pl.List(pl.Float64),
        "heaviest_load": pl.String(),
        **_VERDICT_SCHEMA,
    }
)
_BINDING = pl.Series([*LIMITS, *OVERLOADS])
# All that `assess` reads of a run.
READ = ("point", "trains", "stable", "converged", *_MEANS, "stay_h", "tracks_share")
# Far above any share of a limit: a yard that settles is always nearer to passing than one that does not.
OVERLOADED = 1e9
# If so many replications all break a limit, so does their mean, however widely they scatter.
_UNANIMOUS_REPLICATIONS = 8


def in_words(binding_limit: str) -> str:
    """A clause that says how that limit is broken, such as "trains wait too long for crews"."""
    if binding_limit in LIMITS:
        return LIMITS[binding_limit].when_broken
    return (OVERLOADS | _OTHER_REASONS)[binding_limit]


def allowances(scenario: Scenario, points: Points = Points(1)) -> dict[str, Numbers]:
    """What each limit allows at each point. A limit that is off allows infinitely much.

    `track_service_level` comes with them, since `assess` needs it too.
    """
    keys = [*{key for limit in LIMITS.values() for key in limit.keys}, "track_service_level"]
    values = dict(zip(keys, Yards(scenario, points).numbers(*(f"sizing.{key}" for key in keys)), strict=True))
    values["max_held_outside"][values["max_held_outside"] == 1] = 0
    totals = {name: sum(values[key] for key in limit.keys) for name, limit in LIMITS.items()}
    return values | {name: np.where(total, total, np.inf) for name, total in totals.items()}


def assess(allowed: Mapping[str, Numbers], runs: pl.DataFrame, caution: float = 1) -> pl.DataFrame:
    """A row of `SCHEMA` for each point of `runs`, whose rows are in order of their points.

    `allowed` has the `allowances` of all the points. A limit whose metric the runs lack is taken to be kept.
    `caution` widens the interval within which a verdict is a close call.
    """
    counts = np.unique(runs["point"].to_numpy(), return_counts=True)[1]
    if len(distinct := np.unique(counts)) > 1:
        parts = (runs.filter(np.repeat(counts == count, counts)) for count in distinct)
        return pl.concat(assess(allowed, part, caution) for part in parts).sort("point")

    def by_replication(name: str) -> NDArray[Any]:
        values = runs[name].to_numpy() if name in runs.columns else np.full(runs.height, np.nan)
        return values.reshape(len(counts), -1)

    row = {name: by_replication(name).mean(axis=1) for name in _MEANS}
    row |= {name: by_replication(name).all(axis=1) for name in ("stable", "converged")}
    point, stay_h = by_replication("point")[:, 0], means(by_replication("stay_h"))
    settles = row["stable"] & row["converged"] & ~np.isnan(stay_h.mean)
    load = np.fmax.reduce([row[name] for name in OVERLOADS])
    used = [sum(np.nan_to_num(by_replication(name)) for name in limit.metrics) for limit in LIMITS.values()]
    shares = np.array([own / allowed[name][point, None] for name, own in zip(LIMITS, used, strict=True)])
    share, noise = means(shares)

    is_unanimous = (shares.min(axis=2) > 1).any(axis=0) & (counts >= _UNANIMOUS_REPLICATIONS)
    breaks_clearly = ~row["stable"] | is_unanimous | (share - caution * noise > 1).any(axis=0)
    overload = len(LIMITS) + heaviest(np.array([row[name] for name in OVERLOADS]))
    histograms = runs.group_by("point", maintain_order=True).agg("tracks_share")["tracks_share"]
    histograms = mean_shares(histograms)
    row |= {
        "point": point,
        "replications": counts,
        "trains": by_replication("trains").sum(axis=1),
        "settles": settles,
        "load": load,
        **{"stay_h": stay_h.mean, "stay_h_low": stay_h.low, "stay_h_high": stay_h.high},
        "tracks_share": pl.select(pl.when(histograms.list.len() > 0).then(histograms)).to_series(),
        "tracks": _tracks_in_use(histograms, allowed["track_service_level"][point], row["tracks_mean"]),
        "passes": settles & (share <= 1).all(axis=0),
        "close_call": settles & ~breaks_clearly & ~(share + caution * noise <= 1).all(axis=0),
        "breaks_clearly": breaks_clearly,
        "limit_share": np.where(settles, share.max(axis=0), OVERLOADED * (1 + load)),
        "limit_share_low": (share - noise).max(axis=0),
        "limit_share_high": (share + noise).max(axis=0),
        **{f"{name}_share": own for name, own in zip(LIMITS, share, strict=True)},
        **{f"{name}_share_noise": own for name, own in zip(LIMITS, noise, strict=True)},
        "binding_limit": _BINDING.gather(np.where(settles, share.argmax(axis=0), overload)),
        "heaviest_load": _BINDING.gather(overload),
    }
    return pl.DataFrame({name: row[name] for name in SCHEMA}, SCHEMA, nan_to_null=True)


def _tracks_in_use(histograms: pl.Series, service_level: Numbers, tracks_mean: Numbers) -> pl.Series:
    """The fewest tracks that suffice for that share of the time. Formulas round their mean up instead."""
    lengths, shares = histograms.list.len().to_numpy(), pl.Series(histograms.to_arrow().flatten()).to_numpy()
    owners = np.repeat(np.arange(len(lengths)), lengths)
    covered = np.cumsum(shares) - (np.cumsum(lengths > 0) - 1)[owners]  # each histogram adds up to 1
    # Rounding may leave the total a hair under a level that it truly reaches.
    enough = np.bincount(owners, covered < service_level[owners] - 1e-7, len(lengths))
    tracks = np.where(lengths > 0, enough, np.ceil(tracks_mean)).clip(min=1)
    return pl.Series(tracks, nan_to_null=True).cast(pl.Int64, strict=False)
