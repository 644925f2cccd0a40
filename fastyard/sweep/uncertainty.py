"""The `[uncertainty]` table: a distribution for any numeric key."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError, model_validator

from fastyard.config import Document, Positive, Section
from fastyard.config.keys import value_at
from fastyard.config.messages import explain
from fastyard.distributions import scipy_family
from fastyard.errors import InputError
from fastyard.files import PathLike
from fastyard.sweep.grid import SobolSequence, Span
from fastyard.sweep.keys import bare, check_can_vary, is_number, number_type
from fastyard.sweep.model import Points, any_scenario

MAX_DRAWS = 10_000_000

Quantiles = Callable[[NDArray[np.float64]], NDArray[Any]]

# What each distribution needs, and what else it takes.
_PARAMETERS = {
    "uniform": ({"low", "high"}, set()),
    "triangular": ({"low", "high"}, {"mode"}),
    "normal": ({"sd"}, {"mean", "low", "high"}),
    "lognormal": ({"cv"}, {"mean", "low", "high"}),
    "gamma": ({"cv"}, {"mean", "low", "high"}),
}


class Uncertain(Section):
    """One entry. `mean` and `mode` default to the scenario's value; `low` and `high` cut off tails."""

    dist: Literal["uniform", "triangular", "normal", "lognormal", "gamma"] = "uniform"
    # With this, every parameter but `cv` is a multiple of the scenario's value.
    relative: bool = False
    plus_minus_pct: Annotated[float, Field(gt=0, le=100)] | None = None
    low: float | None = None
    high: float | None = None
    mode: float | None = None
    mean: float | None = None
    sd: Positive | None = None
    cv: Annotated[float, Field(ge=1e-6, le=10)] | None = None

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        given = self.model_fields_set - {"dist", "relative", "plus_minus_pct"}
        if self.plus_minus_pct is not None:
            if given & {"low", "high"}:
                raise ValueError("plus_minus_pct stands for low and high, so give one or the other")
            given |= {"low", "high"}
        needed, optional = _PARAMETERS[self.dist]
        if extra := given - needed - optional:
            takes = ", ".join(sorted(needed | optional))
            raise ValueError(f'dist = "{self.dist}" takes {takes}, so {min(extra)} does not apply')
        if missing := needed - given:
            raise ValueError(f'dist = "{self.dist}" needs {" and ".join(sorted(missing, reverse=True))}')
        return self

    def quantiles(self, value: Any, *, whole: bool) -> Quantiles:
        """The inverse distribution function, for a key whose value in the scenario is `value`."""

        def own_value() -> float:
            if not is_number(value):
                raise ValueError("the scenario gives it no number to vary around; give absolute parameters.")
            return float(value)

        unit = own_value() if self.relative else 1.0
        if unit == 0 or (self.plus_minus_pct and own_value() == 0):
            raise ValueError("it is 0 in the scenario, so a share of it cannot vary; give low and high.")
        low = -math.inf if self.low is None else self.low * unit
        high = math.inf if self.high is None else self.high * unit
        if self.plus_minus_pct:
            low, high = (own_value() * (1 + sign * self.plus_minus_pct / 100) for sign in (-1, 1))
        if low >= high:
            raise ValueError("low must be below high.")
        least, most = _whole_numbers_within(low, high) if whole else (low, high)
        if self.dist == "uniform":
            return Span(least, most, whole=whole).quantiles

        given = self.mode if self.dist == "triangular" else self.mean
        shape = self._shape(own_value() if given is None else given * unit, unit, low, high)
        # A whole number stands for all the values that round to it.
        below, above = shape.cdf([least - whole / 2, most + whole / 2])
        if not above - below > 1e-9:
            raise ValueError("low and high leave almost none of the distribution between them.")

        def at(shares: NDArray[np.float64]) -> NDArray[Any]:
            values = shape.ppf(below + (above - below) * shares).clip(least, most)
            return values.round().astype(np.int64) if whole else values

        return at

    def _shape(self, centre: float, unit: float, low: float, high: float) -> Any:
        from scipy import stats

        if self.dist == "triangular":
            if not low <= centre <= high:
                raise ValueError(f"the mode, {centre:g}, must lie between {low:g} and {high:g}.")
            return stats.triang((centre - low) / (high - low), low, high - low)
        if self.sd is not None:
            return stats.norm(centre, self.sd * abs(unit))
        if centre <= 0:
            raise ValueError(f'dist = "{self.dist}" needs a mean above 0, not {centre:g}.')
        family, arguments = scipy_family(self.dist, centre, self.cv)
        return family(**arguments)


def _whole_numbers_within(low: float, high: float) -> tuple[int, int]:
    """The least and the greatest. 10 less 70% is 3, whatever the last digit of its float."""
    least, most = math.ceil(round(max(low, -(2**62)), 9)), math.floor(round(min(high, 2**62), 9))
    if least > most:
        raise ValueError(f"it takes whole numbers, and there is none from {low:g} to {high:g}.")
    return least, most


def draw_uncertain(scenario: Document | PathLike, count: int, seed: int) -> Points:
    """Draw values for the keys of `[uncertainty]`, independent of each other and evenly spread.

    Parameters
    ----------
    scenario : str, path or scenario
        The name of a built-in example, the path of a TOML file, or a loaded scenario.
    count : int
        The number of draws, from 1 to 10 million. They are Sobol points, so a power of two is the most even.
    seed : int
        The same seed gives the same quantiles, so two scenarios can be compared on the same luck.

    Returns
    -------
    Points
        A point for each draw, to give to `run_points`.

    Raises
    ------
    InputError
        If an entry is not a distribution, or draws a value that the scenario cannot take.

    Examples
    --------
    >>> from fastyard import load_scenario
    >>> scenario = load_scenario("coal-port", {"uncertainty.arrivals.cv": {"low": 0.5, "high": 1.5}})
    >>> print(draw_uncertain(scenario, 64, seed=1).columns["arrivals.cv"].mean().round(2))
    1.0
    """
    scenario = any_scenario(scenario)
    if not 1 <= count <= MAX_DRAWS:
        raise InputError(f"{count:,} draws of [uncertainty]: ask for 1 to {MAX_DRAWS:,}.")
    quantiles = quantiles_of(scenario)
    if not quantiles:
        return Points(count)
    return points_at(scenario, quantiles, SobolSequence(len(quantiles), seed).rows(0, count))


def quantiles_of(scenario: Document) -> dict[str, Quantiles]:
    """The inverse distribution function of each key of `[uncertainty]`."""
    data = bare(scenario).to_dict()
    return {key: _read_entry(scenario, data, key, entry) for key, entry in scenario.uncertainty.items()}


def _read_entry(scenario: Document, data: Mapping[str, Any], key: str, entry: object) -> Quantiles:
    check_can_vary(scenario, key, "uncertainty")
    try:
        value, kind = value_at(data, key), number_type(scenario, key)
        if isinstance(value, dict):
            inner = [f"{key}.{name}" for name, member in value.items() if is_number(member)]
            raise ValueError(f"this is a table; name a number in it, such as {' or '.join(inner) or 'none'}.")
        if kind is None:
            raise ValueError("only a number can be uncertain. List other choices in [sweep].")
        if not isinstance(entry, dict):
            raise ValueError(
                f"{entry!r} is not a distribution. Write {{ plus_minus_pct = 15 }}, "
                '{ low = 40, high = 60 } or { dist = "normal", sd = 5 }.'
            )
        return Uncertain.model_validate(entry).quantiles(value, whole=kind is int)
    except ValidationError as error:
        raise InputError(
            f"[uncertainty]: {key}: {explain(error, Uncertain, scenario.uncertainty[key])}"
        ) from None
    except ValueError as error:
        raise InputError(f"[uncertainty]: {key}: {error}") from None


def points_at(scenario: Document, quantiles: Mapping[str, Quantiles], shares: NDArray[np.float64]) -> Points:
    """The points at rows of the unit cube, refused if the scenario cannot take their extremes."""
    # A share of exactly 0 would be an infinite normal draw.
    shares = shares.clip(1e-10, 1 - 1e-10)
    points = Points(
        len(shares), {key: at(shares[:, side]) for side, (key, at) in enumerate(quantiles.items())}
    )
    base = bare(scenario)
    extremes = {int(row) for column in points.columns.values() for row in (column.argmin(), column.argmax())}
    for row in sorted(extremes):
        try:
            drawn = base.with_values(points.values(row), "[uncertainty] drew a value that is not allowed")
        except InputError as error:
            raise InputError(f"{error} Narrow the distribution, or bound it with low and high.") from None
        data = drawn.to_dict()
        if lost := [key for key in quantiles if value_at(data, key) is None]:
            raise InputError(f"[uncertainty]: another key overrides {lost[0]}, so keep only one of them.")
    return points
