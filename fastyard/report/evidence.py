"""What a study's page shows beyond the recommendation. `fastyard.study` computes all of it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from fastyard.port.formulas import Fit
from fastyard.port.sizing import Recommendation
from fastyard.port.years import Years
from fastyard.sweep import Sensitivity
from fastyard.version import __version__

# The figures have a colour for each of this many cases.
MOST_DRAWN_CASES = 8

_YARD = {
    **dict.fromkeys(("crews", "tipplers", "tracks", "tracks_for_empties", "sets"), pl.Int64()),
    **dict.fromkeys(("stay_h", "held_outside_share", "fleet_wait_h", "cost_per_year"), pl.Float64()),
}
OWN_YARD_CASES = pl.Schema(
    {
        "case": pl.Int64(),
        **dict.fromkeys(("passes", "close_call"), pl.Boolean()),
        "reason": pl.String(),
        **_YARD,
        **{f"needed_{name}": dtype for name, dtype in _YARD.items()},
        "capital_cost": pl.Float64(),
        "obstacle": pl.String(),
    }
)


def drawn_cases(cases: list[int], lead: int) -> list[int]:
    """As many cases as the figures can show: evenly spread, with the leading one among them."""
    spread = np.linspace(0, len(cases) - 1, MOST_DRAWN_CASES).round().astype(int)
    spread[np.abs(spread - cases.index(lead)).argmin()] = cases.index(lead)
    return [cases[place] for place in np.unique(spread)]


@dataclass(frozen=True)
class OwnYard:
    """How the scenario's own yard fares, and what to add to it.

    Attributes
    ----------
    cases : polars.DataFrame
        A row for each `case` that the page draws: whether the yard `passes` the limits, whether that is a
        `close_call`, and the `reason` if it fails. Its `crews`, `tipplers`, `tracks`, `tracks_for_empties`
        and `sets` follow, with its `stay_h`, `held_outside_share`, `fleet_wait_h` and `cost_per_year`. The
        same names after `needed_` describe the yard that `plan` would make of it, for a `capital_cost`. If
        no yard passes, `obstacle` says why.
    capacity_mt_per_year, capacity_mt_per_year_low, capacity_mt_per_year_high : float
        The most that it can take within the limits in the leading case, and the 95% interval, if any.
    overload_mt_per_year : float
        The demand at which its queues would grow without end.
    binding_limit, reason : str
        The limit that more than its capacity would break, and the same in words.
    """

    cases: pl.DataFrame
    capacity_mt_per_year: float
    capacity_mt_per_year_low: float | None
    capacity_mt_per_year_high: float | None
    overload_mt_per_year: float
    binding_limit: str
    reason: str

    def row(self, case: int) -> dict[str, Any]:
        """One row of `cases`."""
        return self.cases.filter(case=case).row(0, named=True)


@dataclass(frozen=True)
class BusyWeek:
    """One busy week in a yard, train by train.

    Attributes
    ----------
    spells : polars.DataFrame
        A row for each spell that a `train` spends in one `activity`, from `start_h` to `end_h`, counted from
        the start of the week. The activities are "held outside", "loaded", "unloading", "blocked" and
        "empty". Its `place` is "outside", "track" or "tippler", and `number` says which one, from 1.
    span_h : float
        The hours covered: 168, or fewer if a week has too many trains to draw.
    hindrances : polars.DataFrame
        A row for each time that a `hindrance` holds, from `start_h` to `end_h`. These are "no set free",
        "fewer crews", "maintenance" and "shutdown".
    month : int or None
        The month in which most of the week lies, from 1. It is None unless the port has seasons.
    tracks, tipplers : int
        Those of the yard.
    """

    spells: pl.DataFrame
    span_h: float
    hindrances: pl.DataFrame = field(default_factory=pl.DataFrame)
    month: int | None = None
    tracks: int = 0
    tipplers: int = 0


@dataclass(frozen=True)
class StaySensitivity:
    """The Sobol indices of the stay, and the `crews` and `tipplers` that they were measured with."""

    sobol: Sensitivity
    crews: int
    tipplers: int


@dataclass(frozen=True)
class Evidence:
    """What a study's page shows beyond the recommendation. A part that does not apply is None or empty.

    Attributes
    ----------
    case : int
        The case that the page leads with: the one nearest to the scenario's own demand.
    busy_week : BusyWeek or None
        A busy week in that case's yard: the scenario's own with any additions, or else the yard to build.
    sensitivity : StaySensitivity or None
        Which uncertain input moves that case's stay most.
    paper_tracks_mean : dict
        For each case, the mean of occupied tracks by equation (19) of Li & Chishaki (1997).
    paper_procedure : Recommendation or None
        The same cases, sized by their procedure and their formulas. Its draws stop once a design is clear.
    fits : dict
        The fit of each form, "paper" and "surrogate".
    fit_errors : polars.DataFrame
        For each `pool` and each of the `formulas` "published", "paper" and "surrogate": the `median_error`
        and `p95_error` of the wait, as fractions, on that many held-out `points`.
    engine_version : str
        The release of fastyard that simulated the sweep.
    own_yard : OwnYard or None
        How the scenario's own yard fares, if it has a number of tracks.
    years : Years or None
        The yard of the busy week by month and by year, if the port has seasons or long stops.
    """

    case: int = 0
    busy_week: BusyWeek | None = None
    sensitivity: StaySensitivity | None = None
    paper_tracks_mean: dict[int, float] = field(default_factory=dict)
    paper_procedure: Recommendation | None = None
    fits: dict[str, Fit] = field(default_factory=dict)
    fit_errors: pl.DataFrame = field(default_factory=pl.DataFrame)
    engine_version: str = __version__
    own_yard: OwnYard | None = None
    years: Years | None = None
