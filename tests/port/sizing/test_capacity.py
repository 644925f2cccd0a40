import pytest
from scipy.optimize import brentq

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.sizing import yard_capacity
from tests.port.sizing.ports import MEAN_TRACKS, example, mmc, mmc_wait_h, sized
from tests.warning_codes import warns


def test_an_mmc_queue_takes_the_rate_at_which_erlangs_wait_meets_the_limit():
    most = yard_capacity(mmc(1.0, yard__tipplers=3, sizing__max_tippler_wait_h=0.5))
    trains_per_h = brentq(lambda rate: mmc_wait_h(3, rate) - 0.5, 0.1, 2.99)
    width = most.mt_per_year_high - most.mt_per_year_low
    assert most.mt_per_year_low < most.mt_per_year < most.mt_per_year_high
    assert most.mt_per_year == pytest.approx(trains_per_h * 8760 * 3000 / 1e6, abs=width)
    assert width < 0.02 * most.mt_per_year
    assert most.trains_per_day == pytest.approx(most.mt_per_year * 1e6 / 3000 / 365)
    assert most.binding_limit == "max_tippler_wait_h"
    assert 0.49 < most.tippler_wait_h <= 0.5


def test_fewer_tracks_take_less():
    unlimited, small = yard_capacity(example()), yard_capacity(example(yard__tracks=4))
    assert small.mt_per_year < unlimited.mt_per_year_low
    assert (unlimited.binding_limit, small.binding_limit) == ("max_crew_wait_h", "max_held_outside")


def test_the_surrogate_agrees_with_simulation():
    estimated = yard_capacity(example(), using="surrogate")
    assert estimated.mt_per_year == pytest.approx(yard_capacity(example()).mt_per_year, rel=0.03)
    assert estimated.mt_per_year_low is None


def test_the_published_formulas_are_not_followed_into_overload():
    with pytest.warns(FastyardWarning, match="conservation of flow"):
        most = yard_capacity(example(), using="published")
    assert most.binding_limit == "crew_load"
    assert most.trains_per_day == pytest.approx(24 * 4 / 1.5, rel=1e-3)


def test_formulas_say_that_they_cannot_judge_a_yards_tracks():
    scenario = example([30], 4, yard__tracks=9)
    with warns("formula-range", "tracks-not-judged"):
        yard_capacity(scenario, using="surrogate")
    sized(scenario, "tracks-not-judged", "own-tracks", "formula-range", MEAN_TRACKS, using="surrogate")


def test_a_limit_that_no_demand_meets_gives_zero():
    most = yard_capacity(example(sizing__max_tracks=1e-9))
    assert (most.mt_per_year, most.binding_limit, most.stay_h) == (0, "max_tracks", None)


def test_a_yard_without_work_is_refused():
    with pytest.raises(InputError, match="services are so short"):
        yard_capacity(example(arrival_service={}, unloading={}, departure_service={}))


def test_a_small_yard_that_no_demand_suits_gives_zero():
    stop = {"maintenance": {"start_h": 0, "duration_min": 600}, "yard__tipplers": 1}
    most = yard_capacity(
        example(
            unloading={"base_min": 3_000},
            run={"trains": 200, "replications": 2},
            **stop,
            sizing__max_tracks=1e-9,
        )
    )
    assert (most.mt_per_year, most.tracks) == (0, None)


def test_a_capacity_that_only_the_length_of_the_run_limits_says_so():
    with warns("not-converged"):
        most = yard_capacity(example(arrivals={"dist": "slots", "sd_min": 30}))
    longer = yard_capacity(
        example(arrivals={"dist": "slots", "sd_min": 30}, run__trains=200_000, run__replications=2)
    )
    assert most.mt_per_year < longer.mt_per_year <= most.mt_per_year_high
