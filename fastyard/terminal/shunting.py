"""How loaded are the shunting locomotives, and what does breaking a train up cost them?

Readings of the paper:
- (13) prints 1440 less the breaks. The work is in hours, so it is 24.
- In (14) and (15), Q_p and P_br are the masses of a transfer and a wagon, C counts destinations, and the
  variation is that of the train's size. (15) divides by the nominal train but counts the design train, which
  gives one destination negative cuts; here both are the design train.
- The make-up times have no unit and N_atk no definition. They are taken as hours, and as `consist_parts`.
- m_pas counts the wagons in a group, and destinations less tracks is at least 0.
- A lead's gradient of 1.5% is taken as 1.5‰. "Isolated points" are single kicks, with the lead's times for
  collecting.
"""

from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from fastyard.config import Section, Share
from fastyard.terminal.quantities import (
    MAX_ITEMS,
    TOLERANCE,
    Amount,
    Count,
    Cv,
    Hours,
    Infeasible,
    Name,
    PositiveAmount,
    Ratio,
    check_names,
    first_known,
    is_overload,
    wait_for_loco,
)
from fastyard.terminal.transfers import TransferInputs, Transfers
from fastyard.terminal.working import Working

# The hours for each cut and for each wagon. The source prints 0.3 for a cut on a lead track.
_METHODS = {"lead": (0.03, 0.0023), "kicks": (0.025, 0.0017)}

# Three shares of 0.33 are near enough.
_SHARES_ROUNDING = 0.01 + TOLERANCE


class Cutting(NamedTuple):
    """Every coefficient, with the method's own where none is given."""

    cut_ratio: float
    cut_h: float
    per_wagon_h: float
    collect_track_h: float
    collect_wagon_h: float


class CuttingInputs(Section):
    """A method of shunting, and any coefficient that is known better."""

    method: Literal["lead", "kicks"] = Field(
        default="lead",
        description='How wagons are sorted: "lead" on a lead track with a gradient under 1.5‰, or "kicks" '
        "by single kicks.",
    )
    cut_ratio: Ratio = Field(
        default=0.35,
        description="The share of the possible cuts that must be made, since wagons for one destination "
        "tend to come together. The paper gives 0.3 to 0.4.",
    )
    cut_h: Hours | None = Field(
        default=None, description="Hours for each cut. If left out, 0.03 on a lead track and 0.025 for kicks."
    )
    per_wagon_h: Hours | None = Field(
        default=None,
        description="Hours of break-up for each wagon. If left out, 0.0023 on a lead track and 0.0017 for "
        "kicks.",
    )
    collect_track_h: Hours = Field(
        default=0.03, description="Hours to collect the wagons from one sorting track."
    )
    collect_wagon_h: Hours = Field(
        default=0.0005, description="Further hours for each wagon that is collected."
    )

    def coefficients(self) -> Cutting:
        """The values to work with."""
        cut_h, per_wagon_h = _METHODS[self.method]
        return Cutting(
            self.cut_ratio,
            first_known(self.cut_h, cut_h),
            first_known(self.per_wagon_h, per_wagon_h),
            self.collect_track_h,
            self.collect_wagon_h,
        )


class AreaInputs(Section):
    """A loading area: some loading points that are served together."""

    name: Name = Field(description="The area's name.")
    groups_per_day: PositiveAmount = Field(description="The number of groups placed in the area in a day.")
    destinations: Count = Field(description="The number of loading points in the area.")
    wagons_per_day: PositiveAmount | None = Field(
        default=None,
        description="The number of wagons for the area in a day. If left out, the areas share the daily "
        "flow in proportion to their groups.",
    )
    group_makeup_h: Hours | None = Field(
        default=None,
        description="Measured hours to make up one group. If left out, the paper's formula gives the time.",
    )


class ShuntingInputs(Section):
    """The locomotives and their work."""

    locos: Count = Field(description="The number of shunting locomotives.")
    destination_shares: Annotated[list[Share], Field(min_length=1, max_length=MAX_ITEMS)] | None = Field(
        default=None,
        description="The share of a transfer's wagons for each destination, as a list that adds up to 1. "
        "Give this key or `breakup_h`.",
    )
    makeup_cuts: Amount | None = Field(
        default=None,
        description="The mean number of cuts in making up an outbound transfer. Give this key or "
        "`transfer_makeup_h`.",
    )
    sorting_tracks: Count | None = Field(
        default=None, description="The number of sorting tracks. If left out, the answer of [sorting]."
    )
    consist_cv: Cv = Field(default=0.2, description="The cv of the number of wagons in a transfer.")
    consist_parts: PositiveAmount = Field(
        default=1,
        description="The number of parts in which a transfer's wagons are moved during make-up. The paper "
        "does not define this number.",
    )
    arrival_cv: Cv = Field(default=0.6, description="The cv of the time between the arrivals of transfers.")
    service_cv: Cv = Field(default=0.3, description="The cv of the time that a break-up or make-up takes.")
    breakup_h: Hours | None = Field(
        default=None,
        description="Measured hours to break up one transfer. If left out, equation (14) gives the time for"
        " flat shunting.",
    )
    transfer_makeup_h: Hours | None = Field(
        default=None,
        description="Measured hours to make up one outbound transfer. If left out, the time comes from "
        "`makeup_cuts`.",
    )
    areas: Annotated[list[AreaInputs], Field(min_length=1, max_length=MAX_ITEMS)] = Field(
        description="The loading areas that the locomotives serve."
    )

    @field_validator("destination_shares")
    @classmethod
    def _add_up_to_one(cls, shares: list[float] | None) -> list[float] | None:
        if shares and abs(sum(shares) - 1) > _SHARES_ROUNDING:
            raise ValueError(f"the shares add up to {sum(shares):g}, but should add up to 1")
        return shares

    @model_validator(mode="after")
    def _distinct_areas(self) -> Self:
        check_names(self.areas)
        return self

    @property
    def groups_per_day(self) -> float:
        """Over all areas."""
        return sum(area.groups_per_day for area in self.areas)


@dataclass(frozen=True)
class Area:
    """The work of making up one group for a loading area.

    Attributes
    ----------
    name, wagons_per_day, group_wagons
        The area, its wagons in a day, and the wagons in a mean group.
    group_cuts, group_moves, moved_wagons
        The cuts and moves for one group, and the wagons in a move. None if the time was measured.
    group_makeup_h
        Hours to make up one group.
    """

    name: str
    wagons_per_day: float
    group_wagons: float
    group_cuts: float | None
    group_moves: float | None
    moved_wagons: float | None
    group_makeup_h: float


@dataclass(frozen=True)
class Shunting:
    """A day's work for the shunting locomotives.

    Attributes
    ----------
    design_wagons
        The wagons in a long transfer, for which the work is reckoned.
    same_neighbour, cuts
        The chance that two neighbouring wagons share a destination, and the cuts in a transfer. None if the
        break-up time was measured.
    breakup_h, transfer_makeup_h
        Hours to break up one transfer, and to make one up.
    sorting_tracks
        The number of sorting tracks that was used.
    areas
        The work for each loading area.
    groups_per_day, groups_makeup_h, work_h
        The groups in a day, the hours to make them all up, and the hours of all the day's work.
    loco_load, stable
        The work as a share of the locomotives' working time, and whether it is below 1.
    breakup_wait_h
        A transfer's mean wait for break-up, in hours. None in an overload.
    """

    design_wagons: float
    same_neighbour: float | None
    cuts: float | None
    breakup_h: float
    transfer_makeup_h: float
    sorting_tracks: int | None
    areas: tuple[Area, ...]
    groups_per_day: float
    groups_makeup_h: float
    work_h: float
    loco_load: float
    stable: bool
    breakup_wait_h: float | None


def assess_shunting(
    given: ShuntingInputs, flow: TransferInputs, transfers: Transfers, tracks: int | None, sheet: Working
) -> Shunting:
    """Equations (12) to (15). `tracks` is the answer of [sorting]."""
    work = sheet.part("A transfer", flow, transfers, given, same_neighbour=None, cuts=None)
    work.values.update(sorting_tracks=given.sorting_tracks or tracks, groups_per_day=given.groups_per_day)
    design = "design_wagons = transfer_gross_t / wagon_gross_t * (1 + safety_factor * consist_cv)"
    work.step(design, "design transfer", "wagons")
    if given.breakup_h is None:
        _count_cuts(given.destination_shares or [], work)
    work.step("breakup_h = cut_h * cuts + per_wagon_h * design_wagons", "break-up", "h", "14")
    makeup = "0.07 * makeup_cuts + (0.04 + 0.19 * makeup_cuts) * design_wagons / (30 * consist_parts)"
    work.step(f"transfer_makeup_h = {makeup}", "make-up", "h")

    areas = tuple(_make_up_group(area, work) for area in given.areas)
    groups_h = sum(a.groups_per_day * made.group_makeup_h for a, made in zip(given.areas, areas, strict=True))
    work = work.part("The locomotives")
    work.show("groups_makeup_h", groups_h, "making up all groups", "h/day")
    work.step(
        "work_h = transfers_per_day * (breakup_h + transfer_makeup_h) + groups_makeup_h", "all work", "h/day"
    )
    stable = not is_overload(work.step("loco_load = work_h / (locos * working_h)", "load", equation="13"))
    wait = wait_for_loco("transfers_per_day", "arrival_cv", "service_cv")
    work.step(f"breakup_wait_h = {wait}", "wait for break-up", "h", "12", when=stable)
    return work.result(Shunting, areas=areas, stable=stable)


def _count_cuts(shares: list[float], work: Working) -> None:
    wagons, whole = work["design_wagons"], sum(shares)
    if len(shares) > wagons or wagons <= 1:
        raise Infeasible(
            f"shunting.destination_shares: a transfer of {wagons:.4g} wagons cannot have {len(shares)} "
            "destinations. A transfer needs more than one wagon, and at least one for each destination. "
            "Check transfers.transfer_gross_t and transfers.wagon_gross_t."
        )
    work.values["squared_shares"] = sum((share / whole) ** 2 for share in shares)
    chance = "same_neighbour = (squared_shares * design_wagons - 1) / (design_wagons - 1)"
    work.step(chance, "same-destination chance", equation="15")
    work.step("cuts = (1 - same_neighbour) * (design_wagons - 1) * cut_ratio", "cuts", equation="15")


def _make_up_group(area: AreaInputs, transfer: Working) -> Area:
    share = transfer["wagons_per_day"] * area.groups_per_day / transfer["groups_per_day"]
    work = transfer.part(f"Area {area.name}", area, wagons_per_day=first_known(area.wagons_per_day, share))
    group = "group_wagons = wagons_per_day / groups_per_day"
    if area.group_makeup_h is not None:
        work.step(group)
        work.values.update(group_cuts=None, group_moves=None, moved_wagons=None)
    else:
        if area.destinations > (wagons := work.step(group, "group", "wagons")) + TOLERANCE:
            raise Infeasible(
                f"shunting.areas.{area.name}.destinations = {area.destinations}: should be at most the "
                f"{wagons:.4g} wagons of a group."
            )
        work.values["sorting_tracks"] = first_known(work["sorting_tracks"])
        work.step("group_cuts = group_wagons * (destinations - 1) / destinations", "cuts")
        moves = "2 * sorting_tracks + 2 * group_cuts * max(0, destinations - sorting_tracks) / destinations"
        work.step(f"group_moves = {moves}", "moves")
        work.step(
            "moved_wagons = design_wagons / (consist_parts * sorting_tracks)", "wagons in a move", "wagons"
        )
    makeup = "group_makeup_h = (move_fixed_min + move_per_wagon_min * moved_wagons) * group_moves / 60"
    work.step(makeup, "group make-up", "h")
    return work.result(Area)
