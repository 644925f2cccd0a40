"""How a scenario file describes a random quantity. Parameters describe the quantity, never its logarithm."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from fastyard.config import Section

MAX_MINUTES = 525_600  # a year
MAX_WAGONS = 2_000
MAX_QUANTILES = 1_001

Dist = Literal["fixed", "exponential", "normal", "lognormal", "gamma", "weibull"]
TimeDist = Literal[Dist, "triangular", "empirical"]
Minutes = Annotated[float, Field(ge=0, le=MAX_MINUTES)]
Cv = Annotated[float, Field(ge=0, le=10)]

_WITH_CV = ("lognormal", "gamma", "weibull")
CORNERS = ("least_min", "likeliest_min", "greatest_min")
# The distributions that list times of their own, and the keys that hold those times.
OWN_TIMES = {"triangular": {*CORNERS}, "empirical": {"quantiles_min", "probabilities"}}


class Spread(Section):
    """A shape around a mean that is given elsewhere: `normal` takes a deviation, the skewed shapes a `cv`."""

    sd_key: ClassVar[str] = "sd_min"

    dist: Dist = Field(
        "fixed", description='One of "fixed", "exponential", "normal", "lognormal", "gamma" and "weibull".'
    )
    cv: Cv | None = Field(
        None,
        description="For lognormal, gamma and weibull: the standard deviation divided by the mean, "
        "from 0 to 10.",
    )

    @classmethod
    def _parameters_of(cls, dist: object) -> set[str]:
        return {cls.sd_key} if dist == "normal" else {"cv"} if dist in _WITH_CV else set()

    @classmethod
    def _parameters(cls) -> set[str]:
        return {"cv", cls.sd_key}

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        return cls._parameters() - cls._parameters_of(value) if key == "dist" else set()

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        needed = self._parameters_of(self.dist)
        given = {key for key in self._parameters() if getattr(self, key) is not None}
        if extra := given - needed:
            takes = f"takes {', '.join(sorted(needed))}" if needed else "has no parameter"
            raise ValueError(f'dist = "{self.dist}" {takes}, so {min(extra)} does not apply')
        if missing := needed - given - {"probabilities"}:
            raise ValueError(f'dist = "{self.dist}" needs {", ".join(sorted(missing))}')
        return self


class TimeSpread(Spread):
    """The shape of a time. Triangular and empirical times are scaled to a mean, where one is given."""

    # The keys that give the mean, in a table that has them.
    mean_keys: ClassVar[tuple[str, ...]] = ()

    dist: TimeDist = Field(  # type: ignore[assignment]
        "fixed",
        description='One of "fixed", "exponential", "normal", "lognormal", "gamma", "weibull", "triangular" '
        'and "empirical".',
    )
    sd_min: Minutes | None = Field(None, description="For normal: the standard deviation, in minutes.")
    least_min: Minutes | None = Field(None, description="For triangular: the least time, in minutes.")
    likeliest_min: Minutes | None = Field(None, description="For triangular: the likeliest time, in minutes.")
    greatest_min: Minutes | None = Field(None, description="For triangular: the greatest time, in minutes.")
    quantiles_min: Annotated[list[Minutes], Field(min_length=2, max_length=MAX_QUANTILES)] | None = Field(
        None, repr=False, description="For empirical: from 2 to 1,001 times in rising order, in minutes."
    )
    probabilities: list[Annotated[float, Field(ge=0, le=1)]] | None = Field(
        None,
        repr=False,
        description="For empirical: the share of all times that are at most each of `quantiles_min`, rising "
        "from 0 to 1. Unset, the shares rise in equal steps.",
    )

    @classmethod
    def _parameters_of(cls, dist: object) -> set[str]:
        return OWN_TIMES.get(str(dist)) or super()._parameters_of(dist)

    @classmethod
    def _parameters(cls) -> set[str]:
        return super()._parameters().union(*OWN_TIMES.values())

    @classmethod
    def reset_by(cls, key: str, value: object) -> set[str]:
        # Whoever switches to a list of times means those times, not the mean of the shape before.
        return set(cls.mean_keys) if key == "dist" and str(value) in OWN_TIMES else set()

    @model_validator(mode="after")
    def _times_are_in_order(self) -> Self:
        if self.dist == "triangular":
            check_corners(*(getattr(self, key) for key in CORNERS))
        if times := self.quantiles_min:
            _check_rising("quantiles_min", times)
            if not times[-1]:
                raise ValueError("quantiles_min needs a time above 0")
        if times and (shares := self.probabilities) is not None:
            if len(shares) != len(times):
                raise ValueError(f"there are {len(times)} quantiles_min, but {len(shares)} probabilities")
            if (shares[0], shares[-1]) != (0, 1):
                raise ValueError("probabilities must start at 0 (the least time) and end at 1 (the greatest)")
            _check_rising("probabilities", shares)
            if len(set(shares)) < len(shares):
                raise ValueError("probabilities lists a value twice; each must be above the one before")
        return self


def _check_rising(key: str, values: list[float]) -> None:
    for before, after in pairwise(values):
        if after < before:
            raise ValueError(f"{key} must run from least to greatest, but {after:g} follows {before:g}")


def check_corners(least_min: float, likeliest_min: float, greatest_min: float) -> None:
    """Raise ValueError unless the three times make a triangular distribution."""
    if not least_min <= likeliest_min <= greatest_min:
        raise ValueError(
            "least_min, likeliest_min and greatest_min must be in that order, "
            f"but are {least_min:g}, {likeliest_min:g} and {greatest_min:g}"
        )
    if not greatest_min:
        raise ValueError("greatest_min must be above 0")


class Wagons(Spread):
    """A train's length. Draws are rounded to a whole number of at least 1."""

    sd_key: ClassVar[str] = "sd"
    shorthand_key: ClassVar[str | None] = "mean"

    mean: Annotated[float, Field(ge=1, le=MAX_WAGONS)] = Field(
        description="The mean number of wagons, from 1 to 2,000."
    )
    sd: Annotated[float, Field(ge=0, le=MAX_WAGONS)] | None = Field(
        None, description="For normal: the standard deviation, in wagons."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"mean": given} if isinstance(given, int | float) else given
