"""Global sensitivity: how much of a metric's variance each key of `[uncertainty]` explains."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import Document
from fastyard.errors import InputError, warn
from fastyard.intervals import CONFIDENCE
from fastyard.sweep.grid import SobolSequence
from fastyard.sweep.keys import is_within
from fastyard.sweep.model import Model, Points, Progress, run_settings
from fastyard.sweep.replications import check_metric
from fastyard.sweep.run import run_points
from fastyard.sweep.uncertainty import EXAMPLE_ENTRY, points_at, quantiles_of

SAMPLE_COUNTS = tuple(2**power for power in range(4, 19))

_RESAMPLES = 999
_ROWS_AT_ONCE = 262_144


@dataclass(frozen=True)
class Sensitivity:
    """Sobol indices of one metric. `mean` and `sd` describe it over the draws that are not overloaded."""

    metric: str
    samples: int
    mean: float
    sd: float
    overloaded_share: float
    # An overloaded draw has no value, only a rank: the highest. The indices are then those of the ranks.
    ranked: bool
    # A row a key, largest first: `first_order` and `total`, each with a 95% interval in `_low` and `_high`.
    indices: pl.DataFrame


def sensitivity(
    model: Model[Any],
    scenario: Document,
    *,
    metric: str | None = None,
    samples: int = 512,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Sobol indices of `metric` over the keys of `[uncertainty]`, by the method of Saltelli et al. (2010).

    It simulates `samples * (keys + 2)` points, all on the same random numbers.
    """
    from scipy.stats import rankdata

    metric = check_metric(model, metric or model.main_metric, "metric")
    if samples not in SAMPLE_COUNTS:
        raise InputError(
            f"samples = {samples!r}: should be a power of two from {SAMPLE_COUNTS[0]} to "
            f"{SAMPLE_COUNTS[-1]:,}, such as 512."
        )
    points = _design(model, scenario, int(samples))
    results = _simulate(model, scenario, points, metric, workers, progress)
    values = results[metric].to_numpy().reshape(-1, int(samples))
    is_missing = np.isnan(values)
    _check_usable(results, metric, values[~is_missing])
    # Only the first two blocks are independent draws.
    drawn = values[:2][~is_missing[:2]]
    overloaded_share = 1 - float(results["stable"].to_numpy().mean())
    if ranked := bool(is_missing.any()):
        warn(
            f"{overloaded_share:.1%} of the draws are overloaded and have no {metric}. They are ranked "
            "highest, and the indices are those of the ranks."
        )
        values = rankdata(np.where(is_missing, np.inf, values)).reshape(values.shape)
    if unsettled := results.filter(pl.col("stable") & ~pl.col("converged")).height:
        warn(f"{unsettled / results.height:.1%} of the draws are too near overload for their runs to settle.")
    indices = _indices(list(points.columns), values, run_settings(scenario).seed)
    return Sensitivity(
        metric, int(samples), float(drawn.mean()), float(drawn.std(ddof=1)), overloaded_share, ranked, indices
    )


def _design(model: Model[Any], scenario: Document, samples: int) -> Points:
    """Blocks of `samples` points: A, B, and then for each key A with that key taken from B."""
    quantiles = quantiles_of(scenario)
    if not quantiles:
        raise InputError(
            f"Sensitivity needs an [uncertainty] table that says which keys are uncertain: {EXAMPLE_ENTRY}."
        )
    for key in quantiles:
        if is_within(key, model.inert_keys):
            raise InputError(f"[uncertainty]: {key} has no effect on the simulation, so it has no index.")
    keys = len(quantiles)
    a, b = np.hsplit(SobolSequence(2 * keys, run_settings(scenario).seed).rows(0, samples), 2)
    mixed = [np.where(np.arange(keys) == key, b, a) for key in range(keys)]
    return points_at(scenario, quantiles, np.concatenate([a, b, *mixed]))


def _simulate(
    model: Model[Any],
    scenario: Document,
    points: Points,
    metric: str,
    workers: int | None,
    progress: Progress | None,
) -> pl.DataFrame:
    """Each point's mean of the metric, which is null if any replication is overloaded and has none."""
    value = pl.col(metric).cast(pl.Float64)
    mean = pl.when(pl.col("stable").all() | value.is_not_null().all()).then(value.mean())
    replications = run_settings(scenario).replications
    step = max(1, _ROWS_AT_ONCE // replications)
    means, rows_before = [], 0
    for start in range(0, points.count, step):
        rows_after = max(0, points.count - start - step) * replications

        def report(done: int, total: int, before: int = rows_before, after: int = rows_after) -> None:
            if progress:
                progress(before + done, before + total + after)

        some = points.take(slice(start, start + step))
        runs = run_points(model, scenario, some, workers=workers, progress=report)
        means.append(
            runs.group_by("point", maintain_order=True).agg(mean, pl.col("stable", "converged").all())
        )
        rows_before += runs.height
    return pl.concat(means)


def _check_usable(results: pl.DataFrame, metric: str, known: NDArray[np.float64]) -> None:
    if results.filter(pl.col("stable") & pl.col(metric).is_null()).height:
        raise InputError(f"metric = {metric!r} has no value in this scenario. Choose another.")
    if known.size < results.height / 2:
        raise InputError(
            f"{1 - known.size / results.height:.0%} of the draws of [uncertainty] are overloaded, and "
            f"so have no {metric}. Give the design more capacity, or narrow the distributions."
        )
    if known.size == results.height and np.ptp(known) <= 1e-12 * np.abs(known).max():
        raise InputError(
            f"{metric} is {known[0]:g} in every draw: no key of [uncertainty] moves it. Choose another."
        )


def _indices(keys: list[str], values: NDArray[np.float64], seed: int) -> pl.DataFrame:
    from scipy import stats

    def estimate(rows: NDArray[np.int64]) -> NDArray[np.float64]:
        # SciPy 1.17 fails on one key with one output, so the output is given twice.
        blocks = values[:, [rows, rows]]
        outputs = {"f_A": blocks[0], "f_B": blocks[1], "f_AB": blocks[2:]}
        # A resample may miss all the variation of a metric that seldom moves.
        with np.errstate(invalid="ignore", divide="ignore"):
            result = stats.sobol_indices(func=outputs, n=len(rows))
        return np.array([result.first_order[0], result.total_order[0]]).reshape(2, len(keys))

    rows = np.arange(values.shape[1])
    # The result's own bootstrap takes no seed.
    low, high = stats.bootstrap(
        [rows],
        estimate,
        n_resamples=_RESAMPLES,
        batch=16,
        vectorized=False,
        confidence_level=CONFIDENCE,
        method="percentile",
        rng=np.random.default_rng(seed),
    ).confidence_interval
    figures = {"": estimate(rows), "_low": low, "_high": high}
    columns = {
        name + end: figure[place].clip(0, 1)
        for place, name in enumerate(("first_order", "total"))
        for end, figure in figures.items()
    }
    return pl.DataFrame({"key": keys, **columns}).sort("total", descending=True, maintain_order=True)
