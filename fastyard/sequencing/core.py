"""The best order of a table of trains, or every order."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl

from fastyard.blocks import Block, Heading, Paragraph
from fastyard.errors import InputError, wording
from fastyard.printing import Printable
from fastyard.sequencing import summary
from fastyard.sequencing.durations import durations_of
from fastyard.sequencing.johnson import johnson_is_optimal, johnson_order
from fastyard.sequencing.schedule import crews_of, end_times, schedule_of, tidy
from fastyard.tables import TableReading, reading_of

MAX_SECONDS = 7 * 24 * 3600
MAX_LISTED_TRAINS = 8
_LISTED_AT_ONCE = 2_000


@dataclass(frozen=True)
class Sequencing(Printable):
    """The best order found, beside the given one. Times are minutes from minute 0 of the ready times.

    Attributes
    ----------
    order : tuple of str
        The trains' names, first to last.
    makespan_min, lower_bound_min : float
        When the last train is finished, and a time that no order beats.
    proven_optimal : bool
        Whether the bound has reached the makespan.
    method : {"johnson", "search"}
        How the order was found.
    given_makespan_min, saving_min : float
        The makespan of the table's own order, and the difference.
    idle_min : float
        The last crew's idle time.
    total_dwell_min : float
        The sum of the trains' times from ready to finished. It is reported, not minimised.
    crews, schedule, given_schedule : polars.DataFrame
        A row an operation; and a row for each train and operation, in the best and in the given order.
        In a schedule, `wait_min` is how long the train waited for the start, and `idle_min` the crew.
    reading : TableReading or None
        What was taken from the file, if the durations came straight from `read_durations`.

    Examples
    --------
    >>> from fastyard import read_durations
    >>> best = sequence_trains(read_durations("sequencing"))
    >>> best.order, best.makespan_min, best.saving_min
    (('2', '1', '3'), 202.0, 6.0)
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
    reading: TableReading | None = field(default=None, compare=False)

    def _blocks(self) -> Iterator[Block]:
        yield Heading("Train sequence")
        yield from summary.answer_blocks(self)
        yield from summary.crew_blocks(self)
        yield Paragraph("The times are in .schedule.")


def check_seed(seed: int) -> None:
    """Refuse a seed that NumPy would."""
    if seed < 0:
        raise InputError(f"seed = {seed}: should be at least 0.")


def sequence_trains(durations: pl.DataFrame, *, seconds: float = 10, seed: int = 1) -> Sequencing:
    """Find the order, common to all operations, that finishes the last train soonest.

    Parameters
    ----------
    durations : polars.DataFrame
        The trains' names, in the column `train` or else the first, and a column of minutes for each
        operation. A column `ready_min` holds each train's earliest start.
    seconds : float
        How long to search. The search returns as soon as an order is proven optimal.
    seed : int
        Seeds the search.

    Returns
    -------
    Sequencing
        The order, its makespan and its schedule, beside those of the table's own order.

    Raises
    ------
    InputError
        If a duration is missing or negative, or a name is repeated.

    Warns
    -----
    FastyardWarning
        If a column, such as `wagons`, was left out because it is no operation.

    Examples
    --------
    >>> import polars as pl
    >>> trains = pl.DataFrame({"train": ["A", "B"], "ready_min": [30, 0], "formation_min": [20, 20]})
    >>> best = sequence_trains(trains)
    >>> best.order, best.makespan_min, best.proven_optimal
    (('B', 'A'), 50.0, True)
    """
    if not 0 <= seconds <= MAX_SECONDS:
        raise InputError(f"seconds = {seconds:g}: should be from 0 to {MAX_SECONDS:,}.")
    check_seed(seed)
    table = durations_of(durations)
    ticks, ready, tick_min = table.in_ticks()
    # Johnson's rule knows nothing of ready times, so it holds only if they are all the same.
    by_rule = johnson_is_optimal(ticks) and len(set(ready)) <= 1
    if by_rule:
        order, bound_ticks = johnson_order(ticks), None
    else:
        from fastyard.sequencing.search import search  # Numba is slow to import

        order, bound_ticks = search(ticks, seconds, seed, ready)

    given = np.arange(len(order))
    ends = end_times(table, order)
    makespan_min = float(tidy(ends.max(initial=0)))
    given_min = float(tidy(end_times(table, given).max(initial=0)))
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
        total_dwell_min=float(tidy(ends[:, -1].sum() - table.ready_min.sum())),
        crews=crews,
        schedule=schedule_of(table, order),
        given_schedule=schedule_of(table, given),
        reading=reading_of(durations),
    )


def all_orders(durations: pl.DataFrame) -> pl.DataFrame:
    """A row for every order of up to eight trains, the given one first.

    Parameters
    ----------
    durations : polars.DataFrame
        As for `sequence_trains`.

    Returns
    -------
    polars.DataFrame
        The columns are `order`, `makespan_min`, `idle_min`, `total_dwell_min` and `optimal`.

    Raises
    ------
    InputError
        If there are more than eight trains.

    Examples
    --------
    >>> from fastyard import read_durations
    >>> all_orders(read_durations())["makespan_min"].to_list()
    [208.0, 215.0, 202.0, 205.0, 218.0, 218.0]
    """
    table = durations_of(durations)
    trains = len(table.trains)
    if trains > MAX_LISTED_TRAINS:
        raise InputError(
            f"{trains:,} trains have too many orders to list. The limit is {MAX_LISTED_TRAINS} trains, "
            f"which have {math.factorial(MAX_LISTED_TRAINS):,}. "
            + wording(python="sequence_trains finds the best.", cli="Leave out --all to find the best.")
        )
    orders = np.array(list(itertools.permutations(range(trains))), np.int64)
    batches = np.array_split(orders, math.ceil(len(orders) / _LISTED_AT_ONCE))
    finishes = np.concatenate([end_times(table, batch)[..., -1].copy() for batch in batches])
    makespans = finishes.max(axis=1, initial=0)
    return pl.DataFrame(
        {
            "order": pl.Series(np.array(table.trains, object)[orders].tolist(), dtype=pl.List(pl.String)),
            "makespan_min": tidy(makespans),
            "idle_min": tidy(makespans - table.minutes[:, -1].sum()),
            "total_dwell_min": tidy(finishes.sum(axis=1) - table.ready_min.sum()),
        }
    ).with_columns(optimal=pl.col("makespan_min") == pl.col("makespan_min").min())
