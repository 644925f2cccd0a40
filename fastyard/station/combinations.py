"""The most combinations a day: ordinary trains are paired up for as long as no other train suffers."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.station.encoding import Planner
from fastyard.station.repetition import is_cyclic
from fastyard.station.sections import Train
from fastyard_kernels.station.arrays import ARRIVE, DEPART, MOVES

# A train may be paired with any of this many that follow it on its path.
_REACH = 2
# A timetable that repeats is tried over this many periods.
_PERIODS = 3


def paired(timetable: Sequence[Train], front: int, rear: int) -> list[Train]:
    """The timetable with two of its rows turned into a pair of units."""
    changed = list(timetable)
    for row, kind, other in ((front, "front_unit", rear), (rear, "rear_unit", front)):
        unit = {"kind": kind, "partner": timetable[other].train, "stop_min": None}
        changed[row] = timetable[row].model_copy(update=unit)
    return changed


def more_pairs(planner: Planner, timetable: Sequence[Train]) -> list[tuple[int, int]]:
    """Rows to turn into front and rear units, taking each time the pair that is complete soonest.

    A pair is kept if both units arrive as before, it leaves within the horizon, and no other move is later.
    """
    pairs: list[tuple[int, int]] = []
    latest = _starts(planner, timetable)
    for front, rear in _candidates(planner, timetable):
        if timetable[front].partner or timetable[rear].partner:
            continue
        candidate = paired(timetable, front, rear)
        starts = _starts(planner, candidate)
        allowed = latest.copy()
        allowed[:, [front, rear], ARRIVE + 1 :] = starts[:, [front, rear], ARRIVE + 1 :]
        if (starts <= allowed).all() and starts[0, front, DEPART] < planner.period:
            timetable, latest = candidate, allowed
            pairs.append((front, rear))
    return pairs


def _starts(planner: Planner, timetable: Sequence[Train]) -> NDArray[np.int32]:
    """[period, row of the timetable, move]"""
    periods = _PERIODS if is_cyclic(planner) else 1
    plan = planner.plan(timetable, periods)
    starts = planner.run(plan)[0].start[np.lexsort((plan.row, plan.day))]
    return starts.reshape(periods, len(timetable), MOVES)


def _candidates(planner: Planner, timetable: Sequence[Train]) -> list[tuple[int, int]]:
    """Neighbours on the paths that already have combined trains, or on any path if none has."""
    kinds = [duty.kind for duty in planner.of_timetable(timetable)[0]]
    paths = [(train.origin, train.destination) for train in timetable]
    combining = {path for path, kind in zip(paths, kinds, strict=True) if kind == "front_unit"} or set(paths)
    by_path: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row in sorted(range(len(timetable)), key=lambda row: timetable[row].planned_arrival_min):
        if kinds[row] in ("passing", "stopping") and paths[row] in combining:
            by_path[paths[row]].append(row)
    pairs = [
        pair
        for rows in by_path.values()
        for reach in range(1, _REACH + 1)
        for pair in zip(rows, rows[reach:], strict=False)
        if _can_combine(planner, timetable[pair[0]], timetable[pair[1]])
    ]
    return sorted(pairs, key=lambda pair: timetable[pair[1]].planned_arrival_min)


def _can_combine(planner: Planner, front: Train, rear: Train) -> bool:
    try:
        planner.of_timetable(paired([front, rear], 0, 1))
    except InputError:  # no track of their path would take them
        return False
    return True
