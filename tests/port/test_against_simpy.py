"""Train for train, the same times as SimPy gives."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastyard.port.replay import draw_trains, train_log
from fastyard.port.rows.variations import Variations
from fastyard.port.rows.workload import Workload
from tests.port.simpy_yard import SimpyYard
from tests.port.support import example

ROSTER = [0, 0, 2, 2, 3, 3] + [6] * 16 + [1, 9]
MAINTENANCE = {"start_h": 23, "duration_min": 150}
SHUTDOWNS = {
    "service": {"every_days": 1.25, "duration_h": 4},
    "overhaul": {"every_days": 7, "duration_h": 30, "first_day": 6.5, "apart_days": 0.5},
}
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
    "shutdowns": {"shutdowns": SHUTDOWNS},
    "shutdown of all": {"shutdowns": {"belt": {"every_days": 2, "duration_h": 3, "together": True}}},
    "shutdowns and changeover": {"shutdowns": SHUTDOWNS, "yard__changeover_min": 15},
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
        "shutdowns": SHUTDOWNS,
    },
}


def assert_same_times(log, scenario, trains, ticks_per_min):
    expected = pl.DataFrame(SimpyYard(scenario, ticks_per_min).run(trains.to_dicts())).head(log.height)
    assert_frame_equal(log.select(expected.columns), expected, rel_tol=1e-13, abs_tol=0)


@pytest.mark.parametrize("mt_per_year", [50, 68])
def test_on_the_engines_own_draws(mt_per_year):
    scenario = example(demand__mt_per_year=mt_per_year, run__trains=5000, run__warmup_trains=0)
    assert_same_times(train_log(scenario), scenario, draw_trains(scenario, 5300), 64)


FLEET = {"sets": 42, "away_h": 20, "dist": "lognormal", "cv": 0.3}
WINTER = [1.25, 1.25] + [1] * 9 + [1.5]
CLOCKWORK = {  # whole quarters of an hour, so that a factor rounds nothing, and most events tie
    "demand": {"trains_per_h": 0.25},
    "trains__wagons": {"dist": "normal", "mean": 3, "sd": 1},
    **{name: {"per_wagon_min": 60} for name in ("arrival_service", "unloading", "departure_service")},
    "yard": {"crews": 3, "tipplers": 2, "tracks": 4},
}
DRAWN = {
    "fleet": {"fleet": FLEET, "yard__tracks": 7},
    "fleet in a working port": {"fleet": FLEET, **OPTIONS["all together"], "demand__mt_per_year": 30},
    "fleet with ties": CLOCKWORK | {"arrivals": {"dist": "fixed"}, "fleet": {"sets": 5, "away_h": 8}},
    "seasons": CLOCKWORK
    | {"arrivals__by_month": WINTER, "unloading__factor_by_month": WINTER}
    | {"departure_service__factor_by_month": WINTER[::-1]},
    "slots": {"arrivals": {"dist": "slots", "sd_min": 90}, "fleet": FLEET},
}


@pytest.mark.parametrize("option", DRAWN)
def test_each_option_that_a_replay_leaves_out(option):
    scenario = example(**DRAWN[option], run__trains=2400, run__warmup_trains=0)
    unseasonal = {f"{name}.factor_by_month": None for name in ("unloading", "departure_service")}
    trains, log = draw_trains(scenario.with_values(unseasonal), 2600), train_log(scenario)
    assert_same_times(log, scenario, trains, Workload(Variations(scenario)).ticks_per_min[0])
    if scenario.fleet:
        assert log["due_min"].equals(trains["arrival_min"].head(2400))
        assert (log["arrival_min"] > log["due_min"]).sum() > 50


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
