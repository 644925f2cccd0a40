"""Johnson's (1954) rule, and the cases in which it is optimal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def johnson_order(durations: NDArray[Any]) -> NDArray[np.int64]:
    """The rule's order for `durations[train, operation]`. Operations in the middle count towards both ends.

    Ties keep the given order.
    """
    head, tail = durations[:, :-1].sum(axis=1), durations[:, 1:].sum(axis=1)
    goes_late = head > tail
    return np.lexsort((np.where(goes_late, -tail, head), goes_late))


def johnson_is_optimal(durations: NDArray[Any]) -> bool:
    """True for up to two operations, and for three if the middle never outlasts one of the other two."""
    trains, operations = durations.shape
    if operations <= 2 or trains <= 1:
        return True
    first, middle, last = durations[:, 0], durations[:, 1], durations[:, -1]
    return operations == 3 and bool(max(first.min(), last.min()) >= middle.max())
