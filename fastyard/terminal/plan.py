"""Answers each question in a terminal's file, passing results from one to the next."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from fastyard.errors import InputError, warn
from fastyard.terminal.handling import Handling, time_handling
from fastyard.terminal.holding import Holding, size_holding
from fastyard.terminal.pace import Pace, check_pace
from fastyard.terminal.quantities import TOLERANCE, Infeasible, first_known
from fastyard.terminal.receiving import Receiving, size_receiving
from fastyard.terminal.scenario import TerminalScenario
from fastyard.terminal.shunting import Shunting, assess_shunting
from fastyard.terminal.sorting import Sorting, size_sorting
from fastyard.terminal.transfers import Transfers, count_transfers
from fastyard.terminal.trips import Trips, plan_trips

_UNBOUNDED = "Waits grow without end, so no number of tracks is enough."


@dataclass(frozen=True)
class TerminalPlan:
    """An answer for each question that `scenario` asks, and None for the others."""

    scenario: TerminalScenario = field(repr=False)
    handling: Handling | None
    pace: Pace | None
    transfers: Transfers | None
    sorting: Sorting | None
    shunting: Shunting | None
    receiving: Receiving | None
    holding: Holding | None
    trips: Trips | None

    @property
    def overloads(self) -> list[str]:
        """A sentence for each load of 1 or more."""
        found = []
        if self.shunting and not self.shunting.stable:
            needed = math.floor(self.shunting.work_h / first_known(self.scenario.working_h) + TOLERANCE) + 1
            found.append(
                f"The shunting locomotives are overloaded, at a load of {self.shunting.loco_load:.4g}. "
                f"{_UNBOUNDED} shunting.locos should be at least {needed}."
            )
        if self.holding and not self.holding.stable and not found:
            found.append(
                f"The shunting locomotives are overloaded, at holding.loco_load = {self.holding.loco_load:g}."
                f" {_UNBOUNDED} The load should be below 1."
            )
        found += [
            f"The exit {line.name!r} is overloaded, at a load of {line.load:.4g}. "
            f"{_UNBOUNDED} The load should be below 1."
            for line in (self.receiving.exits if self.receiving else ())
            if line.wait_h is None
        ]
        return found


def size_terminal(scenario: TerminalScenario) -> TerminalPlan:
    """Answer every question that the scenario asks.

    An overload is a warning, and leaves None for the waits and tracks that depend on it. A question with no
    answer at all, such as an impossible budget, raises `InputError`.
    """
    plan, problems = partial_plan(scenario)
    if problems:
        raise InputError(problems[0])
    for overload in plan.overloads:
        warn(overload)
    for point in plan.trips.points if plan.trips else ():
        if point.waiting_cost < -TOLERANCE:
            warn(
                f"The waiting cost at {point.name!r} is negative, because shipment_h is longer than the "
                f"{24 / point.trips:.4g} h between trips. This shifts the cost, but not the trips."
            )
    return plan


def partial_plan(given: TerminalScenario) -> tuple[TerminalPlan, list[str]]:
    """The plan without the questions that have no answer, and the reasons, of which the first is a cause."""
    problems: list[str] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except Infeasible as problem:
            problems.append(str(problem))

    handling = pace = transfers = sorting = shunting = receiving = holding = trips = None
    cutting = given.cutting.coefficients()
    if given.handling:
        with attempt():
            handling = time_handling(given.handling)
    if given.pace:
        with attempt():
            pace = check_pace(given.pace, given.handling, handling, given.working_h)
    if given.transfers:
        with attempt():
            transfers = count_transfers(given.transfers, given.safety_factor)
    if given.sorting and transfers:
        with attempt():
            sorting = size_sorting(given.sorting, transfers, cutting, given.shunting)
    if given.shunting and given.transfers and transfers:
        with attempt():
            shunting = assess_shunting(
                given.shunting,
                given.transfers,
                transfers,
                cutting,
                sorting_tracks=sorting.tracks if sorting else None,
                safety_factor=given.safety_factor,
                working_h=first_known(given.working_h),
            )
    if given.receiving:
        with attempt():
            receiving = size_receiving(given.receiving, transfers, shunting, first_known(given.working_h))
    if given.holding:
        with attempt():
            holding = size_holding(given.holding, shunting, given.safety_factor, first_known(given.working_h))
    if given.trips:
        with attempt():
            trips = plan_trips(given.trips, given.sorting)
    return TerminalPlan(
        given, handling, pace, transfers, sorting, shunting, receiving, holding, trips
    ), problems
