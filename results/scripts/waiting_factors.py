"""Simulates the queues of the berth planner's tables (Groenveld, 2007), beside the printed figures."""

from pathlib import Path

import polars as pl

from fastyard.port.scenario import load_scenario
from fastyard.port.simulation import simulate

SHAPES = {"M": {"dist": "exponential"}, "E2": {"dist": "gamma", "cv": 0.5**0.5}}
# Mean wait over mean service, by arrivals, service, servers and load.
PRINTED = {
    ("M", "M", 1, 0.9): 9.0,
    ("M", "M", 3, 0.7): 0.547,
    ("M", "M", 6, 0.8): 0.4315,
    ("M", "E2", 1, 0.7): 1.75,
    ("M", "E2", 3, 0.85): 1.34,
    ("M", "E2", 6, 0.8): 0.33,
    ("E2", "E2", 1, 0.7): 1.0391,
    ("E2", "E2", 3, 0.7): 0.2275,
    ("E2", "E2", 6, 0.9): 0.57,
}


def main() -> None:
    rows = []
    for (arrivals, service, servers, load), printed in PRINTED.items():
        queue = {
            "demand.trains_per_h": load * servers,
            "arrivals": SHAPES[arrivals],
            "arrival_service": {},
            "unloading": {"base_min": 60, **SHAPES[service]},
            "departure_service": {},
            "yard.tipplers": servers,
            "run.trains": 2_000_000,
        }
        wait = simulate(load_scenario("coal-port", queue)).metrics["tippler_wait_h"]
        rows.append((f"{arrivals}/{service}/{servers}", load, printed, wait.mean, wait.low, wait.high))
    table = pl.DataFrame(rows, ["queue", "load", "printed", "simulated", "low", "high"], orient="row")
    table.write_csv(Path(__file__).parents[1] / "waiting-factors.csv", float_precision=4)
    print("Wrote results/waiting-factors.csv")


if __name__ == "__main__":
    main()
