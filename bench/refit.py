"""Time and memory of a refit: `python -m bench.refit [--rows N] [--replications R]`.

It times the refit's own experiment, then stores N rows in a temporary folder and refits those. To save
hours, the rows are copies of a thousand simulated ones, each stretched in time by a factor of its own. One
replication a point is the hardest case.
"""

import argparse
import dataclasses
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fastyard.port.formulas import refit
from fastyard.port.scenario import Scenario, load_scenario
from fastyard.sweep import Work, grid_of, run_sweep
from fastyard.sweep.keys import bare

LIMIT_MB = 2048


def time_experiment() -> None:
    scenario = load_scenario()
    refit(scenario)  # loads the kernels
    started, started_cpu = time.perf_counter(), time.process_time()
    refit(scenario)
    seconds, cpu_s = time.perf_counter() - started, time.process_time() - started_cpu
    print(f"Own experiment: {seconds:.1f} s, {cpu_s:.1f} s of CPU")


def sweep_rows(folder: str, rows: int, replications: int) -> None:
    from fastyard.port.model import PORT

    def scenario_of(points: int, replications: int) -> Scenario:
        sweep = {"sobol_points": points, "demand.mt_per_year": {"low": 35, "high": 62}}
        return load_scenario(
            overrides={"sweep": sweep, "run": {"trains": 2000, "replications": replications}}
        )

    small = scenario_of(1024, 1)
    real = pl.DataFrame(PORT.simulate(Work(bare(small), grid_of(small).points(), range(1))))
    random = np.random.default_rng(1)

    def copy_rows(work: Work[Scenario]) -> pa.Table:
        picked = np.repeat(random.integers(real.height, size=work.points.count), len(work.replications))
        stretch = np.repeat(random.uniform(0.7, 1.4, work.points.count), len(work.replications))
        stretched = real[picked].with_columns(
            pl.selectors.ends_with("_h").exclude("arrival_rate_per_h") * stretch,
            pl.col("arrival_rate_per_h") / stretch,
        )
        return stretched.to_arrow().cast(PORT.schema)

    copier = dataclasses.replace(PORT, simulate=copy_rows, seconds_per_row=lambda _: 1e-6, check=None)
    outcome = run_sweep(copier, scenario_of(rows // replications, replications), folder, workers=1)
    print(f"Stored {outcome.rows_added:,} rows of {outcome.points:,} points")


def refit_rows(folder: str) -> float:
    started = time.perf_counter()
    refit(folder)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(f"Refitted them in {time.perf_counter() - started:.1f} s, with a peak of {peak_mb:,.0f} MB")
    return peak_mb


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Peak memory is a property of a whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--replications", type=int, default=1)
    options = parser.parse_args()
    in_new_process(time_experiment)
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(sweep_rows, folder, options.rows, options.replications)
        if in_new_process(refit_rows, folder) > LIMIT_MB:
            sys.exit(f"That is over the limit of {LIMIT_MB:,} MB.")


if __name__ == "__main__":
    main()
