"""A user's table, and its columns as checked values."""

import copy
import difflib
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from fastyard.display import first_few
from fastyard.errors import InputError, argument, suggest, warn
from fastyard.tables.column import Column, skip_advice
from fastyard.tables.dates import as_calendar_date, holds_dates, read_dates
from fastyard.tables.layout import GUARDED, Cells, fold
from fastyard.tables.numbers import as_time_of_day, read_metres, read_minutes, read_numbers, time_unit
from fastyard.tables.options import TableOptions, pair, unit_named
from fastyard.tables.summary import TableReading
from fastyard.tables.times import Notation, duration_notation, time_notation, warn_of_notation
from fastyard.tables.units import ACTUAL, METRES_PER_UNIT, heading_of
from fastyard.tables.zones import to_instants

_COLOUR_CODE = r"\x1b\[[0-9;]*m"
_SHOWN_VALUES = 5
_LIKENESS = 0.8  # of a misspelling to its word; `departure` and `partner` reach 0.63

_log = logging.getLogger(__name__)


class Table:
    """Rows under headers. Getters refuse a bad cell by its line; `optional` lets empty cells be null."""

    def __init__(self, grid: Cells, options: TableOptions, usual_names: Mapping[str, Sequence[str]]) -> None:
        self._grid, self._options, self._unfiltered = grid, options, grid.cells
        self._usual_names, self._all_headers = usual_names, grid.cells.columns
        self._units_read: dict[str, str] = {}
        self._parts: dict[str, list[str]] = {}
        self.offsets_min: dict[str, pl.Series] = {}  # ahead of UTC, as the `timestamps` state them
        self._skipped_rows = 0
        self._dropped: set[str] = set()
        self._set_aside: set[str] = set()
        self._chosen_units = {self._spelt(name): unit_named(unit) for name, unit in options.units.items()}
        self._roles = {fold(role): self._mapped(role, header) for role, header in options.columns.items()}
        self.filter_headers = [self._keep(header, str(value)) for header, value in options.where.items()]
        self._dropped = {self.named(name, argument("drop")) for name in options.drop}
        if both := self._dropped.intersection(self._roles.values()):
            raise InputError(f"{self.source}: {both.pop()!r} plays a role, so it cannot be dropped.")
        for name, unit in options.units.items():
            header = self._spelt(name) or self.find(name) or self.named(name, pair("units", name, unit))
            self._chosen_units[header] = unit_named(unit)

    def __getitem__(self, header: str) -> Column:
        unit = self._chosen_units.get(header)
        return Column(self._grid, header, self._options, self._unfiltered, unit, header in self._parts)

    def __len__(self) -> int:
        return self._grid.cells.height

    @property
    def source(self) -> str:
        """The file's name, for messages."""
        return self._grid.source

    @property
    def headers(self) -> list[str]:
        """The column names, in the file's order, without those that the user dropped."""
        return [header for header in self._grid.cells.columns if header not in self._dropped]

    @property
    def free_headers(self) -> list[str]:
        """The headers that are neither mapped to a role nor set aside."""
        taken = {*self._roles.values(), *self._set_aside}
        taken.update(part for parts in self._parts.values() for part in parts)
        return [header for header in self.headers if header not in taken]

    def set_aside(self, headers: Iterable[str]) -> None:
        """Keep `find` from taking these columns for a role that the user did not map."""
        self._set_aside.update(headers)

    @property
    def lines(self) -> pl.Series:
        """The line of the file on which each row starts, counted from 1."""
        return self._grid.lines

    def place(self, row: int) -> str:
        """How a message about a row, counted from 0, opens: `log.csv, line 7`."""
        return self._grid.place(row)

    def is_mapped(self, role: str) -> bool:
        """Whether the user named a column for `role`."""
        return fold(role) in self._roles

    def find(self, role: str, *other_spellings: str) -> str | None:
        """The header mapped to a role, or else the one that spells it, or else one of its usual names.

        A header that is mapped to another role is never taken.
        """
        if header := self.find_spelt(role, *other_spellings):
            return header
        free = self.free_headers
        for name in self._usual_names.get(role, ()):
            alike = [header for header in free if heading_of(header).name == heading_of(name).name]
            alike = [header for header in alike if not heading_of(header).unknown_unit] or alike
            if len(alike) > 1:
                raise InputError(
                    f"{self.source}: {alike[0]!r} and {alike[1]!r} could both be {role}. "
                    f"Choose one with {pair('columns', role, 'HEADER')}."
                )
            if alike:
                return alike[0]
        return None

    def find_spelt(self, *spellings: str) -> str | None:
        """As `find`, without the usual names."""
        if mapped := next(filter(self.is_mapped, spellings), None):
            return self._roles[fold(mapped)]
        spelt = filter(None, map(self._spelt, spellings))
        return next((header for header in spelt if header in self.free_headers), None)

    def find_quantity(self, role: str) -> str | None:
        """As `find`, but a column with a usual name must hold numbers: `Stop` may hold yes and no."""
        header = self.find(role)
        if header is None or self.find_spelt(role):
            return header
        return header if self[header].numeric_share >= 0.5 else None

    def require(self, role: str, *other_spellings: str) -> str:
        """As `find`, but the column must be there."""
        header = self.find(role, *other_spellings)
        if header is None:
            near = [header for header in self.headers if _resembles(header, heading_of(role).words[-1:])]
            hint = f"Did you mean {near[0]!r}?" if near else suggest("", self.headers)
            raise InputError(
                f"{self.source}: no column {role}. Name it with {pair('columns', role, 'HEADER')}. {hint}"
            )
        return header

    def keep(self, rows: pl.Series) -> None:
        """Go on with only the rows at which a mask is true."""
        self._grid = self._grid.keep(rows)

    def head(self, rows: int) -> "Table":
        """A table of the first rows, for a check that need not read them all."""
        first = copy.copy(self)
        first._parts, first._units_read, first.offsets_min = dict(self._parts), {}, {}
        first.keep(pl.int_range(len(self), eager=True) < rows)
        return first

    def fill(self, header: str, rows: pl.Series, other: str) -> None:
        """At the rows at which a mask is true, give a column the cells of another."""
        cells = self[other].text.zip_with(rows, self[header].text)
        self._grid = self._grid.with_column(cells.alias(header))

    def skip_gaps(self, gaps: Iterable[pl.Series]) -> bool:
        """If the user asked for that, leave out and count the rows at which any of the masks is true.

        Returns whether they asked.
        """
        if not self._options.skip_gaps:
            return False
        has_gap = pl.repeat(False, len(self), eager=True)
        for mask in gaps:
            has_gap |= mask
        if len(self) and has_gap.all():
            raise InputError(f"{self.source}: every row has a gap, so none would be left.")
        if has_gap.any():
            warn(
                "rows-skipped",
                f"{self.place(has_gap.arg_true()[0])}: this row was skipped for a gap "
                f"({has_gap.sum():,} of {len(self):,} rows).",
            )
        self._skipped_rows += int(has_gap.sum())
        self.keep(~has_gap)
        return True

    def text(self, header: str, *, optional: bool = True) -> pl.Series:
        """Trimmed text, with null for an empty cell."""
        column = self[header]
        if not optional:
            column.refuse(column.text.is_null(), f"is empty. {skip_advice()}")
        text = column.text.str.replace_all(_COLOUR_CODE, "").str.normalize("NFC")
        return text.str.replace(GUARDED, "$1") if self._grid.may_be_guarded else text

    def unit_read(self, header: str) -> str | None:
        """The unit or notation in which a column has been read."""
        return self._units_read.get(header)

    def numbers(self, header: str, *, optional: bool = False) -> pl.Series:
        """Finite floats. A cell may repeat the unit that its header ends in."""
        return read_numbers(self[header], optional=optional)

    def metres(self, header: str, *, optional: bool = False) -> pl.Series:
        """Lengths. A unit in the cell or the header is converted."""
        column = self[header]
        unit = self._units_read[header] = column.unit_among(METRES_PER_UNIT, "length") or "m"
        return read_metres(column, unit, optional=optional)

    def clock_minutes(self, header: str, *, optional: bool = False, unit: str | None = None) -> pl.Series:
        """Durations in minutes, from `1:30` or a plain number. A unit in the cell or header is converted.

        `unit` overrides the header's, but not one that the user chose.
        """
        column = self[header]
        column = replace(column, chosen_unit=column.chosen_unit or unit)
        unit = time_unit(column)
        if (unread := heading_of(header).unread) and unit and not column.chosen_unit:
            warn(
                "unknown-unit",
                f"{self.source}: {header!r} was read as a train's whole time in {unit}, though {unread!r} "
                f"was not understood. Give {pair('units', header, unit)} or {argument('drop', header)}.",
            )
        return self._minutes(column, duration_notation(column, unit), optional)

    def times_min(
        self, header: str, *, optional: bool = False, like: Sequence[str] = (), usual_unit: str | None = None
    ) -> pl.Series:
        """Minutes after 00:00, from times with no date: `06:00`, `0600`, `06.00`, `0.25` or `360`.

        The columns `like` are taken to be written in the same way. `usual_unit` holds if none is stated.
        """
        column = self[header]
        alike = [self[other] for other in like if other != header]
        alike = [other for other in alike if other.stated_unit == column.stated_unit]
        return self._minutes(column, time_notation(column, time_unit(column) or usual_unit, alike), optional)

    def _minutes(self, column: Column, unit: str, optional: bool) -> pl.Series:
        cells = column.sample.head(20)
        has_colons = unit != "mmss" and cells.str.contains(":", literal=True).any()
        in_cells = {unit_named(word or "") for word in cells.str.extract(r"\d ?(\p{L}+)$")} - {"m"}
        shown = in_cells.pop() if len(in_cells) == 1 and unit != "hhmm" else None
        self._units_read[column.header] = "h:mm" if has_colons else shown or unit
        return read_minutes(column, unit, optional=optional)

    def timestamps(
        self, header: str, *, optional: bool = False, not_before: pl.Series | None = None
    ) -> pl.Series:
        """Datetimes, which are in UTC if the cells or the options give a zone.

        A time in the hour that a clock change repeats is the first, unless that falls before `not_before`.
        """
        column = self[header]
        clock, self.offsets_min[header] = read_dates(column, optional=optional)
        times = to_instants(column, clock, self.offsets_min[header], not_before)
        zone = column.zone or getattr(times.dtype, "time_zone", None)
        self._units_read[header] = f"dates, {zone}" if zone else "dates"
        return times

    def join(self, date: str, time: str, name: str | None = None) -> str:
        """Add a column that has the dates of one and the times of day of another, and return its header."""
        name = name or f"{date}+{time}"
        joined = as_calendar_date(self[date]) + " " + as_time_of_day(self[time])
        self._grid, self._parts[name] = self._grid.with_column(joined.alias(name)), [date, time]
        return name

    def row_keys(self, rows: pl.Series, headers: Iterable[str]) -> pl.Series:
        """A number for each of some rows, which is the same if their cells under those headers are."""
        cells = [self[header].cells.gather(rows) for header in dict.fromkeys(headers)]
        return pl.DataFrame(cells or [rows * 0]).hash_rows()

    def parts_of(self, header: str) -> list[str]:
        """The columns of the file that a header stands for: two for a `join`, with the time last."""
        return self._parts.get(header, [header])

    def unused(self, taken: Collection[str | None]) -> list[str]:
        """The headers of the file that are not among those `taken`, and served no filter."""
        parts = [part for header in taken for part in self._parts.get(header or "", ())]
        used = {*taken, *parts, *self.filter_headers}
        return [header for header in self._all_headers if header not in used]

    def warn_of_near_miss(self, taken: Collection[str | None], words: Sequence[str], remedy: str) -> None:
        """Point out an unused column whose header holds one of `words`, even misspelt."""
        for header in self.unused(taken):
            if header not in self._dropped and _resembles(header, words):
                warn("column-unused", f"{self.source}: the column {header!r} was not used. {remedy}")
                return

    def reading(self, taken: Mapping[str, str | None], from_scenario: Sequence[str] = ()) -> TableReading:
        """Sum up and log what was read, given the header `taken` for each role."""
        columns = {role: header for role, header in taken.items() if header is not None}
        units = {role: unit for role, header in columns.items() if (unit := self.unit_read(header))}
        unused = tuple(self.unused(columns.values()))
        others = [other for other in unused if other not in self._dropped]
        for role, header in columns.items():
            column, unit = self[header], units.get(role)
            if unit == "min" and not column.stated_unit:
                self._warn_of_units_elsewhere(header, others)
            says_minutes = column.stated_unit == "min" and not column.chosen_unit
            if says_minutes and unit == "h:mm" and "mmss" in units.values():
                warn_of_notation(column, Notation("hhmm", ("mmss",)))
            self._warn_of_rivals(role, header, others)
        reading = TableReading(
            self.source, len(self), columns, units, unused, tuple(from_scenario), self._skipped_rows
        )
        _log.info(reading)
        return reading

    def _warn_of_units_elsewhere(self, header: str, unused: Sequence[str]) -> None:
        """Point out a title or an unused column that may hold the unit of a column that states none."""
        texts = (other for other in unused if self[other].cells.dtype == pl.String)
        doubts = {repr(other): set(map(unit_named, self[other].sample.unique().head(20))) for other in texts}
        doubts[f"{self._grid.title!r} above it"] = {heading_of(self._grid.title).unit}
        for where, units in doubts.items():
            if units - {"min"} and units <= {"s", "min", "h"}:
                warn(
                    "column-unused",
                    f"{self.source}: {header!r} was read as minutes, without the units in {where}. "
                    f"Write each unit after its number, or give {pair('units', header, 'UNIT')}.",
                )

    def _warn_of_rivals(self, role: str, header: str, unused: Sequence[str]) -> None:
        """Point out an unused column that has as good a name for a role as the one taken."""
        own = self.parts_of(header)[-1]
        if role == "train" or not {header, own}.isdisjoint(self._roles.values()):
            return
        usual = self._usual_names.get(role) or self._usual_names.get(role.removesuffix("_min"), ())
        names = {heading_of(name).name for name in (own, *usual)}
        # A plan is rightly read beside what happened. Anything else may be the plan, and its rival the fact.
        ignored = () if role.startswith("planned") else ACTUAL
        following = dict(pairwise(self._all_headers)).get(own)
        for rival in unused:
            heading = heading_of(rival)
            # `Actual time` and `Minutes` take their meaning from the column before them.
            is_rest = (self.unit_read(header), self[rival].stated_unit) in (("h", "min"), ("min", "s"))
            is_fact = heading.words and not heading.name_without(ignored)
            is_unnamed = not heading.words or rival.startswith("column ")
            goes_on = rival == following and (is_fact or (is_rest and is_unnamed))
            is_alike = goes_on or names & {heading.name, heading.name_without(ignored)}
            if is_alike and (self[rival].numeric_share >= 0.5 or holds_dates(self[rival])):
                warn(
                    "rival-column",
                    f"{self.source}: {role} was read from {header!r} alone, but {rival!r} could hold it too. "
                    f"Give {argument('drop', rival)} or {argument('drop', own)}, or add the two up.",
                )

    def _spelt(self, name: str) -> str | None:
        """The header that is `name` but for case, spacing and punctuation."""
        alike = [header for header in self.headers if fold(header) == fold(name)]
        if name in alike and f"{name}'" not in alike:
            return name
        if len(alike) > 1:
            raise InputError(f"{self.source}: {len(alike)} columns are called {name}. Rename all but one.")
        return alike[0] if alike else None

    def named(self, name: str, flag: str) -> str:
        """The header that the user means by `name`. `flag` says where they gave it."""
        header = self._spelt(name)
        if header is None:
            raise InputError(f"{self.source}: {flag}: no column {name!r}. {suggest(name, self.headers)}")
        return header

    def _mapped(self, role: str, name: str) -> str:
        """The column for a role. `Date+Time` joins two."""
        flag = pair("columns", role, name)
        if name.count("+") != 1 or name in self.headers:
            return self.named(name, flag)
        date, time = (self.named(part.strip(), flag) for part in name.split("+"))
        self.join(date, time, name)
        self._unfiltered = self._grid.cells
        return name

    def _keep(self, name: str, value: str) -> str:
        flag = pair("where", name, value)
        header = self.named(name, flag)
        cells = self[header].text.fill_null("")
        present = cells.unique(maintain_order=True)
        is_wanted = _plainly(present.str.replace(GUARDED, "$1")) == _plainly(pl.Series([value]))
        others = present.filter(~is_wanted)
        if not is_wanted.any():
            raise InputError(f"{self.source}: {flag} matches no row. {suggest(value, others.head(1_000))}")
        self._grid = self._grid.keep(cells.is_in(present.filter(is_wanted).implode()))
        if len(others):
            # A mistyped value would otherwise lose its rows unseen.
            shown = first_few([repr(other[:30]) for other in others], _SHOWN_VALUES)
            _log.info(f"{flag} keeps {len(self):,} of {len(cells):,} rows, leaving out {shown}.")
        return header


def _resembles(header: str, words: Sequence[str]) -> bool:
    """Whether a header has one of `words` in it. A long word may be misspelt, or run on into others."""
    own = [*heading_of(header).words, fold(header)]
    for word in words:
        same_start = [other for other in own if other[0] == word[0]]
        is_misspelt = len(word) > 3 and difflib.get_close_matches(word, same_start, 1, _LIKENESS)
        if word in own or is_misspelt or (len(word) > 4 and word in fold(header)):
            return True
    return False


def _plainly(text: pl.Series) -> pl.Series:
    """Values without their case, width, spacing or a final stop. A spreadsheet may have saved 7 as 7.0."""
    text = text.str.replace_all(_COLOUR_CODE, "").str.normalize("NFKC").str.to_lowercase()
    text = text.str.replace_all(r"\s+", " ").str.strip_chars().str.strip_chars_end(".。")
    return text.str.replace(r"^(\d+)[.,]0{1,2}$", "$1")
