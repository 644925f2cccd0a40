"""How the scenario's own yard fares, and the least that must be added to it."""

from typing import Any

import polars as pl

from fastyard.port.scenario import MAX_SERVERS
from fastyard.port.sizing import causes
from fastyard.port.sizing.costs import Prices
from fastyard.port.sizing.headroom import capacity_of
from fastyard.port.sizing.judge import Effort, Judge, Steps, Verdict, Yard, together
from fastyard.port.sizing.search import POOL_KEYS, Search, most_rostered
from fastyard.port.sizing.tracks import best_split, yard_to_build
from fastyard.report.evidence import OWN_YARD_CASES, OwnYard
from fastyard.sweep.model import Progress

_OWN_KEYS = {"yard.tracks", "yard.tracks_for_empties"}


def judge_own_yard(
    search: Search, cases: list[int], lead: int, workers: int | None, progress: Progress | None
) -> OwnYard | None:
    """The scenario's `[yard]` in those cases. It is None unless that is one yard, with a number of tracks."""
    given = search.scenario.yard
    if not given.tracks or _OWN_KEYS & search.points.columns.keys():
        return None
    judge = Judge(search.scenario, search.case_points, workers=workers, progress=progress)
    prices = Prices.of(search.scenario, search.case_points)
    yards = {
        case: search.own_yards[case]._replace(crews=given.crews, tipplers=given.tipplers) for case in cases
    }
    # The ranges that sizing searched were made wide enough for every case, unless the user narrowed them.
    crews, tipplers = (
        min(2 * int(search.points.columns[key].max()), MAX_SERVERS) for key in POOL_KEYS.values()
    )
    crews = min(crews, most_rostered(search.scenario, search.points) or crews)
    searches: list[Steps[Any]] = [_row(judge, prices[case], yards[case], crews, tipplers) for case in cases]
    most, *rows = judge.answer(together([capacity_of(judge, yards[lead]), *searches]))

    # The verdict on the case's own demand rests on a run at least as long, so the two must not disagree.
    demand, passes = float(judge.mt_per_year[lead]), rows[cases.index(lead)]["passes"]
    mt_per_year = (max if passes else min)(most.mt_per_year, demand)
    return OwnYard(
        cases=pl.DataFrame(rows, OWN_YARD_CASES),
        capacity_mt_per_year=mt_per_year,
        capacity_mt_per_year_low=most.low and min(most.low, mt_per_year),
        capacity_mt_per_year_high=most.high and max(most.high, mt_per_year),
        overload_mt_per_year=most.overload_mt_per_year,
        binding_limit=most.binding_limit,
        reason=causes.reason(judge, most.verdict.yard if most.verdict else yards[lead], most.binding_limit),
    )


def _row(
    judge: Judge, prices: Prices, own: Yard, most_crews: int, most_tipplers: int
) -> Steps[dict[str, Any]]:
    (verdict,) = yield from judge.judging([own], Effort.FULL, Effort.LONG)
    needed = (
        verdict
        if verdict.passes
        else (yield from _least_that_passes(judge, verdict, most_crews, most_tipplers))
    )

    def figures(of: Verdict) -> dict[str, Any]:
        shown = of.yard._asdict() | {"sets": of.yard.sets or int(judge.sets[own.case]) or None}
        if of.metrics["settles"]:
            shown |= {name: of.metrics[name] for name in ("stay_h", "held_outside_share", "fleet_wait_h")}
            shown["cost_per_year"] = prices.of_verdict(of) if prices.are_given else None
        return shown

    row = figures(verdict) | {"passes": verdict.passes, "close_call": verdict.close_call}
    if not verdict.passes:
        row["reason"] = causes.reason(judge, own, verdict.binding_limit)
    if needed.passes:
        return row | {f"needed_{name}": value for name, value in figures(needed).items()}
    return row | {"obstacle": causes.reason(judge, needed.yard, needed.binding_limit)}


def _least_that_passes(judge: Judge, own: Verdict, most_crews: int, most_tipplers: int) -> Steps[Verdict]:
    """The fewest tipplers, then sets, then tracks, then crews, with nothing taken away.

    If no yard passes, this is the verdict on the most that was tried.
    """
    yard = own.yard
    if (resplit := (yield from _first_that_passes(judge, yard, yard.crews))).passes:
        return resplit
    ample = yard.unlimited._replace(crews=max(most_crews, yard.crews))
    if judge.sets[yard.case]:
        ample = causes.with_ample_sets(judge, ample, own.metrics["fleet_load"])
    counts = range(yard.tipplers, max(most_tipplers, yard.tipplers) + 1)
    (failure,) = yield from judge.judging([ample._replace(tipplers=counts[-1])])
    for tipplers in counts if failure.passes else ():
        design = ample._replace(tipplers=tipplers, sets=None)
        (unlimited,) = yield from judge.judging([design])
        if not unlimited.passes and ample.sets:
            design = design._replace(
                sets=(yield from causes.fewest_sets(judge, ample._replace(tipplers=tipplers)))
            )
        if not (unlimited.passes or design.sets):
            continue
        if built := (yield from yard_to_build(judge, design, Effort.FULL)):
            tracks = max(built.verdict.yard.tracks or 0, yard.tracks or 0)
            size = yard._replace(tipplers=tipplers, sets=design.sets, tracks=tracks)
            if (found := (yield from _first_that_passes(judge, size, design.crews))).passes:
                return found
    return own if failure.passes else failure


def _first_that_passes(judge: Judge, size: Yard, most_crews: int) -> Steps[Verdict]:
    """The yard with the fewest more crews that passes. It keeps its split of the tracks if that will do."""
    for crews in range(size.crews, most_crews + 1):
        (verdict,) = yield from judge.judging([size._replace(crews=crews)])
        if not verdict.clearly_fails:
            (verdict,) = yield from judge.judging([verdict.yard], Effort.FULL, Effort.LONG)
        if not verdict.passes:
            verdict = yield from best_split(judge, verdict.yard, Effort.FULL)
        if verdict.passes:
            break
    return verdict
