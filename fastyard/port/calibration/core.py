"""From a log to a tested scenario."""

import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastyard.config import as_scenario
from fastyard.display import counted, format_value
from fastyard.errors import InputError, argument, check_choice, warn, wording
from fastyard.files import PathLike
from fastyard.port.calibration import backtest, recorded_waits
from fastyard.port.calibration.arrivals import FAMILIES, MIN_WEEKS, ArrivalModel, fit_arrivals, whole_weeks
from fastyard.port.calibration.backtest import FAILS, FEW_TRAINS, PASSES, STOPS, Trial, best_of, explain
from fastyard.port.calibration.distributions import Ranking, significant
from fastyard.port.calibration.outliers import POLICIES, screen
from fastyard.port.calibration.result import ArrivalSummary, Calibration
from fastyard.port.calibration.services import MIN_OBSERVATIONS, TrainFit, fit_trains
from fastyard.port.recorded_trains import read_log
from fastyard.port.rows.stages import SERVICES
from fastyard.port.rows.variations import Numbers
from fastyard.port.scenario import Scenario
from fastyard.tables import TableOptions

_MIN_MEAN_GAP_MIN = 0.1
_DEMAND_FACTORS = (0.8, 1.0, 1.2, 1.5)


def calibrate(
    log: PathLike,
    base: Scenario | PathLike | None = None,
    *,
    options: TableOptions | None = None,
    arrivals: str = "auto",
    outliers: str = "auto",
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Calibration:
    """Fit a coal-port scenario to a log of real trains, and test it against that log's waits.

    Parameters
    ----------
    log : str or path
        A table with a row for each train. It needs the arrival times. Wagons and service times are fitted
        where it has them, and so is the changeover where it has the starts and ends of unloading.
    base : Scenario, str or path, optional
        The scenario that gives the yard, and whatever else the log lacks. The default is the built-in
        example, with the tipplers that the log shows, and enlarged if the log's traffic overloads it.
    options : TableOptions, optional
        Which columns and rows of the table to read, and how.
    arrivals : {"auto", "independent", "rhythm", "weeks"}
        The family of arrival models. "auto" takes the simplest that reproduces the replay's waits.
    outliers : {"auto", "keep", "drop"}
        What to do with repeated rows, holes in the log, and cells that lie far from all the others. "auto"
        leaves them out of the fit, unless so many cells lie out there that they look real.
    workers : int, optional
        The number of threads. The default is one for each core.
    progress : callable, optional
        Called as ``progress(done, total)`` after each arrival model is tested.

    Returns
    -------
    Calibration
        The fitted scenario, the verdict of its back-test, and the evidence for both.

    Raises
    ------
    InputError
        If the log cannot be read, has under 3 trains, or is too short for the family in `arrivals`.

    Warns
    -----
    FastyardWarning
        If the scenario fails, the log overloads the yard or shows other tipplers, or the log has repeated
        rows, holes, outlying cells, under 200 trains, or many trains at the same time.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> log = pathlib.Path(folder.name, "trains.csv")
    >>> rows = [f"{60 * train},90" for train in range(300)]
    >>> _ = log.write_text("\\n".join(["arrival_min,unloading_min", *rows]))
    >>> result = calibrate(log)
    >>> result.model, result.passes, result.scenario.unloading.base_min
    ('fixed gaps', True, 90.0)
    >>> folder.cleanup()
    """
    check_choice("arrivals", arrivals, ("auto", *FAMILIES))
    check_choice("outliers", outliers, POLICIES)
    is_example = base is None
    base = as_scenario(Scenario, "coal-port" if base is None else base)
    source, as_read = str(log), read_log(log, options, with_starts=True)
    repeats = as_read.repeats if outliers != "keep" else None
    is_kept = np.ones(as_read.height, bool) if repeats is None else ~repeats.to_numpy()
    starts = [] if as_read.starts is None else [column for column in as_read.starts if column.count()]
    _check_arrivals(as_read["arrival_min"].to_numpy()[is_kept], source)
    screened = screen(
        as_read.hstack(starts).filter(is_kept), outliers, np.asarray(as_read.lines)[is_kept], source
    )
    # A rhythm and a roster both follow the local clock, so the fit does too.
    ahead = sum((pl.col("arrival_min") >= minute) * ahead_min for minute, ahead_min in as_read.shifts)
    trains = screened.trains.select(as_read.columns).with_columns(pl.col("arrival_min") + ahead)
    trains = trains.sort("arrival_min", maintain_order=True)
    arrivals_min, notes = trains["arrival_min"].to_numpy(), screened.notes
    if left_out := as_read.height - trains.height:
        notes.append(f"The fit leaves out {counted(left_out, 'repeated rows')}.")
    weeks = whole_weeks(arrivals_min, screened.holes)
    models, rankings = fit_arrivals(arrivals_min, weeks, screened.holes, always_rhythm=arrivals == "rhythm")
    if arrivals not in ("auto", *(model.family for model in models)):
        raise InputError(
            f"{source}: {argument('arrivals', arrivals)} needs {MIN_WEEKS} whole weeks of trains, "
            "from Monday to Sunday."
        )
    fit, tipplers = fit_trains(trains), recorded_waits.find_tipplers(screened.trains)
    fitted = base.with_values({"sweep": {}, "uncertainty": {}} | fit.values, f"the fit to {source}")
    if "unloading" in fit.values and any(getattr(base, stop) for stop in STOPS):
        warn(
            "stops-counted-twice",
            "The base scenario has breakdowns, stoppages or maintenance. If the log's unloading times "
            "already include such stops, the stops count twice: take them out of the base scenario.",
        )
    in_use = max(tipplers.number, fitted.yard.tipplers)
    if tipplers.changeover_min is not None:
        in_use = tipplers.number
        fitted = fitted.with_values({"yard.changeover_min": tipplers.changeover_min})
        notes.insert(
            0,
            f"The log shows {counted(in_use, 'tipplers')}, and a changeover of "
            f"{format_value(tipplers.changeover_min)} min before {tipplers.waiting_trains:,} waiting trains.",
        )
    if is_example:
        fitted = fitted.with_values({"yard.tipplers": in_use})
    elif in_use != fitted.yard.tipplers:
        warn(
            "tipplers-differ",
            f"{source} shows {counted(in_use, 'tipplers')} at work, so its waits are tested with "
            f"{in_use}. The scenario keeps the base's yard.tipplers = {fitted.yard.tipplers}.",
        )

    yards, is_overloaded = backtest.trial_yards(backtest.with_arrivals(fitted, models[0]), trains, workers)
    tested = _back_test(models, arrivals, yards, trains, workers, progress)
    held_out = list(backtest.hold_out(yards[-1].scenario, trains, weeks, tested.finalists, workers))
    if is_overloaded:
        fitted = yards[0].scenario if is_example else fitted
        _warn_of_overload(yards[0].scenario, is_example)
    waits = pl.DataFrame(schema=recorded_waits.SCHEMA)
    if starts:
        as_logged = backtest.with_arrivals(fitted, tested.model).with_values({"yard.tipplers": in_use})
        dated, names = as_read.on_its_clock(screened.trains), [start.name for start in starts]
        rows = recorded_waits.compare(as_logged, dated, names, workers)
        waits = pl.DataFrame(list(rows), recorded_waits.SCHEMA)
    verdict, reasons = _conclude(tested, waits)
    gaps = np.delete(np.diff(arrivals_min), screened.holes)
    return Calibration(
        source=source,
        scenario=_finish(fitted, base, tested.model, fit.values, source),
        arrivals=ArrivalSummary(
            count=trains.height,
            mean_gap_min=float(gaps.mean()),
            cv=float(gaps.std(ddof=1) / gaps.mean()),
            days=float(gaps.sum() / (24 * 60)),
            whole_weeks=len(weeks),
        ),
        model=tested.model.name,
        verdict=verdict,
        passes=verdict == PASSES,
        reason=" ".join([*reasons, *_own_distributions(fit), *notes]),
        assumed=_assumptions(fitted, fit, is_changeover_fitted=tipplers.changeover_min is not None),
        services=fit.services,
        distributions=_ranking_table(rankings | fit.rankings),
        back_test=pl.DataFrame(tested.rows, backtest.COMPARISON_SCHEMA),
        hold_out=pl.DataFrame(held_out, backtest.HOLD_OUT_SCHEMA),
        recorded_waits=waits,
        trains=as_read,
        _rankings=rankings | fit.rankings,
        outliers=screened.outliers,
        reading=as_read.reading,
        _fitted_trains=trains,
    )


class _BackTest(NamedTuple):
    model: ArrivalModel
    verdict: str
    failing_input: str  # what to blame if it does not pass
    reason: str
    rows: list[dict[str, Any]]
    finalists: list[str]  # the best model of each family


def _back_test(
    models: list[ArrivalModel],
    asked: str,
    yards: list[backtest.Replayed],
    trains: pl.DataFrame,
    workers: int | None,
    progress: Callable[[int, int], None] | None,
) -> _BackTest:
    """Test the services, then every arrival model, and choose one of the family that was asked for."""
    services = backtest.check_services(yards, trains, workers)
    trials, rows = [], []
    for model in models:
        compared = [backtest.compare(model, yard, workers) for yard in services.yards]
        if services.culprit:
            # A wrong model of arrivals might make up for the services, and must not be chosen for that.
            rows += [row | {"passes": False, "verdict": FAILS} for row in compared]
            compared = [backtest.compare(model, yard, workers) for yard in services.redrawn]
        else:
            rows += compared
        trials.append(Trial(model, compared))
        if progress:
            progress(len(trials), len(models) + 1)
    chosen = best_of([trial for trial in trials if asked in ("auto", trial.model.family)])
    families = [[trial for trial in trials if trial.model.family == family] for family in FAMILIES]
    finalists = [chosen if chosen in family else best_of(family) for family in families if family]
    if services.culprit:
        reason = backtest.explain_fault(services, chosen)
    else:
        reason = explain(chosen, finalists[: finalists.index(chosen)], was_asked_for=asked != "auto")
    verdict, names = FAILS if services.culprit else chosen.verdict, [trial.model.name for trial in finalists]
    return _BackTest(chosen.model, verdict, services.culprit or "arrivals", reason, rows, names)


def _conclude(tested: _BackTest, waits: pl.DataFrame) -> tuple[str, list[str]]:
    """The verdict of the back-test and the recorded waits together, and their reasons, worse first."""
    replay = wording(python="replay()", cli="`fastyard simulate --replay`")
    if tested.verdict == FAILS:
        warn(
            "backtest-failed",
            f"The scenario fails its back-test: its {tested.failing_input} do not reproduce the log's "
            f"waits. For the waits of this log, use {replay}.",
        )
    if waits.is_empty():
        return tested.verdict, [tested.reason]
    recorded = backtest.worst_of(waits["verdict"])
    reason, verdict = recorded_waits.explain(waits, recorded), backtest.worst_of([recorded, tested.verdict])
    if recorded == FAILS:
        warn("recorded-waits-missed", reason)
    return verdict, [reason, tested.reason] if verdict == recorded else [tested.reason, reason]


def _check_arrivals(arrivals_min: Numbers, source: str) -> None:
    count, gaps = len(arrivals_min), np.diff(arrivals_min)
    if count < MIN_OBSERVATIONS:
        raise InputError(f"{source}: calibration needs at least {MIN_OBSERVATIONS} trains, not {count}.")
    if gaps.mean() < _MIN_MEAN_GAP_MIN:
        raise InputError(
            f"{source}: all {count:,} trains arrive within {gaps.sum():.3g} minutes. "
            "Check the arrival column."
        )
    if count < FEW_TRAINS:
        warn(
            "few-trains",
            f"{source}: {count} trains are few, so the fit is rough and the back-test is weak. "
            f"A log of {FEW_TRAINS} trains or more gives a safer fit.",
        )
    if (repeats := int(np.sum(gaps == 0))) > count / 4:
        where = wording(python="TableOptions(where=...)", cli="--where")
        warn(
            "simultaneous-arrivals",
            f"{source}: {repeats:,} of {count:,} trains arrive at the same time as another. Each row counts "
            f"as a train. If a train has several rows, keep one of them with {where}.",
        )


def _warn_of_overload(tried: Scenario, is_example: bool) -> None:
    whose, use = ("example's", "the scenario has") if is_example else ("base", "the back-test used")
    how = wording(python="in the base scenario", cli="as in --set yard.crews=N --set yard.tipplers=N")
    warn(
        "backtest-yard-enlarged",
        f"The log's traffic overloads the {whose} yard, so {use} crews = {tried.yard.crews} and "
        f"tipplers = {tried.yard.tipplers}. Give the real yard, {how}.",
    )


def _own_distributions(fit: TrainFit) -> list[str]:
    """A sentence for each service that no family fits."""
    return [
        f"No standard distribution fits the {service.replace('_', ' ')} times, so the scenario uses the "
        'log\'s own (dist = "empirical").'
        for service in fit.services.filter(dist="empirical")["service"]
    ]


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
            "name": f"Calibrated from {format_value(Path(source).name)}",
            "sweep": {"demand.trains_per_h": demands} | sweep,
            "uncertainty": unfitted(base.uncertainty),
        }
    )


def _assumptions(fitted: Scenario, fit: TrainFit, *, is_changeover_fitted: bool) -> tuple[str, ...]:
    """A line for each part of the scenario that the log did not give."""
    tables = fitted.model_dump(mode="json", exclude_defaults=True)
    if "wagons" in fit.rankings:
        tables["trains"] = {"tonnes_per_wagon": fitted.trains.tonnes_per_wagon}
    tables["yard"]["changeover_min"] = fitted.yard.changeover_min
    if is_changeover_fitted:
        del tables["yard"]["changeover_min"]
    parts = ("yard", "trains", *SERVICES, *STOPS, "fleet")
    lines = [
        f"{part}: {_in_brief(tables[part])}" for part in parts if part in tables and part not in fit.values
    ]
    lines += [f"{service}: independent of length, as {why}" for service, why in fit.assumed_slopes.items()]
    return tuple(lines)


def _in_brief(table: dict[str, Any]) -> str:
    def brief(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{{_in_brief(value)}}}"
        return f"{value:g}" if isinstance(value, float) else json.dumps(value).strip('"')

    return ", ".join(f"{key} = {brief(value)}" for key, value in table.items()) or "skipped"


def _ranking_table(rankings: dict[str, Ranking]) -> pl.DataFrame:
    rows = [
        {"quantity": quantity, "rank": rank}
        | {name: getattr(shape, name) for name in ("dist", "cv", "ks", "anderson_darling", "fits")}
        for quantity, ranking in rankings.items()
        for rank, shape in enumerate(ranking.shapes, 1)
    ]
    return pl.DataFrame(rows)
