"""`manifest.json`: all that is needed to read a store, or to go on with its sweep."""

import json
import os
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError, field_validator

from fastyard.config import Section
from fastyard.config.messages import explain
from fastyard.errors import InputError
from fastyard.files import read_bytes, write_text
from fastyard.sweep.layout import Count, Layout, Round
from fastyard.sweep.precision import Target

FORMAT = "fastyard-sweep"
FORMAT_VERSION = 1
MANIFEST = "manifest.json"

_MAX_MANIFEST_MB = 512
_SCALARS = (pl.Boolean, pl.String, pl.Float32, pl.Float64, pl.Int8, pl.Int16, pl.Int32, pl.Int64)
_SCALAR_TYPES = {str(kind).lower(): kind() for kind in (*_SCALARS, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64)}
_TYPES: dict[str, pl.DataType] = {**_SCALAR_TYPES}
_TYPES |= {f"list<{name}>": pl.List(dtype) for name, dtype in _SCALAR_TYPES.items()}


class UnreadableManifestError(InputError):
    """The file is damaged, or some other program's."""


class Manifest(Section):
    """The fields are described in docs/results.md."""

    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    engine_version: str
    model: str
    draws_version: int
    sobol_check: float | None
    fingerprint: str
    main_metric: str
    keys: dict[str, str]
    columns: dict[str, str]
    replications: Count
    precision: Target | None
    layout: Layout
    scenario: dict[str, Any]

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


def spell_columns(schema: pl.Schema) -> dict[str, str]:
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
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UnreadableManifestError(f"{path}: not valid JSON: {error}.") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise UnreadableManifestError(f"{path}: this is not the manifest of a fastyard sweep.")
    if data.get("format_version") != FORMAT_VERSION:
        raise UnreadableManifestError(
            f"{path}: format_version = {data.get('format_version')!r}, but this fastyard reads only "
            f"version {FORMAT_VERSION}. Upgrade fastyard to read it."
        )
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
        raise InputError(f"{folder}: {problem}. Name a folder that `fastyard sweep --out` wrote.")
    return manifest


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write it, all or nothing."""
    write_text(folder / MANIFEST, manifest.model_dump_json(indent=2) + "\n")
