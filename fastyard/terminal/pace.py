"""Do the modes keep pace with each other?"""

from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from fastyard.config import Section
from fastyard.terminal.handling import Handling, HandlingInputs
from fastyard.terminal.quantities import (
    MAX_ITEMS,
    TOLERANCE,
    Amount,
    Count,
    Hours,
    Infeasible,
    PositiveAmount,
    Ratio,
    first_known,
    total,
)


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
    """One mode in one direction. It passes if handling fits within the design interval."""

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
    """One mode in both directions."""

    arrivals: IntervalCheck
    departures: IntervalCheck
    passes: bool


@dataclass(frozen=True)
class Throughput:
    """It passes if deliveries stay below the capacity of the `bottleneck`."""

    delivered_t_per_day: float
    capacity_t_per_day: float
    bottleneck: str
    passes: bool


@dataclass(frozen=True)
class GroupTimes:
    """It passes if the first group is ready when work on the ship starts, where that hour is given."""

    handling_h: float
    due_h: tuple[float, ...]
    passes: bool | None


@dataclass(frozen=True)
class Empties:
    """It passes if the empty vehicles can take all the cargo."""

    spare_t: float
    passes: bool


@dataclass(frozen=True)
class Pace:
    """The checks that were asked for, and whether none fails."""

    ship: ModePace | None
    train: ModePace | None
    throughput: Throughput | None
    groups: GroupTimes | None
    empties: Empties | None
    passes: bool


def check_pace(
    given: PaceInputs, equipment: HandlingInputs | None, times: Handling | None, working_h: float | None
) -> Pace:
    """Equations (5) to (7), and the conditions that follow them."""
    times = times or Handling(None, None, None)
    vehicle, block_train = (equipment.vehicle, equipment.train) if equipment else (None, None)
    ship = train = throughput = groups = empties = None
    if given.ship:
        handling_h = first_known(given.ship.handling_h, times.ship.handling_h if times.ship else None)
        ship = _mode_pace(given, given.ship, given.ship.capacity_t, given.ship.fill_ratio, handling_h)
    if given.train:
        wagons = first_known(given.train.wagons, block_train.wagons if block_train else None)
        wagon_t = first_known(given.train.wagon_capacity_t, vehicle.wagon_capacity_t if vehicle else None)
        fill_ratio = first_known(given.train.fill_ratio, vehicle.fill_ratio if vehicle else None)
        handling_h = first_known(given.train.handling_h, times.train.handling_h if times.train else None)
        train = _mode_pace(given, given.train, wagons * wagon_t, fill_ratio, handling_h)
    if given.throughput:
        lifting = total(vehicle.equipment_t_per_h) * working_h if vehicle and working_h else None
        throughput = _throughput(given, given.throughput, lifting)
    if given.groups:
        groups = _group_times(given.groups, times)
    if given.empties:
        spare_t = given.empties.capacity_t - given.empties.cargo_t
        empties = Empties(spare_t, spare_t >= 0)
    checks = (ship, train, throughput, groups, empties)
    return Pace(*checks, passes=all(check.passes is not False for check in checks if check))


def _mode_pace(
    pace: PaceInputs, mode: _ModeInputs, capacity_t: float, fill_ratio: float, handling_h: float
) -> ModePace:
    def check(changes: DepartureInputs) -> IntervalCheck:
        cargo_t = first_known(changes.period_cargo_t, pace.period_cargo_t)
        fill = first_known(changes.fill_ratio, fill_ratio)
        minimum_h = first_known(changes.minimum_interval_h, mode.minimum_interval_h)
        needed_h = first_known(changes.handling_h, handling_h)
        mean_h = 24 * first_known(pace.period_days) * capacity_t * fill / cargo_t
        design_h = (minimum_h + mean_h) / 2
        passes = needed_h <= design_h + TOLERANCE
        return IntervalCheck(cargo_t, capacity_t, fill, minimum_h, mean_h, design_h, needed_h, passes)

    arrivals = check(DepartureInputs())
    departures = check(mode.departures) if mode.departures else arrivals
    return ModePace(arrivals, departures, arrivals.passes and departures.passes)


def _throughput(pace: PaceInputs, given: ThroughputInputs, lifting_t_per_day: float | None) -> Throughput:
    capacities = {
        "lifting": lifting_t_per_day if given.lifting_t_per_day is None else given.lifting_t_per_day,
        "approach": given.approach_t_per_day,
        "storage": given.storage_t_per_day,
        "shunting": given.shunting_t_per_day,
    }
    capacity, bottleneck = min((tonnes, part) for part, tonnes in capacities.items() if tonnes is not None)
    delivered = given.delivered_t_per_day
    if delivered is None:
        delivered = first_known(pace.period_cargo_t) / first_known(pace.period_days)
    return Throughput(delivered, capacity, bottleneck, delivered < capacity - TOLERANCE)


def _group_times(given: GroupInputs, times: Handling) -> GroupTimes:
    handling_h = first_known(given.handling_h, times.vehicle.handling_h if times.vehicle else None)
    count = int(first_known(given.count, times.train.placements if times.train else None))
    if count > MAX_ITEMS:
        raise Infeasible(
            f"pace.groups: {count:,} placements are over the limit of {MAX_ITEMS:,}. Give count."
        )
    due_h = tuple(given.first_group_h + earlier * handling_h for earlier in range(count))
    passes = None if given.ship_start_h is None else given.first_group_h <= given.ship_start_h
    return GroupTimes(handling_h, due_h, passes)
