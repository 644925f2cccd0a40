"""A fit's tables, and the versioned JSON file that keeps them.

Format 2 added `form`, `origin` and `pool_ranges`. Format 3 added `margins`, `standard_error` and the fleet.
"""

import json
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

import polars as pl
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fastyard.errors import InputError, wording
from fastyard.files import PathLike, parse_versioned_json, read_bytes
from fastyard.port.formulas.origin import Origin
from fastyard.port.formulas.ranges import QUANTITIES
from fastyard.port.formulas.terms import OUTPUTS, check_terms
from fastyard.port.rows.traffic import PoolName
from fastyard.port.scenario import Servers
from fastyard.version import __version__

FORMAT = "fastyard-fit"
FORMAT_VERSION = 3
MAX_FIT_MB = 64

Form = Literal["paper", "surrogate"]
Equation = Literal["utilisation", "wait", "trains", "queue"]
Part = Literal[PoolName, "yard", "fleet"]
Count = Annotated[int, Field(ge=0, lt=2**63)]

# The coefficients that evaluating an equation takes. The wait's k, a and b are kept only to be read.
POWER_COEFFICIENTS = ("k", "p", "q")
WAIT_COEFFICIENTS = ("K", "A", "c", "d")


class _Row(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _Coefficient(_Row):
    pool: PoolName
    equation: Equation
    servers: Servers | None
    coefficient: Literal["k", "p", "q", "K", "A", "a", "b", "c", "d"]
    value: float | None
    low: float | None
    high: float | None
    published: float | None
    pinned: bool
    standard_error: float | None = None


class _Term(_Row):
    output: Literal[tuple(OUTPUTS)]  # type: ignore[valid-type]
    coefficient: float
    input_1: str | None
    low_1: float | None
    high_1: float | None
    input_2: str | None
    low_2: float | None
    high_2: float | None
    input_3: str | None
    low_3: float | None
    high_3: float | None
    standard_error: float | None = None


class _Quality(_Row):
    pool: Part
    equation: Literal[Equation, "load", "hold", "held"]
    servers: Servers | None
    points: Count
    held_out_points: Count
    r2: float | None
    median_error: float | None
    p95_error: float | None
    published_median_error: float | None
    published_p95_error: float | None


class _Range(_Row):
    quantity: str
    low: float
    high: float


class _HeldOut(_Row):
    pool: PoolName
    servers: Servers
    load: float
    simulated_wait_h: float
    refit_wait_h: float | None
    published_wait_h: float | None


class _PoolRange(_Row):
    pool: Part
    servers: Servers | None
    quantity: str
    low: float
    high: float
    points: Annotated[int, Field(ge=1, lt=2**63)]


class _Margin(_Row):
    pool: Part
    wait_over_work: Annotated[float, Field(ge=0)]
    factor: Annotated[float, Field(ge=1)]


class _File(_Row):
    quality: list[_Quality]
    ranges: list[_Range]
    held_out: list[_HeldOut]
    pool_ranges: list[_PoolRange]
    margins: list[_Margin]
    origin: Origin | None


class _PaperFile(_File):
    form: Literal["paper"]
    coefficients: list[_Coefficient]


class _SurrogateFile(_File):
    form: Literal["surrogate"]
    coefficients: list[_Term]
    origin: Origin


_ROWS: dict[str, type[_Row]] = {
    "coefficients": _Coefficient,
    "quality": _Quality,
    "ranges": _Range,
    "held_out": _HeldOut,
    "pool_ranges": _PoolRange,
    "margins": _Margin,
}


def _plain_type(kind: Any) -> type:
    """`int` for `Servers | None`, and `str` for a choice of words."""
    return str if isinstance(kind, str) else _plain_type(get_args(kind)[0]) if get_args(kind) else kind


def table_of(name: str, rows: list[dict[str, Any]] | pl.DataFrame) -> pl.DataFrame:
    """One of a fit's tables, or its "terms". Whatever is not a finite number becomes null."""
    fields = (_Term if name == "terms" else _ROWS[name]).model_fields
    schema = pl.Schema({column: _plain_type(field.annotation) for column, field in fields.items()})
    frame = rows.select(*schema) if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, schema)
    return frame.with_columns(pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64)))


def as_json(fit: Mapping[str, Any]) -> str:
    """The file that holds those fields of a `Fit`."""
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "engine_version": __version__,
        "form": fit["form"],
        "origin": fit["origin"] and fit["origin"].model_dump(),
    }
    entries = [f'  "{key}": {json.dumps(value)}' for key, value in header.items()]
    for name in _ROWS:
        # A row a line, so that two fits can be compared by eye or by diff.
        rows = (f"    {json.dumps(row, allow_nan=False)}" for row in fit[name].to_dicts())
        entries.append(f'  "{name}": [\n' + ",\n".join(rows) + "\n  ]")
    return "{\n" + ",\n".join(entries) + "\n}\n"


def read(path: PathLike) -> dict[str, Any]:
    """The fields of a `Fit`, from a file of any format."""
    how = wording(python="refit(scenario).save(path)", cli="`fastyard refit --out FILE`")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A fit is read from the path of its file, not from {path!r:.40}.")
    document = parse_versioned_json(
        read_bytes(path, limit_mb=MAX_FIT_MB),
        path,
        format_name=FORMAT,
        versions=(1, 2, FORMAT_VERSION),
        noun="a fit file",
        advice=f"Write one with {how}.",
    )
    if document["format_version"] < 2:
        document |= {"form": "paper", "origin": None, "pool_ranges": []}
    if document["format_version"] < 3:
        document |= {"margins": []}
    is_surrogate = document.get("form") == "surrogate"
    try:
        file = (_SurrogateFile if is_surrogate else _PaperFile).model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ", ".join(f"row {part + 1}" if isinstance(part, int) else part for part in fault["loc"])
        found = "" if fault["type"] == "missing" else f" = {fault['input']!r:.40}"
        raise InputError(f"{path}: {place}{found}: {fault['msg'].lower()}.") from None
    tables = file.model_dump(include=set(_ROWS))
    known = {*QUANTITIES, "yard_load", "fleet_load", *(file.origin.key_names() if file.origin else ())}
    for number, span in enumerate(file.ranges, 1):
        if span.quantity not in known:
            raise InputError(f"{path}: ranges, row {number}: there is no quantity {span.quantity!r:.40}.")
    rows = tables.pop("coefficients")
    if is_surrogate:
        check_terms(rows, known, str(path))
    else:
        _check_complete(rows, path)
    fit = {name: table_of(name, table) for name, table in tables.items()}
    fit["coefficients"] = table_of("terms" if is_surrogate else "coefficients", rows)
    return fit | {"form": file.form, "origin": file.origin}


def _check_complete(rows: list[dict[str, Any]], path: PathLike) -> None:
    equations: dict[tuple[str, str, int | None], dict[str, float | None]] = {}
    for number, row in enumerate(rows, 1):
        place = f"{path}: coefficients, row {number}"
        if (row["equation"] == "wait") == (row["servers"] is None):
            raise InputError(f"{place}: a wait needs a number of servers, and any other equation null.")
        values = equations.setdefault((row["pool"], row["equation"], row["servers"]), {})
        if row["coefficient"] in values:
            raise InputError(f"{place}: {row['coefficient']} is given twice for this equation.")
        values[row["coefficient"]] = row["value"]
    if not any(equation == "wait" for _, equation, _ in equations):
        raise InputError(f"{path}: coefficients holds no wait equation.")
    for (pool, equation, servers), values in equations.items():
        place = f"{path}: the {pool} {equation}" + (f" for {servers} servers" if servers else "")
        needed = WAIT_COEFFICIENTS if servers else POWER_COEFFICIENTS
        if missing := [name for name in needed if values.get(name) is None]:
            raise InputError(f"{place} has no value for {missing[0]}. It needs {', '.join(needed)}.")
        if (scale := values[needed[0]] or 0) <= 0:
            raise InputError(f"{place} has {needed[0]} = {scale}: should be above 0.")
