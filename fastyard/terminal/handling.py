"""How long does handling take?"""

from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from fastyard.config import Section
from fastyard.terminal.quantities import (
    Count,
    Hours,
    PositiveAmount,
    Ratio,
    SummedRate,
    first_known,
    rounded_up,
    total,
)


class _Delays(Section):
    preparation_h: Hours = Field(default=0, description="Hours of work before loading starts.")
    closing_h: Hours = Field(default=0, description="Hours of work after loading ends.")
    interruption_h: Hours = Field(default=0, description="Hours for which loading is interrupted.")
    waiting_h: Hours = Field(default=0, description="All other waiting, in hours.")

    @property
    def delays_h(self) -> float:
        return self.preparation_h + self.closing_h + self.interruption_h + self.waiting_h


class VehicleInputs(_Delays):
    """One placement of wagons at a loading point."""

    wagons: PositiveAmount = Field(description="The number of wagons in a full placement.")
    wagon_capacity_t: PositiveAmount = Field(description="Tonnes of cargo that one wagon can carry.")
    fill_ratio: Ratio = Field(description="The share of a wagon's capacity that is used, up to 1.")
    equipment_t_per_h: SummedRate = Field(
        description="Tonnes an hour that the equipment loads or unloads. Give one rate, or a list with a "
        "rate for each machine."
    )


class TrainInputs(Section):
    """A block train, worked in several placements."""

    wagons: PositiveAmount = Field(description="The number of wagons in the train.")
    placements: Count | None = Field(
        default=None,
        description="The number of placements into which the train is split. If left out, as few as will "
        "hold its wagons, at `handling.vehicle.wagons` each.",
    )
    loading_h: Hours | None = Field(
        default=None,
        description="Measured hours to load or unload one placement: a full one, or the average one if you "
        "also give `placements`. If left out, the time comes from [handling.vehicle].",
    )
    place_h: Hours = Field(default=0, description="Hours to bring one placement to the loading point.")
    remove_h: Hours = Field(default=0, description="Hours to take one placement away.")
    extra_per_wagon_h: Hours = Field(default=0, description="Hours of further work on each wagon.")
    arrival_departure_h: Hours = Field(
        default=0, description="Hours for the train's arrival and departure together."
    )
    waiting_h: Hours = Field(default=0, description="All of the train's waiting, in hours.")


class ShipInputs(_Delays):
    """One ship."""

    cargo_t: PositiveAmount = Field(description="Tonnes of cargo to load or unload.")
    equipment_t_per_h: SummedRate = Field(
        description="Tonnes an hour that the equipment loads or unloads. Give one rate, or a list with a "
        "rate for each machine."
    )
    crowding_factor: Ratio = Field(
        description="The share of their rate that machines keep when they work on one ship together, up to 1."
    )


class HandlingInputs(Section):
    """Any of a placement of wagons, a block train and a ship."""

    vehicle: VehicleInputs | None = Field(
        default=None, description="One placement of wagons at a loading point."
    )
    train: TrainInputs | None = Field(
        default=None, description="A block train, which is worked in several placements."
    )
    ship: ShipInputs | None = Field(default=None, description="One ship.")

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not (self.vehicle or self.train or self.ship):
            raise ValueError("fill in [handling.vehicle], [handling.train] or [handling.ship]")
        return self


@dataclass(frozen=True)
class HandlingTime:
    """The time that a group of wagons, a train or a ship takes.

    Attributes
    ----------
    loading_h
        Hours to load or unload one placement, or the whole of a ship.
    placements
        The number of placements. It is 1 for a group or a ship.
    handling_h
        Hours from start to finish, with every delay.
    total_loading_h
        Hours of loading or unloading over all the placements. The last may be only partly full.
    """

    loading_h: float
    placements: int
    handling_h: float
    total_loading_h: float


@dataclass(frozen=True)
class Handling:
    """The handling times. Each is None if the file does not ask for it.

    Attributes
    ----------
    vehicle, train, ship
        The time of one placement of wagons, of a block train and of a ship.
    """

    vehicle: HandlingTime | None
    train: HandlingTime | None
    ship: HandlingTime | None


def time_handling(given: HandlingInputs) -> Handling:
    """Equations (2) to (4)."""
    return Handling(
        vehicle=_vehicle_time(given.vehicle) if given.vehicle else None,
        train=_train_time(given.train, given.vehicle) if given.train else None,
        ship=_ship_time(given.ship) if given.ship else None,
    )


def _vehicle_time(vehicle: VehicleInputs) -> HandlingTime:
    loading_h = (
        vehicle.wagons * vehicle.wagon_capacity_t * vehicle.fill_ratio / total(vehicle.equipment_t_per_h)
    )
    return HandlingTime(loading_h, 1, loading_h + vehicle.delays_h, loading_h)


def _train_time(train: TrainInputs, vehicle: VehicleInputs | None) -> HandlingTime:
    loading_h = first_known(train.loading_h, _vehicle_time(vehicle).loading_h if vehicle else None)
    placements = rounded_up(
        first_known(train.placements, train.wagons / vehicle.wagons if vehicle else None),
        "handling.train: the placements",
    )
    if vehicle is None or (train.placements is not None and train.loading_h is not None):
        total_loading_h = loading_h * placements
    else:
        # Equation (3) takes every placement as full. Loading takes only as long as the wagons that are there.
        total_loading_h = loading_h * (train.wagons / vehicle.wagons)
        if train.placements is not None:
            loading_h = total_loading_h / placements
    handling_h = (
        total_loading_h
        + (train.place_h + train.remove_h) * placements
        + train.wagons * train.extra_per_wagon_h
        + train.arrival_departure_h
        + train.waiting_h
    )
    return HandlingTime(loading_h, placements, handling_h, total_loading_h)


def _ship_time(ship: ShipInputs) -> HandlingTime:
    loading_h = ship.cargo_t / (ship.crowding_factor * total(ship.equipment_t_per_h))
    return HandlingTime(loading_h, 1, loading_h + ship.delays_h, loading_h)
