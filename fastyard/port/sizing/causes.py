"""Why a yard fails, where more tipplers are not the answer: the fleet, a shift or one month."""

import math
from typing import Any

import numpy as np

from fastyard.display import counted
from fastyard.port.rows import cycles
from fastyard.port.rows.loads import loads_of
from fastyard.port.rows.stages import SERVICES
from fastyard.port.rows.variations import Variations
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import MAX_SETS, Scenario
from fastyard.port.sizing import limits
from fastyard.port.sizing.judge import Effort, Judge, Steps, Yard, fewest
from fastyard.port.summary import MONTHS

FLEET_LIMITS = ("max_fleet_wait_h", "fleet_load")
CREW_LIMITS = ("max_crew_wait_h", "crew_load")
TRACK_LIMITS = ("max_held_outside", "max_stay_increase", "outside_wait_h", "yard_load")

_NOTABLE_PEAK = 1.05  # the worst month's load over the year's
_AS_HARD = 0.99
_AMPLE_FLEET = 3  # times the sets that are busy on average


def reason(judge: Judge, yard: Yard, binding_limit: str) -> str:
    """A clause that says how a yard breaks that limit, and names any month or shift that is to blame."""
    (scenario,) = judge.points_of([yard]).scenarios(judge.scenario)
    words, work = limits.in_words(binding_limit), Workload(Variations(scenario))
    if binding_limit in limits.OVERLOADS and not judge.formulas and loads_of(scenario).stable[0]:
        words += ", or only just, so that the run is too short to tell"
    first, *departures = (pool.busy_crews[0] / pool.on_duty[0] for pool in work.crew_pools)
    if binding_limit in CREW_LIMITS and any(load >= first for load in departures):
        words = words.replace("crews", "departure crews", 1)
    is_unsplit = (judge.scenario.yard.tracks or 0) > 2 and judge.scenario.yard.tracks_for_empties is None
    if binding_limit in TRACK_LIMITS and is_unsplit and yard.tracks_for_empties == 1:
        words += " while only 1 track is kept for empty trains"
    if months := worst_months(scenario):
        words += f", above all {months}"
    for pool in work.crew_pools:
        thinnest = min(pool.roster or [pool.size[0]])
        is_swamped = pool.busy_crews[0] >= thinnest and binding_limit not in FLEET_LIMITS
        if pool.roster and thinnest < pool.size[0] and (is_swamped or binding_limit in CREW_LIMITS):
            words += f", and the shift {_thinnest_hours(pool.roster)} has only {counted(thinnest, 'crews')}"
    return words


def worst_months(scenario: Scenario) -> str:
    """As in `in July` or `from December to February`. It is empty unless those months stand out."""
    running = cycles.month_running_shares(Variations(scenario))[:, 0]
    if np.isnan(running[0]) and not cycles.has_seasons(scenario):
        return ""
    loads = loads_of(scenario)
    if loads.peak_month[0] < min(_NOTABLE_PEAK * max(loads.crew[0], loads.tippler[0]), 1):
        return ""
    factors = (cycles.month_factors(scenario, name) for name in SERVICES)
    seasons = np.array([cycles.month_rates(scenario), 2 - np.nan_to_num(running), *factors])
    is_as_hard = (seasons >= _AS_HARD * seasons[:, [int(loads.worst_month[0]) - 1]]).all(axis=0)
    first, last = (MONTHS[month] for month in _longest_stretch(is_as_hard))
    return f"in {first}" if first == last else f"from {first} to {last}"


def _thinnest_hours(roster: list[int]) -> str:
    first, last = _longest_stretch(np.equal(roster, min(roster)))
    return f"from {first:02}:00 to {last + 1:02}:00"


def _longest_stretch(holds: Any) -> tuple[int, int]:
    """The first and the last place of the longest run of True."""
    longest = max((spell for spell in sorted(cycles.spells(holds)) if holds[spell[0]]), key=len)
    return longest[0], longest[-1]


def with_ample_sets(judge: Judge, yard: Yard, fleet_load: float) -> Yard:
    """The yard, with so many sets that hardly a train waits for one."""
    sets = (yard.sets or judge.sets[yard.case]) * max(fleet_load, 1)
    return yard._replace(sets=min(math.ceil(_AMPLE_FLEET * sets), MAX_SETS))


def fewest_sets(judge: Judge, ample: Yard) -> Steps[int | None]:
    """The fewest sets with which a yard passes, between the case's own, which are too few, and these."""
    own = int(judge.sets[ample.case])
    if not (yield from judge.judging_one(ample)).passes:
        return None
    return (
        yield from fewest(
            lambda sets: judge.judging_one(ample._replace(sets=sets), most=Effort.LONG),
            own,
            own + 2,
            ample.sets or own,
        )
    )
