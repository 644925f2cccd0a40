"""The times of a log, a timetable or a table of durations, as minutes on one clock.

A time of day takes its date from a column of dates beside it, and may run on past 24:00. With no date,
`_days_on` finds midnight among the rows, and `on_or_after` finds it between the times of one row.
"""

import contextlib
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise

import numpy as np
import polars as pl

from fastyard.errors import InputError, argument, warn
from fastyard.tables.column import skip_advice
from fastyard.tables.dates import holds_dates, read_dates
from fastyard.tables.options import pair
from fastyard.tables.table import Table
from fastyard.tables.times import guess_notation
from fastyard.tables.units import heading_of, words_of
from fastyard.tables.zones import clock_changes

DAY_MIN = 24 * 60

_DATE_WORDS = {"date", "day", "weekday", "datum"}
_WEEKDAY = r"(?i)^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\.?$"
_TELLING_ROWS = 5  # fewer may be in order by chance
_SHORT_NIGHT_MIN = 120  # so short a step across midnight is telling even among fewer
_MINUTE = timedelta(minutes=1)


class Timeline:
    """Minutes after the midnight that opens a table's first day, or its first week if `from_monday`.

    `origin` is that midnight, once a column of dates has been read. `shifts` then lists each minute at
    which the local clocks change, and by how many minutes they go forward.
    """

    def __init__(self, table: Table, *, from_monday: bool = False) -> None:
        self._table, self._from_monday = table, from_monday
        self.origin: datetime | None = None
        self.shifts: list[tuple[float, float]] = []
        self._zero_us = 0
        self.instants: dict[str, pl.Series] = {}

    def with_date(self, header: str, *, places_rows: bool = False, by_part: bool = True) -> str:
        """The header, joined to its column of dates if it has one.

        A plain `Date` goes with the time that `places_rows`. With `by_part`, an `End date` goes with the
        `Unloading end` that follows it.
        """
        table, own = self._table, self._table[self._table.parts_of(header)[-1]]
        if places_rows and (lines := own.grid.merged_lines.get(own.header)):
            first = table.headers[0]  # a train of its own would have a name or a number there
            is_part = table[first].gaps | table.lines.is_in(own.grid.merged_lines.get(first, []))
            is_part &= table.lines.is_in(lines)
            if not table.skip_gaps([is_part]):
                own.refuse(
                    is_part, f"is merged with the cell above, but a train needs one row. {skip_advice()}"
                )
        dates = _named_for_its_days(table, header, shared=places_rows, by_part=by_part)
        if len(dates) != 1 or holds_dates(table[header]) or not _looks_like_a_clock(table, header):
            return header
        if (table[dates[0]].gaps & ~table[header].gaps).any():
            return header
        # Dates that cannot be read are refused only if they matter, and are surely dates.
        with contextlib.suppress(*(() if _has_several_dates(table, dates[0]) else (InputError,))):
            days = read_dates(table[dates[0]], optional=True)[0]
            if (days == days.dt.truncate("1d")).all():
                return table.join(dates[0], header)
        return header

    def read(self, header: str, *, optional: bool = False, after: str | None = None) -> pl.Series:
        """A column of dates. In an hour that the clocks repeat, it does not precede the column `after`."""
        times = self._table.timestamps(header, optional=optional, not_before=self.instants.get(after or ""))
        self.instants[header] = times
        if self.origin is None and times.count():
            self._start(header, times)
        return (times.dt.epoch("us") - self._zero_us) / 60e6

    def place_rows(
        self,
        header: str,
        role: str,
        *,
        is_dated: bool,
        like: Sequence[str] = (),
        usual_unit: str | None = None,
    ) -> pl.Series:
        """The column that places each row in time. Unused dates beside times of day are pointed out."""
        table = self._table
        if is_dated:
            minutes = self.read(header)
            at_midnight = all((some % DAY_MIN == 0).all() for some in (minutes.head(10), minutes))
            if role == "arrival" and len(minutes) > 1 and at_midnight:
                warn(
                    "no-time-of-day",
                    f"{table.source}: {header} has no time of day, so every train arrives at midnight. "
                    "If the time has a column of its own, join the two, as in "
                    f"{pair('columns', role, 'Date+Time')}.",
                )
            if table[header].is_joined:
                remark = "was taken to be early on its date. If it follows midnight, add 24 to its hour."
                table[header].point_out("odd-cells", _after_midnight_of_its_date(minutes), remark)
            return minutes
        minutes = table.times_min(header, like=like, usual_unit=usual_unit)
        table[header].refuse(minutes < 0, "should be at least 0.")
        if (minutes >= DAY_MIN * (2 if self.is_on_the_clock(header) else 1)).any():
            return minutes
        for other in table.free_headers:
            if other != header and not table[other].is_joined and _holds_several_days(table, other):
                remedy = f"write each train's date in {header!r}"
                if holds_dates(table[other]):
                    remedy = f"give {pair('columns', role, f'{other}+{header}')}"
                warn(
                    "column-unused",
                    f"{table.source}: the days in {other!r} were not used, so all trains share one day. "
                    f"If it holds each train's day, {remedy}. If not, give {argument('drop', other)}.",
                )
        return minutes

    def is_on_the_clock(self, header: str) -> bool:
        """Whether a column was read as times of day, and not as a count of minutes or hours."""
        unit = self._table.unit_read(header)
        return unit in ("h:mm", "hhmm") or (unit == "days" and not self._table[header].stated_unit)

    def across_midnight(self, header: str, minutes: pl.Series) -> pl.Series:
        """Times that happen once. With no date, a day is added to those that follow a midnight."""
        if not self.is_on_the_clock(header) or len(minutes) < 2 or (minutes > DAY_MIN).any():
            return minutes
        days = pl.Series(_days_on(minutes.to_numpy()))
        if len(rows := (days > 0).arg_true()):
            warn(
                "past-midnight",
                f"{self._table.place(rows[0])}: {header} = {self._table.text(header)[rows[0]]!r} was taken "
                "to follow midnight, after the evening's trains. If it does not, give each time its date.",
            )
        return minutes + days * DAY_MIN

    def on_or_after(self, clock_min: pl.Series, earlier_min: pl.Series, *, slack_min: float = 0) -> pl.Series:
        """Times of day, each on the first day on which it is at most `slack_min` before an earlier event."""
        for minute, ahead_min in self.shifts:
            clock_min = clock_min - (earlier_min >= minute).fill_null(False).cast(pl.Float64) * ahead_min
        minutes = clock_min + DAY_MIN * ((earlier_min - slack_min - clock_min) / DAY_MIN).ceil().clip(0)
        return self.less_shifts(minutes, earlier_min)

    def less_shifts(self, minutes: pl.Series, earlier_min: pl.Series) -> pl.Series:
        """Times that were counted on the clock from an earlier event, less any change of the clocks."""
        for minute, ahead_min in self.shifts:
            is_across = (earlier_min < minute) & (minutes >= minute + max(ahead_min, 0))
            minutes -= is_across.cast(pl.Float64) * ahead_min
        return minutes

    def _start(self, header: str, times: pl.Series) -> None:
        first, offset = times.cast(pl.Datetime("us"))[times.arg_min() or 0], timedelta()
        changes = self._changes(header, times)
        for since, later in changes:
            offset = later if since <= first else offset
        day = (first + offset).date()
        self.origin = datetime.combine(day - timedelta(days=day.weekday() * self._from_monday), time())
        zero = self.origin - offset
        self._zero_us = (zero - datetime(1970, 1, 1)) // timedelta(microseconds=1)
        self.shifts = [
            ((since - zero) / _MINUTE, (later - before) / _MINUTE)
            for (_, before), (since, later) in pairwise(changes)
            if since > first
        ]

    def _changes(self, header: str, times: pl.Series) -> list[tuple[datetime, timedelta]]:
        """Since when, in UTC, the local clock has each offset."""
        table, instants = self._table, times.cast(pl.Datetime("us"))
        if zone := table[header].zone:
            return clock_changes(zone, instants).rows()
        if times.dtype == instants.dtype:
            return []
        # With offsets but no zone, a change is put halfway between two trains. Over an hour is no change.
        offset = (table.offsets_min[header] * 60_000_000).cast(pl.Duration("us"))
        stated = pl.DataFrame({"since": instants, "offset": offset}).drop_nulls()
        stated = stated.sort("since") if offset.drop_nulls().n_unique() > 1 else stated.min()
        steps = stated["offset"].diff()
        is_change = (steps != timedelta()) & (steps.abs() <= 60 * _MINUTE).all()
        stated = stated.with_columns(stated["since"] - stated["since"].diff().fill_null(timedelta()) / 2)
        return stated.filter(is_change.fill_null(False) | steps.is_null()).rows()


def _is_in_order(steps: np.ndarray, is_midnight: np.ndarray) -> bool:
    """Whether rows run forward in time but for their midnights, and for a few that are slightly out."""
    is_telling = len(steps) >= _TELLING_ROWS or (steps[is_midnight] < _SHORT_NIGHT_MIN - DAY_MIN).all()
    back = steps[(steps < 0) & ~is_midnight]
    return bool(is_midnight.any() and is_telling and len(back) <= len(steps) // 5 and (back > -60).all())


def _days_on(minutes: np.ndarray) -> np.ndarray:
    """The midnights before each time of day, going by the order of the rows, or else by a long pause."""
    for way in (1, -1):  # the newest may come first
        steps = np.diff(minutes[::way], prepend=0)
        has_long_pause = len(steps) < _TELLING_ROWS and (steps[1:] > DAY_MIN / 2).any()
        if not has_long_pause and _is_in_order(steps, steps < -DAY_MIN / 2):
            return np.cumsum(steps < -DAY_MIN / 2)[::way]
    if (times := np.sort(minutes))[-1] == DAY_MIN:  # whoever writes 24:00 has a day that ends there
        return np.zeros(len(minutes))
    pauses, is_sorted = np.diff(times), any((times[::way] == minutes).all() for way in (1, -1))
    return (minutes <= times[pauses.argmax()]) * int(pauses.max() > DAY_MIN * (0.75 if is_sorted else 0.5))


def _after_midnight_of_its_date(minutes: pl.Series) -> pl.Series:
    """The rows at which a night seems to run on under the date of its evening."""
    for way in (1, -1):
        own = minutes.to_numpy()[::way]
        steps, days = np.diff(own, prepend=own[:1]), own // DAY_MIN
        is_new_day = np.diff(days, prepend=np.nan) != 0
        is_midnight = (steps < -DAY_MIN / 2) & ~is_new_day
        # A list that merely starts again, as for another direction, runs on into the hours that it had.
        spells = np.split(own, np.flatnonzero(is_new_day)[1:]) if _is_in_order(steps, is_midnight) else []
        if any(spell[-1] < spell[0] for spell in spells):
            return pl.Series(is_midnight[::way])
    return minutes < -np.inf


def _named_for_its_days(table: Table, header: str, *, shared: bool, by_part: bool) -> list[str]:
    """The columns of dates that a time's name points to, by the rules of `with_date`."""
    own, before = set(heading_of(header).words), dict(pairwise(table.headers[::-1])).get(header)
    dates = {
        other: set(heading_of(other).words) - _DATE_WORDS
        for other in table.free_headers
        if other != header and _names_a_day(other)
    }
    words = dates.get(before or "")
    is_short_for = by_part and words and all(any(one.startswith(word) for one in own) for word in words)
    return (
        [other for other, words in dates.items() if words == own]
        or ([before] if before and is_short_for else [])
        or [other for other, words in dates.items() if shared and not words]
    )


def _names_a_day(header: str) -> bool:
    words = {*words_of(header), *heading_of(header).words}
    return "per" not in words and not _DATE_WORDS.isdisjoint(words)


def _holds_several_days(table: Table, header: str) -> bool:
    if table[header].cells.dtype.is_nested() or table[header].cells.dtype == pl.Binary:
        return False
    cells = table[header].sample
    are_days = _names_a_day(header) or cells.str.contains(_WEEKDAY).all()
    return (are_days and cells.n_unique() > 1) or _has_several_dates(table, header)


def _looks_like_a_clock(table: Table, header: str) -> bool:
    cells = table[header].sample
    is_spelt = table[header].stated_unit == "hhmm" or cells.str.contains(r":|\dh\d").any()
    return is_spelt or (table[header].stated_unit in (None, "min") and guess_notation(cells).is_evident)


def _has_several_dates(table: Table, header: str) -> bool:
    """Whether a column's dates lie on more than one day. Long numbers are more likely to be names."""
    if not holds_dates(table[header]) or table[header].sample.str.contains(r"\d{9}").any():
        return False
    dates = table.text(header).drop_nulls().unique()
    return dates.str.replace(r"^(\d{5})[.,]\d+$|[ T,]+\d\d?:.*", "$1").n_unique() > 1
