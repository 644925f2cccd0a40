"""A plan for growth: what to add to a yard in which year."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from fastyard.blocks import Block
from fastyard.config import as_scenario
from fastyard.errors import InputError, warn, warn_of
from fastyard.files import PathLike
from fastyard.planning import costs, plan_summary
from fastyard.planning.search import Planner
from fastyard.planning.shifts import shortest_shift
from fastyard.port.rows.model import PORT
from fastyard.port.scenario import Scenario
from fastyard.port.sizing.causes import CREW_LIMITS
from fastyard.port.sizing.headroom import Capacity, capacity_of
from fastyard.port.sizing.judge import Effort, Judge, Steps, Verdict, Yard, together
from fastyard.printing import Printable
from fastyard.sweep import Points
from fastyard.sweep.keys import bare
from fastyard.sweep.model import Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEAR_A_LIMIT = 0.75
_WIDEST_CAPACITY = 1.05  # the upper end of its interval over the lower
_COUNTS = ("crews", "tipplers", "tracks", "tracks_for_empties", "sets")
_METRICS = ("stay_h", "held_outside_share", "fleet_wait_h")
_YEARS = {
    **{"year": pl.Int64(), "mt_per_year": pl.Float64()},
    **dict.fromkeys(_COUNTS, pl.Int64()),
    **dict.fromkeys(
        (*_METRICS, "capacity_mt_per_year", "capital_cost", "running_cost", "cost"), pl.Float64()
    ),
    **{"binding_limit": pl.String(), "close_call": pl.Boolean()},
}
_ADDITIONS = {"year": pl.Int64(), "resource": pl.String(), "count": pl.Int64(), "binding_limit": pl.String()}


@dataclass(frozen=True)
class GrowthPlan(Printable):
    """What to add to a yard in which year. `plan` returns one.

    Attributes
    ----------
    passes : bool
        Whether every year has a yard that keeps the limits.
    years : polars.DataFrame
        A row for each `year`, with its demand `mt_per_year`. From a `failing_year` on, the rest is null.

        - `crews`, `tipplers`, `tracks`, `tracks_for_empties`, `sets`: the yard. What is unlimited is null.
        - `stay_h`, `held_outside_share`, `fleet_wait_h`: how it fares, as `simulate` would say.
        - `capacity_mt_per_year`: about the most that it could take.
        - `cost`: the year's `capital_cost` plus its `running_cost`, not discounted. Null without prices.
        - `binding_limit`: in a year with an addition, the limit that last year's yard would have broken.
        - `close_call`: whether the yard is so near a limit that even a long run left it in doubt.
    additions : polars.DataFrame
        The `count` of each `resource` to add in each `year`, and the `binding_limit` that the year's yard
        would break without them. That is null for an addition that merely saves money.
    present_cost : float or None
        The sum of `cost`, discounted to the first year. None without prices, or if no plan passes.
    capacity_mt_per_year : float
        The most that the yard can take as it stands, as `yard_capacity` gives it.
    failing_year : int or None
        The first year that no plan reaches.
    failure : str or None
        Why not, in words.
    short_shift : str or None
        Which shift has too few crews, in words, if a roster or the departure crews hold the yard back.
    scenario : Scenario
        The scenario that was planned.
    """

    passes: bool
    years: pl.DataFrame
    additions: pl.DataFrame
    present_cost: float | None
    capacity_mt_per_year: float
    failing_year: int | None
    failure: str | None
    short_shift: str | None
    scenario: Scenario = field(repr=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the demand against the stepped capacity through the years, with each addition marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from fastyard.report.planning import plot_plan

        return plot_plan(self, ax)

    def _blocks(self) -> Iterator[Block]:
        return plan_summary.in_brief(self)


def plan(
    scenario: Scenario | PathLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> GrowthPlan:
    """Find what to add to the scenario's yard and fleet in each year of its `[plan]`.

    Every year's yard keeps the limits of `[sizing]`. Tipplers, tracks and sets are never taken away, while
    crews and `tracks_for_empties` change freely. With prices, the plan is that of least present cost. With
    none, it adds the fewest tipplers, then sets, then tracks, then crews, each as late as it can.

    Parameters
    ----------
    scenario : Scenario, str or path
        A loaded scenario, its file, or an example's name. `[sweep]` and `[options]` are ignored.
    overrides : mapping, optional
        Values to set, by dotted key.
    workers : int, optional
        The number of threads. By default, one for each usable core. It never changes the result.
    progress : callable, optional
        Called as ``progress(done, total)``.

    Returns
    -------
    GrowthPlan
        If no plan passes, its `passes` is False, and it covers the years before its `failing_year`.

    Raises
    ------
    InputError
        If the scenario is not valid, or has no `[plan]`.

    Warns
    -----
    FastyardWarning
        If some kinds of equipment have a price, and a kind that the plan adds has none; or if a capacity
        is in doubt.

    Examples
    --------
    >>> growth = {"plan.mt_per_year": {2030: 50, 2032: 70}, "run.trains": 10_000}
    >>> plan("coal-port", overrides=growth).years["tipplers"].to_list()
    [5, 5, 6]
    """
    scenario = bare(as_scenario(Scenario, scenario, overrides))
    if not scenario.plan:
        raise InputError(
            "The scenario has no [plan]. Add that table, with the demand of some years, as in "
            "mt_per_year = { 2027 = 42, 2036 = 70 }."
        )
    given = {int(year): demand for year, demand in scenario.plan.mt_per_year.items()}
    years = range(min(given), max(given) + 1)
    demands = np.interp(years, list(given), list(given.values())).round(9).tolist()
    judge = Judge(scenario.with_values({"demand.mt_per_year": demands[0]}), workers=workers)
    assert PORT.check  # with a full roster, since the plan chooses the crews
    staffed = judge.scenario.with_values({"yard.crews": max(scenario.yard.crew_roster or [1])})
    PORT.check(staffed, Points(len(demands), {"demand.mt_per_year": np.array(demands)}))

    planner, report = Planner(judge, demands), progress or (lambda done, total: None)
    verdicts = planner.best_plan(lambda done, total: report(done + 1, total + 2))
    yards = [planner.own, *(verdict.yard for verdict in verdicts)]
    today = judge.answer(capacity_of(judge, planner.own))
    capacities = judge.answer(together(_rough_capacity(judge, yard) for yard in yards[1:]))
    reasons = judge.answer(together(_reasons(planner, *pair) for pair in pairwise(yards)))
    report(*[planner.steps + 2] * 2)

    rows = [{"year": year, "mt_per_year": demand} for year, demand in zip(years, demands, strict=True)]
    additions, doubts = [], {doubt.code: doubt for doubt in today.caveats()}
    for row, before, verdict, most, (forced, why) in zip(
        rows, yards, verdicts, capacities, reasons, strict=False
    ):
        row |= _row(judge.scenario, before, verdict)
        most = today if verdict.yard._replace(mt_per_year=None) == planner.own else most
        doubts |= {
            doubt.code: doubt for doubt in most._replace(is_unsettled=False).caveats(row["mt_per_year"])
        }
        # That the yard passes in this year rests on a longer run than its capacity does.
        row["capacity_mt_per_year"] = max(most.mt_per_year, row["mt_per_year"])
        row |= {"binding_limit": forced, "close_call": verdict.yard in planner.close_calls}
        additions += [
            (row["year"], f"{kind}s", costs.added(before, verdict.yard, kind), limit)
            for kind, limit in why.items()
        ]

    passes = len(verdicts) == len(years)
    obstacle = None if passes else planner.obstacle(demands[len(verdicts)])
    present_cost = None
    if passes and costs.priced(scenario):
        present_cost = sum(
            row["cost"] / (1 + scenario.plan.discount_rate) ** at for at, row in enumerate(rows)
        )
    result = GrowthPlan(
        passes,
        pl.DataFrame(rows, _YEARS),
        pl.DataFrame(additions, _ADDITIONS, orient="row"),
        present_cost,
        today.mt_per_year,
        failing_year=None if passes else years[len(verdicts)],
        failure=plan_summary.failure(scenario, obstacle) if obstacle else None,
        short_shift=_short_shift(scenario, years, verdicts, obstacle),
        scenario=scenario,
    )
    warn_of(doubts.values())
    if unpriced := plan_summary.unpriced(result):
        warn("unpriced", unpriced)
    return result


def _row(scenario: Scenario, before: Yard, verdict: Verdict) -> dict[str, Any]:
    yard = verdict.yard
    row = {name: getattr(yard, name) for name in _COUNTS} | {name: verdict.metrics[name] for name in _METRICS}
    if costs.priced(scenario):
        capital = costs.capital_cost(scenario, before, yard)
        running = sum(filter(None, costs.running_costs(scenario, yard, row["stay_h"]).values()))
        row |= {"capital_cost": capital, "running_cost": running, "cost": capital + running}
    return row


def _rough_capacity(judge: Judge, yard: Yard) -> Steps[Capacity]:
    """From the shortest run that places it within a few per cent."""
    for effort in (Effort.GLANCE, Effort.MEDIUM, Effort.FULL):
        most = yield from capacity_of(judge, yard._replace(mt_per_year=None), effort)
        if not (most.low and most.high) or effort == Effort.FULL:
            break
        if most.high < _WIDEST_CAPACITY * most.low:
            return most._replace(mt_per_year=(most.low + most.high) / 2)
    return most


def _reasons(planner: Planner, before: Yard, after: Yard) -> Steps[tuple[str | None, dict[str, str | None]]]:
    """The limit that last year's yard would break, and that which this year's would without each addition."""
    kinds = [kind for kind in (*costs.BOUGHT, "crew") if costs.added(before, after, kind)]
    if not kinds:
        return None, {}
    lacking = [after._replace(**{f"{kind}s": getattr(before, f"{kind}s")}) for kind in kinds]
    forced, *each = yield from together(
        planner.broken_limit(yard) for yard in (before._replace(mt_per_year=after.mt_per_year), *lacking)
    )
    return forced, dict(zip(kinds, each, strict=True))


def _short_shift(
    scenario: Scenario, years: range, verdicts: list[Verdict], obstacle: Verdict | None
) -> str | None:
    """The shift that stops the plan; or else the first that is over full, or near its limit."""
    blamed = [(len(verdicts), obstacle)] if obstacle and obstacle.binding_limit in CREW_LIMITS else []
    for place, verdict in blamed or enumerate(verdicts):
        shift = shortest_shift(scenario, verdict.yard.mt_per_year or 0)
        if not shift:
            return None
        crews, roster = verdict.yard.crews, scenario.yard.crew_roster
        is_swamped = shift.work > shift.crews and (shift.is_for_departures or crews >= shift.crews)
        is_at_cap = roster and crews >= max(roster) and verdict.binding_limit in CREW_LIMITS
        if blamed or is_swamped or (is_at_cap and verdict.limit_share > _NEAR_A_LIMIT):
            return plan_summary.short_shift(shift, years[place])
    return None
