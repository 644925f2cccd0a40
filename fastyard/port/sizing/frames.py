"""The frames that sizing gives back, and their columns."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from fastyard.port.scenario import Scenario


def _columns(dtype: Any, *names: str) -> dict[str, Any]:
    return dict.fromkeys(names, dtype)


_COUNTS = _columns(pl.Int64, "crews", "tipplers", "tracks")
_SCORES = _columns(pl.Float64, "satisfaction", "crew_membership", "tippler_membership", "stay_membership")
_METRICS = _columns(
    pl.Float64,
    *("crew_load", "tippler_load", "crew_utilisation", "tippler_utilisation"),
    *("crew_wait_h", "tippler_wait_h", "outside_wait_h", "tracks_mean"),
    *("stay_h", "stay_h_low", "stay_h_high", "fleet_wait_h", "fleet_load", "peak_month_load"),
)
_BUILT: dict[str, Any] = {
    **_columns(pl.Int64, "confirmed_tracks", "tracks_for_empties"),
    **_columns(pl.Float64, "confirmed_stay_h", "confirmed_held_outside_share"),
    "tracks_within_noise": pl.Boolean,
}

# Each frame starts with `case` and the swept keys. These columns follow, whatever the method and the flags.
DESIGNS = pl.Schema(
    {
        **_COUNTS,
        **_SCORES,
        "stable": pl.Boolean,
        **_METRICS,
        "cost_per_year": pl.Float64,
        "tracks_share": pl.List(pl.Float64),
        **_BUILT,
        **_columns(pl.Float64, *(f"headroom_mt_per_year{end}" for end in ("", "_low", "_high"))),
        **_columns(pl.String, "headroom_binding_limit", "headroom_reason"),
        **_columns(pl.Float64, "overload_mt_per_year", "finite_outside_wait_h", "finite_stay_h"),
        **_columns(pl.Int64, "runner_up_crews", "runner_up_tipplers"),
        **_columns(pl.Float64, "runner_up_satisfaction", "gap", "gap_noise"),
        **_columns(pl.Boolean, "gap_exceeds_noise", "limit_within_noise"),
        **_columns(pl.Int64, "nearest_crews", "nearest_tipplers"),
        **_columns(pl.String, "binding_limit", "reason"),
        **_columns(pl.Int64, "fewest_sets", "fewest_sets_crews", "fewest_sets_tipplers"),
        **_columns(pl.Int64, *(f"cheapest_{name}" for name in (*_COUNTS, "tracks_for_empties"))),
        **_columns(pl.Float64, "cheapest_satisfaction", "cheapest_cost_per_year"),
        "complete": pl.Boolean,
        "feasible_probability": pl.Float64,
        **_columns(pl.Int64, *(f"robust_{name}" for name in (*_COUNTS, "tracks_for_empties"))),
        **_columns(pl.Float64, "robust_feasible_probability", "unmet_share", "overloaded_share"),
        **_columns(pl.Float64, "crew_utilisation_sd", "tippler_utilisation_sd", "stay_h_sd"),
    }
)
CANDIDATES = pl.Schema(
    {
        **_COUNTS,
        "feasible": pl.Boolean,
        "rank": pl.Int64,
        "pareto": pl.Boolean,
        **_SCORES,
        "binding_limit": pl.String,
        **_columns(pl.Boolean, "stable", "converged"),
        **_METRICS,
        "cost_per_year": pl.Float64,
        **_BUILT,
    }
)
NEIGHBOURS = pl.Schema(
    {
        "change": pl.String,
        **_columns(pl.Int64, "crews", "tipplers"),
        **_columns(pl.Boolean, "stable", "feasible"),
        **_columns(pl.String, "binding_limit", "reason"),
        **_BUILT,
        "cost_per_year": pl.Float64,
    }
)
YARDS = pl.Schema(
    {
        **_columns(pl.Int64, "tracks", "tracks_for_empties"),
        **_columns(pl.Boolean, "passes", "within_noise"),
        **_columns(pl.Float64, "stay_h", "outside_wait_h", "held_outside_share"),
        "replications": pl.Int64,
    }
)
PROBABILITIES = pl.Schema({"resource": pl.String, "count": pl.Int64, "probability": pl.Float64})


def frame_of(rows: pl.DataFrame | list[dict[str, Any]], schema: pl.Schema) -> pl.DataFrame:
    """`case` and the columns of `schema`, null where the rows have none."""
    declared = pl.Schema({"case": pl.Int64(), **schema})
    if isinstance(rows, list):
        return pl.DataFrame(rows, declared)
    return rows.select(
        (pl.col(name) if name in rows.columns else pl.repeat(None, pl.len())).cast(dtype).alias(name)
        for name, dtype in declared.items()
    )


@dataclass(frozen=True)
class Findings:
    """The fields of a `Recommendation`, which describes them."""

    using: str
    keys: tuple[str, ...]
    designs: pl.DataFrame
    candidates: pl.DataFrame
    probabilities: pl.DataFrame
    caveats: tuple[str, ...]
    scenario: Scenario
    neighbours: pl.DataFrame = field(default_factory=NEIGHBOURS.to_frame)
    yards: pl.DataFrame = field(default_factory=pl.DataFrame)
