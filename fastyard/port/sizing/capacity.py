"""The reverse question: the most tonnes a year that a given yard can take within the limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from fastyard.display import Overview, Printable
from fastyard.errors import InputError, warn
from fastyard.files import PathLike
from fastyard.port.formulas import Fit, Queues, caveats_of, method_for
from fastyard.port.rows.loads import loads_of
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import Scenario
from fastyard.port.sizing import summary
from fastyard.port.sizing.ranking import LIMITED, Evaluator, judge, simulated_metrics
from fastyard.port.sizing.search import POOL_KEYS, Overrides, scenario_of, with_columns
from fastyard.port.sizing.tracks import FULL, SHORT, TrackSizer, runs_of, with_tracks
from fastyard.sweep import Points
from fastyard.sweep.keys import bare

# Halvings of the range from no traffic to overload: the answer is within 1/4096 of that range.
_HALVINGS = 12
_MAX_MT_PER_YEAR = 1e6
# Short runs narrow the headroom down to this share of the demand, and full runs finish.
_HEADROOM_TOLERANCES = {SHORT: 0.04, FULL: 0.005}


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

    def _overview(self) -> Overview:
        rows = summary.at_capacity(self).rows if self.mt_per_year else []
        return Overview("The most that this yard can take", [summary.capacity_in_words(self)], rows)


_STATE = ("tracks", "crew_utilisation", "tippler_utilisation", *LIMITED[:3], "stay_h")


def yard_capacity(
    source: Scenario | PathLike = "coal-port",
    *,
    using: str | None = None,
    fit: Fit | PathLike | None = None,
    overrides: Overrides = None,
    workers: int | None = None,
) -> YardCapacity:
    """The most Mt a year that the scenario's `[yard]` can take within the limits of its `[sizing]`.

    The demand is found by bisection, on common random numbers. `[sweep]` and `[uncertainty]` play no part.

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
        Where formulas are used outside what they were made for.

    Examples
    --------
    >>> round(yard_capacity("coal-port", overrides={"run.trains": 10_000}).mt_per_year)
    61
    """
    using, formulas = method_for(using, fit)
    scenario = scenario_of(source, overrides)
    yard = scenario.yard
    base = bare(scenario).with_values({"demand.mt_per_year": 1.0})
    pools = dict(zip(POOL_KEYS.values(), np.array([[yard.crews], [yard.tipplers]]), strict=True))
    evaluator = Evaluator(formulas, workers)

    def point(mt_per_year: float) -> Points:
        return Points(1, {"demand.mt_per_year": np.array([mt_per_year]), **pools})

    @cache
    def metrics(mt_per_year: float) -> pl.DataFrame:
        return evaluator.metrics(base, point(mt_per_year))

    def state(mt_per_year: float, end: str = "") -> dict[str, Any]:
        """With `end`, the limits are applied to that end of each metric's interval."""
        row = metrics(mt_per_year).with_columns(pl.col(name + end).alias(name) for name in LIMITED)
        return judge(base, point(mt_per_year), np.zeros(1, np.int64), row).row(0, named=True)

    overload = _overload(base)
    most, beyond = _bisect(lambda demand: state(demand)["feasible"], overload)
    low = high = None
    if formulas is None and scenario.run.replications > 1:
        low, high = (
            _bisect(lambda demand, end=end: state(demand, end)["feasible"], overload)[0]
            for end in ("_high", "_low")
        )
    if formulas:
        for caveat in caveats_of(base, formulas, Queues.at(base, point(most or beyond))):
            warn("formula-range", caveat)
        if most and beyond < overload and state(beyond)["binding_limit"] == "fit_range":
            warn(
                "formula-range",
                f"The fit's data ends at {most:.3g} Mt a year, before any limit is reached, so the yard may "
                "take more. Find its capacity by simulation, or make a fit that covers higher loads.",
            )
    one_mt = traffic_of(base)
    fullest_pool = "crew_load" if one_mt.crew_load[0] >= one_mt.tippler_load[0] else "tippler_load"
    return YardCapacity(
        using,
        yard.crews,
        yard.tipplers,
        yard.tracks,
        most,
        low,
        high,
        trains_per_day=float(24 * most * one_mt.trains_per_h[0]),
        binding_limit=fullest_pool if beyond == overload else state(beyond)["binding_limit"],
        **({name: state(most)[name] for name in _STATE} if most else {}),
    )


def _overload(one_mt: Scenario) -> float:
    """The demand at which a pool's load reaches 1."""
    traffic = traffic_of(one_mt)
    load = float(max(traffic.crew_load[0], traffic.tippler_load[0]))
    if load * _MAX_MT_PER_YEAR < 1:
        raise InputError(
            f"The services are so short that the yard could take over {_MAX_MT_PER_YEAR:,.0f} Mt a year. "
            "Check base_min and per_wagon_min."
        )
    return 1 / load


def _bisect(is_feasible: Callable[..., bool], overload: float) -> tuple[float, float]:
    """The greatest demand found feasible, and the least found not to be."""
    low, high = 0.0, overload
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_feasible(middle) else (low, middle)
    return low, high


def headroom_mt_per_year(sizer: TrackSizer, built: pl.DataFrame) -> pl.Series:
    """The most that each yard to build can take within the limits on waits. All are bisected together."""
    scenario, points = sizer.search.scenario, sizer.search.points_of(built)
    if built.is_empty():
        return pl.Series(dtype=pl.Float64)
    low = traffic_of(scenario, points).mt_per_year
    points = with_tracks(points, built["confirmed_tracks"], built["tracks_for_empties"])
    high = low / loads_of(scenario, points).heaviest.clip(low / _MAX_MT_PER_YEAR)

    others = {key: column for key, column in points.columns.items() if key != "demand.trains_per_h"}
    for effort, tolerance in _HEADROOM_TOLERANCES.items():
        scenario = sizer.scenario_at(effort).with_values({"demand.mt_per_year": 1.0})
        while len(rows := np.flatnonzero(high - low > tolerance * low)):
            middle = (low[rows] + high[rows]) / 2
            busier = with_columns(Points(points.count, others).take(rows), {"demand.mt_per_year": middle})
            metrics = simulated_metrics(runs_of(scenario, busier, sizer.workers))
            if effort == SHORT:
                metrics = metrics.with_columns(converged=True)  # the full run may settle where this does not
            feasible = judge(scenario, busier, rows, metrics)["feasible"].to_numpy()
            low[rows[feasible]], high[rows[~feasible]] = middle[feasible], middle[~feasible]
    return pl.Series(low)
