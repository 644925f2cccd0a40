"""The general kernel's state."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import inline
from fastyard_kernels.port.agenda import AGENDA_FIELDS, Entries
from fastyard_kernels.port.calendar import DIARY
from fastyard_kernels.port.draws import DRAWN, PROGRESS
from fastyard_kernels.port.records import RUN, TOTALS, TRAIN
from fastyard_kernels.port.stays import BINS_PER_OCTAVE
from fastyard_kernels.port.vector import BLOCK

ENDLESS_POOL = 2  # after the calendar's two pools of crews: it does the services that are skipped
ENDLESS = 2**40
PAUSED = -1  # a `horizon`: the next train is not yet known, so nothing more can be decided

# Times and train numbers count from origins that move on now and then, so that they fit an agenda entry.
YARD = np.dtype(
    [
        ("drawn", DRAWN),
        ("ticks", "i8", (4, BLOCK)),  # `drawn.ticks`, rounded
        ("sums", TRAIN, 1),
        *AGENDA_FIELDS,
        ("crews_free", "i8", 3),  # negative during overtime
        *(
            (name, "i8")
            for name in (
                "now",
                "time_origin",
                "train_origin",
                "horizon",  # the event loop returns before any entry from this one on
                "pause_train",  # and once this train is the next to come
                "next_train",
                "is_outside",  # whether `next_train` has arrived
                "held_trains",  # waiting for a crew or a track
                "tracks_occupied",
                "tracks_limit",
                "room_for_loaded",
                "tipplers_free",  # less `tipplers_out`
                "tipplers_out",  # those that are shut down, and ENDLESS more during a stop
                "unused_sets",  # not yet on their first trip
                "arrival_pool",
                "departure_pool",
                "skips_unloading",
                "has_delays",  # a changeover or a loop
                # The rest count from the very start.
                "calendar_due",
                "clock_changes",
                "drawn_trains",
                "counted_trains",
                "longest_stay",
            )
        ),
        ("diary", DIARY),
        ("run", RUN),
        ("totals", TOTALS),
        ("stay_counts", "u4", 56 * BINS_PER_OCTAVE),
        ("progress", PROGRESS),
    ]
)


class State(NamedTuple):
    """What the event loop works on: a `YARD`, and the arrays whose size depends on how crowded it gets."""

    yard: Any
    entries: Entries
    trains: NDArray[Any]  # a ring of TRAIN, whose length is a power of two
    track_ticks: NDArray[np.int64]


@inline
def ring_place(trains: NDArray[Any], number: int) -> Any:
    """Where the record of a train lies, from just before it arrives until it is counted."""
    return np.uint64(number & (len(trains) - 1))


@inline
def clock(yard: Any) -> int:
    """The time since the very start."""
    return yard.time_origin + yard.now
