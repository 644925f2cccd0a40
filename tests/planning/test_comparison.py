import math

import polars as pl
import pytest

from fastyard import PORT, InputError, compare, load_scenario, simulate, yard_capacity
from fastyard.planning.comparison import paired_differences
from fastyard.sweep import run_points
from tests.planning.brute_force import small_port
from tests.warning_codes import warns

pytestmark = pytest.mark.filterwarnings("ignore:.*is too short for")

PORT_AS_IT_STANDS = {
    "yard": {"crews": 2, "tipplers": 2, "tracks": 6, "tracks_for_empties": 2},
    "demand__mt_per_year": 9,
}
PRICES = {
    "crew_per_year": 5,
    "tippler_per_year": 7,
    "track_per_year": 2,
    "train_per_h": 0.01,
    "tippler_capital": 90,
}


@pytest.fixture(scope="module")
def result():
    options = {
        "same": {"yard.crews": 2},
        "third tippler": {"yard": {"tipplers": 3}},
        "one tippler": {"yard.tipplers": 1},
        "unlimited": {"yard.tracks": "none", "yard.tracks_for_empties": None},
    }
    return compare(small_port(**PORT_AS_IT_STANDS, options=options, costs=PRICES))


def row(result, option):
    return result.options.row(by_predicate=pl.col("option") == option, named=True)


def erlang_wait_h(servers, load):
    """The mean wait in an M/M/c queue whose service takes an hour."""
    last = load**servers / math.factorial(servers) / (1 - load / servers)
    return last / (last + sum(load**n / math.factorial(n) for n in range(servers))) / (servers - load)


def test_the_paired_interval_covers_the_difference_of_two_erlang_queues():
    trials, replications = 500, 8
    queue = small_port(
        demand__mt_per_year=8.76,
        arrival_service={},
        departure_service={},
        yard__tracks=None,
        unloading={"base_min": 60, "dist": "exponential"},
        run={"trains": 3_000, "replications": trials * replications},
    )
    two, three = (run_points(PORT, queue.with_values({"yard.tipplers": count})) for count in (2, 3))
    truth, covered = erlang_wait_h(3, 1) - erlang_wait_h(2, 1), 0
    for base, third in zip(two.iter_slices(replications), three.iter_slices(replications), strict=True):
        wanted = [runs.select("stay_h", "fleet_wait_h", "fleet_load") for runs in (base, third)]
        found = paired_differences(dict(zip(("base", "third"), wanted, strict=True))).filter(metric="stay_h")
        covered += found["low"][0] <= truth <= found["high"][0]
    assert 0.92 <= covered / trials <= 0.98


def test_an_option_that_changes_nothing_differs_by_exactly_nothing(result):
    assert result.differences.filter(option="same").select("mean", "low", "high").unique().rows() == [
        (0, 0, 0)
    ]
    assert row(result, "same") | {"option": "base"} == row(result, "base")


def test_an_option_is_what_simulate_and_yard_capacity_give_for_it(result):
    changed = result.scenario.with_values({"yard.tipplers": 3})
    base, third, found = simulate(result.scenario), simulate(changed), row(result, "third tippler")
    assert found["stay_h"] == third.metrics["stay_h"].mean
    most = yard_capacity(changed)
    assert (found["capacity_mt_per_year"], found["binding_limit"]) == (most.mt_per_year, most.binding_limit)
    gaps = third.runs["stay_h"] - base.runs["stay_h"]
    _, _, mean, low, high = result.differences.filter(option="third tippler", metric="stay_h").row(0)
    assert (mean, high - low) == pytest.approx((gaps.mean(), 2 * 2.364624 * gaps.std() / math.sqrt(8)))


def test_costs_are_by_kind(result):
    found = row(result, "third tippler")
    trains = 9_000 * found["stay_h"] * 0.01
    names = ("crew_cost", "tippler_cost", "track_cost", "train_cost", "cost", "capital_cost")
    assert [found[name] for name in names] == pytest.approx([10, 21, 12, trains, 43 + trains, 90])
    change = result.differences.filter(option="third tippler", metric="cost")["mean"].item()
    assert change == pytest.approx(found["cost"] - row(result, "base")["cost"])


def test_an_overloaded_option_is_a_result_with_a_capacity(result):
    found = row(result, "one tippler")
    assert (found["passes"], found["broken_limit"], found["stay_h"], found["cost"]) == (
        False,
        "tippler_load",
        None,
        None,
    )
    assert 3 < found["capacity_mt_per_year"] < 8.76
    assert result.differences.filter(option="one tippler")["mean"].count() == 0
    assert "overloaded" in str(result)


def test_the_word_none_unsets_a_key(result):
    assert (row(result, "unlimited")["tracks"], row(result, "unlimited")["held_outside_share"]) == (None, 0)


def test_with_no_options_it_tries_one_more_of_each_kind_that_is_limited():
    assert list(compare(small_port(yard__tracks=None)).changes) == [
        "base",
        "one-more-crew",
        "one-more-tippler",
    ]
    short = small_port(
        **PORT_AS_IT_STANDS, fleet={"sets": 12, "away_h": 10}, yard__crew_roster=[0] * 1 + [2] * 23
    )
    found = compare(short)
    assert found.changes["one-more-crew"] == {"yard.crews": 3, "yard.crew_roster": [0] * 1 + [3] * 23}
    assert row(found, "one-more-track")["tracks"] == 7
    assert found.options.sort("gain_mt_per_year")["option"][-1] == "one-more-set"


def test_a_warning_is_given_once_and_names_its_options():
    options = {name: {"yard.crews": 3} for name in "ab"}
    with warns("pool-over-roster") as caught:
        compare(small_port(**PORT_AS_IT_STANDS, yard__crew_roster=[2] * 24, options=options))
    (said,) = [str(one.message) for one in caught if one.message.code == "pool-over-roster"]
    assert said.startswith("For 'a': yard.crews is 3") and said.endswith("The same goes for 'b'.")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": {"yard.tiplers": 4}}, r"options.x.*unknown key yard.tiplers. Did you mean 'tipplers'"),
        ({"x": {"yard.tipplers": 0}}, r"options.x.*yard.tipplers = 0"),
        ({"x": {"run.seed": 2}}, "run.seed holds for all"),
        ({"base": {}}, "cannot be named 'base'"),
        ({"yard.tipplers": 4}, "should be a table"),
        ({str(number): {} for number in range(101)}, "101 options, and at most 100"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare(small_port(options=options))


def test_other_jobs_ignore_the_options():
    port = small_port(**PORT_AS_IT_STANDS)
    assert simulate(port.with_values({"options.x.yard.nonsense": 1})).metrics == simulate(port).metrics


def test_set_reaches_into_an_option():
    port = load_scenario("working-port", {"options.fifth-tippler.yard.tipplers": 6})
    assert port.options["fifth-tippler"] == {"yard.tipplers": 6}
