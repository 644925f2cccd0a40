"""Fits train lengths, and each service's `base + per_wagon × wagons + residual`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import optimize, special

from fastyard.port.calibration.distributions import Ranking, rank_shapes, significant
from fastyard.port.rows.stages import SERVICES
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import MAX_CLASSES

MIN_OBSERVATIONS = 3
# White's standard error is sound once the slope rests on about this many trains.
_ENOUGH_FOR_WHITE = 30

SERVICE_SCHEMA = pl.Schema(
    {"service": pl.String, "trains": pl.Int64}
    | dict.fromkeys(
        ("mean_min", "base_min", "per_wagon_min", "per_wagon_min_low", "per_wagon_min_high"), pl.Float64
    )
    | {"dist": pl.String, "sd_min": pl.Float64, "cv": pl.Float64}
)


@dataclass(frozen=True)
class TrainFit:
    """Scenario values by dotted key, the ranking behind each, and a row for each service fitted.

    `assumed_slopes` says, for each service whose time per wagon the log cannot tell, why not.
    """

    values: dict[str, Any]
    rankings: dict[str, Ranking]
    services: pl.DataFrame
    assumed_slopes: dict[str, str]


def fit_trains(trains: pl.DataFrame) -> TrainFit:
    """Fit whichever of the wagons and the services the log records for enough trains."""
    recorded = [column.name for column in trains if column.count() >= MIN_OBSERVATIONS]
    values: dict[str, Any] = {}
    assumed_slopes: dict[str, str] = {}
    rankings, rows = {}, []
    if "wagons" in recorded:
        wagons = trains["wagons"].drop_nulls().cast(pl.Float64).to_numpy()
        rankings["wagons"] = rank_shapes(wagons, wagons.mean(), is_count=True)
        values |= _describe_lengths(rankings["wagons"])
    for service in SERVICES:
        if f"{service}_min" in recorded:
            row, ranking, doubt = _fit_service(trains, service)
            line = {key: significant(row[key]) for key in ("base_min", "per_wagon_min")}
            values[service], rankings[service] = line | ranking.best.keys(), ranking
            rows.append(row)
            assumed_slopes |= {service: doubt} if doubt else {}
    return TrainFit(values, rankings, pl.DataFrame(rows, SERVICE_SCHEMA), assumed_slopes)


def _describe_lengths(ranking: Ranking) -> dict[str, Any]:
    """One distribution, or a mix of classes where trains come in distinct lengths."""
    wagons, best = ranking.values, ranking.best
    lengths, groups = np.unique(wagons, return_inverse=True)
    if len(lengths) == 1:
        return {"trains.wagons": int(lengths[0])}
    if len(lengths) > 3 and best.fits:
        return {"trains.wagons": {"mean": significant(wagons.mean())} | best.keys("sd")}
    if len(lengths) > MAX_CLASSES:
        groups = np.digitize(wagons, np.linspace(lengths[0], lengths[-1], MAX_CLASSES + 1)[1:-1])
    members = [wagons[groups == group] for group in np.unique(groups)]
    classes = {
        f"wagons_{member.mean():.0f}": {
            "share": significant(len(member) / len(wagons)),
            "wagons": _class_length(member),
        }
        for member in members
    }
    return {"trains.classes": classes}


def _class_length(wagons: Numbers) -> int | dict[str, Any]:
    if wagons.min() == wagons.max():
        return int(wagons[0])
    # A narrower normal would lose its mean when its draws are rounded.
    return {"dist": "normal", "mean": significant(wagons.mean()), "sd": significant(max(wagons.std(), 0.5))}


def _fit_service(trains: pl.DataFrame, service: str) -> tuple[dict[str, Any], Ranking, str]:
    """A row of `SERVICE_SCHEMA`, the ranking of shapes, and why the slope is assumed, if it is."""
    name = f"{service}_min"
    minutes = trains[name].drop_nulls().cast(pl.Float64).to_numpy()
    line = {"base_min": float(minutes.mean()), "per_wagon_min": 0.0}
    means, doubt = np.full(len(minutes), minutes.mean()), "the log shows no trains of different lengths"
    pairs = trains.select("wagons", name).drop_nulls() if "wagons" in trains.columns else pl.DataFrame()
    if pairs.height >= MIN_OBSERVATIONS and pairs["wagons"].n_unique() > 1:
        wagons, paired_min = (column.cast(pl.Float64).to_numpy() for column in pairs)
        low, high = _slope_interval(wagons, paired_min)
        # Any slope lies between 0 and the whole time shared among the wagons. A wider interval says nothing.
        if high - low > paired_min.mean() / wagons.mean():
            doubt = "the log's trains differ too little in length to tell the time per wagon"
        else:
            line, minutes, doubt = _fit_line(wagons, paired_min), paired_min, ""
            means = line["base_min"] + line["per_wagon_min"] * wagons
        # The interval is that of a free line, and the slope in use may have been held at a limit.
        slope = line["per_wagon_min"]
        line |= {"per_wagon_min_low": min(low, slope), "per_wagon_min_high": max(high, slope)}
    ranking = rank_shapes(minutes, means, fitted=1 if doubt else 2, is_duration=True).or_empirical()
    spread = {"dist": ranking.best.dist, "sd_min": ranking.best.sd, "cv": ranking.best.cv}
    row = {"service": service, "trains": len(minutes), "mean_min": minutes.mean()} | line | spread
    return row, ranking, doubt


def _fit_line(wagons: Numbers, minutes: Numbers) -> dict[str, float]:
    """Least squares with no negative term."""
    terms = np.column_stack([np.ones_like(wagons), wagons])
    base_min, per_wagon_min = optimize.nnls(terms, minutes)[0].round(9)
    if base_min == 0:  # a line forced through the origin must still keep the mean, and so the load
        per_wagon_min = minutes.mean() / wagons.mean()
    return {"base_min": float(base_min), "per_wagon_min": float(per_wagon_min)}


def _slope_interval(wagons: Numbers, minutes: Numbers) -> tuple[float, float]:
    """A 95% interval for the slope of the least-squares line."""
    centred = wagons - wagons.mean()
    weights = centred / (centred @ centred)  # each train's part in the slope
    slope = weights @ minutes
    residuals = minutes - minutes.mean() - slope * centred
    freedom = len(minutes) - 2
    # White's standard error, as long trains often vary more than short ones.
    variance = np.sum((weights * residuals) ** 2) * len(minutes) / freedom
    if np.sum(weights**2) ** 2 / np.sum(weights**4) < _ENOUGH_FOR_WHITE:
        # The line passes close to a few odd trains whatever their times, so their residuals understate
        # their spread. Take the spread of all trains instead, grown in proportion for a longer train.
        growth = np.maximum(wagons / np.median(wagons), 1)
        pooled = np.sum((residuals / growth) ** 2) / freedom
        variance = max(variance, pooled * np.sum((weights * growth) ** 2))
    margin = special.stdtrit(freedom, 0.975) * math.sqrt(variance)
    return float(slope - margin), float(slope + margin)
