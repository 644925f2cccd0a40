"""Loads: the traffic over the most that the crews, the tipplers, the tracks and the fleet can each pass.

Simulation, formulas and sizing all judge overload from here. Where no formula gives a capacity, it is
measured in a saturated run: a short one in which a train is always waiting outside.
"""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.port.rows import cycles
from fastyard.port.rows.encoding import Encoded, distinct_rows, encode
from fastyard.port.rows.stages import SERVICES, STAGES, YEAR_H
from fastyard.port.rows.variations import Numbers, Yards
from fastyard.port.rows.workload import CrewPool, Workload, is_below_capacity
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Points
from fastyard_kernels.port import purposes, variates
from fastyard_kernels.port.engine import run_all
from fastyard_kernels.port.records import RUN, Calendar

_SATURATED_REPLICATION = -1
_MOST_SATURATED_TRAINS = 2_000_000
_ROSTER_DAYS = 200  # a saturated run covers about this many, so its first and last part days hardly count
_PART_TURNS = 128  # and this many times a shutdown, or a turn of the fleet, so that one more is under 1%
_TRAINS_FOR_ONE_PERCENT = 120_000  # at a cv of 1, that is 3.5 standard errors
_NOTHING = np.zeros(1, variates.VARIABLE)
GO_ON = np.zeros(1, np.uint8)  # the stop flag of a run that nobody stops

# A capacity does not depend on the demand, so a search over demands asks for the same run again and again.
_MOST_REMEMBERED = 4096
_remembered: dict[tuple[bytes, bytes], tuple[float, float]] = {}


class Loads(NamedTuple):
    """A number for each point, over the whole year. What does not apply is NaN."""

    crew: Numbers
    tippler: Numbers
    yard: Numbers  # of a finite yard with no fleet, unless a pool is overloaded anyway
    fleet: Numbers  # of the sets in this yard, so it is never much under the other three
    peak_month: Numbers  # of the busiest pool in its worst month
    worst_month: Numbers  # from 1, for January

    @property
    def heaviest(self) -> Numbers:
        """The greatest of the four that decide whether the port keeps up."""
        return np.fmax.reduce([self.crew, self.tippler, self.yard, self.fleet])

    @property
    def stable(self) -> NDArray[np.bool_]:
        """Whether there is a steady state."""
        return is_below_capacity(self.heaviest)


def loads_of(scenario: Scenario, points: Points = Points(1)) -> Loads:
    """The loads of a scenario, or of each of some variations of it."""
    yards = Yards(scenario, points)
    return Loads(*yards.gather(lambda each: measure_loads(work := Workload(each), encode(work))))


def measure_loads(work: Workload, encoded: Encoded, stop: NDArray[np.uint8] = GO_ON) -> Loads:
    """The loads of points that are already encoded."""
    pools = _pool_loads(work, encoded)
    crew = np.max(pools, axis=0) if work.has_roster else work.crew_load_on_duty
    yard, fleet = _saturated_loads(work, encoded, np.maximum(crew, work.tippler_load), stop)
    running = cycles.month_running_shares(work.variations)
    has_months = cycles.has_seasons(work.variations.scenario) | ~np.isnan(running[0])
    peak_month = worst_month = np.full(len(crew), np.nan)
    if has_months.any():
        months = _month_loads(work, pools, np.nan_to_num(running, nan=1))
        peak_month, worst_month = np.where(
            has_months, [months.max(axis=0), 1 + months.argmax(axis=0)], np.nan
        )
    return Loads(crew, work.tippler_load, yard, fleet, peak_month, worst_month)


def crew_load(work: Workload) -> Numbers:
    """The busier pool's work over the most that it can do."""
    return np.max(_pool_loads(work, encode(work)), axis=0)


def _pool_loads(work: Workload, encoded: Encoded) -> list[Numbers]:
    pools = enumerate(work.crew_pools)
    return [pool.busy_crews / _most_at_work(work, encoded, pool, place) for place, pool in pools]


def _month_loads(work: Workload, pool_loads: list[Numbers], running: Numbers) -> Numbers:
    """The busiest pool's load, as (months, points). `running` is the share that yearly shutdowns leave."""
    scenario = work.variations.scenario
    factors = {name: cycles.month_factors(scenario, name) for name in SERVICES}
    factors = {name: months / (months @ cycles.month_shares(scenario)) for name, months in factors.items()}
    unloading_min = np.array([work.tippler_min_at(factor) for factor in factors["unloading"]])
    loads = work.tippler_load * unloading_min / np.where(work.tippler_min, work.tippler_min, 1)
    year_running = sum(days * share for days, share in zip(cycles.MONTH_DAYS, running, strict=True)) / 365
    loads *= year_running / np.maximum(running, 0.01)
    for pool, load in zip(work.crew_pools, pool_loads, strict=True):
        year_min = sum(work.drawn_times[name].mean for name in pool.services)
        month_min = sum(np.outer(factors[name], work.drawn_times[name].mean) for name in pool.services)
        loads = np.maximum(loads, load * month_min / np.where(year_min, year_min, 1))
    return cycles.month_rates(scenario)[:, None] * loads


def _saturated_calendar(work: Workload, encoded: Encoded) -> Calendar:
    """No train of a saturated run is due in any month, so each month is given its share of the trains."""
    calendar = encoded.calendar.without_arrivals()
    if not len(calendar.month_ends_h):
        return calendar
    return calendar._replace(month_ends_h=YEAR_H * cycles.month_shares(work.variations.scenario).cumsum())


def _saturate(
    runs: NDArray[Any], variables: NDArray[Any], calendar: Calendar, stop: Any
) -> tuple[Numbers, Numbers]:
    """The length of each saturated run's window, and its crews' presence, in ticks."""
    variables, inputs = distinct_rows(variables)
    runs["inputs"], runs["replication"] = inputs[runs["inputs"]], _SATURATED_REPLICATION
    described = runs.copy()
    described["inputs"] = described["shutdowns"] = 0
    parts = [described[:, None], variables[runs["inputs"]]]
    if len(calendar.shutdowns):
        parts.append(calendar.shutdowns[runs["shutdowns"]])
    tables = (calendar.rosters, calendar.quantiles, calendar.month_ends_h, calendar.month_factors)
    digest = hashlib.sha256(b"/".join(table.tobytes() for table in tables)).digest()
    keys = [(digest, row.tobytes()) for row in np.hstack([part.view(np.uint8) for part in parts])]

    known = {key: _remembered.get(key) for key in keys}
    missing = np.array(list({key: at for at, key in enumerate(keys) if not known[key]}.values()), int)
    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.clear()
    for rows, outcome in run_all(runs.take(missing), variables, calendar, stop):
        results = zip(
            outcome.track_ticks.sum(axis=1).tolist(), outcome.totals["crews_present"].tolist(), strict=True
        )
        for at, result in zip(missing[rows].tolist(), results, strict=True):
            known[keys[at]] = _remembered[keys[at]] = result
    windows, presence = np.array([known[key] or (np.nan, np.nan) for key in keys]).T
    return windows, presence


def _most_at_work(work: Workload, encoded: Encoded, pool: CrewPool, place: int) -> Numbers:
    """The mean number of a pool's crews at work, if they never lack a train.

    That exceeds the number on duty, since a crew finishes its train after its shift has ended.
    """
    at_work = pool.on_duty.copy()
    if not pool.roster or min(pool.roster) == max(pool.roster):
        return at_work
    # A pool no larger than the thinnest shift is always on duty in full.
    has_shifts = np.flatnonzero((pool.size > min(pool.roster)) & (pool.busy_crews > 0))
    if not len(has_shifts):
        return at_work

    # The pool works alone: every other time is skipped.
    variables = encoded.variables.copy()
    others = [stage.purpose for stage in STAGES if stage.purpose and stage.key not in pool.services]
    variables[:, [purposes.GAP, purposes.UPTIME, purposes.BETWEEN_STOPPAGES, *others]] = _NOTHING
    runs = np.zeros(len(has_shifts), RUN)
    runs["inputs"], runs["hour"] = encoded.runs["inputs"][has_shifts], encoded.runs["hour"][has_shifts]
    runs["crews"], runs["tipplers"] = np.minimum(pool.size[has_shifts], max(pool.roster)), 1
    runs["tracks"] = runs["crowding"] = runs["crews"] + 2
    work_h = sum(work.drawn_times[name].mean for name in pool.services) / 60
    trains_per_day = 24 * pool.on_duty[has_shifts] / np.asarray(work_h)[has_shifts]
    runs["trains"] = np.clip(_ROSTER_DAYS * trains_per_day, 5_000, _MOST_SATURATED_TRAINS)
    runs["suits_lanes"] = True

    calendar = _saturated_calendar(work, encoded)
    calendar = calendar._replace(rosters=calendar.rosters[[place, place]], shutdowns=calendar.shutdowns[:0])
    windows, presence = _saturate(runs, variables, calendar, GO_ON)
    at_work[has_shifts] = np.fmax(at_work[has_shifts], presence / windows)
    return at_work


def _saturated_runs(work: Workload, runs: NDArray[Any], pool_load: Numbers) -> NDArray[Any]:
    """Each point's run with a train always due, and of a length that measures its capacity."""
    runs = runs.copy()
    room = runs["tracks"] + runs["tipplers"]
    runs["crowding"] = np.maximum(room, runs["sets"])
    runs["mean_gap"] = runs["is_clockwork"] = runs["week_layers"] = runs["slot_sd"] = 0
    runs["warmup_trains"] = 200 + 5 * room
    runs["trains"] = np.maximum(np.clip(runs["trains"] // 10, 5_000, 50_000), 50 * room)
    if shutdowns := work.variations.scenario.shutdowns:
        most_per_h = work.trains_per_h / np.maximum(pool_load, 0.01)
        longest_h = np.max([work.variations.number("shutdowns", name, "duration_h") for name in shutdowns], 0)
        runs["trains"] = _at_least(runs["trains"], _PART_TURNS * longest_h * most_per_h)
    return runs


def _at_least(trains: NDArray[np.int64], needed: Numbers) -> NDArray[np.int64]:
    """A longer run, in coarse steps so that the runs of like yards share their draws."""
    coarse = 2 ** (np.ceil(2 * np.log2(np.clip(needed, 1, _MOST_SATURATED_TRAINS))) / 2)
    return np.maximum(trains, coarse.astype(np.int64))


def _saturated_loads(
    work: Workload, encoded: Encoded, pool_load: Numbers, stop: NDArray[np.uint8]
) -> tuple[Numbers, Numbers]:
    """The loads of the yard and of the fleet. Blocking and a want of sets lower what the pools can pass."""
    is_wanted = np.array([(encoded.runs["tracks"] > 0) & (pool_load < 1), encoded.runs["sets"] > 0])
    hours_a_train = np.full(is_wanted.shape, np.nan)
    if is_wanted.any():
        yard, fleet = both = np.tile(_saturated_runs(work, encoded.runs, pool_load), (2, 1))
        yard["sets"], yard["crowding"] = 0, yard["tracks"] + yard["tipplers"]
        fleet["warmup_trains"] += 5 * fleet["sets"]
        needed = np.maximum(_TRAINS_FOR_ONE_PERCENT * work.work_variability, 2 * _PART_TURNS * fleet["sets"])
        fleet["trains"] = _at_least(fleet["trains"], needed)
        variables = encoded.variables.copy()
        variables[:, purposes.GAP] = _NOTHING
        runs = both[is_wanted]
        windows, _ = _saturate(runs, variables, _saturated_calendar(work, encoded), stop)
        hours_a_train[is_wanted] = windows / runs["hour"] / runs["trains"]
    return work.trains_per_h * hours_a_train[0], work.trains_per_h * hours_a_train[1]
