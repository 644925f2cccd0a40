"""What the calendar says, for both kernels: who is on duty, and when the tipplers stop or are shut down.

A *diary* is one run's place in its calendar. Its times count from the very start. Whatever is due at an
instant takes effect before any train moves at that instant.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel, merged
from fastyard_kernels.port.draws import nth_value, whole_ticks
from fastyard_kernels.port.purposes import BETWEEN_STOPPAGES, STOPPAGE
from fastyard_kernels.port.records import MOST_SHUTDOWNS, RUN, SHUTDOWN, Calendar
from fastyard_kernels.port.vector import BLOCK

MAIN_POOL, DEPARTURE_POOL = range(2)
NOT_DUE = 2**62

DIARY = np.dtype(
    [
        *((name, "i8", 2) for name in ("on_duty", "shift_ends", "next_shift_hour")),  # of each pool
        *(
            (name, "i8")
            for name in (
                "clock_shift",  # how far local time is ahead; shifts and maintenance are in local time
                "tipplers_due",  # when the next stop begins, or the next shutdown begins or ends
                "stopped_until",
                "days_begun",
                "stoppages",
                "next_stoppage",
                "shutdowns_due",
                "shut_down",  # a number of tipplers
                "counted_until",
                "stopped_ticks",
                "shut_down_ticks",  # summed over the tipplers, outside stops
            )
        ),
        ("run", RUN),
        ("rosters", "i4", (2, 24)),
        ("shutdowns", SHUTDOWN, MOST_SHUTDOWNS),
        *((name, "f4", BLOCK) for name in ("between_stoppages", "stoppage_lengths")),
    ]
)


def open_diaries(diaries: NDArray[Any], runs: NDArray[Any], calendar: Calendar) -> None:
    """Set zeroed diaries to just before time 0, with every crew on duty."""
    diaries["run"] = runs
    diaries["on_duty"][:, MAIN_POOL] = runs["crews"]
    diaries["on_duty"][:, DEPARTURE_POOL] = runs["departure_crews"]
    diaries["shift_ends"] = NOT_DUE
    if len(calendar.rosters):
        diaries["rosters"], diaries["shift_ends"] = calendar.rosters, np.where(diaries["on_duty"], 0, NOT_DUE)
    if len(calendar.shutdowns):
        diaries["shutdowns"] = calendar.shutdowns[runs["shutdowns"]]


@inline
def pool_size(run: Any, pool: int) -> int:
    return run.departure_crews if pool == DEPARTURE_POOL else run.crews


@inline
def begin_shift(diary: Any, pool: int) -> None:
    """Go on to a pool's next shift. A shift lasts until the number on duty changes, or for a day."""
    size, first = pool_size(diary.run, pool), diary.next_shift_hour[pool]
    hour, hours = first % 24, 0
    diary.on_duty[pool] = on_duty = min(size, diary.rosters[pool, hour])
    while hours < 24 and min(size, diary.rosters[pool, hour]) == on_duty:
        hour, hours = 0 if hour == 23 else hour + 1, hours + 1
    diary.next_shift_hour[pool], diary.shift_ends[pool] = first + hours, int((first + hours) * diary.run.hour)


@inline
def _follow_maintenance(diary: Any, now: int) -> int:
    """Begin a window that is due, even one that runs over from before time 0. Returns the next start."""
    run = diary.run
    while run.maintenance:
        start = (diary.days_begun - 1) * 24 * run.hour + run.maintenance_start - diary.clock_shift
        if int(start) > now:
            return int(start)
        diary.stopped_until = max(diary.stopped_until, int(start + run.maintenance))
        diary.days_begun += 1
    return NOT_DUE


@hot
def _count_shut_down(diary: Any, now: int) -> None:
    """Count the tipplers that are in one shutdown or more, and note when any shutdown next begins or ends."""
    diary.shut_down, diary.shutdowns_due = 0, NOT_DUE
    for tippler in range(diary.run.tipplers if diary.shutdowns[0].every else 0):
        is_shut_down = False
        for shutdown in diary.shutdowns:
            if not shutdown.every:
                break
            since = (now - int(shutdown.first + tippler * shutdown.apart + 0.5)) % shutdown.every
            is_shut_down |= since < shutdown.duration
            change = shutdown.duration if since < shutdown.duration else shutdown.every
            diary.shutdowns_due = min(diary.shutdowns_due, now - since + change)
        diary.shut_down += is_shut_down


@inline
def _follow_plans(diary: Any, now: int) -> int:
    """Follow the maintenance and the shutdowns. Returns when to look again."""
    if diary.shutdowns_due <= now:
        _count_shut_down(diary, now)
    return min(diary.shutdowns_due, _follow_maintenance(diary, now))


@hot
def _begin_stoppage(diary: Any, variables: NDArray[Any], drawn: Any) -> None:
    if not variables[BETWEEN_STOPPAGES].base:
        diary.next_stoppage = NOT_DUE
        return
    run, number = diary.run, diary.stoppages
    length = whole_ticks(nth_value(variables, run, STOPPAGE, number, diary.stoppage_lengths, drawn))
    end = diary.next_stoppage + (length if number else 0)  # the first only starts the clock
    between = nth_value(variables, run, BETWEEN_STOPPAGES, number, diary.between_stoppages, drawn)
    diary.stopped_until, diary.next_stoppage = max(diary.stopped_until, end), end + int(between)
    diary.stoppages += 1


@merged
def follow_tipplers(diary: Any, now: int, variables: NDArray[Any], drawn: Any) -> int:
    """Begin the stops and shutdowns that are due. Returns how much longer the work under way must pause.

    Work resumes where it was, and stops that overlap count once.
    """
    restart = max(now, diary.stopped_until)
    while diary.next_stoppage <= now:
        _begin_stoppage(diary, variables, drawn)
    diary.tipplers_due = min(diary.next_stoppage, _follow_plans(diary, now))
    return max(0, diary.stopped_until - restart)


@inline
def count_down_time(diary: Any, now: int, is_measured: bool) -> None:
    """Add up the tipplers' time out of service since the last count. Count before `follow_tipplers`."""
    if is_measured:
        restart = min(max(diary.stopped_until, diary.counted_until), now)
        diary.stopped_ticks += restart - diary.counted_until
        diary.shut_down_ticks += (now - restart) * diary.shut_down
    diary.counted_until = now


@kernel
def count_planned_down_time(diaries: NDArray[Any], ends: NDArray[np.int64]) -> None:
    """Take each diary through its maintenance and shutdowns, as far as its end."""
    for at in range(len(diaries)):
        diary = diaries[at]
        while diary.counted_until < ends[at]:
            count_down_time(diary, min(_follow_plans(diary, diary.counted_until), ends[at]), True)
