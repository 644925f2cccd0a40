"""The coefficients that Li and Chishaki (1997) published, and their limits."""

import numpy as np

from fastyard.port.formulas.equations import PoolEquations, PowerLaw, WaitLaw
from fastyard.port.formulas.queues import POOLS, Formulas, Pool, PoolName, Queues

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

    def pool(self, queues: Queues, pool: PoolName) -> Pool:
        return EQUATIONS[pool].solve(queues.trains_per_h, queues.work_h(pool), queues.servers(pool))

    def caveats(self, queues: Queues) -> list[str]:
        said = [
            "The published formulas break the conservation of flow, and their waits are far from those of a "
            "simulation. Use them to compare with the paper, not to decide."
        ]
        for pool in POOLS:
            servers, load = queues.servers(pool), queues.load(pool)
            if (largest := servers.max(initial=0)) > self.max_servers:
                said.append(
                    f"The published wait for 6 or more {pool}s diverges beyond 6, "
                    f"so its figure for {largest} means nothing."
                )
            claimed = EQUATIONS[pool].utilisation(queues.trains_per_h, queues.work_h(pool) / servers)
            if (hidden := (load >= 1) & (claimed < 1)).any():
                worst = np.argmax(np.where(hidden, load, 0))
                said.append(
                    f"The published formulas hide an overload: they put the {pool} utilisation at "
                    f"{claimed.flat[worst]:.2f} where the true load is {load.flat[worst]:.2f}."
                )
        return said
