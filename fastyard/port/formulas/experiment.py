"""A design of experiments around a scenario, wide enough to refit on.

Each point aims at one pool, with a size and a load, and sets the rate of trains to match. The other pool is
sized to keep up. Service times are stretched with their spread, so every shape stays the scenario's own.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.formulas.queues import POOLS, PoolName, Queues
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.port.traffic import extensions_of, traffic_of
from fastyard.sweep import Points, grid_of
from fastyard.sweep.axes import SobolSequence
from fastyard.sweep.keys import bare

POINTS = 1024
TRAINS = 10_000
REPLICATIONS = 4
LOADS = (0.3, 0.93)
MOST_STRETCH = 1.5
MOST_SIZES = 24

_SMALL_SIZES = range(1, 9)
_SERVICES = {"crew": ("arrival_service", "departure_service"), "tippler": ("unloading",)}


def plain_scenario(scenario: Scenario) -> Scenario:
    """The scenario within the paper's model, set to the experiment's length of run."""
    traffic = traffic_of(scenario)
    values: dict[str, Any] = {key: None for key in extensions_of(scenario) if key != "arrivals.weeks_min"}
    if scenario.arrivals.weeks_min:
        values["arrivals"] = {"dist": "gamma", "cv": min(float(traffic.arrival_cv[0]), 10.0)}
    values["yard.departure_crew_roster"] = None
    values["run"] = {"trains": TRAINS, "replications": REPLICATIONS, "seed": scenario.run.seed}
    return bare(scenario).with_values(values)


def sizes_to_fit(scenario: Scenario) -> dict[PoolName, list[int]]:
    """The small sizes of each pool, those that the scenario sweeps, and those next to its own."""
    swept = grid_of(scenario).landmarks()
    sizes = {}
    for pool, own in zip(POOLS, (scenario.yard.crews, scenario.yard.tipplers), strict=True):
        listed = [size for size in swept.get(f"yard.{pool}s", np.empty(0)).tolist() if isinstance(size, int)]
        wanted = np.unique(np.clip([*_SMALL_SIZES, *listed, *range(own - 2, own + 3)], 1, MAX_SERVERS))
        sizes[pool] = sorted(wanted[np.argsort(abs(wanted - own), kind="stable")[:MOST_SIZES]].tolist())
    return sizes


def design_points(
    plain: Scenario,
    sizes: dict[PoolName, list[int]],
    loads: tuple[float, float] = LOADS,
    count: int = POINTS,
    stretch: float = MOST_STRETCH,
) -> Points:
    """Sobol points over both pools' `sizes` and `loads`, and over times within a factor of `stretch`."""
    queues = Queues.of(traffic_of(plain))
    working = [pool for pool in POOLS if queues.work_h(pool)[0] > 0]
    if not working:
        raise InputError("Every service takes no time, so no train waits and there is nothing to refit.")
    shares = SobolSequence(2 + 2 * len(working), plain.run.seed).rows(0, count).T
    aimed_at = (shares[0] * len(working)).astype(int)
    load = loads[0] + (loads[1] - loads[0]) * shares[2::2]
    factor = stretch ** (2 * shares[3::2] - 1)
    work_h = factor * np.array([queues.work_h(pool) for pool in working])

    aimed_size = np.array(
        [np.take(sizes[pool], (shares[1] * len(sizes[pool])).astype(int)) for pool in working]
    )
    trains_per_h = np.choose(aimed_at, load * aimed_size / work_h)
    columns: dict[str, NDArray[Any]] = {"demand.trains_per_h": trains_per_h}
    for place, pool in enumerate(working):
        enough = np.minimum(np.ceil(trains_per_h * work_h[place] / load[place]), MAX_SERVERS)
        columns[f"yard.{pool}s"] = np.where(aimed_at == place, aimed_size[place], enough).astype(np.int64)
        for service in _SERVICES[pool]:
            for key in ("base_min", "per_wagon_min", "sd_min"):
                if minutes := getattr(getattr(plain, service), key):
                    columns[f"{service}.{key}"] = minutes * factor[place]
    # On common random numbers the points' errors would move together, and the intervals would not hold.
    columns["run.seed"] = np.random.default_rng(plain.run.seed).integers(2**62, size=count)
    return Points(count, columns)
