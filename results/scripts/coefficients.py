"""Rebuilds the coefficients that ship with the package, and their tables in results/."""

from pathlib import Path

import polars as pl

from fastyard import load_scenario, refit
from fastyard.port.formulas.core import SHIPPED_FIT, SHIPPED_SURROGATE

RESULTS = Path(__file__).parents[1]
POINTS = 20_000


def _service(name: str, least_min: float, most_min: float, most_per_wagon_min: float) -> dict[str, object]:
    return {
        name: {"base_min": least_min, "per_wagon_min": 0.1, "dist": "lognormal", "cv": 0.1},
        f"sweep.{name}.base_min": {"low": least_min, "high": most_min, "log": True},
        f"sweep.{name}.per_wagon_min": {"low": 0.002, "high": most_per_wagon_min, "log": True},
        f"sweep.{name}.cv": {"low": 0.02, "high": 0.5},
    }


# Plain yards of every proportion: a little more than the surrogate's domain.
EVERY_YARD = {
    "name": "Plain yards in general",
    "trains.wagons": {"dist": "normal", "mean": 50, "sd": 10},
    "sweep": {"sobol_points": POINTS},
    "sweep.yard.crews": {"from": 1, "to": 16},
    "sweep.yard.tipplers": {"from": 1, "to": 16},
    "sweep.arrivals.cv": {"low": 0.28, "high": 1.65},
    **_service("arrival_service", 12, 70, 0.8),
    **_service("unloading", 50, 130, 1.0),
    **_service("departure_service", 12, 70, 0.8),
}


def main() -> None:
    fit = refit("coal-port")
    fit.save(SHIPPED_FIT)
    for name, table in (("refit-coefficients", fit.coefficients), ("refit-quality", fit.quality)):
        table.with_columns(pl.col(pl.Float64).round_sig_figs(5)).write_csv(RESULTS / f"{name}.csv")

    surrogate = refit(load_scenario("coal-port", EVERY_YARD), form="surrogate", points=POINTS)
    surrogate.save(SHIPPED_SURROGATE)
    surrogate.save_csv(RESULTS / "surrogate-coefficients.csv")


if __name__ == "__main__":
    main()
