"""Reads a planner's table of durations, and finds the role of each column in it."""

import logging
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from fastyard.config.loading import locate
from fastyard.errors import InputError, argument, warn, wording
from fastyard.files import PathLike
from fastyard.sequencing import headers as named
from fastyard.sequencing.durations import MAX_MINUTES, READY, check_names, check_shape, operation_names
from fastyard.tables import Table, TableFrame, TableOptions, Timeline, pair, read_table
from fastyard.tables.dates import holds_dates
from fastyard.tables.layout import fold, is_summary_label
from fastyard.tables.units import heading_of, is_remark

_ROLES = ("train", "ready", READY)
_USUAL_NAMES = {"train": named.TRAIN_NAMES, "ready": named.READY_NAMES}
_SCHEDULE_HEADERS = ["position", "train", "operation", "start_min", "end_min", "wait_min", "idle_min"]
_UNIT_SUFFIX = re.compile(r"[\s_,]*[\s_(\[]([Mm]in(ute)?s?|h|hrs?|[Hh]ours|s|secs?|[Ss]econds|days)[)\]]?$")
_MOST_TIMES_LONGER = 3  # than the longest duration in the other columns
_LONGEST_UNIT = 4  # letters of an unknown word in brackets; a longer one may be a remark

_log = logging.getLogger(__name__)


def read_durations(
    source: PathLike = "sequencing",
    options: TableOptions | None = None,
    *,
    operations: Sequence[str] | None = None,
) -> TableFrame:
    """Read a table that has a row a train and a column an operation.

    Parameters
    ----------
    source : path
        A table file, or the name of the built-in example.
    options : TableOptions, optional
        The roles are `train`, the trains' names, and `ready`, each train's earliest start.
    operations : sequence of str, optional
        The headers of the operations, in order. By default every column of durations is one.

    Returns
    -------
    polars.DataFrame
        `train`, then `ready_min` if the table has ready times, then a column of minutes for each
        operation. The frame's `reading` is a `TableReading`.

    Raises
    ------
    InputError
        If a duration is missing or negative, a name is repeated, or a unit is not known.

    Warns
    -----
    FastyardWarning
        If a column could play either of two roles, or a row of totals was left out.

    Examples
    --------
    >>> read_durations("sequencing", operations=["inspection_min", "coupling_min"]).row(0)
    ('1', 31.0, 41.0)
    """
    options = options or TableOptions()
    table = read_table(locate(source), options, roles=_ROLES, usual_names=_USUAL_NAMES, allow_empty=True)
    if table.headers == _SCHEDULE_HEADERS and not operations:
        return _from_schedule(table)
    flag = argument("operations", flag="--operation")
    chosen = list(dict.fromkeys(table.named(header, flag) for header in operations or ()))
    table.set_aside(chosen + table.filter_headers)
    timeline, ready = Timeline(table), _ready_header(table, may_be_an_operation=not chosen)
    if ready:
        ready = timeline.with_date(ready, places_rows=True)
    name = _name_header(table, [header for header in table.free_headers if header != ready])
    headers = chosen or _operation_headers(table, [h for h in table.free_headers if h not in (name, ready)])
    if ready and not chosen:
        headers = [header for header in headers if not _is_time_of_departure(table, header)]
    if not chosen:
        _warn_of_parts(table, headers)
    check_shape(table.source, len(table), len(headers))

    gaps = [table[header].gaps for header in (*headers, ready) if header]
    table.skip_gaps([*gaps, table.text(name).is_null()] if name else gaps)
    _leave_out_summary_rows(table, name, headers)
    names = table.text(name, optional=False) if name else pl.int_range(1, len(table) + 1, eager=True)
    columns = {"train": names.cast(pl.String)}
    check_names(columns["train"].to_list(), table.place, lambda row: f"line {table.lines[row]}")
    if ready:
        columns[READY] = _ready_min(table, timeline, ready)
    taken = {"train": name, "ready": ready}
    for operation, header in zip(operation_names(headers, _UNIT_SUFFIX), headers, strict=True):
        role = "ready operation_min" if operation == "ready" else f"{operation}_min"
        columns[role], taken[role] = _checked_minutes(table, header, headers), header
    return TableFrame.of(pl.DataFrame(columns), table.reading(taken), table.lines)


def _ready_header(table: Table, *, may_be_an_operation: bool) -> str | None:
    """The column of ready times. `Arrival` is an operation if its numbers look like those of the others."""
    header = table.find("ready", READY)
    is_in_doubt = (
        header and named.could_be_ready_or_operation(header) and not table.find_spelt("ready", READY)
    )
    if not (header and is_in_doubt and may_be_an_operation):
        return header
    numbers = _plain_numbers(table, header)
    others = [other for other in table.free_headers if other not in (header, table.find("train"))]
    longest = max(
        (
            max(_plain_numbers(table, other), default=0)
            for other in others
            if not named.is_no_operation(other)
        ),
        default=0,
    )
    # Ready times mostly begin at 0, rise down the table, or reach far beyond any one duration.
    rise = numbers == sorted(numbers) and len(set(numbers)) > 1
    if len(numbers) < 2 or rise or min(numbers) == 0 or max(numbers) > _MOST_TIMES_LONGER * longest:
        return header
    _warn_taken(
        table, header, "an operation", "each train's earliest start", pair("columns", "ready", header)
    )
    return None


def _plain_numbers(table: Table, header: str) -> list[float]:
    """The first cells of a column if all are bare numbers, and otherwise nothing."""
    cells = table[header].sample
    if not cells.str.contains(r"^(0|[1-9][0-9]*)([.,][0-9]+)?$").all():
        return []
    return cells.str.replace(",", ".", literal=True).cast(pl.Float64).to_list()


def _is_time_of_departure(table: Table, header: str) -> bool:
    """Beside ready times, `departure` is a moment if it is on the clock. In plain numbers it is in doubt."""
    if not named.names_departure(header):
        return False
    if _plain_numbers(table, header):
        _warn_taken(table, header, "an operation", "the time to leave", argument("drop", header))
        return False
    if not table[header].sample.str.contains(r":|^0\d{3}$").any():
        return False
    _warn_left_out(table, header, "because it seems to hold times of day")
    return True


def _warn_taken(table: Table, header: str, taken_as: str, rival: str, remedy: str) -> None:
    warn(
        "column-guessed",
        f"{table.source}: the column {header!r} was taken as {taken_as}. If it is {rival}, give {remedy}.",
    )


def _warn_of_parts(table: Table, headers: list[str]) -> None:
    """`wash start` and `wash end` are one operation, and so are a plan and its outcome, and a total."""
    numbers = [_plain_numbers(table, header) for header in headers]
    is_telling = len(numbers) > 2 and len(set(map(len, numbers))) == 1 and len(set(numbers[-1])) > 1
    if is_telling and np.allclose(np.sum(numbers[:-1], axis=0), numbers[-1]):
        _warn_taken(
            table, headers[-1], "an operation", "the sum of the others", argument("drop", headers[-1])
        )
    firsts: dict[str, str] = {}
    for header in headers:
        first = firsts.setdefault(named.operation_of(header), header)
        if fold(first) != fold(header):
            rival = f"one operation with {first!r}"
            _warn_taken(table, header, "an operation of its own", rival, "its duration in one column")


def _warn_left_out(table: Table, header: str, reason: str) -> None:
    warn(
        "column-unused",
        f"{table.source}: the column {header!r} was left out {reason}. "
        f"To use it, name every operation with {_operations_argument()}.",
    )


def _operations_argument() -> str:
    return wording(python="operations=[...]", cli="--operation")


def _or_confirm(role: str, header: str) -> str:
    return f"every operation with {_operations_argument()}. If not, give {pair('columns', role, header)}"


def _name_header(table: Table, headers: list[str]) -> str | None:
    """The column that names the trains, if the table has one."""
    if header := table.find("train"):
        return header
    if not headers or named.states_time_unit(headers[0]):
        return next((h for h in headers if _holds_words(table, h) and _could_be_names(table, h)), None)
    first, *others = headers
    if named.names_row_number(first):
        return (
            others[0]
            if others and _holds_words(table, others[0]) and _could_be_names(table, others[0])
            else first
        )
    cells = table[first].sample
    if table[first].numeric_share < 1 or cells.str.contains(r"\p{L}$").any():
        names = [name for name in table.text(first).drop_nulls() if not is_summary_label(name)]
        return first if len(set(names)) == len(names) else None
    if named.names_work(first) or named.is_no_operation(first) or not _could_be_names(table, first):
        return None
    counts_up = cells.to_list() == [str(row + 1) for row in range(len(cells))]
    if counts_up or cells.str.contains(r"^(0\d+|\d{4,})$").all() or all(map(named.states_time_unit, others)):
        return first
    if not cells.str.contains(r"^\d+$").all() or _are_a_series(first, others[0]):
        return None
    _warn_taken(table, first, "the trains' names", "an operation", _or_confirm("train", first))
    return first


def _holds_words(table: Table, header: str) -> bool:
    return not named.states_time_unit(header) and table[header].numeric_share < 0.5


def _could_be_names(table: Table, header: str) -> bool:
    cells = table.text(header)
    return not cells.has_nulls() and cells.is_unique().all() and not named.is_no_operation(header)


def _are_a_series(header: str, following: str) -> bool:
    """Whether two headers run on, as `op1` and `op2` or `A` and `B` do."""
    return header[:-1] == following[:-1] and ord(following[-1]) == ord(header[-1]) + 1


def _operation_headers(table: Table, headers: list[str]) -> list[str]:
    """The columns that hold durations. Those that are in doubt are pointed out."""
    are_all_long = all(_are_times_of_day(table[header].sample) for header in headers)
    operations = [header for header in headers if _is_operation(table, header, are_all_long)]
    unstated = [header for header in operations if not table[header].stated_unit]
    for header in unstated if 2 * len(unstated) <= len(operations) else ():
        if not named.is_surely_work(header) and table[header].sample.str.contains(r"^[\d.,:]+$").all():
            taken_as = "an operation in minutes, though it has no unit, unlike the others"
            _warn_taken(table, header, taken_as, "none", argument("drop", header))
    return operations


def _is_operation(table: Table, header: str, are_all_long: bool) -> bool:
    def left_out(reason: str) -> bool:
        _warn_left_out(table, header, reason)
        return False

    if is_summary_label(header):
        return left_out("as a column of totals")
    if named.names_deadline(header):
        return left_out("because the order takes no account of deadlines")
    if named.could_be_fact_or_operation(header) and not any(map(named.states_time_unit, table.headers)):
        numbers = _plain_numbers(table, header)
        if named.look_like_durations(numbers):
            _warn_taken(table, header, "an operation", "none", argument("drop", header))
            return True
        if numbers and not named.count_rows(numbers):
            return left_out("because it seems to describe the train")
    if named.is_no_operation(header) or _is_an_index(table, header):
        return False
    if named.names_a_rate(header) and table[header].numeric_share:
        return left_out("because it holds a rate")
    if holds_dates(table[header]) and not named.states_time_unit(header):
        return left_out("because it holds dates")
    if named.names_ready_time(header) and not named.could_be_ready_or_operation(header):
        return False  # the table points out a rival for the ready times
    cells = table[header].sample
    if not are_all_long and not named.names_work(header) and _are_times_of_day(cells):
        return left_out("because it seems to hold times of day")
    if named.states_time_unit(header) or not len(table):
        return True
    share = table[header].numeric_share
    if named.names_work(header) and (share > 0 or cells.is_empty()):
        return True  # so that its bad cells are refused by their lines
    return left_out("because most of its cells are not numbers") if 0 < share < 0.5 else share >= 0.5


def _is_an_index(table: Table, header: str) -> bool:
    """Whether a column has no header and counts the rows, from 0 or 1."""
    counts = [[str(row + first) for row in range(len(table))] for first in (0, 1)]
    return header.startswith("column ") and table.text(header).to_list() in counts


def _are_times_of_day(cells: pl.Series) -> bool:
    """Clock readings from 05:00 on are too long to be durations."""
    is_late = cells.str.contains(r"^(1899-12-31 )?((0?[5-9]|1\d|2[0-3]):[0-5]\d|0[5-9][0-5]\d$)")
    return is_late.sum() > len(cells) / 2


def _leave_out_summary_rows(table: Table, name: str | None, headers: list[str]) -> None:
    """Drop rows of totals, averages and extremes. A row is one if its label says so and its numbers agree."""
    if len(table) < 3:
        return
    labels = table.text(name).fill_null("").to_list() if name else []
    is_labelled = [
        is_summary_label(label) or bool(re.fullmatch(r"(?i)(min|max)(imum)?\.?", label)) for label in labels
    ]
    if name and not any(is_labelled):
        return
    minutes = np.column_stack([_minutes(table, header, headers).to_numpy() for header in headers])
    is_suspect = np.array(is_labelled) if name else np.arange(len(table)) == len(table) - 1
    is_train = np.ones(len(table), bool)
    for row in np.flatnonzero(is_suspect).tolist() if not is_suspect.all() else ():
        group_start = max((other + 1 for other in range(row) if is_suspect[other]), default=0)
        groups = [group for group in (minutes[~is_suspect], minutes[group_start:row]) if len(group)]
        summaries = (np.sum, np.mean, np.median, np.min, np.max) if name else (np.sum,)
        slack_min = 0.5 if name else 0.01  # a sheet may round its averages
        agrees = any(
            np.allclose(minutes[row], of(group, axis=0), rtol=0, atol=slack_min)
            for group in groups
            for of in summaries
        )
        if agrees and name:
            is_train[row] = False
            warn(
                "totals-row",
                f"{table.place(row)}: the row {labels[row]!r} was left out as a row of totals or averages.",
            )
        elif agrees:
            warn(
                "totals-row",
                f"{table.place(row)}: this row is the sum of the others. If it is no train, delete it.",
            )
        elif name and is_summary_label(labels[row]):
            warn(
                "totals-row",
                f"{table.place(row)}: the row {labels[row]!r} does not sum up the others, "
                "and was taken as a train.",
            )
    table.keep(pl.Series(is_train))


def _ready_min(table: Table, timeline: Timeline, header: str) -> pl.Series:
    """Plain minutes count from minute 0. Dates and times of day count from the first train to be ready."""
    is_dated = holds_dates(table[header])
    minutes = timeline.across_midnight(header, timeline.place_rows(header, "ready", is_dated=is_dated))
    if len(table) and (is_dated or timeline.is_on_the_clock(header)):
        first = minutes.arg_min() or 0
        _log.info(f"Minute 0 is {table.text(header)[first]}, when the first train is ready.")
        minutes = ((minutes - minutes[first]) * 60_000).round() / 60_000
    elif named.could_be_ready_or_operation(header) and not table.find_spelt("ready", READY):
        _warn_taken(
            table, header, "each train's earliest start", "an operation", _or_confirm("ready", header)
        )
    table[header].refuse(minutes > MAX_MINUTES, f"is over the limit of {MAX_MINUTES:,} minutes.")
    return minutes


def _minutes(table: Table, header: str, headers: list[str]) -> pl.Series:
    if named.has_lookalike_unit(header):
        return table.clock_minutes(header, optional=True, unit="min")
    # A word in brackets is a unit if it is short or all the operations share it. `Test (bogies)` has none.
    word = heading_of(header).unknown_unit
    is_shared = len(headers) > 1 and all(heading_of(other).unknown_unit == word for other in headers)
    is_in_doubt = (
        word and len(word) > _LONGEST_UNIT and word.replace(" ", "").isalpha() and not is_remark(word)
    )
    if is_in_doubt and not is_shared and not table[header].stated_unit:
        warn(
            "unknown-unit",
            f"{table.source}: {word!r} is not a known unit, so it was taken as a part of the name "
            f"{header!r}. "
            f"If the column is not in minutes, give {pair('units', header, 'UNIT')}.",
        )
        return table.clock_minutes(header, optional=True, unit="min")
    return table.clock_minutes(header, optional=True)


def _checked_minutes(table: Table, header: str, headers: list[str]) -> pl.Series:
    minutes = _minutes(table, header, headers)
    remedy = f"Write 0 where a train needs no time, or give {argument('skip_gaps', True)} to leave it out."
    table[header].refuse(minutes.is_null(), f"is missing, but every duration is needed. {remedy}")
    table[header].refuse(minutes < 0, "is negative, but a duration should be at least 0.")
    table[header].refuse(minutes > MAX_MINUTES, f"is over the limit of {MAX_MINUTES:,} minutes.")
    return minutes


def _from_schedule(table: Table) -> TableFrame:
    """The durations and ready times behind a schedule that fastyard wrote, in the schedule's order."""
    train, operation = (table.text(header, optional=False) for header in ("train", "operation"))
    start, end, wait = (table.clock_minutes(header) for header in ("start_min", "end_min", "wait_min"))
    steps = pl.DataFrame({"train": train, "column": operation + "_min", "minutes": (end - start).round(9)})
    if steps.is_empty() or steps.select("train", "column").is_duplicated().any():
        raise InputError(f"{table.source}: a schedule needs one row for each train and operation.")
    durations = steps.pivot("column", index="train", values="minutes")
    is_first = train.is_first_distinct()
    ready = (start - wait).round(9).filter(is_first)
    if (ready != 0).any():
        durations = durations.insert_column(1, ready.alias(READY))
    reading = table.reading({header: header for header in _SCHEDULE_HEADERS[1:-1]})
    return TableFrame.of(durations, reading, table.lines.filter(is_first))
