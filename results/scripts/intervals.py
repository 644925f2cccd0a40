"""Measures how often each 95% interval of `simulate`, a sweep, `--by month` and `sensitivity` holds.

Each setting is run with many seeds, and each interval is compared with the same figure from a far longer run.
To measure another interval, yield its `Trial`s from a function, and list that function in `MEASURES`.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastyard import PORT, Scenario, load_scenario, sensitivity, simulate, simulate_years
from fastyard.port.rows.metrics import METRICS
from fastyard.sweep import Points, run_points, summarise

YARDS: dict[str, dict[str, Any]] = {
    "quiet": {"demand.mt_per_year": 30},
    "example": {},
    "busy": {"demand.mt_per_year": 65},
    "seldom full": {"yard.tracks": 14},
    "often full": {"yard.tracks": 7, "yard.tracks_for_empties": 2},
    "long stops": {
        "demand.mt_per_year": 35,
        "stoppages": {"between_h": 2880, "duration_min": 4320, "dist": "exponential"},
    },
}
_TRUE_RUN = {"run.trains": 10_000_000, "run.seed": 10**9}


class Trial(NamedTuple):
    """One interval, with one seed."""

    command: str
    yard: str
    size: str
    figure: str
    is_covered: bool
    is_warned: bool


@contextmanager
def codes_warned() -> Iterator[set[str]]:
    """The codes of the warnings that the block gave, once it has ended."""
    codes: set[str] = set()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield codes
    codes.update(getattr(warning.message, "code", "") for warning in caught)


def trials_of_a_yard(
    yard: str, scenario: Scenario, truth: Mapping[str, float | None], seeds: int
) -> Iterator[Trial]:
    """`simulate` and a sweep share their figures and their rule, so one sweep over seeds measures both."""
    with codes_warned() as codes:
        runs = run_points(PORT, scenario, Points(seeds, {"run.seed": np.arange(seeds)}))
    for point in summarise(runs, PORT).iter_rows(named=True):
        is_all_doubted = "rare-stops" in codes or not point["converged"]
        for name in METRICS:
            if true := truth[name]:  # an option that is not in use gives 0, which is no test
                is_covered = point[f"{name}_low"] <= true <= point[f"{name}_high"]
                is_warned = is_all_doubted or name in (point["too_short_for"] or "").split()
                yield Trial(
                    "simulate, sweep", yard, f"{scenario.run.trains:,} trains", name, is_covered, is_warned
                )


def long_run_trials() -> Iterator[Trial]:
    for yard, changes in YARDS.items():
        scenario = load_scenario("coal-port", changes)
        truth = {
            name: value.mean for name, value in simulate(scenario.with_values(_TRUE_RUN)).metrics.items()
        }
        for trains, seeds in ((2_000, 1_000), (100_000, 400)):
            yield from trials_of_a_yard(yard, scenario.with_values({"run.trains": trains}), truth, seeds)


def month_trials() -> Iterator[Trial]:
    """Without seasons, every month has the long run's stay."""
    one_crew = load_scenario("coal-port", {"yard.crews": 1, "yard.tipplers": 2, "demand.mt_per_year": 8})
    stops = {"stoppages": YARDS["long stops"]["stoppages"]}
    for yard, changes in (("quiet", {}), ("busy", {"demand.mt_per_year": 16}), ("long stops", stops)):
        scenario = one_crew.with_values(changes)
        truth = simulate(scenario.with_values(_TRUE_RUN | {"run.trains": 1_000_000})).metrics["stay_h"].mean
        for seed in range(200):
            with codes_warned() as codes:
                months = simulate_years(scenario.with_values({"run.seed": seed})).by_month
            for low, high in months.select("stay_h_low", "stay_h_high").iter_rows():
                yield Trial(
                    "simulate --by month", yard, "100 years", "stay_h", low <= truth <= high, bool(codes)
                )


def sensitivity_trials() -> Iterator[Trial]:
    ends = [(index, f"{index}_low", f"{index}_high") for index in ("first_order", "total")]
    for yard, mt_per_year in (("quiet", 50), ("busy", 91)):
        scenario = load_scenario("richards-bay", {"demand.mt_per_year": mt_per_year, "run.replications": 4})
        true_run = {"run.trains": 20_000, "run.seed": 10**9}
        truth = sensitivity(PORT, scenario.with_values(true_run), samples=2048).indices.sort("key")
        for trains, samples in ((200, 128), (2_000, 32), (2_000, 128)):
            for seed in range(200):
                with codes_warned() as codes:
                    run = {"run.trains": trains, "run.seed": seed}
                    found = sensitivity(PORT, scenario.with_values(run), samples=samples).indices.sort("key")
                size = f"{samples} samples of {trains:,} trains"
                for index, low, high in ends:
                    for is_covered in truth[index].is_between(found[low], found[high]):
                        yield Trial("sensitivity", yard, size, index, is_covered, bool(codes))


MEASURES: tuple[Callable[[], Iterator[Trial]], ...] = (long_run_trials, month_trials, sensitivity_trials)


def coverage(trials: Iterator[Trial]) -> pl.DataFrame:
    """A row for each interval of each setting. A trial is `sound` if it was covered or warned of."""
    is_covered, is_warned = pl.col("is_covered"), pl.col("is_warned")
    return (
        pl.DataFrame(list(trials))
        .group_by("command", "yard", "size", "figure", maintain_order=True)
        .agg(
            trials=pl.len(),
            covered=is_covered.mean(),
            warned=is_warned.mean(),
            sound=(is_covered | is_warned).mean(),
        )
    )


def by_setting(figures: pl.DataFrame) -> pl.DataFrame:
    """A row for each setting, with the worst of its intervals."""
    is_trusted = pl.col("warned") < 0.5
    return figures.group_by("command", "yard", "size", maintain_order=True).agg(
        intervals=pl.len(),
        warned_of=(~is_trusted).sum(),
        least_covered=pl.min("covered"),
        least_sound=pl.min("sound"),
    )


def main() -> None:
    figures = pl.concat(coverage(measure()) for measure in MEASURES)
    for name, table in (("intervals.csv", figures), ("intervals-by-setting.csv", by_setting(figures))):
        table.write_csv(Path(__file__).parents[1] / name, float_precision=3)
        print(f"Wrote results/{name}")


if __name__ == "__main__":
    main()
