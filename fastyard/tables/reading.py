"""From a file of any supported kind to a table."""

import io
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from fastyard.decoding import decode
from fastyard.errors import InputError, argument, suggest
from fastyard.files import PathLike, read_bytes
from fastyard.tables.delimited import split_text
from fastyard.tables.layout import Cells, fold, tidy
from fastyard.tables.options import TableOptions, pair
from fastyard.tables.table import Table
from fastyard.tables.workbook import MAX_CELLS, read_workbook

MAX_TABLE_MB = 1_024

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ODD_OFFSET = re.compile(r"^timestamp.*tz=[-+]\d\d:?(?!00)\d\d")
_JSON_ROWS = re.compile(r"\s*\[\s*\{")


def read_table(
    path: PathLike,
    options: TableOptions | None = None,
    *,
    roles: Collection[str] = (),
    usual_names: Mapping[str, Sequence[str]] | None = None,
    allow_empty: bool = False,
) -> Table:
    """Read CSV, TSV, a workbook, Parquet or a JSON list of rows. The kind is told from the contents.

    `roles` are all the columns that the caller knows. They help to find the header and the sheet, and a
    mapping for any other role is refused. So is a header with no rows, unless `allow_empty`.
    `usual_names` lists other headers under which a role is recognised, the likeliest first.
    """
    options = options or TableOptions()
    for role, header in options.columns.items():
        if roles and fold(role) not in map(fold, roles):
            raise InputError(
                f"{pair('columns', role, header)}: there is no role {role!r}. {suggest(role, roles)}"
            )
    source, data = str(path), read_bytes(path, limit_mb=MAX_TABLE_MB)
    mapped = [part for header in options.columns.values() for part in header.split("+")]
    expected = [*roles, *mapped, *options.where]
    usual_names = usual_names or {}
    headers = [*expected, *(name for names in usual_names.values() for name in names)]

    if data.startswith(_WORKBOOK_MARKS):
        grid = tidy(read_workbook(data, source, options.sheet, headers))
    elif options.sheet is not None:
        raise InputError(f"{source}: {argument('sheet')} applies to a workbook, and this is not one.")
    elif data.startswith(b"PAR1"):
        grid = _read_parquet(data, source)
    else:
        words = [*expected, *map(str, options.where.values())]
        remedy = f"name its encoding, as in {argument('encoding', 'cp1250')}"
        text = decode(data, source, options.encoding, expected=words, remedy=remedy)
        grid = _read_json(text, source) if _JSON_ROWS.match(text) else tidy(split_text(text, source, headers))
    if grid.cells.is_empty() and not allow_empty:
        raise InputError(f"{source}: there are no rows below the header.")
    return Table(grid, options, usual_names)


def _read_parquet(data: bytes, source: str) -> Cells:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * len(file.schema_arrow) > MAX_CELLS:
            raise InputError(f"{source}: the table is larger than the limit of {MAX_CELLS:,} cells.")
        # Polars knows no zone such as +05:30. As text, each time has its offset.
        fields = [
            field.with_type(pa.string()) if _ODD_OFFSET.search(str(field.type)) else field
            for field in file.schema_arrow
        ]
        if fields != list(file.schema_arrow):
            return _numbered(pl.DataFrame(file.read().cast(pa.schema(fields))), source)
        return _numbered(pl.read_parquet(io.BytesIO(data)), source)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, pa.ArrowException, OSError):
        raise InputError(f"{source}: this Parquet file is damaged or cut short.") from None


def _read_json(text: str, source: str) -> Cells:
    try:
        return _numbered(
            pl.read_json(unicodedata.normalize("NFC", text).encode(), infer_schema_length=None), source
        )
    except pl.exceptions.PolarsError:
        raise InputError(f"{source}: this is not a valid JSON list of rows.") from None


def _numbered(cells: pl.DataFrame, source: str) -> Cells:
    return Cells(source, cells, pl.int_range(1, cells.height + 1, eager=True), line_word="row")
