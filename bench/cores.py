"""How a sweep uses many cores: `python -m bench.cores [two] [serial] [--scale SHARE]`.

two     How much faster two threads are than one, beside what the machine gives two unrelated processes.
        The three take turns, and each ratio is the median over rounds.
serial  The share of a sweep's processor time that cannot be spread over cores, and the cores that this
        allows by Amdahl's law. At full size the figures are kept in results/sweep-serial.csv.

With threads alone, all the time outside the kernels and the Parquet writer counts as serial. With several
processes, only such time in the first process does. Both are upper bounds, since NumPy and Polars release
the interpreter lock for some of that time.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple
from unittest import mock

import polars as pl
from pyarrow import parquet

from bench.sweep import RESULTS, in_new_process, time_kernels, timing
from fastyard import PORT, FastyardWarning, Scenario, load_scenario, run_sweep
from fastyard.port.benchmark import speed_cases, time_scenario
from fastyard.sweep import workers

ROUNDS = 7
LENGTH = 12  # times the usual replications: in a short run, much depends on which thread gets the last task
# Sobol points, replications and trains.
SERIAL_CASES = [(2**13, 16, 100_000), (2**16, 16, 10_000), (2**19, 4, 2_000)]
RANGES = {
    "demand.mt_per_year": {"low": 30, "high": 55},
    "arrivals.cv": {"low": 0.3, "high": 1.5},
    "yard.crews": {"low": 4, "high": 8},
    "yard.tipplers": {"low": 5, "high": 9},
}


def train_ns(case: str, workers: int = 1) -> float:
    scenario = speed_cases()[case]
    longer = scenario.with_values({"run.replications": LENGTH * workers * scenario.run.replications})
    return time_scenario(longer, workers)[0]


def speedups(case: str, processes: ProcessPoolExecutor) -> tuple[float, float]:
    alone_ns, threads_ns = train_ns(case), train_ns(case, workers=2)
    return alone_ns / threads_ns, sum(alone_ns / each_ns for each_ns in processes.map(train_ns, [case] * 2))


def compare() -> Iterator[dict[str, object]]:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        for case in speed_cases():
            speedups(case, processes)  # this round loads the kernels
            threads, unrelated = zip(*(speedups(case, processes) for _ in range(ROUNDS)), strict=True)
            yield {
                "case": case,
                "two_threads": statistics.median(threads),
                "two_processes": statistics.median(unrelated),
            }


def sobol_sweep(points: float, replications: int, trains: int) -> Scenario:
    sweep = {"sobol_points": max(1, round(points)), **RANGES}
    return load_scenario(overrides={"sweep": sweep, "run.replications": replications, "run.trains": trains})


class Mark(NamedTuple):
    """How far a sweep had come."""

    rows: int
    cpu_s: float
    kernel_s: float
    writer_s: float


def row_costs(scenario: Scenario, with_processes: bool) -> tuple[float, float]:
    """The processor seconds that a row costs this process: in all, and serially."""
    warnings.simplefilter("ignore", FastyardWarning)
    with tempfile.TemporaryDirectory() as folder:
        run_sweep(PORT, scenario.with_values({"sweep.sobol_points": 256}), folder)  # this loads the kernels
    kernel_s, writer_s = time_kernels(), []
    marks = [Mark(0, 0, 0, 0)]

    def mark(done: int, _total: int) -> None:
        # Totals are carried forward, so that adding them up costs the sweep nothing.
        last, calls = marks[-1], (kernel_s[:], writer_s[:])
        del kernel_s[: len(calls[0])], writer_s[: len(calls[1])]
        marks.append(
            Mark(done, time.process_time(), last.kernel_s + sum(calls[0]), last.writer_s + sum(calls[1]))
        )

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(workers, "_START_PROCESSES_AFTER_S", 0),
        mock.patch.object(workers, "THREADS_A_PROCESS", 1 if with_processes else 2),
        mock.patch.object(
            parquet.ParquetWriter, "write_table", timing(parquet.ParquetWriter.write_table, writer_s)
        ),
    ):
        run_sweep(PORT, scenario, folder, workers=2, progress=mark)
    end = marks[-1]
    # The other processes have taken over once this one has run its last kernel.
    start = next(mark for mark in marks if mark.kernel_s == end.kernel_s) if with_processes else marks[1]
    spent = Mark(*(later - earlier for later, earlier in zip(end, start, strict=True)))
    if not end.kernel_s or spent.rows < end.rows / 4:
        raise SystemExit("The sweep is too short to measure, or its kernels were not timed. Raise --scale.")
    return spent.cpu_s / spent.rows, (spent.cpu_s - spent.kernel_s - spent.writer_s) / spent.rows


def serial_shares(scale: float) -> Iterator[dict[str, object]]:
    for points, replications, trains in SERIAL_CASES:
        scenario = sobol_sweep(points * scale, replications, trains)
        row_s, threads_serial_s = in_new_process(row_costs, scenario, False)
        _, processes_serial_s = in_new_process(row_costs, scenario, True)
        yield {
            "replications": replications,
            "trains": trains,
            "threads_serial_share": round(threads_serial_s / row_s, 5),
            "threads_cores": round(row_s / threads_serial_s),
            "processes_serial_share": round(processes_serial_s / row_s, 5),
            "processes_cores": round(row_s / processes_serial_s),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: both")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size, for serial")
    asked = parser.parse_args()
    if unknown := set(asked.cases) - {"two", "serial"}:
        parser.error(f"unknown case {min(unknown)}; choose from two, serial")
    with pl.Config(
        tbl_hide_column_data_types=True,
        tbl_width_chars=160,
        tbl_hide_dataframe_shape=True,
        fmt_str_lengths=80,
    ):
        if "two" in asked.cases or not asked.cases:
            print(pl.DataFrame(compare()))
        if "serial" in asked.cases or not asked.cases:
            print(shares := pl.DataFrame(serial_shares(asked.scale)))
            if asked.scale == 1:
                shares.write_csv(RESULTS / "sweep-serial.csv")
