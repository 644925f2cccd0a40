import re

import numpy as np
import pytest

from fastyard.errors import FastyardWarning
from fastyard.port.rows.model import PORT
from fastyard.port.scenario import load_scenario
from fastyard.port.simulation import simulate
from fastyard.sweep import Points, run_points, summarise


def m_m_3(load, trains):
    return load_scenario(
        overrides={
            "arrivals.dist": "exponential",
            "arrival_service": {},
            "departure_service": {},
            "unloading": {"base_min": 60, "dist": "exponential"},
            "yard.tipplers": 3,
            "demand.trains_per_h": 3 * load,
            "run.trains": trains,
        }
    )


@pytest.mark.parametrize(("load", "trains"), [(0.8, 200), (0.9, 200), (0.9, 2000), (0.95, 2000)])
def test_a_short_run_says_how_long_to_run(load, trains, recwarn):
    with pytest.warns(FastyardWarning, match="too short for the 95% intervals") as said:
        simulate(m_m_3(load, trains))
    advised = re.search(r"run.trains to ([\d,]+)", str(said[0].message))[1]
    simulate(m_m_3(load, int(advised.replace(",", ""))))
    assert not recwarn.list


def test_a_single_short_replication_is_warned_of_though_it_has_no_interval():
    with pytest.warns(FastyardWarning, match="too short for a single replication"):
        simulate(m_m_3(0.95, 200).with_values({"run.replications": 1}))


def test_a_run_that_is_just_long_enough_holds_its_95_percent(recwarn):
    scenario, seeds = m_m_3(0.8, 3200), 400
    simulate(scenario)
    assert not recwarn.list
    runs = run_points(PORT, scenario, Points(seeds, {"run.seed": np.arange(seeds)}))
    points = summarise(runs.drop("tracks_share"), PORT)
    exact_h = 1.0787  # Erlang's wait for M/M/3 at a load of 0.8
    covered = (points["tippler_wait_h_low"] < exact_h) & (exact_h < points["tippler_wait_h_high"])
    assert 0.92 <= covered.mean() <= 0.98
