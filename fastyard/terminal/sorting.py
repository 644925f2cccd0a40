"""How many sorting tracks? More of them cost money and slow the break-up, but speed up the make-up."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from fastyard.config import Section, Share
from fastyard.terminal.quantities import (
    MAX_ITEMS,
    TOLERANCE,
    Count,
    Cv,
    Infeasible,
    Money,
    PositiveAmount,
    SummedMinutes,
    first_known,
    total,
)
from fastyard.terminal.shunting import Cutting, ShuntingInputs
from fastyard.terminal.transfers import Transfers

Yard = Literal["flat", "mechanised_hump", "plain_hump"]
Tracks = Annotated[int, Field(ge=0, le=MAX_ITEMS)]

# A hump rolls wagons at `base + gain / cut_ratio` km/h.
HUMP_SPEEDS = {"mechanised_hump": (4.49, 0.52), "plain_hump": (2.905, 0.535)}
HUMP_SWITCHES = 2


class HumpInputs(Section):
    """The fixed time and the costs of one kind of hump."""

    fixed_min: SummedMinutes = Field(
        description="Minutes for the locomotive to run in, draw the train, start and stop. Give their sum, "
        "or a list."
    )
    base_cost: Money = Field(
        description="The cost of building the hump, apart from the part that grows with the tracks, in cu."
    )
    cost_per_track: Money = Field(
        description="What each sorting track adds to the cost of building the hump, in cu."
    )
    base_upkeep_per_year: Money = Field(
        description="The hump's upkeep, apart from the part that grows with the tracks, in cu a year."
    )
    upkeep_per_track_year: Money = Field(
        description="What each sorting track adds to the hump's upkeep, in cu a year."
    )


class SortingInputs(Section):
    """The kind of sorting yard, and the costs of its tracks and of time."""

    yard: Yard = Field(
        default="flat",
        description='The kind of yard to build: "flat", "mechanised_hump" or "plain_hump". A hump needs its'
        " table.",
    )
    destinations: Count | None = Field(
        default=None,
        description="The number of loading points for which wagons are sorted. If left out, the sum over "
        "the areas of [shunting].",
    )
    groups_per_day: PositiveAmount | None = Field(
        default=None,
        description="The number of groups made up in a day. If left out, the sum over the areas of "
        "[shunting].",
    )
    group_size_cv: Cv = Field(
        default=0.35, description="The cv of the number of wagons in a group. It sets the length of a track."
    )
    loco_cost_per_h: Money = Field(description="The cost of a locomotive, in cu an hour.")
    wagon_cost_per_h: Money = Field(description="The cost of a wagon's time, in cu an hour.")
    capital_charge_per_year: Share = Field(
        description="The share of the cost of building that is charged to each year, such as 0.1."
    )
    build_cost_per_km: Money = Field(
        description="The cost of building track, with its earthworks, in cu a kilometre."
    )
    upkeep_per_km_year: Money = Field(description="The upkeep of a kilometre of track, in cu a year.")
    switches: Tracks = Field(
        default=2,
        description="The number of switches for each track of a flat yard. A hump yard always has 2.",
    )
    switch_cost: Money = Field(description="The cost of installing a switch, in cu.")
    switch_upkeep_per_year: Money = Field(description="The upkeep of a switch, in cu a year.")
    train_formation_tracks: Tracks = Field(
        default=0, description="The number of tracks for forming trains. They only add to the yard's total."
    )
    special_tracks: Tracks = Field(
        default=0, description="The number of tracks for special uses. They only add to the yard's total."
    )
    mechanised_hump: HumpInputs | None = Field(
        default=None,
        description="The costs of a mechanised hump. With this table the hump is costed, whichever `yard` "
        "is chosen.",
    )
    plain_hump: HumpInputs | None = Field(
        default=None,
        description="The costs of a hump that is not mechanised. With this table the hump is costed, "
        "whichever `yard` is chosen.",
    )


@dataclass(frozen=True)
class FlatCost:
    """A flat yard with one number of tracks.

    Attributes
    ----------
    tracks
        The number of sorting tracks.
    yearly_cost
        The cost in cu a year, less whatever does not change with the tracks.
    """

    tracks: int
    yearly_cost: float


@dataclass(frozen=True)
class HumpCost:
    """A hump yard with one number of tracks.

    Attributes
    ----------
    tracks
        The number of sorting tracks.
    roll_min
        Minutes to roll one transfer over the hump.
    breakup_h, makeup_h
        Hours to break up one transfer, and to make up one group.
    yard_cost_per_year, yearly_cost
        The cost of the tracks and the hump, and that cost plus the time spent shunting, in cu a year.
    """

    tracks: int
    roll_min: float
    breakup_h: float
    makeup_h: float
    yard_cost_per_year: float
    yearly_cost: float


@dataclass(frozen=True)
class FlatYard:
    """The cheapest flat yard.

    Attributes
    ----------
    track_cost_per_year
        The cost of one track, in cu a year.
    resort_h, collect_h
        Hours for each transfer: to sort wagons again in a yard of two tracks, and to collect one track.
    hour_cost_per_year
        The cost of one more hour on every transfer, in cu a year.
    curve
        The cost of each number of tracks.
    continuous_tracks
        The optimum of equation (19), which is not a whole number. It serves only as a check.
    tracks, yearly_cost
        The cheapest number of tracks, and its cost from `curve`.
    """

    track_cost_per_year: float
    resort_h: float
    collect_h: float
    hour_cost_per_year: float
    curve: tuple[FlatCost, ...]
    continuous_tracks: float | None
    tracks: int
    yearly_cost: float


@dataclass(frozen=True)
class HumpYard:
    """The cheapest yard with one kind of hump.

    Attributes
    ----------
    track_cost_per_year
        The cost of one track, in cu a year.
    speed_km_per_h, roll_scale_min
        The humping speed, and the coefficient of the rolling time in equations (21) and (22).
    group_cuts
        The number of cuts in making up a group.
    curve
        The cost of each number of tracks.
    continuous_tracks
        The optimum of equation (24), which is not a whole number. It serves only as a check.
    tracks, yearly_cost
        The cheapest number of tracks, and its cost in cu a year.
    """

    track_cost_per_year: float
    speed_km_per_h: float
    roll_scale_min: float
    group_cuts: float
    curve: tuple[HumpCost, ...]
    continuous_tracks: float | None
    tracks: int
    yearly_cost: float


@dataclass(frozen=True)
class Sorting:
    """The cheapest number of sorting tracks.

    Attributes
    ----------
    destinations, groups_per_day, group_wagons
        The number of loading points, of groups in a day, and of wagons in a mean group.
    track_length_km
        The length of a sorting track, in kilometres.
    transfer_cost_per_h, group_cost_per_h
        The cost of a locomotive with a transfer, and with a group, in cu an hour.
    flat, mechanised_hump, plain_hump
        Each kind of yard that was costed.
    yard, tracks
        The kind of yard that the file chose, and its cheapest number of sorting tracks.
    total_tracks
        Those tracks plus the ones for train formation and special uses.
    """

    destinations: int
    groups_per_day: float
    group_wagons: float
    track_length_km: float
    transfer_cost_per_h: float
    group_cost_per_h: float
    flat: FlatYard | None
    mechanised_hump: HumpYard | None
    plain_hump: HumpYard | None
    yard: Yard
    tracks: int
    total_tracks: int


class _CommonTerms(NamedTuple):
    """What all three kinds of yard start from."""

    destinations: int
    groups_per_day: float
    group_wagons: float
    track_length_km: float
    transfer_cost_per_h: float
    group_cost_per_h: float

    @property
    def choices(self) -> range:
        return range(2, max(2, self.destinations) + 1)


def size_sorting(
    given: SortingInputs, transfers: Transfers, cutting: Cutting, shunting: ShuntingInputs | None
) -> Sorting:
    """Equations (18) to (24), minimised over whole numbers of tracks."""
    groups = first_known(given.groups_per_day, shunting.groups_per_day if shunting else None)
    in_areas = sum(area.destinations for area in shunting.areas) if shunting else None
    group_wagons = transfers.wagons_per_day / groups
    longest_group_m = group_wagons * (1 + 3 * given.group_size_cv) * transfers.wagon_length_m
    common = _CommonTerms(
        destinations=int(first_known(given.destinations, in_areas)),
        groups_per_day=groups,
        group_wagons=group_wagons,
        track_length_km=max(200, longest_group_m) / 1000,
        transfer_cost_per_h=given.loco_cost_per_h + given.wagon_cost_per_h * transfers.wagons_per_transfer,
        group_cost_per_h=given.loco_cost_per_h + given.wagon_cost_per_h * group_wagons,
    )
    flat = _flat_yard(given, common, transfers, cutting) if given.yard == "flat" else None
    humps = {
        kind: _hump_yard(kind, given, common, transfers, cutting.cut_ratio)
        for kind in HUMP_SPEEDS
        if getattr(given, kind)
    }
    tracks = flat.tracks if flat else humps[given.yard].tracks
    return Sorting(
        *common,
        flat=flat,
        mechanised_hump=humps.get("mechanised_hump"),
        plain_hump=humps.get("plain_hump"),
        yard=given.yard,
        tracks=tracks,
        total_tracks=tracks + given.train_formation_tracks + given.special_tracks,
    )


def _track_cost_per_year(given: SortingInputs, length_km: float, switches: int) -> float:
    capital = given.build_cost_per_km * length_km + switches * given.switch_cost
    upkeep = given.upkeep_per_km_year * length_km + switches * given.switch_upkeep_per_year
    return given.capital_charge_per_year * capital + upkeep


def _cheapest(curve: tuple[FlatCost, ...] | tuple[HumpCost, ...]) -> tuple[int, float]:
    """The tracks and their cost. Ties go to fewer tracks."""
    least = min(point.yearly_cost for point in curve)
    return next(
        (point.tracks, point.yearly_cost) for point in curve if point.yearly_cost <= least + TOLERANCE
    )


def _flat_yard(
    given: SortingInputs, common: _CommonTerms, transfers: Transfers, cutting: Cutting
) -> FlatYard:
    track_cost = _track_cost_per_year(given, common.track_length_km, given.switches)
    wagons, destinations = transfers.wagons_per_transfer, common.destinations
    resort_h = cutting.cut_h * (destinations - 1) + (destinations**2 - 1) * wagons * cutting.per_wagon_h / 2
    collect_h = cutting.collect_track_h + cutting.collect_wagon_h * wagons
    hour_cost = 365 * transfers.transfers_per_day * common.transfer_cost_per_h
    marginal_cost = hour_cost * collect_h + track_cost
    curve = tuple(FlatCost(n, hour_cost * resort_h / (n - 1) + marginal_cost * n) for n in common.choices)
    continuous = 1 + math.sqrt(hour_cost * resort_h / marginal_cost) if marginal_cost else None
    return FlatYard(track_cost, resort_h, collect_h, hour_cost, curve, continuous, *_cheapest(curve))


def _hump_yard(
    kind: str, given: SortingInputs, common: _CommonTerms, transfers: Transfers, cut_ratio: float
) -> HumpYard:
    hump: HumpInputs = getattr(given, kind)
    wagons, destinations = transfers.wagons_per_transfer, common.destinations
    charge = given.capital_charge_per_year
    if wagons * cut_ratio <= 1:
        raise Infeasible(
            f"sorting.{kind}: {wagons:.4g} wagons a transfer at cutting.cut_ratio = {cut_ratio:g} give a "
            f"roll time of zero or less. A hump needs more than {1 / cut_ratio:.4g} wagons a transfer."
        )
    base_speed, speed_gain = HUMP_SPEEDS[kind]
    roll_scale_min = 0.03 * transfers.wagon_length_m / (base_speed * cut_ratio + speed_gain)
    group_cuts = common.group_wagons * cut_ratio * (destinations - 1) / destinations
    track_cost = _track_cost_per_year(given, common.track_length_km, HUMP_SWITCHES)
    fixed_cost = charge * hump.base_cost + hump.base_upkeep_per_year
    marginal_cost = track_cost + charge * hump.cost_per_track + hump.upkeep_per_track_year
    # What a day costs for each hour that one break-up, or one make-up, takes.
    breakup_rate = transfers.transfers_per_day * common.transfer_cost_per_h
    makeup_rate = common.groups_per_day * common.group_cost_per_h
    both_wagons = wagons + common.group_wagons

    def cost_of(tracks: int) -> HumpCost:
        roll_min = roll_scale_min * (2 * wagons * cut_ratio - tracks / (tracks - 1))
        breakup_h = (total(hump.fixed_min) + roll_min) / 60
        moves = 2 * tracks + 2 * group_cuts * max(0, destinations - tracks) / destinations
        makeup_h = transfers.move_h(both_wagons / (2 * (tracks - 1))) * moves
        yard_cost = fixed_cost + marginal_cost * tracks
        yearly_cost = 365 * (breakup_rate * breakup_h + makeup_rate * makeup_h) + yard_cost
        return HumpCost(tracks, roll_min, breakup_h, makeup_h, yard_cost, yearly_cost)

    curve = tuple(map(cost_of, common.choices))
    hauling_min = (
        transfers.move_per_wagon_min * both_wagons * (1 + group_cuts * (destinations - 1) / destinations)
    )
    gain = (makeup_rate * hauling_min - breakup_rate * roll_scale_min) / 60
    loss = marginal_cost / 365 + makeup_rate * transfers.move_fixed_min * (1 - group_cuts / destinations) / 30
    continuous = 1 + math.sqrt(gain / loss) if gain > 0 and loss > 0 else None
    speed = base_speed + speed_gain / cut_ratio
    return HumpYard(track_cost, speed, roll_scale_min, group_cuts, curve, continuous, *_cheapest(curve))
