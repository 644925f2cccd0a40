"""What goes into the kernels and what comes out. Every time is in ticks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.port.variates import QUANTILES

FIFO, DEPARTURES_FIRST, ARRIVALS_FIRST = range(3)

# One replication of one design.
RUN = np.dtype(
    [
        ("inputs", "i8"),  # a row of the array of variables
        ("seed", "i8"),
        ("replication", "i8"),
        ("warmup_trains", "i8"),
        ("trains", "i8"),  # measured, after the warm-up
        ("crews", "i8"),
        ("tipplers", "i8"),
        ("crowding", "f8"),  # a guess at how many trains get inside at once; it affects speed only
        ("suits_lanes", "i8"),  # whether the lane kernel knows every option that the run uses
        ("mean_gap", "f8"),  # 0 in a saturated run, where a train is always waiting outside
        ("is_clockwork", "i8"),  # whether gaps vary by less than a tick
        ("tracks", "i8"),  # 0 for an unlimited yard
        ("tracks_for_empties", "i8"),
        ("priority", "i8"),
        ("departure_crews", "i8"),  # 0 if `crews` do both services
        ("changeover", "i8"),
        ("loop", "i8"),
        ("maintenance_start", "f8"),
        ("maintenance", "f8"),
        ("hour", "f8"),
        ("week_layers", "f8"),  # how many recorded weeks are overlaid; a fraction thins the last
        ("slot_sd", "f8"),  # by how much trains miss their slots
        ("shutdowns", "i8"),  # a row of `Calendar.shutdowns`
        ("sets", "i8"),  # 0 if there is no fleet to limit the arrivals
    ]
)

# Tippler j is shut down at `first + j * apart`, and again after `every`. Spare places in a row hold zeros.
SHUTDOWN = np.dtype([("first", "f8"), ("apart", "f8"), ("every", "i8"), ("duration", "i8")])
MOST_SHUTDOWNS = 8

# Sums over the measured trains, then over the window: from the first one's admission to the admission of the
# train after the last. They are floats so as not to overflow, and exact up to 2**53.
TOTALS = np.dtype(
    [
        (name, "f8")
        for name in (
            "outside_wait",
            "held_outside",  # a number of trains
            "crew_wait",
            "crew_work",
            "tippler_wait",
            "unloading",
            "repair",
            "blocked",
            "at_tippler",  # unloading, with repairs, stops and blocking
            "stay",
            "stay_p95",
            "fleet_wait",
            "stopped",
            "shut_down",  # tippler-ticks, outside stops
            "crews_present",  # crew-ticks, if there is a roster
        )
    ]
)

# One train's passage: what it is, its durations, then its instants. Sixteen words make it one vector.
_TRAIN_FACTS = (
    "wagons",
    "train_class",
    "arrival_service",
    "unloading",
    "departure_service",
    "repair",
    "away",
)
_TRAIN_INSTANTS = (
    "due",
    "arrival",
    "admission",
    "arrival_service_start",
    "unloading_start",
    "unloading_end",
    "tippler_exit",
    "departure_service_start",
    "departure",
)
TRAIN = np.dtype([(name, "i8") for name in (*_TRAIN_FACTS, *_TRAIN_INSTANTS)])
FIRST_INSTANT, TRAIN_WORDS = len(_TRAIN_FACTS), TRAIN.itemsize // 8


class Calendar(NamedTuple):
    """The tables that runs share. Time 0 is a Monday at 00:00. An empty array turns its feature off."""

    rosters: NDArray[np.int64] = np.zeros((0, 24), np.int64)  # (2, 24): most on duty, by pool and hour
    # (hours + 1,): the share of the arrivals, in a cycle of a week or of some years
    traffic_before_hour: NDArray[np.float64] = np.zeros(0)
    week_starts: NDArray[np.int64] = np.zeros(0, np.int64)  # (weeks + 1,): places in `week_arrivals_h`
    week_arrivals_h: NDArray[np.float64] = np.zeros(0)  # sorted within each week
    quantiles: NDArray[Any] = np.zeros(0, QUANTILES)  # a table for each empirical variable
    month_ends_h: NDArray[np.float64] = np.zeros(0)  # after the last, the months begin again
    month_factors: NDArray[np.float32] = np.zeros((0, 3), np.float32)  # by month and service
    shutdowns: NDArray[Any] = np.zeros((0, MOST_SHUTDOWNS), SHUTDOWN)
    # (changes, 2), for the general kernel: the tick at which local time is put forward, and by how many ticks
    clock_changes: NDArray[np.int64] = np.zeros((0, 2), np.int64)

    def without_arrivals(self) -> "Calendar":
        """The tables for a run whose trains arrive by other means: a replay, or a saturated yard."""
        return self._replace(traffic_before_hour=np.zeros(0))


class Outcome(NamedTuple):
    """The results of several runs. `track_ticks[run, k]` is the time with k tracks occupied."""

    totals: NDArray[Any]
    track_ticks: NDArray[np.int64]


def padded(*fields: Any) -> list[Any]:
    """The fields of a record, and as much padding as brings them to a whole number of vectors."""
    return [*fields, ("padding", "u1", 128 - np.dtype(list(fields)).itemsize % 128)]


def aligned_zeros(count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Zeroed records that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(count * dtype.itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return np.ndarray(count, dtype, raw, skip)
