"""Delay against trains a day, and the most trains at which a chosen share still leaves on time."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastyard.station.chains import UNITS
from fastyard.station.encoding import Planner
from fastyard.station.model import STATION
from fastyard.station.scenario import StationScenario
from fastyard.station.sections import DAY_MIN, MAX_TRAINS_PER_DAY
from fastyard.station.traffic import count_trains
from fastyard.sweep import Points, run_points, summarise

_LEVELS = 12
# The curve ends once this share of the target is missed: overloaded runs are slow and tell nothing more.
_HOPELESS = 0.75
_SHOWN = [f"{metric}{end}" for metric in ("on_time_share", "mean_delay_min") for end in ("", "_low", "_high")]


@dataclass(frozen=True)
class Curve:
    """A row for each number of trains tried, and the most up to which every one met the target."""

    levels: pl.DataFrame
    trains: int | None


def punctuality_curve(scenario: StationScenario, most: int, workers: int | None) -> Curve:
    """Try from the timetable's own count up to `most`, or down if it fails, and close in on the limit."""
    own = count_trains(Planner(scenario), scenario.timetable)
    days = scenario.period_min / DAY_MIN
    fewest = max(int(np.ceil(days)), sum(train.kind in UNITS for train in scenario.timetable))
    most = min(most, int(MAX_TRAINS_PER_DAY * days))
    low, high = min(max(own, fewest), most), most
    levels: dict[int, pl.DataFrame] = {}
    while True:
        before = len(levels)
        for count in np.linspace(low, high, _LEVELS).round().astype(int).tolist():
            if count not in levels:
                levels[count] = _level(scenario, count, workers)
            if (levels[count]["on_time_share"].item() or 0) < _HOPELESS * scenario.capacity.punctuality:
                break
        failed = min((count for count, level in levels.items() if not level["holds"].item()), default=None)
        held = max((count for count in levels if failed is None or count < failed), default=None)
        if failed is None or len(levels) == before:
            return Curve(pl.concat(levels.values()).sort("trains"), held)
        low, high = held or min(fewest, failed), failed


def holds(mean: float | None, low: float | None, target: float) -> bool:
    """Whether a share is at or above the target, with 95% confidence where there are several runs."""
    share = mean if low is None else low
    return share is not None and share >= target


def _level(scenario: StationScenario, trains: int, workers: int | None) -> pl.DataFrame:
    per_day = Points(1, {"demand.trains_per_day": np.array([trains * DAY_MIN / scenario.period_min])})
    point = summarise(run_points(STATION, scenario, per_day, workers=workers), STATION)
    mean, low = point.select("on_time_share", "on_time_share_low").row(0)
    met = holds(mean, low, scenario.capacity.punctuality)
    return point.select(pl.lit(trains, pl.Int64).alias("trains"), "trains_per_day", *_SHOWN, holds=met)
