"""How often the intervals of `refit` and `Fit.predict` hold the truth, over many sets of seeds.

In two M/M/1 queues in a row, theory gives every coefficient and wait. In the example's yard with few tracks,
the truth is a long simulation of designs that no fit has seen.
"""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from fastyard import PORT, FastyardWarning, Fit, Scenario, load_scenario, open_store, run_sweep
from fastyard.port.refit.paper import fit_paper
from fastyard.port.refit.points import stored_data
from fastyard.port.refit.surrogate import fit_surrogate
from fastyard.sweep import grid_of, run_points, summarise
from fastyard.sweep.keys import bare

RESULT = Path(__file__).parents[1] / "results/refit-coverage.csv"
SEEDS = 200
OWN_SEEDS = {"run.seed": {"low": 1, "high": 10**9}}

M_M_1 = {
    "demand.trains_per_h": 1,
    "trains.wagons": 50,
    "arrivals.dist": "exponential",
    "arrival_service": {"base_min": 30, "dist": "exponential"},
    "unloading": {"base_min": 45, "dist": "exponential"},
    "departure_service": {},
    "yard": {"crews": 1, "tipplers": 1},
    "run.trains": 20_000,
    "run.replications": 4,
}
RATES = {"sobol_points": 128, "demand.trains_per_h": {"low": 0.4, "high": 1.15}}
FEW_TRACKS = {"yard.tracks": 8, "run.trains": 2_000, "run.replications": 4}
DESIGNS = {
    "sobol_points": 256,
    "demand.mt_per_year": {"low": 30, "high": 55},
    "yard.crews": {"low": 4, "high": 5},
    "unloading.base_min": {"low": 10, "high": 35},
}
_THEORY = {"K": 1, "A": 2, "c": 0.5, "d": 1, "k": 1, "p": 1, "q": 1}

Trial = tuple[str, str, bool]  # the form, the kind of interval, and whether it held


def _fits(yard: dict[str, Any], sweep: dict[str, Any], seed: int) -> list[Fit]:
    """Both forms, as `refit` fits them to a sweep, which is read only once."""
    with tempfile.TemporaryDirectory() as folder:
        run_sweep(PORT, _scenario(yard, sweep, seed), folder, workers=1)
        data = stored_data(open_store(folder), "")
        batches = list(data.batches(lambda _: None))
    data = replace(data, batches=lambda _: iter(batches))
    return [fit(data, lambda _: None) for fit in (fit_paper, fit_surrogate)]


def _scenario(yard: dict[str, Any], sweep: dict[str, Any], seed: int) -> Scenario:
    return load_scenario("coal-port", yard | {"run.seed": seed, "sweep": sweep})


def _predictions(fit: Fit, designs: pl.DataFrame, truth: pl.DataFrame) -> Iterator[Trial]:
    predicted = fit.predict(designs)
    for wait in (name for name in truth.columns if name in predicted.columns):
        holds = truth[wait].is_between(predicted[f"{wait}_low"], predicted[f"{wait}_high"])
        yield from ((fit.form, wait, each) for each in holds.drop_nulls())


def m_m_1_trials(seed: int, seeds: dict[str, Any], yard: dict[str, Any] = M_M_1) -> Iterator[Trial]:
    """Each interval of both forms. `seeds` gives each point a seed of its own, or is empty."""
    paper, surrogate = _fits(yard, RATES | seeds, seed)
    for row in paper.coefficients.filter(pinned=False).iter_rows(named=True):
        name = row["coefficient"] if row["equation"] == "wait" else f"{row['equation']} {row['coefficient']}"
        yield "paper", name, row["low"] <= _THEORY[row["coefficient"]] <= row["high"]
    # Erlang's formula is exact here, so every true coefficient is 0.
    for row in surrogate.coefficients.iter_rows(named=True):
        name = "chosen terms" if row["input_1"] else "constant"
        yield "surrogate", name, abs(row["coefficient"]) <= 2 * row["standard_error"]
    designs, rate = pl.DataFrame({"trains_per_h": [0.45, 0.6, 0.75, 0.9, 1.0, 1.1]}), pl.col("trains_per_h")
    truth = designs.select(
        crew_wait_h=rate * 0.5**2 / (1 - rate * 0.5), tippler_wait_h=rate * 0.75**2 / (1 - rate * 0.75)
    )
    for fit in (paper, surrogate):
        yield from _predictions(fit, designs, truth)


def long_simulation() -> tuple[pl.DataFrame, pl.DataFrame]:
    """Fresh designs of the yard with few tracks, and their waits."""
    yard = FEW_TRACKS | {"run.trains": 50_000, "run.replications": 16}
    scenario = _scenario(yard, DESIGNS | OWN_SEEDS | {"sobol_points": 32}, seed=0)
    points = grid_of(scenario).points()
    means = summarise(run_points(PORT, bare(scenario), points), PORT)
    return pl.DataFrame(dict(points.columns)), means.select("^(crew|tippler|outside)_wait_h$")


def trials_of(seed: int, designs: pl.DataFrame, truth: pl.DataFrame) -> Iterator[tuple[Any, ...]]:
    """All the trials of one set of seeds."""
    for sharing, seeds in (("own", OWN_SEEDS), ("shared", {})):
        yield from (("M/M/1", sharing, *trial) for trial in m_m_1_trials(seed, seeds))
    for fit in _fits(FEW_TRACKS, DESIGNS | OWN_SEEDS, seed):
        yield from (("8 tracks", "own", *trial) for trial in _predictions(fit, designs, truth))


def table_of(rows: list[tuple[Any, ...]]) -> pl.DataFrame:
    """The share of each kind of interval that held."""
    kind = ["yard", "seeds", "form", "interval"]
    trials = pl.DataFrame(rows, ["seed", *kind, "holds"], orient="row")
    counts = {"sweeps": pl.col("seed").n_unique(), "trials": pl.len()}
    return trials.group_by(kind).agg(**counts, covered=pl.col("holds").mean().round(3)).sort(kind)


def main() -> None:
    warnings.simplefilter("ignore", FastyardWarning)
    designs, truth = long_simulation()
    table = table_of(
        [(seed, *row) for seed in range(1, SEEDS + 1) for row in trials_of(seed, designs, truth)]
    )
    table.write_csv(RESULT)
    print(table.write_csv(separator="\t"))


if __name__ == "__main__":
    main()
