"""Users' SQL, with errors that they can act on."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import polars as pl

from fastyard.errors import InputError, suggest

_UNKNOWN_COLUMN = re.compile(r"""(?:find column|no column named|not found:) ["']([^"']+)["']""")


@contextmanager
def explaining(sql: str, columns: list[str] | None = None) -> Iterator[None]:
    """Turn Polars' complaints about a query into a refusal, without the plan that Polars appends."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        if columns and (unknown := _UNKNOWN_COLUMN.search(reason)):
            reason = f"there is no column {unknown[1]!r} in that table. {suggest(unknown[1], columns)}"
        elif reason.startswith("relation "):
            reason += ". The tables are runs and points."
        else:
            reason += "."
        raise InputError(f"SQL {sql!r}: {reason}") from None


def run_sql(sql: str, tables: Mapping[str, pl.LazyFrame]) -> pl.LazyFrame:
    """The lazy result of a query, checked as far as it can be without reading a row."""
    columns = [*dict.fromkeys(name for table in tables.values() for name in table.collect_schema())]
    with explaining(sql, columns):
        # Some mistakes of type show only when the plan runs.
        empty = {name: table.clear() for name, table in tables.items()}
        pl.SQLContext(empty).execute(sql, eager=False).head(1).collect()
        return pl.SQLContext(tables).execute(sql, eager=False)
