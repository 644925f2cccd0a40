"""The flags of every command that reads a user's table."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastyard.errors import InputError

if TYPE_CHECKING:
    from fastyard.tables import TableOptions

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=HEADER",
        help="Say what a column holds, if its header is not recognised. Repeatable.",
    ),
]
Where = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="HEADER=VALUE", help="Keep only the rows with this value. Repeatable."),
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="Which sheet of a workbook to read.")
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="The table's encoding, such as cp1250 or gbk."),
]
Decimal = Annotated[
    str | None,
    typer.Option(
        "--decimal", metavar="point|comma", help="The table's decimal mark, if 1.250 could mean two things."
    ),
]
DateOrder = Annotated[
    str | None, typer.Option("--date-order", metavar="dmy|mdy|ymd", help="How to read a date like 03/04/24.")
]
Timezone = Annotated[
    str | None,
    typer.Option("--timezone", metavar="ZONE", help="The yard's time zone, such as Europe/Stockholm."),
]
Units = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="HEADER=UNIT", help="A column's unit, such as h, min, hhmm or km. Repeatable."
    ),
]
Drop = Annotated[
    list[str] | None, typer.Option("--drop", metavar="HEADER", help="Leave a column unused. Repeatable.")
]
SkipGaps = Annotated[
    bool, typer.Option("--skip-gaps", help="Leave out the rows that lack a needed value, and count them.")
]

_FLAGS = {
    "columns": Columns,
    "units": Units,
    "drop": Drop,
    "where": Where,
    "skip_gaps": SkipGaps,
    "sheet": Sheet,
    "encoding": Encoding,
    "decimal": Decimal,
    "date_order": DateOrder,
    "timezone": Timezone,
}


def with_table_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the table flags in place of its parameter `options`, which receives what they spell."""

    @functools.wraps(command)
    def with_flags(**values: Any) -> None:
        flags = {name: values.pop(name) for name in _FLAGS}
        command(options=table_options(**flags), **values)

    keyword = inspect.Parameter.KEYWORD_ONLY
    flags = [
        inspect.Parameter(name, keyword, default=False if flag is SkipGaps else None, annotation=flag)
        for name, flag in _FLAGS.items()
    ]
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        parameters += flags if parameter.name == "options" else [parameter.replace(kind=keyword)]
    # Typer reads a command's flags from these two.
    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def table_options(
    columns: list[str] | None = None,
    where: list[str] | None = None,
    *,
    units: list[str] | None = None,
    drop: list[str] | None = None,
    skip_gaps: bool = False,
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
        units=_pairs(units, "--unit", "HEADER=UNIT"),
        drop=drop or (),
        skip_gaps=skip_gaps,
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
