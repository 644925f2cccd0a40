"""What the starts in a log show: the tipplers in use, their changeover, and how long trains really waited.

With c tipplers, the k-th unloading to start needs the (k - c)-th to have ended. If its train was waiting by
then, the time between the two is the changeover. So a log need not say which tippler took which train.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastyard.display import counted, format_value
from fastyard.port.calibration import backtest
from fastyard.port.calibration.distributions import recording_step, significant
from fastyard.port.recorded_trains import RecordedTrains
from fastyard.port.replay import train_log
from fastyard.port.rows.stages import SERVICES
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import MAX_SERVERS, Scenario

SCHEMA = pl.Schema(
    {"service": pl.String, "trains": pl.Int64, "tipplers": pl.Int64}
    | dict.fromkeys(("log_wait_h", "replay_wait_h", "model_wait_h", "assumed_service_h"), pl.Float64)
    | {"verdict": pl.String}
)

_FEWEST_WAITING = 5
_MOST_OVERLAPS = 0.02  # the share of waiting trains that may, by slips of the pen, start on a taken tippler
_SLIGHT_OVERLAP = 0.05  # of an unloading. Two clocks, or rounding, may overlap two trains by so much
_FENCE = 5  # a longer pause than the upper quartile plus this many interquartile ranges is a stop
_MODEL_TRAINS, _BATCHES = 480_000, 16
_MOST_RECORDED = 0.9  # fewer starts may have been noted just because their trains waited


class Tipplers(NamedTuple):
    """The fewest tipplers that can have done a log's unloadings, and the changeover if the log shows it."""

    number: int
    changeover_min: float | None = None
    waiting_trains: int = 0


def find_tipplers(log: pl.DataFrame) -> Tipplers:
    """Read the tipplers from a log in order of arrival, with its starts."""
    if not {"unloading_start_min", "unloading_min"} <= set(log.columns):
        return Tipplers(1)
    start, minutes = (log[f"unloading{part}_min"].cast(pl.Float64).to_numpy() for part in ("_start", ""))
    ready = log["arrival_min"].to_numpy()
    if {"arrival_service_start_min", "arrival_service_min"} <= set(log.columns):
        ready = (log["arrival_service_start_min"] + log["arrival_service_min"]).to_numpy()
    is_missing = np.isnan(start + minutes)
    missing_before = np.concatenate([[0], is_missing.cumsum()])
    rows = np.flatnonzero(~is_missing)
    rows = rows[np.argsort(start[rows], kind="stable")]
    start, ready, ends = start[rows], ready[rows], np.sort((start + minutes)[rows])
    slack_min = _SLIGHT_OVERLAP * np.median(minutes[rows]) if len(rows) else 0
    for number in range(1, min(len(rows), MAX_SERVERS + 1)):
        vacated, started, came, row = ends[:-number], start[number:], ready[number:], rows[number:]
        # Trains that found a tippler vacant show how long it takes to reach one.
        approach_min = (started - came)[came > vacated]
        was_waiting = came + (np.quantile(approach_min, 0.9) if len(approach_min) else 0) <= vacated
        # A train with no times may have had the tippler in between.
        is_sure = missing_before[np.maximum(row - 2 * number, 0)] == missing_before[row]
        pauses_min = (started - vacated)[was_waiting & is_sure].round(3)
        if (started < vacated - slack_min).sum() > _MOST_OVERLAPS * (came <= vacated).sum():
            continue
        if len(pauses_min) < _FEWEST_WAITING:
            return Tipplers(number)
        low, high = np.quantile(pauses_min, [0.25, 0.75])
        usual_min = pauses_min[pauses_min <= high + _FENCE * max(high - low, recording_step(start % 1440))]
        return Tipplers(number, significant(round(max(usual_min.mean(), 0), 2), 4), len(pauses_min))
    return Tipplers(1)


def compare(
    scenario: Scenario, log: RecordedTrains, starts: list[str], workers: int | None
) -> Iterator[dict[str, Any]]:
    """A row of `SCHEMA` for each of the columns `starts`, with waits measured alike in all three logs."""
    trains, seed = log.on_its_clock(log.drop(starts)), scenario.run.seed
    replays = [
        train_log(scenario.with_values({"run.seed": seed ^ turn}), trains)
        for turn in range(min(max(200_000 // log.height, 2), 16))
    ]
    is_stable = backtest.simulate(scenario, workers)["stable"].all()
    model = train_log(scenario.with_values({"run.trains": _MODEL_TRAINS})) if is_stable else None
    traffic, since, between = traffic_of(scenario), "arrival_min", list[str]()
    for service in SERVICES:
        if (start := f"{service}_start_min") in starts:
            timed = [name for name in between if f"{name}_min" in log.columns]
            untimed_h = sum(getattr(traffic, f"{name}_h").item() for name in between if name not in timed)
            waits_h = _waits_h(log, since, timed, start)
            if count := int((is_known := ~np.isnan(waits_h)).sum()):
                log_h = float(waits_h[is_known].mean())
                replayed_h = np.array(
                    [_waits_h(one, since, timed, start)[is_known].mean() for one in replays]
                )
                row = {"service": service, "trains": count, "tipplers": scenario.yard.tipplers}
                row |= {"log_wait_h": log_h, "replay_wait_h": replayed_h.mean(), "verdict": backtest.FAILS}
                row["assumed_service_h"] = untimed_h
                if model is not None:
                    batches_h = _waits_h(model, since, timed, start)[:_MODEL_TRAINS].reshape(_BATCHES, -1)
                    luck_h = batches_h.mean(axis=1).std(ddof=1) * math.sqrt(batches_h.shape[1] / count)
                    tests = [(replayed_h.mean(), replayed_h.std(ddof=1))]
                    if count >= _MOST_RECORDED * log.height:
                        tests.append((batches_h.mean(), luck_h))
                    # A service that the log does not time lengthens all three alike, and so earns no margin.
                    verdicts = [
                        backtest.judge(wait_h - untimed_h, log_h - untimed_h, 3 * sd_h)
                        for wait_h, sd_h in tests
                    ]
                    row |= {"model_wait_h": batches_h.mean(), "verdict": backtest.worst_of(verdicts)}
                yield row
            since, between = start, []
        between.append(service)


def _waits_h(log: pl.DataFrame, since: str, timed: list[str], start: str) -> Numbers:
    """The time from `since` to `start`, less the `timed` services. A simulated log has their ends."""
    minutes = log[start] - log[since]
    for service in timed:
        is_real = f"{service}_min" in log.columns
        minutes -= (
            log[f"{service}_min"] if is_real else log[f"{service}_end_min"] - log[f"{service}_start_min"]
        )
    return minutes.to_numpy() / 60


def explain(waits: pl.DataFrame, verdict: str) -> str:
    """The longest of the waits that have this verdict, in words."""
    row = waits.filter(verdict=verdict).sort("log_wait_h").row(-1, named=True)
    log_h, replay_h, model_h = (format_value(row[f"{whose}_wait_h"]) for whose in ("log", "replay", "model"))
    model = "is overloaded" if row["model_wait_h"] is None else f"gives {model_h} h"
    figures = (
        f"Before the {row['service'].replace('_', ' ')}, the log's trains waited {log_h} h. With "
        f"{counted(row['tipplers'], 'tipplers')}, the replay gives {replay_h} h and the scenario {model}."
    )
    if verdict == backtest.PASSES:
        return figures
    if verdict == backtest.CANNOT_TELL:
        return (
            f"The log cannot tell whether the scenario is right: chance could explain any of this. {figures}"
        )
    if backtest.judge(row["replay_wait_h"], row["log_wait_h"], 0) == backtest.PASSES and row["model_wait_h"]:
        cause = "As the replay is close, suspect the fitted arrivals and services rather than the yard."
    elif row["model_wait_h"] is None and row["replay_wait_h"] <= row["log_wait_h"]:
        cause = "The log's trains came faster than such a yard can take them for long."
    elif row["replay_wait_h"] < row["log_wait_h"]:
        cause = "The real yard may have fewer crews or tipplers, a roster, stops, or work before the service."
    elif row["assumed_service_h"]:
        cause = (
            f"Those two include {format_value(row['assumed_service_h'])} h of a service that the log does "
            "not time. If the real one is shorter, or there is none, say so in the base scenario."
        )
    else:
        cause = "The real yard may have more crews or tipplers than the base scenario, or fewer stops."
    return f"The scenario misses the waits that the log records. {figures} {cause}"
