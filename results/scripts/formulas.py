"""Compares five sets of formulas with simulation, all on the same fresh yards."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastyard.port.formulas import Formulas, formulas_for
from fastyard.port.formulas.published import Published
from fastyard.port.refit.accuracy import relative_errors
from fastyard.port.refit.experiment import design_points, plain_scenario
from fastyard.port.refit.paper import fit_paper
from fastyard.port.rows.traffic import POOLS
from fastyard.port.scenario import load_scenario
from results.scripts._domain import Sample, domain_sample, simulate_sample
from results.scripts._textbook import AllenCunneen, LeeLongton

RESULTS = Path(__file__).parents[1]
LEAST_WAIT_H = 1 / 60
# No coefficient or choice of terms has seen these seeds.
DOMAIN_SEED, REFIT_SEED, EXAMPLE_SEED = 101, 102, 103


def example_sample() -> Sample:
    """The example's own times, with 1 to 6 servers and loads of 0.5 to 0.9 at the pool that is aimed at."""
    plain = plain_scenario(load_scenario("coal-port", {"run.seed": EXAMPLE_SEED})).with_values(
        {"run.trains": 25_000, "run.replications": 16}
    )
    sizes = {pool: list(range(1, Published.max_servers + 1)) for pool in POOLS}
    return simulate_sample(plain, design_points(plain, sizes, (0.5, 0.9), 512, stretch=1))


def compare(
    yards: str, sample: Sample, refit: Formulas, most_servers: int, least_load: float = 0
) -> Iterator[dict[str, Any]]:
    """Each set of formulas' errors in each wait of a minute or more."""
    for formulas in (formulas_for("surrogate"), refit, Published(), AllenCunneen(), LeeLongton()):
        for pool in POOLS:
            simulated_h = sample.means[f"{pool}_wait_h"].to_numpy()
            judged = (simulated_h >= LEAST_WAIT_H) & (sample.traffic.servers(pool) <= most_servers)
            judged &= sample.traffic.load(pool) >= least_load
            median, p95 = relative_errors(
                formulas.pool(sample.traffic, pool).wait_h[judged], simulated_h[judged]
            )
            yield {
                "yards": yards,
                "formulas": formulas.name,
                "pool": pool,
                "points": int(np.sum(judged)),
                "median_error": median,
                "p95_error": p95,
            }


def main() -> None:
    domain = domain_sample(2048, trains=50_000, seed=DOMAIN_SEED)
    # To be fair to the refit, it is fitted to the domain that it is judged on.
    fit = fit_paper(domain_sample(2048, trains=5_000, seed=REFIT_SEED).data, lambda _: None)
    refit = formulas_for(fit=fit)
    rows = [
        *compare("domain", domain, refit, 16),
        *compare("domain, up to 6 servers", domain, refit, Published.max_servers),
        *compare("example", example_sample(), formulas_for("refit"), Published.max_servers, 0.5),
    ]
    table = pl.DataFrame(rows).with_columns(pl.col(pl.Float64).round_sig_figs(3))
    table.write_csv(RESULTS / "formulas.csv")
    print(table.write_csv(separator="\t"))


if __name__ == "__main__":
    main()
