"""How long does handling take?

The paper gives the times of (3) and (4) in tonnes, and its crowding factor is cut off. Here times are hours,
the count in (3) is the train's wagons, waiting is a total, and `crowding_factor` is a required key.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

from pydantic import Field, model_validator

from fastyard.config import Section
from fastyard.terminal.quantities import Count, Hours, PositiveAmount, Ratio, SummedRate, rounded_up, total
from fastyard.terminal.working import Working, evaluate

_DELAYS = "preparation_h + closing_h + interruption_h + waiting_h"


class _Delays(Section):
    preparation_h: Hours = Field(default=0, description="Hours of work before loading starts.")
    closing_h: Hours = Field(default=0, description="Hours of work after loading ends.")
    interruption_h: Hours = Field(default=0, description="Hours for which loading is interrupted.")
    waiting_h: Hours = Field(default=0, description="All other waiting, in hours.")

    @property
    def delays_h(self) -> float:
        return evaluate(_DELAYS, vars(self))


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


def time_handling(given: HandlingInputs, sheet: Working) -> Handling:
    """Equations (2) to (4)."""
    vehicle = train = ship = None
    if given.vehicle:
        loading = "wagons * wagon_capacity_t * fill_ratio / equipment_t_per_h"
        vehicle = _at_one_go(sheet, "A group of wagons", given.vehicle, loading, "2")
    if given.train:
        full = {}
        if given.vehicle and vehicle:
            full = {"placement_wagons": given.vehicle.wagons, "full_loading_h": vehicle.loading_h}
        train = _train_time(given.train, sheet.part("A block train", given.train, **full))
    if given.ship:
        ship = _at_one_go(sheet, "A ship", given.ship, "cargo_t / (crowding_factor * equipment_t_per_h)", "4")
    return Handling(vehicle, train, ship)


def _at_one_go(
    sheet: Working, title: str, given: VehicleInputs | ShipInputs, loading: str, equation: str
) -> HandlingTime:
    work = sheet.part(title, given, equipment_t_per_h=total(given.equipment_t_per_h))
    loading_h = work.step(f"loading_h = {loading}", "loading", "h")
    work.step(f"handling_h = loading_h + {_DELAYS}", "handling", "h", equation)
    return work.result(HandlingTime, placements=1, total_loading_h=loading_h)


def _train_time(given: TrainInputs, work: Working) -> HandlingTime:
    work.values["ceil"] = partial(rounded_up, what="handling.train: the placements")
    work.step("placements = ceil(wagons / placement_wagons)", "placements")
    # Equation (3) takes every placement as full. Loading takes only as long as the wagons that are there.
    if given.placements is None:
        work.step("loading_h = full_loading_h")
        work.step("total_loading_h = loading_h * wagons / placement_wagons", "loading all wagons", "h")
    else:
        work.step(
            "loading_h = full_loading_h * wagons / (placement_wagons * placements)",
            "loading a placement",
            "h",
        )
        work.step("total_loading_h = loading_h * placements", "loading all wagons", "h")
    handling = (
        "handling_h = total_loading_h + (place_h + remove_h) * placements + wagons * extra_per_wagon_h"
        " + arrival_departure_h + waiting_h"
    )
    work.step(handling, "handling", "h", "3")
    return work.result(HandlingTime)
