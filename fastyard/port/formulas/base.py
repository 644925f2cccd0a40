"""What every set of formulas takes, what it gives back, and Erlang's formula that they start from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fastyard.port.formulas.origin import Yards
from fastyard.port.rows.stages import SETS, TRACKS
from fastyard.port.rows.traffic import Traffic, traffic_of
from fastyard.port.rows.workload import is_below_capacity
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Points

Floats = NDArray[np.float64]
Values = NDArray[Any] | float
PoolName = Literal["crew", "tippler"]

POOLS: tuple[PoolName, ...] = ("crew", "tippler")


class Limit(NamedTuple):
    """Something beyond the two pools that trains may wait for. No formula of queueing gives its load."""

    size: str  # the name of its number, among a formula's inputs
    key: str
    wait: str


# By the name that opens their loads' names. The yard comes first, since its load bears on the fleet's.
LIMITS = {
    "yard": Limit("tracks", TRACKS.key, "outside_wait_h"),
    "fleet": Limit("sets", SETS.key, "fleet_wait_h"),
}
# The name of the wait at each part of the port.
WAITS = {pool: f"{pool}_wait_h" for pool in POOLS} | {part: limit.wait for part, limit in LIMITS.items()}
# A shorter wait, as a share of the work, is of no interest, and its logarithm is mostly noise.
LEAST_WAIT_SHARE = 0.005


def erlang_c(servers: Values, load: Values) -> Floats:
    """The chance of waiting in an M/M/c queue with a load below 1. `servers` need not be whole."""
    busy = np.multiply(servers, load)
    poisson = np.exp(special.xlogy(servers, busy) - busy - special.gammaln(np.add(servers, 1)))
    return poisson / (poisson + (1 - load) * special.gammaincc(servers, busy))


def erlang_wait_h(servers: Values, load: Values, trains_per_h: Values, delay: Floats | None = None) -> Floats:
    """The mean wait in an M/M/c queue, or NaN at a load of 1 or more. `delay` is its `erlang_c`, if known."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        queue = (erlang_c(servers, load) if delay is None else delay) * load / np.subtract(1, load)
    return np.where(np.less(load, 1), queue / trains_per_h, np.nan)


@dataclass(frozen=True, kw_only=True)
class Queues:
    """A yard as formulas see it. Fields are numbers or arrays that broadcast together; times are means."""

    trains_per_h: Values
    arrival_service_h: Values
    unloading_h: Values
    departure_service_h: Values
    crews: Values
    tipplers: Values
    delay_h: Values = 0.0  # the fixed stages of the stay, such as the loop
    arrival_cv: Values = 1.0
    arrival_service_cv: Values = 0.0
    unloading_cv: Values = 0.0
    departure_service_cv: Values = 0.0
    # Between a train's two crew services, which both grow with its length.
    service_correlation: Values = 0.0
    # The true loads, which allow for rosters, changeovers, repairs and stops. Unset, they are n s / C.
    crew_load: Values | None = None
    tippler_load: Values | None = None
    # The scenario's own keys, which a fit compares with those that it was made on.
    yards: Yards | None = None

    @classmethod
    def of(cls, traffic: Traffic, yards: Yards | None = None) -> Self:
        """The queues of each point of `traffic`."""
        names = (field.name for field in fields(cls) if field.name != "yards")
        return cls(**{name: getattr(traffic, name) for name in names}, yards=yards)

    @classmethod
    def at(cls, scenario: Scenario, points: Points | None = None) -> Self:
        """The queues of a scenario, or of each of some variations of it."""
        points = points or Points(1)
        return cls.of(traffic_of(scenario, points), Yards(scenario, points))

    @cached_property
    def delays(self) -> dict[PoolName, Floats]:
        """Erlang's chance of waiting for each pool."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return {pool: erlang_c(self.servers(pool), np.minimum(self.load(pool), 1)) for pool in POOLS}

    @cached_property
    def predictions(self) -> dict["Formulas", dict[str, NDArray[Any]]]:
        """What formulas have made of these queues, so that their caveats need not work it out again."""
        return {}

    def setting(self, key: str) -> Floats:
        """A numeric key of the scenario, such as `yard.tracks`. It is 0 where it is unset or unknown."""
        return self.yards.number(key) if self.yards else np.zeros(())

    def servers(self, pool: PoolName) -> NDArray[np.int64]:
        """The size of a pool."""
        return np.asarray(self.crews if pool == "crew" else self.tipplers, np.int64)

    def work_h(self, pool: PoolName) -> Floats:
        """The hours that one train takes from a pool: for crews, both services added."""
        hours = self.arrival_service_h + self.departure_service_h if pool == "crew" else self.unloading_h
        return np.asarray(hours, np.float64)

    def load(self, pool: PoolName) -> Floats:
        """The work that arrives over the work that a pool can do. At 1 or more there is no steady state."""
        if (true_load := self.crew_load if pool == "crew" else self.tippler_load) is not None:
            return np.asarray(true_load, np.float64)
        return self.trains_per_h * self.work_h(pool) / self.servers(pool)

    def work_cv(self, pool: PoolName) -> Floats:
        """The cv of the hours that one train takes from a pool."""
        if pool == "tippler":
            return np.asarray(self.unloading_cv, np.float64)
        first = self.arrival_service_h * self.arrival_service_cv
        second = self.departure_service_h * self.departure_service_cv
        variance = first**2 + second**2 + 2 * self.service_correlation * first * second
        return np.sqrt(np.maximum(variance, 0)) / np.maximum(self.work_h("crew"), np.finfo(float).tiny)


@dataclass(frozen=True)
class Pool:
    """One pool's means. They are NaN, `utilisation` apart, where the formulas have no answer."""

    utilisation: Floats
    wait_h: Floats
    queue: Floats
    trains: Floats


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
    def pool(self, queues: Queues, pool: PoolName) -> Pool:
        """One pool's means, broadcast only over the fields of `queues` that they depend on."""

    @abstractmethod
    def caveats(self, queues: Queues) -> list[str]:
        """A sentence for each limit of the formulas that any of `queues` crosses."""

    def predict(self, queues: Queues) -> dict[str, NDArray[Any]]:
        """Every metric, as read-only arrays of one shape.

        `stable`, `crew_load` and `tippler_load` are the truth, whatever the formulas make of it: the
        published ones give a finite wait to some designs that are overloaded.
        """
        if self not in queues.predictions:
            metrics = self._metrics(queues)
            shape = np.broadcast_shapes(*map(np.shape, metrics.values()))
            queues.predictions[self] = {name: np.broadcast_to(each, shape) for name, each in metrics.items()}
        return dict(queues.predictions[self])

    def _metrics(self, queues: Queues) -> dict[str, Any]:
        return self._metrics_of(queues, self.pool(queues, "crew"), self.pool(queues, "tippler"))

    @staticmethod
    def _metrics_of(queues: Queues, crew: Pool, tippler: Pool) -> dict[str, Any]:
        crew_load, tippler_load = queues.load("crew"), queues.load("tippler")
        return {
            "stable": is_below_capacity(np.maximum(crew_load, tippler_load)),
            "crew_load": crew_load,
            "tippler_load": tippler_load,
            "crew_utilisation": crew.utilisation,
            "tippler_utilisation": tippler.utilisation,
            "crew_wait_h": crew.wait_h,
            "tippler_wait_h": tippler.wait_h,
            "stay_h": (crew.wait_h + queues.work_h("crew")) + (tippler.wait_h + queues.work_h("tippler")),
            "crew_queue": crew.queue,
            "crew_trains": crew.trains,
            "tippler_queue": tippler.queue,
            "tippler_trains": tippler.trains,
            "tracks_mean": crew.trains + tippler.queue,
        }
