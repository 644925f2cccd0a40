import itertools
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.taillard import INSTANCES, generate
from fastyard.errors import InputError
from fastyard.sequencing import all_orders, read_durations, search, sequence_trains
from fastyard.sequencing.johnson import johnson_is_optimal, johnson_order

JOHNSON_LOSES = [(15, 35, 10), (55, 35, 15), (10, 20, 40)]


def table(rows):
    columns = {f"op{place}": list(column) for place, column in enumerate(zip(*rows, strict=True))}
    return pl.DataFrame({"train": [str(train + 1) for train in range(len(rows))]} | columns)


def makespan(rows):
    free = [0] * len(rows[0])
    for row in rows:
        ready = 0
        for operation, minutes in enumerate(row):
            ready = free[operation] = max(ready, free[operation]) + minutes
    return free[-1]


def brute_force(rows):
    return min(map(makespan, itertools.permutations(rows)))


def in_order(rows, order):
    assert sorted(map(int, order)) == list(range(1, len(rows) + 1))
    return [rows[int(name) - 1] for name in order]


@st.composite
def shops(draw, minutes, trains=(1, 6), operations=(1, 10)):
    width = draw(st.integers(*operations))
    return draw(st.lists(st.tuples(*[minutes] * width), min_size=trains[0], max_size=trains[1]))


def test_ischukas_six_orders():
    orders = all_orders(read_durations()).with_columns(pl.col("order").list.join(""))
    assert orders.rows() == [
        ("123", 208, 69, 468, False),
        ("132", 215, 76, 500, False),
        ("213", 202, 63, 430, True),
        ("231", 205, 66, 460, False),
        ("312", 218, 79, 533, False),
        ("321", 218, 79, 532, False),
    ]


def test_ischukas_best_order_comes_from_johnsons_rule():
    result = sequence_trains(read_durations())
    assert (result.order, result.method, result.proven_optimal) == (("2", "1", "3"), "johnson", True)
    assert (result.makespan_min, result.lower_bound_min, result.saving_min) == (202, 202, 6)
    assert (result.idle_min, result.total_dwell_min) == (63, 430)
    assert result.schedule["end_min"].to_list() == [27, 51, 91, 65, 96, 137, 105, 144, 202]
    assert result.schedule.filter(operation="coupling")["idle_min"].to_list() == [51, 5, 7]
    assert result.given_schedule["end_min"].to_list() == [38, 69, 110, 65, 93, 150, 105, 144, 208]
    assert result.crews["work_min"].to_list() == [105, 94, 139]


def test_where_johnsons_rule_loses_the_search_wins():
    by_rule = [JOHNSON_LOSES[train] for train in johnson_order(np.array(JOHNSON_LOSES))]
    assert (by_rule, makespan(by_rule)) == (JOHNSON_LOSES[::-1], 145)
    result = sequence_trains(table(JOHNSON_LOSES))
    assert result.order in [("1", "3", "2"), ("3", "1", "2")]
    assert (result.makespan_min, result.method, result.proven_optimal) == (130, "search", True)
    assert all_orders(table(JOHNSON_LOSES))["idle_min"][0] == 100


def test_ties_keep_the_given_order():
    assert sequence_trains(table([(2, 5), (2, 7), (9, 1), (8, 1)])).order == ("1", "2", "3", "4")
    assert sequence_trains(table([(3, 9, 4, 1)] * 5)).order == ("1", "2", "3", "4", "5")


@settings(max_examples=150)
@given(st.one_of(shops(st.integers(0, 99)), shops(st.integers(0, 3))))
def test_matches_brute_force(rows):
    result = sequence_trains(table(rows))
    assert result.proven_optimal
    assert result.makespan_min == result.lower_bound_min == brute_force(rows)
    assert makespan(in_order(rows, result.order)) == result.makespan_min
    assert result.saving_min == makespan(rows) - result.makespan_min


@settings(max_examples=60)
@given(shops(st.floats(0, 1000), trains=(1, 5), operations=(1, 5)))
def test_matches_brute_force_on_any_fractions(rows):
    result = sequence_trains(table(rows))
    assert result.proven_optimal
    assert result.makespan_min == pytest.approx(brute_force(rows), abs=1e-7)


def test_decimal_minutes_come_out_as_decimals():
    tenths = np.random.default_rng(1).integers(1, 30, (6, 4)).tolist()
    exact = brute_force([[Fraction(cell, 10) for cell in row] for row in tenths])
    assert sequence_trains(table([[cell / 10 for cell in row] for row in tenths])).makespan_min == float(
        exact
    )


@given(shops(st.integers(0, 30), trains=(2, 5), operations=(3, 3)), st.sampled_from([0, 2]))
def test_johnsons_rule_is_optimal_when_the_middle_is_dominated(rows, outer):
    minutes = np.array(rows)
    minutes[:, outer] += minutes[:, 1].max()
    assert johnson_is_optimal(minutes)
    assert makespan(minutes[johnson_order(minutes)]) == brute_force(minutes.tolist())


@pytest.mark.parametrize("operations", [3, 4, 5, 7, 12])
def test_branch_and_bound_alone_matches_brute_force(operations, monkeypatch):
    """The heuristic solves small cases by itself, and would hide a bound that cuts off the optimum."""
    monkeypatch.setattr(search, "improve", lambda *arguments: arguments[-1])
    # With one node a turn, the probe and the open bound take part as well.
    for name in ("_TREE_CELLS_A_TURN", "_PROBE_CELLS_A_TURN"):
        monkeypatch.setattr(search, name, 30)
    rng, orders = np.random.default_rng(operations), np.array(list(itertools.permutations(range(7))))
    for case in range(60):
        ticks = rng.integers(0, [4, 100][case % 2], (7, operations))
        optimum = makespan_of_each(ticks[orders]).min()
        order, bound = search.search(ticks, 60, seed=1)
        assert (makespan(ticks[order]), bound) == (optimum, None)
        _, early_bound = search.search(ticks, 0, seed=1)
        assert early_bound is None or 0 < early_bound <= optimum


def makespan_of_each(shops):
    free = np.zeros((shops.shape[2] + 1, len(shops)), int)
    for train, operation in np.ndindex(shops.shape[1:]):
        free[operation + 1] = np.maximum(free[operation], free[operation + 1]) + shops[:, train, operation]
    return free[-1]


@given(shops(st.integers(0, 60), operations=(3, 3)))
def test_idle_time_is_the_largest_of_ischukas_bounds(rows):
    result = sequence_trains(table(rows))
    first, middle, last = zip(*in_order(rows, result.order), strict=True)
    pairs = itertools.combinations_with_replacement(range(len(rows)), 2)
    assert result.idle_min == max(
        sum(first[: u + 1]) + sum(middle[u : v + 1]) - sum(last[:v]) for u, v in pairs
    )


def test_schedule_matches_simpy():
    durations = generate(12, 6, seed=42)
    result, rows = sequence_trains(durations), durations.drop("train").rows()
    clock, times = simpy.Environment(), {}
    crews = [simpy.Resource(clock) for _ in rows[0]]

    def train(position, row):
        for operation, minutes in enumerate(row):
            ready = clock.now
            with crews[operation].request() as turn:
                yield turn
                yield clock.timeout(minutes)
            times[position, operation] = (clock.now - minutes, clock.now, clock.now - minutes - ready)

    for position, row in enumerate(in_order(rows, result.order)):
        clock.process(train(position, row))
    clock.run()
    assert result.schedule.select("start_min", "end_min", "wait_min").rows() == [
        times[key] for key in sorted(times)
    ]


@pytest.mark.parametrize(
    "case",
    [case for case in INSTANCES if case.operations == 5 or case.name == "ta012"],
    ids=lambda case: case.name,
)
def test_proves_taillards_best_makespans(case):
    durations = generate(case.trains, case.operations, case.seed)
    result = sequence_trains(durations, seconds=300)
    assert result.proven_optimal
    assert makespan(in_order(durations.drop("train").rows(), result.order)) == case.best_min


def test_out_of_time_it_claims_no_proof():
    case = next(case for case in INSTANCES if case.operations == 20)
    result = sequence_trains(generate(case.trains, case.operations, case.seed), seconds=0)
    assert not result.proven_optimal
    assert result.crews["work_min"].max() < result.lower_bound_min < case.best_min
    assert case.best_min <= result.makespan_min < 1.03 * case.best_min


def test_no_trains_take_no_time():
    empty = read_durations().clear()
    result = sequence_trains(empty)
    assert (result.order, result.makespan_min, result.proven_optimal) == ((), 0, True)
    assert all_orders(empty)["makespan_min"].to_list() == [0]


def test_the_longest_durations_do_not_overflow():
    rows = [[525_600 - cell * 1e-7 for cell in row] for row in JOHNSON_LOSES]
    assert sequence_trains(table(rows)).makespan_min == pytest.approx(brute_force(rows), abs=1e-8)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"train": ["a", "b"], "x": [1, -2]}, "train 'b': x is -2"),
        ({"train": ["a", "b"], "x": [1, None]}, "train 'b': x is missing"),
        ({"train": ["a"], "x": [float("nan")]}, "train 'a': x is nan"),
        ({"train": ["a", "a"], "x": [1, 2]}, "row 2: the train name 'a' is repeated from row 1"),
        ({"train": ["a", None], "x": [1, 2]}, "row 2: the train has no name"),
        ({"train": ["a"], "x": ["1"]}, "x holds String"),
        ({"train": ["a"]}, "no column of durations"),
        ({"train": range(2001), "x": range(2001)}, "2,001 trains are more than the limit of 2,000"),
    ],
)
def test_refuses_a_bad_frame(frame, message):
    with pytest.raises(InputError, match=message):
        sequence_trains(pl.DataFrame(frame))
