"""A fit's errors, for either form. All are measured on trials: points that were held out of the fit.

A trial has a `simulated` and an `estimated` value, and says whether it `is_judged`. A wait's trial also has
its `lot`, `load`, `servers`, `trains_per_h` and `work_h`, and the `shared_noise` of its simulated value.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from fastyard.intervals import t_factor
from fastyard.port.formulas.base import LEAST_WAIT_SHARE
from fastyard.port.formulas.fit_file import table_of
from fastyard.port.formulas.fitted import Fit
from fastyard.port.formulas.published import EQUATIONS, Published
from fastyard.port.formulas.refitted import Refitted
from fastyard.port.formulas.summary import wait_errors
from fastyard.port.rows.traffic import POOLS, PoolName
from fastyard.port.rows.variations import Numbers

COMPARISON = pl.Schema(
    {"pool": str, "formulas": str, "points": int, "median_error": float, "p95_error": float}
)

_EXAMPLES_A_POOL = 300
_WAIT_INPUTS = ("trains_per_h", "work_h", "servers")
# Waits of like size share a margin, which rests on at least this many distinct trials if there are so many.
_TRIALS_A_BAND, _MOST_BANDS = 30, 12


def relative_errors(estimated: Numbers, simulated: Numbers) -> tuple[float, float]:
    """The median and the 95th percentile. Having no answer is an infinite error; no points give NaN."""
    if not len(simulated):
        return np.nan, np.nan
    errors = np.nan_to_num(np.abs(estimated / simulated - 1), nan=np.inf, posinf=np.inf)
    median, p95 = np.quantile(errors, [0.5, 0.95], method="inverted_cdf")
    return float(median), float(p95)


def _errors_of(formulas: str, trials: pl.DataFrame) -> tuple[float, float]:
    return relative_errors(*trials.select(formulas, "simulated").drop_nulls().to_numpy().T)


def with_published_wait(pool: PoolName, trials: pl.DataFrame) -> pl.DataFrame:
    """Adds the `published` wait, up to the largest pool that it serves."""
    wait_h = pl.Series(EQUATIONS[pool].solve(*(trials[name].to_numpy() for name in _WAIT_INPUTS)).wait_h)
    return trials.with_columns(published=pl.when(pl.col("servers") <= Published.max_servers).then(wait_h))


def quality(pool: str, equation: str, points: int, trials: pl.DataFrame, servers: int | None = None) -> Any:
    """A row of `Fit.quality`, for an equation that was fitted to that many `points`."""
    judged = trials.filter("is_judged")
    logs = judged.select(pl.col("simulated", "estimated").log()).to_numpy()
    simulated, estimated = logs[np.isfinite(logs).all(axis=1)].T
    varies = len(simulated) > 2 and np.ptp(simulated) > 1e-4
    r2 = 1 - np.mean((simulated - estimated) ** 2) / np.var(simulated) if varies else None
    row = {"pool": pool, "equation": equation, "servers": servers, "points": points, "r2": r2}
    row["median_error"], row["p95_error"] = _errors_of("estimated", judged)
    if "published" in judged.columns:
        row["published_median_error"], row["published_p95_error"] = _errors_of("published", judged)
    return row | {"held_out_points": judged.height}


def examples(waits: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """`Fit.held_out`, from the trials of each wait. Trials come in random order, so the first will do."""
    names = {"simulated": "simulated_wait_h", "estimated": "refit_wait_h", "published": "published_wait_h"}
    firsts = (
        waits[pool].filter("is_judged").head(_EXAMPLES_A_POOL).with_columns(pool=pl.lit(pool))
        for pool in POOLS
    )
    rows = pl.concat(table_of("held_out", trials.rename(names)) for trials in firsts)
    return rows.with_columns(pl.col(pl.Float64).round_sig_figs(4))


def margins(waits: Mapping[str, pl.DataFrame], luck_parts: int) -> pl.DataFrame:
    """`Fit.margins`: Student's prediction interval for the logarithm of a wait, in bands of like waits.

    Each wait is first lengthened by a negligible one, so that a wait near 0 gets a margin in hours. Luck that
    the trials share with the fitted points does not show in their errors, and is added.
    """
    least_h, rows = LEAST_WAIT_SHARE * pl.col("work_h"), []
    for pool, trials in waits.items():
        errors = trials.select(
            "lot",
            share=pl.col("estimated") / pl.col("work_h"),
            error=((pl.col("simulated") + least_h) / (pl.col("estimated") + least_h)).log(),
            noise=pl.col("shared_noise") / (pl.col("simulated") + least_h),
        ).filter(pl.col("error").is_finite())
        bands = np.clip(errors["lot"].n_unique() // _TRIALS_A_BAND, 1, _MOST_BANDS)
        for places in np.array_split(errors["share"].arg_sort().to_numpy(), bands):
            lots, share, error, noise = errors[places].to_numpy().T
            if (count := len(np.unique(lots))) > 2:
                own = t_factor(count + 1) * np.sqrt(np.mean(error**2))
                shared = t_factor(max(luck_parts, 2)) * np.sqrt(np.mean(noise**2))
                rows.append(
                    {
                        "pool": pool,
                        "wait_over_work": np.median(share),
                        "factor": np.exp(np.hypot(own, shared)),
                    }
                )
    return table_of("margins", rows).drop_nulls()


def compared(paper: Fit, surrogate_trials: Mapping[PoolName, pl.DataFrame]) -> pl.DataFrame:
    """The errors of the published equations and of both forms, all on the same trials."""
    rows = []
    for pool, trials in surrogate_trials.items():
        paper_h = Refitted(paper).wait_h(pool, *(trials[name].to_numpy() for name in _WAIT_INPUTS))
        # The published equations stop at six servers, and the refitted ones at the sizes that they saw.
        common = trials.with_columns(paper=paper_h, surrogate="estimated").filter(
            "is_judged", pl.col("published").is_not_null(), pl.col("paper").is_not_nan()
        )
        if common.height:
            for formulas in ("published", "paper", "surrogate"):
                rows.append((pool, formulas, common.height, *_errors_of(formulas, common)))
    return pl.DataFrame(rows, COMPARISON, orient="row").with_columns(pl.col(float).replace(np.inf, None))


def judged_apart(fits: Iterable[Fit]) -> pl.DataFrame:
    """The same table for fits that share no experiment, each with the errors on its own trials."""
    rows = {}
    for fit in fits:
        for row in wait_errors(fit):
            # A fit does not record how many of its points the published formulas cover.
            rows[row["pool"], "published"] = None, row["published_median_error"], row["published_p95_error"]
            rows[row["pool"], fit.form] = row["held_out_points"], row["median_error"], row["p95_error"]
    errors = pl.DataFrame([(*key, *values) for key, values in rows.items()], COMPARISON, orient="row")
    return errors.sort("pool", maintain_order=True)
