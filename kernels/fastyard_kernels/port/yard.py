"""The general kernel's state."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import inline
from fastyard_kernels.port.agenda import AGENDA_FIELDS, Entries
from fastyard_kernels.port.draws import DRAWN, PROGRESS
from fastyard_kernels.port.records import RUN, TOTALS, TRAIN
from fastyard_kernels.port.stays import BINS_PER_OCTAVE
from fastyard_kernels.port.vector import BLOCK

# Pools of crews. Shared crews are all in the first, and a skipped service has the endless third.
MAIN_POOL, DEPARTURE_POOL, ENDLESS_POOL = range(3)
ENDLESS = 2**40
PAUSED = -1  # a `horizon`: the next train is not yet known, so nothing more can be decided

# Times and train numbers count from origins that move on now and then, so that they fit an agenda entry.
YARD = np.dtype(
    [
        ("drawn", DRAWN),
        *((name, "f4", BLOCK) for name in ("between_stoppages", "stoppage_lengths")),
        ("ticks", "i8", (4, BLOCK)),  # `drawn.ticks`, rounded
        ("sums", TRAIN, 1),
        *AGENDA_FIELDS,
        ("crews_on_duty", "i8", 3),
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
                "tipplers_free",  # less ENDLESS while they are stopped
                "arrival_pool",
                "departure_pool",
                "skips_unloading",
                "has_delays",  # a changeover or a loop
                # The rest count from the very start.
                "stopped_until",
                "calendar_due",
                "next_stoppage",
                "stoppages",
                "hours_begun",
                "days_begun",
                "drawn_trains",
                "counted_trains",
                "longest_stay",
            )
        ),
        ("progress", PROGRESS),
        ("run", RUN),
        ("totals", TOTALS),
        ("stay_counts", "u4", 56 * BINS_PER_OCTAVE),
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
