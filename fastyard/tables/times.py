"""Times written without a colon: whether `0600`, `06.55` or `0.25` is a clock reading or plain minutes.

The whole column decides. Leading zeros show clock readings, numbers up to 1 are fractions of a day, and
numbers that cannot be clock readings are minutes. Whatever is still in doubt gives a warning.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from fastyard.tables.column import Column, means_nothing
from fastyard.tables.options import pair

_IN_WORDS = {
    "min": "minutes",
    "hhmm": "hours and minutes on the clock",
    "days": "a spreadsheet's fractions of a day",
    "h": "decimal hours",
    "mmss": "minutes and seconds",
}
_NUMBER = r"^[0-9]+([.,][0-9]+)?$"
_DIGITS = r"^(([0-3]?\d|4[0-7])?[0-5]\d|\d)$"  # a timetable may run on to 47:59
_DIGITS_WITH_SECONDS = r"^[0-2]\d[0-5]\d[0-5]\d$"
_POINTED = r"^[0-2]?\d[.,][0-5]\d$"
_CLOCK_WORD = r"(?i)^(\d{4}|\d\d[.,]\d\d)\s*(?:h|hrs?|uhr)$"
# Plain minutes pass for clock readings six times in ten, so this many in a row are no accident.
_TELLING_COUNT = 20
_LONGEST_DAYS = 8
_LONGEST_USUAL_H = 5


@dataclass(frozen=True)
class Notation:
    """A way to read a column, and the other ways that its cells leave open.

    `is_evident` means that the cells speak against plain minutes even under a header that says minutes.
    """

    unit: str
    rivals: tuple[str, ...] = ()
    is_evident: bool = False


def time_notation(column: Column, stated: str | None, alike: Sequence[Column]) -> str:
    """The unit in which to read times of day. Where the cells leave a doubt, a warning says so."""
    if column.chosen_unit or stated not in (None, "min", "hhmm"):
        return stated or "min"
    columns = [column, *alike]
    guess = guess_notation(pl.concat([each.sample for each in columns]))
    if guess != Notation("min"):  # the usual column of minutes is spared a look at every cell
        guess = guess_notation(pl.concat([each.text.drop_nulls() for each in columns]))
    if stated == "hhmm":
        return "days" if guess.unit == "days" and guess.is_evident else stated
    if stated and not guess.is_evident:
        return stated
    if stated:
        # Nobody pads minutes with zeros, and a header that ends in _min also accepts 06:00.
        is_padded = guess.unit == "hhmm" and not guess.rivals
        guess = Notation("hhmm", ("min",)) if is_padded else Notation("min", (guess.unit,))
    warn_of_notation(column, guess)
    return guess.unit


def duration_notation(column: Column, stated: str | None) -> str:
    """The unit in which to read durations: minutes, unless another is stated."""
    cells = column.sample
    # Under a header in minutes, 1:30 is an hour and a half, but 95:30 is not four days.
    leading = cells.str.extract(r"^(\d+):\d\d$").cast(pl.Float64, strict=False).drop_nulls()
    least_h = {"s": 0, "min": _LONGEST_USUAL_H, None: 24}.get(stated, math.inf)
    if (leading >= least_h).sum() > len(leading) / 2:
        has_seconds = len(leading) == len(cells) and stated and (stated == "s" or (leading >= 24).all())
        warn_of_notation(column, Notation("mmss", ("hhmm",)) if has_seconds else Notation("hhmm", ("mmss",)))
        return "mmss" if has_seconds else stated or "min"
    if column.chosen_unit or stated not in (None, "min", "hhmm"):
        return stated or "min"
    guess = guess_notation(cells)
    if stated == "hhmm":
        return "days" if guess.unit == "days" and guess.is_evident else stated
    is_odd = guess.is_evident and not guess.rivals and (guess.unit == "hhmm" or not stated)
    if is_odd and cells.str.contains(r"[.,]|[1-9]\d\d").any():
        warn_of_notation(column, Notation("min", (guess.unit,)))
    return "min"


def warn_of_notation(column: Column, notation: Notation) -> None:
    """Say how a column was read, if it could be read in another way."""
    if not notation.rivals:
        return
    others = " or ".join(_IN_WORDS[rival] for rival in notation.rivals)
    flags = " or ".join(pair("units", column.header, unit) for unit in (*notation.rivals, notation.unit))
    problem = f"was read as {_IN_WORDS[notation.unit]}, but the column could hold {others}. Give {flags}."
    column.point_out("doubtful-time", column.text.str.contains(r"^(\d{3,}|\d+[.,:]\d+)$"), problem)


def guess_notation(cells: pl.Series) -> Notation:
    """How a column of times is written, going by its text alone."""
    cells = cells.filter(~means_nothing(cells) & ~cells.str.contains(":", literal=True))
    cells = cells.str.normalize("NFKC")
    if cells.str.contains(r"^0\d").any():
        cells = cells.str.replace(_CLOCK_WORD, "$1")
    cells = cells.filter(cells.str.contains(_NUMBER))
    if cells.is_empty():
        return Notation("min")
    values = cells.str.replace(",", ".", literal=True).cast(pl.Float64)
    if cells.str.contains(r"^0\d(\d\d|\d{4}|[.,]\d\d)$").any():
        is_clock = cells.str.contains(f"{_DIGITS}|{_DIGITS_WITH_SECONDS}|{_POINTED}")
        # One slip among clock readings is refused by its line. Many show minutes padded with zeros.
        if is_clock.sum() >= 0.9 * len(cells) or (~is_clock).sum() == 1:
            return Notation("hhmm", is_evident=True)
        return Notation("min")
    return _of_whole_numbers(cells, values) if (values % 1 == 0).all() else _of_fractions(cells, values)


def _of_whole_numbers(cells: pl.Series, values: pl.Series) -> Notation:
    if cells.str.contains(_POINTED).all() and (values.is_between(1, 24)).any():
        return Notation("hhmm", ("min",))
    telling = values.filter(values >= 100).unique()
    if (
        telling.is_empty()
        or not values.cast(pl.Int64, strict=False).cast(pl.String).str.contains(_DIGITS).all()
    ):
        return Notation("min")
    if len(telling) >= _TELLING_COUNT and (telling % 100).n_unique() > 3:
        return Notation("hhmm", ("min",), is_evident=True)
    return Notation("min", ("hhmm",))


def _of_fractions(cells: pl.Series, values: pl.Series) -> Notation:
    has_long_fraction = cells.str.contains(r"[.,]\d{4}").any()
    if (values <= 1).all():
        return Notation("days", () if has_long_fraction else ("min",), is_evident=has_long_fraction)
    if has_long_fraction and (values < _LONGEST_DAYS).all() and _are_whole(values * 1440):
        return Notation("days", ("min",))
    if cells.str.contains(_POINTED).all():
        return Notation("hhmm", ("min", "h"))
    if (values <= 24).all():  # a spreadsheet saves 17.30 as 17.3
        could_be_clock = cells.str.contains(r"^\d+([.,][0-5]\d?)?$").all()
        return Notation("min", ("hhmm", "h") if could_be_clock else ("h",))
    return Notation("min")


def with_colons(text: pl.Series) -> pl.Series:
    """`0600`, `600`, `060000`, `06.55` and `17.3` as `06:00` and the like. Other cells stay as they are."""
    text = text.str.normalize("NFKC").str.replace(_CLOCK_WORD, "$1")
    cell = pl.first()
    if text.str.contains(r"^\d\d?[.,]\d\d?$").any():
        text = text.str.replace(r"^(\d\d?)$", "${1}.00").str.replace(r"^(\d\d?[.,]\d)$", "${1}0")
    width = 6 if text.str.contains(r"^\d{5,6}$").any() else 4
    padded = pl.when(cell.str.contains(r"^\d+$")).then(cell.str.zfill(width)).otherwise(cell)
    spelt = (
        padded.str.replace(r"^(\d\d?)[.,](\d\d)$", "${1}:${2}")
        .str.replace(r"^(\d\d)(\d\d)$", "${1}:${2}")
        .str.replace(r"^(\d\d)(\d\d)(\d\d)$", "${1}:${2}:${3}")
    )
    return text.to_frame().select(spelt).to_series()


def without_rounding_error(minutes: pl.Series) -> pl.Series:
    """Minutes that came from fractions of a day, to the nearest second, or minute if all are that near."""
    return minutes.round() if _are_whole(minutes) else (minutes * 60).round() / 60


def _are_whole(minutes: pl.Series) -> bool:
    """Four decimals of a day miss a whole minute by up to 0.072."""
    return ((minutes - minutes.round()).abs() < 0.073).all()
