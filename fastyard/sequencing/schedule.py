"""When each train starts and ends each operation, given an order."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.sequencing.durations import Durations

Minutes = NDArray[np.float64]


def tidy(minutes: Minutes | float) -> Minutes:
    """Without the noise of binary fractions, so that 0.1 + 0.2 reads 0.3."""
    return np.round(minutes, 9) + 0.0


def end_times(durations: Durations, order: NDArray[np.int64]) -> Minutes:
    """For `order[..., place]`, when each operation ends. It starts once both train and crew are free."""
    minutes = durations.minutes[order]
    *orders, trains, operations = minutes.shape
    ends = np.zeros((*orders, trains + 1, operations + 1))
    ends[..., 1:, 0] = durations.ready_min[order]
    # Each diagonal depends only on the one before it.
    for diagonal in range(trains + operations - 1):
        place = np.arange(max(0, diagonal - operations + 1), min(trains, diagonal + 1))
        operation = diagonal - place
        start = np.maximum(ends[..., place, operation + 1], ends[..., place + 1, operation])
        ends[..., place + 1, operation + 1] = start + minutes[..., place, operation]
    return ends[..., 1:, 1:]


def schedule_of(durations: Durations, order: NDArray[np.int64]) -> pl.DataFrame:
    """A row for each train and operation. Before it, the train has `wait_min` and the crew `idle_min`."""
    ends = end_times(durations, order)
    padded = np.pad(ends, ((1, 0), (1, 0)))
    padded[1:, 0] = durations.ready_min[order]
    crew_free, train_free = padded[:-1, 1:], padded[1:, :-1]
    starts = np.maximum(crew_free, train_free)
    places, operations = np.indices(ends.shape).reshape(2, -1)
    times = {
        "start_min": starts,
        "end_min": ends,
        "wait_min": starts - train_free,
        "idle_min": starts - crew_free,
    }
    return pl.DataFrame(
        {
            "position": places + 1,
            "train": pl.Series(durations.trains, dtype=pl.String)[order[places]],
            "operation": pl.Series(durations.operations)[operations],
        }
        | {name: tidy(values).ravel() for name, values in times.items()}
    )


def crews_of(durations: Durations, ends: Minutes) -> pl.DataFrame:
    """A row an operation: its crew's work, and its idle time from the start until its last train."""
    work, finish = durations.minutes.sum(axis=0), ends.max(axis=0, initial=0)
    times = {"work_min": work, "idle_min": np.maximum(0, finish - work), "end_min": finish}
    return pl.DataFrame({"operation": durations.operations} | {name: tidy(t) for name, t in times.items()})
