"""Compares the waits of fitted scenarios with those of a replay of the log."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from fastyard.port.calibration.arrivals import ArrivalModel, fit_arrivals
from fastyard.port.calibration.services import MIN_OBSERVATIONS, fit_trains
from fastyard.port.calibration.weeks import join_weeks
from fastyard.port.model import PORT
from fastyard.port.replay import replay
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard.port.traffic import traffic_of
from fastyard.sweep import run_points

TOLERANCE = 0.15
NEGLIGIBLE_H = 0.5 / 60
WAITS = ("crew_wait", "tippler_wait", "outside_wait")
MIN_HOLD_OUT_WEEKS = 4

_TELLING_WAIT_H = 0.25
_BUSY_LOAD = 0.85
_TRAINS, _REPLICATIONS = 40_000, 16

COMPARISON_SCHEMA: dict[str, type[pl.DataType]] = {
    "model": pl.String,
    "family": pl.String,
    "crews": pl.Int64,
    "tipplers": pl.Int64,
    **{name: pl.Float64 for wait in WAITS for name in (f"{wait}_h", f"replay_{wait}_h", f"{wait}_error")},
    "passes": pl.Boolean,
}
HOLD_OUT_SCHEMA: dict[str, type[pl.DataType]] = {"fitted_on": pl.String, **COMPARISON_SCHEMA}


@dataclass(frozen=True)
class Replayed:
    """A yard, and the waits of a log's own `trains` in it."""

    scenario: Scenario
    trains: int
    waits_h: dict[str, float]


def with_arrivals(scenario: Scenario, model: ArrivalModel) -> Scenario:
    """The scenario with a model's arrivals, at that model's rate."""
    values = {"arrivals": model.keys, "demand.trains_per_h": model.trains_per_h}
    return scenario.with_values(values, "the fitted scenario")


def replay_in(scenario: Scenario, trains: pl.DataFrame, workers: int | None) -> Replayed:
    """Replay the log often enough to average out whatever has to be drawn."""
    run = {"replications": min(max(500_000 // trains.height, 2), 64), "seed": scenario.run.seed}
    metrics = replay(scenario.with_values({"run": run}), trains, workers=workers).metrics
    return Replayed(scenario, trains.height, {wait: metrics[f"{wait}_h"].mean or 0.0 for wait in WAITS})


def trial_yards(scenario: Scenario, trains: pl.DataFrame, workers: int | None) -> tuple[list[Replayed], bool]:
    """The yards to test in, and whether the scenario's own is overloaded.

    Waits that are endless, or nearly nil, cannot tell one arrival model from another. The smallest plain
    yard that copes then stands in for the scenario's, or joins it.
    """
    is_overloaded = not _simulate(scenario, workers)["stable"].all()
    yards = [] if is_overloaded else [replay_in(scenario, trains, workers)]
    if is_overloaded or sum(yards[0].waits_h.values()) < _TELLING_WAIT_H:
        traffic = traffic_of(scenario)
        work_h = {
            "crews": traffic.arrival_service_h + traffic.departure_service_h,
            "tipplers": traffic.unloading_h,
        }
        sizes = {
            pool: min(max(math.ceil((traffic.trains_per_h * hours).item() / _BUSY_LOAD), 1), MAX_SERVERS)
            for pool, hours in work_h.items()
        }
        if is_overloaded or any(size < getattr(scenario.yard, pool) for pool, size in sizes.items()):
            plain = {"yard": sizes, "breakdowns": None, "stoppages": None, "maintenance": None}
            yards.append(replay_in(scenario.with_values(plain), trains, workers))
    return yards, is_overloaded


def compare(
    model: ArrivalModel, yard: Replayed, workers: int | None, *, is_held_out: bool = False
) -> dict[str, Any]:
    """A row of `COMPARISON_SCHEMA`. An error is a share of the replay's wait."""
    runs = _simulate(with_arrivals(yard.scenario, model), workers)
    row: dict[str, Any] = {"model": model.name, "family": model.family, "passes": runs["stable"].all()}
    row |= {"crews": yard.scenario.yard.crews, "tipplers": yard.scenario.yard.tipplers}
    for wait, replayed_h in yard.waits_h.items():
        row[f"replay_{wait}_h"] = replayed_h
        if not runs["stable"].all():
            continue
        waits_h = runs[f"{wait}_h"].fill_null(0).to_numpy()
        excess_h = waits_h.mean() - replayed_h
        allowed_h = max(TOLERANCE * replayed_h, NEGLIGIBLE_H)
        if not model.flaw and (is_held_out or model.family != "weeks"):
            # A log that truly came from this model would still stray from it, the more so the shorter it is.
            # In a hold-out the half that was fitted strays as well.
            chance_h = waits_h.std(ddof=1) * math.sqrt((1 + is_held_out) * _TRAINS / yard.trains)
            allowed_h = max(allowed_h, 2 * chance_h)
        row[f"{wait}_h"] = waits_h.mean()
        row[f"{wait}_error"] = excess_h / replayed_h if replayed_h else None
        row["passes"] &= bool(abs(excess_h) <= allowed_h)
    return row


def hold_out(
    scenario: Scenario, trains: pl.DataFrame, weeks: range, names: Sequence[str], workers: int | None
) -> Iterator[dict[str, Any]]:
    """Rows of `HOLD_OUT_SCHEMA`: the named models fitted on alternate weeks, against a replay of the rest."""
    halves = {"odd weeks": weeks[::2], "even weeks": weeks[1::2]}
    logs = {label: join_weeks(trains, half) for label, half in halves.items()}
    if len(weeks) < MIN_HOLD_OUT_WEEKS or any(
        log["arrival_min"].n_unique() < MIN_OBSERVATIONS for log in logs.values()
    ):
        return
    for (label, seen), unseen in zip(logs.items(), reversed(logs.values()), strict=True):
        yard = replay_in(scenario.with_values(fit_trains(seen).values), unseen, workers)
        models, _ = fit_arrivals(
            seen["arrival_min"].to_numpy(), range(len(halves[label])), always_rhythm=True
        )
        for model in models:
            if model.name in names:
                yield {"fitted_on": label} | compare(model, yard, workers, is_held_out=True)


def _simulate(scenario: Scenario, workers: int | None) -> pl.DataFrame:
    run = {"trains": _TRAINS, "replications": _REPLICATIONS, "seed": scenario.run.seed}
    return run_points(PORT, scenario.with_values({"run": run}), workers=workers)
