"""Three searches that take turns: one finds good orders, one proves the best, one raises the lower bound.

Turns are measured in work, not time, so a search that ends in a proof ends the same way on every machine.

Good orders come from the insertion of Nawaz, Enscore & Ham (NEH), and then from iterated greedy. The other
two are branch and bound.
"""

import itertools
import time

import numpy as np

from fastyard.sequencing.johnson import johnson_order
from fastyard_kernels.sequencing.bounds import Pairs
from fastyard_kernels.sequencing.greedy import Ints, improve, new_greedy
from fastyard_kernels.sequencing.tree import explore, is_exhausted, new_tree, open_bound

# Each is a few milliseconds.
_GREEDY_CELLS_A_TURN = 1_000_000
_TREE_CELLS_A_TURN = 600_000
_PROBE_CELLS_A_TURN = 200_000
# Pairs grow with the square of the operations. At ten they cost as much time as they save.
_MOST_OPERATIONS_FOR_PAIRS = 8
_PROBE_SHARE_OF_GAP = 4


def _pairs_of(ticks: Ints) -> Pairs:
    trains, operations = ticks.shape
    pairs = list(itertools.combinations(range(operations), 2))
    if operations > _MOST_OPERATIONS_FOR_PAIRS:
        pairs = []
    orders = [johnson_order(ticks[:, first : second + 1]) for first, second in pairs]
    lags = [ticks[:, first + 1 : second].sum(axis=1) for first, second in pairs]
    return Pairs(
        np.array(pairs, np.int64).reshape(-1, 2),
        np.array(orders, np.int64).reshape(-1, trains),
        np.array(lags, np.int64).reshape(-1, trains),
    )


def _makespan(ticks: Ints, ready: Ints) -> int:
    ends = ready
    for durations in ticks.T:
        done = durations.cumsum()
        ends = done + np.maximum.accumulate(ends - done + durations)
    return int(ends[-1])


def search(ticks: Ints, seconds: float, seed: int, ready: Ints | None = None) -> tuple[Ints, int | None]:
    """The best order found for two or more trains, and a lower bound if that order is not proven optimal.

    `ready` holds each train's earliest start.
    The given order stands unless another beats it. Compiling does not count towards `seconds`.
    """
    ready = np.zeros(len(ticks), np.int64) if ready is None else ready
    pairs, rng = _pairs_of(ticks), np.random.default_rng(seed)
    greedy, trees = new_greedy(ticks, ready), [new_tree(ticks, ready, pairs)]
    if ready.any():  # each way of branching proves cases in which the other is lost
        trees.append(new_tree(ticks, ready, pairs, late_first=True))
    best, makespan = np.arange(len(ticks), dtype=np.int64), _makespan(ticks, ready)
    insertions = max(1, _GREEDY_CELLS_A_TURN // ticks.size)
    cells_a_candidate = ticks.shape[1] + len(pairs.operations)
    # Calls that do no work compile the kernels before the clock starts.
    improve(greedy, 0, rng, best, makespan)
    explore(trees[0], 0, best, makespan)

    deadline = time.monotonic() + seconds
    # With thousands of trains NEH takes many turns, and the trees can do little until it has an order.
    for _ in range(0, len(ticks), insertions):
        if time.monotonic() < deadline:
            makespan = improve(greedy, min(insertions, len(ticks)), rng, best, makespan)

    bound = target = 0
    while True:
        makespan = improve(greedy, insertions, rng, best, makespan)
        for tree in trees:
            makespan = explore(tree, _TREE_CELLS_A_TURN // cells_a_candidate, best, makespan)
            bound = makespan if is_exhausted(tree) else max(bound, open_bound(tree))

        # The probe looks only for orders well below the best. Failing to find one is quick, and is a bound.
        if target <= bound < makespan:
            probe = new_tree(ticks, ready, pairs)
            target = bound + max(1, (makespan - bound) // _PROBE_SHARE_OF_GAP)
        if bound < target < makespan:
            found = explore(probe, _PROBE_CELLS_A_TURN // cells_a_candidate, best, target)
            if found < target:
                makespan = target = found
            if is_exhausted(probe):
                bound = target

        if bound >= makespan:
            return best, None
        if time.monotonic() >= deadline:
            return best, bound
