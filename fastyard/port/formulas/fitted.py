"""A fit: its coefficients, the versioned JSON file that keeps them, and the paper's form evaluated with them.

With the true load ρ = n s / C, the wait of one size of pool reduces to the four numbers that data can
identify:

    Wq = K ρ^A / ((1 - ρ)^(2 c) n^d)        K = k C^(b C) / C!^c        A = a + b C
"""

import json
import math
import os
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fastyard.display import Overview, Printable
from fastyard.errors import InputError, wording
from fastyard.files import PathLike, check_output, parse_versioned_json, read_bytes, write_text
from fastyard.port.formulas.base import POOLS, Floats, Formulas, Pool, PoolName, Queues, Values
from fastyard.port.formulas.origin import Origin
from fastyard.port.formulas.published import PowerLaw
from fastyard.port.formulas.ranges import QUANTITIES, Support, quantities_of
from fastyard.port.formulas.terms import FACTORS, OUTPUTS, check_terms
from fastyard.port.scenario import MAX_SERVERS
from fastyard.tables.writing import write_table
from fastyard.version import __version__

FORMAT = "fastyard-fit"
FORMAT_VERSION = 2
MAX_FIT_MB = 64

Form = Literal["paper", "surrogate"]
Equation = Literal["utilisation", "wait", "trains", "queue"]
Servers = Annotated[int, Field(ge=1, le=MAX_SERVERS)]

# The coefficients that evaluating an equation takes. The wait's k, a and b are kept only to be read.
POWER_COEFFICIENTS = ("k", "p", "q")
WAIT_COEFFICIENTS = ("K", "A", "c", "d")

_POOL = {"pool": pl.String}
_FACTOR_TYPES = (pl.String, pl.Float64, pl.Float64)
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
    "pool_ranges": {
        **_POOL,
        "servers": pl.Int64,
        "quantity": pl.String,
        **dict.fromkeys(("low", "high"), pl.Float64),
        "points": pl.Int64,
    },
    # The `coefficients` of the surrogate form.
    "terms": {
        "output": pl.String,
        "coefficient": pl.Float64,
        **{name: kind for factor in FACTORS for name, kind in zip(factor, _FACTOR_TYPES, strict=True)},
    },
}
_TABLES = ("coefficients", "quality", "ranges", "held_out", "pool_ranges")


@dataclass(frozen=True)
class Fit(Printable):
    """Formulas for a yard's waits, with coefficients that were fitted to simulation.

    Attributes
    ----------
    coefficients : polars.DataFrame
        For the paper's form, a row a coefficient, with its 95% interval and its published value. One that
        the data cannot identify is `pinned`, and has no interval. For the surrogate form, a row a term,
        with its inputs and their scaling.
    quality : polars.DataFrame
        A row an equation, with its relative errors on held-out points, as fractions. A pool's wait has a
        row for each number of `servers`, and one for all, where `servers` is null.
    ranges : polars.DataFrame
        The least and greatest value of each input in the data.
    held_out : polars.DataFrame
        Some held-out points, with the simulated wait beside the formulas', in hours.
    pool_ranges : polars.DataFrame
        The same as `ranges`, for each size of each pool. It is empty in a file of format 1.
    form : str
        "paper" or "surrogate".
    origin : Origin or None
        The scenario, its options and the engine that the fit was made on. None in a file of format 1.

    Examples
    --------
    >>> from fastyard.examples import FOLDER
    >>> fit = load_fit(FOLDER / "coal-port-fit.json")
    >>> fit.origin.scenario["arrivals"]["dist"]
    'lognormal'
    """

    coefficients: pl.DataFrame
    quality: pl.DataFrame
    ranges: pl.DataFrame
    held_out: pl.DataFrame
    pool_ranges: pl.DataFrame = field(default_factory=lambda: table_of("pool_ranges", []))
    form: Form = "paper"
    origin: Origin | None = None

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, for `load_fit` and `--fit`.

        Parameters
        ----------
        path : str or path
            The file to write or replace.
        """
        header = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "engine_version": __version__,
            "form": self.form,
            "origin": self.origin and self.origin.model_dump(),
        }
        entries = [f'  "{key}": {json.dumps(value)}' for key, value in header.items()]
        for name in _TABLES:
            # A row a line, so that two fits can be compared by eye or by diff.
            rows = (f"    {json.dumps(row, allow_nan=False)}" for row in getattr(self, name).to_dicts())
            entries.append(f'  "{name}": [\n' + ",\n".join(rows) + "\n  ]")
        write_text(check_output(path), "{\n" + ",\n".join(entries) + "\n}\n")

    def save_csv(self, path: PathLike) -> None:
        """Write `coefficients` as one CSV, from which a spreadsheet can evaluate the formulas.

        Parameters
        ----------
        path : str or path
            The file to write or replace. Its name must end in .csv.
        """
        write_table(self.coefficients, check_output(path, suffixes=(".csv",)))

    def _overview(self) -> Overview:
        waits = self.quality.filter(pl.col("servers").is_null(), equation="wait")
        return Overview(
            f"Fit of the {self.form} form",
            ["Relative errors of the waits, on points that were held out of the fit:"],
            waits.select("pool", "held_out_points", "median_error", "p95_error").to_dicts(),
            "The formulas are in .coefficients, and what they cover is in .origin and .pool_ranges.",
        )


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


class _Quality(_Row):
    pool: Literal[PoolName, "yard"]
    equation: Literal[Equation, "load", "hold"]
    servers: Servers | None
    points: Annotated[int, Field(ge=0, lt=2**63)]
    held_out_points: Annotated[int, Field(ge=0, lt=2**63)]
    r2: float | None
    median_error: float | None
    p95_error: float | None
    published_median_error: float | None
    published_p95_error: float | None


class _Range(_Row):
    quantity: str
    low: float
    high: float


class _PoolRange(_Range):
    pool: Literal[PoolName, "yard"]
    servers: Servers | None
    points: Annotated[int, Field(ge=1, lt=2**63)]


class _HeldOut(_Row):
    pool: PoolName
    servers: Servers
    load: float
    simulated_wait_h: float
    refit_wait_h: float | None
    published_wait_h: float | None


class _File(_Row):
    quality: list[_Quality]
    ranges: list[_Range]
    held_out: list[_HeldOut]
    pool_ranges: list[_PoolRange]
    origin: Origin | None


class _PaperFile(_File):
    form: Literal["paper"]
    coefficients: list[_Coefficient]


class _SurrogateFile(_File):
    coefficients: list[_Term]
    origin: Origin


def load_fit(path: PathLike) -> Fit:
    """Read a file that `Fit.save` or `fastyard refit --out` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
        The JSON file, of at most 64 MB.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the file is missing, damaged, or of a later format than this release knows.

    Examples
    --------
    >>> from fastyard.examples import FOLDER
    >>> load_fit(FOLDER / "coal-port-fit.json").form
    'paper'
    """
    how = wording(python="refit(scenario).save(path)", cli="`fastyard refit --out FILE`")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A fit is read from the path of its file, not from {path!r:.40}.")
    document = parse_versioned_json(
        read_bytes(path, limit_mb=MAX_FIT_MB),
        path,
        format_name=FORMAT,
        versions=(1, FORMAT_VERSION),
        noun="a fit file",
        advice=f"Write one with {how}.",
    )
    if document["format_version"] == 1:
        document |= {"form": "paper", "origin": None, "pool_ranges": []}
    is_surrogate = document.get("form") == "surrogate"
    try:
        file = (_SurrogateFile if is_surrogate else _PaperFile).model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ", ".join(f"row {part + 1}" if isinstance(part, int) else part for part in fault["loc"])
        found = "" if fault["type"] == "missing" else f" = {fault['input']!r:.40}"
        raise InputError(f"{path}: {place}{found}: {fault['msg'].lower()}.") from None
    rows = file.model_dump(include=set(_TABLES))
    known = {*QUANTITIES, "yard_load", *(file.origin.key_names() if file.origin else ())}
    for number, span in enumerate(file.ranges, 1):
        if span.quantity not in known:
            raise InputError(f"{path}: ranges, row {number}: there is no quantity {span.quantity!r:.40}.")
    tables = {name: table_of(name, rows[name]) for name in _TABLES[1:]}
    if is_surrogate:
        check_terms(rows["coefficients"], known, str(path))
        return Fit(table_of("terms", rows["coefficients"]), **tables, form="surrogate", origin=file.origin)
    _check_complete(rows["coefficients"], path)
    return Fit(table_of("coefficients", rows["coefficients"]), **tables, form="paper", origin=file.origin)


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


class Refitted(Formulas):
    """Evaluates a fit's `coefficients`. A wait that the fit lacks, or cannot support, is NaN."""

    name = "refit"
    may_lack_waits = True

    def __init__(self, fit: Fit) -> None:
        self._origin = fit.origin
        self._support = Support(fit.ranges, fit.pool_ranges, fit.held_out, fit.origin)
        self.knows_its_yard = fit.origin is not None
        self._powers: dict[tuple[str, str, str], float] = {}
        self._waits = {pool: np.full((len(WAIT_COEFFICIENTS), MAX_SERVERS + 1), np.nan) for pool in POOLS}
        self.max_servers = 1
        rows = fit.coefficients.select("pool", "equation", "servers", "coefficient", "value").iter_rows()
        for pool, equation, servers, name, value in rows:
            if equation != "wait":
                self._powers[pool, equation, name] = value
            elif name in WAIT_COEFFICIENTS:
                self._waits[pool][WAIT_COEFFICIENTS.index(name), servers] = value
                self.max_servers = max(self.max_servers, servers)

    def power_law(self, pool: PoolName, equation: str) -> PowerLaw:
        """The equation for `utilisation`, `trains` or `queue`."""
        return PowerLaw(*(self._powers.get((pool, equation, name), math.nan) for name in POWER_COEFFICIENTS))

    def wait_h(
        self, pool: PoolName, trains_per_h: Values, work_h: Floats, servers: NDArray[np.int64]
    ) -> Floats:
        """The mean wait for a pool. The arguments broadcast together."""
        load = trains_per_h * work_h / servers
        scale, load_power, c, d = self._waits[pool][:, servers]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            wait_h = scale * load**load_power / ((1 - load) ** (2 * c) * trains_per_h**d)
        return np.where(work_h == 0, 0.0, np.where(load < 1, wait_h, np.nan))

    def pool(self, queues: Queues, pool: PoolName) -> Pool:
        rate, work_h, servers = queues.trains_per_h, queues.work_h(pool), queues.servers(pool)
        wait_h = self.wait_h(pool, rate, work_h, servers)
        # Where trains hardly waited, an equation is missing, or rests on too few waits to be sane.
        is_sound = self._support.holds_wait(queues, pool, wait_h)
        wait_h = np.where(is_sound, wait_h, self._support.negligible_wait_h(queues, pool))
        wait_h = np.where(self._support.holds_wait(queues, pool, wait_h), wait_h, np.nan)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return Pool(
                utilisation=self.power_law(pool, "utilisation")(rate, work_h / servers),
                wait_h=wait_h,
                queue=self.power_law(pool, "queue")(rate, wait_h),
                trains=self.power_law(pool, "trains")(rate, wait_h + work_h),
            )

    def caveats(self, queues: Queues) -> list[str]:
        reasons = []
        for pool in POOLS:
            servers, wait_h = np.broadcast_arrays(queues.servers(pool), self.pool(queues, pool).wait_h)
            has_no_equation = np.isnan(self._waits[pool][0, servers]) & np.isnan(wait_h)
            if sizes := ", ".join(map(str, np.unique(servers[has_no_equation]))):
                reasons.append(
                    f"The fit has no {pool} wait for a pool of {sizes}: it saw too few such pools at which "
                    "trains wait."
                )
            wait_h = np.where(has_no_equation, 0, wait_h)
            reasons += self._support.reasons_for_no_wait(queues, pool, wait_h)
        return self._support.caveats(queues, quantities_of(queues, self._origin), reasons)
