"""What is known so far of every yard in every year, and the cheapest plan that this leaves open.

Equipment is never taken away, so its capital can be spread as a rent. With v(y) the discount factor of year
y, and v = 0 after the last year, a tippler that is owned in year y costs `capital × (v(y) - v(y + 1))`. The
plan's cost is then a sum of one term a year, and the least cost of reaching a yard x in year y is

    least(y, x) = cost(y, x) + the minimum of least(y - 1, x'), over all x' that x contains.

Nothing is assumed against a yard until it is learnt: it is taken to pass, with the shortest stay that is
still possible. So once every yard of the cheapest plan has been confirmed, no other plan can cost less.

Costs are complex numbers, which NumPy orders by their real part first. The imaginary part breaks ties, in
favour of the fewest tipplers, then sets, then tracks, then crews, each summed over the years.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Counts(NamedTuple):
    """A yard's equipment. A port with no fleet has 0 sets, and one with unlimited tracks 0 tracks."""

    tipplers: int
    sets: int
    tracks: int
    crews: int


KEPT = Counts._fields[:3]  # the kinds that are never taken away
_TIE_BREAK = (1e9, 1e6, 1e3, 1)


class Year:
    """One year's yards: a box of counts that grows on demand. Its far faces stand for all that lie beyond."""

    def __init__(self, fewest: Counts, most: Counts, least_stay_h: float) -> None:
        self.fewest, self.most = fewest, most
        self.stays_h = np.full((1, 1, 1, 1), least_stay_h, float)  # lower bounds, infinite for a failure
        self.confirmed: dict[Counts, float] = {}

    def raise_stays(self, least: Counts, greatest: Counts, stay_h: float) -> None:
        """Record that no yard between those counts passes with a shorter stay."""
        if all(end >= start for end, start in zip(greatest, self.fewest, strict=True)):
            self.reach([end + 1 if end < most else 0 for end, most in zip(greatest, self.most, strict=True)])
            ends = zip(least, greatest, self.fewest, strict=True)
            box = self.stays_h[tuple(slice(max(low - at, 0), high - at + 1) for low, high, at in ends)]
            np.maximum(box, stay_h, out=box)

    def confirm(self, counts: Counts, stay_h: float) -> None:
        """Record that a yard passes, whatever is inferred from others."""
        self.reach([count + 1 for count in counts])
        self.confirmed[counts] = stay_h

    def reach(self, counts: Sequence[int]) -> None:
        """Grow the box until it holds those counts."""
        sides = zip(counts, self.most, self.fewest, self.stays_h.shape, strict=True)
        short = [max(min(count, most) - at + 1 - size, 0) for count, most, at, size in sides]
        if any(short):
            self.stays_h = np.pad(self.stays_h, [(0, more) for more in short], "edge")

    def costs(self, prices: Sequence[float], an_hour_of_stay: float) -> NDArray[Any]:
        """Each yard's least possible cost, given the price of one of each kind."""
        stays_h = self.stays_h.copy()
        for counts, stay_h in self.confirmed.items():
            stays_h[tuple(np.subtract(counts, self.fewest))] = stay_h
        fails = np.isinf(stays_h)
        places = np.indices(stays_h.shape, sparse=True)
        equipment = sum(own * complex(*price) for own, *price in zip(places, prices, _TIE_BREAK, strict=True))
        return np.where(fails, np.inf, equipment + an_hour_of_stay * np.where(fails, 0, stays_h))


def cheapest_plan(years: Sequence[Year], prices: NDArray[Any], an_hour_of_stay: NDArray[Any]) -> list[Counts]:
    """A yard for each year, from discounted prices. The list ends before any year that no plan reaches."""
    least: list[NDArray[Any]] = []
    crews: list[NDArray[Any]] = []
    for place, year in enumerate(years):
        before, carried = years[place - 1], least[-1] if least else np.zeros(1)
        if least:
            year.reach([*(np.add(before.fewest[:3], least[-1].shape) - 1), 0])
            for axis in range(len(KEPT)):
                own = year.fewest[axis] - before.fewest[axis] + np.arange(year.stays_h.shape[axis])
                carried = np.minimum.accumulate(carried, axis).take(own, axis, mode="clip")
        costs = year.costs(prices[place], an_hour_of_stay[place])
        if np.isinf((reached := costs.min(axis=-1) + carried).real).all():
            break
        least.append(reached)
        crews.append(costs.argmin(axis=-1))

    plan: list[Counts] = []
    for year, reached, crew in reversed(list(zip(years, least, crews, strict=False))):
        if plan:
            reached = reached[tuple(slice(room + 1) for room in np.subtract(plan[-1], year.fewest)[:3])]
        cell = np.unravel_index(reached.argmin(), reached.shape)
        plan.append(Counts(*np.add([*cell, crew[cell]], year.fewest).tolist()))
    return plan[::-1]
