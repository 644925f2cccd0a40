"""Ranks the scenario's distributions against observed values.

Parameters start from moments, not likelihood: waits depend first on means and variances, and a fit that
misses those misses the waits. Moments also cope with the zeros and ties of a log kept in whole minutes.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from fastyard.distributions import scipy_family
from fastyard.port.distributions import MAX_MINUTES
from fastyard.port.rows.variations import Numbers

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
# Waits grow with the mean square of a time. A shape may miss it by this share, or else by chance.
_MEAN_SQUARE_NEGLIGIBLE = 0.05
_TAIL_VALUES, _TAIL_P_VALUE = 20, 1e-4
# A table of quantiles grows until it strays from the log by this share of a standard deviation.
_TABLE_ERROR, _MOST_QUANTILES = 0.005, 101


@dataclass(frozen=True)
class Shape:
    """One distribution around a mean, and how far the observations lie from it.

    An empirical shape has no distances, being the observations themselves.
    """

    dist: str
    cv: float
    sd: float
    ks: float | None
    anderson_darling: float | None
    fits: bool
    table: dict[str, list[float]] = field(default_factory=dict)  # an empirical shape's keys

    def keys(self, sd_key: str = "sd_min") -> dict[str, Any]:
        """The shape as a scenario file spells it."""
        if self.dist in ("fixed", "exponential", "empirical"):
            return {"dist": self.dist, **self.table}
        name, value = (sd_key, self.sd) if self.dist == "normal" else ("cv", self.cv)
        return {"dist": self.dist, name: significant(value)}


@dataclass(frozen=True)
class Ranking:
    """Observed values, the mean fitted to each, and the shapes from best to worst."""

    values: Numbers
    means: Numbers
    shapes: tuple[Shape, ...]

    @property
    def best(self) -> Shape:
        """The first of the shapes."""
        return self.shapes[0]

    def or_empirical(self) -> "Ranking":
        """The same, but led by the values' own distribution if no family fits them."""
        if self.best.fits:
            return self
        return replace(self, shapes=(empirical_shape(self.values, self.means), *self.shapes))


def significant(value: float, digits: int = 5) -> float:
    """A figure short enough to read in a scenario file."""
    return float(f"{value:.{digits}g}")


def rank_shapes(
    values: Numbers,
    means: Numbers | float,
    *,
    fitted: int = 1,
    is_count: bool = False,
    is_duration: bool = False,
) -> Ranking:
    """Fit each shape around `means`, which took `fitted` parameters. Shapes that fit come first.

    The simulator rounds a count's draws, and a log may round a duration. Neither rounding is real spread.
    """
    means = np.broadcast_to(means, values.shape)
    variance = float(np.sum((values - means) ** 2)) / max(len(values) - fitted, 1)
    size = math.sqrt(np.mean(means**2))
    if variance <= (_FIXED_BELOW_CV * size) ** 2:
        return Ranking(values, means, (Shape("fixed", 0.0, 0.0, 0.0, 0.0, True),))
    sd = math.sqrt(max(variance - 1 / 12, variance / 4) if is_count else variance)  # rounding adds 1/12
    step = 1 if is_count else recording_step(values)
    if is_duration and step > sd / 2:
        sd = _sd_before_rounding(sd, means, step)
    sample_cv = min(sd / size, MAX_CV)

    rng = np.random.default_rng(0)
    rows = rng.permutation(len(values))[:_MAX_SAMPLE]
    sample, around = values[rows], means[rows]
    # A recorded zero stands for a time too short for the log to show.
    reach = np.where(sample > 0, step, step or values[values > 0].min()) / 2
    place_in_step = rng.random(len(rows))
    longest = np.argsort(values / means)[-_TAIL_VALUES:]

    def has_its_spread(dist: str, cv: float) -> bool:
        """A few long times hardly move the two distances, yet they can double the waits."""
        if (1 + (sd / size) ** 2) / (1 + cv**2) <= 1 + _MEAN_SQUARE_NEGLIGIBLE:
            return True
        beyond = 1 - cdf(dist, values[longest] - step / 2, means[longest], cv, sd)
        as_many = special.bdtrc(np.arange(len(longest)), len(values), np.sort(beyond))
        return bool(as_many.min() > _TAIL_P_VALUE)

    def judge(dist: str, cv: float) -> Shape:
        shares = cdf(dist, sample - reach, around, cv, sd)
        if reach.any():
            shares += place_in_step * (cdf(dist, sample + reach, around, cv, sd) - shares)
        ks, anderson_darling = _distances(shares)
        fits = ks <= max(_KS_CRITICAL / math.sqrt(len(sample)), _KS_NEGLIGIBLE) and has_its_spread(dist, cv)
        return Shape(dist, cv, sd if dist == "normal" else cv * size, ks, anderson_darling, fits)

    def distance(shape: Shape) -> float:
        return shape.anderson_darling or 0.0

    def order(shape: Shape) -> tuple[bool, float]:
        # Gamma and Weibull include the exponential, so it only has to be good enough.
        is_enough = shape.dist == "exponential" and distance(shape) < _EXPONENTIAL_CRITICAL
        return not shape.fits, -1.0 if is_enough and abs(sample_cv - 1) < 0.1 else distance(shape)

    def refined(shape: Shape) -> Shape:
        """A few long times sway the sample's cv. If the shape is right, all the values tell its cv better."""
        margin = 3 * np.std(((values - means) / size) ** 2) / (2 * sample_cv * math.sqrt(len(values)))
        closest = optimize.minimize_scalar(
            lambda cv: distance(judge(shape.dist, cv)),
            bounds=(max(sample_cv - margin, sample_cv / 2), min(sample_cv + margin, MAX_CV)),
            options={"xatol": sample_cv / 500},
        )
        closer = judge(shape.dist, float(closest.x))
        return closer if closer.fits and distance(closer) < distance(shape) else shape

    shapes = [judge(dist, sample_cv) for dist in _SKEWED] + [judge("exponential", 1.0)]
    shapes += [judge("normal", sample_cv)] if sample_cv <= _MAX_NORMAL_CV else []
    nearest = min(shapes, key=lambda shape: order(shape)[1])
    shapes = [refined(shape) if shape is nearest and shape.dist in _SKEWED else shape for shape in shapes]
    return Ranking(values, means, tuple(sorted(shapes, key=order)))


def recording_step(minutes: Numbers) -> float:
    """The minutes to which a log rounds its times, or 0. Unheeded, the ties would count as misfit."""
    seconds, counts = np.unique((60 * minutes).round(3), return_counts=True)
    # A rare time that somebody wrote down exactly does not disprove the step.
    for distinct in (seconds[counts >= len(minutes) / 200], seconds):
        is_most = counts[np.isin(seconds, distinct)].sum() >= 0.97 * len(minutes)
        if not is_most or len(distinct) < 3 or (distinct % 1).any():
            continue
        step_s = int(np.gcd.reduce(distinct.astype(np.int64)))
        is_telling = len(distinct) >= _TELLING_VALUES or (np.diff(distinct) == step_s).all()
        if is_telling and (step_s % 60 == 0 or step_s > 60 * minutes.std() / 10):
            return step_s / 60
    return 0


def _sd_before_rounding(sd: float, means: Numbers, step: float) -> float:
    """The deviation of a normal that shows `sd` once rounded.

    Sheppard's correction, a twelfth of the squared step, is too much where the step exceeds the deviation.
    """
    centres = np.quantile(means, (np.arange(20) + 0.5) / 20)[:, None]
    recorded = step * (np.round(centres / step) + np.arange(-15, 16))

    def excess(trial: float) -> float:
        upper, lower = (special.ndtr((recorded + side * step / 2 - centres) / trial) for side in (1, -1))
        return float(((upper - lower) * (recorded - centres) ** 2).sum(axis=1).mean()) - sd**2

    return optimize.brentq(excess, sd / 4, 4 * sd) if excess(sd / 4) < 0 < excess(4 * sd) else sd


def empirical_shape(values: Numbers, means: Numbers) -> Shape:
    """The values' own distribution, as the few quantiles that trace it. Each is first scaled to one mean."""
    scaled = values * (means.mean() / means)
    minutes, counts = np.unique(scaled, return_counts=True)
    # The steps of the distribution function, tilted a little so that no probability comes twice.
    tops = counts.cumsum()
    shares = np.column_stack([tops - counts + 0.05, tops - 0.05]).ravel() / len(values)
    shares[[0, -1]], minutes = (0, 1), minutes.repeat(2)
    weights, kept = np.gradient(shares), np.array([0, len(shares) - 1])
    while len(kept) < _MOST_QUANTILES:
        errors = np.abs(np.interp(shares, shares[kept], minutes[kept]) - minutes)
        by_stretch = np.add.reduceat(weights * errors**2, kept[:-1])
        if by_stretch.sum() <= _TABLE_ERROR**2 * scaled.var():
            break
        start, stop = kept[by_stretch.argmax() :][:2]
        kept = np.union1d(kept, [start + errors[start:stop].argmax()])
    table = {
        "quantiles_min": [significant(min(minute, MAX_MINUTES)) for minute in minutes[kept]],
        "probabilities": shares[kept].round(len(str(len(values))) + 2).tolist(),
    }
    cv = float(scaled.std() / scaled.mean())
    return Shape("empirical", cv, cv * math.sqrt(np.mean(means**2)), None, None, True, table)


def cdf(dist: str, values: Numbers, means: Numbers, cv: float, sd: float) -> Numbers:
    """The share of draws at or below each value. A normal has one `sd` at every mean, the others one `cv`."""
    family, arguments = scipy_family(dist, means, sd / means if dist == "normal" else cv)
    with np.errstate(over="ignore"):  # far beyond a narrow Weibull
        return family.cdf(values, **arguments)


def _distances(shares: Numbers) -> tuple[float, float]:
    """The Kolmogorov–Smirnov and Anderson–Darling distances of `shares` from a uniform sample."""
    count = len(shares)
    shares = np.clip(np.sort(shares), 1e-12, 1 - 1e-12)
    middles = (np.arange(count) + 0.5) / count
    ks = np.abs(shares - middles).max() + 0.5 / count
    return float(ks), float(-count - 2 * np.sum(middles * (np.log(shares) + np.log1p(-shares[::-1]))))
