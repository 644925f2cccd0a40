"""The best order of a table of trains, or every order."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from fastyard.errors import InputError
from fastyard.sequencing.durations import durations_of
from fastyard.sequencing.johnson import johnson_is_optimal, johnson_order
from fastyard.sequencing.schedule import crews_of, end_times, schedule_of, tidy

MAX_SECONDS = 7 * 24 * 3600
MAX_LISTED_TRAINS = 8
_LISTED_AT_ONCE = 2_000


@dataclass(frozen=True)
class Sequencing:
    """The best order found, beside the given one. Minutes count from when all the trains stand ready.

    The makespan is when the last train is finished, and no order beats `lower_bound_min`. `idle_min` is the
    last crew's. `total_dwell_min` sums the trains' finishing times; it is reported, not minimised.
    """

    order: tuple[str, ...]
    makespan_min: float
    lower_bound_min: float
    proven_optimal: bool
    method: Literal["johnson", "search"]
    given_makespan_min: float
    saving_min: float
    idle_min: float
    total_dwell_min: float
    crews: pl.DataFrame
    schedule: pl.DataFrame
    given_schedule: pl.DataFrame


def check_seed(seed: int) -> None:
    """Refuse a seed that NumPy would."""
    if seed < 0:
        raise InputError(f"seed = {seed}: should be at least 0.")


def sequence_trains(durations: pl.DataFrame, *, seconds: float = 10, seed: int = 1) -> Sequencing:
    """Find the order, common to all operations, that finishes the last train soonest.

    `durations` has the trains' names first, then a column of minutes for each operation. The search returns
    as soon as an order is proven optimal, or else after `seconds`.
    """
    if not 0 <= seconds <= MAX_SECONDS:
        raise InputError(f"seconds = {seconds:g}: should be from 0 to {MAX_SECONDS:,}.")
    check_seed(seed)
    table = durations_of(durations)
    ticks, tick_min = table.in_ticks()
    by_rule = johnson_is_optimal(ticks)
    if by_rule:
        order, bound_ticks = johnson_order(ticks), None
    else:
        from fastyard.sequencing.search import search  # Numba is slow to import

        order, bound_ticks = search(ticks, seconds, seed)

    ends = end_times(table.minutes[order])
    makespan_min = float(tidy(ends.max(initial=0)))
    given_min = float(tidy(end_times(table.minutes).max(initial=0)))
    bound_min = math.inf if bound_ticks is None else float(tidy(bound_ticks * tick_min))
    crews = crews_of(table, ends)
    return Sequencing(
        order=tuple(table.trains[train] for train in order),
        makespan_min=makespan_min,
        lower_bound_min=min(makespan_min, bound_min),
        proven_optimal=bound_ticks is None,
        method="johnson" if by_rule else "search",
        given_makespan_min=given_min,
        saving_min=float(tidy(max(0, given_min - makespan_min))),
        idle_min=crews["idle_min"][-1],
        total_dwell_min=float(tidy(ends[:, -1].sum())),
        crews=crews,
        schedule=schedule_of(table, order),
        given_schedule=schedule_of(table, np.arange(len(order))),
    )


def all_orders(durations: pl.DataFrame) -> pl.DataFrame:
    """A row for every order of up to eight trains, the given one first.

    The columns are `order`, `makespan_min`, `idle_min`, `total_dwell_min` and `optimal`.
    """
    table = durations_of(durations)
    trains = len(table.trains)
    if trains > MAX_LISTED_TRAINS:
        raise InputError(
            f"{trains:,} trains have too many orders to list. The limit is {MAX_LISTED_TRAINS} trains, "
            f"which have {math.factorial(MAX_LISTED_TRAINS):,}. Leave out --all to find the best."
        )
    orders = np.array(list(itertools.permutations(range(trains))), np.int64)
    lots = np.array_split(orders, math.ceil(len(orders) / _LISTED_AT_ONCE))
    finishes = np.concatenate([end_times(table.minutes[lot])[..., -1].copy() for lot in lots])
    makespans = finishes.max(axis=1, initial=0)
    return pl.DataFrame(
        {
            "order": pl.Series(np.array(table.trains, object)[orders].tolist(), dtype=pl.List(pl.String)),
            "makespan_min": tidy(makespans),
            "idle_min": tidy(makespans - table.minutes[:, -1].sum()),
            "total_dwell_min": tidy(finishes.sum(axis=1)),
        }
    ).with_columns(optimal=pl.col("makespan_min") == pl.col("makespan_min").min())
