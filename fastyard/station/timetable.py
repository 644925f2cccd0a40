"""A timetable as a table: read from a user's file, and given back in the same columns."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from fastyard.errors import InputError, suggest
from fastyard.files import PathLike
from fastyard.station.chains import KINDS
from fastyard.station.pins import PIN_COLUMNS
from fastyard.station.sections import ANY_TRACK, DAY_MIN, MAX_DURATION_MIN, MAX_HORIZON_MIN, Train
from fastyard.tables import Table, TableOptions, TableReading, Timeline, pair, read_table
from fastyard.tables.column import skip_advice
from fastyard.tables.dates import holds_dates
from fastyard.tables.units import PLANNED

MAX_TIMETABLE_ROWS = 100_000

_SCHEMA = pl.Schema(
    {
        "train": pl.String(),
        "from": pl.String(),
        "to": pl.String(),
        "kind": pl.String(),
        "planned_arrival_min": pl.Float64(),
        "stop_min": pl.Float64(),
        "length_m": pl.Float64(),
        "partner": pl.String(),
        "recorded_departure_min": pl.Float64(),
    }
    | dict.fromkeys(PIN_COLUMNS, pl.String())
)
_ARRIVAL_ROLES = ("planned_arrival_min", "planned_arrival", "arrival_min", "arrival")
_DEPARTURE_ROLES = ("planned_departure_min", "planned_departure", "departure_min", "departure")
_RECORDED_ROLES = ("recorded_departure_min", "recorded_departure")
_TIME_ROLES = (_ARRIVAL_ROLES[0], _DEPARTURE_ROLES[0], _RECORDED_ROLES[0])
_ROLES = tuple(dict.fromkeys([*_SCHEMA, *_ARRIVAL_ROLES, *_DEPARTURE_ROLES, *_RECORDED_ROLES]))
# Filler words, word order and units do not count, so `departure` also stands for `Time of departure (h)`.
_USUAL_NAMES = {
    "train": ("train no", "train number", "train id", "train name", "train nr", "headcode"),
    "from": ("from line", "origin"),
    "to": ("to line", "destination"),
    "planned_arrival_min": (
        *(f"{plan} arrival" for plan in PLANNED),
        "sta",
        "arrival",
        "arrives",
        "arr",
        "eta",
    ),
    "planned_departure_min": (
        *(f"{plan} departure" for plan in PLANNED),
        "departure",
        "departs",
        "dep",
        "etd",
    ),
    "recorded_departure_min": ("recorded departure", "actual departure", "atd"),
    "stop_min": (
        *("stop", "dwell", "planned stop", "planned dwell", "scheduled stop", "scheduled dwell"),
        *("booked stop", "booked dwell", "stopping", "standing", "layover", "halt"),
    ),
    "length_m": ("length", "train length"),
}
_TELLING_WORDS = {
    "kind": ("kind",),
    "stop_min": (
        *("stop", "dwell", "stay", "wait", "waiting", "uppehåll", "aufenthalt"),
        *("departs", "departure", "dep", "etd", "std", "leaves", "leaving", "avgång", "abfahrt"),
    ),
    "length_m": ("length", "len", "metres", "längd", "länge"),
    "partner": ("partner",),
    "track": ("track", "platform"),
}
_LONGEST_PASS_MIN = 15
_OTHER_WORDS_FOR_KINDS = {
    "front": "front_unit",
    "rear": "rear_unit",
    "light_locomotive": "locomotive",
    "starting": "originating",
    "ending": "terminating",
}


class Timetable(list[dict[str, Any]]):
    """The rows of a timetable, and what was taken from its file."""

    reading: TableReading | None = None


def timetable_frame(trains: Sequence[Train]) -> pl.DataFrame:
    """A row a train, in the columns that `read_timetable` reads."""
    return pl.DataFrame([train.model_dump(by_alias=True) for train in trains], _SCHEMA)


def read_timetable(path: PathLike, options: TableOptions | None = None) -> Timetable:
    """The rows of a timetable, as a station file would hold them.

    An empty stop or a dash means none, and `n/a` gives a warning. With a planned departure in place of a
    stop, a pair of units stands from the later unit's arrival, and a passing train does not stand at all.
    """
    table = read_table(path, options, roles=_ROLES, usual_names=_USUAL_NAMES)
    if len(table) > MAX_TIMETABLE_ROWS:
        raise InputError(f"{path}: {len(table):,} trains is over the limit of {MAX_TIMETABLE_ROWS:,}.")
    taken, timeline = _headers(table), Timeline(table)
    _start_at_departure(table, taken)
    for role in _TIME_ROLES:
        if role in taken:
            taken[role] = timeline.with_date(taken[role], places_rows=role == "planned_arrival_min")
    _leave_out_gaps(table, taken)
    columns: dict[str, pl.Series] = {
        role: _names(table, taken, role) for role in ("train", "from", "to") if role in taken
    }
    for role, names in columns.items():
        table[taken[role]].refuse(names.is_null(), f"is empty. {skip_advice()}")
    columns.setdefault("train", table.lines.cast(pl.String))
    if header := taken.get("kind"):
        columns["kind"] = _kinds(table, header)
    if header := taken.get("partner"):
        columns["partner"] = _partners(table.text(header), columns["train"])
    if header := taken.get("stop_min"):
        columns["stop_min"] = stops = table.clock_minutes(header, optional=True)
        table[header].refuse(stops < 0, "should be at least 0.")
        table[header].refuse(stops > MAX_DURATION_MIN, f"should be at most {MAX_DURATION_MIN:,}.")
        if not stops.has_nulls():
            taken.pop("planned_departure_min", None)
    if header := taken.get("length_m"):
        columns["length_m"] = table.metres(header, optional=True)
        table[header].refuse(columns["length_m"] < 1, "should be at least 1 m.")
    columns |= {role: table.text(taken[role]) for role in PIN_COLUMNS if role in taken}
    trains = pl.DataFrame(columns | _times_min(table, timeline, taken, columns.get("stop_min")))
    if header := taken.get("planned_departure_min"):
        trains = _with_stops_until_departure(table, header, trains)

    _warn_of_near_misses(table, taken)
    rows = Timetable(
        {role: cell for role, cell in row.items() if cell is not None} for row in trains.to_dicts()
    )
    rows.reading = table.reading(taken, [] if "length_m" in taken else ["length_m"])
    return rows


def match_names(rows: object, names: Iterable[object]) -> None:
    """Respell the lines and tracks in `rows` as the station does, where only the letter case differs."""
    spellings = defaultdict(set)
    for name in map(str, names):
        spellings[name.casefold()].add(name)
    only = {folded: min(alike) for folded, alike in spellings.items() if len(alike) == 1}
    for row in rows if isinstance(rows, list) else ():
        for role in ("from", "to", "track"):
            if isinstance(row, dict) and isinstance(row.get(role), str):
                row[role] = only.get(row[role].casefold(), row[role])


def _headers(table: Table) -> dict[str, str]:
    """The header for each role that the table has."""
    train = table.find("train")
    if train and not table.find_spelt("train"):  # trains are told apart by name, so a guess must do that too
        names = table.text(train)
        train = None if names.has_nulls() or names.is_duplicated().any() else train
    found = {
        "train": train,
        "from": table.require("from"),
        "to": table.require("to"),
        "planned_arrival_min": table.require(*_ARRIVAL_ROLES),
        "planned_departure_min": _time_header(table, _DEPARTURE_ROLES),
        "recorded_departure_min": _time_header(table, _RECORDED_ROLES),
        "stop_min": table.find_quantity("stop_min"),
        "length_m": table.find_quantity("length_m"),
    } | {role: table.find(role) for role in ("kind", "partner", *PIN_COLUMNS)}
    return {role: header for role, header in found.items() if header}


def _time_header(table: Table, roles: Sequence[str]) -> str | None:
    """A column that only has a usual name must hold times: `Departure` may name a place."""
    header = table.find(*roles)
    if header is None or table.find_spelt(*roles[:2]) or any(map(table.is_mapped, roles)):
        return header
    return header if holds_dates(table[header]) or table[header].numeric_share >= 0.5 else None


def _is_kind(table: Table, taken: dict[str, str], kind: str) -> pl.Series:
    if "kind" not in taken:
        return pl.repeat(False, len(table), eager=True)
    return _spelt_kinds(table, taken["kind"]).eq_missing(kind)


def _names(table: Table, taken: dict[str, str], role: str) -> pl.Series:
    """The column `train`, `from` or `to`. A train that starts or ends here need not name its track."""
    names = table.text(taken[role])
    if kind := {"from": "originating", "to": "terminating"}.get(role):
        return names.set(names.is_null() & _is_kind(table, taken, kind), ANY_TRACK)
    return names


def _start_at_departure(table: Table, taken: dict[str, str]) -> None:
    """An originating train may give only its departure. It then takes its track at that time."""
    arrival, departure = taken["planned_arrival_min"], taken.get("planned_departure_min")
    if departure is None or table[arrival].stated_unit != table[departure].stated_unit:
        return
    has_no_arrival = _is_kind(table, taken, "originating") & table[arrival].gaps
    if stop := taken.get("stop_min"):  # a stop that began at the departure would make the train late
        has_no_arrival &= table[stop].gaps
    if has_no_arrival.any():
        table.fill(arrival, has_no_arrival, departure)


def _leave_out_gaps(table: Table, taken: dict[str, str]) -> None:
    """An empty cell or a dash means that a train has no stop, but `n/a` means that nobody knows."""
    unknown = {
        header: table[header].gaps & table.text(header).str.contains(r"\w").fill_null(False)
        for role in ("stop_min", "planned_departure_min", "length_m")
        if (header := taken.get(role))
    }
    stop, departure = taken.get("stop_min"), taken.get("planned_departure_min")
    if stop and departure:  # either will do
        unknown[stop] &= table[departure].gaps
        unknown[departure] &= table[stop].gaps
    missing = [_names(table, taken, role).is_null() for role in ("train", "from", "to") if role in taken]
    if table.skip_gaps([*missing, table[taken["planned_arrival_min"]].gaps, *unknown.values()]):
        return
    for header, is_unknown in unknown.items():
        effect = (
            "has the station's usual length" if header == taken.get("length_m") else "has no stop of its own"
        )
        table[header].point_out(
            "odd-cells", is_unknown, f"gives no value, so the train {effect}. {skip_advice()}"
        )


def _times_min(
    table: Table, timeline: Timeline, taken: dict[str, str], stops: pl.Series | None
) -> dict[str, pl.Series]:
    """Minutes after 00:00. With dates, that is 00:00 on the day of the first arrival."""
    headers = {role: taken[role] for role in _TIME_ROLES if role in taken}
    undated = [header for header in headers.values() if not holds_dates(table[header])]
    times: dict[str, pl.Series] = {}
    for role, header in headers.items():
        if not times:  # a timetable repeats, so its 00:20 needs no midnight before it
            minutes = timeline.place_rows(header, "arrival", is_dated=header not in undated, like=undated)
        elif header not in undated:
            minutes = timeline.read(header, optional=True, after=headers["planned_arrival_min"])
        else:
            minutes, due = table.times_min(header, optional=True, like=undated), times["planned_arrival_min"]
            slack_min = 0.0
            if role == "recorded_departure_min":  # it may be early, but is near the planned departure
                planned = times.get("planned_departure_min", due).fill_null(due)
                planned = planned if stops is None else (due + stops).fill_null(planned)
                due, slack_min = planned if timeline.is_on_the_clock(header) else due, DAY_MIN / 2
            minutes = timeline.on_or_after(minutes, due, slack_min=slack_min)
        table[header].refuse(
            ~minutes.is_between(0, MAX_HORIZON_MIN), f"should be 0 to {MAX_HORIZON_MIN:,} minutes."
        )
        times[role] = minutes
    return times


def _with_stops_until_departure(table: Table, header: str, trains: pl.DataFrame) -> pl.DataFrame:
    """A train with no stop of its own stands until its planned departure."""
    nothing = pl.repeat(None, len(trains), dtype=pl.String, eager=True)
    kinds, partners = (trains.get_column(name, default=nothing) for name in ("kind", "partner"))
    own = trains.get_column("stop_min", default=nothing.cast(pl.Float64))
    arrivals, departures = trains["planned_arrival_min"], trains["planned_departure_min"]
    stops = (departures - arrivals).round(6).set(own.is_not_null(), None)
    table[header].refuse(stops < 0, "is before the train's arrival.")
    table[header].refuse(stops > MAX_DURATION_MIN, f"makes a stop of over {MAX_DURATION_MIN:,} minutes.")
    if not holds_dates(table[header]):
        is_overnight = (departures // DAY_MIN > arrivals // DAY_MIN) & (stops > DAY_MIN / 2)
        table[header].point_out(
            "odd-cells", is_overnight, "was taken to be on the next day, after a stop of over 12 h."
        )
    never_stops = kinds.is_in(["passing", "locomotive"]).fill_null(False)
    table[header].point_out(
        "odd-cells",
        (kinds == "passing") & (stops > _LONGEST_PASS_MIN),
        "was not used, as the train is passing. If it stops, make its kind stopping.",
    )

    # The stop of a combined train runs from the arrival of its later unit.
    pairs = pl.DataFrame({"train": trains["train"], "partner": partners}).drop_nulls().rows()
    partner_of = dict(pairs) | {partner: train for train, partner in pairs}
    arrival_of = dict(zip(trains["train"], arrivals, strict=True))
    together = pl.Series(
        [arrival_of.get(partner_of.get(train)) for train in trains["train"]], dtype=pl.Float64
    )
    stops = (stops - (together - arrivals).clip(0).fill_null(0)).clip(0)
    return trains.drop("planned_departure_min").with_columns(
        stop_min=own.fill_null(stops.set(never_stops, None))
    )


def _spelt_kinds(table: Table, header: str) -> pl.Series:
    kinds = table.text(header).str.to_lowercase().str.replace_all(r"[\s-]+", "_")
    return kinds.replace(_OTHER_WORDS_FOR_KINDS)


def _kinds(table: Table, header: str) -> pl.Series:
    kinds = _spelt_kinds(table, header)
    unknown = ~kinds.is_in(KINDS).fill_null(True)
    if unknown.any():
        table[header].refuse(unknown, f"is not a kind of train. {suggest(kinds.filter(unknown)[0], KINDS)}")
    return kinds


def _partners(partners: pl.Series, trains: pl.Series) -> pl.Series:
    """A column of train numbers with gaps in it is often saved as 7102.0."""
    return partners.zip_with(
        partners.is_in(trains.implode()).fill_null(True), partners.str.strip_suffix(".0")
    )


def _warn_of_near_misses(table: Table, taken: dict[str, str]) -> None:
    """A column that was likely meant for a role must not be passed over in silence."""
    filled = {*taken, "stop_min"} if "planned_departure_min" in taken else set(taken)
    for role, words in _TELLING_WORDS.items():
        if role not in filled:
            remedy = f"Did you mean {role!r}? Name it with {pair('columns', role, 'HEADER')}"
            if role == "stop_min":
                remedy += f", or name a planned departure with {pair('columns', 'departure', 'HEADER')}"
            table.warn_of_near_miss(taken.values(), words, f"{remedy}.")
