"""The form of Li and Chishaki's (1997) equations.

With n trains an hour, C servers, s hours of work a train and a utilisation ρ:

    ρ = k n^p (s/C)^q                                     (9), (18)
    Wq = k ρ^a (n s)^(b C) / ((C! (1 - ρ)²)^c n^d)        (1) to (6), (10) to (15)
    L = k n^p (Wq + s)^q                                  (7), (16)
    Lq = k n^p Wq^q                                       (8), (17)
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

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


@dataclass(frozen=True)
class PoolEquations:
    """The four equations of one pool. `waits` runs from one server up; its last law serves larger pools."""

    utilisation: PowerLaw
    waits: tuple[WaitLaw, ...]
    trains: PowerLaw
    queue: PowerLaw

    def solve(self, trains_per_h: Values, work_h: Floats, servers: NDArray[np.int64]) -> Pool:
        """The pool's means. The arguments broadcast together."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            utilisation = self.utilisation(trains_per_h, work_h / servers)
            k, a, b, c, d = np.array(self.waits).T[:, np.minimum(servers, len(self.waits)) - 1]
            log_wait = (
                (np.log(k) - c * special.gammaln(servers + 1))
                + a * np.log(utilisation)
                + (b * servers) * np.log(trains_per_h * work_h)
                - (2 * c) * np.log1p(-utilisation)
                - d * np.log(trains_per_h)
            )
            wait_h = np.where(work_h == 0, 0.0, np.where(utilisation < 1, np.exp(log_wait), np.nan))
            queue = self.queue(trains_per_h, wait_h)
            return Pool(utilisation, wait_h, queue, self.trains(trains_per_h, wait_h + work_h))
