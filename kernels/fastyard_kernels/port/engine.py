"""Picks a kernel for each run, and packs the lanes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.port import lane_state, lanes
from fastyard_kernels.port.draws import BETWEEN_STOPPAGES, UPTIME
from fastyard_kernels.port.general import TooCrowded, run_general
from fastyard_kernels.port.records import Calendar, Outcome
from fastyard_kernels.port.vector import WIDTH

_EXTENSIONS = ("tracks", "priority", "departure_crews", "changeover", "loop", "maintenance")
_FEWEST_LANES = 3  # below this the general kernel is faster
_LANES_A_CALL = 16 * WIDTH  # enough to share the cost of the draws, and few enough to stay in the cache


def suits_lanes(runs: NDArray[Any], variables: NDArray[Any], calendar: Calendar) -> NDArray[np.bool_]:
    """Which runs are of the paper's model, and likely to stay within a lane's slots."""
    suits = (np.maximum(runs["crews"], runs["tipplers"]) <= lane_state.MAX_SERVERS) & (
        runs["crowding"] < lane_state.MAX_INSIDE
    )
    for extension in _EXTENSIONS:
        suits &= runs[extension] == 0
    never_stops = (variables["base"][:, [UPTIME, BETWEEN_STOPPAGES]] == 0).all(axis=1)
    is_steady = not (calendar.rosters.size or calendar.traffic_before_hour.size or calendar.week_starts.size)
    return suits & never_stops[runs["inputs"]] & is_steady


def _packs(runs: NDArray[Any]) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """The rows for each call of the lane kernel, and the stream of each.

    A call draws for up to sixteen streams. A group of lanes is as slow as its most crowded and as long as its
    longest, so like is put beside like. Lanes on one stream get crowded at the same moments, which helps too.
    """
    by_stream = np.lexsort((runs["replication"], runs["seed"], runs["inputs"], runs["trains"]))
    is_new = np.zeros(len(runs), bool)
    for field in ("inputs", "seed", "replication", "trains"):
        is_new[1:] |= np.diff(runs[field][by_stream]) != 0
    streams = np.empty(len(runs), np.int64)
    streams[by_stream] = np.cumsum(is_new)

    crowding, trains = np.zeros((2, streams.max() + 1))
    np.maximum.at(crowding, streams, runs["crowding"])
    trains[streams] = runs["trains"]
    batches = (np.argsort(np.lexsort((crowding, trains))) // WIDTH)[streams]
    tiers = np.log2(np.maximum(runs["crowding"], 16)).astype(int)
    order = np.lexsort((runs["crowding"], streams, tiers, runs["trains"], batches))
    for batch in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1):
        calls = -(-len(batch) // _LANES_A_CALL)
        size = -(-len(batch) // (calls * WIDTH)) * WIDTH
        for start in range(0, len(batch), size):
            yield batch[start : start + size], streams[batch[start : start + size]]


def run_all(
    runs: NDArray[Any], variables: NDArray[Any], calendar: Calendar, stop: NDArray[np.uint8]
) -> Iterator[tuple[NDArray[np.int64], Outcome]]:
    """Simulate every run once, by the faster kernel. Yields rows of `runs` with their outcome, in any order.

    A run that is `TooCrowded` is left out.
    """
    pending = np.ones(len(runs), bool)
    candidates = np.flatnonzero(suits_lanes(runs, variables, calendar))
    for pack, streams in _packs(runs.take(candidates)) if len(candidates) >= _FEWEST_LANES else ():
        rows = candidates[pack]
        outcome, failed = lanes.run_lanes(runs.take(rows), streams, variables, stop, calendar.quantiles)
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
