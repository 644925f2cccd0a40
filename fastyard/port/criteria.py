"""The `[sizing]`, `[costs]` and `[plan]` tables of a scenario: what makes one yard better than another."""

from itertools import pairwise
from typing import Annotated

from pydantic import Field, field_validator

from fastyard.config import NonNegative, Positive, Section, Share

MAX_PLAN_YEARS = 100

Capital = Annotated[float, Field(ge=0, le=1e18)]
Probability = Annotated[float, Field(gt=0, lt=1)]


class Sizing(Section):
    """What makes a design acceptable, and how satisfying it is."""

    utilisation: Annotated[list[Share], Field(min_length=2, max_length=2)] = Field(
        [0.4, 0.9],
        description="The utilisations, from 0 to 1, at which the crews or the tipplers have a membership "
        "of 0 and of 1.",
    )
    stay_factor: Annotated[list[Positive], Field(min_length=2, max_length=2)] = Field(
        [1.0, 1.5],
        description="The mean stays that have a membership of 1 and of 0. Each is a multiple of the stay "
        "without any waiting, which is the three mean services plus any fixed time such as `yard.loop_min`.",
    )
    max_crew_wait_h: Positive = Field(
        1.0, description="The limit on a train's mean wait for crews, in hours. Its two waits are added."
    )
    max_tippler_wait_h: Positive = Field(
        1.0, description="The limit on a train's mean wait for a tippler, in hours."
    )
    max_fleet_wait_h: Positive = Field(
        2.0, description="The limit on a train's mean wait for a set of the `[fleet]`, in hours."
    )
    max_tracks: Positive | None = Field(
        None, description="The limit on the mean number of occupied tracks. Unset, there is no limit."
    )
    track_service_level: Probability = Field(
        0.95,
        description="The share of the time, between 0 and 1, for which the `tracks` reported for an "
        "unlimited yard must suffice.",
    )
    max_stay_increase: Positive = Field(
        0.05,
        description="How much longer the mean stay may be with the tracks to build than with unlimited "
        "tracks, as a share: 0.05 is 5% longer.",
    )
    max_held_outside: Annotated[float, Field(gt=0, le=1)] = Field(
        0.05,
        description="The greatest share of trains, up to 1, that may wait outside a yard with the tracks to "
        "build.",
    )
    confidence: Probability = Field(
        0.95,
        description="The share of the random draws, between 0 and 1, in which a number of crews, tipplers or "
        "tracks must suffice. It applies to `[uncertainty]` and to the paper's procedure.",
    )
    uncertainty_draws: Annotated[int, Field(ge=1, le=100_000)] = Field(
        256, description="How many sets of inputs to draw from `[uncertainty]`, up to 100,000."
    )
    trains_per_draw: Annotated[int, Field(ge=100, le=1_000_000_000)] = Field(
        20_000,
        description="The trains to simulate for each of those draws and each design, in one replication. "
        "At least 100.",
    )
    # With fewer draws, chance decides some of the example's designs.
    paper_draws: Annotated[int, Field(ge=1, le=5_000_000)] = Field(
        200_000, description="How many trains the paper's procedure draws, up to 5 million."
    )

    @field_validator("utilisation", "stay_factor")
    @classmethod
    def _rising(cls, bounds: list[float]) -> list[float]:
        if bounds[0] >= bounds[1]:
            raise ValueError(f"{bounds} must be a lower bound, then a higher one")
        return bounds


class Costs(Section):
    """Prices in any one currency."""

    currency: Annotated[str, Field(max_length=12)] | None = Field(
        None, description='The sign or code that is written beside sums of money, such as "A$" or "EUR".'
    )
    crew_per_year: NonNegative = Field(
        0, description="The cost of one crew for a year. Departure crews cost the same as the others."
    )
    tippler_per_year: NonNegative = Field(0, description="The cost of one tippler for a year.")
    track_per_year: NonNegative = Field(0, description="The cost of one track for a year.")
    set_per_year: NonNegative = Field(0, description="The cost of one train set of the `[fleet]` for a year.")
    train_per_h: NonNegative = Field(0, description="The cost of each hour of a train's stay.")
    tippler_capital: Capital = Field(
        0, description="The price of adding a tippler. A plan pays it in the year of the addition."
    )
    track_capital: Capital = Field(0, description="The same, for a track.")
    set_capital: Capital = Field(0, description="The same, for a train set.")


class Growth(Section):
    """The demand of the years to come."""

    mt_per_year: Annotated[dict[str, Annotated[float, Field(gt=0, le=1e6)]], Field(min_length=1)] = Field(
        description="The demand in some years, in Mt, as in `{ 2027 = 42, 2036 = 70 }`. It runs in straight "
        "lines between them. The years must be in order, and span at most 100."
    )
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = Field(
        0, description="How much less a cost counts for each year that it is put off, as a share: 0.07 is 7%."
    )

    @field_validator("mt_per_year", mode="before")
    @classmethod
    def _years_in_order(cls, demands: object) -> object:
        if not isinstance(demands, dict):
            raise ValueError("give a demand for each of some years, as in { 2027 = 42, 2036 = 70 }")
        for year in map(str, demands):
            if not (year.isdecimal() and len(year) <= 4):
                raise ValueError(f"{year!r} is not a year, such as 2027")
        years = [int(year) for year in demands]
        for earlier, later in pairwise(years):
            if later <= earlier:
                raise ValueError(f"the years are out of order: {later} comes after {earlier}")
        if years and (span := years[-1] - years[0] + 1) > MAX_PLAN_YEARS:
            raise ValueError(
                f"{years[0]} to {years[-1]} is {span:,} years, and a plan covers at most {MAX_PLAN_YEARS}"
            )
        return dict(zip(map(str, years), demands.values(), strict=True))
