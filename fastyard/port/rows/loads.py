"""Loads: the traffic over the most that the crews, the tipplers and the tracks can each pass.

Simulation, formulas and sizing all judge overload from here. Where no formula gives a capacity, it is
measured in a saturated run: a short one in which a train is always waiting outside.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.port.rows.encoding import Encoded, choose_ticks_per_min, distinct_rows, encode
from fastyard.port.rows.variations import Numbers, variations_of
from fastyard.port.rows.workload import SERVICES, CrewPool, Workload, is_below_capacity
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Points
from fastyard_kernels.port import draws, variates
from fastyard_kernels.port.engine import run_all
from fastyard_kernels.port.records import RUN

_SATURATED_REPLICATION = -1
_ROSTER_DAYS = 200  # a saturated run covers about this many, so its first and last part days hardly count
_NOTHING = np.zeros(1, variates.VARIABLE)
_GO_ON = np.zeros(1, np.uint8)


class Loads(NamedTuple):
    """A number for each point. `yard` is NaN where tracks are unlimited, or a pool is overloaded anyway."""

    crew: Numbers
    tippler: Numbers
    yard: Numbers

    @property
    def heaviest(self) -> Numbers:
        """The greatest of the three."""
        return np.fmax(np.maximum(self.crew, self.tippler), self.yard)

    @property
    def stable(self) -> NDArray[np.bool_]:
        """Whether there is a steady state."""
        return is_below_capacity(self.heaviest)


def loads_of(scenario: Scenario, points: Points) -> Loads:
    """The loads of some variations of a scenario."""
    loads = np.empty((len(Loads._fields), points.count))
    for rows, variations in variations_of(scenario, points):
        work = Workload(variations)
        loads[:, rows] = measure_loads(work, encode(work, choose_ticks_per_min(work)), _GO_ON)
    return Loads(*loads)


def measure_loads(work: Workload, encoded: Encoded, stop: NDArray[np.uint8]) -> Loads:
    """The loads of points that are already encoded."""
    crew = crew_load(work, encoded)
    is_wanted = (encoded.runs["tracks"] > 0) & (np.maximum(crew, work.tippler_load) < 1)
    return Loads(crew, work.tippler_load, _yard_load(work, encoded, is_wanted, stop))


def crew_load(work: Workload, encoded: Encoded | None = None) -> Numbers:
    """The busier pool's work over the most that it can do."""
    if not work.has_roster:
        return work.crew_load_on_duty
    encoded = encoded or encode(work, choose_ticks_per_min(work))
    loads = [
        pool.busy_crews / _most_at_work(work, encoded, pool, place)
        for place, pool in enumerate(work.crew_pools)
    ]
    return np.max(loads, axis=0)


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
    others = [draws.ARRIVAL_SERVICE + at for at, name in enumerate(SERVICES) if name not in pool.services]
    variables[:, [draws.GAP, draws.UPTIME, draws.BETWEEN_STOPPAGES, *others]] = _NOTHING
    variables, inputs = distinct_rows(variables)
    runs = np.zeros(len(has_shifts), RUN)
    runs["inputs"] = inputs[encoded.runs["inputs"][has_shifts]]
    runs["hour"] = encoded.runs["hour"][has_shifts]
    runs["crews"], runs["tipplers"] = np.minimum(pool.size[has_shifts], max(pool.roster)), 1
    runs["tracks"] = runs["crowding"] = runs["crews"] + 2
    work_h = sum(work.services[SERVICES.index(name)].mean for name in pool.services) / 60
    trains_per_day = 24 * pool.on_duty[has_shifts] / np.asarray(work_h)[has_shifts]
    runs["trains"] = np.clip(_ROSTER_DAYS * trains_per_day, 5_000, 2_000_000)
    runs["replication"] = _SATURATED_REPLICATION
    runs, run_of_point = distinct_rows(runs)

    calendar = encoded.calendar.without_arrivals()._replace(rosters=encoded.calendar.rosters[[place, place]])
    present = np.zeros(len(runs))
    for rows, outcome in run_all(runs, variables, calendar, _GO_ON):
        present[rows] = outcome.totals["crews_present"] / outcome.track_ticks.sum(axis=1)
    at_work[has_shifts] = np.maximum(at_work[has_shifts], present[run_of_point])
    return at_work


def _yard_load(
    work: Workload, encoded: Encoded, is_wanted: NDArray[np.bool_], stop: NDArray[np.uint8]
) -> Numbers:
    """Blocking lowers what a finite yard can pass below what either pool can."""
    loads = np.full(len(is_wanted), np.nan)
    if not is_wanted.any():
        return loads
    runs, variables = encoded.runs[is_wanted], encoded.variables.copy()
    variables[:, draws.GAP] = _NOTHING
    room = runs["tracks"] + runs["tipplers"]
    runs["replication"], runs["crowding"] = _SATURATED_REPLICATION, room
    runs["mean_gap"] = runs["is_clockwork"] = runs["week_layers"] = 0
    runs["warmup_trains"] = 200 + 5 * room
    tenth_of_run = np.clip(runs["trains"] // 10, 5_000, 50_000)
    runs["trains"] = np.maximum(tenth_of_run, 50 * room)
    hours_a_train = np.full(len(runs), np.nan)
    for rows, outcome in run_all(runs, variables, encoded.calendar.without_arrivals(), stop):
        hours_a_train[rows] = outcome.track_ticks.sum(axis=1) / runs["hour"][rows] / runs["trains"][rows]
    loads[is_wanted] = work.trains_per_h[is_wanted] * hours_a_train
    return loads
