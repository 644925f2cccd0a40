"""The general kernel's sorted lists of events and of waiting trains.

An entry is one integer, (time, train, kind), so comparing two is the whole tie rule: the earlier time, then the
calendar, then the train that arrived first. Each stage has a list of its own, in which a new entry nearly always
belongs at the back. So inserting is cheap for a pool of any size.
"""

from typing import Any

from numpy import int64, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import inline

KIND_BITS, TRAIN_BITS = 3, 22
TIME_SHIFT = KIND_BITS + TRAIN_BITS
NEVER = 2**63 - 1

# Kinds of event. The first two belong to no train.
CALENDAR, CHANGED_OVER, ARRIVED, INSPECTED, UNLOADED, LOOPED, DEPARTED = range(7)

# Lists of events, then queues, whose entries are the events that made their trains wait.
IN_ARRIVAL_SERVICE, AT_TIPPLERS, IN_DEPARTURE_SERVICE, TIMERS = range(4)
FOR_ARRIVAL_SERVICE, FOR_TIPPLER, FOR_TRACK, FOR_DEPARTURE_SERVICE = range(4, 8)
LISTS = 8

# The lists are the rows of `entries`: rings whose length is a power of two. These fields locate them.
AGENDA_FIELDS = [("first", "i8", LISTS), ("head", "i8", LISTS), ("tail", "i8", LISTS)]


@inline
def entry_of(time: int, train: int, kind: int) -> int:
    return (time << TIME_SHIFT) | (train << KIND_BITS) | kind


@inline
def time_of(entry: int) -> int:
    return entry >> TIME_SHIFT


@inline
def train_of(entry: int) -> int:
    return (entry >> KIND_BITS) & (2**TRAIN_BITS - 1)


@inline
def kind_of(entry: int) -> int:
    return entry & (2**KIND_BITS - 1)


@inline
def ring(entries: NDArray[int64], place: int) -> Any:
    """Where a list's `place` lies in its row."""
    return uint64(place & (entries.shape[1] - 1))


@inline
def insert(agenda: Any, entries: NDArray[int64], which: int, entry: int) -> None:
    """Sort an entry into a list."""
    place = agenda.tail[which]
    agenda.tail[which] = place + 1
    entries[which, ring(entries, place + 1)] = NEVER
    # The place before the head holds the least integer, which ends the search.
    while entries[which, ring(entries, place - 1)] > entry:
        entries[which, ring(entries, place)] = entries[which, ring(entries, place - 1)]
        place -= 1
    entries[which, ring(entries, place)] = entry
    agenda.first[which] = min(agenda.first[which], entry)


@inline
def pop(agenda: Any, entries: NDArray[int64], which: int) -> int:
    """Remove and return a list's first entry."""
    entry, place = agenda.first[which], agenda.head[which]
    entries[which, ring(entries, place)] = -NEVER
    agenda.head[which] = place + 1
    agenda.first[which] = entries[which, ring(entries, place + 1)]
    return entry


@inline
def clear(agenda: Any, entries: NDArray[int64]) -> None:
    """Start every list empty."""
    for which in range(LISTS):
        agenda.first[which], agenda.head[which], agenda.tail[which] = NEVER, 0, 0
        entries[which, ring(entries, -1)] = -NEVER


@inline
def moved_back(entry: int, ticks: int, trains: int) -> int:
    """An entry as it reads after the origins of time and of train numbers have moved on."""
    return entry if entry == NEVER else entry - entry_of(ticks, trains if kind_of(entry) >= ARRIVED else 0, 0)


@inline
def move_all_back(agenda: Any, entries: NDArray[int64], ticks: int, trains: int) -> None:
    """Apply `moved_back` to every list."""
    for which in range(LISTS):
        agenda.first[which] = moved_back(agenda.first[which], ticks, trains)
        for place in range(agenda.head[which], agenda.tail[which]):
            at = ring(entries, place)
            entries[which, at] = moved_back(entries[which, at], ticks, trains)


@inline
def postpone(agenda: Any, entries: NDArray[int64], which: int, after: int, ticks: int) -> None:
    """Delay a list's entries that are due later than the time `after`."""
    for place in range(agenda.head[which], agenda.tail[which]):
        at = ring(entries, place)
        entries[which, at] += entry_of(ticks, 0, 0) if time_of(entries[which, at]) > after else 0
        if place == agenda.head[which]:
            agenda.first[which] = entries[which, at]
