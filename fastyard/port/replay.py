"""Running recorded arrivals through a design, from an empty yard."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fastyard.port.metrics import as_table, measure
from fastyard.port.passages import encode_replay, follow_trains
from fastyard.port.scenario import Scenario
from fastyard.port.simulation import Simulation, summarise_runs
from fastyard.sweep.threads import worker_count
from fastyard.tables import reading_of


def replay(scenario: Scenario, trains: pl.DataFrame, *, workers: int | None = None) -> Simulation:
    """Simulate recorded trains with no warm-up, ignoring the scenario's demand and arrivals.

    `trains` has `arrival_min`, counted from a Monday at 00:00, and may have `wagons`, `arrival_service_min`,
    `unloading_min` and `departure_service_min`. What is absent or null is drawn anew in each replication.
    """
    encoded, recorded = encode_replay(scenario, trains)
    count, hour = scenario.run.replications, encoded.runs["hour"][0]

    def replicate(replication: int) -> Any:
        log, outcome = follow_trains(encoded, replication, recorded)
        outcome.totals["stay_p95"] = np.quantile(log["departure"] - log["arrival"], 0.95)
        return np.array([replication]), outcome

    with ThreadPoolExecutor(worker_count(workers)) as pool:
        outcomes = list(pool.map(replicate, range(count)))
    totals = np.concatenate([outcome.totals for _, outcome in outcomes])
    span_h = np.ptp(recorded["arrival"]) / hour
    columns = measure(np.repeat(encoded.runs, count), outcomes) | {
        **dict.fromkeys(("stable", "converged"), np.ones(count, bool)),
        **dict.fromkeys(("crew_load", "tippler_load", "yard_load"), np.full(count, np.nan)),
        "arrival_rate_per_h": np.full(count, (len(recorded) - 1) / span_h if span_h else np.nan),
        "crew_service_h": totals["crew_work"] / len(recorded) / hour,
        "unloading_h": totals["unloading"] / len(recorded) / hour,
    }
    simulation = summarise_runs(
        pl.DataFrame(as_table(columns)).insert_column(0, pl.Series("replication", range(count)))
    )
    return replace(simulation, reading=reading_of(trains))
