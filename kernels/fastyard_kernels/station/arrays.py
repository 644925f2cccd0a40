"""What the station kernels read and write. Time is in whole ticks, and occupations are half-open."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]

# A plain 64-bit integer. Numba compiles a callee again for each literal and each width that it is given.
wide: Any = np.int64

NONE = -1
NEVER = 2**31 - 1
# The fan of a move that takes no route and no time: an originating train's ARRIVE, which puts it on its
# track, and a terminating train's DEPART, which takes it off.
IN_PLACE = -2

# Kinds of train.
PASSING, STOPPING, REVERSING, FRONT_UNIT, REAR_UNIT, LOCOMOTIVE, ORIGINATING, TERMINATING = range(8)

# Every train makes some of these moves through a throat, in this order. Once both units of a pair are in,
# the front unit's row makes the moves of both, and those of their combination locomotive.
ARRIVE, LIGHT_MOVE, SHUNT_OUT, SHUNT_IN, DEPART = range(5)
MOVES = 5


class Station(NamedTuple):
    """The layout and its rules.

    A fan is the set of routes that a move may choose from. Fan `i` holds the routes of line `i`; after the
    lines come fans for the throats and the depots.
    """

    conflicts: NDArray[np.bool_]  # [route, route], true on the diagonal
    fans: Ints  # [fan, track, 2]: a start and a stop in `ranked_routes`
    ranked_routes: Ints
    move_ticks: Ints  # [move]: how long it occupies its route
    headway: Ints  # [line]
    round_trip: Ints  # [line]: twice the run through a single-track section, or 0
    day_ticks: int
    closed_from: int  # the daily maintenance window
    closed_ticks: int


class Trains(NamedTuple):
    """A timetable, in order of planned arrival."""

    kind: Ints  # [train]
    entry: Ints  # [train]: when it first asks to move
    partner: Ints  # [train]: the other unit, or NONE
    fan: Ints  # [train, move]: NONE for a move that it does not make
    pin: Ints  # [train, move]: the only route that it may take, or NONE
    work: Ints  # [train, move]: ticks of standing work after the move
    track_list: Ints  # [train]: a row of `track_lists`
    track_lists: Ints  # [list, rank]: tracks, best first, ended by NONE


class Log(NamedTuple):
    """What happened. A time that never came is NEVER."""

    due: Ints  # [train, move]: when it was ready to move
    start: Ints  # [train, move]
    route: Ints  # [train, move]: NONE for a move that was not made, or was made in place
    track: Ints  # [train]
    cleared: Ints  # [train]: when its track became free again


class Services(NamedTuple):
    """The sorts of train that may be inserted."""

    trains: Trains  # a row for each
    starts: Ints  # [service, move]: ticks from its arrival to the move
    track_ticks: Ints  # [service]: from its arrival until it clears the track
    buffer: int
    keep_mix: bool
    sequence: Ints  # the service of the first inserted train, of the second... in the wanted mix
