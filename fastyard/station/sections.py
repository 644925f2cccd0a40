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

    origin: Name = Field(alias="from")
    destination: Name = Field(alias="to")


class Train(Path):
    """A row of the timetable. `stop_min` runs from its arrival to its earliest departure."""

    train: Name
    kind: Kind | None = None
    planned_arrival_min: Instant
    stop_min: Minutes | None = None
    length_m: Metres | None = None
    partner: Name | None = None
    recorded_departure_min: Instant | None = None
    track: Name | None = Field(None, description="The only track that the train may take.")
    arrival_route: Name | None = Field(None, description="The only route by which it may arrive.")
    shunt_out_route: Name | None = Field(
        None, description="The only route for the outward half of its shunt."
    )
    shunt_in_route: Name | None = Field(None, description="The only route for the inward half of its shunt.")
    departure_route: Name | None = Field(None, description="The only route by which it may depart.")


class Track(Section):
    """A track between the throats."""

    length_m: Metres


class Line(Section):
    """A way into the station. A depot, or a locomotive waiting track, is for light locomotives only."""

    headway_min: Minutes | None = None
    single_track: bool = False
    section_run_min: Minutes | None = None
    depot: bool = False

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


class Route(Section):
    """One way across a throat, between a line and a track."""

    name: Name
    line: Name
    track: Name
    switch_groups: list[Name] = Field(default_factory=list)


class Throat(Section):
    """One end of the station: a graph from which routes are derived, or the routes themselves."""

    links: dict[str, list[Name]] | None = None
    switch_length_m: dict[str, Metres] | None = None
    routes: list[Route] | None = None
    conflicts: dict[str, list[Name]] | None = None
    parallel: dict[str, list[Name]] | None = None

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

    left: Throat | None = None
    right: Throat | None = None


class Priority(Section):
    """Tracks in the order in which a train tries them."""

    fixed: Annotated[list[Name], Field(min_length=1)]
    flexible: list[Name] = Field(default_factory=list)


class PathTracks(Path):
    """The tracks of one path. `stopping` is for every kind but passing, and each stands in for the other."""

    passing: Priority | None = None
    stopping: Priority | None = None


class Moves(Section):
    """How long each move occupies its route, and the least time between like moves on one line."""

    arrival_min: MoveMinutes
    departure_min: MoveMinutes
    shunt_min: MoveMinutes = 3
    locomotive_min: MoveMinutes = 2
    headway_min: Minutes = 0


class Shares(Section):
    """How the standing time of a chain is split among its operations."""

    inspect: Weight = 4
    tail_work: Weight = 1
    attach_locomotive: Weight = 2
    detach_locomotive: Weight = 1
    couple: Weight = 2


class Operations(Section):
    """Whole chains, from the arrival (of the later unit) to the earliest departure."""

    reversal_min: Minutes | None = None
    combination_min: Minutes | None = None
    shares: Shares = Field(default_factory=Shares)


class Trains(Section):
    """What holds for a train unless the timetable says otherwise."""

    length_m: Metres | None = None


class Maintenance(Section):
    """The daily window in which no route may be occupied. It may span midnight."""

    start_min: TimeOfDay
    end_min: TimeOfDay

    @property
    def duration_min(self) -> float:
        """The window's length."""
        return self.end_min - self.start_min + (DAY_MIN if self.end_min < self.start_min else 0)


class Demand(Section):
    """Thins the timetable, or adds trains to it in the mix of `[capacity]`."""

    trains_per_day: Annotated[float, Field(ge=1, le=MAX_TRAINS_PER_DAY)] | None = None


class Variation(Section):
    """What chance does to a day, and the delay up to which a departure counts as on time."""

    late_share: Share = 0
    late_mean_min: Annotated[float, Field(ge=0, le=DAY_MIN)] = 10
    work_cv: Annotated[float, Field(ge=0, le=5)] = 0
    on_time_min: Minutes = 15


class Service(Path):
    """A sort of train to insert, and its share of the inserted trains."""

    kind: OrdinaryKind | None = None
    share: Weight = 1
    stop_min: Minutes | None = None
    length_m: Metres | None = None


class Capacity(Section):
    """What to insert, and how hard to search."""

    mix: Annotated[list[Service], Field(min_length=1, max_length=200)] | None = None
    keep_mix: bool = True
    cyclic: bool = Field(
        True,
        description="Whether the timetable repeats, so that no train may be delayed on a later day either.",
    )
    buffer_min: Minutes = 0
    orders: Annotated[int, Field(ge=1, le=100_000)] = 8
    rounds: Annotated[int, Field(ge=1, le=10_000_000)] | None = None
    punctuality: Annotated[float, Field(gt=0, le=1)] = 0.9


class Run(RunSettings):
    """The clock. With `days`, a one-day timetable is repeated."""

    replications: Replications = 200
    step_min: Annotated[float, Field(ge=0.05, le=60)] = 1
    days: Annotated[int, Field(ge=1, le=MAX_DAYS)] = 1
    horizon_min: Annotated[float, Field(gt=0, le=MAX_HORIZON_MIN)] | None = None
    jam_min: Annotated[float, Field(gt=0, le=MAX_DURATION_MIN)] = 120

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

    model: Literal["station"] = "station"
    name: str | None = None
    tracks: Annotated[dict[str, Track], Field(min_length=1, max_length=MAX_TRACKS)]
    lines: Annotated[dict[str, Line], Field(min_length=1, max_length=MAX_LINES)]
    throats: Throats
    paths: list[PathTracks] = Field(default_factory=list)
    moves: Moves
    operations: Operations = Field(default_factory=Operations)
    trains: Trains = Field(default_factory=Trains)
    maintenance: Maintenance | None = None
    demand: Demand = Field(default_factory=Demand)
    variation: Variation | None = None
    capacity: Capacity = Field(default_factory=Capacity)
    run: Run = Field(default_factory=Run)
