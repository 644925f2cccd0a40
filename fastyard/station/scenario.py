"""A station file: the layout, its rules and a timetable."""

import math
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from fastyard.config import as_scenario, read_toml
from fastyard.config.loading import locate
from fastyard.errors import InputError
from fastyard.files import PathLike
from fastyard.station.clock import clock_text
from fastyard.station.duties import Duties, TrainProfile
from fastyard.station.sections import DAY_MIN, StationTables, Train
from fastyard.station.timetable import MAX_TIMETABLE_ROWS, match_names, read_timetable
from fastyard.tables import TableOptions, TableReading

MAX_TRAINS = 2_000_000


class StationScenario(StationTables):
    """A station and its timetable. Once validated, every train has tracks and routes that it can use.

    Each table of the station file is an attribute, and docs/station-file.md describes every key.

    Examples
    --------
    >>> station = load_station("ciyaowan").with_values({"run.days": 2})
    >>> station.run.days, station.lines["Halagou"].single_track
    (2, True)
    """

    timetable: Annotated[list[Train], Field(max_length=MAX_TIMETABLE_ROWS)] = Field(
        description='The trains. Write `timetable = "FILE"` at the top of the station file to name a table '
        "with these columns, or list each train as an entry with these keys."
    )

    @cached_property
    def reading(self) -> TableReading | None:
        """What was taken from the timetable's file, if the station came straight from `load_station`."""
        return None  # loading fills the cache, which takes no part in comparing or saving a station

    @property
    def period_min(self) -> float:
        """The time that the timetable covers: `run.horizon_min`, or else whole days."""
        last_min = max((train.planned_arrival_min for train in self.timetable), default=0)
        return self.run.horizon_min or DAY_MIN * (math.floor(last_min / DAY_MIN) + 1)

    @property
    def train_count(self) -> int:
        """About how many trains one run simulates, over all its days."""
        per_day = self.demand.trains_per_day
        return self.run.days * (
            round(per_day * self.period_min / DAY_MIN) if per_day else len(self.timetable)
        )

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        duties = Duties(self)
        duties.of_timetable(self.timetable)
        for place, service in enumerate(self.capacity.mix or [], 1):
            if duties.single(TrainProfile.of(service), f"capacity.mix.{place}").kind == "locomotive":
                raise InputError(f"capacity.mix.{place}: light locomotives cannot be inserted.")
        limit_min = self.run.horizon_min or (DAY_MIN if self.run.days > 1 else math.inf)
        for train in self.timetable:
            if train.planned_arrival_min >= limit_min:
                rule = "run.days repeats one day" if self.run.days > 1 else f"run.horizon_min = {limit_min:g}"
                raise InputError(
                    f"train {train.train} is due at {clock_text(train.planned_arrival_min)}, but {rule}."
                )
        if self.train_count > MAX_TRAINS:
            raise InputError(
                f"{self.train_count:,} trains in one run is over the limit of {MAX_TRAINS:,}. "
                "Ask for fewer run.days and more run.replications."
            )
        return self

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], source: str = "scenario") -> Self:
        """Validate nested dictionaries. `source` opens any error message."""
        scenario = super().from_dict(data, source)
        vars(scenario)["reading"] = getattr(data.get("timetable"), "reading", None)
        return scenario

    @classmethod
    def inline_files(cls, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Read the timetable, and any that `[sweep]` lists."""

        names = [name for key in ("lines", "tracks") if isinstance(data.get(key), dict) for name in data[key]]

        def rows_of(timetable: object) -> object:
            rows = read_timetable(_beside(timetable, folder)) if isinstance(timetable, str) else timetable
            match_names(rows, names)
            return rows

        if "timetable" in data:
            data = data | {"timetable": rows_of(data["timetable"])}
        if isinstance(sweep := data.get("sweep"), dict) and isinstance(sweep.get("timetable"), list):
            data = data | {"sweep": sweep | {"timetable": [*map(rows_of, sweep["timetable"])]}}
        return data


def _beside(name: str, folder: Path) -> Path:
    """A file beside the station file, or failing that in the working folder, as `--set` would mean it."""
    return Path(name) if Path(name).exists() and not (folder / name).exists() else folder / name


def timetable_path(source: PathLike, overrides: Mapping[str, Any]) -> Path | None:
    """The table that a station file names, if it does not hold its trains itself."""
    path = locate(source)
    named = overrides["timetable"] if "timetable" in overrides else read_toml(path).get("timetable")
    return _beside(named, path.parent) if isinstance(named, str) else None


def load_station(
    source: StationScenario | PathLike = "ciyaowan",
    overrides: Mapping[str, Any] | None = None,
    *,
    timetable: PathLike | None = None,
    options: TableOptions | None = None,
) -> StationScenario:
    """Read a station and its timetable, and check that every train can use the station.

    Parameters
    ----------
    source : str, path or StationScenario
        The name of an example, a station file, or a loaded station.
    overrides : mapping, optional
        Values to set, by dotted key, such as `{"moves.headway_min": 6}`.
    timetable : str or path, optional
        A table file to use in place of the station's own timetable.
    options : TableOptions, optional
        How to read the timetable's file, whichever is used.

    Returns
    -------
    StationScenario
        The station. Its `reading` says what was taken from the timetable's file.

    Raises
    ------
    InputError
        If a key or a cell is not valid, the layout does not join up, or a train has no track to use.

    Warns
    -----
    FastyardWarning
        If a column of the timetable could be read in two ways, or seems to be meant for a role but was
        not used.

    Examples
    --------
    >>> station = load_station("ciyaowan", {"operations.reversal_min": 40})
    >>> station.operations.reversal_min, station.period_min
    (40.0, 1440)
    """
    if overrides and not isinstance(overrides, Mapping):
        return as_scenario(StationScenario, source, overrides)  # which refuses them
    overrides = dict(overrides or {})
    if timetable is None and options not in (None, TableOptions()):
        timetable = timetable_path(source, overrides) if isinstance(source, str | os.PathLike) else None
        if timetable is None:
            raise InputError(
                "Options for a table were given, but the station's timetable does not name a file."
            )
    if timetable is None:
        return as_scenario(StationScenario, source, overrides)
    overrides.pop("timetable", None)
    rows = read_timetable(timetable, options)
    if isinstance(source, StationScenario):
        match_names(rows, [*source.lines, *source.tracks])
    scenario = as_scenario(StationScenario, source, {"timetable": rows} | overrides)
    vars(scenario)["reading"] = rows.reading
    return scenario
