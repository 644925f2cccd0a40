"""What sizing gives back, and the columns of each of its frames."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from fastyard.display import Overview, Printable
from fastyard.port.scenario import Scenario
from fastyard.port.sizing import summary


def _columns(dtype: Any, *names: str) -> dict[str, Any]:
    return dict.fromkeys(names, dtype)


_COUNTS = _columns(pl.Int64, "crews", "tipplers", "tracks")
_SCORES = _columns(pl.Float64, "satisfaction", "crew_membership", "tippler_membership", "stay_membership")
_METRICS = _columns(
    pl.Float64,
    *("crew_load", "tippler_load", "crew_utilisation", "tippler_utilisation"),
    *(
        "crew_wait_h",
        "tippler_wait_h",
        "outside_wait_h",
        "tracks_mean",
        "stay_h",
        "stay_h_low",
        "stay_h_high",
    ),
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
        **_columns(pl.Float64, "headroom_mt_per_year", "finite_outside_wait_h", "finite_stay_h"),
        **_columns(pl.Int64, "runner_up_crews", "runner_up_tipplers"),
        **_columns(pl.Float64, "runner_up_satisfaction", "gap", "gap_noise"),
        "gap_exceeds_noise": pl.Boolean,
        **_columns(pl.Int64, "nearest_crews", "nearest_tipplers"),
        "binding_limit": pl.String,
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
        "binding_limit": pl.String,
        **_BUILT,
        "cost_per_year": pl.Float64,
    }
)


def conformed(frame: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """`case` and the columns of `schema`, null where the frame has none. An undeclared column is an error."""
    declared = pl.Schema({"case": pl.Int64(), **schema})
    return pl.concat(
        [declared.to_frame(), frame.cast({name: declared[name] for name in frame.columns})], how="diagonal"
    )


@dataclass(frozen=True)
class Recommendation(Printable):
    """The yard to build for each case, and the evidence for it.

    A *case* is one combination of the swept keys other than crews and tipplers: usually, a yearly tonnage.
    Every frame starts with `case`, its number from 0, and then the columns named in `keys`. A frame always
    has the same columns, which docs/sizing.md lists; one that does not apply is null.

    Attributes
    ----------
    using : str
        The method: "simulation", "surrogate", "refit" or "published".
    keys : tuple of str
        The columns that tell the cases apart. The first is `mt_per_year`.
    designs : polars.DataFrame
        A row a case. The answer is `crews`, `tipplers`, and `confirmed_tracks`, the tracks to build, of which
        `tracks_for_empties` are kept for empty trains. All are null if no design is feasible.
    candidates : polars.DataFrame
        A row for each design that was searched, with its scores and its rank.
    probabilities : polars.DataFrame
        The `probability` that each `count` of each `resource` suffices. It is empty unless inputs were drawn.
    caveats : tuple of str
        What to know before trusting the answer. Each was also raised as a `FastyardWarning`.
    scenario : Scenario
        The scenario as it was sized. Its `[sweep]` holds the ranges that were searched.
    neighbours : polars.DataFrame
        The yard to build with one crew or one tippler more or fewer than recommended.
    yards : polars.DataFrame
        The recommended crews and tipplers with a few tracks more or fewer, each size with its best split.

    Examples
    --------
    >>> from fastyard import size
    >>> result = size("coal-port", overrides={"demand.mt_per_year": 30, "run.trains": 20_000})
    >>> result.designs.select("crews", "tipplers", "confirmed_tracks").row(0)
    (3, 3, 6)
    """

    using: str
    keys: tuple[str, ...]
    designs: pl.DataFrame
    candidates: pl.DataFrame
    probabilities: pl.DataFrame
    caveats: tuple[str, ...]
    scenario: Scenario
    neighbours: pl.DataFrame = field(default_factory=NEIGHBOURS.to_frame)
    yards: pl.DataFrame = field(default_factory=pl.DataFrame)

    def _overview(self) -> Overview:
        title, rows, note = summary.recommended(self)
        footer = "The details are in .designs, .neighbours, .yards and .candidates."
        return Overview(title, [f"Note: {caveat}" for caveat in self.caveats], rows, f"{note} {footer}")
