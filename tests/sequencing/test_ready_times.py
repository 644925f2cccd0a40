"""With ready times, the order is still optimal and the bound still holds."""

import itertools

import numpy as np
import polars as pl
import pytest

from fastyard.sequencing import all_orders, search, sequence_trains, simulate_finish


def makespans(minutes, ready, orders):
    free = np.zeros((minutes.shape[1], len(orders)))
    for trains in np.transpose(orders):
        done = ready[trains]
        for operation in range(minutes.shape[1]):
            done = free[operation] = np.maximum(done, free[operation]) + minutes[trains, operation]
    return free[-1]


def shop(rng, trains, operations):
    longest = rng.choice([4, 100])
    latest = rng.choice([1, 3, 10]) * longest
    return rng.integers(0, longest, (trains, operations)), rng.integers(0, latest, trains)


def frame(minutes, ready):
    columns = {f"op{place}_min": column for place, column in enumerate(minutes.T)}
    return pl.DataFrame({"train": range(len(ready)), "ready_min": ready} | columns)


@pytest.mark.parametrize("operations", [1, 2, 3, 5, 10])
def test_matches_brute_force(operations):
    rng = np.random.default_rng(operations)
    for trains in [1, 2, 3, 4, 5, 6] * 4:
        minutes, ready = shop(rng, trains, operations)
        minutes, ready = minutes / 4, ready / 8
        every = makespans(minutes, ready, list(itertools.permutations(range(trains))))
        result = sequence_trains(frame(minutes, ready))
        assert result.proven_optimal
        assert result.makespan_min == every.min() == makespans(minutes, ready, [[*map(int, result.order)]])
        assert result.given_makespan_min == every[0]
        assert all_orders(frame(minutes, ready))["makespan_min"].to_list() == every.tolist()


@pytest.mark.parametrize("operations", [1, 2, 3, 5, 10])
def test_branch_and_bound_alone_matches_brute_force(operations, monkeypatch):
    """The heuristic solves small cases by itself, and would hide a bound that cuts off the optimum."""
    monkeypatch.setattr(search, "improve", lambda *arguments: arguments[-1])
    for name in ("_TREE_CELLS_A_TURN", "_PROBE_CELLS_A_TURN"):
        monkeypatch.setattr(search, name, 30)
    rng, orders = np.random.default_rng(operations), np.array(list(itertools.permutations(range(7))))
    for _ in range(80):
        ticks, ready = shop(rng, 7, operations)
        optimum = makespans(ticks, ready, orders).min()
        order, bound = search.search(ticks, 60, 1, ready)
        assert (makespans(ticks, ready, [order]), bound) == (optimum, None)
        _, early_bound = search.search(ticks, 0, 1, ready)
        assert early_bound is None or early_bound <= optimum


def test_waits_and_dwell_count_from_the_ready_time():
    durations = frame(np.array([[20, 10], [20, 10]]), np.array([35, 30]))
    result = sequence_trains(durations)
    assert result.schedule.select("train", "start_min", "wait_min", "idle_min").rows() == [
        ("1", 30, 0, 30),
        ("1", 50, 0, 50),
        ("0", 50, 15, 0),
        ("0", 70, 0, 10),
    ]
    assert result.total_dwell_min == 30 + 45
    assert simulate_finish(durations, result.order, cv=0, replications=2).runs.row(0) == (80, 85)
