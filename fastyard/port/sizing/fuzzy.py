"""The fuzzy model of Li and Chishaki (1997), equations (23) to (25), on arrays that broadcast together.

Each aim gives a design a *score* of at most 1. The paper's *membership* is that score, raised to 0 if it is
negative. Ranking by scores changes no order among designs that satisfy at all. Of the others, it prefers the
one that misses by least.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastyard.port.formulas.base import Floats, Values
from fastyard.port.scenario import Scenario
from fastyard.sweep import Points

MEMBERSHIPS = ("crew_membership", "tippler_membership", "stay_membership")

_DESIGNS_A_PASS = 256


@dataclass(frozen=True)
class Goals:
    """`[sizing]` and the keys that go with it, as a number for each point. An absent limit is infinite."""

    least_utilisation: Floats
    full_utilisation: Floats
    best_stay_factor: Floats
    worst_stay_factor: Floats
    max_crew_wait_h: Floats
    max_tippler_wait_h: Floats
    max_tracks: Floats
    track_service_level: Floats
    max_stay_increase: Floats
    max_held_outside: Floats

    @classmethod
    def of(cls, scenario: Scenario, points: Points) -> Self:
        """The goals of each point, whose keys may include those of `[sizing]`."""
        varied = {key: column for key, column in points.columns.items() if key.split(".")[0] == "sizing"}
        rows = [
            (
                *sizing.utilisation,
                *sizing.stay_factor,
                sizing.max_crew_wait_h,
                sizing.max_tippler_wait_h,
                sizing.max_tracks or np.inf,
                sizing.track_service_level,
                sizing.max_stay_increase,
                sizing.max_held_outside,
            )
            for point in Points(points.count if varied else 1, varied).scenarios(scenario)
            for sizing in [point.sizing]
        ]
        return cls(*np.broadcast_to(np.array(rows).T, (len(fields(cls)), points.count)))

    def utilisation_score(self, utilisation: Values, work_h: Values) -> Floats:
        """Rises with the utilisation. A pool that has no work to do is no reason to prefer any design."""
        rising = (utilisation - self.least_utilisation) / (self.full_utilisation - self.least_utilisation)
        return np.where(np.equal(work_h, 0), 1.0, np.minimum(rising, 1))

    def stay_score(self, stay_h: Values, service_h: Values) -> Floats:
        """Falls as the stay grows beyond `service_h`, the stay of a train that never waits."""
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.where(np.equal(service_h, 0), 1.0, np.divide(stay_h, service_h))
        falling = (self.worst_stay_factor - factor) / (self.worst_stay_factor - self.best_stay_factor)
        return np.minimum(falling, 1)

    def limit_shares(
        self, crew_wait_h: Values, tippler_wait_h: Values, outside_wait_h: Values | None, tracks_mean: Values
    ) -> dict[str, Floats]:
        """How much of each limit is used. `outside_wait_h` may be None for an unlimited yard."""
        shares = {
            "max_crew_wait_h": crew_wait_h / self.max_crew_wait_h,
            "max_tippler_wait_h": tippler_wait_h / self.max_tippler_wait_h,
            "max_tracks": tracks_mean / self.max_tracks,
        }
        if outside_wait_h is not None:
            # A small yard hides its queue outside, so that wait draws on whatever the other two leave unused.
            all_waits_h = np.where(
                np.greater(outside_wait_h, 0), crew_wait_h + tippler_wait_h + outside_wait_h, 0
            )
            shares["outside_wait_h"] = all_waits_h / (self.max_crew_wait_h + self.max_tippler_wait_h)
        return shares


def within_limits(shares: Iterable[Floats]) -> NDArray[np.bool_]:
    """Whether no share of a limit is above 1, or unknown."""
    return functools.reduce(np.logical_and, (share <= 1 for share in shares))


def membership(score: Floats) -> Floats:
    """A score, held to the range from 0 to 1."""
    return np.maximum(score, 0)


def in_order(crew: Floats, tippler: Floats, stay: Floats) -> tuple[Floats, Floats, Floats]:
    """The least, middle and greatest score. Designs are ranked by these in turn, and then by their size."""
    lower, upper = np.minimum(crew, tippler), np.maximum(crew, tippler)
    return np.minimum(lower, stay), np.maximum(lower, np.minimum(upper, stay)), np.maximum(upper, stay)


def best_of(ordered: Sequence[Floats], feasible: NDArray[np.bool_]) -> NDArray[np.intp]:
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
