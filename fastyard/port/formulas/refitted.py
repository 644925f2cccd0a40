"""Evaluates the paper's form with a fit's coefficients.

With the true load ρ = n s / C, the wait of one size of pool reduces to the four numbers that data can
identify:

    Wq = K ρ^A / ((1 - ρ)^(2 c) n^d)        K = k C^(b C) / C!^c        A = a + b C
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastyard.port.formulas.base import Formulas, Pool, Values
from fastyard.port.formulas.fit_file import POWER_COEFFICIENTS, WAIT_COEFFICIENTS
from fastyard.port.formulas.published import PowerLaw
from fastyard.port.formulas.ranges import Support, quantities_of
from fastyard.port.rows.traffic import POOLS, PoolName, Traffic
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import MAX_SERVERS

if TYPE_CHECKING:
    from fastyard.port.formulas.fitted import Fit


class Refitted(Formulas):
    """Evaluates a fit's `coefficients`. A wait that the fit lacks, or cannot support, is NaN."""

    name = "refit"
    may_lack_waits = True

    def __init__(self, fit: "Fit") -> None:
        self._origin = fit.origin
        self._support = Support(fit)
        self.knows_its_yard = fit.origin is not None
        self._powers: dict[tuple[str, str, str], float] = {}
        self._waits = {pool: np.full((len(WAIT_COEFFICIENTS), MAX_SERVERS + 1), np.nan) for pool in POOLS}
        self.max_servers = 1
        rows = fit.coefficients.select("pool", "equation", "servers", "coefficient", "value").iter_rows()
        for pool, equation, servers, name, value in rows:
            if equation != "wait":
                self._powers[pool, equation, name] = value
            elif name in WAIT_COEFFICIENTS:
                self._waits[pool][WAIT_COEFFICIENTS.index(name), servers] = value
                self.max_servers = max(self.max_servers, servers)

    def power_law(self, pool: PoolName, equation: str) -> PowerLaw:
        """The equation for `utilisation`, `trains` or `queue`."""
        return PowerLaw(*(self._powers.get((pool, equation, name), math.nan) for name in POWER_COEFFICIENTS))

    def wait_h(
        self, pool: PoolName, trains_per_h: Values, work_h: Numbers, servers: NDArray[np.int64]
    ) -> Numbers:
        """The mean wait for a pool. The arguments broadcast together."""
        load = trains_per_h * work_h / servers
        scale, load_power, c, d = self._waits[pool][:, servers]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            wait_h = scale * load**load_power / ((1 - load) ** (2 * c) * trains_per_h**d)
        return np.where(work_h == 0, 0.0, np.where(load < 1, wait_h, np.nan))

    def pool(self, traffic: Traffic, pool: PoolName) -> Pool:
        rate, work_h, servers = traffic.trains_per_h, traffic.work_h(pool), traffic.servers(pool)
        wait_h = self.wait_h(pool, rate, work_h, servers)
        # Where trains hardly waited, an equation is missing, or rests on too few waits to be sane.
        is_sound = self._support.holds_wait(traffic, pool, wait_h)
        wait_h = np.where(is_sound, wait_h, self._support.negligible_wait_h(traffic, pool))
        wait_h = np.where(self._support.holds_wait(traffic, pool, wait_h), wait_h, np.nan)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return Pool(
                utilisation=self.power_law(pool, "utilisation")(rate, work_h / servers),
                wait_h=wait_h,
                queue=self.power_law(pool, "queue")(rate, wait_h),
                trains=self.power_law(pool, "trains")(rate, wait_h + work_h),
            )

    def caveats(self, traffic: Traffic) -> list[str]:
        reasons = []
        for pool in POOLS:
            servers, wait_h = np.broadcast_arrays(
                traffic.servers(pool), self.predict(traffic)[f"{pool}_wait_h"]
            )
            has_no_equation = np.isnan(self._waits[pool][0, servers]) & np.isnan(wait_h)
            if sizes := ", ".join(map(str, np.unique(servers[has_no_equation]))):
                reasons.append(
                    f"The fit has no {pool} wait for a pool of {sizes}: it saw too few such pools at which "
                    "trains wait."
                )
            wait_h = np.where(has_no_equation, 0, wait_h)
            reasons += self._support.reasons_for_no_wait(traffic, pool, wait_h)
        return self._support.caveats(traffic, quantities_of(traffic, self._origin), reasons)
