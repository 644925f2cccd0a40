"""The finishing time of a given order."""

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import kernel


@kernel
def fill_makespans(
    minutes: NDArray[np.float64],
    ready_min: NDArray[np.float64],
    order: NDArray[np.int64],
    out: NDArray[np.float64],
) -> None:
    """The makespan of `order` for each draw of `minutes[draw, train, operation]`."""
    draws, _, operations = minutes.shape
    free_at = np.empty(operations)
    for draw in range(draws):
        free_at[:] = 0.0
        ready = 0.0
        for train in order:
            ready = ready_min[train]
            for operation in range(operations):
                ready = max(ready, free_at[operation]) + minutes[draw, train, operation]
                free_at[operation] = ready
        out[draw] = ready
