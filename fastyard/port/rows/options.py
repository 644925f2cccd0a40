"""The options that take a yard beyond the model of Li & Chishaki, and which parts of fastyard know each.

The general kernel runs every option. Options are found from the scenario's own fields, so one that is missing
from `OPTIONS` still counts as an option: it goes to the general kernel, and the formulas warn that they lack
it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from fastyard.port.distributions import TimeSpread
from fastyard.port.rows.variations import Variations
from fastyard.port.scenario import Scenario


class Option(NamedTuple):
    """What is known of one option."""

    in_lanes: bool = False  # the lane kernel runs it
    is_cyclic: bool = False  # it follows the day or the week


OPTIONS = {
    "yard.tracks": Option(in_lanes=True),
    "yard.tracks_for_empties": Option(in_lanes=True),
    "yard.crew_priority": Option(),
    "yard.departure_crews": Option(in_lanes=True),
    "yard.crew_roster": Option(is_cyclic=True),
    "yard.departure_crew_roster": Option(is_cyclic=True),
    "yard.changeover_min": Option(in_lanes=True),
    "yard.loop_min": Option(),
    "arrivals.by_hour": Option(in_lanes=True, is_cyclic=True),
    "arrivals.by_weekday": Option(in_lanes=True, is_cyclic=True),
    "arrivals.weeks_min": Option(in_lanes=True, is_cyclic=True),
    "breakdowns": Option(in_lanes=True),
    "stoppages": Option(),
    "maintenance": Option(is_cyclic=True),
}

# What the paper's model has, or what has no bearing on a simulated train. Every other key is an option.
_PLAIN_TABLES = (
    *("demand", "trains", "arrival_service", "unloading", "departure_service"),
    *("model", "name", "run", "sweep", "uncertainty", "sizing", "costs"),
)
_PLAIN_KEYS = {"yard": {"crews", "tipplers"}, "arrivals": set(TimeSpread.model_fields)}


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
        if name in _PLAIN_KEYS:
            for key, _ in table:
                if key not in _PLAIN_KEYS[name]:
                    yield f"{name}.{key}", _differs(variations, table, name, key)
        elif name == "maintenance":
            yield name, variations.number(name, "duration_min") > 0
        elif name not in _PLAIN_TABLES:
            yield name, _differs(variations, scenario, name)


def _uses_any(variations: Variations, is_wanted: Callable[[Option], bool]) -> NDArray[np.bool_]:
    found = np.zeros(variations.count, bool)
    for key, is_used in _uses(variations):
        if is_wanted(OPTIONS.get(key, Option())):
            found |= is_used
    return found


def options_of(scenario: Scenario) -> list[str]:
    """The dotted keys of the options that a scenario uses."""
    return [key for key, is_used in _uses(Variations(scenario)) if np.any(is_used)]


def suits_lanes(variations: Variations) -> NDArray[np.bool_]:
    """The points whose options are all known to the lane kernel."""
    return ~_uses_any(variations, lambda option: not option.in_lanes)


def is_cyclic(variations: Variations) -> NDArray[np.bool_]:
    """The points at which something follows the day or the week."""
    return _uses_any(variations, lambda option: option.is_cyclic)
