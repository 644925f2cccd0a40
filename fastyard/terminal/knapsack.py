"""The cheapest whole numbers of trips within a budget of hours, exactly.

Each further trip to a point saves less than the one before. So taking trips by their saving per hour, the
last in part, bounds what any choice can save. That bound fixes most trips at once. For the rest, a recursion
over the points keeps each partial choice that might still win and that no other beats in hours and saving.

The hard case is many points whose wagons are exactly proportional to finely given trip times.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.terminal.quantities import TOLERANCE, Infeasible

MAX_PARTIAL_CHOICES = 10_000_000
# Sums of large costs are noisier than the tolerance.
_RELATIVE_NOISE = 1e-14

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class _Steps(NamedTuple):
    """Trips beyond each point's first, by falling saving per hour."""

    point: Ints
    hours: Floats
    saving: Floats

    def take(self, rows: NDArray[Any] | slice) -> "_Steps":
        return _Steps(self.point[rows], self.hours[rows], self.saving[rows])

    def running_totals(self) -> tuple[Floats, Floats]:
        """The hours and the saving of the first 0, 1, 2, … steps."""
        return np.append(0, self.hours.cumsum()), np.append(0, self.saving.cumsum())


def cheapest_trips(
    weight: Floats, trip_h: Floats, loco_cost_per_h: float, most: Ints, budget_h: float
) -> Ints:
    """From 1 to `most` trips a point, for the least sum of `weight / trips` and the locomotives' cost.

    One trip each must fit, and every trip up to `most` must save something. Ties go to fewer hours.
    """
    if most @ trip_h <= budget_h + TOLERANCE:
        return most
    point = np.repeat(np.arange(len(most)), most - 1)
    before = np.concatenate([np.arange(1.0, count) for count in most])
    steps = _Steps(
        point, trip_h[point], weight[point] / (before * (before + 1)) - loco_cost_per_h * trip_h[point]
    )
    steps = steps.take(np.argsort(-steps.saving / steps.hours, kind="stable"))
    spare_h = max(0.0, budget_h + TOLERANCE - float(trip_h.sum()))
    tolerance = max(TOLERANCE, _RELATIVE_NOISE * float(weight.sum()))

    # At the price of the first step that does not fit, going against a step's profit forfeits that much of
    # the bound. A greedy choice comes within `gap` of the bound, so no better choice forfeits more.
    hours = steps.running_totals()[0]
    fitting = min(int(np.searchsorted(hours, spare_h, side="right")) - 1, len(point) - 1)
    price, left_h = steps.saving[fitting] / steps.hours[fitting], spare_h - hours[fitting]
    gap = price * left_h - _greedy_saving(steps.take(slice(fitting, None)), left_h) + 2 * tolerance
    profit = steps.saving - price * steps.hours
    trips = 1 + np.bincount(steps.point[profit > gap], minlength=len(most))

    undecided = np.abs(profit) <= gap
    # Long trips come first: the short ones that remain can fill nearly any gap, so the bound is tight.
    points = sorted(set(steps.point[undecided].tolist()), key=lambda place: -trip_h[place])
    spare_h = max(0.0, budget_h + TOLERANCE - float(trips @ trip_h))
    for place, extra in _best_extras(steps.take(undecided), points, spare_h, tolerance).items():
        trips[place] += extra
    return trips


def _greedy_saving(steps: _Steps, spare_h: float) -> float:
    """What is saved by taking each step in turn that still fits."""
    saved = 0.0
    while len((steps := steps.take(steps.hours <= spare_h)).point):
        hours, saving = steps.running_totals()
        taken = np.searchsorted(hours, spare_h, side="right") - 1
        saved, spare_h = saved + saving[taken], spare_h - hours[taken]
        steps = steps.take(slice(taken, None))
    return saved


def _best_extras(steps: _Steps, points: list[int], spare_h: float, tolerance: float) -> dict[int, int]:
    """How many of its `steps` each point should take."""
    hours, saving = np.zeros(1), np.zeros(1)
    lower_bound, kept_so_far, stages = 0.0, 0, []
    for point in points:
        own_hours, own_saving = steps.take(steps.point == point).running_totals()
        steps = steps.take(steps.point != point)
        if kept_so_far + len(own_hours) * len(hours) > MAX_PARTIAL_CHOICES:
            raise Infeasible(
                "trips: too many choices of trips cost almost the same, so the cheapest cannot be found. "
                "Round technical_h and running_h to two decimals at every point."
            )
        parents = len(hours)
        hours, saving = np.add.outer(own_hours, hours).ravel(), np.add.outer(own_saving, saving).ravel()
        kept = np.flatnonzero(hours <= spare_h)

        left_h, (later_hours, later_saving) = spare_h - hours[kept], steps.running_totals()
        whole_steps = np.searchsorted(later_hours, left_h, side="right") - 1
        lower_bound = max(lower_bound, (saving[kept] + later_saving[whole_steps]).max())
        kept = kept[
            saving[kept] + np.interp(left_h, later_hours, later_saving) >= lower_bound - 2 * tolerance
        ]
        kept = kept[_non_dominated(hours[kept], saving[kept], noise=tolerance / 1000)]

        hours, saving = hours[kept], saving[kept]
        kept_so_far += len(kept)
        stages.append((point, parents, kept))

    choice, extras = int(np.argmax(saving >= saving.max() - tolerance)), {}
    for point, parents, kept in reversed(stages):
        extras[point], choice = divmod(int(kept[choice]), parents)
    return extras


def _non_dominated(hours: Floats, saving: Floats, noise: float) -> Ints:
    """By rising hours, the choices that save more than every quicker one."""
    rounded = np.round(hours, 11)
    order = np.argsort(rounded, kind="stable")
    record = np.maximum.accumulate(saving[order])
    order = order[np.append(True, np.diff(record) > noise)]
    return order[np.append(np.diff(rounded[order]) > 0, True)]
