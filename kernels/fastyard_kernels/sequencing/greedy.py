"""NEH (Nawaz, Enscore and Ham 1983), then iterated greedy (Ruiz and Stützle 2007).

Both are made of one step: put a train back where it delays the finish least.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline, kernel

Ints = NDArray[np.int64]

NEVER = 2**62
_TRAINS_REMOVED = 4
# Ruiz and Stützle's temperature, as a share of the mean duration.
_TEMPERATURE = 0.04

_STATUS = np.dtype(
    [(name, np.int64) for name in ("placed", "makespan", "accepted_makespan", "turn", "fruitless_moves")]
)


class Greedy(NamedTuple):
    """A search in progress."""

    ticks: Ints
    ready: Ints
    temperature: float
    order: Ints  # the first `placed` trains are in order, and the rest wait to be put in
    accepted: Ints  # the order that each round starts from
    turns: Ints  # the sequence in which trains are offered a move
    heads: Ints  # [k, operation]: when the first k trains have cleared the operation
    tails: Ints  # [k, operation]: the time from starting the operation at place k to the finish
    late_finish: Ints  # [k]: the finish that the ready times of the trains from place k on enforce
    status: NDArray[Any]


def new_greedy(ticks: Ints, ready: Ints) -> Greedy:
    """A search that begins as NEH does, with the longest trains first."""
    trains, operations = ticks.shape
    order = np.argsort(-ticks.sum(axis=1), kind="stable")
    status = np.zeros(1, _STATUS)
    status["accepted_makespan"] = NEVER
    heads, tails = np.zeros((2, trains + 1, operations), np.int64)
    temperature = _TEMPERATURE * float(ticks.mean())
    late_finish = np.zeros(trains + 1, np.int64)
    return Greedy(
        ticks, ready, temperature, order, order.copy(), order.copy(), heads, tails, late_finish, status
    )


@inline
def _copy(source: Ints, target: Ints) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@inline
def _move(order: Ints, source: int, target: int) -> None:
    train = order[source]
    for place in range(source, target):
        order[place] = order[place + 1]
    for place in range(source, target, -1):
        order[place] = order[place - 1]
    order[target] = train


@hot
def _insert(search: Greedy, placed: int, tie_break: float) -> int:
    """Move `order[placed]` to its best place among the trains before it, and return the makespan.

    With heads and tails, trying every place costs no more than three schedules (Taillard 1990).
    """
    ticks, order, heads, tails = search.ticks, search.order, search.heads, search.tails
    operations = ticks.shape[1]
    for operation in range(operations):
        tails[placed, operation] = 0
    search.late_finish[placed] = 0
    for place in range(placed):
        mirror = placed - 1 - place
        early, late = order[place], order[mirror]
        head, tail = search.ready[early], 0
        for operation in range(operations):
            head = max(head, heads[place, operation]) + ticks[early, operation]
            heads[place + 1, operation] = head
            reverse = operations - 1 - operation
            tail = max(tail, tails[mirror + 1, reverse]) + ticks[late, reverse]
            tails[mirror, reverse] = tail
        search.late_finish[mirror] = max(search.late_finish[mirror + 1], search.ready[late] + tail)

    train = order[placed]
    least, best_place = NEVER, 0
    # Of equal places, the first one from a random start wins, which lets the search drift across plateaus.
    place = int(tie_break * (placed + 1))
    for _ in range(placed + 1):
        ready, makespan = search.ready[train], search.late_finish[place]
        for operation in range(operations):
            ready = max(ready, heads[place, operation]) + ticks[train, operation]
            makespan = max(makespan, ready + tails[place, operation])
        if makespan < least:
            least, best_place = makespan, place
        place = place + 1 if place < placed else 0
    _move(order, placed, best_place)
    return least


@kernel
def improve(search: Greedy, insertions: int, rng: np.random.Generator, best: Ints, best_makespan: int) -> int:
    """Make that many insertions, keeping in `best` any order that beats it. Returns the best makespan."""
    status, order, turns = search.status[0], search.order, search.turns
    trains = len(order)
    for _ in range(insertions):
        if status.placed < trains:
            status.makespan = _insert(search, status.placed, rng.random())
            status.placed += 1
        elif status.fruitless_moves < trains:
            status.turn = (status.turn + 1) % trains
            place = 0
            while order[place] != turns[status.turn]:
                place += 1
            _move(order, place, trains - 1)
            makespan = _insert(search, trains - 1, rng.random())
            status.fruitless_moves = 0 if makespan < status.makespan else status.fruitless_moves + 1
            status.makespan = makespan
        else:
            # No single move helps. Keep this order, even a slightly worse one, and take some trains out.
            if status.makespan - status.accepted_makespan <= -search.temperature * np.log(1 - rng.random()):
                _copy(order, search.accepted)
                status.accepted_makespan = status.makespan
            _copy(search.accepted, order)
            for _ in range(min(_TRAINS_REMOVED, trains)):
                _move(order, int(rng.random() * status.placed), trains - 1)
                status.placed -= 1
            for place in range(1, trains):
                other = int(rng.random() * (place + 1))
                turns[place], turns[other] = turns[other], turns[place]
            status.fruitless_moves = 0

        if status.placed == trains and status.makespan < best_makespan:
            best_makespan = status.makespan
            _copy(order, best)
    return best_makespan
