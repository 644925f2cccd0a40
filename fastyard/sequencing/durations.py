"""Checked durations: each train's name, its ready time, and its minutes at each operation."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.errors import InputError, warn
from fastyard.sequencing.headers import (
    could_be_fact_or_operation,
    is_no_operation,
    look_like_durations,
    names_ready_time,
    states_time_unit,
)
from fastyard.tables import reading_of

READY = "ready_min"
MAX_TRAINS = 2_000
MAX_OPERATIONS = 500
MAX_MINUTES = 525_600  # a year
# Seven decimals of a minute or of a second are whole ticks, and the longest schedule fits 62 bits.
_TICKS_PER_MIN = 600_000_000

_MINUTES_SUFFIX = re.compile(r"(?i)[\s_,]*[\s_(\[]min(ute)?s?[)\]]?$")


@dataclass(frozen=True)
class Durations:
    """A checked table. `minutes` has a row a train and a column an operation."""

    trains: tuple[str, ...]
    operations: tuple[str, ...]
    minutes: NDArray[np.float64]
    ready_min: NDArray[np.float64]
    headers: tuple[str, ...]  # the frame's column for each operation

    def in_ticks(self) -> tuple[NDArray[np.int64], NDArray[np.int64], float]:
        """Durations and ready times as whole ticks, so that ties are exact, and the minutes in a tick."""
        ticks = np.rint(np.column_stack([self.ready_min, self.minutes]) * _TICKS_PER_MIN).astype(np.int64)
        common = int(np.gcd.reduce(ticks, axis=None)) or 1
        ticks //= common
        return ticks[:, 1:].copy(), ticks[:, 0].copy(), common / _TICKS_PER_MIN


def durations_of(frame: pl.DataFrame) -> Durations:
    """Check a frame that has the trains' names, columns of minutes, and perhaps ready times."""
    if not isinstance(frame, pl.DataFrame):
        raise InputError(
            f"durations should be a Polars DataFrame, not a value of type {type(frame).__name__}. "
            "read_durations makes one from a file."
        )
    name_header = "train" if "train" in frame.columns else next(iter(frame.columns), "")
    if _MINUTES_SUFFIX.search(name_header):
        raise InputError(
            f"durations: {name_header} holds minutes where names are needed. Add a column train."
        )
    headers = [header for header in frame.columns if header not in (name_header, READY)]
    if reading_of(frame) is None:
        headers = _operations_among(frame, headers)
    check_shape("durations", frame.height, len(headers))
    trains = frame[name_header].cast(pl.String).to_list()
    check_names(trains, lambda row: f"durations, row {row + 1}", lambda row: f"row {row + 1}")
    ready = frame.get_column(READY, default=pl.zeros(frame.height, eager=True))
    columns = [ready, *map(frame.get_column, headers)]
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
    operations = operation_names(headers, _MINUTES_SUFFIX)
    return Durations(tuple(trains), operations, minutes[:, 1:].copy(), minutes[:, 0].copy(), tuple(headers))


def _operations_among(frame: pl.DataFrame, headers: list[str]) -> list[str]:
    """A frame of the user's own making may hold more than operations."""
    has_units, left_out = any(map(states_time_unit, headers)), []
    for header in filter(is_no_operation, headers):
        could_be_work = (
            not has_units and could_be_fact_or_operation(header) and frame[header].dtype.is_numeric()
        )
        if could_be_work and look_like_durations(frame[header].drop_nulls().to_list()):
            warn(
                "column-guessed",
                f"durations: {header!r} was taken as an operation. If it is none, drop that column.",
            )
            continue
        left_out.append(header)
        warn(
            "column-unused",
            f"durations: the column {header!r} was left out. If it is an operation, call it {header}_min.",
        )
    for header in filter(names_ready_time, headers):
        warn(
            "column-guessed",
            f"durations: {header!r} was taken as an operation. If it is the earliest start, call it {READY}.",
        )
    return [header for header in headers if header not in left_out]


def check_shape(source: str, trains: int, operations: int) -> None:
    """Refuse a table with no operation, or one that is too large."""
    if operations < 1:
        raise InputError(
            f"{source}: there is no column of durations. Each operation needs a column of minutes."
        )
    for count, limit, things in ((trains, MAX_TRAINS, "trains"), (operations, MAX_OPERATIONS, "operations")):
        if count > limit:
            raise InputError(f"{source}: {count:,} {things} are more than the limit of {limit:,}.")


def check_names(
    names: Sequence[str | None], place: Callable[[int], str], earlier: Callable[[int], str]
) -> None:
    """Refuse a missing or repeated name. `place` and `earlier` say where a row is."""
    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if not name:
            raise InputError(f"{place(row)}: the train has no name.")
        if (first := first_rows.setdefault(name, row)) != row:
            raise InputError(
                f"{place(row)}: the train name {name!r} is repeated from {earlier(first)}. "
                "Give each train its own name."
            )


def operation_names(headers: Sequence[str], unit: re.Pattern[str]) -> tuple[str, ...]:
    """The headers without their unit, unless that would leave two alike."""
    names = tuple(unit.sub("", header) or header for header in headers)
    return names if len(set(names)) == len(names) else tuple(headers)
