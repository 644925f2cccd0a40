"""Which shift of a roster is short of crews."""

from typing import NamedTuple

import numpy as np

from fastyard.port.rows import cycles
from fastyard.port.rows.stages import DAY_H
from fastyard.port.rows.variations import Variations
from fastyard.port.rows.workload import Workload
from fastyard.port.scenario import Scenario


class Shift(NamedTuple):
    """Some hours in which a pool has one number of crews. `start_h` equals `end_h` if it never changes."""

    is_for_departures: bool
    start_h: int
    end_h: int
    crews: int
    work: float  # the crews that its work would keep busy, in the busiest month


def shortest_shift(scenario: Scenario, mt_per_year: float) -> Shift | None:
    """Of the shifts that a plan cannot enlarge, the one whose work most exceeds its crews.

    These are the shifts of a roster, and the departure crews. None if the scenario has neither.
    """
    work = Workload(Variations(scenario.with_values({"demand.mt_per_year": mt_per_year})))
    hourly = cycles.week_rates(scenario.arrivals).reshape(-1, DAY_H).mean(axis=0)
    shifts = []
    for place, pool in enumerate(work.crew_pools):
        if not (place or pool.roster):
            continue
        roster = np.minimum(pool.roster or np.full(DAY_H, np.inf), pool.size[0] if place else np.inf)
        minutes = sum(
            work.drawn_times[key].mean[0] * cycles.month_factors(scenario, key) for key in pool.services
        )
        busiest = np.max(cycles.month_rates(scenario) * minutes) * work.trains_per_h[0] / 60
        for hours in cycles.spells(roster.tolist()):
            busy = float(busiest * hourly[hours].mean() / hourly.mean())
            shifts.append(Shift(bool(place), hours[0], (hours[-1] + 1) % DAY_H, int(roster[hours[0]]), busy))
    return max(shifts, key=lambda shift: shift.work - shift.crews, default=None)
