"""A busy week in a finite yard: which train is on which track or tippler, and when."""

import math

import numpy as np
import polars as pl

from fastyard.port.replay import train_log
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.scenario import WEEK_MIN, Scenario
from fastyard.report.evidence import BusyWeek

_WEEKS_LOGGED = 100
_LEAST_TRAINS_LOGGED = 1000
_MOST_TRAINS_DRAWN = 600
# The week is busier than this share of the weeks, by the hours that its trains stay in all.
_BUSIER_THAN = 0.9

# Each activity's place, and the instants of the train log at which it starts and ends.
_ACTIVITIES = {
    "held outside": ("outside", "arrival", "admission"),
    "loaded": ("track", "admission", "unloading_start"),
    "unloading": ("tippler", "unloading_start", "unloading_end"),
    "blocked": ("tippler", "unloading_end", "tippler_exit"),
    "empty": ("track", "tippler_exit", "departure"),
}


def busy_week(yard: Scenario) -> BusyWeek:
    """Simulate about a hundred weeks of a finite yard, and follow the trains of a busy one."""
    trains_per_min = float(traffic_of(yard).trains_per_h[0]) / 60
    span_min = min(WEEK_MIN, _MOST_TRAINS_DRAWN / trains_per_min)
    trains = max(math.ceil(_WEEKS_LOGGED * span_min * trains_per_min), _LEAST_TRAINS_LOGGED)
    log = train_log(yard.with_values({"run.trains": trains}))

    stay_min = pl.col("departure_min") - pl.col("arrival_min")
    weeks = log.group_by(week=pl.col("arrival_min") // span_min).agg(stay_min=stay_min.sum()).sort("week")
    # The log starts and ends part of the way through a week.
    whole = weeks[1:-1] if weeks.height > 2 else weeks
    start_min = span_min * whole.sort("stay_min", "week")["week"][int(_BUSIER_THAN * whole.height)]
    present = log.filter(pl.col("departure_min") > start_min, pl.col("arrival_min") < start_min + span_min)

    spells = _numbered(_spells_of(present), yard.yard.tracks or 0)
    hours = {
        f"{end}_h": (pl.col(f"{end}_min") - start_min).clip(0, span_min) / 60 for end in ("start", "end")
    }
    spells = spells.select("train", "activity", "place", "number", **hours)
    return BusyWeek(spells.filter(pl.col("end_h") > pl.col("start_h")), span_min / 60)


def _spells_of(log: pl.DataFrame) -> pl.DataFrame:
    spells = pl.concat(
        log.select(
            "train",
            activity=pl.lit(activity),
            place=pl.lit(place),
            start_min=f"{start}_min",
            end_min=f"{end}_min",
        )
        for activity, (place, start, end) in _ACTIVITIES.items()
    )
    return spells.filter(pl.col("end_min") > pl.col("start_min"))


def _numbered(spells: pl.DataFrame, tracks: int) -> pl.DataFrame:
    """Give each spell a free track, tippler or place outside. The model only counts them, so any will do.

    Empty trains take the last free track and all others the first free place, which keeps the two apart.
    """
    # A train holds one tippler from the start of its unloading to the end of its being blocked.
    visit = ["train", pl.col("activity").replace("blocked", "unloading").alias("visit")]
    spells = spells.with_columns(visit)
    visits = spells.group_by("train", "visit", "place").agg(
        pl.col("start_min").min(), pl.col("end_min").max()
    )
    visits = visits.sort("start_min", "train", "visit")
    free_from_min = {
        place: np.full(max(visits.height, tracks), -np.inf) for place in spells["place"].unique()
    }
    numbers = []
    for _, activity, place, start_min, end_min in visits.iter_rows():
        free = np.flatnonzero(free_from_min[place] <= start_min)
        taken = free[free < tracks].max(initial=free[0]) if activity == "empty" else free[0]
        free_from_min[place][taken] = end_min
        numbers.append(taken + 1)
    numbered = visits.select("train", "visit", number=pl.Series(numbers, dtype=pl.Int64))
    return spells.join(numbered, ["train", "visit"]).sort("train", "start_min")
