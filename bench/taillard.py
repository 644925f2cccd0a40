"""Sequencing on the flow shops of Taillard (1993), and on other seeds of the same sizes.

    python -m bench.taillard [--seconds 10] [--others 0] [--sizes 20x5 20x10 ...]

Exits 1 if a target is missed. Times leave out compilation. A run with no options writes results/taillard.csv.
"""

import argparse
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from fastyard.cli.output import print_table, print_text
from fastyard.sequencing import Sequencing, sequence_trains

RESULTS = Path(__file__).parents[1] / "results" / "taillard.csv"
MODULUS = 2**31 - 1
PROOF_TARGET_S = 5
GAP_TARGETS_PCT = {10: 0.0, 20: 0.5}  # by number of operations


class Instance(NamedTuple):
    name: str
    trains: int
    operations: int
    seed: int
    best_min: int


# Ten instances a size: the first one's number, the trains, the operations, Taillard's seeds, and the best
# published makespans.
# fmt: off
_PUBLISHED = (
    (1, 20, 5,
     (873654221, 379008056, 1866992158, 216771124, 495070989,
      402959317, 1369363414, 2021925980, 573109518, 88325120),
     (1278, 1359, 1081, 1293, 1235, 1195, 1234, 1206, 1230, 1108)),
    (11, 20, 10,
     (587595453, 1401007982, 873136276, 268827376, 1634173168,
      691823909, 73807235, 1273398721, 2065119309, 1672900551),
     (1582, 1659, 1496, 1377, 1419, 1397, 1484, 1538, 1593, 1591)),
    (21, 20, 20,
     (479340445, 268827376, 1958948863, 918272953, 555010963,
      2010851491, 1519833303, 1748670931, 1923497586, 1829909967),
     (2297, 2099, 2326, 2223, 2291, 2226, 2273, 2200, 2237, 2178)),
    (31, 50, 5,
     (1328042058, 200382020, 496319842, 1203030903, 1730708564,
      450926852, 1303135678, 1273398721, 587288402, 248421594),
     (2724, 2834, 2621, 2751, 2863, 2829, 2725, 2683, 2552, 2782)),
    (61, 100, 5,
     (896678084, 1179439976, 1122278347, 416756875, 267829958,
      1835213917, 1328833962, 1418570761, 161033112, 304212574),
     (5493, 5268, 5175, 5014, 5250, 5135, 5246, 5094, 5448, 5322)),
)
# fmt: on
INSTANCES = tuple(
    Instance(f"ta{number:03}", trains, operations, seed, best_min)
    for first, trains, operations, seeds, makespans in _PUBLISHED
    for number, (seed, best_min) in enumerate(zip(seeds, makespans, strict=True), first)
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


def by_size(rows: list[dict[str, object]]) -> pl.DataFrame:
    found_min, published_min = pl.col("found_min"), pl.col("published_min")
    return (
        pl.DataFrame(rows)
        .group_by("size", maintain_order=True)
        .agg(
            instances=pl.len(),
            best_reached=(found_min <= published_min).sum(),
            widest_gap_pct=100 * (found_min / published_min - 1).max(),
            proven=pl.col("proven").sum(),
            longest_proof_s=pl.col("time_s").filter("proven").max(),
        )
    )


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
    if not sys.argv[1:]:
        by_size(rows).write_csv(RESULTS, float_precision=3)
    if asked.others:
        others = [unpublished(size, asked.others, asked.seconds) for size in asked.sizes]
        print_table(others, "Other seeds")
        rows += others
    if any(row["meets_target"] is False for row in rows):
        print_text("A target was missed.")
        sys.exit(1)


if __name__ == "__main__":
    main()
