"""From scenarios to the arrays that the kernels take."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fastyard.distributions import log_variance, weibull_power
from fastyard.errors import InputError
from fastyard.port.distributions import Spread
from fastyard.port.rows import cycles
from fastyard.port.rows.moments import (
    base_or_own_mean,
    class_shares,
    corners_of,
    quantile_table,
    stated_cv,
    table_moments,
    train_classes,
)
from fastyard.port.rows.stages import DAY_H, FIXED_STAGES, SERVICES, STAGES, TIPPLERS, suits_lanes
from fastyard.port.rows.variations import Numbers, Variations
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import MAX_SERVERS, Scenario
from fastyard_kernels.port import purposes, records, variates
from fastyard_kernels.port.records import RUN, Calendar

_NARROWEST_CV = 1e-3  # a narrower gamma is beyond float32's rejection test, and is all but lognormal

_FAMILIES = {
    "normal": variates.NORMAL,
    "exponential": variates.EXPONENTIAL,
    "lognormal": variates.LOGNORMAL,
    "weibull": variates.WEIBULL,
    "gamma": variates.GAMMA,
    "triangular": variates.TRIANGULAR,
    "empirical": variates.EMPIRICAL,
}
_TIME_TABLES = ("arrivals", *SERVICES, "breakdowns", "stoppages", "fleet")
_PRIORITIES = {
    "fifo": records.FIFO,
    "departures": records.DEPARTURES_FIRST,
    "arrivals": records.ARRIVALS_FIRST,
}


@dataclass(frozen=True)
class Encoded:
    """A `RUN` for each point, for replication 0 and with no warm-up, and the tables that they refer to."""

    runs: NDArray[Any]
    variables: NDArray[Any]
    calendar: Calendar


def _empirical_tables(scenario: Scenario) -> list[str]:
    """The scenario's tables that list quantiles, in the order of `Calendar.quantiles`."""
    return [name for name in _TIME_TABLES if getattr(getattr(scenario, name), "dist", None) == "empirical"]


def _quantiles(scenario: Scenario) -> NDArray[Any]:
    """Each empirical distribution with a mean of 1, so that points with any mean can share it."""
    names = _empirical_tables(scenario)
    tables = np.zeros(len(names), variates.QUANTILES)
    for table, name in zip(tables, names, strict=True):
        probabilities, minutes = quantile_table(getattr(scenario, name))
        spare = (0, variates.QUANTILE_PLACES - len(minutes))
        table["beyond"] = np.pad(1 - probabilities[::-1], spare, "edge")
        table["value"] = np.pad(minutes[::-1] / table_moments(probabilities, minutes).mean, spare, "edge")
    return tables


def _set_noise(
    variable: NDArray[Any], variations: Variations, path: tuple[str, ...], spread: Spread, unit: Any
) -> None:
    cv, family = stated_cv(variations, path, spread), _FAMILIES.get(spread.dist, variates.FIXED)
    variable["family"] = family
    if family == variates.NORMAL:
        variable["spread"] = variations.number(*path, spread.sd_key) * unit
    elif family == variates.WEIBULL:
        variable["spread"] = power = weibull_power(cv)
        variable["shift"] = -special.gammaln(1 + power)
    elif family in (variates.LOGNORMAL, variates.GAMMA):
        is_gamma = (family == variates.GAMMA) & (cv >= _NARROWEST_CV)
        variable["family"] = np.where(is_gamma, variates.GAMMA, variates.LOGNORMAL)
        variable["spread"] = np.where(is_gamma, cv**2, np.sqrt(log_variance(cv)))
        variable["shift"] = -log_variance(cv) / 2
    elif family == variates.TRIANGULAR:
        least, likeliest, greatest = corners_of(variations, path[0])
        variable["spread"] = (greatest - least) / ((least + likeliest + greatest) / 3)
        variable["shift"] = (likeliest - least) / np.where(greatest > least, greatest - least, 1)
    elif family == variates.EMPIRICAL:
        variable["spread"], variable["shift"] = cv, _empirical_tables(variations.scenario).index(path[0])
    is_constant = (variable["spread"] == 0) & (family != variates.EXPONENTIAL)
    variable["family"][is_constant | (variable["base"] + variable["per_wagon"] == 0)] = variates.FIXED


def _variables(work: Workload, ticks_per_min: Numbers) -> NDArray[Any]:
    variations, scenario = work.variations, work.variations.scenario
    classes = train_classes(scenario)
    variables = np.zeros((purposes.WAGONS + len(classes), variations.count), variates.VARIABLE)

    def set_time(purpose: int, table: str, base_min: Numbers) -> None:
        variables[purpose]["base"] = base_or_own_mean(variations, table, base_min) * ticks_per_min
        variables[purpose]["per_wagon"] = variations.number(table, "per_wagon_min") * ticks_per_min
        _set_noise(variables[purpose], variations, (table,), getattr(scenario, table), ticks_per_min)

    set_time(purposes.GAP, "arrivals", work.gap.stated)
    for stage in STAGES:
        if stage.purpose and getattr(scenario, stage.key):
            stated_min = work.drawn_times[stage.key].stated
            base_min = variations.number(stage.key, "base_min") if stage.key in SERVICES else stated_min
            set_time(stage.purpose, stage.key, base_min)
            variables[stage.purpose]["least"] = stated_min > 0
    for table, between, length, times in (
        ("breakdowns", purposes.UPTIME, purposes.REPAIR, work.repair),
        ("stoppages", purposes.BETWEEN_STOPPAGES, purposes.STOPPAGE, work.stoppage),
    ):
        if getattr(scenario, table):
            set_time(length, table, times.stated)
            variables[between]["family"] = variates.EXPONENTIAL
            variables[between]["base"] = variations.number(table, "between_h") * 60 * ticks_per_min

    shares_below = np.cumsum(class_shares(variations), axis=0)
    for place, (path, kind) in enumerate(classes):
        wagons = variables[purposes.WAGONS + place]
        wagons["base"], wagons["least"] = variations.number(*path, "wagons", "mean"), 1
        wagons["share_below"] = shares_below[place - 1] if place else -1
        _set_noise(wagons, variations, (*path, "wagons"), kind.wagons, 1)
    return np.ascontiguousarray(variables.T)


def _calendar(scenario: Scenario) -> Calendar:
    arrivals, rosters = scenario.arrivals, (scenario.yard.crew_roster, scenario.yard.departure_crew_roster)
    tables: dict[str, NDArray[Any]] = {"quantiles": _quantiles(scenario)}
    if weeks := arrivals.weeks_min:
        tables["week_starts"] = np.cumsum([0, *map(len, weeks)])
        tables["week_arrivals_h"] = np.concatenate([np.sort(week) for week in weeks]) / 60
    elif arrivals.by_hour or arrivals.by_weekday or arrivals.by_month:
        traffic = np.concatenate([[0], cycles.hour_rates(scenario).cumsum()])
        tables["traffic_before_hour"] = traffic / traffic[-1]
    if any(rosters):
        tables["rosters"] = np.array([roster or [MAX_SERVERS] * DAY_H for roster in rosters])
    if any(getattr(scenario, name).factor_by_month for name in SERVICES):
        tables["month_ends_h"] = np.cumsum(cycles.MONTH_DAYS * float(DAY_H))
        factors = [cycles.month_factors(scenario, name) for name in SERVICES]
        tables["month_factors"] = np.stack(factors, axis=1).astype(np.float32)
    return Calendar(**tables)


def distinct_rows(rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The different rows of an array of records, and the place of each given row among them."""
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
    _, firsts, places = np.unique(as_bytes, return_index=True, return_inverse=True)
    return rows[firsts], places


def encode(work: Workload, ticks_per_min: Numbers | None = None) -> Encoded:
    """The kernels' inputs. Points with equal variables share a row of them, and so share their draws."""
    number, scenario = work.variations.number, work.variations.scenario
    ticks_per_min = work.ticks_per_min if ticks_per_min is None else ticks_per_min
    runs = np.zeros(work.variations.count, RUN)
    variables, runs["inputs"] = distinct_rows(_variables(work, ticks_per_min))
    for key in ("seed", "trains"):
        runs[key] = number("run", key, dtype=np.int64)
    for key in ("crews", "tipplers", "tracks", "tracks_for_empties", "departure_crews"):
        runs[key] = number("yard", key)
    if ((runs["tracks"] > 0) & (runs["tracks_for_empties"] >= runs["tracks"])).any():
        raise InputError("yard.tracks_for_empties must be less than yard.tracks at every point.")
    runs["suits_lanes"] = suits_lanes(work.variations)
    runs["mean_gap"] = work.gap.stated * ticks_per_min
    runs["is_clockwork"] = (np.sqrt(work.gap.variance) * ticks_per_min < 1) & (not work.recorded_gap_min)
    if scenario.arrivals.dist == "slots":
        runs["is_clockwork"], runs["slot_sd"] = True, number("arrivals", "sd_min") * ticks_per_min
    runs["sets"] = number("fleet", "sets")
    runs["priority"] = _PRIORITIES[scenario.yard.crew_priority]
    for stage in FIXED_STAGES:
        is_skipped = (work.tippler_min == 0) & (stage.takes_up == TIPPLERS)
        ticks = np.rint(number(*stage.key.split(".")) * ticks_per_min).astype(np.int64)
        runs[str(stage.run_field)] += np.where(is_skipped, 0, ticks)
    runs["hour"] = 60 * ticks_per_min
    runs["maintenance_start"] = number("maintenance", "start_h") * runs["hour"]
    runs["maintenance"] = number("maintenance", "duration_min") * ticks_per_min
    runs["week_layers"] = work.recorded_gap_min / work.gap.stated
    calendar = _calendar(scenario)
    if scenario.shutdowns:
        rows = cycles.shutdown_rows(cycles.shutdowns_of(work.variations), runs["hour"])
        shutdowns, runs["shutdowns"] = distinct_rows(rows)
        calendar = calendar._replace(shutdowns=shutdowns)
    return Encoded(runs, variables, calendar)
