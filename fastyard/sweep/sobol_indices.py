"""Global sensitivity: how much of a metric's variance each key of `[uncertainty]` explains.

A sample is two independent draws of all the keys, A and B, and for each key a third: A with that key from B.
With f the metric less its mean, a key's first-order index is the mean of f(B) (f(AB) - f(A)) over the
variance of f (Saltelli et al., 2010). Its total index is half the mean of (f(AB) - f(A))² over that variance.

Sobol points are not independent of each other, so their spread says nothing of the error. The samples are
therefore split among independent scrambles of the sequence, each simulated with a seed of its own. The
intervals come from the differences between the scrambles, and so cover the chance in the simulation too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.blocks import Block, Heading, Paragraph, Table
from fastyard.config import Document
from fastyard.display import format_value
from fastyard.errors import InputError, argument, warn
from fastyard.files import PathLike
from fastyard.intervals import ratios
from fastyard.printing import Printable
from fastyard.sweep.grid import SobolSequence
from fastyard.sweep.keys import is_within
from fastyard.sweep.model import Model, Points, Progress, RunSettings, run_settings, scenario_for
from fastyard.sweep.replications import check_metric, summarise
from fastyard.sweep.run import run_points
from fastyard.sweep.uncertainty import points_at, quantiles_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAMPLE_COUNTS = tuple(2**power for power in range(4, 19))

_SCRAMBLES = 8  # fewer give erratic intervals, and more spoil the evenness of the points
_FEWEST_TRUSTED_SAMPLES = 128
_ROWS_AT_ONCE = 262_144
# A key that changes the length of the clock's tick moves every metric a little. This share of a metric is
# put down to that rounding, in runs of these numbers of trains.
_ROUNDING_BY_TRAINS = {1_000: 0.01, 10_000: 0.003, 100_000: 0.001}
# Shares of the variance between draws that is the simulation's own noise.
_NOTABLE_NOISE, _ALL_NOISE = 0.05, 0.75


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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each key's two indices as bars, with their 95% intervals, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Examples
        --------
        >>> from fastyard import PORT, load_scenario
        >>> scenario = load_scenario("richards-bay", {"run.trains": 1000})
        >>> sensitivity(PORT, scenario, samples=16).plot().figure.savefig("sensitivity.png")
        """
        from fastyard.report.sweep_figures import draw_indices

        return draw_indices(self.indices, self._title, ax)

    @property
    def _title(self) -> str:
        return f"Shares of the variance of {'the rank of ' if self.ranked else ''}{self.metric}"

    def _blocks(self) -> Iterator[Block]:
        rows = [
            {
                "key": row["key"],
                "alone": row["first_order"],
                "95% interval": f"{row['first_order_low']:.3f} to {row['first_order_high']:.3f}",
                "in all": row["total"],
                "95% interval ": f"{row['total_low']:.3f} to {row['total_high']:.3f}",
            }
            for row in self.indices.iter_rows(named=True)
        ]
        yield Heading(self._title)
        yield Table(rows)
        yield Paragraph(
            f"Over the uncertain inputs, {self.metric} has mean {format_value(self.mean)} and standard "
            f"deviation {format_value(self.sd)}. `alone` is the share of the variance that a key causes by "
            "itself (its first-order Sobol index). `in all` adds the share that it causes together with "
            "other keys (its total index)."
        )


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

    It simulates `samples * (keys + 2)` points.

    Parameters
    ----------
    model : Model
        `PORT`, `STATION`, `TERMINAL`, or a model of your own.
    scenario : str, path or scenario
        The name of a built-in example, the path of a TOML file, or a loaded scenario.
    metric : str, optional
        The metric to explain. The default is the model's main metric, which for a port is `stay_h`.
    samples : int
        A power of two from 16 to 262,144. Four times as many at least halve the intervals.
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
        Also if some draws are overloaded in a way that need not make this metric large.

    Warns
    -----
    FastyardWarning
        If some draws are overloaded, or too near overload for their runs to settle. Also if the runs are
        too short, or the samples too few, for the intervals to hold.

    Examples
    --------
    >>> from fastyard import PORT, load_scenario
    >>> uncertain = {"arrivals.cv": {"low": 0.2, "high": 1.2}, "demand.mt_per_year": {"plus_minus_pct": 1}}
    >>> scenario = load_scenario("coal-port", {"run.trains": 2000, "uncertainty": uncertain})
    >>> sensitivity(PORT, scenario, samples=32).indices["key"].to_list()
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
    keys, points = _design(model, scenario, int(samples))
    results, noise = _simulate(model, scenario, points, len(keys) + 2, metric, workers, progress)
    # By scramble, by sample, and then A, B and each key's AB.
    values = results["value"].to_numpy().reshape(_SCRAMBLES, -1, len(keys) + 2)
    is_missing = np.isnan(values)
    _check_usable(results, metric, model)
    drawn = values[..., :2]
    mean, sd = float(np.nanmean(drawn)), _sd_within_scrambles(drawn)
    overloaded_share = 1 - float(results["stable"].to_numpy().mean())
    if ranked := bool(is_missing.any()):
        warn(
            "overloaded-draws",
            f"{overloaded_share:.1%} of the draws are overloaded and have no {metric}. They are ranked "
            "highest, and the indices are those of the ranks.",
        )
        values = rankdata(np.where(is_missing, np.inf, values)).reshape(values.shape)
    else:
        _check_moved(metric, values, noise, results["trains"].to_numpy().mean())
    if unsettled := results.filter(pl.col("stable") & ~pl.col("converged")).height:
        warn(
            "not-converged",
            f"{unsettled / results.height:.1%} of the draws are too near overload for their runs to settle.",
        )
    if noise > _NOTABLE_NOISE:
        warn(
            "short-run",
            f"About {noise:.0%} of the variance of {metric} between draws is the simulation's own noise, "
            "which the indices credit to the keys. Make the runs longer, or raise run.replications.",
        )
    if samples < _FEWEST_TRUSTED_SAMPLES:
        warn(
            "few-samples",
            f"With {samples} samples, the 95% intervals miss more often than 1 time in 20. Use "
            f"{argument('samples', _FEWEST_TRUSTED_SAMPLES)} or more.",
        )
    return Sensitivity(metric, int(samples), mean, sd, overloaded_share, ranked, _indices(keys, values))


def _design(model: Model[Any], scenario: Document, samples: int) -> tuple[list[str], Points]:
    """The uncertain keys, and the points of each sample of each scramble."""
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
    seeds = np.random.default_rng(run_settings(scenario).seed).integers(2**62, size=_SCRAMBLES)
    shares = [SobolSequence(2 * keys, seed).rows(0, samples // _SCRAMBLES) for seed in seeds]
    a, b = np.hsplit(np.concatenate(shares), 2)
    mixed = [np.where(np.arange(keys) == key, b, a) for key in range(keys)]
    points = points_at(scenario, quantiles, np.stack([a, b, *mixed], axis=1).reshape(-1, keys))
    if isinstance(getattr(scenario, "run", None), RunSettings):
        points = Points(
            points.count, {"run.seed": seeds.repeat(points.count // _SCRAMBLES), **points.columns}
        )
    return list(quantiles), points


def _simulate(
    model: Model[Any],
    scenario: Document,
    points: Points,
    points_a_sample: int,
    metric: str,
    workers: int | None,
    progress: Progress | None,
) -> tuple[pl.DataFrame, float]:
    """Each point's loads and mean `value`, and the share of the variance of f(B) - f(A) that is noise.

    The value is null if any replication is overloaded and has none.
    """
    loads = [name for name in model.schema.names if name.endswith("_load")]
    length = pl.col("trains") / pl.col("replications")
    replications = run_settings(scenario).replications
    step = points_a_sample * max(1, _ROWS_AT_ONCE // replications // points_a_sample)
    means, gaps, rows_before = [], [], 0
    for start in range(0, points.count, step):
        rows_after = max(0, points.count - start - step) * replications

        def report(done: int, total: int, before: int = rows_before, after: int = rows_after) -> None:
            if progress:
                progress(before + done, before + total + after)

        some = points.take(slice(start, start + step))
        runs = run_points(model, scenario, some, workers=workers, progress=report)
        pooled = summarise(runs.lazy(), model).select("stable", "converged", length, *loads, value=metric)
        means.append(pooled.collect())
        gaps.append(
            _gaps(runs.select("point", "replication", value=pl.col(metric).cast(pl.Float64)), points_a_sample)
        )
        rows_before += runs.height
    noise, whole = pl.concat(gaps).select("noise", "whole").sum().row(0)
    return pl.concat(means), min(1.0, noise / whole) if whole else 0.0


def _gaps(runs: pl.DataFrame, points_a_sample: int) -> pl.DataFrame:
    """For each sample, the square of the mean of f(B) - f(A), and the variance of that mean."""
    a, b = (
        runs.filter(pl.col("point") % points_a_sample == place).with_columns(pl.col("point") - place)
        for place in range(2)
    )
    gap = pl.col("value_right") - pl.col("value")
    pairs = a.join(b, ["point", "replication"], maintain_order="left").group_by("point", maintain_order=True)
    return pairs.agg(whole=gap.mean() ** 2, noise=gap.var() / gap.count())


def _check_usable(results: pl.DataFrame, metric: str, model: Model[Any]) -> None:
    unknown = results.filter(pl.col("value").is_null())
    if unknown["stable"].any():
        raise InputError(f"{argument('metric', metric)} has no value in this scenario. Choose another.")
    share = unknown.height / results.height
    remedy = "Give the design more capacity, or narrow the distributions"
    overloaded = f"of the draws of [uncertainty] are overloaded, and so have no {metric}."
    if share > 0.5:
        raise InputError(f"{share:.0%} {overloaded} {remedy}.")
    if not _overload_makes_largest(metric, unknown, model):
        raise InputError(
            f"{share:.1%} {overloaded} They cannot be ranked highest either, because what is overloaded in "
            f"them need not make {metric} large. {remedy}."
        )


def _overload_makes_largest(metric: str, overloaded: pl.DataFrame, model: Model[Any]) -> bool:
    """Whether each of these draws is sure to be beyond any other in the metric, as far as names can tell.

    A pool's queue grows only if that pool is overloaded. Trains that lack a set never reach the yard.
    """
    if overloaded.is_empty():
        return True
    own_load = f"{metric.partition('_')[0]}_load"
    if own_load in overloaded.columns:
        is_queue = metric.endswith(("_wait_h", "_queue", "_trains", "_utilisation"))
        return is_queue and overloaded[own_load].fill_null(0).ge(1 - 1e-12).all()
    if "fleet_load" in overloaded.columns:
        in_yard = pl.max_horizontal("crew_load", "tippler_load", "yard_load")
        if overloaded.filter(pl.col("fleet_load") >= 1, in_yard < 1).height:
            return False
    is_delay = metric == model.main_metric or metric.endswith(("_h", "_min"))
    return is_delay or metric.startswith(("tracks_", "held_outside"))


def _sd_within_scrambles(drawn: NDArray[np.float64]) -> float:
    """Each scramble has its own seed, whose luck moves all its draws alike and is no doing of the keys."""
    known = [scramble[~np.isnan(scramble)] for scramble in drawn]
    return float(np.concatenate([values - values.mean() for values in known if values.size]).std(ddof=1))


def _check_moved(metric: str, values: NDArray[np.float64], noise: float, trains: float) -> None:
    sd, size = _sd_within_scrambles(values), np.abs(values).mean()
    if np.ptp(values) <= 1e-12 * size:
        raise InputError(
            f"{metric} is {values.flat[0]:g} in every draw: no key of [uncertainty] moves it. Choose another."
        )
    seeds_matter = values.mean(axis=(1, 2)).std() > sd
    rounding = np.interp(trains, list(_ROUNDING_BY_TRAINS), list(_ROUNDING_BY_TRAINS.values()))
    if seeds_matter and sd < rounding * size:
        raise InputError(
            f"No key of [uncertainty] moves {metric}: between draws it varies by {sd / size:.2%}, which is "
            "within the rounding of the simulation's clock. Choose another metric."
        )
    if noise > _ALL_NOISE:
        raise InputError(
            f"No key of [uncertainty] moves {metric} by more than the simulation's own noise. Choose another "
            "metric, or make the runs longer."
        )


def _indices(keys: list[str], values: NDArray[np.float64]) -> pl.DataFrame:
    centred = values - values[..., :2].mean(axis=(1, 2), keepdims=True)
    a, b, *mixed = np.moveaxis(centred, -1, 0)
    variance, moves = ((a**2 + b**2) / 2).mean(axis=-1), np.array(mixed) - a
    columns = {}
    for name, terms in (("first_order", b * moves), ("total", moves**2 / 2)):
        index = ratios(terms.mean(axis=-1), variance)
        # A metric that seldom moves may have no variance in some scrambles. An index can then be anything.
        columns[name] = np.nan_to_num(index.mean).clip(0, 1)
        columns[f"{name}_low"] = np.nan_to_num(index.low, nan=0).clip(0, 1)
        columns[f"{name}_high"] = np.nan_to_num(index.high, nan=1).clip(0, 1)
    return pl.DataFrame({"key": keys, **columns}).sort("total", descending=True, maintain_order=True)
