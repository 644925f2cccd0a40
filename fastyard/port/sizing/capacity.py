"""The reverse question: the most tonnes a year that a given yard can take within the limits."""

from collections.abc import Iterator
from dataclasses import dataclass

from fastyard import blocks
from fastyard.display import format_value
from fastyard.errors import warn, warn_of
from fastyard.files import PathLike
from fastyard.port.formulas import Fit, caveats_of, method_for
from fastyard.port.rows.rare_stops import warn_of_rare_stops
from fastyard.port.rows.traffic import check_traffic, traffic_of
from fastyard.port.scenario import Scenario
from fastyard.port.sizing import causes, limits
from fastyard.port.sizing.caveats import TRACKS_NOT_JUDGED
from fastyard.port.sizing.headroom import capacity_of
from fastyard.port.sizing.judge import Judge, own_yards
from fastyard.port.sizing.search import Overrides, scenario_of
from fastyard.port.summary import pools_in_words
from fastyard.printing import Printable

_STATE = (
    *("crew_utilisation", "tippler_utilisation", "crew_wait_h", "tippler_wait_h", "outside_wait_h"),
    *("stay_h", "held_outside_share", "tracks"),
)


@dataclass(frozen=True)
class YardCapacity(Printable):
    """The greatest demand that a yard can take within the limits, and its state at that demand.

    Attributes
    ----------
    using : str
        The method: "simulation", or the name of a set of formulas.
    crews, tipplers : int
        The scenario's own pools.
    yard_tracks : int or None
        The scenario's `yard.tracks`, or None for an unlimited yard.
    mt_per_year : float
        The answer, in million tonnes a year. It is 0 if no demand is within the limits.
    mt_per_year_low, mt_per_year_high : float or None
        Its 95% interval. Formulas and a single replication have none.
    trains_per_day : float
        The same demand, in trains.
    binding_limit : str
        The limit that any more traffic would break, such as "max_crew_wait_h".
    tracks : int or None
        The tracks in use at that demand, as in a `Recommendation`.
    crew_utilisation, tippler_utilisation : float or None
        The share of the time for which each pool works.
    crew_wait_h, tippler_wait_h, outside_wait_h, stay_h : float or None
        A train's mean waits and stay, in hours.
    held_outside_share : float or None
        The share of the trains that wait outside the yard. Formulas do not know it.
    overload_mt_per_year : float or None
        The demand at which queues would grow without end, whatever the limits.
    reason : str
        `binding_limit` in words, with any month or shift that is to blame.
    fewest_sets : int or None
        If the fleet is what keeps the yard from the scenario's own demand, the fewest sets that would do.

    Examples
    --------
    >>> yard_capacity("coal-port", using="surrogate").binding_limit
    'max_crew_wait_h'
    """

    using: str
    crews: int
    tipplers: int
    yard_tracks: int | None
    mt_per_year: float
    mt_per_year_low: float | None
    mt_per_year_high: float | None
    trains_per_day: float
    binding_limit: str
    tracks: int | None = None
    crew_utilisation: float | None = None
    tippler_utilisation: float | None = None
    crew_wait_h: float | None = None
    tippler_wait_h: float | None = None
    outside_wait_h: float | None = None
    stay_h: float | None = None
    held_outside_share: float | None = None
    overload_mt_per_year: float | None = None
    reason: str = ""
    fewest_sets: int | None = None

    def _blocks(self) -> Iterator[blocks.Block]:
        yard = pools_in_words(vars(self)) + (f" on {self.yard_tracks:,} tracks" if self.yard_tracks else "")
        reason = self.reason or limits.in_words(self.binding_limit)
        if not self.mt_per_year:
            yield blocks.Lead(f"With {yard}, no demand is within the limits: however little comes, {reason}.")
            return
        low, most, high = map(format_value, (self.mt_per_year_low, self.mt_per_year, self.mt_per_year_high))
        interval = "" if self.mt_per_year_low is None else f"95% interval {low} to {high}; "
        yield blocks.Lead(
            f"With {yard}, the yard can take {most} Mt a year ({interval}{self.trains_per_day:,.1f} trains a "
            f"day). Beyond that, {reason}."
        )
        yield blocks.Paragraph(f"It is overloaded at {format_value(self.overload_mt_per_year)} Mt a year.")
        if self.using != "simulation":
            yield blocks.Paragraph(
                f"This is an estimate, by the {self.using} formulas. Near its capacity a yard's waits rise "
                "steeply, so confirm the figure by simulation."
            )
        if self.fewest_sets:
            yield blocks.Paragraph(f"The scenario's own demand would need {self.fewest_sets:,} sets.")
        state = {name: getattr(self, name) for name in _STATE}
        if not self.yard_tracks:
            del state["outside_wait_h"], state["held_outside_share"]
        state["tracks in use"] = state.pop("tracks")
        yield blocks.Table([state], "At the greatest demand")


def yard_capacity(
    source: Scenario | PathLike = "coal-port",
    *,
    using: str | None = None,
    fit: Fit | PathLike | None = None,
    overrides: Overrides = None,
    workers: int | None = None,
) -> YardCapacity:
    """The most Mt a year that the scenario's `[yard]` can take within the limits of its `[sizing]`.

    The limits are those by which `size` judges a yard. `[sweep]` and `[uncertainty]` play no part.

    Parameters
    ----------
    source : Scenario, str or path
        A loaded scenario, its file, an example's name, or the folder of a sweep.
    using : str, optional
        "simulation" (the default), "surrogate", "refit" or "published".
    fit : Fit, str or path, optional
        A result of `refit`, or its file, whose formulas then give the waits.
    overrides : mapping, optional
        Values to set, by dotted key.
    workers : int, optional
        The number of threads. By default, one for each usable core.

    Returns
    -------
    YardCapacity

    Raises
    ------
    InputError
        If the scenario is not valid, or `using` does not go with `fit`.

    Warns
    -----
    FastyardWarning
        Where formulas are used outside what they were made for, or the run is too short.

    Examples
    --------
    >>> most = yard_capacity("coal-port", overrides={"run.trains": 10_000})
    >>> f"{most.mt_per_year:.0f} Mt a year, and then {most.reason}"
    '61 Mt a year, and then trains wait too long for crews'
    """
    using, formulas = method_for(using, fit)
    scenario = scenario_of(source, overrides)
    judge, (yard,) = Judge(scenario, formulas=formulas, workers=workers), own_yards(scenario)
    if formulas:  # a fit tells an unset key from one at its default
        yard = yard._replace(tracks_for_empties=scenario.yard.tracks_for_empties)
    else:
        check_traffic(judge.scenario)
        warn_of_rare_stops(judge.scenario, judge.cases)
    most = judge.answer(capacity_of(judge, yard))
    at_most = judge.points_of([most.verdict.yard if most.verdict else yard])
    if formulas:
        warn_of(caveats_of(judge.scenario, at_most, formulas))
    warn_of(most.caveats())
    if yard.tracks and most.verdict and most.verdict.metrics["held_outside_share"] is None:
        warn_of([TRACKS_NOT_JUDGED])
    if most.mt_per_year and most.binding_limit == "fit_range":
        warn(
            "formula-range",
            f"The fit's data ends at {most.mt_per_year:.3g} Mt a year, before any limit is reached, so the "
            "yard may take more. Find its capacity by simulation, or make a fit that covers higher loads.",
        )
    demand, sets = float(judge.mt_per_year[0]), None
    if most.binding_limit in causes.FLEET_LIMITS and most.mt_per_year < demand and not formulas:
        ample = causes.with_ample_sets(judge, yard, demand / most.overload_mt_per_year)
        sets = judge.answer(causes.fewest_sets(judge, ample))
    state = {name: most.verdict.metrics[name] for name in _STATE} if most.verdict else {}
    trains_per_day = float(24 * traffic_of(judge.scenario, at_most).trains_per_h[0])
    return YardCapacity(
        using,
        yard.crews,
        yard.tipplers,
        yard.tracks,
        most.mt_per_year,
        most.low,
        most.high,
        trains_per_day=trains_per_day if most.verdict else 0.0,
        binding_limit=most.binding_limit,
        overload_mt_per_year=most.overload_mt_per_year,
        reason=most.reason,
        fewest_sets=sets,
        **state,
    )
