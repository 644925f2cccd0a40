"""The station's speed on one core: `python -m bench.station [--days N]`. It exits 1 if a target is missed."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

from fastyard.station import load_station, simulate_station
from fastyard.station.model import STATION
from fastyard.sweep import run_points

LEAST_DAYS_PER_S = 2_000
MOST_CAPACITY_S = 10
MOST_RATIO = 11


def cpu_seconds(work: Callable[[], object]) -> float:
    """The best of five, after one run that loads the kernels."""
    taken = []
    for _ in range(6):
        started = time.process_time()
        work()
        taken.append(time.process_time() - started)
    return min(taken[1:])


def monte_carlo(key: str, days: int) -> float:
    scenario = load_station(overrides={"run.replications": 1, key: days})
    return cpu_seconds(partial(run_points, STATION, scenario, workers=1))


def planned(days: int) -> float:
    return cpu_seconds(
        partial(simulate_station, load_station(overrides={"run.days": days, "variation": None}))
    )


def capacity_seconds(*, cold: bool) -> float:
    """The whole command, from the start of Python to the written page."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fastyard", "station", "capacity", "--workers", "1", "--out", folder]
        environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        for _ in range(1 if cold else 2):
            started = time.perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3_000, help="of the longer runs; at most 3,660")
    days = parser.parse_args().days
    cases = {
        "Monte Carlo, separate days": partial(monte_carlo, "run.replications"),
        "Monte Carlo, consecutive days": partial(monte_carlo, "run.days"),
        "As planned, with a row a train": planned,
    }
    met = []
    for name, seconds_for in cases.items():
        short_s, long_s = seconds_for(days // 10), seconds_for(days)
        print(
            f"{name}: {days / long_s:,.0f} days a second; 10 times the days take {long_s / short_s:.1f} times"
        )
        met += [days / long_s >= LEAST_DAYS_PER_S, long_s / short_s <= MOST_RATIO]
    warm_s, cold_s = capacity_seconds(cold=False), capacity_seconds(cold=True)
    print(f"fastyard station capacity: {warm_s:.1f} s, and {cold_s:.1f} s on the first run, which compiles")
    sys.exit(0 if all(met) and warm_s < MOST_CAPACITY_S else 1)


if __name__ == "__main__":
    main()
