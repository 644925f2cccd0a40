"""The station's figures in the manual: `python -m bench.station`. It exits 1 if a target is missed.

It writes results/station-speed.csv, station-capacity.csv and station-capacity-speed.csv. With `--week` it
times a large station instead, which takes several minutes, and writes results/station-week-speed.csv.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from bench import release
from fastyard.cli.output import print_table
from fastyard.station import StationScenario, load_station, simulate_station
from fastyard.station.model import STATION
from fastyard.sweep import run_points

LEAST_DAYS_PER_S = 2_000
MOST_CAPACITY_S = 10
MOST_TENFOLD_RATIO = 11
MOST_RELEASE_RATIO = 2

FIGURES = {
    "Timetable": "base_trains",
    "Greedy": "greedy_trains",
    "Search": "search_trains",
    "Upper bound": "bound_trains",
    "Punctual": "punctual_trains",
    "Combinations": "most_combinations",
}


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


def simulation_speeds(days: int) -> pl.DataFrame:
    runs = {
        "Monte Carlo, separate days": partial(monte_carlo, "run.replications"),
        "Monte Carlo, consecutive days": partial(monte_carlo, "run.days"),
        "As planned, with a row for each train": planned,
    }
    rows = []
    for name, seconds_for in runs.items():
        short_s, long_s = seconds_for(days // 10), seconds_for(days)
        rows.append((name, int(round(days / long_s, -2)), round(long_s / short_s, 1)))
    return pl.DataFrame(rows, ["run", "days_per_s", "tenfold_ratio"], orient="row")


def run_capacity(environment: dict[str, str], *arguments: str) -> tuple[float, dict[str, Any]]:
    """The seconds that the whole command takes on one core, and its answer."""
    command = [sys.executable, "-m", "fastyard", "station", "capacity", *arguments, "--workers=1", "--json"]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        answer = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True).stdout
        return time.perf_counter() - started, json.loads(answer)


def released_environment() -> dict[str, str]:
    """The earlier release, with its kernels compiled."""
    environment = release.environment(release.RELEASE)
    run_capacity(environment, "--set", "capacity.orders=1", "--set", "capacity.rounds=1")
    return environment


def capacity_speeds(runs: dict[str, tuple[float, dict[str, Any]]]) -> pl.DataFrame:
    rows = [(name, round(seconds, 1), answer["search_trains"]) for name, (seconds, answer) in runs.items()]
    return pl.DataFrame(rows, ["run", "seconds", "search_trains"], orient="row")


def large_week() -> StationScenario:
    """2,800 trains at random times over a week, on 40 tracks and 320 routes."""
    rng, tracks = np.random.default_rng(1), [f"T{number}" for number in range(40)]
    lines = {side: [f"{side}{number}" for number in range(4)] for side in ("left", "right")}

    def links(side: str) -> dict[str, list[str]]:
        ladders = {f"{side}-ladder{number}": tracks[number::8] for number in range(8)}
        entries = {line: [f"{line}-entry"] for line in lines[side]}
        return entries | {entry: list(ladders) for (entry,) in entries.values()} | ladders

    timetable = []
    for number, arrival_min in enumerate(np.sort(rng.integers(7 * 1440, size=2_800)).tolist()):
        origin, destination = (str(rng.choice(lines[side])) for side in rng.permutation(list(lines)))
        times = {"planned_arrival_min": arrival_min, "stop_min": int(rng.integers(20, 90))}
        timetable.append({"train": number, "from": origin, "to": destination} | times)
    return StationScenario.from_dict(
        {
            "tracks": {track: {"length_m": 1_000} for track in tracks},
            "lines": {line: {} for side in lines.values() for line in side},
            "throats": {side: {"links": links(side)} for side in lines},
            "moves": {"arrival_min": 3, "departure_min": 2, "headway_min": 4},
            "timetable": timetable,
        }
    )


def week_speeds() -> pl.DataFrame:
    import tomli_w

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "week.toml")
        # Only the keys that were set, as the earlier release does not know all of today's.
        tables = large_week().model_dump(by_alias=True, exclude_unset=True)
        path.write_text(tomli_w.dumps({"model": "station"} | tables), encoding="utf-8")
        environments = {"This release": release.environment(), release.RELEASE: released_environment()}
        return capacity_speeds({name: run_capacity(env, str(path)) for name, env in environments.items()})


def publish(table: pl.DataFrame, path: Path) -> None:
    print_table(table, os.path.relpath(path))
    table.write_csv(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=3_000, help="of the longer runs; at most 3,660")
    parser.add_argument("--week", action="store_true", help="time a large station's week instead")
    parser.add_argument(
        "--out", type=Path, default=release.ROOT / "results", help="the folder for the tables"
    )
    options = parser.parse_args()
    if options.week:
        publish(week_speeds(), options.out / "station-week-speed.csv")
        return

    speeds = simulation_speeds(options.days)
    publish(speeds, options.out / "station-speed.csv")
    with tempfile.TemporaryDirectory() as cache:
        environment = release.environment() | {"NUMBA_CACHE_DIR": cache}
        first, usual = run_capacity(environment), run_capacity(environment)
    released = run_capacity(released_environment())
    runs = {"This release": usual, "Its first run, which compiles": first, release.RELEASE: released}
    publish(capacity_speeds(runs), options.out / "station-capacity-speed.csv")
    (usual_s, answer), (released_s, _) = usual, released
    counts = {"figure": list(FIGURES), "count": [answer[key] for key in FIGURES.values()]}
    publish(pl.DataFrame(counts), options.out / "station-capacity.csv")

    print(f"station capacity takes {usual_s / released_s:.2f} times as long as in {release.RELEASE}")
    met = [days >= LEAST_DAYS_PER_S and ratio <= MOST_TENFOLD_RATIO for _, days, ratio in speeds.rows()]
    sys.exit(0 if all(met) and usual_s < min(MOST_CAPACITY_S, MOST_RELEASE_RATIO * released_s) else 1)


if __name__ == "__main__":
    main()
