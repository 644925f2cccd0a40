"""Sequencing on the flow shops of Taillard (1993), and on other seeds of the same sizes.

    python -m bench.taillard [--seconds 10] [--others 0] [--sizes 20x5 20x10 ...]

Exits 1 if a target is missed. Times leave out compilation.
"""

import argparse
import statistics
import sys
import time
from typing import NamedTuple

import numpy as np
import polars as pl

from fastyard.cli.output import print_table, print_text
from fastyard.sequencing import Sequencing, sequence_trains

MODULUS = 2**31 - 1
PROOF_TARGET_S = 5
GAP_TARGETS_PCT = {10: 0.0, 20: 0.5}  # by number of operations


class Instance(NamedTuple):
    name: str
    trains: int
    operations: int
    seed: int
    best_min: int


# The seeds are Taillard's, and the makespans the best published.
INSTANCES = (
    Instance("ta001", 20, 5, 873654221, 1278),
    Instance("ta002", 20, 5, 379008056, 1359),
    Instance("ta003", 20, 5, 1866992158, 1081),
    Instance("ta004", 20, 5, 216771124, 1293),
    Instance("ta005", 20, 5, 495070989, 1235),
    Instance("ta011", 20, 10, 587595453, 1582),
    Instance("ta012", 20, 10, 1401007982, 1659),
    Instance("ta013", 20, 10, 873136276, 1496),
    Instance("ta021", 20, 20, 479340445, 2297),
    Instance("ta031", 50, 5, 1328042058, 2724),
    Instance("ta032", 50, 5, 200382020, 2834),
    Instance("ta033", 50, 5, 496319842, 2621),
    Instance("ta061", 100, 5, 896678084, 5493),
    Instance("ta062", 100, 5, 1179439976, 5268),
    Instance("ta063", 100, 5, 1122278347, 5175),
)
SIZES = {f"{case.trains}x{case.operations}": (case.trains, case.operations) for case in INSTANCES}


def generate(trains: int, operations: int, seed: int) -> pl.DataFrame:
    """Taillard's generator: whole minutes from 1 to 99, for each operation in turn."""
    minutes = np.empty((operations, trains), np.int64)
    for place in np.ndindex(minutes.shape):
        seed = seed * 16807 % MODULUS
        minutes[place] = 1 + seed * 99 // MODULUS
    columns = {f"operation {number}": column for number, column in enumerate(minutes, 1)}
    return pl.DataFrame({"train": range(1, trains + 1)} | columns)


def timed(durations: pl.DataFrame, seconds: float) -> tuple[Sequencing, float]:
    start = time.perf_counter()
    return sequence_trains(durations, seconds=seconds), time.perf_counter() - start


def published(case: Instance, seconds: float) -> dict[str, object]:
    result, time_s = timed(generate(case.trains, case.operations, case.seed), seconds)
    gap_pct = 100 * (result.makespan_min / case.best_min - 1)
    if case.operations in GAP_TARGETS_PCT:
        meets_target = 0 <= gap_pct <= GAP_TARGETS_PCT[case.operations]
    else:
        meets_target = gap_pct == 0 and result.proven_optimal and time_s < PROOF_TARGET_S
    return {
        "instance": case.name,
        "size": f"{case.trains}x{case.operations}",
        "published_min": case.best_min,
        "found_min": result.makespan_min,
        "bound_min": result.lower_bound_min,
        "proven": result.proven_optimal,
        "time_s": time_s,
        "meets_target": meets_target,
    }


def unpublished(size: str, count: int, seconds: float) -> dict[str, object]:
    """Their optima are unknown, so only five operations have a target: the proof."""
    trains, operations = SIZES[size]
    seeds = np.random.default_rng([trains, operations]).integers(1, MODULUS, count).tolist()
    results, times_s = zip(
        *(timed(generate(trains, operations, seed), seconds) for seed in seeds), strict=True
    )
    proven = sum(result.proven_optimal for result in results)
    return {
        "size": size,
        "instances": count,
        "proven": proven,
        "median_s": statistics.median(times_s),
        "longest_s": max(times_s),
        "widest_gap_to_bound_pct": max(100 * (1 - r.lower_bound_min / r.makespan_min) for r in results),
        "meets_target": None
        if operations in GAP_TARGETS_PCT
        else proven == count and max(times_s) < PROOF_TARGET_S,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=10, help="the limit for each instance")
    parser.add_argument("--others", type=int, default=0, help="further instances of each size")
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    asked = parser.parse_args()

    sequence_trains(generate(5, 5, 1))
    cases = [case for case in INSTANCES if f"{case.trains}x{case.operations}" in asked.sizes]
    rows = [published(case, asked.seconds) for case in cases]
    print_table(rows, "Taillard's instances")
    if asked.others:
        others = [unpublished(size, asked.others, asked.seconds) for size in asked.sizes]
        print_table(others, "Other seeds")
        rows += others
    if any(row["meets_target"] is False for row in rows):
        print_text("A target was missed.")
        sys.exit(1)


if __name__ == "__main__":
    main()
