"""Reads a record of real trains, to replay or to calibrate from."""

from datetime import datetime, time, timedelta

import polars as pl

from fastyard.errors import InputError, warn
from fastyard.files import PathLike
from fastyard.port.distributions import MAX_MINUTES, MAX_WAGONS
from fastyard.tables import Table, TableOptions, read_table

SERVICES = ("arrival_service", "unloading", "departure_service")
MAX_ARRIVAL_MIN = 200 * MAX_MINUTES

_SERVICE_FORMS = (("_min",), ("_start", "_end"), ("_start_min", "_end_min"))
ROLES = (
    "arrival",
    "arrival_min",
    "wagons",
    *(service + suffix for service in SERVICES for form in _SERVICE_FORMS for suffix in form),
)
_MICROSECONDS_PER_MIN = 60e6
_DAY_MIN = 24 * 60
_NUMBER = r"^[\d.,' ]+$"
_TIME_OF_DAY = r"^(1899-12-31 )?\d\d?:\d\d[^-/]*$"  # a spreadsheet dates it to its day zero


def read_trains(path: PathLike, options: TableOptions | None = None) -> pl.DataFrame:
    """A row a train, in order of arrival: `arrival_min`, and `wagons` and each `<service>_min` if recorded.

    Timestamps become minutes since the local Monday 00:00 on or before the first arrival. An empty cell
    is null, except that every train needs its arrival.
    """
    table = read_table(path, options, roles=ROLES)
    columns = {"arrival_min": _arrivals_min(table), "wagons": _wagons(table)}
    columns |= {f"{service}_min": _service_min(table, service) for service in SERVICES}
    trains = pl.DataFrame({name: values for name, values in columns.items() if values is not None})
    for column in trains:
        if column.has_nulls():
            warn(
                f"{table.place(column.is_null().arg_true()[0])}: {column.name} is not recorded "
                f"({column.null_count():,} of {len(column):,} trains)."
            )
    recorded = [column.name for column in trains if column.null_count() < len(column)]
    return trains.select(recorded).sort("arrival_min", maintain_order=True)


def _counts_minutes(table: Table) -> bool:
    """Whether arrivals are given in minutes from a start, rather than by date."""
    return table.find("arrival_min") is not None and not table.is_mapped("arrival")


def _arrivals_min(table: Table) -> pl.Series:
    if _counts_minutes(table):
        header = table.require("arrival_min")
        minutes = table.numbers(header, minimum=0)
        table.refuse(header, minutes > MAX_ARRIVAL_MIN, f"should be at most {MAX_ARRIVAL_MIN:,} minutes.")
        return minutes
    header = table.require("arrival")
    times = table.timestamps(header)
    row = times.arg_min() or 0
    first = table.local_time(header, times, row)
    monday = datetime.combine(first.date() - timedelta(days=first.weekday()), time())
    lead_us = (first - monday) // timedelta(microseconds=1)
    minutes = ((times - times[row : row + 1]).dt.total_microseconds() + lead_us) / _MICROSECONDS_PER_MIN
    if len(minutes) > 1 and (minutes % _DAY_MIN == 0).all():
        warn(
            f"{table.source}: {header} has no time of day, so every train arrives at midnight. "
            "If the time has a column of its own, join the two, as in --column arrival=Date+Time."
        )
    return minutes


def _wagons(table: Table) -> pl.Series | None:
    header = table.find("wagons")
    if header is None:
        _warn_of_near_miss(table, "wagon", "If it counts the wagons, give --column wagons=HEADER.")
        return None
    wagons = table.numbers(header, minimum=1, optional=True)
    table.refuse(
        header, (wagons % 1 != 0) | (wagons > MAX_WAGONS), f"should be a whole number up to {MAX_WAGONS:,}."
    )
    return wagons.cast(pl.Int64)


def _service_min(table: Table, service: str) -> pl.Series | None:
    """A service's durations, in the form that the user mapped, or else the first found whole."""
    forms = [[service + suffix for suffix in form] for form in _SERVICE_FORMS]
    mapped = [roles for roles in forms if any(map(table.is_mapped, roles))]
    roles = next(iter(mapped or [roles for roles in forms if all(map(table.find, roles))]), None)
    if roles is None:
        remedy = (
            f"Name a duration with --column {service}_min=HEADER, or both {service}_start and {service}_end."
        )
        _warn_of_near_miss(table, service, remedy)
        return None
    headers = [table.require(role) for role in roles]
    if len(headers) == 1:
        minutes = table.numbers(headers[0], minimum=0, optional=True)
    elif all(_holds(table, header, _TIME_OF_DAY) for header in headers):
        minutes = _minutes_on_the_clock(table, *headers)
    elif roles[0].endswith("_min") or (_counts_minutes(table) and _holds(table, headers[0], _NUMBER)):
        minutes = table.numbers(headers[1], optional=True) - table.numbers(headers[0], optional=True)
    else:
        minutes = _minutes_between(table, *headers)
    table.refuse(headers[-1], minutes < 0, f"is before {headers[0]}.")
    table.refuse(headers[-1], minutes > MAX_MINUTES, "makes the service last over a year.")
    return minutes


def _holds(table: Table, header: str, spelling: str) -> bool:
    """Whether the first of a column's cells with a digit in them are all spelt so."""
    cells = table.sample(header)
    cells = cells.filter(cells.str.contains(r"\d"))
    return not cells.is_empty() and cells.str.contains(spelling).all()


def _minutes_on_the_clock(table: Table, start_header: str, end_header: str) -> pl.Series:
    """A service whose times have no date may run past midnight. A far earlier end is the sign of that."""
    minutes = table.clock_minutes(end_header, optional=True) - table.clock_minutes(
        start_header, optional=True
    )
    return minutes + _DAY_MIN * (minutes < -_DAY_MIN / 2).cast(pl.Float64)


def _minutes_between(table: Table, start_header: str, end_header: str) -> pl.Series:
    start = table.timestamps(start_header, optional=True)
    end = table.timestamps(end_header, optional=True, not_before=start)
    if start.dtype != end.dtype and (start.is_not_null() & end.is_not_null()).any():
        raise InputError(
            f"{table.source}: only one of {start_header} and {end_header} has UTC offsets. "
            "Give the other's zone with --timezone."
        )
    return (end.dt.epoch("us") - start.dt.epoch("us")) / _MICROSECONDS_PER_MIN


def _warn_of_near_miss(table: Table, name: str, remedy: str) -> None:
    """A column that was likely meant for a role must not be passed over in silence."""
    for header in table.headers:
        if name.replace("_", "") in "".join(filter(str.isalpha, header.casefold())):
            warn(f"{table.source}: the column {header!r} was not used. {remedy}")
            return
