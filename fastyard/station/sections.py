"""The tables of a station file."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fastyard.config import Document, Section, Share
from fastyard.sweep.model import Replications, RunSettings

DAY_MIN = 24 * 60
MAX_DAYS = 3_660
MAX_HORIZON_MIN = MAX_DAYS * DAY_MIN
MAX_DURATION_MIN = 14 * DAY_MIN
MAX_TRAINS_PER_DAY = 5_000
MAX_TRACKS = 200
MAX_LINES = 100
ANY_TRACK = "*"  # under `from` or `to`, for a train that starts or ends on whichever track is free


def _number_as_name(value: object) -> object:
    """Switch groups and trains are often numbered."""
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _clock_as_minutes(value: object) -> object:
    if not isinstance(value, str):
        return value
    clock = re.fullmatch(r"(\d{1,5}):([0-5]\d)", value.strip())
    if not clock:
        raise ValueError(f'{value!r} is neither a number of minutes nor a time such as "05:30"')
    return 60 * int(clock[1]) + int(clock[2])


Name = Annotated[str, Field(min_length=1, max_length=100), BeforeValidator(_number_as_name)]
Minutes = Annotated[float, Field(ge=0, le=MAX_DURATION_MIN)]
MoveMinutes = Annotated[float, Field(gt=0, le=DAY_MIN / 2)]
Metres = Annotated[float, Field(gt=0, le=100_000)]
Weight = Annotated[float, Field(gt=0, le=1e6)]
Instant = Annotated[float, Field(ge=0, le=MAX_HORIZON_MIN), BeforeValidator(_clock_as_minutes)]
TimeOfDay = Annotated[float, Field(ge=0, le=DAY_MIN), BeforeValidator(_clock_as_minutes)]

OrdinaryKind = Literal["passing", "stopping", "reversing", "originating", "terminating"]
Kind = Literal[
    "passing", "stopping", "reversing", "front_unit", "rear_unit", "locomotive", "originating", "terminating"
]


class Path(Section):
    """The lines that a train comes from and leaves by, or the track where it starts or ends."""

    origin: Name = Field(
        alias="from",
        description="The line by which the train comes in. For a train that starts in the station, its "
        "track, or `*` for any.",
    )
    destination: Name = Field(
        alias="to",
        description="The line by which the train leaves. For a train that ends in the station, its track, "
        "or `*` for any.",
    )


class Train(Path):
    """A row of the timetable. `stop_min` runs from its arrival to its earliest departure."""

    train: Name = Field(
        description="The train's name, which no other train may have. A table with no such column numbers "
        "its trains by the lines of the file."
    )
    kind: Kind | None = Field(
        default=None,
        description="`passing`, `stopping`, `reversing`, `front_unit`, `rear_unit`, `locomotive`, "
        "`originating` or `terminating`. By default it follows from the other columns.",
    )
    planned_arrival_min: Instant = Field(
        description='When the train is due, in minutes after 00:00 or as a time such as `"05:30"`.'
    )
    stop_min: Minutes | None = Field(
        default=None,
        description="The minutes from its arrival to its earliest departure. It replaces the time in "
        "`[operations]`. If both units of a pair have one, the longer holds.",
    )
    length_m: Metres | None = Field(
        default=None, description="The train's length in metres. The default is `trains.length_m`."
    )
    partner: Name | None = Field(
        default=None,
        description="The other unit of a pair. It is enough for one of the two to name the other.",
    )
    recorded_departure_min: Instant | None = Field(
        default=None,
        description="When the train really left, in minutes after 00:00, to compare with the simulation. "
        "For a pair, give it on the front unit's row.",
    )
    track: Name | None = Field(default=None, description="The only track that the train may take.")
    arrival_route: Name | None = Field(
        default=None, description="The only route by which the train may arrive."
    )
    shunt_out_route: Name | None = Field(
        default=None, description="The only route for the outward half of its shunt."
    )
    shunt_in_route: Name | None = Field(
        default=None, description="The only route for the inward half of its shunt."
    )
    departure_route: Name | None = Field(
        default=None, description="The only route by which the train may depart."
    )


class Track(Section):
    """A track between the throats."""

    length_m: Metres = Field(description="The length of the longest train that the track holds, in metres.")


class Line(Section):
    """A way into the station. A depot, or a locomotive waiting track, is for light locomotives only."""

    headway_min: Minutes | None = Field(
        default=None,
        description="This line's own headway, in minutes. The default is `moves.headway_min`, or on a "
        "single track `section_run_min` if that is longer.",
    )
    single_track: bool = Field(
        default=False, description="Whether the section to the next station is single track."
    )
    section_run_min: Minutes | None = Field(
        default=None, description="The running time to the next station, in minutes. A single track needs it."
    )
    depot: bool = Field(
        default=False,
        description="Whether this is a depot or a locomotive waiting track, which only light locomotives "
        "use.",
    )

    @model_validator(mode="after")
    def _section_has_its_time(self) -> Self:
        if self.single_track and self.section_run_min is None:
            raise ValueError("single_track needs section_run_min, the run to the next station")
        return self

    def least_gap_min(self, usual_headway_min: float) -> float:
        """The headway in force. With none of its own, a single-track section holds one train at a time."""
        if self.headway_min is not None:
            return self.headway_min
        return max(usual_headway_min, (self.section_run_min or 0) if self.single_track else 0)


class ListedRoute(Section):
    """One way across a throat, between a line and a track."""

    name: Name = Field(description="The route's name.")
    line: Name = Field(description="The line at one end of the route.")
    track: Name = Field(description="The track at its other end.")
    switch_groups: list[Name] = Field(
        default_factory=list, description="The switch groups that the route crosses."
    )


class Throat(Section):
    """One end of the station: a graph from which routes are derived, or the routes themselves."""

    links: dict[str, list[Name]] | None = Field(
        default=None,
        description="For each line and switch group, the switch groups and tracks that it leads to on the "
        "way in.",
    )
    switch_length_m: dict[str, Metres] | None = Field(
        default=None,
        description="The length of each switch group in metres, by which the routes from `links` are "
        "ranked. Give all or none.",
    )
    routes: list[ListedRoute] | None = Field(
        default=None, description="The routes themselves, best first, in place of `links`."
    )
    conflicts: dict[str, list[Name]] | None = Field(
        default=None,
        description="For each route, the routes that it conflicts with. All other pairs may be set together.",
    )
    parallel: dict[str, list[Name]] | None = Field(
        default=None,
        description="For each route, the routes that may be set together with it. All other pairs conflict.",
    )

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.links is None) == (self.routes is None):
            raise ValueError("give either links or routes")
        if self.conflicts is not None and self.parallel is not None:
            raise ValueError("give conflicts or parallel, not both")
        if self.switch_length_m is not None and self.links is None:
            raise ValueError(
                "switch_length_m ranks the routes derived from links; listed routes keep their order"
            )
        return self

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        rivals = {
            "links": {"routes"},
            "routes": {"links", "switch_length_m"},
            "conflicts": {"parallel"},
            "parallel": {"conflicts"},
        }
        return rivals.get(key, set())


class Throats(Section):
    """A terminus has only one."""

    left: Throat | None = Field(default=None, description="The throat at one end of the station.")
    right: Throat | None = Field(default=None, description="The throat at the other end.")


class Priority(Section):
    """Tracks in the order in which a train tries them."""

    fixed: Annotated[list[Name], Field(min_length=1)] = Field(
        description="The usual tracks, in the order in which a train tries them."
    )
    flexible: list[Name] = Field(
        default_factory=list, description="Further tracks, which a train tries when it can have no fixed one."
    )


class PathTracks(Path):
    """The tracks of one path. `stopping` is for every kind but passing, and each stands in for the other."""

    origin: Name = Field(alias="from", description="The line by which the trains come in.")
    destination: Name = Field(alias="to", description="The line by which the trains leave.")
    passing: Priority | None = Field(
        default=None, description="The tracks for passing trains. If this is missing, `stopping` stands in."
    )
    stopping: Priority | None = Field(
        default=None,
        description="The tracks for stopping trains, reversing trains and units. If this is missing, "
        "`passing` stands in.",
    )


class Moves(Section):
    """How long each move occupies its route, and the least time between like moves on one line."""

    arrival_min: MoveMinutes = Field(
        description="The minutes for which an arriving train occupies its route."
    )
    departure_min: MoveMinutes = Field(
        description="The minutes for which a departing train occupies its route."
    )
    shunt_min: MoveMinutes = Field(
        default=3, description="The minutes for which each half of a shunt occupies its route."
    )
    locomotive_min: MoveMinutes = Field(
        default=2, description="The minutes for which a light locomotive occupies its route."
    )
    headway_min: Minutes = Field(
        default=0,
        description="The least time between two arrivals from one line, and between two departures to it, "
        "in minutes.",
    )


class Shares(Section):
    """How the standing time of a chain is split among its operations."""

    inspect: Weight = Field(default=4, description="The weight of each inspection.")
    tail_work: Weight = Field(
        default=1, description="The weight of each spell of work at the tail of the train."
    )
    attach_locomotive: Weight = Field(default=2, description="The weight of attaching a locomotive.")
    detach_locomotive: Weight = Field(default=1, description="The weight of detaching a locomotive.")
    couple: Weight = Field(default=2, description="The weight of coupling two units.")


class Operations(Section):
    """Whole chains, from the arrival (of the later unit) to the earliest departure."""

    reversal_min: Minutes | None = Field(
        default=None,
        description="The minutes from a reversing train's arrival to its earliest departure. It is needed "
        "if such a train has no `stop_min`.",
    )
    combination_min: Minutes | None = Field(
        default=None,
        description="The minutes from the later unit's arrival to the combined train's earliest "
        "departure. It is needed if a pair has no `stop_min`.",
    )
    shares: Shares = Field(
        default_factory=Shares,
        description="A train's standing time is split among its operations in proportion to these weights.",
    )


class TrainDefaults(Section):
    """What holds for a train unless the timetable says otherwise."""

    length_m: Metres | None = Field(
        default=None,
        description="The length in metres of a train or unit that has none of its own. With no length, a "
        "train fits any track.",
    )


class Maintenance(Section):
    """The daily window in which no route may be occupied. It may span midnight."""

    start_min: TimeOfDay = Field(
        description='When the window opens, in minutes after 00:00 or as a time such as `"05:00"`.'
    )
    end_min: TimeOfDay = Field(
        description="When the window closes, written in the same way. It may be after midnight."
    )

    @property
    def duration_min(self) -> float:
        """The window's length."""
        return self.end_min - self.start_min + (DAY_MIN if self.end_min < self.start_min else 0)


class Demand(Section):
    """Thins the timetable, or adds trains to it in the mix of `[capacity]`."""

    trains_per_day: Annotated[float, Field(ge=1, le=MAX_TRAINS_PER_DAY)] | None = Field(
        default=None,
        description="The trains a day to thin or fill the timetable to. Each unit of a pair counts, and "
        "light locomotives do not.",
    )


class Variation(Section):
    """What chance does to a day, and the delay up to which a departure counts as on time."""

    late_share: Share = Field(default=0, description="The share of trains that arrive late, from 0 to 1.")
    late_mean_min: Annotated[float, Field(ge=0, le=DAY_MIN)] = Field(
        default=10, description="The mean lateness of those trains, in minutes."
    )
    work_cv: Annotated[float, Field(ge=0, le=5)] = Field(
        default=0, description="The standard deviation of a train's standing time, as a share of its mean."
    )
    on_time_min: Minutes = Field(
        default=15, description="The greatest delay that counts as on time, in minutes."
    )


class Service(Path):
    """A service to insert, and its share of the inserted trains."""

    kind: OrdinaryKind | None = Field(
        default=None, description="As in the timetable, but units and light locomotives cannot be inserted."
    )
    share: Weight = Field(
        default=1,
        description="This service's weight in the mix. Shares of 2 and 1 give two trains of the first "
        "service for each of the second.",
    )
    stop_min: Minutes | None = Field(
        default=None, description="The minutes from a train's arrival to its earliest departure."
    )
    length_m: Metres | None = Field(
        default=None, description="The trains' length in metres. The default is `trains.length_m`."
    )


class Capacity(Section):
    """What to insert, and how hard to search."""

    mix: Annotated[list[Service], Field(min_length=1, max_length=200)] | None = Field(
        default=None,
        description="The services to insert. The default is the timetable's own mix, each service with "
        "its median stop and length.",
    )
    keep_mix: bool = Field(
        default=True, description="Whether the inserted trains must keep to the shares of the mix."
    )
    cyclic: bool = Field(
        default=True,
        description="Whether the timetable repeats, so that no train may be delayed on a later day "
        "either. Set it to `false` for a one-off day.",
    )
    buffer_min: Minutes = Field(
        default=0, description="The minutes for which a track must be idle before an inserted train."
    )
    orders: Annotated[int, Field(ge=1, le=100_000)] = Field(
        default=8, description="The number of searches. The best result is kept."
    )
    rounds: Annotated[int, Field(ge=1, le=10_000_000)] | None = Field(
        default=None,
        description="The rounds of each search. The default is 4,000, or fewer for a large station or a "
        "fine step. A large station gains from more.",
    )
    punctuality: Annotated[float, Field(gt=0, le=1)] = Field(
        default=0.9, description="The share of departures that must be on time, from 0 to 1."
    )


class Run(RunSettings):
    """The clock. With `days`, a one-day timetable is repeated."""

    replications: Replications = Field(default=200, description="The number of Monte Carlo runs.")
    step_min: Annotated[float, Field(ge=0.05, le=60)] = Field(
        default=1, description="The clock's step in minutes, from 0.05 to 60. It must divide a day evenly."
    )
    days: Annotated[int, Field(ge=1, le=MAX_DAYS)] = Field(
        default=1, description="The number of days for which a one-day timetable is repeated."
    )
    horizon_min: Annotated[float, Field(gt=0, le=MAX_HORIZON_MIN)] | None = Field(
        default=None,
        description="The end of the run in minutes, in place of `days`. The default is the midnight after "
        "the last planned arrival.",
    )
    jam_min: Annotated[float, Field(gt=0, le=MAX_DURATION_MIN)] = Field(
        default=120, description="A wait of more than this many minutes counts as a jam."
    )

    @model_validator(mode="after")
    def _clock_is_sound(self) -> Self:
        steps = DAY_MIN / self.step_min
        if abs(steps - round(steps)) > 1e-6:
            raise ValueError(f"step_min = {self.step_min:g} must divide a day evenly, as 0.5, 1 or 5 do")
        if self.days > 1 and self.horizon_min is not None:
            raise ValueError("give days or horizon_min, not both")
        return self

    @classmethod
    def displaced_by(cls, key: str, value: object) -> set[str]:
        return {"days": {"horizon_min"}, "horizon_min": {"days"}}.get(key, set())


class StationTables(Document):
    """All of a station file but its timetable."""

    model: Literal["station"] = Field(default="station", description="Marks the file as a station.")
    name: str | None = Field(default=None, description="The title of the page.")
    tracks: Annotated[dict[str, Track], Field(min_length=1, max_length=MAX_TRACKS)] = Field(
        description="Each track between the throats, under its name."
    )
    lines: Annotated[dict[str, Line], Field(min_length=1, max_length=MAX_LINES)] = Field(
        description="Each way into the station, under its name."
    )
    throats: Throats = Field(description="The two ends of the station. A terminus has only one.")
    paths: list[PathTracks] = Field(
        default_factory=list, description="The tracks that the trains between two lines may take."
    )
    moves: Moves = Field(description="How long each move through a throat takes.")
    operations: Operations = Field(
        default_factory=Operations, description="How long trains take to reverse and to combine."
    )
    trains: TrainDefaults = Field(
        default_factory=TrainDefaults,
        description="What holds for a train unless the timetable says otherwise.",
    )
    maintenance: Maintenance | None = Field(
        default=None, description="A daily window in which no route may be occupied."
    )
    demand: Demand = Field(default_factory=Demand, description="More or fewer trains than the timetable has.")
    variation: Variation | None = Field(
        default=None, description="Late arrivals and varying work, for the Monte Carlo runs."
    )
    capacity: Capacity = Field(
        default_factory=Capacity, description="What `station capacity` inserts, and how hard it searches."
    )
    run: Run = Field(default_factory=Run, description="The clock, and the number of Monte Carlo runs.")
