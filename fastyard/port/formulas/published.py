"""The equations of Li and Chishaki (1997): their form, their published coefficients, and their limits.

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

from fastyard.port.formulas.base import Formulas, Pool, Values
from fastyard.port.rows.traffic import POOLS, PoolName, Traffic
from fastyard.port.rows.variations import Numbers


class PowerLaw(NamedTuple):
    """`k n^p hours^q`. Little's law and the conservation of flow both have k = p = q = 1."""

    k: float
    p: float
    q: float

    def __call__(self, trains_per_h: Values, hours: Numbers) -> Numbers:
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

    def solve(self, trains_per_h: Values, work_h: Numbers, servers: NDArray[np.int64]) -> Pool:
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


EQUATIONS: dict[PoolName, PoolEquations] = {
    "crew": PoolEquations(
        utilisation=PowerLaw(0.807, 0.730, 0.832),  # (9)
        waits=(  # (1) to (6)
            WaitLaw(0.261, 0.452, 4.623, 0.227, 3.779),
            WaitLaw(0.016, 1.819, 4.323, 0.331, 8.101),
            WaitLaw(1.046e-2, 2.458, 2.977, 0.384, 8.542),
            WaitLaw(1.773e-3, 3.321, 3.422, 0.412, 13.305),
            WaitLaw(1.506e-3, 4.943, 3.406, 0.478, 17.025),
            WaitLaw(4.594e-3, 6.949, 3.395, 0.524, 21.259),
        ),
        trains=PowerLaw(1.008, 0.799, 0.836),  # (7)
        queue=PowerLaw(0.891, 0.708, 0.955),  # (8)
    ),
    "tippler": PoolEquations(
        utilisation=PowerLaw(0.894, 0.656, 0.777),  # (18)
        waits=(  # (10) to (15). The 1997 scan has 129 for 1.29; the Japanese paper shows the point.
            WaitLaw(1.29, 1.879, 0.583, 0.15, 0.090),
            WaitLaw(0.235, 1.424, 0.953, 0.153, 0.678),
            WaitLaw(3.996e-2, 1.262, 1.0, 0.187, 1.350),
            WaitLaw(9.014e-3, 2.105, 1.073, 0.157, 2.312),
            WaitLaw(2.767e-3, 2.609, 1.029, 0.186, 2.963),
            WaitLaw(1.329e-3, 2.896, 1.013, 0.311, 3.768),
        ),
        trains=PowerLaw(1.290, 0.767, 0.661),  # (16)
        queue=PowerLaw(1.308, 0.685, 1.095),  # (17)
    ),
}


class Published(Formulas):
    """Equations (1) to (19) and (22), as printed."""

    name = "published"
    max_servers = 6

    def pool(self, traffic: Traffic, pool: PoolName) -> Pool:
        return EQUATIONS[pool].solve(traffic.trains_per_h, traffic.work_h(pool), traffic.servers(pool))

    def caveats(self, traffic: Traffic) -> list[str]:
        said = [
            "The published formulas break the conservation of flow: their utilisations do not match the work "
            "that arrives. Their waits are also far from those of a simulation. Use these formulas "
            "to compare with the paper, not to decide."
        ]
        for pool in POOLS:
            servers, load = traffic.servers(pool), traffic.load(pool)
            if (largest := servers.max(initial=0)) > self.max_servers:
                said.append(
                    f"The published wait for 6 or more {pool}s diverges beyond 6, "
                    f"so its figure for {largest} {pool}s means nothing."
                )
            claimed = EQUATIONS[pool].utilisation(traffic.trains_per_h, traffic.work_h(pool) / servers)
            if (hidden := (load >= 1) & (claimed < 1)).any():
                worst = np.argmax(np.where(hidden, load, 0))
                said.append(
                    f"The published formulas hide an overload: they put the {pool} utilisation at "
                    f"{claimed.flat[worst]:.2f} where the true load is {load.flat[worst]:.2f}."
                )
        return said
