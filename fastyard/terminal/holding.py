"""How many holding tracks, for groups that await placement or removal?"""

from dataclasses import dataclass

from pydantic import Field

from fastyard.config import Section
from fastyard.terminal.quantities import (
    Amount,
    Cv,
    Hours,
    Infeasible,
    PositiveAmount,
    first_known,
    is_overload,
    rounded_up,
    wait_for_loco_h,
)
from fastyard.terminal.shunting import Shunting


class HoldingInputs(Section):
    """The groups that stand waiting for a locomotive."""

    placement_service_h: Hours = Field(
        description="Hours for the locomotive to run in, couple to a group and work the brakes."
    )
    removal_cv: Cv = Field(description="The cv of the time between groups that are made up and drawn out.")
    placement_cv: Cv = Field(
        default=0.3,
        description="The cv of the time between placements. It must be below 1 / `safety_factor`.",
    )
    groups_per_day: PositiveAmount | None = Field(
        default=None,
        description="The number of groups placed in a day. If left out, the sum over the areas of "
        "[shunting].",
    )
    loco_load: Amount | None = Field(
        default=None,
        description="The share of their working time for which the locomotives are busy. If left out, the "
        "answer of [shunting].",
    )


@dataclass(frozen=True)
class Holding:
    """The holding tracks. The wait and the tracks are None in an overload.

    Attributes
    ----------
    groups_per_day, loco_load
        The values that were used, whether the file gave them or an earlier answer did.
    placement_wait_h
        A group's mean wait for a locomotive, in hours.
    stable
        False if the locomotives are overloaded, so that no number of tracks is enough.
    continuous_tracks, tracks
        The tracks that are needed, before and after rounding up.
    """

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
        raise Infeasible(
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
