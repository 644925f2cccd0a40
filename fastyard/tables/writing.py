"""Writes a table in the format that its name asks for."""

from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import polars as pl

from fastyard.errors import FastyardError
from fastyard.files import PathLike, check_output, replacing

if TYPE_CHECKING:
    from fastyard.workbook import Inputs

TABLE_SUFFIXES = (".csv", ".parquet", ".json", ".xlsx")

# A spreadsheet runs a cell that starts like this as a formula; an apostrophe keeps it text. Text that has
# such an apostrophe already gets another, as the reader takes one away.
_FORMULA_START = r"^('*[=+\-@\t\r])"


def write_table(table: pl.DataFrame | pl.LazyFrame, path: PathLike, *, inputs: "Inputs" = None) -> Path:
    """Write CSV, Parquet, a JSON list of rows or a workbook, all or nothing.

    In CSV and in a workbook, spaces part the items of a list. A workbook also records the `inputs`.
    """
    path = check_output(path, suffixes=TABLE_SUFFIXES)
    rows = table.lazy()
    try:
        if path.suffix.lower() == ".xlsx":
            from fastyard.workbook import write_data

            write_data(path, rows, inputs=inputs)
            return path
        with replacing(path) as draft, draft.open("wb") as file:
            match path.suffix.lower():
                case ".csv":
                    _for_spreadsheets(rows).sink_csv(file)
                case ".parquet":
                    rows.sink_parquet(file)
                case _:
                    _sink_json(rows, file)
    except pl.exceptions.PolarsError as error:
        raise FastyardError(f"{path}: cannot be written: {str(error).splitlines()[0]}") from None
    return path


def _sink_json(rows: pl.LazyFrame, file: BinaryIO) -> None:
    """In batches, as a large sweep may not fit in memory, and Ctrl-C must wait for `write_json`."""
    file.write(b"[")
    for place, batch in enumerate(batch for batch in rows.collect_batches(chunk_size=20_000) if batch.height):
        file.write(b"," * (place > 0) + batch.write_json()[1:-1].encode())
    file.write(b"]")


def _for_spreadsheets(rows: pl.LazyFrame) -> pl.LazyFrame:
    schema = rows.collect_schema()
    headers = pl.Series(schema.names(), dtype=pl.String).str.replace(_FORMULA_START, "'$1")
    return rows.select(
        _as_cell(pl.nth(position), dtype).alias(header)
        for position, (header, dtype) in enumerate(zip(headers, schema.dtypes(), strict=True))
    )


def _as_cell(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if isinstance(dtype, pl.List | pl.Array):
        column = column.cast(pl.List(pl.String)).list.join(" ")
    elif isinstance(dtype, pl.Struct):
        column = column.struct.json_encode()
    elif isinstance(dtype, pl.Duration):
        return column.dt.to_string()
    elif dtype not in (pl.String, pl.Categorical, pl.Enum):
        return column
    return column.cast(pl.String).str.replace(_FORMULA_START, "'$1")
