"""The coal port's scenario file."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from fastyard.config import Document, NonNegative, Section, as_scenario
from fastyard.config.keys import leaves, plain_copy
from fastyard.files import PathLike
from fastyard.port.criteria import Costs, Growth, Sizing
from fastyard.port.distributions import MAX_MINUTES, OWN_TIMES, Minutes, TimeDist, TimeSpread, Wagons
from fastyard.sweep.model import RunSettings

MAX_SERVERS = 1_000
MAX_TRACKS = 10_000
MAX_TRAINS = 1_000_000_000
MAX_CLASSES = 16
MAX_SHUTDOWNS = 8
MAX_SETS = 2_000
MAX_DAYS = 7_300
WEEK_MIN = 7 * 24 * 60

Servers = Annotated[int, Field(ge=1, le=MAX_SERVERS)]
Roster = Annotated[list[Annotated[int, Field(ge=0, le=MAX_SERVERS)]], Field(min_length=24, max_length=24)]
Tonnes = Annotated[float, Field(gt=0, le=1e6)]
Hours = Annotated[float, Field(ge=0.01, le=1e6)]
Days = Annotated[float, Field(ge=0, le=MAX_DAYS)]
Factor = Annotated[float, Field(ge=0.01, le=100)]


class Demand(Section):
    """The traffic, as a yearly tonnage or as a rate of trains."""

    mt_per_year: Annotated[float, Field(gt=0, le=1e6)] | None = Field(
        None, description="The coal to unload, in millions of tonnes a year."
    )
    trains_per_h: Annotated[float, Field(gt=0, le=1e6)] | None = Field(
        None, description="The mean number of trains an hour."
    )
    operating_days: Annotated[float, Field(ge=1, le=366)] = Field(
        365, description="The days of the year over which the tonnage arrives, from 1 to 366."
    )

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

    share: Annotated[float, Field(ge=0, le=1e9)] = Field(
        description="This class's share of the trains. Shares are weights: 3 and 1 mean 75% and 25%."
    )
    wagons: Wagons = Field(description="The length of this class's trains, in wagons.")
    tonnes_per_wagon: Tonnes | None = Field(
        None,
        description="The load of this class's wagons, in tonnes. Unset, it is `trains.tonnes_per_wagon`.",
    )


class Trains(Section):
    """One length for all trains, or a mix of named classes."""

    wagons: Wagons | None = Field(
        None,
        description="The length of a train, in wagons. Write `wagons = 50` if all trains are alike, or "
        "give this table for a length that varies.",
    )
    classes: Annotated[dict[str, TrainClass], Field(min_length=1, max_length=MAX_CLASSES)] | None = Field(
        None, description="Up to 16 kinds of train, each under a name of your choice."
    )
    tonnes_per_wagon: Tonnes = Field(description="The load of one wagon, in tonnes.")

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
    """Independent gaps or booked slots, on a clock that runs faster at busy times; or weeks from a log."""

    dist: TimeDist | Literal["weeks", "slots"] = Field(  # type: ignore[assignment]
        description='The distribution of the gaps between trains; or "weeks", to draw whole weeks from '
        '`weeks_min`; or "slots", for evenly spaced slots that each train misses by a normal error of '
        "`sd_min`."
    )
    by_hour: Annotated[list[NonNegative], Field(min_length=24, max_length=24)] | None = Field(
        None,
        description="The relative rate of trains in each of the 24 hours, from midnight. An hour with 2 "
        "gets twice the trains of an hour with 1.",
    )
    by_weekday: Annotated[list[NonNegative], Field(min_length=7, max_length=7)] | None = Field(
        None, description="The relative rate of trains on each of the 7 days, from Monday."
    )
    by_month: Annotated[list[NonNegative], Field(min_length=12, max_length=12)] | None = Field(
        None,
        description="The relative rate of trains in each of the 12 months, from January. The yearly number "
        "of trains stays the same.",
    )
    weeks_min: list[list[Annotated[float, Field(ge=0, lt=WEEK_MIN)]]] | None = Field(
        None,
        repr=False,
        description='For "weeks": a list of recorded weeks, each a list of arrivals in minutes from '
        "Monday at 00:00. `fastyard calibrate` writes it. The demand may be up to 1,000 times "
        "that of these weeks.",
    )

    @classmethod
    def _parameters_of(cls, dist: object) -> set[str]:
        return {"weeks": {"weeks_min"}, "slots": {"sd_min"}}.get(str(dist)) or super()._parameters_of(dist)

    @classmethod
    def _parameters(cls) -> set[str]:
        return super()._parameters() | {"weeks_min"}

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        rhythm = {"by_hour", "by_weekday", "by_month"} if (key, value) == ("dist", "weeks") else set()
        return super().displaced_by(key, value) | rhythm

    @field_validator("by_hour", "by_weekday", "by_month", "weeks_min")
    @classmethod
    def _has_traffic(cls, values: list[Any] | None) -> list[Any] | None:
        if values is not None and not any(values):
            raise ValueError("no train would ever arrive; at least one entry must hold traffic")
        return values

    @model_validator(mode="after")
    def _one_rhythm(self) -> Self:
        if self.dist == "weeks" and (self.by_hour or self.by_weekday or self.by_month):
            raise ValueError(
                "resampled weeks have their own rhythm, so by_hour, by_weekday and by_month do not apply"
            )
        return self


class Service(TimeSpread):
    """A time whose mean is `base_min + per_wagon_min * wagons`. A mean of zero skips the service.

    A triangular or empirical service needs neither key, since its own times have a mean.
    """

    mean_keys: ClassVar[tuple[str, ...]] = ("base_min", "per_wagon_min")

    base_min: Minutes = Field(0, description="The part of the mean time that every train takes, in minutes.")
    per_wagon_min: Minutes = Field(0, description="The time that each wagon adds to the mean, in minutes.")
    factor_by_month: Annotated[list[Factor], Field(min_length=12, max_length=12)] | None = Field(
        None,
        description="What the time is multiplied by in each of the 12 months, from January: from 0.01 to "
        "100. The month is that in which the train is due.",
    )


class Yard(Section):
    """The yard's equipment and staff."""

    crews: Servers = Field(description="The number of crews, from 1 to 1,000.")
    tipplers: Servers = Field(description="The number of tipplers, from 1 to 1,000.")
    tracks: Annotated[int, Field(ge=2, le=MAX_TRACKS)] | None = Field(
        None,
        description="The number of tracks, from 2 to 10,000. Unset, the yard has a track for every train.",
    )
    tracks_for_empties: Annotated[int, Field(ge=1, lt=MAX_TRACKS)] | None = Field(
        None,
        description="How many of the `tracks` loaded trains must leave free for empty trains. At least "
        "one track must remain for loaded trains. Unset, it is 1.",
    )
    crew_priority: Literal["fifo", "departures", "arrivals"] = Field(
        "fifo",
        description='The train that a free crew takes next: "fifo" for the one that has waited longest, '
        '"departures" for empty trains first, or "arrivals" for loaded trains first.',
    )
    departure_crews: Servers | None = Field(
        None,
        description="The number of crews in a second pool, which does every departure service. `crews` "
        "then do only arrival services. Unset, one pool does both.",
    )
    crew_roster: Roster | None = Field(
        None,
        description="The number of crews on duty in each of the 24 hours, from midnight. An hour may have "
        "0. No more than `crews` are ever on duty, so `crews` can still be swept.",
    )
    departure_crew_roster: Roster | None = Field(None, description="The same, for `departure_crews`.")
    changeover_min: Minutes = Field(
        0, description="The time from one train leaving a tippler until the next can enter it, in minutes."
    )
    loop_min: Minutes = Field(
        0,
        description="The time that an empty train runs before it is ready for its departure service, in "
        "minutes.",
    )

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


class _Absence(TimeSpread):
    """A time for which a tippler or a set is away. It needs a mean, unless its distribution lists times."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        (key,) = self.mean_keys
        if getattr(self, key) is None and self.dist not in OWN_TIMES:
            raise ValueError(f"{key} is missing")
        return self


class Breakdowns(_Absence):
    """A tippler fails after `between_h` hours of unloading, on average. `dist` shapes the repair time."""

    mean_keys: ClassVar[tuple[str, ...]] = ("repair_min",)

    between_h: Hours = Field(
        description="The mean time that a tippler unloads between two failures, in hours."
    )
    repair_min: Annotated[float, Field(gt=0, le=MAX_MINUTES)] | None = Field(
        None,
        description="The mean time of a repair, in minutes. It is required, unless the distribution is "
        "triangular or empirical.",
    )


class Stoppages(_Absence):
    """All tipplers stop `between_h` hours after the last stoppage, on average. `dist` shapes its length."""

    mean_keys: ClassVar[tuple[str, ...]] = ("duration_min",)

    between_h: Hours = Field(
        description="The mean time from the end of one stoppage to the start of the next, in hours."
    )
    duration_min: Annotated[float, Field(gt=0, le=MAX_MINUTES)] | None = Field(
        None,
        description="The mean length of a stoppage, in minutes. It is required, unless the distribution "
        "is triangular or empirical.",
    )


class Maintenance(Section):
    """All tipplers stop once a day."""

    start_h: Annotated[float, Field(ge=0, lt=24)] = Field(
        description="The time of day at which the stop begins, in hours: 6.5 is 06:30."
    )
    duration_min: Annotated[float, Field(ge=0, lt=24 * 60)] = Field(
        description="The length of the stop, in minutes. It is under a day, and may run past midnight."
    )


class Shutdown(Section):
    """Each tippler is taken out of service on a fixed plan. It first finishes the train that it has."""

    every_days: Annotated[float, Field(ge=0.1, le=MAX_DAYS)] = Field(
        description="The days from one shutdown of a tippler to its next, from 0.1 to 7,300."
    )
    duration_h: Annotated[float, Field(ge=0, le=24 * MAX_DAYS)] = Field(
        description="The length of a shutdown, in hours. It is shorter than `every_days`."
    )
    first_day: Days = Field(
        0, description="When the first tippler's shutdown begins, in days from 00:00 on 1 January."
    )
    apart_days: Days | None = Field(
        None,
        description="The days from one tippler's shutdown to the next tippler's. Unset, they are spread "
        "evenly: `every_days / yard.tipplers`.",
    )
    together: bool = Field(False, description="Whether all the tipplers are shut down at once.")

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        return (
            {"apart_days"} if key == "together" and value else {"together"} if key == "apart_days" else set()
        )

    @model_validator(mode="after")
    def _tipplers_run_in_between(self) -> Self:
        check_shutdown(self.every_days, self.duration_h)
        if self.together and self.apart_days:
            raise ValueError(
                "together = true shuts all the tipplers down at once, so apart_days does not apply"
            )
        return self


def check_shutdown(every_days: float, duration_h: float) -> None:
    """Raise ValueError unless a tippler is back in service before its next shutdown."""
    if duration_h >= 24 * every_days:
        raise ValueError(
            f"duration_h = {duration_h:g} must be shorter than every_days = {every_days:g}, which is "
            f"{24 * every_days:g} hours, or the tipplers would never run"
        )


class Fleet(_Absence):
    """The train sets that serve the port. `dist` shapes the time for which a set is away."""

    mean_keys: ClassVar[tuple[str, ...]] = ("away_h",)

    sets: Annotated[int, Field(ge=1, le=MAX_SETS)] = Field(
        description="The number of train sets that serve the port, from 1 to 2,000."
    )
    away_h: Annotated[float, Field(gt=0, le=MAX_MINUTES / 60)] | None = Field(
        None,
        description="The mean time from a set's departure until it is back, loaded, in hours. It is "
        "required, unless the distribution is triangular or empirical.",
    )


class Run(RunSettings):
    """How long to simulate. `trains` are measured in each replication, after the warm-up."""

    trains: Annotated[int, Field(ge=1, le=MAX_TRAINS)] = Field(
        100_000,
        description="The number of trains measured in each replication, up to a billion. Where a part of a "
        "week, a year or another cycle would bias the results, it is rounded up to whole turns.",
    )
    warmup_trains: Annotated[int, Field(ge=0, le=MAX_TRAINS)] | None = Field(
        None,
        description="The number of trains that each replication runs before it starts to measure. Unset, "
        "fastyard works it out from the loads.",
    )


class Scenario(Document):
    """A coal port, its traffic, and what to ask about it. `load_scenario` reads one from a TOML file.

    Each attribute is a table of that file, and docs/scenario.md lists their keys. A scenario cannot be
    changed: `with_values` makes a copy with other values.

    Attributes
    ----------
    name : str or None
        A title for results and reports.
    demand, trains, arrivals
        The traffic: how much there is, the length and load of a train, and the gaps between trains.
    arrival_service, unloading, departure_service
        The three services of each train, in minutes.
    yard
        The crews, tipplers and tracks, and the rules by which they work.
    breakdowns, stoppages, maintenance, shutdowns
        What stops the tipplers. Each may be None.
    fleet
        The train sets, or None if a train comes whenever one is due.
    run
        How many trains and replications to simulate, and the seed.
    sizing, costs
        The limits, goals and prices by which `size` chooses a design. `costs` may be None.
    options, plan
        The named changes that `compare` tries, and the years for which `plan` provides. Each may be None.
    sweep, uncertainty : dict
        The keys to vary in a sweep, and the keys whose values are in doubt.

    Examples
    --------
    >>> larger = load_scenario("coal-port").with_values({"yard.tipplers": 6})
    >>> larger.yard.crews, larger.yard.tipplers
    (4, 6)
    >>> type(larger.yard).model_fields["tipplers"].description
    'The number of tipplers, from 1 to 1,000.'
    """

    model: Literal["port"] = Field("port", description="The model that the file is for.")
    name: str | None = Field(None, description="A title for results and reports.")
    demand: Demand = Field(
        description="The traffic. Give either `mt_per_year` or `trains_per_h`. It must come to at least "
        "one train a year."
    )
    trains: Trains = Field(
        description="The length and load of the trains. Give either `wagons` or `classes`."
    )
    arrivals: Arrivals = Field(
        description="The gaps between one train and the next. Their mean follows from the demand."
    )
    arrival_service: Service = Field(
        description="A crew's work on a loaded train. Its mean is `base_min + per_wagon_min × wagons`. An "
        "empty table skips the service."
    )
    unloading: Service = Field(description="A tippler's work on a train.")
    departure_service: Service = Field(description="A crew's work on an empty train.")
    yard: Yard = Field(description="The crews, tipplers and tracks, and the rules by which they work.")
    breakdowns: Breakdowns | None = Field(
        None,
        description="Optional: failures of single tipplers. The distribution is that of the repair time.",
    )
    stoppages: Stoppages | None = Field(
        None,
        description="Optional: random stops of all the tipplers at once. The distribution is that of a "
        "stop's length.",
    )
    maintenance: Maintenance | None = Field(None, description="Optional: a daily stop of all the tipplers.")
    shutdowns: Annotated[dict[str, Shutdown], Field(max_length=MAX_SHUTDOWNS)] | None = Field(
        None,
        description="Optional: up to 8 planned shutdowns of the tipplers, each under a name of your choice.",
    )
    fleet: Fleet | None = Field(
        None,
        description="Optional: a limited number of train sets. A train then arrives when it is due and a set "
        "is back, whichever is later.",
    )
    run: Run = Field(default_factory=Run, description="How much to simulate.")
    sizing: Sizing = Field(
        default_factory=Sizing, description="The limits and goals by which `fastyard size` chooses a design."
    )
    costs: Costs | None = Field(
        None,
        description="Optional: prices, in any one currency. With any price, sizing also finds the "
        "cheapest design.",
    )
    options: dict[str, dict[str, Any]] | None = Field(
        None,
        description="Optional: up to 100 sets of changes for `fastyard compare`, each under a name of your "
        'choice. They are written like `--set`, as in `"yard.tipplers" = 4`.',
    )
    plan: Growth | None = Field(None, description="Optional: the years for which `fastyard plan` provides.")

    @field_validator("options")
    @classmethod
    def _dotted_changes(cls, options: dict[str, dict[str, Any]] | None) -> dict[str, dict[str, Any]] | None:
        """Undo the nesting that TOML gives to an unquoted `yard.crews = 5`, and spell None as TOML must."""
        dotted: dict[str, dict[str, Any]] = {name: {} for name in options or {}}
        for name, changes in plain_copy(options or {}).items():
            for key, value in changes.items():
                pairs = [(key, value)] if "." in key or not value else leaves({key: value})
                dotted[name] |= {key: "none" if value is None else value for key, value in pairs}
        return dotted or None


def with_run(scenario: Scenario, trains: int, replications: int) -> Scenario:
    """The scenario with a plain run of that length. It keeps its seed."""
    run = Run(trains=trains, replications=replications, seed=scenario.run.seed)
    return scenario.model_copy(update={"run": run})


def load_scenario(
    source: Scenario | PathLike = "coal-port", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a coal-port scenario, and change some of its keys.

    Parameters
    ----------
    source : str, path or Scenario
        The name of a built-in example, the path of a TOML file, or a scenario that is already loaded.
    overrides : mapping, optional
        Values to set, by dotted key, in the unit that the key's name ends in. None unsets a key.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        If the file cannot be read or is for another model, a key is unknown, or a value is out of range.

    Examples
    --------
    >>> scenario = load_scenario("coal-port", {"demand.mt_per_year": 60, "yard.tracks": 9})
    >>> scenario.demand.mt_per_year, scenario.yard.tracks
    (60.0, 9)
    """
    return as_scenario(Scenario, source, overrides)
