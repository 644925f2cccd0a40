import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from scipy.optimize import brentq

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.model import PORT
from fastyard.port.scenario import load_scenario
from fastyard.port.simulation import simulate
from fastyard.port.sizing import size
from fastyard.sweep import run_sweep
from tests.port.sizing.ports import SHORT, best_mmc, erlang_c, example, mmc, mmc_wait_h

pytestmark = pytest.mark.filterwarnings("ignore::fastyard.errors.FastyardWarning")


def only(result):
    (row,) = result.designs.to_dicts()
    return row


def says(result, words):
    return any(words in caveat for caveat in result.caveats)


def runs_of(scenario, crews, tipplers, **values):
    design = {"yard.crews": crews, "yard.tipplers": tipplers}
    return simulate(
        scenario.with_values(design | {f"yard.{key}": value for key, value in values.items()})
    ).runs


@pytest.mark.parametrize("trains_per_h", [1.5, 2.6, 4.4])
def test_an_mmc_queue_is_sized_as_erlangs_formula_says(trains_per_h):
    design, servers = only(size(mmc(trains_per_h, sizing__track_service_level=0.9))), best_mmc(trains_per_h)
    assert (design["crews"], design["tipplers"]) == (1, servers)
    margin = 2 * (design["stay_h_high"] - design["stay_h"])
    assert design["stay_h"] == pytest.approx(1 + mmc_wait_h(servers, trains_per_h), abs=margin)
    # Only waiting trains hold tracks, and their number has a geometric tail.
    beyond = erlang_c(servers, trains_per_h) * (trains_per_h / servers) ** np.arange(2, 40)
    assert design["tracks"] == 1 + np.argmax(beyond <= 0.1)


def test_the_example_needs_the_tracks_of_the_simpy_reference():
    design = only(size(example(run__trains=30_000), overrides={"yard.crews": 4, "yard.tipplers": 5}))
    assert (design["crews"], design["tipplers"], design["tracks"]) == (4, 5, 7)
    assert design["tracks_mean"] == pytest.approx(3.39, abs=0.05)


def test_candidates_are_ranked_by_sorted_memberships_then_by_size():
    feasible = size(example([30, 60])).candidates.filter("feasible")
    for designs in feasible.partition_by("case"):
        rows = designs.sort("rank").to_dicts()
        scores = [sorted(row[f"{aim}_membership"] for aim in ("crew", "tippler", "stay")) for row in rows]
        keys = [(own, -row["crews"], -row["tipplers"]) for own, row in zip(scores, rows, strict=True)]
        assert keys == sorted(keys, reverse=True)
        assert [row["rank"] for row in rows] == list(range(1, len(rows) + 1))
        assert [row["satisfaction"] for row in rows] == [own[0] for own in scores]
        assert rows[0]["pareto"]


def test_noise_in_a_utilisation_does_not_break_a_tie():
    # With 7 crews their membership is the least for several numbers of tipplers.
    result = size(example(largest=8), overrides={"yard.crews": 7})
    design = only(result)
    assert design["satisfaction"] == design["runner_up_satisfaction"]
    assert design["gap"] > 0
    assert (design["tipplers"], design["runner_up_tipplers"]) == (4, 5)


def test_the_gaps_noise_is_that_of_the_paired_replications():
    scenario = example([30], demand__mt_per_year=30)
    design = only(size(scenario))
    assert (design["crews"], design["tipplers"], design["runner_up_tipplers"]) == (3, 3, 4)
    best = (runs_of(scenario, 3, 3)["crew_utilisation"] - 0.4) / 0.5
    second = (runs_of(scenario, 3, 4)["tippler_utilisation"] - 0.4) / 0.5
    low, high = stats.ttest_rel(best, second).confidence_interval()
    assert design["gap"] == pytest.approx((low + high) / 2, abs=1e-3)
    assert design["gap_noise"] == pytest.approx((high - low) / 2)
    assert design["gap_exceeds_noise"]


def test_a_close_call_is_reported():
    even = brentq(lambda rate: 1 - mmc_wait_h(3, rate) / 0.5 - (rate / 4 - 0.4) / 0.5, 1.6, 2.4)
    result = size(mmc(even, run__trains=2_000), overrides={"yard.crews": 1})
    assert {only(result)["tipplers"], only(result)["runner_up_tipplers"]} == {3, 4}
    assert says(result, "lead over the runner-up is within the noise")


def test_a_limit_inside_the_interval_is_reported():
    wait_h = only(size(example([30])))["tippler_wait_h"]
    assert says(size(example([30], sizing__max_tippler_wait_h=wait_h * 0.999)), "hangs on a limit")
    assert not says(size(example([30])), "hangs on a limit")


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"sizing__max_tracks": 1.0}, "max_tracks"),
        ({"sizing__max_crew_wait_h": 1e-3}, "max_crew_wait_h"),
        ({"demands": [500]}, "tippler_load"),
    ],
)
def test_with_nothing_feasible_the_limit_and_the_nearest_design_are_named(settings, limit):
    with pytest.warns(FastyardWarning, match="no design is feasible. The nearest has 5 crews"):
        design = only(size(example(largest=5, **settings), confirm_tracks=True))
    assert (design["crews"], design["tipplers"], design["tracks"]) == (None, None, None)
    assert design["binding_limit"] == limit


def test_a_point_that_never_settles_is_not_chosen():
    generous = {"sizing__max_crew_wait_h": 1e6, "sizing__stay_factor": [1.0, 1e6]}
    candidates = size(example([70], **generous)).candidates.filter(crews=4, tipplers=6)
    assert candidates.select("stable", "converged", "feasible").row(0) == (True, False, False)


def test_both_edges_of_the_grid_are_reported():
    assert says(size(example([50], largest=4)), "most tipplers searched")
    assert says(size(example(), overrides={"sweep.yard.crews": [6, 7]}), "fewest crews searched")
    assert not size(example([30])).caveats


def test_pools_left_out_of_the_sweep_are_searched_anyway():
    wide = only(size(example([120], largest=14)))
    automatic = size(load_scenario("coal-port", SHORT | {"sweep": {}, "demand.mt_per_year": 120}))
    assert (only(automatic)["crews"], only(automatic)["tipplers"]) == (wide["crews"], wide["tipplers"])
    assert not says(automatic, "searched")


def test_every_other_swept_key_makes_cases():
    swept = {"sweep.yard.crew_priority": ["fifo", "departures"], "sweep.sizing.max_tippler_wait_h": [0.1, 1]}
    result = size(example(largest=6), overrides=swept)
    assert result.keys == ("mt_per_year", "crew_priority", "sizing_max_tippler_wait_h")
    assert result.designs["tipplers"].to_list() == [5, 4, 5, 4]


def test_the_cheapest_design_follows_the_prices():
    prices = {"crew_per_year": 1e6, "tippler_per_year": 4e6, "track_per_year": 2e5, "train_per_h": 900.0}
    result = size(example(costs=prices))
    trains_a_year = 50e6 / (50 * 60)
    costs = {
        (row["crews"], row["tipplers"]): row["crews"] * 1e6
        + row["tipplers"] * 4e6
        + row["tracks"] * 2e5
        + row["stay_h"] * trains_a_year * 900
        for row in result.candidates.filter("feasible").to_dicts()
    }
    design = only(result)
    assert (design["cheapest_crews"], design["cheapest_tipplers"]) == min(costs, key=costs.get) == (5, 5)
    assert design["cheapest_cost_per_year"] == pytest.approx(min(costs.values()))
    assert design["cost_per_year"] == pytest.approx(costs[design["crews"], design["tipplers"]])


def test_confirmed_tracks_are_the_fewest_that_keep_the_stay():
    scenario = example([40, 60])
    result = size(scenario, confirm_tracks=True)
    easy, jammed = result.designs.to_dicts()
    assert easy["confirmed_tracks"] == easy["tracks"]
    assert jammed["confirmed_tracks"] > jammed["tracks"]
    assert says(result, "At 60 Mt, a yard with no room to overflow")

    def stay_h(tracks):
        at_60 = scenario.with_values({"demand.mt_per_year": 60})
        return runs_of(at_60, jammed["crews"], jammed["tipplers"], tracks=tracks)["stay_h"].mean()

    assert jammed["finite_stay_h"] == pytest.approx(stay_h(jammed["tracks"]))
    assert (
        stay_h(jammed["confirmed_tracks"]) <= 1.05 * jammed["stay_h"] < stay_h(jammed["confirmed_tracks"] - 1)
    )


@pytest.mark.parametrize("using", ["refit", "surrogate"])
def test_better_formulas_choose_nearly_as_well_as_simulation(using):
    scenario = example([30, 40, 60, 70], largest=8)
    simulated, estimated = size(scenario), size(scenario, using=using)
    truth = estimated.designs.select("case", "crews", "tipplers").join(
        simulated.candidates, ["case", "crews", "tipplers"]
    )
    assert (simulated.designs["satisfaction"] - truth.sort("case")["satisfaction"]).max() < 0.1
    assert says(estimated, "only the mean of occupied tracks")


def test_a_folder_gives_what_its_scenario_gives(tmp_path):
    scenario = example([30, 50])
    run_sweep(PORT, scenario, tmp_path / "sweep")
    assert_frame_equal(size(tmp_path / "sweep").designs, size(scenario).designs)
    strict = size(tmp_path / "sweep", overrides={"sizing.max_tippler_wait_h": 0.1})
    assert strict.designs["tipplers"].to_list() == [4, 5]
    with pytest.raises(InputError, match=r"arrivals\.cv.*already simulated"):
        size(tmp_path / "sweep", overrides={"arrivals.cv": 0.5})


def test_an_incomplete_sweep_is_sized_and_marked(tmp_path):
    scenario = example([30, 50], run__replications=64, run__trains=100_000, largest=4)
    run_sweep(PORT, scenario, tmp_path / "sweep", part=(1, 3))
    with pytest.warns(FastyardWarning, match="incomplete"):
        result = size(tmp_path / "sweep")
    assert says(result, "incomplete")
    assert result.designs.height < 2 or not result.designs["complete"].all()


def test_the_answer_does_not_depend_on_the_workers():
    scenario = example(
        [40], uncertainty={"demand.mt_per_year": {"plus_minus_pct": 10}}, sizing={"uncertainty_draws": 8}
    )
    assert_frame_equal(size(scenario, workers=1).designs, size(scenario, workers=3).designs)


def test_too_many_designs_are_refused():
    swept = {f"sweep.yard.{pool}": {"from": 1, "to": 1000} for pool in ("crews", "tipplers")}
    with pytest.raises(InputError, match="5,000,000 designs is over the limit"):
        size(overrides=swept)


def test_frames_hold_null_and_never_nan():
    for using in ("simulation", "surrogate", "published"):
        result = size(example([30, 300], sizing__paper_draws=100), using=using)
        for frame in (result.designs, result.candidates):
            assert not frame.select(pl.any_horizontal(pl.col(pl.Float64).is_nan()).any()).item()
        assert result.designs["crews"].is_null().to_list() == [False, True]
