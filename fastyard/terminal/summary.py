"""A plan in words and rows, for people."""

from collections.abc import Iterator
from typing import Any

from fastyard.display import spell
from fastyard.terminal.handling import Handling
from fastyard.terminal.pace import Pace
from fastyard.terminal.plan import TerminalPlan
from fastyard.terminal.sheet import format_number
from fastyard.terminal.sorting import HUMP_SPEEDS, Sorting
from fastyard.terminal.trips import Trips

TITLES = {
    "handling": "How long does handling take?",
    "pace": "Do the modes keep pace?",
    "transfers": "How many transfers arrive?",
    "sorting": "How many sorting tracks?",
    "shunting": "How loaded are the shunting locomotives?",
    "receiving": "How many receiving and dispatch tracks?",
    "holding": "How many holding tracks?",
    "trips": "How many trips a day to each loading point?",
}
_OVERLOADED = "No number of tracks is enough, because of an overload."


def answers(plan: TerminalPlan) -> dict[str, str]:
    """A short answer for each section of the plan."""
    return dict(_answers(plan))


def _answers(plan: TerminalPlan) -> Iterator[tuple[str, str]]:
    if plan.handling:
        yield "handling", _handling(plan.handling)
    if plan.pace:
        yield "pace", _pace(plan.pace)
    if transfers := plan.transfers:
        yield (
            "transfers",
            f"{format_number(transfers.transfers_per_day)} a day, of {transfers.wagons_per_transfer:.4g} wagons.",
        )
    if sorting := plan.sorting:
        kind = sorting.yard.replace("_", " ")
        yield (
            "sorting",
            f"{_tracks(sorting.tracks)} in a {kind} yard, which has {sorting.total_tracks} in all.",
        )
    if shunting := plan.shunting:
        wait_h = shunting.breakup_wait_h
        outcome = "they are overloaded" if wait_h is None else f"a transfer waits {wait_h:.3g} h for break-up"
        yield "shunting", f"The load is {shunting.loco_load:.3g}: {outcome}."
    for name, result in (("receiving", plan.receiving), ("holding", plan.holding)):
        if result:
            yield name, _OVERLOADED if result.tracks is None else f"{_tracks(result.tracks)}."
    if plan.trips:
        yield "trips", _trips(plan.trips)


def _tracks(count: int) -> str:
    return f"{count:,} track{'s' * (count != 1)}"


def _handling(handling: Handling) -> str:
    modes = {"a group of wagons": handling.vehicle, "a block train": handling.train, "a ship": handling.ship}
    return (
        ", ".join(f"{format_number(time.handling_h)} h for {mode}" for mode, time in modes.items() if time)
        + "."
    )


def _pace(pace: Pace) -> str:
    faults = {
        "ships take longer to handle than their design interval": pace.ship,
        "trains take longer to handle than their design interval": pace.train,
        "deliveries reach the terminal's capacity": pace.throughput,
        "the first group is late for the ship": pace.groups,
        "there are too few empty vehicles": pace.empties,
    }
    found = [fault for fault, check in faults.items() if check and check.passes is False]
    return f"No: {'; '.join(found)}." if found else "Yes: no check fails."


def _trips(trips: Trips) -> str:
    counts = ", ".join(f"{point.trips} to {spell(point.name)}" for point in trips.points)
    hours = format_number(trips.loco_h) + (
        "" if trips.loco_budget_h is None else f" of {format_number(trips.loco_budget_h)}"
    )
    answer = (
        f"{counts}. They take {hours} locomotive-hours and cost {format_number(trips.daily_cost)} cu a day."
    )
    cost, free_h = trips.unbudgeted_daily_cost, trips.unbudgeted_loco_h
    if cost is not None and free_h is not None and cost < trips.daily_cost:
        answer += (
            f" With no budget they would take {format_number(free_h)} h and cost {format_number(cost)} cu."
        )
    return answer


def cost_curves(sorting: Sorting) -> list[dict[str, Any]]:
    """A row for each number of tracks, with each yard's yearly cost. A star marks the cheapest."""
    rows: dict[int, dict[str, Any]] = {}
    for kind in ("flat", *HUMP_SPEEDS):
        if yard := getattr(sorting, kind):
            for point in yard.curve:
                mark = " *" if point.tracks == yard.tracks else "  "
                rows.setdefault(point.tracks, {"tracks": point.tracks})[kind] = (
                    f"{point.yearly_cost:,.1f}{mark}"
                )
    return list(rows.values())


def trip_rows(trips: Trips) -> list[dict[str, Any]]:
    """A row a point, with the parts of its cost."""
    return [
        {
            "point": point.name,
            "trips": point.trips,
            **({} if trips.loco_budget_h is None else {"unbudgeted": point.unbudgeted_trips}),
            "loco_h": point.loco_h,
            "accumulation": point.accumulation_cost,
            "waiting": point.waiting_cost,
            "loco": point.loco_cost,
            "total": point.daily_cost,
        }
        for point in trips.points
    ]
