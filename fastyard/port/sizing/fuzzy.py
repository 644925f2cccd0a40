"""The fuzzy model of Li and Chishaki (1997), equations (23) to (25), on arrays that broadcast together.

Each aim gives a design a *score* of at most 1. The paper's *membership* is that score, raised to 0 if it is
negative. Ranking by scores changes no order among designs that satisfy at all. Of the others, it prefers the
one that misses by least. Designs are ranked by their least score, then the middle and the greatest, and then
by fewer crews and fewer tipplers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastyard.port.formulas.base import Values
from fastyard.port.rows.variations import Numbers, Variations, Yards
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import Scenario
from fastyard.sweep import Points

MEMBERSHIPS = ("crew_membership", "tippler_membership", "stay_membership")

_DESIGNS_A_PASS = 256


@dataclass(frozen=True)
class Goals:
    """The aims of `[sizing]`, and the mean times that they are set against, as a number for each point."""

    least_utilisation: Numbers
    full_utilisation: Numbers
    best_stay_factor: Numbers
    worst_stay_factor: Numbers
    crew_work_h: Numbers
    unloading_h: Numbers
    stay_without_waiting_h: Numbers

    @classmethod
    def of(cls, scenario: Scenario, points: Points = Points(1)) -> Self:
        """The goals of each point, whose keys may include those of `[sizing]`."""

        def goals(variations: Variations) -> list[Values]:
            sizing, work = variations.scenario.sizing, Workload(variations)
            arrival_h, unloading_h, departure_h = (service.mean / 60 for service in work.services)
            hours = arrival_h + departure_h, unloading_h, work.stay_without_waiting_min / 60
            return [*sizing.utilisation, *sizing.stay_factor, *hours]

        return cls(*Yards(scenario, points).gather(goals))

    def scores(self, crew_utilisation: Values, tippler_utilisation: Values, stay_h: Values) -> list[Numbers]:
        """The crews', the tipplers' and the stay's scores."""
        return [
            self.utilisation_score(crew_utilisation, self.crew_work_h),
            self.utilisation_score(tippler_utilisation, self.unloading_h),
            self.stay_score(stay_h, self.stay_without_waiting_h),
        ]

    def utilisation_score(self, utilisation: Values, work_h: Values) -> Numbers:
        """Rises with the utilisation. A pool that has no work to do is no reason to prefer any design."""
        rising = (utilisation - self.least_utilisation) / (self.full_utilisation - self.least_utilisation)
        return np.where(np.equal(work_h, 0), 1.0, np.minimum(rising, 1))

    def stay_score(self, stay_h: Values, service_h: Values) -> Numbers:
        """Falls as the stay grows beyond `service_h`, the stay of a train that never waits."""
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.where(np.equal(service_h, 0), 1.0, np.divide(stay_h, service_h))
        falling = (self.worst_stay_factor - factor) / (self.worst_stay_factor - self.best_stay_factor)
        return np.minimum(falling, 1)


def membership(score: Numbers) -> Numbers:
    """A score, held to the range from 0 to 1."""
    return np.maximum(score, 0)


def in_order(crew: Numbers, tippler: Numbers, stay: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The least, middle and greatest score. Designs are ranked by these in turn, and then by their size."""
    lower, upper = np.minimum(crew, tippler), np.maximum(crew, tippler)
    return np.minimum(lower, stay), np.maximum(lower, np.minimum(upper, stay)), np.maximum(upper, stay)


def best_of(ordered: Sequence[Numbers], feasible: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The best design along the first axis, or -1 if none is feasible. A full tie goes to the first."""
    leading = feasible
    for score in ordered:
        leading = leading & (score == np.where(leading, score, -np.inf).max(axis=0))
    return np.where(feasible.any(axis=0), leading.argmax(axis=0), -1)


def on_pareto_front(gains: NDArray[Any]) -> NDArray[np.bool_]:
    """For a row of objectives a design: whether no other is at least as high in all, and higher in one."""
    front = np.ones(len(gains), bool)
    for start in range(0, len(gains), _DESIGNS_A_PASS):
        own = gains[start : start + _DESIGNS_A_PASS, None]
        beaten = np.all(gains >= own, axis=2) & np.any(gains > own, axis=2)
        front[start : start + _DESIGNS_A_PASS] = ~np.any(beaten, axis=1)
    return front
