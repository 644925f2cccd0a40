"""Dates with times of day, however they are spelt.

Spellings may be mixed, and month names are English. A day above 12, in the column or else in the table,
settles the order of day and month. Unix seconds and milliseconds are in UTC.
"""

import re
import string
from collections.abc import Callable
from datetime import datetime
from functools import cache

import polars as pl

from fastyard.errors import InputError, argument, warn
from fastyard.tables.column import Column, means_nothing
from fastyard.tables.options import pair

_WANTED = "a date and time such as 2024-03-31 17:45"
_MAX_SPELLINGS = 50
_YEARS = (1901, 2199)
_SERIAL_DAYS = (20_000, 80_000)  # 1954 to 2119, as a spreadsheet counts days
_UNIX = re.compile(r"(\d{9,10}|\d{13})(\.\d+)?")  # seconds or milliseconds since 1970
_SHORT_DATE = re.compile(r"\d{6}(?![\d.,])")
# A spreadsheet keeps a time of day, or a duration, under its day zero or the days just after.
_DAY_ZERO = r"^(1899-12-3|1900-01-)"
_HAS_A_DATE = "|".join(
    [
        r"\d[-/.年] ?\d\d?[-/.月] ?\d",
        r"\d[-/. ]*[A-Za-z]{3,9}[-/., ]*\d\d(\d\d|[ ,T]+\d|$)",
        r"[A-Za-z]{3,9}\.? \d\d?,? (\d\d?:[\d:]+ )?\d{4}",
        r"^\d{6}[T _]\d|^\d{8}",
    ]
)

# Only abbreviations that mean one thing: CST, IST and BST do not.
_ZONE_MINUTES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 60, "CET": 60, "CEST": 120, "EET": 120, "EEST": 180},
    **{"SAST": 120, "MSK": 180, "AWST": 480, "JST": 540, "KST": 540, "AEST": 600, "AEDT": 660},
    **{"EST": -300, "EDT": -240, "MST": -420, "MDT": -360, "PST": -480, "PDT": -420},
}
_ZONE = re.compile(rf"\s*(?:(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?|({'|'.join(_ZONE_MINUTES)}))$")
_TIME = re.compile(
    r"(?P<lead>T|,? +|_)\d\d?(?P<mark>[:.h时時])\d\d?(?P<seconds>[:.]\d\d(?P<fraction>\.\d+)?)?"
    r"(?P<tail>分?)(?P<half> ?[AaPp][Mm])?"
)
_DATES = {
    r"\d{4}([-/.])\d\d?([-/.])\d\d?": r"%Y\1%m\2%d",
    r"\d{4}年\d\d?月\d\d?日": "%Y年%m月%d日",
    r"\d{8}": "%Y%m%d",
    r"\d\d?(\.? |-|/|)[A-Za-z]{3,9}(\.?,? |-|/|)\d{4}": r"%d\1%B\2%Y",
    r"\d\d?([ -])[A-Za-z]{3,9}([ -])\d\d": r"%d\1%B\2%y",
    r"[A-Za-z]{3,9}(\.? )\d\d?(,? )\d{4}": r"%B\1%d\2%Y",
}
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*(,? )", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)")
_COMPACT = {12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_COMPACT_TIME = re.compile(r"\d{8}([T _])\d{4}(\d\d)?")
# Rarer spellings, as ones that a strptime pattern can read.
_RESPELLINGS = {
    r"^(\d+)\. (\d+)\. (\d+)\.?": "${1}.${2}.${3}",
    r"(?i)([ap])\.m\.": "${1}m",
    r"(?i)\bsept\b": "Sep",
    r"日 ?(\d+)[时時](\d+)分(\d+)秒": "日 ${1}:${2}:${3}",
    r"^(\d+[-/.]\w+[-/.]\d+|\d{6})[ T_](\d\d)(\d\d)$": "${1} ${2}:${3}",
    r"^(\d{6})[ T_](\d\d)(\d\d)(\d\d)$": "${1} ${2}:${3}:${4}",
    r"^(\d\d?:[\d:]+),? (\d+[-/.]\d+[-/.]\d+)$": "${2} ${1}",
    r"^\w{3} (\w{3} \d+) (\d+:[\d:]+) (\d{4})$": "${1} ${3} ${2}",
}

_ABOVE_12 = r"(?:1[3-9]|2\d|3[01])"
_SHOWS_ORDER = {
    "dmy": rf"^{_ABOVE_12}[-/.]\d\d?[-/.]\d\d",
    "mdy": rf"^\d\d?[-/.]{_ABOVE_12}[-/.]\d\d",
}


def holds_dates(column: Column) -> bool:
    """Whether a column holds dates, in any spelling, and not times of day or minutes."""
    if column.cells.dtype in (pl.Datetime, pl.Date) or column.stated_unit == "unix":
        return True
    if column.cells.dtype.is_nested() or column.cells.dtype == pl.Binary:
        return False
    cells = column.sample.str.normalize("NFKC")
    if (cells.str.contains(_HAS_A_DATE) & ~cells.str.contains(_DAY_ZERO)).any():
        return column.stated_unit not in ("min", "h") or not cells.str.contains(r"^[\d.]+$").all()
    days = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).drop_nulls()
    are_serial = len(days) > 0 and days.is_between(*_SERIAL_DAYS).all()
    return are_serial and (column.stated_unit == "days" or (not column.stated_unit and (days % 1 > 0).any()))


def as_calendar_date(column: Column) -> pl.Series:
    """A column that is known to hold dates, spelt so that a time can follow."""
    text = column.text.set(column.gaps, None)
    if text.drop_nulls().head(1).str.contains(r"^\d{5}(\.0+)?$").any():
        return _from_serial(column, text).dt.to_string("%Y-%m-%d").fill_null(text)
    return text.str.replace(r"[ T]00:00:00(\.0+)?Z?$", "")


def read_dates(column: Column, *, optional: bool) -> tuple[pl.Series, pl.Series]:
    """The clock times as written, and each one's minutes ahead of UTC, which are null unless stated."""
    cells = column.cells
    offsets_min = pl.repeat(None, len(cells), dtype=pl.Int64, eager=True)
    if cells.dtype in (pl.Datetime, pl.Date):
        clock = cells.cast(pl.Datetime("us"))  # in UTC, if the column has a zone
        if getattr(cells.dtype, "time_zone", None):
            offsets_min = offsets_min.fill_null(0)
    else:
        clock, offsets_min = _parse(column, offsets_min)
    column.check_read(clock, _WANTED, optional=optional)
    return clock.alias(column.header), offsets_min


def _parse(column: Column, offsets_min: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Learn the spelling of the first unread cell, read all that share it, and repeat."""
    clock = pl.repeat(None, len(column.text), dtype=pl.Datetime("us"), eager=True)
    rows, text = column.text.is_not_null().arg_true(), column.text.drop_nulls()
    # Asked at the first date that needs it, so all such dates are still among the unread.
    order_of = cache(lambda: column.options.date_order or _date_order(column, rows, text))
    for attempt in range(_MAX_SPELLINGS):
        if attempt == 1:  # the usual column has one spelling and is spared this work
            text = text.str.normalize("NFKC").str.replace_all(r"\s+", " ")
            filled = ~means_nothing(text)
            rows, text = rows.filter(filled), text.filter(filled)
        if text.is_empty():
            break
        for rare, usual in _RESPELLINGS.items():
            if text.head(1).str.contains(rare).item():
                text = text.str.replace(rare, usual)
        sample, zone, offset_min = _split_zone(text[0][:100])
        pattern = _short_pattern(column, rows, text) or _pattern_of(sample, order_of)
        is_unix = not pattern and _UNIX.fullmatch(sample)
        if pattern:
            times = _from_pattern(column, text, pattern + zone, sample)
        else:
            times = _from_unix(text) if is_unix else _from_serial(column, text)
        read = times.is_between(datetime(_YEARS[0], 1, 1), datetime(_YEARS[1], 12, 31)).fill_null(False)
        if attempt and not read[0]:
            raise column.error(rows[0], f"is not {_WANTED}.{_hint(column, sample)}")
        if len(times) == len(clock) and read.all():
            clock = times
        else:
            clock.scatter(rows.filter(read), times.filter(read))
        if pattern and "%M" not in pattern and 0 < read.sum() < column.text.count() / 2:
            warn(
                "no-time-of-day",
                f"{column.grid.place(rows[0])}: {column.header} = {sample!r} has no time of day, unlike most "
                f"rows, and was read as midnight ({read.sum():,} in all).",
            )
        if zone or is_unix:
            offsets_min.scatter(rows.filter(read), offset_min)
        rows, text = rows.filter(~read), text.filter(~read)
    return clock, offsets_min


def _hint(column: Column, sample: str) -> str:
    if re.fullmatch(r"[\d.,]+|(1899-12-31 )?\d+:[\d:]+", sample):
        return (
            " If the date has a column of its own, join the two, as in "
            f"{pair('columns', 'ROLE', 'Date+Time')}."
            " For minutes from the start, use the role that ends in _min."
        )
    order = column.options.date_order
    return f" The date order given is {order}." if order and _NUMERIC_DATE.match(sample) else ""


def _split_zone(cell: str) -> tuple[str, str, int]:
    """A cell without its zone, the zone as written, and its minutes ahead of UTC."""
    zone = _ZONE.search(cell)
    if not zone or not re.search(r"\d:\d\d|T\d{4}", cell[: zone.start()]):
        return cell, "", 0
    sign, hours, minutes, name = zone.groups()
    offset_min = _ZONE_MINUTES[name] if name else int(f"{sign}1") * (60 * int(hours) + int(minutes or 0))
    return (cell[: zone.start()], zone[0], offset_min) if abs(offset_min) <= 14 * 60 else (cell, "", 0)


def _pattern_of(cell: str, order_of: Callable[[], str]) -> str | None:
    """The strptime pattern of a cell."""
    if weekday := _WEEKDAY.match(cell):
        rest = _pattern_of(cell[weekday.end() :], order_of)
        return rest and f"%A{weekday[1]}{rest}"
    if cell.isdecimal() and len(cell) in _COMPACT:
        return _COMPACT[len(cell)]
    if compact := _COMPACT_TIME.fullmatch(cell):
        return f"%Y%m%d{compact[1]}%H%M" + ("%S" if compact[2] else "")
    dates = [(date, date.expand(to)) for shape, to in _DATES.items() if (date := re.match(shape, cell))]
    if date := _NUMERIC_DATE.match(cell):
        fields = {"d": "%d", "m": "%m", "y": "%Y" if len(date[2]) == 4 else "%y"}
        dates.append((date, date[1].join(fields[letter] for letter in order_of())))
    return _with_time(cell, dates)


def _short_pattern(column: Column, rows: pl.Series, text: pl.Series) -> str | None:
    """The pattern of a date in six digits, such as 240304, if the first cell starts with one."""
    cell, order = _split_zone(text[0][:100])[0], column.options.date_order
    pattern = "".join(f"%{letter}" for letter in order or "ymd")
    if date := _SHORT_DATE.match(cell):
        if not order:
            raise _year_in_doubt(column, rows[0])
        return _with_time(cell, [(date, pattern)])
    if not re.fullmatch(r"\d{10}", cell) or column.stated_unit in ("unix", "s"):
        return None
    # Ten digits are Unix seconds, unless nearly all of them also spell a date and a time.
    pattern += "%H%M"
    if _from_pattern(column, text.head(1_000), pattern, cell).null_count() > min(len(text), 1_000) / 10:
        return None
    if not order:
        raise column.error(
            rows[0],
            f"could be Unix seconds or a date and time. Give {pair('units', column.header, 'unix')}, "
            f"or {argument('date_order')} dmy, mdy or ymd.",
        )
    return pattern


def _year_in_doubt(column: Column, row: int) -> InputError:
    return column.error(
        row, f"could start or end with its year. Give {argument('date_order')} dmy, mdy or ymd."
    )


def _with_time(cell: str, dates: list[tuple[re.Match[str], str]]) -> str | None:
    """The pattern of the first of `dates` that fills the cell, alone or with a time after it."""
    for date, pattern in dates:
        if date.end() == len(cell):
            return pattern
        if time := _TIME.fullmatch(cell, date.end()):
            seconds = f"{time['seconds'][0]}%S{'%.f' if time['fraction'] else ''}" if time["seconds"] else ""
            hours, half = ("%I", time["half"][:-2] + "%p") if time["half"] else ("%H", "")
            return f"{pattern}{time['lead']}{hours}{time['mark']}%M{seconds}{time['tail']}{half}"
    return None


def _from_pattern(column: Column, text: pl.Series, pattern: str, sample: str) -> pl.Series:
    def parse(cells: pl.Series) -> pl.Series:
        return cells.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)

    # A day may end at 24:00. Beside a date of its own, a time may run on, as in a service day.
    late = r"([ T])(2[4-9]|[34]\d)(:)" if column.is_joined else r"([ T])(24)(:00(?::00)?(?:$|[^:\d]))"
    if not re.search(late, sample):
        return parse(text)
    hours = text.str.extract(late, 2).cast(pl.Int64, strict=False)
    return parse(text.str.replace(late, "${1}00${3}")) + (hours * 3_600_000_000).cast(pl.Duration("us"))


def _from_serial(column: Column, text: pl.Series) -> pl.Series:
    """Days since a spreadsheet's day zero, to the nearest second."""
    days = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    seconds = (days.set(~days.is_between(*_SERIAL_DAYS), None) * 86_400).round().cast(pl.Int64)
    return (seconds * 1_000_000).cast(pl.Duration("us")) + column.grid.day_zero


def _from_unix(text: pl.Series) -> pl.Series:
    """Seconds or milliseconds since 1970, in UTC."""
    count = text.set(~text.str.contains(f"^{_UNIX.pattern}$"), None).cast(pl.Float64, strict=False)
    milliseconds = count.zip_with((count > 1e11).fill_null(False), count * 1_000).round().cast(pl.Int64)
    return (milliseconds * 1_000).cast(pl.Datetime("us"))


def _date_order(column: Column, rows: pl.Series, text: pl.Series) -> str:
    """Whether the day or the month comes first, as shown by a day above 12 in the column or the table."""
    # However long the log, it has few distinct dates.
    dates = text.str.strip_chars_start(string.ascii_letters + ", ").str.head(10)
    firsts = dates.arg_unique()
    rows, dates = rows.gather(firsts), dates.gather(firsts).str.normalize("NFKC")
    is_dated = dates.str.contains(r"^\d\d?[-/.]\d\d?[-/.]\d\d")
    rows, dates = rows.filter(is_dated), dates.filter(is_dated)
    if dates.is_empty():
        return "dmy"
    leading, middle, trailing = dates.str.extract_groups(r"^(\d+)\D(\d+)\D(\d+)").struct.unnest()
    has_short_year = re.match(r"\d\d\D\d\d?\D\d\d(?!\d)", dates[0])
    if has_short_year and ("-" in dates[0][:3] or leading.n_unique() <= trailing.n_unique()):
        raise _year_in_doubt(column, rows[0])

    showing = {order: rows.filter(dates.str.contains(sign)) for order, sign in _SHOWS_ORDER.items()}
    shown = {order: found[0] for order, found in showing.items() if len(found)}
    if len(shown) == 2:
        other = f"{column.grid.line_word} {column.grid.lines[shown['dmy']]}"
        raise column.error(
            shown["mdy"], f"has its month first, but {other} has its day first. Use one order."
        )
    orders = list(shown) or [
        order for order, sign in _SHOWS_ORDER.items() if column.clues().str.contains(sign).any()
    ]
    if len(orders) == 1:
        return orders[0]
    # No country that writes dates with points puts the month first.
    in_doubt = rows.filter((leading.str.zfill(2) != middle.str.zfill(2)) & ~dates.str.contains(r"^\d\d?\."))
    if len(in_doubt):
        raise column.error(
            in_doubt[0], f"could have its day or its month first. Give {argument('date_order')} dmy or mdy."
        )
    return "dmy"
