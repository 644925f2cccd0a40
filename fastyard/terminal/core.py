"""Answers each question in a terminal's file, passing results from one to the next."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from fastyard.blocks import Block
from fastyard.config import as_scenario
from fastyard.errors import InputError, warn
from fastyard.files import PathLike
from fastyard.printing import Printable
from fastyard.terminal.handling import Handling, time_handling
from fastyard.terminal.pace import Pace, check_pace, mismatched_loads
from fastyard.terminal.quantities import TOLERANCE, Infeasible, first_known
from fastyard.terminal.scenario import TerminalScenario
from fastyard.terminal.shunting import Shunting, assess_shunting
from fastyard.terminal.sorting import Sorting, size_sorting
from fastyard.terminal.summary import plan_blocks
from fastyard.terminal.tracks import Holding, Receiving, size_holding, size_receiving
from fastyard.terminal.transfers import Transfers, count_transfers
from fastyard.terminal.trips import Trips, plan_trips
from fastyard.terminal.working import Working

_UNBOUNDED = "Waits grow without end, so no number of tracks is enough."
_TEXTS = ("section", "part", "quantity", "name", "formula", "working")
_SHEET = pl.Schema(
    dict.fromkeys(_TEXTS, pl.String()) | {"value": pl.Float64(), "unit": pl.String(), "equation": pl.String()}
)


@dataclass(frozen=True)
class TerminalPlan(Printable):
    """The answers to a terminal's questions. Printing the plan gives them in words.

    A question that the scenario does not ask has None for its answer. `help()` on an answer describes its
    fields. Money is in currency units (cu).

    Attributes
    ----------
    scenario : TerminalScenario
        The terminal that was sized.
    handling : Handling or None
        The hours that a group of wagons, a block train and a ship take.
    pace : Pace or None
        Whether handling keeps pace with the ships and trains.
    transfers : Transfers or None
        How many transfers arrive in a day, and how long a shunting move takes.
    sorting : Sorting or None
        The cheapest number of sorting tracks.
    shunting : Shunting or None
        The work and the load of the shunting locomotives.
    receiving : Receiving or None
        The number of receiving and dispatch tracks.
    holding : Holding or None
        The number of tracks for groups that await placement or removal.
    trips : Trips or None
        The cheapest number of trips a day to each loading point.

    Examples
    --------
    >>> holding = {"placement_service_h": 0.25, "removal_cv": 0.4, "groups_per_day": 12, "loco_load": 0.64}
    >>> size_terminal(TerminalScenario.from_dict({"fixed_breaks_h": 2, "holding": holding}))
    Terminal plan
    How many holding tracks? 2 tracks.
    worked_sheet(plan) shows the arithmetic.
    """

    scenario: TerminalScenario = field(repr=False)
    handling: Handling | None
    pace: Pace | None
    transfers: Transfers | None
    sorting: Sorting | None
    shunting: Shunting | None
    receiving: Receiving | None
    holding: Holding | None
    trips: Trips | None

    def _blocks(self) -> Iterator[Block]:
        return plan_blocks(self)

    @property
    def overloads(self) -> list[str]:
        """A sentence for each overload: locomotives or an exit with at least as much work as time."""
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
            f"{_UNBOUNDED} The load should be below 1: lower the exit's traffic or its headway_h."
            for line in (self.receiving.exits if self.receiving else ())
            if line.wait_h is None
        ]
        return found


def size_terminal(scenario: TerminalScenario | PathLike) -> TerminalPlan:
    """Answer every question that a terminal's file asks, by the formulas of Bagdonienė & Mazūra (2004).

    Parameters
    ----------
    scenario : TerminalScenario, str or path
        A loaded terminal, the path of a TOML file, or "terminal" for the built-in example.

    Returns
    -------
    TerminalPlan
        An answer for each table of the file.

    Raises
    ------
    InputError
        If `scenario` is not a valid terminal, or a question has no answer. For example, a budget of
        locomotive-hours may be too small for one trip to each loading point.

    Warns
    -----
    FastyardWarning
        If the locomotives or an exit are overloaded; the waits and tracks that depend on them are then None.
        Also if `[pace]` and `[handling]` give a ship or train different loads, or if `shipment_h` makes a
        cost of waiting negative.

    Examples
    --------
    >>> plan = size_terminal("terminal")
    >>> plan.sorting.tracks, plan.receiving.tracks, plan.holding.tracks
    (4, 1, 2)
    >>> {point.name: point.trips for point in plan.trips.points}
    {'PK1': 4, 'PK2': 3, 'port': 6}
    """
    scenario = as_scenario(TerminalScenario, scenario)
    plan, problems = partial_plan(scenario)
    if problems:
        raise InputError(problems[0])
    for overload in plan.overloads:
        warn("terminal-overloaded", overload)
    if scenario.pace and scenario.handling and plan.pace:
        for mismatch in mismatched_loads(scenario.pace, scenario.handling, plan.pace):
            warn("mismatched-loads", mismatch)
    for point in plan.trips.points if plan.trips else ():
        if point.waiting_cost < -TOLERANCE:
            warn(
                "negative-waiting-cost",
                f"The waiting cost at {point.name!r} is negative, because shipment_h is longer than the "
                f"{24 / point.trips:.4g} h between trips. The cost is too low, but the trips are right.",
            )
    return plan


def worked_sheet(plan: TerminalPlan | TerminalScenario | PathLike) -> pl.DataFrame:
    """Show each step of a terminal's plan with its formula and its arithmetic.

    Parameters
    ----------
    plan : TerminalPlan, TerminalScenario, str or path
        What `size_terminal` returned, or anything that it accepts, which is then sized first.

    Returns
    -------
    polars.DataFrame
        A row for each step, with these columns:

        - `section` and `part`: the question, such as "handling", and the part of its answer.
        - `quantity` and `name`: the step in words, and as a field of the plan.
        - `formula` and `working`: the formula with the names of the keys, and with their values.
        - `value` and `unit`: the result. A check is 1 if it passes and 0 if it fails.
          A result that an overload leaves open is null.
        - `equation`: its number in Bagdonienė & Mazūra (2004).

    Raises
    ------
    InputError
        If `plan` is not a plan, and `size_terminal` refuses it.

    Examples
    --------
    >>> sheet = worked_sheet("terminal")
    >>> sheet.filter(part="A ship").select("quantity", "working", "value", "unit").row(0)
    ('loading', '12,000 / (0.8 × 600)', 25.0, 'h')
    """
    if not isinstance(plan, TerminalPlan):
        plan = size_terminal(plan)
    parts: list[Working] = []
    partial_plan(plan.scenario, parts)
    return pl.DataFrame([row for part in parts for row in part.rows()], _SHEET)


def partial_plan(
    given: TerminalScenario, sheet: list[Working] | None = None
) -> tuple[TerminalPlan, list[str]]:
    """The plan less the questions with no answer, and why not. Later problems may follow from the first."""
    problems: list[str] = []
    shared = {"safety_factor": given.safety_factor, "working_h": given.working_h}
    shared |= given.cutting.coefficients()._asdict()

    def answer(question: str, find: Callable[..., Any], *earlier: object) -> Any:
        """None if the question is not asked, or has no answer."""
        try:
            if inputs := getattr(given, question):
                return find(inputs, *earlier, Working(question, sheet).part(None, **shared))
        except Infeasible as problem:
            problems.append(str(problem))
        return None

    handling = answer("handling", time_handling)
    pace = answer("pace", check_pace, given.handling, handling)
    transfers = answer("transfers", count_transfers)
    sorting = shunting = None
    if transfers:
        sorting = answer("sorting", size_sorting, transfers, given.shunting)
        shunting = answer("shunting", assess_shunting, given.transfers, transfers, sorting and sorting.tracks)
    receiving = answer("receiving", size_receiving, transfers, shunting)
    holding = answer("holding", size_holding, shunting)
    trips = answer("trips", plan_trips, given.sorting)
    plan = TerminalPlan(given, handling, pace, transfers, sorting, shunting, receiving, holding, trips)
    return plan, problems
