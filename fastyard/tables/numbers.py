"""Numbers and durations, however they are spelt."""

import polars as pl

from fastyard.errors import argument
from fastyard.tables.column import Column
from fastyard.tables.times import guess_notation, with_colons, without_rounding_error
from fastyard.tables.units import METRES_PER_UNIT, MINUTES_PER_UNIT, UNITS, heading_of, words_of

# Among times, `m` can only mean minutes.
_MINUTES_PER_WORD = {word: MINUTES_PER_UNIT.get(unit) for word, unit in UNITS.items()} | {"m": 1.0}
_METRES_PER_WORD = {word: METRES_PER_UNIT.get(unit) for word, unit in UNITS.items()}


def _spelling(decimal: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+)"
    return rf"^[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?$"


_WITH_POINT, _WITH_COMMA = _spelling(".", ","), _spelling(",", ".")
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_UNIT = r"\s*(\p{L}+)\.?$"
# A spreadsheet keeps a time of day, or a duration, as a date counted from its day zero.
_CLOCK = r"^(?:(1899-12-31|1900-01-\d\d) )?(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*(?:([ap])\.?m\.?)?$"


def read_numbers(column: Column, *, optional: bool) -> pl.Series:
    """Floats. A cell may repeat the unit that its header ends in."""
    values = _plain_numbers(column)
    if values is None:
        text, units = _split_units(column)
        own_units = [*words_of(column.header)[-1:], *words_of(column.grid.units.get(column.header, ""))]
        values = _spelt_numbers(column, text).set(~units.is_in(own_units).fill_null(True), None)
    return _checked(column, values, "a number", optional)


def time_unit(column: Column) -> str | None:
    """The unit that is stated for a column of times or durations."""
    if column.stated_unit == "m":
        return "min"
    is_a_word = (heading_of(column.header).unknown_unit or "min").isalpha()  # and not a rate, as min/wagon
    if is_a_word and (column.cells.dtype.is_temporal() or _spells_its_own_units(column)):
        return column.stated_unit if column.stated_unit in (*MINUTES_PER_UNIT, "hhmm", "mmss") else None
    return column.unit_among([*MINUTES_PER_UNIT, "hhmm", "mmss"], "time")


def _spells_its_own_units(column: Column) -> bool:
    """Whether every cell is like `1:30` or `90 min`, so that the header's unit does not matter."""
    spelt = r":|\p{L}\.?$"
    return column.sample.str.contains(spelt).all() and column.text.str.contains(spelt).all()


def read_minutes(column: Column, unit: str, *, optional: bool) -> pl.Series:
    """Minutes, from plain numbers in `unit`, from `1.5 h` and the like, or from `h:mm`."""
    cells = column.cells
    if cells.dtype in (pl.Duration, pl.Time):
        values = cells.cast(pl.Duration("ns")).dt.total_microseconds() / 60e6
    elif unit in ("hhmm", "mmss"):
        text = column.text.str.replace(r"\.0$", "") if cells.dtype.is_float() else column.text
        values = _clock_minutes(with_colons(text))
        if unit == "mmss":
            values = values.zip_with(text.str.count_matches(":") > 1, values / 60)
    else:
        values = _scaled(column, _MINUTES_PER_WORD, MINUTES_PER_UNIT[unit])
        values = without_rounding_error(values) if unit == "days" else values
        if values.has_nulls():
            values = values.fill_null(_clock_minutes(column.text))
    wanted = (
        f"a time written as {unit}"
        if unit in ("hhmm", "mmss")
        else "a number of minutes or a time such as 05:30"
    )
    return _checked(column, values, wanted, optional)


def as_time_of_day(column: Column) -> pl.Series:
    """A column that is known to hold times of day, spelt so that it can follow a date."""
    text, unit = column.text.set(column.gaps, None), column.chosen_unit
    if text.head(1_000).str.contains(":", literal=True).any():
        text = text.str.strip_prefix("1899-12-31 ")
        is_next_day = text.str.starts_with("1900-01-01 ")
        if is_next_day.all() or not is_next_day.any():
            return text.str.strip_prefix("1900-01-01 ")
    elif not unit:
        guess = guess_notation(text.drop_nulls())
        unit = column.stated_unit if guess.unit == "min" else guess.unit
        # A lone 6 may be six o'clock or six past midnight, so it is left for the reader of dates to refuse.
        if unit not in ("days", "min", "h", "s") or (unit == "h" and text.str.contains(r"^\d{3}").any()):
            return with_colons(text) if text.str.contains(r"\d{3}|\d[.,]\d").any() else text
    seconds = (read_minutes(column, unit or "min", optional=True) * 60).round().cast(pl.Int64)
    hours, minutes, seconds = (
        part.cast(pl.String).str.zfill(2) for part in (seconds // 3600, seconds // 60 % 60, seconds % 60)
    )
    return hours + ":" + minutes + ":" + seconds


def read_metres(column: Column, unit: str, *, optional: bool) -> pl.Series:
    """Metres, from plain numbers in `unit`, or from `1.5 km` and the like."""
    values = _scaled(column, _METRES_PER_WORD, METRES_PER_UNIT[unit]).round(6)
    return _checked(column, values, "a number of metres or a length such as 1.5 km", optional)


def _scaled(column: Column, scales: dict[str, float | None], plain_scale: float) -> pl.Series:
    """Each number times the scale of the unit that follows it, if one does."""
    if (plain := _plain_numbers(column)) is not None:
        return plain * plain_scale
    text, units = _split_units(column)
    scale = units.replace_strict(scales, default=None, return_dtype=pl.Float64)
    return _spelt_numbers(column, text) * scale.set(units.is_null(), plain_scale)


def _checked(column: Column, values: pl.Series, wanted: str, optional: bool) -> pl.Series:
    values = values.set(~values.is_finite().fill_null(True), None)
    column.check_read(values, wanted, optional=optional)
    return values.alias(column.header)


def _plain_numbers(column: Column) -> pl.Series | None:
    """The values, if every cell is a number as a program writes it and none could be read another way."""
    if column.cells.dtype.is_numeric():
        return column.cells.cast(pl.Float64)
    values = column.text.cast(pl.Float64, strict=False)
    if values.null_count() > column.text.null_count():
        return None
    may_group = column.options.decimal == "comma" or column.grid.separator in (";", "\t", "|")
    return None if may_group and column.text.str.contains(_EITHER_WAY).any() else values


def _split_units(column: Column) -> tuple[pl.Series, pl.Series]:
    """Each cell's number as plain characters, and the word after it."""
    text = column.text
    if text.str.contains(r"[^ -~]").any():
        text = text.str.normalize("NFKC").str.replace("−", "-", literal=True)
    if not text.str.contains(r"\p{L}").any():
        return text, text.clear(len(text))
    text = text.str.to_lowercase()
    return text.str.replace(_UNIT, ""), text.str.extract(_UNIT)


def _spelt_numbers(column: Column, text: pl.Series) -> pl.Series:
    """Numbers with either decimal mark and any thousands separator; null for other cells."""
    by_point, by_comma = text.str.contains(_WITH_POINT), text.str.contains(_WITH_COMMA)
    in_doubt = text.str.contains(_EITHER_WAY)
    if in_doubt.any():  # a workbook's true number has no decimal mark to doubt
        is_text = ~column.grid.lines.is_in(column.grid.number_lines(column.header))
        in_doubt, by_comma = in_doubt & is_text, by_comma & is_text
    mark = column.options.decimal or (_decimal_mark(column, text, in_doubt) if in_doubt.any() else "point")
    takes_comma = (by_comma & (~by_point | (mark == "comma"))).fill_null(False)
    as_point = text.str.replace_many([",", " ", "'", "’"], [""] * 4)
    as_comma = text.str.replace_many([",", ".", " ", "'", "’"], [".", "", "", "", ""])
    values = as_comma.zip_with(takes_comma, as_point).cast(pl.Float64, strict=False)
    return values.set(~(by_point | by_comma).fill_null(False), None)


def _decimal_mark(column: Column, text: pl.Series, in_doubt: pl.Series) -> str:
    """What settles `1,234` or `1.234`: the other cells of the column, or else those of the table."""
    marks = _marks_in(text)
    only_points = not text.filter(in_doubt).str.contains(",", literal=True).any()
    if not marks and only_points and column.grid.separator in (",", None):
        return "point"
    marks = marks or _marks_in(column.clues())
    if len(marks) == 1:
        return marks.pop()
    if only_points and "comma" not in marks and column.grid.separator != ";":
        return "point"
    raise column.error(
        in_doubt.arg_true()[0],
        "could hold a decimal mark or a thousands separator. "
        f"Give {argument('decimal', 'point')} or {argument('decimal', 'comma')}.",
    )


def _marks_in(text: pl.Series) -> set[str]:
    by_point, by_comma = text.str.contains(_WITH_POINT), text.str.contains(_WITH_COMMA)
    return {
        mark
        for mark, only in (("point", by_point & ~by_comma), ("comma", by_comma & ~by_point))
        if only.any()
    }


def _clock_minutes(text: pl.Series) -> pl.Series:
    if text.str.contains(r"\d ?[hH] ?\d").any():
        text = text.str.replace(r"(?i)^(\d+) ?h ?(\d\d) ?(?:m|min)?$", "${1}:${2}")
    if not text.str.contains(":", literal=True).any():
        return pl.repeat(None, len(text), dtype=pl.Float64, eager=True)
    parts = text.str.normalize("NFKC").str.to_lowercase().str.extract_groups(_CLOCK).struct.unnest()
    date, half = pl.col("1"), pl.col("5")
    hours, minutes, seconds = (pl.col(group).cast(pl.Float64, strict=False) for group in "234")
    days = (
        pl.when(date.str.starts_with("1900"))
        .then(date.str.tail(2).cast(pl.Float64, strict=False))
        .otherwise(0)
    )
    hours = pl.when(half.is_null()).then(hours).when(hours <= 12).then(hours % 12 + 12 * (half == "p"))
    return parts.select((days * 24 + hours) * 60 + minutes + seconds.fill_null(0) / 60).to_series()
