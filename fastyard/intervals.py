"""The one estimator: a mean over independent replications, a paired difference, and their 95% intervals.

For n values with mean m and standard deviation s, the interval is Student's: m ± t s / √n, where t is the
97.5% point of Student's distribution with n - 1 degrees of freedom. Two yards that saw the same trains are
compared by the mean of their differences, replication by replication, in which their shared luck cancels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

CONFIDENCE = 0.95

# How the names of metrics end that cannot be negative, and of those that cannot exceed 1 either.
_AMOUNTS = ("_h", "_min", "_queue", "_trains", "_mean")
_SHARES = ("_share", "_utilisation")

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


@dataclass(frozen=True)
class Interval:
    """A mean over replications, and Student's 95% interval of that mean.

    The interval covers the chance in the simulation, and not errors in the inputs.

    Attributes
    ----------
    mean : float or None
        In the unit of the metric. None if no replication has a value, as in an overloaded yard.
    low, high : float or None
        The ends of the interval. None if fewer than two replications have a value.

    Examples
    --------
    >>> stay_h = mean_interval([3.0, 3.2, 3.4])
    >>> print(f"{stay_h.mean:.2f} h, between {stay_h.low:.2f} and {stay_h.high:.2f}")
    3.20 h, between 2.70 and 3.70
    """

    mean: float | None
    low: float | None = None
    high: float | None = None


def t_factor(counts: ArrayLike) -> NDArray[np.float64]:
    """The interval's half-width in standard errors, for means of `counts` values. NaN for fewer than two."""
    from scipy.special import stdtrit

    distinct, places = np.unique(np.asarray(counts, dtype=np.float64), return_inverse=True)
    return np.asarray(stdtrit(distinct - 1, (1 + CONFIDENCE) / 2)[places]).reshape(np.shape(counts))


class Means(NamedTuple):
    """Many means, and the half-widths of their intervals."""

    mean: NDArray[np.float64]
    half_width: NDArray[np.float64]

    @property
    def low(self) -> NDArray[np.float64]:
        return self.mean - self.half_width

    @property
    def high(self) -> NDArray[np.float64]:
        return self.mean + self.half_width


def means(values: ArrayLike, axis: int = -1) -> Means:
    """The means along the axis of replications. One NaN makes its mean NaN, and one value its half-width."""
    sample = np.moveaxis(np.asarray(values, dtype=np.float64), axis, -1)
    count = sample.shape[-1]
    # Measured from the first value, so that a constant comes back exactly.
    offsets = sample - sample[..., :1]
    mean = sample[..., 0] + offsets.mean(axis=-1)
    if count < 2:
        return Means(mean, np.full_like(mean, np.nan))
    return Means(mean, t_factor(count) * offsets.std(axis=-1, ddof=1) / np.sqrt(count))


def ratios(sums: ArrayLike, sizes: ArrayLike) -> Means:
    """All of `sums` over all of `sizes`, such as hours over trains. The last axis is that of replications.

    The interval is the jackknife's: it comes from the ratios that leave out one replication each.
    """
    above, below = np.broadcast_arrays(np.asarray(sums, np.float64), np.asarray(sizes, np.float64))
    all_above, all_below = above.sum(axis=-1, keepdims=True), below.sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        left_out = means((all_above - above) / (all_below - below))
        return Means((all_above / all_below)[..., 0], (above.shape[-1] - 1) * left_out.half_width)


def mean_interval(values: Any) -> Interval:
    """The mean of a sequence, array or series, with its interval. None and NaN are left out."""
    sample = np.asarray(values, dtype=np.float64).ravel()
    sample = sample[~np.isnan(sample)]
    if sample.size < 2:
        return Interval(float(sample[0]) if sample.size else None)
    found = means(sample)
    return Interval(float(found.mean), float(found.low), float(found.high))


def difference_interval(values: Any, base: Any) -> Interval:
    """The mean of `values` less `base`, paired by position. A pair that lacks either value is left out."""
    return mean_interval(np.asarray(values, dtype=np.float64) - np.asarray(base, dtype=np.float64))


@dataclass(frozen=True)
class GroupMean:
    """The mean of one column in each group of a frame, without its nulls.

    Give `tallies` to `group_by(...).agg`. The other expressions then read the frame that it returns.
    """

    name: str

    @property
    def tallies(self) -> list[pl.Expr]:
        value = pl.col(self.name).cast(pl.Float64)
        parts = {"count": value.count(), "mean": value.mean(), "sd": value.std()}
        parts |= {"min": value.min(), "max": value.max()}
        return [tally.alias(f"{self.name}.{part}") for part, tally in parts.items()]

    @property
    def count(self) -> pl.Expr:
        return self._tally("count")

    @property
    def mean(self) -> pl.Expr:
        return pl.when(self._is_constant).then(self._tally("min")).otherwise(self._tally("mean"))

    @property
    def half_width(self) -> pl.Expr:
        factor = self.count.map_batches(_t_factors, pl.Float64, is_elementwise=True)
        return factor * pl.when(self._is_constant).then(0.0).otherwise(self._tally("sd")) / self.count.sqrt()

    @property
    def cv(self) -> pl.Expr:
        """The standard deviation over the mean. It is 0 for a constant, and for a single value."""
        return pl.when(self._is_constant).then(0.0).otherwise(self._tally("sd") / self._tally("mean").abs())

    def ends(self, half_width: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        """The interval, cut to what its name allows: no wait is negative, and no share is above 1."""
        low, high = self.mean - half_width, self.mean + half_width
        if self.name.endswith(_AMOUNTS + _SHARES):
            low = low.clip(lower_bound=pl.when(self._tally("min") >= 0).then(0).otherwise(-np.inf))
        if self.name.endswith(_SHARES):
            high = high.clip(upper_bound=pl.when(self._tally("max") <= 1).then(1).otherwise(np.inf))
        return low, high

    @property
    def _is_constant(self) -> pl.Expr:
        """A constant, such as a load, comes back exactly."""
        return self._tally("min") == self._tally("max")

    def _tally(self, part: str) -> pl.Expr:
        return pl.col(f"{self.name}.{part}")


def _t_factors(counts: pl.Series) -> pl.Series:
    return pl.Series(t_factor(counts.to_numpy()), nan_to_null=True)


def group_means(frame: Frame, by: Sequence[str], **values: pl.Expr) -> Frame:
    """A row for each group, in order of appearance, with `name` and `name_half_width` for each of `values`.

    For a paired difference, join the two sides on the replication, and give `gap=pl.col("a") - pl.col("b")`.
    """
    wanted = [GroupMean(name) for name in values]
    return (
        frame.select(*by, **values)
        .group_by(by, maintain_order=True)
        .agg(tally for one in wanted for tally in one.tallies)
        .select(
            *by,
            *(one.mean.alias(one.name) for one in wanted),
            *(one.half_width.alias(f"{one.name}_half_width") for one in wanted),
        )
    )
