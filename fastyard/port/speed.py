"""How fast this machine simulates the example."""

import time

import polars as pl

from fastyard.port.model import PORT
from fastyard.port.scenario import Scenario, load_scenario
from fastyard.sweep import grid_of, run_points
from fastyard.sweep.threads import worker_count

_CASES: dict[str, dict[str, object]] = {
    "sweep of designs": {"sweep": {"yard.crews": [4, 5, 6, 7], "yard.tipplers": [5, 6, 7, 8]}},
    "single design": {"sweep": {}, "run.replications": 128},
    "finite yard": {"sweep": {}, "yard.tracks": 5, "run.replications": 48},
}


def speed_cases() -> dict[str, Scenario]:
    """The example at 50 Mt, in the three forms that are timed."""
    return {name: load_scenario("coal-port", overrides) for name, overrides in _CASES.items()}


def time_scenario(scenario: Scenario, workers: int = 1) -> tuple[float, pl.DataFrame]:
    """Nanoseconds of wall time a measured train, and the rows. The warm-up is timed but not counted."""
    points = grid_of(scenario).points()
    start = time.perf_counter_ns()
    runs = run_points(PORT, scenario, points, workers=workers)
    return (time.perf_counter_ns() - start) / int(runs["trains"].sum()), runs


def measure_speed(workers: int | None = None) -> pl.DataFrame:
    """Trains a second, with every metric on, on one core and on `workers`: the best of three runs."""
    rows = []
    for name, scenario in speed_cases().items():
        for threads in sorted({1, worker_count(workers)}):
            longer = scenario.with_values({"run.replications": threads * scenario.run.replications})
            train_ns = min(time_scenario(longer, threads)[0] for _ in range(3))
            rows.append({"case": name, "workers": threads, "trains_per_s": round(1e9 / train_ns)})
    return pl.DataFrame(rows)
