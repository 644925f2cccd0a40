"""How one design's results vary through the year, and from one year to the next.

The figures are added up from the log of each train. A replication follows only a few years, so that memory
does not grow with the number of years.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastyard.blocks import Block, Heading
from fastyard.config import as_scenario
from fastyard.errors import InputError, argument, warn
from fastyard.files import PathLike
from fastyard.intervals import Interval, ratios
from fastyard.port import summary
from fastyard.port.replay import follow_trains
from fastyard.port.rows.cycles import MONTH_DAYS
from fastyard.port.rows.metrics import INPUTS
from fastyard.port.rows.model import Plan, plan
from fastyard.port.rows.moments import class_tonnes_per_wagon
from fastyard.port.rows.stages import WAITS_IN_STAY, WEEK_H, YEAR_H
from fastyard.port.rows.variations import Variations
from fastyard.port.scenario import Scenario
from fastyard.printing import Printable
from fastyard.sweep.model import Progress
from fastyard.sweep.workers import worker_count

FEWEST_YEARS, MOST_YEARS = 100, 10_000
MAX_TRAINS_A_YEAR = 1_000_000

_MONTH_STARTS_H = 24 * np.cumsum([0, *MONTH_DAYS])
_MARGIN_H = 14 * 24  # of log before the first year, since some of its tonnes arrive before it
_TRAINS_A_LOG = 250_000  # 32 MB
_MOST_YEARS_A_LOG = 5
_TRAINS_AT_ONCE = 2_500_000  # in the logs of all the threads
_TOTALS = ("trains", "unloaded_mt")  # every other figure is a mean over trains
_PERCENTILES = (10, 50, 90)
_MOST_SKEWED_WAIT = 0.25  # the half-width of its interval, as a share of its mean


@dataclass(frozen=True)
class Years(Printable):
    """How one design fares by month, and in good and bad years. `simulate_years` has an example.

    Each table has `trains`, `unloaded_mt` (millions of tonnes), `stay_h`, `outside_wait_h`, `crew_wait_h`,
    `tippler_wait_h` and `held_outside_share`, and with a fleet `fleet_wait_h`. A train's waits count in the
    month of its arrival, and its tonnes in the month in which its unloading ends.

    Attributes
    ----------
    by_month : polars.DataFrame
        A row for each `month`, from 1 to 12, with means over all the years. The 95% interval of the stay
        is from `stay_h_low` to `stay_h_high`. A month without trains has no waits.
    by_year : polars.DataFrame
        A row for each `percentile` of the years: 10, 50 and 90. Each column is ranked by itself, so the
        figures of one row may come from different years.
    each_year : polars.DataFrame
        A row for each `year` that was simulated, from 1.
    """

    by_month: pl.DataFrame
    by_year: pl.DataFrame
    each_year: pl.DataFrame = field(repr=False)
    _title: str = field(default="Coal port", repr=False, compare=False)

    def _blocks(self) -> Iterator[Block]:
        yield Heading(self._title)
        for period in ("month", "year"):
            yield from self._period_blocks(period)

    def _period_blocks(self, period: str) -> Iterator[Block]:
        if period == "month":
            return summary.month_blocks(self.by_month, self.each_year.height)
        return summary.year_blocks(self.by_year, self.each_year.height)


def simulate_years(
    scenario: Scenario | PathLike,
    *,
    years: int = FEWEST_YEARS,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Years:
    """Simulate a coal port for many years, to see its results by month, and in good and bad years.

    The clock starts on a Monday that is 1 January, and every year has 365 days. Trains come on all of them at
    the rate of an operating day, so `trains` and `unloaded_mt` are scaled to `demand.operating_days`.

    Parameters
    ----------
    scenario : Scenario, str or path
        The yard and its traffic: a loaded scenario, its file, or an example's name.
    years : int
        How many years to measure, from 100 to 10,000. They take the place of `run.trains` and
        `run.replications`.
    workers : int, optional
        The most threads to use. By default, one for each usable core. It never changes the result.
    progress : callable, optional
        Called as ``progress(done, total)``, with numbers of years.

    Returns
    -------
    Years

    Raises
    ------
    InputError
        If the scenario is not valid, the yard is overloaded, or over a million trains come in a year.

    Warns
    -----
    FastyardWarning
        If the yard is too near overload to settle, or the years are too few for some month's interval.

    Examples
    --------
    >>> found = simulate_years("coal-port")
    >>> found.by_month.height, round(found.by_year.filter(percentile=50)["unloaded_mt"].item())
    (12, 50)
    """
    scenario = as_scenario(Scenario, scenario)
    planned = _plan(scenario, years)
    trains_a_year = planned.columns["arrival_rate_per_h"][0] * YEAR_H
    length = int(np.clip(_TRAINS_A_LOG // trains_a_year - 1, 1, _MOST_YEARS_A_LOG))
    lengths = [min(length, years - first) for first in range(0, years, length)]
    threads = min(worker_count(workers), max(1, int(_TRAINS_AT_ONCE / trains_a_year / (length + 1))))

    def follow(replication: int) -> pl.DataFrame:
        resumed = _years_later(planned, replication * length)
        return _monthly_sums(scenario, resumed, replication, lengths[replication])

    parts: list[pl.DataFrame] = []
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(lengths), threads):  # a few at a time, so that Ctrl-C need not wait for all
            parts += pool.map(follow, range(len(lengths))[first : first + threads])
            if progress:
                progress(sum(lengths[: len(parts)]), years)
    sums, operating_share = pl.concat(parts), scenario.demand.operating_days / 365
    each_year, by_month = _each_year(sums, operating_share), _by_month(sums, operating_share, length)
    figures = pl.exclude("year")
    ranked = pl.concat(each_year.select(figures.quantile(share / 100, "linear")) for share in _PERCENTILES)
    by_year = ranked.insert_column(0, pl.Series("percentile", _PERCENTILES))
    return Years(by_month, by_year, each_year, summary.title_of(scenario))


def _plan(scenario: Scenario, years: int) -> Plan:
    if not isinstance(years, int) or not FEWEST_YEARS <= years <= MOST_YEARS:
        raise InputError(
            f"{argument('years', years)}: should be a whole number from {FEWEST_YEARS} to {MOST_YEARS:,}."
        )
    # The warm-up may be as long as a run, and this one is a hundred years.
    longer = scenario.with_values({"run.trains": max(scenario.run.trains, _TRAINS_A_LOG)})
    planned = plan(Variations(longer))
    if not planned.columns["stable"][0]:
        loads = {name: Interval(np.nan_to_num(planned.columns[name][0])) for name in INPUTS}
        part, load = summary.heaviest_load(loads)
        raise InputError(
            f"Overloaded: the load on the {part} is {load:.3f}, so each year would be worse than the last. "
            "Add capacity, or lower the demand."
        )
    if (trains := planned.columns["arrival_rate_per_h"][0] * YEAR_H) > MAX_TRAINS_A_YEAR:
        raise InputError(f"{trains:,.0f} trains a year are over the limit of {MAX_TRAINS_A_YEAR:,}.")
    if not planned.columns["converged"][0]:
        warn(
            "not-converged",
            "The yard had not settled when its years began, so their waits are likely too short. It needs "
            f"run.warmup_trains = {math.ceil(planned.needed_warmup_trains[0]):,}.",
        )
    return planned


def _years_later(planned: Plan, years: int) -> Plan:
    """Carry on the shutdowns that come less than yearly, or each replication would meet the same few."""
    calendar, hour = planned.encoded.calendar, planned.encoded.runs["hour"][0]
    shutdowns, later_h = calendar.shutdowns.copy(), years * YEAR_H
    every_h = shutdowns["every"] / hour
    keeping_weekday_h = np.where(every_h % WEEK_H, later_h, WEEK_H * round(later_h / WEEK_H))
    shutdowns["first"] -= np.where(every_h > YEAR_H, keeping_weekday_h * hour, 0)
    return replace(planned, encoded=replace(planned.encoded, calendar=calendar._replace(shutdowns=shutdowns)))


def _whole_years(planned: Plan, replication: int, years: int) -> tuple[NDArray[Any], float]:
    """A log that spans that many calendar years, and the hour at which the first begins."""
    runs, hour = planned.encoded.runs.copy(), planned.encoded.runs["hour"][0]
    runs["trains"] = 100 + 1.05 * planned.columns["arrival_rate_per_h"][0] * YEAR_H * (years + 1)
    while True:
        log, _ = follow_trains(replace(planned.encoded, runs=runs), replication)
        start_h = YEAR_H * math.ceil((log["departure"][0] / hour + _MARGIN_H) / YEAR_H)
        if log["arrival"][-1] / hour >= start_h + years * YEAR_H:
            return log, start_h
        runs["trains"] *= 2


def _monthly_sums(scenario: Scenario, planned: Plan, replication: int, years: int) -> pl.DataFrame:
    """A row for each month of each year, with the sum over its trains of each figure."""
    log, start_h = _whole_years(planned, replication, years)
    run = planned.encoded.runs[0]
    starts_h = start_h + np.add.outer(YEAR_H * np.arange(years), _MONTH_STARTS_H[:-1]).ravel()
    edges = np.append(starts_h, start_h + years * YEAR_H) * run["hour"]
    arrived, unloaded = (
        np.searchsorted(edges, log[instant], "right") for instant in ("arrival", "unloading_end")
    )

    def total(months: NDArray[np.int64], values: Any = None) -> NDArray[np.float64]:
        return np.bincount(months, values, len(edges) + 1)[1:-1].astype(float)

    before_unloading = log["arrival_service_start"] - log["admission"]
    after_unloading = log["departure_service_start"] - log["tippler_exit"] - run["loop"]
    ticks = {
        "stay_h": log["departure"] - log["arrival"],
        "outside_wait_h": log["admission"] - log["arrival"],
        "crew_wait_h": before_unloading + after_unloading,
        "tippler_wait_h": log["unloading_start"] - log["arrival_service_start"] - log["arrival_service"],
    }
    if scenario.fleet:
        ticks["fleet_wait_h"] = log["arrival"] - log["due"]
    tonnes = log["wagons"] * class_tonnes_per_wagon(Variations(scenario))[log["train_class"], 0]
    return pl.DataFrame(
        {
            "trains": total(arrived),
            "unloaded_mt": total(unloaded, tonnes) / 1e6,
            **{name: total(arrived, values) / run["hour"] for name, values in ticks.items()},
            "held_outside_share": total(arrived, log["admission"] > log["arrival"]),
        }
    )


def _each_year(sums: pl.DataFrame, operating_share: float) -> pl.DataFrame:
    totals = pl.DataFrame({column.name: column.to_numpy().reshape(-1, 12).sum(axis=1) for column in sums})
    a_train = (pl.exclude(_TOTALS) / pl.col("trains")).fill_nan(None)
    return totals.select(
        pl.int_range(1, pl.len() + 1).alias("year"), pl.col(_TOTALS) * operating_share, a_train
    )


def _by_month(sums: pl.DataFrame, operating_share: float, years_a_replication: int) -> pl.DataFrame:
    """Years of one replication are not quite independent, so the interval comes from the replications."""
    firsts = np.arange(0, sums.height // 12, years_a_replication)

    def by_replication(months: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(months.reshape(-1, 12), firsts).T

    totals = {column.name: by_replication(column.to_numpy()) for column in sums}
    years = by_replication(np.full(sums.height, 1 / operating_share))
    found = {
        name: ratios(total, years if name in _TOTALS else totals["trains"]) for name, total in totals.items()
    }
    stay = found["stay_h"]
    wait = ratios(sum(totals[name] for name in WAITS_IN_STAY), totals["trains"])
    # Where waits make up most of the stay's error, and a few bad years most of the waits, the mean is skewed.
    is_skewed = wait.half_width > np.maximum(_MOST_SKEWED_WAIT * wait.mean, stay.half_width / 2)
    if is_skewed.any():
        months = ["every month"] if is_skewed.all() else np.compress(is_skewed, summary.MONTHS)
        more = argument("years", min(10 * sums.height // 12, MOST_YEARS))
        warn(
            "short-run",
            f"The mean stay in {', '.join(months)} rests on a few bad years, so its 95% interval may not "
            f"hold. Try {more}.",
        )
    means = {name: figure.mean for name, figure in found.items()}
    ends = {"stay_h_low": stay.low.clip(min=0), "stay_h_high": stay.high}
    return pl.DataFrame({"month": np.arange(1, 13), **means, **ends}, nan_to_null=True)
