"""How names and numbers are written for people, on the terminal, on a page and in a notebook."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

MOST_ROWS_SHOWN = 12
_LINE_WIDTH = 100
_ALIGN = {True: "left", False: "right"}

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


def counted(count: int, plural: str) -> str:
    """As in `1 crew` and `4 crews`."""
    return f"{count:,} {plural.removesuffix('s') if count == 1 else plural}"


def is_words(value: object) -> bool:
    """Whether a cell reads as text, and so is set to the left. `95%` and `3 / 4` do not."""
    if isinstance(value, Numeral):
        return False
    return isinstance(value, list | tuple) or (isinstance(value, str) and any(map(str.isalpha, value)))


@dataclass(frozen=True)
class Overview:
    """What a result shows of itself when it is printed.

    Parameters
    ----------
    title : str
        What the result is, such as "Terminal plan: Klaipėda".
    sentences : sequence of str
        The answer in plain words, a paragraph to an item.
    rows : sequence of mappings
        A small table, as `DataFrame.to_dicts` gives it. Only the first `MOST_ROWS_SHOWN` rows are shown.
    footer : str
        Where to find the rest, such as "All the candidates are in .candidates."

    Examples
    --------
    >>> print(Overview("Yard", ["Build 4 tipplers."], [{"pool": "crews", "wait_h": 0.25}]).as_text())
    Yard
    Build 4 tipplers.
    pool   wait (h)
    crews     0.250
    """

    title: str
    sentences: Sequence[str] = ()
    rows: Sequence[Mapping[str, Any]] = ()
    footer: str = ""

    def as_text(self) -> str:
        """The overview for a terminal."""
        from rich.cells import cell_len  # counts a Chinese character as two columns

        def padded(cell: str, width: int, is_text: bool) -> str:
            gap = " " * (width - cell_len(cell))
            return cell + gap if is_text else gap + cell

        def wrapped(paragraphs: Sequence[str]) -> list[str]:
            return [
                textwrap.fill(format_value(text), _LINE_WIDTH, subsequent_indent="  ") for text in paragraphs
            ]

        columns = [
            [padded(cell, max(map(cell_len, cells)), is_text) for cell in cells]
            for cells, is_text in self._columns()
        ]
        table = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join([*wrapped([self.title, *self.sentences]), *table, *wrapped(self._notes())])

    def as_html(self) -> str:
        """The overview for a notebook. Every text is escaped."""

        def element(tag: str, text: str, is_text: bool = True) -> str:
            # The classes stop Jupyter from reading the words between two dollar signs as mathematics.
            attributes = f'class="tex2jax_ignore mathjax_ignore" style="text-align:{_ALIGN[is_text]}"'
            return f"<{tag} {attributes}>{html.escape(format_value(text))}</{tag}>"

        columns = [
            [element("td" if place else "th", cell, is_text) for place, cell in enumerate(cells)]
            for cells, is_text in self._columns()
        ]
        rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
        parts = [
            element("strong", self.title),
            *(element("p", sentence) for sentence in self.sentences),
            f"<table>{rows}</table>" if rows else "",
            *(element("p", note) for note in self._notes()),
        ]
        return f"<div>{''.join(parts)}</div>"

    def _columns(self) -> list[tuple[list[str], bool]]:
        """Each column's heading and cells, and whether it holds text."""
        rows = self.rows[:MOST_ROWS_SHOWN]
        return [
            (
                [format_value(label(name)), *(format_value(row[name]) for row in rows)],
                any(is_words(row[name]) for row in rows),
            )
            for name in (rows[0] if rows else ())
        ]

    def _notes(self) -> list[str]:
        is_cut = len(self.rows) > MOST_ROWS_SHOWN
        cut = f"These are the first {MOST_ROWS_SHOWN} of {len(self.rows):,} rows." if is_cut else ""
        return [note for note in (cut, self.footer) if note]


class Printable:
    """A base for results, which print as their `_overview()` in a terminal and in a notebook.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class Answer(Printable):
    ...     tracks: int
    ...     def _overview(self) -> Overview:
    ...         return Overview("Answer", [f"Build {self.tracks} tracks."])
    >>> Answer(7)
    Answer
    Build 7 tracks.
    """

    def __init_subclass__(cls) -> None:
        # @dataclass writes a __repr__ of all the fields, unless the class itself already has one.
        super().__init_subclass__()
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def _overview(self) -> Overview:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._overview().as_text()

    def _repr_html_(self) -> str:
        return self._overview().as_html()
