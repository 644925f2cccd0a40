"""A plain Numba loop: a heap of events, and a heap of free times for each pool."""

import heapq

import numba
import numpy as np

from bench.peers import station as s


@numba.njit
def _mean_stay_h(trains, random):
    crews, tipplers = [0.0] * s.CREWS, [0.0] * s.TIPPLERS
    events = [(0.0, 0, 0.0, 0.0)]  # ready, stage, arrival, wagons
    arrived, stay_min = 1, 0.0
    while events:
        ready, stage, arrival, wagons = heapq.heappop(events)
        if stage == 0:
            arrival, wagons = ready, max(1.0, np.rint(random.normal(s.WAGONS, s.WAGONS_SD)))
            if arrived < trains:
                arrived += 1
                heapq.heappush(events, (ready + random.lognormal(s.GAP_LOG_MEAN, s.GAP_LOG_SD), 0, 0.0, 0.0))
        if stage == 1:
            pool, minutes = (
                tipplers,
                random.normal(s.UNLOADING_BASE + s.UNLOADING_PER_WAGON * wagons, s.UNLOADING_SD),
            )
        else:
            pool, minutes = crews, random.normal(s.CREW_BASE + s.CREW_PER_WAGON * wagons, s.CREW_SD)
        end = max(ready, pool[0]) + max(0.0, minutes)
        heapq.heapreplace(pool, end)
        if stage == 2:
            stay_min += end - arrival
        else:
            heapq.heappush(events, (end, stage + 1, arrival, wagons))
    return stay_min / trains / 60


def mean_stays_h(trains, replications):
    return [_mean_stay_h(trains, np.random.default_rng(2000 + seed)) for seed in range(replications)]
