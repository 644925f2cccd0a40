from itertools import product

import numpy as np
import pytest

from fastyard import InputError, plan, yard_capacity
from fastyard.planning.outlook import Counts, Year, cheapest_plan
from fastyard.port.sizing.judge import Judge
from tests.planning import brute_force
from tests.planning.brute_force import counts_of, small_port
from tests.warning_codes import warns

RISING = [6.0, 11.5, 15.0]
PRICES = {"crew_per_year": 5, "tippler_capital": 60, "track_capital": 10}


def growing(demands, discount_rate=0.1, **changes):
    years = dict(enumerate(demands, 2030))
    return small_port(plan={"mt_per_year": years, "discount_rate": discount_rate}, **changes)


@pytest.fixture(scope="module")
def yards():
    return brute_force.every_yard(small_port(), RISING, tipplers=4, crews=4, tracks=9)


@pytest.mark.parametrize("demands", [RISING, [11.5, 15.0, 6.0]], ids=["rising", "falling"])
@pytest.mark.parametrize(
    "prices",
    [None, PRICES, PRICES | {"tippler_per_year": 4, "track_per_year": 1, "train_per_h": 0.004}],
    ids=["no prices", "capital", "trains too"],
)
def test_the_plan_is_the_best_of_every_sequence_of_yards(yards, demands, prices):
    port = growing(demands, costs=prices)
    cost, sequence = brute_force.best_sequence(port, demands, yards)
    found = plan(port)
    assert counts_of(found) == sequence
    assert found.present_cost == (pytest.approx(cost, rel=1e-4) if prices else None)


def test_a_tippler_is_bought_early_to_save_tracks(yards):
    port = growing(RISING, costs={"crew_per_year": 1, "tippler_capital": 60, "track_capital": 50})
    early, late = plan(port), plan(growing(RISING))
    assert counts_of(early) == brute_force.best_sequence(port, RISING, yards)[1]
    assert (early.years["tipplers"].to_list(), late.years["tipplers"].to_list()) == ([2, 3, 3], [2, 2, 3])
    assert early.years["tracks"][-1] < late.years["tracks"][-1]


@pytest.mark.parametrize("prices", [None, PRICES | {"set_capital": 30}], ids=["no prices", "capital"])
def test_the_same_with_a_fleet(prices):
    demands = [6.0, 10.0]
    port = growing(demands, costs=prices, fleet={"sets": 5, "away_h": 4, "dist": "lognormal", "cv": 0.3})
    yards = brute_force.every_yard(port, demands, tipplers=3, crews=3, tracks=6, sets=11)
    assert counts_of(plan(port)) == brute_force.best_sequence(port, demands, yards)[1]


def test_each_yard_passes_on_other_trains():
    years = plan(growing(RISING, costs=PRICES)).years
    yards = years.select("mt_per_year", *brute_force.KINDS, "tracks_for_empties").fill_null(0)
    assert brute_force.passing(small_port(run__seed=99, run__trains=30_000), yards).height == 3


def test_the_outlook_finds_the_cheapest_sequence_whatever_is_known():
    random, most = np.random.default_rng(1), Counts(3, 1, 2, 2)
    every = [Counts(*counts) for counts in product(*(range(1, count + 1) for count in most))]
    for _ in range(30):
        stays, prices = random.choice([1, 2, 5, np.inf], (3, len(every))), random.uniform(0, 2, (3, 4))
        years = [Year(Counts(1, 1, 1, 1), most, 0) for _ in stays]
        for year, own in zip(years, stays, strict=True):
            year.reach(most)
            for counts, stay_h in zip(every, own, strict=True):
                year.raise_stays(counts, counts, stay_h)
        costs = [
            dict(zip(every, stays[year] + np.dot(every, prices[year]), strict=True)) for year in range(3)
        ]
        least = min(
            (costs[0][a] + costs[1][b] + costs[2][c], [a, b, c])
            for a, b, c in product(every, repeat=3)
            if all(x <= y <= z for x, y, z in zip(a[:3], b[:3], c[:3], strict=True))
        )
        assert cheapest_plan(years, prices, np.ones(3)) == least[1]


def test_years_run_in_straight_lines_and_unlimited_tracks_stay_so():
    steps = []
    port = small_port(yard__tracks=None, plan={"mt_per_year": {"2030": 4, "2032": 10, "2033": 9}})
    found = plan(port, progress=lambda *step: steps.append(step))
    assert found.years.select("year", "mt_per_year").rows() == [(2030, 4), (2031, 7), (2032, 10), (2033, 9)]
    assert found.years.select("tracks", "sets", "cost").null_count().row(0) == (4, 4, 4)
    assert found.years["tipplers"].to_list() == [1, 2, 2, 2]
    assert found.years["binding_limit"][0] is None and found.years["binding_limit"][1] == "max_tippler_wait_h"
    assert steps == sorted(steps) and steps[-1][0] == steps[-1][1]


def test_no_plan_passes_where_a_roster_caps_the_crews():
    found = plan(growing([6, 10, 26, 10], yard__crew_roster=[1] * 6 + [2] * 16 + [1] * 2))
    assert (found.passes, found.failing_year, found.present_cost) == (False, 2032, None)
    assert found.years["tipplers"].is_null().to_list() == [False, False, True, True]
    assert "No plan passes in 2032" in str(found) and "crews" in found.failure
    assert found.short_shift.startswith("The shift from 22:00 to 06:00 is short.")
    assert found.short_shift.endswith(
        f"2032, there is work for {26 / 8.76 * 40 / 60:.1f} crews, against 1 on duty."
    )


def test_no_plan_passes_where_the_departure_crews_are_too_few():
    found = plan(growing([30], yard__departure_crews=1))
    assert found.failing_year == 2030 and "departure crews, against 1" in found.short_shift


def test_no_plan_passes_where_all_the_tipplers_stop_for_too_long():
    found = plan(growing([5], maintenance={"start_h": 0, "duration_min": 600}))
    assert found.failing_year == 2030 and "stopped together" in found.failure


def test_what_has_no_price_is_pointed_out():
    with warns("unpriced") as caught:
        plan(growing([12], costs={"tippler_capital": 5, "crew_per_year": 1}))
    assert "No price is given for tracks," in str(caught[0].message)


@pytest.mark.parametrize(
    ("growth", "message"),
    [
        (None, r"has no \[plan\]"),
        ({"mt_per_year": {2031: 5, 2030: 6}}, "out of order: 2030 comes after 2031"),
        ({"mt_per_year": {2000: 5, 2100: 6}}, "101 years, and a plan covers at most 100"),
        ({"mt_per_year": {"soon": 5}}, "'soon' is not a year"),
        ({"mt_per_year": {2030: 0}}, "mt_per_year.2030 = 0"),
        ({"mt_per_year": 50}, "give a demand for each"),
        ({"mt_per_year": {2030: 5}, "discount_rate": 7}, "discount_rate = 7"),
    ],
)
def test_bad_plans_are_refused(growth, message):
    with pytest.raises(InputError, match=message):
        plan(small_port(plan=growth))


def test_a_pool_that_rare_long_repairs_swamp_is_not_tried_with_every_number_of_tracks(monkeypatch):
    judge_batch = Judge._judge

    def judge_small_yards(judge, effort, yards):
        assert all((yard.tracks or 0) < 60 for yard in yards)
        judge_batch(judge, effort, yards)

    monkeypatch.setattr(Judge, "_judge", judge_small_yards)
    keys = {"yard": {"crews": 3, "tipplers": 4, "tracks": 8, "tracks_for_empties": 2}, "run.trains": 10_000}
    keys |= {"breakdowns": {"between_h": 8000, "repair_min": 14400, "dist": "exponential"}}
    with warns("rare-stops"):
        found = plan("coal-port", overrides=keys | {"plan.mt_per_year": {2030: 54}})
    assert found.years["tipplers"].to_list() == [5]


def test_a_noisy_capacity_gets_a_longer_run():
    stoppages = {"between_h": 2000, "duration_min": 1440, "dist": "exponential"}
    keys = {"yard": {"crews": 3, "tipplers": 4, "tracks": 8, "tracks_for_empties": 2}, "stoppages": stoppages}
    (year,) = plan("coal-port", overrides=keys | {"plan.mt_per_year": {2030: 42}}).years.to_dicts()
    most = yard_capacity("coal-port", overrides=keys | {"yard": {name: year[name] for name in keys["yard"]}})
    assert most.mt_per_year_low <= year["capacity_mt_per_year"] <= most.mt_per_year_high


def test_a_plan_says_when_only_the_split_of_the_tracks_must_change():
    keys = {"yard": {"crews": 4, "tipplers": 4, "tracks": 11}, "run.trains": 10_000}
    said = " ".join(str(plan("coal-port", overrides=keys | {"plan.mt_per_year": {2030: 50}})).split())
    assert "nothing built or bought" in said and "tracks for empty trains, against 1 today" in said
