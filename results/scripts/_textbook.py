"""Two textbook corrections of Erlang's formula, to set beside fastyard's own formulas."""

from abc import abstractmethod

import numpy as np

from fastyard.port.formulas.base import Formulas, Pool, erlang_c
from fastyard.port.rows.traffic import PoolName, Traffic
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import MAX_SERVERS


def _visit_cv2(traffic: Traffic, pool: PoolName) -> Numbers:
    """The squared cv of one piece of a pool's work. A crew's piece is either service, equally often."""
    if pool == "tippler":
        return np.square(traffic.unloading_cv)
    arrival = np.square(traffic.arrival_service_h) * (1 + np.square(traffic.arrival_service_cv))
    departure = np.square(traffic.departure_service_h) * (1 + np.square(traffic.departure_service_cv))
    return 2 * (arrival + departure) / traffic.work_h("crew") ** 2 - 1


class ErlangFormulas(Formulas):
    """Formulas that estimate the waits alone. The rest follows exactly, from flow and Little's law."""

    @abstractmethod
    def _wait_factor(self, traffic: Traffic, pool: PoolName) -> Numbers:
        """The wait as a multiple of s / (C (1 - ρ)). In an M/M/c queue this is `erlang_c`."""

    def pool(self, traffic: Traffic, pool: PoolName) -> Pool:
        load, work_h = traffic.load(pool), traffic.work_h(pool)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            wait_h = self._wait_factor(traffic, pool) * work_h / (traffic.servers(pool) * (1 - load))
        wait_h = np.where(work_h == 0, 0.0, np.where(load < 1, wait_h, np.nan))
        return Pool(load, wait_h, traffic.trains_per_h * wait_h, traffic.trains_per_h * (wait_h + work_h))

    def caveats(self, traffic: Traffic) -> list[str]:
        return []


class LeeLongton(ErlangFormulas):
    """M/M/c times (1 + cs²) / 2: it takes arrivals to be Poisson."""

    name = "lee-longton"
    max_servers = MAX_SERVERS

    def _wait_factor(self, traffic: Traffic, pool: PoolName) -> Numbers:
        return (1 + _visit_cv2(traffic, pool)) / 2 * erlang_c(traffic.servers(pool), traffic.load(pool))


class AllenCunneen(ErlangFormulas):
    """M/M/c times (ca² + cs²) / 2, with the station's own arrivals at both pools."""

    name = "allen-cunneen"
    max_servers = MAX_SERVERS

    def _wait_factor(self, traffic: Traffic, pool: PoolName) -> Numbers:
        variability = (np.square(traffic.arrival_cv) + _visit_cv2(traffic, pool)) / 2
        return variability * erlang_c(traffic.servers(pool), traffic.load(pool))
