"""The one description of the port: what a train passes through, what it takes up, and every option.

The stay without waiting, the tick, the warm-up, the loads, the cycles, what the formulas know and which
kernel runs a point all follow from these tables. Options are found from the scenario's own fields, so one
that is missing here still counts: it goes to the general kernel, and the formulas warn that they lack it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from fastyard.port.distributions import TimeSpread
from fastyard.port.rows.variations import Numbers, Variations, Yards
from fastyard.port.scenario import Scenario, Service
from fastyard.sweep.model import Points
from fastyard_kernels.port import purposes

DAY_H, WEEK_H, YEAR_H = 24, 7 * 24, 365 * 24


class Resource(NamedTuple):
    """Something that a port has a number of, and that can be sized."""

    key: str
    noun: str
    part: str  # of the port. It opens the name of the load
    wait: str  # the column of the wait for one
    words: str

    @property
    def plural(self) -> str:
        """The name of their number."""
        return f"{self.noun}s"

    @property
    def load(self) -> str:
        """The column that says how near its capacity it is."""
        return f"{self.part}_load"


CREWS = Resource("yard.crews", "crew", "crew", "crew_wait_h", "crews")
TIPPLERS = Resource("yard.tipplers", "tippler", "tippler", "tippler_wait_h", "tipplers")
TRACKS = Resource("yard.tracks", "track", "yard", "outside_wait_h", "yard tracks")
SETS = Resource("fleet.sets", "set", "fleet", "fleet_wait_h", "fleet")
RESOURCES = (CREWS, TIPPLERS, TRACKS, SETS)
ROSTERS = {"crews": "crew_roster", "departure_crews": "departure_crew_roster"}  # as keys of [yard]
WAITS_IN_STAY = (TRACKS.wait, CREWS.wait, TIPPLERS.wait)

_NOTABLE_EXCESS = 1.02


def heaviest(loads: Numbers) -> NDArray[np.intp]:
    """The place in `RESOURCES` of the one to blame, given their loads along the first axis.

    The fleet's load is measured through the yard, so it is never much under the others. The fleet is blamed
    only where its load is well over them, or is the only one to reach 1.
    """
    *others, fleet = np.nan_to_num(loads)
    most = np.max(others, axis=0)
    is_fleet = (fleet > _NOTABLE_EXCESS * most) | ((most < 1) & (fleet >= 1))
    return np.where(is_fleet, len(others), np.argmax(others, axis=0))


class Stage(NamedTuple):
    """One step of a train's round trip. Its time is either drawn for each train, or fixed."""

    key: str  # the table of a drawn time, or the key of a fixed one, in minutes
    takes_up: Resource
    purpose: int | None = None  # of a drawn time; it fixes the random stream
    run_field: str | None = None  # of a fixed time: the field of the kernels' RUN that it adds to
    is_in_stay: bool = True


STAGES = (
    Stage("arrival_service", CREWS, purposes.ARRIVAL_SERVICE),
    Stage("unloading", TIPPLERS, purposes.UNLOADING),
    Stage("yard.changeover_min", TIPPLERS, run_field="changeover", is_in_stay=False),
    Stage("yard.loop_min", TRACKS, run_field="loop"),
    Stage("departure_service", CREWS, purposes.DEPARTURE_SERVICE),
    Stage("fleet", SETS, purposes.AWAY, is_in_stay=False),
)
FIXED_STAGES = tuple(stage for stage in STAGES if stage.run_field)
SERVICES = tuple(stage.key for stage in STAGES if stage.purpose and stage.is_in_stay)
# The fixed times that every train's stay includes.
DELAY_KEYS = tuple(stage.key for stage in FIXED_STAGES if stage.is_in_stay)


class Option(NamedTuple):
    """What is known of one way in which a yard can go beyond the model of Li & Chishaki."""

    in_lanes: bool = True  # the lane kernel runs it; the general kernel runs all
    cycle_h: int = 0  # after which it repeats


OPTIONS = {
    **{stage.key: Option() for stage in STAGES if stage.key not in SERVICES},
    **{f"{service}.factor_by_month": Option(cycle_h=YEAR_H) for service in SERVICES},
    "yard.tracks": Option(),
    "yard.tracks_for_empties": Option(),
    "yard.crew_priority": Option(in_lanes=False),
    "yard.departure_crews": Option(),
    "yard.crew_roster": Option(cycle_h=DAY_H),
    "yard.departure_crew_roster": Option(cycle_h=DAY_H),
    "arrivals.dist": Option(),  # booked slots
    "arrivals.by_hour": Option(cycle_h=DAY_H),
    "arrivals.by_weekday": Option(cycle_h=WEEK_H),
    "arrivals.by_month": Option(cycle_h=YEAR_H),
    "arrivals.weeks_min": Option(cycle_h=WEEK_H),
    "breakdowns": Option(),
    "stoppages": Option(),
    "maintenance": Option(cycle_h=DAY_H),
    "shutdowns": Option(cycle_h=DAY_H),  # and each has a period of its own
}
_UNDECLARED = Option(in_lanes=False)

# What has no bearing on a simulated train, and what the paper's model has. Every other key is an option.
INERT_TABLES = ("name", "sizing", "costs", "options", "plan")
_PLAIN_TABLES = (*INERT_TABLES, "model", "run", "sweep", "uncertainty", "demand", "trains")
_PLAIN_KEYS = {
    "yard": {"crews", "tipplers"},
    "arrivals": set(TimeSpread.model_fields),
    **{service: {*TimeSpread.model_fields, *Service.mean_keys} for service in SERVICES},
}


def fixed_min(variations: Variations, resource: Resource) -> Numbers:
    """The minutes of all the fixed stages that take up one resource."""
    keys = (stage.key for stage in FIXED_STAGES if stage.takes_up == resource)
    return sum((variations.number(*key.split(".")) for key in keys), np.zeros(variations.count))


def delay_min(variations: Variations) -> Numbers:
    """What the fixed stages add to every train's stay."""
    return sum((variations.number(*key.split(".")) for key in DELAY_KEYS), np.zeros(variations.count))


def _differs(variations: Variations, table: BaseModel, *path: str) -> NDArray[np.bool_] | bool:
    """Whether a key is not at its default: at each point, or at all alike."""
    value, default = getattr(table, path[-1]), type(table).model_fields[path[-1]].default
    if isinstance(value, int | float):
        return variations.number(*path) != (default or 0)
    return value != default


def _uses(variations: Variations) -> Iterator[tuple[str, NDArray[np.bool_] | bool]]:
    """Each option, and the points that use it."""
    scenario = variations.scenario
    for name, table in scenario:
        if name == "arrivals":
            yield "arrivals.dist", table.dist == "slots"
        if name in _PLAIN_KEYS:
            for key, _ in table:
                if key not in _PLAIN_KEYS[name]:
                    yield f"{name}.{key}", _differs(variations, table, name, key)
        elif name == "maintenance":
            yield name, variations.number(name, "duration_min") > 0
        elif name not in _PLAIN_TABLES:
            yield name, _differs(variations, scenario, name)


def options_of(scenario: Scenario, points: Points = Points(1)) -> list[str]:
    """The dotted keys of the options that a scenario uses, at any of the points."""
    uses = (use for variations in Yards(scenario, points) for use in _uses(variations))
    return list(dict.fromkeys(key for key, is_used in uses if np.any(is_used)))


def suits_lanes(variations: Variations) -> NDArray[np.bool_]:
    """The points whose options are all known to the lane kernel."""
    suits = np.ones(variations.count, bool)
    for key, is_used in _uses(variations):
        if not OPTIONS.get(key, _UNDECLARED).in_lanes:
            suits &= np.logical_not(is_used)
    return suits


def stated_cycle_h(variations: Variations) -> Numbers:
    """The longest of the day, the week and the year that anything follows at each point, or 0."""
    cycle_h = np.zeros(variations.count)
    for key, is_used in _uses(variations):
        if is_used is not False:
            cycle_h = np.maximum(cycle_h, OPTIONS.get(key, _UNDECLARED).cycle_h * is_used)
    return cycle_h
