"""What a user can say about a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources

from fastyard.errors import InputError, argument, check_choice, suggest
from fastyard.tables.units import METRES_PER_UNIT, MINUTES_PER_UNIT, NOTATIONS, heading_of

_CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": ("point", "comma")}
_UNITS = (*MINUTES_PER_UNIT, *NOTATIONS, *METRES_PER_UNIT)


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Maps and filters a table, and settles what its file leaves open.

    Parameters
    ----------
    columns : dict of str to str
        The header that plays each role, such as `{"wagons": "Vagnar"}`.
    where : dict of str to str
        Keeps the rows in which each header has its value.
    sheet : str, optional
        The sheet of a workbook.
    encoding : str, optional
        A code page, such as "cp1250".
    decimal : {"point", "comma"}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 03/04/24.
    timezone : str, optional
        The yard's time zone, such as "Europe/Stockholm".
    units : dict of str to str
        The unit of a column, by its header or its role: "s", "min", "h", "days", "hhmm" (0630 on the
        clock), "mmss", "unix", "m", "km" or "ft", among others. It overrides a unit in the header.
    drop : sequence of str
        Headers of columns to leave unused.
    skip_gaps : bool
        Leave out the rows that lack a value which every row needs, in place of refusing the table.

    Raises
    ------
    InputError
        If a unit, a time zone or another choice is not known.

    Examples
    --------
    >>> TableOptions(columns={"unloading_min": "Lossning"}, units={"Lossning": "h"}).units
    {'Lossning': 'h'}
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    drop: Sequence[str] = ()
    skip_gaps: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "drop", (self.drop,) if isinstance(self.drop, str) else tuple(self.drop))
        for header, unit in self.units.items():
            if unit_named(unit) not in _UNITS:
                raise InputError(
                    f"{pair('units', header, unit)}: that unit is not known. {suggest('', _UNITS)}"
                )
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                check_choice(name, value, choices)
        if self.timezone is not None:
            _check_timezone(self.timezone)


def pair(option: str, key: str, value: str) -> str:
    """An entry of `columns`, `where` or `units` as the user would write it, in Python or in a shell."""
    return argument(option, {key: value}, flag=f"--{option.removesuffix('s')}")


def unit_named(text: str) -> str | None:
    """The unit that a word such as `hours` or `[hh:mm]` stands for."""
    return heading_of(f"({text.strip('()[] ').lower()})").unit


def _check_timezone(name: str) -> None:
    zones = sorted(resources.files("tzdata").joinpath("zones").read_text().split())
    if name not in zones:
        cities = [zone for zone in zones if zone.casefold().endswith(f"/{name.casefold()}")]
        hint = suggest(cities[0] if cities else name, zones)
        hint = hint if hint.endswith("?") else "Give a name such as Europe/Stockholm or UTC."
        raise InputError(f"{argument('timezone', name)} is not a known time zone. {hint}")
