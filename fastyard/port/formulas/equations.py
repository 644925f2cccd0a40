"""The form of Li and Chishaki's (1997) equations, for any coefficients.

With n trains an hour, C servers, s hours of work a train and a utilisation ρ:

    ρ = k n^p (s/C)^q                                     (9), (18)
    Wq = k ρ^a (n s)^(b C) / ((C! (1 - ρ)²)^c n^d)        (1) to (6), (10) to (15)
    L = k n^p (Wq + s)^q                                  (7), (16)
    Lq = k n^p Wq^q                                       (8), (17)
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.port.formulas.queues import Floats, Pool, Values


class PowerLaw(NamedTuple):
    """`k n^p hours^q`. Little's law and the conservation of flow both have k = p = q = 1."""

    k: float
    p: float
    q: float

    def __call__(self, trains_per_h: Values, hours: Floats) -> Floats:
        return np.where(hours == 0, 0.0, self.k * np.power(trains_per_h, self.p) * hours**self.q)


class WaitLaw(NamedTuple):
    """The coefficients of the wait at one size of pool."""

    k: float
    a: float
    b: float
    c: float
    d: float


_NO_LAW = WaitLaw(*[math.nan] * 5)


@dataclass(frozen=True)
class PoolEquations:
    """The four equations of one pool. `waits` has a law for each size of pool."""

    utilisation: PowerLaw
    waits: Mapping[int, WaitLaw]
    trains: PowerLaw
    queue: PowerLaw
    # The paper feeds its estimate of the utilisation to the wait; a refit uses the true load.
    waits_on_true_load: bool = False
    # The paper's last law serves every larger pool too.
    open_ended: bool = False

    def solve(self, trains_per_h: Values, work_h: Floats, servers: NDArray[np.int64]) -> Pool:
        """The pool's means. The arguments broadcast together."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            utilisation = self.utilisation(trains_per_h, work_h / servers)
            load = trains_per_h * work_h / servers if self.waits_on_true_load else utilisation
            wait_h = self._wait_h(trains_per_h, work_h, servers, load)
            queue = self.queue(trains_per_h, wait_h)
            return Pool(utilisation, wait_h, queue, self.trains(trains_per_h, wait_h + work_h))

    def _wait_h(
        self, trains_per_h: Values, work_h: Floats, servers: NDArray[np.int64], load: Floats
    ) -> Floats:
        sizes = range(int(servers.max(initial=1)) + 1)
        last = max(self.waits) if self.open_ended else sizes.stop
        laws = np.array([self.waits.get(min(size, last), _NO_LAW) for size in sizes])
        k, a, b, c, d = laws.T[:, servers]
        log_factorial = np.array([math.lgamma(size + 1) for size in sizes])[servers]
        log_wait = (
            (np.log(k) - c * log_factorial)
            + a * np.log(load)
            + (b * servers) * np.log(trains_per_h * work_h)
            - (2 * c) * np.log1p(-load)
            - d * np.log(trains_per_h)
        )
        return np.where(work_h == 0, 0.0, np.where(load < 1, np.exp(log_wait), np.nan))
