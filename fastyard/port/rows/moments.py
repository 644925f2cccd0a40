"""The true mean and variance of what is drawn, once wagons are rounded and negative times become zero."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fastyard.distributions import quantile_at_score, survival
from fastyard.port.distributions import CORNERS, OWN_TIMES, Spread, TimeSpread, check_corners
from fastyard.port.rows.variations import Numbers, Variations, check_point
from fastyard.port.scenario import Scenario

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

    def times(self, factors: Numbers, shares: Numbers) -> "Moments":
        """The moments once those shares of the times are multiplied by those factors."""
        factor, square = float(shares @ factors), float(shares @ factors**2)
        variance = square * self.variance + max(0, square - factor**2) * self.mean**2
        return Moments(factor * self.mean, variance, factor * self.stated)


class Lengths(NamedTuple):
    """Wagons a train over all classes. `nodes` and `weights` integrate a smooth function of them."""

    mean: Numbers
    variance: Numbers
    tonnes: Numbers
    nodes: Numbers
    weights: Numbers


def _rounded(dist: str, means: Numbers, cvs: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The mean, variance and nodes of a draw that is rounded to a whole number of at least 1."""
    # Each mean and cv are packed into one complex number, so that np.unique finds the distinct pairs.
    pairs, places = np.unique(means + 1j * cvs, return_inverse=True)
    is_fixed = pairs.imag < 1e-6
    mean = np.where(is_fixed, np.floor(pairs.real + 0.5), pairs.real)
    cv = np.maximum(pairs.imag, 1e-6)
    nodes = quantile_at_score(dist, mean[:, None], cv[:, None], _SCORES)
    # Sheppard's correction is all that a wide distribution far from 1 needs. Any other is summed.
    variance = np.where(is_fixed, 0, (mean * cv) ** 2 + 1 / 12)
    is_narrow, reaches_one = mean * cv < 1, nodes[:, 0] < 1
    for row in np.flatnonzero(~is_fixed & (is_narrow | reaches_one)):
        wagons = np.arange(1, min(nodes[row, -1] + 2, _MOST_WAGONS_DRAWN))
        longer = survival(dist, mean[row], cv[row], wagons + 0.5)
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


def quantile_table(spread: TimeSpread) -> tuple[Numbers, Numbers]:
    """The probabilities of an empirical distribution, and the minutes at each."""
    minutes = np.array(spread.quantiles_min, dtype=float)
    return np.array(spread.probabilities or np.linspace(0, 1, len(minutes))), minutes


def table_moments(probabilities: Numbers, minutes: Numbers) -> Moments:
    """The moments of times that are spread evenly between each quantile and the next."""
    shares, middles = np.diff(probabilities), (minutes[1:] + minutes[:-1]) / 2
    mean = (shares * middles).sum()
    return Moments(mean, (shares * ((middles - mean) ** 2 + np.diff(minutes) ** 2 / 12)).sum(), mean)


def corners_of(variations: Variations, table: str) -> tuple[Numbers, Numbers, Numbers]:
    """The least, likeliest and greatest minutes of a triangular distribution at each point."""
    least, likeliest, greatest = (variations.number(table, key) for key in CORNERS)
    for row in np.flatnonzero((least > likeliest) | (likeliest > greatest) | (greatest == 0)):
        check_point(table, check_corners, least[row], likeliest[row], greatest[row])
    return least, likeliest, greatest


def _own_moments(variations: Variations, table: str) -> Moments:
    """The moments of the times that a triangular or empirical distribution lists."""
    spread = getattr(variations.scenario, table)
    if spread.dist == "empirical":
        listed = table_moments(*quantile_table(spread))
        return Moments(*(np.full(variations.count, moment) for moment in listed))
    least, likeliest, greatest = corners_of(variations, table)
    mean, rise, fall = (least + likeliest + greatest) / 3, likeliest - least, greatest - likeliest
    return Moments(mean, (rise**2 + rise * fall + fall**2) / 18, mean)


def base_or_own_mean(variations: Variations, table: str, base_min: Numbers) -> Numbers:
    """`base_min`, or where the table gives no mean, that of its triangular or empirical times."""
    if getattr(variations.scenario, table).dist not in OWN_TIMES:
        return base_min
    has_mean = base_min + variations.number(table, "per_wagon_min") > 0
    return np.where(has_mean, base_min, _own_moments(variations, table).mean)


def stated_cv(variations: Variations, path: tuple[str, ...], spread: Spread) -> Numbers:
    """The coefficient of variation of noise that multiplies a mean. Normal noise adds, so it has 0."""
    if spread.dist in OWN_TIMES:
        return _own_moments(variations, path[0]).cv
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
    variance = np.zeros(variations.count)
    if (spread := getattr(variations.scenario, table)) is None:
        return Moments(base_min, variance, base_min)
    stated = base_min = base_or_own_mean(variations, table, base_min)
    means, weights = base_min[:, None], np.ones(1)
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
