"""Do the modes keep pace with each other?

The paper's (5) to (7) mix days with hours and mix their indices. Here they have a factor of 24, and one index
for ships and one for trains.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from fastyard.config import Section
from fastyard.terminal.handling import Handling, HandlingInputs, VehicleInputs
from fastyard.terminal.quantities import (
    MAX_ITEMS,
    Amount,
    Count,
    Hours,
    Infeasible,
    PositiveAmount,
    Ratio,
    first_known,
    format_number,
    total,
)
from fastyard.terminal.working import Working

# Loads within this share of each other take much the same time to handle.
_SAME_LOAD = 0.05
_LIMITING_PARTS = ("lifting", "approach", "storage", "shunting")


class DepartureInputs(Section):
    """What differs when a mode leaves. The rest is as for its arrivals."""

    period_cargo_t: PositiveAmount | None = Field(
        default=None, description="Tonnes that leave in the period. If left out, as for arrivals."
    )
    fill_ratio: Ratio | None = Field(
        default=None,
        description="The share of the capacity that is used on leaving, up to 1. If left out, as for "
        "arrivals.",
    )
    minimum_interval_h: Hours | None = Field(
        default=None,
        description="The shortest time between two departures, in hours. If left out, as for arrivals.",
    )
    handling_h: Hours | None = Field(
        default=None,
        description="Hours to handle a ship or train that is leaving. If left out, as for arrivals.",
    )


class _ModeInputs(Section):
    minimum_interval_h: Hours = Field(description="The shortest time between two arrivals, in hours.")
    handling_h: Hours | None = Field(
        default=None, description="Hours to handle one ship or train. If left out, the answer of [handling]."
    )
    departures: DepartureInputs | None = Field(
        default=None, description="Whatever differs between leaving and arriving."
    )


class ShipPaceInputs(_ModeInputs):
    """How often ships call."""

    capacity_t: PositiveAmount = Field(description="Tonnes of cargo that a typical ship can carry.")
    fill_ratio: Ratio = Field(description="The share of a ship's capacity that is used, up to 1.")


class TrainPaceInputs(_ModeInputs):
    """How often trains call."""

    wagons: PositiveAmount | None = Field(
        default=None, description="The number of wagons in a train. If left out, as in [handling.train]."
    )
    wagon_capacity_t: PositiveAmount | None = Field(
        default=None,
        description="Tonnes of cargo that one wagon can carry. If left out, as in [handling.vehicle].",
    )
    fill_ratio: Ratio | None = Field(
        default=None,
        description="The share of a wagon's capacity that is used, up to 1. If left out, as in "
        "[handling.vehicle].",
    )


class ThroughputInputs(Section):
    """What is delivered, and what each part of the terminal can take."""

    delivered_t_per_day: Amount | None = Field(
        default=None,
        description="Tonnes delivered in a day. If left out, `pace.period_cargo_t` divided by "
        "`pace.period_days`.",
    )
    lifting_t_per_day: Amount | None = Field(
        default=None,
        description="Tonnes a day that the lifting gear can handle. If left out, the rate in "
        "[handling.vehicle] over the working hours of a day.",
    )
    approach_t_per_day: Amount | None = Field(
        default=None,
        description="Tonnes a day that the approach tracks can carry. If left out, they set no limit.",
    )
    storage_t_per_day: Amount | None = Field(
        default=None, description="Tonnes a day that the stores can take. If left out, they set no limit."
    )
    shunting_t_per_day: Amount | None = Field(
        default=None, description="Tonnes a day that can be shunted. If left out, shunting sets no limit."
    )


class GroupInputs(Section):
    """The groups of wagons that serve a ship. Hours are on one clock."""

    first_group_h: Hours = Field(description="The hour at which the first group stands ready.")
    ship_start_h: Hours | None = Field(
        default=None,
        description="The hour at which work on the ship starts, on the same clock. If left out, the groups'"
        " times are listed but not checked.",
    )
    count: Count | None = Field(
        default=None, description="The number of groups. If left out, the placements of [handling.train]."
    )
    handling_h: Hours | None = Field(
        default=None,
        description="Hours to handle one group. If left out, the time of one placement in [handling].",
    )


class EmptiesInputs(Section):
    """Empty vehicles, against the cargo that the other mode brings or the store holds."""

    capacity_t: Amount = Field(description="Tonnes that the empty wagons or ships can carry.")
    cargo_t: Amount = Field(
        description="Tonnes of cargo that wait for them, in store or on the other mode of transport."
    )


class PaceInputs(Section):
    """Any of the checks."""

    period_days: PositiveAmount | None = Field(
        default=None,
        description="Days for which the railway and the ships work together. The checks of ships, trains "
        "and throughput use the period.",
    )
    period_cargo_t: PositiveAmount | None = Field(
        default=None, description="Tonnes of cargo that pass through the terminal in that period."
    )
    ship: ShipPaceInputs | None = Field(
        default=None, description="Checks that a ship is handled within the design interval between ships."
    )
    train: TrainPaceInputs | None = Field(
        default=None, description="Checks that a train is handled within the design interval between trains."
    )
    throughput: ThroughputInputs | None = Field(
        default=None, description="Checks that deliveries stay below every capacity that is known."
    )
    groups: GroupInputs | None = Field(
        default=None,
        description="Checks that the first group of wagons is ready when work on a ship starts, and lists "
        "when each group is due.",
    )
    empties: EmptiesInputs | None = Field(
        default=None, description="Checks that the empty vehicles can take all the cargo."
    )

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not (self.ship or self.train or self.throughput or self.groups or self.empties):
            raise ValueError(
                "fill in [pace.ship], [pace.train], [pace.throughput], [pace.groups] or [pace.empties]"
            )
        return self


@dataclass(frozen=True)
class IntervalCheck:
    """Whether ships or trains in one direction are handled as fast as they come.

    Attributes
    ----------
    period_cargo_t, capacity_t, fill_ratio, minimum_interval_h, handling_h
        The values that were used, whether the file gave them or an earlier answer did.
    mean_interval_h
        The mean hours between two ships or trains.
    design_interval_h
        The hours midway between the minimum and the mean interval.
    passes
        Whether handling takes no longer than the design interval.
    """

    period_cargo_t: float
    capacity_t: float
    fill_ratio: float
    minimum_interval_h: float
    mean_interval_h: float
    design_interval_h: float
    handling_h: float
    passes: bool


@dataclass(frozen=True)
class ModePace:
    """The checks of ships, or of trains.

    Attributes
    ----------
    arrivals, departures
        The check in each direction.
    passes
        Whether both pass.
    """

    arrivals: IntervalCheck
    departures: IntervalCheck
    passes: bool


@dataclass(frozen=True)
class Throughput:
    """Deliveries against the terminal's capacity.

    Attributes
    ----------
    delivered_t_per_day, capacity_t_per_day
        Tonnes delivered in a day, and the lowest of the daily capacities.
    bottleneck
        The part with that capacity: "lifting", "approach", "storage" or "shunting".
    passes
        Whether deliveries stay below that capacity.
    """

    delivered_t_per_day: float
    capacity_t_per_day: float
    bottleneck: str
    passes: bool


@dataclass(frozen=True)
class GroupTimes:
    """When the groups of wagons that serve a ship are due.

    Attributes
    ----------
    handling_h
        Hours to handle one group.
    due_h
        The hour at which each group is due.
    passes
        Whether the first group is ready when work on the ship starts. None if that hour is not given.
    """

    handling_h: float
    due_h: tuple[float, ...]
    passes: bool | None


@dataclass(frozen=True)
class Empties:
    """Empty vehicles against the cargo that waits for them.

    Attributes
    ----------
    spare_t
        Tonnes of capacity left over. It is negative if there is too little.
    passes
        Whether the vehicles can take all the cargo.
    """

    spare_t: float
    passes: bool


@dataclass(frozen=True)
class Pace:
    """The checks of pace. Each is None if the file does not ask for it.

    Attributes
    ----------
    ship, train, throughput, groups, empties
        The check that the table of the same name asks for.
    passes
        Whether no check fails.
    """

    ship: ModePace | None
    train: ModePace | None
    throughput: Throughput | None
    groups: GroupTimes | None
    empties: Empties | None
    passes: bool


def check_pace(
    given: PaceInputs, equipment: HandlingInputs | None, times: Handling | None, sheet: Working
) -> Pace:
    """Equations (5) to (7), and the conditions that follow them."""
    times, sheet = times or Handling(None, None, None), sheet.part(None, given)
    vehicle, block_train = (equipment.vehicle, equipment.train) if equipment else (None, None)
    ship = train = throughput = groups = empties = None
    if given.ship:
        ship = _mode_pace("Ships", given.ship, sheet.part(None, times.ship, given.ship))
    if given.train:
        trains = sheet.part(None, times.train, vehicle, given.train)
        trains.values["wagons"] = first_known(given.train.wagons, block_train.wagons if block_train else None)
        trains.step("capacity_t = wagons * wagon_capacity_t")
        train = _mode_pace("Trains", given.train, trains)
    if given.throughput:
        throughput = _throughput(sheet.part("Throughput", given.throughput), vehicle)
    if given.groups:
        groups = _group_times(given.groups, equipment, times, sheet)
    if given.empties:
        work = sheet.part("Empty vehicles", given.empties)
        work.step("spare_t = capacity_t - cargo_t")
        work.step("passes = cargo_t <= capacity_t", "enough empties")
        empties = work.result(Empties)
    checks = (ship, train, throughput, groups, empties)
    return Pace(*checks, passes=all(check.passes is not False for check in checks if check))


def mismatched_loads(given: PaceInputs, equipment: HandlingInputs, pace: Pace) -> Iterator[str]:
    """A sentence for each mode that is checked with the handling time of a larger or smaller load."""
    handled_t = {"ship": equipment.ship.cargo_t} if equipment.ship else {}
    if (wagon := equipment.vehicle) and equipment.train:
        handled_t["train"] = equipment.train.wagons * wagon.wagon_capacity_t * wagon.fill_ratio
    for mode, cargo_t in handled_t.items():
        inputs, checks = getattr(given, mode), getattr(pace, mode)
        if inputs is None or inputs.handling_h is not None:
            continue
        tables = {f"pace.{mode}": checks.arrivals}
        if inputs.departures and inputs.departures.handling_h is None and inputs.departures.fill_ratio:
            tables[f"pace.{mode}.departures"] = checks.departures
        for table, check in tables.items():
            carried_t = check.capacity_t * check.fill_ratio
            if not math.isclose(carried_t, cargo_t, rel_tol=_SAME_LOAD):
                yield (
                    f"A {mode} in [{table}] carries {format_number(carried_t)} t, but its handling time is "
                    f"that of the {format_number(cargo_t)} t in [handling.{mode}]. "
                    f"Make the two agree, or give {table}.handling_h."
                )


def _mode_pace(noun: str, given: _ModeInputs, mode: Working) -> ModePace:
    if given.departures:
        arrivals = _check_interval(mode.part(f"{noun} arriving"))
        departures = _check_interval(mode.part(f"{noun} leaving", given.departures))
    else:
        arrivals = departures = _check_interval(mode.part(f"{noun}, arriving and leaving"))
    return ModePace(arrivals, departures, arrivals.passes and departures.passes)


def _check_interval(work: Working) -> IntervalCheck:
    work.step(
        "mean_interval_h = 24 * period_days * capacity_t * fill_ratio / period_cargo_t",
        "mean interval",
        "h",
        "7",
    )
    work.step("design_interval_h = (minimum_interval_h + mean_interval_h) / 2", "design interval", "h", "6")
    work.step("passes = handling_h <= design_interval_h + TOLERANCE", "keeps pace", equation="5")
    return work.result(IntervalCheck)


def _throughput(work: Working, vehicle: VehicleInputs | None) -> Throughput:
    work.step("delivered_t_per_day = period_cargo_t / period_days", "delivered", "t/day")
    if vehicle:
        work.values["equipment_t_per_h"] = total(vehicle.equipment_t_per_h)
        work.step("lifting_t_per_day = equipment_t_per_h * working_h", "lifting gear", "t/day")
    limits = {part: work.values.get(f"{part}_t_per_day") for part in _LIMITING_PARTS}
    capacity, bottleneck = min((tonnes, part) for part, tonnes in limits.items() if tonnes is not None)
    work.title, work.values["capacity_t_per_day"] = f"Throughput, limited by {bottleneck}", capacity
    work.step("passes = delivered_t_per_day < capacity_t_per_day - TOLERANCE", "within capacity")
    return work.result(Throughput, bottleneck=bottleneck)


def _placement_h(equipment: HandlingInputs | None, times: Handling) -> float | None:
    """The hours of one placement. A train that states its placements shares its wagons equally among them."""
    if not (equipment and equipment.vehicle and times.vehicle):
        return None
    if equipment.train and equipment.train.placements and times.train:
        return times.train.loading_h + equipment.vehicle.delays_h
    return times.vehicle.handling_h


def _group_times(
    given: GroupInputs, equipment: HandlingInputs | None, times: Handling, sheet: Working
) -> GroupTimes:
    handling_h = first_known(given.handling_h, _placement_h(equipment, times))
    count = int(first_known(given.count, times.train.placements if times.train else None))
    if count > MAX_ITEMS:
        raise Infeasible(
            f"pace.groups: the train's {count:,} placements are over the limit of {MAX_ITEMS:,} groups. "
            "Give a lower number in pace.groups.count."
        )
    due_h, passes, title = [], None, "Groups for a ship"
    for earlier in range(count):
        work = sheet.part(title, given, handling_h=handling_h, earlier_groups=earlier)
        words = f"group {earlier + 1} is due at"
        due_h.append(work.step("due_h = first_group_h + earlier_groups * handling_h", words, "h"))
    if given.ship_start_h is not None:
        passes = sheet.part(title, given).step("passes = first_group_h <= ship_start_h", "ready for the ship")
    return GroupTimes(handling_h, tuple(due_h), passes)
