"""The true mean and variance of what is drawn, once wagons are rounded and negative times become zero."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fastyard.port.distributions import Spread
from fastyard.port.scenario import Scenario
from fastyard.port.variations import Numbers, Variations

# Gauss–Hermite nodes, as normal scores.
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS /= _WEIGHTS.sum()
_MOST_WAGONS_DRAWN = 2**22


class Moments(NamedTuple):
    """`stated` is the mean that the scenario gives, before negative draws become zero."""

    mean: Numbers
    variance: Numbers
    stated: Numbers

    @property
    def cv(self) -> Numbers:
        """The coefficient of variation, or 0 where the mean is 0."""
        return np.sqrt(self.variance) / np.where(self.mean > 0, self.mean, 1)


class Lengths(NamedTuple):
    """Wagons a train over all classes. `nodes` and `weights` integrate a smooth function of them."""

    mean: Numbers
    variance: Numbers
    tonnes: Numbers
    nodes: Numbers
    weights: Numbers


@functools.lru_cache(maxsize=4096)
def _weibull_power(cv: float) -> float:
    from scipy.optimize import brentq

    def excess(power: float) -> float:
        return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - math.log1p(cv**2)

    return brentq(excess, 0, 10) if cv > 1e-6 else cv


def weibull_power(cv: Any) -> Numbers:
    """One over the shape of the Weibull distribution that has this coefficient of variation."""
    return np.vectorize(_weibull_power, otypes=[float])(cv)


def _quantile(dist: str, mean: Any, cv: Any, score: Any) -> Numbers:
    if dist == "lognormal":
        return mean * np.exp(np.sqrt(np.log1p(cv**2)) * score - np.log1p(cv**2) / 2)
    if dist == "weibull":
        power = weibull_power(cv)
        return mean * (-special.log_ndtr(-score)) ** power / special.gamma(1 + power)
    if dist in ("gamma", "exponential"):
        return mean * cv**2 * special.gammainccinv(cv**-2, special.ndtr(-score))
    return mean * (1 + cv * score)


def _survival(dist: str, mean: float, cv: float, value: Numbers) -> Numbers:
    if dist == "lognormal":
        return special.ndtr(-(np.log(value / mean) + np.log1p(cv**2) / 2) / np.sqrt(np.log1p(cv**2)))
    if dist == "weibull":
        power = _weibull_power(cv)
        with np.errstate(over="ignore"):
            return np.exp(-((value / mean * math.gamma(1 + power)) ** (1 / power)))
    if dist in ("gamma", "exponential"):
        return special.gammaincc(cv**-2, value / (mean * cv**2))
    return special.ndtr((1 - value / mean) / cv)


def _rounded(dist: str, means: Numbers, cvs: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The mean, variance and nodes of a draw that is rounded to a whole number of at least 1."""
    pairs, places = np.unique(means + 1j * cvs, return_inverse=True)
    is_fixed = pairs.imag < 1e-6
    mean, cv = np.where(is_fixed, np.floor(pairs.real + 0.5), pairs.real), np.maximum(pairs.imag, 1e-6)
    nodes = _quantile(dist, mean[:, None], cv[:, None], _SCORES)
    # Sheppard's correction is all that a wide distribution far from 1 needs. Any other is summed.
    variance = np.where(is_fixed, 0, (mean * cv) ** 2 + 1 / 12)
    for row in np.flatnonzero(~is_fixed & ((mean * cv < 1) | (nodes[:, 0] < 1))):
        wagons = np.arange(1, min(nodes[row, -1] + 2, _MOST_WAGONS_DRAWN))
        longer = _survival(dist, mean[row], cv[row], wagons + 0.5)
        mean[row] = 1 + longer.sum()
        variance[row] = max(0, 1 + ((2 * wagons + 1) * longer).sum() - mean[row] ** 2)
    return mean[places], variance[places], np.maximum(nodes, 1)[places]


def train_classes(scenario: Scenario) -> list[tuple[tuple[str, ...], Any]]:
    """The path and the table of each class. Without classes, `[trains]` itself is the only one."""
    named = (scenario.trains.classes or {}).items()
    return [(("trains", "classes", name), kind) for name, kind in named] or [(("trains",), scenario.trains)]


def _add_classes(values: Numbers) -> Numbers:
    """Added one by one, since the order of NumPy's sum would depend on the number of points."""
    return functools.reduce(np.add, values)


def class_shares(variations: Variations) -> Numbers:
    """The share of trains in each class, as (classes, points)."""
    if not variations.scenario.trains.classes:
        return np.ones((1, variations.count))
    weights = np.array([variations.number(*path, "share") for path, _ in train_classes(variations.scenario)])
    return weights / _add_classes(weights)


def class_tonnes_per_wagon(variations: Variations) -> Numbers:
    """The load of a wagon in each class, as (classes, points)."""
    own = [variations.number(*path, "tonnes_per_wagon") for path, _ in train_classes(variations.scenario)]
    return np.where(own, own, variations.number("trains", "tonnes_per_wagon"))


def stated_cv(variations: Variations, path: tuple[str, ...], spread: Spread) -> Numbers:
    """The coefficient of variation of noise that multiplies a mean. Normal noise adds, so it has 0."""
    return np.ones(variations.count) if spread.dist == "exponential" else variations.number(*path, "cv")


def lengths_of(variations: Variations) -> Lengths:
    """The distribution of wagons a train."""
    shares, classes = class_shares(variations), []
    for path, kind in train_classes(variations.scenario):
        stated = variations.number(*path, "wagons", "mean")
        cv = stated_cv(variations, (*path, "wagons"), kind.wagons)
        classes.append(
            _rounded(kind.wagons.dist, stated, cv + variations.number(*path, "wagons", "sd") / stated)
        )
    means, variances, nodes = zip(*classes, strict=True)
    mean = _add_classes(shares * means)
    return Lengths(
        mean=mean,
        variance=_add_classes(shares * (variances + (means - mean) ** 2)),
        tonnes=_add_classes(shares * means * class_tonnes_per_wagon(variations)),
        nodes=np.hstack(nodes),
        weights=np.hstack([np.outer(share, _WEIGHTS) for share in shares]),
    )


def time_moments(
    variations: Variations, table: str, base_min: Numbers, lengths: Lengths | None = None
) -> Moments:
    """The minutes of one table of the scenario. With `lengths`, its `per_wagon_min` counts as well."""
    stated, variance = base_min, np.zeros(variations.count)
    means, weights = base_min[:, None], np.ones(1)
    if (spread := getattr(variations.scenario, table)) is None:
        return Moments(stated, variance, stated)
    if lengths:
        per_wagon = variations.number(table, "per_wagon_min")
        stated, variance = base_min + per_wagon * lengths.mean, per_wagon**2 * lengths.variance
        means, weights = means + per_wagon[:, None] * lengths.nodes, lengths.weights
    if spread.dist != "normal":
        noise = stated_cv(variations, (table,), spread) ** 2 * (variance + stated**2)
        return Moments(stated, variance + noise, stated)

    sd = np.where(stated > 0, variations.number(table, "sd_min"), 0)
    # What the negative draws would have taken from the mean, and added to the mean square.
    score = np.minimum(means / np.maximum(sd, 1e-30)[:, None], 30)
    density, below = np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi), special.ndtr(-score)
    shift = sd * (weights * (density - score * below)).sum(axis=1)
    square = sd**2 * (weights * ((score**2 + 1) * below - score * density)).sum(axis=1)
    return Moments(
        stated + shift, np.maximum(0, variance + sd**2 - square - shift * (2 * stated + shift)), stated
    )
