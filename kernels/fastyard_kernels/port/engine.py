"""Picks a kernel for each run, and packs the lanes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.port import lane_state, lanes
from fastyard_kernels.port.general import TooCrowded, run_general
from fastyard_kernels.port.records import Calendar, Outcome
from fastyard_kernels.port.vector import WIDTH

_FEWEST_LANES = 2  # one run alone is faster in the general kernel
_LANES_A_PACK = 16 * WIDTH  # enough to share the cost of the draws, and few enough to stay in the cache
_LANES_A_CALL = 1024  # short runs would otherwise spend half of their time in Python
_DRAWS_DEPEND_ON = (
    "replication",
    "seed",
    "inputs",
    "mean_gap",
    "is_clockwork",
    "week_layers",
    "slot_sd",
    "hour",
)


def fits_lanes(runs: NDArray[Any]) -> NDArray[np.bool_]:
    """Which runs have only options that the lanes know, and are likely to stay within a lane's limits."""
    servers = np.max([runs["crews"], runs["departure_crews"], runs["tipplers"]], axis=0)
    inside = np.where(runs["tracks"], np.minimum(runs["tracks"], runs["crowding"]), runs["crowding"])
    return (
        (runs["suits_lanes"] != 0)
        & (servers <= lane_state.MAX_SERVERS)
        & (inside < lane_state.MAX_INSIDE)
        & (runs["sets"] <= lane_state.MAX_SETS)
        & (np.max([runs["mean_gap"], runs["changeover"], runs["loop"]], axis=0) < lane_state.LONGEST_SERVICE)
    )


def _streams(runs: NDArray[Any]) -> NDArray[np.int64]:
    """A number for each run. Runs with the same number draw the same trains, and as many."""
    fields = [runs[field] for field in (*_DRAWS_DEPEND_ON, "trains") if np.ptp(runs[field])]
    streams = np.zeros(len(runs), np.int64)
    if fields:
        order = np.lexsort(fields)
        streams[order[1:]] = np.cumsum(np.any([np.diff(field[order]) != 0 for field in fields], axis=0))
    return streams


def _packs(
    runs: NDArray[Any], streams: NDArray[np.int64], rules: NDArray[np.bool_]
) -> Iterator[NDArray[np.int64]]:
    """The rows of each pack of lanes.

    A pack draws for up to `WIDTH` streams. A group of lanes is as slow as its most crowded, as long as its
    longest, and follows all of its lanes' rules. So like is put beside like. Lanes on one stream get crowded
    at the same moments, which helps too.
    """
    rows_worked = np.where(runs["tracks"], runs["tracks"], runs["crowding"])
    most_rows, trains = np.zeros((2, streams.max() + 1))
    np.maximum.at(most_rows, streams, rows_worked)
    trains[streams] = runs["trains"]
    stream_ranks = np.argsort(np.lexsort((most_rows, trains)))
    # A group pads its smaller yards up to its largest, so unlimited yards never go beside finite ones.
    batches = 2 * (stream_ranks // WIDTH)[streams] + (runs["tracks"] > 0)
    tiers = np.log2(np.maximum(rows_worked, 16)).astype(int)
    order = np.lexsort((rows_worked, streams, tiers, runs["trains"], *rules.T, batches))
    for batch in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1):
        packs = -(-len(batch) // _LANES_A_PACK)
        size = -(-len(batch) // (packs * WIDTH)) * WIDTH
        for start in range(0, len(batch), size):
            yield batch[start : start + size]


def run_all(
    runs: NDArray[Any], variables: NDArray[Any], calendar: Calendar, stop: NDArray[np.uint8]
) -> Iterator[tuple[NDArray[np.int64], Outcome]]:
    """Simulate every run once, by the faster kernel. Yields rows of `runs` with their outcome, in any order.

    A run that is `TooCrowded` is left out.
    """
    pending = np.ones(len(runs), bool)
    candidates = np.flatnonzero(fits_lanes(runs))
    if len(candidates) >= _FEWEST_LANES:
        fitting = runs.take(candidates)
        streams = _streams(fitting)
        packs = list(_packs(fitting, streams, lanes.needed_rules(fitting, variables, calendar)))
        step = max(1, _LANES_A_CALL // max(map(len, packs)))
        for some in (packs[start : start + step] for start in range(0, len(packs), step)):
            chosen, sizes = np.concatenate(some), list(map(len, some))
            rows = candidates[chosen]
            outcome, failed = lanes.run_lanes(
                runs.take(rows), streams[chosen], variables, calendar, stop, sizes
            )
            if stop[0]:
                return
            pending[rows] = failed
            yield rows[~failed], Outcome(outcome.totals.compress(~failed), outcome.track_ticks[~failed])
    for row in np.flatnonzero(pending):
        try:
            outcome = run_general(runs[row], variables[runs[row]["inputs"]], calendar, stop)
        except TooCrowded:
            continue
        if stop[0]:
            return
        yield np.array([row]), outcome
