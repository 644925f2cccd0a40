"""The reverse question: the most tonnes a year that a given yard can take within the limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from fastyard.errors import InputError, warn
from fastyard.files import PathLike
from fastyard.port.formulas import Fit, Queues, caveats_of, method_for
from fastyard.port.scenario import Scenario
from fastyard.port.sizing.ranking import LIMITED, Evaluator, judge
from fastyard.port.sizing.search import POOL_KEYS, Overrides, scenario_of
from fastyard.port.traffic import traffic_of
from fastyard.sweep import Points
from fastyard.sweep.keys import bare

# Halvings of the range from no traffic to overload: the answer is within 1/4096 of that range.
_HALVINGS = 12
_MAX_MT_PER_YEAR = 1e6


@dataclass(frozen=True)
class YardCapacity:
    """The greatest feasible demand, and the yard's state there. It is 0 if no demand is feasible."""

    using: str
    crews: int
    tipplers: int
    # The scenario's `yard.tracks`; None for an unlimited yard.
    yard_tracks: int | None
    mt_per_year: float
    # The 95% interval that the noise of the simulation leaves; None for formulas, or a single replication.
    mt_per_year_low: float | None
    mt_per_year_high: float | None
    trains_per_day: float
    # What any more traffic would break.
    binding_limit: str
    tracks: int | None = None
    crew_utilisation: float | None = None
    tippler_utilisation: float | None = None
    crew_wait_h: float | None = None
    tippler_wait_h: float | None = None
    outside_wait_h: float | None = None
    stay_h: float | None = None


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
            warn(caveat)
        if most and beyond < overload and state(beyond)["binding_limit"] == "fit_range":
            warn(
                f"The fit's data ends at {most:.3g} Mt a year, before any limit is reached, so the yard may "
                "take more. Find its capacity by simulation, or make a fit that covers higher loads."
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
