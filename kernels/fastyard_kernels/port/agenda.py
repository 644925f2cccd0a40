"""The general kernel's sorted lists of events and of waiting trains.

An entry is one integer, (time, train, list), so comparing two is the whole tie rule: the earlier time, then
the train that arrived first. Each stage has a list of its own, in which a new entry nearly always belongs at
or near the back. So inserting is cheap for a pool of any size.
"""

from typing import Any

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline

LIST_BITS, TRAIN_BITS = 4, 21
TIME_SHIFT = LIST_BITS + TRAIN_BITS
NEVER = 2**63 - 1

# Events, by what they end. A changeover belongs to no train, and only one arrival is ever pending.
CHANGED_OVER, INSPECTED, DEPARTED, UNLOADED, LOOPED, ARRIVED = range(6)
# Queues, whose entries say when their trains became ready.
FOR_ARRIVAL_SERVICE, FOR_DEPARTURE_SERVICE, FOR_TIPPLER, FOR_TRACK = range(6, 10)
SETS_BACK = 10  # when each set that has left is back at the port
LISTS = 11

# Each list creeps along its own part of `entries`, with the least integer before it and NEVER after it.
AGENDA_FIELDS = [("first", "i8", LISTS), ("head", "i8", LISTS), ("tail", "i8", LISTS)]
_MARGIN = 2

Entries = NDArray[np.int64]


def blank_entries(most_trains: int) -> Entries:
    """Room for that many trains in each list, and for as many again between two calls of `rewind`."""
    return np.full(LISTS * 2 * (most_trains + 2 * _MARGIN), -NEVER)


@inline
def entry_of(time: int, train: int, which: int) -> int:
    return (time << TIME_SHIFT) | (train << LIST_BITS) | which


@inline
def time_of(entry: int) -> int:
    return entry >> TIME_SHIFT


@inline
def train_of(entry: int) -> int:
    return (entry >> LIST_BITS) & (2**TRAIN_BITS - 1)


@inline
def insert(agenda: Any, entries: Entries, which: int, time: int, train: int) -> None:
    """Sort an entry into a list."""
    entry, place = entry_of(time, train, which), agenda.tail[uint64(which)]
    agenda.first[uint64(which)] = min(agenda.first[uint64(which)], entry)
    agenda.tail[uint64(which)] = place + 1
    entries[uint64(place + 1)] = NEVER
    # The last two places are settled without a branch, which would often be mispredicted.
    while True:
        before = entries[uint64(place - 1)]
        entries[uint64(place - 1)], entries[uint64(place)] = min(before, entry), max(before, entry)
        if entries[uint64(place - 2)] <= entry:
            return
        place -= 1


@inline
def append(agenda: Any, entries: Entries, which: int, time: int, train: int) -> None:
    """Put an entry last in a list that has no later time. Trains that tie keep the order of their coming."""
    entry, place = entry_of(time, train, which), agenda.tail[uint64(which)]
    entries[uint64(place)], entries[uint64(place + 1)] = entry, NEVER
    agenda.first[uint64(which)], agenda.tail[uint64(which)] = (
        entries[uint64(agenda.head[uint64(which)])],
        place + 1,
    )


@inline
def pop(agenda: Any, entries: Entries, which: int) -> int:
    """Remove a list's first entry, and return its train."""
    entry, place = agenda.first[uint64(which)], agenda.head[uint64(which)]
    agenda.first[uint64(which)], agenda.head[uint64(which)] = entries[uint64(place + 1)], place + 1
    entries[uint64(place)] = -NEVER
    return train_of(entry)


@inline
def earliest_event(agenda: Any) -> int:
    """The first entry among all events."""
    first = agenda.first
    rare = min(first[CHANGED_OVER], first[LOOPED])
    return min(min(min(rare, first[ARRIVED]), first[UNLOADED]), min(first[INSPECTED], first[DEPARTED]))


@hot
def rewind(agenda: Any, entries: Entries) -> None:
    """Move each list that is halfway along its room, or not yet begun, to the start."""
    room = len(entries) // LISTS
    for which in range(LISTS):
        start, head, tail = which * room + _MARGIN, agenda.head[which], agenda.tail[which]
        if not 0 <= tail - start < room // 2 - _MARGIN:
            for place in range(head, tail + 1):
                entries[start + place - head] = entries[place]
            agenda.head[which], agenda.tail[which] = start, start + tail - head


@hot
def shift(agenda: Any, entries: Entries, which: int, after: int, ticks: int, trains: int) -> None:
    """Add to the times and train numbers of a list's entries that are later than the time `after`."""
    change = (ticks << TIME_SHIFT) + (0 if which in (CHANGED_OVER, SETS_BACK) else trains << LIST_BITS)
    if agenda.first[which] != NEVER and time_of(agenda.first[which]) > after:
        agenda.first[which] += change
    for place in range(agenda.head[which], agenda.tail[which]):
        entries[place] += change if time_of(entries[place]) > after else 0
