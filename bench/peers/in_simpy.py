"""One process a train, with every variate drawn beforehand by NumPy."""

import numpy as np
import simpy

from bench.peers import station as s


def draw(trains, seed):
    """Each train's gap and its three services."""
    random = np.random.default_rng(seed)
    wagons = np.maximum(1, np.rint(random.normal(s.WAGONS, s.WAGONS_SD, trains)))
    crew_min = np.maximum(0, random.normal(s.CREW_BASE + s.CREW_PER_WAGON * wagons, s.CREW_SD, (2, trains)))
    unloading_min = np.maximum(
        0, random.normal(s.UNLOADING_BASE + s.UNLOADING_PER_WAGON * wagons, s.UNLOADING_SD)
    )
    gaps_min = random.lognormal(s.GAP_LOG_MEAN, s.GAP_LOG_SD, trains)
    return np.column_stack([gaps_min, crew_min[0], unloading_min, crew_min[1]]).tolist()


def _mean_stay_h(trains, seed):
    env, stays_min = simpy.Environment(), []
    crews, tipplers = simpy.Resource(env, s.CREWS), simpy.Resource(env, s.TIPPLERS)

    def passage(services_min):
        arrival = env.now
        for pool, minutes in zip((crews, tipplers, crews), services_min, strict=True):
            yield (server := pool.request())
            yield env.timeout(minutes)
            pool.release(server)
        stays_min.append(env.now - arrival)

    def arrivals():
        for gap_min, *services_min in draw(trains, seed):
            yield env.timeout(gap_min)
            env.process(passage(services_min))

    env.process(arrivals())
    env.run()
    return np.mean(stays_min) / 60


def mean_stays_h(trains, replications):
    return [_mean_stay_h(trains, seed) for seed in range(replications)]
