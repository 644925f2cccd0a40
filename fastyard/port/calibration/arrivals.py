"""The weekly structure of a log's arrivals, and the arrival models that the log could stand for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import special

from fastyard.port.calibration.distributions import Ranking, empirical_shape, rank_shapes, significant
from fastyard.port.rows.stages import WEEK_H
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import WEEK_MIN

FAMILIES = ("independent", "rhythm", "weeks")  # simplest first
MIN_WEEKS = 2
_RHYTHM_P_VALUE = 0.001
_ENOUGH_WEEKS = 4
# These keep a scenario file quick to load; a longer log gives evenly spaced weeks.
_MAX_KEPT_ARRIVALS, _MAX_KEPT_WEEKS = 100_000, 520


def whole_weeks(arrivals_min: Numbers, holes: Sequence[int] = ()) -> list[int]:
    """The weeks that the log covers from end to end. A part week would understate the traffic.

    The first and last count if the silence at their outer end is no longer than most weeks' longest gap.
    `holes` are the gaps, by number, in which the log was not kept.
    """
    weeks = (arrivals_min // WEEK_MIN).astype(np.int64)
    gaps = pl.DataFrame({"week": weeks[1:], "gap": np.diff(arrivals_min)})
    usual_lull_min = np.median(gaps.group_by("week").max()["gap"].to_numpy())
    starts_late = arrivals_min[0] % WEEK_MIN > usual_lull_min
    ends_early = WEEK_MIN - arrivals_min[-1] % WEEK_MIN > usual_lull_min
    broken = {week for hole in holes for week in range(weeks[hole], weeks[hole + 1] + 1)}
    return [week for week in range(weeks[0] + starts_late, weeks[-1] + 1 - ends_early) if week not in broken]


def join_weeks(trains: pl.DataFrame, weeks: Sequence[int]) -> pl.DataFrame:
    """The trains of those weeks, as a log in which the weeks follow each other from minute 0."""
    arrival = pl.col("arrival_min")
    week = (arrival // WEEK_MIN).cast(pl.Int64)
    place = week.replace_strict(list(weeks), range(len(weeks)), default=None, return_dtype=pl.Int64)
    return trains.with_columns(arrival % WEEK_MIN + place * WEEK_MIN).drop_nulls("arrival_min")


def hourly_counts(arrivals_min: Numbers, holes: Sequence[int] = ()) -> tuple[NDArray[np.int64], Numbers]:
    """For each weekday and hour, the arrivals and the hours for which the log watched it."""
    counts = np.bincount((arrivals_min % WEEK_MIN // 60).astype(np.int64), minlength=WEEK_H)

    def hours_until(time_min: float) -> Numbers:
        return time_min // WEEK_MIN + np.clip(time_min % WEEK_MIN / 60 - np.arange(WEEK_H), 0, 1)

    watched_h = hours_until(arrivals_min[-1]) - hours_until(arrivals_min[0])
    for hole in holes:
        watched_h -= hours_until(arrivals_min[hole + 1]) - hours_until(arrivals_min[hole])
    return counts.reshape(7, 24), watched_h.reshape(7, 24)


@dataclass(frozen=True)
class Rhythm:
    """Weights with a mean of 1, and whether they differ from 1 by more than chance."""

    by_weekday: Numbers
    by_hour: Numbers
    is_clear: bool

    def clock_min(self, arrivals_min: Numbers) -> Numbers:
        """Times on a clock that runs in proportion to the weights, on which the rhythm disappears."""
        elapsed = np.concatenate([[0], np.outer(self.by_weekday, self.by_hour).cumsum()])
        weeks, within_min = np.divmod(arrivals_min, WEEK_MIN)
        return (weeks + np.interp(within_min / 60, np.arange(WEEK_H + 1), elapsed / elapsed[-1])) * WEEK_MIN


def fit_rhythm(arrivals_min: Numbers, holes: Sequence[int] = ()) -> Rhythm:
    """The rate as a weekday's weight times an hour's. The log must span a week or more."""
    counts, watched_h = hourly_counts(arrivals_min, holes)
    by_hour = np.ones(24)
    for _ in range(20):  # iterative proportional fitting; whole weeks need a single pass
        by_weekday = counts.sum(axis=1) / (watched_h @ by_hour)
        by_hour = counts.sum(axis=0) / (by_weekday @ watched_h)

    gaps = np.delete(np.diff(arrivals_min), holes)
    # Trains that come in bunches give uneven counts with no rhythm at all.
    dispersion = max(1.0, gaps.var() / gaps.mean() ** 2)

    def p_value(axis: int) -> float:
        expected = watched_h.sum(axis=axis) / watched_h.sum() * counts.sum()
        chi_square = np.sum((counts.sum(axis=axis) - expected) ** 2 / expected) / dispersion
        return special.chdtrc(len(expected) - 1, chi_square)

    is_clear = bool(min(p_value(0), p_value(1)) < _RHYTHM_P_VALUE)
    return Rhythm(by_weekday / by_weekday.mean(), by_hour / by_hour.mean(), is_clear)


@dataclass(frozen=True)
class ArrivalModel:
    """A scenario's `[arrivals]` and rate. `flaw` says how it plainly differs from the log, if it does."""

    family: str
    keys: dict[str, Any]
    trains_per_h: float
    flaw: str = ""

    @property
    def name(self) -> str:
        """What people are shown."""
        if self.family == "weeks":
            return "resampled weeks"
        return f"{self.keys['dist']} gaps" + (" with rhythm" if self.family == "rhythm" else "")


def fit_arrivals(
    arrivals_min: Numbers, weeks: Sequence[int], holes: Sequence[int] = (), *, always_rhythm: bool = False
) -> tuple[list[ArrivalModel], dict[str, Ranking]]:
    """Every model that the log is long enough for, simplest and best first, and the gaps' rankings."""
    gaps = np.delete(np.diff(arrivals_min), holes)
    trains_per_h = significant(60 / gaps.mean(), 6)
    rankings = {"gaps": rank_shapes(gaps, gaps.mean())}
    spans_weeks = len(weeks) >= MIN_WEEKS and arrivals_min[-1] - arrivals_min[0] >= WEEK_MIN
    rhythm = fit_rhythm(arrivals_min, holes) if spans_weeks else None
    has_rhythm = rhythm is not None and rhythm.is_clear and rankings["gaps"].best.dist != "fixed"

    def models_of(family: str, ranking: Ranking, weights: dict[str, Any], flaw: str) -> list[ArrivalModel]:
        misfit = "that distribution does not fit the log's gaps"
        return [
            ArrivalModel(family, shape.keys() | weights, trains_per_h, flaw or ("" if shape.fits else misfit))
            for shape in ranking.shapes
        ]

    ignored = "they ignore the log's daily or weekly rhythm" if has_rhythm else ""
    models = models_of("independent", rankings["gaps"], {}, ignored)
    if rhythm and (has_rhythm or always_rhythm):
        even_gaps = np.delete(np.diff(rhythm.clock_min(arrivals_min)), holes)
        rankings["gaps_with_rhythm"] = rank_shapes(even_gaps, even_gaps.mean())
        weights = {name: getattr(rhythm, name).round(4).tolist() for name in ("by_hour", "by_weekday")}
        models += models_of("rhythm", rankings["gaps_with_rhythm"], weights, "")
    if spans_weeks:
        models += _resampled(arrivals_min, weeks)
    elif not rankings["gaps"].best.fits:
        # Recorded weeks are better where there are any, since they also keep the order of the gaps.
        own_gaps = empirical_shape(gaps, rankings["gaps"].means)
        flaw = "the log is too short to show any weekly pattern in its gaps"
        models.append(ArrivalModel("independent", own_gaps.keys(), trains_per_h, flaw))
    return models, rankings


def _resampled(arrivals_min: Numbers, weeks: Sequence[int]) -> list[ArrivalModel]:
    stride = math.ceil(max(len(arrivals_min) / _MAX_KEPT_ARRIVALS, len(weeks) / _MAX_KEPT_WEEKS))
    weeks_min = []
    for week in weeks[::stride]:
        start, stop = np.searchsorted(arrivals_min, [week * WEEK_MIN, (week + 1) * WEEK_MIN])
        minutes = np.minimum((arrivals_min[start:stop] - week * WEEK_MIN).round(2), WEEK_MIN - 0.01)
        weeks_min.append([int(minute) if minute.is_integer() else minute for minute in minutes.tolist()])
    trains_per_h = significant(sum(map(len, weeks_min)) / (len(weeks_min) * WEEK_H), 6)
    flaw = "" if len(weeks_min) >= _ENOUGH_WEEKS else f"the log has only {len(weeks_min)} whole weeks"
    keys = {"dist": "weeks", "weeks_min": weeks_min}
    return [ArrivalModel("weeks", keys, trains_per_h, flaw)] if trains_per_h else []
