"""How fast this machine simulates the example."""

import time

import polars as pl

from fastyard.port.rows.model import PORT
from fastyard.port.scenario import Scenario, load_scenario
from fastyard.sweep import grid_of, run_points
from fastyard.sweep.workers import worker_count

_EVERY_CASE = {"arrivals.cv": 0.7, "run.replications": 32, "sweep": {}}
_CASES: dict[str, dict[str, object]] = {
    "sweep of designs": {"sweep": {"yard.crews": [4, 5, 6, 7], "yard.tipplers": [5, 6, 7, 8]}},
    "sweep of finite yards": {
        "breakdowns": {"between_h": 40, "repair_min": 60, "dist": "exponential"},
        "arrivals.by_weekday": [1.1, 1.1, 1.1, 1.1, 1, 0.8, 0.8],
        "sweep": {"yard.crews": [4, 5], "yard.tipplers": [5, 6], "yard.tracks": [6, 7, 8, 9]},
    },
    "single design": {},
    "finite yard": {"yard.tracks": 7},
}


def speed_overrides() -> dict[str, dict[str, object]]:
    """What each timed case changes in the example, which has 50 Mt a year, 4 crews and 5 tipplers."""
    return {name: _EVERY_CASE | overrides for name, overrides in _CASES.items()}


def speed_cases() -> dict[str, Scenario]:
    """The scenarios that are timed."""
    return {name: load_scenario("coal-port", overrides) for name, overrides in speed_overrides().items()}


def time_scenario(scenario: Scenario, workers: int = 1) -> tuple[float, pl.DataFrame]:
    """Nanoseconds of wall time a measured train, and the rows. The warm-up is timed but not counted."""
    points = grid_of(scenario).points()
    start = time.perf_counter_ns()
    runs = run_points(PORT, scenario, points, workers=workers)
    return (time.perf_counter_ns() - start) / int(runs["trains"].sum()), runs


def measure_speed(workers: int | None = None) -> pl.DataFrame:
    """Time the coal port's simulation on this machine, with every metric on.

    Parameters
    ----------
    workers : int, optional
        The number of threads to time, besides a single thread. By default, one for each usable core.

    Returns
    -------
    polars.DataFrame
        A row for each `case` and number of `workers`, with `trains_per_s`: the best of three runs.

    Examples
    --------
    >>> from fastyard import measure_speed
    >>> measure_speed(workers=1)["case"].to_list()
    ['sweep of designs', 'sweep of finite yards', 'single design', 'finite yard']
    """
    rows = []
    for name, scenario in speed_cases().items():
        for threads in sorted({1, worker_count(workers)}):
            longer = scenario.with_values({"run.replications": threads * scenario.run.replications})
            train_ns = min(time_scenario(longer, threads)[0] for _ in range(3))
            rows.append({"case": name, "workers": threads, "trains_per_s": round(1e9 / train_ns)})
    return pl.DataFrame(rows)
