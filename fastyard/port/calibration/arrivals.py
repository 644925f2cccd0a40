"""The arrival models that a log could stand for."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastyard.port.calibration.shapes import Floats, Ranking, rank_shapes, significant
from fastyard.port.calibration.weeks import WEEK_H, fit_rhythm
from fastyard.port.scenario import WEEK_MIN

FAMILIES = ("independent", "rhythm", "weeks")  # simplest first
MIN_WEEKS = 2
_ENOUGH_WEEKS = 4
# These keep a scenario file quick to load; a longer log gives evenly spaced weeks.
_MAX_KEPT_ARRIVALS, _MAX_KEPT_WEEKS = 100_000, 520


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
    arrivals_min: Floats, weeks: range, *, always_rhythm: bool = False
) -> tuple[list[ArrivalModel], dict[str, Ranking]]:
    """Every model that the log is long enough for, simplest and best first, and the gaps' rankings."""
    gaps = np.diff(arrivals_min)
    trains_per_h = significant(60 / gaps.mean(), 6)
    rankings = {"gaps": rank_shapes(gaps, gaps.mean())}
    spans_weeks = len(weeks) >= MIN_WEEKS and arrivals_min[-1] - arrivals_min[0] >= WEEK_MIN
    rhythm = fit_rhythm(arrivals_min) if spans_weeks else None
    has_rhythm = rhythm is not None and rhythm.is_clear and rankings["gaps"].best.dist != "fixed"

    def models_of(family: str, ranking: Ranking, weights: dict[str, Any], flaw: str) -> list[ArrivalModel]:
        misfit = "the distribution does not fit the gaps"
        return [
            ArrivalModel(family, shape.keys() | weights, trains_per_h, flaw or ("" if shape.fits else misfit))
            for shape in ranking.shapes
        ]

    ignored = "the log's daily or weekly rhythm is lost" if has_rhythm else ""
    models = models_of("independent", rankings["gaps"], {}, ignored)
    if rhythm and (has_rhythm or always_rhythm):
        even_gaps = np.diff(rhythm.clock_min(arrivals_min))
        rankings["gaps_with_rhythm"] = rank_shapes(even_gaps, even_gaps.mean())
        weights = {name: getattr(rhythm, name).round(4).tolist() for name in ("by_hour", "by_weekday")}
        models += models_of("rhythm", rankings["gaps_with_rhythm"], weights, "")
    if spans_weeks:
        models += _resampled(arrivals_min, weeks)
    return models, rankings


def _resampled(arrivals_min: Floats, weeks: range) -> list[ArrivalModel]:
    stride = math.ceil(max(len(arrivals_min) / _MAX_KEPT_ARRIVALS, len(weeks) / _MAX_KEPT_WEEKS))
    weeks_min = []
    for week in weeks[::stride]:
        start, stop = np.searchsorted(arrivals_min, [week * WEEK_MIN, (week + 1) * WEEK_MIN])
        minutes = np.minimum((arrivals_min[start:stop] - week * WEEK_MIN).round(2), WEEK_MIN - 0.01)
        weeks_min.append([int(minute) if minute.is_integer() else minute for minute in minutes.tolist()])
    trains_per_h = significant(sum(map(len, weeks_min)) / (len(weeks_min) * WEEK_H), 6)
    flaw = "" if len(weeks_min) >= _ENOUGH_WEEKS else f"only {len(weeks_min)} weeks are there to draw on"
    keys = {"dist": "weeks", "weeks_min": weeks_min}
    return [ArrivalModel("weeks", keys, trains_per_h, flaw)] if trains_per_h else []
