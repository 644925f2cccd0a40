"""What every set of formulas takes, what it gives back, and Erlang's formula that they start from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fastyard.port.rows.stages import SETS, TRACKS
from fastyard.port.rows.traffic import PoolName, Traffic
from fastyard.port.rows.variations import Numbers
from fastyard.port.rows.workload import is_below_capacity

Values = NDArray[Any] | float

# What trains may wait for beyond the two pools. No formula of queueing gives its load. The yard comes first,
# since its load bears on the fleet's.
LIMITS = (TRACKS, SETS)
# A shorter wait, as a share of the work, is of no interest, and its logarithm is mostly noise.
LEAST_WAIT_SHARE = 0.005


def erlang_c(servers: Values, load: Values) -> Numbers:
    """The chance of waiting in an M/M/c queue with a load below 1. `servers` need not be whole."""
    busy = np.multiply(servers, load)
    poisson = np.exp(special.xlogy(servers, busy) - busy - special.gammaln(np.add(servers, 1)))
    return poisson / (poisson + (1 - load) * special.gammaincc(servers, busy))


def erlang_wait_h(
    servers: Values, load: Values, trains_per_h: Values, delay: Numbers | None = None
) -> Numbers:
    """The mean wait in an M/M/c queue, or NaN at a load of 1 or more. `delay` is its `erlang_c`, if known."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        queue = (erlang_c(servers, load) if delay is None else delay) * load / np.subtract(1, load)
    return np.where(np.less(load, 1), queue / trains_per_h, np.nan)


def delay_of(traffic: Traffic, pool: PoolName) -> Numbers:
    """Erlang's chance of waiting for a pool."""
    if pool not in traffic.memo:
        with np.errstate(divide="ignore", invalid="ignore"):
            traffic.memo[pool] = erlang_c(traffic.servers(pool), np.minimum(traffic.load(pool), 1))
    return traffic.memo[pool]


@dataclass(frozen=True)
class Pool:
    """One pool's means. They are NaN, `utilisation` apart, where the formulas have no answer."""

    utilisation: Numbers
    wait_h: Numbers
    queue: Numbers
    trains: Numbers


class Formulas(ABC):
    """A way to estimate a yard's means without simulating it."""

    name: str
    # The largest pool that the formulas can be trusted with.
    max_servers: int
    # The distribution of gaps that the formulas were fitted to, if they know it.
    arrival_dist: str | None = None
    # Whether `caveats` itself compares a yard with the one that the formulas were fitted to.
    knows_its_yard = False
    # Whether a stable design may have no wait, because the data behind the formulas does not reach it.
    may_lack_waits = False

    @abstractmethod
    def pool(self, traffic: Traffic, pool: PoolName) -> Pool:
        """One pool's means, broadcast only over the fields of `traffic` that they depend on."""

    @abstractmethod
    def caveats(self, traffic: Traffic) -> list[str]:
        """A sentence for each limit of the formulas that any of `traffic` crosses."""

    def predict(self, traffic: Traffic) -> dict[str, NDArray[Any]]:
        """Every metric, as read-only arrays of one shape.

        `stable`, `crew_load` and `tippler_load` are the truth, whatever the formulas make of it: the
        published ones give a finite wait to some designs that are overloaded.
        """
        if self not in traffic.memo:
            metrics = self._metrics(traffic)
            shape = np.broadcast_shapes(*map(np.shape, metrics.values()))
            traffic.memo[self] = {name: np.broadcast_to(each, shape) for name, each in metrics.items()}
        return dict(traffic.memo[self])

    def _metrics(self, traffic: Traffic) -> dict[str, Any]:
        return self._metrics_of(traffic, self.pool(traffic, "crew"), self.pool(traffic, "tippler"))

    @staticmethod
    def _metrics_of(traffic: Traffic, crew: Pool, tippler: Pool) -> dict[str, Any]:
        crew_load, tippler_load = traffic.load("crew"), traffic.load("tippler")
        return {
            "stable": is_below_capacity(np.maximum(crew_load, tippler_load)),
            "crew_load": crew_load,
            "tippler_load": tippler_load,
            "crew_utilisation": crew.utilisation,
            "tippler_utilisation": tippler.utilisation,
            "crew_wait_h": crew.wait_h,
            "tippler_wait_h": tippler.wait_h,
            "stay_h": (crew.wait_h + traffic.work_h("crew")) + (tippler.wait_h + traffic.work_h("tippler")),
            "crew_queue": crew.queue,
            "crew_trains": crew.trains,
            "tippler_queue": tippler.queue,
            "tippler_trains": tippler.trains,
            "tracks_mean": crew.trains + tippler.queue,
        }
