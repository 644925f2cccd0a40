"""What repeats at a port: the day, the week, the seasons and the shutdowns.

The clock starts at 00:00 on a Monday that is 1 January, and every year has 365 days.
"""

import functools
import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.port.rows.stages import DAY_H, SERVICES, WEEK_H, YEAR_H, stated_cycle_h
from fastyard.port.rows.variations import Numbers, Variations, check_point
from fastyard.port.scenario import Arrivals, Scenario, check_shutdown

MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])

_NEGLIGIBLE_LEAD = 0.005  # of a run's length: the most by which a part turn may then bias a utilisation
_MOST_PART_TURN = 0.03  # of a run's length, for any cycle but the longest
_MANY_TURNS = 200
_MOST_TURNS_COUNTED, _MOST_SHUTDOWNS_COUNTED = 24, 20_000


def has_seasons(scenario: Scenario) -> bool:
    """Whether the traffic or any service differs from month to month."""
    factors = (getattr(scenario, name).factor_by_month for name in SERVICES)
    return bool(scenario.arrivals.by_month or any(factors))


def month_rates(scenario: Scenario) -> Numbers:
    """Each month's rate of trains over the year's."""
    weights = np.array(scenario.arrivals.by_month or [1.0] * 12)
    weights = weights / weights.max()
    return weights / np.average(weights, weights=MONTH_DAYS)


def month_shares(scenario: Scenario) -> Numbers:
    """Each month's share of the year's trains."""
    return month_rates(scenario) * MONTH_DAYS / MONTH_DAYS.sum()


def month_factors(scenario: Scenario, service: str) -> Numbers:
    """What a service's time is multiplied by in each month."""
    return np.array(getattr(scenario, service).factor_by_month or [1.0] * 12)


def week_rates(arrivals: Arrivals) -> Numbers:
    """The relative rate of trains in each hour of the week."""
    if arrivals.weeks_min:
        return np.bincount(np.concatenate(arrivals.weeks_min).astype(int) // 60, minlength=WEEK_H).astype(
            float
        )
    days, hours = np.array(arrivals.by_weekday or [1] * 7), np.array(arrivals.by_hour or [1] * DAY_H)
    return np.outer(days / days.max(), hours / hours.max()).ravel()


def hour_rates(scenario: Scenario) -> Numbers:
    """The relative rate of trains in each hour, until the weekdays and the months repeat together."""
    rates = week_rates(scenario.arrivals)
    if not scenario.arrivals.by_month:
        return rates
    hours = YEAR_H * (7 if scenario.arrivals.by_weekday else 1)
    return np.resize(rates, hours) * np.resize(np.repeat(month_rates(scenario), DAY_H * MONTH_DAYS), hours)


def spells(values: Sequence[Any]) -> list[list[int]]:
    """The places of each run of equal values. A run may pass the cycle's end, as a night shift does."""
    first = next((place for place, value in enumerate(values) if value != values[place - 1]), 0)
    return [list(run) for _, run in groupby(np.roll(range(len(values)), -first).tolist(), values.__getitem__)]


class Shutdowns(NamedTuple):
    """Arrays with a row for each point and a column for each shutdown, in hours."""

    first: Numbers
    apart: Numbers
    every: Numbers
    duration: Numbers


def shutdowns_of(variations: Variations) -> Shutdowns:
    """When each shutdown begins for the first tippler, and how it repeats."""
    named = variations.scenario.shutdowns or {}
    hours = np.zeros((len(Shutdowns._fields), variations.count, len(named)))
    for column, (name, shutdown) in enumerate(named.items()):
        first, apart, every, duration_h, together = (
            variations.number("shutdowns", name, key)
            for key in ("first_day", "apart_days", "every_days", "duration_h", "together")
        )
        if shutdown.apart_days is None:
            apart = every / variations.number("yard", "tipplers")
        longest = np.argmax(duration_h / every)
        check_point(f"shutdowns.{name}", check_shutdown, every[longest], duration_h[longest])
        hours[:, :, column] = DAY_H * first, DAY_H * apart * (1 - together), DAY_H * every, duration_h
    return Shutdowns(*hours)


def shutdown_rows(shutdowns: Shutdowns, hour_ticks: Numbers) -> NDArray[Any]:
    """The shutdowns of each point as the kernels take them."""
    from fastyard_kernels.port.records import MOST_SHUTDOWNS, SHUTDOWN

    rows = np.zeros((len(hour_ticks), MOST_SHUTDOWNS), SHUTDOWN)
    for name, hours in shutdowns._asdict().items():
        ticks = hours * hour_ticks[:, None]
        rows[name][:, : hours.shape[1]] = ticks if name in ("first", "apart") else np.rint(ticks)
    return rows


def running_share(variations: Variations) -> Numbers:
    """The share of the tipplers' time that maintenance and shutdowns leave. An overlap counts once."""
    maintenance_min, shutdowns = variations.number("maintenance", "duration_min"), shutdowns_of(variations)
    if not shutdowns.every.size:
        return 1 - maintenance_min / (DAY_H * 60)
    rows = shutdown_rows(shutdowns, np.full(variations.count, 3600.0))
    start_h, tipplers = variations.number("maintenance", "start_h"), variations.number("yard", "tipplers")
    return np.concatenate(
        list(map(_running_shares, map(np.ndarray.tobytes, rows), tipplers, start_h, maintenance_min))
    )


def month_running_shares(variations: Variations) -> Numbers:
    """The share of the tipplers' time that the yearly shutdowns leave, as (months, points).

    Only they fall in the same months year after year. A point with none gets NaN.
    """
    shutdowns, shares = shutdowns_of(variations), np.full((len(MONTH_DAYS), variations.count), np.nan)
    is_yearly, tipplers = shutdowns.every == YEAR_H, variations.number("yard", "tipplers")
    if is_yearly.any():
        yearly = shutdowns._replace(duration=shutdowns.duration * is_yearly)
        rows, month_ends_s = (
            shutdown_rows(yearly, np.full(variations.count, 3600.0)),
            86_400 * MONTH_DAYS.cumsum(),
        )
        for point in np.flatnonzero(is_yearly.any(axis=1)):
            shares[:, point] = _running_shares(rows[point].tobytes(), tipplers[point], 0, 0, *month_ends_s)
    return shares


@functools.lru_cache(1024)
def _running_shares(
    shutdowns: bytes, tipplers: float, start_h: float, maintenance_min: float, *ends_s: int
) -> Numbers:
    """By the kernels' calendar: the share from each end to the next, or with no ends, in the long run."""
    from fastyard_kernels.port import calendar, records  # only shutdowns are worth their time to load

    run, diary = np.zeros(1, records.RUN), np.zeros(1, calendar.DIARY)
    run["hour"], run["tipplers"] = 3600, tipplers
    run["maintenance_start"], run["maintenance"] = 3600 * start_h, 60 * maintenance_min
    row = np.frombuffer(shutdowns, records.SHUTDOWN)
    calendar.open_diaries(diary, run, records.Calendar(shutdowns=row[None]))
    ends_s, down_s = ends_s or (_time_to_repeat(row["every"].tolist(), int(tipplers)),), [0.0]
    for end_s in ends_s:
        calendar.count_planned_down_time(diary, np.array([end_s]))
        down_s.append(diary["stopped_ticks"][0] + diary["shut_down_ticks"][0] / tipplers)
    return 1 - np.diff(down_s) / np.diff([0, *ends_s])


def _time_to_repeat(periods_s: list[int], tipplers: int) -> int:
    """When the days and the shutdowns all begin again together; or if that is far off, enough whole turns."""
    periods_s = [DAY_H * 3600, *filter(None, periods_s)]
    affordable_turns = _MOST_SHUTDOWNS_COUNTED * min(periods_s[1:]) // (tipplers * max(periods_s))
    return min(math.lcm(*periods_s), max(periods_s) * min(max(affordable_turns, 1), _MOST_TURNS_COUNTED))


def _lead_h(hourly: Any) -> float:
    """How many hours' worth a rhythm of traffic or of crews can get ahead of its own average."""
    return float(np.ptp(np.cumsum(np.divide(hourly, np.mean(hourly)) - 1)))


def _part_turn_h(run_h: Numbers, cycles_h: Numbers) -> Numbers:
    """The most by which each run misses whole turns of one of its cycles."""
    return np.abs(run_h[:, None] - cycles_h * np.rint(run_h[:, None] / cycles_h)).max(axis=1)


def whole_turns(variations: Variations, trains_per_h: Numbers) -> NDArray[np.int64]:
    """The trains to measure: `run.trains`, rounded up to whole turns of the longest cycle if that matters.

    Every replication begins at about the same point of each cycle, so a part turn would bias them all alike.
    Turns are added until the shorter cycles nearly come out whole too.
    """
    scenario, asked = variations.scenario, variations.number("run", "trains", dtype=np.int64)
    if not (stated_h := stated_cycle_h(variations)).any():
        return asked
    cycles_h = np.column_stack([np.maximum(stated_h, DAY_H), shutdowns_of(variations).every])
    run_h, cycle_h = asked / trains_per_h, cycles_h.max(axis=1)
    rhythms = (week_rates(scenario.arrivals), scenario.yard.crew_roster, scenario.yard.departure_crew_roster)
    lead_h = max(_lead_h(rhythm) for rhythm in rhythms if rhythm is not None)
    matters = (
        np.maximum(lead_h, variations.number("maintenance", "duration_min") / 60) > _NEGLIGIBLE_LEAD * run_h
    )
    if scenario.shutdowns or has_seasons(scenario):  # they may bring most of a year's waiting in a few weeks
        matters |= run_h < _MANY_TURNS * cycle_h
    # A run that is within a train of whole turns has them already.
    turns = np.maximum(1, np.ceil((asked - 1) / trains_per_h / cycle_h))
    while (is_lopsided := _part_turn_h(turns * cycle_h, cycles_h) > _MOST_PART_TURN * turns * cycle_h).any():
        turns += is_lopsided
    return np.where(matters, np.maximum(asked, np.rint(turns * cycle_h * trains_per_h)), asked).astype(
        np.int64
    )
