"""Train for train, the same times as SimPy gives."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastyard.port.replay import draw_trains, train_log
from tests.port.simpy_yard import SimpyYard
from tests.port.support import example

ROSTER = [0, 0, 2, 2, 3, 3] + [6] * 16 + [1, 9]
MAINTENANCE = {"start_h": 23, "duration_min": 150}
OPTIONS = {
    "finite yard": {"yard__tracks": 5},
    "three tracks for empties": {"yard__tracks": 6, "yard__tracks_for_empties": 3},
    "one track for loaded trains": {"yard__tracks": 4, "yard__tracks_for_empties": 3},
    "two tracks": {"yard__tracks": 2},
    "departures first": {"yard__crew_priority": "departures"},
    "arrivals first": {"yard__crew_priority": "arrivals"},
    "arrivals first in a finite yard": {"yard__crew_priority": "arrivals", "yard__tracks": 6},
    "separate crews": {"yard__crews": 2, "yard__departure_crews": 2},
    "changeover": {"yard__changeover_min": 30},
    "loop": {"yard__loop_min": 15},
    "maintenance": {"maintenance": MAINTENANCE},
    "roster": {"yard__crews": 6, "yard__crew_roster": ROSTER},
    "departure roster": {"yard__departure_crews": 3, "yard__departure_crew_roster": ROSTER},
    "all together": {
        "yard__tracks": 7,
        "yard__crew_priority": "departures",
        "yard__changeover_min": 15,
        "yard__loop_min": 15,
        "yard__crews": 6,
        "yard__crew_roster": ROSTER,
        "maintenance": MAINTENANCE,
    },
}


def assert_same_times(log, scenario, trains, ticks_per_min):
    expected = pl.DataFrame(SimpyYard(scenario, ticks_per_min).run(trains.to_dicts())).head(log.height)
    assert_frame_equal(log.select(expected.columns), expected, rel_tol=1e-13, abs_tol=0)


@pytest.mark.parametrize("mt_per_year", [50, 68])
def test_on_the_engines_own_draws(mt_per_year):
    scenario = example(demand__mt_per_year=mt_per_year, run__trains=5000, run__warmup_trains=0)
    assert_same_times(train_log(scenario), scenario, draw_trains(scenario, 5300), 64)


@pytest.mark.parametrize("option", ["none", *OPTIONS])
def test_where_ties_are_the_rule(option):
    scenario = example(**OPTIONS.get(option, {}))
    random = np.random.default_rng(1)
    quarters = {name: 15 * random.integers(1, 5, 600) for name in ("arrival_service", "departure_service")}
    quarters |= {"arrival": 15 * random.integers(0, 4, 600).cumsum(), "unloading": np.full(600, 90)}
    trains = pl.DataFrame({f"{name}_min": minutes for name, minutes in quarters.items()})
    assert_same_times(train_log(scenario, trains), scenario, trains, 1)


@pytest.mark.parametrize("option", OPTIONS)
def test_each_option(option):
    scenario, random = example(**OPTIONS[option]), np.random.default_rng(2)
    seconds = {"arrival_min": random.exponential(1900, 1500).cumsum()}
    for name, mean_s in {
        "arrival_service_min": 2700,
        "unloading_min": 6100,
        "departure_service_min": 2700,
    }.items():
        seconds[name] = random.gamma(4, mean_s / 4, 1500)
    trains = pl.DataFrame({name: np.ceil(values * 10) / 600 for name, values in seconds.items()})
    assert_same_times(train_log(scenario, trains), scenario, trains, 600)
