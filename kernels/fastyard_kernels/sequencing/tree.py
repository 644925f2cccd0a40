"""Depth-first branch and bound, which fixes each next train at whichever end leaves less to search."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel
from fastyard_kernels.sequencing.bounds import (
    BACK,
    FRONT,
    Candidates,
    Pairs,
    bound_candidates,
    new_candidates,
)
from fastyard_kernels.sequencing.greedy import Ints

_STATUS = np.dtype([("depth", np.int64)])
_LEVEL = np.dtype([(name, np.int64) for name in ("first_free", "end", "untried", "late_finish")])
_CHILD = np.dtype([("train", np.int64), ("bound", np.int64), ("idle", np.float64)])
_NOT_BRANCHED = -1


class Tree(NamedTuple):
    """A search in progress."""

    ticks: Ints
    pairs: Pairs
    late_first: bool  # whether to work from the back while the last trains to be ready decide the bound
    node: Candidates
    order: Ints  # the trains fixed at the front, the free trains, then those fixed at the back
    cleared: Ints  # [depth, end, operation]: when the trains fixed at that end have cleared the operation
    levels: NDArray[Any]  # [depth]
    children: NDArray[Any]  # [depth, rank]: the most promising comes last
    status: NDArray[Any]


def new_tree(ticks: Ints, ready: Ints, pairs: Pairs, *, late_first: bool = False) -> Tree:
    """A search at its root, for two or more trains."""
    trains, operations = ticks.shape
    levels = np.zeros(trains, _LEVEL)
    levels["untried"] = _NOT_BRANCHED
    cleared = np.zeros((trains, 2, operations), np.int64)
    children = np.zeros((trains, trains), _CHILD)
    status = np.zeros(1, _STATUS)
    return Tree(
        ticks,
        pairs,
        late_first,
        new_candidates(ticks, ready),
        np.arange(trains),
        cleared,
        levels,
        children,
        status,
    )


def is_exhausted(tree: Tree) -> bool:
    """Whether the search is over, so that no order finishes before its last limit."""
    return bool(tree.status["depth"][0] < 0)


def open_bound(tree: Tree) -> int:
    """A bound on every order that a search, begun but not exhausted, has yet to see."""
    # The root's children are tried by rising bound.
    return int(tree.children["bound"][0, tree.levels["untried"][0]])


@inline
def _set_free(tree: Tree, train: int, is_free: bool) -> None:
    tree.node.is_free[train] = is_free
    for operation in range(tree.ticks.shape[1]):
        tree.node.work_left[operation] += tree.ticks[train, operation] * (1 if is_free else -1)


@inline
def _next_place(tree: Tree, depth: int) -> int:
    """Where in the order this level's train goes."""
    level = tree.levels[depth]
    return level.first_free if level.end == FRONT else level.first_free + len(tree.order) - depth - 1


@hot
def _narrower_end(node: Candidates, free: Ints, limit: int) -> int:
    """The end whose candidates leave less room under the limit in all, and so the smaller subtrees."""
    lead = 0.0
    for train in free:
        lead += max(0, limit - node.bound[FRONT, train]) - max(0, limit - node.bound[BACK, train])
    return BACK if lead > 0 else FRONT


@inline
def _idle_share(tree: Tree, depth: int, train: int, limit: int) -> float:
    """The idle time that `train` would cause next, as shares of what each crew can spare. It breaks ties."""
    node, end, share = tree.node, tree.levels[depth].end, 0.0
    for operation in range(tree.ticks.shape[1]):
        needed = node.earliest[FRONT, operation] + node.work_left[operation] + node.earliest[BACK, operation]
        idle = node.start[end, train, operation] - tree.cleared[depth, end, operation]
        share += idle / max(1, limit - needed)
    return share


@hot
def _branch(tree: Tree, depth: int, limit: int) -> None:
    """Choose this level's end, and rank the trains that may go there."""
    level, node, children = tree.levels[depth], tree.node, tree.children[depth]
    free = tree.order[level.first_free : level.first_free + len(tree.order) - depth]
    late_trains_decide = bound_candidates(
        tree.ticks, tree.pairs, node, free, tree.cleared[depth], level.late_finish, limit
    )
    end = level.end = BACK if tree.late_first and late_trains_decide else _narrower_end(node, free, limit)
    level.untried = 0
    for train in free:
        bound = node.bound[end, train]
        if bound >= limit:
            continue
        idle = _idle_share(tree, depth, train, limit)
        rank = level.untried
        while rank > 0 and (children[rank - 1].bound, children[rank - 1].idle) < (bound, idle):
            children[rank] = children[rank - 1]
            rank -= 1
        children[rank].train, children[rank].bound, children[rank].idle = train, bound, idle
        level.untried += 1


@hot
def _fix(tree: Tree, depth: int, train: int) -> None:
    """Put `train` at this level's end, and open the level below."""
    order, level, below = tree.order, tree.levels[depth], tree.levels[depth + 1]
    place, target = level.first_free, _next_place(tree, depth)
    while order[place] != train:
        place += 1
    order[place], order[target] = order[target], train
    _set_free(tree, train, False)
    below.first_free = level.first_free + (level.end == FRONT)
    below.untried = _NOT_BRANCHED

    end, operations = level.end, tree.ticks.shape[1]
    ready = tree.node.ready[train] if end == FRONT else 0
    for step in range(operations):
        operation = step if end == FRONT else operations - 1 - step
        ready = max(ready, tree.cleared[depth, end, operation]) + tree.ticks[train, operation]
        tree.cleared[depth + 1, end, operation] = ready
        tree.cleared[depth + 1, 1 - end, operation] = tree.cleared[depth, 1 - end, operation]
    # A train at the back cannot start before it is ready, and `ready` is by now the time from there on.
    below.late_finish = max(level.late_finish, tree.node.ready[train] + ready if end == BACK else 0)


@inline
def _leaf_makespan(tree: Tree, depth: int) -> int:
    train = tree.order[tree.levels[depth].first_free]
    ready, makespan = tree.node.ready[train], tree.levels[depth].late_finish
    for operation in range(tree.ticks.shape[1]):
        ready = max(ready, tree.cleared[depth, FRONT, operation]) + tree.ticks[train, operation]
        makespan = max(makespan, ready + tree.cleared[depth, BACK, operation])
    return makespan


@kernel
def explore(tree: Tree, work: int, best: Ints, limit: int) -> int:
    """Look for orders that finish before `limit`, until about `work` candidates have been bounded.

    Each one found goes into `best` and lowers the limit, which is returned. No later call may raise it.
    """
    status, trains = tree.status[0], len(tree.order)
    while status.depth >= 0 and work > 0:
        depth = status.depth
        level = tree.levels[depth]
        if depth == trains - 1:
            level.untried = 0
            makespan = _leaf_makespan(tree, depth)
            if makespan < limit:
                limit = makespan
                for place in range(trains):
                    best[place] = tree.order[place]
        elif level.untried == _NOT_BRANCHED:
            _branch(tree, depth, limit)
            work -= trains - depth

        if level.untried > 0:
            level.untried -= 1
            child = tree.children[depth, level.untried]
            if child.bound < limit:
                _fix(tree, depth, child.train)
                status.depth += 1
        else:
            status.depth -= 1
            if depth > 0:
                _set_free(tree, tree.order[_next_place(tree, depth - 1)], True)
    return limit
