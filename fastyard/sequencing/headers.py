"""What the header of a column in a table of durations says about its role."""

import re
from collections.abc import Sequence

from fastyard.tables.layout import is_summary_label
from fastyard.tables.units import (
    ACTUAL,
    ENDS,
    MINUTES_PER_UNIT,
    PLANNED,
    STARTS,
    heading_of,
    is_remark,
    words_of,
)

TRAIN_NAMES = (
    *("train", "train name", "train no", "train number", "train id", "train nr", "train code"),
    *("headcode", "zug", "zugnummer", "zug nr", "tåg", "tågnr", "tågnummer", "tren", "поезд", "车次", "name"),
)
READY_NAMES = (
    *("ready", "ready from", "earliest start", "earliest", "not before", "available", "available from"),
    *("release date", "eta", "ata", "arrives", "arrived", "planned arrival", "actual arrival", "arr"),
    *("arrival", "release", "start", "ankunft", "ankomst", "scheduled arrival", "booked arrival", "sta"),
)
# With plain minutes below them, these headers may just as well name an operation.
_READY_OR_OPERATION = {"arrival", "release", "start", "ankunft", "ankomst"}
_COUNTING_WORDS = {"no", "nr", "number", "num", "n", "count", "total", "gross", "net", "train", "per", "id"}
_ROW_NUMBER = re.compile(
    r"|#|№|row|line|index|idx|pos|position|seq|sequence|order|item|serial|sl|s|job|lfd|序号|"
    r"\d+ (column|unnamed)"
)
_FACT = re.compile(
    r"wagg?ons?|(rail)?cars?|axles?|containers|teu|locos|locomotives|tonnes|tons|tonnage|weight|mass|payload|"
    r"qty|quantity|length|priority|rank|track|platform|speed|cost|price|class|type|cargo|commodity|"
    r"customer|origin|"
    r"destination|date|day|week|year|remarks?|notes?|comments?|vagnar|wagen|achsen|gewicht|länge|bemerkung|备注"
)
# These name a fact about the train, but a planner may also call an operation by them.
_FACT_OR_OPERATION = re.compile(r"order|position|sequence|line|track|platform|weight|locos|locomotives|cargo")
_LARGEST_LABEL, _LONGEST_USUAL_MIN = 20, 480
_DEPARTURES = {"departure", "departs", "dep", "abfahrt", "avgång"}
_PARTS_OF_WORK = {*STARTS, *ENDS, *PLANNED, *ACTUAL}
_DEADLINE = re.compile(
    r"due|date due|deadline|etd|departure planned|departure scheduled|latest|finish latest"
)
_WORK = re.compile(r"\w{3,}(ing|ion|ung|ance)\b|check|test|brake|repair|wash|hump|load|shunt|unload|clean")
_TIME_UNITS = {*MINUTES_PER_UNIT, "hhmm", "mmss"}
# Operations lettered A to T, or called "first" and "second", are not in hours, seconds or tonnes.
_ONLY_LOOKS_LIKE_A_UNIT = re.compile(
    r"(.* )?([DHMST]|[Ss]econd|[Dd]ay)|(.*_)?[dD]|(op|step|stage|operation)_[mtMT]"
)


def has_lookalike_unit(header: str) -> bool:
    """Whether the header ends in a label that is spelt like a unit, as `Track S` does."""
    return bool(_ONLY_LOOKS_LIKE_A_UNIT.fullmatch(header))


def states_time_unit(header: str) -> bool:
    """Whether the header says that its cells are times."""
    return heading_of(header).unit in _TIME_UNITS and not has_lookalike_unit(header)


def names_ready_time(header: str) -> bool:
    """Whether the header is a usual name for the earliest start."""
    return heading_of(header).name in {heading_of(name).name for name in READY_NAMES}


def could_be_ready_or_operation(header: str) -> bool:
    """Whether the header is a word such as `arrival`, which names both a moment and a task."""
    return heading_of(header).name in _READY_OR_OPERATION


def names_row_number(header: str) -> bool:
    """Whether the header is like `No`, `#` or `Row`, or the column had none."""
    is_letter = len(header) == 1 and header.isalpha()
    return not (is_letter or states_time_unit(header)) and bool(_ROW_NUMBER.fullmatch(_subject(header)))


def names_deadline(header: str) -> bool:
    """Whether the header is like `due` or `ETD`."""
    return bool(_DEADLINE.fullmatch(heading_of(header).name))


def names_a_rate(header: str) -> bool:
    """Whether the header is like `Trains per shift`, with no unit of time."""
    return "per" in heading_of(header).words and "per" not in (heading_of(header).unknown_unit or "")


def operation_of(header: str) -> str:
    """The same for an operation's start and end, its plan and its outcome, and its hours and minutes."""
    heading = heading_of(header)
    words = [word for word in heading.words if word not in _PARTS_OF_WORK]
    words = words[:-1] if words[-1:] in (["from"], ["to"]) else words
    remarks = [*filter(is_remark, words_of(header)), heading.unknown_unit or ""]
    return " ".join([*words, *remarks]) if words and not has_lookalike_unit(header) else header


def names_departure(header: str) -> bool:
    """Whether the header is like `departure`, which names both a moment and a task."""
    return heading_of(header).name in _DEPARTURES


def could_be_fact_or_operation(header: str) -> bool:
    """Whether the header is a bare word such as `Track` or `Order`."""
    return bool(_FACT_OR_OPERATION.fullmatch(header.casefold()))


def look_like_durations(numbers: Sequence[float]) -> bool:
    """Whether numbers are too large for tracks, too small for tonnes, and no count of the rows."""
    return _LARGEST_LABEL < max(numbers, default=0) <= _LONGEST_USUAL_MIN and not count_rows(numbers)


def count_rows(numbers: Sequence[float]) -> bool:
    """Whether the numbers are 1, 2, 3 and so on, in any order."""
    return sorted(numbers) == list(range(1, len(numbers) + 1))


def names_work(header: str) -> bool:
    """Whether the header reads like an operation, as `formation` and `brake test` do."""
    return states_time_unit(header) or bool(_WORK.search(" ".join(heading_of(header).words)))


def is_surely_work(header: str) -> bool:
    """Whether the header reads like an operation, and not like `Tipping rate` or `Loaded wagons`."""
    last = heading_of(header).words[-1] if heading_of(header).words else ""
    return names_work(header) and last != "rate" and not _FACT.fullmatch(last)


def is_no_operation(header: str) -> bool:
    """Whether the header names a fact about the train, such as its wagons or tonnes, or a row number."""
    if states_time_unit(header) or has_lookalike_unit(header):
        return False
    measures_a_thing = heading_of(header).unit not in (None, "m")
    is_fact = bool(_FACT.fullmatch(_subject(header))) or is_summary_label(header)
    return measures_a_thing or is_fact or (names_row_number(header) and not header.startswith("column "))


def _subject(header: str) -> str:
    """`No. of wagons` is about wagons."""
    return " ".join(word for word in sorted(heading_of(header).words) if word not in _COUNTING_WORDS)
