"""A timetable as a table: read from a user's file, and given back in the same columns."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from fastyard.errors import InputError, suggest, warn
from fastyard.files import PathLike
from fastyard.station.chains import KINDS
from fastyard.station.pins import PIN_COLUMNS
from fastyard.station.sections import DAY_MIN, MAX_DURATION_MIN, MAX_HORIZON_MIN, Train
from fastyard.tables import Table, TableOptions, read_table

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
_DEPARTURE_ROLES = ("recorded_departure_min", "recorded_departure")
_ROLES = tuple(dict.fromkeys([*_SCHEMA, *_ARRIVAL_ROLES, *_DEPARTURE_ROLES]))
_OTHER_WORDS_FOR_KINDS = {
    "front": "front_unit",
    "rear": "rear_unit",
    "light_locomotive": "locomotive",
    "starting": "originating",
    "ending": "terminating",
}
# A year of four digits, but not the day zero under which a spreadsheet keeps a time of day.
_DATE = r"^(?:(?:19[1-9]|2\d\d)\d[-/.年]\d\d?[-/.月]\d|\d\d?[-/.]\d\d?[-/.]\d\d)"


def timetable_frame(trains: Sequence[Train]) -> pl.DataFrame:
    """A row a train, in the columns that `read_timetable` reads."""
    return pl.DataFrame([train.model_dump(by_alias=True) for train in trains], _SCHEMA)


def read_timetable(path: PathLike, options: TableOptions | None = None) -> list[dict[str, Any]]:
    """The rows of a timetable, as a station file would hold them."""
    table = read_table(path, options, roles=_ROLES)
    if len(table) > MAX_TIMETABLE_ROWS:
        raise InputError(f"{path}: {len(table):,} trains is over the limit of {MAX_TIMETABLE_ROWS:,}.")
    columns = {role: table.text(table.require(role), optional=False) for role in ("from", "to")}
    header = table.find("train")
    columns["train"] = table.text(header, optional=False) if header else table.lines.cast(pl.String)
    columns |= _times_min(table)
    if header := table.find("kind"):
        columns["kind"] = _kinds(table, header)
    if header := table.find("partner"):
        columns["partner"] = _partners(table.text(header), columns["train"])
    if header := table.find("stop_min"):
        columns["stop_min"] = table.numbers(header, minimum=0, optional=True)
        table.refuse(
            header, columns["stop_min"] > MAX_DURATION_MIN, f"should be at most {MAX_DURATION_MIN:,}."
        )
    if header := table.find("length_m"):
        columns["length_m"] = table.numbers(header, minimum=1, optional=True)
    columns |= {role: table.text(header) for role in PIN_COLUMNS if (header := table.find(role))}
    _warn_of_near_misses(table)
    rows = pl.DataFrame(columns).to_dicts()
    return [{role: cell for role, cell in row.items() if cell is not None} for row in rows]


def _first_of(table: Table, roles: Sequence[str]) -> str | None:
    """The column of whichever spelling of a role the user mapped, or else of the first that is there."""
    return next(
        filter(None, map(table.find, sorted(roles, key=lambda role: not table.is_mapped(role)))), None
    )


def _times_min(table: Table) -> dict[str, pl.Series]:
    """Minutes after 00:00. With dates, that is 00:00 on the day of the first arrival."""
    arrival = _first_of(table, _ARRIVAL_ROLES) or table.require(_ARRIVAL_ROLES[0])
    headers = {"planned_arrival_min": arrival, "recorded_departure_min": _first_of(table, _DEPARTURE_ROLES)}
    midnight = None
    times: dict[str, pl.Series] = {}
    for role, header in headers.items():
        if header is None:
            continue
        optional = header != arrival
        if table.text(header).str.contains(_DATE).any():
            stamps = table.timestamps(header, optional=optional)
            if midnight is None:
                row = stamps.arg_min() or 0
                first = table.local_time(header, stamps, row)
                midnight = stamps.dt.epoch("s")[row] - (first.hour * 60 + first.minute) * 60 - first.second
            minutes = (stamps.dt.epoch("s") - midnight) / 60
        else:
            minutes = table.clock_minutes(header, optional=optional)
            if optional:  # a departure at 00:20 follows an arrival at 23:50
                minutes += DAY_MIN * ((times["planned_arrival_min"] - minutes) / DAY_MIN).round().clip(0)
        table.refuse(
            header, ~minutes.is_between(0, MAX_HORIZON_MIN), f"should be 0 to {MAX_HORIZON_MIN:,} minutes."
        )
        times[role] = minutes
    return times


def _kinds(table: Table, header: str) -> pl.Series:
    kinds = table.text(header).str.to_lowercase().str.replace_all(r"[\s-]+", "_")
    kinds = kinds.replace(_OTHER_WORDS_FOR_KINDS)
    unknown = ~kinds.is_in(KINDS).fill_null(True)
    if unknown.any():
        table.refuse(header, unknown, f"is not a kind of train. {suggest(kinds.filter(unknown)[0], KINDS)}")
    return kinds


def _partners(partners: pl.Series, trains: pl.Series) -> pl.Series:
    """A column of train numbers with gaps in it is often saved as 7102.0."""
    return partners.zip_with(
        partners.is_in(trains.implode()).fill_null(True), partners.str.strip_suffix(".0")
    )


def _warn_of_near_misses(table: Table) -> None:
    used = {table.find(role) for role in _ROLES}
    optional = ("kind", "stop_min", "length_m", "partner", "track")
    for header in table.headers:
        hint = suggest(header, [role for role in optional if not table.find(role)])
        if header not in used and hint.endswith("?"):
            warn(
                f"{table.source}: the column {header!r} was not used. {hint} "
                "Name it with --column ROLE=HEADER."
            )
