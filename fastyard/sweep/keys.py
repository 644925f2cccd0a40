"""The keys that a study varies: which may vary, what numbers they take, and the columns they become."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import Document
from fastyard.config.keys import KEYED_TABLES, column_name, section_at, types_at, unknown_key
from fastyard.errors import InputError
from fastyard.sweep.model import AMOUNT_KEYS, Model, Points

_WHOLE_STUDY = ("model", *KEYED_TABLES, *AMOUNT_KEYS)
_OWN_COLUMNS = ("point", "replication", "replications", "hit_cap")


def is_within(key: str, tables: Iterable[str]) -> bool:
    """Whether a dotted key is one of `tables`, or lies inside one."""
    return any(key == table or key.startswith(f"{table}.") for table in tables)


def is_number(value: object) -> bool:
    """Python counts True as a number; a scenario does not."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def check_can_vary(scenario: Document, key: str, table: str) -> None:
    """Refuse a key of `[table]` that the scenario lacks, or that describes the study and not a point."""
    path = key.split(".")
    if not types_at(type(scenario), path):
        raise InputError(f"[{table}]: {unknown_key(type(scenario), path)}")
    if key == "run" or is_within(key, _WHOLE_STUDY):
        raise InputError(f"[{table}]: {key} holds for all points, so it cannot vary. Give it one value.")


def number_type(scenario: Document, key: str) -> type[int] | type[float] | None:
    """Whether a key takes any number, only whole ones, or none."""
    root, path = type(scenario), key.split(".")
    kinds = types_at(root, path)
    if shorthand := getattr(section_at(root, path), "shorthand_key", None):
        kinds += types_at(root, [*path, shorthand])
    return float if float in kinds else int if int in kinds else None


def bare(scenario: Document) -> Any:
    """The scenario without `[sweep]` and `[uncertainty]`, which are costly to copy for every point."""
    return scenario.model_copy(update={table: {} for table in KEYED_TABLES})


@dataclass(frozen=True)
class KeyColumn:
    """How a key's values are stored. Lists, tables and mixed values become JSON text."""

    name: str
    dtype: pl.DataType
    as_json: bool = False

    def series(self, values: NDArray[Any]) -> pl.Series:
        """Those values, as a column."""
        if values.dtype != object:
            return pl.Series(self.name, values).cast(self.dtype)
        cells = [_as_text(value) for value in values] if self.as_json else values.tolist()
        return pl.Series(self.name, cells, self.dtype, strict=False)


def _as_text(value: object) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _key_column(name: str, values: NDArray[Any]) -> KeyColumn:
    given = [
        value for value in (values if values.dtype == object else values[:1].tolist()) if value is not None
    ]
    if given and all(isinstance(value, bool) for value in given):
        return KeyColumn(name, pl.Boolean())
    if all(map(is_number, given)):
        is_whole = all(isinstance(value, int | np.integer) for value in given)
        return KeyColumn(name, pl.Int64() if is_whole else pl.Float64())
    return KeyColumn(name, pl.String(), as_json=True)


def key_columns(model: Model[Any], values: Mapping[str, NDArray[Any]]) -> dict[str, KeyColumn]:
    """A column for each key that can hold all its `values`. A name that is taken gets `input_` first."""
    taken = {*_OWN_COLUMNS, *(name + end for name in model.schema.names for end in ("", "_low", "_high"))}
    columns = {}
    for key, column in values.items():
        name = column_name(key, model.unprefixed_tables)
        while name in taken:
            name = f"input_{name}"
        taken.add(name)
        columns[key] = _key_column(name, column)
    return columns


def key_frame(columns: Mapping[str, KeyColumn], numbers: NDArray[Any], points: Points) -> pl.DataFrame:
    """A row a point: its number, then its keys."""
    keys = [column.series(points.columns[key]) for key, column in columns.items()]
    return pl.DataFrame([pl.Series("point", numbers, pl.Int64), *keys])


def runs_schema(model: Model[Any], columns: Mapping[str, KeyColumn]) -> pl.Schema:
    """The columns of the table `runs`."""
    keys = {column.name: column.dtype for column in columns.values()}
    return pl.Schema({"point": pl.Int64(), "replication": pl.Int64(), **keys, **pl.Schema(model.schema)})
