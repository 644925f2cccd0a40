"""Time and memory of a refit: `python -m bench.refit [--rows N] [--replications R] [--form F] [--predict]`.

With --predict, it times `Fit.predict` on a million plain designs, and writes results/predict-speed.csv.

Otherwise it times the refit's own experiments. It then stores a tenth of N rows in a temporary folder and
refits those, and does the same with all N. To save hours, each point takes the results of the nearest of a
thousand simulated ones. One replication a point is the hardest case. With no options, it writes
results/refit-scale.csv.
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
from pathlib import Path
from typing import Any, get_args

import numpy as np
import polars as pl
import pyarrow as pa
from scipy.spatial import KDTree

from fastyard import refit
from fastyard.port.formulas.fit_file import Form
from fastyard.port.refit.core import refit_both
from fastyard.port.scenario import Scenario, load_scenario
from fastyard.sweep import Points, Work, grid_of, run_sweep
from fastyard.sweep.keys import bare

RESULT = Path(__file__).parents[1] / "results/refit-scale.csv"
LIMIT_MB = 1000
# The most that ten times the rows may multiply the time by.
LIMIT_GROWTH = 12


def time_experiments() -> None:
    scenario = load_scenario()
    refit(scenario, points=256)  # loads the kernels
    experiments = {
        "The paper's form": lambda: refit(scenario),
        "The surrogate form": lambda: refit(scenario, form="surrogate"),
        "Both forms, as a study fits them": lambda: refit_both(scenario),
    }
    for name, run in experiments.items():
        started, started_cpu = time.perf_counter(), time.process_time()
        run()
        seconds, cpu_s = time.perf_counter() - started, time.process_time() - started_cpu
        print(f"{name}, on its own experiment: {seconds:.1f} s, {cpu_s:.1f} s of CPU")


def time_predictions(count: int = 1_000_000) -> pl.DataFrame:
    random = np.random.default_rng(1)
    designs = pl.DataFrame(
        {
            "demand.mt_per_year": random.uniform(35, 55, count),
            "yard.crews": random.integers(4, 7, count),
            "yard.tipplers": random.integers(5, 8, count),
            "unloading.base_min": random.uniform(10, 35, count),
        }
    )
    measured = []
    for form in get_args(Form):
        fit = refit(form=form)
        started, started_cpu = time.perf_counter(), time.process_time()
        answered = fit.predict(designs)["stay_h"].count()
        seconds, cpu_s = time.perf_counter() - started, time.process_time() - started_cpu
        print(f"The {form} form predicted {answered:,} designs in {seconds:.1f} s, {cpu_s:.1f} s of CPU")
        measured.append({"form": form, "designs": count, "seconds": round(seconds, 1)})
    return pl.DataFrame(measured)


def sweep_rows(folder: str, rows: int, replications: int) -> None:
    from fastyard.port.rows.model import PORT

    def scenario_of(points: int, replications: int) -> Scenario:
        sweep = {
            "sobol_points": points,
            "demand.mt_per_year": {"low": 35, "high": 62},
            "unloading.base_min": {"low": 10, "high": 30},
            "arrival_service.base_min": {"low": 10, "high": 22},
            "run.seed": {"low": 1, "high": 10**9},
        }
        return load_scenario(
            overrides={"sweep": sweep, "run": {"trains": 2000, "replications": replications}}
        )

    small = scenario_of(1024, 1)
    simulated = grid_of(small).points()
    real = pl.DataFrame(PORT.simulate(Work(bare(small), simulated, range(1))))

    def loads(points: Points) -> np.ndarray:
        columns = points.columns
        minutes = [columns["unloading.base_min"] + 80, columns["arrival_service.base_min"] + 70]
        return (columns["demand.mt_per_year"] * np.array(minutes)).T

    nearest = KDTree(loads(simulated))

    def copy_rows(work: Work[Scenario]) -> pa.Table:
        picked = np.repeat(nearest.query(loads(work.points))[1], len(work.replications))
        return real[picked].to_arrow().cast(PORT.schema)

    copier = dataclasses.replace(PORT, simulate=copy_rows, seconds_per_row=lambda _: 1e-6, check=None)
    outcome = run_sweep(copier, scenario_of(rows // replications, replications), folder, workers=1)
    print(f"Stored {outcome.rows_added:,} rows of {outcome.points:,} points")


def refit_rows(folder: str, form: Form) -> tuple[float, float]:
    started = time.perf_counter()
    refit(folder, form=form)
    seconds = time.perf_counter() - started
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"Fitted the {form} form in {seconds:.1f} s, with a peak of {peak_mb:,.0f} MB", flush=True)
    return seconds, peak_mb


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Peak memory is a property of a whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--replications", type=int, default=1)
    parser.add_argument("--form", choices=get_args(Form), default="surrogate")
    parser.add_argument("--predict", action="store_true")
    options = parser.parse_args()
    if options.predict:
        time_predictions().write_csv(RESULT.with_name("predict-speed.csv"))
        return
    in_new_process(time_experiments)
    measured = []
    for rows in (options.rows // 10, options.rows):
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(sweep_rows, folder, rows, options.replications)
            seconds, peak_mb = in_new_process(refit_rows, folder, options.form)
        measured.append({"rows": rows, "seconds": round(seconds, 1), "peak_mb": round(peak_mb)})
    if options == parser.parse_args([]):
        pl.DataFrame(measured).write_csv(RESULT)
    tenth_s, whole_s = (row["seconds"] for row in measured)
    print(f"Ten times the rows took {whole_s / tenth_s:.1f} times as long")
    if peak_mb > LIMIT_MB or whole_s > LIMIT_GROWTH * tenth_s:
        sys.exit(f"The limits are {LIMIT_MB:,} MB, and {LIMIT_GROWTH} times as long.")


if __name__ == "__main__":
    main()
