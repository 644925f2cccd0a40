"""The result of a refit, and the versioned JSON file that keeps it."""

import json
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import polars as pl
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fastyard.errors import InputError
from fastyard.files import PathLike, check_output, read_bytes, write_text
from fastyard.port.formulas.queues import PoolName
from fastyard.port.formulas.ranges import QUANTITIES
from fastyard.port.scenario import MAX_SERVERS
from fastyard.version import __version__

FORMAT = "fastyard-fit"
FORMAT_VERSION = 1
MAX_FIT_MB = 16

Equation = Literal["utilisation", "wait", "trains", "queue"]
Servers = Annotated[int, Field(ge=1, le=MAX_SERVERS)]

# The coefficients that evaluating an equation takes. The wait's k, a and b are kept only to be read.
POWER_COEFFICIENTS = ("k", "p", "q")
WAIT_COEFFICIENTS = ("K", "A", "c", "d")

_POOL = {"pool": pl.String}
_EQUATION = {**_POOL, "equation": pl.String, "servers": pl.Int64}
_ERRORS = ("median_error", "p95_error", "published_median_error", "published_p95_error")
SCHEMAS: dict[str, dict[str, Any]] = {
    "coefficients": {
        **_EQUATION,
        "coefficient": pl.String,
        **dict.fromkeys(("value", "low", "high", "published"), pl.Float64),
        "pinned": pl.Boolean,
    },
    "quality": {
        **_EQUATION,
        **dict.fromkeys(("points", "held_out_points"), pl.Int64),
        **dict.fromkeys(("r2", *_ERRORS), pl.Float64),
    },
    "ranges": {"quantity": pl.String, "low": pl.Float64, "high": pl.Float64},
    "held_out": {
        **_POOL,
        "servers": pl.Int64,
        **dict.fromkeys(("load", "simulated_wait_h", "refit_wait_h", "published_wait_h"), pl.Float64),
    },
}


@dataclass(frozen=True)
class Fit:
    """The paper's equations with new coefficients.

    Attributes:
        coefficients: A row a coefficient, with its 95% interval and its published value. One that the
            data cannot identify is `pinned`, and has no interval.
        quality: A row an equation, with r² in logarithms and relative errors on held-out points. The
            wait has a row for each number of `servers`, and one for all, where `servers` is null.
        ranges: What the data covered.
        held_out: Some held-out points, with the simulated wait beside the formulas'.
    """

    coefficients: pl.DataFrame
    quality: pl.DataFrame
    ranges: pl.DataFrame
    held_out: pl.DataFrame

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, for `load_fit` and `--fit`."""
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "engine_version": __version__}
        entries = [f'  "{key}": {json.dumps(value)}' for key, value in header.items()]
        for name in SCHEMAS:
            # A row a line, so that two fits can be compared by eye or by diff.
            rows = (f"    {json.dumps(row, allow_nan=False)}" for row in getattr(self, name).to_dicts())
            entries.append(f'  "{name}": [\n' + ",\n".join(rows) + "\n  ]")
        write_text(check_output(path), "{\n" + ",\n".join(entries) + "\n}\n")


def table_of(name: str, rows: list[dict[str, Any]] | pl.DataFrame) -> pl.DataFrame:
    """One of a fit's tables, in which whatever is not a finite number is null."""
    schema = SCHEMAS[name]
    frame = rows.select(*schema) if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, schema)
    return frame.with_columns(pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64)))


class _Row(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _EquationRow(_Row):
    pool: PoolName
    equation: Equation
    servers: Servers | None


class _Coefficient(_EquationRow):
    coefficient: Literal["k", "p", "q", "K", "A", "a", "b", "c", "d"]
    value: float | None
    low: float | None
    high: float | None
    published: float | None
    pinned: bool


class _Quality(_EquationRow):
    points: Annotated[int, Field(ge=0, lt=2**63)]
    held_out_points: Annotated[int, Field(ge=0, lt=2**63)]
    r2: float | None
    median_error: float | None
    p95_error: float | None
    published_median_error: float | None
    published_p95_error: float | None


class _Range(_Row):
    quantity: Literal[tuple(QUANTITIES)]  # type: ignore[valid-type]
    low: float
    high: float


class _HeldOut(_Row):
    pool: PoolName
    servers: Servers
    load: float
    simulated_wait_h: float
    refit_wait_h: float | None
    published_wait_h: float | None


class _File(_Row):
    coefficients: list[_Coefficient]
    quality: list[_Quality]
    ranges: list[_Range]
    held_out: list[_HeldOut]


def load_fit(path: PathLike) -> Fit:
    """Read a file that `Fit.save` or `fastyard refit --out` wrote."""
    text = read_bytes(path, limit_mb=MAX_FIT_MB)
    advice = "Write one with `fastyard refit --out FILE`."
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a fit file, since it is not valid JSON: {error}. {advice}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path}: not a fit file, since its "format" is not "{FORMAT}". {advice}')
    if (version := document.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version = {version!r:.40}, but fastyard {__version__} reads only "
            f"{FORMAT_VERSION}. Upgrade fastyard, or refit with this one."
        )
    try:
        tables = _File.model_validate(document).model_dump()
    except ValidationError as error:
        fault = error.errors()[0]
        place = ", ".join(f"row {part + 1}" if isinstance(part, int) else part for part in fault["loc"])
        found = "" if fault["type"] == "missing" else f" = {fault['input']!r:.40}"
        raise InputError(f"{path}: {place}{found}: {fault['msg'].lower()}.") from None
    _check_complete(tables["coefficients"], path)
    return Fit(**{name: table_of(name, rows) for name, rows in tables.items()})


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
