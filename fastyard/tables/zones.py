"""From clock times to instants, across time zones and clock changes.

The rules come from `zoneinfo` and the package `tzdata`. Polars and the system have copies that may be older.
"""

import re
from datetime import UTC, datetime, timedelta
from importlib import resources
from zoneinfo import ZoneInfo

import polars as pl

from fastyard.errors import argument, warn
from fastyard.tables.column import Column

_MONTH, _DAY, _MINUTE = timedelta(days=31), timedelta(days=1), timedelta(minutes=1)
_SAYS_UTC = re.compile(r"(?i)(?<![a-z])utc(?![a-z]| ?[-+−] ?\d)")


def clock_changes(zone: str, times: pl.Series) -> pl.DataFrame:
    """The zone's `offset` from UTC `since` before the first of `times`, and since each change among them."""
    with resources.files("tzdata").joinpath("zoneinfo", *zone.split("/")).open("rb") as file:
        rules = ZoneInfo.from_file(file)

    def offset_at(instant: datetime) -> timedelta | None:
        return instant.replace(tzinfo=UTC).astimezone(rules).utcoffset()

    first, last = times.to_frame().select(first=pl.first().min(), last=pl.first().max()).row(0)
    instant = first.replace(second=0, microsecond=0) - _DAY
    changes = [(instant, offset_at(instant))]
    while instant < last + _MONTH:  # trains may still be in the yard
        instant += _DAY if offset_at(instant + _DAY) == changes[-1][1] else _MINUTE
        if offset_at(instant) != changes[-1][1]:
            changes.append((instant, offset_at(instant)))
    return pl.DataFrame(changes, {"since": pl.Datetime("us"), "offset": pl.Duration("us")}, orient="row")


def to_instants(
    column: Column, clock: pl.Series, offsets_min: pl.Series, not_before: pl.Series | None
) -> pl.Series:
    """Times in UTC, if the cells have offsets or the user gave a zone. With neither, the clock times."""
    zone = column.options.timezone
    if zone and _SAYS_UTC.search(column.header):
        offsets_min = offsets_min.fill_null(0)
    if clock.is_null().all() or (zone is None and offsets_min.is_null().all()):
        return clock
    unstated = clock.is_not_null() & offsets_min.is_null()
    instants = clock - (offsets_min * 60_000_000).cast(pl.Duration("us"))
    if zone is None:
        column.refuse(
            unstated, f"has no UTC offset, though other rows do. Give its zone with {argument('timezone')}."
        )
    elif unstated.any():
        instants = instants.fill_null(_localise(column, clock.set(~unstated, None), zone, not_before))
    return instants.dt.replace_time_zone("UTC")


def _localise(column: Column, clock: pl.Series, zone: str, not_before: pl.Series | None) -> pl.Series:
    # On the clock, an offset holds from `opens` to `closes`. Two overlap in autumn, and part in spring.
    since, offsets = clock_changes(zone, clock)
    opens, closes = since + offsets, (since.shift(-1) + offsets).head(-1)
    known = clock.fill_null(strategy="max")
    earliest, latest = closes.search_sorted(known, "right"), opens.slice(1).search_sorted(known, "right")
    column.refuse(
        clock.is_not_null() & (earliest > latest),
        f"never happened in {zone}: the clocks went forward. "
        f"Correct it, or leave out {argument('timezone')}.",
    )
    first, second = clock - offsets.gather(earliest), clock - offsets.gather(latest)
    repeated = (first != second).fill_null(False)
    if not repeated.any():
        return first
    others = first.filter(~repeated).drop_nulls()
    if not_before is not None:
        not_before = not_before.dt.replace_time_zone(None)
    elif others.is_sorted():
        not_before = first.cum_max().forward_fill().shift()
    elif others.is_sorted(descending=True):
        not_before = first.cum_max(reverse=True).backward_fill().shift(-1)
    is_second = repeated & (False if not_before is None else (first < not_before).fill_null(False))
    problem = (
        f"happened twice in {zone}, as the clocks went back. Of {repeated.sum()} such times, "
        f"{is_second.sum()} were taken as the second, to keep events in order. "
        "A UTC offset such as +01:00 after each time would settle it."
    )
    warn("repeated-hour", str(column.error(repeated.arg_true()[0], problem)))
    return second.zip_with(is_second, first)
