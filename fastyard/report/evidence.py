"""What a study's page shows beyond the recommendation. `fastyard.study` computes all of it."""

from dataclasses import dataclass, field

import polars as pl

from fastyard.port.formulas import Fit
from fastyard.port.sizing import Recommendation
from fastyard.sweep import Sensitivity
from fastyard.version import __version__

# The figures have a colour for each of this many cases.
MOST_DRAWN_CASES = 8


@dataclass(frozen=True)
class BusyWeek:
    """One busy week in a yard to build, train by train.

    Attributes
    ----------
    spells : polars.DataFrame
        A row for each spell that a `train` spends in one `activity`, from `start_h` to `end_h`, counted from
        the start of the week. The activities are "held outside", "loaded", "unloading", "blocked" and
        "empty". Its `place` is "outside", "track" or "tippler", and `number` says which one, from 1.
    span_h : float
        The hours covered: 168, or fewer if a week has too many trains to draw.
    """

    spells: pl.DataFrame
    span_h: float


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
        A busy week in that case's yard to build.
    sensitivity : StaySensitivity or None
        Which uncertain input moves that case's stay most.
    paper_tracks_mean : dict
        For each case, the mean of occupied tracks by equation (19) of Li & Chishaki (1997).
    paper_procedure : Recommendation or None
        The same cases, sized by their procedure and their formulas.
    fits : dict
        The fit of each form, "paper" and "surrogate".
    fit_errors : polars.DataFrame
        For each `pool` and each of the `formulas` "published", "paper" and "surrogate": the `median_error`
        and `p95_error` of the wait, as fractions, on that many held-out `points`.
    engine_version : str
        The release of fastyard that simulated the sweep.
    """

    case: int = 0
    busy_week: BusyWeek | None = None
    sensitivity: StaySensitivity | None = None
    paper_tracks_mean: dict[int, float] = field(default_factory=dict)
    paper_procedure: Recommendation | None = None
    fits: dict[str, Fit] = field(default_factory=dict)
    fit_errors: pl.DataFrame = field(default_factory=pl.DataFrame)
    engine_version: str = __version__
