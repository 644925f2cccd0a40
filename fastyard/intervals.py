"""Student's 95% interval for the mean of independent replications."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

CONFIDENCE = 0.95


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


def mean_interval(values: Any) -> Interval:
    """The mean of a sequence, array or series, with its interval. None and NaN are left out."""
    sample = np.asarray(values, dtype=np.float64).ravel()
    sample = sample[~np.isnan(sample)]
    if sample.size < 2:
        return Interval(float(sample[0]) if sample.size else None)
    # Measured from the first value, so that a constant comes back exactly.
    offsets = sample - sample[0]
    mean = float(sample[0] + offsets.mean())
    half_width = float(t_factor(sample.size) * offsets.std(ddof=1) / np.sqrt(sample.size))
    return Interval(mean, mean - half_width, mean + half_width)
