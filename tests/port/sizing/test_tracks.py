"""The yard to build, checked by simulating it and its rivals afresh."""

import itertools

import numpy as np
import polars as pl
import pytest

from fastyard.port.rows.model import PORT
from fastyard.port.sizing import size, yard_capacity
from fastyard.sweep import Points, run_points
from tests.port.sizing.ports import CLOSE_CALL, NEAR_TIE, built, example, mmc, sized

STANDARD_ERRORS = 4
FOUR_BY_FOUR = {"yard.crews": 4, "yard.tipplers": 4}


def runs_of(scenario, design, yards=()):
    """The design's runs in an unlimited yard, or in each of some yards of (tracks, tracks for empties)."""
    values = {"demand.mt_per_year": design["mt_per_year"]} | {
        f"yard.{pool}": design[pool] for pool in ("crews", "tipplers")
    }
    columns = dict(zip(("yard.tracks", "yard.tracks_for_empties"), np.array(yards).T, strict=False))
    return run_points(PORT, scenario.with_values(values), Points(len(yards) or 1, columns))


def excess_in_standard_errors(scenario, unlimited, finite):
    """How far a yard is over the limit that it breaks most. The choice had as large an error of its own."""
    if not finite["stable"].all():
        return np.inf
    limits = scenario.sizing
    waits_h = finite["crew_wait_h"] + finite["tippler_wait_h"] + finite["outside_wait_h"]
    excesses = [
        finite["crew_wait_h"] - limits.max_crew_wait_h,
        finite["tippler_wait_h"] - limits.max_tippler_wait_h,
        waits_h - limits.max_crew_wait_h - limits.max_tippler_wait_h,
        finite["stay_h"] - unlimited["stay_h"] * (1 + limits.max_stay_increase),
        finite["held_outside_share"] - limits.max_held_outside,
    ]
    return max(values.mean() / max(values.std() * np.sqrt(2 / len(values)), 1e-12) for values in excesses)


def random_port(seed):
    random = np.random.default_rng(seed)
    options = [
        {},
        {"breakdowns": {"between_h": 30, "repair_min": 60}},
        {"arrivals__by_weekday": [5, 5, 5, 5, 5, 4, 3], "yard__changeover_min": 5},
        {"yard__crew_priority": "departures"},
    ]
    return example(
        sweep={},
        demand__mt_per_year=float(random.uniform(15, 80)),
        arrivals__cv=float(random.uniform(0.4, 1.2)),
        unloading__per_wagon_min=float(random.uniform(0.6, 2)),
        sizing__max_held_outside=float(random.choice([0.01, 0.05, 0.2, 1])),
        sizing__max_stay_increase=float(random.choice([0.01, 0.05, 0.1])),
        run={"trains": 10_000, "replications": 16},
        **options[seed % len(options)],
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_yard_to_build_passes_afresh_and_one_track_fewer_fails_with_every_split(seed):
    scenario = random_port(seed)
    (design,) = built(scenario, allowed=[NEAR_TIE]).designs.to_dicts()
    tracks, afresh = design["confirmed_tracks"], scenario.with_values({"run.seed": 1000 + seed})
    yards = [(tracks, design["tracks_for_empties"]), *((tracks - 1, kept) for kept in range(1, tracks - 1))]
    unlimited = runs_of(afresh, design)
    chosen, *smaller = (
        excess_in_standard_errors(scenario, unlimited, finite)
        for finite in runs_of(afresh, design, yards).partition_by("point")
    )
    assert chosen < STANDARD_ERRORS
    assert min(smaller, default=np.inf) > -STANDARD_ERRORS


def test_the_example_needs_its_pinned_tracks():
    scenario = example([30, 40, 50, 60, 70], largest=7, run={"trains": 100_000, "replications": 16})
    result = sized(scenario, allowed=[CLOSE_CALL], confirm_tracks=None)
    assert result.designs["confirmed_tracks"].to_list() == [6, 8, 11, 10, 12]
    assert result.designs["tracks"].to_list() == [5, 7, 9, 9, 11]
    passing_splits = [(1, 2), (1, 3), (2, 3), (2, 3), (1, 5)]
    for kept, (least, most) in zip(result.designs["tracks_for_empties"], passing_splits, strict=True):
        assert least <= kept <= most

    at_50 = result.neighbours.filter(mt_per_year=50)
    assert at_50["change"].to_list() == [
        "one crew fewer",
        "one crew more",
        "one tippler fewer",
        "one tippler more",
    ]
    assert at_50["stable"].to_list() == [True, True, False, True]
    assert at_50["confirmed_tracks"].to_list() == [None, 10, None, 8]
    passes = result.yards.join(result.designs, "case").select(
        "passes", enough=pl.col("tracks") >= pl.col("confirmed_tracks")
    )
    assert passes["passes"].to_list() == passes["enough"].to_list()


def test_an_mmc_queue_holds_outside_the_share_that_its_geometric_tail_gives():
    # With no crew work, a train is held outside if the loaded trains' tracks are all taken: T - 1 are
    # waiting.
    scenario = mmc(1.5, sizing__max_held_outside=0.1)
    waiting_probability, load = 9 / 14, 0.75
    tracks = next(count for count in itertools.count(2) if waiting_probability * load ** (count - 1) <= 0.1)
    (design,) = built(
        scenario, "zero-satisfaction", overrides={"yard.tipplers": 2, "sizing.max_tippler_wait_h": 2}
    ).designs.to_dicts()
    assert (design["confirmed_tracks"], design["tracks_for_empties"]) == (tracks, 1)


def test_a_limit_on_the_very_edge_gets_more_replications_and_then_a_warning():
    scenario = example()
    design = {"mt_per_year": 50, "crews": 4, "tipplers": 4}
    longer = scenario.with_values({"run.replications": 64})
    held = runs_of(longer, design, [(10, 2)])["held_outside_share"].mean()
    edge = FOUR_BY_FOUR | {"sizing.max_held_outside": held}
    result = sized(scenario, CLOSE_CALL, overrides=edge, confirm_tracks=True)
    assert result.yards.filter(tracks=10)["replications"].item() == 64


@pytest.mark.parametrize("warmup_trains", [None, 2_000])
def test_the_headroom_is_the_capacity_of_the_built_yard(warmup_trains):
    scenario = example(run__trains=20_000, run__warmup_trains=warmup_trains)
    (design,) = built(scenario, overrides=FOUR_BY_FOUR).designs.to_dicts()
    tracks = {
        "yard.tracks": design["confirmed_tracks"],
        "yard.tracks_for_empties": design["tracks_for_empties"],
    }
    most = yard_capacity(scenario, overrides=FOUR_BY_FOUR | tracks)
    assert design["headroom_mt_per_year"] == pytest.approx(most.mt_per_year, rel=0.005)


def test_a_large_yard_has_its_splits_narrowed_down():
    scenario = example(sweep={}, demand__mt_per_year=300)
    (design,) = built(scenario, overrides={"yard.crews": 20, "yard.tipplers": 22}).designs.to_dicts()
    tracks = design["confirmed_tracks"]
    assert tracks > 20
    unlimited, smaller = (
        runs_of(scenario, design),
        runs_of(scenario, design, [(tracks - 1, kept) for kept in range(1, tracks - 1)]),
    )
    assert (
        min(excess_in_standard_errors(scenario, unlimited, yard) for yard in smaller.partition_by("point"))
        > -2
    )


def test_formulas_get_tracks_to_build_only_on_request_and_simulation_unless_told_not_to():
    scenario = example([30], run__trains=20_000)
    assert size(scenario).designs["confirmed_tracks"].item() == 6
    assert size(scenario, confirm_tracks=False).designs["confirmed_tracks"].item() is None
    assert size(scenario, using="surrogate", confirm_tracks=True).designs["confirmed_tracks"].item() == 6


def test_a_yard_with_its_own_tracks_is_priced_at_those():
    scenario = example(yard__tracks=14, yard__tracks_for_empties=4, costs={"track_per_year": 1e5})
    (design,) = built(scenario, "own-tracks", NEAR_TIE).designs.to_dicts()
    assert design["confirmed_tracks"] < 14
    assert design["cost_per_year"] == design["cheapest_cost_per_year"] == 14e5


@pytest.mark.parametrize("track_per_year", [2e6, 2e3])
def test_the_cheapest_design_is_the_cheapest_of_all_yards_that_pass(track_per_year):
    prices = {
        "crew_per_year": 1e6,
        "tippler_per_year": 4e6,
        "track_per_year": track_per_year,
        "train_per_h": 900.0,
    }
    limits = {"max_held_outside": 1, "max_stay_increase": 0.04}
    scenario = example([40], largest=6, costs=prices, sizing=limits, run={"trains": 5_000, "replications": 8})
    result = built(scenario)
    yards = [(tracks, kept) for tracks in range(2, 15) for kept in range(1, min(tracks, 7))]
    costs = {}
    for design in result.candidates.filter("feasible").to_dicts():
        unlimited = runs_of(scenario, design)
        for yard, finite in zip(yards, runs_of(scenario, design, yards).partition_by("point"), strict=True):
            if excess_in_standard_errors(scenario, unlimited, finite) <= 0:
                equipment = design["crews"] * 1e6 + design["tipplers"] * 4e6 + yard[0] * track_per_year
                hours = finite["stay_h"].mean() * 40e6 / 3000
                costs[design["crews"], design["tipplers"], *yard] = equipment + 900 * hours
    (design,) = result.designs.to_dicts()
    assert (design["cheapest_crews"], design["cheapest_tipplers"]) == min(costs, key=costs.get)[:2]
    assert design["cheapest_cost_per_year"] == pytest.approx(min(costs.values()), rel=2e-3)
    own = tuple(design[name] for name in ("crews", "tipplers", "confirmed_tracks", "tracks_for_empties"))
    assert design["cost_per_year"] == pytest.approx(costs[own], rel=2e-3)
