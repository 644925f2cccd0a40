"""How many trips a day to each loading point?

The paper's (25) counts the wagons twice, so (26) is followed. The budget of (28) is a ceiling, and trips are
whole throughout. (30) divides by the locomotive's cost plus the multiplier, as follows from (29), where a
product is printed. Of two choices that cost the same, the one with fewer locomotive-hours wins.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from fastyard.config import Section
from fastyard.terminal.knapsack import cheapest_trips
from fastyard.terminal.quantities import (
    MAX_ITEMS,
    TOLERANCE,
    Amount,
    Hours,
    Infeasible,
    Money,
    Name,
    PositiveAmount,
    check_names,
)
from fastyard.terminal.sorting import SortingInputs
from fastyard.terminal.working import Working, evaluate

MAX_TRIPS_PER_DAY = 10_000
_SHORTEST_TRIP_H = 1e-6
_OPTIMUM = "sqrt(wagon_weight / ((loco_cost_per_h + shadow_price_per_h) * trip_h))"

Factor = Annotated[float, Field(ge=0, le=1_000)]


class PointInputs(Section):
    """A loading point."""

    name: Name = Field(description="The loading point's name.")
    wagons_per_day: Amount = Field(description="The number of wagons for this point in a day.")
    technical_h: Hours = Field(
        description="Hours of each trip that are not spent running, such as for coupling and placing."
    )
    running_h: Hours | None = Field(
        default=None,
        description="Hours to run one way. Give this key, or both `distance_km` and `speed_km_per_h`.",
    )
    distance_km: Amount | None = Field(default=None, description="The distance one way, in kilometres.")
    speed_km_per_h: PositiveAmount | None = Field(
        default=None, description="The running speed, in kilometres an hour."
    )
    wagon_cost_per_h: Money | None = Field(
        default=None,
        description="The cost of a wagon's time at this point, in cu an hour. If left out, as in [trips].",
    )
    accumulation_factor: Factor | None = Field(
        default=None,
        description="The share of the time between trips that this point's wagons spend accumulating. If "
        "left out, as in [trips].",
    )
    shipment_h: Hours | None = Field(
        default=None, description="Hours of shipment at this point. If left out, as in [trips]."
    )

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        route = {"distance_km", "speed_km_per_h"}
        return route if key == "running_h" else {"running_h"} if key in route else set()

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        by_route = self.running_h is None
        if (self.distance_km is not None, self.speed_km_per_h is not None) != (by_route, by_route):
            raise ValueError("give either running_h, or distance_km and speed_km_per_h")
        if self.trip_h < _SHORTEST_TRIP_H:
            raise ValueError("a trip takes no time; technical_h or running_h should be above 0")
        return self

    @property
    def trip_h(self) -> float:
        """There and back."""
        return evaluate(_trip_formula(self), vars(self))


def _trip_formula(point: PointInputs) -> str:
    return "technical_h + 2 * " + ("distance_km / speed_km_per_h" if point.running_h is None else "running_h")


class TripInputs(Section):
    """The points, and the locomotive-hours a day that they share. With no budget each has all it wants."""

    loco_budget_h: Hours | None = Field(
        default=None,
        description="Locomotive-hours a day that all the points share. If left out, there is no limit.",
    )
    loco_cost_per_h: Money | None = Field(
        default=None, description="The cost of a locomotive, in cu an hour. If left out, as in [sorting]."
    )
    wagon_cost_per_h: Money | None = Field(
        default=None, description="The cost of a wagon's time, in cu an hour. If left out, as in [sorting]."
    )
    accumulation_factor: Factor = Field(
        default=0.4,
        description="The share of the time between trips that a wagon spends accumulating, while its group "
        "is gathered.",
    )
    shipment_h: Hours = Field(
        default=0,
        description="Hours of shipment, which do not count as waiting. They lower the cost, but do not "
        "change the trips.",
    )
    points: Annotated[list[PointInputs], Field(min_length=1, max_length=MAX_ITEMS)] = Field(
        description="The loading points."
    )

    @model_validator(mode="after")
    def _distinct_points(self) -> Self:
        check_names(self.points)
        return self


@dataclass(frozen=True)
class PointTrips:
    """The trips to one loading point.

    Attributes
    ----------
    name, trips
        The point, and its cheapest number of trips a day within the budget.
    unbudgeted_trips
        The cheapest number with no budget. None if locomotives cost nothing.
    continuous_trips
        The optimum of equation (27) or (30), which is not a whole number. It serves only as a check.
    trip_h, loco_h
        Locomotive-hours for one round trip, and for the day's trips.
    wagon_weight
        What the wagons' time would cost with one trip a day, in cu a day.
    accumulation_cost, waiting_cost, loco_cost, daily_cost
        The cost of wagons accumulating, of wagons waiting, of the locomotive, and their sum, in cu a day.
    """

    name: str
    trips: int
    unbudgeted_trips: int | None
    continuous_trips: float
    trip_h: float
    wagon_weight: float
    loco_h: float
    accumulation_cost: float
    waiting_cost: float
    loco_cost: float
    daily_cost: float


@dataclass(frozen=True)
class Trips:
    """The cheapest whole numbers of trips.

    Attributes
    ----------
    points
        The trips to each loading point, in the order of the file.
    daily_cost, loco_h
        Their cost in cu a day, and their locomotive-hours a day.
    loco_budget_h, loco_cost_per_h
        The values that were used, whether the file gave them or an earlier table did.
    shadow_price_per_h
        What one more hour of budget would save if trips could be fractions, in cu.
    unbudgeted_daily_cost, unbudgeted_loco_h
        The cost and the hours with no budget. None if locomotives cost nothing.
    """

    points: tuple[PointTrips, ...]
    daily_cost: float
    loco_h: float
    loco_budget_h: float | None
    loco_cost_per_h: float
    shadow_price_per_h: float
    unbudgeted_daily_cost: float | None
    unbudgeted_loco_h: float | None


class _Point(NamedTuple):
    """What the search for trips needs of a point. `weight` is the wagons' cost that trips can divide."""

    name: str
    is_served: bool
    trip_h: float
    weight: float

    def continuous_trips(self, loco_cost_per_h: float) -> float:
        """The optimum with no budget."""
        if not (self.weight and loco_cost_per_h):
            return math.inf if self.weight else 0.0
        prices = {"loco_cost_per_h": loco_cost_per_h, "shadow_price_per_h": 0}
        return evaluate(_OPTIMUM, prices | {"wagon_weight": self.weight, "trip_h": self.trip_h})

    def whole_trips(self, loco_cost_per_h: float, cap: float) -> int:
        """The better neighbour of the continuous optimum, up to `cap`. A tie goes to fewer."""
        if not self.is_served:
            return 0
        fewer = max(1, math.floor(min(cap, self.continuous_trips(loco_cost_per_h))))
        saving = self.weight / (fewer * (fewer + 1)) - loco_cost_per_h * self.trip_h
        return fewer + (saving > TOLERANCE and fewer + 1 <= cap)


def plan_trips(given: TripInputs, sorting: SortingInputs | None, sheet: Working) -> Trips:
    """Equations (25) to (31), solved in whole numbers."""
    budget = sheet.part("The budget", sorting, given, loco_budget_h=given.loco_budget_h, shadow_price_per_h=0)
    works = [_weigh(point, budget) for point in given.points]
    points = [_Point(w["name"], w["wagons_per_day"] > 0, w["trip_h"], w["wagon_weight"]) for w in works]
    loco_cost = budget["loco_cost_per_h"]
    if given.loco_budget_h is None:
        chosen = _most_trips(points, loco_cost, math.inf)
    else:
        chosen = _within_budget(points, loco_cost, given.loco_budget_h)
    if given.loco_budget_h:
        root_sum = sum(math.sqrt(point.weight * point.trip_h) for point in points)
        budget.show("root_sum", root_sum, "Σ √(wagons' cost × trip)")
        price = "shadow_price_per_h = max(0, (root_sum / loco_budget_h) ** 2 - loco_cost_per_h)"
        budget.step(price, "shadow price", "cu/h")
    shadow_price = float(budget["shadow_price_per_h"])

    is_bounded = all(math.isfinite(point.continuous_trips(loco_cost)) for point in points)
    rows, unbudgeted = [], []
    for work, point, trips in zip(works, points, chosen, strict=True):
        free = point.whole_trips(loco_cost, math.inf) if is_bounded else None
        work.values.update(shadow_price_per_h=shadow_price, unbudgeted_trips=free)
        if free is not None:
            unbudgeted.append(_cost_trips(work.part(None), free))
        rows.append(_cost_trips(work, trips))
    free_totals = _totals(unbudgeted) if is_bounded else (None, None)
    return Trips(tuple(rows), *_totals(rows), given.loco_budget_h, loco_cost, shadow_price, *free_totals)


def _weigh(point: PointInputs, budget: Working) -> Working:
    work = budget.part(f"Point {point.name}" if point.wagons_per_day else None, point)
    work.step(f"trip_h = {_trip_formula(point)}", "a trip", "h")
    weight = "wagon_weight = 24 * (accumulation_factor + 1) * wagons_per_day * wagon_cost_per_h"
    work.step(weight, "wagons' cost at one trip", "cu/day")
    return work


def _cost_trips(work: Working, trips: int) -> PointTrips:
    optimum, has_weight = f"continuous_trips = {_OPTIMUM}", work["wagon_weight"] > 0
    work.step(optimum, "optimum, not rounded", "trips", "27, 30", when=has_weight, otherwise=0.0)
    work.show("trips", trips, "cheapest number", "trips", "28")
    step, wagons = partial(work.step, when=trips > 0, otherwise=0.0), "wagons_per_day * wagon_cost_per_h"
    step("loco_h = trips * trip_h")
    step(f"accumulation_cost = 24 * accumulation_factor * ({wagons}) / trips")
    step(f"waiting_cost = (24 / trips - shipment_h) * ({wagons})")
    step("loco_cost = loco_h * loco_cost_per_h")
    cost = f"daily_cost = wagon_weight / trips - shipment_h * {wagons} + trips * trip_h * loco_cost_per_h"
    step(cost, "cost", "cu/day", "26")
    return work.result(PointTrips)


def _totals(points: list[PointTrips]) -> tuple[float, float]:
    """The cost and the locomotive-hours of a day."""
    cost = math.fsum(part for p in points for part in (p.accumulation_cost, p.waiting_cost, p.loco_cost))
    return cost, round(math.fsum(point.loco_h for point in points), 10)


def _most_trips(points: list[_Point], loco_cost_per_h: float, spare_h: float) -> list[int]:
    """What each point would take if all the hours beyond everyone's first trip were its own."""
    caps = [min(MAX_TRIPS_PER_DAY + 1, 1 + spare_h / point.trip_h) for point in points]
    most = [point.whole_trips(loco_cost_per_h, cap) for point, cap in zip(points, caps, strict=True)]
    if max(most) > MAX_TRIPS_PER_DAY:
        busiest = points[most.index(max(most))]
        raise Infeasible(
            f"trips.points.{busiest.name}: at loco_cost_per_h = {loco_cost_per_h:g}, the cheapest plan is "
            f"over the limit of {MAX_TRIPS_PER_DAY:,} trips a day. Check the costs, or set a lower "
            "trips.loco_budget_h."
        )
    return most


def _within_budget(points: list[_Point], loco_cost_per_h: float, budget_h: float) -> list[int]:
    served = [point for point in points if point.is_served]
    least_h = math.fsum(point.trip_h for point in served)
    if least_h > budget_h + TOLERANCE:
        raise Infeasible(
            f"trips.loco_budget_h = {budget_h:.10g} is impossible: one trip to each point with wagons takes "
            f"{least_h:.10g} h, so the budget should be at least that."
        )
    if not served:
        return [0] * len(points)
    weight, trip_h = np.array([(point.weight, point.trip_h) for point in served]).T
    most = np.array(_most_trips(served, loco_cost_per_h, budget_h + TOLERANCE - least_h))
    trips = iter(cheapest_trips(weight, trip_h, loco_cost_per_h, most, budget_h).tolist())
    return [next(trips) if point.is_served else 0 for point in points]
