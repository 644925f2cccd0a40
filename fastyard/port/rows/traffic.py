"""What a scenario asks of the yard, before any simulation: rates, mean times and loads."""

from dataclasses import dataclass, fields

import numpy as np

from fastyard.errors import warn
from fastyard.port.rows import cycles
from fastyard.port.rows.stages import delay_min
from fastyard.port.rows.variations import Numbers, variations_of
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import Scenario
from fastyard.sweep.model import Points

_THE_SCENARIO_ITSELF = Points(1)
_NOTABLE_SHIFT = 0.01
_FEWEST_TICKS = 50  # in a mean time, for rounding to move it by under 1%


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
    delay_h: Numbers  # the fixed stages of the stay, such as the loop
    stay_without_waiting_h: Numbers
    arrival_cv: Numbers
    arrival_service_cv: Numbers
    unloading_cv: Numbers
    departure_service_cv: Numbers
    service_correlation: Numbers  # between a train's two crew services, through its length
    crews: Numbers
    tipplers: Numbers
    crew_load: Numbers
    tippler_load: Numbers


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
        stay_without_waiting_h=work.stay_without_waiting_min / 60,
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


def traffic_of(scenario: Scenario, points: Points = _THE_SCENARIO_ITSELF) -> Traffic:
    """The traffic of a scenario, or of each of some variations of it."""
    columns = {field.name: np.empty(points.count) for field in fields(Traffic)}
    for rows, variations in variations_of(scenario, points):
        for name, values in vars(_traffic(Workload(variations))).items():
            columns[name][rows] = values
    return Traffic(**columns)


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


def check_traffic(scenario: Scenario, points: Points = _THE_SCENARIO_ITSELF) -> None:
    """Refuse impossible traffic, and warn where the simulation will not do quite what the scenario says."""
    for _, variations in variations_of(scenario, points):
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
        for pool, name in (("crews", "crew_roster"), ("departure_crews", "departure_crew_roster")):
            roster = getattr(variations.scenario.yard, name)
            if roster and max(roster) > variations.number("yard", pool).max():
                warn(
                    "roster-over-pool",
                    f"yard.{name} asks for up to {max(roster)} crews, but no more than yard.{pool} "
                    f"are ever on duty. Raise yard.{pool} to {max(roster)} to follow the roster.",
                )
