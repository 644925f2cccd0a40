"""How much faster two threads are than one, beside what the machine gives two unrelated processes.

The three take turns, and each ratio is the median over rounds. A thread or process always has the same work.
"""

import multiprocessing
import statistics
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from fastyard.cli.output import print_table
from fastyard.port.benchmark import speed_cases, time_scenario

ROUNDS = 7
LENGTH = 12  # times the usual replications: in a short run, much depends on which thread gets the last task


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


if __name__ == "__main__":
    print_table(list(compare()))
