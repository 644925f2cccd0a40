"""Reads a record of real trains, to replay or to calibrate from."""

import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np
import polars as pl

from fastyard.errors import InputError, argument, muted, warn
from fastyard.files import PathLike
from fastyard.port.distributions import MAX_MINUTES, MAX_WAGONS
from fastyard.port.rows.stages import SERVICES
from fastyard.tables import Table, TableFrame, TableOptions, Timeline, pair, read_table
from fastyard.tables.dates import holds_dates
from fastyard.tables.summary import TableReading
from fastyard.tables.timeline import DAY_MIN
from fastyard.tables.units import ENDS, STARTS, heading_of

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
    for suffix, words in (("_min", ("", "actual")), ("_start", STARTS), ("_end", ENDS))
}
_TELLING_WORDS = {
    "wagons": (*_WAGON_WORDS[:-1], "vagnar", "wagen"),
    "arrival_service": ("arrivalservice", "inspection"),
    "unloading": (*_SERVICE_NAMES["unloading"], "tip", "discharg", "lossning", "entladung"),
    "departure_service": ("departureservice", "inspection"),
}
_LEAST_OVERLAP = 4  # rows
_CHECKED_ROWS = 1_000
_EARLY_START_MIN = 60  # two clocks may disagree, so that a service seems to start before its train is in


class RecordedTrains(TableFrame):
    """The frame of `read_trains`, with what else its log tells.

    `repeats` marks each later copy of a row. `starts` has each `<service>_start_min`, if they were asked for.
    `origin` and `shifts` are those of the log's `Timeline`.
    """

    repeats: pl.Series | None = None
    starts: pl.DataFrame | None = None
    origin: datetime | None = None
    shifts: Sequence[tuple[float, float]] = ()

    def on_its_clock(self, trains: pl.DataFrame) -> "RecordedTrains":
        """Some of these trains, so that a replay of them still knows their dates."""
        dated = RecordedTrains(trains)
        dated.origin, dated.shifts = self.origin, self.shifts
        return dated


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
        If a value is not recorded or is implausible, rows are repeated, or an unused column could matter.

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
    return read_log(path, options, with_starts=False)


def read_log(path: PathLike, options: TableOptions | None, *, with_starts: bool) -> RecordedTrains:
    """As `read_trains`. A replay has no use for the starts, and is spared the time to read them."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            "A log of trains is read from the path of its file, not from a value of type "
            f"{type(path).__name__}."
        )
    if not isinstance(options, TableOptions | None):
        raise InputError(f"options should be a TableOptions, not a value of type {type(options).__name__}.")
    table = read_table(path, options, roles=ROLES, usual_names=_USUAL_NAMES)
    role = "arrival_min" if table.find("arrival_min") and not table.is_mapped("arrival") else "arrival"
    timeline = Timeline(table, from_monday=True)
    arrival = timeline.with_date(table.require(role), places_rows=True)
    if options and options.skip_gaps:
        table.skip_gaps([table[arrival].gaps])
    wagons = table.find_quantity("wagons")
    if wagons and not table.is_mapped("wagons") and not _is_a_count(wagons):
        wagons = None
    taken = {role: arrival, "wagons": wagons}
    columns = {"arrival_min": _arrivals_min(table, timeline, role, arrival)}
    starts: dict[str, pl.Series] = {}
    if wagons:
        columns["wagons"] = _wagons(table, wagons)
    for service in SERVICES:
        headers, start = _service_headers(table, service), None
        if len(headers) == 2:
            headers = _with_dates(table, timeline, headers)
            start, columns[f"{service}_min"] = _start_and_minutes(
                table, timeline, headers, columns["arrival_min"]
            )
        elif headers:
            columns[f"{service}_min"] = _duration_min(table, f"{service}_min", *headers.values())
            _warn_of_other_span(table, service, headers[f"{service}_min"], columns)
        taken |= headers
        if with_starts:
            starts |= _starts_min(table, timeline, service, taken, start, columns["arrival_min"])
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
    rows = pl.DataFrame(columns | starts).with_row_index("row").rechunk()[_order(columns["arrival_min"])]
    reading, lines = table.reading(taken, from_scenario), table.lines.gather(rows["row"])
    trains = RecordedTrains.of(rows.select(*columns), reading, lines.alias("line"))
    trains.repeats, trains.starts = _repeats(table, rows, reading), rows.select(*starts) if starts else None
    trains.origin, trains.shifts = timeline.origin if arrival in timeline.instants else None, timeline.shifts
    return trains


def _order(minutes: pl.Series) -> pl.Series:
    """The rows in order of time, and then of the file. A stable sort of them all would take twice as long."""
    values = minutes.to_numpy()
    order = np.arange(len(values)) if minutes.is_sorted() else np.argsort(values)
    ties = np.flatnonzero(np.diff(values[order]) == 0)
    tied = order[places := np.union1d(ties, ties + 1)]
    order[places] = tied[np.lexsort((tied, values[tied]))]
    return pl.Series(order, dtype=pl.UInt32)


def _repeats(table: Table, rows: pl.DataFrame, reading: TableReading) -> pl.Series | None:
    """Which rows repeat an earlier one, if there are more of them than chance would give."""
    gaps = rows["arrival_min"].diff()
    together = rows.filter(((gaps == 0) | (gaps.shift(-1) == 0)).fill_null(False))
    values = together.drop("row").hash_rows()
    # Two exports that overlap repeat a stretch of rows, even if each has a running number of its own.
    alike = together.filter(~values.is_first_distinct()).sort("row")
    goes_on = ((alike["row"].diff() == 1) & (alike["arrival_min"].diff() != 0)).fill_null(False)
    tied = together["row"].filter(values.is_duplicated())
    copies = tied.filter(
        ~table.row_keys(tied, [*reading.columns.values(), *reading.unused]).is_first_distinct()
    )
    if goes_on.sum() >= max(_LEAST_OVERLAP, alike.height / 2):
        copies = pl.concat(
            [copies, alike["row"].filter(goes_on | goes_on.shift(-1, fill_value=False))]
        ).unique()
    elif (
        copies.is_empty()
        or not (gaps > 0).any()
        or len(copies) <= _by_chance(table, rows, reading, len(copies))
    ):
        return None
    warn(
        "repeated-rows",
        f"{table.place(copies.sort()[0])}: this row repeats an earlier one ({len(copies):,} of "
        f"{len(table):,} rows). If these are not trains of their own, delete them from the file.",
    )
    return rows["row"].is_in(copies.implode())


def _by_chance(table: Table, rows: pl.DataFrame, reading: TableReading, copies: int) -> float:
    """The most copies that chance explains. Trains share a time half as often as they lie one step apart."""
    gaps = rows["arrival_min"].diff()
    steps, apart = gaps.filter(gaps > 0), rows[(gaps > 0).arg_true().head(1_000)]
    drawn = pl.exclude("row", "arrival_min", "^.*_start_min$")
    others = apart.select(drawn, key=table.row_keys(apart["row"], reading.unused)).hash_rows()
    alike = (int((others == others.shift()).sum()) + (len(others) < 2)) / max(1, len(others) - 1)
    expected = int((steps < 1.5 * steps[steps.arg_min() or 0]).sum()) / 2 * alike
    # Trains that come together may also be served together, and equally fast.
    expected = max(expected, (int((gaps == 0).sum()) - copies) / 25)
    return expected + 3 * expected**0.5


def _arrivals_min(table: Table, timeline: Timeline, role: str, header: str) -> pl.Series:
    if role == "arrival":
        is_dated = not table[header].stated_unit or holds_dates(table[header])
    else:
        is_dated = holds_dates(table[header]) and not _are_numbers(table, header)
    minutes = timeline.place_rows(header, "arrival", is_dated=is_dated, usual_unit="min")
    if not is_dated:
        table[header].refuse(minutes > MAX_ARRIVAL_MIN, f"should be at most {MAX_ARRIVAL_MIN:,} minutes.")
    return timeline.across_midnight(header, minutes)


def _are_numbers(table: Table, header: str) -> bool:
    return table[header].sample.str.contains(r"^[\d.,' ]+$").all()


def _is_a_count(header: str) -> bool:
    """`Wagons (t)` and `Wagons (%)` do not count wagons."""
    heading = heading_of(header)
    return not heading.unit and (heading.unknown_unit or "#").replace("#", "no").isalpha()


def _wagons(table: Table, header: str) -> pl.Series:
    wagons = table.numbers(header, optional=True)
    table[header].refuse(wagons < 1, "should be at least 1.")
    table[header].refuse(
        (wagons % 1 != 0) | (wagons > MAX_WAGONS), f"should be a whole number up to {MAX_WAGONS:,}."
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


def _duration_min(table: Table, role: str, header: str) -> pl.Series:
    minutes = table.clock_minutes(header, optional=True)
    table[header].refuse(minutes < 0, "should be at least 0.")
    table[header].refuse(minutes > MAX_MINUTES, "makes the service last over a year.")
    if table.find_spelt(role):
        return minutes
    remedy = (
        f"If that is right, give {pair('columns', role, header)}. If not, give {argument('drop', header)}."
    )
    if table.unit_read(header) == "h:mm" and (minutes > DAY_MIN / 4).sum() > len(minutes) / 2:
        warn(
            "duration-or-time",
            f"{table.source}: {header!r} was read as a duration, but could be a time of day. {remedy}",
        )
    elif not table[header].stated_unit and (minutes > DAY_MIN / 2).sum() > minutes.count() / 2:
        warn(
            "implausible-time",
            f"{table.source}: {header!r} has no unit, and was read as minutes, so that most services last "
            f"over 12 h. {remedy}",
        )
    return minutes


def _warn_of_other_span(table: Table, service: str, header: str, columns: dict[str, pl.Series]) -> None:
    """Point out a start and an end that tell of another duration than the one that was read."""
    # They are not needed, so they need not be readable.
    with suppress(InputError), muted("doubtful-time", "no-time-of-day", "odd-cells", "repeated-hour"):
        ends = {role: found for role in (f"{service}_start", f"{service}_end") if (found := table.find(role))}
        if len(ends) < 2 or table.is_mapped(f"{service}_min"):
            return
        timeline = Timeline(first := table.head(_CHECKED_ROWS))
        arrivals_min, read = (columns[name].head(len(first)) for name in ("arrival_min", f"{service}_min"))
        span = _start_and_minutes(first, timeline, _with_dates(first, timeline, ends), arrivals_min)[1]
        differs = (span - read).abs() > (read / 10).clip(1)  # a minute may be lost in rounding
        if differs.sum() > differs.count() / 2:
            both = " and ".join(pair("columns", role, found) for role, found in ends.items())
            warn(
                "rival-column",
                f"{table.source}: {header!r} was read, but most trains' start and end differ from it by over "
                f"10%. Choose with {pair('columns', f'{service}_min', header)}, or with {both}.",
            )


def _with_dates(table: Table, timeline: Timeline, headers: dict[str, str]) -> dict[str, str]:
    """The headers of a start and an end, each joined to its column of dates."""
    (start_role, first), (end_role, last) = headers.items()
    first = timeline.with_date(first)
    return {start_role: first, end_role: timeline.with_date(last, by_part=holds_dates(table[first]))}


def _moments_min(table: Table, timeline: Timeline, role: str, header: str, both: list[str]) -> pl.Series:
    """A start or an end. Beside arrivals in minutes, plain numbers are minutes, and not serial dates."""
    are_minutes = role.endswith("_min") or timeline.origin is None
    if holds_dates(table[header]) and not (are_minutes and _are_numbers(table, header)):
        return timeline.read(header, optional=True, after=both[0])
    like = [other for other in both if other not in timeline.instants]
    return table.times_min(header, optional=True, like=like, usual_unit="min" if are_minutes else None)


def _start_and_minutes(
    table: Table, timeline: Timeline, headers: dict[str, str], arrivals_min: pl.Series
) -> tuple[pl.Series, pl.Series]:
    first, last = both = list(headers.values())
    start, end = (_moments_min(table, timeline, role, header, both) for role, header in headers.items())
    dated = [timeline.instants[header].dtype for header in both if header in timeline.instants]
    if (start + end).count() and len(set(dated)) > 1:
        raise InputError(
            f"{table.source}: only one of {first} and {last} has UTC offsets. "
            f"Give the other's zone with {argument('timezone')}."
        )
    if last in timeline.instants and first not in timeline.instants:
        table[first].refuse(start.is_not_null(), f"has no date, though {last} has.")
    elif dated and last not in timeline.instants:
        end = timeline.on_or_after(end, start)
    elif not dated and table.unit_read(first) != "min":  # a far earlier end is past midnight
        end += DAY_MIN * (end < start - DAY_MIN / 2).cast(pl.Float64)
        days = timeline.on_or_after(start, arrivals_min, slack_min=_EARLY_START_MIN) - start
        end = timeline.less_shifts(end + days, start + days) - days if timeline.shifts else end
    minutes = ((end - start) * 60e6).round() / 60e6 if dated else end - start
    table[last].refuse(minutes < 0, f"is before {first}.")
    table[last].refuse(minutes > MAX_MINUTES, "makes the service last over a year.")
    return start, minutes


def _starts_min(
    table: Table,
    timeline: Timeline,
    service: str,
    taken: dict[str, str | None],
    start: pl.Series | None,
    arrivals_min: pl.Series,
) -> dict[str, pl.Series]:
    """A service's start, if the log has it on the arrivals' clock."""
    for role in (f"{service}_start", f"{service}_start_min"):
        with suppress(InputError):  # the trains can do without a start that has no end
            if start is None and (found := table.find(role)):
                found = timeline.with_date(found)
                start, taken[role] = _moments_min(table, timeline, role, found, [found]), found
        if start is not None and (header := taken.get(role)):
            if timeline.is_on_the_clock(header):
                start = timeline.on_or_after(start, arrivals_min, slack_min=_EARLY_START_MIN)
            is_soon = (start - arrivals_min).is_between(-_EARLY_START_MIN, 30 * DAY_MIN)
            has_one_zone = len({times.dtype for times in timeline.instants.values() if times.count()}) < 2
            if has_one_zone and is_soon.sum() > is_soon.count() / 2:
                return {f"{service}_start_min": start}
            if start.count():
                warn(
                    "column-unused",
                    f"{table.source}: {header!r} seems to be on another clock than the arrivals, so the "
                    "log's own waits were not used. Write both in the same way, and in the same zone.",
                )
    return {}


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
