"""A distribution from its mean and its cv, which is the standard deviation over the mean.

`scipy_family` leads to all that `scipy.stats` offers. Importing `scipy.stats` is slow, so what every
simulation needs before it starts is also here in terms of `scipy.special`.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special


def log_variance(cv: Any) -> Any:
    """The variance of the logarithm of a lognormal. With a mean of 1, the logarithm's mean is minus half."""
    return np.log1p(cv**2)


@functools.lru_cache(maxsize=4096)
def _weibull_power(cv: float) -> float:
    from scipy.optimize import brentq

    def excess(power: float) -> float:
        return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - math.log1p(cv**2)

    return brentq(excess, 0, 10) if cv > 1e-6 else cv


def weibull_power(cv: Any) -> NDArray[np.float64]:
    """One over the shape of the Weibull distribution that has this cv."""
    return np.vectorize(_weibull_power, otypes=[float])(cv)


def scipy_family(dist: str, mean: Any, cv: Any) -> tuple[Any, dict[str, Any]]:
    """A family of `scipy.stats`, and the arguments that give it this mean and cv.

    `family(**arguments)` freezes the distribution, which is too slow for a loop. An exponential ignores `cv`.
    """
    from scipy import stats

    match dist:
        case "normal":
            return stats.norm, {"loc": mean, "scale": mean * cv}
        case "exponential":
            return stats.expon, {"scale": mean}
        case "lognormal":
            return stats.lognorm, {"s": np.sqrt(log_variance(cv)), "scale": mean / np.sqrt(1 + cv**2)}
        case "gamma":
            return stats.gamma, {"a": 1 / cv**2, "scale": mean * cv**2}
        case "weibull":
            power = weibull_power(cv)
            return stats.weibull_min, {"c": 1 / power, "scale": mean / special.gamma(1 + power)}
    raise ValueError(f"A mean and a cv do not describe a distribution named {dist!r}.")


def quantile_at_score(dist: str, mean: Any, cv: Any, score: Any) -> NDArray[np.float64]:
    """The value that is as far out as `score` is in a standard normal. An exponential needs a `cv` of 1."""
    if dist == "lognormal":
        return mean * np.exp(np.sqrt(log_variance(cv)) * score - log_variance(cv) / 2)
    if dist == "weibull":
        power = weibull_power(cv)
        return mean * (-special.log_ndtr(-score)) ** power / special.gamma(1 + power)
    if dist in ("gamma", "exponential"):
        return mean * cv**2 * special.gammainccinv(cv**-2, special.ndtr(-score))
    return mean * (1 + cv * score)


def survival(dist: str, mean: float, cv: float, value: NDArray[np.float64]) -> NDArray[np.float64]:
    """The chance of exceeding each value. An exponential needs a `cv` of 1."""
    if dist == "lognormal":
        return special.ndtr(-(np.log(value / mean) + log_variance(cv) / 2) / np.sqrt(log_variance(cv)))
    if dist == "weibull":
        power = _weibull_power(cv)
        with np.errstate(over="ignore"):
            return np.exp(-((value / mean * math.gamma(1 + power)) ** (1 / power)))
    if dist in ("gamma", "exponential"):
        return special.gammaincc(cv**-2, value / (mean * cv**2))
    return special.ndtr((1 - value / mean) / cv)
