"""The general kernel's calendar: rosters, daily maintenance and stoppages."""

from numpy import int64

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.agenda import AT_TIPPLERS, CALENDAR, TIMERS, entry_of, insert, postpone
from fastyard_kernels.port.draws import BETWEEN_STOPPAGES, LONGEST_TICKS, STOPPAGE, whole_ticks
from fastyard_kernels.port.supply import nth_value
from fastyard_kernels.port.yard import ARRIVAL_POOL, DEPARTURE_POOL, Station, clock


@inline
def has_calendar(station: Station) -> bool:
    """Whether capacity ever changes."""
    has_stops = station.run.maintenance > 0 or station.variables[BETWEEN_STOPPAGES].base > 0
    return has_stops or len(station.calendar.rosters) > 0


@inline
def _stop_tipplers(station: Station, until: int) -> None:
    """Work at the tipplers pauses, and resumes where it was. Stops that overlap count once."""
    yard = station.yard
    extension = until - max(clock(yard), yard.stopped_until)
    if extension > 0:
        yard.stopped_until = until
        postpone(yard, station.entries, AT_TIPPLERS, yard.now, extension)


@inline
def _follow_roster(station: Station) -> int:
    """Set who is on duty; a crew going off duty finishes its train first. Returns when to look again."""
    run, yard, rosters = station.run, station.yard, station.calendar.rosters
    while int64(yard.hours_begun * run.hour) <= clock(yard):
        yard.crews_on_duty[ARRIVAL_POOL] = min(run.crews, rosters[ARRIVAL_POOL, yard.hours_begun % 24])
        yard.crews_on_duty[DEPARTURE_POOL] = min(
            run.departure_crews, rosters[DEPARTURE_POOL, yard.hours_begun % 24]
        )
        yard.hours_begun += 1
    return int64(yard.hours_begun * run.hour)


@inline
def _follow_maintenance(station: Station) -> int:
    """Begin a window that is due, even one that runs over from before time 0. Returns when the next begins."""
    run, yard = station.run, station.yard
    while True:
        start = (yard.days_begun - 1) * 24 * run.hour + run.maintenance_start
        if int64(start) > clock(yard):
            return int64(start)
        _stop_tipplers(station, int64(start + run.maintenance))
        yard.days_begun += 1


@inline
def _follow_stoppages(station: Station) -> int:
    """Begin a stoppage that is due. Returns when the next begins."""
    yard = station.yard
    while yard.next_stoppage <= clock(yard):
        length = whole_ticks(nth_value(station, STOPPAGE, yard.stoppages, yard.stoppage_lengths))
        end = yard.next_stoppage + (length if yard.stoppages else 0)  # the first only starts the clock
        _stop_tipplers(station, end)
        yard.next_stoppage = end + int64(
            nth_value(station, BETWEEN_STOPPAGES, yard.stoppages, yard.between_stoppages)
        )
        yard.stoppages += 1
    return yard.next_stoppage


@hot
def follow_calendar(station: Station) -> None:
    """Apply whatever is due now, and schedule the next look at the calendar."""
    yard = station.yard
    due = clock(yard) + LONGEST_TICKS
    if len(station.calendar.rosters):
        due = min(due, _follow_roster(station))
    if station.run.maintenance:
        due = min(due, _follow_maintenance(station))
    if station.variables[BETWEEN_STOPPAGES].base:
        due = min(due, _follow_stoppages(station))
    yard.is_stopped = yard.stopped_until > clock(yard)
    if yard.is_stopped:
        due = min(due, yard.stopped_until)
    insert(yard, station.entries, TIMERS, entry_of(due - yard.time_origin, 0, CALENDAR))
