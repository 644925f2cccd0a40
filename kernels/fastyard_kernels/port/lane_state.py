"""The lane kernel's state: `WIDTH` yards side by side, each number a vector with a lane for each yard.

A train that is waiting for its next move is a *key*: the time at which it is ready, then its *slot*, packed
into one integer. Slots rise in order of arrival, so comparing two keys is the whole tie rule: the earlier
time, then the train that arrived first. Times and slots count from origins that move on after each burst of
steps, so that both stay small.
"""

import numpy as np

from fastyard_kernels.port.stays import BINS_PER_OCTAVE
from fastyard_kernels.port.vector import WIDTH

SLOT_BITS = 9
LAST_SLOT = 2**SLOT_BITS - 1
NEVER = 2**31 - 1  # the key of no train
FAR = NEVER >> SLOT_BITS  # its time
HORIZON = 2**21  # a burst makes no move from this time on, so that a service can still end before FAR
LONGEST_SERVICE = HORIZON - 1
LONGEST_BACKLOG = 2**23  # outside the yard. It keeps a burst's sums within 32 bits, and stays exact as floats

MAX_SERVERS = 128
MAX_INSIDE = 320  # trains; each burst begins with the next arrival in this slot
BURST_STEPS = 128
MOST_TRACKS = MAX_INSIDE + BURST_STEPS  # no lane can fill these before it is found too crowded
STAY_BINS = 16 * BINS_PER_OCTAVE  # for stays under 2**24 - 256 ticks

_POOL, _TRACKS = ("i4", (MAX_SERVERS + 1, WIDTH)), ("i4", (MOST_TRACKS + 1, WIDTH))

# The times that a burst adds up over its measured trains. `held_up` is outside the yard or in a tippler.
WAITS = ("crew_wait", "held_up", "blocked", "held_outside")

GROUP = np.dtype(
    [
        # The yard as it stands.
        *(
            (name, "i4", WIDTH)
            for name in (
                "now",
                "next_slot",
                "next_arrival",  # negative when that train has been waiting outside for long
                "next_unloading",  # how long the first of `inspected` will take
                "claim_word",  # where to look up the times of the train that takes a track
                "entry_word",  # and of the second of `inspected`
                "empty_tipplers",
                "room_for_loaded",
            )
        ),
        # What stays the same during a burst.
        *(
            (name, "i4", WIDTH)
            for name in (
                "last_slot",  # a lane pauses once it has admitted this train
                "slot_bias",  # takes the first measured slot to the least integer
                "last_measured_slot",  # with that bias
                "train_origin",
                "clock_origin",
                "stream_start",
                "changeover",
                "has_departure_crews",  # a mask
                "tail_from",  # shorter stays cannot be among the longest 5%, and are not counted
                "first_measured",
                "end_measured",
                "next_edge",  # the number of trains admitted when the window next opens or closes
                "is_in_window",  # a mask, like the next three
                "is_saturated",
                "is_retired",
                "has_failed",
                "longest_stay",
                "cleared_stays",  # the histogram's bins for shorter stays are in use; the rest hold rubbish
                "parked",  # a yard with fewer tracks than `tracks` has the others taken for good
            )
        ),
        ("burst_start", "i4", WIDTH),
        *((name, "i4", WIDTH) for name in WAITS),
        *((f"total_{name}", "i8", WIDTH) for name in (*WAITS, "stay", "window")),
        # Shared by all lanes. The first six are how many rows of each list are worked.
        *(
            (name, "i8")
            for name in (
                "crews",
                "departure_crews",
                "tipplers",
                "loaded",
                "levels",
                "most_levels",  # in this burst
                "tracks",
                "is_finite",
                "has_extras",
            )
        ),
        ("padding", "i8", 7),
        # Sorted lists, with a row for each place and NEVER after the last.
        ("crews_free", *_POOL),  # when each crew ends the work that it has been given
        ("departure_crews_free", *_POOL),
        ("tipplers_ready", *_POOL),  # when each empty tippler ends its changeover
        ("unloaded", *_POOL),  # keys: the trains at the tipplers, by the end of their unloading
        ("inspected", *_TRACKS),  # keys: the loaded trains on the tracks, by the end of their arrival service
        # Latest first: when each track is next free. So level k is busy just while over k tracks are
        # occupied.
        ("busy_until", *_TRACKS),
        ("idle", *_TRACKS),
        ("total_busy", "i8", (MOST_TRACKS + 1, WIDTH)),
    ]
)
