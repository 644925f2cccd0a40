"""Times fastyard beside its peers, and checks that all give the same mean stay.

Engines take turns, round after round, so that a noisy spell slows all alike. Figures are medians over rounds.
"""

import argparse
import sys
import time
from functools import partial

import numpy as np
import polars as pl

from bench.peers import in_cimba, in_cimba_finite, in_ciw, in_heapq, in_simpy
from fastyard.cli.output import print_table
from fastyard.port.scenario import load_scenario
from fastyard.port.speed import speed_cases, time_scenario

REPLICATIONS = 16
MOST_STANDARD_ERRORS = 4.5


def time_peer(module, trains):
    start = time.perf_counter_ns()
    stays_h = module.mean_stays_h(trains, REPLICATIONS)
    return (time.perf_counter_ns() - start) / (trains * REPLICATIONS), np.array(stays_h)


def time_fastyard(scenario, workers=1):
    train_ns, runs = time_scenario(scenario, workers)
    if "crews" in runs.columns:
        runs = runs.filter(crews=4, tipplers=5)
    if "mt_per_year" in runs.columns:
        runs = runs.filter(mt_per_year=50)
    return train_ns, runs["stay_h"].to_numpy()


def engines():
    """Each engine's timer. Those of the finite yard say so in their names."""
    cases = speed_cases()
    long_sweep = cases["sweep of designs"].with_values({"run.replications": 64})
    return {
        "Ciw": partial(time_peer, in_ciw, 1_500),
        "SimPy": partial(time_peer, in_simpy, 3_000),
        "heapq in Numba": partial(time_peer, in_heapq, 100_000),
        "Cimba": partial(time_peer, in_cimba, 50_000),
        "fastyard, sweep of designs": partial(time_fastyard, long_sweep),
        "fastyard, sweep of designs, 2 cores": partial(time_fastyard, long_sweep, 2),
        "fastyard, the example's whole grid": partial(time_fastyard, load_scenario("coal-port")),
        "fastyard, single design": partial(time_fastyard, cases["single design"]),
        "fastyard, finite yard": partial(time_fastyard, cases["finite yard"]),
        "Cimba, finite yard": partial(time_peer, in_cimba_finite, 50_000),
    }


def compare(rounds):
    timers = engines()
    stays_h = {name: timer()[1] for name, timer in timers.items()}  # this round compiles
    times_ns = pl.DataFrame([{name: timer()[0] for name, timer in timers.items()} for _ in range(rounds)])
    rows = []
    for name, stays in stays_h.items():
        ours = stays_h["fastyard, finite yard" if "finite" in name else "fastyard, single design"]
        error = np.hypot(*(values.std(ddof=1) / np.sqrt(len(values)) for values in (stays, ours)))
        rows.append(
            {
                "engine": name,
                "ns_per_train": round(times_ns[name].median(), 1),
                "times_cimba": round((times_ns["Cimba"] / times_ns[name]).median(), 3),
                "stay_h": round(stays.mean(), 4),
                "agrees": bool(abs(stays.mean() - ours.mean()) <= MOST_STANDARD_ERRORS * error),
            }
        )
    return pl.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    table = compare(parser.parse_args().rounds)
    print_table(table)
    sys.exit(0 if table["agrees"].all() else "The engines do not agree.")
