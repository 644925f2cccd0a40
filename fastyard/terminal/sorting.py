"""How many sorting tracks? More of them cost money and slow the break-up, but speed up the make-up.

Readings of the paper:
- (18) prints 65 for 365. Its two shunting times are found by integrating (19), which leaves a constant
  unknown. That is why a flat yard's cost is incomplete.
- (19) is one fraction, with wagons a transfer. Its squared term is as printed.
- A track's least length of 200 is in metres, and one length and one cost serve all the equations.
- The roll time of (20) to (22) is in minutes, and the other four times are one fixed sum.
- (23) takes tracks where wagons a day are printed, and both sizes inside the coefficient. Its divisor, 2 ×
  (tracks − 1), is inferred from (24).
- (24) is derived again from (20), and weighted by groups. The cut ratio is an input, though parts of (24)
  imply (destinations − 1) / (wagons − 1).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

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
    total,
)
from fastyard.terminal.shunting import ShuntingInputs
from fastyard.terminal.transfers import Transfers
from fastyard.terminal.working import Working, evaluate

Yard = Literal["flat", "mechanised_hump", "plain_hump"]
Tracks = Annotated[int, Field(ge=0, le=MAX_ITEMS)]

# A hump rolls wagons at `base + gain / cut_ratio` km/h.
HUMP_SPEEDS = {"mechanised_hump": (4.49, 0.52), "plain_hump": (2.905, 0.535)}
_HUMP_SWITCHES = 2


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


Cost = TypeVar("Cost", FlatCost, HumpCost)


def size_sorting(
    given: SortingInputs, transfers: Transfers, shunting: ShuntingInputs | None, sheet: Working
) -> Sorting:
    """Equations (18) to (24), minimised over whole numbers of tracks."""
    if shunting:
        destinations = sum(area.destinations for area in shunting.areas)
        sheet = sheet.part(None, destinations=destinations, groups_per_day=shunting.groups_per_day)
    work = sheet.part("Any yard", transfers, given)
    work.step("group_wagons = wagons_per_day / groups_per_day", "mean group", "wagons")
    length = "track_length_km = max(200, group_wagons * (1 + 3 * group_size_cv) * wagon_length_m) / 1000"
    work.step(length, "track length", "km")
    hourly = "loco_cost_per_h + wagon_cost_per_h"
    work.step(f"transfer_cost_per_h = {hourly} * wagons_per_transfer", "a transfer costs", "cu/h")
    work.step(f"group_cost_per_h = {hourly} * group_wagons", "a group costs", "cu/h")

    yards: dict[str, Any] = {"flat": _flat_yard(work.part("Flat yard")) if given.yard == "flat" else None}
    for kind in HUMP_SPEEDS:
        hump = getattr(given, kind)
        yards[kind] = _hump_yard(kind, hump, work) if hump else None
    tracks = yards[given.yard].tracks
    total_tracks = tracks + given.train_formation_tracks + given.special_tracks
    return work.result(Sorting, **yards, tracks=tracks, total_tracks=total_tracks)


def _cost_a_track(work: Working) -> None:
    cost = (
        "capital_charge_per_year * (build_cost_per_km * track_length_km + switches * switch_cost)"
        " + upkeep_per_km_year * track_length_km + switches * switch_upkeep_per_year"
    )
    work.step(f"track_cost_per_year = {cost}", "a track costs", "cu/year")


def _choose_tracks(work: Working, cost_of: Callable[[Working], Cost]) -> tuple[Cost, ...]:
    """Cost each number of tracks, and show the working of the cheapest. Ties go to fewer tracks."""
    choices = range(2, max(2, work["destinations"]) + 1)
    curve = tuple(cost_of(work.part(None, tracks=tracks)) for tracks in choices)
    least = min(point.yearly_cost for point in curve)
    tracks = next(point.tracks for point in curve if point.yearly_cost <= least + TOLERANCE)
    work.show("tracks", tracks, "cheapest number", "tracks")
    cost_of(work)
    return curve


def _flat_yard(work: Working) -> FlatYard:
    _cost_a_track(work)
    resort = "cut_h * (destinations - 1) + (destinations ** 2 - 1) * wagons_per_transfer * per_wagon_h / 2"
    work.step(f"resort_h = {resort}", "re-sorting time", "h")
    work.step(
        "collect_h = collect_track_h + collect_wagon_h * wagons_per_transfer", "collecting a track", "h"
    )
    work.step(
        "hour_cost_per_year = 365 * transfers_per_day * transfer_cost_per_h",
        "1 h more per transfer",
        "cu/year",
    )
    curve = _choose_tracks(work, _flat_cost)
    marginal = "hour_cost_per_year * collect_h + track_cost_per_year"
    optimum = f"continuous_tracks = 1 + sqrt(hour_cost_per_year * resort_h / ({marginal}))"
    work.step(optimum, "optimum, not rounded", "tracks", "19", when=evaluate(marginal, work.values) > 0)
    return work.result(FlatYard, curve=curve)


def _flat_cost(work: Working) -> FlatCost:
    shunting = "hour_cost_per_year * (resort_h / (tracks - 1) + collect_h * tracks)"
    work.step(
        f"yearly_cost = {shunting} + track_cost_per_year * tracks", "cost, variable part", "cu/year", "18"
    )
    return work.result(FlatCost)


def _hump_yard(kind: str, hump: HumpInputs, any_yard: Working) -> HumpYard:
    wagons, cut_ratio = any_yard["wagons_per_transfer"], any_yard["cut_ratio"]
    if wagons * cut_ratio <= 1:
        raise Infeasible(
            f"sorting.{kind}: {wagons:.4g} wagons a transfer at cutting.cut_ratio = {cut_ratio:g} give a "
            f"roll time of zero or less. A hump needs more than {1 / cut_ratio:.4g} wagons a transfer."
        )
    title = kind.replace("_", " ").capitalize()
    work = any_yard.part(title, hump, fixed_min=total(hump.fixed_min), switches=_HUMP_SWITCHES)
    work.values["speed_base"], work.values["speed_gain"] = HUMP_SPEEDS[kind]
    _cost_a_track(work)
    work.step("speed_km_per_h = speed_base + speed_gain / cut_ratio", "humping speed", "km/h")
    work.step(
        "roll_scale_min = 0.03 * wagon_length_m / (speed_base * cut_ratio + speed_gain)",
        "rolling coefficient",
        "min",
    )
    work.step("group_cuts = group_wagons * cut_ratio * (destinations - 1) / destinations", "cuts in a group")
    curve = _choose_tracks(work, _hump_cost)

    # The slope of (20) is loss - gain / (tracks - 1)², in cu a day for each track.
    work.step("makeup_rate = groups_per_day * group_cost_per_h")
    work.step(
        "hauling_min = move_per_wagon_min * (wagons_per_transfer + group_wagons)"
        " * (1 + group_cuts * (destinations - 1) / destinations)"
    )
    gain = work.step(
        "gain = (makeup_rate * hauling_min - transfers_per_day * transfer_cost_per_h * roll_scale_min) / 60"
    )
    loss = work.step(
        "loss = (track_cost_per_year + capital_charge_per_year * cost_per_track + upkeep_per_track_year)"
        " / 365 + makeup_rate * move_fixed_min * (1 - group_cuts / destinations) / 30"
    )
    optimum = 1 + math.sqrt(gain / loss) if gain > 0 and loss > 0 else None
    work.show("continuous_tracks", optimum, "optimum, not rounded", "tracks", "24")
    return work.result(HumpYard, curve=curve)


def _hump_cost(work: Working) -> HumpCost:
    roll = "roll_min = roll_scale_min * (2 * wagons_per_transfer * cut_ratio - tracks / (tracks - 1))"
    work.step(roll, "rolling", "min", "21, 22")
    work.step("breakup_h = (fixed_min + roll_min) / 60", "break-up", "h")
    move = "move_fixed_min + move_per_wagon_min * (wagons_per_transfer + group_wagons) / (2 * (tracks - 1))"
    moves = "2 * tracks + 2 * group_cuts * max(0, destinations - tracks) / destinations"
    work.step(f"makeup_h = ({move}) * ({moves}) / 60", "group make-up", "h", "23")
    yard = (
        "track_cost_per_year * tracks + capital_charge_per_year * (base_cost + cost_per_track * tracks)"
        " + base_upkeep_per_year + upkeep_per_track_year * tracks"
    )
    work.step(f"yard_cost_per_year = {yard}", "tracks and hump", "cu/year")
    day = "transfers_per_day * breakup_h * transfer_cost_per_h + groups_per_day * makeup_h * group_cost_per_h"
    work.step(f"yearly_cost = 365 * ({day}) + yard_cost_per_year", "cost", "cu/year", "20")
    return work.result(HumpCost)
