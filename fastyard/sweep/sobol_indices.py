"""Global sensitivity: how much of a metric's variance each key of `[uncertainty]` explains."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.config import Document
from fastyard.display import Overview, Printable, format_value
from fastyard.errors import InputError, argument, warn
from fastyard.files import PathLike
from fastyard.intervals import CONFIDENCE
from fastyard.sweep.grid import SobolSequence
from fastyard.sweep.keys import is_within
from fastyard.sweep.model import Model, Points, Progress, run_settings, scenario_for
from fastyard.sweep.replications import check_metric
from fastyard.sweep.run import run_points
from fastyard.sweep.uncertainty import points_at, quantiles_of

SAMPLE_COUNTS = tuple(2**power for power in range(4, 19))

_RESAMPLES = 999
_ROWS_AT_ONCE = 262_144


@dataclass(frozen=True)
class Sensitivity(Printable):
    """How much each uncertain key moves one metric. `sensitivity` makes one, and has an example.

    Attributes
    ----------
    metric : str
        The metric that is explained.
    samples : int
        The number of samples behind each index.
    mean, sd : float
        The metric's mean and standard deviation, in its own unit, over the draws that are not overloaded.
    overloaded_share : float
        The share of the draws that are overloaded, from 0 to 1.
    ranked : bool
        Whether the indices are those of the metric's ranks. An overloaded draw has no value, only a rank:
        the highest.
    indices : polars.DataFrame
        A row for each `key`, largest `total` first. `first_order` is the share of the variance that the key
        causes alone, and `total` adds the share that it causes together with other keys. Each index has a
        95% interval, in columns that end in `_low` and `_high`.
    """

    metric: str
    samples: int
    mean: float
    sd: float
    overloaded_share: float
    ranked: bool
    indices: pl.DataFrame

    def _overview(self) -> Overview:
        return sensitivity_overview(self)


def sensitivity(
    model: Model[Any],
    scenario: Document | PathLike,
    *,
    metric: str | None = None,
    samples: int = 512,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Find which keys of `[uncertainty]` move a metric most, as Sobol indices (Saltelli et al., 2010).

    It simulates `samples * (keys + 2)` points, all on the same random numbers.

    Parameters
    ----------
    model : Model
        `PORT`, `STATION`, `TERMINAL`, or a model of your own.
    scenario : str, path or scenario
        The name of a built-in example, the path of a TOML file, or a loaded scenario.
    metric : str, optional
        The metric to explain. The default is the model's main metric, which for a port is `stay_h`.
    samples : int
        A power of two from 16 to 262,144. Four times as many halve the intervals.
    workers : int, optional
        The number of threads. The default is every usable core.
    progress : callable, optional
        Called with the rows done and the rows to do.

    Returns
    -------
    Sensitivity

    Raises
    ------
    InputError
        If there is no `[uncertainty]` table, no key in it moves the metric, or most draws are overloaded.

    Warns
    -----
    FastyardWarning
        If some draws are overloaded, or too near overload for their runs to settle.

    Examples
    --------
    >>> from fastyard import PORT, load_scenario
    >>> uncertain = {"arrivals.cv": {"low": 0.2, "high": 1.2}, "demand.mt_per_year": {"plus_minus_pct": 1}}
    >>> scenario = load_scenario("coal-port", {"run.trains": 2000, "uncertainty": uncertain})
    >>> sensitivity(PORT, scenario, samples=16).indices["key"].to_list()
    ['arrivals.cv', 'demand.mt_per_year']
    """
    from scipy.stats import rankdata

    scenario = scenario_for(model, scenario)
    metric = check_metric(model, metric or model.main_metric, "metric")
    if samples not in SAMPLE_COUNTS:
        raise InputError(
            f"{argument('samples', samples)}: should be a power of two from {SAMPLE_COUNTS[0]} to "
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
            "overloaded-draws",
            f"{overloaded_share:.1%} of the draws are overloaded and have no {metric}. They are ranked "
            "highest, and the indices are those of the ranks.",
        )
        values = rankdata(np.where(is_missing, np.inf, values)).reshape(values.shape)
    if unsettled := results.filter(pl.col("stable") & ~pl.col("converged")).height:
        warn(
            "not-converged",
            f"{unsettled / results.height:.1%} of the draws are too near overload for their runs to settle.",
        )
    indices = _indices(list(points.columns), values, run_settings(scenario).seed)
    return Sensitivity(
        metric, int(samples), float(drawn.mean()), float(drawn.std(ddof=1)), overloaded_share, ranked, indices
    )


def sensitivity_overview(found: Sensitivity) -> Overview:
    """The indices for people, with the words that explain them."""
    rows = [
        {
            "key": row["key"],
            "alone": row["first_order"],
            "95% interval": f"{row['first_order_low']:.3f} to {row['first_order_high']:.3f}",
            "in all": row["total"],
            "95% interval ": f"{row['total_low']:.3f} to {row['total_high']:.3f}",
        }
        for row in found.indices.iter_rows(named=True)
    ]
    subject = f"the rank of {found.metric}" if found.ranked else found.metric
    footer = (
        f"Over the uncertain inputs, {found.metric} has mean {format_value(found.mean)} and standard "
        f"deviation {format_value(found.sd)}. `alone` is the share of the variance that a key causes by "
        "itself (its first-order Sobol index). `in all` adds the share that it causes together with other "
        "keys (its total index)."
    )
    return Overview(f"Shares of the variance of {subject}", rows=rows, footer=footer)


def _design(model: Model[Any], scenario: Document, samples: int) -> Points:
    """Blocks of `samples` points: A, B, and then for each key A with that key taken from B."""
    quantiles = quantiles_of(scenario)
    if not quantiles:
        raise InputError(
            "Sensitivity needs an [uncertainty] table that says which keys are uncertain. Give each such key "
            'a line like "table.key" = { plus_minus_pct = 15 }.'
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
        raise InputError(f"{argument('metric', metric)} has no value in this scenario. Choose another.")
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
