"""The kernels compiled for other processors: their speed, and whether their rows are the same."""

import hashlib
import json
import os
import subprocess
import sys

import polars as pl

TARGETS = {
    "this processor": {},
    "AVX2 only": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt"},
    "generic": {"NUMBA_CPU_NAME": "generic"},
}
ROUNDS = 3


def measure():
    from fastyard.port.benchmark import speed_cases, time_scenario

    for case, scenario in speed_cases().items():
        timings = [time_scenario(scenario) for _ in range(2)]
        digest = hashlib.sha256(timings[0][1].write_json().encode()).hexdigest()
        yield {"case": case, "ns_per_train": min(train_ns for train_ns, _ in timings), "digest": digest}


def compare():
    rows = []
    for _ in range(ROUNDS):
        for target, settings in TARGETS.items():
            command = [sys.executable, "-m", "bench.targets", "--measure"]
            output = subprocess.check_output(command, env=os.environ | settings)
            rows += [{"target": target, **row} for row in json.loads(output)]
    train_ns, digest = pl.col("ns_per_train"), pl.col("digest")
    return (
        pl.DataFrame(rows)
        .with_columns(same_rows=digest == digest.first().over("case"))
        .group_by("target", "case", maintain_order=True)
        .agg(train_ns.median().round(1), pl.col("same_rows").all())
        .with_columns(speed_pct=(100 * train_ns.first().over("case") / train_ns).round())
    )


if __name__ == "__main__":
    if "--measure" in sys.argv:
        print(json.dumps(list(measure())))
    else:
        from fastyard.cli.output import print_table

        print_table(table := compare())
        sys.exit(0 if table["same_rows"].all() else "The rows differ between targets.")
