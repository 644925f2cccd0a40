"""A busy week in a finite yard: which train is on which track or tippler, and when."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from fastyard.port.replay import train_log
from fastyard.port.rows import cycles
from fastyard.port.rows.stages import DAY_H, YEAR_H
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Variations
from fastyard.port.scenario import WEEK_MIN, Scenario
from fastyard.report.evidence import BusyWeek

_WEEKS_LOGGED = 105  # two whole years, so that every season counts alike
_MOST_TRAINS_LOGGED = 1_000_000
_LEAST_TRAINS_LOGGED = 1000
_MOST_TRAINS_DRAWN = 600
# The week is busier than this share of the weeks, by the hours that its trains stay or wait for a set.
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
    trains = _WEEKS_LOGGED * trains_per_min * (WEEK_MIN if cycles.has_seasons(yard) else span_min)
    trains = min(max(math.ceil(trains), _LEAST_TRAINS_LOGGED), _MOST_TRAINS_LOGGED)
    log = train_log(yard.with_values({"run.trains": trains}))

    stay_min = pl.col("departure_min") - pl.col("due_min" if yard.fleet else "arrival_min")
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
    hindrances = pl.DataFrame(
        list(_hindrances(yard, log, start_min / 60, (start_min + span_min) / 60)),
        {"hindrance": pl.String, "start_min": pl.Float64, "end_min": pl.Float64},
        orient="row",
    ).select("hindrance", **hours)
    day = (start_min + span_min / 2) / 60 % YEAR_H / DAY_H
    lasts = pl.col("end_h") > pl.col("start_h")
    return BusyWeek(
        spells.filter(lasts),
        span_min / 60,
        hindrances.filter(lasts),
        month=int(np.searchsorted(cycles.MONTH_DAYS.cumsum(), day, "right")) + 1
        if cycles.has_seasons(yard)
        else None,
        tracks=yard.yard.tracks or 0,
        tipplers=yard.yard.tipplers,
    )


def _hindrances(
    yard: Scenario, log: pl.DataFrame, start_h: float, end_h: float
) -> Iterator[tuple[str, float, float]]:
    """What holds the yard back between those hours, each with the minutes at which it starts and ends."""

    def repeated(
        name: str, first_h: float, every_h: float, length_h: float
    ) -> Iterator[tuple[str, float, float]]:
        for turn in range(
            math.floor((start_h - length_h - first_h) / every_h), math.ceil((end_h - first_h) / every_h)
        ):
            yield name, 60 * (first_h + turn * every_h), 60 * (first_h + turn * every_h + length_h)

    if yard.fleet:
        late = log.filter(pl.col("due_min") < 60 * end_h, pl.col("arrival_min") > 60 * start_h)
        yield from late.select(pl.lit("no set free"), "due_min", "arrival_min").iter_rows()
    pools = (
        (yard.yard.crew_roster, yard.yard.crews),
        (yard.yard.departure_crew_roster, yard.yard.departure_crews),
    )
    for roster, crews in pools:
        for hour, on_duty in enumerate(roster or ()):
            if on_duty < min(crews or 0, max(roster or ())):
                yield from repeated("fewer crews", hour, DAY_H, 1)
    if daily := yard.maintenance:
        yield from repeated("maintenance", daily.start_h, DAY_H, daily.duration_min / 60)
    for first_h, apart_h, every_h, length_h in np.array(cycles.shutdowns_of(Variations(yard)))[
        :, 0
    ].T.tolist():
        for tippler in range(yard.yard.tipplers if apart_h else 1):
            yield from repeated("shutdown", first_h + tippler * apart_h, every_h, length_h)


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
