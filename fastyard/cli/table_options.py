"""The flags of every command that reads a user's table."""

from typing import TYPE_CHECKING, Annotated

import typer

from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.tables import TableOptions

Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="ROLE=HEADER", help="Say which column plays a role. Repeatable."),
]
Where = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="HEADER=VALUE", help="Keep only the rows with this value. Repeatable."),
]
Sheet = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook.")]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The table's encoding, such as cp1250 or gbk."),
]
Decimal = Annotated[
    str | None, typer.Option("--decimal", metavar="point|comma", help="The table's decimal mark.")
]
DateOrder = Annotated[
    str | None, typer.Option("--date-order", metavar="dmy|mdy|ymd", help="How to read a date like 03/04/24.")
]
Timezone = Annotated[
    str | None,
    typer.Option("--timezone", metavar="ZONE", help="The yard's time zone, such as Europe/Stockholm."),
]


def table_options(
    columns: list[str] | None = None,
    where: list[str] | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
) -> "TableOptions":
    """The options that these flags spell."""
    from fastyard.tables import TableOptions

    return TableOptions(
        columns=_pairs(columns, "--column", "ROLE=HEADER"),
        where=_pairs(where, "--where", "HEADER=VALUE"),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal and {".": "point", ",": "comma"}.get(decimal, decimal.lower()),
        date_order=date_order and date_order.lower(),
        timezone=timezone,
    )


def _pairs(texts: list[str] | None, flag: str, form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"{flag} {text}: write it as {form}.")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice, as {pairs[name]!r} and {value!r}. Give it once.")
    return pairs
