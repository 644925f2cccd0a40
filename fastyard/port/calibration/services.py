"""Fits train lengths, and each service's `base + per_wagon × wagons + residual`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import optimize, special

from fastyard.port.calibration.shapes import Floats, Ranking, rank_shapes, significant
from fastyard.port.records import SERVICES
from fastyard.port.scenario import MAX_CLASSES

MIN_OBSERVATIONS = 3
_MIX_ABOVE_KS = 0.05

SERVICE_SCHEMA = pl.Schema(
    {"service": pl.String, "trains": pl.Int64}
    | dict.fromkeys(
        ("mean_min", "base_min", "per_wagon_min", "per_wagon_min_low", "per_wagon_min_high"), pl.Float64
    )
    | {"dist": pl.String, "sd_min": pl.Float64, "cv": pl.Float64}
)


@dataclass(frozen=True)
class TrainFit:
    """Scenario values by dotted key, the ranking behind each, and a row for each service fitted."""

    values: dict[str, Any]
    rankings: dict[str, Ranking]
    services: pl.DataFrame


def fit_trains(trains: pl.DataFrame) -> TrainFit:
    """Fit whichever of the wagons and the services the log records for enough trains."""
    recorded = [column.name for column in trains if column.count() >= MIN_OBSERVATIONS]
    values: dict[str, Any] = {}
    rankings, rows = {}, []
    if "wagons" in recorded:
        wagons = trains["wagons"].drop_nulls().cast(pl.Float64).to_numpy()
        rankings["wagons"] = rank_shapes(wagons, wagons.mean(), is_count=True)
        values |= _describe_lengths(rankings["wagons"])
    for service in SERVICES:
        if f"{service}_min" in recorded:
            row, ranking = _fit_service(trains, service)
            line = {key: significant(row[key]) for key in ("base_min", "per_wagon_min")}
            values[service], rankings[service] = line | ranking.best.keys(), ranking
            rows.append(row)
    return TrainFit(values, rankings, pl.DataFrame(rows, SERVICE_SCHEMA))


def _describe_lengths(ranking: Ranking) -> dict[str, Any]:
    """One distribution, or a mix of classes where trains come in distinct lengths."""
    wagons, best = ranking.values, ranking.best
    lengths, groups = np.unique(wagons, return_inverse=True)
    if len(lengths) == 1:
        return {"trains.wagons": int(lengths[0])}
    if len(lengths) > 3 and (best.fits or best.ks <= _MIX_ABOVE_KS):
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


def _class_length(wagons: Floats) -> int | dict[str, Any]:
    if wagons.min() == wagons.max():
        return int(wagons[0])
    # A narrower normal would lose its mean when its draws are rounded.
    return {"dist": "normal", "mean": significant(wagons.mean()), "sd": significant(max(wagons.std(), 0.5))}


def _fit_service(trains: pl.DataFrame, service: str) -> tuple[dict[str, Any], Ranking]:
    name = f"{service}_min"
    pairs = trains.select("wagons", name).drop_nulls() if "wagons" in trains.columns else pl.DataFrame()
    if pairs.height >= MIN_OBSERVATIONS and pairs["wagons"].n_unique() > 1:
        wagons, minutes = (column.cast(pl.Float64).to_numpy() for column in pairs)
        line = _fit_line(wagons, minutes)
        ranking = rank_shapes(minutes, line["base_min"] + line["per_wagon_min"] * wagons, fitted=2)
    else:
        minutes = trains[name].drop_nulls().cast(pl.Float64).to_numpy()
        line = {"base_min": float(minutes.mean()), "per_wagon_min": 0.0}
        ranking = rank_shapes(minutes, minutes.mean())
    best = ranking.best
    spread = {"dist": best.dist, "sd_min": best.sd, "cv": best.cv}
    return {"service": service, "trains": len(minutes), "mean_min": minutes.mean()} | line | spread, ranking


def _fit_line(wagons: Floats, minutes: Floats) -> dict[str, float]:
    """Least squares with no negative term, and a 95% interval for the slope of the free line."""
    terms = np.column_stack([np.ones_like(wagons), wagons])
    base_min, per_wagon_min = optimize.nnls(terms, minutes)[0].round(9)
    if base_min == 0:  # a line forced through the origin must still keep the mean, and so the load
        per_wagon_min = minutes.mean() / wagons.mean()

    centred = wagons - wagons.mean()
    slope = centred @ minutes / (centred @ centred)
    residuals = minutes - minutes.mean() - slope * centred
    freedom = len(minutes) - 2
    # White's standard error, as long trains often vary more than short ones.
    error = math.sqrt(np.sum((centred * residuals) ** 2) * len(minutes) / freedom) / (centred @ centred)
    margin = special.stdtrit(freedom, 0.975) * error
    return {
        "base_min": float(base_min),
        "per_wagon_min": float(per_wagon_min),
        "per_wagon_min_low": slope - margin,
        "per_wagon_min_high": slope + margin,
    }
