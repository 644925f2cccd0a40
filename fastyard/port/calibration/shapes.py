"""Ranks the scenario's distributions against observed values.

Parameters start from moments, not likelihood: waits depend first on means and variances, and a fit that
misses those misses the waits. Moments also cope with the zeros and ties of a log kept in whole minutes.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

Floats = NDArray[np.float64]

MAX_CV = 10.0
_SKEWED = ("lognormal", "gamma", "weibull")
_FIXED_BELOW_CV = 1e-4
# Beyond this, cutting a normal's negative draws off moves its mean by over 1%.
_MAX_NORMAL_CV = 0.55
_MAX_SAMPLE = 20_000
_TELLING_VALUES = 6  # fewer distinct times may share a divisor by design
# The 5% points of the two distances; the second is for an exponential with a fitted mean.
_KS_CRITICAL, _EXPONENTIAL_CRITICAL = 1.358, 1.341
# A long log shows flaws too small to matter.
_KS_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Shape:
    """One distribution around a mean, and how far the observations lie from it."""

    dist: str
    cv: float
    sd: float
    ks: float
    anderson_darling: float
    fits: bool

    def keys(self, sd_key: str = "sd_min") -> dict[str, Any]:
        """The shape as a scenario file spells it."""
        if self.dist in ("fixed", "exponential"):
            return {"dist": self.dist}
        name, value = (sd_key, self.sd) if self.dist == "normal" else ("cv", self.cv)
        return {"dist": self.dist, name: significant(value)}


@dataclass(frozen=True)
class Ranking:
    """Observed values, the mean fitted to each, and the shapes from best to worst."""

    values: Floats
    means: Floats
    shapes: tuple[Shape, ...]

    @property
    def best(self) -> Shape:
        """The first of the shapes."""
        return self.shapes[0]


def significant(value: float, digits: int = 5) -> float:
    """A figure short enough to read in a scenario file."""
    return float(f"{value:.{digits}g}")


def rank_shapes(values: Floats, means: Floats | float, *, fitted: int = 1, is_count: bool = False) -> Ranking:
    """Fit each shape around `means`, which took `fitted` parameters. The simulator rounds a count's draws."""
    means = np.broadcast_to(means, values.shape)
    variance = float(np.sum((values - means) ** 2)) / max(len(values) - fitted, 1)
    size = math.sqrt(np.mean(means**2))
    if variance <= (_FIXED_BELOW_CV * size) ** 2:
        return Ranking(values, means, (Shape("fixed", 0.0, 0.0, 0.0, 0.0, True),))
    sd = math.sqrt(max(variance - 1 / 12, variance / 4) if is_count else variance)  # rounding adds 1/12
    step = 1 if is_count else _recording_step(values)
    cv = min(sd / size, MAX_CV)

    rng = np.random.default_rng(0)
    rows = rng.permutation(len(values))[:_MAX_SAMPLE]
    sample, around = values[rows], means[rows]
    # A recorded zero stands for a time too short for the log to show.
    reach = np.where(sample > 0, step, step or values[values > 0].min()) / 2
    place_in_step = rng.random(len(rows))

    def judge(dist: str, cv: float) -> Shape:
        shares = cdf(dist, sample - reach, around, cv, sd)
        if reach.any():
            shares += place_in_step * (cdf(dist, sample + reach, around, cv, sd) - shares)
        ks, anderson_darling = _distances(shares)
        fits = ks <= max(_KS_CRITICAL / math.sqrt(len(sample)), _KS_NEGLIGIBLE)
        return Shape(dist, cv, sd if dist == "normal" else cv * size, ks, anderson_darling, fits)

    def order(shape: Shape) -> float:
        # Gamma and Weibull include the exponential, so it only has to be good enough.
        is_enough = shape.dist == "exponential" and shape.anderson_darling < _EXPONENTIAL_CRITICAL
        return -1.0 if is_enough and abs(cv - 1) < 0.1 else shape.anderson_darling

    shapes = [judge(dist, cv) for dist in _SKEWED] + [judge("exponential", 1.0)]
    best, *others = sorted(shapes + ([judge("normal", cv)] if cv <= _MAX_NORMAL_CV else []), key=order)
    if best.dist in _SKEWED:
        # A few long times sway the sample's cv. If the shape is right, all the values tell its cv better.
        margin = 3 * np.std(((values - means) / size) ** 2) / (2 * cv * math.sqrt(len(values)))
        bounds = max(cv - margin, cv / 2), min(cv + margin, MAX_CV)
        closest = optimize.minimize_scalar(
            lambda trial: judge(best.dist, trial).anderson_darling, bounds=bounds, options={"xatol": cv / 500}
        )
        refined = judge(best.dist, float(closest.x))
        best = refined if refined.fits and refined.anderson_darling < best.anderson_darling else best
    return Ranking(values, means, (best, *others))


def _recording_step(minutes: Floats) -> int:
    """The whole minutes to which a log rounds its times, or 0. Unheeded, the ties would count as misfit."""
    distinct = np.unique(minutes.round(6))
    is_rounded = len(distinct) >= _TELLING_VALUES and (distinct % 1 == 0).all()
    return int(np.gcd.reduce(distinct.astype(np.int64))) if is_rounded else 0


def cdf(dist: str, values: Floats, means: Floats, cv: float, sd: float) -> Floats:
    """The share of draws at or below each value."""
    if dist == "normal":
        return special.ndtr((values - means) / sd)
    ratios = np.maximum(values / means, 1e-300)
    match dist:
        case "lognormal":
            log_variance = math.log1p(cv**2)
            return special.ndtr((np.log(ratios) + log_variance / 2) / math.sqrt(log_variance))
        case "gamma":
            return special.gammainc(cv**-2, ratios * cv**-2)
        case "weibull":
            power = _weibull_power(cv)
            return -np.expm1(-np.exp(np.minimum(power * np.log(ratios * math.gamma(1 + 1 / power)), 50)))
    return -np.expm1(-ratios)


def _weibull_power(cv: float) -> float:
    def excess(power: float) -> float:
        return math.lgamma(1 + 2 / power) - 2 * math.lgamma(1 + 1 / power) - math.log1p(cv**2)

    return optimize.brentq(excess, 0.1, 1e6)


def _distances(shares: Floats) -> tuple[float, float]:
    """The Kolmogorov–Smirnov and Anderson–Darling distances of `shares` from a uniform sample."""
    count = len(shares)
    shares = np.clip(np.sort(shares), 1e-12, 1 - 1e-12)
    middles = (np.arange(count) + 0.5) / count
    ks = np.abs(shares - middles).max() + 0.5 / count
    return float(ks), float(-count - 2 * np.sum(middles * (np.log(shares) + np.log1p(-shares[::-1]))))
