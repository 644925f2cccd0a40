"""From a log to a tested scenario."""

import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastyard.display import spell
from fastyard.errors import InputError, suggest, warn
from fastyard.files import PathLike
from fastyard.port.calibration import backtest
from fastyard.port.calibration.arrivals import FAMILIES, MIN_WEEKS, ArrivalModel, fit_arrivals
from fastyard.port.calibration.choice import Trial, best_of, explain
from fastyard.port.calibration.result import ArrivalSummary, Calibration
from fastyard.port.calibration.services import MIN_OBSERVATIONS, TrainFit, fit_trains
from fastyard.port.calibration.shapes import Floats, Ranking, significant
from fastyard.port.calibration.weeks import whole_weeks
from fastyard.port.records import SERVICES, read_trains
from fastyard.port.scenario import WEEK_MIN, Scenario, load_scenario
from fastyard.tables import TableOptions

_FEW_TRAINS = 200
_MIN_MEAN_GAP_MIN = 0.1
_DEMAND_FACTORS = (0.8, 1.0, 1.2, 1.5)


def calibrate(
    log: PathLike,
    base: Scenario | None = None,
    *,
    options: TableOptions | None = None,
    arrivals: str = "auto",
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Calibration:
    """Fit a scenario to a log of trains, with the arrival model that best reproduces a replay of the log.

    The yard, and whatever else the log lacks, comes from `base`, by default the built-in example.
    `arrivals` may insist on one family of models: "independent", "rhythm" or "weeks".
    """
    if arrivals not in ("auto", *FAMILIES):
        raise InputError(f"--arrivals {arrivals} is not accepted. {suggest(arrivals, ('auto', *FAMILIES))}")
    is_example = base is None
    base, source, trains = base or load_scenario(), str(log), read_trains(log, options)
    arrivals_min = trains["arrival_min"].to_numpy()
    _check_arrivals(arrivals_min, source)
    weeks = whole_weeks(arrivals_min)
    models, gap_rankings = fit_arrivals(arrivals_min, weeks, always_rhythm=arrivals == "rhythm")
    if arrivals not in ("auto", *(model.family for model in models)):
        raise InputError(
            f"{source}: --arrivals {arrivals} needs {MIN_WEEKS} whole weeks of trains, from Monday to Sunday."
        )
    fit = fit_trains(trains)
    fitted = base.with_values({"sweep": {}, "uncertainty": {}} | fit.values, f"the fit to {source}")
    if "unloading" in fit.values and (base.breakdowns or base.stoppages or base.maintenance):
        warn(
            "The base scenario stops the tipplers at times. If the log's unloading times already include "
            "such stops, they now count twice."
        )

    yards, is_overloaded = backtest.trial_yards(backtest.with_arrivals(fitted, models[0]), trains, workers)
    trials = []
    for model in models:
        trials.append(Trial(model, [backtest.compare(model, yard, workers) for yard in yards]))
        if progress:
            progress(len(trials), len(models) + 1)
    chosen = best_of([trial for trial in trials if arrivals in ("auto", trial.model.family)])
    families = [[trial for trial in trials if trial.model.family == family] for family in FAMILIES]
    finalists = [chosen if chosen in family else best_of(family) for family in families if family]
    reason = explain(chosen, finalists[: finalists.index(chosen)], was_asked_for=arrivals != "auto")
    names = [trial.model.name for trial in finalists]
    held_out = list(backtest.hold_out(yards[-1].scenario, trains, weeks, names, workers))

    if is_overloaded:
        tried = yards[0].scenario
        fitted = tried if is_example else fitted
        whose, use = ("example's", "the scenario has") if is_example else ("base", "the back-test used")
        warn(
            f"The log's traffic overloads the {whose} yard, so {use} crews = {tried.yard.crews} and "
            f"tipplers = {tried.yard.tipplers}. Give the real yard, as in --set yard.crews=N."
        )
    if not chosen.passes:
        warn("The scenario fails its back-test. For the waits of this log, use `fastyard simulate --replay`.")
    gaps, rankings = np.diff(arrivals_min), gap_rankings | fit.rankings
    return Calibration(
        source=source,
        scenario=_finish(fitted, base, chosen.model, fit.values, source),
        arrivals=ArrivalSummary(
            count=trains.height,
            mean_gap_min=float(gaps.mean()),
            cv=float(gaps.std(ddof=1) / gaps.mean()),
            days=float(gaps.sum() / (24 * 60)),
            whole_weeks=len(weeks),
        ),
        model=chosen.model.name,
        passes=chosen.passes,
        reason=reason,
        assumed=_assumptions(fitted, fit),
        services=fit.services,
        distributions=_ranking_table(rankings),
        back_test=pl.DataFrame([row for trial in trials for row in trial.rows], backtest.COMPARISON_SCHEMA),
        hold_out=pl.DataFrame(held_out, backtest.HOLD_OUT_SCHEMA),
        trains=trains,
        _rankings=rankings,
    )


def _check_arrivals(arrivals_min: Floats, source: str) -> None:
    count, gaps = len(arrivals_min), np.diff(arrivals_min)
    if count < MIN_OBSERVATIONS:
        raise InputError(f"{source}: calibration needs at least {MIN_OBSERVATIONS} trains, not {count}.")
    if gaps.mean() < _MIN_MEAN_GAP_MIN:
        raise InputError(
            f"{source}: all {count:,} trains arrive within {gaps.sum():.3g} minutes. "
            "Check the arrival column."
        )
    if count < _FEW_TRAINS:
        warn(f"{source}: {count} trains are few, so the fit is rough and the back-test is weak.")
    if gaps.max() > max(WEEK_MIN, 20 * np.median(gaps)):
        warn(
            f"{source}: no train arrives for {gaps.max() / (24 * 60):,.0f} days after the first "
            f"{gaps.argmax() + 1:,}. That counts as a real lull; if it is a hole in the log or a mistyped "
            "date, the fitted demand is too low."
        )
    if (repeats := int(np.sum(gaps == 0))) > count / 4:
        warn(
            f"{source}: {repeats:,} of {count:,} trains arrive at the same time as another. Each row counts "
            "as a train; if a train has several rows, keep one with --where."
        )


def _finish(
    fitted: Scenario, base: Scenario, model: ArrivalModel, keys: Collection[str], source: str
) -> Scenario:
    """The scenario to hand over. It sweeps demand around the log's, and the base's unfitted keys."""
    replaced = ("demand.mt_per_year", "demand.trains_per_h", "arrivals", *keys)
    replaced += ("trains.wagons", "trains.classes") if any(key.startswith("trains.") for key in keys) else ()

    def unfitted(table: dict[str, Any]) -> dict[str, Any]:
        return {key: entry for key, entry in table.items() if not key.startswith(replaced)}

    sweep = unfitted(base.sweep)
    if not any(isinstance(entry, dict) and "low" in entry for entry in sweep.values()):
        sweep.pop("sobol_points", None)
    rate = model.trains_per_h
    demands = [rate if factor == 1 else significant(rate * factor, 3) for factor in _DEMAND_FACTORS]
    return backtest.with_arrivals(fitted, model).with_values(
        {
            "name": f"Calibrated from {spell(Path(source).name)}",
            "sweep": {"demand.trains_per_h": demands} | sweep,
            "uncertainty": unfitted(base.uncertainty),
        }
    )


def _assumptions(fitted: Scenario, fit: TrainFit) -> tuple[str, ...]:
    """A line for each part of the scenario that the log did not give."""
    tables = fitted.model_dump(mode="json", exclude_defaults=True)
    if "wagons" in fit.rankings:
        tables["trains"] = {"tonnes_per_wagon": fitted.trains.tonnes_per_wagon}
    parts = ("yard", "trains", *SERVICES, "breakdowns", "stoppages", "maintenance")
    lines = [
        f"{part}: {_in_brief(tables[part])}" for part in parts if part in tables and part not in fit.values
    ]
    lines += [
        f"{service}: independent of length, as the log shows no trains of different lengths"
        for service in fit.services.filter(pl.col("per_wagon_min_low").is_null())["service"]
    ]
    return tuple(lines)


def _in_brief(table: dict[str, Any]) -> str:
    def brief(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{{_in_brief(value)}}}"
        return f"{value:g}" if isinstance(value, float) else json.dumps(value).strip('"')

    return ", ".join(f"{key} = {brief(value)}" for key, value in table.items()) or "skipped"


def _ranking_table(rankings: dict[str, Ranking]) -> pl.DataFrame:
    return pl.DataFrame(
        {"quantity": quantity, "rank": rank}
        | {name: getattr(shape, name) for name in ("dist", "cv", "ks", "anderson_darling", "fits")}
        for quantity, ranking in rankings.items()
        for rank, shape in enumerate(ranking.shapes, 1)
    )
