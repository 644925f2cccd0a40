"""A sequencing as the blocks that a command, a notebook and a page show."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import polars as pl
from rich.cells import cell_len, set_cell_size

from fastyard.blocks import Block, Code, Heading, Lead, Paragraph, Table
from fastyard.display import format_value

if TYPE_CHECKING:
    from fastyard.sequencing.core import Sequencing
    from fastyard.sequencing.spread import FinishSpread

_MOST_PRINTED_CELLS = 2_000
_WIDTH = 79
_MOST_LETTERS = 18
# Neighbouring trains take turns, so that their bars stay apart.
_FILLS, _IDLE = "█▒", "·"


def clock(minutes: float) -> str:
    """Minutes to three decimals at most. They keep their fraction however large they are."""
    return f"{minutes:,.3f}".rstrip("0").rstrip(".")


def sequence_blocks(result: "Sequencing") -> Iterator[Block]:
    """The whole result, with a Gantt chart of characters."""
    yield from answer_blocks(result)
    if result.order:
        yield from schedule_blocks(result, _MOST_PRINTED_CELLS)
        yield from crew_blocks(result)
        yield Heading("Gantt chart")
        yield Code(_text_gantt(result))


def answer_blocks(result: "Sequencing") -> Iterator[Block]:
    """The order, and what it achieves."""
    if result.order:
        yield Paragraph(
            f"Best order{'' if result.proven_optimal else ' found'}: {format_value(result.order)}"
        )
    yield Lead(_headline(result))


def _headline(result: "Sequencing") -> str:
    """The makespan, the saving, and how sure it is that no order does better."""
    if not result.order:
        return "There are no trains, so the makespan is 0 min."
    finish = f"The last train is ready after {clock(result.makespan_min)} min"
    if result.saving_min:
        share = result.saving_min / result.given_makespan_min
        finish += (
            f", {clock(result.saving_min)} min ({share:.1%}) sooner than the "
            f"{clock(result.given_makespan_min)} min of the given order."
        )
    else:
        finish += ", the same as in the given order."
    if result.proven_optimal:
        proof = "Johnson's rule" if result.method == "johnson" else "branch and bound"
        return f"{finish} This is proven optimal, by {proof}."
    gap = 1 - result.lower_bound_min / result.makespan_min
    return (
        f"{finish} This is not proven optimal, but no order can beat {clock(result.lower_bound_min)} min, "
        f"which is {gap:.1%} less."
    )


def crew_blocks(result: "Sequencing") -> Iterator[Block]:
    """Each crew's work, the last crew's idle time and the trains' dwell."""
    totals = (
        f"The last crew stands idle for {clock(result.idle_min)} min. "
        f"The trains dwell for {clock(result.total_dwell_min)} min in all."
    )
    yield Table(result.crews, "Crews", notes=[totals])


def schedule_blocks(result: "Sequencing", most_cells: int) -> Iterator[Block]:
    """A row a train, with a cell such as `27–51` for each operation."""
    if result.schedule.height > most_cells:
        yield Paragraph("The schedule is too long to show. --out FILE.csv writes it.")
        return
    rows: dict[int, dict[str, Any]] = {}
    columns = result.schedule.select("position", "train", "operation", "start_min", "end_min")
    for position, train, operation, start_min, end_min in columns.iter_rows():
        row = rows.setdefault(position, {"#": position, "train": train})
        row[f"{operation} " if operation in ("#", "train") else operation] = (
            f"{clock(start_min)}–{clock(end_min)}"
        )
    yield Table(list(rows.values()), "Schedule (min)", raw_headings=True)


def spread_blocks(spread: "FinishSpread") -> Iterator[Block]:
    """Whether the best order's lead survives when durations vary."""
    saving = spread.saving_min
    yield Heading("Makespan when durations vary")
    yield Paragraph(
        f"Over {spread.runs.height:,} replications the best order saves {format_value(saving.mean)} "
        f"min on average (95% interval {format_value(saving.low)} to {format_value(saving.high)}). "
        f"It finishes earlier than the given order in {spread.earlier_share:.1%} of them, "
        f"and later in {spread.later_share:.1%}."
    )
    margin = (pl.col("high_min") - pl.col("mean_min")).alias("±_min")
    rows = spread.summary.select("order", "mean_min", margin, "sd_min", "p5_min", "p50_min", "p95_min")
    legend = "± is the 95% interval of the mean, sd the standard deviation, and p5 to p95 are percentiles."
    yield Table(rows, notes=[legend])


def _text_gantt(result: "Sequencing") -> str:
    """A line a crew, from 0 to the makespan. A bar bears its train's name if that fits."""
    operations = [format_value(operation) for operation in result.crews["operation"]]
    margin = min(max(map(cell_len, operations)), _MOST_LETTERS)
    width = _WIDTH - margin - 1
    scale = width / (result.makespan_min or 1)
    lines = []
    for row, operation in enumerate(operations):
        work = result.schedule.gather_every(len(operations), row).select("train", "start_min", "end_min")
        line, drawn, bars = "", 0, 0
        for train, start_min, end_min in work.iter_rows():
            start, end = round(start_min * scale), round(end_min * scale)
            if end > start:
                line += _IDLE * (start - drawn) + _bar(format_value(train), end - start, _FILLS[bars % 2])
                drawn, bars = end, bars + 1
        lines.append(f"{set_cell_size(operation, margin)} {line}")
    lines.append(" " * margin + " 0" + f"{clock(result.makespan_min)} min".rjust(width - 1))
    return "\n".join(lines)


def _bar(name: str, length: int, fill: str) -> str:
    spare = length - cell_len(name) - 2
    return fill * length if spare < 2 else f"{fill * (spare // 2)} {name} {fill * (spare - spare // 2)}"
