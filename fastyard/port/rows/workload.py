"""The work that a scenario brings: rates, the moments of its times, and what they ask of each pool."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.distributions import MAX_MINUTES
from fastyard.port.rows.moments import Moments, lengths_of, time_moments
from fastyard.port.rows.variations import Numbers, Variations
from fastyard.port.scenario import WEEK_MIN

SERVICES = ("arrival_service", "unloading", "departure_service")
MAX_WEEK_LAYERS = 1_000


def is_below_capacity(load: Any) -> NDArray[np.bool_]:
    """Whether there is a steady state. A load of exactly 1 must not pass as 0.999… through rounding."""
    return np.less(load, 1 - 1e-12)


class CrewPool(NamedTuple):
    """The crews that share one queue."""

    size: Numbers
    roster: list[int] | None
    services: tuple[str, ...]
    busy_crews: Numbers  # how many its work would keep busy all the time

    @property
    def on_duty(self) -> Numbers:
        """The mean number on duty."""
        return np.minimum(self.size[:, None], self.roster).mean(axis=1) if self.roster else self.size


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
    def crew_pools(self) -> list[CrewPool]:
        """`yard.crews`, and then `yard.departure_crews` if there are any."""
        yard, number = self.variations.scenario.yard, self.variations.number
        arrival_min, departure_min = self.services[0].mean, self.services[2].mean
        if yard.departure_crews is None:
            busy = self.trains_per_h * ((arrival_min + departure_min) / 60)
            return [CrewPool(number("yard", "crews"), yard.crew_roster, SERVICES[::2], busy)]
        arrival_busy, departure_busy = (
            self.trains_per_h * work / 60 for work in (arrival_min, departure_min)
        )
        return [
            CrewPool(number("yard", "crews"), yard.crew_roster, SERVICES[:1], arrival_busy),
            CrewPool(
                number("yard", "departure_crews"), yard.departure_crew_roster, SERVICES[2:], departure_busy
            ),
        ]

    @property
    def has_roster(self) -> bool:
        """Whether any crews work shifts."""
        return any(pool.roster for pool in self.crew_pools)

    @cached_property
    def crew_load_on_duty(self) -> Numbers:
        """The busier pool's work over its hours on duty. Overtime can make the true load less."""
        first, last = self.crew_pools[0], self.crew_pools[-1]
        if first is last:
            return first.busy_crews / first.on_duty
        minutes_a_crew = np.maximum(
            self.services[0].mean / first.on_duty, self.services[2].mean / last.on_duty
        )
        return self.trains_per_h * minutes_a_crew / 60
