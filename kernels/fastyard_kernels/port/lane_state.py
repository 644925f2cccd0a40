"""The lane kernel's state.

Each train inside the station has one pending event, packed into 32 bits as (time, slot, stage). Slots rise in
order of arrival, so comparing two events as integers is the whole tie rule: the earlier time, then the train
that arrived first.
"""

from typing import Any

import numpy as np

from fastyard_kernels.jit import inline
from fastyard_kernels.port.stays import BINS_PER_OCTAVE
from fastyard_kernels.port.vector import WIDTH, Vector, load

MAX_SERVERS = 128
MAX_INSIDE = 320  # slots behind the next arrival

# An event's stage says what has just happened to the train. Its slot and stage together are its place.
ARRIVED, INSPECTED, UNLOADED, DEPARTED = range(4)
STAGES = 4
PLACE_BITS = 11
PLACES = 1 << PLACE_BITS
TIME_RANGE = 1 << (32 - PLACE_BITS)
NEVER = 2**32 - 1

BURST_STEPS = 128
LEVELS = MAX_INSIDE + BURST_STEPS + 8
RING_TRAINS = 2048

# A train's row holds the next train's arrival (modulo 2**32), then its own three services. The padding keeps
# the streams from competing for the same cache sets.
STREAM = np.dtype([("rows", "u4", RING_TRAINS * STAGES), ("clock", "u4"), ("padding", "u4", 5 * WIDTH - 1)])

# Sixteen runs. The last axis of every field but `stay_counts` is the lane.
GROUP = np.dtype(
    [
        ("events", "u4", (LEVELS, WIDTH)),  # sorted, then NEVER
        ("crews_free", "u4", (MAX_SERVERS + 1, WIDTH)),  # sorted, then NEVER
        ("tipplers_free", "u4", (MAX_SERVERS + 1, WIDTH)),
        *(
            (name, "u4", WIDTH)
            for name in (
                "stream_start",  # where the lane's stream begins, in words
                "crews",
                "tipplers",
                "first_crew_stage",  # ARRIVED, or NEVER if that service is skipped
                "second_crew_stage",
                "next_arrival",
                "inside",
                "at_tipplers",  # waiting or unloading
                "clock_origin",
                "longest_stay",
                "failed",
            )
        ),
        *((name, "i4", WIDTH) for name in ("train_origin", "first_measured", "end_measured")),
        *((name, "u8", WIDTH) for name in ("crew_wait", "crew_work", "tippler_wait", "unloading")),
        ("track_ticks", "u8", (LEVELS, WIDTH)),
        ("stay_counts", "u4", (WIDTH, 15 * BINS_PER_OCTAVE + WIDTH)),  # three stages stay below 2**23 ticks
        ("steps", "i8"),
        ("most_tracks", "i8"),
        ("finished", "i8"),
        ("padding", "i8", 5),
    ]
)

# What each step of a burst saw, and then what is made of that for the histograms.
TRACE = np.dtype(
    [
        *(
            (name, "u4", (BURST_STEPS + 1) * WIDTH)
            for name in ("event", "arrival", "service", "end", "tracks", "elapsed", "stay_bin")
        ),
        ("departed", "u8", BURST_STEPS * WIDTH // 64),  # a bit for each entry of `stay_bin` that counts
    ]
)


@inline
def needing_crew(group: Any, stage: Vector) -> Vector:
    """The lanes whose train now asks for a crew."""
    return (stage == load(group.first_crew_stage, 0)) | (stage == load(group.second_crew_stage, 0))
