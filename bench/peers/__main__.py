"""Times fastyard beside its peers and an earlier release, and checks that all give the same mean stay.

Engines take turns, round after round, so that a noisy spell slows all alike. Figures are medians over rounds.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import polars as pl

from bench import release
from bench.peers import in_cimba, in_cimba_finite, in_cimba_shifts, in_ciw, in_heapq, in_simpy
from fastyard.cli.output import print_table
from fastyard.port.benchmark import speed_overrides

REPLICATIONS = 16
MOST_STANDARD_ERRORS = 4.5

# The whole sweeps are run as `fastyard sweep` runs them, into a folder.
WHOLE_SWEEPS = {
    "the demo's grid": {},
    "the demo's grid in 10 tracks": {"yard.tracks": 10},
}
_SHIFTS = {
    "arrivals.cv": 0.7,
    "run.replications": 32,
    "yard": {"crews": 5, "tipplers": 5, "tracks": 9, "tracks_for_empties": 2},
    "yard.crew_roster": [3] * 6 + [6] * 16 + [3] * 2,
    "maintenance": {"start_h": 6, "duration_min": 60},
    "sweep": {"yard.crews": [5, 6], "yard.tipplers": [5, 6], "yard.tracks": [8, 9, 10, 11]},
}
_WINTER = [1.2, 1.2] + [1] * 9 + [1.2]
WITH_A_CALENDAR = {
    "sweep with shifts": _SHIFTS,
    "one design with shifts": _SHIFTS | {"sweep": {}},
    "sweep with shifts and stops": _SHIFTS
    | {"stoppages": {"between_h": 100, "duration_min": 120, "dist": "exponential"}}
    | {"yard.changeover_min": 5, "yard.loop_min": 10},
}
# The release has no keys for these.
UNRELEASED = {
    "sweep of a working port": _SHIFTS
    | {"arrivals.by_month": _WINTER, "unloading.factor_by_month": _WINTER}
    | {"shutdowns": {"service": {"every_days": 21, "duration_h": 12}}}
    | {"fleet": {"sets": 58, "away_h": 20, "dist": "lognormal", "cv": 0.3}},
}
# Engines that simulate the same yard, and the one whose stay they must agree with.
SAME_YARD = {
    **dict.fromkeys(("Ciw", "SimPy", "heapq in Numba", "Cimba", "sweep of designs"), "single design"),
    "Cimba, finite yard": "finite yard",
    "Cimba, with shifts": "one design with shifts",
}

Timing = tuple[float, np.ndarray]


def time_peer(module: ModuleType, trains: int) -> Timing:
    start = time.perf_counter_ns()
    stays_h = module.mean_stays_h(trains, REPLICATIONS)
    return (time.perf_counter_ns() - start) / (trains * REPLICATIONS), np.array(stays_h)


def start_fastyard(revision: str | None) -> subprocess.Popen:
    command = [sys.executable, Path(__file__).with_name("in_fastyard.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=release.environment(revision), text=True, **pipes)


def time_fastyard(process: subprocess.Popen, overrides: dict, is_stored: bool) -> Timing:
    print(json.dumps({"overrides": overrides, "is_stored": is_stored}), file=process.stdin, flush=True)
    answer = json.loads(process.stdout.readline())
    return answer["train_ns"], np.array(answer["stays_h"])


def engines(ours: subprocess.Popen, released: subprocess.Popen) -> dict[str, Callable[[], Timing]]:
    timers = {
        "Ciw": partial(time_peer, in_ciw, 1_500),
        "SimPy": partial(time_peer, in_simpy, 3_000),
        "heapq in Numba": partial(time_peer, in_heapq, 100_000),
        "Cimba, finite yard": partial(time_peer, in_cimba_finite, 50_000),
        "Cimba, with shifts": partial(time_peer, in_cimba_shifts, 50_000),
        "Cimba": partial(time_peer, in_cimba, 50_000),
    }
    for case, overrides in (speed_overrides() | WHOLE_SWEEPS | WITH_A_CALENDAR | UNRELEASED).items():
        timers[case] = partial(time_fastyard, ours, overrides, case in WHOLE_SWEEPS)
        if case not in UNRELEASED:
            timers[f"{case}, released"] = partial(time_fastyard, released, overrides, case in WHOLE_SWEEPS)
    return timers


def agree(stays: np.ndarray, others: np.ndarray) -> bool:
    error = np.hypot(*(values.std(ddof=1) / np.sqrt(len(values)) for values in (stays, others)))
    return bool(abs(stays.mean() - others.mean()) <= MOST_STANDARD_ERRORS * error)


def compare(rounds: int, revision: str = release.RELEASE) -> pl.DataFrame:
    with ExitStack() as processes:
        timers = engines(*(processes.enter_context(start_fastyard(which)) for which in (None, revision)))
        stays_h = {name: timer()[1] for name, timer in timers.items()}  # this round compiles
        times_ns = pl.DataFrame([{name: timer()[0] for name, timer in timers.items()} for _ in range(rounds)])
    rows = []
    for name in (name for name in timers if not name.endswith(", released")):
        released = f"{name}, released"
        is_ours, twin = released in timers or name in UNRELEASED, SAME_YARD.get(name, released)
        rows.append(
            {
                "engine": f"fastyard, {name}" if is_ours else name,
                "ns_per_train": round(times_ns[name].median(), 1),
                "times_cimba": round(times_ns["Cimba"].median() / times_ns[name].median(), 3),
                "times_release": round((times_ns[released] / times_ns[name]).median(), 2)
                if released in timers
                else None,
                "agrees": agree(stays_h[name], stays_h[twin]) if twin in timers else None,
            }
        )
    return pl.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--release", default=release.RELEASE, help="the git revision to compare with")
    arguments = parser.parse_args()
    table = compare(arguments.rounds, arguments.release)
    print_table(table)
    sys.exit(0 if table["agrees"].all() else "The engines do not agree.")
