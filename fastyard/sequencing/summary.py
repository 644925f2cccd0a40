"""A sequencing in words and rows, for the terminal and for the page."""

from typing import Any

import polars as pl

from fastyard.display import spell
from fastyard.sequencing.ordering import Sequencing
from fastyard.sequencing.spread import FinishSpread


def clock(minutes: float) -> str:
    """Minutes to three decimals at most. They keep their fraction however large they are."""
    return f"{minutes:,.3f}".rstrip("0").rstrip(".")


def headline(result: Sequencing) -> str:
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


def totals(result: Sequencing) -> str:
    """The last crew's idle time and the trains' dwell."""
    return (
        f"The last crew stands idle for {clock(result.idle_min)} min. "
        f"The trains dwell for {clock(result.total_dwell_min)} min in all."
    )


def schedule_rows(result: Sequencing) -> list[dict[str, Any]]:
    """A row a train, with a cell such as `27–51` for each operation. The keys are headings."""
    rows: dict[int, dict[str, Any]] = {}
    columns = result.schedule.select("position", "train", "operation", "start_min", "end_min")
    for position, train, operation, start_min, end_min in columns.iter_rows():
        row = rows.setdefault(position, {"#": position, "train": train})
        row[f"{operation} " if operation in ("#", "train") else operation] = (
            f"{clock(start_min)}–{clock(end_min)}"
        )
    return list(rows.values())


def spread_rows(spread: FinishSpread) -> pl.DataFrame:
    """The summary, with each mean's interval as a half-width."""
    margin = (pl.col("high_min") - pl.col("mean_min")).alias("±_min")
    return spread.summary.select("order", "mean_min", margin, "sd_min", "p5_min", "p50_min", "p95_min")


def spread_verdict(spread: FinishSpread) -> str:
    """Whether the best order's lead survives the spread."""
    saving = spread.saving_min
    return (
        f"Over {spread.runs.height:,} replications the best order saves {spell(saving.mean)} min on average "
        f"(95% interval {spell(saving.low)} to {spell(saving.high)}). It finishes earlier than the "
        f"given order in {spread.earlier_share:.1%} of them, and later in {spread.later_share:.1%}."
    )
