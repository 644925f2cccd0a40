"""The fuzzy model of Li and Chishaki (1997), equations (23) to (25), on arrays that broadcast together."""

from collections.abc import Sequence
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
            )
            for point in Points(points.count if varied else 1, varied).scenarios(scenario)
            for sizing in [point.sizing]
        ]
        return cls(*np.broadcast_to(np.array(rows).T, (len(fields(cls)), points.count)))

    def utilisation_membership(self, utilisation: Values, work_h: Values) -> Floats:
        """Rises with the utilisation. A pool that has no work to do is no reason to prefer any design."""
        rising = (utilisation - self.least_utilisation) / (self.full_utilisation - self.least_utilisation)
        return np.where(np.equal(work_h, 0), 1.0, rising.clip(0, 1))

    def stay_membership(self, stay_h: Values, service_h: Values) -> Floats:
        """Falls as the stay grows beyond `service_h`, the stay of a train that never waits."""
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.where(np.equal(service_h, 0), 1.0, np.divide(stay_h, service_h))
        return ((self.worst_stay_factor - factor) / (self.worst_stay_factor - self.best_stay_factor)).clip(
            0, 1
        )

    def limit_shares(
        self, crew_wait_h: Values, tippler_wait_h: Values, outside_wait_h: Values, tracks_mean: Values
    ) -> dict[str, Floats]:
        """How much of each limit is used. A design is within its limits if no share is above 1."""
        # A small yard hides its queue outside, so that wait draws on whatever the other two leave unused.
        all_waits_h = np.where(
            np.greater(outside_wait_h, 0), crew_wait_h + tippler_wait_h + outside_wait_h, 0
        )
        return {
            "max_crew_wait_h": crew_wait_h / self.max_crew_wait_h,
            "max_tippler_wait_h": tippler_wait_h / self.max_tippler_wait_h,
            "max_tracks": tracks_mean / self.max_tracks,
            "outside_wait_h": all_waits_h / (self.max_crew_wait_h + self.max_tippler_wait_h),
        }


def in_order(crew: Floats, tippler: Floats, stay: Floats) -> tuple[Floats, Floats, Floats]:
    """The least, middle and greatest membership. The least is the satisfaction, and the others break ties."""
    lower, upper = np.minimum(crew, tippler), np.maximum(crew, tippler)
    return np.minimum(lower, stay), np.maximum(lower, np.minimum(upper, stay)), np.maximum(upper, stay)


def best_of(ordered: Sequence[Floats], feasible: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The best design along the first axis, or -1 if none is feasible. A full tie goes to the first."""
    leading = feasible
    for membership in ordered:
        leading = leading & (membership == np.where(leading, membership, -1.0).max(axis=0))
    return np.where(feasible.any(axis=0), leading.argmax(axis=0), -1)


def on_pareto_front(gains: NDArray[Any]) -> NDArray[np.bool_]:
    """For a row of objectives a design: whether no other is at least as high in all, and higher in one."""
    front = np.ones(len(gains), bool)
    for start in range(0, len(gains), _DESIGNS_A_PASS):
        own = gains[start : start + _DESIGNS_A_PASS, None]
        beaten = np.all(gains >= own, axis=2) & np.any(gains > own, axis=2)
        front[start : start + _DESIGNS_A_PASS] = ~np.any(beaten, axis=1)
    return front
