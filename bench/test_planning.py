"""The exact solvers: trips for 50 loading points, and the order of 100 trains."""

import numpy as np
import pytest

from bench.taillard import INSTANCES, generate
from fastyard.sequencing import sequence_trains
from fastyard.terminal import TerminalScenario, size_terminal


def fifty_points(kind):
    rng = np.random.default_rng(1)
    trip_h = rng.uniform(0.5, 4, 50)
    wagons = rng.uniform(10, 400, 50)
    if kind == "alike":
        trip_h, wagons = np.full(50, 1.6), np.full(50, 100.0)
    if kind == "proportional":  # every point's next trip saves the same per hour: the hardest case
        trip_h = trip_h.round(2)
        wagons = 100 * trip_h
    points = [
        {"name": str(place), "wagons_per_day": count, "technical_h": hours, "running_h": 0}
        for place, (count, hours) in enumerate(zip(wagons.tolist(), trip_h.tolist(), strict=True))
    ]
    costs = {"loco_cost_per_h": 7, "wagon_cost_per_h": 0.1}
    return TerminalScenario.from_dict(
        {"trips": costs | {"loco_budget_h": 2.5037 * float(trip_h.sum()), "points": points}}
    )


@pytest.mark.parametrize("kind", ["random", "alike", "proportional"])
def test_trips_for_fifty_points(benchmark, kind):
    trips = benchmark(size_terminal, fifty_points(kind)).trips
    assert trips.loco_h <= trips.loco_budget_h < trips.unbudgeted_loco_h


def test_order_of_a_hundred_trains(benchmark):
    case = INSTANCES[-1]
    durations = generate(case.trains, case.operations, case.seed)
    sequence_trains(durations)  # compiles
    assert benchmark(sequence_trains, durations).makespan_min == case.best_min
