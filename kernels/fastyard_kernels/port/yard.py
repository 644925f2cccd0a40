"""The general kernel's state."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import inline
from fastyard_kernels.port.agenda import AGENDA_FIELDS
from fastyard_kernels.port.records import Calendar
from fastyard_kernels.port.variates import BLOCK

ARRIVAL_POOL, DEPARTURE_POOL = 0, 1

# Times and train numbers count from origins that move on now and then, so that they fit an agenda entry.
YARD = np.dtype(
    [
        *AGENDA_FIELDS,
        ("crews_on_duty", "i8", 2),  # by pool; where crews are shared, all are in the first
        ("crews_busy", "i8", 2),
        *(
            (name, "i8")
            for name in (
                "now",
                "time_origin",
                "train_origin",
                "next_arrival",  # an agenda entry, or NEVER while that train waits outside
                "waiting_outside",  # whether `next_train` has arrived
                "next_train",
                "drawn_trains",
                "unfinished_trains",
                "in_window",
                "tracks_limit",
                "tracks_occupied",
                "loaded_on_tracks",
                "tipplers_free",
                "departure_pool",
                "does_arrival_service",
                "does_unloading",
                "does_departure_service",
                "steady_clock",
                "weeks_begun",
                "failures",
                "hours_begun",
                "days_begun",
                "stoppages",
                "next_stoppage",  # this and the next count from the very start
                "stopped_until",
                "is_stopped",
                "longest_stay",
                "overflowed",
            )
        ),
        ("unloading_to_failure", "f8"),
        *((name, "f4", BLOCK) for name in ("uptimes", "repairs", "between_stoppages", "stoppage_lengths")),
    ]
)


class Station(NamedTuple):
    """Everything that one run reads and writes."""

    run: Any  # a RUN
    variables: NDArray[Any]
    calendar: Calendar
    recorded: NDArray[Any]  # TRAIN: if there are any, these arrive in place of drawn trains
    yard: Any  # a YARD
    entries: NDArray[np.int64]
    trains: NDArray[Any]  # a ring of TRAIN, whose length is a power of two
    layers: NDArray[Any]
    drawn: Any  # a DRAWN
    totals: Any  # a TOTALS
    track_ticks: NDArray[np.int64]
    stay_counts: NDArray[np.uint32]
    log: NDArray[Any]  # TRAIN: room for every measured train, or for none


@inline
def train_at(station: Station, number: int) -> Any:
    """The record of a train that is inside, or soon to arrive."""
    return station.trains[np.uint64(number & (len(station.trains) - 1))]


@inline
def clock(yard: Any) -> int:
    """The time since the very start."""
    return yard.time_origin + yard.now
