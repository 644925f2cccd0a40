"""The weekly structure of a log: its whole weeks and its rhythm."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import special

from fastyard.port.calibration.shapes import Floats
from fastyard.port.scenario import WEEK_MIN

WEEK_H = 7 * 24
_RHYTHM_P_VALUE = 0.001


def whole_weeks(arrivals_min: Floats) -> range:
    """The weeks that the log covers from end to end. A part week would understate the traffic.

    The first and last count if the silence at their outer end is no longer than most weeks' longest gap.
    """
    weeks = (arrivals_min // WEEK_MIN).astype(np.int64)
    gaps = pl.DataFrame({"week": weeks[1:], "gap": np.diff(arrivals_min)})
    usual_lull_min = np.median(gaps.group_by("week").max()["gap"].to_numpy())
    starts_late = arrivals_min[0] % WEEK_MIN > usual_lull_min
    ends_early = WEEK_MIN - arrivals_min[-1] % WEEK_MIN > usual_lull_min
    return range(weeks[0] + starts_late, weeks[-1] + 1 - ends_early)


def join_weeks(trains: pl.DataFrame, weeks: range) -> pl.DataFrame:
    """The trains of those weeks, as a log in which the weeks follow each other from minute 0."""
    arrival = pl.col("arrival_min")
    week = (arrival // WEEK_MIN).cast(pl.Int64)
    return trains.filter(week.is_in(list(weeks))).with_columns(
        arrival % WEEK_MIN + (week - weeks.start) // weeks.step * WEEK_MIN
    )


def hourly_counts(arrivals_min: Floats) -> tuple[NDArray[np.int64], Floats]:
    """For each weekday and hour, the arrivals and the hours for which the log watched it."""
    counts = np.bincount((arrivals_min % WEEK_MIN // 60).astype(np.int64), minlength=WEEK_H)

    def hours_until(time_min: float) -> Floats:
        return time_min // WEEK_MIN + np.clip(time_min % WEEK_MIN / 60 - np.arange(WEEK_H), 0, 1)

    watched_h = hours_until(arrivals_min[-1]) - hours_until(arrivals_min[0])
    return counts.reshape(7, 24), watched_h.reshape(7, 24)


@dataclass(frozen=True)
class Rhythm:
    """Weights with a mean of 1, and whether they differ from 1 by more than chance."""

    by_weekday: Floats
    by_hour: Floats
    is_clear: bool

    def clock_min(self, arrivals_min: Floats) -> Floats:
        """Times on a clock that runs in proportion to the weights, on which the rhythm disappears."""
        elapsed = np.concatenate([[0], np.outer(self.by_weekday, self.by_hour).cumsum()])
        weeks, within_min = np.divmod(arrivals_min, WEEK_MIN)
        return (weeks + np.interp(within_min / 60, np.arange(WEEK_H + 1), elapsed / elapsed[-1])) * WEEK_MIN


def fit_rhythm(arrivals_min: Floats) -> Rhythm:
    """The rate as a weekday's weight times an hour's. The log must span a week or more."""
    counts, watched_h = hourly_counts(arrivals_min)
    by_hour = np.ones(24)
    for _ in range(20):  # iterative proportional fitting; whole weeks need a single pass
        by_weekday = counts.sum(axis=1) / (watched_h @ by_hour)
        by_hour = counts.sum(axis=0) / (by_weekday @ watched_h)

    gaps = np.diff(arrivals_min)
    # Trains that come in bunches give uneven counts with no rhythm at all.
    dispersion = max(1.0, gaps.var() / gaps.mean() ** 2)

    def p_value(axis: int) -> float:
        expected = watched_h.sum(axis=axis) / watched_h.sum() * counts.sum()
        chi_square = np.sum((counts.sum(axis=axis) - expected) ** 2 / expected) / dispersion
        return special.chdtrc(len(expected) - 1, chi_square)

    is_clear = bool(min(p_value(0), p_value(1)) < _RHYTHM_P_VALUE)
    return Rhythm(by_weekday / by_weekday.mean(), by_hour / by_hour.mean(), is_clear)
