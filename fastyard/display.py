"""How names and numbers are written for people, on the terminal, on a page and in a notebook."""

import math
from collections.abc import Sequence

_LARGE_SUMS = ((1e9, " billion"), (1e6, " million"))
_UNITS = {
    "_per_year": "per year",
    "_per_day": "per day",
    "_per_h": "per h",
    "_per_s": "per s",
    "_min": "min",
    "_pct": "%",
    "_km": "km",
    "_h": "h",
    "_m": "m",
    "_t": "t",
    "_s": "s",
}


def label(name: str) -> str:
    """A column's heading: `crew_wait_h` becomes `crew wait (h)`."""
    if name == "mt_per_year":
        return "Mt a year"
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            words = name.removesuffix(suffix).replace("_", " ")
            return f"{words} {unit}" if unit.startswith("per ") else f"{words} ({unit})"
    return name.replace("_", " ")


def format_value(value: object) -> str:
    """A cell's text. Numbers keep about four significant digits, and a missing value is a dash."""
    match value:
        case None:
            return "–"
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float() if not math.isfinite(value):
            return "–" if math.isnan(value) else str(value)
        case float() if abs(value) >= 1e15 or 0 < abs(value) < 1e-4:
            return f"{value:.2e}"
        case float() if value.is_integer() or abs(value) >= 1000:
            return f"{value:,.0f}"
        case float():
            size = abs(value)
            return f"{value:.{1 if size >= 100 else 2 if size >= 10 else 3 if size >= 0.1 else 4}f}"
        case list() | tuple():
            return ", ".join(map(format_value, value))
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


class Numeral(str):
    """A number's text, which keeps the number and its spreadsheet format for a workbook's cell."""

    value: float
    cell_format: str

    @classmethod
    def of(cls, value: float, text: str, cell_format: str) -> "Numeral":
        """`text`, standing for `value`."""
        numeral = cls(text)
        numeral.value, numeral.cell_format = value, cell_format
        return numeral


def percent(share: float | None) -> Numeral | None:
    """As in `95%` or `95.3%`. Nothing short of certainty is written `100%`."""
    if share is None:
        return None
    if share >= 1:
        return Numeral.of(share, f"{share:,.0%}" if share < 100 else ">9,999%", "#,##0%")
    return Numeral.of(share, f"{min(share, 0.999):.1%}".replace(".0%", "%"), "0.0%")


def amount(value: float | None, decimals: int = 0, unit: str = "", *, signed: bool = False) -> Numeral | None:
    """As in `1,250 EUR`, or with `signed`, `+0.25 h`."""
    if value is None or math.isnan(value):
        return None
    text, cell_format = f"{value:{'+' if signed else ''}z,.{decimals}f}", f"#,##{0:.{decimals}f}"
    if unit:
        text += f" {format_value(unit)}"
        cell_format += ' "{}"'.format(format_value(unit).replace('"', "'"))
    return Numeral.of(value, text, f"+{cell_format};-{cell_format};{cell_format}" if signed else cell_format)


def money(
    value: float | None, currency: str | None, *, digits: int = 3, signed: bool = False
) -> Numeral | None:
    """As in `A$ 27.4 million` or `€ 800`, to that many significant digits. `signed` shows a plus too."""
    if value is None or math.isnan(value):
        return None
    size = float(f"{abs(value):.{digits}g}")
    scale, name = next(((scale, name) for scale, name in _LARGE_SUMS if size >= scale), (1, ""))
    figure = f"{size / scale:,.12g}{name}"
    sign = "−" if value < 0 else "+" if signed and value else ""
    unit = f"{format_value(currency)} " if currency else ""
    cell = '"{}"#,##0'.format(unit.replace('"', "'")) + (".00" if 0 < size < 100 else "")
    return Numeral.of(value, f"{sign}{unit}{figure}", f"{'+' if signed else ''}{cell};-{cell};{cell}")


def counted(count: int, plural: str) -> str:
    """As in `1 crew` and `4 crews`."""
    return f"{count:,} {plural.removesuffix('s') if count == 1 else plural}"


def listed(words: Sequence[str]) -> str:
    """As in `a`, `a and b` and `a, b and c`."""
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def first_few(words: Sequence[str], most: int) -> str:
    """As in `a, b` and `a, b and 7 more`."""
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def as_given(value: object) -> str:
    """An input as the user gave it, up to six digits."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,g}"
    return "none" if value is None else format_value(value)


def is_words(value: object) -> bool:
    """Whether a cell reads as text, and so is set to the left. `95%` and `3 / 4` do not."""
    if isinstance(value, Numeral):
        return False
    return isinstance(value, list | tuple) or (isinstance(value, str) and any(map(str.isalpha, value)))
