"""The scenario's `[sizing]` and `[costs]` tables."""

from typing import Annotated

from pydantic import Field, field_validator

from fastyard.config import NonNegative, Positive, Section, Share

Probability = Annotated[float, Field(gt=0, lt=1)]


class Sizing(Section):
    """What makes a design acceptable, and how satisfying it is."""

    utilisation: Annotated[list[Share], Field(min_length=2, max_length=2)] = [0.4, 0.9]
    stay_factor: Annotated[list[Positive], Field(min_length=2, max_length=2)] = [1.0, 1.5]
    max_crew_wait_h: Positive = 1.0
    max_tippler_wait_h: Positive = 1.0
    max_tracks: Positive | None = None
    track_service_level: Probability = 0.95
    # A finite yard confirms a track count if it adds at most this share to the mean stay.
    max_stay_increase: Positive = 0.05
    confidence: Probability = 0.95
    # Draws of `[uncertainty]`, each simulated in one replication of `trains_per_draw` trains.
    uncertainty_draws: Annotated[int, Field(ge=1, le=100_000)] = 256
    trains_per_draw: Annotated[int, Field(ge=100, le=1_000_000_000)] = 20_000
    # Trains drawn by the paper's procedure. With fewer, chance decides some of the example's designs.
    paper_draws: Annotated[int, Field(ge=1, le=5_000_000)] = 200_000

    @field_validator("utilisation", "stay_factor")
    @classmethod
    def _rising(cls, bounds: list[float]) -> list[float]:
        if bounds[0] >= bounds[1]:
            raise ValueError(f"{bounds} must be a lower bound, then a higher one")
        return bounds


class Costs(Section):
    """Prices in any one currency."""

    crew_per_year: NonNegative = 0
    tippler_per_year: NonNegative = 0
    track_per_year: NonNegative = 0
    train_per_h: NonNegative = 0
