"""A design of experiments around a scenario, wide enough to refit on.

Each point aims at one pool, with a size and a load, and sets the rate of trains to match. The other pool is
sized to keep up. Service times are stretched with their spread, so every shape stays the scenario's own.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.formulas.origin import INERT_KEYS, TRAFFIC_KEYS
from fastyard.port.formulas.terms import inputs_of
from fastyard.port.rows.stages import SERVICES, STAGES, options_of
from fastyard.port.rows.traffic import POOLS, PoolName, traffic_of
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import MAX_SERVERS, Scenario, with_run
from fastyard.sweep import Points, grid_of
from fastyard.sweep.grid import Columns, Sampled, SobolSequence
from fastyard.sweep.keys import bare, is_within

POINTS = 1024
SURROGATE_POINTS = 4096
TRAINS = 10_000
REPLICATIONS = 4
LOAD_RANGE = (0.3, 0.93)
MOST_STRETCH = 1.5
MOST_SIZES = 24

_SMALL_SIZES = range(1, 9)
_POINTS_TO_ONE_AT_HOME = 16
_MOST_LOAD_AT_HOME = 0.97
_TIME_KEYS = ("base_min", "per_wagon_min", "sd_min")

Sizes = dict[PoolName, list[int]]


def plain_scenario(scenario: Scenario) -> Scenario:
    """The scenario within the paper's model, set to the experiment's length of run."""
    traffic = traffic_of(scenario)
    values: dict[str, Any] = dict.fromkeys(options_of(scenario))
    if scenario.arrivals.dist in ("weeks", "slots"):
        values = {key: None for key in values if not is_within(key, ["arrivals"])}
        values["arrivals"] = {"dist": "gamma", "cv": min(float(traffic.arrival_cv[0]), 10.0)}
        if not values["arrivals"]["cv"]:
            values["arrivals"] = {"dist": "fixed"}
    # Only the two pools are left of the yard, whichever keys its options have.
    values["yard"] = {"crews": scenario.yard.crews, "tipplers": scenario.yard.tipplers}
    return with_run(bare(scenario).with_values(values), TRAINS, REPLICATIONS)


def sizes_to_fit(scenario: Scenario) -> Sizes:
    """The small sizes of each pool, those that the scenario sweeps, and those next to its own."""
    swept = grid_of(scenario).landmarks()
    sizes = {}
    for pool, own in zip(POOLS, (scenario.yard.crews, scenario.yard.tipplers), strict=True):
        listed = [size for size in swept.get(f"yard.{pool}s", np.empty(0)).tolist() if isinstance(size, int)]
        wanted = np.unique(np.clip([*_SMALL_SIZES, *listed, *range(own - 2, own + 3)], 1, MAX_SERVERS))
        sizes[pool] = sorted(wanted[np.argsort(abs(wanted - own), kind="stable")[:MOST_SIZES]].tolist())
    return sizes


def design_points(
    scenario: Scenario,
    sizes: Sizes,
    loads: tuple[float, float] = LOAD_RANGE,
    count: int = POINTS,
    stretch: float = MOST_STRETCH,
    *,
    for_surrogate: bool = False,
    sobol: bool = True,
) -> Points:
    """Sobol points over both pools' `sizes` and `loads`, and over times within a factor of `stretch`.

    The surrogate form takes both pools and other keys as inputs. For it, the pool that is not aimed at keeps
    to its `sizes` too, the other keys of `[sweep]` vary, and some points have the scenario's own design.
    Without `sobol`, the points form a Latin hypercube.
    """
    base, own = bare(scenario), traffic_of(bare(scenario))
    working = [pool for pool in POOLS if own.work_h(pool)[0] > 0]
    if not working:
        raise InputError("Every service takes no time, so no train waits and there is nothing to refit.")
    dimensions, seed = 2 + 2 * len(working), scenario.run.seed
    shares = SobolSequence(dimensions, seed).rows(0, count).T if sobol else _latin(dimensions, count, seed)
    aimed_at = (shares[0] * len(working)).astype(int)
    load = loads[0] + (loads[1] - loads[0]) * shares[2::2]
    columns = _other_swept_keys(scenario, count) if for_surrogate else {}
    for pool, share in zip(working, shares[3::2], strict=True):
        columns |= _stretched_times(base, columns, pool, stretch ** (2 * share - 1))
    columns["demand.trains_per_h"] = np.full(count, own.trains_per_h[0])

    def loads_a_train_an_hour(servers: NDArray[np.int64]) -> Numbers:
        pools = {f"yard.{pool}s": size for pool, size in zip(working, servers, strict=True)}
        traffic = traffic_of(base, Points(count, columns | pools))
        return np.array([traffic.load(pool) / traffic.trains_per_h for pool in working]).clip(min=1e-12)

    aimed_size = np.array(
        [np.take(sizes[pool], (shares[1] * len(sizes[pool])).astype(int)) for pool in working]
    )
    trains_per_h = np.choose(aimed_at, load / loads_a_train_an_hour(aimed_size))
    enough = np.ceil(trains_per_h * loads_a_train_an_hour(np.ones_like(aimed_size)) / load)
    is_aimed_at = np.arange(len(working))[:, None] == aimed_at
    servers = np.where(is_aimed_at, aimed_size, enough.clip(1, MAX_SERVERS)).astype(np.int64)
    if for_surrogate:
        for place, pool in enumerate(working):
            next_size = np.searchsorted(sizes[pool], servers[place]).clip(max=len(sizes[pool]) - 1)
            servers[place] = np.take(sizes[pool], next_size)
    # A roster, or the largest size, may keep the other pool from growing enough. Then fewer trains come.
    trains_per_h = np.minimum(trains_per_h, (load / loads_a_train_an_hour(servers)).min(axis=0))
    if base.fleet:
        # Where the sets could not bring so many trains, the point tries the fleet instead.
        set_load = inputs_of(traffic_of(base, Points(count, columns)), None)["set_load"] / own.trains_per_h[0]
        trains_per_h = np.where(trains_per_h * set_load > loads[1], load[0] / set_load, trains_per_h)
    if for_surrogate:
        home = slice(count // _POINTS_TO_ONE_AT_HOME)
        servers[:, home] = [[getattr(base.yard, f"{pool}s")] for pool in working]
        own_load = max(own.crew_load[0], own.tippler_load[0])
        least, most = min(loads[0], 0.8 * own_load), np.clip(own_load + 0.01, loads[1], _MOST_LOAD_AT_HOME)
        busiest = least + (most - least) * shares[2]
        trains_per_h[home] = (busiest / loads_a_train_an_hour(servers).max(axis=0))[home]

    columns |= {f"yard.{pool}s": size for pool, size in zip(working, servers, strict=True)}
    columns["demand.trains_per_h"] = trains_per_h
    # On common random numbers the points' errors would move together, and the intervals would not hold.
    columns["run.seed"] = np.random.default_rng(scenario.run.seed).integers(2**62, size=count)
    return Points(count, columns)


def _latin(dimensions: int, count: int, seed: int) -> Numbers:
    """A row for each dimension, of `count` evenly spaced shares in a random order."""
    shares = np.tile((np.arange(count) + 0.5) / count, (dimensions, 1))
    return np.random.default_rng([seed, 3]).permuted(shares, axis=1)


def _other_swept_keys(scenario: Scenario, count: int) -> Columns:
    """Random values from `[sweep]`, for the keys that the experiment does not set for itself."""
    random = np.random.default_rng([scenario.run.seed, 2])
    columns: Columns = {}
    for axis in grid_of(scenario).axes:
        # Sobol points are made in order, so a long axis of them is not read to its end.
        places = min(axis.count, max(count, 2**16)) if isinstance(axis, Sampled) else axis.count
        drawn = random.permutation(count) if places == count else random.integers(places, size=count)
        columns |= axis.at(drawn)
    return {key: column for key, column in columns.items() if not is_within(key, INERT_KEYS + TRAFFIC_KEYS)}


def _stretched_times(scenario: Scenario, swept: Columns, pool: PoolName, factor: Numbers) -> Columns:
    """The keys that make each of a pool's services `factor` times as long, with the same shape."""
    columns: Columns = {}
    for name in (stage.key for stage in STAGES if stage.key in SERVICES and stage.takes_up.noun == pool):
        # A swept distribution has keys of its own, which differ from point to point.
        if any(is_within(key, [name]) and column.dtype == object for key, column in swept.items()):
            continue
        service = getattr(scenario, name)
        minutes = {key: swept.get(f"{name}.{key}", getattr(service, key) or 0) for key in _TIME_KEYS}
        if not (np.any(minutes["base_min"]) or np.any(minutes["per_wagon_min"])):
            # A distribution that lists its own times is scaled by giving it a mean.
            minutes["base_min"] = 60 * getattr(traffic_of(scenario), f"{name}_h")[0]
        columns |= {f"{name}.{key}": value * factor for key, value in minutes.items() if np.any(value)}
    return columns
