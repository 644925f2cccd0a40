"""The chain of moves and standing operations of each kind of train."""

from itertools import accumulate, pairwise

from fastyard.station.sections import Shares
from fastyard_kernels.station.arrays import ARRIVE, DEPART, LIGHT_MOVE, MOVES, SHUNT_IN, SHUNT_OUT

# In the order of the kernels' constants.
KINDS = (
    "passing",
    "stopping",
    "reversing",
    "front_unit",
    "rear_unit",
    "locomotive",
    "originating",
    "terminating",
)
# The kinds that run on their own and hold a track, and so can be inserted.
ORDINARY = ("passing", "stopping", "reversing", "originating", "terminating")
UNITS = ("front_unit", "rear_unit")
MOVE_NAMES = ("arrive", "light_move", "shunt", "shunt", "depart")

_CHECKS = ("inspect", "tail_work")

# Each move of a kind, and the operations that follow it. The front unit's chain is that of the whole pair.
CHAINS: dict[str, dict[int, tuple[str, ...]]] = {
    "passing": {ARRIVE: (), DEPART: ()},
    "stopping": {ARRIVE: ("stand",), DEPART: ()},
    "reversing": {
        ARRIVE: (*_CHECKS, "detach_locomotive"),
        SHUNT_OUT: (),
        SHUNT_IN: ("attach_locomotive", *_CHECKS),
        DEPART: (),
    },
    "front_unit": {
        ARRIVE: _CHECKS,
        LIGHT_MOVE: ("attach_locomotive",),
        SHUNT_OUT: (),
        SHUNT_IN: ("couple", "detach_locomotive", *_CHECKS),
        DEPART: (),
    },
    "rear_unit": {ARRIVE: _CHECKS},
    "locomotive": {LIGHT_MOVE: ()},
    "originating": {ARRIVE: ("stand",), DEPART: ()},
    "terminating": {ARRIVE: ("stand",), DEPART: ()},
}
MAX_STEPS = 4


def split_work(kind: str, ticks: int, shares: Shares) -> list[list[int]]:
    """[move][step]: whole ticks for each standing operation of a chain, which add up to `ticks`."""
    weights = {
        (move, step): getattr(shares, operation, 1)
        for move, operations in CHAINS[kind].items()
        for step, operation in enumerate(operations)
    }
    total = sum(weights.values())
    marks = [0, *(int(ticks * so_far / total + 0.5) for so_far in accumulate(weights.values()))]
    steps = [[0] * MAX_STEPS for _ in range(MOVES)]
    for (move, step), (start, end) in zip(weights, pairwise(marks), strict=True):
        steps[move][step] = end - start
    return steps
