"""One verdict: whatever is called feasible, cheapest or recommended passes when it is simulated afresh."""

import numpy as np
import polars as pl
import pytest

from fastyard import PORT, load_scenario, yard_capacity
from fastyard.port.sizing import causes
from fastyard.port.sizing.judge import Effort, Judge, Yard
from fastyard.sweep import run_points
from tests.port.sizing.ports import NEAR_TIE, UNBUILT, built, example, mmc, mmc_wait_h, sized
from tests.port.sizing.test_tracks import STANDARD_ERRORS, excess_in_standard_errors, random_port, runs_of
from tests.warning_codes import warns

PRICES = {"crew_per_year": 1e6, "tippler_per_year": 4e6, "track_per_year": 4e5, "train_per_h": 900}
ANY_CLOSE_CALL = [NEAR_TIE, "close-limit"]
RARE_BREAKDOWNS = {"between_h": 8000, "repair_min": 14400, "dist": "exponential"}


def excess(scenario, mt_per_year, crews, tipplers, tracks, kept):
    """A yard's excess over its limits, by rules that are written apart from the judge's, on other trains."""
    afresh = scenario.with_values({"run.seed": 777, "yard.tracks": None, "yard.tracks_for_empties": None})
    design = {"mt_per_year": mt_per_year, "crews": crews, "tipplers": tipplers}
    return excess_in_standard_errors(
        afresh, runs_of(afresh, design), runs_of(afresh, design, [(tracks, kept)])
    )


def test_a_plain_fate_gets_a_short_run_and_a_close_call_a_long_one():
    judge = Judge(mmc(1.5, sizing__max_tippler_wait_h=mmc_wait_h(3, 1.5), run__trains=40_000))
    hopeless, close, easy = judge.verdicts([Yard(1, tipplers) for tipplers in (2, 3, 4)], most=Effort.LONG)
    assert (hopeless.clearly_fails, hopeless.effort) == (True, Effort.SHORT)
    assert (easy.clearly_passes, easy.effort) == (True, Effort.SHORT)
    assert (close.close_call, close.effort, close.runs.height) == (True, Effort.LONG, 128)
    assert close.limit_share == pytest.approx(1, abs=2 * close.metrics["max_tippler_wait_h_share_noise"])
    assert judge.verdicts([close.yard]) == [close]


def test_a_full_run_gives_the_rows_of_the_scenarios_own_run():
    scenario = example(yard__tracks=9, yard__tracks_for_empties=2)
    (verdict,) = Judge(scenario).verdicts([Yard(4, 5, 9, 2)], Effort.FULL)
    assert verdict.runs["stay_h"].to_list() == run_points(PORT, scenario)["stay_h"].to_list()


def test_a_short_run_passes_no_yard_whose_breakdowns_it_could_have_missed():
    scenario = example(breakdowns=RARE_BREAKDOWNS, run={"trains": 20_000, "replications": 16})
    (verdict,) = Judge(scenario).verdicts([Yard(8, 9)])
    assert (verdict.passes, verdict.effort) == (True, Effort.FULL)


def test_waiting_outside_counts_against_both_limits_added():
    scenario = example(sizing={"max_held_outside": 1, "max_crew_wait_h": 0.5})
    (verdict,) = Judge(scenario).verdicts([Yard(4, 5, 5, 2)])
    waits_h = sum(verdict.metrics[f"{place}_wait_h"] for place in ("crew", "tippler", "outside"))
    assert verdict.metrics["outside_wait_h_share"] == pytest.approx(waits_h / 1.5)
    assert verdict.metrics["max_held_outside_share"] == 0


@pytest.mark.parametrize("seed", [20, 22])
def test_every_yard_of_a_random_port_passes_afresh_and_fails_just_over_its_headroom(seed):
    scenario = random_port(seed).with_values({"costs": PRICES, "run.trains": 5_000})
    result = built(scenario, allowed=ANY_CLOSE_CALL)
    (design,) = result.designs.to_dicts()
    columns = ("crews", "tipplers", "confirmed_tracks", "tracks_for_empties")
    own = tuple(design[name] for name in columns)
    yards = {
        tuple(design[f"cheapest_{name}"] for name in ("crews", "tipplers", "tracks", "tracks_for_empties")),
        *result.candidates.select(columns).drop_nulls().rows(),
        *result.neighbours.filter("feasible").select(columns).rows(),
        *(own[:2] + size for size in result.yards.filter("passes").select("tracks", columns[3]).rows()),
    }
    assert own in yards
    assert max(excess(scenario, design["mt_per_year"], *yard) for yard in yards) < STANDARD_ERRORS
    assert excess(scenario, 0.99 * design["headroom_mt_per_year_low"], *own) < 1
    assert excess(scenario, 1.02 * design["headroom_mt_per_year_high"], *own) > 0
    assert design["mt_per_year"] <= design["headroom_mt_per_year"] < design["overload_mt_per_year"]


def test_in_a_yard_with_its_own_tracks_a_design_has_one_verdict():
    scenario = example([35], 5, yard__tracks=6, yard__tracks_for_empties=2, costs=PRICES | {"train_per_h": 0})
    result = built(scenario, "own-tracks", allowed=[*ANY_CLOSE_CALL, "edge-of-range"])
    assert "max_held_outside" in result.candidates["binding_limit"]
    for crews, tipplers in result.candidates.filter("feasible").select("crews", "tipplers").rows():
        assert excess(scenario, 35, crews, tipplers, 6, 2) < STANDARD_ERRORS
    both = result.neighbours.join(result.candidates, ["crews", "tipplers"])
    assert both["feasible"].to_list() == both["feasible_right"].to_list()
    (design,) = result.designs.to_dicts()
    assert (design["cheapest_tracks"], design["cheapest_tracks_for_empties"]) == (6, 2)
    equipment = design["cheapest_crews"] * 1e6 + design["cheapest_tipplers"] * 4e6 + 6 * 4e5
    assert design["cheapest_cost_per_year"] == equipment


def test_rare_breakdowns_leave_the_headroom_equal_to_the_capacity():
    pools = {"yard.crews": 4, "yard.tipplers": 4}
    scenario = example([35], breakdowns=RARE_BREAKDOWNS, run={"trains": 10_000, "replications": 8, "seed": 2})
    (design,) = built(scenario, "rare-stops", overrides=pools).designs.to_dicts()
    tracks = {
        "yard.tracks": design["confirmed_tracks"],
        "yard.tracks_for_empties": design["tracks_for_empties"],
    }
    with warns("rare-stops"):
        most = yard_capacity(scenario, overrides=pools | tracks)
    assert design["headroom_mt_per_year_low"] <= most.mt_per_year <= design["headroom_mt_per_year_high"]


def test_the_headroom_is_the_same_however_the_demand_is_given():
    sweep = {"demand": [{"mt_per_year": 50}, {"trains_per_h": 1.9}], "yard.crews": [4], "yard.tipplers": [5]}
    designs = built(example(sweep=sweep)).designs
    assert designs["confirmed_tracks"].n_unique() == 1
    assert np.ptp(designs["headroom_mt_per_year"].to_numpy()) < 0.01


def test_a_cheapest_design_on_the_edge_of_the_range_is_reported():
    prices = {"crew_per_year": 2e5, "tippler_per_year": 1e6, "train_per_h": 3000}
    result = sized(example([30], 5, costs=prices), "edge-of-range", UNBUILT)
    assert result.designs.select("crews", "tipplers", "cheapest_crews").row(0) == (3, 3, 5)
    assert all("cheapest" in caveat for caveat in result.caveats)


def test_a_range_that_fastyard_chose_is_widened_for_traffic_that_comes_in_peaks():
    rhythm = {"arrivals__by_weekday": [1] * 5 + [0] * 2, "arrivals__by_hour": [0] * 8 + [1] * 6 + [0] * 10}
    scenario = example(sweep={}, run={"trains": 1_000, "replications": 4}, **rhythm)
    result = sized(scenario, "zero-satisfaction", allowed=ANY_CLOSE_CALL)
    assert result.candidates.filter(crews=12, tipplers=14)["feasible"].item()


def test_a_short_fleet_is_named_with_the_fewest_sets_that_would_do():
    fleet = {"sets": 40, "away_h": 20}
    scenario = example([50], 6, fleet=fleet, costs={"set_per_year": 1e6})
    result = sized(scenario, "no-feasible-design", "fleet-binds")
    sets, crews, tipplers = result.designs.select(pl.col("^fewest_sets.*$")).row(0)
    assert crews == 4 and tipplers in (4, 5)  # as without a fleet

    def wait_h(count):
        design = {"mt_per_year": 50, "crews": crews, "tipplers": tipplers}
        longer = {"fleet.sets": count, "run.trains": 40_000, "run.seed": 9}
        return runs_of(scenario.with_values(longer), design)["fleet_wait_h"].mean()

    assert wait_h(sets) < 2 < wait_h(sets - 1)
    most = yard_capacity(scenario, overrides={"yard.crews": crews, "yard.tipplers": tipplers})
    assert (most.binding_limit, most.fewest_sets) == ("max_fleet_wait_h", sets)
    ample = sized(scenario, UNBUILT, allowed=[*ANY_CLOSE_CALL], overrides={"fleet.sets": 70}).designs
    assert ample.select("cost_per_year", "fewest_sets").row(0) == (70e6, None)


@pytest.mark.parametrize(
    ("settings", "limit", "words"),
    [
        ({}, "max_crew_wait_h", "for crews"),
        (
            {"yard.crew_roster": [1] * 6 + [4] * 16 + [1] * 2},
            "crew_load",
            "from 22:00 to 06:00 has only 1 crew",
        ),
        ({"yard.crew_roster": [3] * 6 + [4] * 18}, "max_tippler_wait_h", "for a tippler"),
        ({"unloading.factor_by_month": [1] * 6 + [1.4] + [1] * 5}, "max_tippler_wait_h", "above all in July"),
        ({"yard.departure_crews": 1}, "crew_load", "the departure crews cannot keep up"),
        ({}, "crew_load", "or only just, so that the run is too short to tell"),
        ({"arrivals.by_month": [2, 2] + [1] * 9 + [2]}, "tippler_load", "from December to February"),
    ],
)
def test_a_reason_names_the_shift_or_the_month(settings, limit, words):
    assert causes.reason(Judge(load_scenario("coal-port", settings)), Yard(4, 5), limit).endswith(words)


def test_a_port_with_no_feasible_design_takes_on_a_crew_to_save_a_set():
    scenario = load_scenario(
        "working-port", {"demand.mt_per_year": 46, "run.replications": 4, "run.trains": 10_000}
    )
    pools = {"sweep.yard.crews": [3, 4, 5], "sweep.yard.tipplers": [5]}
    result = sized(
        scenario, "no-feasible-design", "fleet-binds", "own-tracks", overrides=pools, allowed=ANY_CLOSE_CALL
    )
    sets, crews = result.designs.select("fewest_sets", "fewest_sets_crews").row(0)
    with warns("roster-over-pool"):
        three = yard_capacity(scenario, overrides={"yard.crews": 3, "yard.tipplers": 5})
    assert crews > 3 and sets < three.fewest_sets


def test_a_yard_that_passes_only_because_its_fleet_spaces_the_trains_is_pointed_out():
    keys = {"fleet": {"sets": 46, "away_h": 20}, "sizing.max_fleet_wait_h": 8, "run.trains": 40_000}
    pools = {"demand.mt_per_year": 50, "yard.crews": 4, "yard.tipplers": 4}
    scenario = load_scenario("coal-port", keys)
    (design,) = built(scenario, "fails-at-less", overrides=pools, allowed=ANY_CLOSE_CALL).designs.to_dicts()
    tracks = design["confirmed_tracks"], design["tracks_for_empties"]
    lighter = runs_of(scenario.with_values({"run.seed": 9}), design | {"mt_per_year": 46}, [tracks])
    assert lighter["held_outside_share"].mean() > 0.05


def test_an_unset_split_is_named_where_the_tracks_bind():
    judge = Judge(load_scenario("coal-port", {"yard.tracks": 11}))
    assert "only 1 track is kept" in causes.reason(judge, Yard(4, 4, 11, 1), "max_stay_increase")
    assert "kept" not in causes.reason(judge, Yard(4, 4, 11, 3), "max_stay_increase")


def test_a_recommendation_plots_its_tracks_or_else_its_designs():
    from matplotlib.figure import Figure

    result, axes = built(example([30], 4)), Figure().subplots(2)
    line = result.plot(axes[0]).lines[0]
    assert list(line.get_ydata()) == result.yards["held_outside_share"].drop_nulls().to_list()
    assert sized(example([30], 4)).plot(axes[1]).has_data()
