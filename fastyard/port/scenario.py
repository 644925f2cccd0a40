"""The coal port's scenario file."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from fastyard.config import Document, NonNegative, Positive, Section, Share, load
from fastyard.files import PathLike
from fastyard.port.distributions import MAX_MINUTES, OWN_TIMES, Minutes, TimeDist, TimeSpread, Wagons
from fastyard.sweep.model import RunSettings

Probability = Annotated[float, Field(gt=0, lt=1)]

MAX_SERVERS = 1_000
MAX_TRACKS = 10_000
MAX_TRAINS = 1_000_000_000
MAX_CLASSES = 16
WEEK_MIN = 7 * 24 * 60

Servers = Annotated[int, Field(ge=1, le=MAX_SERVERS)]
Roster = Annotated[list[Annotated[int, Field(ge=0, le=MAX_SERVERS)]], Field(min_length=24, max_length=24)]
Tonnes = Annotated[float, Field(gt=0, le=1e6)]
Hours = Annotated[float, Field(ge=0.01, le=1e6)]


class Sizing(Section):
    """What makes a design acceptable, and how satisfying it is."""

    utilisation: Annotated[list[Share], Field(min_length=2, max_length=2)] = [0.4, 0.9]
    stay_factor: Annotated[list[Positive], Field(min_length=2, max_length=2)] = [1.0, 1.5]
    max_crew_wait_h: Positive = 1.0
    max_tippler_wait_h: Positive = 1.0
    max_tracks: Positive | None = None
    track_service_level: Probability = 0.95
    # The yard to build adds at most this share to the mean stay, and holds at most this share of trains
    # outside.
    max_stay_increase: Positive = 0.05
    max_held_outside: Annotated[float, Field(gt=0, le=1)] = 0.05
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


class Demand(Section):
    """The traffic, as a yearly tonnage or as a rate of trains."""

    mt_per_year: Annotated[float, Field(gt=0, le=1e6)] | None = None
    trains_per_h: Annotated[float, Field(gt=0, le=1e6)] | None = None
    operating_days: Annotated[float, Field(ge=1, le=366)] = 365

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        return {"mt_per_year": {"trains_per_h"}, "trains_per_h": {"mt_per_year"}}.get(key, set())

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.mt_per_year is None) == (self.trains_per_h is None):
            raise ValueError("give exactly one of mt_per_year and trains_per_h")
        return self


class TrainClass(Section):
    """One kind of train in a mix. Shares are weights: they need not add up to 1."""

    share: Annotated[float, Field(ge=0, le=1e9)]
    wagons: Wagons
    tonnes_per_wagon: Tonnes | None = None


class Trains(Section):
    """One length for all trains, or a mix of named classes."""

    wagons: Wagons | None = None
    classes: Annotated[dict[str, TrainClass], Field(min_length=1, max_length=MAX_CLASSES)] | None = None
    tonnes_per_wagon: Tonnes

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        return {"wagons": {"classes"}, "classes": {"wagons"}}.get(key, set())

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if (self.wagons is None) == (self.classes is None):
            raise ValueError("give exactly one of wagons and classes")
        if self.classes and not any(kind.share for kind in self.classes.values()):
            raise ValueError("at least one class needs a share above 0")
        return self


class Arrivals(TimeSpread):
    """Independent gaps, on a clock that may run faster at busy hours; or whole weeks resampled from a log."""

    dist: TimeDist | Literal["weeks"]  # type: ignore[assignment]
    by_hour: Annotated[list[NonNegative], Field(min_length=24, max_length=24)] | None = None
    by_weekday: Annotated[list[NonNegative], Field(min_length=7, max_length=7)] | None = None
    weeks_min: list[list[Annotated[float, Field(ge=0, lt=WEEK_MIN)]]] | None = Field(None, repr=False)

    @classmethod
    def _parameters_of(cls, dist: object) -> set[str]:
        return {"weeks_min"} if dist == "weeks" else super()._parameters_of(dist)

    @classmethod
    def _parameters(cls) -> set[str]:
        return super()._parameters() | {"weeks_min"}

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        rhythm = {"by_hour", "by_weekday"} if (key, value) == ("dist", "weeks") else set()
        return super().displaced_by(key, value) | rhythm

    @field_validator("by_hour", "by_weekday", "weeks_min")
    @classmethod
    def _has_traffic(cls, values: list[Any] | None) -> list[Any] | None:
        if values is not None and not any(values):
            raise ValueError("no train would ever arrive; at least one entry must hold traffic")
        return values

    @model_validator(mode="after")
    def _one_rhythm(self) -> Self:
        if self.dist == "weeks" and (self.by_hour or self.by_weekday):
            raise ValueError("resampled weeks have their own rhythm, so by_hour and by_weekday do not apply")
        return self


class Service(TimeSpread):
    """A time whose mean is `base_min + per_wagon_min * wagons`. A mean of zero skips the service.

    A triangular or empirical service needs neither key, since its own times have a mean.
    """

    mean_keys: ClassVar[tuple[str, ...]] = ("base_min", "per_wagon_min")

    base_min: Minutes = 0
    per_wagon_min: Minutes = 0


class Yard(Section):
    """The station's equipment and staff."""

    crews: Servers
    tipplers: Servers
    tracks: Annotated[int, Field(ge=2, le=MAX_TRACKS)] | None = None
    tracks_for_empties: Annotated[int, Field(ge=1, lt=MAX_TRACKS)] | None = None  # unset stands for 1
    crew_priority: Literal["fifo", "departures", "arrivals"] = "fifo"
    departure_crews: Servers | None = None
    crew_roster: Roster | None = None
    departure_crew_roster: Roster | None = None
    changeover_min: Minutes = 0
    loop_min: Minutes = 0

    @field_validator("crew_roster", "departure_crew_roster")
    @classmethod
    def _someone_works(cls, roster: list[int] | None) -> list[int] | None:
        if roster is not None and not any(roster):
            raise ValueError("nobody is ever on duty; at least one hour needs a crew")
        return roster

    @model_validator(mode="after")
    def _roster_has_its_pool(self) -> Self:
        if self.departure_crew_roster and self.departure_crews is None:
            raise ValueError("departure_crew_roster needs departure_crews")
        return self

    @model_validator(mode="after")
    def _loaded_trains_have_a_track(self) -> Self:
        kept = self.tracks_for_empties or 1
        if self.tracks is None and kept > 1:
            raise ValueError(
                "tracks_for_empties needs tracks, since an unlimited yard has room for every train"
            )
        if self.tracks is not None and kept >= self.tracks:
            raise ValueError(
                f"tracks_for_empties = {kept} leaves none of the {self.tracks} tracks for loaded trains; "
                f"it can be from 1 to {self.tracks - 1}"
            )
        return self


class _Interruption(TimeSpread):
    """A stop of the tipplers. Its mean length is needed, unless its distribution lists times of its own."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        (key,) = self.mean_keys
        if getattr(self, key) is None and self.dist not in OWN_TIMES:
            raise ValueError(f"{key} is missing")
        return self


class Breakdowns(_Interruption):
    """A tippler fails after `between_h` hours of unloading, on average. `dist` shapes the repair time."""

    mean_keys: ClassVar[tuple[str, ...]] = ("repair_min",)

    between_h: Hours
    repair_min: Annotated[float, Field(gt=0, le=MAX_MINUTES)] | None = None


class Stoppages(_Interruption):
    """All tipplers stop `between_h` hours after the last stoppage, on average. `dist` shapes its length."""

    mean_keys: ClassVar[tuple[str, ...]] = ("duration_min",)

    between_h: Hours
    duration_min: Annotated[float, Field(gt=0, le=MAX_MINUTES)] | None = None


class Maintenance(Section):
    """All tipplers stop once a day."""

    start_h: Annotated[float, Field(ge=0, lt=24)]
    duration_min: Annotated[float, Field(ge=0, lt=24 * 60)]


class Run(RunSettings):
    """How long to simulate. `trains` are measured in each replication, after the warm-up."""

    trains: Annotated[int, Field(ge=1, le=MAX_TRAINS)] = 100_000
    warmup_trains: Annotated[int, Field(ge=0, le=MAX_TRAINS)] | None = None


class Scenario(Document):
    """A coal-port station, its traffic, and what to ask about it."""

    model: Literal["port"] = "port"
    name: str | None = None
    demand: Demand
    trains: Trains
    arrivals: Arrivals
    arrival_service: Service
    unloading: Service
    departure_service: Service
    yard: Yard
    breakdowns: Breakdowns | None = None
    stoppages: Stoppages | None = None
    maintenance: Maintenance | None = None
    run: Run = Field(default_factory=Run)
    sizing: Sizing = Field(default_factory=Sizing)
    costs: Costs | None = None


def load_scenario(source: PathLike = "coal-port", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a coal-port scenario from a TOML file or a named example, with overrides by dotted key."""
    return load(Scenario, source, overrides)
