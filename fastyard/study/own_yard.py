"""How the scenario's own yard fares, and what must be added to it."""

from typing import Any

import polars as pl

from fastyard.errors import warn_of
from fastyard.planning.costs import capital_cost
from fastyard.planning.search import Planner, own_yard
from fastyard.port.sizing import causes
from fastyard.port.sizing.costs import Prices
from fastyard.port.sizing.headroom import capacity_of
from fastyard.port.sizing.judge import Effort, Judge, Verdict
from fastyard.port.sizing.search import POOL_KEYS, Search
from fastyard.report.evidence import OWN_YARD_CASES, OwnYard
from fastyard.sweep.model import Progress

_OWN_KEYS = {"yard.tracks", "yard.tracks_for_empties"}


def judge_own_yard(
    search: Search, cases: list[int], lead: int, workers: int | None, progress: Progress | None
) -> OwnYard | None:
    """The scenario's `[yard]` in those cases. It is None unless that is one yard, with a number of tracks."""
    if not search.scenario.yard.tracks or _OWN_KEYS & search.points.columns.keys():
        return None

    def judge_of(case: int) -> Judge:
        values = search.case_points.values(case).items()
        scenario = search.scenario.with_values(
            {key: value for key, value in values if key not in POOL_KEYS.values()}
        )
        return Judge(scenario, workers=workers, progress=progress)

    judges = {case: judge_of(case) for case in cases}
    rows = {case: _row(judge) | {"case": case} for case, judge in judges.items()}
    judge = judges[lead]
    most = judge.answer(capacity_of(judge, own_yard(judge.scenario)))
    warn_of(most.caveats(float(judge.mt_per_year[0]) * rows[lead]["passes"]))
    # The verdict on the case's own demand rests on a run at least as long, so the two must not disagree.
    mt_per_year = (max if rows[lead]["passes"] else min)(most.mt_per_year, float(judge.mt_per_year[0]))
    return OwnYard(
        cases=pl.DataFrame(list(rows.values()), OWN_YARD_CASES),
        capacity_mt_per_year=mt_per_year,
        capacity_mt_per_year_low=most.low and min(most.low, mt_per_year),
        capacity_mt_per_year_high=most.high and max(most.high, mt_per_year),
        overload_mt_per_year=most.overload_mt_per_year,
        binding_limit=most.binding_limit,
        reason=most.reason,
    )


def _row(judge: Judge) -> dict[str, Any]:
    """A yard that fails gets what a plan of one year would add to it."""
    (prices,) = Prices.of(judge.scenario, judge.cases)

    def figures(verdict: Verdict) -> dict[str, Any]:
        shown = verdict.yard._asdict()
        if verdict.metrics["settles"]:
            shown |= {
                name: verdict.metrics[name] for name in ("stay_h", "held_outside_share", "fleet_wait_h")
            }
            shown["cost_per_year"] = prices.of_verdict(verdict) if prices.are_given else None
        return shown

    def reason(verdict: Verdict) -> str:
        return causes.reason(judge, verdict.yard, verdict.binding_limit)

    (own,) = (needed,) = judge.verdicts([own_yard(judge.scenario)], Effort.FULL, Effort.LONG)
    row = figures(own) | {"passes": own.passes, "close_call": own.close_call}
    if not own.passes:
        demand = float(judge.mt_per_year[0])
        planner, row["reason"] = Planner(judge, [demand]), reason(own)
        if not (plan := planner.best_plan()):
            return row | {"obstacle": reason(planner.obstacle(demand))}
        # A plan also frees crews and re-splits the tracks, which a client need not do just to pass.
        bought = plan[0].yard
        kept = bought._replace(
            crews=max(bought.crews, own.yard.crews), tracks_for_empties=own.yard.tracks_for_empties
        )
        (needed,) = judge.verdicts([kept], Effort.FULL, Effort.LONG)
        needed = needed if needed.passes else plan[0]
        row["capital_cost"] = capital_cost(judge.scenario, own.yard, needed.yard) or None
    return row | {f"needed_{name}": value for name, value in figures(needed).items()}
