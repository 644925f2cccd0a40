import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from fastyard.errors import FastyardWarning, InputError
from fastyard.terminal import TerminalScenario, knapsack, size_terminal

PAPER = [(100, 1.2, 0.2), (120, 2.0, 0.3), (200, 1.0, 0.2)]


def solve(points, budget_h=None, **keys):
    rows = [
        {"name": f"P{place}", "wagons_per_day": wagons, "technical_h": technical, "running_h": running}
        for place, (wagons, technical, running) in enumerate(points)
    ]
    trips = {"loco_budget_h": budget_h, "loco_cost_per_h": 7, "wagon_cost_per_h": 0.1, "points": rows} | keys
    return size_terminal(TerminalScenario.from_dict({"trips": trips})).trips


def counts(trips):
    return [point.trips for point in trips.points]


def test_one_point_ties_at_five_and_six():
    point = {"name": "PK1", "wagons_per_day": 100, "technical_h": 1.2, "distance_km": 6, "speed_km_per_h": 30}
    scenario = TerminalScenario.from_dict(
        {"trips": {"loco_cost_per_h": 7, "wagon_cost_per_h": 0.1, "points": [point]}}
    )
    (answer,) = size_terminal(scenario).trips.points
    assert (answer.trips, answer.daily_cost) == (5, pytest.approx(123.2))
    assert (answer.trip_h, answer.continuous_trips) == pytest.approx((1.6, math.sqrt(30)))
    costs = [answer.wagon_weight / trips + trips * answer.trip_h * 7 for trips in (4, 5, 6, 7)]
    assert costs == pytest.approx([128.8, 123.2, 123.2, 126.4])
    # The least push breaks the tie.
    assert counts(solve([(100.001, 1.2, 0.2)])) == [6]


@pytest.mark.parametrize(
    ("budget_h", "trips", "cost", "continuous", "shadow_price"),
    [
        (22.6, [4, 3, 6], 488.6, [3.798, 3.264, 5.742], 7.560),
        (19.6, [3, 3, 5], 518.0, [3.294, 2.830, 4.980], 12.358),
        (21, [3, 3, 6], 505.4, [3.529, 3.033, 5.335], 9.863),
        (24, [4, 3, 7], 482.4, [4.033, 3.466, 6.097], 5.911),
        (40, [5, 5, 8], 457.24, [5.477, 4.707, 8.281], 0),
        (None, [5, 5, 8], 457.24, [5.477, 4.707, 8.281], 0),
    ],
)
def test_the_papers_three_points(budget_h, trips, cost, continuous, shadow_price):
    result = solve(PAPER, budget_h)
    assert (counts(result), result.daily_cost) == (trips, pytest.approx(cost))
    assert [point.continuous_trips for point in result.points] == pytest.approx(continuous, abs=5e-4)
    assert result.shadow_price_per_h == pytest.approx(shadow_price, abs=5e-4)
    assert [point.unbudgeted_trips for point in result.points] == [5, 5, 8]
    assert (result.unbudgeted_daily_cost, result.unbudgeted_loco_h) == pytest.approx((457.24, 32.2))


def test_just_under_the_papers_budgets():
    assert counts(solve(PAPER, 22.6 - 1e-6)) == [3, 3, 7]
    assert solve(PAPER, 22.6 - 1e-6).daily_cost == pytest.approx(499.2)
    assert solve(PAPER, 19.6 - 1e-6).daily_cost == pytest.approx(541.8)


def test_rounding_overspends_on_65_budgets_and_loses_on_11_more():
    overspends = loses = 0
    for tenths in range(100, 241):
        result = solve(PAPER, tenths / 10)
        assert result.loco_h <= tenths / 10
        rounded = [(point, round(point.continuous_trips)) for point in result.points]
        hours = sum(point.trip_h * trips for point, trips in rounded)
        cost = sum(point.wagon_weight / trips for point, trips in rounded) + 7 * hours
        if hours > tenths / 10 + 1e-9:
            overspends += 1
        else:
            loses += cost > result.daily_cost + 1e-9
    assert (overspends, loses) == (65, 11)


@settings(max_examples=250)
@given(
    points=st.lists(st.tuples(st.integers(0, 12), st.integers(3, 30)), min_size=1, max_size=4),
    spare_tenths=st.integers(0, 120),
    loco_cost=st.sampled_from([0, 1, 7, 20]),
    parts_an_hour=st.sampled_from([10, 3, 7]),
)
def test_matches_brute_force_in_exact_fractions(points, spare_tenths, loco_cost, parts_an_hour):
    def options(wagons, parts):
        most = 1 + spare_tenths // parts
        weight = Fraction(336, 10) * wagons
        return [
            (weight / trips + Fraction(loco_cost * trips * parts, parts_an_hour), trips * parts)
            for trips in range(1, most + 1)
        ]

    served = [point for point in points if point[0]]
    budget = spare_tenths + sum(parts for _, parts in served)
    choices = [(0, 0)]
    for point in served:
        pairs = itertools.product(choices, options(*point))
        choices = [(a[0] + b[0], a[1] + b[1]) for a, b in pairs if a[1] + b[1] <= budget]
    cost, parts = min(choices)

    rows = [(10 * wagons, parts / parts_an_hour, 0) for wagons, parts in points]
    result = solve(rows, budget / parts_an_hour, loco_cost_per_h=loco_cost)
    assert (result.daily_cost, result.loco_h) == pytest.approx((float(cost), parts / parts_an_hour), abs=1e-9)
    assert [trips > 0 for trips in counts(result)] == [wagons > 0 for wagons, _ in points]


@pytest.mark.parametrize("seed", range(4))
def test_fifty_points_match_an_integer_programme(seed):
    rng = np.random.default_rng(seed)
    wagons, trip_h = rng.integers(10, 400, 50), rng.uniform(0.5, 4, 50)
    budget_h = float(trip_h.sum() * rng.uniform(1.2, 4))
    result = solve([(w, h, 0) for w, h in zip(wagons.tolist(), trip_h.tolist(), strict=True)], budget_h)

    trips = np.arange(1, 21)
    hours = np.outer(trip_h, trips).ravel()
    costs = np.outer(3.36 * wagons, 1 / trips).ravel() + 7 * hours
    rules = [LinearConstraint(hours, ub=budget_h), LinearConstraint(np.kron(np.eye(50), np.ones(20)), 1, 1)]
    peer = milp(costs, constraints=rules, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    assert result.loco_h <= budget_h
    assert result.daily_cost == pytest.approx(peer.fun, abs=1e-5)


def test_fifty_alike_share_the_hours_evenly():
    assert sorted(counts(solve([PAPER[0]] * 50, 1.6 * 170 + 1))) == [3] * 30 + [4] * 20


def test_refuses_when_there_are_too_many_near_ties(monkeypatch):
    monkeypatch.setattr(knapsack, "MAX_PARTIAL_CHOICES", 10_000)
    trip_h = np.random.default_rng(0).uniform(1, 3, 50).tolist()
    with pytest.raises(InputError, match="Round technical_h"):
        solve([(100 * hours, hours, 0) for hours in trip_h], 2.5 * sum(trip_h))


def test_a_point_can_have_its_own_rates():
    rows = [{"name": "a", "wagons_per_day": 50, "technical_h": 1.6, "running_h": 0, "wagon_cost_per_h": 0.2}]
    trips = {
        "loco_cost_per_h": 7,
        "accumulation_factor": 9,
        "points": [rows[0] | {"accumulation_factor": 0.4}],
    }
    assert size_terminal(TerminalScenario.from_dict({"trips": trips})).trips.daily_cost == pytest.approx(
        123.2
    )


def test_shipment_time_only_shifts_the_cost():
    with pytest.warns(FastyardWarning, match="waiting cost at 'P2' is negative"):
        result = solve(PAPER, 22.6, shipment_h=5)
    assert (counts(result), result.daily_cost) == ([4, 3, 6], pytest.approx(488.6 - 5 * 42))


def test_the_least_budget_gives_one_trip_each():
    assert counts(solve(PAPER, 5.6)) == [1, 1, 1]
    with pytest.raises(InputError, match=r"5\.59 is impossible.* takes 5\.6 h"):
        solve(PAPER, 5.59)
