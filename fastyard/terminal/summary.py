"""A plan in words and rows, for people."""

from collections.abc import Callable, Mapping
from typing import Any

from fastyard.display import format_value
from fastyard.terminal.handling import Handling
from fastyard.terminal.pace import Pace
from fastyard.terminal.quantities import format_number
from fastyard.terminal.shunting import Shunting
from fastyard.terminal.sorting import HUMP_SPEEDS, Sorting
from fastyard.terminal.tracks import Holding, Receiving
from fastyard.terminal.transfers import Transfers
from fastyard.terminal.trips import Trips

_MOST_POINTS_NAMED = 12

TITLES = {
    "handling": "How long does handling take?",
    "pace": "Does handling keep pace with the ships and trains?",
    "transfers": "How many transfers arrive?",
    "sorting": "How many sorting tracks?",
    "shunting": "How loaded are the shunting locomotives?",
    "receiving": "How many receiving and dispatch tracks?",
    "holding": "How many holding tracks?",
    "trips": "How many trips a day to each loading point?",
}


def answers(results: Mapping[str, Any]) -> dict[str, str]:
    """A short answer for each question that has a result. `results` holds the fields of a `TerminalPlan`."""
    in_words: dict[str, Callable[[Any], str]] = {
        "handling": _handling,
        "pace": _pace,
        "transfers": _transfers,
        "sorting": _sorting,
        "shunting": _shunting,
        "receiving": _tracks_needed,
        "holding": _tracks_needed,
        "trips": _trips,
    }
    return {question: answer(results[question]) for question, answer in in_words.items() if results[question]}


def _tracks(count: int) -> str:
    return f"{count:,} track{'s' * (count != 1)}"


def _transfers(transfers: Transfers) -> str:
    count = format_number(transfers.transfers_per_day)
    return f"{count} a day, with {transfers.wagons_per_transfer:.4g} wagons on average."


def _sorting(sorting: Sorting) -> str:
    answer = f"{_tracks(sorting.tracks)} in a {sorting.yard.replace('_', ' ')} yard."
    if sorting.total_tracks > sorting.tracks:
        answer += f" With those for train formation and special uses, the yard has {sorting.total_tracks:,}."
    return answer


def _shunting(shunting: Shunting) -> str:
    if shunting.breakup_wait_h is None:
        return f"They are overloaded: their work needs {shunting.loco_load:.0%} of their working time."
    return (
        f"They are busy for {shunting.loco_load:.1%} of their working time, and a transfer waits "
        f"{shunting.breakup_wait_h:.3g} h for break-up on average."
    )


def _tracks_needed(result: Receiving | Holding) -> str:
    if result.tracks is None:
        return "No number of tracks is enough, because of an overload."
    return f"{_tracks(result.tracks)}."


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
        "deliveries reach or exceed the terminal's capacity": pace.throughput,
        "the first group is late for the ship": pace.groups,
        "there are too few empty vehicles": pace.empties,
    }
    found = [fault for fault, check in faults.items() if check and check.passes is False]
    return f"No: {'; '.join(found)}." if found else "Yes: no check fails."


def _trips(trips: Trips) -> str:
    counts = ", ".join(
        f"{point.trips} to {format_value(point.name)}" for point in trips.points[:_MOST_POINTS_NAMED]
    )
    if others := trips.points[_MOST_POINTS_NAMED:]:
        counts += f", and {sum(point.trips for point in others):,} to the other points"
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
            **({} if trips.loco_budget_h is None else {"with_no_budget": point.unbudgeted_trips}),
            "hours": point.loco_h,
            "accumulation": point.accumulation_cost,
            "waiting": point.waiting_cost,
            "locomotive": point.loco_cost,
            "total": point.daily_cost,
        }
        for point in trips.points
    ]
