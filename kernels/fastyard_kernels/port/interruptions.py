"""The general kernel's calendar: rosters, daily maintenance and stoppages."""

from typing import Any

from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.agenda import CHANGED_OVER, NEVER, UNLOADED, Entries, shift
from fastyard_kernels.port.draws import BETWEEN_STOPPAGES, STOPPAGE, nth_value, whole_ticks
from fastyard_kernels.port.yard import DEPARTURE_POOL, ENDLESS, MAIN_POOL, clock


@inline
def put_on_duty(yard: Any, pool: int, crews: int) -> None:
    """Change the size of a pool. A crew going off duty finishes its train first."""
    yard.crews_free[pool] += crews - yard.crews_on_duty[pool]
    yard.crews_on_duty[pool] = crews


@inline
def _follow_roster(yard: Any, rosters: NDArray[Any]) -> int:
    """Set who is on duty. Returns when to look again."""
    run = yard.run
    while int(yard.hours_begun * run.hour) <= clock(yard):
        hour = yard.hours_begun % 24
        put_on_duty(yard, MAIN_POOL, min(run.crews, rosters[MAIN_POOL, hour]))
        put_on_duty(yard, DEPARTURE_POOL, min(run.departure_crews, rosters[DEPARTURE_POOL, hour]))
        yard.hours_begun += 1
    return int(yard.hours_begun * run.hour)


@inline
def _follow_maintenance(yard: Any) -> int:
    """Begin a window that is due, even one that runs over from before time 0. Returns the next start."""
    run = yard.run
    while True:
        start = (yard.days_begun - 1) * 24 * run.hour + run.maintenance_start
        if int(start) > clock(yard):
            return int(start)
        yard.stopped_until = max(yard.stopped_until, int(start + run.maintenance))
        yard.days_begun += 1


@inline
def _follow_stoppages(yard: Any, variables: NDArray[Any]) -> int:
    """Begin a stoppage that is due. Returns the next start."""
    run, drawn = yard.run, yard.drawn
    while yard.next_stoppage <= clock(yard):
        length = whole_ticks(
            nth_value(variables, run, STOPPAGE, yard.stoppages, yard.stoppage_lengths, drawn)
        )
        end = yard.next_stoppage + (length if yard.stoppages else 0)  # the first only starts the clock
        between = nth_value(variables, run, BETWEEN_STOPPAGES, yard.stoppages, yard.between_stoppages, drawn)
        yard.stopped_until, yard.next_stoppage = max(yard.stopped_until, end), end + int(between)
        yard.stoppages += 1
    return yard.next_stoppage


@hot
def follow_calendar(yard: Any, entries: Entries, variables: NDArray[Any], rosters: NDArray[Any]) -> None:
    """Apply whatever is due now, and note when to look again."""
    due, restart = NEVER, max(clock(yard), yard.stopped_until)
    if len(rosters):
        due = min(due, _follow_roster(yard, rosters))
    if yard.run.maintenance:
        due = min(due, _follow_maintenance(yard))
    if variables[BETWEEN_STOPPAGES].base:
        due = min(due, _follow_stoppages(yard, variables))
    # Work at the tipplers pauses, and resumes where it was. Stops that overlap count once.
    if yard.stopped_until > restart:
        for work in (UNLOADED, CHANGED_OVER):
            shift(yard, entries, work, yard.now, yard.stopped_until - restart, 0)
    is_stopped, was_stopped = yard.stopped_until > clock(yard), yard.tipplers_free < 0
    yard.tipplers_free += ENDLESS * (was_stopped - is_stopped)
    yard.calendar_due = min(due, yard.stopped_until) if is_stopped else due
