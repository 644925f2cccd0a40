"""From clock times to instants, across time zones and clock changes."""

from typing import Literal

import polars as pl

from fastyard.errors import argument, warn
from fastyard.tables.column import Column


def to_instants(
    column: Column, clock: pl.Series, offsets_min: pl.Series, not_before: pl.Series | None
) -> pl.Series:
    """Times in the user's zone, or in UTC if only offsets are known. With neither, the clock times."""
    zone = column.options.timezone
    unstated = clock.is_not_null() & offsets_min.is_null()
    if zone is None and offsets_min.is_null().all():
        return clock
    stated = (clock - (offsets_min * 60_000_000).cast(pl.Duration("us"))).dt.replace_time_zone("UTC")
    if zone is None:
        column.refuse(
            unstated, f"has no UTC offset, though other rows do. Give its zone with {argument('timezone')}."
        )
        return stated
    local = _localise(column, clock.set(~unstated, None), zone, not_before)
    return stated.dt.convert_time_zone(zone).fill_null(local)


def _localise(column: Column, clock: pl.Series, zone: str, not_before: pl.Series | None) -> pl.Series:
    def reading(times: pl.Series, which: Literal["earliest", "latest"]) -> pl.Series:
        return times.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")

    first, second = reading(clock, "earliest"), reading(clock, "latest")
    column.refuse(
        first.is_null() & clock.is_not_null(),
        f"never happened in {zone}: the clocks went forward. "
        f"Correct it, or leave out {argument('timezone')}.",
    )
    repeated = (first != second).fill_null(False)
    if not repeated.any():
        return first
    if not_before is None and first.filter(~repeated).drop_nulls().is_sorted():
        not_before = first.cum_max().forward_fill().shift()
    is_second = repeated & (False if not_before is None else (first < not_before).fill_null(False))
    row = repeated.arg_true()[0]
    warn(
        "repeated-hour",
        f"{column.grid.place(row)}: {column.header} = {column.text[row]!r} happened twice in {zone}, as the "
        f"clocks went back. Of {repeated.sum()} such times, {is_second.sum()} were taken as the second, "
        "to keep events in order. A UTC offset such as +01:00 after each time would settle it.",
    )
    return second.zip_with(is_second, first)
