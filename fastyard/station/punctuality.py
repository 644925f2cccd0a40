"""Delay against trains a day, and the most trains at which a chosen share still leaves on time."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fastyard.station.chains import UNITS
from fastyard.station.model import STATION
from fastyard.station.plan import Planner
from fastyard.station.scenario import StationScenario
from fastyard.station.sections import DAY_MIN, MAX_TRAINS_PER_DAY
from fastyard.station.traffic import count_trains
from fastyard.sweep import Points, run_points, summarise

_LEVELS = 12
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
    frames: list[pl.DataFrame] = []
    tried: set[int] = set()
    while fresh := sorted({*np.linspace(low, high, _LEVELS).round().astype(int).tolist()} - tried):
        tried.update(fresh)
        frames.append(_levels(scenario, fresh, workers))
        levels = pl.concat(frames).sort("trains")
        failed = levels.filter(~pl.col("holds"))["trains"].to_list()
        held = [count for count in sorted(tried) if not failed or count < failed[0]]
        if failed:
            low, high = max(held, default=min(fewest, failed[0])), failed[0]
    return Curve(levels, max(held, default=None))


def holds(mean: float | None, low: float | None, target: float) -> bool:
    """Whether a share is at or above the target, with 95% confidence where there are several runs."""
    share = mean if low is None else low
    return share is not None and share >= target


def _levels(scenario: StationScenario, counts: list[int], workers: int | None) -> pl.DataFrame:
    per_day = np.array(counts) * DAY_MIN / scenario.period_min
    runs = run_points(
        STATION, scenario, Points(len(counts), {"demand.trains_per_day": per_day}), workers=workers
    )
    points = summarise(runs, STATION)
    shares = points.select("on_time_share", "on_time_share_low").rows()
    met = pl.Series("holds", [holds(mean, low, scenario.capacity.punctuality) for mean, low in shares])
    return points.select(pl.Series("trains", counts), "trains_per_day", *_SHOWN, met)
