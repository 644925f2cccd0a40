"""One tippler's 420 trains, which come 0.480 an hour, as four logs that once misled a calibration."""

from pathlib import Path

import pytest

from fastyard import calibrate, load_scenario
from tests.warning_codes import warns


def fit(name):
    keys = {"arrival_service": {}, "departure_service": {}, "yard.tipplers": 1}
    return calibrate(Path(__file__).with_name("logs") / name, load_scenario(overrides=keys))


def test_logged_waits():
    result = fit("logged-waits.csv")
    log_h, replay_h, model_h = result.recorded_waits["log_wait_h", "replay_wait_h", "model_wait_h"].row(0)
    assert (result.verdict, result.scenario.yard.changeover_min) == ("passes", 20)
    assert [log_h, replay_h] == pytest.approx([0.811, 0.811], abs=0.001)
    assert model_h == pytest.approx(0.811, rel=0.15) and "0.811 h" in result.reason


def test_a_wild_cell_in_a_short_log():
    with warns("few-trains", "odd-cells"):
        result = fit("short-bad-cell.csv")
    assert (result.verdict, result.outliers.rows()) == ("cannot tell", [(40, "unloading_min", 3600, True)])


@pytest.mark.parametrize(
    ("name", "code"), [("duplicates.csv", "repeated-rows"), ("holes.csv", "hole-in-log")]
)
def test_the_demand_is_that_of_the_whole_log(name, code):
    with warns(code):
        assert fit(name).scenario.demand.trains_per_h == pytest.approx(0.480, rel=0.03)
