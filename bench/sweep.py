"""Sweeps at scale: `python -m bench.sweep [CASE ...] [--scale SHARE]`.

trains     10^10 trains, then 10^11, and the ratio of their rates
million    a million points of 16 replications × 1,250 trains
points     a million points of one replication × 20,000 trains
scaling    ten times the points, and ten times the replications
reuse      a million rows of the default length: simulated, then reused in the same order and in another
dask       two Dask worker processes against two threads, on a one-minute sweep
scheduler  what one task costs the Dask scheduler and the client

The first three print the rate, the peak memory and the share of time outside the kernels. At full size
they also keep those figures in results/sweep-scale.csv. `reuse` keeps its figures in results/sweep-reuse.csv,
and the two cases of Dask in results/sweep-dask.csv. A case replaces only its own rows.
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import polars as pl

from fastyard.port.rows.model import PORT
from fastyard.port.scenario import Scenario, load_scenario
from fastyard.sweep import Points, Work, forecast_sweep, open_store, run_sweep
from fastyard.sweep.workers import Task, run_tasks
from fastyard_kernels import jit

WORKERS = 2
DESIGNS = 25
RESULTS = Path(__file__).parents[1] / "results"

Row = dict[str, Any]


def stable_sweep(points: float, replications: int, trains: int) -> Scenario:
    """About that many points, none overloaded, so that every train counted is simulated."""
    demands = max(1, round(points / DESIGNS))
    sweep = {
        "demand.mt_per_year": [30 + 30 * step / demands for step in range(demands)],
        "yard.crews": {"from": 4, "to": 8},
        "yard.tipplers": {"from": 5, "to": 9},
    }
    return load_scenario(overrides={"sweep": sweep, "run.replications": replications, "run.trains": trains})


def sweep_once(scenario: Scenario, **options: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return run_sweep(PORT, scenario, folder, **options)


def load_kernels() -> None:
    """Run each kernel that a sweep may call, including the general one, which priorities need."""
    plain = stable_sweep(1, 1, 100)
    for scenario in (plain, plain.with_values({"yard.crew_priority": "arrivals"})):
        for replications in (1, 16):
            PORT.simulate(Work(scenario, Points(1), range(replications)))


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Peak memory is a property of a whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timing(function: Callable[..., Any], spent: list[float]) -> Callable[..., Any]:
    """The function, made to note the processor time of each call in `spent`."""

    def timed(*arguments: Any, **options: Any) -> Any:
        started = time.thread_time()
        result = function(*arguments, **options)
        spent.append(time.thread_time() - started)
        return result

    return timed


def time_kernels() -> list[float]:
    """From now on, note the processor time of each call of a compiled kernel."""
    spent: list[float] = []
    # Only kernels that have run are replaced: one that is yet to be compiled may be another's callee.
    loaded = {id(kernel) for kernel in jit._entry_points if kernel.signatures}
    for module in [module for name, module in sys.modules.items() if name.startswith("fastyard")]:
        for name, value in list(vars(module).items()):
            if id(value) in loaded:
                setattr(module, name, timing(value, spent))
    return spent


def profile_sweep(scenario: Scenario, folder: str) -> Row:
    """Run a sweep, and print and return its figures."""
    load_kernels()
    kernel_s, cpu_started = time_kernels(), time.process_time()
    outcome = run_sweep(PORT, scenario, folder, workers=WORKERS)
    cpu_s = time.process_time() - cpu_started
    shards = list(Path(folder).glob("runs/*.parquet"))
    row = {
        "points": outcome.points,
        "replications": scenario.run.replications,
        "trains": scenario.run.trains,
        "seconds": round(outcome.seconds, 2),
        "trains_per_s": round(outcome.trains_added / outcome.seconds),
        "peak_mb": round(peak_mb()),
        # The first counts idle cores as outside the kernels, and the second does not.
        "outside_kernels_share": round(1 - sum(kernel_s) / (WORKERS * outcome.seconds), 4),
        "outside_kernels_cpu_share": round(1 - sum(kernel_s) / cpu_s, 4),
        "disk_mb": round(sum(shard.stat().st_size for shard in shards) / 1e6),
    }
    print(
        f"{outcome.points:,} points × {scenario.run.replications} × {scenario.run.trains:,} = "
        f"{outcome.trains_added:,} trains in {outcome.seconds:.1f} s\n"
        f"  {row['trains_per_s'] / 1e6:,.1f} million trains a second, peak {row['peak_mb']} MB, "
        f"{len(shards)} shards of {row['disk_mb']:,} MB in all\n"
        f"  outside the kernels: {row['outside_kernels_share']:.1%} of the cores' time, "
        f"{row['outside_kernels_cpu_share']:.1%} of processor time",
        flush=True,
    )
    return row


def profile_query(folder: str) -> Row:
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        open_store(folder).points.sink_parquet(Path(scratch) / "points.parquet")
    seconds = time.perf_counter() - started
    print(f"  writing all of `points`: {seconds:.1f} s, peak {peak_mb():.0f} MB", flush=True)
    return {"query_seconds": round(seconds, 2), "query_peak_mb": round(peak_mb())}


def profile(scenario: Scenario) -> Row:
    # The compiler's memory is no part of a sweep's.
    in_new_process(load_kernels)
    with tempfile.TemporaryDirectory() as folder:
        return in_new_process(profile_sweep, scenario, folder) | in_new_process(profile_query, folder)


def trains(scale: float) -> list[Row]:
    tenth, whole = (profile(stable_sweep(count * scale, 16, 100_000)) for count in (6_250, 62_500))
    ratio = whole["trains_per_s"] / tenth["trains_per_s"]
    print(f"The larger sweep ran at {ratio:.1%} of the smaller one's rate")
    return [tenth, whole]


def million(scale: float) -> list[Row]:
    return [profile(stable_sweep(1e6 * scale, 16, 1_250))]


def points(scale: float) -> list[Row]:
    return [profile(stable_sweep(1e6 * scale, 1, 20_000))]


def time_sweep(scenario: Scenario, folder: Path, earlier: Path | None) -> Row:
    outcome = run_sweep(PORT, scenario, folder, workers=WORKERS, reuse=earlier)
    assert outcome.rows_reused == (outcome.rows_added if earlier else 0)
    return {"rows": outcome.rows_added, "seconds": round(outcome.seconds, 2), "peak_mb": round(peak_mb())}


def reuse(scale: float) -> list[Row]:
    """With its keys reversed, each new shard needs a little of every earlier one. That is the worst case."""
    scenario = stable_sweep(62_500 * scale, 16, 100_000)
    turned = scenario.with_values({"sweep": dict(reversed(scenario.sweep.items()))})
    in_new_process(load_kernels)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        first = Path(scratch, "simulated")
        for way, asked in (
            ("simulated", scenario),
            ("reused", scenario),
            ("reused in another order", turned),
        ):
            row = in_new_process(time_sweep, asked, Path(scratch, way), first if rows else None)
            rows.append({"way": way} | row)
            share = row["seconds"] / rows[0]["seconds"]
            print(f"{row['rows']:,} rows {way}: {row['seconds']} s ({share:.1%}), peak {row['peak_mb']} MB")
    return rows


def scaling(scale: float) -> None:
    load_kernels()
    count = DESIGNS * max(1, round(40 * scale))
    base_s = min(sweep_once(stable_sweep(count, 16, 20_000), workers=WORKERS).seconds for _ in range(3))
    for name, size in (("points", (10 * count, 16)), ("replications", (count, 160))):
        seconds = sweep_once(stable_sweep(*size, 20_000), workers=WORKERS).seconds
        print(f"Ten times the {name}: {seconds:.1f} s against {base_s:.2f} s, {seconds / base_s:.1f} times")


def dask(scale: float) -> list[Row]:
    trial = forecast_sweep(PORT, stable_sweep(1000, 16, 100_000), workers=WORKERS)
    scenario = stable_sweep(1000 * 60 * scale / trial.seconds, 16, 100_000)
    demands = f"sweep.demand.mt_per_year={scenario.sweep['demand.mt_per_year']}"
    designs = ["--set", "sweep.yard.crews=[4,5,6,7,8]", "--set", "sweep.yard.tipplers=[5,6,7,8,9]"]
    seconds = []
    for options in ([], ["--scheduler", "local"]):
        with tempfile.TemporaryDirectory() as folder:
            command = ["sweep", "coal-port", "--out", folder, "--workers", str(WORKERS), "--set", demands]
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "fastyard", *command, *designs, *options],
                check=True,
                stdout=subprocess.DEVNULL,
            )
            seconds.append(time.perf_counter() - started)
    print(
        f"Whole command: threads {seconds[0]:.1f} s, Dask processes {seconds[1]:.1f} s, "
        f"{seconds[0] / seconds[1]:.0%} of the speed"
    )
    return [
        {"measure": measure, "value": round(value, 1)}
        for measure, value in zip(("threads_s", "processes_s"), seconds, strict=True)
    ]


def scheduler(scale: float) -> list[Row]:
    """The scheduler and the client share this process, so its processor time bounds each of theirs."""
    from fastyard.sweep.cluster import cluster_pool

    task = Task(
        Work(load_scenario(overrides={"run.trains": 1}), Points(1), range(16)), pl.DataFrame({"point": [0]})
    )
    count = max(100, round(3000 * scale))
    with cluster_pool(PORT, "local", WORKERS) as pool:
        list(run_tasks(pool, [task] * 20))
        started = time.process_time()
        done = sum(1 for _ in run_tasks(pool, [task] * count))
        task_ms = 1000 * (time.process_time() - started) / done
    print(f"Scheduler and client together: {task_ms:.1f} ms of processor time a task, over {done:,} tasks")
    return [{"measure": "task_ms", "value": round(task_ms, 1)}]


def record(case: str, rows: list[Row], folder: Path) -> None:
    """Put a case's rows in its file, in place of any that it gave before."""
    path = folder / f"sweep-{FILES.get(case, 'scale')}.csv"
    others = pl.read_csv(path).filter(pl.col("case") != case).to_dicts() if path.exists() else []
    rows = [*others, *({"case": case} | row for row in rows)]
    pl.DataFrame(sorted(rows, key=lambda row: list(CASES).index(row["case"]))).write_csv(path)
    print(f"Wrote {path}")


CASES = {case.__name__: case for case in (trains, million, points, scaling, reuse, dask, scheduler)}
FILES = {"reuse": "reuse", "dask": "dask", "scheduler": "dask"}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size")
    parser.add_argument(
        "--out", type=Path, help="a folder for the files; default: results/, at full size only"
    )
    asked = parser.parse_args()
    if unknown := set(asked.cases) - CASES.keys():
        parser.error(f"unknown case {min(unknown)}; choose from {', '.join(CASES)}")
    for name in asked.cases or CASES:
        measured = CASES[name](asked.scale)
        if measured and (asked.out or asked.scale == 1):
            record(name, measured, asked.out or RESULTS)
