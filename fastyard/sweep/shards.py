"""Shard files: ordinary Parquet, with a checksum of the whole file in the footer."""

import zlib
from collections.abc import Iterable
from pathlib import Path

import polars as pl
import pyarrow as pa

from fastyard.errors import InputError

RUNS = "runs"

_CHECKSUM_KEY = "fastyard.checksum"
_MARK = b"fastyard-crc32:"
_DIGITS = 8


def _checksum(data: memoryview, place: int, label: str) -> bytes:
    """A CRC of all but the digits at `place`. `label` makes it fail for a renamed or foreign shard too."""
    crc = zlib.crc32(data[:place], zlib.crc32(label.encode()))
    return b"%08x" % zlib.crc32(data[place + _DIGITS :], crc)


def encode(rows: pl.DataFrame, name: str, fingerprint: str) -> bytearray:
    """The contents of the shard `name` of the sweep with that fingerprint."""
    from pyarrow import parquet

    table, sink = rows.to_arrow(), pa.BufferOutputStream()
    # Metrics hardly repeat, so a dictionary of them would only cost time.
    repeating = [column.name for column in rows if not (column.dtype.is_float() or column.dtype.is_nested())]
    # Level -1 takes a seventh less time than the default, for a fourteenth more disk.
    with parquet.ParquetWriter(
        sink, table.schema, compression="zstd", compression_level=-1, use_dictionary=repeating
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_CHECKSUM_KEY: _MARK + b"0" * _DIGITS})
    data = bytearray(sink.getvalue())
    place = data.rindex(_MARK) + len(_MARK)
    data[place : place + _DIGITS] = _checksum(memoryview(data), place, fingerprint + name)
    return data


def is_intact(path: Path, fingerprint: str) -> bool:
    """Whether a file is, byte for byte, what `encode` made."""
    try:
        data = path.read_bytes()
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except OSError:
        return False
    place = data.rfind(_MARK) + len(_MARK)
    return data[place : place + _DIGITS] == _checksum(memoryview(data), place, fingerprint + path.name)


def scan(paths: Iterable[Path], schema: pl.Schema) -> pl.LazyFrame:
    """The rows of those shards. Brackets and equals signs in a folder's name mean nothing special."""
    files = [path.absolute() for path in paths]
    if not files:
        return pl.LazyFrame(schema=schema)
    return pl.scan_parquet(files, glob=False, hive_partitioning=False)
