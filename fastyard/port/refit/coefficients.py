"""Fits the paper's equations to simulated points, a batch at a time and in fixed memory."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import special

from fastyard.errors import InputError, warn
from fastyard.port.formulas.base import POOLS, PoolName
from fastyard.port.formulas.fitted import POWER_COEFFICIENTS, Fit, Refitted, table_of
from fastyard.port.formulas.published import EQUATIONS
from fastyard.port.formulas.ranges import Ranges
from fastyard.port.refit.accuracy import POWER_LAWS, example_points, has_wait, quality_of
from fastyard.port.refit.least_squares import Regression, Solution

HELD_OUT_SHARE = 0.2
MAX_HELD_OUT = 200_000
# Under this many distinct points, a wait's four coefficients rest on too little.
_FEW_POINTS = 8

# The columns of a batch that each pool's own names stand for.
_COLUMNS = {
    pool: {
        "trains_per_h": "arrival_rate_per_h",
        "work_h": work,
        "servers": f"{pool}s",
        **{name: f"{pool}_{name}" for name in ("utilisation", "trains", "queue")},
        "wait_h": f"{pool}_wait_h",
    }
    for pool, work in (("crew", "crew_service_h"), ("tippler", "unloading_h"))
}
BATCH_COLUMNS = tuple(dict.fromkeys(column for names in _COLUMNS.values() for column in names.values()))

# Where the data is silent, theory speaks. Little's law and the conservation of flow have powers of 1.
_POWER_PINS = (1.0, 1.0)
# A wait grows as 1 / (1 - ρ), so c = 1/2, and scales with the unit of time, so d = 1.
_WAIT_PINS = (1.0, 0.5, 1.0)

Row = dict[str, Any]


def fit_points(
    batches: Iterable[pl.DataFrame], *, source: str, ranges: Ranges | None = None, remedy: str = ""
) -> Fit:
    """Fit batches of points, each row holding one point's means of `BATCH_COLUMNS`.

    A null count of servers leaves a point out for that pool. A column `lot`, if there is one, says which
    points to hold out: those below `HELD_OUT_SHARE`. `ranges` adds what the columns do not show.
    `remedy` follows any complaint that the points are too few.
    """
    pools = [_PoolData(pool) for pool in POOLS]
    for batch in batches:
        for data in pools:
            data.add(batch)
    solutions = {data.pool: data.solve() for data in pools}
    rows = [
        row
        for pool, solved in solutions.items()
        for (equation, servers), solution in solved.items()
        for row in (_wait_rows(pool, servers, solution) if servers else _power_rows(pool, equation, solution))
    ]
    if not any(row["equation"] == "wait" for row in rows):
        raise InputError(
            f"{source}: too little to fit. It takes stable, converged points at which trains wait, at two "
            f"or more loads for one size of pool. {remedy}".rstrip()
        )
    _warn_of_narrow_data(source, solutions, remedy)

    covered = {name: span for data in pools for name, span in data.ranges.items()} | dict(ranges or {})
    spans = table_of(
        "ranges", [{"quantity": name, "low": low, "high": high} for name, (low, high) in covered.items()]
    )
    coefficients = table_of("coefficients", rows)
    refitted = Refitted(Fit(coefficients, table_of("quality", []), spans, table_of("held_out", [])))
    quality = [
        row for data in pools for row in quality_of(refitted, data.pool, solutions[data.pool], data.held_out)
    ]
    examples = pl.concat(example_points(refitted, data.pool, data.held_out) for data in pools)
    return Fit(coefficients, table_of("quality", quality), spans, table_of("held_out", examples))


def lots_of(points: pl.DataFrame, inputs: Iterable[str]) -> NDArray[np.float64]:
    """A number in [0, 1) drawn from a point's inputs alone, so that repeats of it are held out together."""
    state = np.zeros(points.height, np.uint64)
    for name in inputs:
        state ^= points[name].to_numpy().astype(np.float32).view(np.uint32)
        for _ in range(2):
            state *= np.uint64(0x9E3779B97F4A7C15)
            state ^= state >> np.uint64(29)
    return state / 2.0**64


@dataclass
class _PoolData:
    """All that is remembered of one pool's points."""

    pool: PoolName
    powers: dict[str, Regression] = field(default_factory=lambda: defaultdict(lambda: Regression(2)))
    waits: dict[int, Regression] = field(default_factory=lambda: defaultdict(lambda: Regression(3)))
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    held_out: pl.DataFrame = field(init=False)

    def __post_init__(self) -> None:
        self.held_out = self._points(pl.DataFrame(schema=dict.fromkeys(BATCH_COLUMNS, pl.Float64)))

    def _points(self, batch: pl.DataFrame) -> pl.DataFrame:
        points = (
            batch.select(
                pl.selectors.matches("^lot$"),
                **{name: pl.col(column).cast(pl.Float64) for name, column in _COLUMNS[self.pool].items()},
            )
            .with_columns(load=pl.col("trains_per_h") * pl.col("work_h") / pl.col("servers"))
            .filter(pl.all_horizontal(pl.all().is_finite()), pl.col("load").is_between(0, 1, "none"))
            .cast({"servers": pl.Int64})
        )
        if "lot" in points.columns:
            return points.select(pl.exclude("lot"), "lot")
        return points.with_columns(lot=lots_of(points, ("trains_per_h", "work_h", "servers")))

    def add(self, batch: pl.DataFrame) -> None:
        points = self._points(batch)
        if points.is_empty():
            return
        self._widen(f"{self.pool}_load", points["load"])
        self._widen("crew_work_h" if self.pool == "crew" else "unloading_h", points["work_h"])
        is_held_out = pl.col("lot") < HELD_OUT_SHARE
        held_out = pl.concat([self.held_out, points.filter(is_held_out)])
        self.held_out = held_out.sort("lot", maintain_order=True).head(MAX_HELD_OUT).rechunk()

        # Points that differ only in the other pool count as one, or the intervals would be too narrow.
        fitted = (
            points.filter(~is_held_out)
            .group_by("trains_per_h", "work_h", "servers", maintain_order=True)
            .mean()
        )
        for equation, law in POWER_LAWS.items():
            logs = fitted.filter(law.applies).select(
                pl.col("trains_per_h").log(), law.hours.log(), pl.col(equation).log()
            )
            rate, hours, response = logs.to_numpy().T
            self.powers[equation].add([rate, hours], response)
        for (servers,), group in fitted.filter(has_wait).partition_by("servers", as_dict=True).items():
            load, rate, wait_h = group.select("load", "trains_per_h", "wait_h").to_numpy().T
            self.waits[servers].add([np.log(load), -2 * np.log1p(-load), -np.log(rate)], np.log(wait_h))

    def _widen(self, name: str, column: pl.Series) -> None:
        values = [*self.ranges.get(name, ()), column.to_numpy().min(), column.to_numpy().max()]
        self.ranges[name] = (float(min(values)), float(max(values)))

    def solve(self) -> dict[tuple[str, int | None], Solution]:
        """Each equation that there is data for, by its name and, for a wait, the size of the pool."""
        solved: dict[tuple[str, int | None], Solution] = {
            (equation, None): regression.solve(_POWER_PINS)
            for equation, regression in self.powers.items()
            if regression.rows
        }
        for servers, regression in sorted(self.waits.items()):
            solution = regression.solve(_WAIT_PINS)
            # A single load says nothing of how the wait grows, and a few close ones can say nonsense.
            if not solution.pinned[1] and abs(solution.coefficients[0]) < 100:
                solved["wait", servers] = solution
        return solved


def _fitted_rows(names: Iterable[str], solution: Solution, published: Iterable[float]) -> Iterator[Row]:
    """The intercept is the logarithm of the first coefficient."""
    ends = solution.coefficients + np.outer([0, -1, 1], solution.margins)
    ends[0] = solution.coefficients
    with np.errstate(over="ignore"):
        ends[:, 0] = np.exp(ends[:, 0])
    for name, (value, low, high), pinned, printed in zip(
        names, ends.T, solution.pinned, published, strict=True
    ):
        yield {
            "coefficient": name,
            "value": value,
            "low": low,
            "high": high,
            "published": printed,
            "pinned": pinned,
        }


def _power_rows(pool: PoolName, equation: str, solution: Solution) -> list[Row]:
    rows = _fitted_rows(POWER_COEFFICIENTS, solution, getattr(EQUATIONS[pool], equation))
    return [{"pool": pool, "equation": equation, "servers": None, **row} for row in rows]


def _wait_rows(pool: PoolName, servers: int, solution: Solution) -> list[Row]:
    """The combinations that the data identifies, then the paper's k, a and b, settled by taking b = 0."""
    laws = EQUATIONS[pool].waits
    k, a, b, c, d = laws[servers - 1] if servers <= len(laws) else [np.nan] * 5
    log_factorial = special.gammaln(servers + 1)
    scale = k * servers ** (b * servers) / np.exp(c * log_factorial)
    rows = list(_fitted_rows("KAcd", solution, (scale, a + b * servers, c, d)))

    log_scale, load_power, fitted_c, _ = solution.coefficients
    with np.errstate(over="ignore"):
        settled = {
            "k": (np.exp(log_scale + fitted_c * log_factorial), k),
            "a": (load_power, a),
            "b": (0.0, b),
        }
    for name, (value, printed) in settled.items():
        rows.append(
            {
                "coefficient": name,
                "value": value,
                "low": None,
                "high": None,
                "published": printed,
                "pinned": True,
            }
        )
    return [{"pool": pool, "equation": "wait", "servers": servers, **row} for row in rows]


def _warn_of_narrow_data(
    source: str, solutions: dict[PoolName, dict[tuple[str, int | None], Solution]], remedy: str
) -> None:
    waits = [
        solution for solved in solutions.values() for (_, servers), solution in solved.items() if servers
    ]
    if any(solution.pinned[-1] for solution in waits):
        warn(
            "coefficient-pinned",
            f"{source}: the service times vary too little to tell d from A, so d is pinned at 1, which "
            "suits any unit of time. Sweep the service times to fit it.",
        )
    if thin := sum(solution.rows < _FEW_POINTS for solution in waits):
        warn(
            "few-points",
            f"{source}: {thin} of the {len(waits)} wait equations rest on fewer than {_FEW_POINTS} distinct "
            f"points. {remedy}".rstrip(),
        )
