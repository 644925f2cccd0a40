"""Fits the surrogate form to sweeps of several yards, and tests it on held-out and on fresh points."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastyard import PORT, FastyardWarning, Fit, Scenario, estimate, load_scenario, refit, run_sweep
from fastyard.port.refit.accuracy import relative_errors
from fastyard.sweep import grid_of, run_points
from fastyard.sweep.keys import bare

RESULTS = Path(__file__).parents[1]
LEAST_WAIT_H, MOST_LOAD = 1 / 60, 0.92
WAITS = ("crew", "tippler", "outside")

Ranges = dict[str, tuple[float, float]]

RANGES: Ranges = {
    "yard.crews": (3, 6),
    "yard.tipplers": (3, 6),
    "arrival_service.base_min": (10, 30),
    "unloading.base_min": (10, 35),
    "run.seed": (1, 10**9),
}
_DEMAND: Ranges = {"demand.mt_per_year": (25, 65)}
_CV: Ranges = {"arrivals.cv": (0.5, 1.5)}
_BREAKDOWNS = {"yard.tracks": 10, "breakdowns": {"between_h": 30, "repair_min": 180, "dist": "exponential"}}
# What each yard changes in the example, and what its sweep varies besides `RANGES`.
YARDS: dict[str, tuple[dict[str, Any], Ranges]] = {
    "2 to 7 crews and 3 to 8 tipplers": (
        {"yard.tipplers": 8},
        {"yard.crews": (2, 7), "yard.tipplers": (3, 8)},
    ),
    "10 tracks, and a repair of 3 h after every 30 h of unloading": (_BREAKDOWNS, {}),
    "The same, with `arrivals.cv` from 0.5 to 1.5": (_BREAKDOWNS, _CV),
    "6 to 14 tracks and that range of cv, with no breakdowns": (
        {"yard.tracks": 10},
        _CV | {"yard.tracks": (6, 14)},
    ),
}


def _sweep(yard: Scenario, ranges: Ranges, points: int, **run: int) -> Scenario:
    varied = {key: {"low": low, "high": high} for key, (low, high) in ranges.items()}
    return yard.with_values({"sweep": {"sobol_points": points, **varied}, "run": run})


def _fresh_errors(yard: Scenario, ranges: Ranges, fit: Fit) -> dict[str, tuple[float, float]]:
    # The seed scrambles the Sobol points, so none of these was in the fitted sweep.
    scenario = _sweep(yard, ranges, 256, replications=16, trains=50_000, seed=2)
    points = grid_of(scenario).points()
    means = (
        run_points(PORT, scenario, points)
        .group_by("point", maintain_order=True)
        .agg(pl.col("converged").all(), pl.col("^.*_load$", "^.*_wait_h$").mean())
        .filter("converged", pl.max_horizontal("^.*_load$") < MOST_LOAD)
    )
    yards = points.take(means["point"].to_numpy()).scenarios(bare(scenario))
    estimates = [
        {name: value.mean for name, value in estimate(each, fit=fit).metrics.items()} for each in yards
    ]
    errors = {}
    for wait in WAITS:
        simulated_h = means[f"{wait}_wait_h"].to_numpy()
        estimated_h = np.array([row.get(f"{wait}_wait_h") for row in estimates], float)
        judged = simulated_h >= LEAST_WAIT_H
        errors[wait] = relative_errors(estimated_h[judged], simulated_h[judged])
    return errors


def errors_of(name: str, yard: Scenario, ranges: Ranges) -> pl.DataFrame:
    """Two rows: the errors on the fit's own held-out points, and against longer runs of other points."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        # A fresh point may lie just outside the fit's ranges.
        warnings.simplefilter("ignore", FastyardWarning)
        run_sweep(PORT, _sweep(yard, ranges, 2048, replications=8, trains=25_000), folder)
        fit = refit(folder, form="surrogate")
        fresh = _fresh_errors(yard, ranges, fit)
    waits = fit.quality.filter(pl.col("servers").is_null(), equation="wait")
    held_out = {row["pool"]: (row["median_error"], row["p95_error"]) for row in waits.iter_rows(named=True)}
    rows = [
        {"yard": name, "judged_on": judged_on}
        | {
            f"{wait}_{statistic}": error
            for wait in WAITS
            for statistic, error in zip(("median", "p95"), errors.get(wait, (np.nan, np.nan)), strict=True)
        }
        for judged_on, errors in (("held-out", held_out), ("fresh", fresh))
    ]
    return pl.DataFrame(rows).with_columns(pl.col(pl.Float64).fill_nan(None).round_sig_figs(3))


def main() -> None:
    table = pl.concat(
        errors_of(name, load_scenario("coal-port", values), _DEMAND | RANGES | ranges)
        for name, (values, ranges) in YARDS.items()
    )
    table.write_csv(RESULTS / "surrogate-accuracy.csv")
    print(table.write_csv(separator="\t"))


if __name__ == "__main__":
    main()
