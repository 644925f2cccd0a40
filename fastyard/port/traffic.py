"""What a scenario asks of the station, before any simulation: rates, mean times and loads."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from fastyard.errors import InputError, warn
from fastyard.port.distributions import MAX_MINUTES
from fastyard.port.moments import Moments, lengths_of, time_moments
from fastyard.port.options import options_of
from fastyard.port.scenario import WEEK_MIN, Scenario
from fastyard.port.variations import Numbers, Variations, variations_of
from fastyard.sweep.model import Points

SERVICES = ("arrival_service", "unloading", "departure_service")
MAX_WEEK_LAYERS = 1_000
_THE_SCENARIO_ITSELF = Points(1)
_NOTABLE_SHIFT = 0.01


@dataclass(frozen=True)
class Traffic:
    """Arrays with an entry for each point. Means are true ones, after negative draws become zero."""

    trains_per_h: Numbers
    mt_per_year: Numbers
    tonnes_per_train: Numbers
    wagons: Numbers
    arrival_service_h: Numbers
    unloading_h: Numbers
    departure_service_h: Numbers
    arrival_cv: Numbers
    arrival_service_cv: Numbers
    unloading_cv: Numbers
    departure_service_cv: Numbers
    service_correlation: Numbers  # between a train's two crew services, through its length
    crews: Numbers
    tipplers: Numbers
    crew_load: Numbers
    tippler_load: Numbers


class Workload:
    """The moments and loads of points that differ only in numbers. Times are in minutes."""

    def __init__(self, variations: Variations) -> None:
        self.variations = variations
        number = variations.number
        self.lengths = lengths_of(variations)
        self.services = [
            time_moments(variations, name, number(name, "base_min"), self.lengths) for name in SERVICES
        ]
        self.repair = time_moments(variations, "breakdowns", number("breakdowns", "repair_min"))
        self.stoppage = time_moments(variations, "stoppages", number("stoppages", "duration_min"))

        mt_per_train_an_hour = number("demand", "operating_days") * 24 * self.lengths.tonnes / 1e6
        asked_mt, asked_rate = number("demand", "mt_per_year"), number("demand", "trains_per_h")
        self.mt_per_year = asked_mt + asked_rate * mt_per_train_an_hour
        stated_rate = asked_rate + asked_mt / mt_per_train_an_hour
        self.gap = self._gap(60 / stated_rate)
        self.trains_per_h = stated_rate * (self.gap.stated / self.gap.mean)

    def _gap(self, stated_min: Numbers) -> Moments:
        if stated_min.max() > MAX_MINUTES:
            raise InputError("[demand] brings under one train a year. Raise it.")
        if not (weeks := self.variations.scenario.arrivals.weeks_min):
            return time_moments(self.variations, "arrivals", stated_min)
        gaps = np.diff(
            np.concatenate([np.sort(week) + WEEK_MIN * at for at, week in enumerate([*weeks, *weeks])])
        )
        if self.recorded_gap_min / stated_min.min() > MAX_WEEK_LAYERS:
            raise InputError(f"[demand] is over {MAX_WEEK_LAYERS:,} times the traffic of the recorded weeks.")
        return Moments(stated_min, gaps.var() * (stated_min / gaps.mean()) ** 2, stated_min)

    @cached_property
    def recorded_gap_min(self) -> float:
        """The mean gap of `arrivals.weeks_min`, or 0 without it."""
        weeks = self.variations.scenario.arrivals.weeks_min
        return len(weeks) * WEEK_MIN / sum(map(len, weeks)) if weeks else 0

    @cached_property
    def failures_per_train(self) -> Numbers:
        """How often a tippler breaks down during one train."""
        between_min = 60 * self.variations.number("breakdowns", "between_h")
        return self.services[1].mean / np.where(between_min, between_min, np.inf)

    @cached_property
    def stoppages_per_min(self) -> Numbers:
        """How often all tipplers stop, maintenance aside."""
        cycle_min = 60 * self.variations.number("stoppages", "between_h") + self.stoppage.mean
        return 1 / np.where(cycle_min, cycle_min, np.inf)

    @cached_property
    def tippler_min(self) -> Numbers:
        """How long a train takes up a tippler, with repairs and the changeover."""
        unloading_min = self.services[1].mean
        changeover_min = np.where(unloading_min, self.variations.number("yard", "changeover_min"), 0)
        return unloading_min + changeover_min + self.failures_per_train * self.repair.mean

    @cached_property
    def tippler_load(self) -> Numbers:
        """The tipplers' work over the time for which they run."""
        number = self.variations.number
        running = (1 - number("maintenance", "duration_min") / (24 * 60)) * (
            1 - self.stoppages_per_min * self.stoppage.mean
        )
        return self.trains_per_h * (self.tippler_min / 60) / (number("yard", "tipplers") * running)

    @cached_property
    def crew_load(self) -> Numbers:
        """The crews' work over their hours on duty. Of two separate pools, the busier."""
        yard, (arrival, _, departure) = self.variations.scenario.yard, self.services
        crews = self._on_duty("crews", yard.crew_roster)
        if yard.departure_crews is None:
            return self.trains_per_h * ((arrival.mean + departure.mean) / 60) / crews
        departure_crews = self._on_duty("departure_crews", yard.departure_crew_roster)
        return self.trains_per_h * np.maximum(arrival.mean / crews, departure.mean / departure_crews) / 60

    def _on_duty(self, pool: str, roster: list[int] | None) -> Numbers:
        crews = self.variations.number("yard", pool)
        return np.minimum(crews[:, None], roster).mean(axis=1) if roster else crews

    def traffic(self) -> Traffic:
        """The same, in the terms of the formulas."""
        number, (arrival, unloading, departure) = self.variations.number, self.services
        slopes = number("arrival_service", "per_wagon_min") * number("departure_service", "per_wagon_min")
        spreads = np.sqrt(arrival.variance * departure.variance)
        return Traffic(
            trains_per_h=self.trains_per_h,
            mt_per_year=self.mt_per_year,
            tonnes_per_train=self.lengths.tonnes,
            wagons=self.lengths.mean,
            arrival_service_h=arrival.mean / 60,
            unloading_h=unloading.mean / 60,
            departure_service_h=departure.mean / 60,
            arrival_cv=self.gap.cv,
            arrival_service_cv=arrival.cv,
            unloading_cv=unloading.cv,
            departure_service_cv=departure.cv,
            service_correlation=np.minimum(
                1, slopes * self.lengths.variance / np.where(spreads, spreads, np.inf)
            ),
            crews=number("yard", "crews"),
            tipplers=number("yard", "tipplers"),
            crew_load=self.crew_load,
            tippler_load=self.tippler_load,
        )


def traffic_of(scenario: Scenario, points: Points = _THE_SCENARIO_ITSELF) -> Traffic:
    """The traffic of a scenario, or of each of some variations of it."""
    columns = {field.name: np.empty(points.count) for field in fields(Traffic)}
    for rows, variations in variations_of(scenario, points):
        for name, values in vars(Workload(variations).traffic()).items():
            columns[name][rows] = values
    return Traffic(**columns)


def check_traffic(scenario: Scenario, points: Points = _THE_SCENARIO_ITSELF) -> None:
    """Refuse impossible traffic, and warn where the simulation will not do quite what the scenario says."""
    for _, variations in variations_of(scenario, points):
        work = Workload(variations)
        tables = ("arrivals", *SERVICES, "breakdowns", "stoppages")
        for table, times in zip(tables, (work.gap, *work.services, work.repair, work.stoppage), strict=True):
            shift = np.max((times.mean - times.stated) / np.where(times.stated, times.stated, 1))
            if shift > _NOTABLE_SHIFT:
                warn(
                    f"Negative draws of [{table}] become zero, which raises its mean by up to {shift:.1%}. "
                    'Lower sd_min, or use dist = "lognormal" or "gamma".'
                )
        for pool, name in (("crews", "crew_roster"), ("departure_crews", "departure_crew_roster")):
            roster = getattr(variations.scenario.yard, name)
            if roster and max(roster) > variations.number("yard", pool).min():
                warn(f"yard.{name} asks for up to {max(roster)} crews, but never gets more than yard.{pool}.")


def extensions_of(scenario: Scenario) -> list[str]:
    """The keys in use that the model of Li & Chishaki lacks."""
    return options_of(scenario)
