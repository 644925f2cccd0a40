"""How a scenario file describes a random quantity. Parameters describe the quantity, never its logarithm."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from fastyard.config import Section

MAX_MINUTES = 525_600  # a year
MAX_WAGONS = 2_000

Dist = Literal["fixed", "exponential", "normal", "lognormal", "gamma", "weibull"]
Minutes = Annotated[float, Field(ge=0, le=MAX_MINUTES)]
Cv = Annotated[float, Field(ge=0, le=10)]

_WITH_CV = ("lognormal", "gamma", "weibull")


class Spread(Section):
    """A shape around a mean that is given elsewhere: `normal` takes a deviation, the skewed shapes a `cv`."""

    sd_key: ClassVar[str] = "sd_min"

    dist: Dist = "fixed"
    cv: Cv | None = None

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
            takes = f"takes {min(needed)}" if needed else "has no parameter"
            raise ValueError(f'dist = "{self.dist}" {takes}, so {min(extra)} does not apply')
        if missing := needed - given:
            raise ValueError(f'dist = "{self.dist}" needs {min(missing)}')
        return self


class TimeSpread(Spread):
    """The shape of a time."""

    sd_min: Minutes | None = None


class Wagons(Spread):
    """A train's length. Draws are rounded to a whole number of at least 1."""

    sd_key: ClassVar[str] = "sd"
    shorthand_key: ClassVar[str | None] = "mean"

    mean: Annotated[float, Field(ge=1, le=MAX_WAGONS)]
    sd: Annotated[float, Field(ge=0, le=MAX_WAGONS)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"mean": given} if isinstance(given, int | float) else given
