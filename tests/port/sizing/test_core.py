import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from scipy.optimize import brentq

from fastyard.errors import FastyardWarning, InputError
from fastyard.port.rows.model import PORT
from fastyard.port.scenario import load_scenario
from fastyard.port.sizing import size, yard_capacity
from fastyard.port.sizing.caveats import case_name
from fastyard.sweep import run_points, run_sweep
from tests.port.sizing.ports import (
    FORMULA_RANGE,
    MEAN_TRACKS,
    NEAR_TIE,
    SHORT,
    best_mmc,
    built,
    erlang_c,
    example,
    mmc,
    mmc_wait_h,
    sized,
)
from tests.warning_codes import may_warn


def only(result):
    (row,) = result.designs.to_dicts()
    return row


def runs_of(scenario, crews, tipplers):
    design = {"yard.crews": crews, "yard.tipplers": tipplers}
    return run_points(PORT, scenario.with_values(design))


@pytest.mark.parametrize("trains_per_h", [1.5, 2.6, 4.4])
def test_an_mmc_queue_is_sized_as_erlangs_formula_says(trains_per_h):
    design, servers = only(sized(mmc(trains_per_h, sizing__track_service_level=0.9))), best_mmc(trains_per_h)
    assert (design["crews"], design["tipplers"]) == (1, servers)
    margin = 2 * (design["stay_h_high"] - design["stay_h"])
    assert design["stay_h"] == pytest.approx(1 + mmc_wait_h(servers, trains_per_h), abs=margin)
    # Only waiting trains hold tracks, and their number has a geometric tail.
    beyond = erlang_c(servers, trains_per_h) * (trains_per_h / servers) ** np.arange(2, 40)
    assert design["tracks"] == 1 + np.argmax(beyond <= 0.1)


def test_the_example_needs_the_tracks_of_the_simpy_reference():
    design = only(sized(example(run__trains=30_000), overrides={"yard.crews": 4, "yard.tipplers": 5}))
    assert (design["crews"], design["tipplers"], design["tracks"]) == (4, 5, 7)
    assert design["tracks_mean"] == pytest.approx(3.39, abs=0.05)


def test_candidates_are_ranked_by_sorted_memberships_then_by_size():
    feasible = sized(example([30, 60])).candidates.filter("feasible", pl.col("satisfaction") > 0)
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
    result = sized(example(largest=8), overrides={"yard.crews": 7})
    design = only(result)
    assert design["satisfaction"] == design["runner_up_satisfaction"]
    assert design["gap"] > 0
    assert (design["tipplers"], design["runner_up_tipplers"]) == (4, 5)


def test_the_gaps_noise_is_that_of_the_paired_replications():
    scenario = example([30], demand__mt_per_year=30)
    design = only(sized(scenario))
    assert (design["crews"], design["tipplers"], design["runner_up_tipplers"]) == (3, 3, 4)
    best = (runs_of(scenario, 3, 3)["crew_utilisation"] - 0.4) / 0.5
    second = (runs_of(scenario, 3, 4)["tippler_utilisation"] - 0.4) / 0.5
    low, high = stats.ttest_rel(best, second).confidence_interval()
    assert design["gap"] == pytest.approx((low + high) / 2, abs=1e-3)
    assert design["gap_noise"] == pytest.approx((high - low) / 2)
    assert design["gap_exceeds_noise"]


def test_a_close_call_is_reported():
    even = brentq(lambda rate: 1 - mmc_wait_h(3, rate) / 0.5 - (rate / 4 - 0.4) / 0.5, 1.6, 2.4)
    result = sized(
        mmc(even, run__trains=2_000),
        NEAR_TIE,
        overrides={"yard.crews": 1},
    )
    assert {only(result)["tipplers"], only(result)["runner_up_tipplers"]} == {3, 4}


def test_a_limit_inside_the_interval_is_reported():
    wait_h = only(sized(example([30], run__replications=64)))["tippler_wait_h"]
    strict = sized(example([30], sizing__max_tippler_wait_h=wait_h * 0.999), "close-limit")
    assert only(strict)["tipplers"] == 4


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"sizing__max_tracks": 1.0}, "max_tracks"),
        ({"sizing__max_crew_wait_h": 1e-3}, "max_crew_wait_h"),
        ({"demands": [500]}, "tippler_load"),
    ],
)
def test_with_nothing_feasible_the_limit_and_the_nearest_design_are_named(settings, limit):
    scenario = example(largest=5, **settings)
    design = only(sized(scenario, "no-feasible-design", confirm_tracks=True))
    assert (design["crews"], design["tipplers"], design["tracks"]) == (None, None, None)
    assert (design["nearest_crews"], design["binding_limit"]) == (5, limit)


def test_a_point_that_never_settles_is_not_chosen():
    generous = {"sizing__max_crew_wait_h": 1e6, "sizing__stay_factor": [1.0, 1e6]}
    candidates = sized(example([70], **generous)).candidates.filter(crews=4, tipplers=6)
    assert candidates.select("stable", "converged", "feasible").row(0) == (True, False, False)


def test_both_edges_of_the_grid_are_reported():
    crews, tipplers = sized(example([50], largest=4), "edge-of-range").caveats
    assert "most crews" in crews and "most tipplers" in tipplers
    (caveat,) = sized(example(), "edge-of-range", overrides={"sweep.yard.crews": [6, 7]}).caveats
    assert "fewest crews" in caveat
    assert not sized(example([30])).caveats


def test_pools_left_out_of_the_sweep_are_searched_anyway():
    wide = only(sized(example([120], largest=14), NEAR_TIE))
    automatic = sized(load_scenario("coal-port", SHORT | {"sweep": {}, "demand.mt_per_year": 120}), NEAR_TIE)
    assert (only(automatic)["crews"], only(automatic)["tipplers"]) == (wide["crews"], wide["tipplers"])


def test_every_other_swept_key_makes_cases():
    swept = {"sweep.yard.crew_priority": ["fifo", "departures"], "sweep.sizing.max_tippler_wait_h": [0.1, 1]}
    result = sized(example(largest=6), NEAR_TIE, overrides=swept)
    assert result.keys == ("mt_per_year", "crew_priority", "sizing_max_tippler_wait_h")
    assert result.designs["tipplers"].to_list() == [5, 4, 5, 4]


@pytest.mark.parametrize("using", ["refit", "surrogate"])
def test_better_formulas_choose_nearly_as_well_as_simulation(using):
    scenario = example([30, 40, 60, 70], largest=8)
    simulated, estimated = sized(scenario), sized(scenario, MEAN_TRACKS, using=using)
    truth = estimated.designs.select("case", "crews", "tipplers").join(
        simulated.candidates, ["case", "crews", "tipplers"]
    )
    assert (simulated.designs["satisfaction"] - truth.sort("case")["satisfaction"]).max() < 0.1


@may_warn("short-run")
def test_a_folder_gives_what_its_scenario_gives(tmp_path):
    scenario = example([30, 50])
    run_sweep(PORT, scenario, tmp_path / "sweep")
    assert_frame_equal(built(tmp_path / "sweep", NEAR_TIE).designs, built(scenario, NEAR_TIE).designs)
    strict = sized(tmp_path / "sweep", overrides={"sizing.max_tippler_wait_h": 0.1})
    assert strict.designs["tipplers"].to_list() == [4, 5]
    with pytest.raises(InputError, match=r"arrivals\.cv.*already simulated"):
        sized(tmp_path / "sweep", overrides={"arrivals.cv": 0.5})


def test_an_incomplete_sweep_is_sized_and_marked(tmp_path):
    scenario = example([30, 50], run__replications=64, run__trains=100_000, largest=4)
    run_sweep(PORT, scenario, tmp_path / "sweep", part=(1, 3))
    result = sized(tmp_path / "sweep", "sweep-incomplete", allowed=["edge-of-range", "no-feasible-design"])
    assert result.designs.height > 0
    assert not result.designs["complete"].any()
    run_sweep(PORT, scenario, tmp_path / "sweep")
    assert sized(tmp_path / "sweep", "edge-of-range").designs["complete"].to_list() == [True, True]


def test_the_answer_does_not_depend_on_the_workers():
    scenario = example(
        [40], uncertainty={"demand.mt_per_year": {"plus_minus_pct": 10}}, sizing={"uncertainty_draws": 8}
    )
    assert_frame_equal(built(scenario, workers=1).designs, built(scenario, workers=3).designs)


def test_too_many_designs_are_refused():
    swept = {f"sweep.yard.{pool}": {"from": 1, "to": 1000} for pool in ("crews", "tipplers")}
    with pytest.raises(InputError, match="5,000,000 designs is over the limit"):
        sized("coal-port", overrides=swept)


def test_frames_hold_null_and_never_nan():
    for using in ("simulation", "surrogate", "published"):
        scenario = example([30, 300], sizing__paper_draws=100)
        result = sized(
            scenario,
            "no-feasible-design",
            allowed=[MEAN_TRACKS, FORMULA_RANGE, "designs-beyond-fit"],
            using=using,
        )
        for frame in (result.designs, result.candidates):
            assert not frame.select(pl.any_horizontal(pl.col(pl.Float64).is_nan()).any()).item()
        assert result.designs["crews"].is_null().to_list() == [False, True]


def test_every_method_and_flag_gives_the_same_columns():
    short = {"sizing__paper_draws": 100, "sizing__uncertainty_draws": 4, "sizing__trains_per_draw": 2_000}
    extras = {"costs": {"track_per_year": 1e5}, "uncertainty": {"demand.mt_per_year": {"plus_minus_pct": 5}}}
    results = [
        sized(example([30], **short)),
        built(example([30], **short, **extras)),
        sized(example([30], **short), MEAN_TRACKS, FORMULA_RANGE, using="published"),
        built(example([30], **short), using="surrogate"),
    ]
    for frame in ("designs", "candidates", "neighbours", "yards", "probabilities"):
        assert len({tuple(getattr(result, frame).schema.items()) for result in results}) == 1


def test_of_designs_that_all_score_zero_the_nearest_miss_ranks_first():
    candidates = sized(example([30], largest=8)).candidates.filter("feasible", satisfaction=0).sort("rank")
    least_busy = candidates.select(pl.min_horizontal("crew_utilisation", "tippler_utilisation")).to_series()
    assert candidates.height > 10
    assert least_busy.is_sorted(descending=True)


@pytest.mark.parametrize("placeholder", [2, 6, 40])
def test_the_arrival_crews_are_sized_whatever_the_file_says_of_them(placeholder):
    scenario = example(sweep={}, yard={"crews": placeholder, "departure_crews": 2, "tipplers": 5})
    assert only(sized(scenario, NEAR_TIE))["crews"] == 2


def test_no_more_crews_are_chosen_than_a_roster_ever_has_on_duty():
    roster = [3] * 6 + [5] * 12 + [3] * 6
    scenario = example(sweep={}, yard={"crews": 12, "crew_roster": roster, "tipplers": 5})
    result = sized(scenario, NEAR_TIE)
    assert only(result)["crews"] == result.candidates["crews"].max() == 5


OPTIONS = {
    "changeover": {"yard__changeover_min": 40},
    "maintenance": {"maintenance": {"start_h": 0, "duration_min": 420}},
    "stoppages": {"stoppages": {"between_h": 10, "duration_min": 240}},
    "breakdowns": {"breakdowns": {"between_h": 4, "repair_min": 90}},
    "roster": {"yard__crews": 5, "yard__crew_roster": [2] * 12 + [5] * 12},
    "few tracks": {"yard__tracks": 4, "demands": [58]},
}


@pytest.mark.parametrize("using", ["published", "refit", "surrogate"])
@pytest.mark.parametrize("option", OPTIONS)
def test_no_formula_recommends_a_design_that_the_simulator_calls_overloaded(option, using):
    scenario = example(largest=8, sizing__paper_draws=200, **OPTIONS[option])
    with pytest.warns(FastyardWarning):  # each method says what it does not know of the option
        design, most = only(size(scenario, using=using)), yard_capacity(scenario, using=using).mt_per_year
    assert design["crews"] is not None
    warnings.filterwarnings("ignore", "yard.crew_roster asks for")  # the design may have fewer crews
    chosen = {
        "demand.mt_per_year": design["mt_per_year"],
        "yard.crews": design["crews"],
        "yard.tipplers": design["tipplers"],
    }
    assert run_points(PORT, scenario.with_values(chosen))["stable"].all()

    assert run_points(PORT, scenario.with_values({"demand.mt_per_year": most, "run.replications": 1}))[
        "stable"
    ].all()


@pytest.mark.parametrize("source", [None, 5, {"yard": {}}])
def test_anything_but_a_scenario_is_refused(source):
    with pytest.raises(InputError, match="port scenario is needed"):
        size(source)


def test_a_recommendation_prints_its_tracks_in_a_few_lines():
    text = repr(built(example([30])))
    assert "The yard to build" in text
    assert len(text.splitlines()) < 15


def test_a_case_swept_by_its_rate_is_named_by_tonnage_and_rate():
    case = {"mt_per_year": 21.19148, "trains_per_h": 0.806373, "arrivals_cv": 0.7}
    assert case_name(case, list(case)) == "21.19 Mt (0.806 trains an hour), arrivals cv 0.7"
