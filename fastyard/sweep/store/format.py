"""What a sweep's folder holds: the layout of its shards, `manifest.json`, and the shard files.

The layout names every shard that can exist. Points are cut into strips, and each round's replications into
bands, with one shard for each strip and band. A shard's name gives its first and last point and replication.
No row is in two shards, and each shard is sorted by point and replication. A round that starts at or after
`Manifest.replications` is for `run.precision`: its shards hold only the points that needed more, and a shard
does not exist if none did.

A shard's Parquet metadata has the key `fastyard.checksum`: `fastyard-crc32:` and eight hexadecimal digits.
They are the CRC-32 of the fingerprint, the file's name, and all the file's bytes but those digits.

`.fastyard.lock` is empty. `.fastyard.parts` holds the N of the latest `--part I/N`, for `fastyard status`.
"""

import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import polars as pl
import pyarrow as pa
from pydantic import Field, ValidationError, field_validator, model_validator

from fastyard.config import Section
from fastyard.config.messages import explain
from fastyard.errors import InputError, wording
from fastyard.files import parse_versioned_json, read_bytes, replacing
from fastyard.sweep.replications import Target
from fastyard.sweep.workers import USUAL_LOT, tile

FORMAT = "fastyard-sweep"
FORMAT_VERSION = 1
MANIFEST = "manifest.json"
RUNS = "runs"
SHARD_NAME = re.compile(r"points-\d+-\d+_replications-\d+-\d+\.parquet")
MAX_SHARD_ROWS = 131_072

_FEWEST_SHARDS = 8
_MOST_SHARDS = 10_000
_MAX_MANIFEST_MB = 512
_VALUES_A_BATCH = 65_536  # Arrow's default of 1,024 makes a shard slower to encode

# The types of column, by the names that the manifest gives them.
_SCALARS = (pl.Boolean, pl.String, pl.Float32, pl.Float64, pl.Int8, pl.Int16, pl.Int32, pl.Int64)
_SCALAR_TYPES = {str(kind).lower(): kind() for kind in (*_SCALARS, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64)}
_TYPES: dict[str, pl.DataType] = {
    **_SCALAR_TYPES,
    **{f"list<{name}>": pl.List(dtype) for name, dtype in _SCALAR_TYPES.items()},
}

# A shard's checksum is the mark and its digits, under this key of the Parquet metadata.
_CHECKSUM_KEY = "fastyard.checksum"
_MARK = b"fastyard-crc32:"
_DIGITS = 8

Count = Annotated[int, Field(ge=1)]


@dataclass(frozen=True)
class Shard:
    """The work that one file holds."""

    points: range
    replications: range

    @property
    def name(self) -> str:
        """Names sort by point, then by replication."""
        points, replications = self.points, self.replications
        return (
            f"points-{points[0]:08}-{points[-1]:08}_"
            f"replications-{replications[0]:07}-{replications[-1]:07}.parquet"
        )


class Round(Section):
    """Replications that were asked for at one time, from `start` up to `stop`."""

    start: Annotated[int, Field(ge=0)]
    stop: Count
    replications_per_shard: Count

    def shards(self, strip: range) -> Iterator[Shard]:
        """This round's shards for a strip of points."""
        bands = _pieces(range(self.start, self.stop), self.replications_per_shard)
        return (Shard(strip, band) for band in bands)


class Layout(Section):
    """Points are cut into strips once and for all. Asking for more replications appends rounds."""

    points: Count
    points_per_shard: Count
    rounds: list[Round]

    @model_validator(mode="after")
    def _rounds_follow_on(self) -> Self:
        edges = [0, *(round_.stop for round_ in self.rounds)]
        if [round_.start for round_ in self.rounds] != edges[:-1] or edges != sorted(set(edges)):
            raise ValueError("each round must start where the last one stopped")
        return self

    @classmethod
    def empty(cls, points: int, replications: int, row_s: float, block: int) -> Self:
        """Strips that suit a first round of `replications`, and leave room for later, deeper ones."""
        width, _ = tile(_shard_rows(points * replications, row_s), points, replications, block)
        return cls(points=points, points_per_shard=min(width, MAX_SHARD_ROWS // USUAL_LOT), rounds=[])

    @property
    def replications(self) -> int:
        """Where the last round stops."""
        return self.rounds[-1].stop if self.rounds else 0

    def reaching(self, stop: int, row_s: float, block: int) -> Self:
        """This layout, with one more round if it has fewer than `stop` replications."""
        start = self.replications
        if stop <= start:
            return self
        depth = _shard_rows(self.points * (stop - start), row_s) / self.points_per_shard
        per_shard = min(stop - start, block * max(1, int(depth / block)))
        added = Round(start=start, stop=stop, replications_per_shard=per_shard)
        return self.model_copy(update={"rounds": [*self.rounds, added]})

    def strips(self) -> Iterator[range]:
        """The ranges of points that share shards."""
        return _pieces(range(self.points), self.points_per_shard)

    def shards(self) -> Iterator[Shard]:
        """Every shard that may exist. A new round only adds to the end."""
        return (shard for round_ in self.rounds for strip in self.strips() for shard in round_.shards(strip))


def _pieces(whole: range, length: int) -> Iterator[range]:
    return (whole[start : start + length] for start in range(0, len(whole), length))


def _shard_rows(rows: int, row_s: float) -> int:
    """Longer sweeps get more shards and longer ones, which weighs lost work against a heap of files."""
    count = min(max(_FEWEST_SHARDS, 4 * math.sqrt(rows * row_s)), _MOST_SHARDS)
    return min(math.ceil(rows / count), MAX_SHARD_ROWS)


class UnreadableManifestError(InputError):
    """The file is damaged, or some other program's."""


class Manifest(Section):
    """`manifest.json`. Fields may be added within one `format_version`."""

    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    engine_version: str  # the release that last ran the sweep
    model: str
    draws_version: int  # of the release that began the sweep
    sobol_check: float | None  # reveals whether another version of SciPy would give other Sobol points
    fingerprint: str  # a digest of the inputs, which ties the shards to this sweep
    main_metric: str
    keys: dict[str, str]  # each swept key's column
    columns: dict[str, str]  # each column's type, in order
    replications: Count  # that every point must have
    precision: Target | None
    layout: Layout
    scenario: dict[str, Any]  # with defaults and overrides filled in

    @field_validator("columns")
    @classmethod
    def _known_types(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in set(columns.values()) - _TYPES.keys():
            raise ValueError(f"{name} is not a type of column")
        return columns

    @property
    def runs_schema(self) -> pl.Schema:
        """The columns of every shard."""
        return pl.Schema({name: _TYPES[kind] for name, kind in self.columns.items()})

    def is_for_all(self, round_: Round) -> bool:
        """Whether every point takes part in a round, and not only those short of the precision."""
        return round_.start < self.replications


def format_columns(schema: pl.Schema) -> dict[str, str]:
    """A schema as the manifest writes it."""
    names = {dtype: name for name, dtype in _TYPES.items()}
    return {column: names[dtype] for column, dtype in schema.items()}


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or None if it has none."""
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return None
    text = read_bytes(path, limit_mb=_MAX_MANIFEST_MB)
    try:
        data = parse_versioned_json(
            text,
            path,
            format_name=FORMAT,
            versions=(FORMAT_VERSION,),
            noun="the manifest of a fastyard sweep",
            advice="It is damaged, or another program wrote it.",
        )
    except InputError as error:
        raise UnreadableManifestError(str(error)) from None
    try:
        # Later releases may add fields within one format version.
        return Manifest.model_validate({name: data[name] for name in Manifest.model_fields if name in data})
    except ValidationError as error:
        raise UnreadableManifestError(f"{path}: {explain(error, Manifest, data)}") from None


def require_manifest(folder: Path) -> Manifest:
    """The manifest of a folder that a user says is a sweep's."""
    manifest = read_manifest(folder)
    if manifest is None:
        problem = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        writer = wording(python="run_sweep()", cli="`fastyard sweep --out`")
        raise InputError(f"{folder}: {problem}. Name a folder that {writer} wrote.")
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write it, all or nothing."""
    with replacing(folder / MANIFEST, is_update=True) as draft:
        draft.write_text(manifest.model_dump_json(indent=2) + "\n", encoding="utf-8")


def encode(rows: pl.DataFrame, name: str, fingerprint: str) -> memoryview:
    """The contents of the shard `name` of the sweep with that fingerprint."""
    from pyarrow import parquet

    table, sink = rows.to_arrow(), pa.BufferOutputStream()
    # Metrics hardly repeat, so a dictionary of them would only cost time.
    repeating = [column.name for column in rows if not (column.dtype.is_float() or column.dtype.is_nested())]
    # Level -1 takes a seventh less time than the default, for a fourteenth more disk.
    with parquet.ParquetWriter(
        sink,
        table.schema,
        compression="zstd",
        compression_level=-1,
        use_dictionary=repeating,
        write_batch_size=_VALUES_A_BATCH,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_CHECKSUM_KEY: _MARK + b"0" * _DIGITS})
    data = memoryview(sink.getvalue()).cast("B")
    # A Parquet file ends with its metadata, four bytes that give the metadata's length, and "PAR1".
    footer = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    place = footer + bytes(data[footer:]).rindex(_MARK) + len(_MARK)
    data[place : place + _DIGITS] = _checksum(data, place, fingerprint + name)
    return data


def read_intact(path: Path, fingerprint: str) -> bytes | None:
    """A file's contents, if they are byte for byte what `encode` made."""
    try:
        data = path.read_bytes()
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except OSError:
        return None
    place = data.rfind(_MARK) + len(_MARK)
    checksum = _checksum(memoryview(data), place, fingerprint + path.name)
    return data if data[place : place + _DIGITS] == checksum else None


def is_intact(path: Path, fingerprint: str) -> bool:
    """Whether `read_intact` accepts a file."""
    return read_intact(path, fingerprint) is not None


def _checksum(data: memoryview, place: int, label: str) -> bytes:
    """A CRC of all but the digits at `place`. `label` makes it fail for a renamed or foreign shard too."""
    crc = zlib.crc32(data[:place], zlib.crc32(label.encode()))
    return b"%08x" % zlib.crc32(data[place + _DIGITS :], crc)


def scan(paths: Iterable[Path], schema: pl.Schema) -> pl.LazyFrame:
    """The rows of those shards. Brackets and equals signs in a folder's name mean nothing special."""
    files = [path.absolute() for path in paths]
    if not files:
        return pl.LazyFrame(schema=schema)
    return pl.scan_parquet(files, glob=False, hive_partitioning=False)
