"""What a user can say about a table."""

import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from fastyard.errors import InputError, suggest

_CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": ("point", "comma")}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Maps and filters a table, and settles what its file leaves open.

    `columns` maps a role to a header, and `where` keeps the rows in which each header has its value.
    `date_order` is "dmy", "mdy" or "ymd"; `decimal` is "point" or "comma"; `timezone` is an IANA name.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} {value} is not accepted. Choose from: {', '.join(choices)}.")
        if self.timezone is not None:
            _check_timezone(self.timezone)


def _check_timezone(name: str) -> None:
    try:
        pl.Series([0], dtype=pl.Datetime("us")).dt.replace_time_zone(name)
        zoneinfo.ZoneInfo(name)
    except (pl.exceptions.PolarsError, KeyError, ValueError, OSError):
        zones = sorted(zoneinfo.available_timezones())
        cities = [zone for zone in zones if zone.casefold().endswith(f"/{name.casefold()}")]
        hint = suggest(cities[0] if cities else name, zones)
        hint = hint if hint.endswith("?") else "Give a name such as Europe/Stockholm or UTC."
        raise InputError(f"--timezone {name} is not a known time zone. {hint}") from None
