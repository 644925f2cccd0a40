"""How many holding tracks, for groups that await placement or removal?"""

from dataclasses import dataclass

from fastyard.config import Section
from fastyard.terminal.quantities import (
    Amount,
    Cv,
    Hours,
    PositiveAmount,
    Unanswerable,
    first_known,
    is_overload,
    rounded_up,
    wait_for_loco_h,
)
from fastyard.terminal.shunting import Shunting


class HoldingInputs(Section):
    """`placement_service_h` covers the locomotive's run-in, coupling and the brakes."""

    placement_service_h: Hours
    removal_cv: Cv
    placement_cv: Cv = 0.3
    groups_per_day: PositiveAmount | None = None
    loco_load: Amount | None = None


@dataclass(frozen=True)
class Holding:
    """Where the locomotives are overloaded it is not `stable`, and no number of tracks is enough."""

    groups_per_day: float
    loco_load: float
    placement_wait_h: float | None
    stable: bool
    continuous_tracks: float | None
    tracks: int | None


def size_holding(
    given: HoldingInputs, shunting: Shunting | None, safety_factor: float, working_h: float
) -> Holding:
    """Equation (17)."""
    margin = safety_factor * given.placement_cv
    if is_overload(margin):
        raise Unanswerable(
            f"holding.placement_cv = {given.placement_cv:g}: should be below 1 / safety_factor, which is "
            f"{1 / safety_factor:.4g}."
        )
    groups = first_known(given.groups_per_day, shunting.groups_per_day if shunting else None)
    load = first_known(given.loco_load, shunting.loco_load if shunting else None)
    wait_h = wait_for_loco_h(load, groups, given.removal_cv, given.placement_cv)
    if wait_h is None:
        return Holding(groups, load, None, False, None, None)
    tracks = 2 * groups * (given.placement_service_h + wait_h) / (working_h * (1 - margin))
    return Holding(groups, load, wait_h, True, tracks, rounded_up(tracks, "holding: the tracks"))
