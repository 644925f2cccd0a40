"""A plan as a worked sheet: each result beside its formula, with the numbers put in."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import polars as pl

from fastyard.config import Section
from fastyard.files import PathLike
from fastyard.terminal import sheet_lines
from fastyard.terminal.core import TerminalPlan, size_terminal
from fastyard.terminal.handling import Handling, HandlingInputs
from fastyard.terminal.pace import Pace, PaceInputs
from fastyard.terminal.quantities import format_number, total
from fastyard.terminal.scenario import TerminalScenario
from fastyard.terminal.sheet_lines import SheetLine
from fastyard.terminal.shunting import Shunting, ShuntingInputs
from fastyard.terminal.sorting import HUMP_SPEEDS, HUMP_SWITCHES, Sorting, SortingInputs
from fastyard.terminal.tracks import Holding, HoldingInputs, Receiving, ReceivingInputs
from fastyard.terminal.transfers import SHORT_MOVE_M, TransferInputs, Transfers
from fastyard.terminal.trips import TripInputs, Trips

_TEXTS = ("section", "part", "quantity", "name", "formula", "working")
_SCHEMA = pl.Schema(
    dict.fromkeys(_TEXTS, pl.String()) | {"value": pl.Float64(), "unit": pl.String(), "equation": pl.String()}
)
_NAME = re.compile(r"[a-z_]++(?!\()")
_SYMBOLS = {" ** 2": "²", " ** ": "^", " * ": " × ", " - ": " − ", " <= ": " ≤ ", "sqrt": "√"}

Row = dict[str, Any]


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
    scenario = plan.scenario
    shared = {"safety_factor": scenario.safety_factor, "working_h": scenario.working_h}
    shared |= scenario.cutting.coefficients()._asdict() | _values_of(plan.transfers)
    sections: dict[str, Callable[[Any, Any], Iterator[Row]]] = {
        "handling": _handling,
        "pace": partial(_pace, shared=shared, equipment=scenario.handling),
        "transfers": partial(_transfers, shared=shared),
        "sorting": partial(_sorting, shared=shared),
        "shunting": partial(_shunting, shared=shared, flow=scenario.transfers),
        "receiving": partial(_receiving, shared=shared),
        "holding": partial(_holding, shared=shared),
        "trips": partial(_trips, sorting=scenario.sorting),
    }
    rows = [
        {"section": name} | row
        for name, rows_of in sections.items()
        if getattr(plan, name)
        for row in rows_of(getattr(scenario, name), getattr(plan, name))
    ]
    return pl.DataFrame(rows, _SCHEMA)


def with_maths_symbols(formula: str) -> str:
    """Python's operators as they are written on paper."""
    for plain, sign in _SYMBOLS.items():
        formula = formula.replace(plain, sign)
    return formula


def _values_of(*sources: object) -> dict[str, Any]:
    """The values that inputs and results hold, with a later source over an earlier one."""
    fields = (vars(source) for source in sources if source is not None)
    return {name: value for values in fields for name, value in values.items() if value is not None}


def _rows(
    part: str, lines: Iterable[SheetLine], given: Section | None, result: object, others: Row
) -> Iterator[Row]:
    """`others` holds whatever the formulas name that neither the inputs nor the result do."""
    stated = _values_of(given)
    values = others | stated | ({} if result is None else vars(result))
    for line in lines:
        formula, working = (None, "given") if line.name in stated else _substituted(line.formula, values)
        value = values[line.name]
        yield {
            "part": part,
            "quantity": line.words,
            "name": line.name,
            "formula": formula,
            "working": None if value is None else working,
            "value": None if value is None else float(value),
            "unit": line.unit,
            "equation": line.equation or None,
        }


def _substituted(formula: str, values: Row) -> tuple[str | None, str | None]:
    """The formula in names and in numbers."""
    if not formula:
        return None, None
    formula = with_maths_symbols(formula)
    if any(values[name] is None for name in _NAME.findall(formula)):
        return formula, None
    return formula, _NAME.sub(lambda name: format_number(total(values[name[0]])), formula)


def _handling(given: HandlingInputs, result: Handling) -> Iterator[Row]:
    if result.vehicle:
        yield from _rows("A group of wagons", sheet_lines.VEHICLE, given.vehicle, result.vehicle, {})
    if result.train and given.train:
        if given.train.placements is None:
            loading = [sheet_lines.LOADING_BY_WAGONS]
        else:
            loading = [sheet_lines.MEAN_PLACEMENT, sheet_lines.LOADING_BY_PLACEMENTS]
        full_placement = {
            "placement_wagons": given.vehicle and given.vehicle.wagons,
            "full_loading_h": result.vehicle and result.vehicle.loading_h,
        }
        lines = [sheet_lines.PLACEMENTS, *loading, sheet_lines.TRAIN]
        yield from _rows("A block train", lines, given.train, result.train, full_placement)
    if result.ship:
        yield from _rows("A ship", sheet_lines.SHIP, given.ship, result.ship, {})


def _pace(given: PaceInputs, result: Pace, shared: Row, equipment: HandlingInputs | None) -> Iterator[Row]:
    period = _values_of(given)
    for title, inputs, mode in (("Ships", given.ship, result.ship), ("Trains", given.train, result.train)):
        if mode and inputs and inputs.departures:
            yield from _rows(f"{title} arriving", sheet_lines.INTERVAL, None, mode.arrivals, period)
            yield from _rows(f"{title} leaving", sheet_lines.INTERVAL, None, mode.departures, period)
        elif mode:
            yield from _rows(
                f"{title}, arriving and leaving", sheet_lines.INTERVAL, None, mode.arrivals, period
            )
    if result.throughput:
        lines, lifting = list(sheet_lines.THROUGHPUT), {}
        if vehicle := equipment and equipment.vehicle:
            rate = total(vehicle.equipment_t_per_h)
            lifting = {"equipment_t_per_h": rate, "lifting_t_per_day": rate * (shared["working_h"] or 0)}
        else:
            lines = [line for line in lines if line.name != "lifting_t_per_day"]
        part = f"Throughput, limited by {result.throughput.bottleneck}"
        yield from _rows(part, lines, given.throughput, result.throughput, shared | period | lifting)
    if groups := result.groups:
        for earlier, due_h in enumerate(groups.due_h):
            line = sheet_lines.GROUP_DUE._replace(words=f"group {earlier + 1} {sheet_lines.GROUP_DUE.words}")
            known = {"earlier_groups": earlier, "due_h": due_h, "handling_h": groups.handling_h}
            yield from _rows("Groups for a ship", [line], given.groups, None, known)
        if groups.passes is not None:
            yield from _rows("Groups for a ship", [sheet_lines.GROUPS_READY], given.groups, groups, {})
    if result.empties:
        yield from _rows("Empty vehicles", sheet_lines.EMPTIES, given.empties, result.empties, {})


def _transfers(given: TransferInputs, result: Transfers, shared: Row) -> Iterator[Row]:
    flow = sheet_lines.FLOW if given.transfers_per_day is None else ()
    move = sheet_lines.SHORT_MOVE if result.move_distance_m <= SHORT_MOVE_M else sheet_lines.LONG_MOVE
    yield from _rows("The daily flow", [*flow, *sheet_lines.TRANSFERS, move], given, result, shared)


def _sorting(given: SortingInputs, result: Sorting, shared: Row) -> Iterator[Row]:
    yield from _rows("Any yard", sheet_lines.SORTING, given, result, shared)
    known = shared | _values_of(given, result)
    if result.flat:
        yield from _rows("Flat yard", sheet_lines.FLAT, None, result.flat, known)
    for kind, (base, gain) in HUMP_SPEEDS.items():
        if hump := getattr(result, kind):
            cheapest = next(point for point in hump.curve if point.tracks == hump.tracks)
            own = _values_of(cheapest) | {"speed_base": base, "speed_gain": gain, "switches": HUMP_SWITCHES}
            part = kind.replace("_", " ").capitalize()
            yield from _rows(part, sheet_lines.HUMP, getattr(given, kind), hump, known | own)


def _shunting(
    given: ShuntingInputs, result: Shunting, shared: Row, flow: TransferInputs | None
) -> Iterator[Row]:
    shares = given.destination_shares or []
    known = shared | _values_of(flow)
    known["squared_shares"] = sum((share / sum(shares)) ** 2 for share in shares)
    cuts = sheet_lines.CUTS if given.breakup_h is None else ()
    yield from _rows(
        "A transfer", [sheet_lines.DESIGN_WAGONS, *cuts, *sheet_lines.TRANSFER_WORK], given, result, known
    )
    for inputs, area in zip(given.areas, result.areas, strict=True):
        moves = sheet_lines.AREA_MOVES if inputs.group_makeup_h is None else ()
        lines = [*moves, sheet_lines.AREA_MAKEUP]
        yield from _rows(f"Area {area.name}", lines, inputs, area, shared | _values_of(given, result))
    yield from _rows("The locomotives", sheet_lines.LOCOS, given, result, shared)


def _receiving(given: ReceivingInputs, result: Receiving, shared: Row) -> Iterator[Row]:
    for inputs, line in zip(given.exits, result.exits, strict=True):
        yield from _rows(f"Exit {line.name}", sheet_lines.EXIT, inputs, line, {})
    yield from _rows("The tracks", sheet_lines.RECEIVING, given, result, shared)


def _holding(given: HoldingInputs, result: Holding, shared: Row) -> Iterator[Row]:
    yield from _rows("The tracks", sheet_lines.HOLDING, given, result, shared)


def _trips(given: TripInputs, result: Trips, sorting: SortingInputs | None) -> Iterator[Row]:
    known = _values_of(sorting, given, result)
    if given.loco_budget_h:
        root_sum = sum(math.sqrt(point.wagon_weight * point.trip_h) for point in result.points)
        yield from _rows("The budget", sheet_lines.BUDGET, given, result, {"root_sum": root_sum})
    for inputs, point in zip(given.points, result.points, strict=True):
        if point.trips:
            trip = sheet_lines.TRIP_BY_ROUTE if inputs.running_h is None else sheet_lines.TRIP
            yield from _rows(f"Point {point.name}", [trip, *sheet_lines.POINT], inputs, point, known)
