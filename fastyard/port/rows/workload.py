"""The work that a scenario brings: rates, the moments of its times, and what they ask of each pool."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import InputError
from fastyard.port.distributions import MAX_MINUTES
from fastyard.port.rows import cycles
from fastyard.port.rows.moments import Moments, lengths_of, time_moments
from fastyard.port.rows.stages import DAY_H, FIXED_STAGES, SERVICES, TIPPLERS, delay_min, fixed_min
from fastyard.port.rows.variations import Numbers, Variations
from fastyard.port.scenario import WEEK_MIN

MAX_WEEK_LAYERS = 1_000
MAX_SLOTS_MISSED = 256  # at one standard deviation, in the busiest hour

_TICKS_IN_SHORTEST_MEAN, _TICKS_IN_LONGEST_MEAN = 1024, 2**25
_FINEST_TICKS_PER_MIN = 2**16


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
        self.services = [self._service(name) for name in SERVICES]
        self.away = time_moments(variations, "fleet", 60 * number("fleet", "away_h"))
        self.repair = time_moments(variations, "breakdowns", number("breakdowns", "repair_min"))
        self.stoppage = time_moments(variations, "stoppages", number("stoppages", "duration_min"))

        mt_per_train_an_hour = number("demand", "operating_days") * 24 * self.lengths.tonnes / 1e6
        asked_mt, asked_rate = number("demand", "mt_per_year"), number("demand", "trains_per_h")
        self.mt_per_year = asked_mt + asked_rate * mt_per_train_an_hour
        stated_rate = asked_rate + asked_mt / mt_per_train_an_hour
        self.gap = self._gap(60 / stated_rate)
        self.trains_per_h = stated_rate * (self.gap.stated / self.gap.mean)

    def _service(self, name: str) -> Moments:
        """Over the whole year: each month's factor counts by the month's share of the trains."""
        scenario = self.variations.scenario
        times = time_moments(self.variations, name, self.variations.number(name, "base_min"), self.lengths)
        if not getattr(scenario, name).factor_by_month:
            return times
        return times.times(cycles.month_factors(scenario, name), cycles.month_shares(scenario))

    def _slotted_gap(self, stated_min: Numbers) -> Moments:
        scenario, missed = self.variations.scenario, self.variations.number("arrivals", "sd_min") / stated_min
        rates = cycles.week_rates(scenario.arrivals)
        if missed.max() * rates.max() / rates.mean() * cycles.month_rates(scenario).max() > MAX_SLOTS_MISSED:
            raise InputError(
                f"arrivals.sd_min spans over {MAX_SLOTS_MISSED} slots. Trains that miss their slots by so "
                'much come at random: use dist = "exponential".'
            )
        # About right: twice the error's variance while trains keep their order, and at most a random gap's.
        return Moments(stated_min, stated_min**2 * 2 * missed**2 / (1 + 2 * missed**2), stated_min)

    def _gap(self, stated_min: Numbers) -> Moments:
        if stated_min.max() > MAX_MINUTES:
            raise InputError("[demand] brings under one train a year. Raise it.")
        if self.variations.scenario.arrivals.dist == "slots":
            return self._slotted_gap(stated_min)
        if not (weeks := self.variations.scenario.arrivals.weeks_min):
            return time_moments(self.variations, "arrivals", stated_min)
        gaps = np.diff(
            np.concatenate([np.sort(week) + WEEK_MIN * at for at, week in enumerate([*weeks, *weeks])])
        )
        if self.recorded_gap_min / stated_min.min() > MAX_WEEK_LAYERS:
            raise InputError(f"[demand] is over {MAX_WEEK_LAYERS:,} times the traffic of the recorded weeks.")
        return Moments(stated_min, gaps.var() * (stated_min / gaps.mean()) ** 2, stated_min)

    @property
    def drawn_times(self) -> dict[str, Moments]:
        """The moments of each table of the scenario that has a distribution of times."""
        services = dict(zip(SERVICES, self.services, strict=True))
        others = {"breakdowns": self.repair, "stoppages": self.stoppage, "fleet": self.away}
        return {"arrivals": self.gap, **services, **others}

    @cached_property
    def shortest_min(self) -> Numbers:
        """The shortest mean time of a train's own, or between two stops, each of which is rounded once."""
        own = np.array([self.gap.mean, *(service.mean for service in self.services)])
        return np.minimum(np.where(own, own, np.inf).min(axis=0), self.between_stops_min)

    @cached_property
    def between_stops_min(self) -> Numbers:
        """The shortest mean time from one breakdown, stoppage, maintenance or shutdown to the next."""
        number = self.variations.number
        hours = [number("breakdowns", "between_h"), number("stoppages", "between_h")]
        hours += [
            DAY_H * (number("maintenance", "duration_min") > 0),
            *cycles.shutdowns_of(self.variations).every.T,
        ]
        return 60 * np.where(hours, hours, np.inf).min(axis=0)

    @cached_property
    def ticks_per_min(self) -> Numbers:
        """A power of two that resolves the shortest mean time to a thousandth, whatever the yard's size."""
        number = self.variations.number
        fixed = [number(*stage.key.split(".")) for stage in FIXED_STAGES]
        drawn = [times.mean for times in self.drawn_times.values()]
        longest_min = np.max([*drawn, *fixed, number("maintenance", "duration_min")], axis=0)
        wanted = np.ceil(np.log2(_TICKS_IN_SHORTEST_MEAN / self.shortest_min))
        allowed = np.floor(np.log2(_TICKS_IN_LONGEST_MEAN / longest_min))
        return np.minimum(2 ** np.minimum(wanted, allowed), _FINEST_TICKS_PER_MIN)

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

    @property
    def stops_a_train(self) -> dict[str, Numbers]:
        """How many of each kind of random stop come with one train."""
        return {"breakdowns": self.failures_per_train, "stoppages": self.stoppages_per_min * self.gap.mean}

    @cached_property
    def tippler_min(self) -> Numbers:
        """How long a train takes up a tippler, with repairs and the changeover."""
        return self.tippler_min_at(1)

    def tippler_min_at(self, factor: float) -> Numbers:
        """The same, if unloading takes that many times its mean."""
        unloading_min = factor * self.services[1].mean
        between_trains_min = np.where(unloading_min, fixed_min(self.variations, TIPPLERS), 0)
        return unloading_min + between_trains_min + factor * self.failures_per_train * self.repair.mean

    @property
    def stay_without_waiting_min(self) -> Numbers:
        """The stay of a train that never waits, and meets no repair or stop."""
        return sum(service.mean for service in self.services) + delay_min(self.variations)

    @cached_property
    def work_variability(self) -> Numbers:
        """The squared coefficient of variation of a train's work, at the pool where that is greatest."""
        unloading, repair, stoppage = self.services[1], self.repair, self.stoppage
        repairs = self.failures_per_train * (repair.variance + repair.mean**2)
        at_tippler = (unloading.variance + repairs) / np.where(self.tippler_min, self.tippler_min, 1) ** 2
        stops = self.stoppages_per_min * (stoppage.variance + stoppage.mean**2) / self.gap.mean
        elsewhere = np.max([self.services[0].cv, self.services[2].cv, self.away.cv], axis=0) ** 2
        return np.maximum(elsewhere, at_tippler + stops)

    @cached_property
    def tippler_load(self) -> Numbers:
        """The tipplers' work over the time for which they run."""
        running = cycles.running_share(self.variations) * (1 - self.stoppages_per_min * self.stoppage.mean)
        tipplers = self.variations.number("yard", "tipplers")
        if not running.all():
            raise InputError("Between them, [shutdowns] and [maintenance] leave the tipplers no time to run.")
        return self.trains_per_h * (self.tippler_min / 60) / (tipplers * running)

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
