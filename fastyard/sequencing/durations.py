"""The table of durations: a train's name, then its minutes at each operation."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config.loading import locate
from fastyard.errors import InputError, warn
from fastyard.files import PathLike
from fastyard.tables import Table, TableOptions, read_table

MAX_TRAINS = 2_000
MAX_OPERATIONS = 500
MAX_MINUTES = 525_600  # a year
# Seven decimals of a minute or of a second are whole ticks, and the longest schedule fits 62 bits.
_TICKS_PER_MIN = 600_000_000

_MINUTES_SUFFIX = re.compile(r"(?i)[\s_,]*[\s_(\[]min(ute)?s?[)\]]?$")
_UNIT_SUFFIX = re.compile(r"[\s_,]*[\s_(\[]([Mm]in(ute)?s?|h|hrs?|[Hh]ours|s|secs?|[Ss]econds)[)\]]?$")
# Operations lettered A to T, or called "first" and "second", are not in hours or seconds.
_ONLY_LOOKS_LIKE_A_UNIT = re.compile(r"(.* )?([HS]|[Ss]econd)|[hs]")
_TOTAL = re.compile(r"(?i)total|sum")


@dataclass(frozen=True)
class Durations:
    """A checked table. `minutes` has a row a train and a column an operation."""

    trains: tuple[str, ...]
    operations: tuple[str, ...]
    minutes: NDArray[np.float64]

    def in_ticks(self) -> tuple[NDArray[np.int64], float]:
        """The durations as whole numbers, so that ties are exact, and the minutes in one of their units."""
        ticks = np.rint(self.minutes * _TICKS_PER_MIN).astype(np.int64)
        common = int(np.gcd.reduce(ticks, axis=None)) or 1
        return np.ascontiguousarray(ticks // common), common / _TICKS_PER_MIN


def read_durations(source: PathLike = "sequencing", options: TableOptions | None = None) -> pl.DataFrame:
    """Read a table file or the named example, as `train` and a column of minutes for each operation.

    The names are in the first column, unless `options` maps the role `train`. Columns that `options` filters
    by are left out.
    """
    options = options or TableOptions()
    table = read_table(locate(source), options, roles=["train"], allow_empty=True)
    filters = {table.find(header) for header in options.where}
    headers = [header for header in table.headers if header not in filters] or table.headers
    name_header = table.require("train") if table.is_mapped("train") else headers[0]
    headers = [header for header in headers if header != name_header]
    _check_shape(table.source, name_header, len(table), len(headers))

    columns = _without_total(table, [_minutes(table, header) for header in headers])
    names = table.text(name_header, optional=False)
    _check_names(names.to_list(), table.place, lambda row: f"line {table.lines[row]}")
    operations = _operation_names([column.name for column in columns], _UNIT_SUFFIX)
    return pl.DataFrame(
        [names.alias("train"), *map(pl.Series.alias, columns, (f"{o}_min" for o in operations))]
    )


def durations_of(frame: pl.DataFrame) -> Durations:
    """Check a frame whose first column names the trains and whose others hold minutes."""
    _check_shape("durations", frame.columns[0] if frame.width else "", frame.height, frame.width - 1)
    names, *columns = frame.get_columns()
    trains = names.cast(pl.String).to_list()
    _check_names(trains, lambda row: f"durations, row {row + 1}", lambda row: f"row {row + 1}")
    for column in columns:
        if len(column) and not (column.dtype.is_numeric() or column.dtype == pl.Null):
            raise InputError(f"durations: the column {column.name} holds {column.dtype}, not minutes.")
    minutes = np.column_stack([column.cast(pl.Float64).to_numpy() for column in columns])
    for row, place in np.argwhere(~((minutes >= 0) & (minutes <= MAX_MINUTES)))[:1].tolist():
        value = "missing" if columns[place][row] is None else columns[place][row]
        raise InputError(
            f"durations, train {trains[row]!r}: {columns[place].name} is {value}, "
            f"but should be from 0 to {MAX_MINUTES:,} minutes."
        )
    return Durations(tuple(trains), _operation_names(frame.columns[1:], _MINUTES_SUFFIX), minutes)


def _check_shape(source: str, name_header: str, trains: int, operations: int) -> None:
    layout = "The first column names the trains, and each further one holds an operation's minutes."
    if operations < 1:
        raise InputError(f"{source}: there is no column of durations. {layout}")
    if _MINUTES_SUFFIX.search(name_header):
        raise InputError(f"{source}: {name_header} holds minutes where names are needed. {layout}")
    for count, limit, things in ((trains, MAX_TRAINS, "trains"), (operations, MAX_OPERATIONS, "operations")):
        if count > limit:
            raise InputError(f"{source}: {count:,} {things} are more than the limit of {limit:,}.")


def _check_names(
    names: Sequence[str | None], place: Callable[[int], str], earlier: Callable[[int], str]
) -> None:
    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if not name:
            raise InputError(f"{place(row)}: the train has no name.")
        if (first := first_rows.setdefault(name, row)) != row:
            raise InputError(
                f"{place(row)}: the train name {name!r} is repeated from {earlier(first)}. "
                "Give each train its own name."
            )


def _minutes(table: Table, header: str) -> pl.Series:
    read = table.numbers if _ONLY_LOOKS_LIKE_A_UNIT.fullmatch(header) else table.clock_minutes
    minutes = read(header, optional=True)
    skip = "Write 0 where a train needs no time."
    table.refuse(header, minutes.is_null(), f"is missing, but every duration is needed. {skip}")
    table.refuse(header, minutes < 0, "is negative, but a duration should be at least 0.")
    table.refuse(header, minutes > MAX_MINUTES, f"is over the limit of {MAX_MINUTES:,} minutes.")
    return minutes


def _without_total(table: Table, columns: list[pl.Series]) -> list[pl.Series]:
    """A spreadsheet's last column often sums the others, and is no operation."""
    *others, last = columns
    if others and _TOTAL.match(last.name) and np.allclose(np.sum(others, axis=0), last.to_numpy()):
        warn(f"{table.source}: the column {last.name!r} was left out as a column of totals.")
        return others
    return columns


def _operation_names(headers: Sequence[str], unit: re.Pattern[str]) -> tuple[str, ...]:
    """The headers without their unit, unless that would leave two alike."""
    names = tuple(unit.sub("", header) or header for header in headers)
    return names if len(set(names)) == len(names) else tuple(headers)
