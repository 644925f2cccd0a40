"""Loads know every option, and agree with what a long simulation does."""

import numpy as np
import pytest

from fastyard.port.replay import train_log
from fastyard.port.rows.loads import loads_of
from fastyard.port.rows.traffic import traffic_of
from fastyard.port.simulation import simulate
from fastyard.sweep import Points
from tests.port.support import example

DAY_SHIFT = [0] * 8 + [1] * 8 + [0] * 8


def one_shift(trains_per_h, service, **tables):
    basis = {
        "demand": {"trains_per_h": trains_per_h},
        "arrivals": {"dist": "exponential"},
        "arrival_service": service,
        "unloading": {},
        "departure_service": {},
        "yard": {"crews": 1, "tipplers": 1, "crew_roster": DAY_SHIFT},
        "run__trains": 20_000,
    }
    return example(**basis | tables)


@pytest.mark.filterwarnings("ignore:.*too short for the 95% intervals")
def test_a_crew_that_finishes_its_train_starts_six_in_a_shift():
    scenario = one_shift(0.23, {"base_min": 90})
    result = simulate(scenario)
    assert result.stable
    assert result.metrics["crew_load"].mean == pytest.approx(0.23 * 24 / 6, abs=1e-3)
    assert traffic_of(scenario).crew_load[0] == result.metrics["crew_load"].mean


def test_overtime_on_an_exponential_service_is_one_more_train():
    # A shift starts 1 + 8 / 1.5 trains. Over 790 shifts, the mean overtime has a standard error of 0.6% of a
    # day's work.
    load = loads_of(one_shift(0.2, {"base_min": 90, "dist": "exponential"}), Points(1)).crew[0]
    assert load == pytest.approx(0.2 * 24 / (1 + 8 / 1.5), rel=0.02)


def test_each_pool_has_its_own_roster():
    yard = {"crews": 3, "tipplers": 1, "departure_crews": 1, "departure_crew_roster": DAY_SHIFT}
    scenario = one_shift(0.2, {"base_min": 30}, departure_service={"base_min": 150}, yard=yard)
    assert loads_of(scenario, Points(1)).crew[0] == pytest.approx(0.2 * 24 / 4, rel=2e-3)


@pytest.mark.parametrize("load", [0.93, 1.07])
def test_the_queue_grows_just_where_the_load_passes_one(load):
    roster = [1] * 3 + [4] * 3 + [2] * 2
    scenario = example(yard__crew_roster=roster * 3, run={"trains": 30_000, "warmup_trains": 0})
    per_mt = loads_of(scenario, Points(1)).crew[0] / 50
    log = train_log(scenario.with_values({"demand.mt_per_year": load / per_mt}))
    last_stays_h = (log["departure_min"] - log["arrival_min"]).tail(1000).mean() / 60
    assert (last_stays_h > 300) == (load > 1)


def test_a_point_has_the_same_load_alone_as_in_a_sweep():
    scenario = example(yard__crew_roster=[2] * 12 + [5] * 12, yard__tracks=8)
    crews = np.array([1, 2, 4, 5, 7])
    together = loads_of(scenario, Points(5, {"yard.crews": crews}))
    alone = [loads_of(scenario.with_values({"yard.crews": int(count)}), Points(1)) for count in crews]
    np.testing.assert_array_equal(together, np.hstack(alone))
    assert together.crew[3] == together.crew[4]
