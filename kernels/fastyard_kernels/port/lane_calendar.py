"""The calendar in the lane kernel. It changes seldom, so scalar code follows it, in one lane at a time.

**Shifts.** Services start in the order in which they are asked for, so a pool has a clock of its own, which
may run ahead of the yard's. A pool's list holds only the crews on duty. When a service would start after the
end of their shift, the shift is changed, and the start is tried again. The crews that finish first go off.

**Stops and shutdowns.** A lane makes no move from `tipplers_due` on. Once it has made every earlier move, the
work under way is pushed back, or the number of tipplers in service is changed.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port import calendar
from fastyard_kernels.port.calendar import DEPARTURE_POOL, DIARY, MAIN_POOL
from fastyard_kernels.port.lane_state import FAR, HOLDS, LAST_SLOT, MAX_SERVERS, NEVER, SLOT_BITS
from fastyard_kernels.port.purposes import UNLOADING
from fastyard_kernels.port.vector import WIDTH

_CHANGES_KEPT = 128

# A crew is *present* from when it comes on duty until it has both gone off and finished its train.
LANE_DIARY = np.dtype(
    [
        ("diary", DIARY),
        ("crews_present", "i8"),  # crew-ticks in the window
        ("changes", "i8"),  # how many times a crew has come or gone
        ("sum_of_changes", "i8"),
        ("last_forgotten", "i8"),  # the latest time that has dropped out of `latest_changes`
        ("latest_changes", "i8", _CHANGES_KEPT),  # when a crew came, or minus when it went
        ("off_duty", "i8", (2, MAX_SERVERS)),  # a stack for each pool: when each crew went
    ]
)


class Diaries(NamedTuple):
    """What a group of lanes needs to follow its calendars."""

    lanes: NDArray[Any]  # a LANE_DIARY for each lane
    variables: NDArray[Any]
    drawn: NDArray[Any]


@inline
def _give_up(group: Any, lane: int) -> None:
    """Leave a run whose times no longer fit a lane to the general kernel."""
    group.has_failed[lane] = group.is_retired[lane] = HOLDS
    group.last_slot[lane] = 0


@inline
def _note_change(own: Any, signed_time: int) -> None:
    place = own.changes & (_CHANGES_KEPT - 1)
    own.last_forgotten = max(own.last_forgotten, abs(own.latest_changes[place]))
    own.latest_changes[place] = signed_time
    own.changes, own.sum_of_changes = own.changes + 1, own.sum_of_changes + signed_time


@inline
def _presence_until(own: Any, now: int) -> int:
    """The crew-ticks since time 0. The pools' clocks may be ahead, so any later change is taken back."""
    ticks = (own.diary.on_duty[MAIN_POOL] + own.diary.on_duty[DEPARTURE_POOL]) * now - own.sum_of_changes
    for time in own.latest_changes:
        ticks += max(time - now, 0) - max(-time - now, 0)
    return ticks


@inline
def _change_shift(group: Any, lane: int, own: Any, pool: int) -> None:
    diary, origin = own.diary, group.time_origin[lane]
    crews_free = group.departure_crews_free if pool == DEPARTURE_POOL else group.crews_free
    size, change, before = calendar.pool_size(diary.run, pool), diary.shift_ends[pool], diary.on_duty[pool]
    calendar.begin_shift(diary, pool)
    latest = change
    for on_duty in range(before, diary.on_duty[pool], -1):
        own.off_duty[pool, size - on_duty] = latest = max(change, origin + crews_free[0, lane])
        _note_change(own, -latest)
        for row in range(on_duty):
            crews_free[row, lane] = crews_free[row + 1, lane]
    for on_duty in range(before, diary.on_duty[pool]):
        free, row = max(change, own.off_duty[pool, size - on_duty - 1]), on_duty
        _note_change(own, free)
        while row and crews_free[row - 1, lane] > free - origin:
            crews_free[row, lane], row = crews_free[row - 1, lane], row - 1
        crews_free[row, lane] = free - origin
    group.shift_ends[pool, lane] = min(diary.shift_ends[pool] - origin, NEVER)
    if latest - origin >= FAR:
        _give_up(group, lane)
        group.shift_ends[pool, lane], crews_free[0, lane] = NEVER, 0


@hot
def change_shifts(group: Any, lane_diaries: NDArray[Any], pool: int, lanes: int) -> None:
    """Go on to a pool's next shift in the lanes whose bits are set."""
    while lanes:
        lane = trailing_zeros(lanes)
        _change_shift(group, lane, lane_diaries[lane], pool)
        lanes &= lanes - 1


@inline
def _pause_work(group: Any, lane: int, ticks: int) -> None:
    """Push back the unloading and the changeovers that have not yet ended."""
    now, latest = group.now[lane], group.stopped_until[lane] + group.changeover[lane]
    for row in range(group.tipplers):
        key, ready = group.unloaded[row, lane], group.tipplers_ready[row, lane]
        if key != NEVER and key >> SLOT_BITS > now:
            group.unloaded[row, lane] = key + (ticks << SLOT_BITS)
            latest = max(latest, (key >> SLOT_BITS) + ticks)
            train = group.train_origin[lane] + (key & LAST_SLOT)
            group.total_paused[lane] += ticks * (
                group.first_measured[lane] <= train < group.end_measured[lane]
            )
        if now < ready < NEVER:
            group.tipplers_ready[row, lane], latest = ready + ticks, max(latest, ready + ticks)
    if latest >= FAR:
        _give_up(group, lane)


@hot
def change_tipplers(group: Any, diaries: Diaries, lanes: int) -> None:
    """Begin the stop, or begin or end the shutdown, that is next in the lanes whose bits are set."""
    while lanes:
        lane = trailing_zeros(lanes)
        lanes &= lanes - 1
        diary, origin = diaries.lanes[lane].diary, group.time_origin[lane]
        now, variables = diary.tipplers_due, diaries.variables[diary.run.inputs]
        calendar.count_down_time(diary, now, group.is_in_window[lane] != 0)
        pause = calendar.follow_tipplers(diary, now, variables, diaries.drawn[0])
        group.now[lane], group.tipplers_due[lane] = now - origin, min(diary.tipplers_due - origin, FAR)
        if variables[UNLOADING].least:  # a train that skips its unloading takes no notice
            group.stopped_until[lane] = min(max(diary.stopped_until - origin, 0), FAR)
            group.empty_tipplers[lane] += group.shut_down[lane] - diary.shut_down
            group.shut_down[lane] = diary.shut_down
            group.most_shut_down = max(group.most_shut_down, diary.shut_down)
            if pause:
                _pause_work(group, lane, pause)


@hot
def read_diaries(group: Any, lane_diaries: NDArray[Any]) -> None:
    """Before a burst: count what is due from each lane's new origin."""
    group.most_shut_down = 0
    for lane in range(WIDTH):
        diary, origin = lane_diaries[lane].diary, group.time_origin[lane]
        group.tipplers_due[lane] = min(diary.tipplers_due - origin, FAR)
        for pool in (MAIN_POOL, DEPARTURE_POOL):
            group.shift_ends[pool, lane] = min(diary.shift_ends[pool] - origin, NEVER)
        group.most_shut_down = max(group.most_shut_down, group.shut_down[lane])


@hot
def write_diaries(group: Any, lane_diaries: NDArray[Any]) -> None:
    """After a burst: bring each diary up to its lane's clock, and count the crews at a window's edge."""
    for lane in range(WIDTH):
        if group.is_retired[lane]:
            continue
        own, now = lane_diaries[lane], group.time_origin[lane] + group.now[lane]
        calendar.count_down_time(own.diary, now, group.is_in_window[lane] != 0)
        for pool in (MAIN_POOL, DEPARTURE_POOL):
            while own.diary.shift_ends[pool] <= now:
                change_shifts(group, lane_diaries, pool, 1 << lane)
        is_at_edge = group.train_origin[lane] + group.next_slot[lane] == group.next_edge[lane]
        if is_at_edge and own.diary.shift_ends[MAIN_POOL] != calendar.NOT_DUE:
            own.crews_present += _presence_until(own, now) * (1 if group.is_in_window[lane] else -1)
            if own.last_forgotten > now:
                _give_up(group, lane)
