"""Lower bounds on the makespan of every order that puts a given train next, at the front or at the back.

The back of an order is the front of its mirror image, in which time and the operations run in reverse.
So one piece of code serves both ends, and times at the back are counted backwards from the finish.
Ready times have no mirror image. They delay the starts at the front, and have a bound of their own.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.sequencing.greedy import NEVER, Ints

FRONT, BACK = 0, 1


class Pairs(NamedTuple):
    """Pairs of operations. With the crews between them taken as unlimited, Johnson's rule solves each."""

    operations: Ints  # [pair, 0 or 1]
    johnson_order: Ints  # [pair, place]
    lag: Ints  # [pair, train]: the train's work between the two operations


class Candidates(NamedTuple):
    """What is known of the free trains at one node."""

    is_free: NDArray[np.bool_]
    ready: Ints  # [train]
    latest_first: Ints  # the trains by falling ready time, or none if all are ready at 0
    work_left: Ints  # [operation]: the total over the free trains
    start: Ints  # [end, train, operation]: when the train would start the operation, if it came next
    bound: Ints  # [end, train]
    earliest: Ints  # [end, operation]: the least `start` of any train that may still come next
    earliest_train: Ints  # [end, operation]: whose start that is
    second_earliest: Ints
    chain: Ints  # scratch: the free trains in a pair's order
    path: Ints  # scratch: the longest path that changes operation at each train of the chain
    path_before: Ints


def new_candidates(ticks: Ints, ready: Ints) -> Candidates:
    """The root, where every train is free."""
    trains, operations = ticks.shape
    return Candidates(
        np.ones(trains, np.bool_),
        ready,
        np.argsort(-ready, kind="stable")[: trains if ready.any() else 0].copy(),
        ticks.sum(axis=0),
        np.zeros((2, trains, operations), np.int64),
        np.zeros((2, trains), np.int64),
        *np.zeros((3, 2, operations), np.int64),
        *np.zeros((3, trains), np.int64),
    )


@inline
def _earliest_without(node: Candidates, end: int, operation: int, train: int) -> int:
    if node.earliest_train[end, operation] == train:
        return node.second_earliest[end, operation]
    return node.earliest[end, operation]


@hot
def _find_starts(ticks: Ints, node: Candidates, free: Ints, cleared: Ints) -> None:
    operations = ticks.shape[1]
    for train in free:
        head, tail = node.ready[train], 0
        for operation in range(operations):
            head = max(head, cleared[FRONT, operation])
            node.start[FRONT, train, operation] = head
            head += ticks[train, operation]
            reverse = operations - 1 - operation
            tail = max(tail, cleared[BACK, reverse])
            node.start[BACK, train, reverse] = tail
            tail += ticks[train, reverse]
        node.bound[FRONT, train] = node.bound[BACK, train] = 0


@hot
def _find_earliest(node: Candidates, free: Ints, end: int, limit: int) -> None:
    for operation in range(len(node.work_left)):
        first, second, owner = limit, limit, -1
        for train in free:
            start = node.start[end, train, operation] if node.bound[end, train] < limit else limit
            owner = train if start < first else owner
            second = min(second, max(first, start))
            first = min(first, start)
        node.earliest[end, operation] = first
        node.second_earliest[end, operation] = second
        node.earliest_train[end, operation] = owner


@hot
def _bound_by_one_operation(node: Candidates, free: Ints, end: int, limit: int) -> bool:
    """A crew starts, does all its work, and then another train must finish. True if any is ruled out."""
    ruled_out = False
    for train in free:
        bound = node.bound[end, train]
        if bound < limit:
            for operation in range(len(node.work_left)):
                done = node.start[end, train, operation] + node.work_left[operation]
                bound = max(bound, done + _earliest_without(node, 1 - end, operation, train))
            node.bound[end, train] = bound
            ruled_out |= bound >= limit
    return ruled_out


@hot
def _bound_by_ready_times(ticks: Ints, node: Candidates, free: Ints, late_finish: int) -> bool:
    """However the last trains to be ready are ordered, a crew must start one, do them all, and one finish.

    True if the last few trains alone give a higher bound than all the free trains together.
    """
    bound = of_all = late_finish
    for operation in range(ticks.shape[1]):
        head, work, tail = NEVER, 0, NEVER
        for train in node.latest_first:
            if node.is_free[train]:
                head = min(head, node.start[FRONT, train, operation])
                work += ticks[train, operation]
                tail = min(tail, node.start[BACK, train, operation])
                bound = max(bound, head + work + tail)
        of_all = max(of_all, head + work + tail)
    for train in free:
        # The train is ready no sooner wherever it goes, and the trains at the back still follow it.
        own = node.ready[train] + ticks[train, 0] + node.start[BACK, train, 0]
        node.bound[FRONT, train] = node.bound[BACK, train] = max(bound, own)
    return bound > of_all


@hot
def _bound_by_pair(ticks: Ints, pairs: Pairs, pair: int, node: Candidates) -> None:
    """The bound of Lageweg, Lenstra and Rinnooy Kan (1978), for every candidate in two passes.

    Taking a train out of Johnson's order leaves the rest in Johnson's order. It shortens the paths before it
    by its second duration, and the paths after it by its first.
    """
    first, second = pairs.operations[pair, 0], pairs.operations[pair, 1]
    count = 0
    for train in pairs.johnson_order[pair]:
        if node.is_free[train]:
            node.chain[count] = train
            count += 1

    length, longest = node.work_left[second], -NEVER
    for place in range(count):
        train = node.chain[place]
        length += ticks[train, first]
        node.path[place] = length + pairs.lag[pair, train]
        node.path_before[place] = longest
        longest = max(longest, node.path[place])
        length -= ticks[train, second]

    longest = -NEVER
    for place in range(count - 1, -1, -1):
        train = node.chain[place]
        rest = max(node.path_before[place] - ticks[train, second], longest - ticks[train, first])
        longest = max(longest, node.path[place])
        as_first = node.start[FRONT, train, first] + ticks[train, first] + rest
        as_last = node.start[BACK, train, second] + ticks[train, second] + rest
        as_first += _earliest_without(node, BACK, second, train)
        as_last += _earliest_without(node, FRONT, first, train)
        node.bound[FRONT, train] = max(node.bound[FRONT, train], as_first)
        node.bound[BACK, train] = max(node.bound[BACK, train], as_last)


@hot
def bound_candidates(
    ticks: Ints, pairs: Pairs, node: Candidates, free: Ints, cleared: Ints, late_finish: int, limit: int
) -> bool:
    """Fill `node.bound` for two or more `free` trains. It holds for every order that finishes before `limit`.

    `cleared[end, operation]` is when the trains already fixed at that end have cleared the operation.
    `late_finish` is the finish that the ready times of the trains fixed at the back enforce.
    Returns whether the last trains to be ready decide the bound.
    """
    _find_starts(ticks, node, free, cleared)
    late_trains_decide = len(node.latest_first) > 0 and _bound_by_ready_times(ticks, node, free, late_finish)
    # Ruling a train out at one end tightens the bounds at the other, so go back and forth until they settle.
    end: Any = np.int64(FRONT)  # a plain constant would have each helper compiled twice
    passes, ruled_out = 0, True
    while ruled_out or passes < 2:
        _find_earliest(node, free, 1 - end, limit)
        if node.earliest_train[1 - end, 0] < 0:
            for train in free:
                node.bound[end, train] = limit
            return late_trains_decide
        ruled_out = _bound_by_one_operation(node, free, end, limit)
        end, passes = 1 - end, passes + 1
    for pair in range(len(pairs.operations)):
        _bound_by_pair(ticks, pairs, pair, node)
    return late_trains_decide
