"""Reads a record of real trains, to replay or to calibrate from."""

import os
from datetime import datetime, time, timedelta

import polars as pl

from fastyard.errors import InputError, argument, warn
from fastyard.files import PathLike
from fastyard.port.distributions import MAX_MINUTES, MAX_WAGONS
from fastyard.port.rows.workload import SERVICES
from fastyard.tables import Table, TableFrame, TableOptions, pair, read_table

MAX_ARRIVAL_MIN = 200 * MAX_MINUTES

_SERVICE_FORMS = (("_min",), ("_start", "_end"), ("_start_min", "_end_min"))
ROLES = (
    "arrival",
    "arrival_min",
    "wagons",
    *(service + suffix for service in SERVICES for form in _SERVICE_FORMS for suffix in form),
)
# Filler words, word order and units do not count, so `unloading` also stands for `Time of unloading (h)`.
_SERVICE_NAMES = {
    "arrival_service": ("arrival service", "arrival inspection", "inbound inspection", "inbound service"),
    "unloading": (
        "unloading",
        "unload",
        "tipping",
        "tippling",
        "dumping",
        "dump",
        "discharge",
        "discharging",
    ),
    "departure_service": (
        "departure service",
        "departure inspection",
        "outbound inspection",
        "outbound service",
    ),
}
_STARTS, _ENDS = (
    ("start", "started", "begin", "commenced"),
    ("end", "ended", "finish", "finished", "completed"),
)
_WAGON_WORDS = ("wagons", "cars", "railcars", "waggons", "wagon", "car")
_USUAL_NAMES = {
    "arrival": ("arrival", "actual arrival", "arrived", "ata", "arr", "arrival date", "eta"),
    "wagons": [
        f"{count} {word}"
        for word in _WAGON_WORDS
        for count in (("", "no", "number", "num", "n", "count") if word.endswith("s") else ("count",))
    ],
} | {
    service + suffix: [f"{name} {word}" for name in names for word in words]
    for service, names in _SERVICE_NAMES.items()
    for suffix, words in (("_min", ("", "actual")), ("_start", _STARTS), ("_end", _ENDS))
}
_TELLING_WORDS = {
    "wagons": (*_WAGON_WORDS[:-1], "vagnar", "wagen"),
    "arrival_service": ("arrivalservice", "inspection"),
    "unloading": (
        "unloading",
        "unload",
        "tipping",
        "tip",
        "dump",
        "dumping",
        "discharg",
        "lossning",
        "entladung",
    ),
    "departure_service": ("departureservice", "inspection"),
}
_MICROSECONDS_PER_MIN = 60e6
_DAY_MIN = 24 * 60


def read_trains(path: PathLike, options: TableOptions | None = None) -> TableFrame:
    """Read a record of real trains, to replay or to calibrate from.

    Parameters
    ----------
    path : path
        A table with a row a train, in any order.
    options : TableOptions, optional
        Which column plays which role, which rows to keep, and how to read what the file leaves open.

    Returns
    -------
    polars.DataFrame
        A row a train, in order of arrival: `arrival_min`, and `wagons` and each `<service>_min` if recorded.
        Dates become minutes since the local Monday 00:00 on or before the first arrival. An empty cell is
        null. The frame's `reading` is a `TableReading`, and its `lines` are each train's line in the file.

    Raises
    ------
    InputError
        If a train has no arrival, a cell is bad, or a unit is not known.

    Warns
    -----
    FastyardWarning
        If a value is not recorded, or a column that seems meant for a role was not used.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "log.csv")
    ...     _ = path.write_text("arrival,cars,Tipping (h)\\n2024-03-04 06:10,52,1.5\\n")
    ...     trains = read_trains(path)
    >>> trains.rows(), trains.reading.units["unloading_min"]
    ([(370.0, 52, 90.0)], 'h')
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            "A log of trains is read from the path of its file, not from a value of type "
            f"{type(path).__name__}."
        )
    if not isinstance(options, TableOptions | None):
        raise InputError(f"options should be a TableOptions, not a value of type {type(options).__name__}.")
    table = read_table(path, options, roles=ROLES, usual_names=_USUAL_NAMES)
    role = "arrival_min" if table.find("arrival_min") and not table.is_mapped("arrival") else "arrival"
    arrival = table.require(role)
    if options and options.skip_gaps:
        table.skip_gaps([table.gaps(arrival)])
    has_dates = role == "arrival" and (not table.stated_unit(arrival) or table.holds_dates(arrival))
    wagons = table.find_quantity("wagons")
    taken = {role: arrival, "wagons": wagons}
    columns = {"arrival_min": (_dated_arrivals_min if has_dates else _arrivals_min)(table, arrival)}
    if wagons:
        columns["wagons"] = _wagons(table, wagons)
    for service in SERVICES:
        if headers := _service_headers(table, service):
            columns[f"{service}_min"] = _service_min(table, headers, has_dates)
            taken |= headers
    _warn_of_near_misses(table, taken, columns)

    from_scenario = []
    for name in ("wagons", *(f"{service}_min" for service in SERVICES)):
        gaps = columns[name].null_count() if name in columns else len(table)
        if gaps and name in columns:
            first = table.place(columns[name].is_null().arg_true()[0])
            warn(
                "value-not-recorded", f"{first}: {name} is not recorded ({gaps:,} of {len(table):,} trains)."
            )
        if gaps == len(table):
            columns.pop(name, None)
            from_scenario.append(name)
    trains = pl.DataFrame(columns | {"line": table.lines}).sort("arrival_min", maintain_order=True)
    return TableFrame.of(trains.drop("line"), table.reading(taken, from_scenario), trains["line"])


def _arrivals_min(table: Table, header: str) -> pl.Series:
    minutes = table.times_min(header, usual_unit="min")
    table.refuse(header, minutes < 0, "should be at least 0.")
    table.refuse(header, minutes > MAX_ARRIVAL_MIN, f"should be at most {MAX_ARRIVAL_MIN:,} minutes.")
    return minutes


def _dated_arrivals_min(table: Table, header: str) -> pl.Series:
    times = table.timestamps(header)
    row = times.arg_min() or 0
    first = table.local_time(header, times, row)
    monday = datetime.combine(first.date() - timedelta(days=first.weekday()), time())
    lead_us = (first - monday) // timedelta(microseconds=1)
    minutes = ((times - times[row : row + 1]).dt.total_microseconds() + lead_us) / _MICROSECONDS_PER_MIN
    if len(minutes) > 1 and (minutes % _DAY_MIN == 0).all():
        warn(
            "no-time-of-day",
            f"{table.source}: {header} has no time of day, so every train arrives at midnight. "
            f"If the time has a column of its own, join the two, as in "
            f"{pair('columns', 'arrival', 'Date+Time')}.",
        )
    return minutes


def _wagons(table: Table, header: str) -> pl.Series:
    wagons = table.numbers(header, minimum=1, optional=True)
    table.refuse(
        header, (wagons % 1 != 0) | (wagons > MAX_WAGONS), f"should be a whole number up to {MAX_WAGONS:,}."
    )
    return wagons.cast(pl.Int64)


def _service_headers(table: Table, service: str) -> dict[str, str]:
    """The header for each role of a service: in the form that the user mapped, or the first found whole."""
    forms = [[service + suffix for suffix in form] for form in _SERVICE_FORMS]
    for roles in forms:
        if any(map(table.is_mapped, roles)):
            return {role: table.require(role) for role in roles}
    # Headers that spell their roles come before those that only have a usual name.
    for find in (table.find_spelt, table.find):
        for roles in forms:
            headers = {role: header for role in roles if (header := find(role))}
            if len(headers) == len(roles) and (len(roles) > 1 or table.find_quantity(roles[0])):
                return headers
    return {}


def _service_min(table: Table, headers_by_role: dict[str, str], has_dates: bool) -> pl.Series:
    roles, headers = list(headers_by_role), list(headers_by_role.values())
    if len(headers) == 1:
        minutes = table.clock_minutes(headers[0], optional=True)
        table.refuse(headers[0], minutes < 0, "should be at least 0.")
        is_guess = table.unit_read(headers[0]) == "h:mm" and not table.find_spelt(roles[0])
        if is_guess and (minutes > _DAY_MIN / 4).sum() > len(minutes) / 2:
            warn(
                "duration-or-time",
                f"{table.source}: {headers[0]!r} was read as a duration, but could be a time of day. Give "
                f"{pair('columns', roles[0], headers[0])}, or else {argument('drop', headers[0])}.",
            )
    elif not roles[0].endswith("_min") and _are_dated(table, headers, has_dates):
        minutes = _minutes_between(table, *headers)
    else:
        usual_unit = "min" if roles[0].endswith("_min") or not has_dates else None
        minutes = _minutes_on_the_clock(table, headers, usual_unit)
    table.refuse(headers[-1], minutes < 0, f"is before {headers[0]}.")
    table.refuse(headers[-1], minutes > MAX_MINUTES, "makes the service last over a year.")
    return minutes


def _are_dated(table: Table, headers: list[str], has_dates: bool) -> bool:
    """Beside arrivals in minutes, plain numbers are minutes too, though they could be serial dates."""
    are_numbers = table.sample(headers[0]).str.contains(r"^[\d.,' ]+$").all()
    return (has_dates or not are_numbers) and any(map(table.holds_dates, headers))


def _minutes_on_the_clock(table: Table, headers: list[str], usual_unit: str | None) -> pl.Series:
    """A service whose times have no date may run past midnight. A far earlier end is the sign of that."""
    start, end = (table.times_min(one, optional=True, like=headers, usual_unit=usual_unit) for one in headers)
    minutes = end - start
    if table.unit_read(headers[0]) == "min":
        return minutes
    return minutes + _DAY_MIN * (minutes < -_DAY_MIN / 2).cast(pl.Float64)


def _minutes_between(table: Table, start_header: str, end_header: str) -> pl.Series:
    start = table.timestamps(start_header, optional=True)
    end = table.timestamps(end_header, optional=True, not_before=start)
    if start.dtype != end.dtype and (start.is_not_null() & end.is_not_null()).any():
        raise InputError(
            f"{table.source}: only one of {start_header} and {end_header} has UTC offsets. "
            f"Give the other's zone with {argument('timezone')}."
        )
    return (end.dt.epoch("us") - start.dt.epoch("us")) / _MICROSECONDS_PER_MIN


def _warn_of_near_misses(table: Table, taken: dict[str, str | None], columns: dict[str, pl.Series]) -> None:
    """A column that was likely meant for a role must not be passed over in silence."""
    if "wagons" not in columns:
        remedy = f"If it counts the wagons, give {pair('columns', 'wagons', 'HEADER')}."
        table.warn_of_near_miss(taken.values(), _TELLING_WORDS["wagons"], remedy)
    for service in SERVICES:
        if f"{service}_min" not in columns:
            duration = pair("columns", f"{service}_min", "HEADER")
            remedy = f"Name a duration with {duration}, or both {service}_start and {service}_end."
            table.warn_of_near_miss(taken.values(), _TELLING_WORDS[service], remedy)
