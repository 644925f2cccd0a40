"""Relative errors of the refitted and the published equations, on points that were held out."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastyard.port.formulas.base import Floats, PoolName
from fastyard.port.formulas.fitted import Refitted
from fastyard.port.formulas.published import EQUATIONS, Published
from fastyard.port.refit.least_squares import Solution

# A shorter wait, as a share of the work, is of no interest, and its logarithm is mostly noise.
LEAST_WAIT_SHARE = 0.005
EXAMPLES_A_POOL = 300

has_wait = pl.col("wait_h") >= LEAST_WAIT_SHARE * pl.col("work_h")


class PowerInputs(NamedTuple):
    """The hours that a power law takes, and the points that it is fitted and judged on."""

    hours: pl.Expr
    applies: pl.Expr


POWER_LAWS = {
    "utilisation": PowerInputs(pl.col("work_h") / pl.col("servers"), pl.col("utilisation") > 0),
    "trains": PowerInputs(pl.col("wait_h") + pl.col("work_h"), pl.col("trains") > 0),
    "queue": PowerInputs(pl.col("wait_h"), has_wait & (pl.col("queue") > 0)),
}


def relative_errors(estimated: Floats, simulated: Floats) -> tuple[float, float]:
    """The median and the 95th percentile. Having no answer is an infinite error; no points give NaN."""
    if not len(simulated):
        return np.nan, np.nan
    errors = np.nan_to_num(np.abs(estimated / simulated - 1), nan=np.inf, posinf=np.inf)
    median, p95 = np.quantile(errors, [0.5, 0.95], method="inverted_cdf")
    return float(median), float(p95)


def _with_waits(refitted: Refitted, pool: PoolName, held_out: pl.DataFrame) -> pl.DataFrame:
    """The points that have a wait and a refitted equation, with the wait that each set of formulas gives."""
    points = held_out.filter(has_wait)
    inputs = [points[name].to_numpy() for name in ("trains_per_h", "work_h", "servers")]
    published_h = pl.Series(EQUATIONS[pool].solve(*inputs).wait_h)
    return points.with_columns(
        refit_wait_h=refitted.wait_h(pool, *inputs),
        published_wait_h=pl.when(pl.col("servers") <= Published.max_servers).then(published_h),
    ).filter(pl.col("refit_wait_h").is_not_nan())


def quality_of(
    refitted: Refitted,
    pool: PoolName,
    solutions: Mapping[tuple[str, int | None], Solution],
    held_out: pl.DataFrame,
) -> Iterator[dict[str, Any]]:
    """The rows of `Fit.quality` for one pool."""

    def row(
        equation: str, servers: int | None, points: int, r2: float | None, values: pl.DataFrame
    ) -> dict[str, Any]:
        simulated, refit, _ = values.to_numpy().T
        comparable, _, published = values.drop_nulls().to_numpy().T
        names = ("median_error", "p95_error", "published_median_error", "published_p95_error")
        errors = (*relative_errors(refit, simulated), *relative_errors(published, comparable))
        known = {"pool": pool, "equation": equation, "servers": servers, "points": points, "r2": r2}
        return {**known, "held_out_points": values.height, **dict(zip(names, errors, strict=True))}

    waits = _with_waits(refitted, pool, held_out)
    wait_columns = ("wait_h", "refit_wait_h", "published_wait_h")
    for (equation, servers), solution in solutions.items():
        if servers:
            values = waits.filter(servers=servers).select(wait_columns)
        else:
            law = POWER_LAWS[equation]
            rate, hours, simulated = (
                held_out.filter(law.applies).select("trains_per_h", law.hours, equation).to_numpy().T
            )
            refit, published = refitted.power_law(pool, equation), getattr(EQUATIONS[pool], equation)
            values = pl.DataFrame([simulated, refit(rate, hours), published(rate, hours)], orient="col")
        yield row(equation, servers, solution.rows, solution.r2, values)
    if points := sum(solution.rows for (_, servers), solution in solutions.items() if servers):
        yield row("wait", None, points, None, waits.select(wait_columns))


def example_points(refitted: Refitted, pool: PoolName, held_out: pl.DataFrame) -> pl.DataFrame:
    """The rows of `Fit.held_out` for one pool. Held-out points come in random order, so the first will do."""
    points = _with_waits(refitted, pool, held_out).head(EXAMPLES_A_POOL)
    return points.with_columns(pl.col(pl.Float64).round_sig_figs(4)).with_columns(
        pool=pl.lit(pool), simulated_wait_h="wait_h"
    )
