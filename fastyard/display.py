"""How names and numbers are spelt for people, on the terminal and on a page."""

import math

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


def spell(value: object) -> str:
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
            return ", ".join(map(spell, value))
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


def is_words(value: object) -> bool:
    """Whether a cell reads as text, and so is set to the left. `95%` and `3 / 4` do not."""
    return isinstance(value, list | tuple) or (isinstance(value, str) and any(map(str.isalpha, value)))
