"""Runs the procedure of Li and Chishaki (1997) on the example, beside their figures and a simulation."""

import warnings
from pathlib import Path

import polars as pl

from fastyard.errors import FastyardWarning
from fastyard.port.sizing import size
from fastyard.port.sizing.paper_procedure import TABLE_1, beside_the_paper

RESULTS = Path(__file__).parents[1]
DESIGN = ("mt_per_year", "crews", "tipplers")


def main() -> None:
    warnings.simplefilter("ignore", FastyardWarning)
    published = size("coal-port", using="published")
    beside = beside_the_paper(published)
    curves = published.probabilities.drop("case")
    quoted = beside["probabilities"]
    simulated = size("coal-port").candidates.join(TABLE_1, DESIGN, "semi", maintain_order="left")
    tables = {
        "paper-table-1": beside["table_1"],
        "paper-probabilities": pl.concat(
            [quoted, curves.join(quoted, ["mt_per_year", "resource", "count"], "anti")], how="diagonal"
        ).sort("resource", "mt_per_year", "count"),
        "paper-designs-simulated": simulated.select(
            *DESIGN, "rank", "crew_utilisation", "tippler_utilisation", "stay_h", "tracks_mean", "tracks"
        ),
    }
    for name, table in tables.items():
        table.with_columns(pl.col(pl.Float64).round(4)).write_csv(RESULTS / f"{name}.csv")
        print(f"Wrote results/{name}.csv")


if __name__ == "__main__":
    main()
