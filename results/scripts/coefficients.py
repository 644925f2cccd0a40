"""Rebuilds the coefficients that ship with the package, and their tables in results/."""

import json
from pathlib import Path

import polars as pl

from fastyard.files import write_text
from fastyard.port.formulas import refit
from fastyard.port.formulas.choice import SHIPPED_FIT
from fastyard.port.formulas.queues import POOLS, PoolName
from fastyard.port.formulas.surrogate import SHIPPED_SURROGATE, Term
from fastyard.port.scenario import load_scenario
from results.scripts._domain import domain_sample
from results.scripts._training import train

RESULTS = Path(__file__).parents[1]
STATIONS, TRAINS, SEED = 8192, 10_000, 1


def save_surrogate(terms: dict[PoolName, list[Term]]) -> None:
    """A term a line: its polynomial, its inputs and its coefficient."""
    pools = (
        f'    "{pool}": [\n' + ",\n".join(f"      {json.dumps(term)}" for term in rows) + "\n    ]"
        for pool, rows in terms.items()
    )
    write_text(
        SHIPPED_SURROGATE, '{\n  "format_version": 1,\n  "terms": {\n' + ",\n".join(pools) + "\n  }\n}\n"
    )


def main() -> None:
    fit = refit(load_scenario("coal-port"))
    fit.save(SHIPPED_FIT)
    for name, table in (("refit-coefficients", fit.coefficients), ("refit-quality", fit.quality)):
        table.with_columns(pl.col(pl.Float64).round_sig_figs(5)).write_csv(RESULTS / f"{name}.csv")

    sample = domain_sample(STATIONS, trains=TRAINS, seed=SEED, favour_small=True)
    terms = {pool: train(sample.queues, pool, sample.means[f"{pool}_wait_h"].to_numpy()) for pool in POOLS}
    save_surrogate(terms)
    rows = [
        {"pool": pool, "polynomial": part, "term": " * ".join(inputs) or "1", "coefficient": coefficient}
        for pool in POOLS
        for part, inputs, coefficient in terms[pool]
    ]
    pl.DataFrame(rows).write_csv(RESULTS / "surrogate-coefficients.csv")


if __name__ == "__main__":
    main()
