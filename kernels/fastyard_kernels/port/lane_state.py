"""The lane kernel's state: `WIDTH` yards side by side, each number a vector with a lane for each yard.

A train that is waiting for its next move is a *key*: the time at which it is ready, then its *slot*, packed
into one integer. Slots rise in order of arrival, so comparing two keys is the whole tie rule: the earlier
time, then the train that arrived first. Times and slots count from origins that move on after each burst of
steps, so that both stay small.
"""

import numpy as np

from fastyard_kernels.port.records import padded
from fastyard_kernels.port.stays import BINS_PER_OCTAVE
from fastyard_kernels.port.vector import WIDTH

SLOT_BITS = 9
LAST_SLOT = 2**SLOT_BITS - 1
NEVER = 2**31 - 1  # the key of no train
FAR = NEVER >> SLOT_BITS  # its time
HORIZON = 2**21  # a burst makes no move from this time on, so that a service can still end before FAR
LONGEST_SERVICE = HORIZON - 1
LONGEST_BACKLOG = 2**23  # outside the yard. It keeps a burst's sums within 32 bits, and stays exact as floats
LONG_BACK = -2 * LONGEST_BACKLOG  # a set that was back by this time keeps no train waiting
HOLDS = -1  # as a lane of a mask

MAX_SERVERS = 128
MAX_SETS = 256
MAX_INSIDE = 320  # trains; each burst begins with the next arrival in this slot
BURST_STEPS = 128
MOST_TRACKS = MAX_INSIDE + BURST_STEPS  # no lane can fill these before it is found too crowded
STAY_BINS = 16 * BINS_PER_OCTAVE
LONGEST_STAY = 2**24 - 257  # that those bins hold

_POOL, _TRACKS = ("i4", (MAX_SERVERS + 2, WIDTH)), ("i4", (MOST_TRACKS + 1, WIDTH))

# The times that a burst adds up over its measured trains. `held_up` is outside the yard or in a tippler.
WAITS = ("crew_wait", "held_up", "blocked", "held_outside", "fleet_wait")

_AS_IT_STANDS = (
    "now",
    "next_slot",
    "next_arrival",  # when that train is due, which is negative if it has been waiting for long
    "next_unloading",  # how long the first of `inspected` will take
    "empty_tipplers",  # less those that are shut down
    "room_for_loaded",
    "tipplers_due",  # this and the next two follow the lane's diary
    "stopped_until",
    "shut_down",
)
_ADDRESSES = (
    "claim_word",  # where to look up the times of the train that takes a track
    "entry_word",  # and of the second of `inspected`
    "away_word",
    "wait_word",  # a place in `fleet_waits`
    "next_fleet_wait",
)
_FIXED_IN_A_BURST = (
    "last_slot",  # a lane pauses once it has admitted this train
    "slot_bias",  # takes the first measured slot to the least integer
    "last_measured_slot",  # with that bias
    "train_origin",
    "clock_origin",
    "burst_start",
    "stream_start",
    "changeover",
    "loop",
    "tail_from",  # shorter stays cannot be among the longest 5%, and are not counted
    "first_measured",
    "end_measured",
    "next_edge",  # the number of trains admitted when the window next opens or closes
    "longest_stay",
    "cleared_stays",  # the histogram's bins for shorter stays are in use; the rest hold rubbish
    "parked",  # a yard with fewer tracks than `tracks` has the others taken for good
)
_MASKS = ("has_departure_crews", "has_fleet", "is_in_window", "is_saturated", "is_retired", "has_failed")
# How many rows of each list are worked. All lanes share these numbers.
_ROWS = ("crews", "departure_crews", "tipplers", "loaded", "loop_rows", "sets", "levels", "tracks")

GROUP = np.dtype(
    [
        *padded(
            *(
                (name, "i4", WIDTH)
                for name in (*_AS_IT_STANDS, *_ADDRESSES, *_FIXED_IN_A_BURST, *_MASKS, *WAITS)
            ),
            ("shift_ends", "i4", (2, WIDTH)),  # of the crews in each pool's list
            ("time_origin", "i8", WIDTH),
            *((f"total_{name}", "i8", WIDTH) for name in (*WAITS, "stay", "paused", "window")),
            *((name, "i8") for name in (*_ROWS, "most_levels", "most_shut_down")),
        ),
        # Sorted lists, with a row for each place and NEVER after the last.
        ("crews_free", *_POOL),  # when each crew on duty ends the work that it has been given
        ("departure_crews_free", *_POOL),
        ("tipplers_ready", *_POOL),  # when each empty tippler ends its changeover
        ("unloaded", *_POOL),  # keys: the trains at the tipplers, by the end of their unloading
        ("inspected", *_TRACKS),  # keys: the loaded trains on the tracks, by the end of their arrival service
        # Latest first: when each track is next free. Level k is busy just while over k tracks are occupied.
        ("busy_until", *_TRACKS),
        ("idle", *_TRACKS),
        ("total_busy", "i8", (MOST_TRACKS + 1, WIDTH)),
        ("looping", *_TRACKS),  # keys: the empty trains on the loop, in the order in which they set out
        ("sets_back", "i4", (MAX_SETS + 1, WIDTH)),  # of the sets that have left, or were never needed
        ("fleet_waits", "i4", (LAST_SLOT + 1) * WIDTH),  # a ring, with a row for each train
    ]
)
