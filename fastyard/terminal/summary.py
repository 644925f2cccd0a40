"""A plan as the blocks that a command and a notebook show."""

import re
import textwrap
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import polars as pl

from fastyard.blocks import Block, Code, Heading, Paragraph, Table
from fastyard.display import counted, format_value
from fastyard.terminal.handling import Handling
from fastyard.terminal.pace import Pace
from fastyard.terminal.quantities import format_number
from fastyard.terminal.shunting import Shunting
from fastyard.terminal.sorting import HUMP_SPEEDS, Sorting
from fastyard.terminal.tracks import Holding, Receiving
from fastyard.terminal.transfers import Transfers
from fastyard.terminal.trips import Trips

if TYPE_CHECKING:
    from fastyard.terminal.core import TerminalPlan

_MOST_POINTS_NAMED = 12
_QUANTITY_WIDTH, _VALUE_WIDTH, _UNIT_WIDTH = 25, 9, 9
# Long working breaks only before a sign.
_BREAK = re.compile(r" (?=[+−/≤<\[]|× [(a-z])")
_FLAT_COST_NOTES = (
    "A flat yard's cost leaves out whatever does not change with the number of tracks.",
    "Use it to choose that number, but not as a budget or to compare with a hump.",
)

_TITLES = {
    "handling": "How long does handling take?",
    "pace": "Does handling keep pace with the ships and trains?",
    "transfers": "How many transfers arrive?",
    "sorting": "How many sorting tracks?",
    "shunting": "How loaded are the shunting locomotives?",
    "receiving": "How many receiving and dispatch tracks?",
    "holding": "How many holding tracks?",
    "trips": "How many trips a day to each loading point?",
}


def plan_blocks(plan: "TerminalPlan") -> Iterator[Block]:
    """Each question with its answer."""
    yield Heading(f"Terminal plan: {plan.scenario.name}" if plan.scenario.name else "Terminal plan")
    for question, answer in _answers(plan).items():
        yield Paragraph(f"{_TITLES[question]} {answer}")
    money = "Money is in currency units (cu). " if plan.trips else ""
    yield Paragraph(f"{money}worked_sheet(plan) shows the arithmetic.")


def sheet_blocks(
    plan: "TerminalPlan", sheet: pl.DataFrame, width: int, with_formulas: bool
) -> Iterator[Block]:
    """The worked sheet in lines of `width` letters, and then the answers."""
    yield Heading(format_value(plan.scenario.name or "Terminal"))
    yield Paragraph(
        "Each line gives a result, its unit and its arithmetic. The answers in words are at the end."
    )
    yield Paragraph("Money is in currency units (cu). [3] means equation 3 of Bagdonienė & Mazūra (2004).")
    answers = _answers(plan)
    for section in answers:
        yield Heading(_TITLES[section])
        for (part,), rows in sheet.filter(section=section).group_by("part", maintain_order=True):
            steps = (_step(row, width, with_formulas) for row in rows.to_dicts())
            yield Code("\n".join([f"  {format_value(part)}", *steps]))
        if section == "sorting" and plan.sorting:
            notes = _FLAT_COST_NOTES if plan.sorting.flat else ()
            yield Table(
                _cost_curves(plan.sorting), "Yearly cost (cu). A star marks the cheapest.", notes=notes
            )
        if section == "trips" and plan.trips:
            yield Table(_trip_rows(plan.trips), "Trips and their costs (cu/day)")
    yield Heading("Answers")
    for section, answer in answers.items():
        yield Code(f"  {_TITLES[section]}\n" + textwrap.indent(textwrap.fill(answer, width - 4), " " * 4))


def _step(row: dict[str, Any], width: int, with_formulas: bool) -> str:
    """The quantity, its value and its unit, with the working folded into the room on their right."""
    if row["value"] is None:
        value, unit = "none", ""
    elif row["name"] == "passes":
        value, unit = format_value(bool(row["value"])), ""
    else:
        value, unit = format_number(row["value"]), row["unit"]
    result = f"    {row['quantity']:<{_QUANTITY_WIDTH}}{value:>{_VALUE_WIDTH}} {unit:<{_UNIT_WIDTH}} "
    working = " ".join(filter(None, [row["working"], row["equation"] and f"[{row['equation']}]"]))
    texts = [row["formula"] or "", working] if with_formulas else [working]
    lines = [line for text in texts for line in _wrapped(text, width - len(result))]
    return (result + ("\n" + " " * len(result)).join(lines)).rstrip()


def _wrapped(text: str, width: int) -> list[str]:
    lines: list[str] = []
    for piece in filter(None, _BREAK.split(text)):
        if lines and len(lines[-1]) + 1 + len(piece) <= width:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines


def _answers(plan: "TerminalPlan") -> dict[str, str]:
    """A short answer for each question that has a result."""
    results = vars(plan)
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


def _transfers(transfers: Transfers) -> str:
    count = format_number(transfers.transfers_per_day)
    return f"{count} a day, with {transfers.wagons_per_transfer:.4g} wagons on average."


def _sorting(sorting: Sorting) -> str:
    answer = f"{counted(sorting.tracks, 'tracks')} in a {sorting.yard.replace('_', ' ')} yard."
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
    return f"{counted(result.tracks, 'tracks')}."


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


def _cost_curves(sorting: Sorting) -> list[dict[str, Any]]:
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


def _trip_rows(trips: Trips) -> list[dict[str, Any]]:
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
