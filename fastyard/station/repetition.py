"""A timetable run period after period, until the station repeats itself.

The first day starts empty, so later days may differ. Inserted trains must keep clear of every period up to
one that opens just as an earlier one did. With daily maintenance, only whole days can be repeated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastyard.errors import FastyardError, InputError
from fastyard.station.encoding import MAX_QUEUE, RUN_OUT, EncodedStation, Planner
from fastyard.station.sections import Train
from fastyard_kernels.station.arrays import ARRIVE, DEPART, LIGHT_MOVE, LOCOMOTIVE, NEVER, Log

# A timetable that has not settled after this many periods is taken not to fit.
MAX_PERIODS = 64
_USUAL_PERIODS = 4
# A chart, with its margins, is at most this many periods long.
_CHART_PERIODS = 3


@dataclass(frozen=True)
class Repetition:
    """A run of some periods. The moves that begin before `until` are all that the timetable ever makes."""

    planner: Planner
    plan: EncodedStation
    log: Log
    until: int
    settles: bool  # false if its queue grows from one period to the next

    def confirm(self, extra: Sequence[Train]) -> None:
        """Simulate the same periods with `extra` trains, and fail if they wait or disturb any other."""
        timetable, planner = self.plan.timetable, self.planner
        plan = planner.plan([*timetable, *extra], self.plan.horizon // planner.period)
        log, _ = planner.run(plan)
        is_new = plan.row >= len(timetable)
        now, before = _history(log, self.until), _history(self.log, self.until)
        undisturbed = np.array_equal(now[~is_new], before)
        starts, dues = (ticks[is_new].clip(max=self.until) for ticks in (log.start, log.due))
        if not (undisturbed and np.array_equal(starts, dues)):
            raise FastyardError(
                "The inserted trains failed their check by simulation. This is a bug in fastyard."
            )


def is_cyclic(planner: Planner) -> bool:
    """Whether the timetable repeats. The maintenance window is daily, so with one, only whole days can."""
    whole_days = planner.period % planner.clock.day_ticks == 0
    return planner.scenario.capacity.cyclic and (whole_days or not planner.clock.closed_ticks)


def run_once(planner: Planner, timetable: Sequence[Train]) -> Repetition:
    """One period from an empty station, followed until its last train has left."""
    plan = planner.plan(timetable)
    log, end = planner.run(plan)
    if end < RUN_OUT:
        raise InputError(f"The timetable already jams the station, with over {MAX_QUEUE:,} trains waiting.")
    return Repetition(planner, plan, log, RUN_OUT, settles=True)


def run_until_settled(planner: Planner, timetable: Sequence[Train]) -> Repetition:
    """Enough periods to show all that the timetable would do if it were repeated for ever."""
    for periods in (_USUAL_PERIODS, MAX_PERIODS):
        run = _run(planner, timetable, periods, settles=False)
        if settled := _first_repeat(run):
            # The last period that is new must be seen to the chart's end, and as far as a headway reaches.
            margin = _CHART_PERIODS + math.ceil(_memory(run) / planner.period)
            return _run(planner, timetable, settled + margin, settles=True)
    return run


def _run(planner: Planner, timetable: Sequence[Train], periods: int, *, settles: bool) -> Repetition:
    plan = planner.plan(timetable, periods)
    log, end = planner.run(plan)
    return Repetition(planner, plan, log, min(plan.horizon, end), settles)


def _memory(run: Repetition) -> int:
    """The ticks for which a train that has left can still hold up another."""
    station, lines = run.planner.station, run.plan.trains.fan[:, [ARRIVE, DEPART]]
    return int(np.maximum(station.headway, station.round_trip)[lines[lines >= 0]].max(initial=0))


def _history(log: Log, tick: int, origin: int = 0) -> np.ndarray:
    """[train, column]: the times from `origin`, routes and track of the moves begun before `tick`."""
    begun = log.start < tick
    starts, routes = np.where(begun, log.start - origin, NEVER), np.where(begun, log.route, NEVER)
    return np.column_stack([starts, routes, np.where(begun[:, ARRIVE], log.track, NEVER)])


def _first_repeat(run: Repetition) -> int | None:
    """The first period that opens with the station in a state in which an earlier one opened."""
    planner, plan, log = run.planner, run.plan, run.log
    light_move_end = log.start[:, LIGHT_MOVE].astype(np.int64) + planner.move_ticks[LIGHT_MOVE]
    forgotten = np.where(plan.trains.kind == LOCOMOTIVE, light_move_end, log.cleared) + _memory(run)
    seen = set()
    for period in range(run.until // planner.period + 1):
        opening = period * planner.period
        left_over = np.flatnonzero((plan.day < period) & (forgotten >= opening))
        history = _history(Log._make(column[left_over] for column in log), opening, origin=opening)
        state = np.column_stack([plan.row[left_over], plan.day[left_over] - period, history]).tobytes()
        if state in seen:
            return period
        seen.add(state)
    return None
