"""What a scenario asks of the yard, before any simulation: rates, mean times and loads."""

from dataclasses import dataclass, fields
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fastyard.errors import warn
from fastyard.port.rows import cycles
from fastyard.port.rows.stages import ROSTERS, delay_min
from fastyard.port.rows.variations import Numbers, Yards
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Points

PoolName = Literal["crew", "tippler"]

POOLS: tuple[PoolName, ...] = ("crew", "tippler")

_NOTABLE_SHIFT = 0.01
_FEWEST_TICKS = 50  # in a mean time, for rounding to move it by under 1%


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """A yard as formulas see it. Fields are arrays that broadcast together, or numbers.

    Times are true means, after negative draws become zero. `traffic_of` gives every field, for each point.
    """

    trains_per_h: Numbers
    arrival_service_h: Numbers
    unloading_h: Numbers
    departure_service_h: Numbers
    crews: Numbers
    tipplers: Numbers
    delay_h: Any = 0.0  # the fixed stages of the stay, such as the loop
    arrival_cv: Any = 1.0
    arrival_service_cv: Any = 0.0
    unloading_cv: Any = 0.0
    departure_service_cv: Any = 0.0
    service_correlation: Any = 0.0  # between a train's two crew services, through its length
    # The true loads, which allow for rosters, changeovers, repairs and stops. Unset, they are n s / C.
    crew_load: Any = None
    tippler_load: Any = None
    mt_per_year: Any = None
    tonnes_per_train: Any = None
    wagons: Any = None
    # The scenario's own keys, which a fit compares with those that it was made on.
    yards: Yards | None = None

    @cached_property
    def memo(self) -> dict[object, Any]:
        """What formulas have made of this traffic, so that they need not work it out again."""
        return {}

    def setting(self, key: str) -> Numbers:
        """A numeric key of the scenario, such as `yard.tracks`. It is 0 where it is unset or unknown."""
        return self.yards.numbers(key)[0] if self.yards else np.zeros(())

    def servers(self, pool: PoolName) -> NDArray[np.int64]:
        """The size of a pool."""
        return np.asarray(self.crews if pool == "crew" else self.tipplers, np.int64)

    def work_h(self, pool: PoolName) -> Numbers:
        """The hours that one train takes from a pool: for crews, both services added."""
        hours = self.arrival_service_h + self.departure_service_h if pool == "crew" else self.unloading_h
        return np.asarray(hours, np.float64)

    def load(self, pool: PoolName) -> Numbers:
        """The work that arrives over the work that a pool can do. At 1 or more there is no steady state."""
        if (true_load := self.crew_load if pool == "crew" else self.tippler_load) is not None:
            return np.asarray(true_load, np.float64)
        return self.trains_per_h * self.work_h(pool) / self.servers(pool)

    def work_cv(self, pool: PoolName) -> Numbers:
        """The cv of the hours that one train takes from a pool."""
        if pool == "tippler":
            return np.asarray(self.unloading_cv, np.float64)
        first = self.arrival_service_h * self.arrival_service_cv
        second = self.departure_service_h * self.departure_service_cv
        variance = first**2 + second**2 + 2 * self.service_correlation * first * second
        return np.sqrt(np.maximum(variance, 0)) / np.maximum(self.work_h("crew"), np.finfo(float).tiny)


def _crew_load(work: Workload) -> Numbers:
    if not work.has_roster:
        return work.crew_load_on_duty
    from fastyard.port.rows import loads  # only a roster is worth the time that the kernels take to load

    return loads.crew_load(work)


def _traffic(work: Workload) -> Traffic:
    number, (arrival, unloading, departure) = work.variations.number, work.services
    slopes = number("arrival_service", "per_wagon_min") * number("departure_service", "per_wagon_min")
    spreads = np.sqrt(arrival.variance * departure.variance)
    return Traffic(
        trains_per_h=work.trains_per_h,
        mt_per_year=work.mt_per_year,
        tonnes_per_train=work.lengths.tonnes,
        wagons=work.lengths.mean,
        arrival_service_h=arrival.mean / 60,
        unloading_h=unloading.mean / 60,
        departure_service_h=departure.mean / 60,
        delay_h=delay_min(work.variations) / 60,
        arrival_cv=work.gap.cv,
        arrival_service_cv=arrival.cv,
        unloading_cv=unloading.cv,
        departure_service_cv=departure.cv,
        service_correlation=np.minimum(
            1, slopes * work.lengths.variance / np.where(spreads, spreads, np.inf)
        ),
        crews=number("yard", "crews"),
        tipplers=number("yard", "tipplers"),
        crew_load=_crew_load(work),
        tippler_load=work.tippler_load,
    )


def traffic_of(scenario: Scenario, points: Points = Points(1)) -> Traffic:
    """The traffic of a scenario, or of each of some variations of it."""
    yards, names = Yards(scenario, points), [field.name for field in fields(Traffic) if field.name != "yards"]
    columns = yards.gather(lambda variations: attrgetter(*names)(_traffic(Workload(variations))))
    return Traffic(**dict(zip(names, columns, strict=True)), yards=yards)


def _warn_of_coarse_ticks(work: Workload) -> None:
    ticks = work.shortest_min * work.ticks_per_min
    if ticks.min() < _FEWEST_TICKS:
        worst = ticks.argmin()
        warn(
            "time-unresolved",
            f"The scenario's times differ so much in length that the clock moves in steps of "
            f"{1 / work.ticks_per_min[worst]:.2g} min. That is too coarse for its shortest mean time, "
            f"{work.shortest_min[worst]:.2g} min, so the results may be off by over 1%. Check the units.",
        )


def check_traffic(scenario: Scenario, points: Points = Points(1)) -> None:
    """Refuse impossible traffic, and warn where the simulation will not do quite what the scenario says."""
    for variations in Yards(scenario, points):
        work = Workload(variations)
        cycles.shutdowns_of(variations)
        _warn_of_coarse_ticks(work)
        for table, times in work.drawn_times.items():
            stated = np.where(times.stated, times.stated, 1)  # a skipped time has a mean of 0
            shift = np.max((times.mean - times.stated) / stated)
            if shift > _NOTABLE_SHIFT:
                warn(
                    "negative-times",
                    f"The normal distribution of [{table}] is so wide that some times come out negative. "
                    f"These become zero, which raises its mean by up to {shift:.1%}. "
                    'Lower sd_min, or use dist = "lognormal" or "gamma".',
                )
        for pool, name in ROSTERS.items():
            roster = getattr(variations.scenario.yard, name)
            if roster and max(roster) > variations.number("yard", pool).max():
                warn(
                    "roster-over-pool",
                    f"yard.{name} asks for up to {max(roster)} crews, but no more than yard.{pool} "
                    f"are ever on duty. Raise yard.{pool} to {max(roster)} to follow the roster.",
                )
