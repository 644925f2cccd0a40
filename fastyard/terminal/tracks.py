"""How many receiving and dispatch tracks, and how many holding tracks?

In the paper's (16), an exit's traffic is read as trains a day. In (17), the wait belongs inside the sum over
groups, or hours would be added to hours a day.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Self

from pydantic import Field, model_validator

from fastyard.config import Section, Share
from fastyard.terminal.quantities import (
    MAX_ITEMS,
    TOLERANCE,
    Amount,
    Cv,
    Hours,
    Infeasible,
    Name,
    PositiveAmount,
    check_names,
    first_known,
    is_overload,
    rounded_up,
    wait_for_loco,
)
from fastyard.terminal.shunting import Shunting
from fastyard.terminal.transfers import Transfers
from fastyard.terminal.working import Working


class ExitInputs(Section):
    """A line out."""

    name: Name = Field(description="The exit's name.")
    headway_h: PositiveAmount = Field(
        description="The shortest time between two trains that leave by this exit, in hours."
    )
    other_traffic_load: Amount = Field(
        default=0, description="The share of the exit's time that other traffic takes."
    )
    transfers_per_day: Amount | None = Field(
        default=None,
        description="The number of transfers that leave by this exit in a day. Exits that leave this key "
        "out share the remaining departures equally.",
    )
    dispatch_cv: Cv = Field(description="The cv of the time between trains that become ready to leave.")
    passage_cv: Cv = Field(description="The cv of the time between trains that the exit lets through.")


class ReceivingInputs(Section):
    """The trains that stand on these tracks, coming and going."""

    arrivals_per_day: Amount | None = Field(
        default=None,
        description="The number of transfers that arrive in a day. If left out, the answer of [transfers].",
    )
    departures_per_day: Amount | None = Field(
        default=None,
        description="The number of transfers that leave in a day. If left out, the sum over the exits if "
        "each gives its own number, and otherwise as many as arrive.",
    )
    arrival_processing_h: Hours = Field(
        default=0.75, description="Hours of work on a transfer after it arrives."
    )
    departure_processing_h: Hours = Field(
        default=0.75, description="Hours of work on a transfer before it leaves."
    )
    breakup_wait_h: Hours | None = Field(
        default=None,
        description="The mean wait for break-up, in hours. If left out, the answer of [shunting].",
    )
    pull_out_h: Hours | None = Field(
        default=None,
        description="Hours to pull a transfer off its receiving track. If left out, the time of one "
        "shunting move, from [transfers].",
    )
    failure_allowance: Share = Field(
        default=0.01, description="The share that is added to the tracks' work for failures of equipment."
    )
    exits: Annotated[list[ExitInputs], Field(min_length=1, max_length=MAX_ITEMS)] = Field(
        description="The lines by which transfers leave."
    )

    @model_validator(mode="after")
    def _distinct_exits(self) -> Self:
        check_names(self.exits)
        return self


@dataclass(frozen=True)
class Exit:
    """The queue for one line out.

    Attributes
    ----------
    name, transfers_per_day
        The exit, and the transfers that leave by it in a day.
    load
        The share of its time that is taken, other traffic included.
    wait_h
        A transfer's mean wait to leave, in hours. None in an overload.
    """

    name: str
    transfers_per_day: float
    load: float
    wait_h: float | None


@dataclass(frozen=True)
class Receiving:
    """The receiving and dispatch tracks. A time that an overload leaves open is None.

    Attributes
    ----------
    arrivals_per_day, departures_per_day
        The number of transfers in a day, in each direction.
    breakup_wait_h, pull_out_h
        Hours that an arriving transfer waits for break-up, and takes to be pulled out.
    exits, exit_wait_h
        The queue for each exit, and the plain mean of their waits in hours.
    arrival_occupancy_h, departure_occupancy_h
        Hours for which an arriving and a departing transfer occupy a track.
    stable
        False if the locomotives or an exit are overloaded, so that no number of tracks is enough.
    continuous_tracks, tracks
        The tracks that are needed, before and after rounding up.
    """

    arrivals_per_day: float
    departures_per_day: float
    breakup_wait_h: float | None
    pull_out_h: float
    arrival_occupancy_h: float | None
    exits: tuple[Exit, ...]
    exit_wait_h: float | None
    departure_occupancy_h: float | None
    stable: bool
    continuous_tracks: float | None
    tracks: int | None


def size_receiving(
    given: ReceivingInputs, transfers: Transfers | None, shunting: Shunting | None, sheet: Working
) -> Receiving:
    """Equations (8), (10), (11) and (16)."""
    arrivals = first_known(given.arrivals_per_day, transfers.transfers_per_day if transfers else None)
    departures, each_unstated = _share_departures(given, arrivals)
    exits = tuple(_queue_at(line, each_unstated, sheet) for line in given.exits)
    waits_h = [line.wait_h for line in exits if line.wait_h is not None]

    work = sheet.part("The tracks", transfers, shunting, given)
    work.values.update(arrivals_per_day=arrivals, departures_per_day=departures, exits=exits)
    pull_out = "pull_out_h = (move_fixed_min + move_per_wagon_min * wagons_per_transfer) / 60"
    work.step(pull_out, "pulling out", "h", "11")
    arrival = "arrival_occupancy_h = arrival_processing_h + breakup_wait_h + pull_out_h"
    work.step(arrival, "arrival's track time", "h", "10")
    exit_wait_h = sum(waits_h) / len(exits) if len(waits_h) == len(exits) else None
    work.show("exit_wait_h", exit_wait_h, "mean wait of the exits", "h")
    work.step("departure_occupancy_h = departure_processing_h + exit_wait_h", "departure's track time", "h")
    day_h = "arrivals_per_day * arrival_occupancy_h + departures_per_day * departure_occupancy_h"
    _count_tracks(work, f"({day_h}) * (1 + failure_allowance) / working_h", "8")
    return work.result(Receiving)


def _count_tracks(work: Working, needed: str, equation: str) -> None:
    work.step(f"continuous_tracks = {needed}", "needed", "tracks", equation)
    work.values["ceil"] = partial(rounded_up, what=f"{work.section}: the tracks")
    work.values["stable"] = work.step("tracks = ceil(continuous_tracks)", "tracks") is not None


def _share_departures(given: ReceivingInputs, arrivals: float) -> tuple[float, float]:
    """The departures a day, and those by each exit that states none."""
    stated = [line.transfers_per_day for line in given.exits if line.transfers_per_day is not None]
    unstated = len(given.exits) - len(stated)
    departures = first_known(given.departures_per_day, arrivals if unstated else sum(stated))
    if unstated and sum(stated) > departures + TOLERANCE:
        raise Infeasible(
            f"receiving.exits: transfers_per_day adds up to {sum(stated):g}, more than the {departures:g} "
            "departures a day. Lower it, or give receiving.departures_per_day."
        )
    return departures, max(0, departures - sum(stated)) / max(1, unstated)


def _queue_at(line: ExitInputs, unless_stated: float, sheet: Working) -> Exit:
    transfers = first_known(line.transfers_per_day, unless_stated)
    work = sheet.part(f"Exit {line.name}", line, transfers_per_day=transfers)
    load = work.step("load = other_traffic_load + transfers_per_day * headway_h / 24", "load")
    wait = "wait_h = load * (dispatch_cv ** 2 + passage_cv ** 2) * headway_h / (2 * (1 - load))"
    work.step(wait, "wait", "h", "16", when=not is_overload(load))
    return work.result(Exit)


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


def size_holding(given: HoldingInputs, shunting: Shunting | None, sheet: Working) -> Holding:
    """Equation (17)."""
    work = sheet.part("The tracks", shunting, given)
    if is_overload(work["safety_factor"] * given.placement_cv):
        raise Infeasible(
            f"holding.placement_cv = {given.placement_cv:g}: should be below 1 / safety_factor, which is "
            f"{1 / work['safety_factor']:.4g}."
        )
    wait = wait_for_loco("groups_per_day", "removal_cv", "placement_cv")
    work.step(
        f"placement_wait_h = {wait}", "wait for placement", "h", when=not is_overload(work["loco_load"])
    )
    day_h = "2 * groups_per_day * (placement_service_h + placement_wait_h)"
    _count_tracks(work, f"{day_h} / (working_h * (1 - safety_factor * placement_cv))", "17")
    return work.result(Holding)
